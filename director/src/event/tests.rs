use super::polynomial::Polynomial;
use super::series::{Scalar, Series};
use epicycle_codegen::interval::Interval;
use epicycle_codegen::op::{Instr, Op};
use epicycle_plan::schedule::cone::Cone;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The smooth operations of one or two arguments.
fn smooth() -> impl Iterator<Item = Op> {
    Op::SMOOTH.into_iter().filter(|&op| op != Op::Select)
}

/// `op` of two states, or of a state and a frozen value.
fn cone(op: Op, second_is_frozen: bool) -> Cone {
    let frozen = if second_is_frozen { 2..3 } else { 3..3 };
    let instrs = vec![Instr { op, out: 3, args: [1, if op.arity() == 2 { 2 } else { 0 }, 0] }];
    let inputs = vec![0, 1, 2];
    let states = Vec::new();
    let outputs = vec![3];
    Cone { inputs, states, opaque: 0..0, frozen, instrs, program_instrs: Vec::new(), outputs, reads_time: false }
}

fn expansion<T: Scalar>(cone: &Cone, input: impl Fn(usize, usize) -> T) -> Vec<T> {
    let mut series = Series::default();
    let term = |k: usize| {
        let inputs = series.inputs(cone, k);
        (0..2)
            .filter(|&index| k == 0 || !cone.is_frozen(index as u32 + 1))
            .for_each(|index| inputs[index + 1] = input(index, k));
        series.advance(cone, k);
        series.term(3, k)
    };
    (0..=8).map(term).collect()
}

fn ends() -> impl Strategy<Value = Interval> {
    let end = || prop_oneof![-12.0..12.0, -1.2..1.2, (-4..5).prop_map(f64::from), -1e4..1e4];
    (end(), prop_oneof![Just(0.0), 0.0..1e-6, 0.0..1.0, 0.0..20.0])
        .prop_map(|(low, width)| Interval::new(low, low + width))
}

fn cubic(size: f64) -> impl Strategy<Value = Polynomial> {
    (0.2..0.7, -size..size, -size..size, -size..size)
        .prop_map(|(a, b, c, d)| Polynomial { terms: [a, b, c, d, 0.0, 0.0, 0.0, 0.0] })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_functions_bound_holds_its_sampled_values(a in ends(), b in ends()) {
        let at = |Interval { low, high, .. }, k: i32| (low + (high - low) * f64::from(k) / 12.0).min(high);
        for op in smooth() {
            let bound = Interval::apply(op, a, b);
            for (x, y) in (0..13 * 13).map(|k| (at(a, k / 13), at(b, k % 13))) {
                let value = op.apply(x, y, 0.0);
                let is_covered = bound.contains(value) || (bound.gaps && (value.is_nan() || (op == Op::Pow && x < 0.0)));
                prop_assert!(is_covered, "{op:?}({x}, {y}) = {value} is outside {bound:?}");
            }
        }
    }

    #[test]
    fn every_functions_taylor_series_converges_to_it(a in cubic(1.0), b in cubic(1.0), is_frozen: bool) {
        for op in smooth() {
            let terms = expansion(&cone(op, is_frozen), |index, k| [a, b][index].terms.get(k).copied().unwrap_or(0.0));
            let u = 0.004;
            let exact = op.apply(a.at(u), b.at(if is_frozen { 0.0 } else { u }), 0.0);
            let sum = terms.iter().rev().fold(0.0, |sum, term| sum * u + term);
            prop_assert!((sum - exact).abs() <= 1e-14 * exact.abs().max(1.0), "{op:?}: {sum} against {exact}");
        }
    }

    #[test]
    fn the_remainder_bounds_what_the_taylor_polynomial_leaves_out(a in cubic(0.06), b in cubic(0.06)) {
        for op in smooth() {
            let cone = cone(op, false);
            let terms = expansion(&cone, |index, k| [a, b][index].terms.get(k).copied().unwrap_or(0.0));
            let remainder = expansion(&cone, |index, k| [a, b][index].term_range(k))[8];
            let left_out = op.apply(a.at(1.0), b.at(1.0), 0.0) - terms[..8].iter().sum::<f64>();
            prop_assert!(remainder.low - 1e-14 <= left_out && left_out <= remainder.high + 1e-14, "{op:?}: {left_out} {remainder:?}");
        }
    }

    #[test]
    fn the_hull_of_a_polynomial_holds_its_values_and_slopes(terms in prop::array::uniform8(-9.0..9.0), a in 0.0..0.5, b in 0.5..1.0) {
        let whole = Polynomial { terms };
        let (range, slope) = whole.between(a, b).hull();
        for x in (0..=20).map(|k| a + (b - a) * f64::from(k) / 20.0) {
            let value = whole.at(x);
            let rate = whole.derivative().at(x) * (b - a);
            prop_assert!(range.low - 1e-12 <= value && value <= range.high + 1e-12);
            prop_assert!(slope.low - 1e-12 <= rate && rate <= slope.high + 1e-12);
        }
    }
}
