//! Finds the sets of slots and items that must be kept together.

use crate::graph::{Graph, Id, Node};
use crate::ids::{MachineId, ModeId, Slot, TransitionId};
use crate::ir::{Items, PerItem, Role, TOP, Visitor};
use index_vec::IndexVec;
use petgraph::unionfind::UnionFind;

/// The set of what depends on time and parameters alone.
pub(super) const NONE: u32 = u32::MAX;

pub(super) type Roles = IndexVec<Slot, Role>;

/// Each set is named by one of its slots.
pub(super) struct Sets {
    pub of_slot: IndexVec<Slot, u32>,
    pub of_item: PerItem,
}

pub(super) fn is_shared(role: Role) -> bool {
    matches!(role, Role::Header | Role::Setting)
}

/// Joins the slots that each item writes or reads, other than by reading one that `is_mirrored`.
pub(super) fn connect(graph: &Graph, roles: &Roles, items: &mut Items, is_mirrored: impl Fn(Slot) -> bool) -> Sets {
    let of_slot: IndexVec<Slot, u32> =
        (0..).zip(roles).map(|(slot, &role)| if is_shared(role) { NONE } else { slot }).collect();
    let of_machine: IndexVec<MachineId, u32> = items.machines.iter().map(|machine| machine.current.raw()).collect();
    let mut connector = Connector {
        sets: UnionFind::new(roles.len()),
        of_node: Vec::with_capacity(graph.nodes().len()),
        of_mode: items.modes.iter().map(|mode| of_slot[mode.active]).collect(),
        of_transition: items.transitions.iter().map(|transition| of_machine[transition.machine]).collect(),
        of_slot,
        of_machine,
        joined: NONE,
    };
    for node in graph.nodes() {
        connector.joined = match *node {
            Node::Var(slot) if !is_mirrored(slot) => connector.of_slot[slot],
            _ => NONE,
        };
        node.operands().iter().for_each(|&operand| connector.join(connector.of_node[operand as usize]));
        connector.of_node.push(connector.joined);
    }
    for (slot, role) in (0..).zip(roles) {
        if let Role::Forward { definition, .. } = *role {
            connector.joined = slot;
            connector.join(connector.of_node[definition as usize]);
        }
    }
    let mut of_item = items.map(|item| {
        connector.joined = NONE;
        item.visit(&mut connector);
        connector.joined
    });
    of_item.modes[TOP.index()] = NONE;
    let Connector { mut sets, mut of_slot, .. } = connector;
    of_item.iter_mut().chain(&mut of_slot).filter(|set| **set != NONE).for_each(|set| *set = sets.find_mut(*set));
    Sets { of_slot, of_item }
}

/// Joins the slots that each item touches.
struct Connector {
    sets: UnionFind<u32>,
    /// The set of each node, slot, mode, machine and transition, or `NONE`.
    of_node: Vec<u32>,
    of_slot: IndexVec<Slot, u32>,
    of_mode: IndexVec<ModeId, u32>,
    of_machine: IndexVec<MachineId, u32>,
    of_transition: IndexVec<TransitionId, u32>,
    joined: u32,
}

impl Connector {
    fn join(&mut self, set: u32) {
        match (self.joined, set) {
            (_, NONE) => {}
            (NONE, _) => self.joined = set,
            (joined, _) => drop(self.sets.union(joined, set)),
        }
    }
}

impl Visitor for Connector {
    fn node(&mut self, id: &mut Id) {
        self.join(self.of_node[*id as usize]);
    }

    fn slot(&mut self, slot: &mut Slot) {
        self.join(self.of_slot[*slot]);
    }

    fn mode(&mut self, mode: &mut ModeId) {
        self.join(self.of_mode[*mode]);
    }

    fn machine(&mut self, machine: &mut MachineId) {
        self.join(self.of_machine[*machine]);
    }

    fn transition(&mut self, transition: &mut TransitionId) {
        self.join(self.of_transition[*transition]);
    }
}
