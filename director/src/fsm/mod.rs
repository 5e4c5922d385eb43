//! The FSM director: it runs the microsteps of an instant, in which machines fire their transitions.

mod chatter;
mod events;
mod fire;
mod instant;
mod liveness;
mod marks;
mod modes;
mod optional;
mod order;
mod select;
mod sync;
mod zeno;

use crate::graph::{Id, Slot};
use crate::ir::TransitionId;
use crate::schedule::sliding::ModeSlide;
use crate::time::Time;
pub(crate) use events::Pending;
pub(crate) use fire::Firing;
pub(crate) use instant::{JUST_ENTERED, MOST_MICROSTEPS};
pub(crate) use liveness::Liveness;
pub(crate) use marks::{Mark, Marks};
pub(crate) use select::Selection;
use serde::{Deserialize, Serialize};

/// A transition that has fired in the present instant.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Fired {
    rule: TransitionId,
    transition: TransitionId,
    /// Whether its guard has been false since.
    is_rearmed: bool,
    last_microstep: u32,
    times: u32,
}

/// The FSM director's state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reacting {
    pub last_instant: Time,
    pub microstep: u32,
    /// How far the time of the present or the last instant may be off.
    pub blur: f64,
    /// Whether the registers hold every signal, and not only the states.
    pub is_settled: bool,
    /// Whether a continuous state has been assigned in the present instant.
    pub jumped: bool,
    /// Whether the top-level machine is in a final mode.
    pub is_done: bool,
    /// A relay whose modes are not both active has stopped sliding.
    pub mode_slides: Vec<ModeSlide>,
    /// What the host has assigned, for the next instant.
    pub inbox: Vec<(Slot, f64)>,
    pub pending: Vec<Pending>,
    /// The flags of the events that are present.
    present: Vec<Slot>,
    fired: Vec<Fired>,
    /// The slides that the log knows of: the surface's origin, and the transitions of a machine that slides on it.
    logged_slides: Vec<(Id, Option<[TransitionId; 2]>)>,
    history: zeno::History,
}

impl Reacting {
    /// See `Part::warm`.
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        self.history.samples().chain(self.fired.first().map(|fired| f64::from(fired.times))).chain([self.blur])
    }
    pub fn new(start: Time) -> Reacting {
        Reacting { last_instant: start, ..Reacting::default() }
    }
}
