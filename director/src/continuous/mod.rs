//! The continuous director: it integrates a subsystem's active equations from one instant to the next. It changes no
//! mode, and knows nothing of machines.

mod breakpoint_table;
mod continuation;
mod continuous_director;
mod difference;
mod event_monitor;
mod layers;
mod pace;
mod pole_monitor;
mod projection;
mod step;
mod step_size_control;
mod uncertainty;
mod zero_crossing;

pub(crate) use continuous_director::{ContinuousDirector, StepBudget, Stop, StopKind};
pub(crate) use event_monitor::SearchScratch;
pub(crate) use uncertainty::{MOST_DRIFT, STATE_ROUNDING};
