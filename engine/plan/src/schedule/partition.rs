//! Splits a model into subsystems, and finds those that are alike.

use super::connection::{NONE, Roles, Sets, connect, is_shared};
use super::cut::{Cutting, Network, cut};
use super::template::Template;
use crate::graph::{Graph, Id, Node};
use crate::ids::{Global, MachineId, ModeId, NativeId, Slot, SubsystemId, TemplateId, TransitionId};
use crate::ir::{Items, PerItem, Role, TOP, Visitor};
use index_vec::{Idx, IndexVec, index_vec};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::hash::BuildHasher;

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
    /// Whether it has mirrors of another subsystem's slots, or `exports`.
    pub is_linked: bool,
    pub exports: Vec<Export>,
}

/// A slot of which other subsystems have mirrors.
#[derive(Debug)]
pub struct Export {
    pub slot: Slot,
    /// Whether it tells that an event is present.
    pub is_flag: bool,
    pub mirrors: Vec<Home>,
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
            is_linked: false,
            exports: Vec::new(),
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

pub(crate) fn partition(network: &Network<'_>, mut items: Items, cutting: Cutting) -> Partition {
    let Network { graph, roles, .. } = *network;
    let whole = connect(graph, roles, &mut items, |_| false);
    let Sets { of_slot, of_item: mut owners } = cut(network, &mut items, whole, cutting);
    let numbers = number_sets(&mut owners);
    let count = numbers.len().max(1);
    let top = items.modes[TOP].clone();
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
    let mut mirrors = Vec::new();
    let mut alike: FxHashMap<u64, Vec<TemplateId>> = FxHashMap::default();
    let mut distinct: IndexVec<TemplateId, (Graph, Roles, Items)> = IndexVec::new();
    for (mut items, sources) in subsystems {
        let subsystem = layouts.next_idx();
        let is_foreign =
            |slot: Slot| !is_shared(roles[slot]) && numbers.get(&of_slot[slot]).is_some_and(|&it| it != subsystem);
        for (index, signal) in (0..).zip(&items.signals) {
            // A state is read where it is kept.
            if !(matches!(graph.node(signal.value), Node::Var(slot) if is_foreign(slot))
                && signals.contains_key(&signal.value))
            {
                signals.insert(signal.value, (subsystem, index));
            }
        }
        let Local { graph, roles, slots, nodes, .. } = renumbering.localise(&mut items, &sources, is_foreign);
        for (slot, &global @ Global(original)) in slots.iter_enumerated().filter(|&(slot, _)| !is_shared(roles[slot])) {
            match is_foreign(original) {
                true => mirrors.push((global, Home { subsystem, slot })),
                false => homes[global] = Some(Home { subsystem, slot }),
            }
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
    link(
        &mut layouts,
        &templates,
        mirrors.into_iter().filter_map(|(slot, mirror)| Some((homes[slot]?, mirror))).collect(),
    );
    Partition { templates, layouts, homes, signals }
}

/// Numbers the sets in the order of their first items. Gives the number for each set.
fn number_sets(owners: &mut PerItem) -> FxHashMap<u32, SubsystemId> {
    let top = owners.modes.remove(TOP.index());
    let mut subsystems: FxHashMap<u32, SubsystemId> = FxHashMap::default();
    for owner in owners.iter_mut() {
        let next = SubsystemId::from_usize(subsystems.len());
        *owner = subsystems.entry(*owner).or_insert(next).raw();
    }
    owners.modes.insert(TOP.index(), top);
    subsystems
}

/// Tells the owner of each slot where its mirrors are.
fn link(
    layouts: &mut IndexVec<SubsystemId, Layout>,
    templates: &IndexVec<TemplateId, Template>,
    mirrors: Vec<(Home, Home)>,
) {
    let mut exports: BTreeMap<(SubsystemId, Slot), Vec<Home>> = BTreeMap::new();
    for (home, mirror) in mirrors {
        layouts[home.subsystem].is_linked = true;
        layouts[mirror.subsystem].is_linked = true;
        exports.entry((home.subsystem, home.slot)).or_default().push(mirror);
    }
    let flags = |Template { items, .. }: &Template| -> FxHashSet<Slot> {
        let sent = items.natives.iter().flat_map(|native| &native.outputs).filter_map(|output| output.present);
        items.transitions.iter().flat_map(|it| &it.emit).map(|emit| emit.present).chain(sent).collect()
    };
    let mut known: FxHashMap<TemplateId, FxHashSet<Slot>> = FxHashMap::default();
    for ((subsystem, slot), mirrors) in exports {
        let layout = &mut layouts[subsystem];
        let is_flag =
            known.entry(layout.template).or_insert_with(|| flags(&templates[layout.template])).contains(&slot);
        layout.exports.push(Export { slot, is_flag, mirrors });
    }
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
    fn localise(&mut self, items: &mut Items, sources: &PerItem, is_foreign: impl Fn(Slot) -> bool) -> Local {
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
            let mut role = if is_foreign(slot) { Role::Received } else { roles[slot] };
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
