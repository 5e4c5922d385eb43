//! `epicycle sweep`.

use super::destination::Destination;
use super::flags::ModelFlags;
use super::inputs::spare;
use super::progress::{catch_interrupts, is_interrupted};
use super::{UNWRITTEN, complain, exit_code, print, tell};
use clap::Args;
use epicycle::sweep::{ResultsFile, Row, Summary, Sweep, SweepPlan};
use epicycle::{Error, Status, Token};
use epicycle_files::is_same_file;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::fmt::Write as _;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(Args)]
pub struct Arguments {
    /// Vary a parameter, an initial state or a top-level input. SPEC is a list (1,2,5), a range with its number of
    /// points (0.5:0.9:5), uniform(a,b) or normal(mean,sd). Lists and ranges form a grid.
    #[arg(long, value_name = "NAME=SPEC")]
    vary: Vec<String>,
    /// Repeat each point of the grid so many times, with fresh draws.
    #[arg(long, value_name = "N", default_value_t = 1)]
    runs: u64,
    /// Add a column: max, min, integral or mean of an expression; always or ever of a condition; count, time or last
    /// of a transition. For example 'peak=max(abs(x))' or 'count(off->on)'.
    #[arg(long, value_name = "[NAME=]MEASURE")]
    measure: Vec<String>,
    /// The number of threads, on which no result depends [default: one for each core].
    #[arg(long, short, value_name = "J")]
    jobs: Option<usize>,
    /// Write a row for each run as CSV; `-` is standard output. The same command takes up an unfinished file.
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Write the summary and its plots as one page.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Start the CSV file afresh, whatever it holds.
    #[arg(long, requires = "out")]
    overwrite: bool,
    /// Take up an unfinished file, as is the default.
    #[arg(long, hide = true, conflicts_with = "overwrite")]
    resume: bool,
    #[command(flatten)]
    flags: ModelFlags,
}

/// The options that say nothing about a single run, and whether each takes a value.
const OWN_OPTIONS: [(&str, bool); 10] = [
    ("--vary", true),
    ("--runs", true),
    ("--measure", true),
    ("--jobs", true),
    ("-j", true),
    ("--out", true),
    ("--report", true),
    ("--seed", true),
    ("--overwrite", false),
    ("--resume", false),
];

enum Sink {
    Nowhere,
    StandardOutput,
    File(ResultsFile),
}

pub fn sweep(arguments: &Arguments) -> Result<ExitCode, Error> {
    let plan = plan(arguments)?;
    let mut summary = Summary::new(&plan);
    if let Some(path) = &arguments.report {
        check_report(path, arguments, &plan)?;
    }
    let mut sink = open(arguments, &plan, &mut summary)?;
    catch_interrupts();
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} runs  {eta} left");
    let bar = ProgressBar::new(plan.runs())
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_position(summary.runs())
        .with_finish(ProgressFinish::AndClear);
    bar.reset_eta();
    let mut text = if matches!(sink, Sink::StandardOutput) { plan.header() } else { Vec::new() };
    let mut early_end = plan.stream(summary.runs().., |rows| {
        let written = match &mut sink {
            Sink::Nowhere => Ok(()),
            Sink::File(file) => file.append(rows),
            Sink::StandardOutput => {
                plan.write(rows, &mut text);
                match io::stdout().write_all(&std::mem::take(&mut text)) {
                    Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                        return ControlFlow::Break(ExitCode::SUCCESS);
                    }
                    result => result.map_err(|error| Error::new(format!("cannot write to standard output: {error}"))),
                }
            }
        };
        if let Err(error) = written {
            bar.suspend(|| complain("error", &error));
            return ControlFlow::Break(ExitCode::from(UNWRITTEN));
        }
        rows.iter().for_each(|row| summary.add(row));
        bar.inc(rows.len() as u64);
        if is_interrupted() { ControlFlow::Break(exit_code(Status::Interrupted)) } else { ControlFlow::Continue(()) }
    });
    drop(bar);
    if let Some(Err(error)) = arguments.report.as_ref().filter(|_| summary.runs() > 0).map(|it| summary.save_html(it)) {
        complain("error", &error);
        early_end = Some(ExitCode::from(UNWRITTEN));
    }

    let mut text = summary.to_string();
    for Row { run, status, message, .. } in summary.examples().filter(|row| row.status != Status::Finished) {
        let colon = if message.is_empty() { "" } else { ": " };
        let _ =
            writeln!(text, "\nThe first to end as {status} is run {run}{colon}{message}\n  {}", replay(&plan, *run));
    }
    if matches!(sink, Sink::File(_)) && summary.runs() < plan.runs() {
        text += "\nThe same command goes on from here.\n";
    }
    if matches!(sink, Sink::StandardOutput) {
        tell(&text)
    } else {
        print(&text)?
    }
    Ok(early_end.unwrap_or(ExitCode::SUCCESS))
}

fn plan(arguments: &Arguments) -> Result<SweepPlan, Error> {
    let model = arguments.flags.load()?;
    spare(&model.sources.0, &[&arguments.out, &arguments.report])?;
    let mut sweep = Sweep::new(model).runs(arguments.runs).jobs(arguments.jobs.unwrap_or(0));
    for given in &arguments.vary {
        let malformed = || Error::new(format!("--vary {given} has no `=`")).with_help("write --vary NAME=SPEC");
        let (name, spec) = given.split_once('=').ok_or_else(malformed)?;
        sweep = sweep.vary(name.trim(), spec.parse().map_err(|error: Error| error.within(format!("--vary {given}")))?);
    }
    arguments.measure.iter().fold(sweep, |sweep, measure| sweep.measure(measure)).build()
}

/// Finds out before the runs, not after them, that the report has nowhere to go.
fn check_report(path: &Path, arguments: &Arguments, plan: &SweepPlan) -> Result<(), Error> {
    let mut others = arguments.out.iter().chain(plan.data_files());
    if path == Path::new("-") || others.any(|other| is_same_file(path, other)) {
        return Err(
            Error::new(format!("the report cannot go to `{}`", path.display())).with_help("give it a file of its own")
        );
    }
    // Opening a pipe would use up its reader.
    let is_special = path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir());
    if is_special { Ok(()) } else { Destination::open(path, &[]).map(drop) }
}

fn open(arguments: &Arguments, plan: &SweepPlan, summary: &mut Summary) -> Result<Sink, Error> {
    let Some(path) = &arguments.out else { return Ok(Sink::Nowhere) };
    if ["-", "/dev/stdout"].iter().any(|name| path == Path::new(name)) {
        return Ok(Sink::StandardOutput);
    } else if arguments.overwrite {
        return ResultsFile::overwrite(plan, path).map(Sink::File);
    }
    let file = ResultsFile::open(plan, path, |row| summary.add(row))?;
    if file.rows() > 0 {
        tell(&format!("note: `{}` holds {} of the {} runs already\n", path.display(), file.rows(), plan.runs()));
    }
    Ok(Sink::File(file))
}

/// The command that repeats one run: this one, with the run's values in place of the sweep's options.
fn replay(plan: &SweepPlan, run: u64) -> String {
    let mut words = vec!["epicycle".to_owned(), "run".to_owned()];
    let given = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let mut given = given.skip(1).skip_while(|word| word != "sweep").skip(1);
    while let Some(word) = given.next() {
        let is_joined =
            |option: &str| word.strip_prefix(option).is_some_and(|it| it.starts_with('=') || option == "-j");
        match OWN_OPTIONS.iter().find(|(option, _)| word == *option || is_joined(option)) {
            Some(&(option, true)) if word == option => drop(given.next()),
            Some(_) => {}
            None => words.push(word),
        }
    }
    let settings = plan.settings(run);
    words.extend(["--seed".to_owned(), settings.seed.unwrap_or(0).to_string()]);
    for (name, value) in &settings.set {
        let quote = if matches!(value, Token::Text(_)) { "'" } else { "" };
        words.extend(["--set".to_owned(), format!("{name}={quote}{value}{quote}")]);
    }
    let is_plain = |word: &str| !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_=.,/:+".contains(c));
    let quoted =
        |word: &String| if is_plain(word) { word.clone() } else { format!("'{}'", word.replace('\'', r"'\''")) };
    words.iter().map(quoted).collect::<Vec<_>>().join(" ")
}
