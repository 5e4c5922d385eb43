//! Running error bounds: how far a value may be off because of rounding and of the uncertainty of an instant.

use super::interval::Interval;
use super::op::{Instr, Op, Reg, sign};

/// Beyond this many times its error from a pole, a quotient is off by less than a third.
pub const NEAR_POLE: f64 = 4.0;

/// The error of `value`, the result of the smooth `instr`, given the errors of its operands. It is infinite where the
/// result may jump.
#[inline(always)]
pub fn error(instr: &Instr, value: f64, values: &[f64], errors: &[f64]) -> f64 {
    let [a, b, c] = instr.args.map(|reg| reg as usize);
    match instr.op {
        Op::Select => errors[if values[a] == 0.0 { c } else { b }],
        op => error_of(op, value, [values[a], values[b]], [errors[a], errors[b]]),
    }
}

/// The same from the operands themselves, for any smooth operation but `Select`.
#[inline(always)]
pub fn error_of(op: Op, value: f64, values: [f64; 2], errors: [f64; 2]) -> f64 {
    let [a, b] = [0, 1];
    let own = f64::EPSILON * value.abs();
    let around = |k: usize, times: f64| Interval::around(values[k], times * errors[k]);
    match op {
        Op::Copy | Op::Neg => errors[a],
        Op::Add | Op::Sub => errors[a] + errors[b] + own,
        Op::Mul => errors[a] * (values[b].abs() + errors[b]) + errors[b] * values[a].abs() + own,
        Op::Square => errors[a] * (2.0 * values[a].abs() + errors[a]) + own,
        Op::Div if errors[b] == 0.0 => errors[a] / values[b].abs() + own,
        Op::Div if NEAR_POLE * errors[b] < values[b].abs() => {
            (errors[a] + value.abs() * errors[b]) / (values[b].abs() - errors[b]) + own
        }
        // A bounded function hides a pole from the intervals, and jumps there all the same.
        _ if errors[a] == f64::INFINITY => f64::INFINITY,
        // This near a pole, an error to both sides would span values that the result cannot have.
        Op::Div | Op::Tan | Op::Pow if Interval::apply(op, around(a, NEAR_POLE), around(b, NEAR_POLE)).jumps => {
            f64::INFINITY
        }
        op => by_interval(op, value, [around(a, 1.0), around(b, 1.0)]),
    }
}

fn by_interval(op: Op, value: f64, [a, b]: [Interval; 2]) -> f64 {
    let range = Interval::apply(op, a, b);
    if range.jumps { f64::INFINITY } else { (range.high - value).max(value - range.low) }
}

/// Whether a difference counts as exactly zero. One that jumps across zero does not.
#[inline(always)]
pub fn is_on_boundary(difference: f64, error: f64) -> bool {
    difference == 0.0 || (difference.abs() <= error && error < f64::INFINITY)
}

#[inline(always)]
pub fn side_at(difference: f64, error: f64) -> f64 {
    if is_on_boundary(difference, error) { 0.0 } else { sign(difference) }
}

/// The operand through which the result of `instr` stopped being finite, unless that began with `instr` itself.
pub fn not_finite_operand(instr: &Instr, values: &[f64]) -> Option<Reg> {
    let [condition, then, otherwise] = instr.args;
    let counted = match instr.op {
        Op::Select => &[condition, if values[condition as usize] == 0.0 { otherwise } else { then }][..],
        _ => instr.operands(),
    };
    let first = |is_bad: fn(f64) -> bool| counted.iter().copied().find(|&reg| is_bad(values[reg as usize]));
    first(f64::is_nan).or_else(|| first(f64::is_infinite))
}
