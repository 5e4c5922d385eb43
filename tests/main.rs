//! The integration tests, as one binary.

mod builder;
mod conformance;
mod data;
mod draw;
mod files;
mod gallery;
mod helicopter;
mod library;
mod maths;
mod report;
mod rig;
mod sdf;
mod spaceex;
mod support;
