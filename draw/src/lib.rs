//! Diagrams of models and plots of points, as SVG. It must know nothing of plans or runs.

// Internal: the `epicycle` crate is the public interface.
#![allow(missing_docs)]

pub mod diagram;
pub mod picture;
pub mod plot;
pub mod words;
