use super::*;

const STIFF: [Method; 3] = [Method::Radau, Method::Bdf, Method::Auto];

/// The reference values are from the Bari test set for IVP solvers (Mazzia and Magherini).
fn check(problem: Problem, stop: f64, (rtol, atol): (f64, f64), reference: &[f64]) {
    for method in STIFF {
        let mut run = Run::new(&problem, adaptive(method, rtol, atol));
        let ratios: Vec<_> = run.until(stop).unwrap().iter().zip(reference).map(|(y, exact)| y / exact).collect();
        assert!(distance(&ratios, &[1.0; 8]) < 2e-6, "{method:?}: {ratios:?}");
        assert!(run.solver.stats().steps < 10_000, "{method:?}");
    }
}

#[test]
fn robertson() {
    check(Problem::robertson(), 1e11, (1e-8, 1e-20), &[2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505]);
}

#[test]
fn van_der_pol() {
    check(Problem::van_der_pol(), 2000.0, (1e-9, 1e-12), &[1.706167732170469, -0.0008928097010248125]);
}

#[test]
fn hires() {
    let reference = [
        0.7371312573325668e-3,
        0.1442485726316185e-3,
        0.5888729740967575e-4,
        0.1175651343283149e-2,
        0.2386356198831331e-2,
        0.6238968252742796e-2,
        0.2849998395185769e-2,
        0.2850001604814231e-2,
    ];
    check(Problem::hires(), 321.8122, (1e-9, 1e-12), &reference);
}

#[test]
fn loose_tolerances_get_through() {
    for method in STIFF {
        for rtol in [1e-2, 1e-3, 1e-4, 1e-5] {
            let mut run = Run::new(&Problem::robertson(), adaptive(method, rtol, 1e-14));
            assert!(
                (run.until(1e11).unwrap()[0] / 2.083340149701255e-8 - 1.0).abs() < 50.0 * rtol,
                "{method:?} {rtol}"
            );
            let mut run = Run::new(&Problem::van_der_pol(), adaptive(method, rtol, 1e-3 * rtol));
            assert!((run.until(2000.0).unwrap()[0] / 1.706167732170469 - 1.0).abs() < 50.0 * rtol, "{method:?} {rtol}");
        }
    }
}

#[test]
fn dense_output_of_a_stiff_state_is_within_tolerance() {
    let held = Problem::new(&[1.0], |t, y| vec![-1e7 * (y[0] - t.then(Op::Cos)) - t.then(Op::Sin)]);
    for method in STIFF {
        let mut run = Run::new(&held, adaptive(method, 0.0, 1e-9));
        while run.time < 20.0 {
            let h = run.step(100.0).unwrap();
            let error = dense_error(&mut run, h, |t| [t.cos()]);
            // Before `auto` has noticed the stiffness, its explicit steps do not control their interpolant.
            assert!(error < 2e-9 || method == Method::Auto && run.time < 1e-3, "{method:?}: {error} at {}", run.time);
        }
        assert!(run.solver.stats().steps < 2000, "{method:?}");
    }
}

#[test]
fn auto_notices_stiffness_come_and_go() {
    // The pull towards cos t is strong only around t = 20.
    let pulled = Problem::new(&[1.0], |t, y| {
        let pull = 1e6 * (-1.0 * (t - 20.0).then(Op::Square)).then(Op::Exp);
        vec![pull * (t.then(Op::Cos) - y[0]) - t.then(Op::Sin)]
    });
    let mut run = Run::new(&pulled, adaptive(Method::Auto, 1e-8, 1e-8));
    let jacobians = [10.0, 40.0, 100.0].map(|stop: f64| {
        assert!(distance(run.until(stop).unwrap(), &[stop.cos()]) < 1e-5);
        run.solver.stats().jacobians
    });
    assert!(jacobians[0] == 0 && jacobians[1] > 0 && jacobians[2] == jacobians[1], "{jacobians:?}");
    assert!(run.solver.stats().steps < 1000);
}

#[test]
fn auto_does_not_creep_along_a_stiff_oscillation() {
    // A slow oscillator carries a stiff, lightly damped spring, and enough lags to make BDF the first choice.
    let spring = Problem::new(&[1.0, 0.0, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0], |_, y| {
        let mut rates = vec![y[1], y[0].then(Op::Neg), y[3], -1e8 * (y[2] - y[0]) - 500.0 * y[3]];
        rates.extend((4..10).map(|i| y[i - 2] - y[i]));
        rates
    });
    let mut run = Run::new(&spring, adaptive(Method::Auto, 1e-6, 1e-8));
    assert!((run.until(100.0).unwrap()[0] - 100f64.cos()).abs() < 1e-4);
    // A method bound by its stability at 1e4 rad/s needs over 1e4 * 100 / 6 steps. Ask for a tenth of that.
    assert!(run.solver.stats().steps < 16_000, "{:?}", run.solver.stats());
}

#[test]
fn auto_stays_explicit_when_the_jacobian_is_too_large() {
    let crowd = Problem::new(&[1.0; 4000], |_, y| {
        let total = y[1..].iter().fold(y[0], |sum, &y| sum + y);
        y.iter().map(|&y| 1.0 - total - y).collect()
    });
    let mut run = Run::new(&crowd, adaptive(Method::Auto, 1e-6, 1e-9));
    assert!((run.until(0.2).unwrap()[0] - 1.0 / 4001.0).abs() < 1e-7);
    assert_eq!(run.solver.stats().jacobians, 0);
}

#[test]
fn auto_remembers_each_mode() {
    let control = adaptive(Method::Auto, 1e-8, 1e-8);
    let mode = |pull: f64| Problem::new(&[1.0], |t, y| vec![pull * (t.then(Op::Cos) - y[0]) - t.then(Op::Sin)]);
    let mut run = Run::new(&mode(0.0), control);
    for visit in 0..6 {
        let stiff = visit % 2;
        run = Run { solver: run.solver, time: run.time, ..Run::new(&mode(1e7 * stiff as f64), control) };
        run.solver.restart(&[run.time.cos()], stiff);
        let before = run.solver.stats().jacobians;
        run.step(1.0).unwrap();
        assert_eq!(run.solver.stats().jacobians > before, stiff == 1 && visit > 1, "visit {visit}");
        run.until(run.time + 10.0).unwrap();
    }
}

#[test]
fn auto_takes_a_cheaper_order_between_close_limits() {
    let mut run = Run::new(&winding(), adaptive(Method::Auto, 1e-9, 1e-9));
    for tick in 1..=1000 {
        run.until(f64::from(tick) * 1e-3).unwrap();
    }
    assert!(run.solver.stats().evaluations < 6200 && distance(run.solver.end(), &winding_solution(1.0)) < 1e-9);
}

#[test]
fn a_rod_reaches_its_steady_profile() {
    // With x'' = x, x(0) = 1 and x'(1) = 0, the far end settles at 1 / cosh 1, to first order in the cell size.
    for method in STIFF {
        let mut run = Run::new(&Problem::rod(500), adaptive(method, 1e-6, 1e-9));
        let coldest = run.until(10.0).unwrap().iter().copied().fold(1.0, f64::min);
        assert!((coldest - 1.0 / 1f64.cosh()).abs() < 1e-3 && run.solver.stats().steps < 2000, "{method:?}");
    }
}
