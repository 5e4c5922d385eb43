//! Actor types that model files name, and the registry that holds them.

use super::declare::Port;
use crate::body::scope::Handles;
use crate::{Body, Director, Error, Name, Place, Shape, Var};
use indexmap::{IndexMap, IndexSet};
use std::cell::Cell;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// Fills in the body of one instance of a library actor. Its numeric parameters are declared in it already.
type Define = fn(&Arguments, &mut Body) -> Result<(), Error>;

/// A type of actor that a model file can name. [`actor!`](crate::actor) declares one.
pub struct ActorType {
    name: &'static str,
    doc: &'static str,
    params: &'static [ParamSpec],
    ports: &'static [PortSpec],
    define: Define,
}

impl ActorType {
    /// A type whose instances `define` fills in. Their numeric parameters are declared in the body already.
    pub const fn new(name: &'static str, doc: &'static str, params: &'static [ParamSpec], define: Define) -> ActorType {
        ActorType { name, doc, params, ports: &[], define }
    }

    #[doc(hidden)]
    pub const fn with_ports(self, ports: &'static [PortSpec]) -> ActorType {
        ActorType { ports, ..self }
    }

    /// The name in model files.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What it does, in Markdown.
    pub fn doc(&self) -> &'static str {
        self.doc
    }

    /// Its parameters.
    pub fn params(&self) -> &'static [ParamSpec] {
        self.params
    }

    /// Its ports, as its reference page lists them.
    pub fn ports(&self) -> &'static [PortSpec] {
        self.ports
    }

    /// The body of an instance with these arguments.
    pub fn define(&self, arguments: &Arguments) -> Result<Body, Error> {
        let mut body = Body::default();
        for given in arguments.given.iter().filter(|given| matches!(given.value, Constant::Numbers(..))) {
            body.param(&given.name, 0.0);
        }
        (self.define)(arguments, &mut body)?;
        Ok(body)
    }
}

impl PartialEq for ActorType {
    fn eq(&self, other: &ActorType) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for ActorType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// A parameter of a library actor.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ParamSpec {
    /// Its key.
    pub name: &'static str,
    /// How a string given for it is read.
    pub kind: ParamKind,
    /// Its default, as a string in a model file would give it.
    pub default: Option<&'static str>,
    /// Whether an instance must give it.
    pub required: bool,
    /// What it means.
    pub doc: &'static str,
}

impl ParamSpec {
    /// A parameter that every instance must give.
    pub const fn required(name: &'static str, kind: ParamKind, doc: &'static str) -> ParamSpec {
        ParamSpec { name, kind, default: None, required: true, doc }
    }

    /// A parameter that may be left out, and then has its default if there is one.
    pub const fn optional(
        name: &'static str,
        kind: ParamKind,
        default: Option<&'static str>,
        doc: &'static str,
    ) -> Self {
        ParamSpec { name, kind, default, required: false, doc }
    }
}

/// A port of a library actor.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PortSpec {
    /// Its name, or the stem of a numbered family's names.
    pub name: &'static str,
    /// Whether it is an input.
    pub input: bool,
    /// Whether it stands for a family `u1`, `u2`, ...
    pub numbered: bool,
    /// Whether it carries events or a signal, as [`Timing`] says.
    pub samples: bool,
    /// Its type, as a model file writes it.
    pub port_type: &'static str,
    /// What it carries.
    pub doc: &'static str,
}

impl PortSpec {
    #[doc(hidden)]
    pub const fn of<P: Port>(name: &'static str, port_type: &'static str, doc: &'static str) -> PortSpec {
        PortSpec { name, input: P::INPUT, numbered: P::NUMBERED, samples: P::SAMPLES, port_type, doc }
    }
}

/// How the value of a library actor's parameter is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParamKind {
    /// A number, a boolean or an array. Strings are expressions in the enclosing scope.
    Number,
    /// One string, taken as text.
    Text,
    /// An array of numbers, or of strings taken as text.
    NumbersOrTexts,
}

/// The value of a library actor's argument when the model is built.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Constant {
    /// Numbers, row by row. Booleans are 1 and 0.
    Numbers(Shape, Arc<[f64]>),
    /// One text.
    Text(Arc<str>),
    /// An array of texts.
    Texts(Vec<Arc<str>>),
}

#[derive(Debug)]
struct Given {
    name: Name,
    value: Constant,
    place: Place,
    /// Whether the body was shaped by the numbers themselves, so that they cannot change without building again.
    structural: Cell<bool>,
}

/// What makes an instance of a discrete-time actor take a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// Nothing does, so it needs a clock of its own. Its ports of [`Samples`](crate::Samples) are signals.
    #[default]
    Signals,
    /// The events that drive its input. Its ports of samples are event ports.
    Events,
    /// A director fires it, and its transitions with it. Its ports of samples are signals.
    Fired,
}

/// Gives the file to read in place of a data file that a model names.
#[derive(Clone, Default)]
struct Redirection(Option<Arc<dyn Fn(PathBuf) -> PathBuf + Send + Sync>>);

impl Redirection {
    fn apply(&self, path: PathBuf) -> PathBuf {
        if let Some(redirect) = &self.0 { redirect(path) } else { path }
    }
}

impl fmt::Debug for Redirection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Redirection")
    }
}

/// The arguments of one instance of a library actor, defaults included.
#[derive(Debug, Default)]
pub struct Arguments {
    given: Vec<Given>,
    timing: Timing,
    files: Redirection,
}

impl Arguments {
    /// No arguments yet, for an instance that is used with this timing.
    pub fn new(timing: Timing) -> Arguments {
        Arguments { timing, ..Arguments::default() }
    }

    /// What makes the instance take a step.
    pub fn timing(&self) -> Timing {
        self.timing
    }

    /// Where the argument `name` was written.
    pub fn place(&self, name: &str) -> Place {
        self.find(name).map(|given| given.place.clone()).unwrap_or_default()
    }

    /// Adds an argument that was written at `place`.
    pub fn insert(&mut self, name: Name, value: Constant, place: Place) {
        self.given.push(Given { name, value, place, structural: Cell::new(false) });
    }

    fn find(&self, name: &str) -> Option<&Given> {
        self.given.iter().find(|given| given.name.as_str() == name)
    }

    /// Whether `name` has a value.
    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// A numeric parameter, for use in equations. It can change later with nothing compiled again.
    pub fn param(&self, name: &str) -> Var {
        Var(Name::new(name), Handles::None)
    }

    /// The shape of a numeric argument.
    pub fn shape(&self, name: &str) -> Option<Shape> {
        if let Constant::Numbers(shape, _) = self.find(name)?.value { Some(shape) } else { None }
    }

    /// The numbers of a numeric argument. Reading them fixes the parameter: changing it means building again.
    pub fn numbers(&self, name: &str) -> Option<&Arc<[f64]>> {
        let given = self.find(name)?;
        given.structural.set(true);
        if let Constant::Numbers(_, numbers) = &given.value { Some(numbers) } else { None }
    }

    /// A text argument.
    pub fn text(&self, name: &str) -> Option<&str> {
        if let Constant::Text(text) = &self.find(name)?.value { Some(text) } else { None }
    }

    /// An argument that is an array of texts.
    pub fn texts(&self, name: &str) -> Option<&[Arc<str>]> {
        if let Constant::Texts(texts) = &self.find(name)?.value { Some(texts) } else { None }
    }

    /// The position among `choices` of a text argument, which must be one of them.
    pub fn choice(&self, name: &str, choices: &[&str]) -> Result<usize, Error> {
        let text = self.text(name).unwrap_or_default();
        let unknown = || self.error(name, format!("`{name}` cannot be `{text}`")).suggesting(text, choices);
        choices.iter().position(|choice| *choice == text).ok_or_else(unknown)
    }

    /// A text argument as a path, relative to the model file that gave it.
    pub fn path(&self, name: &str) -> Option<PathBuf> {
        let given = self.find(name)?;
        given.structural.set(true);
        let folder = given.place.file().and_then(|(file, _)| file.path().parent());
        Some(self.files.apply(folder.unwrap_or(Path::new("")).join(self.text(name)?)))
    }

    /// An error that points at the argument `name`.
    pub fn error(&self, name: &str, message: impl Into<String>) -> Error {
        Error::new(message).at(&self.place(name))
    }

    /// The arguments whose numbers or files were read.
    #[doc(hidden)]
    pub fn structural(&self) -> impl Iterator<Item = Name> {
        self.given.iter().filter(|given| given.structural.get()).map(|given| given.name)
    }
}

/// The actor types and directors that model files can name.
#[derive(Clone, Default)]
pub struct Registry {
    actors: IndexMap<&'static str, &'static ActorType>,
    directors: IndexMap<String, Arc<dyn Director>>,
    files: Redirection,
    signature: &'static str,
}

impl Registry {
    /// An empty registry for the standard library whose sources have this signature.
    #[doc(hidden)]
    pub fn signed(signature: &'static str) -> Registry {
        Registry { signature, ..Registry::default() }
    }

    /// Tells a stored file of another model from one that another standard library wrote.
    #[doc(hidden)]
    pub fn signature(&self) -> &'static str {
        self.signature
    }

    /// Adds an actor type. Its name must be new.
    pub fn register(&mut self, actor: &'static ActorType) -> Result<&mut Registry, Error> {
        if self.actors.contains_key(actor.name) {
            return Err(Error::new(format!("an actor type `{}` is registered already", actor.name))
                .with_help("give one of the two another name"));
        }
        self.actors.insert(actor.name, actor);
        Ok(self)
    }

    /// Adds a director. Its name must be new.
    pub fn register_director(&mut self, director: impl Director + 'static) -> Result<&mut Registry, Error> {
        if self.directors.contains_key(director.name()) {
            return Err(Error::new(format!("a director `{}` is registered already", director.name()))
                .with_help("give one of the two another name"));
        }
        self.directors.insert(director.name().to_owned(), Arc::new(director));
        Ok(self)
    }

    /// Passes the path of each data file through `redirect` before it is read, ahead of any earlier redirection.
    #[doc(hidden)]
    pub fn redirect_files(&mut self, redirect: impl Fn(PathBuf) -> PathBuf + Send + Sync + 'static) {
        let earlier = std::mem::take(&mut self.files);
        self.files = Redirection(Some(Arc::new(move |path| earlier.apply(redirect(path)))));
    }

    /// Notes the data files that are read from now on. The result lists them, each once, in order of first use.
    #[doc(hidden)]
    pub fn record_files(&mut self) -> impl Fn() -> Vec<PathBuf> + Send + Sync + use<> {
        let files = Arc::new(Mutex::new(IndexSet::new()));
        let seen = files.clone();
        self.redirect_files(move |path| {
            seen.lock().unwrap_or_else(PoisonError::into_inner).insert(path.clone());
            path
        });
        move || files.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }

    /// The file that is read in place of the data file `path`.
    #[doc(hidden)]
    pub fn redirected(&self, path: PathBuf) -> PathBuf {
        self.files.apply(path)
    }

    /// No arguments yet, for an instance of one of these actors.
    #[doc(hidden)]
    pub fn arguments(&self, timing: Timing) -> Arguments {
        Arguments { files: self.files.clone(), ..Arguments::new(timing) }
    }

    /// The actor type with this name.
    pub fn actor(&self, name: &str) -> Option<&'static ActorType> {
        self.actors.get(name).copied()
    }

    /// Every actor type, in order of registration.
    pub fn actors(&self) -> impl Iterator<Item = &'static ActorType> {
        self.actors.values().copied()
    }

    /// Every director, in order of registration.
    pub fn directors(&self) -> impl Iterator<Item = &Arc<dyn Director>> {
        self.directors.values()
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.actors.keys()).entries(self.directors.keys()).finish()
    }
}
