use crate::rig::{Rig, close};

#[test]
fn integrator_takes_impulses_resets_and_limits() {
    Rig::actor("Integrator", "x0 = [1, 2]", &[("u", "[0, cos(t)]")]).follows("a.y[1]", |t| 2.0 + t.sin());
    let inputs = [("u", "1"), ("impulse", "times = [1, 2], values = [10, 20]"), ("reset", "times = [2], values = [5]")];
    Rig::actor("Integrator", "", &inputs).follows("a.y", |t| [t, t + 10.0, t + 23.0, t + 23.0][t as usize]);
    let rig = Rig::actor("Integrator", "x0 = 3", &[("u", "1"), ("reset", "times = [2]")]);
    rig.follows("a.y", |t| 3.0 + t % 2.0);
    let limited = |t: f64| if t < 2.0 { t.min(1.0) } else { (3.0 - t).max(-0.5) };
    Rig::actor("Integrator", "min = -0.5, max = 1", &[("u", "t < 2 ? 1 : -1")]).follows("a.y", limited);
    let smooth = |t: f64| if t < std::f64::consts::FRAC_PI_2 { t.sin().min(0.5) } else { t.sin() - 0.5 };
    Rig::actor("Integrator", "max = 0.5", &[("u", "cos(t)")]).follows("a.y", smooth);
}

#[test]
fn linear_systems() {
    Rig::actor("Derivative", "tau = 0.5", &[("u", "3*t")]).follows("a.y", |t| 3.0 * (1.0 - (-2.0 * t).exp()));
    for shapes in ["B = [0, 1], C = [1, 0]", "B = [[0], [1]], C = [[1, 0]], D = [[0]]"] {
        let rig = Rig::actor("StateSpace", &format!("A = [[0, 1], [-1, 0]], {shapes}"), &[("u", "1")]);
        rig.follows("a.y", |t| 1.0 - t.cos());
    }
    let wide = "A = -1, B = [1, 2], C = [1, 3], D = [[0, 0], [1, 0]], x0 = 1";
    Rig::actor("StateSpace", wide, &[("u", "[2, 1]")]).follows("a.y[1]", |t| 14.0 - 9.0 * (-t).exp());
    let step = |arguments: &str| Rig::actor("TransferFunction", arguments, &[("u", "1")]);
    step("num = [2, 6], den = [2, 2]").follows("a.y", |t| 3.0 - 2.0 * (-t).exp());
    step("num = 3, den = 2").follows("a.y", |_| 1.5);
    step("num = [1], den = [1, 0, 0]").follows("a.y", |t| t * t / 2.0);
}

#[test]
fn zeros_that_remove_feedthrough_let_a_loop_close() {
    for (kind, arguments) in
        [("StateSpace", "A = 0, B = 1, C = 1, D = 0"), ("TransferFunction", "num = [0, 0, 1], den = [1, 0]")]
    {
        Rig::actor(kind, arguments, &[("u", "1 - a.y")]).follows("a.y", |t| 1.0 - (-t).exp());
    }
}

#[test]
fn pid_has_three_terms_and_does_not_wind_up() {
    let rig = Rig::actor("Pid", "kp = 2, ki = 3, kd = 4, tau = 0.5", &[("u", "t")]);
    rig.follows("a.y", |t| 2.0 * t + 1.5 * t * t + 4.0 * (1.0 - (-2.0 * t).exp()));
    // At the limit from t = 1, where the integral is 1 and from where it tends to 2.
    let error = [("u", "t < 3 ? 1 : -1")];
    let rig = Rig::actor("Pid", "kp = 1, ki = 1, max = 2", &error);
    rig.follows("a.y", |t| if t < 3.0 { (1.0 + t).min(2.0) } else { 4.0 - (-2f64).exp() - t });
    let rig = Rig::actor("Pid", "kp = 1, ki = 1, max = 2, kaw = 0", &error);
    rig.follows("a.y", |t| if t < 3.0 { (1.0 + t).min(2.0) } else { 5.0 - t });
    Rig::actor("Pid", "kp = 0, ki = 1, max = 2", &error).follows("a.y", |t| if t < 3.0 { t.min(2.0) } else { 5.0 - t });
}

#[test]
fn delay_reproduces_fast_signals_jumps_and_vectors() {
    let fast = |t: f64| if t < 1.0 { 7.0 } else { (200.0 * (t - 1.0)).sin() };
    Rig::actor("Delay", "delay = 1, initial = 7", &[("u", "sin(200*t)")]).follows("a.y", fast);
    Rig::actor("Delay", "delay = 0", &[("u", "t")]).follows("a.y", |t| t);
    Rig::actor("Delay", "delay = 0.5, initial = [0, 0]", &[("u", "[1, t]")]).follows("a.y[1]", |t| (t - 0.5).max(0.0));
    let area = "state.area = 0\nder.area = 'a.y'";
    let blip = Rig::actor_with("Delay", "delay = 100", &[("u", "3 <= t < 3.000001 ? 1e6 : 0")], area);
    close(blip.value("area", 1000.0), 1.0);
}

#[test]
fn delay_carries_jumps_around_a_loop_for_ever() {
    let watch =
        "outputs = ['flip: event']\ntransition = [{ guard = 'rises(a.y > 0.5) || rises(a.y < 0.5)', emit = 'flip' }]";
    let rig = Rig::actor_with("Delay", "delay = 0.1", &[("u", "1 - a.y")], watch);
    rig.emits_at("flip", 50.05, &(1..=500).map(|k| f64::from(k) / 10.0).collect::<Vec<_>>());
}

#[test]
fn a_delay_equation_follows_the_method_of_steps() {
    // x' = -x(t - 1) from a history of 1 has x = the sum over k of (k - 1 - t)^k/k!, for k up to t + 1.
    let exact = |t: f64| {
        (0..=t as i32 + 1).map(|k| (1..=k).map(|i| (f64::from(k) - 1.0 - t) / f64::from(i)).product::<f64>()).sum()
    };
    let rig = Rig::actor_with("Delay", "delay = 1, initial = 1", &[("u", "x")], "state.x = 1\nder.x = '-a.y'");
    for t in [0.5, 2.5, 7.3, 12.0] {
        close(rig.value("x", t), exact(t));
    }
}

#[test]
fn a_kink_comes_out_on_time_when_steps_are_much_shorter_than_the_delay() {
    // x = exp(-t) has a kink at 0, and the area under its copy is known.
    let body = "state = { x = 1, area = 0 }\nder = { x = '-x', area = 'a.y' }";
    let rig = Rig::actor_with("Delay", "delay = 7, initial = 1", &[("u", "x")], body);
    close(rig.value("area", 12.0), 8.0 - (-5f64).exp());
}

#[test]
fn every_crest_of_a_delayed_wave_is_seen() {
    let count = "state.n = 0\ntransition = [{ guard = 'rises(a.y > 0.99)', set.n = 'n + 1' }]";
    close(Rig::actor_with("Delay", "delay = 1", &[("u", "sin(100*pi*t)")], count).value("n", 3.0), 100.0);
    let noise = Rig::actor("Delay", "delay = 0.1", &[("u", "sin(t)^2 + cos(t)^2 - 1")]);
    close(noise.value("a.y", 20.0), 0.0);
}

#[test]
fn limits_and_levels() {
    Rig::actor("Saturation", "min = 1, max = 2", &[("u", "t")]).follows("a.y", |t| t.clamp(1.0, 2.0));
    Rig::actor("Saturation", "max = [9, 2]", &[("u", "[0, t]")]).follows("a.y[1]", |t| t.min(2.0));
    Rig::actor("DeadZone", "min = 1, max = 2", &[("u", "t")]).follows("a.y", |t| t - t.clamp(1.0, 2.0));
    Rig::actor("Quantizer", "step = 0.5", &[("u", "t - 2")]).follows("a.y", |t| (2.0 * (t - 2.0)).round() / 2.0);
    let relay = Rig::actor("Relay", "on = 1.5, off = 0.5, high = 3, low = -3", &[("u", "2 - abs(t - 2)")]);
    relay.follows("a.y", |t| if (1.5..3.5).contains(&t) { 3.0 } else { -3.0 });
}

#[test]
fn rate_limiter_catches_up_and_then_follows_exactly() {
    let rig = Rig::actor("RateLimiter", "rate = 2, falling = 1", &[("u", "t < 2 ? 1 + t : 0")]);
    rig.follows("a.y", |t| if t < 2.0 { (2.0 * t).min(1.0 + t) } else { 5.0 - t });
    Rig::actor("RateLimiter", "rate = 1", &[("u", "t^2/2")])
        .follows("a.y", |t| if t < 1.0 { t * t / 2.0 } else { t - 0.5 });
    Rig::actor("RateLimiter", "rate = 1", &[("u", "[1, 2][1]")]).follows("a.y", |t| t.min(2.0));
    let smooth = |t: f64| if t < 1.0 { t } else { 2.0 - (1.0 - t).exp() };
    Rig::actor("RateLimiter", "rate = 1, tau = 1", &[("u", "2")]).follows("a.y", smooth);
}

#[test]
fn backlash_waits_for_the_gap() {
    let play =
        |t: f64| if t < std::f64::consts::FRAC_PI_2 { (t.sin() - 0.2).max(0.0) } else { (t.sin() + 0.2).min(0.8) };
    Rig::actor("Backlash", "width = 0.4", &[("u", "sin(t)")]).follows("a.y", play);
    let jumps = Rig::actor("Backlash", "width = 1", &[("u", "t < 1 ? 3 : t < 2 ? 2.5 : 0")]);
    jumps.follows("a.y", |t| if t < 2.0 { 2.5 } else { 0.5 });
}

#[test]
fn friction_stops_a_body_holds_it_and_lets_it_go() {
    let body = "state.v = 1\nder.v = '(t < 3 ? 1 : 5) - a.y'";
    let rig = Rig::actor_with("CoulombFriction", "force = 2", &[("u", "v")], body);
    rig.follows("v", |t| (1.0 - t).max(0.0) + 3.0 * (t - 3.0).max(0.0));
    close(rig.value("a.y", 2.0), 1.0);
}
