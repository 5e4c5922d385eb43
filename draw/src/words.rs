//! What the labels of a diagram say.

use epicycle_kernel::{Assignments, Body, Expr, Map, Transition};
use std::fmt::{self, Display, Write};
use unicode_width::UnicodeWidthChar;

/// The most characters of one expression that a diagram shows.
const EXPRESSION: usize = 300;

/// At most `limit` characters of `value`. Printing stops there, since a shared expression may be exponentially long.
pub fn clipped(value: impl Display, limit: usize) -> String {
    struct Bounded {
        text: String,
        room: usize,
    }

    impl Write for Bounded {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            for c in text.chars() {
                self.room = self.room.checked_sub(1).ok_or(fmt::Error)?;
                self.text.push(if c.is_whitespace() { ' ' } else { c });
            }
            Ok(())
        }
    }

    let mut bounded = Bounded { text: String::new(), room: limit };
    if write!(bounded, "{value}").is_err() {
        bounded.text.pop();
        bounded.text.push('…');
    }
    bounded.text
}

/// A name, short enough for a heading.
pub(super) fn name(name: impl Display) -> String {
    clipped(name, 48)
}

/// Breaks lines that are wider than `columns`, at a logical operator or else a space where it can.
pub fn wrapped(lines: &[String], columns: usize) -> Vec<String> {
    let mut rows = Vec::new();
    for line in lines {
        let mut rest = line.as_str();
        let mut indent = "";
        loop {
            let mut used = indent.len();
            let overflow = rest.char_indices().find(|(_, c)| {
                used += c.width().unwrap_or(1);
                used > columns
            });
            let Some((end, _)) = overflow else { break };
            let late = |marks: &[&str]| {
                marks.iter().filter_map(|mark| rest[..end].rfind(mark)).max().filter(|&at| at > end / 3)
            };
            let cut = [" && ", " || "]
                .iter()
                .filter_map(|mark| rest[..end].rfind(mark))
                .max()
                .filter(|&at| at > 0)
                .or(late(&[" + ", " - ", " ? ", " : "]))
                .or(late(&[" ", "*", "/"]))
                .unwrap_or(end);
            rows.push(format!("{indent}{}", &rest[..cut]));
            rest = rest[cut..].trim_start();
            indent = "\u{a0}\u{a0}";
        }
        rows.push(format!("{indent}{rest}"));
    }
    rows
}

/// The first of `lines`, and a count of the rest. The flag tells whether any were left out.
pub(super) fn first(lines: impl Iterator<Item = String>, limit: usize) -> (Vec<String>, bool) {
    let mut lines = lines.fuse();
    let mut kept: Vec<String> = lines.by_ref().take(limit).collect();
    let (at_least, _) = lines.size_hint();
    let more = at_least.max(usize::from(lines.next().is_some()));
    if more > 0 {
        kept.push(format!("… and {more} more"));
    }
    (kept, more > 0)
}

fn each<'a>(table: &'a Map<Expr>, before: &'a str, between: &'a str) -> impl Iterator<Item = String> + 'a {
    table.iter().map(move |(name, value)| clipped(format_args!("{before}{name}{between}{value}"), EXPRESSION))
}

/// `name = value` for each entry.
pub(super) fn values(table: &Map<Expr>) -> impl Iterator<Item = String> + '_ {
    each(table, "", " = ")
}

/// What holds while `body` is active, and what entering and leaving it does.
pub(super) fn behaviour(body: &Body) -> impl Iterator<Item = String> + '_ {
    let invariant = body.invariant.iter().map(|holds| clipped(format_args!("while {holds}"), EXPRESSION));
    let native = body.native.outputs.keys().map(|output| format!("{} = native code", name(output)));
    each(&body.ders, "", "′ = ")
        .chain(values(&body.lets))
        .chain(native)
        .chain(invariant)
        .chain(each(&body.on_entry, "entry / ", " := "))
        .chain(each(&body.on_exit, "exit / ", " := "))
}

/// The director, constants and initial values of `body`.
pub(super) fn declarations(body: &Body) -> impl Iterator<Item = String> + '_ {
    let director = body.director.iter().map(|director| {
        let arguments: Vec<String> = values(&director.arguments).take(8).collect();
        format!("director {}({})", name(&director.kind), arguments.join(", "))
    });
    director.chain(each(&body.params, "param ", " = ")).chain(each(&body.states, "state ", " = "))
}

/// A transition in the manner of a state chart: `name:`, `on event`, `[guard]`, `/ action`.
pub(super) fn transition(transition: &Transition) -> Vec<String> {
    let Transition { name: given, on, at, guard, sync, weight, rate, .. } = transition;
    let line = |text: fmt::Arguments<'_>| clipped(text, EXPRESSION);
    let flags = [
        (transition.optional, "optional"),
        (transition.history, "history"),
        (!transition.preemptive, "not preemptive"),
    ];
    let flags: Vec<&str> = flags.into_iter().filter_map(|(is_set, word)| is_set.then_some(word)).collect();
    let head = [
        given.as_ref().map(|given| format!("{}:", name(given))),
        on.as_ref().map(|on| line(format_args!("on {on}"))),
        at.as_ref().map(|at| line(format_args!("at {at}"))),
        guard.as_ref().map(|guard| line(format_args!("[{guard}]"))),
        sync.as_ref().map(|sync| line(format_args!("sync {sync}"))),
        weight.as_ref().map(|weight| line(format_args!("weight {weight}"))),
        rate.as_ref().map(|rate| line(format_args!("rate {rate}"))),
        (!flags.is_empty()).then(|| format!("({})", flags.join(", "))),
    ];
    let (actions, _) = first(actions(&transition.set, &transition.emit), 12);
    head.into_iter().flatten().chain(actions).collect()
}

fn actions<'a>(set: &'a Assignments, emit: &'a Map<Option<Expr>>) -> impl Iterator<Item = String> + 'a {
    each(set, "/ ", " := ").chain(emit.iter().map(|(port, value)| match value {
        Some(value) => clipped(format_args!("/ emit {port}({value})"), EXPRESSION),
        None => clipped(format_args!("/ emit {port}"), EXPRESSION),
    }))
}
