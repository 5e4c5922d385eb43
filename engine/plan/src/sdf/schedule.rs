//! The static schedule: a time and a microstep for every firing of one round.
//!
//! A node that fires q times in a round is due at each q-th of the period, and fires then or as soon as it has its
//! tokens. Nodes on a loop that only states break form a group, which fires as one.

use super::graph::{Carries, Edge, EdgeId, Graph, NodeId, Reading};
use epicycle_kernel::Error;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::{BTreeMap, VecDeque};

/// A point in a round.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// The bits of the fraction of the period, which are ordered as it is. Equal ratios round alike.
    slot: u64,
    pub microstep: usize,
}

impl Moment {
    const NEVER: Moment = Moment { slot: u64::MAX, microstep: 0 };

    fn due(firing: usize, firings: usize) -> Moment {
        Moment { slot: (firing as f64 / firings as f64).to_bits(), microstep: 0 }
    }

    fn later(self, microsteps: usize) -> Moment {
        Moment { microstep: self.microstep + microsteps, ..self }
    }

    /// The first microstep at the same time.
    pub fn start(self) -> Moment {
        Moment { microstep: 0, ..self }
    }

    pub fn fraction(self) -> f64 {
        f64::from_bits(self.slot)
    }
}

#[derive(Default)]
struct Group {
    firings: usize,
    /// The edges into it from other groups, and its own that have rates or delays.
    inputs: Vec<EdgeId>,
    readers: Vec<usize>,
    /// The microsteps from its firing until all its results are there.
    duration: usize,
    fired: Vec<Moment>,
    /// For each firing, the moment from which its results can no longer be read.
    expiry: Vec<Moment>,
}

pub struct Schedule {
    groups: Vec<Group>,
    group_of: Vec<usize>,
    /// How many microsteps after its group each node fires.
    levels: Vec<usize>,
}

impl Schedule {
    /// Also puts a buffer on each edge whose tokens would not be there to be read.
    pub fn find(graph: &mut Graph, repetitions: &[usize]) -> Result<Schedule, Error> {
        let mut schedule = Schedule::grouped(graph, repetitions);
        loop {
            schedule.find_levels(graph)?;
            schedule.find_moments(graph)?;
            let missed = schedule.find_missed(graph)?;
            if missed.is_empty() {
                schedule.align_outputs(graph);
                return Ok(schedule);
            }
            missed.into_iter().for_each(|edge| graph.edges[edge].is_buffered = true);
        }
    }

    /// Groups are numbered so that plain edges lead to higher numbers.
    fn grouped(graph: &Graph, repetitions: &[usize]) -> Schedule {
        let mut plain = DiGraph::<(), (), usize>::default();
        graph.nodes.iter().for_each(|_| _ = plain.add_node(()));
        for edge in graph.edges.iter().filter(|edge| edge.is_plain()) {
            plain.add_edge(NodeIndex::new(edge.from), NodeIndex::new(edge.to), ());
        }
        let mut schedule = Schedule { groups: Vec::new(), group_of: vec![0; graph.nodes.len()], levels: Vec::new() };
        for members in kosaraju_scc(&plain).into_iter().rev() {
            members.iter().for_each(|member| schedule.group_of[member.index()] = schedule.groups.len());
            schedule.groups.push(Group { firings: repetitions[members[0].index()], ..Group::default() });
        }
        for (id, edge) in graph.edges.iter().enumerate() {
            if !schedule.is_internal(edge) {
                let from = schedule.group_of[edge.from];
                let to = schedule.group_of[edge.to];
                schedule.groups[to].inputs.push(id);
                schedule.groups[from].readers.push(to);
            }
        }
        schedule
    }

    fn is_internal(&self, edge: &Edge) -> bool {
        edge.is_plain() && self.group_of[edge.from] == self.group_of[edge.to]
    }

    fn find_levels(&mut self, graph: &Graph) -> Result<(), Error> {
        let mut levels = vec![0; graph.nodes.len()];
        let mut waits = vec![0; graph.nodes.len()];
        let mut outgoing = vec![Vec::new(); graph.nodes.len()];
        for edge in graph.edges.iter().filter(|edge| self.is_internal(edge)) {
            levels[edge.to] = levels[edge.to].max(usize::from(edge.is_buffered));
            if !edge.is_soft {
                waits[edge.to] += 1;
                outgoing[edge.from].push(edge);
            }
        }
        let mut ready: Vec<NodeId> = (0..waits.len()).filter(|node| waits[*node] == 0).collect();
        self.groups.iter_mut().for_each(|group| group.duration = 0);
        while let Some(node) = ready.pop() {
            let done = levels[node] + usize::from(graph.nodes[node].reacts);
            let duration = &mut self.groups[self.group_of[node]].duration;
            *duration = done.max(*duration);
            for edge in &outgoing[node] {
                levels[edge.to] = levels[edge.to].max(done + usize::from(edge.is_buffered));
                waits[edge.to] -= 1;
                ready.extend((waits[edge.to] == 0).then_some(edge.to));
            }
        }
        self.levels = levels;
        let Some(stuck) = waits.iter().position(|waits| *waits > 0) else { return Ok(()) };
        let mut blockers = vec![stuck; waits.len()];
        outgoing.iter().flatten().filter(|edge| waits[edge.from] > 0).for_each(|edge| blockers[edge.to] = edge.from);
        Err(graph.deadlock(stuck, |node| blockers[node]))
    }

    /// The firing of the edge's source that completes the tokens for this firing of its reader, if it needs one.
    fn needed(edge: &Edge, firing: usize) -> Option<usize> {
        Some(((firing + 1) * edge.consumed).checked_sub(edge.delay + 1)? / edge.produced)
    }

    fn blocker<'g>(&self, graph: &'g Graph, group: usize) -> Option<&'g Edge> {
        let firing = self.groups[group].fired.len();
        let mut inputs = self.groups[group].inputs.iter().map(|edge| &graph.edges[*edge]);
        inputs.find(|edge| Self::needed(edge, firing).is_some_and(|needed| needed >= self.group(edge.from).fired.len()))
    }

    fn find_moments(&mut self, graph: &Graph) -> Result<(), Error> {
        self.groups.iter_mut().for_each(|group| group.fired.clear());
        let mut pending: VecDeque<usize> = (0..self.groups.len()).collect();
        while let Some(id) = pending.pop_front() {
            let before = self.groups[id].fired.len();
            while self.groups[id].fired.len() < self.groups[id].firings && self.blocker(graph, id).is_none() {
                let moment = self.earliest(graph, &self.groups[id]);
                self.groups[id].fired.push(moment);
            }
            if self.groups[id].fired.len() > before {
                pending.extend(&self.groups[id].readers);
            }
        }
        let is_stuck = |node: &NodeId| self.group(*node).fired.len() < self.group(*node).firings;
        match (0..graph.nodes.len()).find(is_stuck) {
            Some(stuck) => {
                Err(graph
                    .deadlock(stuck, |node| self.blocker(graph, self.group_of[node]).map_or(node, |edge| edge.from)))
            }
            None => Ok(()),
        }
    }

    fn earliest(&self, graph: &Graph, group: &Group) -> Moment {
        let firing = group.fired.len();
        let due = Moment::due(firing, group.firings);
        let inputs = group.inputs.iter().map(|edge| &graph.edges[*edge]);
        let supplied = inputs
            .clone()
            .map(|edge| Self::needed(edge, firing).map_or(due, |needed| self.offered(graph, edge, needed)));
        // A buffer hands over a microstep ahead, and by then the mode that it lies in must have been entered.
        let ahead = usize::from(inputs.clone().any(|edge| edge.is_buffered));
        let rested = group.fired.last().map(|last| last.later(group.duration + 1));
        let moments = supplied.zip(inputs).map(|(moment, edge)| match edge.carries {
            Carries::Mode => moment.max(due).later(ahead),
            _ => moment.max(due).later(usize::from(edge.is_buffered)),
        });
        moments.chain(rested).fold(due, Moment::max)
    }

    /// The edges without a buffer whose tokens are gone when they are wanted.
    fn find_missed(&mut self, graph: &Graph) -> Result<Vec<EdgeId>, Error> {
        let mut missed = Vec::new();
        for (id, edge) in graph.edges.iter().enumerate().filter(|(_, edge)| !edge.is_buffered) {
            let firings = 0..self.group(edge.to).firings;
            let is_event = edge.tokens().is_some_and(|tokens| tokens.are_events);
            if is_event && firings.into_iter().any(|j| self.offered(graph, edge, j) != self.wanted(edge, j)) {
                missed.push(id);
            }
        }
        for id in 0..self.groups.len() {
            let group = &self.groups[id];
            let mut expiry: Vec<Moment> = group.fired[1..].iter().copied().chain([Moment::NEVER]).collect();
            for &input in &group.inputs {
                let edge = &graph.edges[input];
                if edge.is_buffered || edge.carries == Carries::Order || edge.tokens().is_some_and(|it| it.are_events) {
                    continue;
                }
                let limits = &self.group(edge.from).expiry;
                if group.fired.iter().zip(limits).all(|(fired, limit)| fired.later(group.duration) < *limit) {
                    expiry.iter_mut().zip(limits).for_each(|(own, limit)| *own = (*own).min(*limit));
                } else if edge.carries == Carries::Mode && missed.is_empty() {
                    return Err(overtaken(graph, edge));
                } else if edge.carries != Carries::Mode {
                    missed.push(input);
                }
            }
            self.groups[id].expiry = expiry;
        }
        Ok(missed)
    }

    /// Outputs that change at one time change in one microstep.
    fn align_outputs(&mut self, graph: &Graph) {
        let outputs =
            || (0..graph.nodes.len()).filter(|node| graph.nodes[*node].is_output).map(|node| self.group_of[node]);
        let mut last = BTreeMap::new();
        for &moment in outputs().flat_map(|group| &self.groups[group].fired) {
            last.entry(moment.start()).and_modify(|last: &mut Moment| *last = moment.max(*last)).or_insert(moment);
        }
        for group in outputs() {
            for together in self.groups[group].fired.chunk_by_mut(|a, b| a.start() == b.start()) {
                together[together.len() - 1] = last[&together[0].start()];
            }
        }
    }

    fn group(&self, node: NodeId) -> &Group {
        &self.groups[self.group_of[node]]
    }

    pub fn firings(&self, node: NodeId) -> usize {
        self.group(node).firings
    }

    pub fn fires(&self, node: NodeId, firing: usize) -> Moment {
        self.group(node).fired[firing].later(self.levels[node])
    }

    /// When the tokens of one firing of the edge's source can be read.
    pub fn offered(&self, graph: &Graph, edge: &Edge, firing: usize) -> Moment {
        let group = self.group(edge.from);
        if self.is_internal(edge) && edge.is_soft {
            group.fired[firing]
        } else if self.is_internal(edge) || edge.tokens().is_some_and(|tokens| tokens.are_events) {
            self.fires(edge.from, firing).later(usize::from(graph.nodes[edge.from].reacts))
        } else {
            group.fired[firing].later(group.duration)
        }
    }

    /// When one firing of the edge's reader must have its tokens.
    pub fn wanted(&self, edge: &Edge, firing: usize) -> Moment {
        if self.is_internal(edge) || edge.tokens().is_some_and(|tokens| tokens.reading == Reading::Event) {
            self.fires(edge.to, firing).later(usize::from(edge.is_late))
        } else {
            self.group(edge.to).fired[firing]
        }
    }
}

fn overtaken(graph: &Graph, edge: &Edge) -> Error {
    let source = &graph.nodes[edge.from];
    let reader = &graph.nodes[edge.to];
    Error::new(format!(
        "`{}` would fire again while `{}` still waits for a block of tokens",
        source.label, reader.label
    ))
    .at(&reader.place)
    .with_help("pass the block's results to the machine too, or move what waits for them out of its modes")
}
