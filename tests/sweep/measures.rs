//! Measures against closed forms.

use super::{BALL, numbers, sweep};
use crate::support::{assert_mentions, assert_near, seeded};
use proptest::prelude::*;
use std::f64::consts::PI;

/// The solver crosses this in a few huge steps.
const RAMP: &str = "state.x = 0\nder.x = 1\nrun = { stop = 10, rtol = 1e-9, atol = 1e-12 }";

fn measure(toml: &str, measure: &str) -> f64 {
    numbers(&sweep(toml, &[]).measure(format!("it = {measure}")).build().unwrap(), "it")[0]
}

#[test]
fn extremes_and_integrals_do_not_depend_on_the_steps() {
    let model = format!("{RAMP}\nlet = {{ wave = 'sin(200*pi*t)', bell = 'exp(-((x - 3.3)/0.02)^2)' }}");
    for (text, expected) in [
        ("max(x)", 10.0),
        ("min((x - pi)^2 + 1)", 1.0),
        ("max(x*exp(-x))", (-1.0_f64).exp()),
        ("max(wave)", 1.0),
        ("mean(wave^2)", 0.5),
        ("mean(abs(wave))", 2.0 / PI),
        ("max(bell)", 1.0),
        ("integral(bell)", 0.02 * PI.sqrt()),
        ("integral(sqrt(x))", 2.0 / 3.0 * 1000_f64.sqrt()),
        ("integral(clamp(x, 2, 3))", 27.5),
        ("integral(x > 4 ? t : -1)", 38.0),
        ("min(abs(x - 1/3))", 0.0),
    ] {
        assert_near(measure(&model, text), expected, 1e-9);
    }
}

#[test]
fn a_narrow_band_is_not_missed() {
    assert_near(measure(RAMP, "integral(abs(x - 5.1) < 1e-6)"), 2e-6, 1e-12);
    assert_near(measure(RAMP, "integral((x - 5.1)^2 < 1e-10)"), 2e-5, 1e-12);
    assert_eq!(measure(RAMP, "always((x - 5.1)^2 > 1e-10)"), 0.0);
    assert_eq!(measure(RAMP, "always((x - 5.1)^2 > -1e-10 && x < 11)"), 1.0);
    assert_eq!(measure(RAMP, "ever(x^2 == 2)"), 1.0);
    assert_eq!(measure(RAMP, "ever(x > 10.001)"), 0.0);
}

#[test]
fn both_sides_of_a_jump_count() {
    // Impacts at 1, 2 and 2.5.
    let ball = BALL.replace("stop = 4", "stop = 2.6, every = 1.3");
    for (text, expected) in [
        ("min(v)", -10.0),
        ("max(v)", 5.0),
        ("max(t > 1 ? h : 0)", 1.25),
        ("integral(v)", 0.075 - 5.0),
        ("count(bounce)", 3.0),
        ("time(bounce)", 1.0),
        ("last(bounce)", 2.5),
    ] {
        assert_near(measure(&ball, text), expected, 1e-9);
    }
    let ends = "state.x = 7\nrun.stop = 1
                transition = [{ guard = 'x == 7', set.x = 0 }, { guard = 't >= 1 && x == 0', set.x = -3 }]";
    assert_eq!([measure(ends, "max(x)"), measure(ends, "min(x)"), measure(ends, "integral(x)")], [7.0, -3.0, 0.0]);
}

#[test]
fn an_extreme_is_found_among_the_steps_of_other_parts() {
    let model = "state = { x = 0, v = 1, a = [1, 0] }\nder = { x = 'v', v = -1, a = '[40*a[1], -40*a[0]]' }
                 run = { stop = 3, rtol = 1e-10, atol = 1e-12 }";
    assert_near(measure(model, "max(x)"), 0.5, 1e-12);
    assert_near(measure(model, "integral(a[0])"), 120_f64.sin() / 40.0, 1e-8);
}

#[test]
fn a_signal_that_slides_or_rests_on_a_switch_is_measured() {
    let model = "state.x = 1\nder.x = 'x > 0.3 ? -1 : 1'\nrun.stop = 5";
    assert_near(measure(model, "integral(abs(x - 0.3))"), 0.245, 1e-9);
    assert_near(measure(RAMP, "max(abs(sin(x)^2 + cos(x)^2 - 1))"), 0.0, 1e-15);
}

#[test]
fn what_is_undefined_has_no_value() {
    assert!(measure(RAMP, "max(sqrt(5 - x))").is_nan());
    assert!(measure(RAMP, "integral(1/(x - pi)^2)").is_nan());
    let early = BALL.replace("stop = 4", "stop = 0.5");
    assert!(measure(&early, "time(bounce)").is_nan());
    assert_eq!(measure(&early, "count(bounce)"), 0.0);
}

#[test]
fn bad_measures_are_refused() {
    for (text, words) in [
        ("h", "this is not a measure"),
        ("maxx(h)", "did you mean `max`"),
        ("max(hh)", "did you mean `h`"),
        ("count(bounec)", "did you mean `bounce`"),
        ("always(h)", "not a condition"),
        ("max(floor(h))", "define it with `let`"),
        ("v = max(h)", "two columns would be named `v`"),
    ] {
        assert_mentions(&sweep(BALL, &[]).measure(text).build().unwrap_err().to_string(), &[words]);
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_damped_oscillator_peaks_where_theory_says(zeta in 0.02..0.9_f64, w in 1.0..30.0_f64, solver in 0..4_usize) {
        let solver = ["dopri5", "dop853", "radau", "bdf"][solver];
        let model = format!("state = {{ x = 0, v = 0 }}\nder = {{ x = 'v', v = '{w}^2*(1 - x) - 2*{zeta}*{w}*v' }}
                             run = {{ stop = 10, rtol = 1e-9, atol = 1e-11, solver = '{solver}' }}");
        assert_near(measure(&model, "max(x)"), 1.0 + (-PI * zeta / (1.0 - zeta * zeta).sqrt()).exp(), 1e-7);
    }
}
