//! `epicycle run`.

use super::destination::Destination;
use super::flags::ModelFlags;
use super::progress::Progress;
use super::summary::{self, Highlights};
use super::{UNWRITTEN, complain, exit_code, print, tell};
use clap::Args;
use epicycle::{Build, Error, EventWriter, Model, Run, Simulation, Status, TraceWriter};
use std::io;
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
    /// Print the summary as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ModelFlags,
}

/// A simulation of `model` in which every input has a value.
pub fn start(model: &Model) -> Result<Simulation, Error> {
    let simulation = model.build()?.start(Run::new())?;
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
    let model = arguments.flags.load()?;
    let mut simulation = start(&model)?;
    let mut taken: Vec<&Path> = vec![&arguments.flags.model];
    let mut open = |path| open(path, &mut taken);
    let (trace, events) = (open(&arguments.out)?, open(&arguments.events)?);
    let streams = [&trace, &events].into_iter().flatten().filter(|it| it.is_standard_output()).count();
    if streams + usize::from(arguments.json) > 1 {
        return Err(Error::new("more than one output goes to standard output").with_help("give files for the others"));
    }

    let mut trace = trace.map(|sink| TraceWriter::new(sink, simulation.columns()));
    let mut events = events.map(EventWriter::new);
    let mut highlights = (!arguments.json).then(Highlights::default);
    let (progress, start) = (Progress::new(simulation.settings()), simulation.time().t);
    let outcome = simulation.run(&mut ((&mut trace, &mut events), (&mut highlights, progress)));

    let has_results = outcome.status != Status::Failed || outcome.time > start;
    let mut code = exit_code(outcome.status);
    for (path, sink) in
        [(&arguments.out, trace.map(TraceWriter::finish)), (&arguments.events, events.map(EventWriter::finish))]
    {
        match path.as_ref().zip(sink.and_then(|sink| sink.and_then(|sink| sink.close(has_results)).err())) {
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
    let text = match highlights {
        Some(events) => summary::for_people(&title(&model, &arguments.flags.model), outcome, &events),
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
