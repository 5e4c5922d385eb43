//! Symbolic derivatives, with branches frozen.

use super::{Graph, Id, Node, ONE, ZERO};
use crate::ids::Slot;
use epicycle_codegen::op::Op;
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
            Op::Call => unreachable!("a graph has no calls"),
        };
        let quotient = self.binary(Op::Div, numerator, denominator);
        if negated { self.unary(Op::Neg, quotient) } else { quotient }
    }

    fn one_and_square(&mut self, op: Op, a: Id) -> Id {
        let square = self.unary(Op::Square, a);
        self.binary(op, ONE, square)
    }
}
