//! `epicycle run`.

use super::destination::Destination;
use super::flags::ModelFlags;
use super::inputs::build_sparing;
use super::progress::{Progress, wait_for_work};
use super::resume;
use super::summary;
use super::{UNWRITTEN, complain, exit_code, print, tell};
use clap::Args;
use epicycle::{Error, EventWriter, Model, Report, Reporter, Run, Simulation, Status, TraceWriter};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(Args)]
pub struct Arguments {
    /// Write the trace as CSV; `-` is standard output.
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Write the transitions, the top level's events and the slides as CSV; `-` is standard output.
    #[arg(long, value_name = "FILE.csv")]
    events: Option<PathBuf>,
    /// Write one page that works offline, with plots, modes, events and diagrams.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the plots as a figure.
    #[arg(long, value_name = "FILE.svg", value_parser = svg_file)]
    plot: Option<PathBuf>,
    /// Print the summary as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ModelFlags,
    #[command(flatten)]
    stored: resume::Flags,
}

fn svg_file(name: &str) -> Result<PathBuf, &'static str> {
    let is_other = Path::new(name).extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg"));
    if is_other { Err("a figure is SVG, so end its name in `.svg`") } else { Ok(name.into()) }
}

/// A simulation of `model` in which every input has a value, for a command that writes `outputs`.
pub fn start(model: &Model, outputs: &[&Option<PathBuf>]) -> Result<Simulation, Error> {
    let simulation = build_sparing(model, outputs)?.start(Run::new())?;
    match simulation.missing_inputs().first() {
        None => Ok(simulation),
        Some(name) => {
            let place = model.body.inputs.get_key_value(name.as_str()).map(|(input, _)| input.place.clone());
            let error =
                Error::new(format!("the top level's input `{name}` has no value")).at(&place.unwrap_or_default());
            Err(error.with_help(format!("give it one with --set {name}=VALUE")))
        }
    }
}

/// The model's own name, or else its file's.
pub fn title(model: &Model, path: &Path) -> String {
    match model.body.name.is_empty() {
        true => path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        false => model.body.name.clone(),
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Error> {
    let mut model = arguments.flags.load()?;
    model.body.name = title(&model, &arguments.flags.model);
    let stored = &arguments.stored;
    let files = [&arguments.out, &arguments.events, &arguments.report, &arguments.plot, &stored.checkpoint];
    let (mut simulation, origin) = stored.start(&mut model, &arguments.flags, &files)?;
    let is_pictured = arguments.report.is_some() || arguments.plot.is_some();
    let mut reporter = is_pictured.then(|| Reporter::new(&model, &simulation)).transpose()?;
    if !arguments.json && arguments.flags.model.extension().is_some_and(|it| it.eq_ignore_ascii_case("xml")) {
        // It lists what the import chose.
        tell(&format!("{}\n", model.body.description));
    }
    let mut taken = Vec::from_iter(stored.resume.as_deref().or(stored.replay.as_deref()));
    let mut open = |path| open(path, &mut taken);
    let mut trace = open(&arguments.out)?;
    let mut events = open(&arguments.events)?;
    let page = open(&arguments.report)?;
    let figure = open(&arguments.plot)?;
    let streams = [&trace, &events, &page, &figure].into_iter().flatten().filter(|it| it.is_standard_output()).count();
    if streams + usize::from(arguments.json) > 1 {
        return Err(Error::new("more than one output goes to standard output").with_help("give files for the others"));
    }

    stored.check_destination(&taken)?;
    let header = |written: io::Result<Vec<u8>>| written.map_or(0, |header| header.len());
    let outputs = [("trace", arguments.out.as_deref()), ("events", arguments.events.as_deref())];
    origin.carry_on(outputs[0], trace.as_mut(), header(TraceWriter::new(Vec::new(), simulation.columns()).finish()))?;
    origin.carry_on(outputs[1], events.as_mut(), header(EventWriter::new(Vec::new()).finish()))?;

    for column in simulation.columns().iter().filter(|it| trace.is_some() && ["t", "n"].contains(&&*it.name)) {
        tell(&format!(
            "note: the trace has two columns named `{}`; the later one is the model's signal\n",
            column.name
        ));
    }
    let mut trace = trace.map(|sink| TraceWriter::new(sink, simulation.columns()));
    let mut events = events.map(EventWriter::new);
    let mut highlights = (!arguments.json || stored.checkpoint.is_some()).then(|| origin.highlights());
    let progress = Progress::new(simulation.settings());
    if stored.checkpoint.is_some() {
        wait_for_work();
    }
    let start = simulation.time().t;
    let mut observers = ((&mut trace, &mut events), ((&mut highlights, &mut reporter), progress));
    simulation.advance_to(stored.pause_at.unwrap_or(f64::INFINITY), &mut observers);
    wait_for_work();
    // A trace that is to be continued gets no last row of its own.
    let outcome = &match stored.checkpoint {
        Some(_) => simulation.interrupt(&mut ()).clone(),
        None => simulation.interrupt(&mut observers).clone(),
    };
    drop(observers);
    origin.compare(outcome);
    let report = reporter.map(|reporter| reporter.finish(&mut simulation));

    let has_results = outcome.status != Status::Failed || outcome.time > start || origin.is_resumed();
    let picture = |sink: Option<Destination>, paint: fn(&Report<'_>) -> String| {
        sink.zip(report.as_ref()).map(|(mut sink, report)| match sink.is_spared(has_results) {
            true => Ok(sink),
            false => sink.write_all(paint(report).as_bytes()).map(|()| sink),
        })
    };
    let is_paused = outcome.status == Status::Interrupted && stored.pause_at.is_some_and(|t| outcome.time >= t);
    let mut code = if is_paused { ExitCode::SUCCESS } else { exit_code(outcome.status) };
    let mut is_whole = true;
    for (path, sink) in [
        (&arguments.out, trace.map(TraceWriter::finish)),
        (&arguments.events, events.map(EventWriter::finish)),
        (&arguments.report, picture(page, |report| report.html())),
        (&arguments.plot, picture(figure, |report| report.svg())),
    ] {
        let trouble = sink.and_then(|sink| sink.and_then(|sink| sink.close(has_results)).err());
        is_whole &= trouble.is_none();
        match path.as_ref().zip(trouble) {
            Some((_, error)) if error.kind() == io::ErrorKind::BrokenPipe && outcome.status == Status::Interrupted => {
                code = ExitCode::SUCCESS
            }
            Some((path, error)) if error.kind() != io::ErrorKind::BrokenPipe => {
                complain("error", &Error::new(format!("cannot write to `{}`: {error}", path.display())));
                code = ExitCode::from(UNWRITTEN);
            }
            _ => {}
        }
    }
    if let Some((path, highlights)) = stored.checkpoint.as_deref().zip(highlights.as_ref()) {
        if !is_whole || !matches!(outcome.status, Status::Finished | Status::Interrupted) {
            tell(&format!("note: the run cannot be continued, so `{}` is not written\n", path.display()));
        } else if let Err(error) = resume::save(&simulation, path, highlights, outputs) {
            complain("error", &error);
            code = ExitCode::from(UNWRITTEN);
        } else if outcome.status == Status::Interrupted {
            tell(&format!("note: the run is saved; go on with --resume {}\n", path.display()));
        }
    }
    let text = match highlights.filter(|_| !arguments.json) {
        Some(events) => summary::for_people(&model.body.name, outcome, &events),
        None => format!("{:#}\n", summary::json(outcome)),
    };
    if streams > 0 {
        tell(&text)
    } else {
        print(&text)?
    }
    Ok(code)
}

fn open<'a>(path: &'a Option<PathBuf>, taken: &mut Vec<&'a Path>) -> Result<Option<Destination>, Error> {
    let opened = path.as_deref().map(|path| Destination::open(path, taken)).transpose();
    taken.extend(path.as_deref());
    opened
}
