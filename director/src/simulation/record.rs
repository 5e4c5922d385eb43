//! Reads signals into the rows of the trace.

use super::{Column, Observer, Sample};
use crate::manager::Manager;
use crate::time::Time;
use epicycle_kernel::{Error, Run, Shape, SuperdenseTime, Token, ValueType};
use epicycle_plan::CompiledModel;
use epicycle_plan::constants::SlotValues;
use epicycle_plan::ids::{SubsystemId, TemplateId};
use epicycle_plan::lookup::{Selected, Tap};
use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What is recorded, which never changes during a run.
#[derive(Debug)]
pub(super) struct Recording {
    pub columns: Vec<Column>,
    taps: Vec<Tap>,
    /// The subsystems that are read, in order.
    pub sources: Vec<Source>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Source {
    pub subsystem: SubsystemId,
    /// Whether more than its states is read.
    has_signals: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    pub values: Vec<f64>,
    pub tokens: Vec<(usize, Token)>,
}

#[derive(Clone, Debug)]
pub(super) struct Recorder {
    pub recording: Arc<Recording>,
    /// What was last read, and what held just before the present instant.
    pub row: Row,
    left_limit: Row,
    pub last_row: Option<SuperdenseTime>,
    /// The index of the next row on the output grid.
    pub grid: u64,
    /// The columns whose settings the host has changed for the coming instant, and what they held before.
    pub replaced: BTreeMap<usize, f64>,
}

fn is_number(column: &Column) -> bool {
    matches!(column.kind, ValueType::Real | ValueType::Bool)
}

impl Recorder {
    pub fn new(model: &CompiledModel, run: &Run) -> Result<Recorder, Error> {
        let mut recording = Recording { columns: Vec::new(), taps: Vec::new(), sources: Vec::new() };
        let mut seen = FxHashSet::default();
        for path in run.record.clone().unwrap_or_else(|| model.default_record()) {
            let Selected { symbol, kind, elements, .. } = model.select_signal(&path)?;
            for element in elements.filter(|&element| seen.insert((symbol, element))) {
                let tap = model.tap(symbol, element);
                recording.columns.push(Column { name: model.names.element_path(symbol, element), kind });
                recording.taps.push(tap);
                if let Tap::Signal { subsystem, state, .. } = tap {
                    recording.sources.push(Source { subsystem, has_signals: state.is_none() });
                }
            }
        }
        recording.sources.sort_unstable_by_key(|source| (source.subsystem, !source.has_signals));
        recording.sources.dedup_by_key(|source| source.subsystem);
        Ok(Recorder {
            recording: Arc::new(recording),
            row: Row::default(),
            left_limit: Row::default(),
            last_row: None,
            grid: 0,
            replaced: BTreeMap::new(),
        })
    }

    /// The templates of which a staircase may be recorded, in order.
    pub fn staircases(&self, model: &CompiledModel) -> Vec<TemplateId> {
        let mut signals: BTreeMap<TemplateId, Vec<u32>> = BTreeMap::new();
        for tap in &self.recording.taps {
            if let Tap::Signal { subsystem, signal, state: None } = *tap {
                signals.entry(model.partition.layouts[subsystem].template).or_default().push(signal);
            }
        }
        signals
            .retain(|&template, signals| model.partition.templates[template].has_staircase_in(signals.iter().copied()));
        signals.into_keys().collect()
    }

    pub fn reads(&self, subsystem: SubsystemId) -> bool {
        self.recording.sources.binary_search_by_key(&subsystem, |source| source.subsystem).is_ok()
    }

    pub fn read(&mut self, manager: &mut Manager, time: Time) {
        self.recording.sources.iter().for_each(|source| manager.look(source.subsystem, time, source.has_signals));
        let Row { values, tokens } = &mut self.row;
        values.clear();
        tokens.clear();
        for (&tap, column) in self.recording.taps.iter().zip(&self.recording.columns) {
            if !is_number(column) {
                tokens.push((values.len(), manager.token(&[tap], column.kind, Shape::Scalar)));
            }
            values.push(if is_number(column) { manager.read(tap) } else { f64::NAN });
        }
    }

    pub fn final_values(&mut self, manager: &mut Manager) -> IndexMap<String, Token> {
        self.read(manager, manager.now);
        let value =
            |(column, &tap): (&Column, &Tap)| (column.name.clone(), manager.token(&[tap], column.kind, Shape::Scalar));
        self.recording.columns.iter().zip(&self.recording.taps).map(value).collect()
    }

    pub fn keep_as_left_limit(&mut self) {
        self.left_limit.values.clone_from(&self.row.values);
        self.left_limit.tokens.clone_from(&self.row.tokens);
        let numbers = self.replaced.iter().filter(|&(&column, _)| is_number(&self.recording.columns[column]));
        numbers.for_each(|(&column, &value)| self.left_limit.values[column] = value);
    }

    /// Notes the recorded settings that change from `old` to `new`, and tells whether there are any.
    pub fn note_settings(&mut self, old: &SlotValues, new: &SlotValues) -> bool {
        for (column, tap) in self.recording.taps.iter().enumerate() {
            if let Tap::Setting(slot) = *tap
                && old[slot].to_bits() != new[slot].to_bits()
            {
                self.replaced.entry(column).or_insert(old[slot]);
            }
        }
        !self.replaced.is_empty()
    }

    pub fn has_jumped(&self) -> bool {
        let differs = |(a, b): (&f64, &f64)| a != b && !(a.is_nan() && b.is_nan());
        self.left_limit.values.iter().zip(&self.row.values).any(differs) || self.left_limit.tokens != self.row.tokens
    }

    /// Shows the observer what was last read, unless a row for that time has been shown.
    pub fn show(&mut self, time: SuperdenseTime, observer: &mut dyn Observer) {
        self.row.show(time, &mut self.last_row, observer);
    }

    pub fn show_left_limit(&mut self, t: f64, observer: &mut dyn Observer) {
        self.left_limit.show(SuperdenseTime { t, n: 0 }, &mut self.last_row, observer);
    }
}

impl Row {
    fn show(&self, time: SuperdenseTime, last: &mut Option<SuperdenseTime>, observer: &mut dyn Observer) {
        if last.is_none_or(|last| last < time) {
            observer.sample(Sample { time, values: &self.values, tokens: &self.tokens });
            *last = Some(time);
        }
    }
}
