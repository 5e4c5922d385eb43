use super::*;
use crate::op::Instr;

/// `x' = 1`, `y' = -1/2` and `z' = op(x, y, x)`.
fn equations(op: Op) -> Equations {
    let args = if op == Op::Select { [4, 2, 1] } else { [1, 2, 0] };
    let instrs = vec![Instr { op, out: 6, args }];
    Equations { instrs, states: vec![1, 2, 3], rates: vec![4, 5, 6], tau: 0, calls: Vec::new(), registers: 7 }
}

const REGISTERS: [f64; 7] = [0.0, 0.0, 0.0, 0.0, 1.0, -0.5, 0.0];

#[test]
fn the_series_of_every_smooth_operation_sums_to_its_value() {
    for op in Op::SMOOTH {
        let starts: &[f64] = if matches!(op, Op::SignedPow | Op::SignedSqrt) { &[0.4, -0.4] } else { &[0.4] };
        for &x in starts {
            let mut rows = [0.0; 3 * 21];
            Series::new(&equations(op), 20).unwrap().run(
                &REGISTERS,
                &[x, 1.3, 0.0],
                0.0625,
                &mut Vec::new(),
                &mut rows,
            );
            let slope: f64 = (1..=20).map(|k| k as f64 * rows[3 * k + 2] / 0.0625).sum();
            let expected = op.apply(x + 0.0625, 1.3 - 0.03125, 0.0);
            assert!((slope - expected).abs() < 1e-13, "{op:?} at {x}: {slope} for {expected}");
        }
    }
}

#[test]
fn machine_code_gives_the_interpreters_bits() {
    for op in Op::SMOOTH {
        let series = Series::new(&equations(op), 12).unwrap();
        let results = (0..500).map(|_| {
            let mut rows = [0.0; 3 * 13];
            series.run(&REGISTERS, &[0.4, 1.3, 0.0], 0.25, &mut Vec::new(), &mut rows);
            rows.map(f64::to_bits)
        });
        // It is compiled on the way, so every run counts.
        let results: Vec<_> = results.collect();
        assert_eq!(results.first(), results.last(), "{op:?}");
    }
}

#[test]
fn a_call_has_no_series() {
    assert!(Series::new(&equations(Op::Call), 8).is_none());
}
