//! Integrators for `y' = f(tau, y)`, with error control and dense output.
//!
//! A solver sees only the time since the start of its step, and holds no constant that has a unit of time. It
//! must know nothing of models. Its tests on whole problems are in `epicycle-codegen`, which can write them as formulas.

// Internal: the `epicycle` crate is the public interface.
#![allow(missing_docs)]

mod auto;
mod bits;
mod control;
mod dense;
mod driver;
mod edge;
pub mod explicit;
mod implicit;
mod linear;
mod method;
pub mod ordering;
pub mod rows;
mod span;
mod system;
mod taylor;

pub use method::Method;
pub use {
    control::{Cause, Collapse, Control, Counts, Tolerance, larger, smaller},
    dense::{Dense, MAX_DEGREE},
    driver::Solver,
    span::Span,
    system::{Pattern, System},
    taylor::MAX_ORDER,
};

/// A hash of this crate's sources.
pub const SIGNATURE: &str = env!("EPICYCLE_SIGNATURE");
