//! Superdense time.

use serde::{Deserialize, Serialize};
use std::fmt;

/// A model time and a microstep, ordered by the one and then the other. Microstep 0 holds the left limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct SuperdenseTime {
    /// The model time.
    pub t: f64,
    /// The microstep.
    pub n: u32,
}

impl fmt::Display for SuperdenseTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", self.t, self.n)
    }
}
