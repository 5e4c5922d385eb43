//! The integration tests, as one binary.

mod conformance;
mod draw;
mod files;
mod report;
mod support;
