//! Takes the subsystems that share an instant through it together.

use super::linked_instant;
use super::look_ahead::Server;
use super::{Client, Due, Leg, Manager};
use crate::continuous::{StepBudget, StopKind};
use crate::halt::{Fallible, Halt, Status};
use crate::subsystem::{Environment, Phase, Subsystem};
use epicycle_kernel::Choice;
use epicycle_plan::ids::SubsystemId;
use smallvec::SmallVec;

enum Gathering {
    Complete,
    /// More subsystems may turn out to share the instant, so the main loop comes back to it.
    PutOff,
}

impl Manager {
    /// Gives the first reason to end the run. If that is an interruption, the instant has been taken back.
    #[inline]
    pub(super) fn run_instant(&mut self, leg: Leg, client: &mut impl Client) -> Option<Halt> {
        let mut gathered = std::mem::take(&mut self.gathered);
        let ending = match self.gather(&mut gathered, client) {
            Gathering::Complete => {
                self.run_gathered(&mut gathered, client).or_else(|| self.leave_instant(&gathered, leg))
            }
            Gathering::PutOff => None,
        };
        self.gathered = gathered;
        ending
    }

    /// Takes out of the calendar every subsystem whose next instant agrees with the present time.
    #[inline(always)]
    fn gather(&mut self, gathered: &mut Vec<SubsystemId>, client: &mut impl Client) -> Gathering {
        let latest = self.settings.latest_with(self.now);
        let mut stepping: SmallVec<[Due; 4]> = SmallVec::new();
        gathered.clear();
        while let Some(&due) = self.calendar.peek().filter(|due| due.time <= latest) {
            self.calendar.remove(due.subsystem);
            match self.subsystems[due.subsystem].next_kind() {
                StopKind::Instant => gathered.push(due.subsystem),
                StopKind::StepEnd | StopKind::SearchYield => stepping.push(due),
            }
        }
        if !stepping.is_empty() && self.end_linked_steps(gathered, &stepping, client) {
            return Gathering::PutOff;
        }
        if gathered.len() > 1 {
            gathered.sort_unstable();
        }
        Gathering::Complete
    }

    /// A step that ends with an instant may have a crossing at the start of the next, which belongs to that instant. So
    /// where subsystems are linked, those that are `stepping` go on first. Tells whether any did. They are all put back
    /// in the calendar, and if so the `gathered` too.
    #[cold]
    fn end_linked_steps(&mut self, gathered: &[SubsystemId], stepping: &[Due], client: &mut impl Client) -> bool {
        let linked = gathered.iter().find(|&&id| self.is_linked(id));
        let latest = linked.map(|&id| self.settings.latest_with(self.subsystems[id].next_time()));
        let mut has_stepped = false;
        for &due in stepping {
            if latest.is_some_and(|latest| due.time <= latest) && self.is_linked(due.subsystem) {
                client.step_ends(self, due.subsystem);
                self.proceed(due.subsystem, StepBudget::NONE);
                has_stepped = true;
            } else {
                self.calendar.push(due);
            }
        }
        for &id in gathered.iter().filter(|_| has_stepped) {
            self.calendar.push(Due { time: self.subsystems[id].next_time(), subsystem: id });
        }
        has_stepped
    }

    #[inline]
    pub(super) fn is_linked(&self, id: SubsystemId) -> bool {
        self.model.partition.layouts[self.subsystems[id].id].is_linked
    }

    /// Brings subsystems to their instant. One that cannot get there is halted, and the first of those gives the result.
    #[inline]
    pub fn arrive(&mut self, subsystems: &[SubsystemId], is_start: bool) -> Option<Halt> {
        let ending = self.for_each(subsystems, Subsystem::arrive);
        if !is_start {
            return ending;
        }
        self.fill_mirrors();
        ending.or(self.for_each(subsystems, Subsystem::finish_start))
    }

    #[inline]
    fn for_each(
        &mut self,
        subsystems: &[SubsystemId],
        stage: impl Fn(&mut Subsystem, &mut Environment<'_>) -> Fallible,
    ) -> Option<Halt> {
        let mut ending = None;
        for &id in subsystems {
            let (subsystem, mut env) = self.open(id);
            if let Err(halt) = stage(subsystem, &mut env) {
                ending.get_or_insert_with(|| (*halt).clone());
                subsystem.halt(halt);
            }
        }
        ending
    }

    /// Those that its events reach are added to the `gathered`.
    #[inline]
    fn run_gathered(&mut self, gathered: &mut Vec<SubsystemId>, client: &mut impl Client) -> Option<Halt> {
        let backup = self.backup(gathered);
        let had_started = std::mem::replace(&mut self.has_started, true);
        let refusal = if had_started { None } else { client.starts(self) };
        let mut ending = refusal.or(self.arrive(gathered, !had_started));
        client.arrived(self, gathered);
        let mut has_links = false;
        for &id in &*gathered {
            if self.is_linked(id) {
                has_links = true;
                continue;
            }
            let Manager { model, settings, subsystems, work, log, look_aheads, spent, now, .. } = self;
            let subsystem = &mut subsystems[id];
            let mut env = Environment { plan: model.subsystem(subsystem.id), settings, work, log };
            let reacted = subsystem.react(&mut env, &mut |copy, work, request| {
                let server =
                    Server { model, settings, steps: spent.steps, progress: &mut || client.progress(now.high) };
                look_aheads.serve(server, copy, work, request)
            });
            match reacted {
                Ok(()) => {}
                Err(halt) if halt.status == Status::Interrupted => {
                    self.take_back(gathered, backup, had_started);
                    return Some(*halt);
                }
                Err(halt) => {
                    ending.get_or_insert_with(|| (*halt).clone());
                    subsystem.halt(halt);
                }
            }
        }
        if has_links {
            ending = ending.or(linked_instant::run(self, gathered).err().map(|halt| *halt));
        }
        self.spent.steps += self.look_aheads.finish();
        self.microstep = gathered.iter().map(|&id| self.subsystems[id].fsm.microstep()).fold(self.microstep, u32::max);
        let verdict = client.reacted(self, gathered);
        ending.or(verdict)
    }

    /// Copies of the subsystems, if their instant may look ahead and so may be interrupted.
    #[inline]
    fn backup(&self, gathered: &[SubsystemId]) -> Vec<Subsystem> {
        let is_random =
            self.settings.choice == Choice::Random && self.log.looks_ahead.is_none() && self.log.decisions.is_none();
        if is_random && gathered.iter().any(|&id| self.model.subsystem(id).template.has_optional) {
            return gathered.iter().map(|&id| self.subsystems[id].clone()).collect();
        }
        Vec::new()
    }

    #[cold]
    fn take_back(&mut self, gathered: &[SubsystemId], backup: Vec<Subsystem>, had_started: bool) {
        for (&id, subsystem) in gathered.iter().zip(backup) {
            self.calendar.push(Due { time: subsystem.next_time(), subsystem: id });
            self.subsystems[id] = subsystem;
        }
        self.log.entries.clear();
        self.log.counted = 0;
        self.has_started = had_started;
    }

    #[inline]
    fn leave_instant(&mut self, gathered: &[SubsystemId], leg: Leg) -> Option<Halt> {
        let finished = |message: String| Some(Halt { status: Status::Finished, message });
        let mut stops = false;
        for &id in gathered {
            let subsystem = &self.subsystems[id];
            if subsystem.fsm.is_done() {
                let (subsystem, mut env) = self.open(id);
                let cx = env.context(&mut subsystem.store);
                let mode = subsystem
                    .fsm
                    .final_mode(&cx)
                    .and_then(|mode| cx.plan.model.names.mode_name(cx.plan.layout.modes[mode]));
                return finished(format!(
                    "reached the final mode `{}` at t = {:?}",
                    mode.unwrap_or_default(),
                    self.now.high
                ));
            } else if let Phase::Zeno(limit) = subsystem.phase() {
                self.calendar.push(Due { time: limit.time, subsystem: id });
            } else if subsystem.store.now() >= self.settings.stop {
                stops = true;
            } else {
                self.proceed(id, if gathered.len() == 1 { self.step_budget(leg) } else { StepBudget::NONE });
            }
        }
        if stops && self.calendar.peek().is_none() {
            self.now = self.settings.stop;
            return finished(format!("reached the stop time, t = {:?}", self.now.high));
        }
        None
    }
}
