use super::*;

/// The error of fixed steps over a fixed time, and that of the first step's dense output per unit of time.
fn errors(method: Method, h: f64) -> [f64; 2] {
    let mut run = Run::new(&winding(), Control { fixed: true, ..adaptive(method, 1e-13, 1e-13) });
    run.time = 0.7;
    run.solver.restart(&winding_solution(0.7), 0);
    assert_eq!(run.step(h), Ok(h));
    let inside = dense_error(&mut run, h, winding_solution) / h;
    for _ in 1..(1.6 / h).round() as u32 {
        assert_eq!(run.step(h), Ok(h));
    }
    [distance(run.solver.end(), &winding_solution(run.time)), inside]
}

#[test]
fn one_step_methods_and_their_dense_outputs_have_their_orders() {
    use Method::*;
    for (method, h, orders) in [
        (Euler, 0.01, [1.0, 1.0]),
        (Rk23, 0.01, [3.0, 3.0]),
        (Rk4, 0.02, [4.0, 3.0]),
        (Dopri5, 0.02, [5.0, 4.0]),
        (Dop853, 0.16, [8.0, 7.0]),
        (BackwardEuler, 0.01, [1.0, 1.0]),
        (Trapezoid, 0.01, [2.0, 2.0]),
        (Radau, 0.05, [5.0, 3.0]),
    ] {
        let long = errors(method, h);
        let short = errors(method, h / 2.0);
        let measured = [0, 1].map(|which| (long[which] / short[which]).log2());
        assert!(distance(&measured, &orders) < 0.4, "{method:?} has orders {measured:?}");
    }
}

#[test]
fn multistep_methods_and_their_dense_outputs_have_their_orders() {
    for (method, order, tolerances) in [
        (Method::Bdf, 5.0, [1e-8, 1e-12]),
        (Method::Trapezoid, 2.0, [1e-6, 1e-9]),
        (Method::BackwardEuler, 1.0, [1e-5, 1e-7]),
    ] {
        let [coarse, fine] = tolerances.map(|tolerance| {
            let mut run = Run::new(
                &Problem::new(&[0.0, 1.0], |_, y| vec![y[1], y[0].then(Op::Neg)]),
                adaptive(method, 0.0, tolerance),
            );
            let mut inside = 0.0f64;
            while run.time < 50.0 {
                let h = run.step(1e3).unwrap();
                inside = inside.max(dense_error(&mut run, h, |t| [t.sin(), t.cos()]));
            }
            let end = run.solver.end();
            [run.solver.stats().steps as f64, (end[0] - run.time.sin()).hypot(end[1] - run.time.cos()), inside]
        });
        let measured = [1, 2].map(|which| (coarse[which] / fine[which]).ln() / (fine[0] / coarse[0]).ln());
        assert!(distance(&measured, &[order; 2]) < 0.4, "{method:?} has orders {measured:?}");
    }
}

#[test]
fn fixed_implicit_steps_follow_their_textbook_recurrences() {
    let decay = Problem::new(&[1.0], |_, y| vec![-30.0 * y[0]]);
    for (method, ratio) in [(Method::BackwardEuler, 1.0f64 / 4.0), (Method::Trapezoid, -1.0 / 5.0)] {
        let mut run = Run::new(&decay, Control { fixed: true, ..adaptive(method, 1e-12, 0.0) });
        for steps in 1..10 {
            assert_eq!(run.step(0.1), Ok(0.1));
            assert!((run.solver.end()[0] / ratio.powi(steps) - 1.0).abs() < 1e-11, "{method:?}");
        }
    }
}

#[test]
fn a_constant_derivative_is_integrated_exactly() {
    let clocked = Problem::new(&[0.3, 1.0], |t, y| vec![t.constant(0.7), 50.0 * (y[0] - y[1])]);
    for method in Method::ALL {
        let mut run = Run::new(&clocked, adaptive(method, 1e-6, 1e-9));
        for _ in 0..200 {
            let h = run.step(0.013).unwrap();
            let start = run.solver.start()[0];
            assert_eq!(run.solver.end()[0], start + h * 0.7, "{method:?}");
            assert_eq!(run.dense().polynomial(0), [start, h * 0.7, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], "{method:?}");
        }
    }
}

#[test]
fn a_falling_ball_follows_a_parabola() {
    let ball = Problem::new(&[10.0, 3.0], |t, y| vec![y[1], t.constant(-9.81)]);
    for method in [Method::Rk4, Method::Rk23, Method::Dopri5, Method::Dop853] {
        let mut run = Run::new(&ball, adaptive(method, 1e-10, 1e-12));
        for _ in 0..30 {
            run.step(0.37).unwrap();
            assert_eq!(run.dense().polynomial(0)[3..], [0.0; 5], "{method:?}");
        }
    }
}

#[test]
fn dense_output_meets_both_ends() {
    for method in Method::ALL {
        let mut run = Run::new(&winding(), adaptive(method, 1e-6, 1e-9));
        for _ in 0..40 {
            run.step(0.05).unwrap();
            let mut start = [0.0; 2];
            let mut end = [0.0; 2];
            run.dense().evaluate(0.0, &mut start);
            run.dense().evaluate(1.0, &mut end);
            assert_eq!(start, run.solver.start());
            assert!(distance(&end, run.solver.end()) <= 4.0 * f64::EPSILON, "{method:?}");
        }
    }
}

#[test]
fn the_unit_of_time_does_not_matter() {
    for method in adaptive_methods() {
        let [fast, plain, slow] = [-50, 0, 50].map(|exponent| {
            let unit = 2f64.powi(exponent);
            let problem =
                Problem::new(&[2.0, 0.0], |_, y| vec![y[1] / unit, (90.0 * (1.0 - y[0] * y[0]) * y[1] - y[0]) / unit]);
            let mut run = Run::new(&problem, adaptive(method, 1e-5, 1e-8));
            (run.until(100.0 * unit).unwrap().to_vec(), *run.solver.stats())
        });
        assert_eq!((&fast, &slow), (&plain, &plain), "{method:?}");
    }
}

#[test]
fn either_tolerance_may_be_zero() {
    let powers = Problem::new(&[0.0; 4], |t, y| vec![t.then(Op::Cos), y[0], y[1], t.constant(0.0)]);
    for method in adaptive_methods() {
        for (rtol, atol) in [(1e-6, 0.0), (0.0, 1e-6)] {
            let mut run = Run::new(&powers, adaptive(method, rtol, atol));
            let end = run.until(1.0).unwrap_or_else(|collapse| panic!("{method:?}: {collapse:?}"));
            assert!(distance(end, &[1f64.sin(), 1.0 - 1f64.cos(), 1.0 - 1f64.sin(), 0.0]) < 1e-3, "{method:?}");
        }
    }
}

#[test]
fn the_arenstorf_orbit_closes() {
    let mu = 0.012277471;
    let start = [0.994, 0.0, 0.0, -2.0015851063790825];
    let orbit = Problem::new(&start, |t, y| {
        let earth = y[0] + mu;
        let moon = y[0] - (1.0 - mu);
        let pull = [(1.0 - mu, earth), (mu, moon)]
            .map(|(mass, x)| mass / (x * x + y[1] * y[1]).apply(Op::Pow, &[t.constant(1.5)]));
        vec![
            y[2],
            y[3],
            y[0] + 2.0 * y[3] - pull[0] * earth - pull[1] * moon,
            y[1] - 2.0 * y[2] - (pull[0] + pull[1]) * y[1],
        ]
    });
    let mut run = Run::new(&orbit, adaptive(Method::Auto, 1e-12, 1e-14));
    assert!(distance(run.until(17.065216560157964).unwrap(), &start) < 1e-7);
    assert!(run.solver.used().eq([Method::Dop853]) && run.solver.stats().steps < 600);
}
