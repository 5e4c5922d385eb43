//! The model and the flags that override its `[run]` table, which several subcommands share.

use clap::Args;
pub use epicycle::sweep::constant as value;
use epicycle::{Choice, Error, Model, Run, Solver};
use std::path::PathBuf;

#[derive(Args)]
pub struct ModelFlags {
    /// The model file: TOML, JSON, or SpaceEx's XML.
    pub model: PathBuf,
    /// The config of a SpaceEx model [default: the .cfg of the same name].
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A value for a parameter, an initial state or a top-level input, by dotted path.
    #[arg(long, value_name = "NAME=VALUE", help_heading = HEADING)]
    set: Vec<String>,
    /// The start time [default: 0].
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    start: Option<f64>,
    /// The stop time.
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    stop: Option<f64>,
    /// The relative tolerance [default: 1e-6].
    #[arg(long, allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    rtol: Option<f64>,
    /// The absolute tolerance [default: 1e-9].
    #[arg(long, allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    atol: Option<f64>,
    /// auto (the default), euler, rk4, rk23, dopri5, dop853, taylor, radau, bdf, backward_euler or trapezoid.
    #[arg(long, help_heading = HEADING)]
    solver: Option<Solver>,
    /// The step of a fixed-step solver.
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    step: Option<f64>,
    /// The longest step.
    #[arg(long, alias = "max_step", value_name = "TIME", allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    max_step: Option<f64>,
    /// The seed of all random draws [default: 0].
    #[arg(long, help_heading = HEADING)]
    seed: Option<u64>,
    /// When optional transitions fire: earliest (the default), latest or random.
    #[arg(long, help_heading = HEADING)]
    choice: Option<Choice>,
    /// Whether the state may slide along a surface [default: true].
    #[arg(long, num_args = 0..=1, default_missing_value = "true", help_heading = HEADING)]
    sliding: Option<bool>,
    /// The signals to record, by dotted path [default: the top level's states and signal outputs].
    #[arg(long, value_name = "PATH,...", value_delimiter = ',', help_heading = HEADING)]
    record: Vec<String>,
    /// The spacing of the trace's rows [default: a row per step].
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = number, help_heading = HEADING)]
    every: Option<f64>,
    /// End as zeno after this many transitions.
    #[arg(long, alias = "max_transitions", value_name = "COUNT", help_heading = HEADING)]
    max_transitions: Option<u64>,
    /// End as failed after this many steps.
    #[arg(long, alias = "max_steps", value_name = "COUNT", help_heading = HEADING)]
    max_steps: Option<u64>,
}

const HEADING: &str = "Run settings (each overrides the model's own)";

impl ModelFlags {
    /// The model, with the flags as its own run settings.
    pub fn load(&self) -> Result<Model, Error> {
        let run = self.settings()?;
        let mut model = match &self.config {
            Some(config) => epicycle::load_spaceex(&self.model, config)?,
            None => epicycle::load(&self.model)?,
        };
        model.run = run.or(&model.run);
        Ok(model)
    }

    /// What the flags alone set.
    pub fn settings(&self) -> Result<Run, Error> {
        let mut run = Run::new();
        run.start = self.start;
        run.stop = self.stop;
        run.rtol = self.rtol;
        run.atol = self.atol;
        run.solver = self.solver;
        run.step = self.step;
        run.max_step = self.max_step;
        run.every = self.every;
        run.seed = self.seed;
        run.choice = self.choice;
        run.sliding = self.sliding;
        run.max_transitions = self.max_transitions;
        run.max_steps = self.max_steps;
        run.record = (!self.record.is_empty()).then(|| self.record.iter().map(|path| path.trim().into()).collect());
        for assignment in &self.set {
            let malformed = || Error::new(format!("--set {assignment} has no `=`")).with_help("write --set NAME=VALUE");
            let (name, text) = assignment.split_once('=').ok_or_else(malformed)?;
            run.set
                .push((name.trim().into(), value(text).map_err(|error| error.within(format!("--set {assignment}")))?));
        }
        Ok(run)
    }
}

pub fn number(text: &str) -> Result<f64, String> {
    match text.trim().parse() {
        Ok(number) => Ok(number),
        Err(_) => value(text).ok().and_then(|value| value.as_real()).ok_or_else(|| "expected a number".to_owned()),
    }
}
