//! Taylor's method, and when `auto` takes it.

use epicycle::prelude::*;
use std::f64::consts::TAU;

fn outcome(model: &str, run: Run) -> Outcome {
    epicycle::from_toml(model).unwrap().build().unwrap().start(run).unwrap().run(&mut ()).clone()
}

fn last(outcome: &Outcome, name: &str) -> f64 {
    outcome.values[name].as_real().unwrap()
}

const ORBIT: &str = "state = { x = 0.5, y = 0, u = 0, v = 'sqrt(3)' }\nlet.r3 = '(x^2 + y^2)^1.5'\n\
                     der = { x = 'u', y = 'v', u = '-x/r3', v = '-y/r3' }";

#[test]
fn auto_takes_it_for_a_long_accurate_run_and_not_for_a_short_or_a_rough_one() {
    let run = |orbits: f64, tolerance: f64| outcome(ORBIT, Run::until(orbits * TAU).rtol(tolerance).atol(tolerance));
    let long = run(1000.0, 1e-14);
    assert!(last(&long, "y").abs() < 1e-7 && long.stats.steps < 45_000, "{long:?}");
    assert_eq!(long.stats.solvers, [Solver::Dop853, Solver::Taylor]);
    assert_eq!(run(10.0, 1e-14).stats.solvers, [Solver::Dop853]);
    assert_eq!(run(1000.0, 1e-6).stats.solvers, [Solver::Dopri5]);
}

#[test]
fn values_between_its_long_steps_are_as_accurate_as_their_ends() {
    let plan = epicycle::from_toml("state = { x = 0, v = 1 }\nder = { x = 'v', v = '-x' }").unwrap().build().unwrap();
    let run = plan.simulate(Run::until(20.0).solver(Solver::Taylor).rtol(1e-14).atol(1e-14).every(0.01)).unwrap();
    let errors = run.trace.times().iter().zip(run.trace.column("x").unwrap()).map(|(time, x)| (x - time.t.sin()).abs());
    assert!(errors.fold(0.0, f64::max) < 1e-13 && run.outcome.stats.steps < 40, "{:?}", run.outcome.stats);
}

#[test]
fn a_series_whose_first_terms_all_vanish_is_not_trusted() {
    let outcome = outcome("state.x = 0\nder.x = '33*(((((t^2)^2)^2)^2)^2)'", Run::until(1.0).solver(Solver::Taylor));
    assert!((last(&outcome, "x") - 1.0).abs() < 1e-5, "{outcome:?}");
}

#[test]
fn a_flow_with_no_series_falls_back_and_says_so() {
    let model = "state.x = 1\nder.x = '-late.y'\nconnect = ['x -> late.u']\nactors.late = { type = 'Delay', delay = 1, initial = 1 }";
    let outcome = outcome(model, Run::until(2.0).solver(Solver::Taylor));
    assert!((last(&outcome, "x") + 0.5).abs() < 1e-6, "{outcome:?}");
    assert!(outcome.warnings.iter().any(|it| it.starts_with("a flow has no Taylor series")), "{outcome:?}");
}

#[test]
fn auto_leaves_a_flow_that_may_have_a_pulse_to_a_method_with_stages() {
    for pulse in ["exp(-((t - 2900)/0.03)^2)", "2.718281828459045^(-((t - 2900)/0.03)^2)"] {
        let model = format!("state = {{ x = 1, v = 0 }}\nder = {{ x = 'v', v = '-x + {pulse}' }}");
        let end = outcome(&model, Run::until(3000.0).rtol(1e-10).atol(1e-12));
        // The pulse's Fourier transform at the oscillator's frequency.
        let kick = 0.03 * (0.5 * TAU).sqrt() * f64::exp(-0.03 * 0.03 / 4.0);
        assert!((last(&end, "x") - f64::cos(3000.0) - kick * f64::sin(100.0)).abs() < 1e-6, "{end:?}");
    }
}
