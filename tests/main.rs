//! The integration tests, as one binary.

mod conformance;
mod data;
mod draw;
mod files;
mod library;
mod report;
mod rig;
mod sdf;
mod spaceex;
mod support;
