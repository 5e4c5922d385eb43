//! Radau IIA of order 5, solved in the eigenbasis of its Butcher matrix as in Hairer and Wanner, "Solving ODEs II",
//! IV.8.
//!
//! The error is estimated from the defect inside the step, where they take it at the start. Theirs lets a stiff state
//! that follows a slow input take steps over which the dense output is useless, and events are located on that.

use nalgebra::Complex;
use serde::{Deserialize, Serialize};

use super::{Attempt, Matrix, Residual, set_weights, weighted_norm, worst_state};
use crate::control::{Trial, first_not_finite, gain, larger};
use crate::{Dense, System, bits, rows};

const NODES: [f64; 3] = [0.1550510257216822, 0.6449489742783178, 1.0];
/// The real eigenvalue of the Butcher matrix, and one of its complex pair divided by that.
const GAMMA: f64 = 0.27488882959567734;
const TWIST: Complex<f64> = Complex::new(0.5913502758233488, -0.6728149873502504);
/// The left eigenvectors, which take the stages into the eigenbasis.
const INTO_REAL: [f64; 3] = [4.178718591551905, 0.32768282076106237, 0.5233764454994495];
const INTO_COMPLEX: [Complex<f64>; 3] = [
    Complex::new(-2.0893592957759526, -0.2514363174728934),
    Complex::new(-0.16384141038053118, 1.2859634749278026),
    Complex::new(0.23831177725027522, -0.29801960241411246),
];
/// The right eigenvectors, with the complex one doubled to stand for its conjugate too.
const FROM_REAL: [f64; 3] = [0.09443876248897524, 0.2502131229653333, 1.0];
const FROM_COMPLEX: [Complex<f64>; 3] = [
    Complex::new(-0.2825105900419084, 0.06005838821029485),
    Complex::new(0.4082587045875999, -0.7658842255145238),
    Complex::new(2.0, 0.0),
];
/// The coefficients of `theta`, `theta^2` and `theta^3` in terms of the stages.
const MONOMIALS: [[f64; 3]; 3] = [
    [10.048809399827416, -1.382142733160749, 0.3333333333333333],
    [-25.62959144707664, 10.296258113743306, -2.6666666666666665],
    [15.580782047249224, -8.914115380582556, 3.3333333333333335],
];
/// The slope at the end in terms of the stages.
const END_SLOPE: [f64; 3] = [5.531972647421808, -7.531972647421808, 5.0];
/// The error is about this many times what the defect at `PROBE` gives.
const ERROR_SCALE: f64 = 1.5;
/// Where a cubic through the start and the nodes strays furthest.
const PROBE: f64 = 0.86;
/// The share of the tolerance that Newton's method may leave.
const NEWTON_TOLERANCE: f64 = 0.01;
const JACOBIAN_LIFE: u32 = 30;

/// The collocation polynomial of one step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Cubic {
    /// The size of the step, or 0 if there was none.
    h: f64,
    /// The size that would have met the tolerance exactly.
    ideal: f64,
    /// Rows for `theta`, `theta^2` and `theta^3`.
    #[serde(with = "bits")]
    coefficients: Vec<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Radau {
    last: Cubic,
    /// What `last` becomes unless the accepted step is retracted.
    next: Cubic,
    /// How fast Newton's method has been converging.
    rate: f64,
    /// Whether it was slow enough to call for a new Jacobian.
    laboured: bool,
    /// Three rows of stages less the start, three of their derivatives, and two spare.
    #[serde(skip)]
    work: Vec<f64>,
    #[serde(skip)]
    twisted: Vec<Complex<f64>>,
}

#[inline(always)]
fn split<const ROWS: usize>(mut rows: &mut [f64], n: usize) -> [&mut [f64]; ROWS] {
    std::array::from_fn(|_| rows.split_off_mut(..n).expect("enough rows"))
}

impl Radau {
    pub fn forget(&mut self) {
        self.last.h = 0.0;
        self.last.ideal = 0.0;
        self.rate = 1.0;
        self.laboured = false;
    }

    #[inline]
    pub fn commit(&mut self) {
        std::mem::swap(&mut self.last, &mut self.next);
    }

    pub fn attempt(
        &mut self,
        attempt: &mut Attempt<impl System>,
        matrix: &mut Matrix,
        weights: &mut [f64],
    ) -> Result<Trial, Trial> {
        let n = attempt.span.states();
        let h = attempt.span.h;
        rows::at_least(&mut self.work, 8 * n);
        self.twisted.resize(n, Complex::default());
        self.guess(n, h);
        if matrix.age.is_none_or(|age| age >= JACOBIAN_LIFE || age > 0 && self.laboured) {
            // The middle of the step is the best single place for all three stages.
            let span = &mut *attempt.span;
            (0..n).for_each(|state| span.end[state] = span.start[state] + self.work[n + state]);
            matrix.evaluate(attempt.system, NODES[1] * h, &span.end, attempt.counts);
        }
        let close = (GAMMA * h - matrix.gamma).abs() <= 1e-3 * matrix.gamma;
        matrix.factor(if close { matrix.gamma } else { GAMMA * h }, Some(TWIST), attempt.counts);
        let residual = self.converge(attempt, matrix, weights)?;

        let [z0, z1, z2] = split(&mut self.work, n);
        let coefficients = split::<3>(rows::at_least(&mut self.next.coefficients, 3 * n), n);
        for state in 0..n {
            let [_, square, cube] = MONOMIALS.map(|m| m[0] * z0[state] + m[1] * z1[state] + m[2] * z2[state]);
            coefficients[0][state] = z2[state] - (square + cube);
            coefficients[1][state] = square;
            coefficients[2][state] = cube;
        }
        let error = if attempt.fixed { 0.0 } else { self.error(attempt, matrix, weights)? };
        let gain = gain(error, 4).min(100.0);
        if error > 1.0 {
            return Err(Trial::Inaccurate {
                factor: larger(0.1, 0.8 * gain),
                state: Some(worst_state(&self.work, weights)),
            });
        }
        attempt.evaluate_end()?;
        if residual > 1.0 && !attempt.fixed {
            let [_, after] = split(&mut self.work, n);
            let [c1, c2, c3] = split(&mut self.next.coefficients, n);
            for (state, slope) in attempt.span.end_slope.iter().enumerate() {
                after[state] = h * slope - (c1[state] + 2.0 * c2[state] + 3.0 * c3[state]);
            }
            attempt.check_progress(Residual { values: after, gain: h, before: residual }, weights, matrix)?;
        }

        self.next.h = h;
        self.next.ideal = if gain < 2.0 { h * gain } else { 0.0 };
        let trend = if h * gain < self.last.ideal { larger(h * gain / self.last.ideal, 0.5) } else { 1.0 };
        let factor = (0.85 * gain * trend).min(8.0);
        // A constant step keeps the factors.
        Ok(Trial::Accepted { factor: if (0.95..1.2).contains(&factor) && !self.laboured { 1.0 } else { factor } })
    }

    /// Starts the stages from the last step's polynomial, if that does not have to reach too far.
    fn guess(&mut self, n: usize, h: f64) {
        if h > 10.0 * self.last.h {
            return self.work[..3 * n].fill(0.0);
        }
        let [c1, c2, c3] = split(&mut self.last.coefficients, n);
        for (stage, node) in split::<3>(&mut self.work, n).into_iter().zip(NODES) {
            let ahead = node * h / self.last.h;
            let square = ahead * (2.0 + ahead);
            let cube = ahead * (3.0 + ahead * (3.0 + ahead));
            (0..n).for_each(|state| stage[state] = ahead * c1[state] + square * c2[state] + cube * c3[state]);
        }
    }

    /// Newton's method on the stages. Leaves the last in the end of the span, and gives its residual before the last update.
    fn converge(
        &mut self,
        attempt: &mut Attempt<impl System>,
        matrix: &mut Matrix,
        weights: &mut [f64],
    ) -> Result<f64, Trial> {
        let Attempt { system, span, counts, tolerance, fixed } = attempt;
        let n = span.states();
        let h = span.h;
        let start = &span.start[..n];
        let end = &mut span.end[..n];
        let twisted = &mut self.twisted[..n];
        let [z0, z1, z2, f0, f1, f2, real, residuals] = split(&mut self.work, n);
        let mut z = [z0, z1, z2];
        let mut f = [f0, f1, f2];
        let goal = larger(NEWTON_TOLERANCE, 10.0 * f64::EPSILON / tolerance.rtol).min(0.1);
        // An old rate is trusted less at each step, until it has to be measured again.
        let mut rate = (4.0 * larger(self.rate, 1e-5)).min(0.5);
        let mut previous = f64::INFINITY;
        for iteration in 0..if *fixed { 20 } else { 7 } {
            for ((z, f), node) in z.iter().zip(&mut f).zip(NODES) {
                (0..n).for_each(|state| end[state] = start[state] + z[state]);
                system.derivative(node * h, end, f);
            }
            counts.evaluations += 3;
            for state in 0..n {
                let z = [0, 1, 2].map(|i| z[i][state]);
                let f = [0, 1, 2].map(|i| GAMMA * h * f[i][state]);
                let into_complex =
                    |v: [f64; 3]| INTO_COMPLEX[0] * v[0] + INTO_COMPLEX[1] * v[1] + INTO_COMPLEX[2] * v[2];
                real[state] =
                    INTO_REAL[0] * (f[0] - z[0]) + INTO_REAL[1] * (f[1] - z[1]) + INTO_REAL[2] * (f[2] - z[2]);
                twisted[state] = TWIST * into_complex(f) - into_complex(z);
                residuals[state] = f[2] / GAMMA - (END_SLOPE[0] * z[0] + END_SLOPE[1] * z[1] + END_SLOPE[2] * z[2]);
            }
            if let Some(state) = first_not_finite(real) {
                return Err(Trial::NotFinite { state });
            }
            matrix.solve(real);
            matrix.solve_twisted(twisted);
            for state in 0..n {
                let update = [0, 1, 2].map(|i| FROM_REAL[i] * real[state] + (FROM_COMPLEX[i] * twisted[state]).re);
                (0..3).for_each(|i| z[i][state] += update[i]);
                real[state] = larger(update[2].abs(), larger(update[1].abs(), update[0].abs()));
                end[state] = start[state] + z[2][state];
            }
            set_weights(weights, *tolerance, start, end);

            let size = weighted_norm(real, weights);
            if iteration > 0 {
                rate = (size / previous).min(0.9);
            }
            if size * rate <= goal * (1.0 - rate) || size <= goal {
                self.rate = rate;
                self.laboured = iteration > 1 || iteration == 1 && rate > 0.003 && size > goal;
                return Ok(weighted_norm(residuals, weights));
            }
            // The second update can exceed the first, when states that started at rest are only then disturbed.
            if !size.is_finite() || iteration > 1 && size >= previous {
                break;
            }
            previous = size;
        }
        self.rate = 1.0;
        Err(Trial::Diverged { state: worst_state(real, weights) })
    }

    /// The error of the polynomial, which is also left state by state in the first row of `work`. Passing the defect
    /// through the matrix integrates it for slow states, and gives the distance from the slow solution for stiff ones.
    fn error(
        &mut self,
        attempt: &mut Attempt<impl System>,
        matrix: &mut Matrix,
        weights: &[f64],
    ) -> Result<f64, Trial> {
        let n = attempt.span.states();
        let h = attempt.span.h;
        let [defect, y] = split(&mut self.work, n);
        let [c1, c2, c3] = split(&mut self.next.coefficients, n);
        for state in 0..n {
            y[state] = attempt.span.start[state] + PROBE * (c1[state] + PROBE * (c2[state] + PROBE * c3[state]));
        }
        attempt.system.derivative(PROBE * h, y, defect);
        attempt.counts.evaluations += 1;
        if let Some(state) = first_not_finite(defect) {
            return Err(Trial::NotFinite { state });
        }
        for state in 0..n {
            let slope = c1[state] + PROBE * (2.0 * c2[state] + 3.0 * PROBE * c3[state]);
            defect[state] = GAMMA * (h * defect[state] - slope);
        }
        matrix.solve(defect);
        Ok((ERROR_SCALE * weighted_norm(defect, weights)).min(f64::MAX))
    }

    /// The errors of the step just accepted, as a factor and a row.
    pub fn errors(&self, n: usize) -> (f64, &[f64]) {
        (ERROR_SCALE, &self.work[..n])
    }

    pub fn interpolate<'a>(&self, n: usize, dense: &'a mut Dense) -> &'a mut [f64] {
        let out = dense.reshape(n, 3);
        out[n..].copy_from_slice(&self.next.coefficients[..3 * n]);
        out
    }
}
