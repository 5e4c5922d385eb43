//! A machine that chatters between some of its modes, rewritten as branches.
//!
//! Near a surface such a machine has no memory: in each region its transitions lead from any of the modes to the same
//! one. That mode's being active is then a condition on the surfaces, and they slide as those of any branch do.

use super::blend::Substitution;
use super::mode_graph::ModeGraph;
use super::template::Template;
use crate::graph::{Graph, Id, Node, ONE, Traits, ZERO};
use crate::ids::{ModeId, TransitionId};
use epicycle_codegen::op::Op;
use serde::{Deserialize, Serialize};

/// Modes of one machine that are all active, since it slides between them. It reports the first.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ModeSlide {
    pub modes: Vec<ModeId>,
}

/// What a program computes of a [`ModeSlide`]. A condition here holds if it does in every region that is mixed.
#[derive(Clone, Debug)]
pub struct SlidingMachine {
    pub modes: Vec<ModeId>,
    /// The plain transitions among the modes, which no longer fire.
    pub transitions: Vec<TransitionId>,
    /// The template's nodes for the surfaces in their guards.
    pub origins: Vec<Id>,
    /// Whether those lead from each mode to the same one.
    pub has_no_memory: Id,
    /// For each mode, whether the machine is in another.
    pub is_unused: Vec<Id>,
}

/// A transition between two of the modes, by their positions, and whether it is the one that fires in its source.
#[derive(Clone, Copy)]
struct Move {
    from: usize,
    to: usize,
    fires: Id,
}

impl ModeGraph {
    pub(super) fn slide_between_modes(&mut self, template: &Template, ModeSlide { modes }: &ModeSlide) {
        let position = |mode: ModeId| modes.iter().position(|&it| it == mode);
        let graph = &mut self.graph;
        let actives: Vec<Id> =
            modes.iter().map(|&it| graph.var(template.items.modes[it].active, Traits::CHANGING)).collect();
        let only =
            |own: usize| actives.iter().enumerate().map(|(k, &it)| (it, if k == own { ONE } else { ZERO })).collect();
        let mut in_mode: Vec<Substitution> = (0..modes.len()).map(only).collect();

        let mut transitions = Vec::new();
        let mut moves = Vec::new();
        let mut stays = vec![ONE; modes.len()];
        self.roots.guards.retain(|guard| {
            let item = &template.items.transitions[guard.transition];
            let Some((from, to)) = position(item.within).zip(item.to.and_then(position)).filter(|_| item.plain) else {
                return true;
            };
            let holds = graph.substitute(&mut in_mode[from], guard.after);
            let fails = graph.unary(Op::Not, holds);
            moves.push(Move { from, to, fires: graph.and(stays[from], holds) });
            stays[from] = graph.and(stays[from], fails);
            transitions.push(guard.transition);
            false
        });
        let (is_in, has_no_memory) = destination(graph, &moves, &stays);
        let is_unused: Vec<Id> = is_in.iter().map(|&it| graph.unary(Op::Not, it)).collect();

        let mut as_branches: Substitution = actives.iter().copied().zip(is_in).collect();
        let mut in_conditions: Substitution = actives.iter().map(|&it| (it, ONE)).collect();
        self.roots.visit(template, |id, usage| {
            *id = match position(usage.within) {
                Some(own) => graph.substitute(&mut in_mode[own], *id),
                None if usage.real || usage.in_each_region => graph.substitute(&mut as_branches, *id),
                None => condition(graph, &mut in_conditions, &mut as_branches, *id),
            };
        });
        for invariant in &mut self.roots.invariants {
            if let Some(own) = position(template.items.invariants[invariant.index as usize].within) {
                [&mut invariant.now, &mut invariant.after]
                    .into_iter()
                    .for_each(|it| *it = graph.or(is_unused[own], *it));
            }
        }
        self.inherit_origins(in_mode.iter().chain([&as_branches, &in_conditions]));
        let mut sides = self.graph.cone(stays, |_| false);
        sides.retain(|&id| matches!(self.graph.node(id), Node::Op(Op::Side, _)));
        let origins = sides.into_iter().map(|id| self.origin(id)).collect();
        self.roots.machines.push(SlidingMachine {
            modes: modes.clone(),
            transitions,
            origins,
            has_no_memory,
            is_unused,
        });
    }
}

/// For each mode, whether the moves end there, and whether they do so from every mode. If they do not, the first mode
/// that nothing leaves is taken, or else the first of all.
fn destination(graph: &mut Graph, moves: &[Move], stays: &[Id]) -> (Vec<Id>, Id) {
    let mut is_in = Vec::new();
    let mut is_taken = ZERO;
    let mut is_shared = ZERO;
    for &stays in stays {
        let is_free = graph.unary(Op::Not, is_taken);
        let both = graph.and(is_taken, stays);
        is_in.push(graph.and(is_free, stays));
        is_shared = graph.or(is_shared, both);
        is_taken = graph.or(is_taken, stays);
    }
    let is_endless = graph.unary(Op::Not, is_taken);
    is_in[0] = graph.or(is_in[0], is_endless);

    let mut ends = stays.to_vec();
    for _ in 1..stays.len() {
        for &Move { from, to, fires } in moves {
            let ends_by_it = graph.and(fires, ends[to]);
            ends[from] = graph.or(ends[from], ends_by_it);
        }
    }
    let is_unique = graph.unary(Op::Not, is_shared);
    (is_in, ends.into_iter().fold(is_unique, |all, ends| graph.and(all, ends)))
}

/// In a condition all the modes are active, so that their other transitions are live. Its surfaces see the mean signals.
fn condition(graph: &mut Graph, known: &mut Substitution, as_branches: &mut Substitution, root: Id) -> Id {
    let is_latch = |node: Node| matches!(node, Node::Op(op, _) if op.is_latch());
    for id in graph.cone_through([root], |id| known.contains_key(&id), |node| !is_latch(node)) {
        let new = match graph.node(id) {
            node if is_latch(node) => graph.substitute(as_branches, id),
            node => graph.rebuild(node, graph.traits(id), |operand| known[&operand]),
        };
        known.insert(id, new);
    }
    known[&root]
}
