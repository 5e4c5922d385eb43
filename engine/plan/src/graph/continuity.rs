//! Tells corners, where the branches on both sides of a surface agree, from jumps.
//!
//! It goes by how expressions are written, so a corner in disguise counts as a jump. That only costs care.

use super::terms::{EFFORT, Opening, Sum};
use super::{Graph, Id, Node, UNDEFINED};
use epicycle_codegen::op::Op;
use rustc_hash::FxHashSet;

impl Graph {
    /// Whether this is a choice between flowing branches that meet, as in `abs`, `min` and `clamp`.
    pub fn is_corner(&self, id: Id) -> bool {
        self.flows(id) && self.branches_meet_on_a_surface(id)
    }

    /// The same, whether or not the branches flow.
    pub fn branches_meet_on_a_surface(&self, id: Id) -> bool {
        let Node::Op(Op::Select, [condition, then, otherwise]) = self.node(id) else { return false };
        let meet_on = |latch: Id| self.branches_meet(then, otherwise, &self.as_sum(self.node(latch).operands()[0]));
        then == UNDEFINED || self.sides_under(condition).into_iter().any(meet_on)
    }

    /// The sides of surfaces that a condition reads itself, as far as a bounded search finds them.
    fn sides_under(&self, condition: Id) -> Vec<Id> {
        let mut sides = Vec::new();
        let mut open = vec![condition];
        for _ in 0..EFFORT {
            let Some(id) = open.pop() else { break };
            match self.node(id) {
                Node::Op(Op::Side | Op::SideAt, _) => sides.push(id),
                node => open.extend(node.operands().iter().filter(|&&operand| self.moves(operand))),
            }
        }
        sides
    }

    /// Of choices within choices, one pair of branches that meets is enough: the others belong to other places.
    fn branches_meet(&self, then: Id, otherwise: Id, surface: &Sum) -> bool {
        let others = self.branches(otherwise);
        let meets = |&one: &Id| {
            others.iter().any(|&other| self.sum_vanishes(Sum::difference(one, other), surface, &mut { EFFORT }))
        };
        let is_undefined = |id: Id| matches!(self.node(id), Node::Op(Op::Select, [_, UNDEFINED, _]));
        then == UNDEFINED
            || matches!(self.node(then), Node::Op(Op::Latch, [function, ..]) if is_undefined(function))
            || self.branches(then).iter().any(meets)
    }

    fn branches(&self, id: Id) -> Vec<Id> {
        let mut branches = vec![id];
        let mut next = 0;
        // Three levels hold a `clamp` and the check of its limits.
        while next < branches.len().min(7) {
            if let Node::Op(Op::Select, [_, then, otherwise]) = self.node(branches[next]) {
                branches.extend([then, otherwise].into_iter().filter(|&branch| branch != UNDEFINED));
            }
            next += 1;
        }
        branches
    }

    fn sum_vanishes(&self, sum: Sum, surface: &Sum, effort: &mut usize) -> bool {
        let mut sum = self.expand(sum, Opening::All);
        if sum.ratio_to(surface).is_some() {
            return true;
        }
        sum.terms.retain(|term| !self.term_vanishes(term.node, surface, effort));
        (sum.terms.is_empty() && sum.constant == 0.0) || sum.ratio_to(surface).is_some()
    }

    fn term_vanishes(&self, id: Id, surface: &Sum, effort: &mut usize) -> bool {
        use Op::*;
        let Node::Op(op, [a, b, c]) = self.node(id) else { return false };
        if *effort == 0 || !self.flows(id) {
            return false;
        }
        *effort -= 1;
        let mut vanishes = |id: Id| id == UNDEFINED || self.sum_vanishes(self.as_sum(id), surface, effort);
        match op {
            Mul => vanishes(a) || vanishes(b),
            Div => vanishes(a) && !vanishes(b),
            Square | Sqrt | SignedSqrt | SignedPow | Sin | Tan | Asin | Atan | Sinh | Tanh => vanishes(a),
            Select => vanishes(b) && vanishes(c),
            _ => false,
        }
    }

    /// The nodes under `roots` that may jump where the surface with this `side` is crossed.
    pub fn jumps_across(&self, side: Id, roots: impl IntoIterator<Item = Id>) -> FxHashSet<Id> {
        let difference = self.node(side).operands()[0];
        let surface = self.as_sum(difference);
        let mut jumps = FxHashSet::default();
        for id in self.cone(roots, |id| id < difference) {
            let node = self.node(id);
            let is_jump = match node {
                Node::Op(Op::Side | Op::SideAt, [own, ..]) if own == difference => true,
                _ if !node.operands().iter().any(|operand| jumps.contains(operand)) => false,
                Node::Op(Op::Select, [_, then, otherwise]) if !jumps.contains(&then) && !jumps.contains(&otherwise) => {
                    !self.branches_meet(then, otherwise, &surface)
                }
                _ => !self.term_vanishes(id, &surface, &mut { EFFORT }),
            };
            jumps.extend(is_jump.then_some(id));
        }
        jumps
    }
}
