//! From the flattened model to straight-line programs.
//!
//! A model falls into unconnected *parts*. Like parts share a *template*, and a template makes a *program* for each
//! combination of modes and sliding surfaces that a run meets.

pub(crate) mod cone;
pub(crate) mod draft;
mod outlook;
pub(crate) mod partition;
pub(crate) mod probe;
pub(crate) mod program;
pub(crate) mod sliding;
mod tape;
pub(crate) mod template;
