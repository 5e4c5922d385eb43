//! Epicycle.

mod file;

pub use epicycle_kernel::*;
pub use file::{from_json, from_toml, load, save, to_json, to_toml};
