//! Lets a report follow signals of its own choice, with no effect on the trace.

use super::record::Recorder;
use super::{Column, Segment, Simulation};
use crate::part::StopKind;
use crate::time::Time;
use epicycle_kernel::{Error, Ident, Run, Token};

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
        Ok(Probe { recorder: Recorder::new(&simulation.plan.0, &run)?, since: simulation.now })
    }

    pub fn columns(&self) -> &[Column] {
        &self.recorder.recording.columns
    }

    /// Shows `visit` the probe's signals up to the end of `segment`, unless they go on smoothly past it. So parts that
    /// it does not read cost it next to nothing.
    pub fn follow(&mut self, segment: &mut Segment<'_>, visit: impl FnOnce(&mut Segment<'_>)) {
        let simulation = &mut *segment.simulation;
        let latest = segment.end.plus(simulation.settings.resolution(segment.end));
        let is_pause = simulation.queue.peek().is_none_or(|due| due.time > latest);
        let stops = |part: usize| simulation.parts[part].state.next.time <= latest;
        if is_pause || !simulation.mail.is_empty() || self.parts().any(stops) {
            self.read(simulation, segment.end, visit);
        }
    }

    /// Shows `visit` what is left up to the present time, which may be only that time itself.
    pub fn catch_up(&mut self, simulation: &mut Simulation, visit: impl FnOnce(&mut Segment<'_>)) {
        self.read(simulation, simulation.now, visit);
    }

    fn parts(&self) -> impl Iterator<Item = usize> {
        self.recorder.recording.parts.iter().map(|&(part, _)| part as usize)
    }

    fn read(&mut self, simulation: &mut Simulation, end: Time, visit: impl FnOnce(&mut Segment<'_>)) {
        // The host may have made an instant since, and a part's dense output does not reach back before that.
        let stops = self.parts().map(|part| simulation.parts[part].state.now);
        let start = stops.fold(self.since, |start, stop| if stop > start { stop } else { start }).earlier(end);
        std::mem::swap(&mut self.recorder, &mut simulation.recorder);
        visit(&mut Segment { simulation, start, end });
        std::mem::swap(&mut self.recorder, &mut simulation.recorder);
        self.since = end;
    }
}

#[doc(hidden)]
#[allow(missing_docs)]
impl Segment<'_> {
    /// The columns that hold text or tokens, and their values at the last call of `at`.
    pub fn tokens(&self) -> &[(usize, Token)] {
        &self.simulation.recorder.tokens
    }

    /// The size of the solver's step that ends here, if one does.
    pub fn step_size(&self) -> Option<f64> {
        let due = self.simulation.queue.peek().filter(|due| due.time == self.end)?;
        let part = &self.simulation.parts[due.part as usize];
        let integrates = part.state.next.kind != StopKind::Breather && !part.program.states().is_empty();
        integrates.then_some(part.state.flowing.h)
    }
}
