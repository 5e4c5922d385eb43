//! A stretch of a signal, kept as a Chebyshev series.

use epicycle_kernel::Token;
use std::f64::consts::PI;
use std::sync::{Arc, LazyLock};

/// Well above the degree of any solver's dense output, so that one piece holds a step of a state exactly.
const DEGREE: usize = 12;

/// `COSINES[k]` is the cosine of `k*pi/DEGREE`.
static COSINES: LazyLock<[f64; 2 * DEGREE]> =
    LazyLock::new(|| std::array::from_fn(|k| (k as f64 * PI / DEGREE as f64).cos()));

type Series = [f64; DEGREE + 1];

#[derive(Clone)]
pub struct Piece {
    pub start: f64,
    pub end: f64,
    /// Whether the signal or one of its first derivatives jumps at the start.
    pub begins_with_break: bool,
    /// A series for each element of the signal.
    series: Arc<[Series]>,
}

impl Piece {
    pub fn constant(start: f64, end: f64, values: &[f64]) -> Piece {
        let series = values.iter().map(|value| std::array::from_fn(|k| if k == 0 { *value } else { 0.0 })).collect();
        Piece { start, end, begins_with_break: false, series }
    }

    /// Interpolates `signal`, which takes the fraction of the piece, at the Chebyshev points.
    pub fn fit(start: f64, end: f64, mut signal: impl FnMut(f64) -> Vec<f64>) -> Piece {
        let samples: [Vec<f64>; DEGREE + 1] = std::array::from_fn(|j| signal((1.0 + COSINES[j]) / 2.0));
        let halved = |k: usize| if k.is_multiple_of(DEGREE) { 0.5 } else { 1.0 };
        let series = |element: usize| -> Series {
            // Measured from one of the samples, a constant comes out exactly.
            let level = samples[0][element];
            std::array::from_fn(|k| {
                let term = |j: usize| halved(j) * (samples[j][element] - level) * COSINES[j * k % (2 * DEGREE)];
                let coefficient = (0..=DEGREE).map(term).sum::<f64>() * halved(k) * 2.0 / DEGREE as f64;
                if k == 0 { level + coefficient } else { coefficient }
            })
        };
        Piece { start, end, begins_with_break: false, series: (0..samples[0].len()).map(series).collect() }
    }

    /// For each element, a bound on its size and an estimate of its error.
    pub fn sizes_and_errors(&self) -> impl Iterator<Item = (f64, f64)> {
        let total = |terms: &[f64]| terms.iter().map(|term| term.abs()).sum::<f64>();
        self.series.iter().map(move |series| (total(series), total(&series[DEGREE - 1..])))
    }

    /// Whether it changes by more than rounding noise.
    pub fn varies(&self) -> bool {
        self.series.iter().any(|series| series[1..].iter().any(|term| term.abs() > 1e-12 * series[0].abs() + 1e-13))
    }

    /// Whether it bends enough to hide a crossing between a few samples. Rounding noise does not count.
    pub fn is_lively(&self) -> bool {
        let total = |terms: &[f64]| terms.iter().map(|term| term.abs()).sum::<f64>();
        self.series
            .iter()
            .any(|series| total(&series[3..]) > 1e-3 * total(&series[1..]) + 1e-6 * series[0].abs() + 1e-13)
    }

    /// The value at `time`, or at the nearer end.
    pub fn at(&self, time: f64) -> impl Iterator<Item = f64> {
        let x = if self.end > self.start { 2.0 * (time - self.start) / (self.end - self.start) - 1.0 } else { 1.0 };
        let x = x.clamp(-1.0, 1.0);
        self.series.iter().map(move |series| {
            let (next, after) = series[1..].iter().rfold((0.0, 0.0), |(b1, b2), term| (term + 2.0 * x * b1 - b2, b1));
            series[0] + x * next - after
        })
    }

    /// A derivative of an element at the start (`side` is -1) or the end (1), and how much of it may be rounding.
    fn derivative(&self, element: usize, order: usize, side: f64) -> (f64, f64) {
        let scale = (2.0 / (self.end - self.start)).powi(order as i32);
        let weight = |k: usize| {
            (0..order)
                .map(|m| (k * k) as f64 - (m * m) as f64)
                .zip([1.0, 3.0, 5.0])
                .map(|(a, b)| a / b)
                .product::<f64>()
        };
        let series = &self.series[element];
        let value: f64 = (0..=DEGREE).map(|k| series[k] * weight(k) * side.powi((k + order) as i32)).sum();
        let size: f64 = series.iter().map(|term| term.abs()).sum();
        (value * scale, 64.0 * f64::EPSILON * size * weight(DEGREE) * scale)
    }

    /// Whether a solver would stumble over the joint between `earlier` and this piece. The solver's own steps leave
    /// small kinks, which must not count: around a feedback loop they would multiply for ever.
    pub fn breaks_from(&self, earlier: &Piece) -> bool {
        const RELATIVE_JUMPS: [f64; 4] = [1e-11, 1e-3, 2e-2, 2e-1];
        (0..self.series.len()).any(|element| {
            RELATIVE_JUMPS.iter().enumerate().any(|(order, jump)| {
                let (left, a) = earlier.derivative(element, order, 1.0);
                let (right, b) = self.derivative(element, order, -1.0);
                (left - right).abs() > jump * (left.abs() + right.abs()) + a + b
            })
        })
    }

    pub fn save(&self) -> Token {
        let head = [self.start, self.end, f64::from(u8::from(self.begins_with_break))];
        head.into_iter().chain(self.series.iter().flatten().copied()).collect::<Vec<_>>().into()
    }

    pub fn restore(saved: &Token) -> Option<Piece> {
        let Token::Vector(numbers) = saved else { return None };
        let (&[start, end, flag], rest) = numbers.as_slice().split_first_chunk()?;
        let (series, _) = rest.as_chunks();
        Some(Piece { start, end, begins_with_break: flag != 0.0, series: series.into() })
    }
}
