//! Bodies: the one shape shared by a model's top level, its components, modes and regions.

pub(crate) mod builder;
pub(crate) mod handle;
pub(crate) mod port;
pub(crate) mod scope;
pub(crate) mod transition;

use crate::{ActorType, DirectorSpec, Error, Expr, Ident, Name, Native, Place, PortType, Transition, descend};
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use std::fmt;
use std::sync::Arc;

/// Named things, in the order in which they were written.
pub type Map<T> = IndexMap<Ident, T, FxBuildHasher>;

/// Simultaneous assignments, by the path of the variable.
pub type Assignments = Map<Expr>;

/// A composite actor: variables, equations, actors and wires, and modes or regions that are bodies again.
///
/// The methods build one. The fields, which match the keys of a model file, are for tools that read or rewrite one.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Body {
    /// The name of a model. Other bodies are named by what holds them.
    pub name: String,
    /// What the body is for.
    pub description: String,
    /// Input ports.
    pub inputs: Map<PortType>,
    /// Output ports.
    pub outputs: Map<PortType>,
    /// Constants and their values.
    pub params: Map<Expr>,
    /// Conditions that the parameters must meet.
    pub requirements: Vec<Requirement>,
    /// Variables and their initial values.
    pub states: Map<Expr>,
    /// Signals and their definitions.
    pub lets: Map<Expr>,
    /// Where the search for the solution of an algebraic loop starts, by the path of a signal in it.
    pub guesses: Map<Expr>,
    /// Time derivatives, by the path of the state.
    pub ders: Map<Expr>,
    /// A condition that must hold while the body is active.
    pub invariant: Option<Expr>,
    /// Instances of components and library actors.
    pub actors: Map<Instance>,
    /// Wires.
    pub wires: Vec<Wire>,
    /// Exclusive sub-bodies.
    pub modes: Map<Body>,
    /// The initial mode, if it is not the first.
    pub initial: Option<Ident>,
    /// Sub-bodies that are all active together.
    pub regions: Map<Body>,
    /// Transitions, in order of priority.
    pub transitions: Vec<Transition>,
    /// Whether this mode is final.
    pub is_final: bool,
    /// What entering this mode assigns.
    pub on_entry: Assignments,
    /// What leaving this mode assigns.
    pub on_exit: Assignments,
    /// The director, if it is not the continuous or the FSM director.
    pub director: Option<DirectorSpec>,
    /// Rust code that computes some of the body's signals.
    pub native: Native,
    pub(crate) building: Building,
}

/// What the builder knows about a body under construction. It is no part of the model's meaning.
#[derive(Clone, Debug, Default)]
pub(crate) struct Building {
    /// The path from the enclosing component, through modes and regions.
    pub inner: Name,
    /// The path of the enclosing component's instance in the body that holds it.
    pub outer: Name,
    pub owner: scope::Owner,
    pub library: Option<(&'static ActorType, Map<Expr>)>,
    /// Values for the parameters of the component that is being defined, in the scope that holds it.
    pub arguments: Map<Expr>,
    pub mistake: Option<Error>,
}

impl PartialEq for Building {
    fn eq(&self, _: &Building) -> bool {
        true
    }
}

impl Body {
    /// The first misuse of the builder, such as a name declared twice. Building the model reports it.
    #[doc(hidden)]
    pub fn mistake(&self) -> Option<&Error> {
        self.building.mistake.as_ref()
    }

    /// A copy whose modes and regions are empty, so that copying every level of a hierarchy takes linear time.
    #[doc(hidden)]
    pub fn outline(&self) -> Body {
        let names = |bodies: &Map<Body>| bodies.keys().map(|name| (name.clone(), Body::default())).collect();
        macro_rules! copy {
            ($($field:ident)*) => {
                Body { modes: names(&self.modes), regions: names(&self.regions), $($field: self.$field.clone()),* }
            };
        }
        copy!(name description inputs outputs params requirements states lets guesses ders invariant actors wires
            initial transitions is_final on_entry on_exit director native building)
    }
}

// Bodies nest thousands deep, which must not run a small thread out of stack.
impl Drop for Body {
    fn drop(&mut self) {
        if !(self.modes.is_empty() && self.regions.is_empty() && self.actors.is_empty()) {
            descend(|| {
                self.modes.clear();
                self.regions.clear();
                self.actors.clear();
            });
        }
    }
}

/// A condition on parameters, checked whenever they get values.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Requirement {
    /// What must hold.
    pub condition: Expr,
    /// What to tell the user when it does not. It may be empty.
    pub remedy: String,
}

/// One use of a component or a library actor.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Instance {
    /// The name of its type.
    pub kind: Ident,
    /// Values for its parameters, as expressions in the enclosing scope.
    pub arguments: Map<Expr>,
    /// The type itself. Where absent, it is looked up by `kind` among the model's components and then in the library.
    pub definition: Option<Definition>,
}

impl Instance {
    /// An instance of the type with this name.
    pub fn of(kind: impl Into<Ident>) -> Instance {
        Instance { kind: kind.into(), arguments: Map::default(), definition: None }
    }

    /// Sets a parameter.
    #[must_use]
    #[track_caller]
    pub fn with(mut self, parameter: &str, value: impl Into<Expr>) -> Instance {
        self.arguments.insert(Ident::here(parameter), value.into());
        self
    }
}

/// The type of an [`Instance`] made in Rust.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Definition {
    /// What a [`Component`](crate::Component) defined.
    Body(Arc<Body>),
    /// A library actor.
    Library(&'static ActorType),
}

/// A connection from a port, state or signal to ports.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wire {
    /// The source's path.
    pub from: Ident,
    /// The destinations' paths.
    pub to: Vec<Ident>,
}

impl Wire {
    /// Parses `"source -> a, b"`, which stands as a quoted string at `place`.
    #[doc(hidden)]
    pub fn parse(text: &str, place: &Place) -> Result<Wire, Error> {
        let locate = place.inside(text);
        let malformed = |cause: &str, place: &Place| {
            Error::new(format!("the wire `{text}` {cause}")).at(place).with_help("write `plant.y -> scope.u, y`")
        };
        let end = |part: &str| {
            let path = part.trim();
            let start = path.as_ptr() as usize - text.as_ptr() as usize;
            let place = locate(start..start + path.len());
            if path.is_empty() { Err(malformed("has an empty end", &place)) } else { Ok(Ident::new(path, place)) }
        };
        match text.split_once("->") {
            None => Err(malformed("has no `->`", place)),
            Some((_, to)) if to.contains("->") => Err(malformed("has more than one `->`", place)),
            Some((from, _)) if from.contains(',') => Err(malformed("has more than one source", place)),
            Some((from, to)) => Ok(Wire { from: end(from)?, to: to.split(',').map(end).collect::<Result<_, _>>()? }),
        }
    }
}

impl fmt::Display for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let to: Vec<&str> = self.to.iter().map(Ident::as_str).collect();
        write!(f, "{} -> {}", self.from, to.join(", "))
    }
}
