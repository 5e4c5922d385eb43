//! A run as a page. The scripts in `assets` draw it from the data that is written here.

use super::timeline::{Activity, Change};
use super::{FIRST_EVENTS, LAST_EVENTS, Report, page};
use crate::Diagram;
use base64::prelude::{BASE64_STANDARD, Engine};
use epicycle_director::{Outcome, Status};
use epicycle_draw::picture::Escaped;
use epicycle_draw::plot::Series;
use epicycle_draw::words::clipped;
use epicycle_kernel::{Model, Name};
use indexmap::IndexSet;
use serde_json::{Value, json};
use std::fmt::Write;

/// The version of the data in a page.
const FORMAT: u32 = 1;

const SCRIPTS: [&str; 7] = [
    include_str!("assets/core.js"),
    include_str!("assets/surface.js"),
    include_str!("assets/plots.js"),
    include_str!("assets/modes.js"),
    include_str!("assets/events.js"),
    include_str!("assets/model.js"),
    include_str!("assets/main.js"),
];

pub(super) fn page(report: &Report<'_>) -> String {
    let model = report.record.model;
    let mut body = String::new();
    if !model.body.description.is_empty() {
        let _ = writeln!(body, "<p class=\"faint\">{}</p>", Escaped(&clipped(&model.body.description, 2_000)));
    }
    let (sheets, left_out) = Diagram::of(model).paint(true);
    body += &outcome(report, left_out > 0);
    body += include_str!("assets/run.html");
    body += &solver(report);
    for (number, (title, sheet)) in sheets.iter().enumerate() {
        let sheet = sheet.padded(14.0);
        let width = sheet.width.ceil();
        let height = sheet.height.ceil();
        let title = Escaped(title);
        let _ = writeln!(
            body,
            r#"<template id="sheet-{number}"><svg class="diagram" viewBox="0 0 {width} {height}" aria-label="{title}">{}</svg></template>"#,
            sheet.svg
        );
    }
    body += &page::data("data", &data(report));
    let _ = writeln!(body, "<script>\n'use strict';\n{}</script>", SCRIPTS.join("\n"));
    page::document(&clipped(report.name(), 200), include_str!("assets/run.css"), &body)
}

/// `value` to nine digits, which hides the rounding of a located time.
fn rounded(value: f64) -> String {
    let value: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

pub(super) fn headline(outcome: &Outcome) -> String {
    let t = rounded(outcome.time);
    match outcome.status {
        Status::Finished => format!("Finished at t = {t}"),
        Status::Blocked => format!("Blocked at t = {t}: the model has no way to go on"),
        Status::Zeno => format!("Zeno at t = {t}: transitions pile up and time cannot pass"),
        Status::Interrupted => format!("Interrupted at t = {t}"),
        _ => format!("Failed at t = {t}"),
    }
}

fn outcome(report: &Report<'_>, has_more_sheets: bool) -> String {
    let outcome = &report.outcome;
    let record = &report.record;
    let mut message: Vec<char> = outcome.message.chars().take(4_000).collect();
    message.iter_mut().take(1).for_each(char::make_ascii_uppercase);
    let class = if outcome.status == Status::Finished { "outcome" } else { "outcome bad" };
    let headline = headline(outcome);
    let message = String::from_iter(message);
    let mut html = format!("<section class=\"{class}\">\n<h2>{headline}</h2>\n<p>{}</p>\n", page::prose(&message));

    let modes = outcome.modes.iter().map(|(machine, mode)| {
        if machine.is_empty() { format!("`{mode}`") } else { format!("`{}` in `{mode}`", tail(machine)) }
    });
    let modes =
        (1..=6).contains(&modes.len()).then(|| format!("Modes at the end: {}.", modes.collect::<Vec<_>>().join(", ")));
    let choices = outcome.choices.iter().take(3).map(|choice| {
        let names: Vec<String> = choice.transitions.iter().take(5).map(|name| clipped(name, 120)).collect();
        format!(
            "At t = {} the run had a choice among {}, and took the first.",
            rounded(choice.first_time),
            names.join(", ")
        )
    });
    let thinned = record.signals.tracks.iter().any(|track| !track.series.is_faithful());
    let limits = [
        record.selection.unfollowed.clone(),
        thinned.then(|| {
            "Long signals are thinned to their peaks and jumps. For every detail, report on a shorter run.".to_owned()
        }),
        (record.events > (FIRST_EVENTS + LAST_EVENTS) as u64).then(|| {
            format!("The table has the first {FIRST_EVENTS} and the last {LAST_EVENTS} of {} events.", record.events)
        }),
        record.timeline.partial.then(|| {
            format!("Only the first {} machines have their modes shown.", record.timeline.machines(usize::MAX).len())
        }),
        has_more_sheets
            .then(|| "The deepest diagrams are left out. `epicycle draw --part` draws any one of them.".to_owned()),
    ];
    for warning in &outcome.warnings {
        let _ = writeln!(html, "<p><strong>Warning:</strong> {}.</p>", page::prose(warning));
    }
    for remark in modes.into_iter().chain(choices).chain(limits.into_iter().flatten()) {
        let _ = writeln!(html, "<p class=\"faint\">{}</p>", page::prose(&remark));
    }
    html + "</section>\n"
}

fn solver(report: &Report<'_>) -> String {
    let stats = &report.outcome.stats;
    let methods: Vec<&str> = stats.solvers.iter().map(|solver| solver.name()).collect();
    let counts = [
        ("steps", stats.steps),
        ("rejected steps", stats.rejected),
        ("evaluations", stats.evaluations),
        ("Jacobians", stats.jacobians),
        ("transitions", stats.transitions),
    ];
    let methods = ("methods", if methods.is_empty() { "none needed".to_owned() } else { methods.join(", ") });
    let work =
        page::facts("Work", std::iter::once(methods).chain(counts.map(|(name, count)| (name, count.to_string()))));

    // A run's results do not depend on what it records, and the list may be long.
    let mut settings = report.settings.clone();
    settings.record = None;
    settings.set.splice(..0, report.record.model.run.set.iter().cloned());
    let table = crate::to_toml(&Model::default().with_run(settings)).unwrap_or_else(|error| error.to_string());
    let table: String = table.split_once("\n\n").map_or(&*table, |(_, rest)| rest).chars().take(50_000).collect();
    format!(
        "<section>\n<div class=\"bar\"><h2>Solver</h2></div>\n<div id=\"steps\"></div>\n<div class=\"columns\">\n{work}\
         <div><h3>Settings</h3><p class=\"hint\">With this table in the model file, Epicycle {} repeats the run.</p>\
         <pre id=\"settings\">{}</pre></div>\n</div>\n</section>\n",
        env!("CARGO_PKG_VERSION"),
        Escaped(table.trim_end())
    )
}

/// Doubles as base 64, which is smaller and faster to read than their digits, and can hold NaN.
fn packed(numbers: impl Iterator<Item = f64>) -> String {
    BASE64_STANDARD.encode(numbers.flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
}

fn signal(name: &str, series: &Series) -> Value {
    let points = packed(series.points().iter().flat_map(|point| [point.x, point.y]));
    json!({ "name": tail(name), "points": points, "range": series.range(), "faithful": series.is_faithful() })
}

/// The end of a path that is too long to show, since paths differ at their ends.
fn tail(path: &str) -> String {
    match path.char_indices().rev().nth(120) {
        Some((cut, _)) => format!("…{}", &path[cut..]),
        None => path.to_owned(),
    }
}

fn data(report: &Report<'_>) -> Value {
    let record = &report.record;
    let rows = &record.signals.rows;
    let signals = record.signals.tracks.iter().enumerate().map(|(number, track)| {
        let mut entry = signal(&track.name, &track.series);
        entry["stems"] = track.is_event.into();
        entry["column"] = rows.column(number).into();
        entry["texts"] = json!(Some(&track.texts).filter(|texts| !texts.is_empty()));
        entry
    });
    let number = |name: &String| report.track(name).map(|(number, _)| number);
    let plots = record.selection.plots.iter().map(|plot| {
        let style = &plot.style;
        json!({
            "x": plot.x.as_ref().and_then(number), "y": plot.y.iter().filter_map(number).collect::<Vec<_>>(),
            "title": style.title, "xLabel": style.x_label, "yLabel": style.y_label,
            "logX": style.log_x, "logY": style.log_y, "flipY": style.flip_y,
        })
    });
    let machines = record.timeline.machines(usize::MAX).map(|(path, machine)| {
        let code = |activity| match activity {
            Activity::Mode(mode) => mode as f64,
            Activity::Inactive => -1.0,
            Activity::Many => -2.0,
        };
        let changes = packed(
            machine.changes.iter().flat_map(|&Change { time, activity }| [time.t, time.n.into(), code(activity)]),
        );
        json!({ "path": path, "modes": machine.modes, "changes": changes })
    });

    let mut words = IndexSet::new();
    let mut events = Vec::new();
    for event in record.first_events.iter().chain(&record.last_events) {
        let mode = |mode: Option<Name>| clipped(mode.unwrap_or_default(), 60);
        let value = event
            .value
            .as_real()
            .filter(|_| event.value.as_bool().is_none())
            .map_or_else(|| clipped(&event.value, 60), rounded);
        let cells = [event.kind.to_string(), tail(&event.name), mode(event.from), mode(event.to), value];
        let [kind, name, from, to, value] = cells.map(|word| words.insert_full(word)).map(|(number, _)| number);
        events.push(json!([event.time.t, event.time.n, kind, name, from, to, value]));
    }

    let is_thinned = record.signals.tracks.iter().any(|track| !track.series.is_faithful());
    json!({
        "format": FORMAT,
        "name": clipped(report.name(), 60),
        "start": record.start,
        "end": report.outcome.time,
        "finished": report.outcome.status == Status::Finished,
        "signals": signals.collect::<Vec<_>>(),
        "plots": plots.collect::<Vec<_>>(),
        "rows": { "width": rows.width, "values": packed(rows.iter().filter(|_| is_thinned).flatten().copied()) },
        "steps": signal("step size", &record.steps.finished()),
        "machines": machines.collect::<Vec<_>>(),
        "events": events,
        "words": words,
    })
}
