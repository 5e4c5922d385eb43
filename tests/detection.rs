//! No crossing is missed or doubled, whatever the steps.

use crate::support::*;
use epicycle::prelude::*;
use proptest::prelude::*;
use std::f64::consts::{E, PI};

/// The times at which `guard` fires while x = t runs from 0 to 10, which every solver integrates exactly.
fn firings(guard: &str, run: Run) -> Vec<f64> {
    let model = format!("state.x = 0\nder.x = 1\n[[transition]]\nname = 'hit'\nguard = \"{guard}\"");
    let execution = plan(&model).simulate(run.stop(10.0)).unwrap();
    assert_eq!(execution.outcome.status, Status::Finished, "{guard}: {}", execution.outcome.message);
    execution.times_of("hit")
}

fn any_settings() -> impl Strategy<Value = Run> {
    (prop::sample::select(Solver::ALL), -12..-2, prop::option::of(0.05..20.0), 0.05..20.0).prop_map(
        |(solver, digits, longest, step)| {
            let run = Run::new().solver(solver).rtol(10f64.powi(digits)).atol(10f64.powi(digits - 2)).step(step);
            longest.map_or(run.clone(), |longest| run.max_step(longest))
        },
    )
}

/// Increasing roots, some of them as close as `closest`.
fn clusters(closest: i32) -> impl Strategy<Value = Vec<f64>> {
    let gap = prop_oneof![0.3..1.5, (closest..0).prop_map(|digits| 10f64.powi(digits))];
    let add_up =
        |gaps: Vec<f64>| gaps.iter().scan(0.5, |sum, gap| Some(*sum + gap).inspect(|next| *sum = *next)).collect();
    prop::collection::vec(gap, 1..6).prop_map(add_up)
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn clustered_and_multiple_roots_are_each_found_once(roots in clusters(-10), powers in prop::array::uniform5(1..5), run in any_settings()) {
        let factors: Vec<String> = roots.iter().zip(powers).map(|(root, power)| format!("(x - {root})^{power}")).collect();
        assert_times(&firings(&format!("{} == 0", factors.join("*")), run), &roots, 1e-12);
    }

    /// The outer function hides the factors, so the bounds alone must find the roots.
    #[test]
    fn clustered_roots_are_found_inside_any_function(
        roots in clusters(-6),
        outer in prop::sample::select(&["sinh", "atan", "tanh"][..]),
        run in any_settings(),
    ) {
        let factors: Vec<String> = roots.iter().map(|root| format!("atan(x - {root})")).collect();
        assert_times(&firings(&format!("{outer}({}) == 0", factors.join("*")), run), &roots, 1e-11);
    }

    #[test]
    fn transcendental_roots_are_all_found(frequency in 0.5..60.0, level in -0.999..0.999f64, run in any_settings()) {
        let ups = (-1..100).map(|k| (level.asin() + 2.0 * PI * f64::from(k)) / frequency);
        let expected: Vec<f64> = ups.filter(|t| (0.0..=10.0).contains(t)).collect();
        assert_times(&firings(&format!("rises(exp(sin({frequency}*x)) > {})", level.exp()), run), &expected, 1e-11);
    }

    #[test]
    fn a_conjunction_holds_exactly_where_its_bands_overlap(centre in 1.0..9.0, digits in -9..-1, overlap in -1.0..1.0f64, run in any_settings()) {
        prop_assume!(overlap.abs() > 0.05);
        let width = 10f64.powi(digits);
        let other = centre + (2.0 - overlap) * width;
        let guard = format!("rises(abs(x - {centre}) <= {width} && (x - {other})^2 <= {width}^2)");
        assert_times(&firings(&guard, run), &[other - width][..usize::from(overlap > 0.0)], 1e-12);
    }

    #[test]
    fn reordering_actors_wires_and_regions_changes_no_byte(order in Just((0..6).collect::<Vec<usize>>()).prop_shuffle()) {
        let run = |order: &[usize]| {
            let wires = ["a.y -> b.u", "b.y -> k.u", "k.y -> a.u", "b.y -> cross.u", "a.y -> sample.u", "sample.y -> hold.u"];
            let actors = [
                "a = { type = 'Integrator', x0 = 0.3 }", "b = { type = 'Integrator', x0 = 1 }", "k = { type = 'Gain', k = -2 }",
                "cross = { type = 'LevelCrossing', level = 0.2, direction = 'both' }",
                "sample = { type = 'Sampler', period = 0.7 }", "hold = { type = 'Hold', initial = 0 }",
            ];
            let lines = |line: &dyn Fn(usize) -> String| order.iter().map(|&k| line(k)).collect::<Vec<_>>().join("\n");
            let region = |k: usize| format!("[[region.r{k}.transition]]\nguard = 'rises(hold.y + b.y > {k}/5) || present(cross.y)'");
            let wires = lines(&|k| format!("'{}',", wires[k]));
            let actors = lines(&|k| actors[k].to_owned());
            simulate(&format!("connect = [{wires}]\nrun.record = ['b.y']\n[actors]\n{actors}\n{}", lines(&region)), 20.0)
        };
        let shuffled = run(&order);
        let plain = run(&[0, 1, 2, 3, 4, 5]);
        prop_assert!(plain.events.len() > 60);
        prop_assert_eq!(shuffled, plain);
    }
}

#[test]
fn every_function_gives_up_its_roots() {
    let whole =
        |range: std::ops::RangeInclusive<i32>, f: fn(f64) -> f64| range.map(f64::from).map(f).collect::<Vec<f64>>();
    for (guard, expected) in [
        ("cos(x) == 0", whole(0..=2, |k| (k + 0.5) * PI)),
        ("tan(x) == 1", whole(0..=2, |k| (k + 0.25) * PI)),
        ("asin(x/10) == 0.5", vec![10.0 * 0.5f64.sin()]),
        ("acos(x/10) == 0.5", vec![10.0 * 0.5f64.cos()]),
        ("atan(x) == 1", vec![1f64.tan()]),
        ("atan2(sin(x), cos(x)) == 1", vec![1.0, 1.0 + 2.0 * PI]),
        ("sinh(x) == 2", vec![2f64.asinh()]),
        ("cosh(x - 5) == 2", vec![5.0 - 2f64.acosh(), 5.0 + 2f64.acosh()]),
        ("tanh(x) == 0.5", vec![0.5f64.atanh()]),
        ("exp(-1e8*(x - 5)^2) == exp(-1)", vec![5.0 - 1e-4, 5.0 + 1e-4]),
        ("ln(x + 1) == 1", vec![E - 1.0]),
        ("log10(x + 1) == 0.5", vec![10f64.sqrt() - 1.0]),
        ("sqrt(x) == 1.5", vec![2.25]),
        ("x^1.5 == 8", vec![4.0]),
        ("2^x == 8", vec![3.0]),
        ("hypot(x - 5, 0.003) == 0.005", vec![4.996, 5.004]),
        ("norm([x - 5, 3]) == 5", vec![1.0, 9.0]),
        ("dot([x, 1], [x, -4]) + sum([1, -1]) == 0", vec![2.0]),
        ("1/(x - 5) == 1000", vec![5.001]),
        ("abs(x - 5) == 0", vec![5.0]),
        ("sign(x - 5) == 0", vec![5.0]),
        ("rises(floor(3*x) == 7)", vec![7.0 / 3.0]),
        ("rises(ceil(x) == 4)", vec![3.0]),
        ("rises(round(-x) == -3)", vec![2.5]),
        ("x % 2.5 == 0", whole(0..=4, |k| 2.5 * k)),
        ("-x % 4 == 0", whole(0..=2, |k| 4.0 * k)),
        ("min(x, 8 - x) == 3.999", vec![3.999, 4.001]),
        ("max(4 - x, x - 6, -5) == 0", vec![4.0, 6.0]),
        ("rises(clamp(x, 2, 3) == 3)", vec![3.0]),
        ("(x < 5 ? x : 10 - x) == 4", vec![4.0, 6.0]),
        ("rises(locate([1, 2, 4], x) == 2)", vec![2.0]),
    ] {
        for solver in Solver::ALL {
            let times = firings(guard, Run::new().solver(*solver).step(10.0));
            assert_eq!(times.len(), expected.len(), "{guard} with {solver}: {times:?}");
            assert_times(&times, &expected, 1e-12);
        }
    }
}

#[test]
fn a_double_root_that_is_not_factored_fires_once() {
    assert_times(&firings("x*x - 10*x + 25 == 0", Run::new()), &[5.0], 1e-12);
    assert_times(&firings("sin(x) >= 1", Run::new()), &[0.5 * PI, 2.5 * PI], 1e-12);
}

#[test]
fn all_68_crossings_of_the_table_of_peers_are_found() {
    let run = || Run::new().rtol(1e-8).atol(1e-8);
    assert_times(&firings("(x - 5)^2 - 1e-6 == 0", run()), &[4.999, 5.001], 1e-12);
    assert_times(&firings("(x - 4)*(x - 5)*(x - 6) == 0", run()), &[4.0, 5.0, 6.0], 1e-12);
    let roots: Vec<f64> = (1..=63).map(|k| (f64::from(k) * PI - 0.1) / 20.0).collect();
    assert_times(&firings("sin(20*x + 0.1) == 0", run()), &roots, 1e-12);
}

#[test]
fn a_guard_that_only_logs_costs_no_steps() {
    let steps = |transition: &str| {
        simulate(&format!("state = {{ x = 1, v = 0 }}\nder = {{ x = 'v', v = '-x' }}\n{transition}"), 100.0)
    };
    let plain = steps("");
    let logged = steps("[[transition]]\nguard = 'sin(50*x) == 0'");
    assert!(logged.events.len() > 900);
    assert_eq!((logged.outcome.stats.steps, logged.last("x")), (plain.outcome.stats.steps, plain.last("x")));
}

#[test]
fn parts_that_share_an_instant_keep_their_own_boundaries() {
    let ball = "state = { h = 5, v = 0 }\nder = { h = 'v', v = -10 }\ntransition = [{ name = 'hit', guard = 'h == 0', set.v = '-v' }]";
    let timer =
        "state.x = 0\nder.x = 1\ntransition = [{ guard = 'rises(x > 7.5)' }, { name = 'hit', guard = 'x % 1 == 0' }]";
    for [first, second] in [["a", "b"], ["b", "a"]] {
        let run = simulate(&format!("[region.{first}]\n{ball}\n[region.{second}]\n{timer}"), 9.5);
        assert_times(&run.times_of(format!("{first}.hit")), &[1.0, 3.0, 5.0, 7.0, 9.0], 1e-12);
        assert_times(&run.times_of(format!("{second}.hit")), &(0..10).map(f64::from).collect::<Vec<_>>(), 1e-12);
    }
}

#[test]
fn terms_that_cancel_do_not_stall_the_search() {
    let model =
        "state = { x = 1, v = 0 }\nder = { x = 'v', v = '-x' }\n[[transition]]\nguard = 'abs(x^2 + v^2 - 1) > 1e-6'";
    let run = simulate(model, 200.0);
    assert_eq!((run.outcome.status, run.events.len()), (Status::Finished, 0));
}

#[test]
fn clocks_keep_every_common_tick_for_a_million_periods() {
    let model = "actors = { a = { type = 'Clock', period = 'p' }, b = { type = 'Clock', period = '3*p' } }\n\
                 params.p = 0.1\nstate = { both = 0, all = 0 }\n\
                 [[transition]]\non = 'a.y'\nset = { all = 'all + 1', both = 'both + (present(b.y) ? 1 : 0)' }";
    for (start, period, count) in
        [(0.0, 0.1, 1_000_000.0), (1e6, 0.1, 30_000.0), (0.0, 1e-17, 10_000.0), (-100.0, 0.1, 3_000.0)]
    {
        let mut simulation =
            plan(model).start(Run::until(start + period * count).start(start).set("p", period)).unwrap();
        let values = &simulation.run(&mut ()).values;
        assert_eq!(
            [&values["all"], &values["both"]],
            [&Token::Real(count + 1.0), &Token::Real((count / 3.0).floor() + 1.0)]
        );
    }
}

#[test]
fn dwells_do_not_drift_from_a_clock() {
    let model = "actors.clock = { type = 'Clock', period = 0.3 }\nstate.met = 0\n[mode.wait]\n\
                 [[transition]]\non = 'clock.y'\nguard = 'true'\nfrom = 'wait'\nset.met = 'met + (elapsed >= 0.1 ? 1 : 0)'\n\
                 [[transition]]\nfrom = 'wait'\nto = 'wait'\nguard = 'elapsed >= 0.1'";
    for start in [0.0, 1e6] {
        let mut simulation = plan(model).start(Run::until(start + 30_000.0).start(start)).unwrap();
        let outcome = simulation.run(&mut ());
        assert_eq!((&outcome.values["met"], outcome.stats.transitions), (&Token::Real(100_000.0), 400_001));
    }
}

#[test]
fn a_field_that_is_undefined_beyond_its_boundary_is_never_evaluated_into_failure() {
    // Torricelli's tank empties at t = 2.
    for model in [
        "state.h = 1\nder.h = 'h > 0 ? -sqrt(h) : 0'",
        "state.h = 1\nder.h = '-sqrt(max(h, 0))'",
        "state.h = 1\nmode.full.der.h = '-sqrt(h)'\n[mode.dry]\n[[transition]]\nfrom = 'full'\nto = 'dry'\nguard = 'h <= 0'",
    ] {
        let run = simulate(model, 3.0);
        assert_eq!((run.outcome.status, run.last("h")), (Status::Finished, Some(0.0)), "{}", run.outcome.message);
        run.events.iter().for_each(|event| assert_near(event.time.t, 2.0, 1e-5));
    }
}

#[test]
fn numbers_gone_wrong_name_the_expression_the_time_and_the_modes() {
    let in_mode = |lines: &str| format!("state.x = 1\nder.x = -1\n[mode.outer.mode.inner]\n{lines}");
    for (lines, time, words) in [
        ("state.y = 0\nder.y = 'ln(x)*0 + 1'", 1.0, &["`outer.inner.y`"][..]),
        ("let.root = 'sqrt(x - 0.5)'", 0.5, &["`outer.inner.root` is not finite", "`sqrt(x - 0.5)`", "undefined"]),
        ("invariant = 'asin(2 - 2*x) < 9'", 0.5, &["the invariant", "`asin(2 - 2*x)`"]),
        ("state.y = 0\ntransition = [{ guard = 'x == 0', set.y = 'x/x' }]", 1.0, &["`outer.inner.y`", "`x/x`"]),
        ("let.huge = 'exp(1000*t)'", f64::MAX.ln() / 1000.0, &["`exp(1000*t)`", "is infinite"]),
        ("state.y = 1\nder.y = 'y^2'", 1.0, &["step size collapsed on `outer.inner.y`"]),
    ] {
        let outcome = simulate(&in_mode(lines), 2.0).outcome;
        assert_eq!(outcome.status, Status::Failed, "{lines}");
        assert_near(outcome.time, time, 1e-8);
        assert_mentions(&outcome.message, &[&format!("at t = {:?}, in `outer.inner`:", outcome.time)]);
        assert_mentions(&outcome.message, words);
    }
}
