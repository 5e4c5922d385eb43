//! Polynomials through samples at Chebyshev points, on the interval from -1 to 1.

use std::f64::consts::PI;
use std::sync::LazyLock;

/// Two more than the solvers' dense output needs, so that the last two coefficients of a state vanish.
pub const POINTS: usize = 10;

pub struct Grid {
    /// In rising order. The ends are not among them, since a formula may jump there.
    pub nodes: [f64; POINTS],
    transform: [[f64; POINTS]; POINTS],
}

pub static GRID: LazyLock<Grid> = LazyLock::new(|| {
    let wave = |order: usize, node: usize| libm::cos(PI * order as f64 * (1.0 - (node as f64 + 0.5) / POINTS as f64));
    let weight = |order| if order == 0 { 1.0 } else { 2.0 } / POINTS as f64;
    Grid {
        nodes: std::array::from_fn(|node| wave(1, node)),
        transform: std::array::from_fn(|node| std::array::from_fn(|order| weight(order) * wave(order, node))),
    }
});

/// The coefficients of the Chebyshev polynomials.
#[derive(Clone, Copy)]
pub struct Series([f64; POINTS]);

impl Series {
    pub fn through(values: &[f64; POINTS]) -> Series {
        // Without its offset, a constant comes out exactly.
        let mut coefficients = [0.0; POINTS];
        for (value, weights) in values.iter().zip(&GRID.transform) {
            coefficients.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += (value - values[0]) * weight);
        }
        coefficients[0] += values[0];
        Series(coefficients)
    }

    /// An estimate of how far it is from the function that was sampled.
    pub fn error(&self) -> f64 {
        self.0[POINTS - 2].abs() + self.0[POINTS - 1].abs()
    }

    pub fn centre(&self) -> f64 {
        self.0[0]
    }

    /// A bound on its distance from its centre.
    pub fn reach(&self) -> f64 {
        self.0[1..].iter().map(|coefficient| coefficient.abs()).sum()
    }

    pub fn mean(&self) -> f64 {
        (0..POINTS).step_by(2).map(|order| self.0[order] / (1.0 - (order * order) as f64)).sum()
    }

    /// Clenshaw's recurrence.
    fn at(&self, x: f64) -> f64 {
        let (next, after) = self.0[1..].iter().rfold((0.0, 0.0), |(next, after), c| (c + 2.0 * x * next - after, next));
        self.0[0] + x * next - after
    }

    fn derivative(&self) -> Series {
        let mut slopes = [0.0; POINTS];
        for order in (1..POINTS).rev() {
            slopes[order - 1] = slopes.get(order + 1).unwrap_or(&0.0) + 2.0 * order as f64 * self.0[order];
        }
        slopes[0] /= 2.0;
        Series(slopes)
    }

    /// Where its slope changes sign, in rising order. Between the turns of the slope there is at most one such place.
    pub fn turns(&self) -> Vec<f64> {
        let slope = self.derivative();
        let can_vanish = slope.centre().abs() < slope.reach();
        if !can_vanish {
            return Vec::new();
        }
        let mut turns = Vec::new();
        let mut low = -1.0;
        for high in slope.turns().into_iter().chain([1.0]) {
            let rises = slope.at(low) > 0.0;
            if rises != (slope.at(high) > 0.0) {
                let (before, _) = bisect(low, high, 1e-9, |x| (slope.at(x) > 0.0) == rises);
                turns.push(before);
            }
            low = high;
        }
        turns
    }
}

/// Narrows down to `width` the place at which `holds`, true at `low`, stops being so.
pub fn bisect(mut low: f64, mut high: f64, width: f64, mut holds: impl FnMut(f64) -> bool) -> (f64, f64) {
    while high - low > width {
        let middle = 0.5 * (low + high);
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    (low, high)
}
