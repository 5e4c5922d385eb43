//! The stages of an instant, for the manager to interleave with those of the subsystems that this one is linked with.
//! None of them has optional transitions, so nothing looks ahead, and an instant that is quiet is over.

use super::instant::InstantEnd;
use super::{Activity, Environment, Opening, Phase, Subsystem};
use crate::halt::{Fallible, Halt, Status};
use crate::handover::Arrival;
use crate::time::Time;
use crate::zeno_detector::ZenoDetector;

impl Subsystem {
    /// Computes microstep 0 of the start, now that the mirrors have their values.
    pub fn finish_start(&mut self, env: &mut Environment<'_>) -> Fallible {
        if !(env.plan.layout.is_linked && self.phase == Phase::Arrived) {
            return Ok(());
        }
        let mut at = env.instant(&mut self.store);
        at.cx.unsettle();
        at.evaluator.begin_instant(Arrival::default());
        self.fsm.settle_in_public(&mut at)
    }

    /// Comes to an instant that another subsystem has made at `time`, before its own next stop.
    pub fn arrive_early(&mut self, env: &mut Environment<'_>, time: Time) -> Fallible {
        match &mut self.phase {
            Phase::Zeno(limit) => limit.time = time,
            _ => self.interrupt(env.settings, time),
        }
        self.continuous.note_appointment();
        self.arrive(env).inspect_err(|halt| self.halt(halt.clone()))
    }

    pub fn open_linked_instant(&mut self, env: &mut Environment<'_>) -> Fallible<Opening> {
        let phase = std::mem::replace(&mut self.phase, Phase::Reacted);
        if let Phase::Halted(halt) = phase {
            return Err(halt);
        }
        let mut opening = self.open_instant(env);
        if let Phase::Zeno(limit) = phase {
            self.pass_limit(env, &limit, &mut opening, &mut |_, _, _| Ok(Time::NEVER))?;
        }
        Ok(opening)
    }

    pub fn open_linked_microstep(&mut self, env: &mut Environment<'_>, microstep: u32, is_first: bool) -> Fallible {
        self.fsm.skip_to(microstep - 1);
        self.fsm.open_microstep(&mut env.instant(&mut self.store), is_first)
    }

    pub fn fire_late_timers(&mut self, env: &mut Environment<'_>) -> Fallible<bool> {
        self.fsm.fire_late_timers(&mut env.instant(&mut self.store))
    }

    pub fn fire_linked(&mut self, env: &mut Environment<'_>, opening: &Opening, is_first: bool) -> Fallible<Activity> {
        self.fire(env, opening, is_first, &mut |_, _, _| Ok(Time::NEVER))
    }

    /// Ends the instant, whose last microstep is this one.
    pub fn close_linked_instant(
        &mut self,
        env: &mut Environment<'_>,
        opening: &Opening,
        last: Activity,
        microstep: u32,
    ) -> Fallible {
        self.fsm.skip_to(microstep);
        let end = if let Activity::Quiet(repeats) = last { self.conclude(env, repeats) } else { Ok(None) };
        self.close_instant(env, opening, end.map(|end| end.unwrap_or(InstantEnd::Quiescent)))
    }

    /// Halts in an instant that has got to `microstep` after `count` of them.
    #[cold]
    pub fn halt_endless(&mut self, env: &mut Environment<'_>, microstep: u32, count: usize) -> Box<Halt> {
        let cx = env.context(&mut self.store);
        let halt = cx.halt(Status::Zeno, ZenoDetector::endless_instant(&cx, self.fsm.fired(), microstep, count).cause);
        self.halt(halt.clone());
        halt
    }
}
