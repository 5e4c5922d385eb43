//! Trace trees (Gal and Franz, 2006): the paths that a branching computation has taken, as straight code with tests.
//!
//! A [`Recording`] runs the computation on expressions and on their present values at once, and notes each test that
//! steers it. A [`Tree`] merges such paths where they begin alike. It writes nothing but its exchange until it reaches
//! the end of one, so whoever runs it can start again in another way wherever it leaves them.

mod expression;
#[cfg(feature = "jit")]
mod machine_code;
mod recording;
mod step;
#[cfg(test)]
mod tests;
mod tree;

pub use expression::{Array, Place, Relation, Routine, Test, Value};
pub use recording::{Path, Recording, Store};
pub use tree::{Exit, Memory, Tree};
