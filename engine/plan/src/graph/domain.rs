//! Functions that are singular somewhere: roots, arcsines and quotients.
//!
//! The edge of a domain is a surface like any other. Its test is a latch, and the branch inside goes on past the edge.

use super::terms::{EFFORT, Factor};
use super::{Graph, Id, Moment, Node, ONE, TAU, UNDEFINED, ZERO};
use epicycle_codegen::op::Op;
use epicycle_kernel::BinaryOp;

/// A number up to this, added to a magnitude as in `v/(abs(v) + 2.2e-16)`, is only there to keep 0/0 away. It is within
/// the rounding of numbers near 1.
const AGAINST_ZERO: f64 = 1e-15;

/// What lies inside the test of a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    /// A power, whose slope is infinite at zero if the exponent is below 1. A square root has none.
    Root { base: Id, exponent: Option<Id> },
    /// The length of a vector as a divisor, as in `u/hypot(u, v)`, which has another limit from each direction.
    Apex { length: Id },
    /// An arcsine, which has a corner where its argument touches ±1.
    Fold,
}

/// `abs(base)^exponent`.
#[derive(Clone, Copy)]
struct Magnitude {
    base: Id,
    exponent: Id,
}

impl Graph {
    /// The test and the kind of edge, if the node is the test of a domain.
    pub fn edge(&self, id: Id) -> Option<(Id, Edge)> {
        let Node::Op(Op::Select, [test, outside, inside]) = self.node(id) else { return None };
        let tests_itself = |length: Id| matches!(self.node(test), Node::Op(Op::Less, [side, ZERO, _]) if self.node(side).operands() == [length]);
        let edge = match self.node(inside) {
            _ if !self.moves(test) => return None,
            Node::Op(Op::SignedPow, [base, exponent, _]) => Edge::Root { base, exponent: Some(exponent) },
            Node::Op(Op::SignedSqrt, [base, ..]) => Edge::Root { base, exponent: None },
            _ if outside != UNDEFINED => return None,
            Node::Op(Op::Hypot | Op::Sqrt, _) if tests_itself(inside) => Edge::Apex { length: inside },
            Node::Op(Op::Asin | Op::Acos | Op::Hypot | Op::Sqrt | Op::Pow, _) => Edge::Fold,
            _ => return None,
        };
        Some((test, edge))
    }

    pub fn power(&mut self, base: Id, exponent: Id, moment: Moment) -> Id {
        let known = self.as_constant(exponent);
        if !self.flows(base) || self.flows(exponent) || known.is_some_and(|it| it.fract() == 0.0 || it.is_nan()) {
            return self.binary(Op::Pow, base, exponent);
        }
        if let Node::Op(Op::Square, [root, ..]) = self.node(base) {
            let size = self.abs(root, moment);
            let twice = self.binary(Op::Add, exponent, exponent);
            return self.power(size, twice, moment);
        }
        if self.seems_never_negative(base) {
            let power = self.binary(Op::Pow, base, exponent);
            return if self.reads_only_time(base) { self.tested(base, power, moment) } else { power };
        }
        let is_outside = self.compare(BinaryOp::Lt, base, ZERO, moment);
        let inside = match known {
            Some(0.5) => self.unary(Op::SignedSqrt, base),
            _ => self.binary(Op::SignedPow, base, exponent),
        };
        // An exponent that is only known at run time may turn out to be whole.
        let minus_one = self.constant(-1.0);
        let parity = self.binary(Op::Pow, minus_one, exponent);
        let parity = self.unary(Op::Neg, parity);
        let outside = if parity == UNDEFINED { UNDEFINED } else { self.binary(Op::Mul, parity, inside) };
        self.select(is_outside, outside, inside)
    }

    pub fn hypot(&mut self, a: Id, b: Id, moment: Moment) -> Id {
        match [a, b] {
            [only, ZERO] | [ZERO, only] if self.flows(only) => self.abs(only, moment),
            _ => {
                let length = self.binary(Op::Hypot, a, b);
                if !self.reads_only_time(length) {
                    return length;
                }
                let [a, b] = [a, b].map(|it| self.unary(Op::Square, it));
                let squares = self.binary(Op::Add, a, b);
                self.tested(squares, length, moment)
            }
        }
    }

    /// `asin` or `acos`.
    pub fn arcsine(&mut self, op: Op, a: Id, moment: Moment) -> Id {
        let inside = self.unary(op, a);
        if !self.flows(a) {
            return inside;
        }
        let minus_one = self.constant(-1.0);
        let is_above = self.compare(BinaryOp::Gt, a, ONE, moment);
        let is_below = self.compare(BinaryOp::Lt, a, minus_one, moment);
        let is_outside = self.or(is_above, is_below);
        self.select(is_outside, UNDEFINED, inside)
    }

    /// The root of a square has a corner where that touches zero. Steps follow the states, and so meet any corner that
    /// those make. One that time alone makes can be stepped over, and needs a surface.
    fn reads_only_time(&self, id: Id) -> bool {
        let mut open = vec![id];
        for _ in 0..EFFORT {
            match open.pop().map(|id| (id, self.node(id))) {
                None => return self.flows(id),
                Some((_, node @ Node::Op(..)) | (TAU, node)) => {
                    open.extend(node.operands().iter().filter(|&&it| self.flows(it)))
                }
                _ => break,
            }
        }
        false
    }

    /// `value`, with a surface where `size` comes to zero.
    fn tested(&mut self, size: Id, value: Id, moment: Moment) -> Id {
        let side = self.plain_side(size, moment);
        let is_outside = self.binary(Op::Less, side, ZERO);
        self.select(is_outside, UNDEFINED, value)
    }

    /// Whether it is built from squares and the like. Parameters are taken to be positive.
    pub fn seems_never_negative(&self, id: Id) -> bool {
        let mut open = vec![id];
        for _ in 0..16 * EFFORT {
            let Some(id) = open.pop() else { return true };
            match self.node(id) {
                Node::Const(bits) if f64::from_bits(bits) >= 0.0 => {}
                Node::Op(Op::Square | Op::Sqrt | Op::Hypot | Op::Exp | Op::Cosh, _) => {}
                Node::Op(Op::Add | Op::Mul | Op::Div, [a, b, _]) if b != TAU => open.extend([a, b]),
                Node::Op(Op::Pow, [base, ..]) => open.push(base),
                Node::Op(Op::Select, [_, UNDEFINED, inside]) => open.push(inside),
                Node::Var(_) if !self.flows(id) => {}
                _ => return false,
            }
        }
        false
    }

    /// `a * b` or `a / b`, with the value at `x = 0` of `x/abs(x)` and its kin taken as the limit from each side.
    pub fn product(&mut self, op: Op, a: Id, b: Id, moment: Moment) -> Id {
        let written = [Factor { node: a, divides: false }, Factor { node: b, divides: op == Op::Div }];
        if let Some(cancelled) = self.cancel_magnitude(&written, moment) {
            return cancelled;
        }
        let divisor = if op == Op::Div { self.with_apex(b, moment) } else { b };
        self.binary(op, a, divisor)
    }

    /// A divisor with a surface on the length that it has as a simple factor.
    fn with_apex(&mut self, divisor: Id, moment: Moment) -> Id {
        let mut factors = self.factors(&[Factor { node: divisor, divides: false }], |_| false);
        let is_length = |factor: &Factor| {
            !factor.divides
                && self.flows(factor.node)
                && matches!(self.node(factor.node), Node::Op(Op::Hypot | Op::Sqrt, _))
        };
        let Some(position) = factors.iter().position(is_length) else { return divisor };
        let length = factors[position].node;
        // A higher power is a pole, as in gravity.
        let has_length =
            |factor: &&Factor| factor.node == length || self.node(factor.node).operands().contains(&length);
        if factors.iter().filter(has_length).count() > 1 {
            return divisor;
        }
        factors[position].node = self.tested(length, length, moment);
        self.multiply(&factors)
    }

    fn cancel_magnitude(&mut self, written: &[Factor], moment: Moment) -> Option<Id> {
        for size in self.factors(written, |_| false) {
            let Some(Magnitude { base, exponent }) = self.as_magnitude(size.node) else { continue };
            let terms = self.as_sum(base);
            let ratio = |graph: &Graph, id: Id| graph.as_sum(id).ratio_to(&terms);
            let mut factors = self.factors(written, |id| ratio(self, id).is_some());
            let exponent = if size.divides { self.unary(Op::Neg, exponent) } else { exponent };
            let known = self.as_constant(exponent);
            // The two must pull opposite ways, and leave no pole.
            let cancels = |it: &Factor| {
                known.map_or(!it.divides, |p| if it.divides { p >= 1.0 } else { (-1.0..0.0).contains(&p) })
            };
            let Some(partner) = factors.iter().position(|it| cancels(it) && ratio(self, it.node).is_some()) else {
                continue;
            };
            let own = factors.iter().position(|it| it.node == size.node && it.divides == size.divides)?;
            let Factor { node, divides } = factors[partner];
            let left = self.with_constant(Op::Add, exponent, if divides { -1.0 } else { 1.0 });
            let [sign, size] = [self.side(base, ZERO, moment), self.abs(base, moment)];
            let rest = if left == ZERO { ONE } else { self.power(size, left, moment) };
            factors[partner].node = self.constant(ratio(self, node)?);
            factors[own] = Factor { node: self.binary(Op::Mul, sign, rest), divides: false };
            return Some(self.multiply(&factors));
        }
        None
    }

    fn multiply(&mut self, factors: &[Factor]) -> Id {
        factors
            .iter()
            .fold(ONE, |product, it| self.binary(if it.divides { Op::Div } else { Op::Mul }, product, it.node))
    }

    fn as_magnitude(&mut self, id: Id) -> Option<Magnitude> {
        let (size, exponent) = match self.edge(id) {
            Some((_, Edge::Root { base, exponent })) => (base, exponent.unwrap_or_else(|| self.constant(0.5))),
            _ => (id, ONE),
        };
        let is_guard = |id: Id| self.as_constant(id).is_some_and(|it| (0.0..=AGAINST_ZERO).contains(&it));
        let size = match self.node(size) {
            Node::Op(Op::Add, [guard, size, _] | [size, guard, _]) if is_guard(guard) => size,
            _ => size,
        };
        let Node::Op(Op::Select, [test, then, otherwise]) = self.node(size) else { return None };
        let negates = |a: Id, b: Id| self.node(a) == Node::Op(Op::Neg, [b, ZERO, ZERO]);
        if !self.flows(size) || !(negates(then, otherwise) || negates(otherwise, then)) {
            return None;
        }
        for moment in [Moment::After, Moment::At] {
            for (relation, a) in
                [(BinaryOp::Lt, otherwise), (BinaryOp::Le, otherwise), (BinaryOp::Gt, then), (BinaryOp::Ge, then)]
            {
                if self.compare(relation, a, ZERO, moment) == test {
                    return Some(Magnitude { base: otherwise, exponent });
                }
            }
        }
        None
    }
}
