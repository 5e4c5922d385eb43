//! Time in twice the precision of an `f64`, so that a million periods add up with no drift.

use serde::{Deserialize, Serialize};
use std::cmp::Ordering;

/// The sum `high + low`, where `low` is below the rounding error of `high`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Time {
    pub high: f64,
    pub low: f64,
}

impl Time {
    pub const NEVER: Time = Time::new(f64::INFINITY);

    pub const fn new(high: f64) -> Time {
        Time { high, low: 0.0 }
    }

    #[inline]
    pub fn plus(self, span: f64) -> Time {
        self.sum(Time::new(span))
    }

    #[inline]
    pub fn minus(self, other: Time) -> Time {
        self.sum(Time { high: -other.high, low: -other.low })
    }

    /// The span from `earlier` to this time.
    #[inline]
    pub fn since(self, earlier: Time) -> f64 {
        (self.high - earlier.high) + (self.low - earlier.low)
    }

    #[inline]
    pub fn earlier(self, other: Time) -> Time {
        if other < self { other } else { self }
    }

    /// Knuth's two-sum of the high parts, with the low parts added to its error.
    #[inline]
    fn sum(self, other: Time) -> Time {
        let rounded = self.high + other.high;
        if !rounded.is_finite() {
            return Time::new(rounded);
        }
        let taken = rounded - self.high;
        let error = (self.high - (rounded - taken)) + (other.high - taken) + (self.low + other.low);
        let high = rounded + error;
        Time { high, low: error - (high - rounded) }
    }
}

impl PartialOrd for Time {
    #[inline]
    fn partial_cmp(&self, other: &Time) -> Option<Ordering> {
        (self.high, self.low).partial_cmp(&(other.high, other.low))
    }
}
