//! Each actor gives the same samples on events, on its own clock and in dataflow.

use crate::rig::{Rig, close};

/// Checks the outputs for the input `u`, sampled at t = 0, 1, 2, ...
fn steps(kind: &str, arguments: &str, u: &str, element: &str, expected: &[f64]) {
    let on_events = Rig::new(&format!(
        "let.u = '{u}'
         actors = {{ a = {{ type = '{kind}', {arguments} }}, sample = {{ type = 'Sampler', period = 1 }}, hold = {{ type = 'Hold' }} }}
         connect = ['u -> sample.u', 'sample.y -> a.u', 'a.y -> hold.u']"
    ));
    let clocked = Rig::actor(kind, &format!("period = 1, {arguments}"), &[("u", u)]);
    let fired = Rig::actor_with(kind, arguments, &[("u", u)], "director = { type = 'sdf', period = 1 }");
    for (rig, port) in [(on_events, "hold.y"), (clocked, "a.y"), (fired, "a.y")] {
        for (k, expected) in expected.iter().enumerate() {
            close(rig.value(&format!("{port}{element}"), k as f64 + 0.5), *expected);
        }
    }
}

#[test]
fn filters() {
    steps("UnitDelay", "initial = 9", "t + 1", "", &[9.0, 1.0, 2.0, 3.0]);
    steps("UnitDelay", "initial = 9", "[0, t]", "[1]", &[9.0, 0.0, 1.0]);
    steps("Fir", "taps = [1, 10, 100]", "t + 1", "", &[1.0, 12.0, 123.0, 234.0]);
    steps("Fir", "taps = [0, 2]", "[0, t + 1]", "[1]", &[0.0, 2.0, 4.0]);
    steps("Iir", "num = [2], den = [2, -1]", "1", "", &[1.0, 1.5, 1.75, 1.875]);
    steps("Iir", "num = [0, 1], den = [1, -1, -1]", "t < 0.5 ? 1 : 0", "", &[0.0, 1.0, 1.0, 2.0, 3.0, 5.0, 8.0]);
    steps("MovingAverage", "length = 3", "t^2", "", &[0.0, 0.5, 5.0 / 3.0, 14.0 / 3.0]);
    steps("MovingAverage", "length = 1", "t", "", &[0.0, 1.0]);
}

#[test]
fn state_space() {
    let double_sum = "A = [[1, 1], [0, 1]], B = [0, 1], C = [1, 0], x0 = [5, 0]";
    steps("DiscreteStateSpace", double_sum, "1", "", &[5.0, 5.0, 6.0, 8.0, 11.0]);
    steps("DiscreteStateSpace", "A = 0.5, B = 1, C = 1, D = 10", "1", "", &[10.0, 11.0, 11.5]);
}

#[test]
fn pid() {
    steps("DiscretePid", "kp = 1, ki = 10, kd = 100", "t + 1", "", &[1.0, 112.0, 133.0, 164.0]);
    steps("DiscretePid", "kp = 0, kd = 1, tau = 1", "t", "", &[0.0, 0.5, 0.75]);
    steps("DiscretePid", "ki = 1, max = 2.5", "t < 4.5 ? 1 : -1", "", &[1.0, 2.0, 2.5, 2.5, 2.5, 1.0, 0.0]);
}

#[test]
fn a_period_does_not_keep_an_actor_from_stepping_on_events() {
    let rig = Rig::actor("DiscretePid", "ki = 1, period = 10", &[("u", "times = [0, 1], values = [1, 1]")]);
    rig.emits("y", 2.0, &[(0.0, 1.0), (1.0, 11.0)]);
}

#[test]
fn rate_changes_outside_dataflow() {
    let samples = [("u", "times = [0, 1, 2, 3, 4], values = [5, 6, 7, 8, 9]")];
    Rig::actor("DownSample", "factor = 3, phase = 1", &samples).emits("y", 9.0, &[(1.0, 6.0), (4.0, 9.0)]);
    Rig::actor("UpSample", "factor = 2, period = 1", &samples).emits(
        "y",
        1.7,
        &[(0.0, 5.0), (0.5, 0.0), (1.0, 6.0), (1.5, 0.0)],
    );
    Rig::actor("DownSample", "factor = 2, period = 1", &[("u", "t")]).follows("a.y", |t| t - t % 2.0);
    let stuffed = |t: f64| if t % 1.0 < 0.25 { t.floor() } else { 0.0 };
    Rig::actor("UpSample", "factor = 4, period = 1", &[("u", "t")]).follows("a.y", stuffed);
    Rig::actor("UpSample", "factor = 4, period = 1, fill = 'hold'", &[("u", "t")]).follows("a.y", f64::floor);
}

#[test]
fn clocked_actors_in_a_row_add_no_delay() {
    let rig = Rig::new(
        "let.u = 't'
         actors = { a = { type = 'Fir', taps = 2, period = 1 }, b = { type = 'Fir', taps = 3, period = 1 } }
         connect = ['u -> a.u', 'a.y -> b.u']",
    );
    rig.follows("b.y", |t| 6.0 * t.floor());
}
