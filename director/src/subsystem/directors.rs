//! The stages of the way from one instant to the next, each of which takes more than one of a subsystem's members.

use super::Phase;
use crate::compiled::CompiledInstants;
use crate::continuous::{ContinuousDirector, SearchScratch, StepBudget, Stop};
use crate::fsm::{FsmDirector, Instant};
use crate::halt::Fallible;
use crate::handover::{Arrival, Reaction};
use crate::time::Time;
use crate::zeno_detector::{ZenoDetector, ZenoLimit};
use epicycle_codegen::trace::Exit;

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
    /// Leaves the instant that has been run, and finds the next stop.
    #[inline(always)]
    pub fn depart(&mut self, budget: StepBudget) -> Fallible<Stop> {
        self.continuous.depart(&mut self.at.cx, budget, self.search)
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

    /// Runs the instant that has been arrived at, `gap` after the last, by a tree.
    #[inline(always)]
    pub fn run_compiled(&mut self, tree: usize, arrival: &Arrival, gap: f64) -> Result<(), Exit> {
        let Instant { cx, evaluator, log, .. } = &mut self.at;
        if !cx.is_undisturbed() || arrival.stepped_off != 0.0 {
            return Err(Exit::Refused);
        }
        let (effects, exchange) = self.compiled.run(tree, cx, arrival.crossing, gap)?;
        self.fsm.take_over(effects.microsteps, &effects.fired);
        evaluator.take_over(cx, &effects.boundary);
        effects.write_notes(cx, exchange, log);
        self.continuous.arm_with(cx, effects.next_due(exchange), &effects.watches);
        Ok(())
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
