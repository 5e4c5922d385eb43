//! For each optional transition, the invariants as they would be after it, written over the values before it.
//!
//! Watching that condition finds the moment at which the transition becomes allowed.

use super::template::Template;
use crate::graph::{Id, Node, ONE, TAU, Traits, ZERO};
use crate::ids::ModeId;
use crate::ir::{Transition, Write};
use epicycle_codegen::op::Op;
use rustc_hash::FxHashMap;

/// For each variable that has been assigned, its value in terms of those before the transition.
type Changes = FxHashMap<Id, Id>;

impl Template {
    pub(super) fn add_post_invariants(&mut self) {
        self.post_invariants = index_vec::index_vec![ONE; self.items.transitions.len()];
        if !self.has_optional {
            return;
        }
        let mut readers: FxHashMap<Id, Vec<usize>> = FxHashMap::default();
        for (index, invariant) in self.items.invariants.iter().enumerate() {
            let is_variable = |&id: &Id| matches!(self.graph.node(id), Node::Var(_));
            for id in self.graph.cone([invariant.after], |_| false).into_iter().filter(is_variable) {
                readers.entry(id).or_default().push(index);
            }
        }
        for id in self.items.transitions.indices() {
            let transition = self.items.transitions[id].clone();
            if transition.due.is_none() && !transition.synchronised {
                continue;
            }
            let changes = self.changes(&transition);
            let mut affected: Vec<usize> = changes.keys().filter_map(|id| readers.get(id)).flatten().copied().collect();
            affected.sort_unstable();
            affected.dedup();
            for index in affected {
                let holds = self.foresee(self.items.invariants[index].after, &changes);
                self.post_invariants[id] = self.graph.and(self.post_invariants[id], holds);
            }
        }
    }

    /// `mode` and the modes inside it that entering it afresh makes active, outermost first.
    fn entered(&self, mode: ModeId) -> Vec<ModeId> {
        let mut entered = vec![mode];
        let mut next = 0;
        while let Some(&mode) = entered.get(next) {
            let machines = self.modes[mode].machines.iter().map(|&id| &self.items.machines[id]);
            entered.extend(machines.filter_map(|machine| machine.modes.get(machine.initial as usize)));
            next += 1;
        }
        entered
    }

    /// Goes through a transition's phases. Which modes inside its source are left, and which history resumes, is not
    /// known here.
    fn changes(&mut self, transition: &Transition) -> Changes {
        let mut changes = Changes::default();
        let set = self.assignments(&transition.set, &changes);
        let Some(to) = transition.to else { return set };
        let siblings = self.items.machines[transition.machine].modes.clone();
        if siblings.contains(&transition.within) {
            self.run(self.items.modes[transition.within].on_exit.clone(), &mut changes);
        }
        let inside = |&mode: &ModeId| &self.items.modes[mode..=self.modes[mode].last_inside];
        self.run(
            siblings.iter().flat_map(inside).map(|mode| Write { slot: mode.active, value: ZERO }).collect(),
            &mut changes,
        );
        let entered = self.entered(to);
        for &mode in &entered {
            let item = &self.items.modes[mode];
            let mut writes = vec![Write { slot: item.active, value: ONE }];
            if !transition.history {
                writes.extend(&self.modes[mode].reset);
                let start = self.graph.find(Node::Var(item.clock));
                changes
                    .extend(start.and_then(|it| self.graph.find(Node::Op(Op::Add, [it, TAU, ZERO]))).zip(Some(ZERO)));
            }
            self.run(writes, &mut changes);
        }
        changes.extend(set);
        entered.iter().for_each(|&mode| self.run(self.items.modes[mode].on_entry.clone(), &mut changes));
        changes
    }

    fn run(&mut self, writes: Vec<Write>, changes: &mut Changes) {
        let assigned = self.assignments(&writes, changes);
        changes.extend(assigned);
    }

    fn assignments(&mut self, writes: &[Write], changes: &Changes) -> Changes {
        let assignment =
            |write: &Write| Some((self.graph.find(Node::Var(write.slot))?, self.foresee(write.value, changes)));
        writes.iter().filter_map(assignment).collect()
    }

    /// `root` after `changes`, as it reads between instants.
    fn foresee(&mut self, root: Id, changes: &Changes) -> Id {
        let mut new = Changes::default();
        let graph = &mut self.graph;
        for id in graph.cone([root], |id| changes.contains_key(&id)) {
            let value = |id: Id| changes.get(&id).copied().unwrap_or_else(|| new[&id]);
            let flowed = |operands: &[Id]| operands.iter().any(|&operand| graph.traits(operand).has(Traits::FLOWING));
            let copy = match graph.node(id) {
                Node::Settled(signal, _) => value(signal),
                Node::Op(Op::SideAt, [difference, ..]) => graph.unary(Op::Side, value(difference)),
                Node::Op(op, operands) if !flowed(&operands) => graph.op_with_surface(
                    op,
                    std::array::from_fn(|k| if k < op.arity() { value(operands[k]) } else { ZERO }),
                ),
                node => graph.rebuild(node, Traits::CONSTANT, value),
            };
            new.insert(id, copy);
        }
        changes.get(&root).copied().unwrap_or_else(|| new[&root])
    }
}
