//! Polynomials of the dense output's degree, and bounds on them.

use epicycle_codegen::interval::Interval;
use epicycle_solver::MAX_DEGREE;

pub(super) const TERMS: usize = MAX_DEGREE + 1;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Polynomial {
    /// The constant comes first.
    pub terms: [f64; TERMS],
}

/// `BINOMIAL[n][k]` is n choose k.
const BINOMIAL: [[f64; TERMS]; TERMS] = {
    let mut table = [[0.0; TERMS]; TERMS];
    let mut n = 0;
    while n < TERMS {
        table[n][0] = 1.0;
        let mut k = 1;
        while k <= n {
            table[n][k] = table[n - 1][k - 1] + table[n - 1][k];
            k += 1;
        }
        n += 1;
    }
    table
};

/// Row k holds what the coefficient of `u^k` adds to each Bernstein coefficient.
const TO_BERNSTEIN: [[f64; TERMS]; TERMS] = {
    let mut table = [[0.0; TERMS]; TERMS];
    let mut cell = 0;
    while cell < TERMS * TERMS {
        let k = cell / TERMS;
        let i = cell % TERMS;
        table[k][i] = BINOMIAL[i][k] / BINOMIAL[MAX_DEGREE][k];
        cell += 1;
    }
    table
};

impl Polynomial {
    pub fn line(constant: f64, slope: f64) -> Polynomial {
        let mut terms = [0.0; TERMS];
        terms[0] = constant;
        terms[1] = slope;
        Polynomial { terms }
    }

    #[inline(always)]
    pub fn map(self, f: impl Fn(f64) -> f64) -> Polynomial {
        Polynomial { terms: self.terms.map(f) }
    }

    #[inline(always)]
    pub fn zip(self, other: Polynomial, f: impl Fn(f64, f64) -> f64) -> Polynomial {
        Polynomial { terms: std::array::from_fn(|k| f(self.terms[k], other.terms[k])) }
    }

    /// Estrin's scheme, which has a third of the latency of Horner's.
    #[inline(always)]
    pub fn at(&self, x: f64) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.terms;
        let square = x * x;
        ((a + b * x) + (c + d * x) * square) + ((e + f * x) + (g + h * x) * square) * (square * square)
    }

    #[inline(always)]
    pub fn derivative(&self) -> Polynomial {
        Polynomial { terms: std::array::from_fn(|k| self.terms.get(k + 1).map_or(0.0, |term| (k + 1) as f64 * term)) }
    }

    /// The polynomial of `u` that runs through this one's values from `a` to `b` as `u` goes from 0 to 1.
    #[inline(always)]
    pub fn between(mut self, a: f64, b: f64) -> Polynomial {
        if a != 0.0 {
            for done in 0..MAX_DEGREE {
                for k in (done..MAX_DEGREE).rev() {
                    self.terms[k] += a * self.terms[k + 1];
                }
            }
        }
        let mut scale = 1.0;
        for term in &mut self.terms[1..] {
            scale *= b - a;
            *term *= scale;
        }
        self
    }

    /// Bounds over [0, 1] on the Taylor coefficient of order `k`.
    #[inline(always)]
    pub fn term_range(&self, k: usize) -> Interval {
        let mut low = self.terms.get(k).copied().unwrap_or(0.0);
        let mut high = self.terms.get(k).copied().unwrap_or(0.0);
        for (term, row) in self.terms.iter().zip(&BINOMIAL).skip(k + 1) {
            let share = row[k] * term;
            if share < 0.0 { low += share } else { high += share }
        }
        Interval::new(low, high)
    }

    /// Bounds over [0, 1] on the value and on the slope, from the hull of the Bernstein coefficients.
    #[inline(always)]
    pub fn hull(&self) -> (Interval, Interval) {
        let mut points = [0.0; TERMS];
        for (term, row) in self.terms.iter().zip(&TO_BERNSTEIN).skip(1) {
            points.iter_mut().zip(row).for_each(|(point, weight)| *point += term * weight);
        }
        let slopes: [f64; MAX_DEGREE] = std::array::from_fn(|i| (points[i + 1] - points[i]) * MAX_DEGREE as f64);
        let change = extremes(&points);
        (Interval::new(self.terms[0] + change.low, self.terms[0] + change.high), extremes(&slopes))
    }
}

#[inline(always)]
fn extremes(values: &[f64]) -> Interval {
    let widen = |it: Interval, &value: &f64| {
        Interval::new(if value < it.low { value } else { it.low }, if value > it.high { value } else { it.high })
    };
    values[1..].iter().fold(Interval::new(values[0], values[0]), widen)
}
