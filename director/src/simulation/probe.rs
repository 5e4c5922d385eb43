//! Lets a report follow signals of its own choice, with no effect on the trace.

use super::record::Recorder;
use super::{Column, Segment, Simulation};
use crate::continuous::StopKind;
use crate::manager::Manager;
use crate::time::Time;
use epicycle_kernel::{Error, Ident, Run, Token};
use epicycle_plan::ids::SubsystemId;

/// A second set of recorded signals.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Probe {
    recorder: Recorder,
    /// How far it has read.
    since: Time,
}

#[allow(missing_docs)]
impl Probe {
    /// A probe of the signals at `paths`, from the present time on.
    pub fn new(simulation: &Simulation, paths: Vec<Ident>) -> Result<Probe, Error> {
        let mut run = Run::new();
        run.record = Some(paths);
        Ok(Probe { recorder: Recorder::new(&simulation.plan.model, &run)?, since: simulation.manager.now })
    }

    pub fn columns(&self) -> &[Column] {
        &self.recorder.recording.columns
    }

    /// Shows `visit` the probe's signals up to the end of `segment`, unless they go on smoothly past it. So subsystems that
    /// it does not read cost it next to nothing.
    pub fn follow(&mut self, segment: &mut Segment<'_>, visit: impl FnOnce(&mut Segment<'_>)) {
        let manager = &mut *segment.manager;
        let latest = manager.settings.latest_with(segment.end);
        let is_pause = manager.calendar.peek().is_none_or(|due| due.time > latest);
        let stops = |id: SubsystemId| manager.subsystems[id].next_time() <= latest;
        if is_pause || !manager.host_events.is_empty() || self.subsystems().any(stops) {
            self.read(manager, segment.end, visit);
        }
    }

    /// Shows `visit` what is left up to the present time, which may be only that time itself.
    pub fn catch_up(&mut self, simulation: &mut Simulation, visit: impl FnOnce(&mut Segment<'_>)) {
        let now = simulation.manager.now;
        self.read(&mut simulation.manager, now, visit);
    }

    fn subsystems(&self) -> impl Iterator<Item = SubsystemId> {
        self.recorder.recording.sources.iter().map(|source| source.subsystem)
    }

    fn read(&mut self, manager: &mut Manager, end: Time, visit: impl FnOnce(&mut Segment<'_>)) {
        // The host may have made an instant since, and dense output does not reach back before that.
        let stops = self.subsystems().map(|id| manager.subsystems[id].store.now());
        let start = stops.fold(self.since, |start, stop| if stop > start { stop } else { start }).earlier(end);
        visit(&mut Segment { manager, recorder: &mut self.recorder, start, end });
        self.since = end;
    }
}

#[doc(hidden)]
#[allow(missing_docs)]
impl Segment<'_> {
    /// The columns that hold text or tokens, and their values at the last call of `at`.
    pub fn tokens(&self) -> &[(usize, Token)] {
        &self.recorder.row.tokens
    }

    /// The size of the solver's step that ends here, if one does.
    pub fn step_size(&self) -> Option<f64> {
        let due = self.manager.calendar.peek().filter(|due| due.time == self.end)?;
        let subsystem = &self.manager.subsystems[due.subsystem];
        let integrates =
            subsystem.next_kind() != StopKind::SearchYield && !subsystem.store.program().states().is_empty();
        integrates.then_some(subsystem.continuous.arrival().step_size)
    }
}
