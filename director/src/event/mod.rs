//! Event location: bounds on conditions over a step, and their signs just after an instant.
//!
//! A solver is seen here only through its dense output.

pub(crate) mod curve;
pub(crate) mod direction;
pub(crate) mod fit;
mod polynomial;
pub(crate) mod search;
pub(crate) mod series;
#[cfg(test)]
mod tests;
