//! How far each value may be off at an instant, from rounding and from the uncertainty of the time.

use super::difference::FIT_SHARE;
use super::step::Step;
use crate::context::{Context, Split};
use crate::event::curve::{DENSE_ROUNDING, DenseStep};
use epicycle_plan::schedule::program::Threshold;
use epicycle_solver::{larger, smaller};

/// The rounding error of a state at an instant, relative to the terms that it was summed from.
pub(crate) const STATE_ROUNDING: f64 = 2.0 * DENSE_ROUNDING;

/// No state is less certain than this share of what it does in a step, unless a breakpoint has made that short.
const MOST_SHARE: f64 = 1e-3;

/// The rounding that adds up over the steps is never taken to be more than this share of what a state does in one.
pub(crate) const MOST_DRIFT: f64 = 1e-6;

/// How far the rounding of so many steps may have carried a state of this size, with this slope in the last. A ramp that
/// meets a threshold at a tick does so exactly, however many ticks came before.
#[inline]
pub(super) fn drift(steps: u64, size: f64, slope: f64) -> f64 {
    smaller(0.5 * f64::EPSILON * steps as i64 as f64 * size, MOST_DRIFT * slope.abs())
}

/// Where in a step an instant is, and what the search for it has seen.
#[derive(Clone, Copy)]
pub(super) struct Landing {
    pub theta: f64,
    /// Whether the dense output has been prepared.
    pub is_dense: bool,
    /// Whether it is at a predictable breakpoint.
    pub is_scheduled: bool,
    /// Whether the surface reached has not been clear of its boundary since the last instant, whose errors then stay.
    pub inherits: bool,
}

/// Works out how far each state may be off, and puts one that is within that of zero or of a threshold exactly on it.
#[inline(always)]
pub(super) fn of_states(
    step: &Step,
    cx: &mut Context<'_>,
    Landing { theta, is_dense, is_scheduled, inherits }: Landing,
) {
    let share = cx.time_uncertainty() / step.h;
    // A runaway is followed in steps that time cannot resolve, and still knows where it is. So does a state that has shot
    // to a surface in no time, as a high gain takes up a gap.
    let is_unresolved = share > MOST_SHARE && (step.was_free || !is_scheduled);
    let share = if is_unresolved { MOST_SHARE } else { share };
    let share = if (is_unresolved || cx.continues_last_instant()) && theta > 0.0 {
        share.min(MOST_SHARE * theta)
    } else {
        share
    };
    let Split { caller, values, errors, .. } = cx.split();
    let solver = &step.solver;
    let steps = solver.stats().steps;
    let slides = !caller.program.roots.slides.is_empty();
    let ends = solver.start().iter().zip(solver.end());
    for (index, (&reg, (&start, &end))) in caller.program.states().iter().zip(ends).enumerate() {
        let reg = reg as usize;
        let (size, slope) = match is_dense {
            true => DenseStep::magnitude(solver.dense(), index, theta),
            false => (larger(start.abs(), end.abs()), end - start),
        };
        let mut error = STATE_ROUNDING * size + slope.abs() * share;
        if slides {
            // The rate of a state that sticks is what rounding leaves of forces that cancel.
            let creep = errors[caller.program.rates()[index] as usize] * theta * step.h;
            error += if creep.is_finite() { creep } else { 0.0 };
        }
        let error = if is_scheduled { larger(drift(steps, size, slope), error) } else { error };
        errors[reg] = if inherits || slope == 0.0 { error.max(errors[reg]) } else { error };
        // Left alone, such a residue would count as real once the state had stopped moving fast.
        if values[reg].abs() <= error {
            values[reg] = 0.0;
        }
    }
    let unfollowed = caller.settings.unfollowed(caller.plan, caller.program);
    for &Threshold { state, level, surface } in &caller.program.thresholds {
        if unfollowed.is_some_and(|it| it.is_private[caller.program.surfaces[surface].latch as usize]) {
            continue;
        }
        let (level, error) = level.map_or((0.0, 0.0), |reg| (values[reg as usize], errors[reg as usize]));
        if (values[state as usize] - level).abs() <= errors[state as usize] + error && level.is_finite() {
            values[state as usize] = level;
        }
    }
}

/// Puts each state exactly on a threshold that it is held to be on, or on the edge of a root that is as near. Tanks in a
/// row run empty together, and would otherwise push each other off their edges in turn.
pub(super) fn put_on_thresholds(cx: &mut Context<'_>) {
    let Split { caller, values, holds, .. } = cx.split();
    let program = caller.program;
    for hold in holds.iter().filter(|hold| hold.side == 0.0) {
        let width = hold.band.map_or(0.0, |band| band.width);
        let fixed = program.thresholds.iter().filter(|it| it.level.is_none_or(|reg| !program.varies[reg as usize]));
        for &Threshold { surface, state, level } in fixed.chain(&program.thresholds) {
            let level = level.map_or(0.0, |reg| values[reg as usize]);
            let is_as_near = program.surfaces[surface].is_edge && (values[state as usize] - level).abs() <= width;
            if is_as_near || program.surface_origin(surface) == hold.origin {
                values[state as usize] = level;
            }
        }
    }
}

/// Works out how far the results of calls may be off, from how they changed just before the instant.
#[inline]
pub(super) fn of_calls(step: &mut Step, cx: &mut Context<'_>, theta: f64) {
    if cx.program().sites.is_empty() || cx.program().surfaces.is_empty() {
        return;
    }
    // An actor knows the time only to a double, however close together the instants are.
    let lead = (cx.resolution() / step.h).max(STATE_ROUNDING * theta);
    let earliest = (theta - 2.0 * lead).max(0.0);
    for is_first in [true, false] {
        step.load_signals(cx, (earliest + if is_first { 0.0 } else { lead }).min(1.0));
        let Split { caller, values, errors, .. } = cx.split();
        let results = caller.program.signatures.iter().flat_map(|site| &site.writes).map(|&reg| reg as usize);
        for reg in results.filter(|&reg| caller.program.varies[reg]) {
            let value = values[reg];
            // The error's place holds the first value meanwhile.
            errors[reg] = if is_first {
                value
            } else {
                (4.0 * (value - errors[reg]).abs() + 8.0 * STATE_ROUNDING * value.abs()).max(0.0)
            };
        }
    }
    // A delayed signal that is never negative is so only to its accuracy, which must not leave its root undefined.
    let least = FIT_SHARE * cx.settings.control.atol;
    let Split { caller, errors, .. } = cx.split();
    for (id, _) in caller.program.surfaces.iter_enumerated().filter(|(_, surface)| surface.is_edge) {
        let cone = caller.program.cone(id);
        cone.inputs[cone.opaque.clone()].iter().for_each(|&reg| errors[reg as usize] = errors[reg as usize].max(least));
    }
}

#[inline]
pub(super) fn of_clocks(cx: &mut Context<'_>) {
    let uncertainty = cx.time_uncertainty();
    let Split { caller, values, errors, .. } = cx.split();
    for &reg in &caller.program.clock_slots {
        errors[reg as usize] = larger(uncertainty, 2.0 * f64::EPSILON * values[reg as usize].abs());
    }
}
