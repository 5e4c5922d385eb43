//! `epicycle linearize`.

use super::flags::{ModelFlags, number as time};
use super::progress::Progress;
use super::summary::number;
use super::{complain, exit_code, print, run};
use clap::Args;
use epicycle::nalgebra::{Complex, DMatrix};
use epicycle::{Coordinate, Error, Linearization, Linearizer, Status};
use serde_json::{Value, json};
use std::fmt::Write;
use std::process::ExitCode;

/// A matrix with more columns than this is printed as a list of the entries that are not 0.
const WIDEST: usize = 12;

#[derive(Args)]
pub struct Arguments {
    /// The time of the point [default: the start].
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = time)]
    at: Option<f64>,
    /// Parameters, top-level inputs or states without a `der` [default: the top level's signal inputs].
    #[arg(long, alias = "inputs", value_name = "PATH,...", value_delimiter = ',')]
    input: Vec<String>,
    /// Signals or states [default: the top level's signal outputs].
    #[arg(long, alias = "outputs", value_name = "PATH,...", value_delimiter = ',')]
    output: Vec<String>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ModelFlags,
}

pub fn linearize(arguments: &Arguments) -> Result<ExitCode, Error> {
    let mut model = arguments.flags.load()?;
    let start = model.run.start.unwrap_or(0.0);
    let at = arguments.at.unwrap_or(start);
    if !at.is_finite() || at < start {
        return Err(Error::new(format!("--at {at} is not a time of the run, which starts at {start}"))
            .with_help("give a later time"));
    }
    model.run.stop = Some(model.run.stop.map_or(at, |stop| stop.max(at)));
    let mut simulation = run::start(&model, &[])?;
    let linearizer = arguments.input.iter().fold(Linearizer::new(), |all, name| all.input(name.trim()));
    let linearizer = arguments.output.iter().fold(linearizer, |all, name| all.output(name.trim()));

    let mut progress = Progress::new(simulation.settings());
    simulation.advance_to(at, &mut progress);
    drop(progress);
    if super::progress::is_interrupted() {
        return Ok(exit_code(Status::Interrupted));
    }
    let is_early = |time: f64| at - time > 1e-13 * at.abs();
    if let Some(outcome) =
        simulation.outcome().filter(|it| is_early(it.time) || matches!(it.status, Status::Failed | Status::Zeno))
    {
        let error =
            Error::new(format!("the run ends as {} before it passes t = {at}: {}", outcome.status, outcome.message));
        if outcome.status == Status::Finished {
            return Err(error.with_help("give an earlier --at"));
        }
        complain("error", &error.with_help("give an earlier --at"));
        return Ok(exit_code(outcome.status));
    }
    let linear = linearizer.linearize(&simulation)?;
    print(&match arguments.json {
        true => format!("{:#}\n", as_json(&linear)),
        false => for_people(&run::title(&model, &arguments.flags.model), &linear),
    })?;
    Ok(ExitCode::SUCCESS)
}

/// A title, and rows whose first column is flush left and whose others are flush right.
fn table(text: &mut String, title: &str, rows: Vec<Vec<String>>) {
    let width = |k: usize| rows.iter().map(|row| row[k].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let _ = writeln!(text, "\n{title}");
    for row in &rows {
        for (k, (cell, &width)) in row.iter().zip(&widths).enumerate() {
            let _ = if k == 0 { write!(text, "  {cell:width$}") } else { write!(text, "  {cell:>width$}") };
        }
        text.truncate(text.trim_end().len());
        text.push('\n');
    }
}

fn matrix(text: &mut String, title: &str, entries: &DMatrix<f64>, rows: &[Coordinate], columns: &[Coordinate]) {
    let short = |value: f64| number(format!("{value:.5e}").parse().unwrap_or(value));
    if columns.len() > WIDEST && !entries.is_empty() {
        let places = (0..rows.len()).flat_map(|row| (0..columns.len()).map(move |column| (row, column)));
        let entry = |(row, column): (usize, usize)| {
            vec![format!("{} by {}", rows[row].name, columns[column].name), short(entries[(row, column)])]
        };
        table(
            text,
            &format!("{title} (entries that are not 0)"),
            places.filter(|&place| entries[place] != 0.0).map(entry).collect(),
        );
    } else if !entries.is_empty() {
        let head = [String::new()].into_iter().chain(columns.iter().map(|it| it.name.clone())).collect();
        let row = |(k, it): (usize, &Coordinate)| {
            [it.name.clone()].into_iter().chain(entries.row(k).iter().copied().map(short)).collect()
        };
        table(text, title, [head].into_iter().chain(rows.iter().enumerate().map(row)).collect());
    }
}

fn eigenvalue(value: &Complex<f64>) -> Vec<String> {
    if value.im == 0.0 {
        return vec![number(value.re), String::new(), String::new()];
    }
    let size = value.re.hypot(value.im);
    let pair = format!("{} ± {}i", number(value.re), number(value.im));
    vec![pair, format!("damping {:.4}", -value.re / size + 0.0), format!("frequency {}", number(size))]
}

fn for_people(name: &str, linear: &Linearization) -> String {
    let path = |(machine, mode): (&epicycle::Name, _)| {
        if machine.is_empty() { format!("`{mode}`") } else { format!("`{machine}.{mode}`") }
    };
    let modes: Vec<String> = linear.modes.iter().take(8).map(path).collect();
    let modes = if modes.is_empty() { String::new() } else { format!(", in {}", modes.join(", ")) };
    let more = if linear.modes.len() > 8 { " and others" } else { "" };
    let mut text = format!("{name}: x' = A x + B u, y = C x + D u near t = {}{modes}{more}\n", number(linear.time));
    linear.caveats.iter().for_each(|caveat| text.extend([format!("note: {caveat}\n")]));

    let Linearization { states, inputs, outputs, .. } = linear;
    let row = |it: &Coordinate| vec![it.name.clone(), number(it.value)];
    let rated = states.iter().zip(&linear.rates).map(|(it, &rate)| [row(it), vec![number(rate)]].concat());
    for (title, rows, otherwise) in [
        ("States, with their values and rates", rated.collect::<Vec<_>>(), "No continuous state is active."),
        ("Inputs", inputs.iter().map(row).collect(), "No inputs: name parameters with --input."),
        ("Outputs", outputs.iter().map(row).collect(), "No outputs: name signals with --output."),
    ] {
        if rows.is_empty() { text.extend(["\n", otherwise, "\n"]) } else { table(&mut text, title, rows) }
    }
    matrix(&mut text, "A", &linear.a, states, states);
    matrix(&mut text, "B", &linear.b, states, inputs);
    matrix(&mut text, "C", &linear.c, outputs, states);
    matrix(&mut text, "D", &linear.d, outputs, inputs);
    if !states.is_empty() {
        table(&mut text, "Eigenvalues", linear.eigenvalues.iter().filter(|it| it.im >= 0.0).map(eigenvalue).collect());
    }
    text
}

fn as_json(linear: &Linearization) -> Value {
    let names = |all: &[Coordinate]| all.iter().map(|it| it.name.as_str()).collect::<Value>();
    let values = |all: &[Coordinate]| all.iter().map(|it| it.value).collect::<Value>();
    let rows = |it: &DMatrix<f64>| {
        (0..it.nrows()).map(|row| (0..it.ncols()).map(|column| it[(row, column)]).collect::<Value>()).collect::<Value>()
    };
    json!({
        "format": 1,
        "time": linear.time,
        "modes": linear.modes.iter().map(|(machine, mode)| (machine.as_str(), mode.as_str())).collect::<Value>(),
        "states": names(&linear.states),
        "inputs": names(&linear.inputs),
        "outputs": names(&linear.outputs),
        "x": values(&linear.states),
        "rates": linear.rates,
        "u": values(&linear.inputs),
        "y": values(&linear.outputs),
        "A": rows(&linear.a),
        "B": rows(&linear.b),
        "C": rows(&linear.c),
        "D": rows(&linear.d),
        "eigenvalues": linear.eigenvalues.iter().map(|it| json!({"re": it.re, "im": it.im})).collect::<Value>(),
        "caveats": linear.caveats.iter().map(ToString::to_string).collect::<Value>(),
    })
}
