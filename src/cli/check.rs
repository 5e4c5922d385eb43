//! `epicycle check`.

use super::flags::ModelFlags;
use super::print;
use clap::Args;
use epicycle::{Build, Error, Reporter, Run};
use std::process::ExitCode;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    flags: ModelFlags,
}

pub fn check(arguments: &Arguments) -> Result<ExitCode, Error> {
    let model = arguments.flags.load()?;
    let plan = model.build()?;
    // A model may leave its stop time to the command line.
    let run = if model.run.stop.is_some() { Run::new() } else { Run::until(model.run.start.unwrap_or(0.0)) };
    Reporter::new(&model, &plan.start(run)?)?;
    print(&format!("{}: no errors\n", arguments.flags.model.display()))?;
    Ok(ExitCode::SUCCESS)
}
