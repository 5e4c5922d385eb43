//! What is legal in a model but probably a mistake, and its algebraic loops.

mod flows;
mod loops;
mod machines;
mod unused;

use crate::compiled_model::CompiledModel;
use crate::names::{Names, ROOT, ScopeId};
use epicycle_kernel::{Body, Definition, Error, Model, Name, Place};
use std::fmt;

/// What `Plan::review` found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Review {
    /// Probable mistakes, in the order in which they were written. One in a component is there once, and only if it
    /// holds for every instance.
    pub warnings: Vec<Warning>,
    /// The algebraic loops.
    pub loops: Vec<AlgebraicLoop>,
}

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// No chain of transitions leads to a mode.
    UnreachableMode,
    /// An earlier transition fires whenever this one could.
    HiddenTransition,
    /// Nothing reads, records or plots a name.
    UnusedName,
    /// Two different derivatives of one state are active together.
    ConflictingDerivatives,
    /// Some modes close a loop of events or discrete signals, which cannot be solved.
    DiscreteLoop,
}

/// A probable mistake.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Warning {
    /// What it is about.
    pub kind: WarningKind,
    /// Its cause, place and remedy.
    pub details: Error,
}

impl Warning {
    fn new(kind: WarningKind, message: String, place: &Place, help: impl Into<String>) -> Warning {
        Warning { kind, details: Error::new(message).at(place).with_help(help) }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.details.fmt(f)
    }
}

/// Signals that depend on each other with no state between them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AlgebraicLoop {
    /// The paths of the signals on one way round it. Each feeds the next, and the last feeds the first.
    pub chain: Vec<String>,
    /// How many unknowns Newton's method solves for.
    pub unknowns: usize,
    /// For each machine that decides whether the loop is closed, the paths of the modes in which it can be.
    pub modes: Vec<Vec<Name>>,
    /// False if the modes combine in too many ways to tell whether any of them closes it.
    pub is_certain: bool,
}

impl fmt::Display for AlgebraicLoop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 40;
        self.chain.iter().take(SHOWN).try_for_each(|name| write!(f, "{name} -> "))?;
        if self.chain.len() > SHOWN {
            write!(f, "({} more) -> ", self.chain.len() - SHOWN)?;
        }
        f.write_str(self.chain.first().map_or("", String::as_str))?;
        for (index, modes) in self.modes.iter().enumerate() {
            let modes: Vec<String> = modes.iter().map(|mode| format!("`{mode}`")).collect();
            write!(f, "{} {}", if index == 0 { ", in" } else { " with" }, modes.join(" or "))?;
        }
        f.write_str(if self.is_certain { "" } else { ", if some combination of modes closes it" })
    }
}

/// Looks for probable mistakes and algebraic loops. `model` is the one that was compiled.
pub fn lint(compiled: &CompiledModel, model: &Model) -> Review {
    let bodies = written_bodies(&compiled.names, model);
    let mut warnings = unused::find(compiled, model, &bodies);
    warnings.extend(machines::find(compiled, &bodies));
    warnings.extend(flows::find(compiled, &bodies));
    let loops = loops::find(compiled, &bodies, &mut warnings);
    warnings.sort_by_cached_key(|warning| match warning.details.place().file() {
        Some((file, range)) => (Some(file.path().to_owned()), Some((range.start, 0))),
        None => (None, warning.details.place().line_and_column()),
    });
    Review { warnings, loops }
}

/// For each scope, the body that the model's author wrote for it. Libraries' and directors' own have none.
type Bodies<'a> = [Option<&'a Body>];

/// Tells bodies apart, so that all instances of a component count as one.
fn identity(bodies: &Bodies<'_>, scope: ScopeId) -> Option<*const Body> {
    bodies[scope as usize].map(std::ptr::from_ref)
}

fn written_bodies<'a>(names: &Names, model: &'a Model) -> Vec<Option<&'a Body>> {
    let mut bodies = vec![None; names.scopes.len()];
    bodies[ROOT as usize] = Some(&model.body);
    for (id, scope) in names.scopes.iter().enumerate().skip(1).filter(|(_, scope)| !scope.from_library) {
        let Some(outer) = bodies[scope.parent as usize] else { continue };
        let component = outer.actors.get(&scope.name).and_then(|actor| match &actor.definition {
            Some(Definition::Body(body)) => Some(&**body),
            Some(_) => None,
            None => model.components.get(&actor.kind).map(|body| &**body),
        });
        bodies[id] = component.or_else(|| outer.modes.get(&scope.name)).or_else(|| outer.regions.get(&scope.name));
    }
    bodies
}
