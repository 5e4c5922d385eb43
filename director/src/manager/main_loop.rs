//! The main loop. Each subsystem keeps its own steps, and their stops are taken in order of time.

use super::{Due, HostEvent, Manager};
use crate::continuous::{StepBudget, StopKind};
use crate::halt::{Halt, Status};
use crate::time::Time;
use epicycle_plan::ids::SubsystemId;
use std::ops::ControlFlow;

/// How many stops, or steps between them, pass between calls of a client's `progress`.
const PROGRESS_INTERVAL: u64 = 64;

/// This many compiled cycles count as one of those, since going back to the loop costs as much as several.
const CYCLES_PER_STEP: u64 = 32;

/// A step of a subsystem with this many registers can take some milliseconds, and counts for the whole interval.
const LARGE_SUBSYSTEM: usize = 65_536;

/// About so many small subsystems fit in a core's own cache.
const CACHED_SUBSYSTEMS: usize = 300;

/// How far one call of the loop goes.
#[derive(Clone, Copy)]
pub(crate) struct Leg {
    pub until: Time,
    pub is_single_stop: bool,
    /// Whether the client must see every instant and the end of every step.
    pub shows_steps: bool,
}

/// Whoever the loop runs for: a simulation with its observer, or a look-ahead.
#[allow(unused_variables)]
pub(crate) trait Client {
    /// Time is about to pass up to `time`, where the next stop is, or else the leg ends.
    fn time_passes(&mut self, manager: &mut Manager, time: Time, is_stop: bool) {}

    /// A subsystem has come to a stop that is no instant.
    fn step_ends(&mut self, manager: &mut Manager, subsystem: SubsystemId) {}

    /// The first instant is about to be run. The client may have a reason to end the run in it.
    fn starts(&mut self, manager: &Manager) -> Option<Halt> {
        None
    }

    /// These subsystems hold the left limit of an instant. If that is interrupted, this is called again.
    fn arrived(&mut self, manager: &mut Manager, subsystems: &[SubsystemId]) {}

    /// They have run it. The client empties the log, and may have a reason to end the run.
    fn reacted(&mut self, manager: &mut Manager, subsystems: &[SubsystemId]) -> Option<Halt>;

    /// A subsystem has run ahead through instants. The client empties the log.
    fn ran_ahead(&mut self, manager: &mut Manager) {}

    /// Breaking pauses the run.
    fn progress(&mut self, t: f64) -> ControlFlow<()>;
}

impl Manager {
    /// Gives the reason if the run ends. If it does not, it is paused.
    pub fn advance(&mut self, leg: Leg, client: &mut impl Client) -> Option<Halt> {
        let latest = if leg.until < self.settings.stop { self.settings.latest_with(leg.until) } else { Time::NEVER };
        let mut unreported = 0;
        while let Some(&Due { time, subsystem }) = self.calendar.peek() {
            if self.deliver_host_event(time, latest) {
                continue;
            }
            if time > latest {
                self.pass_time(leg.until, false, client);
                break;
            }
            if self.subsystems.len() > CACHED_SUBSYSTEMS {
                self.subsystems[subsystem].prefetch();
            }
            self.pass_time(time, true, client);
            let steps_before = self.spent.steps;
            let kind = self.subsystems[subsystem].next_kind();
            let ending = match kind {
                StopKind::Instant => self.run_instant(leg, client),
                StopKind::StepEnd | StopKind::SearchYield => self.end_step(subsystem, leg, client),
            };
            if !self.log.times.is_empty() || self.log.counted > 0 {
                client.ran_ahead(self);
            }
            if let Some(halt) = ending.or_else(|| self.spent_budget()) {
                return Some(halt).filter(|halt| halt.status != Status::Interrupted);
            }
            let weight = if kind == StopKind::SearchYield { PROGRESS_INTERVAL } else { self.weight(subsystem) };
            unreported += weight * (1 + self.spent.steps - steps_before);
            if !self.subsystems[subsystem].store.external().replay.is_empty() {
                // Its native actors are ahead of it, so it cannot pause before its next instant is over.
                continue;
            }
            if leg.is_single_stop || (unreported >= PROGRESS_INTERVAL && client.progress(self.now.high).is_break()) {
                break;
            }
            unreported %= PROGRESS_INTERVAL;
        }
        None
    }

    /// How much of the interval between calls of `progress` one step of a subsystem counts for.
    #[inline]
    fn weight(&self, id: SubsystemId) -> u64 {
        1 + PROGRESS_INTERVAL * self.subsystems[id].store.values().len() as u64 / LARGE_SUBSYSTEM as u64
    }

    /// Hands over the host's next event, unless that is after the `next` stop or the `latest` time of the leg.
    #[inline]
    fn deliver_host_event(&mut self, next: Time, latest: Time) -> bool {
        let is_due = |event: &mut HostEvent| event.time <= self.settings.latest_with(next) && event.time <= latest;
        let Some(HostEvent { time, subsystem, event }) = self.host_events.pop_front_if(is_due) else { return false };
        self.subsystems[subsystem].fsm.post(event);
        self.make_instant(subsystem, time);
        true
    }

    #[inline]
    fn pass_time(&mut self, time: Time, is_stop: bool, client: &mut impl Client) {
        if time > self.now {
            client.time_passes(self, time, is_stop);
            self.now = time;
            self.microstep = 0;
        }
    }

    #[inline]
    fn end_step(&mut self, id: SubsystemId, leg: Leg, client: &mut impl Client) -> Option<Halt> {
        self.calendar.remove(id);
        client.step_ends(self, id);
        self.proceed(id, self.step_budget(leg));
        None
    }

    /// A subsystem may run ahead only through time in which nothing will need to look at it.
    #[inline]
    pub(super) fn step_budget(&self, leg: Leg) -> StepBudget {
        if leg.is_single_stop || leg.shows_steps {
            return StepBudget::NONE;
        }
        let others = self.calendar.peek().map_or(Time::NEVER, |due| due.time);
        let until = leg.until.earlier(others).earlier(self.host_events.front().map_or(Time::NEVER, |event| event.time));
        let steps = self.settings.max_steps.saturating_sub(self.spent.steps);
        StepBudget {
            until,
            steps: steps.min(PROGRESS_INTERVAL),
            with_cycles: steps.min(CYCLES_PER_STEP * PROGRESS_INTERVAL),
        }
    }

    pub(super) fn proceed(&mut self, id: SubsystemId, budget: StepBudget) {
        let weight = self.weight(id);
        let budget = if weight > 1 { StepBudget { steps: budget.steps / weight, ..budget } } else { budget };
        let transitions_left = self.settings.max_transitions.checked_sub(self.spent.transitions);
        let (subsystem, mut env) = self.open(id);
        let before = subsystem.continuous.steps();
        subsystem.proceed(
            &mut env,
            transitions_left.map_or(StepBudget::NONE, |_| budget),
            transitions_left.unwrap_or(0),
        );
        let subsystem = &self.subsystems[id];
        self.spent.steps += subsystem.continuous.steps() - before;
        if subsystem.store.now() > self.now {
            self.now = subsystem.store.now();
            self.microstep = if self.now == subsystem.store.last_instant() { subsystem.fsm.microstep() } else { 0 };
        }
        self.calendar.push(Due { time: subsystem.next_time(), subsystem: id });
    }
}
