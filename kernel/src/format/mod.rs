//! The structure of a model file, apart from its syntax. Every syntax, and serde, goes through one tree.

mod hoist;
pub mod keys;
mod plot;
mod read;
mod read_run;
mod read_value;
mod serde;
mod tree;
mod write;
mod write_value;

pub use read::{Document, read};
pub use tree::{Node, Value};
pub use write::write;

/// The newest `format` that is understood, and the one that is written.
pub const VERSION: u32 = 1;

/// How deep the tables and arrays of a file may nest. A level of hierarchy takes two.
pub const MAX_NESTING: usize = 10_000;

/// The error for a file that nests deeper than [`MAX_NESTING`].
pub fn too_deep() -> crate::Error {
    crate::Error::new(format!("tables and arrays nest deeper than the limit of {MAX_NESTING} levels"))
        .with_help("look for brackets that are never closed")
}
