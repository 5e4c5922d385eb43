//! A whole run, kept in memory.

use super::{Column, ModeChange, Observer, Occurrence, Outcome, Sample, Simulation};
use epicycle_kernel::{Name, Named, SuperdenseTime};
use rustc_hash::FxHashMap;

/// The rows of a run's trace.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trace {
    columns: Vec<Column>,
    times: Vec<SuperdenseTime>,
    values: Vec<Vec<f64>>,
}

impl Trace {
    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The time of each row.
    pub fn times(&self) -> &[SuperdenseTime] {
        &self.times
    }

    /// The value in each row of a recorded scalar, or of an element such as `"x[0]"`. Booleans are 1 and 0.
    pub fn column(&self, signal: impl Named) -> Option<&[f64]> {
        let path = signal.path();
        self.columns.iter().position(|column| column.name == *path).map(|index| &self.values[index][..])
    }
}

/// One visit of a machine to a mode.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Visit {
    /// The machine's path. That of the top level is empty.
    pub machine: Name,
    /// The mode.
    pub mode: Name,
    /// When it was entered.
    pub start: f64,
    /// When it was left, or the run ended.
    pub end: f64,
}

/// Everything that happened in a run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Execution {
    /// How it ended.
    pub outcome: Outcome,
    /// The recorded signals.
    pub trace: Trace,
    /// The transitions, the top level's events and the slides, in order.
    pub events: Vec<Occurrence>,
    /// The intervals that each machine spent in each mode, in order of entry.
    pub visits: Vec<Visit>,
}

impl Execution {
    pub(crate) fn of(mut simulation: Simulation) -> Execution {
        let columns = simulation.columns().to_vec();
        let trace = Trace { values: vec![Vec::new(); columns.len()], columns, times: Vec::new() };
        let mut keeper = Keeper { trace, ..Keeper::default() };
        let outcome = simulation.run(&mut keeper).clone();
        let Keeper { trace, events, mut visits, open } = keeper;
        open.into_values().for_each(|index| visits[index].end = outcome.time);
        Execution { outcome, trace, events, visits }
    }

    /// The times of the transition, or of the top-level event, with this path.
    pub fn times_of(&self, name: impl Named) -> Vec<f64> {
        let name = name.path();
        self.events.iter().filter(|event| event.name == name).map(|event| event.time.t).collect()
    }

    /// The last value of a recorded real, or of an element such as `"x[0]"`.
    pub fn last(&self, signal: impl Named) -> Option<f64> {
        self.outcome.values.get(signal.path().as_str())?.as_real()
    }
}

#[derive(Default)]
struct Keeper {
    trace: Trace,
    events: Vec<Occurrence>,
    visits: Vec<Visit>,
    open: FxHashMap<Name, usize>,
}

impl Observer for Keeper {
    fn sample(&mut self, sample: Sample<'_>) {
        self.trace.times.push(sample.time);
        self.trace.values.iter_mut().zip(sample.values).for_each(|(column, &value)| column.push(value));
    }

    fn event(&mut self, event: &Occurrence) {
        self.events.push(event.clone());
    }

    fn mode(&mut self, ModeChange { time, machine, mode }: ModeChange) {
        if let Some(index) = self.open.remove(&machine) {
            self.visits[index].end = time.t;
        }
        if let Some(mode) = mode {
            self.open.insert(machine, self.visits.len());
            self.visits.push(Visit { machine, mode, start: time.t, end: time.t });
        }
    }
}
