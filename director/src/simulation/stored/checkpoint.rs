//! Checkpoints.
//!
//! A file has four pieces: a line with the format's version, a line of JSON that every later release reads, the
//! snapshot, and a checksum of all that in 32 hexadecimal digits.

use super::file;
use super::recipe::Recipe;
use super::value::Number;
use crate::digest::Digest;
use crate::names::SymbolKind;
use crate::plan::Plan;
use crate::simulation::Simulation;
use epicycle_kernel::{Error, Model, SuperdenseTime, ValueType};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

const OPENING: &str = "epicycle checkpoint ";
const FORMAT: u32 = 1;
const CHECKSUM_LENGTH: usize = 32;
/// How many times its tolerance a repeated run may end from the saved one, since local errors add up.
const LEEWAY: f64 = 1000.0;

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
    landmarks: Landmarks,
    notes: BTreeMap<String, String>,
}

/// Where a run is, in the model's own names.
#[derive(Clone, Serialize, Deserialize)]
struct Landmarks {
    transitions: u64,
    modes: BTreeMap<String, String>,
    states: BTreeMap<String, Number>,
}

impl Landmarks {
    fn of(simulation: &mut Simulation) -> Landmarks {
        let plan = simulation.plan.clone();
        let now = simulation.now;
        let names = &plan.0.names;
        let mut states = BTreeMap::new();
        (0..simulation.parts.len() as u32).for_each(|part| simulation.runner(part).look(now, false));
        for (id, symbol) in (0..).zip(&names.symbols).filter(|(_, it)| it.kind == SymbolKind::State) {
            // A library's own states may have other names in a later release.
            let is_known = symbol.port.is_some() || !names.scope(symbol.scope).from_library;
            let value = symbol.value.as_ref().filter(|value| is_known && value.kind != ValueType::Text);
            for element in 0..value.map_or(0, |value| value.nodes.len()) {
                states.insert(names.element_path(id, element), simulation.read_tap(plan.0.tap(id, element)).into());
            }
        }
        let modes = simulation.modes().iter().map(|(machine, mode)| (machine.to_string(), mode.to_string())).collect();
        Landmarks { transitions: simulation.tally.transitions, modes, states }
    }

    /// The first way in which `simulation` is elsewhere.
    fn difference(&self, simulation: &mut Simulation) -> Option<String> {
        let other = Landmarks::of(simulation);
        let control = simulation.settings.control;
        if (self.transitions, &self.modes) != (other.transitions, &other.modes) {
            return Some("it takes other transitions".to_owned());
        }
        self.states.iter().find_map(|(name, saved)| {
            let saved = saved.get();
            let found = other.states.get(name)?.get();
            let allowed = (LEEWAY * control.rtol).min(0.01) * saved.abs() + LEEWAY * control.atol;
            ((saved - found).abs() > allowed).then(|| format!("`{name}` comes to {found} instead of {saved}"))
        })
    }
}

impl Simulation {
    /// Saves the run as it is now, which changes nothing of it. It fails only if a native actor cannot be saved.
    pub fn checkpoint(&self) -> Result<Checkpoint, Error> {
        let header = Header {
            recipe: Recipe::of(self),
            time: self.time(),
            layout: self.plan.0.layout_signature(),
            last_row: self.recorder.last_row,
            grid: self.recorder.grid,
            landmarks: Landmarks::of(&mut self.clone()),
            notes: BTreeMap::new(),
        };
        Ok(Checkpoint { header, snapshot: self.snapshot()? })
    }
}

impl Plan {
    /// The simulation that was saved, with the settings that it had. A checkpoint of a different model is refused.
    ///
    /// It goes on to the same bytes as an unbroken run. If the checkpoint [is not exact](Checkpoint::is_exact_for),
    /// the run is first repeated from its start, and refused unless it comes to the saved modes and states.
    pub fn resume(&self, checkpoint: &Checkpoint) -> Result<Simulation, Error> {
        let header = &checkpoint.header;
        let mut simulation = header.recipe.start(self, "checkpoint")?;
        if checkpoint.is_exact_for(self) {
            simulation.restore(&checkpoint.snapshot)?;
            simulation.diary = header.recipe.diary(simulation.settings.stop.high);
        } else {
            let fault = header.recipe.follow(&mut simulation).err().map(|error| error.message().to_owned());
            if let Some(fault) = fault.or_else(|| header.landmarks.difference(&mut simulation)) {
                return Err(Error::new(format!(
                    "the checkpoint was written by another build of Epicycle or for a model in another order, and \
                     repeating its run does not lead back to it: {fault}"
                ))
                .with_help(format!("resume it with the build of release {} that wrote it", header.recipe.release)));
            }
        }
        simulation.recorder.last_row = header.last_row;
        simulation.recorder.grid = header.grid;
        Ok(simulation)
    }
}

impl Checkpoint {
    /// The time that the run had reached.
    pub fn time(&self) -> SuperdenseTime {
        self.header.time
    }

    /// Whether this build of Epicycle can take the saved state as it is, without repeating the run.
    pub fn is_exact_for(&self, plan: &Plan) -> bool {
        self.header.layout == plan.0.layout_signature()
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
        let mut bytes = format!("{OPENING}{FORMAT}\n{header}\n").into_bytes();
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
        epicycle_files::write_atomically(path.as_ref(), &self.to_bytes())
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
