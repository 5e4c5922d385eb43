//! The next stop of each subsystem, in order of time.

use crate::time::Time;
use epicycle_plan::ids::SubsystemId;
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// It holds one entry for each subsystem that has a stop to come, other than those whose stop is being served.
pub(crate) type Calendar = BinaryHeap<Due>;

/// The earliest is the greatest, as the heap wants.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Due {
    pub time: Time,
    pub subsystem: SubsystemId,
}

impl Eq for Due {}

impl Ord for Due {
    #[inline]
    fn cmp(&self, other: &Due) -> Ordering {
        other.time.partial_cmp(&self.time).unwrap_or(Ordering::Equal).then(other.subsystem.cmp(&self.subsystem))
    }
}

impl PartialOrd for Due {
    #[inline]
    fn partial_cmp(&self, other: &Due) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
