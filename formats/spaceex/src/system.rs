//! A network made flat: automata side by side, over one set of variables.

use super::algebra::{Limits, centre, names};
use super::formula::{Scope, unprimed};
use super::names::{Directory, Names};
use epicycle_kernel::{Error, Expr, Ident, Map, Name, Place};
use indexmap::{IndexMap, IndexSet};

pub(super) struct System {
    /// The root component's id.
    pub id: String,
    /// By their names in the imported model.
    pub variables: IndexMap<Name, Variable>,
    pub automata: Vec<Automaton>,
    pub labels: Vec<Name>,
    pub paths: Paths,
    pub additions: Additions,
}

/// How the config finds things.
#[derive(Default)]
pub(super) struct Paths {
    /// Variables, by the path at which they are declared.
    pub variables: Directory,
    /// Variables, by the paths of parameters that are mapped to them.
    pub aliases: Directory,
    pub automata: Directory,
}

/// What the import adds to the model.
#[derive(Default)]
pub(super) struct Additions {
    pub names: Names,
    pub params: Map<Expr>,
    /// The parameters that stand for ranges, with their limits.
    pub ranges: Vec<(Name, Limits)>,
    /// What the user should know about choices that were made.
    pub notes: IndexSet<String>,
}

impl Additions {
    pub fn param(&mut self, wanted: &str, value: Expr) -> Name {
        let name = self.names.fresh(wanted);
        self.params.insert(Ident::new(name, value.place().clone()), value);
        name
    }

    /// A new parameter at the centre of a range, unless that is a point.
    pub fn range(&mut self, wanted: &str, limits: Limits) -> Expr {
        if limits.lower == limits.upper {
            return limits.lower;
        }
        let name = self.param(wanted, centre(&limits));
        self.ranges.push((name, limits));
        name.into()
    }
}

pub(super) struct Variable {
    /// As SpaceEx writes it.
    pub path: String,
    pub place: Place,
    pub role: Role,
}

#[derive(Clone, PartialEq)]
pub(super) enum Role {
    /// It has a flow or is assigned, or else it keeps its initial value.
    State,
    /// A constant, or an input that is held at one value.
    Param,
    /// A constant that a `map` gives a value.
    Mapped(Expr),
    /// It always equals this.
    Output(Expr),
    /// It has a value of its own in each location of one automaton.
    ByLocation(usize, Vec<Expr>),
}

pub(super) struct Automaton {
    /// As SpaceEx writes it. That of a root which is no network is its id.
    pub path: String,
    pub locations: Vec<Location>,
    pub edges: Vec<Edge>,
    /// The labels that it declares, whether or not an edge has them.
    pub alphabet: IndexSet<usize>,
    pub initial: usize,
}

pub(super) struct Location {
    /// As SpaceEx writes it.
    pub title: String,
    pub mode: Ident,
    pub invariant: Vec<Expr>,
    /// Conjuncts about derivatives, and what they come to when solved.
    pub flow: Vec<Expr>,
    pub rates: Map<Expr>,
    /// Whether no time may pass in it.
    pub urgent: bool,
}

pub(super) struct Edge {
    pub source: usize,
    pub target: usize,
    pub label: Option<usize>,
    pub guard: Vec<Expr>,
    /// Conjuncts about new values, and what they come to when solved.
    pub assignment: Vec<Expr>,
    pub resets: Map<Expr>,
    pub asap: bool,
    pub place: Place,
}

impl Automaton {
    pub fn formulas(&self) -> impl Iterator<Item = &Expr> {
        let continuous = self.locations.iter().flat_map(|location| location.invariant.iter().chain(&location.flow));
        continuous.chain(self.edges.iter().flat_map(|edge| edge.guard.iter().chain(&edge.assignment)))
    }
}

impl System {
    pub fn role(&self, name: Name) -> Option<&Role> {
        self.variables.get(&name).map(|variable| &variable.role)
    }

    /// Whether `name` is a parameter of the imported model.
    pub fn is_constant(&self, name: Name) -> bool {
        matches!(self.role(name), Some(Role::Param | Role::Mapped(_))) || self.additions.params.contains_key(&*name)
    }

    pub fn is_output(&self, name: Name) -> bool {
        matches!(self.role(name), Some(Role::Output(_) | Role::ByLocation(..)))
    }

    pub fn locations(&self) -> impl Iterator<Item = &Location> {
        self.automata.iter().flat_map(|automaton| &automaton.locations)
    }

    pub fn edges(&self) -> impl Iterator<Item = &Edge> {
        self.automata.iter().flat_map(|automaton| &automaton.edges)
    }

    /// The variables that some flow is about.
    pub fn flowing(&self) -> IndexSet<Name> {
        names(self.locations().flat_map(|location| &location.flow)).into_iter().filter_map(unprimed).collect()
    }

    /// The variables that some jump assigns.
    pub fn assigned(&self) -> IndexSet<Name> {
        names(self.edges().flat_map(|edge| &edge.assignment)).into_iter().filter_map(unprimed).collect()
    }

    /// A config's path may start with the root's id.
    fn look_up(&self, directory: &Directory, path: &str) -> Result<Option<usize>, Error> {
        match (directory.find(path)?, path.strip_prefix(&self.id).and_then(|rest| rest.strip_prefix('.'))) {
            (None, Some(rest)) => directory.find(rest),
            (found, _) => Ok(found),
        }
    }

    fn automaton(&self, path: &str) -> Result<usize, Error> {
        if let Some(found) = self.look_up(&self.paths.automata, path)? {
            return Ok(found);
        }
        // The name of a network will do for the one automaton in it that has a choice of locations.
        let whole = path.is_empty() || path == self.id;
        let within: Vec<usize> = (0..self.automata.len())
            .filter(|&k| whole || format!(".{}", self.automata[k].path).contains(&format!(".{path}.")))
            .collect();
        let mut choices = within.iter().filter(|&&k| within.len() == 1 || self.automata[k].locations.len() > 1);
        match (choices.next(), choices.next()) {
            (Some(only), None) => Ok(*only),
            _ => Err(Error::new(format!("`loc({path})` does not name one automaton"))
                .suggesting(path, self.automata.iter().map(|automaton| &automaton.path))),
        }
    }
}

/// A name that no variable can have, which stands for "this automaton is in this location".
pub(super) fn location_test(automaton: usize, location: usize) -> Name {
    Name::new(&format!("{automaton}@{location}"))
}

pub(super) struct LocationTest {
    pub automaton: usize,
    pub location: usize,
}

pub(super) fn as_location_test(name: Name) -> Option<LocationTest> {
    let (automaton, location) = name.split_once('@')?;
    Some(LocationTest { automaton: automaton.parse().ok()?, location: location.parse().ok()? })
}

/// The scope of the config.
impl Scope for System {
    fn variable(&self, path: &str) -> Result<Name, Error> {
        let found = match self.look_up(&self.paths.variables, path)? {
            None => self.look_up(&self.paths.aliases, path)?,
            declared => declared,
        };
        found.and_then(|k| self.variables.get_index(k)).map(|(name, _)| *name).ok_or_else(|| {
            let known = self.variables.values().map(|variable| self.paths.variables.shortest(&variable.path));
            Error::new(format!("the system `{}` has no variable `{path}`", self.id)).suggesting(path, known)
        })
    }

    fn location(&self, automaton: &str, title: &str) -> Result<Expr, Error> {
        let k = self.automaton(automaton)?;
        let Automaton { path, locations, .. } = &self.automata[k];
        let named = (0..locations.len()).filter(|&l| locations[l].title == title);
        named.map(|l| Expr::from(location_test(k, l))).reduce(|a, b| a | b).ok_or_else(|| {
            Error::new(format!("`{path}` has no location `{title}`"))
                .suggesting(title, locations.iter().map(|location| &location.title))
        })
    }
}
