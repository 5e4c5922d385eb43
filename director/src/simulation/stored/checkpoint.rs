//! Checkpoints.
//!
//! A file has four pieces: a line with the format's version, a line of JSON that every later release reads, the
//! snapshot that only the same build reads, and a checksum of all that in 32 hexadecimal digits.

use super::format_1::Landmarks;
use super::recipe::Recipe;
use super::state::{Progress, State};
use super::{file, snapshot};
use crate::simulation::{Plan, Simulation};
use epicycle_kernel::{Error, Model, SuperdenseTime};
use epicycle_plan::digest::Digest;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

const OPENING: &str = "epicycle checkpoint ";
const FORMAT: u32 = 2;
const CHECKSUM_LENGTH: usize = 32;

/// A run, saved so that it can go on later or elsewhere.
///
/// [`Simulation::checkpoint`] makes one, and [`Plan::resume`] goes on from it.
#[derive(Clone)]
pub struct Checkpoint {
    header: Header,
    snapshot: Vec<u8>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Header {
    #[serde(flatten)]
    recipe: Recipe,
    time: SuperdenseTime,
    layout: String,
    /// How far the trace has got: its last row, and the next on the grid.
    last_row: Option<SuperdenseTime>,
    grid: u64,
    #[serde(flatten)]
    contents: Contents,
    notes: BTreeMap<String, String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
enum Contents {
    Format2 { progress: Box<Progress>, state: Box<State> },
    Format1 { landmarks: Landmarks },
}

impl Simulation {
    /// Saves the run as it is now, which changes nothing of it. It fails only if a native actor cannot be saved.
    pub fn checkpoint(&self) -> Result<Checkpoint, Error> {
        let header = Header {
            recipe: Recipe::of(self),
            time: self.time(),
            layout: snapshot::layout_signature(&self.plan.model),
            last_row: self.recorder.last_row,
            grid: self.recorder.grid,
            contents: Contents::Format2 { progress: Box::new(Progress::of(self)), state: Box::new(State::of(self)?) },
            notes: BTreeMap::new(),
        };
        Ok(Checkpoint { header, snapshot: snapshot::take(&self.manager)? })
    }
}

impl Plan {
    /// The simulation that was saved, with the settings that it had. A checkpoint of a different model is refused.
    ///
    /// If the checkpoint [is exact](Checkpoint::is_exact_for), the run goes on to the same bytes as an unbroken one.
    /// If not, it goes on from the same state with its solvers started afresh, and has a
    /// [`resume_note`](Simulation::resume_note).
    pub fn resume(&self, checkpoint: &Checkpoint) -> Result<Simulation, Error> {
        let Header { recipe, time, last_row, grid, contents, .. } = &checkpoint.header;
        let mut simulation = match contents {
            Contents::Format1 { landmarks } => landmarks.resume(self, recipe, *time)?,
            Contents::Format2 { state, .. }
                if !checkpoint.is_exact_for(self)
                    && let Some(repeated) = self.repeat_exactly(recipe, state) =>
            {
                repeated
            }
            Contents::Format2 { progress, state } => {
                let mut simulation = recipe.start(self, "checkpoint")?;
                progress.restore(&mut simulation)?;
                if checkpoint.is_exact_for(self) {
                    snapshot::restore(&mut simulation.manager, &checkpoint.snapshot)?;
                } else {
                    state.restore(&mut simulation)?;
                    let note = "the checkpoint is of another build or ordering, so the solvers start afresh from its \
                                state; results agree with an unbroken run to their tolerance";
                    simulation.resume_note = Some(note.to_owned());
                }
                progress.conclude(&mut simulation);
                simulation.host_log = recipe.host_log(simulation.manager.settings.stop.high);
                simulation
            }
        };
        simulation.recorder.last_row = *last_row;
        simulation.recorder.grid = *grid;
        Ok(simulation)
    }

    /// A model whose declarations were only put in another order is laid out anew, but this build usually repeats its
    /// run to the bit, and so gets the solvers' state back.
    fn repeat_exactly(&self, recipe: &Recipe, state: &State) -> Option<Simulation> {
        let mut repeated = recipe.is_of_this_build(&self.model).then(|| recipe.start(self, "checkpoint").ok())??;
        recipe.follow(&mut repeated).ok()?;
        let written = |state: &State| serde_json::to_string(state).ok();
        (written(&State::of(&repeated).ok()?) == written(state)).then_some(repeated)
    }
}

impl Checkpoint {
    /// The time that the run had reached.
    pub fn time(&self) -> SuperdenseTime {
        self.header.time
    }

    /// Whether this build of Epicycle can take over every bit of the saved state, that of the solvers included.
    pub fn is_exact_for(&self, plan: &Plan) -> bool {
        self.header.layout == snapshot::layout_signature(&plan.model)
    }

    /// Gives `model` the run settings that the saved run's model had, `set` included, so that it builds to the same
    /// plan.
    pub fn configure(&self, model: &mut Model) {
        self.header.recipe.configure(model);
    }

    /// Adds a piece of the host's own state, which is then saved in the same step as the run.
    #[must_use]
    pub fn with_note(mut self, key: &str, text: impl Into<String>) -> Checkpoint {
        self.header.notes.insert(key.to_owned(), text.into());
        self
    }

    /// What [`with_note`](Checkpoint::with_note) added.
    pub fn note(&self, key: &str) -> Option<&str> {
        self.header.notes.get(key).map(String::as_str)
    }

    /// The contents of its file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let header = serde_json::to_string(&self.header).expect("every key of the header is text");
        let format = if let Contents::Format1 { .. } = self.header.contents { 1 } else { FORMAT };
        let mut bytes = format!("{OPENING}{format}\n{header}\n").into_bytes();
        bytes.extend(&self.snapshot);
        bytes.extend(Digest::default().bytes(&bytes).hex().bytes());
        bytes
    }

    /// Reads what [`to_bytes`](Checkpoint::to_bytes) gave. Damage of any kind is an error.
    pub fn from_bytes(bytes: &[u8]) -> Result<Checkpoint, Error> {
        let damaged = || {
            Error::new("the checkpoint is damaged or cut short")
                .with_help("use an earlier one, or copy it again as a binary file")
        };
        let Some(rest) = bytes.strip_prefix(OPENING.as_bytes()) else {
            let other = Error::new("this is not a checkpoint").with_help("give a file that `--checkpoint` wrote");
            return Err(if OPENING.as_bytes().starts_with(bytes) { damaged() } else { other });
        };
        let version = rest.split(|&byte| byte == b'\n').next().and_then(|line| str::from_utf8(line).ok()?.parse().ok());
        if let Some(later) = version.filter(|&version: &u32| version > FORMAT) {
            return Err(Error::new(format!(
                "the checkpoint has format {later}, and this release reads up to {FORMAT}"
            ))
            .with_help("use a later release of Epicycle"));
        }
        let (contents, checksum) = bytes.split_last_chunk::<CHECKSUM_LENGTH>().ok_or_else(damaged)?;
        if Digest::default().bytes(contents).hex().as_bytes() != checksum {
            return Err(damaged());
        }
        let mut pieces = contents.splitn(3, |&byte| byte == b'\n').skip(1);
        let (header, snapshot) = pieces.next().zip(pieces.next()).ok_or_else(damaged)?;
        Ok(Checkpoint { header: serde_json::from_slice(header).map_err(|_| damaged())?, snapshot: snapshot.to_vec() })
    }

    /// Writes it to a file. An existing file is replaced in one step, or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        epicycle_files::write_atomically(path.as_ref(), self.to_bytes())
    }

    /// Reads it from a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Checkpoint, Error> {
        file::read(path.as_ref(), Checkpoint::from_bytes)
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint").field("time", &self.time()).finish_non_exhaustive()
    }
}
