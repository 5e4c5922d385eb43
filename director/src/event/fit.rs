//! Polynomials for the results of native actors and algebraic loops, which can only be sampled.

use super::polynomial::{Polynomial, TERMS};
use std::f64::consts::PI;
use std::sync::LazyLock;

/// The samples of a stretch fix a series of twice the degree that is kept, and the half that is dropped is the error.
const DEGREE: usize = 2 * TERMS;
pub(crate) const SAMPLES: usize = DEGREE + 1;

/// `COSINES[k]` is the cosine of `k*pi/DEGREE`.
static COSINES: LazyLock<[f64; 2 * DEGREE]> =
    LazyLock::new(|| std::array::from_fn(|k| (k as f64 * PI / DEGREE as f64).cos()));

/// A signal over a stretch, in the fraction of that.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fit {
    pub polynomial: Polynomial,
    /// NaN if some sample is not finite.
    pub error: f64,
}

/// The fraction at which to take a sample: the Chebyshev points, from 0 to 1.
pub(crate) fn node(sample: usize) -> f64 {
    0.5 - 0.5 * COSINES[sample]
}

impl Fit {
    pub fn through(samples: &[f64; SAMPLES]) -> Fit {
        let halved = |k: usize| if k.is_multiple_of(DEGREE) { 0.5 } else { 1.0 };
        // Measured from one of the samples, a constant comes out exactly.
        let coefficient = |k: usize| {
            let term = |j: usize| halved(j) * (samples[j] - samples[0]) * COSINES[j * k % (2 * DEGREE)];
            (0..SAMPLES).map(term).sum::<f64>() * halved(k) * 2.0 / DEGREE as f64
        };
        // The Chebyshev polynomials of `1 - 2u`.
        let mut before = Polynomial::line(1.0, -2.0);
        let mut basis = Polynomial::line(1.0, 0.0);
        let mut polynomial = Polynomial::default();
        for k in 0..TERMS {
            let weight = coefficient(k);
            polynomial = polynomial.zip(basis, |sum, term| sum + weight * term);
            let term = |i: usize| {
                2.0 * basis.terms[i] - 4.0 * i.checked_sub(1).map_or(0.0, |i| basis.terms[i]) - before.terms[i]
            };
            let next = Polynomial { terms: std::array::from_fn(term) };
            before = std::mem::replace(&mut basis, next);
        }
        polynomial.terms[0] += samples[0];
        Fit {
            polynomial,
            error: 0.0 * polynomial.at(1.0) + (TERMS..SAMPLES).map(|k| coefficient(k).abs()).sum::<f64>(),
        }
    }

    /// The chord, for a stretch too short to matter.
    pub fn chord(samples: &[f64; SAMPLES]) -> Fit {
        Fit { polynomial: Polynomial::line(samples[0], samples[DEGREE] - samples[0]), error: 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_that_a_fit_states_covers_the_true_one() {
        for (speed, most) in [(0.0, 1e-300), (0.1, 1e-14), (1.0, 1e-8), (8.0, 1e-1)] {
            let signal = |u: f64| (speed * u + 0.3).sin();
            let fit = Fit::through(&std::array::from_fn(|k| signal(node(k))));
            assert!(fit.error < most, "{speed}: {}", fit.error);
            for u in (0..=100).map(|k| f64::from(k) / 100.0) {
                assert!((fit.polynomial.at(u) - signal(u)).abs() <= 1.01 * fit.error + 1e-15);
            }
        }
    }
}
