use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use super::op::{Instr, Op, Reg, draw};
use super::sketch::{Problem, Term};
use super::vectorise::{Lanes, Workspace};
use super::{CallSite, Calls, Equations, Field, NoCalls, Scratch, arrange, interpret};
use epicycle_solver::System;

/// An operation, and indices that pick its operands from the values so far.
type Gene = (usize, [usize; 3]);

fn genes() -> impl Strategy<Value = Vec<Gene>> {
    prop::collection::vec(
        (prop_oneof![3 => 0..8usize, 1 => 0..Op::SMOOTH.len()], [0..1000usize, 0..1000, 0..1000]),
        0..25,
    )
}

/// A ring of like instances with two states each, which also read their neighbour, the time and parameters.
fn ring(genes: &[Gene], instances: usize, seed: u32) -> Problem {
    let random = |index: usize| draw(f64::from(seed), index as f64);
    Problem::new(&(0..2 * instances).map(random).collect::<Vec<_>>(), |t, y| {
        let shared = t.constant(0.6);
        let instance = |i: usize| {
            let own = random(5000 + i);
            let branch = t.constant(if own < 0.1 { f64::NAN } else { own.round() });
            let neighbour = y[(2 * i + 2) % y.len()];
            let mut values = vec![t, shared, t.constant(own), t.constant(0.25), neighbour, y[2 * i], y[2 * i + 1]];
            for &(op, picks) in genes {
                let [a, b, c]: [Term; 3] = picks.map(|pick| values[pick % values.len()]);
                values.push(if Op::SMOOTH[op] == Op::Select {
                    branch.apply(Op::Select, &[b, c])
                } else {
                    a.apply(Op::SMOOTH[op], &[b])
                });
            }
            [values[values.len() - 1], values[seed as usize % values.len()]]
        };
        (0..instances).flat_map(instance).collect()
    })
}

/// All NaNs count as one.
fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| if value.is_nan() { u64::MAX } else { value.to_bits() }).collect()
}

fn interpreted(problem: &Problem, calls: &mut dyn Calls, y: &[f64]) -> Vec<f64> {
    let mut dy = vec![0.0; problem.equations.rates.len()];
    interpret::derivative(&problem.equations, &mut problem.registers.clone(), calls, 0.3, y, &mut dy);
    dy
}

fn eager(problem: &Problem, calls: &mut dyn Calls) -> Vec<f64> {
    let field = Field::new(problem.equations.clone(), true);
    let mut dy = vec![0.0; problem.equations.rates.len()];
    field.bind(&mut problem.registers.clone(), &mut Scratch::default(), calls).derivative(
        0.3,
        &problem.initial(),
        &mut dy,
    );
    dy
}

fn jacobian(problem: &Problem, calls: &mut dyn Calls) -> nalgebra::DMatrix<f64> {
    Field::new(problem.equations.clone(), false).jacobian_dense(
        &mut problem.registers.clone(),
        calls,
        0.3,
        &problem.initial(),
    )
}

fn for_all<S: Strategy>(cases: S, check: impl Fn(S::Value)) {
    let config =
        ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
    let passes = |case| {
        check(case);
        Ok(())
    };
    TestRunner::new(config).run(&cases, passes).unwrap();
}

#[test]
fn lanes_agree_with_the_interpreter() {
    for_all((genes(), 1..70usize, any::<u32>(), any::<bool>()), |(genes, instances, seed, arranged)| {
        let mut problem = ring(&genes, instances, seed);
        if arranged {
            arrange(&mut problem.equations);
        }
        let lanes = Lanes::plan(&problem.equations);
        let y = problem.initial();
        let mut work = Workspace::default();
        let mut dy = vec![0.0; y.len()];
        for round in 0..3 {
            lanes.derivative(&mut work, &problem.registers, 0.3, &y, &mut dy);
            assert_eq!(bits(&dy), bits(&interpreted(&problem, &mut NoCalls, &y)));
            let changed: Vec<Reg> = (round..problem.registers.len() as Reg).step_by(5).collect();
            changed.iter().for_each(|&reg| problem.registers[reg as usize] += 0.125);
            lanes.rebase(&mut work, &problem.registers, &changed);
        }
    });
}

#[cfg(feature = "jit")]
#[test]
fn machine_code_agrees_with_the_interpreter() {
    for_all((genes(), prop_oneof![9 => 1..4usize, 1 => 90..120usize], any::<u32>()), |(genes, instances, seed)| {
        let problem = ring(&genes, instances, seed);
        let y = problem.initial();
        let mut dy = vec![0.0; 2 * instances];
        let tape = super::jit::Tape::new(&problem.equations).unwrap();
        tape.derivative(&problem.equations, &mut problem.registers.clone(), &mut NoCalls, 0.3, &y, &mut dy);
        assert_eq!(bits(&dy), bits(&interpreted(&problem, &mut NoCalls, &y)));
    });
}

#[cfg(feature = "jit")]
#[test]
fn fused_steps_agree_with_plain_ones() {
    for_all((genes(), 1..4usize, any::<u32>(), 1..=5usize), |(genes, instances, seed, method)| {
        use epicycle_solver::explicit::{self, Tableau};
        use epicycle_solver::{Method, Span, Tolerance};

        let problem = ring(&genes, instances, seed);
        let tableau = Tableau::of(Method::ALL[method]).unwrap();
        let field = Field::new(problem.equations.clone(), false);
        let mut registers = problem.registers.clone();
        let mut scratch = Scratch::default();
        let calls = &mut NoCalls;
        let system = &mut field.bind(&mut registers, &mut scratch, calls);
        let start = problem.initial();
        let tolerance = Tolerance { rtol: 1e-6, atol: 1e-9 };
        let mut plain = Span { h: 0.05, slope: start.clone(), end: start.clone(), end_slope: start.clone(), start };
        system.derivative(0.0, &plain.start, &mut plain.slope);
        let mut fused = plain.clone();
        let n = plain.states();
        let [mut plain_rows, mut fused_rows] = [0, 1].map(|_| vec![0.0; n * tableau.rows()]);

        let (error, coarse) = explicit::step(system, tableau, &mut plain, &mut plain_rows, tolerance);
        let step = super::jit::Step::new(&problem.equations, tableau).unwrap();
        let (fused_error, fused_coarse) = step.run(&problem.registers, &mut fused, &mut fused_rows, tolerance);
        assert_eq!(bits(&[error, coarse]), bits(&[fused_error, fused_coarse]));
        assert_eq!(bits(&plain.end), bits(&fused.end));
        assert_eq!(bits(&plain.end_slope), bits(&fused.end_slope));
        assert_eq!(bits(&plain_rows[n..]), bits(&fused_rows[n..]));

        if tableau.degree() > 1 {
            let [mut plain_dense, mut fused_dense] = [0, 1].map(|_| vec![0.0; n * (tableau.degree() + 1)]);
            let finite = explicit::interpolate(system, tableau, &plain, &mut plain_rows, &mut plain_dense);
            let interpolation = super::jit::Interpolation::new(&problem.equations, tableau).unwrap();
            assert_eq!(finite, interpolation.run(&problem.registers, &fused, &fused_rows, &mut fused_dense));
            assert_eq!(bits(&plain_dense), bits(&fused_dense));
        }
    });
}

#[test]
fn jacobians_match_differences() {
    for_all((genes(), 1..4usize, any::<u32>()), |(genes, instances, seed)| {
        let problem = ring(&genes, instances, seed);
        let exact = jacobian(&problem, &mut NoCalls);
        for column in 0..2 * instances {
            let [coarse, fine] = [1e-5, 3e-6].map(|step| {
                let [above, below] = [step, -step].map(|step| {
                    let mut y = problem.initial();
                    y[column] += step;
                    interpreted(&problem, &mut NoCalls, &y)
                });
                above
                    .iter()
                    .zip(below)
                    .map(|(a, b)| if a.abs() < 1e3 { (a - b) / (2.0 * step) } else { f64::NAN })
                    .collect::<Vec<_>>()
            });
            // Where the differences disagree with each other, the function is not smooth enough to judge by.
            for row in (0..2 * instances)
                .filter(|&row| (coarse[row] - fine[row]).abs() < 1e-6 && exact[(row, column)].is_finite())
            {
                assert!((exact[(row, column)] - fine[row]).abs() < 1e-5 * (1.0 + fine[row].abs()));
            }
        }
    });
}

#[test]
fn every_operation_has_its_derivative() {
    for op in Op::SMOOTH.into_iter().filter(|&op| op != Op::Select) {
        let problem = Problem::new(&[0.4, 0.7], |_, y| vec![y[0].apply(op, &[y[1]])]);
        let exact = jacobian(&problem, &mut NoCalls);
        for (column, [da, db]) in [[1e-6, 0.0], [0.0, 1e-6]].into_iter().enumerate() {
            let quotient = (op.apply(0.4 + da, 0.7 + db, 0.0) - op.apply(0.4 - da, 0.7 - db, 0.0)) / 2e-6;
            assert!((exact[(0, column)] - quotient).abs() < 1e-8, "{op:?}");
        }
    }
}

#[test]
fn a_dead_branch_stays_out_of_the_jacobian() {
    let problem =
        Problem::new(&[-1.0], |t, y| vec![t.constant(0.0).apply(Op::Select, &[y[0].then(Op::Sqrt), 3.0 * y[0]])]);
    assert_eq!(jacobian(&problem, &mut NoCalls)[(0, 0)], 3.0);
}

#[test]
fn calls_are_run_and_differenced() {
    struct Native;
    impl Calls for Native {
        fn call(&mut self, _: u32, registers: &mut [f64]) {
            registers[4] = registers[3] * registers[2] + registers[0];
            registers[5] = 1.0 + registers[2];
        }
    }
    // With states a and b, the call writes a^2 b + tau and 1 + b.
    let instrs = vec![
        Instr { op: Op::Square, out: 3, args: [1, 0, 0] },
        Instr { op: Op::Call, out: 0, args: [0; 3] },
        Instr { op: Op::Mul, out: 6, args: [4, 3, 0] },
    ];
    let calls = vec![CallSite { reads: vec![3, 2, 2], writes: vec![4, 5] }];
    let equations = Equations { instrs, states: vec![1, 2], rates: vec![6, 5], tau: 0, calls, registers: 7 };
    let problem = Problem { equations, registers: vec![0.0, 2.0, 1e-20, 0.0, 0.0, 0.0, 0.0] };
    assert_eq!(eager(&problem, &mut Native), [1.2, 1.0]);
    assert!(
        (jacobian(&problem, &mut Native) - nalgebra::DMatrix::from_row_slice(2, 2, &[1.2, 16.0, 0.0, 1.0])).amax()
            < 1e-6
    );
}

#[test]
fn regular_models_become_a_few_loops() {
    for mut problem in [Problem::chain(1000), Problem::rod(2000)] {
        let pairs = |equations: &Equations| {
            equations
                .states
                .iter()
                .copied()
                .zip(equations.rates.iter().copied())
                .collect::<std::collections::BTreeSet<_>>()
        };
        let before = pairs(&problem.equations);
        arrange(&mut problem.equations);
        assert_eq!(pairs(&problem.equations), before);
        let lanes = Lanes::new(&problem.equations).unwrap();
        assert!(lanes.passes() < 50, "{} passes", lanes.passes());
    }
}
