//! Singularities on a boundary, as in `t > 0 ? t*ln(t) : 0`.
//!
//! The branch that holds just after the instant has no value at the instant itself. So the branch that holds at the
//! instant is kept for a moment as short as rounding allows, and another instant follows.

use super::Evaluator;
use crate::context::Context;
use crate::event::direction::Direction;
use crate::halt::Fallible;
use crate::thresholds::NEGLIGIBLE;
use epicycle_codegen::op::Reg;
use epicycle_plan::schedule::mode_graph::Rate;

impl Evaluator {
    pub(super) fn step_off_singularity(&mut self, cx: &mut Context<'_>) -> Fallible {
        self.steps_off_singularity = false;
        let moment = self.arrival.stepped_off;
        if self.boundary.surfaces.is_empty() || undefined_roots(cx).next().is_none() {
            return if moment > 0.0 { check_skipped(cx, moment) } else { Ok(()) };
        }
        if moment > NEGLIGIBLE * cx.settings.span() {
            return Ok(());
        }
        let ways = self.boundary.ways.clone();
        for surface in undefined_roots(cx).flat_map(|root| cx.program().surfaces_under(root)) {
            self.boundary.ways[surface] = Direction::REST;
        }
        self.evaluate(cx)?;
        self.steps_off_singularity = undefined_roots(cx).next().is_none();
        if !self.steps_off_singularity {
            self.boundary.ways = ways;
            self.evaluate(cx)?;
        }
        Ok(())
    }
}

fn undefined_roots(cx: &Context<'_>) -> impl Iterator<Item = Reg> {
    let roots = &cx.program().roots;
    let conditions = roots.guards.iter().map(|it| it.after).chain(roots.invariants.iter().map(|it| it.after));
    let values = roots.rates.iter().map(|it| it.value).chain(roots.checks.iter().map(|it| it.holds));
    conditions.chain(values).filter(|&root| !cx.value(root).is_finite())
}

/// What has been skipped must be negligible. It is not where a derivative has a pole.
fn check_skipped(cx: &Context<'_>, moment: f64) -> Fallible {
    let control = cx.settings.control;
    let is_large =
        |rate: &&Rate| moment * cx.value(rate.value).abs() > control.atol + control.rtol * cx.value(rate.state).abs();
    cx.program().roots.rates.iter().find(is_large).map_or(Ok(()), |rate| {
        let name = cx.plan.slot_name(rate.state);
        Err(cx.failure(format!("the derivative of {name} grows without bound toward this boundary")))
    })
}
