//! Parameters and everything else that is known before a run starts.

use crate::graph::{Graph, Id, Node, Traits};
use crate::ids::{Global, Slot};
use crate::names::{Names, Written};
use epicycle_codegen::op::{Op, consult, mix};
use epicycle_kernel::Error;
use index_vec::IndexVec;
use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A number for each slot of the whole model.
pub type SlotValues = IndexVec<Global<Slot>, f64>;

/// A condition on parameters.
#[derive(Debug)]
pub struct Demand {
    pub holds: Id,
    pub condition: Written,
    pub remedy: String,
}

#[derive(Debug, Default)]
pub struct Constants {
    /// The first value of every slot, with the model's own parameters.
    pub slots: SlotValues,
    /// The value of every node that depends on parameters alone.
    pub nodes: Vec<f64>,
    /// What defines each setting, unless it is given a value.
    pub definitions: FxHashMap<Global<Slot>, Id>,
    /// Settings whose values shaped a library actor, and so cannot change.
    pub structural: Vec<Global<Slot>>,
    pub demands: Vec<Demand>,
    /// Slots that hold the key of a random stream, with the hash of its path.
    pub streams: Vec<(Global<Slot>, u64)>,
    pub tables: Vec<Arc<[f64]>>,
    /// A text's value is its index here.
    pub texts: IndexSet<Arc<str>>,
}

impl Constants {
    pub fn extend(&mut self, graph: &Graph) {
        let mut slots = std::mem::take(&mut self.slots);
        let mut nodes = std::mem::take(&mut self.nodes);
        self.evaluate(graph, &BTreeMap::new(), &mut slots, &mut nodes);
        self.slots = slots;
        self.nodes = nodes;
    }

    fn evaluate(
        &self,
        graph: &Graph,
        given: &BTreeMap<Global<Slot>, f64>,
        slots: &mut SlotValues,
        nodes: &mut Vec<f64>,
    ) {
        for id in nodes.len()..graph.nodes().len() {
            let value = match graph.nodes()[id] {
                _ if graph.traits(id as Id) != Traits::CONSTANT => f64::NAN,
                Node::Const(bits) => f64::from_bits(bits),
                Node::Op(op, operands) => apply(op, operands.map(|id| nodes[id as usize]), &self.tables),
                Node::Var(slot) => {
                    let slot = Global(slot);
                    let defined = || self.definitions.get(&slot).map(|&id| nodes[id as usize]);
                    slots[slot] = given.get(&slot).copied().or_else(defined).unwrap_or(f64::NAN);
                    slots[slot]
                }
                Node::Settled(..) => f64::NAN,
            };
            nodes.push(value);
        }
    }

    /// The first value of every slot when some settings are `given`, checked against every requirement.
    pub fn with(
        &self,
        graph: &Graph,
        names: &Names,
        given: &BTreeMap<Global<Slot>, f64>,
        seed: u64,
    ) -> Result<SlotValues, Error> {
        let mut slots = self.slots.clone();
        if !given.is_empty() {
            let mut nodes = Vec::with_capacity(self.nodes.len());
            self.evaluate(graph, given, &mut slots, &mut nodes);
            self.check(graph, names, &nodes)?;
        }
        let changed = |&&slot: &&Global<Slot>| slots[slot].to_bits() != self.slots[slot].to_bits();
        if let Some(&slot) = self.structural.iter().find(changed) {
            let path = names.slot_path(slot).unwrap_or_default();
            return Err(Error::new(format!(
                "`{path}` shaped its actor when the model was built, and cannot change now"
            ))
            .with_help("set it in the model's own run settings, and build the model again"));
        }
        for &(slot, path) in &self.streams {
            slots[slot] = (mix(path ^ mix(seed)) >> 11) as f64;
        }
        Ok(slots)
    }

    pub fn check(&self, graph: &Graph, names: &Names, nodes: &[f64]) -> Result<(), Error> {
        let Some(demand) = self.demands.iter().find(|demand| nodes[demand.holds as usize] != 1.0) else {
            return Ok(());
        };
        let read = graph.cone([demand.holds], |_| false).into_iter().filter_map(|id| match graph.node(id) {
            Node::Var(slot) => Some(format!("{} = {}", names.slot_path(Global(slot))?, nodes[id as usize])),
            _ => None,
        });
        let values: Vec<String> = read.take(6).collect();
        let values = if values.is_empty() { String::new() } else { format!(", with {}", values.join(", ")) };
        let scope = names.scope(demand.condition.scope);
        let place = if scope.from_library { &scope.name.place } else { demand.condition.expr.place() };
        let error = Error::new(format!("the requirement {} is not met{values}", names.quote(&demand.condition)));
        Err(if demand.remedy.is_empty() { error.at(place) } else { error.at(place).with_help(&demand.remedy) })
    }
}

/// `Op::apply`, with the tables.
#[inline(always)]
pub fn apply(op: Op, [a, b, c]: [f64; 3], tables: &[Arc<[f64]>]) -> f64 {
    match op {
        Op::Lookup | Op::Nearest => consult(op, &tables[a as usize], b),
        _ => op.apply(a, b, c),
    }
}
