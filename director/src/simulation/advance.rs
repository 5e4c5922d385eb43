//! The main loop. Each part keeps its own steps, and their stops are taken in order of time.

use super::{Interest, Observer, Segment, Simulation, Status};
use crate::continuous::Leeway;
use crate::part::{Halt, StopKind};
use crate::time::Time;
use epicycle_kernel::SuperdenseTime;
use std::cmp::Ordering;

/// How many stops, or steps between them, pass between calls of an observer's `progress`.
const PROGRESS_INTERVAL: u64 = 64;

/// About so many small parts fit in a core's own cache.
const CACHED_PARTS: usize = 300;

/// A part's next stop. The earliest is the greatest, as the heap wants.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Due {
    pub time: Time,
    pub part: u32,
}

impl Eq for Due {}

impl Ord for Due {
    #[inline]
    fn cmp(&self, other: &Due) -> Ordering {
        other.time.partial_cmp(&self.time).unwrap_or(Ordering::Equal).then(other.part.cmp(&self.part))
    }
}

impl PartialOrd for Due {
    fn partial_cmp(&self, other: &Due) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// One call of `advance`.
struct Leg<'a> {
    until: Time,
    is_single_step: bool,
    interest: Interest,
    observer: &'a mut dyn Observer,
}

impl Simulation {
    pub(super) fn advance(&mut self, until: Time, is_single_step: bool, observer: &mut dyn Observer) {
        let mut leg = Leg { until, is_single_step, interest: observer.interest(), observer };
        self.log.wants_modes = leg.interest.events;
        self.diary.has_advanced = true;
        let latest = if until < self.settings.stop { until.plus(self.settings.resolution(until)) } else { Time::NEVER };
        let mut unreported = 0;
        while self.outcome.is_none() {
            let Some(next) = self.next_due() else { break };
            if self.mail.front().is_some_and(|letter| {
                letter.time <= next.time.plus(self.settings.resolution(next.time)) && letter.time <= latest
            }) {
                self.deliver_letter();
                continue;
            }
            if next.time > latest {
                self.pass_time(until, true, &mut leg);
                break;
            }
            if self.parts.len() > CACHED_PARTS {
                self.parts[next.part as usize].warm();
            }
            self.pass_time(next.time, false, &mut leg);
            let ending = match self.parts[next.part as usize].state.next.kind {
                StopKind::StepEnd | StopKind::Breather => self.end_step(next.part, &mut leg),
                _ => self.run_instant(&mut leg),
            };
            if let Some(halt) = ending.or_else(|| self.spent_budget()) {
                self.outcome = Some(self.conclude(halt.status, halt.message, leg.observer));
            }
            unreported += 1 + std::mem::take(&mut self.tally.fresh_steps);
            if is_single_step || (unreported >= PROGRESS_INTERVAL && leg.observer.progress(self.now.high).is_break()) {
                break;
            }
            unreported %= PROGRESS_INTERVAL;
        }
    }

    #[inline]
    fn next_due(&mut self) -> Option<Due> {
        loop {
            let due = *self.queue.peek()?;
            if self.parts[due.part as usize].state.next.time == due.time {
                return Some(due);
            }
            self.queue.pop();
        }
    }

    /// Shows the observer the time up to `time`, in which no part stops.
    #[inline]
    fn pass_time(&mut self, time: Time, is_pause: bool, leg: &mut Leg<'_>) {
        if time <= self.now {
            return;
        }
        if leg.interest.segments {
            leg.observer.segment(&mut Segment { start: self.now, end: time, simulation: self });
        }
        if let Some(every) = self.settings.every {
            // A row on the grid that agrees with a stop is left to that stop.
            let end = if is_pause { time } else { time.plus(-self.settings.resolution(time)) };
            if !leg.interest.samples {
                self.recorder.grid = self.recorder.grid.max((end.since(self.settings.start) / every) as u64);
            }
            while let Some(row) = self.grid_time().filter(|&row| row <= end) {
                self.recorder.grid += 1;
                if leg.interest.samples {
                    self.read_columns(row);
                    self.recorder.show(SuperdenseTime { t: row.high, n: 0 }, false, leg.observer);
                }
            }
        }
        self.now = time;
        self.microstep = 0;
    }

    /// The next row of the output grid, on the round number that a decimal spacing means.
    fn grid_time(&self) -> Option<Time> {
        let every = self.settings.every?;
        let count = self.recorder.grid as f64;
        let per_unit = (1.0 / every).round();
        Some(self.settings.start.plus(if 1.0 / per_unit == every { count / per_unit } else { count * every }))
    }

    fn end_step(&mut self, part: u32, leg: &mut Leg<'_>) -> Option<Halt> {
        self.queue.pop();
        let is_step_end = self.parts[part as usize].state.next.kind == StopKind::StepEnd;
        tracing::trace!(t = self.now.high, part, "step");
        if leg.interest.samples && self.settings.every.is_none() && is_step_end && self.recorder.reads(part) {
            self.read_columns(self.now);
            self.recorder.show(SuperdenseTime { t: self.now.high, n: 0 }, false, leg.observer);
        }
        self.proceed(part, self.leeway(leg));
        None
    }

    /// A part may run ahead only through time in which nothing will need to look at it.
    #[inline]
    fn leeway(&self, leg: &Leg<'_>) -> Leeway {
        if leg.is_single_step
            || leg.interest.samples
            || leg.interest.segments
            || tracing::enabled!(tracing::Level::TRACE)
        {
            return Leeway::NONE;
        }
        let others = self.queue.peek().map_or(Time::NEVER, |due| due.time);
        let until = leg.until.earlier(others).earlier(self.mail.front().map_or(Time::NEVER, |letter| letter.time));
        Leeway { until, steps: PROGRESS_INTERVAL.min(self.settings.max_steps.saturating_sub(self.tally.steps)) }
    }

    #[inline]
    fn proceed(&mut self, part: u32, leeway: Leeway) {
        let steps = |simulation: &Simulation| simulation.parts[part as usize].state.flowing.solver.stats().steps;
        let before = steps(self);
        self.runner(part).proceed(leeway);
        self.tally.count_steps(steps(self) - before);
        let state = &self.parts[part as usize].state;
        if state.now > self.now {
            self.now = state.now;
            self.microstep = 0;
        }
        self.queue.push(Due { time: state.next.time, part });
    }

    /// Takes off the queue every part whose next instant agrees with the present time.
    #[inline]
    fn gather(&mut self) {
        let latest = self.now.plus(self.settings.resolution(self.now));
        let mut stepping: Vec<Due> = Vec::new();
        self.gathered.clear();
        while let Some(due) = self.next_due().filter(|due| due.time <= latest) {
            self.queue.pop();
            match self.parts[due.part as usize].state.next.kind {
                StopKind::StepEnd | StopKind::Breather => stepping.push(due),
                _ => self.gathered.push(due.part),
            }
        }
        self.queue.extend(stepping);
        if self.gathered.len() > 1 {
            self.gathered.sort_unstable();
            self.gathered.dedup();
        }
    }

    /// Does one phase of an instant for each gathered part, and keeps the first reason to end the run.
    #[inline]
    fn each_gathered(
        &mut self,
        ending: &mut Option<Halt>,
        phase: impl Fn(&mut crate::part::Runner<'_>) -> crate::part::Outcome,
    ) {
        for position in 0..self.gathered.len() {
            let mut runner = self.runner(self.gathered[position]);
            let result = match &runner.part.state.next.kind {
                StopKind::Halt(halt) => Err(halt.clone()),
                _ => phase(&mut runner),
            };
            if let Err(halt) = result {
                runner.part.state.at_rest = true;
                runner.part.state.next.kind = StopKind::Halt(halt.clone());
                ending.get_or_insert(*halt);
            }
        }
    }

    fn run_instant(&mut self, leg: &mut Leg<'_>) -> Option<Halt> {
        let mut ending = self.begin();
        self.gather();
        tracing::debug!(t = self.now.high, parts = self.gathered.len(), "breakpoint");
        self.each_gathered(&mut ending, |runner| runner.arrive());
        let is_on_grid = self.grid_time().is_some_and(|row| row.since(self.now) <= self.settings.resolution(self.now));
        let is_seen = leg.interest.samples
            && (is_on_grid
                || !self.recorder.replaced.is_empty()
                || self.gathered.iter().any(|&part| self.recorder.reads(part)));
        if is_seen {
            self.read_columns(self.now);
            self.recorder.keep_as_left_limit();
        }
        self.recorder.replaced.clear();
        self.each_gathered(&mut ending, |runner| {
            let result = runner.react();
            if runner.log.decisions.is_some() {
                runner.mark_reaction(&result);
            }
            result
        });
        let reached = self.gathered.iter().map(|&part| self.parts[part as usize].state.reacting.microstep);
        self.microstep = reached.fold(self.microstep, u32::max);
        self.report_log(leg.interest, leg.observer);
        if is_seen {
            self.read_columns(self.now);
            let t = self.now.high;
            let jumped = self.recorder.has_jumped();
            if jumped || is_on_grid || self.settings.every.is_none() {
                self.recorder.show(SuperdenseTime { t, n: 0 }, true, leg.observer);
            }
            if jumped {
                self.recorder.show(SuperdenseTime { t, n: self.microstep }, false, leg.observer);
            }
        }
        self.recorder.grid += u64::from(is_on_grid);
        ending.or_else(|| self.leave_instant(leg))
    }

    #[inline]
    fn leave_instant(&mut self, leg: &Leg<'_>) -> Option<Halt> {
        let finished = |message: String| Some(Halt { status: Status::Finished, message });
        let mut stops = false;
        for position in 0..self.gathered.len() {
            let part = self.gathered[position];
            let stop = self.settings.stop;
            let leeway = if self.gathered.len() == 1 { self.leeway(leg) } else { Leeway::NONE };
            let mut runner = self.runner(part);
            if runner.part.state.reacting.is_done {
                let mode = runner
                    .current_mode(0)
                    .and_then(|mode| runner.blueprint.names.mode_name(runner.layout.items.modes[mode as usize]));
                return finished(format!(
                    "reached the final mode `{}` at t = {:?}",
                    mode.unwrap_or_default(),
                    self.now.high
                ));
            } else if !runner.has_reacted() {
                let time = runner.part.state.next.time;
                self.queue.push(Due { time, part });
            } else if runner.part.state.now >= stop {
                stops = true;
            } else {
                runner.depart();
                self.proceed(part, leeway);
            }
        }
        if stops && self.next_due().is_none() {
            self.now = self.settings.stop;
            return finished(format!("reached the stop time, t = {:?}", self.now.high));
        }
        None
    }

    #[inline]
    fn spent_budget(&self) -> Option<Halt> {
        let t = self.now.high;
        if self.tally.transitions > self.settings.max_transitions {
            let budget = self.settings.max_transitions;
            let last = self.plan.0.transition_path(self.tally.last_transition);
            let message = format!(
                "at t = {t:?}: the budget of {budget} transitions is spent, the last on `{last}`; raise `max_transitions`"
            );
            return Some(Halt { status: Status::Zeno, message });
        }
        (self.tally.steps > self.settings.max_steps).then(|| Halt {
            status: Status::Failed,
            message: format!(
                "at t = {t:?}: the budget of {} steps is spent; raise `max_steps`",
                self.settings.max_steps
            ),
        })
    }
}
