//! Runs instants by trace trees where there are any, and checks each new path against the directors.

use super::instant::give_up;
use super::{Environment, Phase, Subsystem, Workspace};
use crate::compiled::{Prediction, Recorded};
use crate::context::Context;
use crate::continuous::{ContinuousDirector, StepBudget, StopKind};
use crate::fsm::FsmDirector;
use crate::handover::Arrival;
use crate::log::Log;
use epicycle_codegen::trace::Exit;
use epicycle_plan::schedule::program::Form;

pub(super) enum Shortcut {
    Taken,
    Left(Option<Box<Recorded>>),
}

impl Subsystem {
    /// The instant has begun, `gap` after the last, which a step has led away from.
    #[inline]
    pub(super) fn try_compiled(&mut self, env: &mut Environment<'_>, arrival: &Arrival, gap: f64) -> Shortcut {
        let Workspace { context, evaluator, compiled, .. } = env.work;
        let mut cx = Context::new(env.plan, env.settings, &mut self.store, context);
        let is_usual = gap > cx.resolution()
            && cx.is_undisturbed()
            && !cx.is_at_stop()
            && arrival.stepped_off == 0.0
            && self.fsm.is_at_rest()
            && !self.zeno.has_tails()
            && env.log.decisions.is_none();
        if !is_usual {
            return Shortcut::Left(None);
        }
        let Some(tree) = compiled.find(&cx).or_else(|| compiled.plant(&cx)) else { return Shortcut::Left(None) };
        match compiled.run(tree, &mut cx, arrival.crossing, gap) {
            Ok((effects, exchange)) => {
                self.fsm.take_over(effects.microsteps, &effects.fired);
                evaluator.take_over(&cx, &effects.boundary);
                effects.write_notes(&mut cx, exchange, env.log);
                self.continuous.arm_with(&cx, effects.next_due(exchange), &effects.watches);
                Shortcut::Taken
            }
            Err(Exit::Unknown) => Shortcut::Left(compiled.record(tree, &cx)),
            Err(_) => Shortcut::Left(None),
        }
    }

    /// Goes on through the instants that trees can run, as long as nothing else needs to see them. It is the main loop
    /// for one subsystem, with all that is rare left out. The log may grow to `most_entries`.
    pub fn run_ahead(&mut self, env: &mut Environment<'_>, budget: StepBudget, most_entries: u64) {
        let Phase::Flowing(mut stop) = self.phase else { return };
        let Workspace { context, evaluator, search, compiled, .. } = env.work;
        let settings = env.settings;
        let mut cx = Context::new(env.plan, settings, &mut self.store, context);
        let until = budget.until.earlier(settings.stop);
        let until = until.high - 2.0 * settings.resolution(settings.stop);
        if !(self.fsm.is_at_rest() && env.log.decisions.is_none() && env.log.looks_ahead.is_none()) {
            return;
        }
        evaluator.take_over(&cx, &[]);
        let last_step = self.continuous.steps() + budget.steps;
        let mut instants = 0..budget.steps;
        self.phase = loop {
            let gap = stop.time.since(cx.last_instant());
            let is_usual =
                stop.kind == StopKind::Instant && gap > settings.resolution(stop.time) && !self.zeno.has_tails();
            let is_allowed =
                stop.time.high < until && self.continuous.steps() <= last_step && instants.next().is_some();
            let Some(tree) = compiled.find(&cx).filter(|_| is_usual && is_allowed) else { break Phase::Flowing(stop) };

            cx.arrive_at(stop.time);
            if let Err(halt) = self.continuous.land(&mut cx, stop, search) {
                break Phase::Halted(halt);
            }
            FsmDirector::remember_edges(&mut cx);
            ContinuousDirector::set_clocks(&mut cx);
            let arrival = self.continuous.arrival();
            if !cx.is_undisturbed() || arrival.stepped_off != 0.0 {
                break Phase::Arrived;
            }
            let Ok((effects, exchange)) = compiled.run(tree, &mut cx, arrival.crossing, gap) else {
                break Phase::Arrived;
            };

            self.fsm.take_over(effects.microsteps, &effects.fired);
            self.continuous.arm_with(&cx, effects.next_due(exchange), &effects.watches);
            if effects.has_notes() {
                effects.write_notes(&mut cx, exchange, env.log);
                env.log.times.resize(env.log.entries.len(), stop.time.high);
                instants.end *= u64::from(env.log.entries.len() as u64 <= most_entries);
            }
            if arrival.crossing.is_some() {
                evaluator.take_over(&cx, &effects.boundary);
            }
            let horizon = self.continuous.next_breakpoint();
            let limit = self.zeno.observe(&cx, evaluator, &arrival, gap, &effects.leaders, horizon);
            self.continuous
                .expect_small_bounces(self.zeno.is_closing_in() && cx.has_jumped() && arrival.crossing.is_some());
            if let Some(limit) = limit {
                break give_up(&mut self.continuous, &mut cx, limit);
            }

            self.continuous.depart(&mut cx);
            let budget = StepBudget { steps: last_step - self.continuous.steps(), ..budget };
            match self.continuous.leap(&mut cx, budget, search) {
                Ok(next) => stop = next,
                Err(halt) => break Phase::Halted(halt),
            }
        };
    }

    /// The directors have just run the instant that was recorded, and logged it from the entry `first` on.
    #[cold]
    pub(super) fn keep_path(
        &mut self,
        env: &mut Environment<'_>,
        mut recorded: Recorded,
        first: usize,
        is_quiet: bool,
    ) {
        let difference = recorded.prediction.as_ref().and_then(|it| self.difference(env, it, first));
        let difference = difference.or((recorded.prediction.is_some() && !is_quiet).then(|| "its end".to_owned()));
        debug_assert_eq!(difference, None, "a compiled instant differs at t = {:?}", self.store.now().high);
        recorded.prediction.take_if(|_| difference.is_some());
        env.work.compiled.keep(recorded, env.settings.compiling);
    }

    fn difference(&mut self, env: &mut Environment<'_>, prediction: &Prediction, first: usize) -> Option<String> {
        let Prediction { effects, arrays: [values, errors, exchange], .. } = prediction;
        let Workspace { context, evaluator, .. } = env.work;
        let mut cx = Context::new(env.plan, env.settings, &mut self.store, context);
        let mut log = Log { wants_modes: env.log.wants_modes, ..Log::default() };
        effects.write_notes(&mut cx, exchange, &mut log);
        let differs = |(a, b): (&f64, &f64)| a.to_bits() != b.to_bits() && !(a.is_nan() && b.is_nan());
        let boundary = evaluator.boundary();
        let moving = boundary.surfaces.iter().filter(|&&it| cx.program().surfaces[it].form != Form::Frozen);
        let checks = [
            (effects.have_happened_in(&cx), "its program or its flags"),
            (effects.microsteps == self.fsm.microstep() && effects.fired == self.fsm.fired(), "what fires"),
            (moving.map(|&it| (it, boundary.ways[it])).eq(effects.boundary.iter().copied()), "its boundary"),
            (self.continuous.is_armed_with(&cx, effects.next_due(exchange), &effects.watches), "what is armed"),
            (log.entries == env.log.entries[first..], "its log"),
        ];
        let register = cx.values().iter().zip(values).position(differs).map(|it| format!("register {it}"));
        let error = cx.errors().iter().zip(errors).position(differs).map(|it| format!("the error of register {it}"));
        checks.into_iter().find(|(agrees, _)| !agrees).map(|(_, what)| what.to_owned()).or(register).or(error)
    }
}
