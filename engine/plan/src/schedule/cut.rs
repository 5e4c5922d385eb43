//! Cuts a large network where only events and held signals pass, so that an event costs only what it reaches.
//!
//! A reader on the other side of a cut gets a *mirror* of the slot. That costs more at each instant that both share, and
//! their instants are not compiled. So what acts together stays together, and a small network stays whole.

use super::connection::{NONE, Roles, Sets, connect};
use crate::constants::Constants;
use crate::graph::{Graph, Id, Node, Traits};
use crate::ids::{MachineId, ModeId, Slot, TransitionId};
use crate::ir::{Items, Role, TOP, Visitor};
use epicycle_codegen::op::Op;
use index_vec::{IndexVec, index_vec};
use petgraph::algo::dominators::simple_fast;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};

/// A network is cut if it has more independent sources of events than this. Up to here, a compiled instant of the whole
/// takes less time than the directors do for two or three of its pieces.
const FEW_SOURCES: usize = 32;

/// Each piece gets its own copy of what it computes from mirrors. If that takes more than this many times the model's
/// graph, nearly everything reads everything, and nothing is gained.
const MOST_COPIES: usize = 8;

/// Where a model is cut. The events are the same with each.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cutting {
    /// Between the independent sources of events of a large network.
    #[default]
    WhereItPays,
    /// Whatever is connected is one subsystem.
    Nowhere,
    /// Wherever it can be.
    Everywhere,
}

pub(crate) struct Network<'a> {
    pub graph: &'a Graph,
    pub roles: &'a Roles,
    pub constants: &'a Constants,
    /// Whether the number in a slot stands for a text or a token, which only its own subsystem can look up.
    pub is_key: &'a dyn Fn(Slot) -> bool,
}

/// A piece reads a slot of another.
#[derive(Clone, Copy)]
struct Link {
    from: u32,
    to: u32,
    is_event: bool,
}

/// What makes a piece act of its own accord.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Source {
    /// Timers with these parameters. Other pieces with the same act at the same times.
    Schedule(Vec<u64>),
    /// Something that only the piece of this name follows.
    Own(u32),
}

/// Splits those of the `whole` sets that should be.
pub(super) fn cut(network: &Network<'_>, items: &mut Items, whole: Sets, cutting: Cutting) -> Sets {
    let is_large = items.transitions.len() + items.natives.len() > FEW_SOURCES;
    if cutting == Cutting::Nowhere || !(is_large || cutting == Cutting::Everywhere) {
        return whole;
    }
    let is_mirrored = mirrored_slots(network, items, &whole);
    let mut pieces = connect(network.graph, network.roles, items, |slot| is_mirrored[slot]);
    let Some(links) = find_links(network, items, &is_mirrored, &whole, &mut pieces) else { return whole };
    let count = network.roles.len();
    // The readers that belong to no piece are named by their whole set, after all the slots.
    let whole_of = |piece: u32| whole.of_slot[piece as usize % count];
    let mut merged = UnionFind::new(2 * count);
    let mut stays_whole = FxHashSet::default();
    if cutting == Cutting::WhereItPays {
        let sources = sources(network, items, &pieces);
        let domains = domains(&sources, &links, 2 * count);
        links.iter().filter(|it| domains.equiv(it.from, it.to)).for_each(|it| _ = merged.union(it.from, it.to));
        let independent: FxHashSet<(u32, u32)> = sources.keys().map(|&it| (whole_of(it), domains.find(it))).collect();
        let mut counts: FxHashMap<u32, usize> = whole.of_slot.iter().map(|&set| (set, 0)).collect();
        independent.iter().for_each(|(set, _)| *counts.entry(*set).or_default() += 1);
        stays_whole.extend(counts.into_iter().filter(|&(_, count)| count <= FEW_SOURCES).map(|(set, _)| set));
    }
    let of_items = pieces.of_item.iter_mut().zip(whole.of_item.iter());
    for (piece, &set) in of_items.chain(pieces.of_slot.iter_mut().zip(&whole.of_slot)) {
        *piece = if set == NONE || stays_whole.contains(&set) { set } else { merged.find_mut(*piece) };
    }
    pieces
}

/// For each node, whether it or anything that it is computed from is `wanted`.
fn reaches(graph: &Graph, wanted: impl Fn(Node) -> bool) -> Vec<bool> {
    let mut found = Vec::with_capacity(graph.nodes().len());
    for &node in graph.nodes() {
        found.push(wanted(node) || node.operands().iter().any(|&operand| found[operand as usize]));
    }
    found
}

/// The slots that change only between microsteps, and that nothing needs sooner.
fn mirrored_slots(network: &Network<'_>, items: &Items, whole: &Sets) -> IndexVec<Slot, bool> {
    let Network { graph, roles, .. } = *network;
    let mut is_mirrored = index_vec![false; roles.len()];
    let states =
        items.resets.iter().flat_map(|it| &it.writes).map(|it| it.slot).filter(|&it| roles[it] == Role::Discrete);
    let held = items.modes.iter().flat_map(|mode| &mode.hold).map(|write| write.slot);
    let received = roles.indices().filter(|&slot| roles[slot] == Role::Received);
    states.chain(held).chain(received).chain(event_slots(items)).for_each(|slot| is_mirrored[slot] = true);

    // Which loops there are depends on the modes, and a machine that slides is in several at once.
    if !roles.iter().any(|role| matches!(role, Role::Forward { .. })) {
        let flows = reaches(
            graph,
            |node| matches!(node, Node::Var(it) if matches!(roles[it], Role::Continuous | Role::Computed { .. })),
        );
        let may_slide: FxHashSet<MachineId> =
            items.transitions.iter().filter(|it| it.plain && flows[it.after as usize]).map(|it| it.machine).collect();
        let modes = items.modes.iter().filter(|mode| mode.machine.is_some_and(|it| !may_slide.contains(&it)));
        modes.for_each(|mode| is_mirrored[mode.active] = true);
    }

    // At the start, each of these sees the ones before it.
    let initial = items.machines.iter().filter_map(|machine| machine.modes.get(machine.initial as usize)).chain([&TOP]);
    let writes =
        initial.flat_map(|&mode| &items.modes[mode].on_entry).chain(items.resets.iter().flat_map(|it| &it.writes));
    for id in graph.cone(writes.map(|write| write.value), |_| false) {
        if let Node::Var(slot) = graph.node(id) {
            is_mirrored[slot] = false;
        }
    }

    // These transitions act on a verdict about all that they are connected with.
    let transitions = items.transitions.iter().zip(&whole.of_item.transitions);
    let kept: FxHashSet<u32> =
        transitions.filter(|(it, _)| it.due.is_some() || it.on_zeno).map(|(_, &set)| set).collect();
    for (slot, is_mirrored) in is_mirrored.iter_mut_enumerated() {
        *is_mirrored = *is_mirrored && !kept.contains(&whole.of_slot[slot]) && !(network.is_key)(slot);
    }
    is_mirrored
}

/// The flags and the values of the events that transitions and event-driven actors send.
fn event_slots(items: &Items) -> impl Iterator<Item = Slot> {
    let emits = items.transitions.iter().flat_map(|transition| &transition.emit);
    let outputs = items.natives.iter().filter(|native| native.due.is_some()).flat_map(|native| &native.outputs);
    let sent = outputs.filter_map(|it| Some(it.elements.iter().copied().chain([it.present?]))).flatten();
    emits.flat_map(|emit| emit.value.iter().map(|write| write.slot).chain([emit.present])).chain(sent)
}

/// Collects the nodes of an item.
struct Reads(Vec<Id>);

impl Visitor for Reads {
    fn node(&mut self, id: &mut Id) {
        let Reads(ids) = self;
        ids.push(*id);
    }

    fn slot(&mut self, _: &mut Slot) {}
    fn mode(&mut self, _: &mut ModeId) {}
    fn machine(&mut self, _: &mut MachineId) {}
    fn transition(&mut self, _: &mut TransitionId) {}
}

/// Whose mirrored slots a node reads.
#[derive(Clone, Copy, PartialEq)]
enum Owners {
    Nobody,
    One(u32),
    Several,
}

impl Owners {
    fn and(self, other: Owners) -> Owners {
        match (self, other) {
            (Owners::Nobody, only) | (only, Owners::Nobody) => only,
            _ if self == other => self,
            _ => Owners::Several,
        }
    }
}

/// Also gives a piece to each item that has no slot of its own: the one that it reads, or else one that all such share.
/// There is no result if the pieces read too much of each other.
fn find_links(
    Network { graph, roles, .. }: &Network<'_>,
    items: &mut Items,
    is_mirrored: &IndexVec<Slot, bool>,
    whole: &Sets,
    pieces: &mut Sets,
) -> Option<Vec<Link>> {
    let mut owners: Vec<Owners> = Vec::with_capacity(graph.nodes().len());
    for node in graph.nodes() {
        let own = if let Node::Var(slot) = *node
            && is_mirrored[slot]
        {
            Owners::One(pieces.of_slot[slot])
        } else {
            Owners::Nobody
        };
        owners.push(node.operands().iter().fold(own, |all, &operand| all.and(owners[operand as usize])));
    }
    let mut roots: Vec<(u32, Id)> = Vec::new();
    let mut sets = pieces.of_item.iter_mut().zip(whole.of_item.iter());
    items.map(|item| {
        let mut reads = Reads(Vec::new());
        item.visit(&mut reads);
        let Reads(ids) = reads;
        let Some((piece, &set)) = sets.next() else { return 0 };
        *piece = match ids.iter().fold(Owners::Nobody, |all, &id| all.and(owners[id as usize])) {
            Owners::One(owner) if *piece == NONE => owner,
            Owners::Several if *piece == NONE => roles.len() as u32 + set,
            _ => *piece,
        };
        roots.extend(ids.into_iter().map(|id| (*piece, id)));
        0
    });
    for (slot, role) in roles.iter_enumerated() {
        if let Role::Forward { definition, .. } = *role {
            roots.push((pieces.of_slot[slot], definition));
        }
    }
    roots.sort_unstable();

    let events: FxHashSet<Slot> = event_slots(items).collect();
    let mut last_reader = vec![NONE; graph.nodes().len()];
    let mut budget = MOST_COPIES * graph.nodes().len();
    let mut links = Vec::new();
    let mut open = Vec::new();
    for (reader, root) in roots {
        open.push(root);
        while let Some(id) = open.pop() {
            let is_foreign = ![Owners::Nobody, Owners::One(reader)].contains(&owners[id as usize]);
            if is_foreign && std::mem::replace(&mut last_reader[id as usize], reader) != reader {
                budget = budget.checked_sub(1)?;
                match graph.node(id) {
                    Node::Var(slot) => {
                        links.push(Link { from: pieces.of_slot[slot], to: reader, is_event: events.contains(&slot) })
                    }
                    node => open.extend(node.operands()),
                }
            }
        }
    }
    Some(links)
}

fn sources(Network { graph, constants, .. }: &Network<'_>, items: &Items, pieces: &Sets) -> FxHashMap<u32, Source> {
    let draws = reaches(graph, |node| matches!(node, Node::Op(Op::Random, _)));
    let mut sources: FxHashMap<u32, Source> = pieces.of_item.natives.iter().map(|&it| (it, Source::Own(it))).collect();
    for (transition, &piece) in items.transitions.iter().zip(&pieces.of_item.transitions) {
        let is_random = transition.set.iter().any(|write| draws[write.value as usize]);
        match transition.at {
            Some(at) if !is_random => {
                let is_setting =
                    |&id: &Id| matches!(graph.node(id), Node::Var(_)) && graph.traits(id) == Traits::CONSTANT;
                let settings = graph.cone([at], |_| false).into_iter().filter(is_setting);
                let mut schedule: Vec<u64> =
                    settings.filter_map(|id| Some(constants.nodes.get(id as usize)?.to_bits())).collect();
                if let Some(Source::Schedule(earlier)) = sources.get(&piece) {
                    schedule.extend(earlier);
                }
                schedule.retain(|&bits| bits != 0);
                schedule.sort_unstable();
                schedule.dedup();
                sources.insert(piece, Source::Schedule(schedule));
            }
            at if at.is_some() || graph.traits(transition.now).has(Traits::MOVING) => {
                sources.entry(piece).or_insert(Source::Own(piece));
            }
            _ => {}
        }
    }
    sources
}

/// Joins each piece with the source that all its instants go back to, or else with the nearest piece in which those of
/// several sources meet. That is its outermost dominator. A piece that gets events is taken to act on those alone.
fn domains(sources: &FxHashMap<u32, Source>, links: &[Link], names: usize) -> UnionFind<u32> {
    let mut causes: DiGraph<u32, ()> = DiGraph::new();
    let root = causes.add_node(NONE);
    let mut nodes: FxHashMap<u32, NodeIndex> = FxHashMap::default();
    let mut domains = UnionFind::new(names);
    let mut firsts: FxHashMap<&Source, u32> = FxHashMap::default();
    for (&piece, source) in sources {
        let first = *firsts.entry(source).or_insert(piece);
        let node = *nodes.entry(first).or_insert_with(|| causes.add_node(first));
        nodes.insert(piece, node);
        domains.union(piece, first);
        if piece == first {
            causes.add_edge(root, node, ());
        }
    }
    let gets_events: FxHashSet<u32> = links.iter().filter(|link| link.is_event).map(|link| link.to).collect();
    for link in links.iter().filter(|link| link.is_event || !gets_events.contains(&link.to)) {
        let [from, to] =
            [link.from, link.to].map(|piece| *nodes.entry(piece).or_insert_with(|| causes.add_node(piece)));
        causes.add_edge(from, to, ());
    }
    let dominators = simple_fast(&causes, root);
    for node in causes.node_indices() {
        let dominator = dominators.immediate_dominator(node).filter(|&dominator| dominator != root);
        dominator.into_iter().for_each(|dominator| _ = domains.union(causes[node], causes[dominator]));
    }
    domains
}
