//! From the flattened model to straight-line programs.
//!
//! A model falls into unconnected *subsystems*. Like subsystems share a *template*, and a template makes a *program* for each
//! combination of modes and sliding surfaces that a run meets.

mod blend;
mod cases;
pub mod cone;
mod connection;
pub mod cusp;
pub mod cut;
pub mod liveness;
pub mod mode_graph;
pub mod mode_slide;
pub mod nature;
pub mod partition;
pub mod poles;
mod post_invariant;
pub mod probe;
pub mod program;
pub mod readers;
pub mod sliding;
pub mod sparse;
pub mod staircase;
mod tape;
pub mod template;
