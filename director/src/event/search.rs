//! Finds the first place in a step at which a surface reaches its boundary.
//!
//! The search marches from left to right. It passes a stretch only when bounds show that the surface keeps its side
//! there, or that it is monotone or within rounding error, so that its ends tell all. Any other stretch is halved.

use super::curve::{Curve, Enclosure};
use crate::thresholds::SLIVER;
use epicycle_codegen::interval::Interval;
use serde::{Deserialize, Serialize};

/// How many stretches one search may try before it hands control back.
pub(crate) const BUDGET: u32 = 50_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Proximity {
    /// It was on its boundary at the last instant, and has not got clear of it yet.
    Leaving,
    Clear,
    /// It has come within rounding error of its boundary.
    Near,
}

/// Looks for where `side * (curve - offset)` stops being positive.
pub(crate) struct RootFinder {
    pub side: f64,
    pub offset: f64,
    /// While leaving, how far beyond rounding error it may stray to the wrong side.
    pub slack: f64,
    /// How far beyond a jump to stop, so that the rounding of the time cannot undo it.
    pub margin: f64,
    pub proximity: Proximity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Find {
    Crossing,
    /// It reaches its boundary and turns back, or its value stops being defined.
    Contact,
    /// Nothing yet, but the budget is spent.
    Unfinished,
}

/// What a search stopped at, and at which fraction of the step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Found {
    pub theta: f64,
    pub kind: Find,
}

impl Find {
    fn at(self, theta: f64) -> Found {
        Found { theta, kind: self }
    }
}

impl RootFinder {
    #[inline(always)]
    fn height(&self, value: f64) -> f64 {
        self.side * (value - self.offset)
    }

    #[inline(always)]
    fn heights(&self, range: Interval) -> (f64, f64) {
        let a = self.height(range.low);
        let b = self.height(range.high);
        if self.side > 0.0 { (a, b) } else { (b, a) }
    }

    fn slope(&self, bounds: &Enclosure) -> Interval {
        if self.side > 0.0 { bounds.slope } else { -bounds.slope }
    }

    #[inline]
    pub fn search(&mut self, curve: &mut impl Curve, from: f64, to: f64, finest: f64) -> Option<Found> {
        // `positive` is the last place known to be on the right side.
        let mut a = from;
        let mut width = to - from;
        let mut positive = from;
        for _ in 0..BUDGET {
            if a >= to {
                return None;
            }
            let b = if a + width < to { a + width } else { to };
            let floor = curve.noise(b) + if self.proximity == Proximity::Leaving { self.slack } else { 0.0 };
            let is_clear = |range: Interval| self.height(if self.side > 0.0 { range.low } else { range.high }) > floor;
            let bounds = curve.enclose(a, b, |it: &Enclosure| is_clear(it.range) || it.is_monotone());
            let (lowest, highest) = self.heights(bounds.range);
            let is_flat = lowest >= -2.0 * floor && highest <= 2.0 * floor;
            let is_finest = b - a <= finest.max(4.0 * f64::EPSILON * b);
            let is_decided = lowest > floor || bounds.is_monotone() || is_flat;
            let is_undefined = bounds.range.gaps && (b - a > SLIVER || curve.value(b).is_nan());
            if !is_finest && (is_undefined || !is_decided) {
                width = 0.5 * (b - a);
                continue;
            }
            if is_undefined && curve.value(b).is_nan() {
                let arrives =
                    self.proximity != Proximity::Leaving && self.height(curve.value(a)) <= 2.0 * curve.noise(a);
                return Some(Find::Contact.at(if arrives { a } else { b }));
            }
            let was_leaving = self.proximity == Proximity::Leaving;
            if lowest > floor {
                self.proximity = Proximity::Clear;
                positive = b;
            } else {
                let last = self.height(curve.value(b));
                if last < -floor {
                    return Some(Find::Crossing.at(self.root(curve, positive, (b, last)).min(to)));
                }
                if let Some(lowest) = self.contact(curve, (a, b), &bounds, floor) {
                    return Some(Find::Contact.at(lowest));
                }
                let rises = self.slope(&bounds).low >= 0.0;
                self.proximity = match self.proximity {
                    _ if last > floor => Proximity::Clear,
                    Proximity::Clear if !rises => Proximity::Near,
                    proximity => proximity,
                };
                positive = if last > 0.0 { b } else { positive };
            }
            if was_leaving && self.proximity == Proximity::Clear {
                self.offset = 0.0;
            }
            width = 2.0 * (b - a);
            a = b;
        }
        (a < to).then_some(Find::Unfinished.at(a))
    }

    /// Where, in a stretch that does not end beyond the boundary, the curve touches the boundary and turns back.
    fn contact(
        &self,
        curve: &mut impl Curve,
        (mut a, mut b): (f64, f64),
        bounds: &Enclosure,
        floor: f64,
    ) -> Option<f64> {
        let falls = self.slope(bounds).low < 0.0 && self.slope(bounds).high <= 0.0;
        if self.proximity == Proximity::Leaving || bounds.range.jumps || falls {
            return None;
        }
        if bounds.is_monotone() {
            return (self.proximity == Proximity::Near).then_some(a);
        }
        if self.side * curve.slope(b) < 0.0 {
            return None;
        }
        for _ in 0..64 {
            let middle = 0.5 * (a + b);
            if self.side * curve.slope(middle) < 0.0 { a = middle } else { b = middle }
        }
        (self.height(curve.value(b)) <= floor).then_some(b)
    }

    /// Newton's method or the secant method, kept inside a bracket. At a jump it gives the first place beyond.
    #[inline]
    fn root(&self, curve: &mut impl Curve, mut low: f64, (mut high, at_high): (f64, f64)) -> f64 {
        let start = low;
        let mut at_low = self.height(curve.value(low));
        // An excursion that stays within the noise still has its root at its far end.
        let mut reach = if self.proximity == Proximity::Leaving { high - low } else { 0.0 };
        while at_low <= 0.0 {
            reach *= 0.25;
            if reach <= 0.25 * self.margin + f64::EPSILON * start + 1e-30 {
                return start;
            }
            low = start + reach;
            at_low = self.height(curve.value(low));
        }
        let mut before = high;
        let mut at_before = at_high;
        let mut theta = low + (high - low) * (at_low / (at_low - at_high));
        for round in 0..300 {
            // Every so often the bracket is halved, whatever the faster method proposes.
            if !(low < theta && theta < high) || (round > 8 && round % 2 == 0) {
                theta = 0.5 * (low + high);
            }
            let (value, slope) = curve.value_and_slope(theta);
            let height = self.height(value);
            if height > 0.0 {
                low = theta
            } else {
                high = theta
            }
            let slope = slope.map_or_else(|| (height - at_before) / (theta - before), |slope| self.side * slope);
            let next = theta - height / slope;
            // One more step squares the error, unless rounding has the last word.
            let has_converged = (next - theta).abs() <= 1e-9 * (theta - start) || round > 8;
            if height == 0.0 || (has_converged && height.abs() <= curve.noise(theta)) {
                return if (low..=high).contains(&next) { next } else { theta };
            }
            if high - low <= f64::EPSILON * high {
                break;
            }
            before = theta;
            at_before = height;
            theta = next;
        }
        if self.height(curve.value(high)) < -4.0 * curve.noise(high) {
            high + self.margin + 2.0 * f64::EPSILON * high
        } else {
            high
        }
    }
}

/// The first place at which a curve stops being finite.
pub(crate) fn search_domain(curve: &mut impl Curve, from: f64, to: f64, finest: f64) -> Option<Found> {
    let mut a = from;
    let mut width = to - from;
    for _ in 0..BUDGET {
        if a >= to {
            return None;
        }
        let b = to.min(a + width);
        let range = curve.enclose(a, b, |_| true).range;
        let is_safe = range.is_bounded() && !range.gaps;
        // Only rounding may have pushed the bounds out of a function's domain.
        if is_safe || (b - a <= SLIVER && curve.value(b).is_finite()) {
            width = 2.0 * (b - a);
            a = b;
        } else if b - a <= finest.max(4.0 * f64::EPSILON * b) {
            return Some(Find::Contact.at(b));
        } else {
            width = 0.5 * (b - a);
        }
    }
    Some(Find::Unfinished.at(a))
}
