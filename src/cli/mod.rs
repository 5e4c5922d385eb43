//! The command line: its subcommands, and how they end.

mod actors;
mod check;
mod destination;
mod draw;
mod explore;
mod flags;
mod import;
mod inputs;
mod linearize;
mod progress;
mod resume;
mod run;
mod schema;
mod summary;
mod sweep;

use clap::{ArgAction, Parser, Subcommand};
use epicycle::{Error, Status};
use miette::{GraphicalReportHandler, GraphicalTheme};
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use tracing_subscriber::EnvFilter;

/// The exit code for a bad model or command line.
const REFUSED: u8 = 2;
/// The exit code for a result that could not be written.
const UNWRITTEN: u8 = 1;

/// Models and simulates hybrid systems.
#[derive(Parser)]
#[command(name = "epicycle", version, after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Report transitions on standard error; twice, breakpoints too; three times, every step. RUST_LOG works as well.
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
}

const EXIT_CODES: &str = "Exit codes: 0 finished, 1 output could not be written, 2 bad model or command line, 3 blocked, \
                          4 zeno, 5 failed, 130 interrupted.";

#[derive(Subcommand)]
enum Command {
    /// Simulate a model.
    Run(Box<run::Arguments>),
    /// Check a model without running it.
    Check(Box<check::Arguments>),
    /// Draw a model's block diagrams and state charts.
    Draw(draw::Arguments),
    /// List the library's actors, or describe one.
    Actors(actors::Arguments),
    /// Print a JSON Schema of model files, for editors.
    Schema,
    /// Translate a SpaceEx model into a model file.
    Import(import::Arguments),
    /// Follow every discrete choice of a model, and look for runs that block.
    Explore(Box<explore::Arguments>),
    /// Find A, B, C, D and the eigenvalues at a point of a run.
    Linearize(Box<linearize::Arguments>),
    /// Run a model many times, over a grid of values or with random draws.
    Sweep(Box<sweep::Arguments>),
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    start_tracing(cli.verbose);
    let result = match cli.command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Check(arguments) => check::check(&arguments),
        Command::Draw(arguments) => draw::draw(&arguments),
        Command::Actors(arguments) => actors::actors(&arguments),
        Command::Schema => schema::schema(),
        Command::Import(arguments) => import::import(&arguments),
        Command::Explore(arguments) => explore::explore(&arguments),
        Command::Linearize(arguments) => linearize::linearize(&arguments),
        Command::Sweep(arguments) => sweep::sweep(&arguments),
    };
    result.unwrap_or_else(|error| {
        complain("error", &error);
        ExitCode::from(REFUSED)
    })
}

fn start_tracing(verbose: u8) {
    let filter = match verbose {
        0 => EnvFilter::try_from_default_env().ok(),
        level => {
            Some(EnvFilter::new(format!("epicycle={}", ["info", "debug", "trace"][usize::from(level.min(3)) - 1])))
        }
    };
    if let Some(filter) = filter {
        let format = tracing_subscriber::fmt().without_time().with_target(false).with_ansi(io::stderr().is_terminal());
        format.with_env_filter(filter).with_writer(io::stderr).log_internal_errors(false).init();
    }
}

fn exit_code(status: Status) -> ExitCode {
    ExitCode::from(match status {
        Status::Finished => 0,
        Status::Blocked => 3,
        Status::Zeno => 4,
        Status::Interrupted => 130,
        _ => 5,
    })
}

/// Prints an error or a warning, with the text that it points at.
fn complain(severity: &str, error: &Error) {
    /// A longer line of a file is not worth showing.
    const LONGEST_LINE: usize = 400;
    let place = if error.place().is_known() { format!("{}: ", error.place()) } else { String::new() };
    let mut text = format!("{severity}: {place}{}\n", error.message());
    let is_short = error.place().file().is_some_and(|(file, range)| {
        let before = &file.text()[..range.start];
        let after = &file.text()[range.start..];
        let nearby = before.rsplit('\n').take(2).chain(after.split('\n').take(2));
        range.len() < LONGEST_LINE && nearby.map(str::len).all(|length| length < LONGEST_LINE)
    });
    let mut excerpt = String::new();
    let theme = if io::stderr().is_terminal() { GraphicalTheme::default() } else { GraphicalTheme::none() };
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    if is_short && handler.render_report(&mut excerpt, &Error::new("").at(error.place())).is_ok() {
        excerpt.lines().skip(1).for_each(|line| text.extend([line, "\n"]));
    }
    error.remedy().iter().for_each(|remedy| text.extend(["  help: ", remedy, "\n"]));
    tell(&text);
}

/// Writes to standard error, which may be closed.
fn tell(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Writes to standard output. A reader that has gone away is no error.
fn print(text: &str) -> Result<(), Error> {
    match io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
