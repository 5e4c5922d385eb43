//! Shows an observer what the main loop does: the rows of the trace, the segments and the events.

use super::host::start_fault;
use super::record::Recorder;
use super::report::EventReporter;
use super::{Interest, Observer, Segment};
use crate::continuous::StopKind;
use crate::halt::{Halt, Status};
use crate::manager::{Client, Manager};
use crate::settings::Settings;
use crate::time::Time;
use epicycle_kernel::SuperdenseTime;
use epicycle_plan::ids::SubsystemId;
use std::ops::ControlFlow;

pub(super) struct Observation<'a> {
    recorder: &'a mut Recorder,
    reporter: &'a mut EventReporter,
    observer: &'a mut dyn Observer,
    interest: Interest,
    /// Whether the present instant is on the output grid, and whether the trace looks at it whoever reacts in it.
    is_on_grid: bool,
    is_seen: bool,
}

impl<'a> Observation<'a> {
    pub fn new(recorder: &'a mut Recorder, reporter: &'a mut EventReporter, observer: &'a mut dyn Observer) -> Self {
        Observation { recorder, reporter, interest: observer.interest(), observer, is_on_grid: false, is_seen: false }
    }

    /// The next row of the output grid, on the round number that a decimal spacing means.
    #[inline]
    fn grid_time(&self, settings: &Settings) -> Option<Time> {
        let every = settings.every?;
        let count = self.recorder.grid as f64;
        let per_unit = (1.0 / every).round();
        Some(settings.start.plus(if 1.0 / per_unit == every { count / per_unit } else { count * every }))
    }

    fn show_row(&mut self, manager: &mut Manager, time: Time) {
        self.recorder.read(manager, time);
        self.recorder.show(SuperdenseTime { t: time.high, n: 0 }, self.observer);
    }
}

impl Client for Observation<'_> {
    #[inline]
    fn time_passes(&mut self, manager: &mut Manager, time: Time, is_stop: bool) {
        if self.interest.segments {
            self.observer.segment(&mut Segment { start: manager.now, end: time, manager, recorder: self.recorder });
        }
        let Some(every) = manager.settings.every else { return };
        // A row on the grid that agrees with a stop is left to that stop.
        let end = if is_stop { time.plus(-manager.settings.resolution(time)) } else { time };
        if !self.interest.samples {
            self.recorder.grid = self.recorder.grid.max((end.since(manager.settings.start) / every) as u64);
        }
        while let Some(row) = self.grid_time(&manager.settings).filter(|&row| row <= end) {
            self.recorder.grid += 1;
            if self.interest.samples {
                self.show_row(manager, row);
            }
        }
    }

    #[inline]
    fn step_ends(&mut self, manager: &mut Manager, subsystem: SubsystemId) {
        tracing::trace!(t = manager.now.high, subsystem = subsystem.raw(), "step");
        if !self.interest.samples {
            return;
        }
        match self.grid_time(&manager.settings) {
            // The run may pause here, and a host that acts on the row must have seen it.
            Some(row) if row.since(manager.now) <= manager.settings.resolution(row) => {
                self.recorder.grid += 1;
                self.show_row(manager, row);
            }
            None if manager.subsystems[subsystem].next_kind() == StopKind::StepEnd
                && self.recorder.reads(subsystem) =>
            {
                self.show_row(manager, manager.now);
            }
            _ => {}
        }
    }

    fn starts(&mut self, manager: &Manager) -> Option<Halt> {
        start_fault(manager).map(|message| Halt { status: Status::Failed, message })
    }

    #[inline]
    fn arrived(&mut self, manager: &mut Manager, subsystems: &[SubsystemId]) {
        let now = manager.now;
        tracing::debug!(t = now.high, subsystems = subsystems.len(), "breakpoint");
        self.is_on_grid =
            self.grid_time(&manager.settings).is_some_and(|row| row.since(now) <= manager.settings.resolution(now));
        self.is_seen = self.is_on_grid || !self.recorder.replaced.is_empty();
        // An event may yet reach a subsystem that is read.
        let may_be_read = |&id: &SubsystemId| self.recorder.reads(id) || manager.model.partition.layouts[id].is_linked;
        if self.interest.samples && (self.is_seen || subsystems.iter().any(may_be_read)) {
            self.recorder.read(manager, now);
            self.recorder.keep_as_left_limit();
        }
    }

    #[inline]
    fn reacted(&mut self, manager: &mut Manager, subsystems: &[SubsystemId]) -> Option<Halt> {
        if !self.recorder.replaced.is_empty() {
            self.recorder.replaced.clear();
        }
        self.reporter.report(manager, subsystems.len() > 1, self.observer);
        if self.interest.samples && (self.is_seen || subsystems.iter().any(|&id| self.recorder.reads(id))) {
            self.recorder.read(manager, manager.now);
            let t = manager.now.high;
            let has_jumped = self.recorder.has_jumped();
            if has_jumped || self.is_on_grid || manager.settings.every.is_none() {
                self.recorder.show_left_limit(t, self.observer);
            }
            if has_jumped {
                self.recorder.show(SuperdenseTime { t, n: manager.microstep }, self.observer);
            }
        }
        self.recorder.grid += u64::from(self.is_on_grid);
        None
    }

    fn ran_ahead(&mut self, manager: &mut Manager) {
        self.reporter.report(manager, false, self.observer);
    }

    fn progress(&mut self, t: f64) -> ControlFlow<()> {
        self.observer.progress(t)
    }
}
