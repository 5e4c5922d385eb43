//! Finds what a path names, and where a run keeps its value.

use crate::compiled_model::CompiledModel;
use crate::ids::{Global, Slot, SubsystemId};
use crate::names::{ROOT, Symbol, SymbolId, SymbolKind};
use epicycle_kernel::{Error, Ident, Name, Shape, ValueType};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// Where one element of a named value is found.
#[derive(Clone, Copy, Debug)]
pub enum Tap {
    Constant(f64),
    Setting(Global<Slot>),
    /// A signal of a subsystem, and its slot there if it is a plain state.
    Signal {
        subsystem: SubsystemId,
        signal: u32,
        state: Option<Slot>,
    },
}

/// A symbol, or one element or row of it.
pub struct Selected {
    pub symbol: SymbolId,
    pub kind: ValueType,
    pub shape: Shape,
    pub elements: Range<usize>,
}

impl CompiledModel {
    pub fn select(&self, path: &Ident) -> Result<Selected, Error> {
        let (name, indices) =
            path.as_str().split_once('[').map_or((path.name, ""), |(name, rest)| (Name::new(name), rest));
        let symbol = self.names.resolve(ROOT, &Ident::new(name, path.place.clone()))?;
        let value = self.names.symbol(symbol).value.as_ref();
        let (kind, mut shape) = value.map_or((ValueType::Unit, Shape::Scalar), |value| (value.kind, value.shape));
        let mut first = 0;
        for index in indices.split(['[', ']', ',']).map(str::trim).filter(|index| !index.is_empty()) {
            let (count, inner) = match shape {
                Shape::Matrix(rows, columns) => (rows, Shape::Vector(columns)),
                Shape::Vector(length) => (length, Shape::Scalar),
                _ => (0, shape),
            };
            let missing = || {
                Error::new(format!("`{name}` has no element `{path}`"))
                    .at(&path.place)
                    .with_help("elements count from 0")
            };
            first += index.parse::<usize>().ok().filter(|&index| index < count).ok_or_else(missing)? * inner.size();
            shape = inner;
        }
        Ok(Selected { symbol, kind, shape, elements: first..first + shape.size() })
    }

    pub fn select_signal(&self, path: &Ident) -> Result<Selected, Error> {
        let selected = self.select(path)?;
        if self.names.symbol(selected.symbol).present.is_some() {
            let error = Error::new(format!("`{path}` carries events, and has no value between them")).at(&path.place);
            return Err(
                error.with_help("wire it to an event output of the top level to have it logged, or to a `Hold`")
            );
        }
        Ok(selected)
    }

    pub fn tap(&self, symbol: SymbolId, element: usize) -> Tap {
        let symbol = self.names.symbol(symbol);
        let Some(value) = &symbol.value else { return Tap::Constant(f64::NAN) };
        if let Some(table) = value.table {
            return Tap::Constant(self.constants.tables[table as usize][element]);
        }
        let node = value.nodes[element];
        match (self.partition.signals.get(&node), self.slot_read_by(node)) {
            (_, Some(slot)) if self.constants.definitions.contains_key(&slot) => Tap::Setting(slot),
            (Some(&(subsystem, signal)), slot) => {
                let home =
                    slot.filter(|_| symbol.kind == SymbolKind::State).and_then(|slot| self.partition.homes[slot]);
                Tap::Signal { subsystem, signal, state: home.map(|home| home.slot) }
            }
            _ => Tap::Constant(f64::NAN),
        }
    }

    /// The settings on which the shape of some actor depends.
    pub fn shaping_settings(&self) -> FxHashSet<Global<Slot>> {
        let mut pending = self.constants.structural.clone();
        let mut shaping: FxHashSet<Global<Slot>> = pending.iter().copied().collect();
        while !pending.is_empty() {
            let definitions = pending.iter().filter_map(|slot| self.constants.definitions.get(slot).copied());
            let read = self.graph.cone(definitions, |_| false).into_iter().filter_map(|id| self.slot_read_by(id));
            pending = read.filter(|&slot| shaping.insert(slot)).collect();
        }
        shaping
    }

    /// The top level's states and signal outputs.
    pub fn default_record(&self) -> Vec<Ident> {
        let symbols = self.names.scope(ROOT).symbols.clone().map(|id| self.names.symbol(id));
        let is_recorded = |it: &&Symbol| {
            it.kind == SymbolKind::State || (it.kind == SymbolKind::Signal && it.port.is_some_and(|port| !port.event))
        };
        let mut recorded: Vec<Ident> = symbols.filter(is_recorded).map(|symbol| symbol.name.clone()).collect();
        recorded.sort_by_key(|name| self.written_order.get(&name.name).copied());
        recorded
    }
}
