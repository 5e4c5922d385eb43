//! What happens on a surface, which decides how much care its crossings need.

use super::mode_graph::{ModeGraph, Usage};
use super::template::Template;
use crate::graph::{Id, Node};
use crate::ir::Role;

#[derive(Clone, Copy, Debug)]
pub struct Nature {
    /// Whether the flows on its two sides may differ on it. If not, nothing can chatter on it.
    pub flow_jumps: bool,
    /// Whether a condition, or a signal that nothing integrates, may jump there.
    pub is_read: bool,
    /// Whether invariants read it, and nothing else.
    pub only_blocks: bool,
}

impl Nature {
    pub(super) const UNKNOWN: Nature = Nature { flow_jumps: true, is_read: true, only_blocks: false };

    pub(super) fn of(template: &Template, mode_graph: &ModeGraph, side: Id) -> Nature {
        let mut roots = mode_graph.roots.clone();
        roots.cusps.clear();
        // What goes into a loop or a native actor may come out in the flow.
        let unknowns = roots.unknowns.iter().map(|unknown| unknown.definition);
        let ports = roots.natives.iter().flat_map(|native| &native.ports).flat_map(|port| port.elements.clone());
        let ports: Vec<Id> = ports.collect();
        let flow: Vec<Id> = roots.rates.iter().map(|rate| rate.value).chain(unknowns).chain(ports.clone()).collect();
        let mut watched = Vec::new();
        roots.visit(template, |id, usage: Usage| watched.extend(usage.watched.then_some(*id)));
        let jumps = mode_graph.graph.jumps_across(side, watched.iter().copied());
        let mut in_flow = mode_graph.graph.cone(flow.iter().copied(), |id| id < side);
        in_flow.sort_unstable();
        let guards = roots.guards.iter().map(|guard| guard.after);
        let mut conditions = guards.chain(roots.invariants.iter().chain(&roots.edges).map(|it| it.after));
        // A condition on what comes out of a native actor may be a condition on what goes in.
        let graph = &mode_graph.graph;
        let is_output =
            |id: Id| matches!(graph.node(id), Node::Var(it) if matches!(template.roles[it], Role::Computed { .. }));
        let is_passed_on = graph.cone(ports, |id| id < side).contains(&side)
            && graph.cone(conditions.clone(), |_| false).into_iter().any(is_output);
        let is_shown = |id: &Id| jumps.contains(id) && in_flow.binary_search(id).is_err();
        let is_invariant = |id: &Id| roots.invariants.iter().any(|it| it.after == *id);
        let mut readers = watched.iter().filter(|id| jumps.contains(id)).peekable();
        Nature {
            only_blocks: readers.peek().is_some() && readers.all(is_invariant),
            flow_jumps: flow.iter().any(|id| jumps.contains(id)),
            is_read: is_passed_on || conditions.any(|id| jumps.contains(&id)) || watched.iter().any(is_shown),
        }
    }

    /// Whether nothing jumps on it.
    pub fn is_corner(self) -> bool {
        !self.flow_jumps && !self.is_read
    }
}
