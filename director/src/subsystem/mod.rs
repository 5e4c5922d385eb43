//! A subsystem: a context with its directors, which it takes in turn through flows and instants.

mod compiled;
mod digest;
mod directors;
mod instant;
mod linked;
mod phase;
mod saved;

pub(crate) use instant::{Activity, Opening, most_microsteps};
pub(crate) use phase::Phase;
pub(crate) use saved::SavedSubsystem;

use crate::compiled::CompiledInstants;
use crate::context::{Context, ContextScratch, Store};
use crate::continuous::{ContinuousDirector, SearchScratch, StepBudget, StopKind};
use crate::evaluator::Evaluator;
use crate::fsm::{FsmDirector, FsmScratch, Instant};
use crate::halt::{Fallible, Halt};
use crate::handover::Arrival;
use crate::log::Log;
use crate::settings::Settings;
use crate::time::Time;
use crate::zeno_detector::ZenoDetector;
use directors::Directors;
use epicycle_plan::constants::SlotValues;
use epicycle_plan::ids::SubsystemId;
use epicycle_plan::{CompiledModel, SubsystemPlan};

#[derive(Clone)]
pub(crate) struct Subsystem {
    /// Its place in the plan.
    pub id: SubsystemId,
    pub store: Store,
    pub fsm: FsmDirector,
    pub continuous: ContinuousDirector,
    pub zeno: ZenoDetector,
    phase: Phase,
}

/// Working space that all subsystems of a run share.
#[derive(Clone, Debug, Default)]
pub(crate) struct Workspace {
    context: ContextScratch,
    evaluator: Evaluator,
    fsm: FsmScratch,
    search: SearchScratch,
    pub compiled: CompiledInstants,
}

/// What a subsystem needs from the run around it.
pub(crate) struct Environment<'a> {
    pub plan: SubsystemPlan<'a>,
    pub settings: &'a Settings,
    pub work: &'a mut Workspace,
    pub log: &'a mut Log,
}

impl Environment<'_> {
    #[inline(always)]
    pub fn context<'s>(&'s mut self, store: &'s mut Store) -> Context<'s> {
        Context::new(self.plan, self.settings, store, &mut self.work.context)
    }

    #[inline(always)]
    fn instant<'s>(&'s mut self, store: &'s mut Store) -> Instant<'s> {
        let Workspace { context, evaluator, fsm, .. } = self.work;
        Instant { cx: Context::new(self.plan, self.settings, store, context), evaluator, log: self.log, scratch: fsm }
    }
}

impl Subsystem {
    pub fn new(model: &CompiledModel, id: SubsystemId, slots: &SlotValues, start: Time) -> Subsystem {
        Subsystem {
            id,
            store: Store::new(model.subsystem(id), slots, start),
            fsm: FsmDirector::default(),
            continuous: ContinuousDirector::default(),
            zeno: ZenoDetector::default(),
            phase: Phase::Unstarted,
        }
    }

    #[inline]
    pub fn phase(&self) -> &Phase {
        &self.phase
    }

    /// The time of its next stop.
    #[inline]
    pub fn next_time(&self) -> Time {
        match &self.phase {
            Phase::Flowing(stop) => stop.time,
            Phase::Zeno(limit) => limit.time,
            _ => self.store.now(),
        }
    }

    /// What its next stop is.
    #[inline]
    pub fn next_kind(&self) -> StopKind {
        if let Phase::Flowing(stop) = self.phase { stop.kind } else { StopKind::Instant }
    }

    pub fn halt(&mut self, halt: Box<Halt>) {
        self.phase = Phase::Halted(halt);
    }

    #[inline(always)]
    fn directors<'s>(&'s mut self, env: &'s mut Environment<'_>) -> Directors<'s> {
        let Subsystem { store, fsm, continuous, zeno, .. } = self;
        let Workspace { context, evaluator, fsm: scratch, search, compiled } = env.work;
        let at = Instant { cx: Context::new(env.plan, env.settings, store, context), evaluator, log: env.log, scratch };
        Directors { at, fsm, continuous, zeno, search, compiled }
    }

    /// Leaves the instant that it has run, or passes the stop that it has come to, and finds the next stop that anything
    /// else needs to see. Within the `budget`, that is neither the end of a step nor an instant that a tree can run, for
    /// as long as the log has at most `most_entries`.
    pub fn proceed(&mut self, env: &mut Environment<'_>, budget: StepBudget, most_entries: u64) {
        let reached = if let Phase::Flowing(stop) = self.phase { Some(stop) } else { None };
        let Err(phase) = self.directors(env).proceed(reached, budget, most_entries);
        self.phase = phase;
    }

    /// Comes to its next stop, an instant, and leaves the left limit in the registers.
    #[inline]
    pub fn arrive(&mut self, env: &mut Environment<'_>) -> Fallible {
        match self.phase {
            Phase::Halted(ref halt) => return Err(halt.clone()),
            Phase::Reacting => return Ok(()),
            Phase::Flowing(stop) => self.directors(env).arrive(stop)?,
            _ => {
                let time = self.next_time();
                let mut at = env.instant(&mut self.store);
                at.cx.arrive_at(time);
                ContinuousDirector::set_clocks(&mut at.cx);
                if matches!(self.phase, Phase::Unstarted) {
                    at.evaluator.begin_instant(Arrival::default());
                    self.fsm.start(&mut at)?;
                    if !at.cx.plan.layout.is_linked {
                        self.fsm.settle_in_public(&mut at)?;
                    }
                    at.cx.set_has_signals(true);
                }
            }
        }
        if !matches!(self.phase, Phase::Zeno(_)) {
            self.phase = Phase::Arrived;
        }
        Ok(())
    }

    /// Cuts the present step short with an instant at `time`, which is not after the next stop.
    pub fn interrupt(&mut self, settings: &Settings, time: Time) {
        if let Phase::Flowing(next) = self.phase
            && !(next.kind == StopKind::Instant && next.time.since(time) <= settings.resolution(time))
        {
            // The host knows times only to a double, and what it means by that of the last instant is that very instant.
            let last = self.store.last_instant();
            let is_last = self.store.now() == last && time.since(last) <= settings.resolution(time);
            self.phase = Phase::Flowing(self.continuous.cut_short(next, if is_last { last } else { time }));
        }
    }

    /// Has the instant at which the run stopped run again, since the stop time has been moved.
    pub fn reopen(&mut self, env: &mut Environment<'_>) {
        self.continuous.abandon_step(&mut env.context(&mut self.store));
        self.phase = Phase::Arrived;
    }

    /// Puts the states at `time`, and the signals too if asked, into the registers. It changes nothing of the run.
    #[inline]
    pub fn look(&mut self, env: &mut Environment<'_>, time: Time, signals: bool) {
        let mut cx = env.context(&mut self.store);
        let mut is_current = cx.has_signals();
        if let Phase::Flowing(next) = self.phase {
            self.continuous.interpolate(&mut cx, next, time);
            is_current = false;
        }
        if signals && !is_current {
            cx.run_signals();
        }
    }

    /// Reads all over its memory at once. Among thousands of subsystems it has left the cache since its last stop, and
    /// these misses overlap, where those of an instant would come one after the other.
    #[inline]
    pub fn prefetch(&self) {
        let fired = self.fsm.fired().first().map(|fired| f64::from(fired.times));
        let mix = |bits: u64, value: f64| bits ^ value.to_bits();
        let bits = self.store.samples().fold(fired.map_or(0, f64::to_bits), mix);
        std::hint::black_box(self.zeno.samples().fold(self.continuous.samples().fold(bits, mix), mix));
    }
}
