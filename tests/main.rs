//! The integration tests, as one binary.

mod builder;
mod cli;
mod conformance;
mod cost;
mod data;
mod detection;
mod draw;
mod files;
mod gallery;
mod helicopter;
mod library;
mod maths;
mod native;
mod refusals;
mod report;
mod rig;
mod sdf;
mod sliding;
mod spaceex;
mod support;
mod zeno;
