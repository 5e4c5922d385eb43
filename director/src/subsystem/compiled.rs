//! Runs instants and cycles by trace trees where there are any, and checks each new path against the directors.

use super::Phase;
use super::directors::Directors;
use crate::compiled::{Leaf, Prediction, Recorded};
use crate::fsm::Instant;
use crate::handover::Arrival;
use crate::log::Log;
use crate::time::Time;
use epicycle_codegen::trace::Exit;
use epicycle_plan::schedule::program::Form;

pub(super) enum Shortcut {
    Taken,
    Left(Option<Box<Recorded>>),
}

/// How far compiled cycles may go.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub until: Time,
    /// The count of steps that must not be passed, and the length of the log beyond which none starts.
    pub last_step: u64,
    pub most_entries: u64,
}

impl Directors<'_> {
    /// A usual instant has begun, `gap` after the last.
    #[inline]
    pub fn try_compiled(&mut self, arrival: &Arrival, gap: f64) -> Shortcut {
        let cx = &self.at.cx;
        let Some(tree) = self.compiled.find(cx).or_else(|| self.compiled.plant(cx)) else {
            return Shortcut::Left(None);
        };
        match self.run_compiled(tree, arrival, gap) {
            Ok(()) => Shortcut::Taken,
            Err(Exit::Unknown) => Shortcut::Left(self.compiled.record(tree, &mut self.at.cx)),
            Err(_) => Shortcut::Left(None),
        }
    }

    /// Runs the instant that has been arrived at, `gap` after the last, by a tree.
    #[inline(always)]
    pub fn run_compiled(&mut self, tree: usize, arrival: &Arrival, gap: f64) -> Result<(), Exit> {
        let Instant { cx, log, .. } = &mut self.at;
        if !cx.is_undisturbed() || arrival.stepped_off != 0.0 {
            return Err(Exit::Refused);
        }
        let leaf = self.compiled.run_instant(tree, cx, arrival.crossing, gap)?;
        let (effects, exchange) = self.compiled.effects(leaf);
        effects.write_notes(cx, exchange, log);
        let next_due = effects.next_due(exchange);
        self.take_over(leaf, next_due);
        Ok(())
    }

    /// Leaves the directors as if they had run the instant that ended at `leaf`.
    #[inline(always)]
    fn take_over(&mut self, leaf: Leaf, next_due: Time) {
        let Instant { cx, evaluator, .. } = &mut self.at;
        let (effects, _) = self.compiled.effects(leaf);
        effects.apply(cx);
        self.fsm.take_over(effects.microsteps, &effects.fired);
        evaluator.take_over(cx, &effects.boundary);
        self.continuous.arm_with(cx, next_due, &effects.watches);
    }

    /// After an instant, runs the cycles that follow, for as long as trees can. If one comes to an unknown branch, its path
    /// may be recorded. A failure is the phase that the subsystem is left in.
    #[inline(always)]
    pub fn run_cycles(&mut self, allowance: Allowance) -> Result<Option<Box<Recorded>>, Phase> {
        while self.continuous.may_cycle(&self.at.cx) && !self.zeno.has_tails() && self.fsm.is_at_rest() {
            let Some(tree) = self.compiled.find_cycles(&self.at.cx) else { break };
            self.continuous.review_pace_if_due(&mut self.at.cx).map_err(Phase::Halted)?;
            match self.run_cycles_of(tree, allowance)? {
                Some(Exit::Unknown) => match self.compiled.record(tree, &mut self.at.cx) {
                    Some(refused) if refused.prediction.is_none() => {
                        self.compiled.keep(*refused, self.at.cx.settings.compiling);
                        break;
                    }
                    recorded => return Ok(recorded),
                },
                Some(_) => break,
                None => {}
            }
        }
        Ok(None)
    }

    /// Only the last of a row of cycles need leave the directors up to date. Gives the reason if no more can follow.
    fn run_cycles_of(&mut self, tree: usize, allowance: Allowance) -> Result<Option<Exit>, Phase> {
        let Instant { cx, log, .. } = &mut self.at;
        let settings = cx.settings;
        let Some(steps) = self.continuous.short_steps(cx) else { return Ok(Some(Exit::Refused)) };
        let until = allowance.until.earlier(settings.stop).high - 2.0 * settings.resolution(settings.stop);
        let first_step = self.continuous.steps();
        let last_step = allowance.last_step.min(first_step + steps.most);
        let mut step = first_step;
        let mut next = self.continuous.next_breakpoint();
        let mut start = cx.now();
        let mut last_leaf = None;
        let exit = loop {
            let [gap, resolution] = [next.since(cx.now()), settings.resolution(next)];
            let is_usual = gap > 2.0 * resolution && gap <= steps.longest && next.high < until;
            if !(is_usual && step < last_step && log.length() <= allowance.most_entries) {
                break (step == first_step || step < last_step).then_some(Exit::Refused);
            }
            let now = cx.now();
            let leaf = match self.compiled.run_cycle(tree, cx, next, resolution, step + 1) {
                Ok(leaf) => leaf,
                Err(exit) => break Some(exit),
            };
            let (effects, exchange) = self.compiled.effects(leaf);
            effects.write_notes(cx, exchange, log);
            log.stamp(next.high);
            self.zeno.note(cx, &effects.leaders);
            step += 1;
            start = now;
            next = effects.next_due(exchange);
            last_leaf = Some(leaf);
            if !std::ptr::eq(&raw const *effects.program, cx.program())
                || !effects.watches.is_empty()
                || self.zeno.has_tails()
            {
                break None;
            }
        };
        let Some(leaf) = last_leaf else { return Ok(exit) };
        self.continuous.count_cycles(cx, steps, step - first_step, start);
        self.take_over(leaf, next);
        self.at.cx.set_has_signals(false);
        let arrival = self.continuous.arrival();
        match self.observe(&arrival, arrival.step_size) {
            Phase::Reacted => Ok(exit),
            phase => Err(phase),
        }
    }

    /// The instant that was recorded has just been run in another way, and logged from the entry `first` on. It may not
    /// have `ended` as a path must.
    #[cold]
    pub fn keep_path(&mut self, mut recorded: Recorded, first: usize, ended: bool) {
        let difference = recorded.prediction.as_ref().and_then(|it| self.difference(it, first, recorded.is_cycle));
        let difference = difference.or((recorded.prediction.is_some() && !ended).then(|| "its end".to_owned()));
        debug_assert_eq!(difference, None, "a compiled instant differs at t = {:?}", self.at.cx.now().high);
        recorded.prediction.take_if(|_| difference.is_some());
        self.compiled.keep(recorded, self.at.cx.settings.compiling);
    }

    /// A cycle is compared with a step and a compiled instant, and an instant with the directors.
    fn difference(&mut self, prediction: &Prediction, first: usize, is_cycle: bool) -> Option<String> {
        let Prediction { effects, arrays: [values, errors, exchange], .. } = prediction;
        let Instant { cx, evaluator, log: actual, .. } = &mut self.at;
        let mut log =
            Log { wants_modes: actual.wants_modes, only_counts: actual.only_counts && is_cycle, ..Log::default() };
        effects.write_notes(cx, exchange, &mut log);
        let differs = |(a, b): (&f64, &f64)| a.to_bits() != b.to_bits() && !(a.is_nan() && b.is_nan());
        let boundary = evaluator.boundary();
        let moving = boundary.surfaces.iter().filter(|&&it| cx.program().surfaces[it].form != Form::Frozen);
        let checks = [
            (effects.have_happened_in(cx), "its program or its flags"),
            (effects.microsteps == self.fsm.microstep() && effects.fired == self.fsm.fired(), "what fires"),
            (moving.map(|&it| (it, boundary.ways[it])).eq(effects.boundary.iter().copied()), "its boundary"),
            (self.continuous.is_armed_with(cx, effects.next_due(exchange), &effects.watches), "what is armed"),
            (log.entries == actual.entries[first..], "its log"),
        ];
        let register = cx.values().iter().zip(values).position(differs).map(|it| format!("register {it}"));
        let error = cx.errors().iter().zip(errors).position(differs).map(|it| format!("the error of register {it}"));
        checks.into_iter().find(|(agrees, _)| !agrees).map(|(_, what)| what.to_owned()).or(register).or(error)
    }
}
