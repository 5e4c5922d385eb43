//! Nodes as weighted sums, and as products.

use super::{Graph, Id, Node, TAU};
use epicycle_codegen::op::Op;

/// How many nodes may be opened in looking for terms and factors. Sharing could make that exponential.
pub(super) const EFFORT: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Term {
    pub node: Id,
    pub weight: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Sum {
    /// The flowing ones come first.
    pub terms: Vec<Term>,
    pub constant: f64,
}

/// Which nodes are taken apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Opening {
    /// What stands still stays whole, so that it rounds as it was written.
    Moving,
    All,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Factor {
    pub node: Id,
    pub divides: bool,
}

impl Sum {
    pub fn difference(a: Id, b: Id) -> Sum {
        Sum { terms: vec![Term { node: a, weight: 1.0 }, Term { node: b, weight: -1.0 }], constant: 0.0 }
    }

    /// The number that `other` must be multiplied by to give this.
    pub fn ratio_to(&self, other: &Sum) -> Option<f64> {
        let ratio = self.terms.first()?.weight / other.terms.first()?.weight;
        let agrees = |own: f64, other: f64| (own - ratio * other).abs() <= 4.0 * f64::EPSILON * own.abs();
        let is_alike = |(own, other): (&Term, &Term)| own.node == other.node && agrees(own.weight, other.weight);
        let are_alike = self.terms.len() == other.terms.len() && self.terms.iter().zip(&other.terms).all(is_alike);
        (are_alike && agrees(self.constant, other.constant)).then_some(ratio)
    }
}

impl Graph {
    /// The same sum, with its terms taken apart and like ones gathered.
    pub(super) fn expand(&self, sum: Sum, opening: Opening) -> Sum {
        let Sum { terms: mut open, mut constant } = sum;
        let mut terms = Vec::<Term>::new();
        let mut effort = EFFORT;
        open.reverse();
        while let Some(Term { node, weight }) = open.pop() {
            let term = |node: Id, weight: f64| Term { node, weight };
            let scaled = |factor: Id, power: i32| {
                self.as_constant(factor).map(|factor| weight * factor.powi(power)).filter(|weight| weight.is_normal())
            };
            let opens = effort > 0 && (opening == Opening::All || self.moves(node));
            effort = effort.saturating_sub(1);
            match self.node(node) {
                Node::Const(bits) => constant += weight * f64::from_bits(bits),
                Node::Op(Op::Add, [a, b, _]) if opens && b != TAU => open.extend([term(b, weight), term(a, weight)]),
                Node::Op(Op::Sub, [a, b, _]) if opens => open.extend([term(b, -weight), term(a, weight)]),
                Node::Op(Op::Neg, [a, ..]) if opens => open.push(term(a, -weight)),
                Node::Op(Op::Mul, [a, b, _]) if opens && let Some(weight) = scaled(a, 1) => open.push(term(b, weight)),
                Node::Op(Op::Mul, [a, b, _]) if opens && let Some(weight) = scaled(b, 1) => open.push(term(a, weight)),
                Node::Op(Op::Div, [a, b, _]) if opens && let Some(weight) = scaled(b, -1) => open.push(term(a, weight)),
                _ => match terms.iter_mut().find(|other| other.node == node) {
                    Some(like) => like.weight += weight,
                    None => terms.push(term(node, weight)),
                },
            }
        }
        terms.retain(|term| term.weight != 0.0);
        terms.sort_by_key(|term| (!self.flows(term.node), term.node));
        Sum { terms, constant }
    }

    pub(super) fn as_sum(&self, node: Id) -> Sum {
        self.expand(Sum { terms: vec![Term { node, weight: 1.0 }], constant: 0.0 }, Opening::All)
    }

    /// The factors of a product, other than inside those that are `whole`.
    pub(super) fn factors(&self, product: &[Factor], whole: impl Fn(Id) -> bool) -> Vec<Factor> {
        let mut open: Vec<Factor> = product.iter().rev().copied().collect();
        let mut factors = Vec::new();
        while let Some(Factor { node, divides }) = open.pop() {
            match self.node(node) {
                Node::Op(op @ (Op::Mul | Op::Div), [a, b, _])
                    if factors.len() + open.len() < EFFORT && self.flows(node) && !whole(node) =>
                {
                    open.extend([Factor { node: b, divides: divides != (op == Op::Div) }, Factor { node: a, divides }]);
                }
                _ => factors.push(Factor { node, divides }),
            }
        }
        factors
    }
}
