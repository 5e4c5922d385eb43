//! The continuous director: it integrates a part's active equations from one instant to the next, and settles every
//! signal and surface at each microstep.

mod arrive;
mod external;
mod linger;
mod native;
mod newton;
mod settle;
mod step;
mod watch;

use crate::event::search::Phase;
use crate::time::Time;
use epicycle_solver::Solver;
pub(crate) use external::{Caller, External};
use serde::{Deserialize, Serialize};
pub(crate) use settle::Settling;
pub(crate) use step::Leeway;

/// A surface that is searched for in every step.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Watch {
    surface: u32,
    /// 1, -1, or 0 while it rests on its boundary.
    side: f64,
    /// What its difference was when it counted as exactly zero. NaN until the first search has measured that.
    offset: f64,
    phase: Phase,
    /// Whether it leaves its boundary with no slope, so that the solver's error may hide the way that it goes.
    is_tangential: bool,
}

/// The surface that the search stopped at.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Located {
    surface: u32,
    /// The side that the dense output goes on to, if it crosses.
    onward: Option<f64>,
    /// Whether it had never got clear of its boundary since the last instant.
    was_leaving: bool,
}

/// The continuous director's state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Flowing {
    pub solver: Solver,
    /// The present step: its start, its size, and how far through it the part has got.
    start: Time,
    pub h: f64,
    cursor: f64,
    /// How far through it native actors have followed.
    followed: f64,
    /// The next predictable breakpoint, and whether the step ends there.
    breakpoint: Time,
    reaches_breakpoint: bool,
    watches: Vec<Watch>,
    located: Option<Located>,
    /// The program that the solver was last started on, and the frozen values that its flow read.
    program: u64,
    inputs: Vec<f64>,
    /// Whether a state, a clock or a mode has changed since then.
    pub disturbed: bool,
    /// How often the present step has been begun again because an event came at its very start.
    retries: u32,
    /// Whether the last instant was one of a series of ever smaller bounces.
    pub bounces_fast: bool,
    /// Whether surfaces are kept on their boundary for a moment, because what lies beyond is undefined on it.
    is_lingering: bool,
    /// How long the last such moment was, or 0.
    lingered: f64,
    /// Steps with nothing to integrate, which are not the solver's work.
    pub idle_steps: u64,
    /// Evaluations for the dense output that event location needed, whatever observers may have asked for besides.
    pub dense_evaluations: u64,
}

impl Flowing {
    /// See `Part::warm`.
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        let lists = [self.watches.first().map(|watch| watch.side), self.inputs.first().copied(), Some(self.h)];
        self.solver.samples().chain(lists.into_iter().flatten())
    }
    /// Whether the present instant was reached by integrating, and not made by the host or by the start.
    pub fn has_moved(&self) -> bool {
        self.located.is_some() || self.reaches_breakpoint
    }

    pub fn is_located(&self) -> bool {
        self.located.is_some()
    }

    /// Whether the search stopped because a surface crossed back before it had got clear of its boundary.
    pub fn has_not_got_clear(&self) -> bool {
        self.located.is_some_and(|located| located.was_leaving && located.onward.is_some())
    }

    /// Forgets the present step, from which the state has been moved away.
    pub fn abandon_step(&mut self) {
        self.located = None;
        self.disturbed = true;
    }
}
