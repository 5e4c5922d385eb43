//! What a run leaves in files: checkpoints, and witnesses of explored runs. Both hold a recipe that any release can
//! follow to repeat the run. A checkpoint also holds the state, by name and bit for bit.

mod checkpoint;
mod file;
mod format_1;
mod recipe;
mod snapshot;
mod state;
mod value;
mod witness;

pub use checkpoint::Checkpoint;
pub(super) use recipe::{Act, HostLog, Recipe};
pub use witness::Witness;
