use crate::rig::{Rig, close};

#[test]
fn arithmetic() {
    Rig::actor("Gain", "k = 3", &[("u", "t")]).follows("a.y", |t| 3.0 * t);
    Rig::actor("Gain", "k = [[1, 2], [3, 4], [5, 6]]", &[("u", "[t, 1]")]).follows("a.y[2]", |t| 5.0 * t + 6.0);
    let three = [("u1", "t + 1"), ("u2", "[2, 5]"), ("u3", "4")];
    Rig::actor("Sum", "signs = '-+-'", &three).follows("a.y[1]", |t| -t);
    Rig::actor("Product", "ops = '/*/'", &three).follows("a.y[1]", |t| 1.25 / (t + 1.0));
    let rig = Rig::actor("Expression", "expr = 'on ? gain*sin(t) : pi'", &[("on", "t < 2"), ("gain", "3")]);
    rig.follows("a.y", |t| if t < 2.0 { 3.0 * t.sin() } else { std::f64::consts::PI });
}

#[test]
fn routing() {
    Rig::actor("Mux", "n = 3", &[("u1", "1"), ("u2", "t"), ("u3", "3")]).follows("a.y[1]", |t| t);
    Rig::actor("Demux", "n = 3", &[("u", "[1, 2, t]")]).follows("a.y3", |t| t);
    let chosen = |t: f64| if t >= 2.0 { t } else { -1.0 };
    Rig::actor("Switch", "", &[("control", "t >= 2"), ("u1", "t"), ("u2", "-1")]).follows("a.y", chosen);
    Rig::actor("Switch", "threshold = 4", &[("control", "t^2"), ("u1", "t"), ("u2", "-1")]).follows("a.y", chosen);
}

#[test]
fn comparisons_and_logic() {
    let time_true = |kind: &str, arguments: &str, inputs: &[(&str, &str)]| {
        Rig::actor_with(kind, arguments, inputs, "state.time = 0\nder.time = 'a.y ? 1 : 0'").value("time", 8.0)
    };
    close(time_true("Compare", "op = '<', level = 2", &[("u1", "t^2")]), 2f64.sqrt());
    close(time_true("Compare", "op = '>='", &[("u1", "t^2"), ("u2", "3*t")]), 5.0);
    let bits = [("u1", "t % 2 >= 1"), ("u2", "t % 4 >= 2"), ("u3", "t >= 4")];
    close(time_true("And", "n = 3", &bits), 1.0);
    close(time_true("Or", "n = 3", &bits), 7.0);
    close(time_true("Xor", "n = 3", &bits), 4.0);
    close(time_true("Not", "", &[("u", "t < 3")]), 5.0);
}

#[test]
fn lookups() {
    let points = "x = [1, 2, 3], values = [0, 4, 3]";
    let line = |u: f64| if u < 2.0 { 4.0 * (u - 1.0) } else { 6.0 - u };
    Rig::actor("Lookup1D", points, &[("u", "t")]).follows("a.y", |t| line(t.clamp(1.0, 3.0)));
    Rig::actor("Lookup1D", &format!("{points}, outside = 'extrapolate'"), &[("u", "4 - t")])
        .follows("a.y", |t| line(4.0 - t));
    let knots: Vec<f64> = (0..1000).map(|k| f64::from(k) / 250.0).collect();
    Rig::actor("Lookup1D", &format!("x = {knots:?}, values = {knots:?}"), &[("u", "t")]).follows("a.y", |t| t);
    // Bilinear interpolation is exact for u1*u2 + u1.
    let grid = "x1 = [0, 1, 3], x2 = [1, 2], values = [[0, 0], [2, 3], [6, 9]]";
    let rig = Rig::actor("Lookup2D", grid, &[("u1", "t"), ("u2", "3 - t")]);
    rig.follows("a.y", |t| t.min(3.0) * ((3.0 - t).clamp(1.0, 2.0) + 1.0));
}
