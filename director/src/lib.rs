//! How an Epicycle model runs. Programs depend on the `epicycle` crate, which re-exports all of this.
//!
//! The modules are declared in layers, and none knows a later layer. `docs/architecture.md` has the map.

mod halt;
mod log;
mod thresholds;
mod time;

mod event;
mod settings;

mod context;
mod handover;

mod evaluator;

mod continuous;
mod invariant_monitor;
mod zeno_detector;

mod compiled;
mod fsm;

mod subsystem;

mod manager;

mod simulation;

#[cfg(test)]
mod fixture;

pub use epicycle_plan::lint::{AlgebraicLoop, Review, Warning, WarningKind};
#[doc(hidden)]
pub use epicycle_plan::schedule::cut::Cutting;
pub use epicycle_plan::{Continuous, Fsm, Sdf, directors};
pub use halt::Status;
#[doc(hidden)]
pub use settings::Compiling;
#[doc(hidden)]
pub use simulation::Probe;
pub use simulation::explore::{Cut, Ending, Exploration, Explorer};
pub use simulation::linearize::{Caveat, Coordinate, Linearization, Linearizer};
pub use simulation::stored::{Checkpoint, Witness};
pub use simulation::{
    Column, Conflict, Execution, Interest, ModeChange, Observer, Occurrence, OccurrenceKind, Outcome, Plan, Sample,
    Segment, Simulation, Stats, Trace, Visit,
};
