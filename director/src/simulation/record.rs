//! Finds signals by path, and reads them into rows of the trace.

use super::{Column, Observer, Sample, Simulation};
use crate::graph::{Node, Slot};
use crate::names::{ROOT, SymbolId, SymbolKind};
use crate::plan::Blueprint;
use crate::time::Time;
use epicycle_kernel::{Error, Ident, Name, Run, Shape, SuperdenseTime, Token, ValueType};
use std::ops::Range;
use std::sync::Arc;

/// Where one element of a named value is found.
#[derive(Clone, Copy, Debug)]
pub(super) enum Tap {
    Constant(f64),
    Setting(Slot),
    /// A signal of a part, and its slot there if it is a plain state.
    Part {
        part: u32,
        signal: u32,
        state: Option<Slot>,
    },
}

/// A symbol, or one element or row of it.
pub(super) struct Selected {
    pub symbol: SymbolId,
    pub kind: ValueType,
    pub shape: Shape,
    pub elements: Range<usize>,
}

impl Blueprint {
    pub(super) fn select(&self, path: &Ident) -> Result<Selected, Error> {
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

    pub(super) fn select_signal(&self, path: &Ident) -> Result<Selected, Error> {
        let selected = self.select(path)?;
        if self.names.symbol(selected.symbol).present.is_some() {
            let error = Error::new(format!("`{path}` carries events, and has no value between them")).at(&path.place);
            return Err(
                error.with_help("wire it to an event output of the top level to have it logged, or to a `Hold`")
            );
        }
        Ok(selected)
    }

    pub(super) fn tap(&self, symbol: SymbolId, element: usize) -> Tap {
        let symbol = self.names.symbol(symbol);
        let Some(value) = &symbol.value else { return Tap::Constant(f64::NAN) };
        if let Some(table) = value.table {
            return Tap::Constant(self.constants.tables[table as usize][element]);
        }
        let node = value.nodes[element];
        match (self.partition.signals.get(&node), self.graph.node(node)) {
            (_, Node::Var(slot)) if self.constants.definitions.contains_key(&slot) => Tap::Setting(slot),
            (Some(&(part, signal)), Node::Var(slot)) if symbol.kind == SymbolKind::State => {
                Tap::Part { part, signal, state: self.partition.homes[slot as usize].map(|home| home.1) }
            }
            (Some(&(part, signal)), _) => Tap::Part { part, signal, state: None },
            _ => Tap::Constant(f64::NAN),
        }
    }

    /// The top level's states and signal outputs.
    pub(crate) fn default_record(&self) -> Vec<Ident> {
        let symbols = self.names.scope(ROOT).symbols.clone().map(|id| self.names.symbol(id));
        let is_recorded = |it: &&crate::names::Symbol| {
            it.kind == SymbolKind::State || (it.kind == SymbolKind::Signal && it.port.is_some_and(|port| !port.event))
        };
        let mut recorded: Vec<Ident> = symbols.filter(is_recorded).map(|symbol| symbol.name.clone()).collect();
        recorded.sort_by_key(|name| self.written_order.get(&name.name).copied());
        recorded
    }
}

/// What is recorded, which never changes during a run.
#[derive(Debug)]
pub(super) struct Recording {
    pub columns: Vec<Column>,
    taps: Vec<Tap>,
    /// The parts that are read, each with whether more than its states is.
    pub parts: Vec<(u32, bool)>,
}

#[derive(Clone, Debug)]
pub(super) struct Recorder {
    pub recording: Arc<Recording>,
    pub values: Vec<f64>,
    pub tokens: Vec<(usize, Token)>,
    /// The values just before the present instant.
    left: (Vec<f64>, Vec<(usize, Token)>),
    pub last_row: Option<SuperdenseTime>,
    /// The index of the next row on the output grid.
    pub grid: u64,
    /// The columns whose settings the host has changed for the coming instant, and what they held before.
    pub replaced: Vec<(usize, f64)>,
}

impl Recorder {
    pub fn new(blueprint: &Blueprint, run: &Run) -> Result<Recorder, Error> {
        let mut columns = Vec::new();
        let mut taps = Vec::new();
        let mut seen = rustc_hash::FxHashSet::default();
        for path in run.record.clone().unwrap_or_else(|| blueprint.default_record()) {
            let Selected { symbol, kind, elements, .. } = blueprint.select_signal(&path)?;
            for element in elements.filter(|&element| seen.insert((symbol, element))) {
                columns.push(Column { name: blueprint.names.element_path(symbol, element), kind });
                taps.push(blueprint.tap(symbol, element));
            }
        }
        let part =
            |tap: &Tap| if let Tap::Part { part, state, .. } = *tap { Some((part, state.is_none())) } else { None };
        let mut parts: Vec<(u32, bool)> = taps.iter().filter_map(part).collect();
        parts.sort_unstable_by_key(|&(part, signals)| (part, !signals));
        parts.dedup_by_key(|it| it.0);
        let recording = Arc::new(Recording { columns, taps, parts });
        Ok(Recorder {
            recording,
            values: Vec::new(),
            tokens: Vec::new(),
            left: Default::default(),
            last_row: None,
            grid: 0,
            replaced: Vec::new(),
        })
    }

    pub fn reads(&self, part: u32) -> bool {
        self.recording.parts.binary_search_by_key(&part, |it| it.0).is_ok()
    }

    pub fn keep_as_left_limit(&mut self) {
        self.left.0.clone_from(&self.values);
        self.left.1.clone_from(&self.tokens);
        let numbers = self
            .replaced
            .iter()
            .filter(|it| matches!(self.recording.columns[it.0].kind, ValueType::Real | ValueType::Bool));
        numbers.for_each(|&(column, value)| self.left.0[column] = value);
    }

    /// Notes the recorded settings that change from `old` to `new`, and tells whether there are any.
    pub fn note_settings(&mut self, old: &[f64], new: &[f64]) -> bool {
        for (column, tap) in self.recording.taps.iter().enumerate() {
            if let Tap::Setting(slot) = *tap
                && old[slot as usize].to_bits() != new[slot as usize].to_bits()
                && self.replaced.iter().all(|it| it.0 != column)
            {
                self.replaced.push((column, old[slot as usize]));
            }
        }
        !self.replaced.is_empty()
    }

    pub fn has_jumped(&self) -> bool {
        let differs = |(a, b): (&f64, &f64)| a != b && !(a.is_nan() && b.is_nan());
        self.left.0.iter().zip(&self.values).any(differs) || self.left.1 != self.tokens
    }

    /// Shows the observer the values last read, or the left limit, unless that row has been shown.
    pub fn show(&mut self, time: SuperdenseTime, is_left_limit: bool, observer: &mut dyn Observer) {
        if self.last_row.is_none_or(|last| last < time) {
            let (values, tokens) =
                if is_left_limit { (&self.left.0, &self.left.1) } else { (&self.values, &self.tokens) };
            observer.sample(Sample { time, values, tokens });
            self.last_row = Some(time);
        }
    }
}

impl Simulation {
    pub(super) fn read_tap(&self, tap: Tap) -> f64 {
        match tap {
            Tap::Constant(value) => value,
            Tap::Setting(slot) => self.slots[slot as usize],
            Tap::Part { part, signal, state } => {
                let part = &self.parts[part as usize];
                part.state.values[state.unwrap_or_else(|| part.program.roots.signals[signal as usize]) as usize]
            }
        }
    }

    pub(super) fn token(&self, taps: &[Tap], kind: ValueType, shape: Shape) -> Token {
        let part = if let [Tap::Part { part, .. }, ..] = taps { *part as usize } else { 0 };
        self.parts[part].external.token(&self.plan.0, kind, shape, taps.iter().map(|&tap| self.read_tap(tap)))
    }

    pub(super) fn read_columns(&mut self, time: Time) {
        for position in 0..self.recorder.recording.parts.len() {
            let (part, signals) = self.recorder.recording.parts[position];
            self.runner(part).look(time, signals);
        }
        let mut values = std::mem::take(&mut self.recorder.values);
        let mut tokens = std::mem::take(&mut self.recorder.tokens);
        values.clear();
        tokens.clear();
        for (&tap, column) in self.recorder.recording.taps.iter().zip(&self.recorder.recording.columns) {
            let is_number = matches!(column.kind, ValueType::Real | ValueType::Bool);
            if !is_number {
                tokens.push((values.len(), self.token(&[tap], column.kind, Shape::Scalar)));
            }
            values.push(if is_number { self.read_tap(tap) } else { f64::NAN });
        }
        self.recorder.values = values;
        self.recorder.tokens = tokens;
    }

    pub(super) fn final_values(&mut self) -> indexmap::IndexMap<String, Token> {
        self.read_columns(self.now);
        let Recording { columns, taps, .. } = &*self.recorder.recording;
        columns
            .iter()
            .zip(taps)
            .map(|(column, &tap)| (column.name.clone(), self.token(&[tap], column.kind, Shape::Scalar)))
            .collect()
    }
}
