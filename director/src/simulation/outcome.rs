//! How a run ended.

use crate::halt::Status;
use epicycle_kernel::{Name, Solver, Token};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The work that a run has done.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    /// Accepted solver steps, over all subsystems.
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
    /// Where the run has fallen short of its guarantees, each with the expression concerned and a remedy.
    pub warnings: Vec<String>,
    /// The work done.
    pub stats: Stats,
}
