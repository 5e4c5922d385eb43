//! The dense output of an explicit step: the cubic that matches value and slope at both ends, plus corrections that
//! disturb neither.

use super::Tableau;
use crate::rows::{self, Sum, row, row_mut};
use crate::{MAX_DEGREE, Span};

/// Lets one formula either be computed or be compiled.
pub trait Arithmetic {
    type Value: Copy;
    fn constant(&mut self, value: f64) -> Self::Value;
    fn add(&mut self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn sub(&mut self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn mul(&mut self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn abs(&mut self, a: Self::Value) -> Self::Value;
    /// Zero if `size < bound`, and `value` otherwise.
    fn unless_below(&mut self, size: Self::Value, bound: Self::Value, value: Self::Value) -> Self::Value;
}

struct Numbers;

impl Arithmetic for Numbers {
    type Value = f64;

    #[inline(always)]
    fn constant(&mut self, value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn add(&mut self, a: f64, b: f64) -> f64 {
        a + b
    }

    #[inline(always)]
    fn sub(&mut self, a: f64, b: f64) -> f64 {
        a - b
    }

    #[inline(always)]
    fn mul(&mut self, a: f64, b: f64) -> f64 {
        a * b
    }

    #[inline(always)]
    fn abs(&mut self, a: f64) -> f64 {
        a.abs()
    }

    #[inline(always)]
    fn unless_below(&mut self, size: f64, bound: f64, value: f64) -> f64 {
        if size < bound { 0.0 } else { value }
    }
}

/// One state's step, with slopes multiplied by the step size.
pub struct Shape<'a, V> {
    pub slope: V,
    /// How far the end lies from the tangent at the start.
    pub excess: V,
    /// The slope at the end less that at the start.
    pub turn: V,
    /// The `q` of `theta^2 (1 - theta)^2 (q0 + theta (q1 + (1 - theta) (q2 + theta q3)))`: none, one or four.
    pub corrections: &'a [V],
}

/// The coefficients of `theta^2` and up. Those that are only the rounding of the stages become zero, so that a falling
/// ball follows a clean parabola. `noise` is the tableau's.
#[inline(always)]
pub fn monomials<A: Arithmetic>(m: &mut A, shape: Shape<A::Value>, noise: f64) -> [A::Value; MAX_DEGREE - 1] {
    let Shape { slope, excess, turn, corrections } = shape;
    let zero = m.constant(0.0);
    let slope_size = m.abs(slope);
    let turn_size = m.abs(turn);
    let size = m.add(slope_size, turn_size);
    let mut rounding = |amplification: f64| {
        let share = m.constant(amplification * f64::EPSILON);
        m.mul(share, size)
    };
    let cubic_rounding = rounding(16.0);
    let correction_rounding = rounding(noise);

    let twice = m.add(excess, excess);
    let cubic = m.sub(turn, twice);
    let cubic_size = m.abs(cubic);
    let cubic = m.unless_below(cubic_size, cubic_rounding, cubic);
    let mut result = [m.sub(excess, cubic), cubic, zero, zero, zero, zero];
    if corrections.is_empty() {
        return result;
    }

    let mut total = m.abs(corrections[0]);
    for &correction in &corrections[1..] {
        let size = m.abs(correction);
        total = m.add(total, size);
    }
    let mut q = [zero; 4];
    for (q, &correction) in q.iter_mut().zip(corrections) {
        *q = m.unless_below(total, correction_rounding, correction);
    }
    if corrections.len() > 1 {
        q = [q[0], m.add(q[1], q[2]), m.sub(q[3], q[2]), m.sub(zero, q[3])];
    }
    for (power, &q) in q[..corrections.len()].iter().enumerate() {
        let twice = m.add(q, q);
        result[power] = m.add(result[power], q);
        result[power + 1] = m.sub(result[power + 1], twice);
        result[power + 2] = q;
    }
    result
}

pub(super) fn linear(span: &Span, dense: &mut [f64]) {
    let (constant, linear) = dense.split_at_mut(span.states());
    constant.copy_from_slice(&span.start);
    linear.iter_mut().zip(&span.slope).for_each(|(linear, f)| *linear = span.h * f);
}

/// Writes the polynomial that uses the tableau's first `CORRECTIONS`.
pub(super) fn fill<const CORRECTIONS: usize>(tableau: &Tableau, span: &Span, differences: &[f64], dense: &mut [f64]) {
    let n = span.states();
    let last = tableau.stages.len();
    linear(span, dense);
    Sum::of(span.h, tableau.stages[last - 1].weights, differences).store(row_mut(dense, n, 2));
    for (index, weights) in tableau.corrections[..CORRECTIONS].iter().enumerate() {
        Sum::of(span.h, weights, differences).store(row_mut(dense, n, 4 + index));
    }
    let turns = row(differences, n, last);
    let mut rest = &mut dense[n..];
    let [slopes, excesses, cubics] = std::array::from_fn(|_| rest.split_off_mut(..n).expect("a row for each power"));
    let higher: [_; CORRECTIONS] = std::array::from_fn(|_| rest.split_off_mut(..n).expect("a row for each power"));
    rows::vectorised(
        n,
        #[inline(always)]
        || {
            for state in 0..n {
                let corrections: &[f64; CORRECTIONS] = &std::array::from_fn(|index| higher[index][state]);
                let turn = span.h * turns[state];
                let shape = Shape { slope: slopes[state], excess: excesses[state], turn, corrections };
                let coefficients = monomials(&mut Numbers, shape, tableau.noise);
                excesses[state] = coefficients[0];
                cubics[state] = coefficients[1];
                for index in 0..CORRECTIONS {
                    higher[index][state] = coefficients[2 + index];
                }
            }
        },
    );
}
