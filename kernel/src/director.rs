//! The trait for models of computation.

use crate::{Body, Error, Expr, Ident, Map, Name, ParamSpec, PortType};
use std::fmt;
use std::sync::Arc;

/// A model of computation: it decides when the actors and machines of a composite act.
///
/// Beneath every director lies one engine, in which equations hold at all times and a transition fires when it is
/// enabled. A director gives a composite another meaning by rewriting it in those terms when the model is built:
/// it adds conditions to guards, and actors that keep its clocks and buffers. What it makes is compiled, traced and
/// saved in checkpoints like the rest of the model.
pub trait Director: Send + Sync {
    /// The name that a model file gives as the director's `type`.
    fn name(&self) -> &str;

    /// The other keys that it takes, whose values [`Composite::argument`] gives.
    fn params(&self) -> &[ParamSpec] {
        &[]
    }

    /// How time passes for the actors under it.
    fn pace(&self) -> Pace;

    /// Rewrites a composite that names this director. The directors inside it have done so already.
    fn direct(&self, composite: &mut dyn Composite) -> Result<(), Error>;
}

/// How time passes under a director.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    /// Signals flow, and transitions fire when they are enabled.
    Continuous,
    /// The director fires the actors. At each firing a machine reacts once, so a transition needs no guard, and
    /// ports may have a rate and a delay.
    Fired,
    /// As it does around the composite.
    Inherited,
}

/// One use of a body in a model: the top level, an actor, a mode or a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Part(#[doc(hidden)] pub u32);

/// What a [`Part`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PartKind {
    /// The top level, or an instance of a component.
    Component,
    /// An instance of a library actor.
    Library,
    /// A mode.
    Mode,
    /// A region.
    Region,
}

/// What a [`Variable`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum VariableKind {
    /// A parameter.
    Param,
    /// A state, which may be an output too.
    State,
    /// An input port.
    Input,
    /// A `let`, or an output port that is not a state.
    Signal,
}

/// What a name means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variable {
    /// A name that means this variable, and no other, in the expressions and wires of every part.
    /// [`Variable::path`] gives it as people write it.
    pub handle: Name,
    /// The part that declares it.
    pub owner: Part,
    /// What it is.
    pub kind: VariableKind,
    /// Its declared type, if it is a port.
    pub port: Option<PortType>,
}

impl Variable {
    #[doc(hidden)]
    pub fn new(handle: Name, owner: Part, kind: VariableKind, port: Option<PortType>) -> Variable {
        Variable { handle, owner, kind, port }
    }

    /// Its dotted path from the top level, for messages.
    pub fn path(&self) -> &'static str {
        let path = self.handle.as_str().trim_start_matches('/');
        path.rsplit_once('#').filter(|(_, mark)| mark.parse::<u32>().is_ok()).map_or(path, |(path, _)| path)
    }

    /// Whether it is an event port.
    pub fn is_event(&self) -> bool {
        self.port.is_some_and(|port| port.event)
    }
}

/// What a [`Director`] sees of a model, with every actor expanded, and how it changes it.
///
/// The engine implements this trait, and later versions may add methods to it.
pub trait Composite {
    /// The part that names the director.
    fn root(&self) -> Part;

    /// The part that holds `part`. The top level has none.
    fn parent(&self, part: Part) -> Option<Part>;

    /// The actors, regions and modes directly inside `part`.
    fn children(&self, part: Part) -> Vec<Part>;

    /// What `part` is.
    fn kind(&self, part: Part) -> PartKind;

    /// The name of `part` in its parent, and where that was written.
    fn name(&self, part: Part) -> &Ident;

    /// The dotted path of `part` from the top level.
    fn path(&self, part: Part) -> String;

    /// The director that `part` names, if it names one.
    fn director(&self, part: Part) -> Option<Arc<dyn Director>>;

    /// An argument of the director that `part` names, or its default, written with [`Variable::handle`]s.
    fn argument(&self, part: Part, name: &str) -> Option<Expr>;

    /// What `name` means in `part`. The built-in names, such as `t`, are not variables.
    fn find(&self, part: Part, name: Name) -> Option<Variable>;

    /// The body of `part`. Reach its modes, regions and actors through [`Composite::children`].
    fn body(&self, part: Part) -> &Body;

    /// The body of `part`, to change its `let`s' expressions, and its derivatives, invariant, wires, transitions and
    /// actions. Other instances of the same component stay as they are. Declare new names with [`Composite::add`].
    fn edit(&mut self, part: Part) -> &mut Body;

    /// Adds an actor to `holder`. It has no modes, regions or actors, and can read any variable by its handle.
    fn add(&mut self, holder: Part, name: &str, actor: Body) -> Result<Part, Error>;

    /// Turns all that drives `port` from inside the composite to a new variable, which is returned.
    fn intercept(&mut self, port: Variable) -> Variable;

    /// Drives a port that was intercepted, for as long as the composite is active.
    fn drive(&mut self, port: Variable, source: Variable);
}

/// A body's choice of director.
#[derive(Clone)]
#[non_exhaustive]
pub struct DirectorSpec {
    /// The director's type.
    pub kind: Ident,
    /// Its parameters, as expressions in the body's scope.
    pub arguments: Map<Expr>,
    /// The director itself. Where absent, it is looked up by `kind`.
    pub implementation: Option<Arc<dyn Director>>,
}

impl DirectorSpec {
    /// This director, with no arguments yet.
    #[track_caller]
    pub fn new(director: impl Director + 'static) -> DirectorSpec {
        let kind = Ident::here(director.name());
        DirectorSpec { kind, arguments: Map::default(), implementation: Some(Arc::new(director)) }
    }

    /// Sets a parameter.
    #[must_use]
    #[track_caller]
    pub fn with(mut self, parameter: &str, value: impl Into<Expr>) -> DirectorSpec {
        self.arguments.insert(Ident::here(parameter), value.into().located());
        self
    }
}

impl Body {
    /// Chooses the body's director.
    pub fn director(&mut self, director: DirectorSpec) {
        self.director = Some(director);
    }
}

impl PartialEq for DirectorSpec {
    fn eq(&self, other: &DirectorSpec) -> bool {
        self.kind == other.kind && self.arguments == other.arguments
    }
}

impl fmt::Debug for DirectorSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.kind, self.arguments)
    }
}
