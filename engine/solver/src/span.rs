//! The two ends of a step.

use serde::{Deserialize, Serialize};

use super::bits;

/// The state and its derivative at both ends of a step of size `h`. All four have one length.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Span {
    pub h: f64,
    #[serde(with = "bits")]
    pub start: Vec<f64>,
    #[serde(with = "bits")]
    pub slope: Vec<f64>,
    #[serde(with = "bits")]
    pub end: Vec<f64>,
    #[serde(with = "bits")]
    pub end_slope: Vec<f64>,
}

impl Span {
    #[inline]
    pub fn states(&self) -> usize {
        self.start.len()
    }

    #[inline(always)]
    pub(super) fn reset(&mut self, y: impl ExactSizeIterator<Item = f64>) {
        if y.len() != self.states() {
            for row in [&mut self.start, &mut self.slope, &mut self.end, &mut self.end_slope] {
                row.resize(y.len(), 0.0);
            }
        }
        self.start.iter_mut().zip(y).for_each(|(start, value)| *start = value);
    }

    #[inline]
    pub(super) fn advance(&mut self) {
        std::mem::swap(&mut self.start, &mut self.end);
        std::mem::swap(&mut self.slope, &mut self.end_slope);
    }
}
