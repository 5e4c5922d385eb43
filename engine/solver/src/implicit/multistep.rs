//! Backward differentiation formulas of variable order and step, with backward Euler and the trapezoidal rule as
//! relatives that share their predictor. See Hairer, Nørsett and Wanner, "Solving ODEs I", III.5.

use serde::{Deserialize, Serialize};

use super::history::{History, MAX_ORDER};
use super::{Attempt, Matrix, Residual, set_weights, weighted_norm, worst_state};
use crate::control::{Trial, gain, larger};
use crate::{Dense, Method, Span, System, rows};

/// Errors of a multistep method add up undiminished, so steps aim this far under the tolerance.
const MARGIN: f64 = 6.0;
/// The share of the tolerance that Newton's method may leave.
const NEWTON_TOLERANCE: f64 = 0.1;
/// How far `gamma` may drift from that of the factors.
const DRIFT: f64 = 0.2;
const JACOBIAN_LIFE: u32 = 30;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Stage {
    history: History,
    order: usize,
    steps_at_order: usize,
    /// Steps to wait before growing again. The higher orders are unstable if they grow at every step.
    hold: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Multistep {
    now: Stage,
    /// What `now` becomes unless the accepted step is retracted.
    next: Stage,
    degree: usize,
    failures: u32,
    /// How fast Newton's method has been converging.
    rate: f64,
    /// The share of the corrections that is error.
    error_share: f64,
    #[serde(skip)]
    work: Vec<f64>,
}

impl Multistep {
    pub fn forget(&mut self) {
        self.now.history.nodes = 0;
    }

    #[inline]
    pub fn commit(&mut self) {
        std::mem::swap(&mut self.now, &mut self.next);
    }

    pub fn attempt(
        &mut self,
        method: Method,
        attempt: &mut Attempt<impl System>,
        matrix: &mut Matrix,
        weights: &mut [f64],
    ) -> Result<Trial, Trial> {
        let n = attempt.span.states();
        let h = attempt.span.h;
        let now = &mut self.now;
        if now.history.nodes == 0 {
            now.history.start(h, &attempt.span.slope);
            now.order = 1;
            now.steps_at_order = 0;
            now.hold = 0;
            self.failures = 0;
        }
        let order = now.order;
        now.history.drop_sliver(n, h, order);
        let outlook = now.history.outlook(h);
        let mut work = rows::at_least(&mut self.work, 4 * n);
        let [change, slope, correction, update] = std::array::from_fn(|_| work.split_off_mut(..n).expect("four rows"));
        let mut response = now.history.predict(&outlook, order, change, slope);
        let mut error_share = 1.0 / outlook.distances[order];
        if method == Method::Trapezoid {
            response = 2.0;
            error_share = if order == 2 { 0.25 * error_share } else { error_share };
            for ((slope, change), f) in slope.iter_mut().zip(&*change).zip(&attempt.span.slope) {
                *slope = 2.0 * change - h * f;
            }
        }
        let mut corrector = Corrector { change, slope, response, correction, update, weights };
        let residual = corrector.solve(attempt, matrix, &mut self.rate)?;
        self.error_share = error_share;

        let error = error_share * weighted_norm(correction, weights);
        if error > 1.0 && !attempt.fixed {
            self.failures += 1;
            if self.failures >= 2 && method == Method::Bdf && order > 1 {
                now.order = order - 1;
                now.steps_at_order = 0;
            }
            let factor = larger(0.1, gain(MARGIN * error, order as u32 + 1));
            return Err(Trial::Inaccurate { factor, state: Some(worst_state(correction, weights)) });
        }
        attempt.evaluate_end()?;
        if residual > 1.0 && !attempt.fixed {
            for (state, f) in attempt.span.end_slope.iter().enumerate() {
                update[state] = (h * f - slope[state]) / response - correction[state];
            }
            attempt.check_progress(
                Residual { values: update, gain: h / response, before: residual },
                weights,
                matrix,
            )?;
        }
        self.next.history.extend(&now.history, &outlook, order, correction);
        self.degree = if method == Method::Trapezoid { 2 } else { order };
        self.failures = 0;
        Ok(Trial::Accepted { factor: self.plan(method, error, weights) })
    }

    /// Chooses the order of the next step, and returns the factor for its size.
    fn plan(&mut self, method: Method, error: f64, weights: &[f64]) -> f64 {
        let now = &self.now;
        let next = &mut self.next;
        let mut factor = gain(MARGIN * error, now.order as u32 + 1);
        next.order = now.order;
        next.steps_at_order = now.steps_at_order + 1;
        next.hold = now.hold.saturating_sub(1);
        if method == Method::Trapezoid {
            next.order = 2;
        } else if method == Method::Bdf && next.steps_at_order > now.order {
            for (order, margin) in [(now.order - 1, MARGIN), (now.order + 1, 1.5 * MARGIN)] {
                if (1..=MAX_ORDER).contains(&order) && next.history.nodes >= order + 2 {
                    let (scale, errors) = next.history.error(weights.len(), order);
                    let offer = gain(margin * scale * weighted_norm(errors, weights), order as u32 + 1);
                    if offer > factor {
                        factor = offer;
                        next.order = order;
                    }
                }
            }
            next.steps_at_order = if next.order == now.order { now.order.saturating_sub(2) } else { 0 };
        }
        if factor < 0.92 {
            return larger(0.95 * factor, 0.5);
        }
        // A constant step keeps the factors.
        if factor < 1.2 || now.hold > 0 {
            return 1.0;
        }
        next.hold = next.order / 2;
        factor.min(if next.order > 2 { 3.0 } else { 10.0 })
    }

    /// The errors of the step just accepted, as a factor and a row.
    pub fn errors(&self, n: usize) -> (f64, &[f64]) {
        (self.error_share, &self.work[2 * n..3 * n])
    }

    pub fn interpolate<'a>(&self, n: usize, dense: &'a mut Dense) -> &'a mut [f64] {
        let out = dense.reshape(n, self.degree);
        self.next.history.monomials(n, self.degree, out);
        out
    }
}

/// The equation `slope + response * correction = h f(start + change + correction)`.
struct Corrector<'a> {
    change: &'a [f64],
    slope: &'a [f64],
    response: f64,
    correction: &'a mut [f64],
    update: &'a mut [f64],
    weights: &'a mut [f64],
}

impl Corrector<'_> {
    /// Leaves the solution in the end of the span, and gives the residual before the last update.
    #[inline]
    fn solve(&mut self, attempt: &mut Attempt<impl System>, matrix: &mut Matrix, rate: &mut f64) -> Result<f64, Trial> {
        let h = attempt.span.h;
        let gamma = attempt.span.h / self.response;
        self.correction.fill(0.0);
        self.update.fill(0.0);
        self.apply_update(attempt.span);
        set_weights(self.weights, attempt.tolerance, &attempt.span.start, &attempt.span.end);
        let mut previous = f64::INFINITY;
        for iteration in 0..if attempt.fixed { 30 } else { 4 } {
            attempt.evaluate_end()?;
            // A fixed step can be far too long for one Jacobian to serve all the way to the solution.
            let renew = iteration > 0 && iteration % 2 == 0 && attempt.fixed;
            if renew || iteration == 0 && matrix.age.is_none_or(|age| age >= JACOBIAN_LIFE) {
                matrix.evaluate(attempt.system, h, &attempt.span.end, attempt.counts);
            }
            let close = (gamma - matrix.gamma).abs() <= DRIFT * matrix.gamma;
            if matrix.factor(if close { matrix.gamma } else { gamma }, None, attempt.counts) {
                *rate = 1.0;
            }
            // Stiff states want the update scaled by the ratio of the gammas, and the others not at all.
            let compromise = 2.0 * matrix.gamma / (matrix.gamma + gamma);
            let per_slope = compromise / self.response;
            let n = self.update.len();
            let f = &attempt.span.end_slope[..n];
            let slope = &self.slope[..n];
            let correction = &self.correction[..n];
            rows::vectorised(
                n,
                #[inline(always)]
                || {
                    for (state, update) in self.update.iter_mut().enumerate() {
                        *update = per_slope * (h * f[state] - slope[state]) - compromise * correction[state];
                    }
                },
            );
            let residual = weighted_norm(self.update, self.weights);
            matrix.solve(self.update);
            self.apply_update(attempt.span);
            if attempt.fixed || attempt.tolerance.is_relative() {
                set_weights(self.weights, attempt.tolerance, &attempt.span.start, &attempt.span.end);
            }

            let size = weighted_norm(self.update, self.weights);
            if !size.is_finite() || size > 2.0 * previous && !attempt.fixed {
                break;
            }
            if iteration > 0 {
                *rate = larger(0.3 * *rate, size / previous).min(1.0);
            }
            if size * larger(*rate, (1.0 - compromise).abs()) <= NEWTON_TOLERANCE {
                return Ok(residual);
            }
            previous = size;
        }
        Err(Trial::Diverged { state: worst_state(self.update, self.weights) })
    }

    #[inline]
    fn apply_update(&mut self, span: &mut Span) {
        let n = span.states();
        let correction = &mut self.correction[..n];
        let update = &self.update[..n];
        let change = &self.change[..n];
        let start = &span.start[..n];
        let end = &mut span.end[..n];
        rows::vectorised(
            n,
            #[inline(always)]
            || {
                for state in 0..n {
                    correction[state] += update[state];
                    end[state] = start[state] + (change[state] + correction[state]);
                }
            },
        );
    }
}
