//! Comparisons and the functions that hide one, written over the signs of shared surfaces.

use super::terms::{EFFORT, Opening, Sum, Term};
use super::{Graph, Id, Node, ONE, Traits, ZERO};
use epicycle_codegen::op::Op;
use epicycle_kernel::BinaryOp;
use std::f64::consts::PI;

/// When a comparison is judged. The two differ only on its boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    At,
    After,
}

/// A comparison of corners, such as `a == max(a, b)`, is made branch by branch if that gives no more than this many.
const MOST_BRANCHES: usize = 8;

impl Graph {
    pub fn compare(&mut self, relation: BinaryOp, a: Id, b: Id, moment: Moment) -> Id {
        let (a, b) = if self.moves(a) || self.moves(b) { (self.side(a, b, moment), ZERO) } else { (a, b) };
        match relation {
            BinaryOp::Lt => self.binary(Op::Less, a, b),
            BinaryOp::Le => self.binary(Op::LessEqual, a, b),
            BinaryOp::Gt => self.binary(Op::Less, b, a),
            BinaryOp::Ge => self.binary(Op::LessEqual, b, a),
            BinaryOp::Eq => self.binary(Op::Equal, a, b),
            _ => {
                let equal = self.binary(Op::Equal, a, b);
                self.unary(Op::Not, equal)
            }
        }
    }

    /// The sign of `a - b`.
    pub fn side(&mut self, a: Id, b: Id, moment: Moment) -> Id {
        self.side_within(Sum::difference(a, b), moment, &mut { EFFORT })
    }

    /// Differences that are multiples of each other come out as one surface, of the form `flowing - frozen`.
    fn side_within(&mut self, sum: Sum, moment: Moment, effort: &mut usize) -> Id {
        let sum = self.expand(sum, Opening::Moving);
        if let Some(side) = self.side_by_branches(&sum, moment, effort) {
            return side;
        }
        let Sum { terms, constant } = sum;
        let lead = terms.first().map_or(1.0, |term| term.weight);
        let factored = match terms[..] {
            [only] if constant == 0.0 && *effort > 0 && self.moves(only.node) => {
                self.factored(only.node, moment, effort)
            }
            _ => None,
        };
        let side = factored.unwrap_or_else(|| {
            let mut flowing = ZERO;
            let mut frozen = self.constant(-constant / lead);
            for Term { node, weight } in terms {
                if self.flows(node) {
                    flowing = self.add_scaled(flowing, node, weight / lead);
                } else {
                    frozen = self.add_scaled(frozen, node, -weight / lead);
                }
            }
            let difference = self.binary(Op::Sub, flowing, frozen);
            self.plain_side(difference, moment)
        });
        if lead < 0.0 { self.unary(Op::Neg, side) } else { side }
    }

    pub(super) fn plain_side(&mut self, difference: Id, moment: Moment) -> Id {
        let op = match moment {
            _ if !self.moves(difference) => Op::Sign,
            Moment::At => Op::SideAt,
            Moment::After => Op::Side,
        };
        self.unary(op, difference)
    }

    /// Each branch of a corner gets a smooth surface of its own, or none if the difference is identically zero there.
    fn side_by_branches(&mut self, sum: &Sum, moment: Moment, effort: &mut usize) -> Option<Id> {
        let position = sum.terms.iter().position(|term| self.is_corner(term.node)).filter(|_| *effort > 0)?;
        let corner = sum.terms[position].node;
        let Node::Op(Op::Select, [condition, then, otherwise]) = self.node(corner) else {
            return None;
        };
        if self.count_branches(sum, &mut { EFFORT }) > MOST_BRANCHES {
            return None;
        }
        *effort -= 1;
        let [then, otherwise] = [then, otherwise].map(|branch| {
            let mut sum = sum.clone();
            sum.terms[position].node = branch;
            // The function itself gives the NaN, so that a message can name it.
            if branch == super::UNDEFINED {
                self.unary(Op::Latch, corner)
            } else {
                self.side_within(sum, moment, effort)
            }
        });
        Some(self.select(condition, then, otherwise))
    }

    fn count_branches(&self, sum: &Sum, effort: &mut usize) -> usize {
        let mut of_term = |term: &Term| match self.node(term.node) {
            _ if *effort == 0 => usize::MAX,
            Node::Op(Op::Select, [_, then, otherwise]) if self.flows(term.node) => {
                *effort -= 1;
                let defined = [then, otherwise].into_iter().filter(|&branch| branch != super::UNDEFINED);
                defined.map(|branch| self.count_branches(&self.as_sum(branch), effort)).fold(0, usize::saturating_add)
            }
            _ => 1,
        };
        sum.terms.iter().map(&mut of_term).fold(1, usize::saturating_mul)
    }

    /// The sign of a product from the signs of its factors, which makes multiple and clustered roots simple ones.
    fn factored(&mut self, id: Id, moment: Moment, effort: &mut usize) -> Option<Id> {
        let (op, a, b) = match self.node(id) {
            Node::Op(op @ (Op::Mul | Op::Div | Op::Square | Op::Sqrt | Op::Hypot), [a, b, _]) => (op, a, b),
            Node::Op(Op::SignedSqrt | Op::SignedPow, [a, ..]) => (Op::Mul, a, ONE),
            _ => return None,
        };
        *effort -= 1;
        let operands = [a, b].map(|factor| self.side_within(Sum::difference(factor, ZERO), moment, effort));
        let combined = self.binary(op, operands[0], operands[1]);
        Some(self.unary(Op::Sign, combined))
    }

    fn add_scaled(&mut self, sum: Id, term: Id, weight: f64) -> Id {
        let scaled = self.with_constant(Op::Mul, term, weight.abs());
        self.binary(if weight < 0.0 { Op::Sub } else { Op::Add }, sum, scaled)
    }

    pub fn abs(&mut self, a: Id, moment: Moment) -> Id {
        let negative = self.compare(BinaryOp::Lt, a, ZERO, moment);
        let negated = self.unary(Op::Neg, a);
        self.select(negative, negated, a)
    }

    /// The lesser of two for `Lt`, and the greater for `Gt`.
    pub fn extreme(&mut self, relation: BinaryOp, a: Id, b: Id, moment: Moment) -> Id {
        let beats = self.compare(relation, b, a, moment);
        self.select(beats, b, a)
    }

    /// `atan2(y, x)`, with branches that each go on smoothly across the cut.
    pub fn angle(&mut self, y: Id, x: Id) -> Id {
        let [is_below, is_left] = [y, x].map(|coordinate| self.compare(BinaryOp::Lt, coordinate, ZERO, Moment::After));
        let [down, up] = [-PI, PI].map(|turn| self.constant(turn));
        let [minus_y, minus_x] = [y, x].map(|it| self.unary(Op::Neg, it));
        let half_turn = self.select(is_below, down, up);
        let opposite = self.binary(Op::Atan2, minus_y, minus_x);
        let left = self.binary(Op::Add, opposite, half_turn);
        let right = self.binary(Op::Atan2, y, x);
        self.select(is_left, left, right)
    }

    /// Adds an operation like `op`, but gives a discrete one a surface if its operand has come to flow.
    pub fn op_with_surface(&mut self, op: Op, operands: [Id; 3]) -> Id {
        let [a, b, _] = operands;
        match op {
            _ if !self.traits(a).with(self.traits(b)).has(Traits::FLOWING) => self.op(op, operands),
            Op::Less => self.compare(BinaryOp::Lt, a, b, Moment::After),
            Op::LessEqual => self.compare(BinaryOp::Le, a, b, Moment::After),
            Op::Equal => self.compare(BinaryOp::Eq, a, b, Moment::After),
            Op::Sign => self.side(a, ZERO, Moment::After),
            Op::Floor => self.floor(a, Moment::After),
            Op::Round => self.round(a, Moment::After),
            Op::Nearest => {
                let nearest = self.op(op, operands);
                self.unary(Op::Latch, nearest)
            }
            _ => self.op(op, operands),
        }
    }

    pub fn floor(&mut self, a: Id, moment: Moment) -> Id {
        if !self.moves(a) {
            return self.unary(Op::Floor, a);
        }
        let nearest = self.unary(Op::Round, a);
        let count = self.count_knots(a, nearest, moment, |_, index| index);
        self.binary(Op::Sub, count, ONE)
    }

    pub fn ceil(&mut self, a: Id, moment: Moment) -> Id {
        let negated = self.unary(Op::Neg, a);
        let floor = self.floor(negated, moment);
        self.unary(Op::Neg, floor)
    }

    pub fn round(&mut self, a: Id, moment: Moment) -> Id {
        if !self.moves(a) {
            return self.unary(Op::Round, a);
        }
        let below = self.with_constant(Op::Sub, a, 0.5);
        let above = self.with_constant(Op::Add, a, 0.5);
        let negative = self.compare(BinaryOp::Lt, a, ZERO, moment);
        let down = self.ceil(below, moment);
        let up = self.floor(above, moment);
        self.select(negative, down, up)
    }

    /// How many of the `length` elements of a sorted table are at most `a`.
    pub fn locate(&mut self, table: Id, length: usize, a: Id, moment: Moment) -> Id {
        let nearest = self.binary(Op::Nearest, table, a);
        self.count_knots(a, nearest, moment, |graph, index| {
            let inside = graph.binary(Op::Lookup, table, index);
            let last = graph.constant(length as f64 - 1.0);
            let before = graph.binary(Op::Less, index, ZERO);
            let beyond = graph.binary(Op::Less, last, index);
            let lowest = graph.constant(f64::NEG_INFINITY);
            let highest = graph.constant(f64::INFINITY);
            let from_first = graph.select(beyond, highest, inside);
            graph.select(before, lowest, from_first)
        })
    }

    /// One more than the index of the last knot that is at most `a`. Only three knots are watched: the one that was
    /// nearest at the last instant, and its neighbours. Reaching any of them makes an instant, which renews the three.
    fn count_knots(&mut self, a: Id, nearest: Id, moment: Moment, knot: impl Fn(&mut Graph, Id) -> Id) -> Id {
        let nearest = if self.moves(a) { self.unary(Op::Latch, nearest) } else { nearest };
        let mut count = self.binary(Op::Sub, nearest, ONE);
        for offset in [-1.0, 0.0, 1.0] {
            let index = self.with_constant(Op::Add, nearest, offset);
            let knot = knot(self, index);
            let passed = self.compare(BinaryOp::Ge, a, knot, moment);
            count = self.binary(Op::Add, count, passed);
        }
        count
    }
}
