use crate::rig::{Rig, close};
use std::f64::consts::TAU;

#[test]
fn constants_steps_ramps_and_sines() {
    Rig::actor("Const", "value = [1, 2]", &[]).follows("a.y[1]", |_| 2.0);
    Rig::actor("Step", "at = 1, before = 3, after = 5", &[]).follows("a.y", |t| if t < 1.0 { 3.0 } else { 5.0 });
    Rig::actor("Ramp", "slope = 2, start = 1, initial = 3", &[]).follows("a.y", |t| 3.0 + 2.0 * (t - 1.0).max(0.0));
    let sine = |t: f64| 1.0 + 2.0 * (TAU * 0.25 * t + 0.3).sin();
    Rig::actor("Sine", "amplitude = 2, frequency = 0.25, phase = 0.3, offset = 1", &[]).follows("a.y", sine);
    Rig::actor("Sine", "amplitude = 2, period = 4, phase = 0.3, offset = 1", &[]).follows("a.y", sine);
}

#[test]
fn squares_and_pulses() {
    let square = |t: f64| if t % 0.5 < 0.125 { 3.0 } else { -1.0 };
    Rig::actor("Square", "amplitude = 2, frequency = 2, duty = 0.25, offset = 1", &[]).follows("a.y", square);
    Rig::actor("Square", "period = 1, duty = 1", &[]).follows("a.y", |_| 1.0);
    Rig::actor("Square", "period = 1, duty = 0", &[]).follows("a.y", |_| -1.0);
    Rig::actor("Pulse", "start = 1, width = 0.5", &[]).follows("a.y", |t| f64::from((1.0..1.5).contains(&t)));
    let train = |t: f64| if t >= 0.5 && (t - 0.5) % 1.0 < 0.25 { 2.0 } else { 0.0 };
    Rig::actor("Pulse", "start = 0.5, width = 0.25, period = 1, amplitude = 2", &[]).follows("a.y", train);
}

#[test]
fn pwm_delivers_its_duty() {
    for (duty, area) in [("0.3", 0.3), ("0", 0.0), ("1", 1.0), ("7", 1.0), ("-1", 0.0)] {
        let rig = Rig::actor_with("Pwm", "period = 0.01", &[("u", duty)], "state.area = 0\nder.area = 'a.y'");
        close(rig.value("area", 1.0), area);
    }
    // The carrier meets the duty t/4 at t = 4/3, in the second period.
    let rig = Rig::actor_with("Pwm", "period = 1", &[("u", "t/4")], "state.area = 0\nder.area = 'a.y'");
    close(rig.value("area", 2.0), 1.0 / 3.0);
}

#[test]
fn clocks_and_schedules() {
    Rig::actor("Clock", "period = 0.5, offset = 0.25", &[]).emits_at("y", 1.75, &[0.25, 0.75, 1.25, 1.75]);
    Rig::actor("Schedule", "times = [0, 2]", &[]).emits_at("y", 3.0, &[0.0, 2.0]);
    Rig::actor("Schedule", "times = [], values = []", &[]).emits_at("y", 3.0, &[]);
    let rig = Rig::actor("Schedule", "times = [1, 1, 2], values = [4, 5, 6]", &[]);
    rig.emits("y", 3.0, &[(1.0, 4.0), (1.0, 5.0), (2.0, 6.0)]);
    let texts = Rig::actor("Schedule", "times = [1, 2, 3], values = ['go', 'stop', 'go']", &[]).events("y", 3.0);
    assert_eq!(texts.iter().map(|event| event.1.to_string()).collect::<Vec<_>>(), ["go", "stop", "go"]);
}

#[test]
fn tables_interpolate_hold_and_jump() {
    let points = "times = [-1, 1, 2, 2, 3], values = [0, 4, 6, 1, 0]";
    let linear = |t: f64| if t < 2.0 { 2.0 + 2.0 * t } else { (3.0 - t).max(0.0) };
    Rig::actor("Table", points, &[]).follows("a.y", linear);
    let held = |t: f64| [0.0, 4.0, 1.0, 0.0][t as usize];
    Rig::actor("Table", &format!("{points}, interpolation = 'hold'"), &[]).follows("a.y", held);
    let vectors = Rig::actor("Table", "times = [1, 3], values = [[0, 5], [2, 1]]", &[]);
    vectors.follows("a.y[1]", |t| 5.0 - 2.0 * (t - 1.0).clamp(0.0, 2.0));
    Rig::actor("Table", "times = [1], values = [7]", &[]).follows("a.y", |_| 7.0);
}

#[test]
fn poisson_gaps_are_exponential() {
    let times: Vec<f64> =
        Rig::actor("PoissonClock", "rate = 50", &[]).events("y", 200.0).iter().map(|it| it.0).collect();
    assert!((times.len() as f64 - 10_000.0).abs() < 400.0, "{} events, where 4 sigma is 400", times.len());
    let long = times.windows(2).filter(|pair| pair[1] - pair[0] > 1.0 / 50.0).count() as f64 / times.len() as f64;
    assert!((long - (-1.0f64).exp()).abs() < 0.02, "{long}");
    Rig::actor("PoissonClock", "rate = 0", &[]).emits_at("y", 100.0, &[]);
}

#[test]
fn noise_has_its_mean_and_power_and_independent_elements() {
    let moments =
        "state = { m = 0, v = 0, c = 0 }\nder = { m = 'a.y[0]', v = '(a.y[0] - 3)^2', c = '(a.y[0] - 3)*a.y[1]' }";
    let rig = Rig::actor_with("Noise", "period = 0.01, power = 0.04, mean = [3, 0]", &[], moments);
    // 10,000 draws of variance 4. Each bound is four standard errors.
    for (moment, expected, bound) in [("m", 3.0, 0.08), ("v", 4.0, 0.23), ("c", 0.0, 0.16)] {
        assert!((rig.value(moment, 100.0) / 100.0 - expected).abs() < bound, "{moment}");
    }
}
