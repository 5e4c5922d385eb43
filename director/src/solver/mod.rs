//! Integrators for `y' = f(tau, y)`, with error control and dense output.
//!
//! A solver sees only the time since the start of its step, and holds no constant that has a unit of time.

mod auto;
mod bits;
mod control;
mod dense;
mod driver;
mod edge;
pub(crate) mod explicit;
mod implicit;
mod linear;
mod method;
pub(crate) mod ordering;
pub(crate) mod rows;
mod span;
mod system;
#[cfg(test)]
mod tests;

pub use method::Method;
pub(crate) use {
    control::{Cause, Collapse, Control, Counts, Tolerance},
    dense::{Dense, MAX_DEGREE},
    driver::Solver,
    span::Span,
    system::{Pattern, System},
};
