//! One explored run, in a form that repeats it.

use super::file;
use super::recipe::{Recipe, choose};
use crate::halt::Status;
use crate::simulation::Plan;
use crate::simulation::{Outcome, Simulation};
use epicycle_kernel::{Error, Model};
use serde::{Deserialize, Serialize};
use std::path::Path;

const KIND: &str = "epicycle witness";
const FORMAT: u64 = 1;

/// The settings and the choices that lead to one ending of an [`Exploration`](crate::Exploration).
/// [`Plan::replay`] repeats that run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    kind: String,
    format: u64,
    status: Status,
    time: f64,
    message: String,
    /// The alternative taken at each choice. Beyond the last, the first is taken.
    choices: Vec<u32>,
    #[serde(flatten)]
    recipe: Recipe,
}

impl Witness {
    pub(in crate::simulation) fn new(recipe: Recipe, mut choices: Vec<u32>, outcome: &Outcome) -> Witness {
        choices.truncate(choices.iter().rposition(|&choice| choice != 0).map_or(0, |last| last + 1));
        let status = outcome.status;
        let time = outcome.time;
        let message = outcome.message.clone();
        Witness { kind: KIND.to_owned(), format: FORMAT, status, time, message, choices, recipe }
    }

    /// How the run ended when it was found.
    pub fn status(&self) -> Status {
        self.status
    }

    /// When it ended.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// Gives `model` the run settings that the explored model had, `set` included, so that it builds to the same plan.
    pub fn configure(&self, model: &mut Model) {
        self.recipe.configure(model);
    }

    /// Records these signals and rows in the replay instead, where `run` sets `record` or `every`. Neither changes
    /// the run.
    #[must_use]
    pub fn recording(mut self, run: &epicycle_kernel::Run) -> Witness {
        self.recipe.record_as(run);
        self
    }

    /// The text of its file.
    pub fn to_json(&self) -> String {
        let Ok(serde_json::Value::Object(fields)) = serde_json::to_value(self) else {
            unreachable!("a witness is a table whose keys are text");
        };
        let lines: Vec<String> = fields.iter().map(|(key, value)| format!("  \"{key}\": {value}")).collect();
        format!("{{\n{}\n}}\n", lines.join(",\n"))
    }

    /// Reads what [`to_json`](Witness::to_json) gave.
    pub fn from_json(text: &str) -> Result<Witness, Error> {
        let refuse = |cause: String| Error::new(cause).with_help("give a file that `epicycle explore --witness` wrote");
        let value: serde_json::Value = serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|error| refuse(format!("this is not a witness, or it is damaged: {error}")))?;
        match value["format"].as_u64() {
            _ if value["kind"] != KIND => Err(refuse("this is not a witness".to_owned())),
            Some(later) if later > FORMAT => {
                Err(Error::new(format!("the witness has format {later}, and this release reads up to {FORMAT}"))
                    .with_help("use a later release of Epicycle"))
            }
            _ => serde_json::from_value(value).map_err(|error| refuse(format!("the witness is damaged: {error}"))),
        }
    }

    /// Writes it to a file. An existing file is replaced in one step, or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        epicycle_files::write_atomically(path.as_ref(), self.to_json().as_bytes())
    }

    /// Reads it from a file, in UTF-8 or, as some shells and editors leave it, UTF-16.
    pub fn load(path: impl AsRef<Path>) -> Result<Witness, Error> {
        let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
            String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
        };
        file::read(path.as_ref(), |bytes| match bytes {
            [0xff, 0xfe, ..] | [_, 0, ..] => Witness::from_json(&wide(bytes, u16::from_le_bytes)),
            [0xfe, 0xff, ..] | [0, ..] => Witness::from_json(&wide(bytes, u16::from_be_bytes)),
            _ => Witness::from_json(&String::from_utf8_lossy(bytes)),
        })
    }
}

impl Plan {
    /// A simulation that makes the choices of `witness`, with the settings that it was found with. A witness of a
    /// different model is refused.
    pub fn replay(&self, witness: &Witness) -> Result<Simulation, Error> {
        let mut simulation = witness.recipe.start(self, "witness")?;
        witness.recipe.follow(&mut simulation)?;
        choose(&mut simulation, &witness.choices);
        Ok(simulation)
    }
}
