//! From a model to the tree of its file.

use super::hoist::{Components, Reference};
use super::write_value::{argument, check, expression, expressions, flag, list, number, table, text, token};
use super::{Node, VERSION, Value, plot, read};
use crate::{Body, Definition, Error, Expr, ExprKind, Ident, Instance, MAX_HIERARCHY_DEPTH, Map, Model, Name};
use crate::{PortType, Requirement, Run, Token, Transition, descend};
use rustc_hash::FxHashMap;
use std::path::Path;
use std::sync::Arc;

/// Given a path that is relative to some folder, the path to write in its place.
pub type Relocate<'a> = &'a dyn Fn(&Path, &str) -> Option<String>;

/// The tree of a file that holds all of `model`. The `file` arguments of library actors go through `relocate`.
pub fn write(model: &Model, relocate: Relocate<'_>) -> Result<Node, Error> {
    let mut writer = Writer { model, relocate, components: Components::of(model), written: FxHashMap::default() };
    // The builder allows things that a file does not, such as an input in a mode. They must not surface on loading.
    let root = writer.top().and_then(|root| read(&root).map(|_| root));
    root.map_err(|error| error.within("cannot save the model"))
}

/// A table that is being written. Keys whose values say nothing are left out.
#[derive(Default)]
pub(super) struct Fields {
    entries: Vec<(Ident, Node)>,
}

impl Fields {
    pub fn optional(&mut self, key: &str, node: Option<Node>) {
        self.entries.extend(node.map(|node| (key.into(), node)));
    }

    pub fn filled(&mut self, key: &str, node: Node) {
        let empty = match &node.value {
            Value::Text(text) => text.is_empty(),
            Value::List(items) => items.is_empty(),
            Value::Table(entries) => entries.is_empty(),
            Value::Bool(value) => !value,
            _ => false,
        };
        self.optional(key, (!empty).then_some(node));
    }

    fn expression(&mut self, key: &str, expr: Option<&Expr>) -> Result<(), Error> {
        self.optional(key, expr.map(expression).transpose()?);
        Ok(())
    }

    pub fn finish(self) -> Node {
        Value::Table(self.entries).into()
    }
}

struct Writer<'a> {
    model: &'a Model,
    relocate: Relocate<'a>,
    components: Components,
    /// Bodies may be shared, and are written once.
    written: FxHashMap<*const Body, Reference>,
}

impl Writer<'_> {
    fn top(&mut self) -> Result<Node, Error> {
        let mut top = Fields::default();
        top.filled("format", number(VERSION.into()));
        top.filled("name", text(&self.model.body.name));
        top.entries.extend(self.body(&self.model.body, 0)?.entries);
        top.filled("run", run(&self.model.run)?);
        top.filled("plot", list(self.model.plots.iter().map(plot::write)));
        let mut components = Vec::new();
        for (name, body) in &self.model.components {
            components.push((self.components.name_of(name.name).as_str().into(), self.body(body, 0)?.finish()));
        }
        components.append(&mut self.components.hoisted);
        top.filled("component", Value::Table(components).into());
        Ok(top.finish())
    }

    fn body(&mut self, body: &Body, depth: usize) -> Result<Fields, Error> {
        if let Some(mistake) = body.mistake() {
            return Err(mistake.clone());
        }
        if body.native.actor.is_some() || !body.native.outputs.is_empty() {
            let help = "write the actor as equations, or register it as a library actor so that a file can name it";
            return Err(Error::new("a file cannot hold native Rust code").with_help(help));
        }
        if depth > MAX_HIERARCHY_DEPTH {
            return Err(Error::new(format!("it nests deeper than the limit of {MAX_HIERARCHY_DEPTH} levels")));
        }
        let mut fields = Fields::default();
        fields.filled("description", text(&body.description));
        fields.filled("final", flag(body.is_final));
        fields.filled("inputs", ports(&body.inputs));
        fields.filled("outputs", ports(&body.outputs));
        fields.filled("params", expressions(&body.params)?);
        fields.filled("require", requirements(&body.requirements)?);
        fields.filled("state", expressions(&body.states)?);
        fields.filled("let", expressions(&body.lets)?);
        fields.filled("guess", expressions(&body.guesses)?);
        fields.filled("der", expressions(&body.ders)?);
        fields.optional("invariant", body.invariant.as_ref().map(condition).transpose()?);
        fields.filled("on_entry", expressions(&body.on_entry)?);
        fields.filled("on_exit", expressions(&body.on_exit)?);
        if let Some(director) = &body.director {
            let arguments = table(&director.arguments, |value| argument(value, true))?;
            fields.filled("director", typed((director.kind.name, Vec::new()), arguments)?);
        }
        fields.filled("actors", table(&body.actors, |instance| descend(|| self.instance(instance, depth + 1)))?);
        fields.filled("connect", list(body.wires.iter().map(text)));
        fields.optional("initial", body.initial.as_ref().map(text));
        for (key, bodies) in [("mode", &body.modes), ("region", &body.regions)] {
            fields.filled(key, table(bodies, |inner| descend(|| self.body(inner, depth + 1)).map(Fields::finish))?);
        }
        fields.filled("transition", list(body.transitions.iter().map(transition).collect::<Result<Vec<_>, _>>()?));
        Ok(fields)
    }

    fn instance(&mut self, instance: &Instance, depth: usize) -> Result<Node, Error> {
        let kind = instance.kind.name;
        let (reference, is_library) = match &instance.definition {
            Some(Definition::Body(body)) => (self.hoist(kind, body, depth)?, false),
            Some(Definition::Library(actor)) => ((Name::new(actor.name()), Vec::new()), true),
            None => ((self.components.name_of(kind), Vec::new()), !self.model.components.contains_key(kind.as_str())),
        };
        let mut arguments = Vec::new();
        for (name, value) in &instance.arguments {
            let node = if is_library { self.library_argument(name, value) } else { argument(value, false) };
            arguments.push((name.clone(), node?));
        }
        typed(reference, Value::Table(arguments).into())
    }

    fn library_argument(&self, name: &Ident, value: &Expr) -> Result<Node, Error> {
        let node = argument(value, true)?;
        if let (Value::Text(path), Some((source, _)), "file") = (&node.value, value.place().file(), name.as_str()) {
            let folder = source.path().parent().unwrap_or(Path::new(""));
            return Ok((self.relocate)(folder, path).map_or(node, text));
        }
        // The type may take the strings in an array as text, so an array that holds expressions is written whole.
        let is_literal = |item: &Expr| {
            use ExprKind::{Array, Bool, Data, Number, Text, Unparsed};
            matches!(item.kind(), Number(_) | Bool(_) | Text(_) | Unparsed(_) | Array(_) | Data(_))
        };
        let is_mixed = matches!(value.kind(), ExprKind::Array(items) if !items.iter().all(is_literal));
        Ok(if is_mixed { text(value) } else { node })
    }

    fn hoist(&mut self, kind: Name, body: &Arc<Body>, depth: usize) -> Result<Reference, Error> {
        if let Some(known) = self.written.get(&Arc::as_ptr(body)) {
            return Ok(known.clone());
        }
        let node = self.body(body, depth)?.finish();
        let reference = self.components.add(kind, node);
        self.written.insert(Arc::as_ptr(body), reference.clone());
        Ok(reference)
    }
}

/// A `type` with its arguments: those `given`, and those of the reference that they do not replace.
fn typed((kind, implied): Reference, mut given: Node) -> Result<Node, Error> {
    let mut entries = Map::default();
    entries.extend(implied);
    if let Value::Table(given) = &mut given.value {
        entries.extend(given.drain(..));
    }
    if let Some((name, _)) = entries.get_key_value("type") {
        return Err(Error::new("a file cannot set a parameter named `type`").at(&name.place).with_help("rename it"));
    }
    Ok(Value::Table([("type".into(), text(kind))].into_iter().chain(entries).collect()).into())
}

fn ports(ports: &Map<PortType>) -> Node {
    let port = |(name, kind)| if kind == &PortType::REAL { text(name) } else { text(format!("{name}: {kind}")) };
    list(ports.iter().map(port))
}

/// An expression in a place where an array would be read as several conditions.
fn condition(expr: &Expr) -> Result<Node, Error> {
    let node = expression(expr)?;
    Ok(if matches!(node.value, Value::List(_)) { list([node]) } else { node })
}

fn requirements(all: &[Requirement]) -> Result<Node, Error> {
    let mut items = Vec::new();
    for Requirement { condition, remedy } in all {
        items.push(if remedy.is_empty() {
            expression(condition)?
        } else {
            check(condition)?;
            let key = Expr::parse(&condition.to_string()).map_err(|error| error.at(condition.place()))?.to_string();
            Value::Table(vec![(key.as_str().into(), text(remedy))]).into()
        });
    }
    Ok(merged(items))
}

/// One table if all `items` are tables with different keys, and otherwise their list.
fn merged(items: Vec<Node>) -> Node {
    let mut all = Map::default();
    for item in &items {
        if let Value::Table(entries) = &item.value {
            all.extend(entries.iter().cloned());
        }
    }
    if all.len() == items.len() { Value::Table(all.into_iter().collect()).into() } else { list(items) }
}

/// A list of one name is written as that name.
pub(super) fn unwrapped(mut node: Node) -> Node {
    match &mut node.value {
        Value::List(items) if items.len() == 1 => items.remove(0),
        _ => node,
    }
}

fn transition(transition: &Transition) -> Result<Node, Error> {
    let mut fields = Fields::default();
    fields.optional("name", transition.name.as_ref().map(text));
    fields.optional("from", (!transition.from.is_empty()).then(|| unwrapped(list(transition.from.iter().map(text)))));
    fields.optional("to", transition.to.as_ref().map(text));
    fields.optional("on", transition.on.as_ref().map(text));
    fields.optional("sync", transition.sync.as_ref().map(text));
    fields.expression("at", transition.at.as_ref())?;
    fields.expression("guard", transition.guard.as_ref())?;
    fields.expression("weight", transition.weight.as_ref())?;
    fields.expression("rate", transition.rate.as_ref())?;
    fields.filled("set", expressions(&transition.set)?);
    let emission = |(port, value): (&Ident, &Option<Expr>)| match value {
        Some(value) => table([(port, value)], expression),
        None => Ok(text(port)),
    };
    let emissions = transition.emit.iter().map(emission).collect::<Result<Vec<_>, _>>()?;
    fields.optional("emit", (!emissions.is_empty()).then(|| unwrapped(merged(emissions))));
    fields.filled("history", flag(transition.history));
    fields.optional("preemptive", (!transition.preemptive).then(|| flag(false)));
    fields.filled("optional", flag(transition.optional));
    fields.filled("quiet", flag(transition.quiet));
    Ok(fields.finish())
}

fn run(run: &Run) -> Result<Node, Error> {
    let count = |value: u64| Value::Integer(value.into()).into();
    let mut fields = Fields::default();
    fields.optional("start", run.start.map(number));
    fields.optional("stop", run.stop.map(number));
    fields.optional("solver", run.solver.map(text));
    fields.optional("rtol", run.rtol.map(number));
    fields.optional("atol", run.atol.map(number));
    fields.optional("step", run.step.map(number));
    fields.optional("max_step", run.max_step.map(number));
    fields.optional("seed", run.seed.map(count));
    fields.optional("choice", run.choice.map(text));
    fields.optional("sliding", run.sliding.map(flag));
    fields.optional("max_transitions", run.max_transitions.map(count));
    fields.optional("max_steps", run.max_steps.map(count));
    fields.optional("every", run.every.map(number));
    fields.optional("record", run.record.as_ref().map(|paths| list(paths.iter().map(text))));
    let last_values: Map<Token> = run.set.iter().cloned().collect();
    fields.filled("set", table(&last_values, token)?);
    Ok(fields.finish())
}
