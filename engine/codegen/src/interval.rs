//! Interval arithmetic, rounded outward.

use crate::op::{Op, power};
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Div, Mul, Neg, Sub};

/// Covers the rounding of one operation, and the error of the system's elementary functions.
const SLACK: f64 = 2.0 * f64::EPSILON;

/// Bounds on the values that an expression takes wherever it is defined.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
    /// It may be undefined somewhere.
    pub gaps: bool,
    /// It may be discontinuous somewhere.
    pub jumps: bool,
}

impl Interval {
    pub const ANYTHING: Interval = Interval::new(f64::NEG_INFINITY, f64::INFINITY);

    pub const fn new(low: f64, high: f64) -> Interval {
        Interval { low, high, gaps: false, jumps: false }
    }

    #[inline]
    pub fn around(centre: f64, radius: f64) -> Interval {
        match centre {
            _ if centre.is_nan() => Interval { gaps: true, ..Interval::ANYTHING },
            _ if centre.is_infinite() => Interval::new(centre, centre),
            _ => Interval::new(centre - radius, centre + radius),
        }
    }

    #[inline]
    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    #[inline]
    pub fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    #[inline]
    pub fn is_regular(self) -> bool {
        self.is_bounded() && !self.gaps && !self.jumps
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// The least magnitude.
    pub fn clearance(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    pub fn meet(self, other: Interval) -> Interval {
        Interval { low: self.low.max(other.low), high: self.high.min(other.high), ..self }
    }

    /// The result of an operation on `self` and `other` whose rounded bounds these are.
    #[inline(always)]
    fn result(self, other: Interval, low: f64, high: f64) -> Interval {
        let gaps = self.gaps | other.gaps;
        let jumps = self.jumps | other.jumps;
        if low <= high {
            Interval { low: low * (1.0 - SLACK.copysign(low)), high: high * (1.0 + SLACK.copysign(high)), gaps, jumps }
        } else {
            Interval { gaps: true, jumps, ..Interval::ANYTHING }
        }
    }

    /// `f64::min` skips the NaN of `0 * inf`, whose neighbours bound the result anyway.
    #[inline(always)]
    fn corners(self, other: Interval, f: impl Fn(f64, f64) -> f64) -> Interval {
        let [a, b, c, d] =
            [f(self.low, other.low), f(self.low, other.high), f(self.high, other.low), f(self.high, other.high)];
        self.result(other, a.min(b).min(c.min(d)), a.max(b).max(c.max(d)))
    }

    fn monotone(self, f: fn(f64) -> f64) -> Interval {
        let a = f(self.low);
        let b = f(self.high);
        if a <= b { self.result(self, a, b) } else { self.result(self, b, a) }
    }

    /// The part inside a function's domain.
    fn within(self, low: f64, high: f64) -> Interval {
        let gaps = self.gaps || self.low < low || self.high > high;
        Interval { low: self.low.clamp(low, high), high: self.high.clamp(low, high), gaps, ..self }
    }

    fn abs(self) -> Interval {
        Interval { low: self.clearance(), high: self.magnitude(), ..self }
    }

    /// Whether it may hold `phase` plus a multiple of `period`.
    fn meets(self, phase: f64, period: f64) -> bool {
        let doubt = 4.0 * SLACK * (self.magnitude() / period + 1.0);
        ((self.low - phase) / period - doubt).ceil() <= (self.high - phase) / period + doubt
    }

    /// A sine or a cosine that has a maximum at `crest`.
    fn wave(self, f: fn(f64) -> f64, crest: f64) -> Interval {
        if self.high - self.low >= TAU || !self.is_bounded() {
            return Interval { low: -1.0, high: 1.0, gaps: self.gaps || !self.is_bounded(), ..self };
        }
        let ends = self.monotone(f);
        let low = if self.meets(crest + PI, TAU) { -1.0 } else { ends.low.max(-1.0) };
        Interval { low, high: if self.meets(crest, TAU) { 1.0 } else { ends.high.min(1.0) }, ..ends }
    }

    fn pole(self, other: Interval) -> Interval {
        Interval { gaps: self.gaps | other.gaps, jumps: true, ..Interval::ANYTHING }
    }

    fn pow(self, exponent: Interval) -> Interval {
        let n = exponent.low;
        if n != exponent.high || n.fract() != 0.0 {
            return self.within(0.0, f64::INFINITY).corners(exponent, power);
        }
        match n % 2.0 == 0.0 {
            _ if n < 0.0 && self.contains(0.0) => self.pole(exponent),
            true => self.abs().corners(exponent, power),
            false => self.corners(exponent, power),
        }
    }

    fn atan2(self, x: Interval) -> Interval {
        let crosses_cut = self.low < 0.0 && self.high >= 0.0 && x.low < 0.0;
        let meets_origin = self.contains(0.0) && x.contains(0.0) && (self.low < self.high || x.low < x.high);
        if crosses_cut || meets_origin {
            Interval { jumps: true, ..self.result(x, -PI, PI) }
        } else {
            self.corners(x, f64::atan2)
        }
    }

    /// A smooth operation other than `Select`.
    #[inline]
    pub fn apply(op: Op, a: Interval, b: Interval) -> Interval {
        match op {
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Neg => -a,
            Op::Square => a.result(a, a.clearance() * a.clearance(), a.magnitude() * a.magnitude()),
            Op::Copy => a,
            _ => Interval::elementary(op, a, b),
        }
    }

    fn elementary(op: Op, a: Interval, b: Interval) -> Interval {
        match op {
            Op::Pow => a.pow(b),
            Op::Sqrt => a.within(0.0, f64::INFINITY).monotone(f64::sqrt),
            Op::SignedPow if b.low <= 0.0 && a.contains(0.0) => a.pole(b),
            Op::SignedPow => a.corners(b, |a, b| Op::SignedPow.apply(a, b, 0.0)),
            Op::SignedSqrt => a.monotone(|a| Op::SignedSqrt.apply(a, 0.0, 0.0)),
            Op::Exp => a.monotone(f64::exp),
            Op::Ln => a.within(0.0, f64::INFINITY).monotone(f64::ln),
            Op::Log10 => a.within(0.0, f64::INFINITY).monotone(f64::log10),
            Op::Sin => a.wave(f64::sin, FRAC_PI_2),
            Op::Cos => a.wave(f64::cos, 0.0),
            Op::Tan if !a.is_bounded() || a.meets(FRAC_PI_2, PI) => a.pole(a),
            Op::Tan => a.monotone(f64::tan),
            Op::Asin => a.within(-1.0, 1.0).monotone(f64::asin),
            Op::Acos => a.within(-1.0, 1.0).monotone(f64::acos),
            Op::Atan => a.monotone(f64::atan),
            Op::Sinh => a.monotone(f64::sinh),
            Op::Cosh => a.abs().monotone(f64::cosh),
            Op::Tanh => a.monotone(f64::tanh).meet(Interval::new(-1.0, 1.0)),
            Op::Atan2 => a.atan2(b),
            Op::Hypot => {
                a.result(b, length(a.clearance(), b.clearance(), -1.0), length(a.magnitude(), b.magnitude(), 1.0))
            }
            other => unreachable!("{other:?} does not vary during a step"),
        }
    }
}

/// `hypot`, rounded in the given direction. The plain formula is several times faster where it is safe.
fn length(a: f64, b: f64, outward: f64) -> f64 {
    let squares = a * a + b * b;
    if (1e-280..1e280).contains(&squares) { squares.sqrt() * (1.0 + outward * SLACK) } else { a.hypot(b) }
}

impl Add for Interval {
    type Output = Interval;

    #[inline(always)]
    fn add(self, other: Interval) -> Interval {
        self.result(other, self.low + other.low, self.high + other.high)
    }
}

impl Sub for Interval {
    type Output = Interval;

    #[inline(always)]
    fn sub(self, other: Interval) -> Interval {
        self.result(other, self.low - other.high, self.high - other.low)
    }
}

impl Neg for Interval {
    type Output = Interval;

    #[inline(always)]
    fn neg(self) -> Interval {
        Interval { low: -self.high, high: -self.low, ..self }
    }
}

impl Mul for Interval {
    type Output = Interval;

    #[inline(always)]
    fn mul(self, other: Interval) -> Interval {
        let is_zero = |it: Interval| it.low == 0.0 && it.high == 0.0;
        if is_zero(self) || is_zero(other) { self.result(other, 0.0, 0.0) } else { self.corners(other, |a, b| a * b) }
    }
}

impl Div for Interval {
    type Output = Interval;

    #[inline(always)]
    fn div(self, other: Interval) -> Interval {
        if other.contains(0.0) {
            Interval { gaps: self.gaps || other.gaps || self.contains(0.0), ..self.pole(other) }
        } else {
            self.corners(other, |a, b| a / b)
        }
    }
}
