//! Taylor's method, after Jorba and Zou (2005). The system gives the series of its solution, and the last two terms give
//! the size of the step. They can vanish where later ones do not, so the slope at the end is checked against the system's.

use serde::{Deserialize, Serialize};

use super::control::{first_not_finite, gain, larger, max_norm, smaller};
use super::{Dense, MAX_DEGREE, Span, System, Tolerance, bits, rows};

/// The order for a tolerance of one rounding error.
pub const MAX_ORDER: usize = 20;

/// Where the dense output limits the step, further terms would gain nothing.
const SEARCHED_ORDER: usize = 12;

/// A step is this share of the one at which the last terms reach the tolerance. At order 18 that makes them a fifteenth
/// of it, which a long run needs, since an error that keeps its sign adds up.
const SAFETY: f64 = 0.86;

/// As with the other methods, a step is at most this many times the last. Nothing else limits it if the series ends.
const MOST_GROWTH: f64 = 10.0;

/// No step stands whose error is more than this share of what a state does in it. A wrong sign of the slope gives 30 times that.
const MOST_DEFECT: f64 = 1e-3;

/// The dense output agrees with the series at these places, and in its slope at both ends.
const NODES: [f64; MAX_DEGREE + 1] = [0.0, 0.0, 0.21, 0.4, 0.6, 0.79, 1.0, 1.0];

/// The polynomial with those roots, whose top coefficient of 1 is left out.
const NODAL: [f64; MAX_DEGREE + 1] = {
    let mut product = [0.0; MAX_DEGREE + 2];
    product[0] = 1.0;
    let mut done = 0;
    while done <= MAX_DEGREE {
        let mut k = done + 1;
        while k > 0 {
            product[k] = product[k - 1] - NODES[done] * product[k];
            k -= 1;
        }
        product[0] *= -NODES[done];
        done += 1;
    }
    *product.first_chunk().unwrap()
};

/// It is nowhere larger than this on the step.
const NODAL_BOUND: f64 = 1e-4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Taylor {
    /// One row for each power of `tau / unit`.
    #[serde(with = "bits")]
    series: Vec<f64>,
    order: usize,
    unit: f64,
    #[serde(with = "bits")]
    errors: Vec<f64>,
    /// Whether the step is so short that a polynomial of the dense output's degree is within the tolerance.
    is_searched: bool,
    pub lacks_series: bool,
}

/// Each order gains a factor of e^2 at the size of step that costs least.
#[inline]
pub(super) fn order_for(tolerance: Tolerance, is_searched: bool) -> usize {
    let least =
        if tolerance.rtol > 4.0 * f64::EPSILON { tolerance.rtol } else { larger(tolerance.rtol, tolerance.atol) };
    // The exponent of a float is its logarithm to base 2, and e^2 is 2^2.885.
    let order = 2 + (1023 - (least.to_bits() >> 52).min(1023)) as usize * 1000 / 2885;
    order.clamp(MAX_DEGREE, if is_searched { SEARCHED_ORDER } else { MAX_ORDER })
}

impl Taylor {
    /// Expands the solution about the start of the span, whose size is a guess. Gives the size that the series allows, or
    /// nothing if it has none there.
    #[inline]
    pub fn expand(
        &mut self,
        system: &mut impl System,
        span: &Span,
        tolerance: Tolerance,
        is_searched: bool,
    ) -> Option<f64> {
        let n = span.states();
        self.order = order_for(tolerance, is_searched);
        self.is_searched = is_searched;
        // A power of two scales without rounding, and one near the step keeps the terms from overflowing.
        self.unit = f64::from_bits(span.h.to_bits() & f64::INFINITY.to_bits());
        self.series.resize((self.order + 1) * n, 0.0);
        self.lacks_series = !system.series(&span.start, self.unit, self.order, &mut self.series);
        if self.lacks_series {
            return None;
        }
        let reach = |k: usize, weight: f64| {
            let terms = self.series[k * n..][..n].iter().zip(&span.start).zip(&self.series[n..2 * n]);
            let size = weight * max_norm(terms.map(|((term, &y), &change)| term / tolerance.allowed(y, 0.25 * change)));
            size.is_finite().then(|| gain(size, k as u32))
        };
        let mut share = smaller(reach(self.order - 1, 1.0)?, reach(self.order, 1.0)?);
        for k in (MAX_DEGREE + 1..=self.order).take(if is_searched { 2 } else { 0 }) {
            // A power is about k/2 - 3 times as far from the dense output as the first that it lacks.
            share = smaller(share, reach(k, NODAL_BOUND * (4 * (k - MAX_DEGREE)) as f64)?);
        }
        // Only a singularity close by shortens a step so suddenly, and other methods can step away from one.
        Some(smaller(SAFETY * share * self.unit, MOST_GROWTH * span.h))
            .filter(|size| size * MOST_GROWTH * MOST_GROWTH > span.h)
    }

    /// Sums the series to the end of the span. Gives the norm of the error, in units of the tolerance.
    #[inline]
    pub fn sum(&mut self, system: &mut impl System, span: &mut Span, tolerance: Tolerance) -> f64 {
        let n = span.states();
        let x = span.h / self.unit;
        self.errors.resize(n, 0.0);
        rows::vectorised(
            self.series.len(),
            #[inline(always)]
            || {
                let done = self.sum_lanes::<4>(span, x, 0);
                self.sum_lanes::<1>(span, x, done);
            },
        );
        system.derivative(span.h, &span.end, &mut span.end_slope);
        let share = 1.0 / (self.order + 1) as f64;
        self.errors
            .iter_mut()
            .zip(&span.end_slope)
            .for_each(|(error, slope)| *error = (*error - span.h * slope) * share);
        let norm = max_norm((0..n).map(|state| {
            let [start, end] = [span.start[state], span.end[state]];
            // A series goes smoothly on where the flow has a corner, as `sqrt(y)` has at 0, however small the state is.
            let motion = (end - start).abs() + span.h * (span.slope[state].abs() + span.end_slope[state].abs());
            let plausible = MOST_DEFECT * motion + 16.0 * f64::EPSILON * start.abs() + f64::MIN_POSITIVE;
            self.errors[state] / smaller(tolerance.allowed(start, end), plausible)
        }));
        if first_not_finite(&span.end).is_some() { f64::NAN } else { norm }
    }

    /// Horner's rule for the ends and the slopes there, on `WIDTH` states at a time from `first` on. Tells how far it got.
    #[inline(always)]
    fn sum_lanes<const WIDTH: usize>(&mut self, span: &mut Span, x: f64, mut first: usize) -> usize {
        let n = span.states();
        while first + WIDTH <= n {
            let mut sums = [0f64; WIDTH];
            let mut slopes = [0f64; WIDTH];
            let mut row = self.order * n + first;
            while let Some(terms) = self.series.get(row..row + WIDTH).filter(|_| row >= n) {
                row -= n;
                for lane in 0..WIDTH {
                    slopes[lane] = slopes[lane].mul_add(x, sums[lane]);
                    sums[lane] = sums[lane].mul_add(x, terms[lane]);
                }
            }
            for lane in 0..WIDTH {
                span.end[first + lane] = span.start[first + lane] + sums[lane] * x;
                self.errors[first + lane] = (slopes[lane] * x + sums[lane]) * x;
            }
            first += WIDTH;
        }
        first
    }

    /// That of the dense output, if it is larger than that of the end.
    pub fn local_error(&self, span: &Span, state: usize) -> f64 {
        let next = self.series.get((MAX_DEGREE + 1) * span.states() + state).filter(|_| self.is_searched);
        let inside = next.map_or(0.0, |term| NODAL_BOUND * term * (span.h / self.unit).powi(MAX_DEGREE as i32 + 1));
        if inside.abs() > self.errors[state].abs() { inside } else { self.errors[state] }
    }

    /// The polynomial to search is the remainder of the series on division by `NODAL`.
    pub fn interpolate(&self, span: &Span, dense: &mut Dense) {
        let n = span.states();
        let x = span.h / self.unit;
        let terms_of = |state: usize| {
            let mut terms = [0.0; MAX_ORDER + 1];
            let mut power = 1.0;
            for (k, term) in terms[..=self.order].iter_mut().enumerate() {
                let unscaled = self.series[k * n + state];
                *term = if unscaled == 0.0 { 0.0 } else { unscaled * power };
                power *= x;
            }
            terms
        };
        let rows = dense.reshape(n, MAX_DEGREE);
        for state in 0..n {
            let mut terms = terms_of(state);
            for k in (MAX_DEGREE + 1..=self.order).rev() {
                let top = terms[k];
                terms[k - NODAL.len()..k].iter_mut().zip(NODAL).for_each(|(term, nodal)| *term -= top * nodal);
            }
            (0..=MAX_DEGREE).for_each(|k| rows[k * n + state] = terms[k]);
        }
        if !self.is_searched {
            let rows = dense.refine(self.order);
            for state in 0..n {
                terms_of(state)[..=self.order].iter().enumerate().for_each(|(k, &term)| rows[k * n + state] = term);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nodal_polynomial_has_its_roots_and_keeps_its_bound() {
        let at = |x: f64| NODAL.iter().rev().fold(1.0, |sum, term| sum * x + term);
        assert!(NODES.iter().all(|&node| at(node).abs() < 1e-14));
        let largest = (0..=1000).map(|k| at(f64::from(k) / 1000.0).abs()).fold(0.0, f64::max);
        assert!((0.5 * NODAL_BOUND..NODAL_BOUND).contains(&largest), "{largest}");
    }

    #[test]
    fn the_order_follows_the_tolerance() {
        let orders = [1e-3, 1e-9, 1e-14, 1e-15].map(|rtol| order_for(Tolerance { rtol, atol: 1e-20 }, false));
        assert_eq!(orders, [7, 12, 18, 19]);
    }
}
