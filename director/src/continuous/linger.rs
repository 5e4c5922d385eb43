//! Singularities on a boundary, as in `t > 0 ? t*ln(t) : 0`.
//!
//! The branch that holds just after the instant has no value at the instant itself. So the branch that holds at the
//! instant is kept for a moment as short as rounding allows, and another instant follows.

use crate::event::direction::Direction;
use crate::part::{Outcome, Runner};
use crate::time::Time;
use epicycle_codegen::op::Reg;

/// No moment is longer than this share of the run.
const LONGEST_MOMENT: f64 = 1e-9;

impl Runner<'_> {
    fn undefined_roots(&self) -> impl Iterator<Item = Reg> {
        let roots = &self.part.program.roots;
        let conditions = roots.guards.iter().map(|it| it.after).chain(roots.invariants.iter().map(|it| it.after));
        let values = roots.rates.iter().chain(&roots.checks).map(|root| root.1);
        conditions.chain(values).filter(|&root| !self.value(root).is_finite())
    }

    pub(super) fn linger_if_undefined(&mut self) -> Outcome {
        self.part.state.flowing.is_lingering = false;
        let moment = self.part.state.flowing.lingered;
        if self.work.settling.boundary.is_empty() || self.undefined_roots().next().is_none() {
            return if moment > 0.0 { self.check_lingering(moment) } else { Ok(()) };
        }
        if moment > LONGEST_MOMENT * self.settings.span() {
            return Ok(());
        }
        let under: Vec<usize> =
            self.undefined_roots().flat_map(|root| self.part.program.surfaces_under(root)).collect();
        let ways = self.work.settling.ways.clone();
        under.into_iter().for_each(|surface| self.work.settling.ways[surface] = Direction::REST);
        self.evaluate()?;
        let is_cured = self.undefined_roots().next().is_none();
        self.part.state.flowing.is_lingering = is_cured;
        if !is_cured {
            self.work.settling.ways = ways;
            self.evaluate()?;
        }
        Ok(())
    }

    /// What has been skipped must be negligible. It is not where a derivative has a pole.
    fn check_lingering(&self, moment: f64) -> Outcome {
        let control = self.settings.control;
        let is_large = |&&(state, rate): &&(Reg, Reg)| {
            moment * self.value(rate).abs() > control.atol + control.rtol * self.value(state).abs()
        };
        self.part.program.roots.rates.iter().find(is_large).map_or(Ok(()), |&(state, _)| {
            Err(self.failure(format!(
                "the derivative of {} grows without bound toward this boundary",
                self.slot_name(state)
            )))
        })
    }

    /// Called once on leaving an instant. A moment that did not get the state off the boundary is followed by a longer.
    #[inline]
    pub(super) fn end_of_lingering(&mut self) -> Time {
        let now = self.part.state.now;
        let flowing = &mut self.part.state.flowing;
        if !flowing.is_lingering {
            flowing.lingered = 0.0;
            return Time::NEVER;
        }
        flowing.lingered =
            (16.0 * flowing.lingered).max(4.0 * self.settings.resolution(now) + self.settings.shortest_step(now));
        now.plus(flowing.lingered)
    }
}
