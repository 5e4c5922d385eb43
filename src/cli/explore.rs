//! `epicycle explore`.

use super::check::counted;
use super::destination::Destination;
use super::flags::ModelFlags;
use super::progress::{catch_interrupts, is_interrupted};
use super::{UNWRITTEN, complain, exit_code, print, run, summary};
use clap::Args;
use epicycle::{Cut, Ending, Error, Exploration, Explorer, Name, Status};
use serde_json::{Value, json};
use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

/// The exit code for a search that was cut short before it had an answer.
const UNDECIDED: u8 = 6;
/// The exit code for a search in which no run is accepted.
const REJECTED: u8 = 7;
/// How many endings or modes each list for people has.
const SHOWN: usize = 20;

const EXIT_CODES: &str = "Exit codes: 0 every run finishes, 3 some run blocks, 4 some run is Zeno, 5 some run fails, \
6 none does but a bound cut the search short, 2 bad model or command line, 130 interrupted.\n\
With --accept: 0 accepted, 7 rejected, 6 undecided.";

#[derive(Args)]
#[command(after_help = EXIT_CODES)]
pub struct Arguments {
    /// Ask whether some run finishes in this mode, or in one of these.
    #[arg(long, value_name = "MODE,...", value_delimiter = ',')]
    accept: Vec<String>,
    /// Write the earliest bad run (with --accept, an accepted one) for `run --replay`.
    #[arg(long, value_name = "FILE.json")]
    witness: Option<PathBuf>,
    /// How many choices of one run to follow.
    #[arg(long, alias = "depth", value_name = "COUNT", default_value_t = 10_000)]
    max_depth: usize,
    /// How many states with a choice to examine.
    #[arg(long, alias = "states", value_name = "COUNT", default_value_t = 100_000)]
    max_states: usize,
    /// Print the result as JSON, with a witness for each bad ending.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ModelFlags,
}

pub fn explore(arguments: &Arguments) -> Result<ExitCode, Error> {
    if arguments.flags.settings()?.choice.is_some() {
        return Err(Error::new("`explore` follows every choice, so --choice has no meaning here")
            .with_help("leave it out, or use `run`"));
    }
    let model = arguments.flags.load()?;
    let simulation = run::start(&model, &[&arguments.witness])?;
    let explorer = Explorer::new().max_depth(arguments.max_depth).max_states(arguments.max_states);
    let accepting = |found| accepting(found, &arguments.accept);
    // A misspelt mode or a file that cannot be written should not cost a whole search.
    let nothing = explorer.explore_while(&simulation, || false);
    accepting(&nothing)?;
    if let Some(path) = &arguments.witness
        && Destination::open(path, &[])?.is_standard_output()
    {
        return Err(Error::new("a witness needs a file").with_help("give a file's name, or use --json"));
    }
    catch_interrupts();
    let found = explorer.explore_while(&simulation, || !is_interrupted());

    let is_asked = !arguments.accept.is_empty();
    let accepted = accepting(&found)?;
    let shown = if is_asked { accepted } else { found.faults().next() };
    let mut code = match shown {
        Some(ending) => exit_code(ending.outcome.status),
        None if found.cuts.contains(&Cut::Interrupted) => exit_code(Status::Interrupted),
        None if !found.is_complete() => ExitCode::from(UNDECIDED),
        None => ExitCode::from(if is_asked { REJECTED } else { 0 }),
    };
    let mut written = arguments.witness.as_ref().zip(shown);
    if let Some(Err(error)) = written.map(|(path, ending)| found.witness(ending).save(path)) {
        complain("error", &error);
        code = ExitCode::from(UNWRITTEN);
        written = None;
    }
    if arguments.json {
        let answer = (is_asked && (accepted.is_some() || found.is_complete())).then_some(accepted.is_some());
        return print(&format!("{:#}\n", as_json(&found, arguments, answer))).map(|()| code);
    }
    let title = run::title(&model, &arguments.flags.model);
    let mut text = format!("{title}: {}\n{}", verdict(&found, shown, &arguments.accept), for_people(&found, arguments));
    let model = arguments.flags.model.display();
    let _ = match (written, shown) {
        (Some((path, _)), _) => {
            writeln!(text, "\nRepeat that run with: epicycle run {model} --replay {}", path.display())
        }
        (None, Some(_)) => writeln!(text, "\nSave that run with --witness FILE.json, for `epicycle run --replay`."),
        (None, None) if arguments.witness.is_some() => {
            writeln!(text, "\nThere is no such run, so no witness is written.")
        }
        _ => Ok(()),
    };
    print(&text).map(|()| code)
}

fn accepting<'a>(found: &'a Exploration, modes: &[String]) -> Result<Option<&'a Ending>, Error> {
    let each = modes.iter().map(|mode| found.accepting(mode.trim())).collect::<Result<Vec<_>, _>>()?;
    Ok(each.into_iter().flatten().next())
}

fn verdict(found: &Exploration, shown: Option<&Ending>, accept: &[String]) -> String {
    let modes = accept.iter().map(|mode| format!("`{}`", mode.trim())).collect::<Vec<_>>().join(" or ");
    match (shown.map(|ending| &ending.outcome), accept.is_empty(), found.is_complete()) {
        (Some(outcome), true, _) => format!("some run ends as {}: {}", outcome.status, outcome.message),
        (Some(_), false, _) => format!("accepted: some run finishes in {modes}"),
        (None, true, true) => "no blocked, Zeno or failed run among all discrete choices".to_owned(),
        (None, true, false) => {
            "undecided: no blocked, Zeno or failed run so far, but the search was cut short".to_owned()
        }
        (None, false, true) => format!("rejected: no run finishes in {modes}"),
        (None, false, false) => format!("undecided: no run finishes in {modes} so far, but the search was cut short"),
    }
}

fn listed(names: impl IntoIterator<Item = Name>) -> String {
    let names: Vec<&str> = names.into_iter().map(Name::as_str).collect();
    let more = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    names[..names.len().min(SHOWN)].join(", ") + &more
}

fn for_people(found: &Exploration, arguments: &Arguments) -> String {
    let mut text =
        String::from(if found.endings.is_empty() { "\nNo run was followed to its end.\n" } else { "\nOutcomes\n" });
    for ending in found.endings.iter().take(SHOWN) {
        let outcome = &ending.outcome;
        let modes = listed(ending.modes());
        let modes = if modes.is_empty() { modes } else { format!(" in {modes}") };
        let others = if ending.count > 1 { format!(" (one of {} end states)", ending.count) } else { String::new() };
        let _ = writeln!(text, "  {:8}  at t = {}{modes}{others}", outcome.status, summary::number(outcome.time));
    }
    if found.endings.len() > SHOWN {
        let _ = writeln!(text, "  and {} more (see --json)", found.endings.len() - SHOWN);
    }
    for (title, modes) in [("Modes reached", &found.reached), ("Modes not reached", &found.unreached)] {
        text.extend((!modes.is_empty()).then(|| format!("\n{title}\n  {}\n", listed(modes.iter().copied()))));
    }
    let states = counted(found.states, "state");
    let merged = counted(found.merged, "run");
    let depth = found.depth;
    let _ = writeln!(
        text,
        "\n{states} with a choice (at most {}), {merged} merged, depth {depth} (at most {})",
        arguments.max_states, arguments.max_depth
    );
    for cut in &found.cuts {
        let _ = writeln!(
            text,
            "Cut short: {}.",
            match cut {
                Cut::Depth => "a run has more choices than --max-depth",
                Cut::States => "there are more states than --max-states; raise it, or lower --stop",
                Cut::Memory => "the waiting runs would take more than a gigabyte; lower --stop",
                Cut::Orders =>
                    "more than six interfering transitions of one machine fire together, or a label fires in more than 4096 ways, and not all were tried",
                _ => "interrupted",
            }
        );
    }
    text + &limits(found).join("\n") + "\n"
}

fn limits(found: &Exploration) -> Vec<&'static str> {
    let mut limits = vec!["This is not a proof for continuous choices, nor for other initial values or parameters."];
    limits.extend(
        found.has_optional.then_some("Optional transitions were tried only at their earliest and their latest."),
    );
    limits.extend(found.has_draws.then_some("`rate` and random draws followed one seed, and were not explored."));
    limits
}

fn as_json(found: &Exploration, arguments: &Arguments, accepted: Option<bool>) -> Value {
    let names = |names: &[Name]| names.iter().map(|name| name.as_str()).collect::<Value>();
    let ending = |(index, ending): (usize, &Ending)| {
        let summary = summary::json(&ending.outcome);
        let fields = ["status", "time", "message", "modes", "final"].map(|key| (key, summary[key].clone()));
        let mut value = Value::from_iter(fields);
        value["count"] = json!(ending.count);
        // Each may be long, so only those that a person would be shown have one.
        if ending.outcome.status != Status::Finished && index < SHOWN {
            value["witness"] = json!(found.witness(ending));
        }
        value
    };
    json!({
        "format": 1,
        "complete": found.is_complete(),
        "cuts": found.cuts.iter().map(Cut::to_string).collect::<Value>(),
        "accepted": accepted,
        "outcomes": found.endings.iter().enumerate().map(ending).collect::<Value>(),
        "reached": names(&found.reached),
        "unreached": names(&found.unreached),
        "bounds": {"max_depth": arguments.max_depth, "max_states": arguments.max_states},
        "stats": {"states": found.states, "merged": found.merged, "depth": found.depth},
        "limits": limits(found),
    })
}
