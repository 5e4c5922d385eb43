//! Implicit methods, for stiff equations.

mod history;
mod matrix;
mod multistep;
mod radau;

use serde::{Deserialize, Serialize};

use super::control::{Trial, first_not_finite, larger, max_norm, worst};
use super::{Counts, Dense, Method, Span, System, Tolerance, bits, rows};
use matrix::Matrix;
use multistep::Multistep;
use radau::Radau;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Implicit {
    /// The method that the history and the matrix belong to.
    method: Option<Method>,
    matrix: Matrix,
    radau: Radau,
    multistep: Multistep,
    atol: f64,
    /// Each state's estimated error in the last step.
    #[serde(with = "bits")]
    errors: Vec<f64>,
    /// The reciprocal of each state's tolerance.
    #[serde(skip)]
    weights: Vec<f64>,
}

/// What a method needs for one trial step.
pub(super) struct Attempt<'a, S> {
    pub system: &'a mut S,
    pub span: &'a mut Span,
    pub counts: &'a mut Counts,
    pub tolerance: Tolerance,
    pub fixed: bool,
}

impl<S: System> Attempt<'_, S> {
    /// Finds the derivative at the end, and the verdict if it is not finite.
    #[inline]
    fn evaluate_end(&mut self) -> Result<(), Trial> {
        let Span { h, end, end_slope, .. } = &mut *self.span;
        self.system.derivative(*h, end, end_slope);
        self.counts.evaluations += 1;
        let finite = rows::vectorised(
            end.len(),
            #[inline(always)]
            || end.iter().zip(&*end_slope).fold(true, |finite, (y, f)| finite & (0.0 * y + f).is_finite()),
        );
        if finite {
            return Ok(());
        }
        Err(Trial::NotFinite { state: first_not_finite(end).or(first_not_finite(end_slope)).unwrap_or(0) })
    }
}

/// Newton's method may have stalled if its last update has left this share of the residual. Toward the flat end of a
/// saturating function it leaves a quarter or more.
const STALLED: f64 = 0.2;

/// What is left of the equation at the end of a step. It moves by `gain` times any change in the derivative there.
struct Residual<'a> {
    values: &'a [f64],
    gain: f64,
    /// Its size before the last update, in units of the tolerance.
    before: f64,
}

impl<S: System> Attempt<'_, S> {
    /// Where the field is flat but the Jacobian is from a steep place, as just outside the layer of `tanh(v/1e-8)`,
    /// every update is tiny and looks like convergence. So if the residual stays large, the state is moved on by a
    /// whole tolerance. That overshoots a solution that is really there.
    #[inline]
    fn check_progress(&mut self, residual: Residual<'_>, weights: &[f64], matrix: &mut Matrix) -> Result<(), Trial> {
        let Residual { values, gain, before } = residual;
        let size = weighted_norm(values, weights);
        if size <= 1.0 {
            return Ok(());
        }
        let state = worst_state(values, weights);
        let Span { h, start, end, end_slope, .. } = &*self.span;
        // Error control sees nothing of a state that moves by less than its tolerance.
        let is_doubtful = size > STALLED * before || (end[state] - start[state]).abs() * weights[state] < 1.0;
        if !is_doubtful || values[state].abs() <= 1e3 * f64::EPSILON * h * matrix.row_size(state, start, end) {
            return Ok(());
        }
        let mut scratch = std::mem::take(&mut matrix.scratch);
        let (moved, slope) = rows::at_least(&mut scratch, 2 * end.len()).split_at_mut(end.len());
        let slope = &mut slope[..end.len()];
        moved.copy_from_slice(values);
        matrix.solve(moved);
        let stretch = larger(2.0, weighted_norm(moved, weights).recip());
        moved.iter_mut().zip(end).for_each(|(moved, end)| *moved = end + stretch * *moved);
        self.system.derivative(*h, moved, slope);
        self.counts.evaluations += 1;
        let change = gain * (slope[state] - end_slope[state]) - (moved[state] - end[state]);
        matrix.scratch = scratch;
        if change / values[state] > -1.0 { Err(Trial::Diverged { state }) } else { Ok(()) }
    }
}

impl Implicit {
    #[inline]
    pub fn forget(&mut self) {
        self.method = None;
    }

    pub fn continues(&self, method: Method) -> bool {
        self.method == Some(method)
    }

    pub fn attempt(&mut self, method: Method, mut attempt: Attempt<impl System>) -> Trial {
        if !self.continues(method) {
            self.method = Some(method);
            self.matrix.age = None;
            self.radau.forget();
            self.multistep.forget();
        }
        // Newton's method cannot settle closer than the rounding of its residual.
        attempt.tolerance.rtol = larger(attempt.tolerance.rtol, 100.0 * f64::EPSILON);
        self.atol = attempt.tolerance.atol;
        let weights = rows::at_least(&mut self.weights, attempt.span.states());
        let trial = loop {
            let trial = match method {
                Method::Radau => self.radau.attempt(&mut attempt, &mut self.matrix, weights),
                _ => self.multistep.attempt(method, &mut attempt, &mut self.matrix, weights),
            };
            match trial.unwrap_or_else(|failure| failure) {
                Trial::Diverged { .. } if self.matrix.age != Some(0) => self.matrix.age = Some(u32::MAX),
                trial => break trial,
            }
        };
        match trial {
            Trial::Accepted { .. } => {
                straighten(attempt.span, weights);
                let n = attempt.span.states();
                let (scale, errors) =
                    if method == Method::Radau { self.radau.errors(n) } else { self.multistep.errors(n) };
                self.errors.clear();
                self.errors.extend(errors.iter().map(|error| scale * error));
            }
            // This Jacobian may belong to a point that the shorter step never comes near.
            Trial::Diverged { .. } | Trial::NotFinite { .. } => self.matrix.age = self.matrix.age.map(|_| u32::MAX),
            Trial::Inaccurate { .. } => {}
        }
        trial
    }

    #[inline]
    pub fn local_error(&self, state: usize) -> f64 {
        self.errors[state]
    }

    /// Adds the accepted step to the history.
    #[inline]
    pub fn commit(&mut self, taken: Method) {
        match taken {
            Method::Radau => self.radau.commit(),
            _ if taken.is_implicit() => self.multistep.commit(),
            _ => return self.forget(),
        }
        self.matrix.age = self.matrix.age.map(|age| age.saturating_add(1));
    }

    #[inline]
    pub fn reach(&mut self, h: f64) -> f64 {
        self.matrix.reach(h)
    }

    pub fn interpolate(&self, span: &Span, dense: &mut Dense) {
        let n = span.states();
        let out = match self.method {
            Some(Method::Radau) => self.radau.interpolate(n, dense),
            _ => self.multistep.interpolate(n, dense),
        };
        out[..n].copy_from_slice(&span.start);
        for state in (0..n).filter(|&state| span.slope[state] == span.end_slope[state]) {
            let rise = span.h * span.slope[state];
            let rounding = 1e-10 * rise.abs() + 1e-13 * span.start[state].abs();
            let bend = max_norm(out.iter().skip(2 * n + state).step_by(n).copied());
            if span.end[state] == span.start[state] + rise
                && (bend <= rounding || rise == 0.0 && bend < 1e-3 * self.atol)
            {
                out.iter_mut().skip(n + state).step_by(n).for_each(|coefficient| *coefficient = 0.0);
                out[n + state] = rise;
            }
        }
    }
}

/// Takes the rounding of the linear algebra out of states whose derivative is constant, such as clocks.
#[inline]
fn straighten(span: &mut Span, weights: &[f64]) {
    let Span { h, start, slope, end, end_slope } = span;
    let n = start.len();
    let h = *h;
    let slope = &slope[..n];
    let end = &mut end[..n];
    let end_slope = &end_slope[..n];
    let weights = &weights[..n];
    rows::vectorised(
        n,
        #[inline(always)]
        || {
            for state in 0..n {
                let straight = start[state] + h * slope[state];
                let close =
                    ((end[state] - straight).abs() - 8.0 * f64::EPSILON * straight.abs()) * weights[state] < 1e-3;
                end[state] = if (slope[state] == end_slope[state]) & close { straight } else { end[state] };
            }
        },
    );
}

#[inline]
fn set_weights(weights: &mut [f64], tolerance: Tolerance, start: &[f64], end: &[f64]) {
    rows::vectorised(
        start.len(),
        #[inline(always)]
        || {
            for ((weight, &y0), &y1) in weights.iter_mut().zip(start).zip(end) {
                *weight = 1.0 / tolerance.allowed(y0, y1);
            }
        },
    );
}

#[inline]
fn weighted_norm(values: &[f64], weights: &[f64]) -> f64 {
    rows::vectorised(
        values.len(),
        #[inline(always)]
        || max_norm(values.iter().zip(weights).map(|(value, weight)| value * weight)),
    )
}

fn worst_state(values: &[f64], weights: &[f64]) -> usize {
    worst(values.iter().zip(weights).map(|(value, weight)| value * weight))
}
