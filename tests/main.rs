//! The integration tests, as one binary.

mod builder;
mod check;
mod checkpoint;
mod cli;
mod conformance;
mod cost;
mod data;
mod detection;
mod draw;
mod embedding;
mod explore;
mod files;
mod gallery;
mod helicopter;
mod library;
mod linearize;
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
