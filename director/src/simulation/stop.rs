//! Moving the stop time of a run in progress.

use super::advance::Due;
use super::stored::Act;
use super::{Simulation, Status, settings};
use crate::part::{Stop, StopKind};
use epicycle_kernel::Error;
use std::sync::Arc;

impl Simulation {
    /// Moves the stop time, to no earlier than the present. A run that has finished at its stop time goes on again.
    ///
    /// Like [`set`](Simulation::set), this makes an instant. From there on the run agrees with one that had this stop
    /// time from its start to the solver's tolerance, and not to the last bit.
    pub fn stop_at(&mut self, stop: f64) -> Result<(), Error> {
        let old = self.settings.stop.high;
        if stop == old {
            return Ok(());
        }
        let has_stopped = self.outcome.as_ref().is_some_and(|outcome| outcome.status == Status::Finished)
            && self.parts.iter().all(|part| !part.state.reacting.is_done);
        if !has_stopped {
            self.refuse_if_ended()?;
        }
        if stop < self.now.high {
            return Err(Error::new(format!("the stop time {stop} has passed: the run is at t = {:?}", self.now.high))
                .with_help("give a later one"));
        }
        self.move_stop(stop)?;
        self.diary.first_stop.get_or_insert(old);
        self.diary.write(self.now.high, Some(Act::StopAt(stop)));
        if self.has_started {
            self.outcome = None;
            for part in 0..self.parts.len() as u32 {
                let state = &mut self.parts[part as usize].state;
                if has_stopped {
                    state.flowing.abandon_step();
                    state.next = Stop { time: state.now, theta: 1.0, kind: StopKind::Instant };
                }
                let now = self.now;
                self.runner(part).interrupt(now);
            }
            self.queue = (0..).zip(&self.parts).map(|(part, it)| Due { time: it.state.next.time, part }).collect();
        }
        Ok(())
    }

    pub(super) fn move_stop(&mut self, stop: f64) -> Result<(), Error> {
        let (run, settings) = settings::resolve((*self.run).clone().stop(stop))?;
        self.run = Arc::new(run);
        self.settings.stop = settings.stop;
        Ok(())
    }
}
