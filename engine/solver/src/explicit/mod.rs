//! Explicit Runge-Kutta methods.
//!
//! Stages are kept as differences from the first, `k_i - k_0`. A constant derivative is then integrated exactly, and
//! the large weights of the high orders multiply small numbers.

mod dop853;
pub mod interpolant;
mod tableau;

use serde::{Deserialize, Serialize};

use super::control::{Trial, first_not_finite, gain, larger, max_norm, quotient_gain, worst};
use super::rows::{self, Sum, row, row_mut};
use super::{Dense, Span, System, Tolerance, bits};
pub use tableau::{Stage, Tableau, Weights};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Explicit {
    /// Row `i` is `k_i - k_0`. Row 0, which would be zero, is working space.
    #[serde(with = "bits")]
    differences: Vec<f64>,
    /// The size that would have met the tolerance exactly in the last step, or 0.
    ideal: f64,
}

impl Explicit {
    pub fn differences(&self) -> &[f64] {
        &self.differences
    }
    #[inline]
    pub fn forget(&mut self) {
        self.ideal = 0.0;
    }

    #[inline]
    pub fn attempt(
        &mut self,
        system: &mut impl System,
        tableau: &Tableau,
        span: &mut Span,
        tolerance: Tolerance,
        fixed: bool,
    ) -> Trial {
        let differences = rows::at_least(&mut self.differences, tableau.rows() * span.states());
        let (fine, coarse) = match system.fused_step(tableau, span, differences, tolerance) {
            Some(errors) => errors,
            None => step(system, tableau, span, differences, tolerance),
        };
        let (within, gain) = if !tableau.coarse_error.is_empty() && fine > 1e-60 && fine < 1e60 {
            // The estimates of orders 5 and 3 imitate one of order 7, whose square is this quotient.
            let square = fine * fine;
            let above = square * square;
            let below = square + 0.01 * coarse * coarse;
            (above <= below, quotient_gain(above, below, 2 * tableau.error_order))
        } else {
            (fine <= 1.0, gain(fine, tableau.error_order))
        };
        if !within {
            if !fine.is_finite()
                && let Some(state) = self.first_not_finite(tableau, span)
            {
                return Trial::NotFinite { state };
            }
            if !fixed {
                return Trial::Inaccurate { factor: (tableau.safety * gain).clamp(0.1, 0.9), state: None };
            }
        }
        // An estimate can be small by chance, so the more cautious of the last two counts, unless this one is tiny.
        let ideal = span.h * gain;
        let before = self.ideal;
        self.ideal = if gain < 2.0 { ideal } else { 0.0 };
        let trusted = if gain < 2.0 && before > 0.0 && before < ideal { larger(before / span.h, 1.0) } else { gain };
        let factor = tableau.safety * trusted;
        Trial::Accepted { factor: if factor < 10.0 { factor } else { 10.0 } }
    }

    /// The earliest stage names the state where the trouble began.
    #[cold]
    fn first_not_finite(&self, tableau: &Tableau, span: &Span) -> Option<usize> {
        let n = span.states();
        let stages = &self.differences[n..(tableau.stages.len() + 1) * n];
        Some(first_not_finite(stages).or_else(|| first_not_finite(&span.end))? % n)
    }

    /// The state with the largest error in the last trial.
    #[cold]
    pub fn least_accurate(&self, tableau: &Tableau, span: &Span, tolerance: Tolerance) -> usize {
        let allowed = |state: usize| tolerance.allowed(span.start[state], span.end[state]);
        worst((0..span.states()).map(|state| self.local_error(tableau, span, state) / allowed(state)))
    }

    #[inline]
    pub fn local_error(&self, tableau: &Tableau, span: &Span, state: usize) -> f64 {
        let n = span.states();
        let estimate = |weights: Weights| {
            span.h * weights.iter().map(|&(index, weight)| weight * self.differences[index * n + state]).sum::<f64>()
        };
        let fine = estimate(tableau.error);
        if tableau.coarse_error.is_empty() || fine == 0.0 {
            return fine;
        }
        fine / (1.0 + 0.01 * (estimate(tableau.coarse_error) / fine).powi(2)).sqrt()
    }

    /// The last step's size as a share of the largest stable one. The last two stages are at one time, so their
    /// difference quotient estimates the dominant eigenvalue (Hairer and Wanner, "Solving ODEs II", IV.2).
    #[inline]
    pub fn strain(&mut self, tableau: &Tableau, span: &Span, tolerance: Tolerance) -> f64 {
        let n = span.states();
        let last = tableau.stages.len();
        let (gap, stages) = self.differences.split_at_mut(n);
        let mut terms = [(0, 0.0); 16];
        for (sign, stage) in [(-1.0, &tableau.stages[last - 2]), (1.0, &tableau.stages[last - 1])] {
            for &(index, weight) in stage.weights {
                let (_, so_far) = terms[index - 1];
                terms[index - 1] = (index - 1, so_far + sign * weight);
            }
        }
        Sum::of(1.0, &terms[..last - 1], stages).store(gap);
        let before = row(stages, n, last - 2);
        let after = row(stages, n, last - 1);
        let mut rise = 0.0;
        let mut run = 0.0;
        for state in 0..n {
            let weight = span.h / tolerance.allowed(span.start[state], span.end[state]);
            rise += (weight * (after[state] - before[state])).powi(2);
            run += (weight * gap[state]).powi(2);
        }
        if run > 0.0 { (rise / run).sqrt() / tableau.stability } else { 0.0 }
    }

    #[inline]
    pub fn interpolate(&mut self, system: &mut impl System, tableau: &Tableau, span: &Span, dense: &mut Dense) {
        let n = span.states();
        let out = dense.reshape(n, tableau.degree());
        if tableau.degree() == 1 {
            return interpolant::linear(span, out);
        }
        let differences = &mut self.differences[..tableau.rows() * n];
        let finite = match system.fused_interpolate(tableau, span, differences, out) {
            Some(finite) => finite,
            None => interpolate(system, tableau, span, differences, out),
        };
        if !finite {
            interpolant::fill::<0>(tableau, span, differences, dense.reshape(n, 3));
        }
    }
}

/// Evaluates the stages and the end of `span`. Returns the norms of the error estimate and the coarse one, in units of
/// the tolerance. The first is not finite if any stage is not.
pub fn step(
    system: &mut impl System,
    tableau: &Tableau,
    span: &mut Span,
    differences: &mut [f64],
    tolerance: Tolerance,
) -> (f64, f64) {
    let Span { h, start, slope, end, end_slope } = span;
    let n = start.len();
    for (index, stage) in tableau.stages.iter().enumerate() {
        stage_sum(stage, *h, start, slope, differences).store(end);
        let difference = row_mut(differences, n, index + 1);
        system.derivative(stage.time * *h, end, difference);
        if index + 1 == tableau.stages.len() {
            end_slope.copy_from_slice(difference);
        }
        rows::vectorised(
            n,
            #[inline(always)]
            || {
                for (k, first) in difference.iter_mut().zip(&*slope) {
                    *k -= first;
                }
            },
        );
    }
    let mut norm = |weights: Weights| {
        if weights.is_empty() {
            return 0.0;
        }
        let (error, stages) = differences.split_at_mut(n);
        let mut terms = [(0, 0.0); 16];
        terms.iter_mut().zip(weights).for_each(|(term, &(index, weight))| *term = (index - 1, weight));
        Sum::of(*h, &terms[..weights.len()], stages).store(error);
        let scaled = error.iter().zip(&*start).zip(&*end);
        rows::vectorised(
            n,
            #[inline(always)]
            || max_norm(scaled.map(|((error, &y0), &y1)| (error + 0.0 * y1) / tolerance.allowed(y0, y1))),
        )
    };
    (norm(tableau.error), norm(tableau.coarse_error))
}

/// Evaluates the stages that only dense output needs, and writes its coefficients. Says whether they are finite.
pub fn interpolate(
    system: &mut impl System,
    tableau: &Tableau,
    span: &Span,
    differences: &mut [f64],
    dense: &mut [f64],
) -> bool {
    let n = span.states();
    for (index, stage) in tableau.dense_stages.iter().enumerate() {
        let y = &mut dense[..n];
        stage_sum(stage, span.h, &span.start, &span.slope, differences).store(y);
        let difference = row_mut(differences, n, tableau.stages.len() + 1 + index);
        system.derivative(stage.time * span.h, y, difference);
        difference.iter_mut().zip(&span.slope).for_each(|(k, first)| *k -= first);
    }
    match tableau.corrections.len() {
        0 => interpolant::fill::<0>(tableau, span, differences, dense),
        1 => interpolant::fill::<1>(tableau, span, differences, dense),
        _ => interpolant::fill::<4>(tableau, span, differences, dense),
    }
    max_norm(row(dense, n, tableau.degree()).iter().copied()).is_finite()
}

fn stage_sum<'a>(stage: &Stage, h: f64, start: &'a [f64], slope: &'a [f64], differences: &'a [f64]) -> Sum<'a> {
    Sum {
        lead: (stage.time != 0.0).then_some((h * stage.time, slope)),
        base: Some(start),
        ..Sum::of(h, stage.weights, differences)
    }
}
