//! The solution within a step.

use serde::{Deserialize, Serialize};

use super::{bits, larger, rows, smaller};

pub const MAX_DEGREE: usize = 7;

/// One polynomial for each state, in `theta = tau / h` on `[0, 1]`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Dense {
    states: usize,
    degree: usize,
    /// One row for each power of `theta`.
    #[serde(with = "bits")]
    coefficients: Vec<f64>,
    /// The rows of a polynomial of higher degree, if only that is within the tolerance.
    #[serde(with = "bits")]
    refined: Vec<f64>,
}

impl Dense {
    /// The coefficient of `theta^k`. That of `theta^0` is exactly the state at the start of the step.
    #[inline]
    pub fn coefficient(&self, state: usize, k: usize) -> f64 {
        if k <= self.degree { self.coefficients[k * self.states + state] } else { 0.0 }
    }

    #[inline]
    pub fn polynomial(&self, state: usize) -> [f64; MAX_DEGREE + 1] {
        if let (1, MAX_DEGREE, Some(&terms)) = (self.states, self.degree, self.coefficients.first_chunk()) {
            return terms;
        }
        let mut terms = [0.0; MAX_DEGREE + 1];
        let rows = &self.coefficients[state..=state + self.degree * self.states];
        for (k, term) in terms.iter_mut().enumerate() {
            *term = rows.get(k * self.states).copied().unwrap_or(0.0);
        }
        terms
    }

    /// The sums of the negative and of the other coefficients of a state, each with its start. They bound it on the step.
    #[inline]
    pub fn bounds(&self, state: usize) -> [f64; 2] {
        let start = self.coefficients[state];
        (1..=self.degree)
            .map(|k| self.coefficients[k * self.states + state])
            .fold([start; 2], |[low, high], term| [low + smaller(0.0, term), high + larger(term, 0.0)])
    }

    /// Every state at `theta`, by Horner's rule.
    #[inline]
    pub fn evaluate(&self, theta: f64, out: &mut [f64]) {
        let n = self.states;
        let (coefficients, degree) = if self.refined.is_empty() {
            (&self.coefficients, self.degree)
        } else {
            (&self.refined, self.refined.len() / n - 1)
        };
        let out = &mut out[..n];
        if n < 8 {
            for (state, out) in out.iter_mut().enumerate() {
                let coefficient = |k: usize| coefficients[k * n + state];
                *out = (0..degree).rev().fold(coefficient(degree), |sum, k| sum * theta + coefficient(k));
            }
            return;
        }
        rows::vectorised(
            n,
            #[inline(always)]
            || {
                out.copy_from_slice(rows::row(coefficients, n, degree));
                for k in (0..degree).rev() {
                    for (sum, coefficient) in out.iter_mut().zip(rows::row(coefficients, n, k)) {
                        *sum = *sum * theta + coefficient;
                    }
                }
            },
        );
    }

    /// Rows for the caller to fill, which `evaluate` then reads in the place of the coefficients.
    pub(super) fn refine(&mut self, degree: usize) -> &mut [f64] {
        self.refined.resize(self.states * (degree + 1), 0.0);
        &mut self.refined
    }

    pub(super) fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The rows of coefficients, for the caller to fill.
    #[inline]
    pub(super) fn reshape(&mut self, states: usize, degree: usize) -> &mut [f64] {
        self.states = states;
        self.degree = degree;
        self.refined.clear();
        rows::at_least(&mut self.coefficients, states * (degree + 1))
    }
}
