//! The integration tests, as one binary.

mod draw;
mod files;
