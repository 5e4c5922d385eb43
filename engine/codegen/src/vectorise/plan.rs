//! Turns groups of like operations into loops over one buffer.

use std::mem::discriminant;

use rustc_hash::FxHashMap;

use super::likeness::{Likeness, Operand};
use super::{Block, Lanes, Pass, Source, Target};
use crate::Equations;
use crate::op::{Op, Reg};

struct Planner {
    lanes: Lanes,
    /// Where each node's value is.
    addresses: Vec<u32>,
    /// The blocks that are free to reuse, by length. Reuse keeps the buffer in cache.
    free: FxHashMap<usize, Vec<u32>>,
}

/// Where each lane finds one operand.
enum Column {
    Alike(Source),
    Piecewise(Vec<u32>),
}

pub(super) fn plan(equations: &Equations) -> Lanes {
    let states = equations.states.len();
    let mut likeness = Likeness::new(equations);
    likeness.line_up((0..states).map(|state| state as f64));
    let nodes = &likeness.nodes;
    let class = |node: usize| (nodes[node].shape, nodes[node].role);
    let mut order: Vec<_> = (states + 1..nodes.len()).collect();
    order.sort_by(|&a, &b| class(a).cmp(&class(b)).then(nodes[a].place.total_cmp(&nodes[b].place)));
    let groups: Vec<_> = order.chunk_by(|&a, &b| class(a) == class(b)).collect();

    let mut last_reader = vec![None; nodes.len()];
    for (index, group) in groups.iter().enumerate() {
        group.iter().flat_map(|&node| nodes[node].inputs()).for_each(|input| last_reader[input] = Some(index));
    }
    // For each node that is one rate and has no other use, that rate.
    let mut only_rate = vec![None; nodes.len()];
    for (operand, rate) in likeness.rates.iter().zip(0u32..) {
        if let Operand::Node(node) = *operand {
            only_rate[node as usize] = last_reader[node as usize].replace(groups.len()).is_none().then_some(rate);
        }
    }

    let mut addresses: Vec<_> = (0..nodes.len() as u32).collect();
    addresses[states] = states as u32 + super::TAU as u32;
    let lanes = Lanes { states, size: super::TAU + 1, ..Lanes::default() };
    let mut planner = Planner { lanes, addresses, free: FxHashMap::default() };
    let mut expiring = vec![Vec::new(); groups.len() + 1];
    let mut owed: Vec<_> = likeness.rates.iter().copied().map(Some).collect();
    for (index, group) in groups.iter().enumerate() {
        let op = nodes[group[0]].op;
        let length = group.len();
        let in_order = |first: &u32| group.iter().zip(*first..).all(|(&node, rate)| only_rate[node] == Some(rate));
        let out = if let Some(first) = only_rate[group[0]].filter(in_order) {
            owed[first as usize..][..length].fill(None);
            Target::Rate(first)
        } else {
            let at = planner.allocate(length);
            group.iter().zip(at..).for_each(|(&node, address)| planner.addresses[node] = address);
            expiring[group.iter().filter_map(|&node| last_reader[node]).fold(index, usize::max)].push((length, at));
            Target::Address(at)
        };
        let mut columns = Vec::new();
        for slot in 0..op.arity() {
            let operands: Vec<_> = group.iter().map(|&node| nodes[node].operands()[slot]).collect();
            columns.push(planner.column(&operands, &mut expiring[index]));
        }
        planner.push_loops(op, &columns, length, out);
        for (length, address) in std::mem::take(&mut expiring[index]) {
            planner.free.entry(length).or_default().push(address);
        }
    }

    let mut first = 0;
    for rates in owed.chunk_by(|a, b| a.as_ref().map(discriminant) == b.as_ref().map(discriminant)) {
        if let Some(operands) = rates.iter().copied().collect::<Option<Vec<_>>>() {
            let column = planner.column(&operands, &mut Vec::new());
            planner.push_loops(Op::Copy, &[column], rates.len(), Target::Rate(first));
        }
        first += rates.len() as u32;
    }
    planner.lanes.homes.sort_unstable();
    planner.lanes
}

impl Planner {
    fn allocate(&mut self, length: usize) -> u32 {
        self.free.get_mut(&length).and_then(Vec::pop).unwrap_or_else(|| self.reserve(length))
    }

    /// Space that nothing else has used.
    fn reserve(&mut self, length: usize) -> u32 {
        let at = self.lanes.size.next_multiple_of(if length >= super::LINE { super::LINE } else { 1 });
        self.lanes.size = at + length;
        (self.lanes.states + at) as u32
    }

    /// The operands are all nodes or all frozen. Notes any temporary space in `expiring`.
    fn column(&mut self, operands: &[Operand], expiring: &mut Vec<(usize, u32)>) -> Column {
        let mut frozen = Vec::<Reg>::new();
        let mut addresses = Vec::new();
        for operand in operands {
            match *operand {
                Operand::Frozen(reg) => frozen.push(reg),
                Operand::Node(node) => addresses.push(self.addresses[node as usize]),
            }
        }
        let shared = operands.iter().all(|&operand| operand == operands[0]);
        match operands[0] {
            Operand::Frozen(reg) if shared => Column::Alike(Source::Register(reg)),
            Operand::Frozen(_) => {
                let at = self.reserve(frozen.len());
                let block = self.lanes.blocks.len() as u32;
                self.lanes.homes.extend(frozen.iter().zip(at..).map(|(&reg, address)| (reg, block, address)));
                self.lanes.blocks.push(Block { at, registers: frozen });
                Column::Alike(Source::Frozen { at, block })
            }
            Operand::Node(_) if shared => Column::Alike(Source::Shared(addresses[0])),
            Operand::Node(_) => {
                let breaks = addresses.windows(2).filter(|pair| pair[1] != pair[0] + 1).count();
                if breaks <= addresses.len() / 16 {
                    return Column::Piecewise(addresses);
                }
                let out = self.allocate(addresses.len());
                expiring.push((addresses.len(), out));
                self.lanes.passes.push(Pass::Gather { out, addresses });
                Column::Alike(Source::Row(out))
            }
        }
    }

    /// Adds one pass for each stretch over which every column is contiguous.
    fn push_loops(&mut self, op: Op, columns: &[Column], length: usize, out: Target) {
        let breaks = |lane: usize| {
            columns.iter().any(|column| matches!(column, Column::Piecewise(at) if at[lane] != at[lane - 1] + 1))
        };
        let mut first = 0;
        for end in (1..=length).filter(|&lane| lane == length || breaks(lane)) {
            let sources = [0, 1, 2].map(|slot| match columns.get(slot).unwrap_or(&columns[0]) {
                Column::Piecewise(addresses) => Source::Row(addresses[first]),
                Column::Alike(Source::Row(at)) => Source::Row(at + first as u32),
                &Column::Alike(Source::Frozen { at, block }) => Source::Frozen { at: at + first as u32, block },
                &Column::Alike(source) => source,
            });
            let out = match out {
                Target::Address(at) => Target::Address(at + first as u32),
                Target::Rate(at) => Target::Rate(at + first as u32),
            };
            self.lanes.passes.push(Pass::Apply { op, length: (end - first) as u32, out, sources });
            first = end;
        }
    }
}

/// Rough nanoseconds for one evaluation, leaving out library functions, which cost the same in every back end.
pub(super) fn cost(lanes: &Lanes) -> f64 {
    let work = |pass: &Pass| match pass {
        Pass::Apply { op: Op::Select, length, .. } => 0.5 * f64::from(*length),
        Pass::Apply { length, .. } => 0.1 * f64::from(*length),
        Pass::Gather { addresses, .. } => 0.5 * addresses.len() as f64,
    };
    lanes.passes.iter().map(|pass| 6.0 + work(pass)).sum()
}
