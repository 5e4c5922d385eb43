//! Symbolic derivatives, with branches frozen.

use super::{Graph, Id, Node, ONE, TAU, ZERO};
use crate::ids::Slot;
use epicycle_codegen::op::Op;
use epicycle_kernel::descend;
use rustc_hash::FxHashMap;

impl Graph {
    /// The derivative of `root`, given that of each variable.
    pub fn derivative(&mut self, root: Id, of_variable: impl Fn(Slot) -> Id) -> Id {
        let mut slopes: FxHashMap<Id, Id> = FxHashMap::default();
        for id in self.smooth_cone(root) {
            let slope = match self.node(id) {
                Node::Var(slot) => of_variable(slot),
                Node::Op(op, operands) if op.is_smooth() => {
                    let slope = |k: usize| if k < op.arity() { slopes[&operands[k]] } else { ZERO };
                    self.chain(id, op, operands, [slope(0), slope(1), slope(2)])
                }
                _ => ZERO,
            };
            slopes.insert(id, slope);
        }
        slopes[&root]
    }

    /// The nodes that `root` depends on, other than through a latch.
    pub fn smooth_cone(&self, root: Id) -> Vec<Id> {
        self.cone_through([root], |_| false, |node| matches!(node, Node::Op(op, _) if op.is_smooth()))
    }

    /// `a - b`, without what the two have in common, which would only add its rounding error.
    pub fn change(&mut self, a: Id, b: Id) -> Id {
        self.change_within(a, b, &mut FxHashMap::default())
    }

    fn change_within(&mut self, a: Id, b: Id, known: &mut FxHashMap<(Id, Id), Id>) -> Id {
        if let Some(change) = (a == b).then_some(ZERO).or_else(|| known.get(&(a, b)).copied()) {
            return change;
        }
        let change = descend(|| match (self.node(a), self.node(b)) {
            // A clock is its reading at the start of a step plus `TAU`, and neither term means anything alone.
            (Node::Op(op, [a0, a1, a2]), Node::Op(other, [b0, b1, b2])) if op == other && a1 != TAU && b1 != TAU => {
                let mut of = |graph: &mut Graph, a: Id, b: Id| graph.change_within(a, b, known);
                let operands = match op {
                    Op::Add | Op::Sub | Op::Neg => [of(self, a0, b0), of(self, a1, b1), ZERO],
                    Op::Mul | Op::Div if a1 == b1 => [of(self, a0, b0), a1, ZERO],
                    Op::Mul if a0 == b0 => [a0, of(self, a1, b1), ZERO],
                    Op::Select if a0 == b0 => [a0, of(self, a1, b1), of(self, a2, b2)],
                    _ => return self.binary(Op::Sub, a, b),
                };
                self.op(op, operands)
            }
            _ => self.binary(Op::Sub, a, b),
        });
        known.insert((a, b), change);
        change
    }

    fn chain(&mut self, result: Id, op: Op, [a, b, _]: [Id; 3], slopes: [Id; 3]) -> Id {
        if op == Op::Select {
            return if slopes[1] == slopes[2] { slopes[1] } else { self.select(a, slopes[1], slopes[2]) };
        }
        let mut total = ZERO;
        for (operand, slope) in slopes.into_iter().enumerate().filter(|&(_, slope)| slope != ZERO) {
            let partial = self.partial(result, op, a, b, operand == 0);
            let term = self.binary(Op::Mul, partial, slope);
            total = self.binary(Op::Add, total, term);
        }
        total
    }

    /// The partial derivative of `result = op(a, b)` by its first or second operand.
    fn partial(&mut self, result: Id, op: Op, a: Id, b: Id, first: bool) -> Id {
        let (numerator, denominator, negated) = match op {
            Op::Copy | Op::Add => (ONE, ONE, false),
            Op::Neg => (ONE, ONE, true),
            Op::Sub => (ONE, ONE, !first),
            Op::Mul => (if first { b } else { a }, ONE, false),
            Op::Div => (if first { ONE } else { result }, b, !first),
            Op::Square => (self.binary(Op::Add, a, a), ONE, false),
            Op::Pow if first => {
                let lower = self.binary(Op::Sub, b, ONE);
                let power = self.binary(Op::Pow, a, lower);
                (self.binary(Op::Mul, b, power), ONE, false)
            }
            Op::Pow => {
                let logarithm = self.unary(Op::Ln, a);
                (self.binary(Op::Mul, result, logarithm), ONE, false)
            }
            Op::Sqrt => (ONE, self.binary(Op::Add, result, result), false),
            Op::SignedPow => {
                let size = self.binary(Op::Hypot, a, ZERO);
                let lower = self.binary(Op::Sub, b, ONE);
                let [factor, other] =
                    if first { [b, self.binary(Op::Pow, size, lower)] } else { [result, self.unary(Op::Ln, size)] };
                (self.binary(Op::Mul, factor, other), ONE, false)
            }
            Op::SignedSqrt => {
                let twice = self.binary(Op::Add, result, result);
                (ONE, self.binary(Op::Hypot, twice, ZERO), false)
            }
            Op::Exp => (result, ONE, false),
            Op::Ln => (ONE, a, false),
            Op::Log10 => (self.constant(std::f64::consts::LOG10_E), a, false),
            Op::Sin => (self.unary(Op::Cos, a), ONE, false),
            Op::Cos => (self.unary(Op::Sin, a), ONE, true),
            Op::Tan => (self.one_and_square(Op::Add, result), ONE, false),
            Op::Asin | Op::Acos => {
                let rest = self.one_and_square(Op::Sub, a);
                (ONE, self.unary(Op::Sqrt, rest), op == Op::Acos)
            }
            Op::Atan => (ONE, self.one_and_square(Op::Add, a), false),
            Op::Sinh => (self.unary(Op::Cosh, a), ONE, false),
            Op::Cosh => (self.unary(Op::Sinh, a), ONE, false),
            Op::Tanh => (self.one_and_square(Op::Sub, result), ONE, false),
            Op::Atan2 => {
                let squares = [a, b].map(|operand| self.unary(Op::Square, operand));
                (if first { b } else { a }, self.binary(Op::Add, squares[0], squares[1]), !first)
            }
            Op::Hypot => (if first { a } else { b }, result, false),
            Op::Select => unreachable!("`chain` selects among the slopes"),
            Op::Less | Op::LessEqual | Op::Equal | Op::Not | Op::Sign | Op::Floor | Op::Round | Op::Given => {
                return ZERO;
            }
            Op::Random | Op::Lookup | Op::Nearest | Op::Side | Op::SideAt | Op::Latch | Op::Finite => return ZERO,
            Op::Slope | Op::Call => unreachable!("{op:?} is not smooth"),
        };
        let quotient = self.binary(Op::Div, numerator, denominator);
        if negated { self.unary(Op::Neg, quotient) } else { quotient }
    }

    fn one_and_square(&mut self, op: Op, a: Id) -> Id {
        let square = self.unary(Op::Square, a);
        self.binary(op, ONE, square)
    }
}
