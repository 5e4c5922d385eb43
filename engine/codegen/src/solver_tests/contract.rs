use super::*;
use epicycle_solver::{Cause, Collapse};

#[test]
fn solvers_and_fields_can_be_shared_between_threads() {
    fn shared<T: Send + Sync>() {}
    shared::<Run>();
}

#[test]
fn no_states_step_to_the_limit() {
    let mut run = Run::new(&Problem::new(&[], |_, _| vec![]), adaptive(Method::Bdf, 1e-6, 1e-9));
    assert_eq!(run.step(3.0), Ok(3.0));
    run.dense().evaluate(0.5, &mut []);
}

#[test]
fn a_step_cut_short_does_not_shrink_the_next() {
    for method in adaptive_methods() {
        let mut run = Run::new(&winding(), adaptive(method, 1e-8, 1e-8));
        run.until(1.0).unwrap();
        let usual = run.step(10.0).unwrap();
        assert_eq!(run.step(1e-9 * usual), Ok(1e-9 * usual));
        assert!(run.step(10.0).unwrap() > 0.5 * usual, "{method:?}");
    }
}

#[test]
fn a_retracted_step_leaves_no_error() {
    for method in adaptive_methods() {
        let mut run = Run::new(&winding(), adaptive(method, 1e-8, 1e-8));
        while run.time < 1.0 {
            let time = run.time;
            let before = run.solver.end().to_vec();
            let h = run.step(1.0).unwrap();
            run.solver.retract();
            run.time = time;
            assert_eq!(run.solver.end(), before);
            run.step(0.6 * h).unwrap();
            let reached = run.solver.end().to_vec();
            run.solver.nudge(&reached);
        }
        let allowed = if method == Method::BackwardEuler { 1e-3 } else { 1e-5 };
        assert!(distance(run.solver.end(), &winding_solution(run.time)) < allowed, "{method:?}");
    }
}

#[test]
fn saving_and_dense_output_do_not_change_later_steps() {
    for problem in [Problem::van_der_pol(), Problem::rod(40)] {
        for method in adaptive_methods() {
            let mut plain = Run::new(&problem, adaptive(method, 1e-7, 1e-9));
            let mut saved = plain.clone();
            let mut watched = plain.clone();
            for _ in 0..250 {
                let h = plain.step(100.0);
                assert_eq!((saved.step(100.0), watched.step(100.0)), (h, h), "{method:?}");
                saved.solver = serde_json::from_str(&serde_json::to_string(&saved.solver).unwrap()).unwrap();
                assert_eq!(saved.dense().polynomial(1), watched.dense().polynomial(1));
                assert_eq!(saved.solver.end(), plain.solver.end());
            }
            assert_eq!(saved.solver.stats(), watched.solver.stats());
        }
    }
}

#[test]
fn a_solver_survives_a_change_of_size() {
    for method in adaptive_methods() {
        let control = adaptive(method, 1e-6, 1e-9);
        let mut solver = epicycle_solver::Solver::default();
        for (context, problem) in (0..).zip([Problem::rod(30), winding(), Problem::rod(12), Problem::hires()]) {
            let mut fresh = Run::new(&problem, control);
            solver.restart(&problem.initial(), context);
            let mut reused = Run { solver, ..fresh.clone() };
            assert!(distance(reused.until(1.0).unwrap(), fresh.until(1.0).unwrap()) < 1e-3, "{method:?}");
            reused.dense();
            solver = reused.solver;
        }
    }
}

#[test]
fn an_escape_to_infinity_names_its_state() {
    let runaway = Problem::new(&[1.0, 1.0], |_, y| vec![y[0].then(Op::Neg), y[1].then(Op::Square)]);
    for method in adaptive_methods() {
        let mut run = Run::new(&runaway, adaptive(method, 1e-7, 1e-9));
        assert_eq!(run.until(2.0).unwrap_err().state, 1, "{method:?}");
        assert!((run.time - 1.0).abs() < 1e-3 && run.solver.end()[1] > 1e6, "{method:?}");
    }
}

#[test]
fn the_edge_of_the_domain_is_crossed_once() {
    // The tank is empty at t = 2.
    let tank = Problem::new(&[1.0], |_, y| vec![y[0].then(Op::Sqrt).then(Op::Neg)]);
    let wall = Problem::new(&[2.0], |_, y| vec![0.0 * y[0].then(Op::Sqrt) - 1.0]);
    for (problem, method) in
        [tank, wall].iter().flat_map(|problem| adaptive_methods().map(move |method| (problem, method)))
    {
        let mut run = Run::new(problem, adaptive(method, 1e-8, 1e-12));
        while run.solver.end()[0] > 0.0 {
            run.step(10.0).unwrap_or_else(|collapse| panic!("{method:?}: {collapse:?} at {}", run.time));
            assert!(run.dense().polynomial(0).iter().all(|coefficient| coefficient.is_finite()));
            assert!(run.solver.stats().steps < 1_000_000, "{method:?}");
        }
        assert!((run.time - 2.0).abs() < 1e-3, "{method:?} at {}", run.time);
        if run.solver.end()[0] < 0.0 {
            assert_eq!(run.step(10.0), Err(Collapse { state: 0, cause: Cause::NotFinite }));
        }
    }
}

#[test]
fn a_field_that_ends_in_time_fails_there() {
    let ending = Problem::new(&[0.0], |t, _| vec![t * (1.0 - t).then(Op::Sqrt)]);
    for method in adaptive_methods() {
        let mut run = Run::new(&ending, adaptive(method, 1e-8, 1e-10));
        assert!(run.until(1e6).is_err());
        assert!((run.time - 1.0).abs() < 1e-6 && (run.solver.end()[0] - 4.0 / 15.0).abs() < 1e-3, "{method:?}");
    }
}

#[test]
fn a_decay_towards_an_edge_goes_on() {
    let decay = Problem::new(&[1.0, 0.0], |_, y| vec![y[0].then(Op::Neg), y[0].then(Op::Sqrt)]);
    for method in [Method::Rk23, Method::Dopri5, Method::Dop853, Method::Radau] {
        let mut run = Run::new(&decay, adaptive(method, 1e-8, 1e-10));
        // Below `atol` the decay is not controlled, and from there on its root adds up to 2 sqrt(atol).
        assert!(distance(run.until(300.0).unwrap(), &[0.0, 2.0]) < 2e-5, "{method:?}");
    }
}

#[test]
fn work_stays_as_it_was() {
    let mut table = String::new();
    let problems = [
        ("lorenz", Problem::lorenz(), 5.0, &[Method::Rk23, Method::Dopri5, Method::Dop853, Method::Auto][..]),
        ("robertson", Problem::robertson(), 1e11, &[Method::Radau, Method::Bdf, Method::Auto]),
        ("van_der_pol", Problem::van_der_pol(), 2000.0, &[Method::Radau, Method::Bdf, Method::Auto]),
        ("hires", Problem::hires(), 321.8122, &[Method::BackwardEuler, Method::Trapezoid, Method::Bdf, Method::Auto]),
        ("rod", Problem::rod(200), 1.0, &[Method::Radau, Method::Bdf, Method::Auto]),
    ];
    for (name, problem, stop, methods) in problems {
        for &method in methods {
            let mut run = Run::new(&problem, adaptive(method, 1e-7, 1e-12));
            run.until(stop).unwrap();
            table += &format!("{name} {}: {:?}\n", method.name(), run.solver.stats());
        }
    }
    insta::assert_snapshot!(table);
}
