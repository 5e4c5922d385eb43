//! Epicycle.

mod draw;
mod file;

pub use draw::Diagram;
pub use epicycle_kernel::*;
pub use file::{from_json, from_toml, load, save, to_json, to_toml};
