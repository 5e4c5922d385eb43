//! Linear models at a point of a run.

use crate::support::{assert_mentions, assert_near, epicycle, in_repository, plan, seeded, tight};
use epicycle::nalgebra::{Complex, DMatrix};
use epicycle::prelude::*;
use epicycle::{Caveat, Coordinate, Linearization, Linearizer};
use proptest::prelude::*;

fn at(toml: &str, t: f64, linearizer: Linearizer) -> Result<Linearization, Error> {
    let mut simulation = plan(toml).start(tight(t + 1.0)).unwrap();
    simulation.advance_to(t, &mut ());
    linearizer.linearize(&simulation)
}

#[track_caller]
fn assert_rows(matrix: &DMatrix<f64>, expected: &[f64], tolerance: f64) {
    assert_eq!(matrix.len(), expected.len(), "{matrix}");
    matrix.transpose().iter().zip(expected).for_each(|(&actual, &expected)| assert_near(actual, expected, tolerance));
}

fn names(all: &[Coordinate]) -> Vec<&str> {
    all.iter().map(|it| it.name.as_str()).collect()
}

#[test]
fn the_helicopter_in_hover_agrees_with_finite_differences() {
    let text = std::fs::read_to_string(in_repository("tests/conformance/core/helicopter.toml")).unwrap();
    let mut simulation = plan(&text).start(Run::new().set("airframe.px", 0.5)).unwrap();
    simulation.advance_to(0.7, &mut ());
    let linearizer = Linearizer::new()
        .input("control.Hover.z.target")
        .input("airframe.m")
        .output("airframe.ax")
        .output("control.uz");
    let linear = linearizer.linearize(&simulation).unwrap();
    assert_eq!((linear.states.len(), linear.modes["control"].as_str()), (10, "Hover"));
    for (column, variable) in linear.states.iter().chain(&linear.inputs).enumerate() {
        let [above, below] = [1e-5, -1e-5].map(|nudge| {
            let mut moved = simulation.clone();
            moved.set(variable.name.as_str(), variable.value + nudge).unwrap();
            let there = linearizer.linearize(&moved).unwrap();
            [there.rates, there.outputs.iter().map(|it| it.value).collect()].concat()
        });
        for row in 0..12 {
            let block = [[&linear.a, &linear.b], [&linear.c, &linear.d]][row / 10][column / 10];
            let exact = block[(row % 10, column % 10)];
            assert_near(exact, (above[row] - below[row]) / 2e-5, 1e-6 * exact.abs().max(1.0));
        }
    }
    // Once settled, the vertical motion has the poles of its controller.
    simulation.advance_to(19.0, &mut ());
    let poles = linearizer.linearize(&simulation).unwrap().eigenvalues;
    let residual = |s: &&Complex<f64>| {
        [17.8, 121.0, 395.0, 650.0, 500.0].iter().fold(Complex::new(1.0, 0.0), |sum, k| sum * *s + k)
    };
    assert_eq!(poles.iter().filter(|s| residual(s).norm_sqr() < 1e-8).count(), 5, "{poles:?}");
    assert!(poles.iter().all(|pole| pole.re < 0.0));
}

#[test]
fn every_function_has_its_exact_slope() {
    let x = 0.3f64;
    for (rate, slope) in [
        ("sin(x)*cos(x)", (2.0 * x).cos()),
        ("tan(x) + tanh(x)", x.cos().powi(-2) + 1.0 - x.tanh().powi(2)),
        ("asin(x) - acos(x) + atan(x)", 2.0 / 0.91f64.sqrt() + 1.0 / 1.09),
        ("sinh(x) + 2*cosh(x) - exp(-x)", x.cosh() + 2.0 * x.sinh() + (-x).exp()),
        ("ln(x) + log10(x) + sqrt(x)", 1.0 / x + 1.0 / (x * 10f64.ln()) + 0.5 / x.sqrt()),
        ("x^x + x^3 + 2/x", x.powf(x) * (x.ln() + 1.0) + 3.0 * x * x - 2.0 / (x * x)),
        ("atan2(x, 1 - x) + hypot(x, 0.4)", 1.0 / 0.58 + 0.6),
        ("abs(-2*x) + min(x, 0.1) + clamp(3*x, 0, 1) + floor(x) + x % 0.25", 6.0),
    ] {
        let linear = at(&format!("state.x = 0.3\nder.x = '{rate}'"), 0.0, Linearizer::new()).unwrap();
        assert_rows(&linear.a, &[slope], 1e-13);
        assert_eq!(linear.caveats, []);
    }
}

#[test]
fn ports_are_the_default_and_unconnected_parts_join() {
    let toml = "inputs = ['u', 'w: optional real[2]', 'e: event']\noutputs = ['y', 'z', 'same']\nstate = { x = 1, q = [0, 0], n = 3 }
der = { x = '-2*x + n*u', q = '[q[1], -4*q[0]] + w' }\nlet = { y = 'x^2 + u', z = '5*u' }\nconnect = ['u -> same']";
    let linear = Linearizer::new().linearize(&plan(toml).start(tight(1.0).set("u", 2.0)).unwrap()).unwrap();
    assert_eq!(
        [names(&linear.states), names(&linear.inputs), names(&linear.outputs)].concat().join(" "),
        "x q[0] q[1] u w[0] w[1] y z same"
    );
    assert_rows(&linear.a, &[-2.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, -4.0, 0.0], 0.0);
    assert_rows(&linear.b, &[3.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0], 0.0);
    assert_rows(&linear.c, &[2.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 0.0);
    assert_rows(&linear.d, &[1.0, 0.0, 0.0, 5.0, 0.0, 0.0, 1.0, 0.0, 0.0], 0.0);
    assert_eq!(linear.eigenvalues, [Complex::new(0.0, 2.0), Complex::new(0.0, -2.0), Complex::new(-2.0, 0.0)]);
}

#[test]
fn a_parameter_acts_through_those_that_it_defines() {
    let toml = "params = { p = 3, q = 'p^2' }\nstate = { x = 2, n = 1 }\nactors.g = { type = 'Gain', k = '-q' }\nconnect = ['x -> g.u']\nder.x = 'n*g.y'";
    let linear = at(toml, 0.0, Linearizer::new().input("p").input("q").input("n").output("g.k")).unwrap();
    // An input is independent, so here `q` no longer follows `p`.
    assert_rows(&linear.b, &[0.0, -2.0, -18.0], 0.0);
    let linear = at(toml, 0.0, Linearizer::new().input("p").output("g.k")).unwrap();
    assert_eq!((linear.b[0], linear.d[0]), (-12.0, -6.0));
    assert_mentions(
        at(toml, 0.0, Linearizer::new().input("g.y")).unwrap_err().message(),
        &["`g.y` cannot be an input"],
    );
    assert_mentions(at(toml, 0.0, Linearizer::new().input("x")).unwrap_err().message(), &["`x` cannot be an input"]);
}

#[test]
fn loops_follow_the_implicit_function_theorem() {
    let toml = "state.x = 2\nder.x = '-z'\nlet = { z = 'x - w', w = 'z^3', a = 'z + b/2', b = 'a/2 + b/2' }";
    let linear = at(toml, 0.0, Linearizer::new().output("w").output("a")).unwrap();
    // z + z^3 = x has z = 1, and a = 2 z.
    assert_rows(&linear.a, &[-0.25], 1e-14);
    assert_rows(&linear.c, &[0.75, 0.5], 1e-14);
}

#[test]
fn native_code_is_differenced_and_named() {
    #[derive(Clone)]
    struct Cube;
    impl Actor for Cube {
        fn fire(&self, inputs: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
            outputs.send("cube", inputs.real("x").powi(3));
            Ok(())
        }
    }
    let mut model = epicycle::from_toml("[region.r]\nstate.x = 2\nder.x = '-cube'").unwrap();
    model.body.regions[0].native.actor = Some(Box::new(Cube));
    model.body.regions[0].native.outputs.insert("cube".into(), NativeOutput::new());
    let linear = Linearizer::new().linearize(&model.build().unwrap().start(tight(1.0)).unwrap()).unwrap();
    assert_rows(&linear.a, &[-12.0], 1e-8);
    assert_eq!(linear.caveats, [Caveat::Native("r".into())]);
}

#[test]
fn awkward_points_are_named() {
    let note = |toml: &str, t: f64| {
        at(toml, t, Linearizer::new()).unwrap().caveats.iter().map(Caveat::to_string).collect::<String>()
    };
    assert_mentions(&note("state.x = 0\nder.x = '1 + abs(x)'", 0.0), &["boundary of `abs(x)`"]);
    assert_eq!(note("state.x = 0\nder.x = '1 + abs(x)'", 0.5), "");
    let ball = "state = { h = 5, v = 0 }\nder = { h = 'v', v = -10 }\ntransition = [{ name = 'hit', guard = 'h <= 0', set.v = '-v' }]";
    assert_mentions(&note(ball, 1.0), &["`hit` fired"]);
    let sliding = "state = { x = 1, v = 0 }\nder = { x = 'v', v = '-2*sign(v + 3*x)' }";
    assert_mentions(&note(sliding, 3.0), &["slides along"]);
    // On v = -3 x the motion is x' = -3 x.
    let poles = at(sliding, 3.0, Linearizer::new()).unwrap().eigenvalues;
    assert_rows(&DMatrix::from_fn(1, 2, |_, k| poles[k].re), &[0.0, -3.0], 1e-12);
    let singular = at("state.x = 0\nder.x = '1 + sqrt(x)'", 0.0, Linearizer::new()).unwrap_err();
    assert_mentions(singular.message(), &["the rate of `x` has no finite derivative by `x`"]);
}

proptest! {
    #![proptest_config(seeded(200))]

    /// Small whole entries give the permutations, zero diagonals and repeated roots that stall an iteration.
    #[test]
    fn powers_of_the_eigenvalues_sum_to_traces(entries in prop::collection::vec(prop::sample::select(&[0, 0, 0, 1, -1][..]), 25), size in 2..=5usize) {
        let rows: Vec<&[i32]> = entries.chunks(5).take(size).map(|row| &row[..size]).collect();
        let linear = at(&format!("params.m = {rows:?}\nstate.x = {:?}\nder.x = 'm*x'", vec![0; size]), 0.0, Linearizer::new()).unwrap();
        for power in 1..=size as u32 {
            let sum: Complex<f64> = linear.eigenvalues.iter().map(|value| value.powu(power)).sum();
            prop_assert!((sum - linear.a.pow(power).trace()).norm_sqr() < 1e-20, "{:?}", linear.eigenvalues);
        }
    }
}

#[test]
fn the_command_prints_text_and_json() {
    let call = |case: &str, flags: &str, code: i32| {
        let model = in_repository(&format!("tests/conformance/core/{case}.toml"));
        let output = epicycle(["linearize", model.to_str().unwrap()].into_iter().chain(flags.split(' ')));
        assert_eq!(output.status.code(), Some(code));
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    assert_mentions(
        &call("helicopter", "--at 10", 0),
        &["`control.Hover`", "airframe.pitch_rate", "Eigenvalues", "damping", "--input"],
    );
    let json: serde_json::Value =
        serde_json::from_str(&call("helicopter", "--at 1 --input airframe.g --output airframe.az --json", 0)).unwrap();
    assert_eq!([&json["A"][0][1], &json["B"][3][0], &json["D"][0][0]], [1.0; 3]);
    assert_eq!(json["states"][3], "airframe.vz");
    assert_mentions(&call("blocked", "--at 100", 3), &["ends as blocked", "earlier --at"]);
    assert_mentions(&call("helicopter", "--input airframe.Iyy", 2), &["did you mean `airframe.Iy`"]);
    assert_mentions(&call("thermostat", "--at -1", 2), &["starts at 0"]);
}

#[test]
fn a_corner_gives_the_slopes_of_one_side() {
    let damper = at("state.v = 0\nder.v = '-3*max(v, 0) - min(v, 0)'", 0.0, Linearizer::new()).unwrap();
    assert_rows(&damper.a, &[-3.0], 0.0);
    assert!(matches!(damper.caveats[0], Caveat::Boundary(_)));
    let by_parameter = "params.u = 0\nstate.v = 0\nder.v = '2*max(u, 0) + min(u, 0) + u*sign(u)'";
    assert_rows(&at(by_parameter, 0.5, Linearizer::new().input("u")).unwrap().b, &[3.0], 0.0);
    // A jump has no slope to either side, so the point's own branch stays.
    assert_rows(&at("state.v = 0\nder.v = 'v > 0 ? 1 + 5*v : -2*v'", 0.0, Linearizer::new()).unwrap().a, &[-2.0], 0.0);
}

#[test]
fn an_idle_rate_limiter_passes_small_signals() {
    let toml = "params.u = 0.5\nstate.x = 0\nder.x = 'limit.y - x'\nconnect = ['u -> limit.u']
                actors.limit = { type = 'RateLimiter', rate = 1, initial = 0.5 }";
    for t in [0.0, 2.0] {
        let linear = at(toml, t, Linearizer::new().input("u")).unwrap();
        let row = names(&linear.states).iter().position(|&name| name == "x").unwrap();
        assert_eq!(linear.b[(row, 0)], 1.0);
    }
}
