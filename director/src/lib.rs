//! How an Epicycle model runs: planning, compilation, solvers, event location and the directors.
//!
//! Programs depend on the `epicycle` crate, which re-exports all of this.
//!
//! A model is `elaborate`d into one `graph` with lists of items (`ir`). `schedule` splits that into parts and makes
//! their programs, which `compile` turns into code. A `simulation` takes each `part` from stop to stop: `continuous`
//! integrates with a `solver` and locates each `event`, and `fsm` runs the instants.

mod built_in;
mod constants;
mod continuous;
mod digest;
mod elaborate;
mod event;
mod fsm;
mod graph;
mod ir;
mod names;
mod part;
mod plan;
mod review;
mod schedule;
mod sdf;
mod simulation;
mod time;

pub use built_in::{Continuous, Fsm, directors};
pub use plan::Plan;
pub use review::{AlgebraicLoop, Review, Warning, WarningKind};
pub use sdf::Sdf;
#[doc(hidden)]
pub use simulation::Probe;
pub use simulation::explore::{Cut, Ending, Exploration, Explorer};
pub use simulation::linearize::{Caveat, Coordinate, Linearization, Linearizer};
pub use simulation::stored::{Checkpoint, Witness};
pub use simulation::{
    Column, Conflict, Execution, Interest, ModeChange, Observer, Occurrence, OccurrenceKind, Outcome, Sample, Segment,
    Simulation, Stats, Status, Trace, Visit,
};
