//! Explicit Runge-Kutta methods.
//!
//! Stages are kept as differences from the first, `k_i - k_0`. A constant derivative is then integrated exactly, and
//! the large weights of the high orders multiply small numbers.

mod dop853;
pub(crate) mod interpolant;
mod tableau;

use serde::{Deserialize, Serialize};

use super::control::{Trial, first_not_finite, gain, larger, max_norm, worst};
use super::rows::{self, Sum, row, row_mut};
use super::{Dense, Span, System, Tolerance, bits};
pub(crate) use tableau::{Stage, Tableau, Weights};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Explicit {
    /// Row `i` is `k_i - k_0`. Row 0, which would be zero, is working space.
    #[serde(with = "bits")]
    differences: Vec<f64>,
    /// The size that would have met the tolerance exactly in the last step, or 0.
    ideal: f64,
}

impl Explicit {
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
        let [fine, coarse] = match system.fused_step(tableau, span, differences, tolerance) {
            Some(errors) => errors,
            None => step(system, tableau, span, differences, tolerance),
        };
        let error = match tableau.coarse_error {
            // The estimates of orders 5 and 3 together imitate one of order 7.
            [_, ..] if fine > 1e-100 && fine < 1e100 => fine * fine / (fine * fine + 0.01 * coarse * coarse).sqrt(),
            _ => fine,
        };
        if !(error <= 1.0 || fixed && error.is_finite()) {
            return self.reject(tableau, span, tolerance, error, fixed);
        }
        let gain = gain(error, tableau.error_order);
        // Expects a trend towards shorter steps to go on (Gustafsson, ACM TOMS 20, 1994).
        let ideal = span.h * if gain < 100.0 { gain } else { 100.0 };
        let trend = if ideal < self.ideal && gain < 2.0 { larger(ideal / self.ideal, 0.7) } else { 1.0 };
        self.ideal = if gain < 2.0 { ideal } else { 0.0 };
        let factor = tableau.safety * gain * trend;
        Trial::Accepted { factor: if factor < 10.0 { factor } else { 10.0 } }
    }

    fn reject(&mut self, tableau: &Tableau, span: &Span, tolerance: Tolerance, error: f64, fixed: bool) -> Trial {
        let n = span.states();
        if !error.is_finite() {
            // The earliest stage names the state where the trouble began.
            let stages = &self.differences[n..(tableau.stages.len() + 1) * n];
            if let Some(index) = first_not_finite(stages).or_else(|| first_not_finite(&span.end)) {
                return Trial::NotFinite { state: index % n };
            }
            if fixed {
                return Trial::Accepted { factor: 1.0 };
            }
        }
        let scaled = |state: usize| {
            weigh(tableau.error, &self.differences, n, state) / tolerance.allowed(span.start[state], span.end[state])
        };
        let factor = larger(0.1, tableau.safety * gain(error.abs(), tableau.error_order));
        Trial::Inaccurate { factor, state: worst((0..n).map(scaled)) }
    }

    /// The last step's size as a share of the largest stable one. The last two stages are at one time, so their
    /// difference quotient estimates the dominant eigenvalue (Hairer and Wanner, "Solving ODEs II", IV.2).
    pub fn strain(&mut self, tableau: &Tableau, span: &Span, tolerance: Tolerance) -> f64 {
        let (n, last) = (span.states(), tableau.stages.len());
        let (gap, stages) = self.differences.split_at_mut(n);
        let mut terms = [(0, 0.0); 16];
        for (sign, stage) in [(-1.0, &tableau.stages[last - 2]), (1.0, &tableau.stages[last - 1])] {
            for &(index, weight) in stage.weights {
                terms[index - 1] = (index - 1, terms[index - 1].1 + sign * weight);
            }
        }
        Sum::of(1.0, &terms[..last - 1], stages).store(gap);
        let (before, after) = (row(stages, n, last - 2), row(stages, n, last - 1));
        let (mut rise, mut run) = (0.0, 0.0);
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
pub(crate) fn step(
    system: &mut impl System,
    tableau: &Tableau,
    span: &mut Span,
    differences: &mut [f64],
    tolerance: Tolerance,
) -> [f64; 2] {
    let Span { h, start, slope, end, end_slope } = span;
    let n = start.len();
    for (index, stage) in tableau.stages.iter().enumerate() {
        stage_sum(stage, *h, start, slope, differences).store(end);
        system.derivative(stage.time * *h, end, end_slope);
        let difference = row_mut(differences, n, index + 1);
        rows::vectorised(
            n,
            #[inline(always)]
            || {
                for ((difference, k), first) in difference.iter_mut().zip(&*end_slope).zip(&*slope) {
                    *difference = k - first;
                }
            },
        );
    }
    [tableau.error, tableau.coarse_error].map(|weights| {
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
    })
}

/// Evaluates the stages that only dense output needs, and writes its coefficients. Says whether they are finite.
pub(crate) fn interpolate(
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
    Sum { lead: Some((h * stage.time, slope)), base: Some(start), ..Sum::of(h, stage.weights, differences) }
}

fn weigh(weights: Weights, differences: &[f64], states: usize, state: usize) -> f64 {
    weights.iter().map(|&(index, weight)| weight * differences[index * states + state]).sum()
}
