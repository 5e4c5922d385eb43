//! The stages of the way from one instant to the next, each of which takes more than one of a subsystem's members.

use super::Phase;
use super::compiled::Allowance;
use crate::compiled::CompiledInstants;
use crate::continuous::{ContinuousDirector, SearchScratch, StepBudget, Stop, StopKind};
use crate::fsm::{FsmDirector, Instant};
use crate::halt::Fallible;
use crate::handover::{Arrival, Reaction};
use crate::time::Time;
use crate::zeno_detector::{ZenoDetector, ZenoLimit};
use std::convert::Infallible;

/// A subsystem and its workspace, borrowed apart.
pub(super) struct Directors<'a> {
    pub at: Instant<'a>,
    pub fsm: &'a mut FsmDirector,
    pub continuous: &'a mut ContinuousDirector,
    pub zeno: &'a mut ZenoDetector,
    pub search: &'a mut SearchScratch,
    pub compiled: &'a mut CompiledInstants,
}

impl Directors<'_> {
    /// See `Subsystem::proceed`. It only ends with the phase that it has come to.
    #[inline(always)]
    pub fn proceed(
        &mut self,
        mut reached: Option<Stop>,
        budget: StepBudget,
        most_entries: u64,
    ) -> Result<Infallible, Phase> {
        let Instant { cx, log, .. } = &self.at;
        let is_alone = log.looks_ahead.is_none() && log.decisions.is_none() && !cx.plan.layout.is_linked;
        let mut instants_left = if is_alone { budget.steps } else { 0 };
        let mut last_step = self.continuous.steps() + budget.steps;
        let allowance =
            Allowance { until: budget.until, last_step: self.continuous.steps() + budget.with_cycles, most_entries };
        loop {
            let mut recorded = None;
            if reached.is_none() && instants_left > 0 {
                let before = self.continuous.steps();
                recorded = self.run_cycles(allowance)?;
                last_step = allowance.last_step.min(last_step + self.continuous.steps() - before);
            }
            let budget = StepBudget { steps: last_step - self.continuous.steps(), ..budget };
            let stop = match reached.take() {
                None => self.continuous.depart(&mut self.at.cx, budget, self.search),
                reached => self.continuous.integrate(&mut self.at.cx, reached, budget, self.search),
            };
            let stop = stop.map_err(Phase::Halted)?;
            let is_unseen = stop.kind == StopKind::Instant
                && budget.until.since(stop.time) > self.at.cx.settings.resolution(stop.time)
                && self.continuous.steps() <= last_step
                && instants_left > 0
                && self.at.log.length() <= most_entries
                && self.is_usual(stop.time);
            let tree = is_unseen.then(|| self.compiled.find(&self.at.cx)).flatten().ok_or(Phase::Flowing(stop))?;
            let gap = stop.time.since(self.at.cx.last_instant());
            self.arrive(stop).map_err(Phase::Halted)?;
            let arrival = self.continuous.arrival();
            let first = self.at.log.entries.len();
            self.run_compiled(tree, &arrival, gap).map_err(|_| Phase::Arrived)?;
            if let Some(recorded) = recorded {
                self.keep_path(*recorded, first, true);
            }
            self.at.log.stamp(stop.time.high);
            if let phase @ Phase::Zeno(_) = self.observe(&arrival, gap) {
                return Err(phase);
            }
            instants_left -= 1;
        }
    }

    /// Comes to the instant at `stop`, and leaves its left limit in the registers.
    #[inline(always)]
    pub fn arrive(&mut self, stop: Stop) -> Fallible {
        let cx = &mut self.at.cx;
        cx.arrive_at(stop.time);
        self.continuous.land(cx, stop, self.search)?;
        if !cx.continues_last_instant() || self.continuous.arrival().crossing.is_some() {
            FsmDirector::remember_edges(cx);
        }
        ContinuousDirector::set_clocks(cx);
        Ok(())
    }

    /// Whether nothing is left over for an instant at `time`, nor special about it, so that a tree may run it.
    #[inline(always)]
    pub fn is_usual(&self, time: Time) -> bool {
        let cx = &self.at.cx;
        time.since(cx.last_instant()) > cx.settings.resolution(time)
            && time < cx.settings.stop
            && !self.zeno.has_tails()
            && self.fsm.is_at_rest()
            && self.at.log.decisions.is_none()
    }

    /// Hands the reaction to the continuous director, while the evaluator still holds this subsystem's boundary.
    #[inline]
    pub fn arm(&mut self, also_due: Time) {
        let Instant { cx, evaluator, .. } = &mut self.at;
        cx.commit_results();
        let reaction = Reaction {
            boundary: evaluator.boundary(),
            next_due: FsmDirector::next_due(cx).earlier(also_due),
            steps_off_singularity: evaluator.steps_off_singularity(),
        };
        self.continuous.arm(cx, reaction, self.search);
    }

    /// Shows the Zeno detector the instant that is over. Gives the phase that follows.
    #[inline(always)]
    pub fn observe(&mut self, arrival: &Arrival, gap: f64) -> Phase {
        let Instant { cx, evaluator, .. } = &mut self.at;
        let horizon = self.continuous.next_breakpoint();
        let limit = self.zeno.observe(cx, evaluator, arrival, gap, self.fsm.fired(), horizon);
        let is_bounce = self.zeno.is_closing_in() && cx.has_jumped() && arrival.crossing.is_some();
        self.continuous.expect_small_bounces(is_bounce);
        limit.map_or(Phase::Reacted, |limit| self.give_up(limit))
    }

    /// Has the next instant be at a Zeno limit.
    #[cold]
    pub fn give_up(&mut self, limit: Box<ZenoLimit>) -> Phase {
        let cx = &mut self.at.cx;
        limit.states.iter().for_each(|&(slot, value)| cx.overwrite(slot, value));
        self.continuous.abandon_step(cx);
        cx.set_holds(cx.holds().iter().copied().filter(|hold| hold.side != 0.0 && hold.band.is_some()).collect());
        Phase::Zeno(limit)
    }
}
