//! From a model to a [`CompiledModel`]. It must know nothing of time, solvers or runs.
//!
//! A model is `elaborate`d into one [`graph`] with lists of items ([`ir`]). [`schedule`] splits that into subsystems and
//! makes their programs. [`lint`] looks for probable mistakes.

// Internal: the `epicycle` crate is the public interface.
#![allow(missing_docs)]

mod built_in;
mod compiled_model;
pub mod constants;
pub mod digest;
mod elaborate;
pub mod graph;
pub mod ids;
pub mod ir;
pub mod lint;
pub mod lookup;
pub mod names;
pub mod schedule;
mod sdf;

pub use built_in::{Continuous, Fsm, directors};
pub use compiled_model::{CompiledModel, SubsystemPlan};
pub use sdf::Sdf;

/// A hash of this crate's sources.
pub const SIGNATURE: &str = env!("EPICYCLE_SIGNATURE");
