//! What a run leaves in files: checkpoints, and witnesses of explored runs. Both hold a recipe that any release can
//! follow to repeat the run.

mod checkpoint;
mod file;
mod recipe;
mod snapshot;
mod value;
mod witness;

pub use checkpoint::Checkpoint;
pub(super) use recipe::{Act, Diary, Recipe};
pub use witness::Witness;
