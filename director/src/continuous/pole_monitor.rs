//! Keeps steps from passing a pole of the flow. The solver's stages can miss one, and go on beyond it as if nothing were there.

use super::event_monitor::SearchScratch;
use super::step::Step;
use crate::context::Context;
use crate::event::curve::{Curve, Curved, Margin};
use crate::event::search::{Find, Found, Proximity, RootFinder};
use epicycle_codegen::op::Reg;
use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_PI_2, PI};

/// A quotient is looked at where its divisor is this many times its rounding error, and so has three digits, and then
/// twice more, each time `SPACING` as far from the root.
const NEAREST: f64 = 1e3;
const SPACING: f64 = 16.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct PoleMonitor {
    /// The quotient whose pole has cut the last steps. Close to it they are too short to show that again.
    approached: Option<Reg>,
}

/// What a divisor's root does to the flow, and at which fraction of the step.
#[derive(Clone, Copy)]
pub(super) enum Singularity {
    Pole(f64),
    /// A bounded function hides the pole, as in `atan(y/x)`. The step must end here instead.
    Jump(f64),
}

impl PoleMonitor {
    #[inline]
    pub fn forget(&mut self) {
        self.approached = None;
    }

    pub fn approached(&self) -> Option<Reg> {
        self.approached
    }

    /// Whether any state moves the divisor of that quotient.
    pub fn is_moved_by_states(&self, cx: &Context<'_>) -> bool {
        let mut poles = cx.program().poles.iter().flat_map(|poles| &poles.each);
        poles.any(|pole| Some(pole.result) == self.approached && !pole.argument.states.is_empty())
    }

    /// The first fraction of the step, up to `to`, at which the flow is infinite or jumps. It is the cursor's if rounding cannot
    /// tell the two apart. The dense output must be ready.
    pub fn locate(
        &mut self,
        step: &mut Step,
        cx: &mut Context<'_>,
        scratch: &mut SearchScratch,
        to: f64,
    ) -> Option<Singularity> {
        let poles = cx.program().poles.as_ref()?;
        scratch.enclosures.bound_all(&poles.arguments, step.dense(cx), Margin::ROUNDING, &mut scratch.bounds);
        let mut first = None;
        let theta_of = |(Singularity::Pole(theta) | Singularity::Jump(theta))| theta;
        for index in 0..poles.each.len() {
            let pole = &cx.program().poles.as_ref()?.each[index];
            let range = scratch.bounds[index];
            let result = pole.result;
            let is_tangent = pole.is_tangent;
            if !is_tangent && !range.contains(0.0) {
                continue;
            }
            let mut from = step.cursor;
            if self.approached == Some(result) && !is_tangent && is_within_rounding(step, cx, scratch, index) {
                return Some(Singularity::Pole(from));
            }
            while let Some((theta, nearest)) = next_root(step, cx, scratch, index, [from, first.map_or(to, theta_of)]) {
                if self.approached == Some(result) || diverges(step, cx, result, theta, nearest) {
                    self.approached = Some(result);
                    first = Some(Singularity::Pole(if theta - step.cursor <= nearest / (4.0 * SPACING) {
                        step.cursor
                    } else {
                        theta
                    }));
                    break;
                }
                if let Some(end) = end_for_jump(step, cx, theta, nearest) {
                    first = Some(Singularity::Jump(end));
                    break;
                }
                from = theta + nearest;
            }
        }
        first
    }
}

fn is_within_rounding(step: &Step, cx: &Context<'_>, scratch: &mut SearchScratch, index: usize) -> bool {
    cx.program().poles.as_ref().is_some_and(|poles| {
        let curve =
            &mut Curved { cone: &poles.each[index].argument, step: step.dense(cx), scratch: &mut scratch.enclosures };
        curve.value(step.cursor).abs() <= curve.noise(step.cursor)
    })
}

/// Where an argument next reaches a value that is singular, and how far from there it is clear of its rounding error.
fn next_root(
    step: &Step,
    cx: &Context<'_>,
    scratch: &mut SearchScratch,
    index: usize,
    [from, to]: [f64; 2],
) -> Option<(f64, f64)> {
    let pole = &cx.program().poles.as_ref().filter(|_| from < to)?.each[index];
    let curve = &mut Curved { cone: &pole.argument, step: step.dense(cx), scratch: &mut scratch.enclosures };
    let start = curve.value(from);
    let below = ((start - FRAC_PI_2) / PI).floor() * PI + FRAC_PI_2;
    let levels = if pole.is_tangent { [below, below + PI] } else { [0.0, f64::NAN] };
    let mut first: Option<f64> = None;
    for offset in levels {
        if (start - offset).abs() > curve.noise(from) {
            let mut finder = RootFinder {
                side: (start - offset).signum(),
                offset,
                slack: 0.0,
                margin: 0.0,
                proximity: Proximity::Clear,
            };
            let found = finder.search(curve, from, first.unwrap_or(to), f64::EPSILON);
            first = if let Some(Found { theta, kind: Find::Crossing }) = found { Some(theta) } else { first };
        }
    }
    let theta = first?;
    let rounding = curve.noise(theta) + f64::EPSILON * curve.value(theta).abs();
    Some((theta, NEAREST * (rounding / curve.slope(theta).abs()).max(f64::EPSILON)))
}

/// A singularity may be removable, as in `x/(exp(x) - 1)`, or lead nowhere, as in `1/(1 + 1/x)`.
fn diverges(step: &mut Step, cx: &mut Context<'_>, result: Reg, theta: f64, nearest: f64) -> bool {
    let farthest = nearest * SPACING * SPACING;
    if farthest > 1.0 {
        return false;
    }
    let [far, middle, near] = [farthest, nearest * SPACING, nearest].map(|distance| {
        step.load_signals(cx, theta - distance);
        let rates = cx.program().rates().iter().map(|&rate| cx.value(rate));
        std::iter::once(cx.value(result)).chain(rates).collect::<Vec<f64>>()
    });
    // Toward a simple pole each grows by `SPACING`. Toward one that can be integrated, it grows by much less.
    let grows = |k: usize| {
        (near[k] - middle[k]).abs() > 0.5 * SPACING * (middle[k] - far[k]).abs() + NEAREST * f64::EPSILON * far[k].abs()
    };
    near[0].abs() > 0.5 * SPACING * middle[0].abs() && (1..near.len()).any(grows)
}

/// Where the step must end if the flow jumps there. One step ends just before the jump, and the next is too short for
/// it to matter. The solver's own estimate can be a hundredth of the error that a jump makes.
fn end_for_jump(step: &mut Step, cx: &mut Context<'_>, theta: f64, nearest: f64) -> Option<f64> {
    if SPACING * nearest > 1.0 {
        return None;
    }
    let [far, before, after] = [-SPACING * nearest, -nearest, nearest].map(|offset| {
        step.load_signals(cx, theta + offset);
        cx.program().rates().iter().map(|&rate| cx.value(rate)).collect::<Vec<f64>>()
    });
    let control = cx.settings.control;
    let harmless = cx.program().states().iter().enumerate().filter_map(|(k, &state)| {
        let jump = (after[k] - before[k]).abs();
        let tolerance = control.atol + control.rtol * cx.value(state).abs();
        (jump > SPACING * (before[k] - far[k]).abs()).then(|| step.cursor + tolerance / (jump * step.h))
    });
    let harmless = harmless.reduce(f64::min).filter(|&end| end < 1.0)?;
    Some((theta - nearest).max(f64::midpoint(step.cursor, harmless)))
}
