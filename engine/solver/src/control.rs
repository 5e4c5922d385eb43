//! Step-size control: what is asked for, how a trial step is judged, and how stepping can fail.

use serde::{Deserialize, Serialize};

use super::{Method, Span, System};

/// How to take a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Control {
    pub method: Method,
    pub rtol: f64,
    pub atol: f64,
    /// Step straight to the limit, without error control.
    pub fixed: bool,
    /// Whether the dense output's polynomials will be searched, and so must be within the tolerance themselves.
    pub is_searched: bool,
}

/// A step that could not be taken, and the state most to blame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Collapse {
    pub state: usize,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    NotFinite,
    StepTooSmall,
    NoConvergence,
}

/// The work done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub steps: u64,
    pub rejected: u64,
    pub evaluations: u64,
    pub dense_evaluations: u64,
    pub jacobians: u64,
    pub factorizations: u64,
}

/// Tolerances that are positive and that double precision can meet.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    pub rtol: f64,
    pub atol: f64,
}

impl Tolerance {
    /// Stands in for an `atol` of zero, with room left to divide by it.
    pub(super) const LEAST_ATOL: f64 = 1e-290;

    #[inline]
    pub fn new(control: &Control) -> Self {
        Self { rtol: larger(control.rtol, 4.0 * f64::EPSILON), atol: larger(control.atol, Self::LEAST_ATOL) }
    }

    #[inline]
    pub(super) fn is_relative(self) -> bool {
        self.atol == Self::LEAST_ATOL
    }

    /// The error allowed in a state that moves between these two values.
    #[inline(always)]
    pub(super) fn allowed(self, start: f64, end: f64) -> f64 {
        self.atol + self.rtol * larger(start.abs(), end.abs())
    }
}

/// One machine instruction, unlike `f64::max`. Gives `a` if either is NaN.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a < b { b } else { a }
}

/// The counterpart of [`larger`].
#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// The largest magnitude, or NaN if there is one. Magnitudes are ordered as their bits are, and integers vectorise.
#[inline(always)]
pub(super) fn max_norm(values: impl IntoIterator<Item = f64>) -> f64 {
    f64::from_bits(values.into_iter().fold(0, |most, value| most.max(value.abs().to_bits() as i64)) as u64)
}

/// The index of the value that `max_norm` picks.
pub(super) fn worst(values: impl IntoIterator<Item = f64>) -> usize {
    values.into_iter().enumerate().max_by_key(|(_, value)| value.abs().to_bits()).map_or(0, |(index, _)| index)
}

#[inline]
pub(super) fn first_not_finite(values: &[f64]) -> Option<usize> {
    values.iter().position(|value| !value.is_finite())
}

/// The verdict on a trial step. Each `factor` scales its size to the one to try next.
#[derive(Clone, Copy, Debug)]
pub(super) enum Trial {
    Accepted {
        factor: f64,
    },
    /// Explicit methods leave finding the worst state until it is needed.
    Inaccurate {
        factor: f64,
        state: Option<usize>,
    },
    NotFinite {
        state: usize,
    },
    Diverged {
        state: usize,
    },
}

/// `error^(-1/order)` to within 6%, and exact at 1. The bits of a float are nearly its logarithm, and `powf` would
/// cost as much as a whole step of a small model.
#[inline(always)]
pub(super) fn gain(error: f64, order: u32) -> f64 {
    quotient_gain(error, 1.0, order)
}

/// `gain(above / below, order)` without the division.
#[inline(always)]
pub(super) fn quotient_gain(above: f64, below: f64, order: u32) -> f64 {
    const ONE: i64 = 1f64.to_bits() as i64;
    let logarithm = (above.abs().to_bits() as i64 - below.to_bits() as i64) >> 16;
    f64::from_bits((ONE - logarithm * (65536 / order) as i64).max(0) as u64)
}

/// A first step size for a method whose error grows as `h^order`, from the slope and how fast it turns. After Hairer,
/// Nørsett and Wanner, "Solving Ordinary Differential Equations I", II.4, but free of the unit of time.
///
/// Evaluates the derivative once, into the end of the span.
pub(super) fn first_step(
    system: &mut impl System,
    span: &mut Span,
    tolerance: Tolerance,
    order: u32,
    limit: f64,
) -> f64 {
    let Span { start, slope, end, end_slope, .. } = span;
    let norm = |values: &[f64]| {
        let scaled = values.iter().zip(&*start).map(|(value, &y)| (value, tolerance.allowed(y, y)));
        max_norm(scaled.filter(|&(_, allowed)| allowed > Tolerance::LEAST_ATOL).map(|(value, allowed)| value / allowed))
    };
    let limit = limit.min(1e300);
    let speed = norm(slope);
    let traverse = if speed > 0.0 { norm(start).max(1e3) / speed } else { 1e-4 * limit };
    let probe = (0.01 * traverse).min(1e-3 * limit);
    for ((end, y), f) in end.iter_mut().zip(&*start).zip(&*slope) {
        *end = y + probe * f;
    }
    system.derivative(probe, end, end_slope);
    end_slope.iter_mut().zip(&*slope).for_each(|(change, f)| *change -= f);
    let turn = norm(end_slope);
    if !turn.is_finite() {
        return probe;
    }
    if turn == 0.0 {
        return traverse.min(1e300);
    }
    let time_scale = probe * (speed / turn);
    let accurate = match speed * time_scale {
        tolerances if tolerances > 1.0 => time_scale * gain(tolerances, order),
        _ => probe.sqrt() / turn.sqrt(),
    };
    traverse.min(0.5 * accurate).min(1e300)
}
