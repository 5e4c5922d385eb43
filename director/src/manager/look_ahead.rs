//! For `choice = "random"`: finds how long an optional transition stays enabled, by running a copy of its subsystem
//! through the main loop.

use super::{Client, Leg, Manager};
use crate::fsm::StretchRequest;
use crate::halt::{Fallible, Halt, Status};
use crate::settings::Settings;
use crate::subsystem::{Phase, Subsystem, Workspace};
use crate::time::Time;
use epicycle_plan::CompiledModel;
use epicycle_plan::ids::{Slot, SubsystemId};
use epicycle_plan::ir::DueTime;
use index_vec::index_vec;
use std::ops::ControlFlow;
use std::sync::Arc;

/// The look-aheads of the present instant. One that is interrupted is taken back, and asks the same again when the run
/// goes on. So they are kept, and a run gets past it however often it is paused.
#[derive(Clone, Default)]
pub(super) struct LookAheads {
    /// The ends that have been found, and how many of them the instant has asked for so far.
    ends: Vec<Time>,
    asked: usize,
    /// The steps that finding them took.
    steps: u64,
    suspended: Option<Box<Manager>>,
}

/// What a look-ahead shares with the run that it serves.
pub(super) struct Server<'a> {
    pub model: &'a Arc<CompiledModel>,
    pub settings: &'a Settings,
    /// How many steps of the budget the run has spent.
    pub steps: u64,
    pub progress: &'a mut dyn FnMut() -> ControlFlow<()>,
}

impl LookAheads {
    pub fn serve(
        &mut self,
        server: Server<'_>,
        copy: Subsystem,
        work: Workspace,
        request: StretchRequest,
    ) -> Fallible<Time> {
        if self.asked == self.ends.len() {
            let end = self.run(server, copy, work, request).inspect_err(|_| self.asked = 0)?;
            self.ends.push(end);
        }
        self.asked += 1;
        Ok(self.ends[self.asked - 1])
    }

    fn run(&mut self, server: Server<'_>, copy: Subsystem, work: Workspace, request: StretchRequest) -> Fallible<Time> {
        let plan = server.model.subsystem(copy.id);
        let now = copy.store.now();
        let mut trial = self.suspended.take().unwrap_or_else(|| {
            let mut trial = Manager::of(server.model.clone(), now, server.settings.clone(), index_vec![copy]);
            trial.work = work;
            trial.log.looks_ahead = Some(request.machine);
            trial.spent.steps = server.steps + self.steps;
            Box::new(trial)
        });
        let leg = Leg { until: Time::NEVER, is_single_stop: false, shows_steps: false };
        if trial.advance(leg, &mut Stretch { due: request.due, progress: server.progress }).is_none() {
            self.suspended = Some(trial);
            return Err(Box::new(Halt { status: Status::Interrupted, message: String::new() }));
        }
        let budget = server.settings.max_steps;
        self.steps = trial.spent.steps - server.steps;
        if trial.spent.steps > budget {
            let message = format!(
                "at t = {:?}: the budget of {budget} steps is spent in finding how long {} stays enabled, which \
                 `choice = \"random\"` needs; raise `max_steps`",
                now.high,
                plan.transition_name(request.transition)
            );
            return Err(Box::new(Halt { status: Status::Failed, message }));
        }
        Ok(trial.subsystems[SubsystemId::default()].store.now())
    }

    /// Ends the instant, and gives the steps that its look-aheads took.
    #[inline]
    pub fn finish(&mut self) -> u64 {
        self.ends.clear();
        self.asked = 0;
        std::mem::take(&mut self.steps)
    }
}

/// Ends a trial run once the transition is no longer enabled, or time does not simply go on.
struct Stretch<'a> {
    due: Slot,
    progress: &'a mut dyn FnMut() -> ControlFlow<()>,
}

impl Client for Stretch<'_> {
    fn reacted(&mut self, manager: &mut Manager, subsystems: &[SubsystemId]) -> Option<Halt> {
        manager.log.entries.clear();
        let subsystem = &manager.subsystems[subsystems[0]];
        let is_enabled = DueTime::decode(subsystem.store.values()[self.due]) != DueTime::Undecided;
        let goes_on = is_enabled && matches!(subsystem.phase(), Phase::Reacted);
        (!goes_on).then(|| Halt { status: Status::Finished, message: String::new() })
    }

    fn progress(&mut self, _: f64) -> ControlFlow<()> {
        (self.progress)()
    }
}
