//! From equations to something that runs.
//!
//! Every back end rounds each operation as `Op::apply` does, so which one is in use shows only in the time taken. It
//! must know nothing of names, modes or time.

// Internal: the `epicycle` crate is the public interface.
#![allow(missing_docs)]

pub mod derivative;
mod equations;
mod field;
mod interpret;
pub mod interval;
mod jacobian;
#[cfg(feature = "jit")]
mod jit;
pub mod op;
pub mod rounding;
#[cfg(test)]
mod sketch;
#[cfg(test)]
mod solver_tests;
mod taylor;
#[cfg(test)]
mod tests;
mod tier;
pub mod trace;
mod vectorise;

#[cfg(test)]
use equations::NoCalls;
pub use equations::{CallSite, Calls, Equations};
pub use field::{Field, Scratch};
pub use vectorise::arrange;

/// A hash of this crate's sources.
pub const SIGNATURE: &str = env!("EPICYCLE_SIGNATURE");
