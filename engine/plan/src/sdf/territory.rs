//! Which parts of a composite the director fires, and which keep their own time.

use super::NAME;
use epicycle_kernel::{Composite, Error, Pace, Part, PartKind};
use indexmap::IndexMap;
use rustc_hash::FxHashMap;

/// Where a fired part stands.
#[derive(Clone, Copy)]
pub struct Standing {
    /// Its component, or the root. All the transitions of one unit react together.
    pub unit: Part,
    /// The unit whose choice of mode it depends on.
    pub chooser: Option<Part>,
}

pub struct Territory {
    pub root: Part,
    /// The parts that the director fires, outermost first.
    pub fired: IndexMap<Part, Standing>,
    /// The parts that keep their own time, each with the outermost such part around it.
    pub timed: FxHashMap<Part, Part>,
}

fn subject(composite: &dyn Composite, part: Part) -> String {
    if composite.parent(part).is_none() { "the top level".to_owned() } else { format!("`{}`", composite.path(part)) }
}

/// Whether an enclosing dataflow director fires the composite, as a part of its own graph.
pub fn is_within_dataflow(composite: &dyn Composite) -> Result<bool, Error> {
    let around = std::iter::successors(composite.parent(composite.root()), |part| composite.parent(*part));
    match around.filter_map(|part| composite.director(part)).find(|director| director.pace() != Pace::Inherited) {
        Some(director) if director.pace() == Pace::Fired && director.name() != NAME => {
            Err(two_masters(director.name()))
        }
        director => Ok(director.is_some_and(|director| director.pace() == Pace::Fired)),
    }
}

fn two_masters(other: &str) -> Error {
    Error::new(format!("the directors `{NAME}` and `{other}` would both fire the same actors"))
        .with_help("put a body with the `continuous` director between them")
}

impl Territory {
    pub fn claim(composite: &dyn Composite) -> Result<Territory, Error> {
        let root = composite.root();
        let mut territory = Territory { root, fired: IndexMap::new(), timed: FxHashMap::default() };
        let mut pending = vec![(root, Standing { unit: root, chooser: None })];
        while let Some((part, standing)) = pending.pop() {
            if part != root && keeps_its_own_time(composite, part)? {
                refuse_rates(composite, part)?;
                let mut inside = vec![part];
                while let Some(inner) = inside.pop() {
                    territory.timed.insert(inner, part);
                    inside.extend(composite.children(inner));
                }
                continue;
            }
            refuse_continuous_time(composite, part)?;
            territory.fired.insert(part, standing);
            for child in composite.children(part).into_iter().rev() {
                pending.push(match composite.kind(child) {
                    PartKind::Mode => (child, Standing { chooser: Some(standing.unit), ..standing }),
                    PartKind::Region => (child, standing),
                    _ => (child, Standing { unit: child, ..standing }),
                });
            }
        }
        Ok(territory)
    }

    /// The nearest fired part at or around `part`, or the root for a part outside the composite.
    pub fn nearest(&self, composite: &dyn Composite, part: Part) -> Part {
        match self.timed.get(&part) {
            Some(timed) => composite.parent(*timed).unwrap_or(self.root),
            None if self.fired.contains_key(&part) => part,
            None => self.root,
        }
    }
}

fn keeps_its_own_time(composite: &dyn Composite, part: Part) -> Result<bool, Error> {
    match composite.director(part) {
        Some(director) if director.pace() == Pace::Continuous => return Ok(true),
        Some(director) if director.pace() == Pace::Fired && director.name() != NAME => {
            return Err(two_masters(director.name()).at(&composite.name(part).place));
        }
        _ => {}
    }
    let body = composite.body(part);
    let is_leaf = matches!(composite.kind(part), PartKind::Component | PartKind::Library) && body.actors.is_empty();
    Ok(is_leaf && (body.native.actor.is_some() || body.transitions.iter().any(|transition| transition.at.is_some())))
}

fn refuse_rates(composite: &dyn Composite, part: Part) -> Result<(), Error> {
    let body = composite.body(part);
    match body.inputs.iter().chain(&body.outputs).find(|(_, port)| port.rate != 1 || port.delay != 0) {
        Some((name, _)) => Err(Error::new(format!(
            "`{}` keeps its own time, so `{name}` cannot have a rate or a delay",
            composite.path(part)
        ))
        .at(&name.place)
        .with_help("wrap it in a component whose port has them")),
        None => Ok(()),
    }
}

fn refuse_continuous_time(composite: &dyn Composite, part: Part) -> Result<(), Error> {
    let body = composite.body(part);
    let timed = body.transitions.iter().find(|transition| transition.at.is_some() || transition.rate.is_some());
    let (what, place) = match (body.ders.keys().next(), timed) {
        (Some(state), _) => ("has a continuous state (`der`)", &state.place),
        (_, Some(transition)) => ("has a transition with `at` or `rate`", &transition.place),
        _ if body.native.actor.is_some() => ("has native code", &composite.name(part).place),
        _ => return Ok(()),
    };
    let place = if composite.kind(part) == PartKind::Library { &composite.name(part).place } else { place };
    Err(Error::new(format!("{} {what}, but an `{NAME}` director runs it in discrete time", subject(composite, part)))
        .at(place)
        .with_help("move it out of the dataflow, or into a component with `director = { type = \"continuous\" }`"))
}
