//! What `run` does for checkpoints and witnesses.

use super::destination::Destination;
use super::flags::{ModelFlags, number};
use super::inputs::build_sparing;
use super::summary::Highlights;
use super::{run, tell};
use clap::Args;
use epicycle::{Checkpoint, Error, Model, Outcome, Run, Simulation, Witness};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

const HEADING: &str = "Pausing, resuming and replaying";

#[derive(Args)]
pub struct Flags {
    /// Save the run here when it is paused, is interrupted by Ctrl-C, or finishes.
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub checkpoint: Option<PathBuf>,
    /// Pause at this time, after any instant there.
    #[arg(long, value_name = "TIME", requires = "checkpoint", allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    pub pause_at: Option<f64>,
    /// Go on from a checkpoint, with its settings. The earlier run's --out and --events files are continued.
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub resume: Option<PathBuf>,
    /// Repeat the run of a witness that `explore` wrote.
    #[arg(long, value_name = "FILE.json", conflicts_with = "resume", help_heading = HEADING)]
    pub replay: Option<PathBuf>,
}

/// Where a run comes from.
#[derive(Default)]
pub struct Origin {
    checkpoint: Option<Checkpoint>,
    witness: Option<Witness>,
}

/// An output file as it was when a checkpoint was taken.
#[derive(Serialize, Deserialize)]
struct Written {
    path: String,
    length: u64,
    hash: u64,
}

impl Flags {
    /// The simulation that the flags ask for. `model` gets the settings of a checkpoint or a witness.
    pub fn start(
        &self,
        model: &mut Model,
        flags: &ModelFlags,
        outputs: &[&Option<PathBuf>],
    ) -> Result<(Simulation, Origin), Error> {
        let mut asked = flags.settings()?;
        let mut origin = Origin::default();
        let simulation = if let Some(path) = &self.resume {
            let checkpoint = origin.checkpoint.insert(Checkpoint::load(path)?);
            checkpoint.configure(model);
            let plan = build_sparing(model, outputs)?;
            let mut simulation = plan.resume(checkpoint).map_err(|error| error.within(path.display()))?;
            simulation.resume_note().into_iter().for_each(|note| tell(&format!("note: {note}\n")));
            asked.stop.take().map_or(Ok(()), |stop| simulation.stop_at(stop))?;
            refuse_changes(&asked, model, &simulation, "--resume", "only --stop may change")?;
            simulation
        } else if let Some(path) = &self.replay {
            let witness = origin.witness.insert(Witness::load(path)?.recording(&asked));
            witness.configure(model);
            let simulation =
                build_sparing(model, outputs)?.replay(witness).map_err(|error| error.within(path.display()))?;
            refuse_changes(&asked, model, &simulation, "--replay", "only --record and --every may change")?;
            simulation
        } else {
            run::start(model, outputs)?
        };
        let now = simulation.time().t;
        match self.pause_at {
            Some(t) if t.is_nan() || t < now => {
                Err(Error::new(format!("--pause-at {t} has passed: the run is at t = {now:?}"))
                    .with_help("give a later time"))
            }
            _ => Ok((simulation, origin)),
        }
    }

    /// Refuses a checkpoint file that cannot be written, or that is one of `others`, before any work is done.
    pub fn check_destination(&self, others: &[&Path]) -> Result<(), Error> {
        // It may replace the checkpoint that the run has come from.
        let others: Vec<&Path> = others.iter().copied().filter(|&it| Some(it) != self.resume.as_deref()).collect();
        match self.checkpoint.as_deref().map(|path| Destination::open(path, &others)).transpose()? {
            Some(it) if it.is_standard_output() => {
                Err(Error::new("a checkpoint needs a file").with_help("give a file's name"))
            }
            _ => Ok(()),
        }
    }
}

/// The flags of the first command may be given again, but a different value would be silently ignored.
fn refuse_changes(asked: &Run, model: &Model, simulation: &Simulation, flag: &str, help: &str) -> Result<(), Error> {
    let mut asked = asked.clone();
    let stored = simulation.settings();
    let given = || model.run.set.iter().chain(&stored.set);
    let set = std::mem::take(&mut asked.set);
    let is_new = |(name, value): &&(epicycle::Ident, _)| {
        set.iter().rfind(|(other, _)| other == name).is_some_and(|(_, last)| last == value)
            && given().rfind(|(other, _)| other == name).is_none_or(|(_, last)| last != value)
    };
    let what = match set.iter().find(is_new) {
        Some((name, _)) => format!("--set {name}"),
        None if asked.or(stored) != *stored => "a run setting".to_owned(),
        None => return Ok(()),
    };
    Err(Error::new(format!("{what} differs from what the file of {flag} was made with"))
        .with_help(format!("leave it out: {help}")))
}

impl Origin {
    pub fn is_resumed(&self) -> bool {
        self.checkpoint.is_some()
    }

    fn note<T: for<'a> Deserialize<'a>>(&self, key: &str) -> Option<T> {
        serde_json::from_str(self.checkpoint.as_ref()?.note(key)?).ok()
    }

    /// The events that the summary has collected before the checkpoint.
    pub fn highlights(&self) -> Highlights {
        self.note("summary").unwrap_or_default()
    }

    /// Makes `sink` go on from the end of the earlier run, if its file holds that. Any other gets only the rest.
    pub fn carry_on(
        &self,
        (key, path): (&str, Option<&Path>),
        sink: Option<&mut Destination>,
        header: usize,
    ) -> Result<(), Error> {
        let (Some(first), Some(path), Some(sink)) = (self.note::<Written>(key), path, sink) else { return Ok(()) };
        match Written::of(path, first.length) {
            Ok(found) if (found.length, found.hash) == (first.length, first.hash) => sink.keep(first.length, header),
            Ok(found) if found.path == first.path && found.length > 0 => {
                return Err(Error::new(format!(
                    "`{}` has changed since the checkpoint, and cannot be continued",
                    path.display()
                ))
                .with_help("give another file, for the rest of the run"));
            }
            _ => {}
        }
        Ok(())
    }

    /// Says so if a replay has not ended as its witness did.
    pub fn compare(&self, outcome: &Outcome) {
        let differs =
            |it: &&Witness| it.status() != outcome.status || (it.time() - outcome.time).abs() > 1e-6 * it.time().abs();
        if let Some(witness) =
            self.witness.as_ref().filter(differs).filter(|_| outcome.status != epicycle::Status::Interrupted)
        {
            let status = witness.status();
            let time = witness.time();
            tell(&format!(
                "warning: the witness ended as {status} at t = {time:?}, and this run does not; explore again\n"
            ));
        }
    }
}

impl Written {
    /// Measures up to `most` bytes of a regular file.
    fn of(path: &Path, most: u64) -> io::Result<Written> {
        if path == Path::new("-") || path.starts_with("/dev") || !path.metadata()?.is_file() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let mut reader = BufReader::with_capacity(1 << 16, File::open(path)?.take(most));
        let mut written =
            Written { path: path.canonicalize()?.display().to_string(), length: 0, hash: 0xcbf2_9ce4_8422_2325 };
        while let bytes @ [_, ..] = reader.fill_buf()? {
            // FNV-1a, which is the same in every release.
            written.hash =
                bytes.iter().fold(written.hash, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
            let count = bytes.len();
            written.length += count as u64;
            reader.consume(count);
        }
        Ok(written)
    }
}

/// Saves the run, with what the command needs to go on with its summary and its complete `outputs`.
pub fn save(
    simulation: &Simulation,
    path: &Path,
    highlights: &Highlights,
    outputs: [(&str, Option<&Path>); 2],
) -> Result<(), Error> {
    let mut checkpoint = simulation.checkpoint()?.with_note("summary", serde_json::json!(highlights).to_string());
    for (key, written) in outputs.into_iter().filter_map(|(key, path)| Some((key, Written::of(path?, u64::MAX).ok()?)))
    {
        checkpoint = checkpoint.with_note(key, serde_json::json!(written).to_string());
    }
    checkpoint.save(path)
}
