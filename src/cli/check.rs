//! `epicycle check`.

use super::flags::ModelFlags;
use super::{REFUSED, complain, print, tell};
use clap::Args;
use epicycle::{Build, Error, Reporter, Run};
use std::fmt::Write;
use std::process::ExitCode;

/// How many warnings, and how many loops, are printed.
const SHOWN: usize = 100;

#[derive(Args)]
pub struct Arguments {
    /// Exit with 2 if there are warnings.
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    flags: ModelFlags,
}

pub fn check(arguments: &Arguments) -> Result<ExitCode, Error> {
    let model = arguments.flags.load()?;
    let plan = model.build()?;
    // A model may leave its stop time to the command line.
    let run = if model.run.stop.is_some() { Run::new() } else { Run::until(model.run.start.unwrap_or(0.0)) };
    Reporter::new(&model, &plan.start(run)?)?;
    let review = plan.review(&model);
    review.warnings.iter().take(SHOWN).for_each(|warning| complain("warning", &warning.details));
    if review.warnings.len() > SHOWN {
        tell(&format!("and {} more\n", counted(review.warnings.len() - SHOWN, "warning")));
    }

    let mut text = format!("{}: no errors", arguments.flags.model.display());
    for (count, what) in [(review.warnings.len(), "warning"), (review.loops.len(), "algebraic loop")] {
        text.extend((count > 0).then(|| format!(", {}", counted(count, what))));
    }
    text += if review.loops.is_empty() { "\n" } else { "\n\nAlgebraic loops, solved by Newton's method\n" };
    for found in review.loops.iter().take(SHOWN) {
        let _ = writeln!(text, "  {found} ({})", counted(found.unknowns, "unknown"));
    }
    if review.loops.len() > SHOWN {
        let _ = writeln!(text, "  and {} more", review.loops.len() - SHOWN);
    }
    print(&text)?;
    Ok(if arguments.strict && !review.warnings.is_empty() { ExitCode::from(REFUSED) } else { ExitCode::SUCCESS })
}

pub fn counted(count: usize, what: &str) -> String {
    format!("{count} {what}{}", if count == 1 { "" } else { "s" })
}
