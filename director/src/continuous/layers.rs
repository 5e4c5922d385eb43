//! Decides which cusps of the flow get a boundary layer: those that the state stays at.

use super::difference::Difference;
use super::event_monitor::{EventMonitor, SearchScratch};
use super::step::Step;
use super::zero_crossing::tolerance;
use crate::context::{Context, Split, Warning};
use crate::thresholds::CERTAINTY;
use epicycle_codegen::op::Op;
use epicycle_codegen::rounding;
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::cusp::{Cusp, Layer};

/// A layer is given up this many widths away, and made anew if the tolerance has changed by this much. That is well
/// beyond where one is entered, so that it does not come and go.
const HYSTERESIS: f64 = 16.0 * CERTAINTY;

/// At the end of a step, changes the layers that the next program is to have. Tells whether it did.
#[cold]
pub(super) fn review(
    events: &EventMonitor,
    step: &mut Step,
    cx: &mut Context<'_>,
    scratch: &mut SearchScratch,
) -> bool {
    let near: Vec<(SurfaceId, bool)> =
        events.near(scratch).filter(|&(it, _)| cx.program().surfaces[it].is_edge).collect();
    let stays = |&(surface, has_settled): &(SurfaceId, bool)| {
        stays_at_edge(&mut Difference { surface, step, cx, scratch: &mut scratch.enclosures }, has_settled)
    };
    let stayed_at: Vec<SurfaceId> = near.into_iter().filter(stays).map(|(surface, _)| surface).collect();
    if stayed_at.is_empty() && cx.layers().is_empty() {
        return false;
    }
    let widths = tolerances(step, cx);
    let program = cx.program();
    let layer_for = |cusp: &Cusp| {
        let size = cx.value(cusp.size).abs();
        let width = widths[cusp.size as usize];
        let fresh = Layer { origin: cusp.origin, scale: width.log2().floor() as i16 };
        // A root that the flow rests on exactly needs none. A quotient has no value there without one.
        if cx.value(cusp.exponent) >= 1.0 || !width.is_normal() || (size == 0.0 && !cusp.is_apex) {
            return None;
        }
        match cx.layers().iter().find(|layer| layer.origin == cusp.origin) {
            Some(_) if size > HYSTERESIS * width => None,
            Some(&kept) if (kept.width() / width).max(width / kept.width()) < HYSTERESIS.sqrt() => Some(kept),
            Some(_) => Some(fresh),
            None => (size <= CERTAINTY * width
                && program.surfaces_in(cusp.test).iter().any(|it| stayed_at.contains(it)))
            .then_some(fresh),
        }
    };
    let mut layers: Vec<Layer> = program.roots.cusps.iter().filter_map(layer_for).collect();
    layers.sort_by_key(|layer| layer.origin);
    layers.dedup_by_key(|layer| layer.origin);
    if layers == cx.layers() {
        return false;
    }
    let is_smoothed = |cusp: &&Cusp| cusp.is_apex && layers.iter().any(|layer| layer.origin == cusp.origin);
    let apexes: Vec<_> = program.roots.cusps.iter().filter(is_smoothed).map(|cusp| cusp.origin).collect();
    apexes.into_iter().for_each(|origin| cx.warn(Warning::Layer(origin)));
    cx.set_layers(layers);
    true
}

/// Whether the whole step has been within the solver's error of an edge that is only a corner. If a condition reads it,
/// the time at which it is reached matters, so it is followed exactly until it has settled.
fn stays_at_edge(difference: &mut Difference<'_, '_>, has_settled: bool) -> bool {
    let reach = CERTAINTY * difference.spread(1.0, tolerance(difference));
    [0.0, 1.0].into_iter().all(|theta| difference.value(theta).abs() <= reach) && {
        let nature = difference.cx.program().nature(difference.cx.plan.template, difference.surface);
        !nature.flow_jumps && (has_settled || !nature.is_read)
    }
}

/// Loads the end of the step, and gives how far the solver's tolerance lets each register be off there.
fn tolerances(step: &mut Step, cx: &mut Context<'_>) -> Vec<f64> {
    step.load_signals(cx, 1.0);
    let control = cx.settings.control;
    let Split { caller, values, .. } = cx.split();
    let program = caller.program;
    let mut errors = vec![0.0; values.len()];
    for &reg in program.states() {
        errors[reg as usize] = control.atol + control.rtol * values[reg as usize].abs();
    }
    // What only time moves is exact, and its cusps need no layer.
    for instr in program.varying.iter().filter(|instr| instr.op != Op::Call) {
        if instr.operands().iter().any(|&reg| errors[reg as usize] != 0.0) {
            errors[instr.out as usize] = rounding::error(instr, values[instr.out as usize], values, &errors);
        }
    }
    errors
}
