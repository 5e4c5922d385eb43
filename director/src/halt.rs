//! Why a run ends.

use serde::{Deserialize, Serialize};
use std::fmt;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It reached the stop time, or a final mode of the top-level machine.
    Finished,
    /// An invariant was about to fail, and no transition was enabled.
    Blocked,
    /// Transitions piled up, and time could not pass.
    Zeno,
    /// A value was not finite, the step size collapsed, or the model contradicted itself.
    Failed,
    /// An observer or the user stopped it.
    Interrupted,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Status::Finished => "finished",
            Status::Blocked => "blocked",
            Status::Zeno => "zeno",
            Status::Failed => "failed",
            Status::Interrupted => "interrupted",
        })
    }
}

/// Why a run cannot go on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Halt {
    pub status: Status,
    pub message: String,
}

pub(crate) type Fallible<T = ()> = Result<T, Box<Halt>>;
