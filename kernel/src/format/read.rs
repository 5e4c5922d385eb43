//! From a file's tree to a model. Only the structure is checked here: names and types are checked on building.

use super::read_value::{argument, by_path, conjunction, definitions, emissions, expression, named};
use super::read_value::{ports, requirements};
use super::{Node, VERSION, Value, keys, plot, read_run};
use crate::{
    Body, DirectorSpec, Error, Expr, Ident, Instance, MAX_HIERARCHY_DEPTH, Map, Model, Transition, Wire, descend,
};
use std::sync::Arc;

/// What one file holds.
#[derive(Debug, Default)]
pub struct Document {
    /// The model, without the components of other files.
    pub model: Model,
    /// The paths of the files that it imports.
    pub imports: Vec<Ident>,
}

#[derive(Clone, Copy)]
enum Role {
    Top,
    Component,
    Mode,
    Region,
}

impl Role {
    fn keys(self) -> &'static [&'static [&'static str]] {
        match self {
            Role::Top => &[keys::BODY, keys::PORTS, keys::TOP],
            Role::Component => &[keys::BODY, keys::PORTS],
            Role::Mode => &[keys::BODY, keys::MODE],
            Role::Region => &[keys::BODY],
        }
    }

    fn whereabouts(self) -> &'static str {
        match self {
            Role::Top => "at the top level",
            Role::Component => "in a component",
            Role::Mode => "in a mode",
            Role::Region => "in a region",
        }
    }
}

/// Reads the tree of a whole file.
pub fn read(root: &Node) -> Result<Document, Error> {
    let Value::Table(entries) = &root.value else {
        return Err(Error::new("a model must be a table of keys such as `state` and `der`").at(&root.place));
    };
    // A newer format explains any unknown key, so it is looked at first.
    if let Some((_, node)) = entries.iter().find(|(key, _)| key.as_str() == "format") {
        check_version(node)?;
    }
    let Document { mut model, mut imports } = Document::default();
    for (name, node) in root.fields("model", "")? {
        let key = name.as_str();
        match key {
            "format" | "$schema" => {}
            "name" => model.body.name = node.text(key)?.to_owned(),
            "import" => imports = node.idents(key)?,
            "run" => model.run = read_run::run(node)?,
            "plot" => model.plots = plot::read(node)?,
            "component" => {
                let component = |node: &Node, name: &str| body(node, name, Role::Component, 0).map(Arc::new);
                model.components = named(node.entries(key, "[component.NAME]")?, component)?;
            }
            // A further top-level key gets an arm here, an entry in `keys::TOP` and a line in `write`.
            _ => field(&mut model.body, name, node, Role::Top, 0)?,
        }
    }
    Ok(Document { model, imports })
}

fn check_version(node: &Node) -> Result<(), Error> {
    let version = node.number("format")?;
    let known = f64::from(VERSION);
    if version > known {
        let message = format!("this file has format {version}, and this version of Epicycle reads format {VERSION}");
        return Err(Error::new(message).at(&node.place).with_help("update Epicycle"));
    }
    if version < known {
        let error = Error::new(format!("there is no format {version}"));
        return Err(error.at(&node.place).with_help(format!("write `format = {VERSION}`")));
    }
    Ok(())
}

fn body(node: &Node, name: &str, role: Role, depth: usize) -> Result<Body, Error> {
    if depth > MAX_HIERARCHY_DEPTH {
        let message = format!("modes and regions nest deeper than the limit of {MAX_HIERARCHY_DEPTH} levels");
        return Err(Error::new(message).at(&node.place).with_help("flatten the hierarchy"));
    }
    let mut body = Body::default();
    for (key, node) in node.fields(name, &format!("{name} = {{}}"))? {
        descend(|| field(&mut body, key, node, role, depth))?;
    }
    Ok(body)
}

fn field(into: &mut Body, name: &Ident, node: &Node, role: Role, depth: usize) -> Result<(), Error> {
    let key = name.as_str();
    let bodies = |role, example| named(node.entries(key, example)?, |node, name| body(node, name, role, depth + 1));
    match (key, role) {
        ("description", _) => into.description = node.text(key)?.to_owned(),
        ("inputs", Role::Top | Role::Component) => into.inputs = ports(node, key)?,
        ("outputs", Role::Top | Role::Component) => into.outputs = ports(node, key)?,
        ("params", _) => into.params = definitions(node, key)?,
        ("require", _) => into.requirements = requirements(node, key)?,
        ("state", _) => into.states = definitions(node, key)?,
        ("let", _) => into.lets = definitions(node, key)?,
        ("guess", _) => into.guesses = by_path(node, key, expression)?,
        ("der", _) => into.ders = by_path(node, key, expression)?,
        ("invariant", _) => into.invariant = conjunction(node, key)?,
        ("actors", _) => into.actors = named(node.entries(key, "[actors]")?, instance)?,
        ("connect", _) => into.wires = node.items().iter().map(wire).collect::<Result<_, _>>()?,
        ("mode", _) => into.modes = bodies(Role::Mode, "[mode.NAME]")?,
        ("initial", _) => into.initial = Some(node.ident(key)?),
        ("region", _) => into.regions = bodies(Role::Region, "[region.NAME]")?,
        ("transition", _) => into.transitions = transitions(node)?,
        ("final", Role::Mode) => into.is_final = node.flag(key)?,
        ("on_entry", Role::Mode) => into.on_entry = by_path(node, key, expression)?,
        ("on_exit", Role::Mode) => into.on_exit = by_path(node, key, expression)?,
        ("director", _) => {
            let (kind, arguments) = typed(node, key, r#"director = { type = "sdf", period = 0.1 }"#)?;
            into.director = Some(DirectorSpec { kind, arguments, implementation: None });
        }
        _ => return Err(unknown_key(name, role.whereabouts(), role.keys())),
    }
    Ok(())
}

fn wire(node: &Node) -> Result<Wire, Error> {
    let text = node.text("connect").map_err(|error| error.with_help(r#"write `connect = ["a.y -> b.u"]`"#))?;
    Wire::parse(text, &node.place)
}

fn instance(node: &Node, name: &str) -> Result<Instance, Error> {
    let (kind, arguments) = typed(node, name, r#"plant = { type = "Gain", k = 2 }"#).map_err(|error| {
        let [at_fault, own] = [error.place(), &node.place].map(|place| place.file().map(|(_, span)| span));
        let strayed = keys::BODY.contains(&name) && at_fault == own;
        if strayed { error.with_help(format!("`{name}` is read as an actor here; {BELOW_HEADER}")) } else { error }
    })?;
    Ok(Instance { kind, arguments, definition: None })
}

/// A table of a `type` and its arguments.
fn typed(node: &Node, name: &str, example: &str) -> Result<(Ident, Map<Expr>), Error> {
    let entries = node.entries(name, example)?;
    let Some((_, kind)) = entries.iter().find(|(key, _)| key.as_str() == "type") else {
        return Err(Error::new(format!("`{name}` has no `type`"))
            .at(&node.place)
            .with_help(format!("write `{example}`")));
    };
    let kind = kind.ident("type")?;
    let mut arguments = named(entries, argument)?;
    arguments.shift_remove("type");
    Ok((kind, arguments))
}

fn transitions(node: &Node) -> Result<Vec<Transition>, Error> {
    match &node.value {
        Value::List(items) => items.iter().map(transition).collect(),
        _ => Err(node.mismatch("transition", "an array of tables").with_help("write `[[transition]]`")),
    }
}

fn transition(table: &Node) -> Result<Transition, Error> {
    let mut into = Transition { place: table.place.clone(), ..Transition::default() };
    for (name, node) in table.fields("transition", "[[transition]]")? {
        let key = name.as_str();
        match key {
            "from" => into.from = sources(node)?,
            "to" => into.to = Some(node.ident(key)?),
            "name" => into.name = Some(node.text(key)?.to_owned()),
            "on" => into.on = Some(node.ident(key)?),
            "guard" => into.guard = Some(expression(node, key)?),
            "at" => into.at = Some(expression(node, key)?),
            "set" => into.set = by_path(node, key, expression)?,
            "emit" => into.emit = emissions(node, key)?,
            "history" => into.history = node.flag(key)?,
            "preemptive" => into.preemptive = node.flag(key)?,
            "optional" => into.optional = node.flag(key)?,
            "sync" => into.sync = Some(node.ident(key)?),
            "weight" => into.weight = Some(expression(node, key)?),
            "rate" => into.rate = Some(expression(node, key)?),
            "quiet" => into.quiet = node.flag(key)?,
            _ => return Err(unknown_key(name, "in a transition", &[keys::TRANSITION])),
        }
    }
    Ok(into)
}

/// An empty list could mean no mode or every mode, so it is refused.
fn sources(node: &Node) -> Result<Vec<Ident>, Error> {
    if node.items().is_empty() {
        let help = "name a mode, or leave `from` out for a transition that applies in every mode";
        return Err(Error::new("`from` lists no mode").at(&node.place).with_help(help));
    }
    node.idents("from")
}

const BELOW_HEADER: &str = "in TOML a key belongs to the last `[header]` above it";

/// The error for a key that is none of `known`. It says where the key does belong, if anywhere.
pub(super) fn unknown_key(name: &Ident, whereabouts: &str, known: &[&[&str]]) -> Error {
    let homes = [
        (keys::BODY, "at the top level or in a component, mode or region"),
        (keys::PORTS, "at the top level or in a component"),
        (keys::MODE, "in a mode"),
        (keys::TOP, "at the top level"),
        (keys::TRANSITION, "in a `[[transition]]`"),
        (keys::RUN, "in `[run]`"),
    ];
    let key = name.as_str();
    let error = match homes.iter().find(|(keys, _)| keys.contains(&key)) {
        Some((_, home)) => Error::new(format!("the key `{key}` is not allowed {whereabouts}"))
            .with_help(format!("it belongs {home}; {BELOW_HEADER}")),
        None => Error::new(format!("unknown key `{key}` {whereabouts}")).suggesting(key, known.concat()),
    };
    error.at(&name.place)
}
