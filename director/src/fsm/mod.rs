//! The FSM director: it fires the machines' transitions in each microstep of an instant. It knows nothing of solvers or
//! steps.

mod event_queue;
mod fsm_director;
mod modes;
mod once_rule;
mod order;
mod selection;
mod slide_log;
mod staging;
mod sync;

pub(crate) use event_queue::Pending;
pub(crate) use fsm_director::{Assignment, Firing, FsmDirector, FsmMemory, StretchRequest};

use crate::context::Context;
use crate::evaluator::Evaluator;
use crate::log::Log;
use crate::time::Time;
use epicycle_plan::ids::{Slot, TransitionId};
use epicycle_plan::ir::EdgeMemory;
use epicycle_plan::schedule::probe::{Reading, Readings};
use selection::Selection;
use staging::Staging;

/// What the FSM director works on.
pub(crate) struct Instant<'a> {
    pub cx: Context<'a>,
    pub evaluator: &'a mut Evaluator,
    pub log: &'a mut Log,
    pub scratch: &'a mut FsmScratch,
}

/// Working space that all subsystems share. It holds nothing from one instant to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct FsmScratch {
    readings: Readings,
    /// A stack of evaluated right-hand sides.
    results: Vec<Reading>,
    staging: Staging,
    selection: Selection,
    /// What the memory of each `rises` is to hold in the next microstep.
    edges: Vec<(Slot, EdgeMemory)>,
    timers_fired: Vec<TransitionId>,
    /// The optional transitions that a decision has put off in this instant.
    declined: Vec<TransitionId>,
    /// The plain transitions of the last microstep, which may turn out to have been the start of sliding.
    switches: Vec<Switch>,
}

#[derive(Clone, Copy, Debug)]
struct Switch {
    transition: TransitionId,
    /// The origin of its source's clock.
    origin: Time,
}

/// A transition whose right-hand sides have been evaluated, from this place on in the stack of results.
#[derive(Clone, Copy, Debug)]
struct Primed {
    transition: TransitionId,
    first: usize,
}
