//! Approaching the edge of the region where the derivative is defined.
//!
//! Every step that crosses the edge is rejected, so steps shrink towards it for ever and an event that lies on it
//! would never be seen. Once it is close enough, one unchecked Euler step goes across.

use serde::{Deserialize, Serialize};

use super::{Span, Tolerance};

/// The recent trial steps that were not finite.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Edge {
    /// Rises with each such trial and falls with each accepted step.
    pressure: u32,
    /// The longest of them since `pressure` was zero.
    longest: f64,
    crossings: u32,
}

impl Edge {
    #[inline]
    pub fn relax(&mut self) {
        if self.pressure > 0 {
            self.pressure -= 1;
            if self.pressure == 0 {
                *self = Self::default();
            }
        }
    }

    /// Notes that the trial step `span` was not finite, and says whether to replace it by an Euler step.
    pub fn should_cross(&mut self, span: &Span, tolerance: Tolerance, floor: f64) -> bool {
        self.pressure = (self.pressure + 4).min(400);
        self.longest = self.longest.max(span.h);
        let moves = || span.start.iter().zip(&span.slope).map(|(&y, f)| (y, (span.h * f).abs()));
        let rounding = |y: f64| 8.0 * f64::EPSILON * y.abs();
        let negligible = moves().all(|(y, moved)| moved <= (1e-3 * tolerance.allowed(y, y)).max(rounding(y)));
        // A slow state can rest against the edge, moved by less than its rounding, while the others go on.
        let stuck = self.pressure == 400 && moves().any(|(y, moved)| moved > 0.0 && moved <= rounding(y));
        // A decay towards an edge that it never reaches is negligible too, but there the steps do not keep shrinking.
        let closing_in = span.h <= 1e-6 * self.longest;
        span.h <= 4.0 * floor || closing_in && (negligible || stuck)
    }

    /// Counts a crossing, and says whether so many have led nowhere that the run is only crawling along the edge.
    pub fn crawls(&mut self) -> bool {
        self.crossings += 1;
        self.crossings > 1000
    }
}
