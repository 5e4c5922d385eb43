//! Following every discrete choice of a run.

mod search;

use super::stored::{Recipe, Witness};
use super::{Outcome, Simulation};
use crate::halt::Status;
use epicycle_kernel::{Error, Name};
use std::fmt;

/// Follows every discrete choice of a run: the order of a machine's enabled transitions, each weighted transition,
/// and for an optional one both the earliest and the latest time. Runs that reach the same state are merged.
///
/// This is no proof where a choice is continuous: an optional transition is not tried between its two times, and
/// `rate` and the random functions follow the run's one seed.
#[derive(Clone, Copy, Debug)]
pub struct Explorer {
    max_depth: usize,
    max_states: usize,
}

impl Default for Explorer {
    fn default() -> Explorer {
        Explorer { max_depth: 10_000, max_states: 100_000 }
    }
}

impl Explorer {
    /// An explorer with the default bounds.
    pub fn new() -> Explorer {
        Explorer::default()
    }

    /// How many choices of one run are followed. The default is 10,000.
    #[must_use]
    pub fn max_depth(self, max_depth: usize) -> Explorer {
        Explorer { max_depth, ..self }
    }

    /// How many states with a choice are examined in all. The default is 100,000.
    #[must_use]
    pub fn max_states(self, max_states: usize) -> Explorer {
        Explorer { max_states, ..self }
    }

    /// Explores every way in which `simulation` can go on.
    pub fn explore(&self, simulation: &Simulation) -> Exploration {
        self.explore_while(simulation, || true)
    }

    /// The same, for as long as `goes_on`, which is asked at every step.
    pub fn explore_while(&self, simulation: &Simulation, mut goes_on: impl FnMut() -> bool) -> Exploration {
        search::explore(*self, simulation, &mut goes_on)
    }
}

/// Why some runs were not followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cut {
    /// A run had more choices than [`Explorer::max_depth`].
    Depth,
    /// There were more states than [`Explorer::max_states`].
    States,
    /// The runs that were waiting would have taken more than about a gigabyte.
    Memory,
    /// One machine had more than six interfering transitions without a destination enabled at once, or a label could
    /// fire in more than 4096 ways.
    Orders,
    /// The caller stopped the search.
    Interrupted,
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Cut::Depth => "depth",
            Cut::States => "states",
            Cut::Memory => "memory",
            Cut::Orders => "orders",
            Cut::Interrupted => "interrupted",
        })
    }
}

/// The runs that end with one status in the same modes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ending {
    /// The outcome of the first that was found.
    pub outcome: Outcome,
    /// In how many different states they end.
    pub count: usize,
    trail: usize,
}

impl Ending {
    /// The paths of the modes that are active at the end.
    pub fn modes(&self) -> impl Iterator<Item = Name> {
        self.outcome.modes.iter().map(|(&machine, &mode)| mode_path(machine, mode))
    }
}

fn mode_path(machine: Name, mode: Name) -> Name {
    if machine.is_empty() { mode } else { Name::new(&format!("{machine}.{mode}")) }
}

/// What an [`Explorer`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exploration {
    /// The ways in which runs end: the blocked, Zeno and failed ones first, and then in order of time.
    pub endings: Vec<Ending>,
    /// The paths of the modes that some run entered.
    pub reached: Vec<Name>,
    /// The paths of the others.
    pub unreached: Vec<Name>,
    /// What cut the search short. If nothing did, every discrete choice was followed.
    pub cuts: Vec<Cut>,
    /// How many states with a choice were examined.
    pub states: usize,
    /// How many runs were dropped because they met another.
    pub merged: usize,
    /// The most choices that were followed in one run.
    pub depth: usize,
    /// Whether the model has optional transitions, which were tried only at their earliest and latest.
    pub has_optional: bool,
    /// Whether the model has a `rate` or a random function, which followed one seed.
    pub has_draws: bool,
    recipe: Recipe,
    trails: Vec<Trail>,
}

/// A node in the tree of choices: the node before it, and the alternatives taken since.
#[derive(Clone, Debug, Default)]
struct Trail {
    parent: usize,
    choices: Vec<u32>,
}

impl Exploration {
    /// Whether every discrete choice was followed.
    pub fn is_complete(&self) -> bool {
        self.cuts.is_empty()
    }

    /// The endings that are blocked, Zeno or failed.
    pub fn faults(&self) -> impl Iterator<Item = &Ending> {
        self.endings.iter().filter(|ending| ending.outcome.status != Status::Finished)
    }

    /// A finished run that ends in the mode with this path. On a finite automaton there is one exactly if the word is
    /// accepted, provided that the search [is complete](Exploration::is_complete). An unknown mode is an error.
    pub fn accepting(&self, mode: &str) -> Result<Option<&Ending>, Error> {
        let known = || self.reached.iter().chain(&self.unreached).map(|name| name.as_str());
        if !known().any(|name| name == mode) {
            let error = Error::new(format!("unknown mode `{mode}`")).with_help("the model has no modes");
            return Err(error.suggesting(mode, known()));
        }
        let accepts = |it: &&Ending| it.outcome.status == Status::Finished && it.modes().any(|name| *name == *mode);
        Ok(self.endings.iter().find(accepts))
    }

    /// What repeats the run of one of its own endings.
    pub fn witness(&self, ending: &Ending) -> Witness {
        let earlier = |&trail: &usize| (trail != 0).then(|| self.trails[trail].parent);
        let trails: Vec<usize> = std::iter::successors(Some(ending.trail), earlier).collect();
        let choices = trails.iter().rev().flat_map(|&trail| self.trails[trail].choices.iter().copied()).collect();
        Witness::new(self.recipe.clone(), choices, &ending.outcome)
    }
}
