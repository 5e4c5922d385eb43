//! The summary of a run, for people and as JSON.

use epicycle::{Interest, Observer, Occurrence, Outcome, Token};
use serde_json::{Map, Value, json};
use std::fmt::Write;

/// How many lines each list of the summary may have.
const SHOWN: usize = 20;

/// The first events of a run, and how many there were.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct Highlights {
    first: Vec<(String, String)>,
    count: usize,
}

impl Observer for Highlights {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn event(&mut self, event: &Occurrence) {
        self.count += 1;
        if self.first.len() < SHOWN {
            let what = format!("{} {}", event.name, token(&event.value));
            self.first.push((format!("t = {}", number(event.time.t)), what.trim_end().to_owned()));
        }
    }
}

/// A number with nine significant digits, and no needless zeros.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

fn token(token: &Token) -> String {
    match token {
        Token::Real(value) if value.is_nan() => "(no value)".to_owned(),
        Token::Real(value) => number(*value),
        other => other.to_string().escape_debug().to_string(),
    }
}

fn section(text: &mut String, title: &str, rows: impl IntoIterator<Item = (String, String)>, total: usize, rest: &str) {
    let rows: Vec<(String, String)> = rows.into_iter().take(SHOWN).collect();
    let Some(width) = rows.iter().map(|(name, _)| name.chars().count()).max() else { return };
    let _ = writeln!(text, "\n{title}");
    for (left, right) in &rows {
        let _ = writeln!(text, "  {left:width$}  {right}");
    }
    if total > rows.len() {
        let _ = writeln!(text, "  and {} more ({rest})", total - rows.len());
    }
}

pub fn for_people(name: &str, outcome: &Outcome, events: &Highlights) -> String {
    let mut text = format!("{name}: {}: {}\n", outcome.status, outcome.message);
    for warning in &outcome.warnings {
        let _ = writeln!(text, "warning: {warning}");
    }
    section(&mut text, "Events", events.first.iter().cloned(), events.count, "--events FILE.csv has them all");
    let choices = outcome.choices.iter().map(|choice| {
        let names: Vec<&str> = choice.transitions.iter().map(|name| name.as_str()).collect();
        (format!("t = {}", number(choice.first_time)), format!("{} ({} in all)", names.join(" or "), choice.count))
    });
    section(
        &mut text,
        "Choices (the model is not deterministic; file order decided)",
        choices,
        outcome.choices.len(),
        "see --json",
    );
    let modes = outcome
        .modes
        .iter()
        .map(|(machine, mode)| (if machine.is_empty() { name } else { machine }.to_owned(), mode.to_string()));
    section(&mut text, "Final modes", modes, outcome.modes.len(), "see --json");
    let values = outcome.values.iter().map(|(name, value)| (name.clone(), token(value)));
    section(&mut text, "Final values", values, outcome.values.len(), "see --json");
    if outcome.values.is_empty() {
        text += "\nNo signal is recorded; choose some with --record.\n";
    }
    let stats = &outcome.stats;
    let solvers: Vec<&str> = stats.solvers.iter().map(|solver| solver.name()).collect();
    let by = if solvers.is_empty() { String::new() } else { format!(" by {}", solvers.join(" and ")) };
    let _ = writeln!(
        text,
        "\n{} steps{by}, {} rejected, {} evaluations, {} transitions",
        stats.steps, stats.rejected, stats.evaluations, stats.transitions
    );
    text
}

pub fn json_token(token: &Token) -> Value {
    let real = |value: f64| if value.is_infinite() { json!(value.to_string()) } else { json!(value) };
    match token {
        Token::Bool(value) => json!(value),
        Token::Int(value) => json!(value),
        Token::Real(value) => real(*value),
        Token::Text(text) => json!(**text),
        Token::Vector(vector) => vector.iter().copied().map(real).collect(),
        Token::Matrix(matrix) => {
            matrix.row_iter().map(|row| row.iter().copied().map(real).collect::<Value>()).collect()
        }
        Token::Record(fields) => {
            Value::Object(fields.iter().map(|(name, value)| (name.clone(), json_token(value))).collect())
        }
        _ => Value::Null,
    }
}

pub fn json(outcome: &Outcome) -> Value {
    let choice = |it: &epicycle::Conflict| json!({"transitions": it.transitions.iter().map(|name| name.as_str()).collect::<Vec<_>>(), "first_time": it.first_time, "count": it.count});
    json!({
        "format": 1,
        "status": outcome.status,
        "time": outcome.time,
        "message": outcome.message,
        "final": outcome.values.iter().map(|(name, value)| (name.clone(), json_token(value))).collect::<Map<_, _>>(),
        "modes": outcome.modes.iter().map(|(machine, mode)| (machine.to_string(), json!(mode.as_str()))).collect::<Map<_, _>>(),
        "choices": outcome.choices.iter().map(choice).collect::<Value>(),
        "warnings": outcome.warnings,
        "stats": outcome.stats,
    })
}
