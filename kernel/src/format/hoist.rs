//! Turns the bodies that Rust components defined in place into the named components of a file.

use super::{Node, Value};
use crate::{Body, Definition, Ident, Model, Name};
use rustc_hash::{FxHashMap, FxHashSet};
use std::fmt::Write;
use std::sync::Arc;

/// The name of a component, and the arguments that make it equal to one instance's body.
pub(super) type Reference = (Name, Vec<(Ident, Node)>);

#[derive(Default)]
pub(super) struct Components {
    /// The components made so far, each after those that it uses.
    pub hoisted: Vec<(Ident, Node)>,
    /// New names for the model's own components that would hide a library actor which is used.
    renamed: FxHashMap<Name, Name>,
    taken: FxHashSet<Name>,
    last_suffix: FxHashMap<Name, usize>,
    by_outline: FxHashMap<String, usize>,
}

impl Components {
    pub fn of(model: &Model) -> Components {
        let mut components = Components::default();
        components.taken.extend(model.components.keys().map(|name| name.name));
        let mut library = FxHashSet::default();
        let mut seen = FxHashSet::default();
        let mut pending: Vec<&Body> = model.components.values().map(|body| &**body).chain([&model.body]).collect();
        while let Some(body) = pending.pop() {
            pending.extend(body.modes.values().chain(body.regions.values()));
            for instance in body.actors.values() {
                match &instance.definition {
                    Some(Definition::Body(inner)) => {
                        pending.extend(seen.insert(Arc::as_ptr(inner)).then_some(&**inner))
                    }
                    Some(Definition::Library(actor)) => library.extend([Name::new(actor.name())]),
                    None => components.taken.extend([instance.kind.name]),
                }
            }
        }
        components.taken.extend(&library);
        for name in model.components.keys().filter(|name| library.contains(&name.name)) {
            let fresh = components.fresh(name.name);
            components.renamed.insert(name.name, fresh);
        }
        components
    }

    /// The name in the file of a type that the model refers to by `name`.
    pub fn name_of(&self, name: Name) -> Name {
        self.renamed.get(&name).copied().unwrap_or(name)
    }

    fn fresh(&mut self, wanted: Name) -> Name {
        let suffix = self.last_suffix.entry(wanted).or_insert(1);
        let mut name = wanted;
        while !self.taken.insert(name) {
            *suffix += 1;
            name = Name::new(&format!("{wanted}_{suffix}"));
        }
        name
    }

    /// Adds a written body, unless an earlier one of its kind differs from it only in constant parameters.
    pub fn add(&mut self, kind: Name, body: Node) -> Reference {
        let mut key = format!("{kind:?}");
        for (name, node) in entries(&body) {
            if name.as_str() == "params" {
                entries(node).iter().for_each(|(name, value)| outline(name, value, is_argument(name, value), &mut key));
            } else {
                outline(name, node, false, &mut key);
            }
        }
        if let Some(&known) = self.by_outline.get(&key) {
            let (name, first) = &self.hoisted[known];
            let changed = params(&body).iter().zip(params(first)).filter(|((_, own), (_, default))| own != default);
            return (name.name, changed.map(|(own, _)| own.clone()).collect());
        }
        let name = self.fresh(kind);
        self.by_outline.insert(key, self.hoisted.len());
        self.hoisted.push((Ident::from(name.as_str()), body));
        (name, Vec::new())
    }
}

fn entries(node: &Node) -> &[(Ident, Node)] {
    if let Value::Table(entries) = &node.value { entries } else { &[] }
}

fn params(body: &Node) -> &[(Ident, Node)] {
    entries(body).iter().find(|(key, _)| key.as_str() == "params").map_or(&[], |(_, table)| entries(table))
}

/// Whether a parameter's value means the same in the enclosing scope, and can be given there.
fn is_argument(name: &Ident, value: &Node) -> bool {
    let mut pending = vec![value];
    while let Some(node) = pending.pop() {
        match &node.value {
            Value::List(items) => pending.extend(items),
            Value::Text(_) => return false,
            _ => {}
        }
    }
    name.as_str() != "type"
}

/// Spells out an entry without ambiguity. With `blank`, only the types and shapes of its values count.
fn outline(name: &Ident, node: &Node, blank: bool, key: &mut String) {
    let mut pending = vec![(name.as_str(), node)];
    while let Some((name, node)) = pending.pop() {
        let _ = match &node.value {
            Value::List(items) => {
                pending.extend(items.iter().map(|item| ("", item)));
                write!(key, "{name:?}[{}", items.len())
            }
            Value::Table(entries) => {
                pending.extend(entries.iter().map(|(name, node)| (name.as_str(), node)));
                write!(key, "{name:?}{{{}", entries.len())
            }
            Value::Bool(_) if blank => write!(key, "{name:?}?"),
            _ if blank => write!(key, "{name:?}#"),
            scalar => write!(key, "{name:?}{scalar:?}"),
        };
    }
}
