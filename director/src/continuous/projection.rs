//! Keeps a sliding state on its surfaces, from which the solver's error would let it drift.

use crate::context::{Context, Split};
use crate::thresholds::MOST_ATTEMPTS;
use smallvec::SmallVec;

/// Moves the states in the registers back onto the surfaces that they slide along. Tells whether any moved.
#[inline]
pub(super) fn project(cx: &mut Context<'_>) -> bool {
    !cx.program().roots.slides.is_empty() && project_in_turn(cx)
}

fn project_in_turn(cx: &mut Context<'_>) -> bool {
    let Split { mut caller, values, .. } = cx.split();
    let program = caller.program;
    let mut moved = false;
    let mut before = f64::INFINITY;
    for _ in 0..MOST_ATTEMPTS {
        let mut distance = 0.0;
        caller.run(&program.varying, values);
        for constraint in program.roots.slides.iter().flat_map(|slide| &slide.constraints) {
            let slopes: SmallVec<[f64; 8]> = constraint.gradient.iter().map(|it| values[it.value as usize]).collect();
            let steepness: f64 = slopes.iter().map(|slope| slope.powi(2)).sum();
            let scale = values[constraint.value as usize] / steepness;
            if scale != 0.0 && scale.is_finite() {
                constraint.gradient.iter().zip(slopes).for_each(|(it, slope)| values[it.by] -= scale * slope);
                moved = true;
                distance += scale.abs() * steepness.sqrt();
                caller.run(&program.varying, values);
            }
        }
        if distance == 0.0 || distance >= std::mem::replace(&mut before, distance) {
            break;
        }
    }
    moved
}
