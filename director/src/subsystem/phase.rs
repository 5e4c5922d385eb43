//! Where a subsystem is in its life.

use crate::continuous::Stop;
use crate::halt::Halt;
use crate::zeno_detector::ZenoLimit;
use serde::{Deserialize, Serialize};

/// In `Flowing` the solver has the states. In every other phase the registers have them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Phase {
    Unstarted,
    /// On its way to this stop.
    Flowing(Stop),
    /// At an instant that is yet to be run, with the left limit in the registers.
    Arrived,
    /// A copy that was made in the middle of an instant to look ahead, and runs the rest of that instant.
    Reacting,
    /// Its instant is over, and it has not departed.
    Reacted,
    /// Its next instant is at this limit, and no step leads there.
    Zeno(Box<ZenoLimit>),
    Halted(Box<Halt>),
}
