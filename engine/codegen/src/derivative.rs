//! The derivative of each operation at a point, for Jacobians and for linear models.

use super::op::{Op, power};
use std::f64::consts::LN_10;

/// The derivative of `value = op(a, b, ..)` by its operand number `operand`, with every branch held.
#[inline]
pub fn partial(op: Op, operand: usize, a: f64, b: f64, value: f64) -> f64 {
    use Op::*;
    let is_first = operand == 0;
    match op {
        Copy | Add => 1.0,
        Sub if is_first => 1.0,
        Sub | Neg => -1.0,
        Mul if is_first => b,
        Mul => a,
        Div if is_first => 1.0 / b,
        Div => -value / b,
        Square => 2.0 * a,
        Pow if is_first && b == 0.0 => 0.0,
        Pow if is_first => b * power(a, b - 1.0),
        Pow if value == 0.0 => 0.0,
        Pow => value * a.ln(),
        Sqrt => 0.5 / value,
        SignedPow if is_first && b == 0.0 => 0.0,
        SignedPow if is_first => b * power(a.abs(), b - 1.0),
        SignedPow if value == 0.0 => 0.0,
        SignedPow => value * a.abs().ln(),
        SignedSqrt => 0.5 / value.abs(),
        Exp => value,
        Ln => 1.0 / a,
        Log10 => 1.0 / (a * LN_10),
        Sin => a.cos(),
        Cos => -a.sin(),
        Tan => 1.0 + value * value,
        Asin => 1.0 / ((1.0 - a) * (1.0 + a)).sqrt(),
        Acos => -1.0 / ((1.0 - a) * (1.0 + a)).sqrt(),
        Atan => 1.0 / (1.0 + a * a),
        Sinh => a.cosh(),
        Cosh => a.sinh(),
        Tanh => 1.0 - value * value,
        Atan2 if is_first => b / (a * a + b * b),
        Atan2 => -a / (a * a + b * b),
        Hypot if is_first => a / value,
        Hypot => b / value,
        Select => f64::from(u8::from(operand == if a == 0.0 { 2 } else { 1 })),
        Less | LessEqual | Equal | Not | Sign | Floor | Round | Given | Random | Lookup | Nearest => 0.0,
        Side | SideAt | Latch | Finite => 0.0,
        Slope | Call => unreachable!("a call has no formula, and is differenced"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_smooth_operation_agrees_with_a_central_difference() {
        for op in Op::SMOOTH {
            for operand in usize::from(op == Op::Select)..op.arity() {
                let at = |nudge: f64| {
                    let mut operands = [0.3, 1.7, 0.9];
                    operands[operand] += nudge;
                    op.apply(operands[0], operands[1], operands[2])
                };
                let difference = (at(1e-6) - at(-1e-6)) / 2e-6;
                assert!((partial(op, operand, 0.3, 1.7, at(0.0)) - difference).abs() < 1e-8, "{op:?} by {operand}");
            }
        }
    }
}
