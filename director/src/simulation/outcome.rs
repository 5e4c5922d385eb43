//! How a run ended.

use epicycle_kernel::{Name, Solver, Token};
use indexmap::IndexMap;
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

/// The work that a run has done.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    /// Accepted solver steps, over all unconnected parts.
    pub steps: u64,
    /// Steps that the error control or a native actor rejected.
    pub rejected: u64,
    /// Evaluations of the derivatives.
    pub evaluations: u64,
    /// Transitions fired, other than quiet ones.
    pub transitions: u64,
    /// Evaluations of the Jacobian.
    pub jacobians: u64,
    /// The methods that took steps.
    pub solvers: Vec<Solver>,
}

/// Transitions of one machine that were enabled together, of which not all could fire.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conflict {
    /// Their paths, in order of priority.
    pub transitions: Vec<Name>,
    /// When that first happened.
    pub first_time: f64,
    /// How often it happened.
    pub count: u64,
}

/// The end of a run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// Why it ended.
    pub status: Status,
    /// When. For a Zeno run, this is the estimated limit.
    pub time: f64,
    /// The same in words, with the cause and the place.
    pub message: String,
    /// The last value of each recorded signal.
    pub values: IndexMap<String, Token>,
    /// The mode of each active machine, by the machine's path. That of the top level is empty.
    pub modes: IndexMap<Name, Name>,
    /// Where the run had a choice, and took the first transition. If there are any, the model is not deterministic.
    pub choices: Vec<Conflict>,
    /// The work done.
    pub stats: Stats,
}
