//! Splits a model into parts that nothing connects, and finds those that are alike.

use super::template::Template;
use crate::graph::{Graph, Id, Node, Slot};
use crate::ir::{Items, MachineId, ModeId, PerItem, Role, TOP, TransitionId, Visitor};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

const NONE: u32 = u32::MAX;

/// One part: its template, and where the template's indices point in the whole model.
#[derive(Debug)]
pub(crate) struct Layout {
    pub template: u32,
    pub slots: Vec<Slot>,
    pub nodes: Vec<Id>,
    pub items: PerItem,
}

#[derive(Debug)]
pub(crate) struct Partition {
    pub templates: Vec<Template>,
    pub layouts: Vec<Layout>,
    /// The part that owns each slot, and its index there. Settings and slots that nothing uses have none.
    pub homes: Vec<Option<(u32, Slot)>>,
    /// For the node of each signal, its part and its index there.
    pub signals: FxHashMap<Id, (u32, u32)>,
}

pub(crate) fn partition(graph: &Graph, roles: &[Role], mut items: Items) -> Partition {
    let (mut owners, count) = connect(graph, roles, &mut items);
    let top = items.modes[TOP as usize].clone();
    owners.modes[TOP as usize] = NONE;
    let lengths = [items.modes.len(), items.machines.len(), items.transitions.len(), items.natives.len()];
    let alone = (Items { modes: vec![top], ..Items::default() }, PerItem { modes: vec![TOP], ..PerItem::default() });
    let mut parts = vec![alone; count];
    items.deal(&owners, &mut parts);

    let [modes, machines, transitions, natives] = lengths.map(|length| vec![NONE; length]);
    let nodes = vec![NONE; graph.nodes().len()];
    let slots = vec![NONE; roles.len()];
    let local = Local::new();
    let mut renumbering = Renumbering { graph, roles, modes, machines, transitions, natives, nodes, slots, local };
    let homes = vec![None; roles.len()];
    let signals = FxHashMap::default();
    let mut result = Partition { templates: Vec::new(), layouts: Vec::new(), homes, signals };
    let mut alike: FxHashMap<u64, Vec<u32>> = FxHashMap::default();
    let mut distinct: Vec<(Graph, Vec<Role>, Items)> = Vec::new();
    for (part, (mut items, sources)) in (0..).zip(parts) {
        result.signals.extend((0..).zip(&items.signals).map(|(index, signal)| (signal.value, (part, index))));
        let Local { graph, roles, slots, nodes, .. } = renumbering.localise(&mut items, &sources);
        for (index, &slot) in (0..).zip(&slots).filter(|&(index, _)| !is_shared(roles[index as usize])) {
            result.homes[slot as usize] = Some((part, index));
        }
        let candidates = alike.entry(FxBuildHasher.hash_one((graph.nodes(), &roles, &items))).or_default();
        let is_same = |&other: &u32| {
            let other = &distinct[other as usize];
            (other.0.nodes(), &other.1, &other.2) == (graph.nodes(), &roles, &items)
        };
        let template = candidates.iter().copied().find(is_same).unwrap_or_else(|| {
            candidates.push(distinct.len() as u32);
            distinct.push((graph, roles, items));
            distinct.len() as u32 - 1
        });
        result.layouts.push(Layout { template, slots, nodes, items: sources });
    }
    result.templates = distinct.into_iter().map(|(graph, roles, items)| Template::new(graph, roles, items)).collect();
    result
}

fn is_shared(role: Role) -> bool {
    matches!(role, Role::Header | Role::Setting)
}

/// Joins the slots that each item touches.
struct Connector {
    sets: UnionFind<Slot>,
    /// A slot for each node, mode, machine and transition, or `NONE`.
    of_node: Vec<Slot>,
    of_slot: Vec<Slot>,
    of_mode: Vec<Slot>,
    of_machine: Vec<Slot>,
    of_transition: Vec<Slot>,
    joined: Slot,
}

impl Connector {
    fn join(&mut self, slot: Slot) {
        match (self.joined, slot) {
            (_, NONE) => {}
            (NONE, _) => self.joined = slot,
            (joined, _) => drop(self.sets.union(joined, slot)),
        }
    }
}

impl Visitor for Connector {
    fn node(&mut self, id: &mut Id) {
        self.join(self.of_node[*id as usize]);
    }

    fn slot(&mut self, slot: &mut Slot) {
        self.join(self.of_slot[*slot as usize]);
    }

    fn mode(&mut self, mode: &mut ModeId) {
        self.join(self.of_mode[*mode as usize]);
    }

    fn machine(&mut self, machine: &mut MachineId) {
        self.join(self.of_machine[*machine as usize]);
    }

    fn transition(&mut self, transition: &mut TransitionId) {
        self.join(self.of_transition[*transition as usize]);
    }
}

/// The part of each item, and the number of parts. What depends on time and parameters alone makes one part.
fn connect(graph: &Graph, roles: &[Role], items: &mut Items) -> (PerItem, usize) {
    let of_slot: Vec<Slot> = (0..).zip(roles).map(|(slot, &role)| if is_shared(role) { NONE } else { slot }).collect();
    let of_machine: Vec<Slot> = items.machines.iter().map(|machine| machine.current).collect();
    let mut connector = Connector {
        sets: UnionFind::new(roles.len()),
        of_node: Vec::with_capacity(graph.nodes().len()),
        of_mode: items.modes.iter().map(|mode| of_slot[mode.active as usize]).collect(),
        of_transition: items.transitions.iter().map(|transition| of_machine[transition.machine as usize]).collect(),
        of_slot,
        of_machine,
        joined: NONE,
    };
    for node in graph.nodes() {
        connector.joined = if let Node::Var(slot) = *node { connector.of_slot[slot as usize] } else { NONE };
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
    let top = owners.modes.remove(TOP as usize);
    let mut parts: FxHashMap<Slot, u32> = FxHashMap::default();
    for owner in owners.iter_mut() {
        let set = if *owner == NONE { NONE } else { connector.sets.find_mut(*owner) };
        let next = parts.len() as u32;
        *owner = *parts.entry(set).or_insert(next);
    }
    owners.modes.insert(TOP as usize, top);
    (owners, parts.len().max(1))
}

struct Local {
    graph: Graph,
    roles: Vec<Role>,
    slots: Vec<Slot>,
    nodes: Vec<Id>,
    copied: Vec<Id>,
}

impl Local {
    fn new() -> Local {
        Local { graph: Graph::new(), roles: Vec::new(), slots: Vec::new(), nodes: Vec::new(), copied: Vec::new() }
    }
}

/// Numbers everything in a part in the order in which its items mention it, so that like parts come out equal.
struct Renumbering<'a> {
    graph: &'a Graph,
    roles: &'a [Role],
    modes: Vec<u32>,
    machines: Vec<u32>,
    transitions: Vec<u32>,
    natives: Vec<u32>,
    nodes: Vec<u32>,
    slots: Vec<u32>,
    local: Local,
}

impl Renumbering<'_> {
    fn localise(&mut self, items: &mut Items, sources: &PerItem) -> Local {
        for (numbers, sources) in [
            (&mut self.modes, &sources.modes),
            (&mut self.machines, &sources.machines),
            (&mut self.transitions, &sources.transitions),
            (&mut self.natives, &sources.natives),
        ] {
            (0..).zip(sources).for_each(|(local, &global)| numbers[global as usize] = local);
        }
        let roles = self.roles;
        (0..).zip(roles).take_while(|(_, role)| **role == Role::Header).for_each(|(mut slot, _)| self.slot(&mut slot));
        items.map(|item| {
            item.visit(self);
            0
        });
        while let Some(&slot) = self.local.slots.get(self.local.roles.len()) {
            let mut role = roles[slot as usize];
            match &mut role {
                Role::Clock(mode) | Role::Active(mode) => self.mode(mode),
                Role::Forward { definition, .. } => self.node(definition),
                Role::Computed { native, .. } => *native = self.natives[*native as usize],
                _ => {}
            }
            self.local.roles.push(role);
        }
        let local = std::mem::replace(&mut self.local, Local::new());
        local.copied.iter().for_each(|&id| self.nodes[id as usize] = NONE);
        local.slots.iter().for_each(|&slot| self.slots[slot as usize] = NONE);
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
        if self.slots[*slot as usize] == NONE {
            self.slots[*slot as usize] = self.local.slots.len() as Slot;
            self.local.slots.push(*slot);
        }
        *slot = self.slots[*slot as usize];
    }

    fn mode(&mut self, mode: &mut ModeId) {
        *mode = self.modes[*mode as usize];
    }

    fn machine(&mut self, machine: &mut MachineId) {
        *machine = self.machines[*machine as usize];
    }

    fn transition(&mut self, transition: &mut TransitionId) {
        *transition = self.transitions[*transition as usize];
    }
}
