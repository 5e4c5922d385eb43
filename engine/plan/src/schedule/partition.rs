//! Splits a model into subsystems that nothing connects, and finds those that are alike.

use super::template::Template;
use crate::graph::{Graph, Id, Node};
use crate::ids::{Global, MachineId, ModeId, NativeId, Slot, SubsystemId, TemplateId, TransitionId};
use crate::ir::{Items, PerItem, Role, TOP, Visitor};
use index_vec::{Idx, IndexVec, index_vec};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

const NONE: u32 = u32::MAX;

type Roles = IndexVec<Slot, Role>;

/// One subsystem: its template, and where the template's indices point in the whole model.
#[derive(Debug)]
pub struct Layout {
    pub template: TemplateId,
    pub slots: IndexVec<Slot, Global<Slot>>,
    pub nodes: Vec<Id>,
    pub modes: IndexVec<ModeId, Global<ModeId>>,
    pub machines: IndexVec<MachineId, Global<MachineId>>,
    pub transitions: IndexVec<TransitionId, Global<TransitionId>>,
    pub natives: IndexVec<NativeId, Global<NativeId>>,
    pub invariants: Vec<u32>,
    pub checks: Vec<u32>,
    pub emitted: Vec<u32>,
}

impl Layout {
    fn new(template: TemplateId, slots: IndexVec<Slot, Global<Slot>>, nodes: Vec<Id>, sources: PerItem) -> Layout {
        fn global<I: Idx>(sources: Vec<u32>) -> IndexVec<I, Global<I>> {
            sources.into_iter().map(|index| Global::from_usize(index as usize)).collect()
        }
        let PerItem { modes, machines, transitions, natives, invariants, checks, emitted, .. } = sources;
        Layout {
            template,
            slots,
            nodes,
            modes: global(modes),
            machines: global(machines),
            transitions: global(transitions),
            natives: global(natives),
            invariants,
            checks,
            emitted,
        }
    }

    /// The template's index for a mode, if the subsystem has it.
    pub fn local_mode(&self, mode: Global<ModeId>) -> Option<ModeId> {
        self.modes.binary_search(&mode).ok()
    }
}

/// Where a slot of the whole model is kept.
#[derive(Clone, Copy, Debug)]
pub struct Home {
    pub subsystem: SubsystemId,
    pub slot: Slot,
}

#[derive(Debug)]
pub struct Partition {
    pub templates: IndexVec<TemplateId, Template>,
    pub layouts: IndexVec<SubsystemId, Layout>,
    /// Settings, and slots that nothing uses, have none.
    pub homes: IndexVec<Global<Slot>, Option<Home>>,
    /// For the node of each signal, its subsystem and its index there.
    pub(crate) signals: FxHashMap<Id, (SubsystemId, u32)>,
}

pub(crate) fn partition(graph: &Graph, roles: &Roles, mut items: Items) -> Partition {
    let (mut owners, count) = connect(graph, roles, &mut items);
    let top = items.modes[TOP].clone();
    owners.modes[TOP.index()] = NONE;
    let mut renumbering = Renumbering {
        graph,
        roles,
        modes: index_vec![TOP; items.modes.len()],
        machines: index_vec![MachineId::default(); items.machines.len()],
        transitions: index_vec![TransitionId::default(); items.transitions.len()],
        natives: index_vec![NativeId::default(); items.natives.len()],
        nodes: vec![NONE; graph.nodes().len()],
        slots: index_vec![None; roles.len()],
        local: Local::default(),
    };
    let alone = Items { modes: index_vec![top], ..Items::default() };
    let mut subsystems = vec![(alone, PerItem { modes: vec![TOP.raw()], ..PerItem::default() }); count];
    items.deal(&owners, &mut subsystems);

    let mut layouts = IndexVec::with_capacity(count);
    let mut homes = index_vec![None; roles.len()];
    let mut signals = FxHashMap::default();
    let mut alike: FxHashMap<u64, Vec<TemplateId>> = FxHashMap::default();
    let mut distinct: IndexVec<TemplateId, (Graph, Roles, Items)> = IndexVec::new();
    for (mut items, sources) in subsystems {
        let subsystem = layouts.next_idx();
        signals.extend((0..).zip(&items.signals).map(|(index, signal)| (signal.value, (subsystem, index))));
        let Local { graph, roles, slots, nodes, .. } = renumbering.localise(&mut items, &sources);
        for (slot, &global) in slots.iter_enumerated().filter(|&(slot, _)| !is_shared(roles[slot])) {
            homes[global] = Some(Home { subsystem, slot });
        }
        let candidates = alike.entry(FxBuildHasher.hash_one((graph.nodes(), &roles, &items))).or_default();
        let is_same = |&other: &TemplateId| {
            let (other_graph, other_roles, other_items) = &distinct[other];
            other_graph.nodes() == graph.nodes() && *other_roles == roles && *other_items == items
        };
        let template = candidates.iter().copied().find(is_same).unwrap_or_else(|| {
            candidates.push(distinct.next_idx());
            distinct.push((graph, roles, items))
        });
        layouts.push(Layout::new(template, slots, nodes, sources));
    }
    let templates = distinct.into_iter().map(|(graph, roles, items)| Template::new(graph, roles, items)).collect();
    Partition { templates, layouts, homes, signals }
}

fn is_shared(role: Role) -> bool {
    matches!(role, Role::Header | Role::Setting)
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

/// The subsystem of each item, and the number of subsystems. What depends on time and parameters alone makes one subsystem.
fn connect(graph: &Graph, roles: &Roles, items: &mut Items) -> (PerItem, usize) {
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
        connector.joined = if let Node::Var(slot) = *node { connector.of_slot[slot] } else { NONE };
        node.operands().iter().for_each(|&operand| connector.join(connector.of_node[operand as usize]));
        connector.of_node.push(connector.joined);
    }
    for (slot, role) in (0..).zip(roles) {
        if let Role::Forward { definition, .. } = *role {
            connector.joined = slot;
            connector.join(connector.of_node[definition as usize]);
        }
    }
    let mut owners = items.map(|item| {
        connector.joined = NONE;
        item.visit(&mut connector);
        connector.joined
    });
    let top = owners.modes.remove(TOP.index());
    let mut subsystems: FxHashMap<u32, u32> = FxHashMap::default();
    for owner in owners.iter_mut() {
        let set = if *owner == NONE { NONE } else { connector.sets.find_mut(*owner) };
        let next = subsystems.len() as u32;
        *owner = *subsystems.entry(set).or_insert(next);
    }
    owners.modes.insert(TOP.index(), top);
    (owners, subsystems.len().max(1))
}

#[derive(Default)]
struct Local {
    graph: Graph,
    roles: Roles,
    slots: IndexVec<Slot, Global<Slot>>,
    nodes: Vec<Id>,
    copied: Vec<Id>,
}

/// Numbers everything in a subsystem in the order in which its items mention it, so that like subsystems come out equal.
struct Renumbering<'a> {
    graph: &'a Graph,
    roles: &'a Roles,
    /// The template's index for each of the whole model's.
    modes: IndexVec<ModeId, ModeId>,
    machines: IndexVec<MachineId, MachineId>,
    transitions: IndexVec<TransitionId, TransitionId>,
    natives: IndexVec<NativeId, NativeId>,
    nodes: Vec<Id>,
    slots: IndexVec<Slot, Option<Slot>>,
    local: Local,
}

fn number<I: Idx>(numbers: &mut IndexVec<I, I>, sources: &[u32]) {
    sources.iter().enumerate().for_each(|(local, &global)| numbers[global as usize] = I::from_usize(local));
}

impl Renumbering<'_> {
    fn localise(&mut self, items: &mut Items, sources: &PerItem) -> Local {
        number(&mut self.modes, &sources.modes);
        number(&mut self.machines, &sources.machines);
        number(&mut self.transitions, &sources.transitions);
        number(&mut self.natives, &sources.natives);
        let roles = self.roles;
        roles.indices().take_while(|&slot| roles[slot] == Role::Header).for_each(|mut slot| self.slot(&mut slot));
        items.map(|item| {
            item.visit(self);
            0
        });
        while let Some(&Global(slot)) = self.local.slots.get(self.local.roles.len()) {
            let mut role = roles[slot];
            match &mut role {
                Role::Clock(mode) | Role::Active(mode) => self.mode(mode),
                Role::Forward { definition, guess, .. } => {
                    self.node(definition);
                    guess.iter_mut().for_each(|guess| self.slot(guess));
                }
                Role::Computed { native, .. } => *native = self.natives[*native],
                _ => {}
            }
            self.local.roles.push(role);
        }
        let local = std::mem::take(&mut self.local);
        local.copied.iter().for_each(|&id| self.nodes[id as usize] = NONE);
        local.slots.iter().for_each(|&Global(slot)| self.slots[slot] = None);
        local
    }
}

impl Visitor for Renumbering<'_> {
    fn node(&mut self, root: &mut Id) {
        let is_new = self.nodes[*root as usize] == NONE;
        for id in self.graph.cone(is_new.then_some(*root), |id| self.nodes[id as usize] != NONE) {
            let mut node = self.graph.node(id);
            if let Node::Var(slot) = &mut node {
                self.slot(slot);
            }
            let copy = self.local.graph.rebuild(node, self.graph.traits(id), |operand| self.nodes[operand as usize]);
            self.nodes[id as usize] = copy;
            self.local.copied.push(id);
            self.local.nodes.resize(self.local.graph.nodes().len(), id);
        }
        *root = self.nodes[*root as usize];
    }

    fn slot(&mut self, slot: &mut Slot) {
        *slot = *self.slots[*slot].get_or_insert_with(|| self.local.slots.push(Global(*slot)));
    }

    fn mode(&mut self, mode: &mut ModeId) {
        *mode = self.modes[*mode];
    }

    fn machine(&mut self, machine: &mut MachineId) {
        *machine = self.machines[*machine];
    }

    fn transition(&mut self, transition: &mut TransitionId) {
        *transition = self.transitions[*transition];
    }
}
