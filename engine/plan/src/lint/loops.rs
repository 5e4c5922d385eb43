//! Algebraic loops, and the modes that close them.
//!
//! A *tangle* is a set of nodes that depend on each other if every branch of every mode counts. Only the machines
//! that a tangle passes through are then tried in combination.

use super::{AlgebraicLoop, Bodies, Warning, WarningKind, identity};
use crate::compiled_model::CompiledModel;
use crate::graph::{Id, Node};
use crate::ids::{MachineId, ModeId, Slot, TemplateId};
use crate::ir::{Role, TOP};
use crate::names::{SymbolId, SymbolKind};
use crate::schedule::partition::Layout;
use crate::schedule::template::Template;
use epicycle_codegen::op::Op;
use epicycle_kernel::Name;
use indexmap::IndexMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

/// How many combinations of modes are tried for one tangle. A small one gets as many as `EFFORT` nodes allow.
const LEAST_COMBINATIONS: usize = 64;
const EFFORT: usize = 100_000;

/// What must hold for one node to read another: that a mode is active, or that it is not.
type Condition = (ModeId, bool);
type Reads = DiGraph<Id, Condition>;

/// A loop of a template.
struct Found {
    slot: Slot,
    unknowns: usize,
    is_real: bool,
    /// One way round, in the direction in which values flow, and all the nodes of the loop.
    way: Vec<Id>,
    members: FxHashSet<Id>,
    /// The modes in which it has been seen closed, by machine.
    modes: BTreeMap<MachineId, BTreeSet<ModeId>>,
    is_certain: bool,
}

pub(super) fn find(compiled: &CompiledModel, bodies: &Bodies<'_>, warnings: &mut Vec<Warning>) -> Vec<AlgebraicLoop> {
    let names = &compiled.names;
    let mut loops = Vec::new();
    let mut warned = FxHashSet::default();
    let mut of_template: FxHashMap<TemplateId, Vec<Found>> = FxHashMap::default();
    let owners = LazyCell::new(|| owners(compiled));
    for layout in &compiled.partition.layouts {
        let template = &compiled.partition.templates[layout.template];
        for found in &*of_template.entry(layout.template).or_insert_with(|| loops_of(compiled, layout, template)) {
            // The chain that elaboration met names every port, but may pass through modes that exclude each other.
            let global = |id: &Id| layout.nodes[*id as usize];
            let members: FxHashSet<Id> = found.members.iter().map(global).collect();

            let met = names.cycles.get(&layout.slots[found.slot]).map_or(&[][..], |chain| chain);
            let mut named: Vec<SymbolId> = found.way.iter().filter_map(|id| owners.get(&global(id)).copied()).collect();
            named.dedup();
            let fits = |&id: &SymbolId| nodes_of(compiled, id).any(|it| members.contains(&it));
            let chain = if met.len() <= 40 && met.iter().all(fits) { met } else { &named };

            let mode_path = |&mode: &ModeId| Name::new(&names.mode_path(layout.modes[mode]));
            let it = AlgebraicLoop {
                chain: chain.iter().map(|&id| names.symbol_path(id)).collect(),
                unknowns: found.unknowns,
                modes: found.modes.values().map(|modes| modes.iter().map(mode_path).collect()).collect(),
                is_certain: found.is_certain,
            };
            let first = chain.iter().map(|&id| names.symbol(id)).find(|it| bodies[it.scope as usize].is_some());
            match first.or(chain.first().map(|&id| names.symbol(id))) {
                _ if found.is_real => loops.push(it),
                Some(symbol)
                    if found.is_certain && warned.insert((identity(bodies, symbol.scope), symbol.name.name)) =>
                {
                    let scope = names.scope(symbol.scope);
                    warnings.push(Warning::new(
                        WarningKind::DiscreteLoop,
                        format!("a loop of events or discrete signals has no delay in it, so a run fails there: {it}"),
                        if scope.from_library { &scope.name.place } else { &symbol.name.place },
                        "break it with a state, a transition's `emit` or an `EventDelay`",
                    ));
                }
                _ => {}
            }
        }
    }
    loops
}

/// The nodes of a signal, as seen from outside its mode and from inside.
fn nodes_of(compiled: &CompiledModel, id: SymbolId) -> impl Iterator<Item = Id> {
    let symbol = compiled.names.symbol(id);
    let is_held = compiled.names.scope(symbol.scope).mode != TOP;
    let nodes = symbol.value.iter().flat_map(|value| value.nodes.iter().copied()).chain(symbol.present);
    nodes.flat_map(move |node| match compiled.graph.node(node) {
        Node::Op(Op::Select, [_, inside, _]) if is_held => [node, inside],
        _ => [node; 2],
    })
}

/// A signal for each node that is one, with outputs before inputs.
fn owners(compiled: &CompiledModel) -> FxHashMap<Id, SymbolId> {
    let mut owners = FxHashMap::default();
    for kind in [SymbolKind::Input, SymbolKind::Signal] {
        for (id, _) in (0..).zip(&compiled.names.symbols).filter(|(_, symbol)| symbol.kind == kind) {
            owners.extend(nodes_of(compiled, id).map(|node| (node, id)));
        }
    }
    owners
}

fn all_reads(compiled: &CompiledModel, layout: &Layout, template: &Template) -> Reads {
    let nodes = template.graph.nodes();
    let mut reads = Reads::new();
    (0..nodes.len() as Id).for_each(|id| _ = reads.add_node(id));
    for (id, node) in (0..).zip(nodes) {
        let mut read =
            |other: Id, condition: Condition| _ = reads.add_edge(NodeIndex::from(id), other.into(), condition);
        match *node {
            Node::Op(Op::Select, [test, then, otherwise]) if let Some(mode) = template.mode_tested_by(test) => {
                read(then, (mode, true));
                read(otherwise, (mode, false));
            }
            Node::Var(slot) => match template.roles[slot] {
                Role::Forward { definition, .. } => {
                    let names = &compiled.names;
                    let owner = names.slots[layout.slots[slot]];
                    let mode = owner.and_then(|it| layout.local_mode(names.mode_of(names.symbol(it.symbol).scope)));
                    read(definition, (mode.unwrap_or(TOP), true));
                }
                Role::Computed { native, call } => {
                    let actor = &template.items.natives[native];
                    for port in actor.calls[call as usize].reads.iter().map(|&k| &actor.ports[k as usize]) {
                        port.present.iter().chain(&port.elements).for_each(|&it| read(it, (actor.within, true)));
                    }
                }
                _ => {}
            },
            _ => node.operands().iter().for_each(|&operand| read(operand, (TOP, true))),
        }
    }
    reads
}

/// The sets of nodes that depend on each other, each with the reads within it.
fn tangles(reads: &Reads) -> Vec<Reads> {
    let mut homes = vec![None; reads.node_count()];
    let mut tangles: Vec<Reads> = Vec::new();
    for mut set in kosaraju_scc(reads).into_iter().filter(|set| set.len() > 1 || reads.contains_edge(set[0], set[0])) {
        let mut tangle = Reads::new();
        set.sort_unstable();
        set.into_iter().for_each(|node| homes[node.index()] = Some((tangles.len(), tangle.add_node(reads[node]))));
        tangles.push(tangle);
    }
    for edge in reads.raw_edges() {
        if let (Some((tangle, from)), Some((other, to))) = (homes[edge.source().index()], homes[edge.target().index()])
            && tangle == other
        {
            tangles[tangle].add_edge(from, to, edge.weight);
        }
    }
    tangles
}

fn loops_of(compiled: &CompiledModel, layout: &Layout, template: &Template) -> Vec<Found> {
    if !template.roles.iter().any(|role| matches!(role, Role::Forward { .. })) {
        return Vec::new();
    }
    let tangles = tangles(&all_reads(compiled, layout, template));
    tangles.iter().flat_map(|tangle| closed_loops(template, tangle)).collect()
}

fn closed_loops(template: &Template, tangle: &Reads) -> Vec<Found> {
    let items = &template.items;
    let mut machines: BTreeSet<MachineId> = BTreeSet::new();
    for &(mut mode, _) in tangle.edge_weights() {
        while let Some(machine) = items.modes[mode].machine.filter(|&machine| machines.insert(machine)) {
            mode = items.machines[machine].within;
        }
    }
    let modes_of = |&machine: &MachineId| &items.machines[machine].modes;
    let combinations = machines.iter().fold(1usize, |product, it| product.saturating_mul(modes_of(it).len()));
    let tried = combinations.min(LEAST_COMBINATIONS.max(EFFORT / tangle.node_count()));
    let mut loops: IndexMap<Vec<Id>, Found> = IndexMap::new();
    for combination in 0..tried {
        // Machines are numbered outermost first. Where not all combinations are tried, they are spread out.
        let mut active = FxHashSet::from_iter([TOP]);
        let mut rest = combination;
        for machine in &machines {
            let modes = modes_of(machine);
            let scattered = epicycle_codegen::op::mix((combination as u64) << 32 | u64::from(machine.raw())) as usize;
            let pick = if tried == combinations {
                rest
            } else if combination < 8 {
                combination
            } else {
                scattered
            };
            if active.contains(&items.machines[*machine].within) {
                active.insert(modes[pick % modes.len()]);
            }
            rest /= modes.len();
        }
        let live = tangle.filter_map(
            |_, &id| Some(id),
            |_, &(mode, is_active)| (active.contains(&mode) == is_active).then_some((mode, is_active)),
        );
        for closed in tangles(&live) {
            let found =
                loops.entry(closed.node_weights().copied().collect()).or_insert_with(|| describe(template, &closed));
            for &mode in &active {
                items.modes[mode]
                    .machine
                    .into_iter()
                    .for_each(|it| _ = found.modes.entry(it).or_default().insert(mode));
            }
        }
    }
    for found in loops.values_mut() {
        found.modes.retain(|machine, modes| modes.len() < modes_of(machine).len());
    }
    if tried < combinations && !loops.is_empty() {
        // The modes seen are a sample, so one example stands for them all.
        loops.truncate(1);
    } else if tried < combinations {
        return vec![Found { is_certain: false, ..describe(template, tangle) }];
    }
    loops.into_values().collect()
}

fn describe(template: &Template, closed: &Reads) -> Found {
    let forward = |node: NodeIndex| match template.graph.node(closed[node]) {
        Node::Var(slot) if let Role::Forward { real, .. } = template.roles[slot] => Some((node, slot, real)),
        _ => None,
    };
    let unknowns: Vec<(NodeIndex, Slot, bool)> = closed.node_indices().filter_map(forward).collect();
    let (start, slot, _) = unknowns.first().copied().unwrap_or_default();
    // A search along the reads finds the shortest way back. Each node's finder is what it feeds.
    let mut feeds = vec![None; closed.node_count()];
    let mut open = std::collections::VecDeque::from([start]);
    while let Some(reader) = open.pop_front().filter(|_| feeds[start.index()].is_none()) {
        for read in closed.neighbors(reader) {
            if feeds[read.index()].is_none() {
                feeds[read.index()] = Some(reader);
                open.push_back(read);
            }
        }
    }
    let way = std::iter::successors(Some(start), |node| feeds[node.index()].filter(|&next| next != start));
    Found {
        slot,
        unknowns: unknowns.len(),
        is_real: unknowns.iter().all(|&(.., is_real)| is_real),
        way: way.map(|node| closed[node]).collect(),
        members: closed.node_weights().copied().collect(),
        modes: BTreeMap::new(),
        is_certain: true,
    }
}
