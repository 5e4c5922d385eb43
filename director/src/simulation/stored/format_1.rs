//! Checkpoints of format 1. All that another build can read of their state is the active modes and the model's own
//! states, so the rest is found by repeating the run.

use super::recipe::Recipe;
use super::state::{Progress, State};
use super::value::{Number, Value};
use crate::simulation::{Plan, Simulation};
use crate::time::Time;
use epicycle_kernel::{Error, SuperdenseTime};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How many times its tolerance a repeated run may end from the saved one, since local errors add up.
const TOLERANCES_APART: f64 = 1000.0;

/// Where a run is, in the model's own names.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Landmarks {
    transitions: u64,
    modes: BTreeMap<String, String>,
    states: BTreeMap<String, Number>,
}

impl Landmarks {
    pub fn resume(&self, plan: &Plan, recipe: &Recipe, time: SuperdenseTime) -> Result<Simulation, Error> {
        let mut repeated = recipe.start(plan, "checkpoint")?;
        let fault = recipe.follow(&mut repeated).err().map(|error| error.message().to_owned());
        let Some(fault) = fault.or_else(|| self.difference(&mut repeated, time.t)) else {
            repeated.resume_note =
                Some("the checkpoint is of an earlier release, so its run was repeated; last digits may differ".into());
            return Ok(repeated);
        };
        let mut lost = String::new();
        if !recipe.is_whole() {
            for input in repeated.missing_inputs() {
                let selected = plan.model.select(&input.as_str().into())?;
                let slots =
                    plan.model.names.symbol(selected.symbol).setting.into_iter().flat_map(|first| first.onward());
                repeated.give(slots.take(selected.elements.len()).map(|slot| (slot, 0.0)).collect())?;
            }
            repeated.stop_at(time.t.max(repeated.manager.settings.stop.high))?;
            repeated.advance_to(time.t, &mut ());
            lost.push_str(". What the host had set and sent is lost: set it again");
        }
        let has_fallen_short = repeated.manager.now.high < time.t;
        let mut resumed = self.overlay(recipe, &repeated, time)?;
        if has_fallen_short {
            // Timers that are behind catch up unseen.
            resumed.advance_to(time.t, &mut ());
            resumed = self.overlay(recipe, &resumed, time)?;
        }
        resumed.resume_note = Some(format!(
            "the checkpoint is of an earlier release, and repeating its run does not lead back to it ({fault}). It goes \
             on from the saved modes and states; clocks, random streams and what actors remember are those of the \
             repeated run{lost}"
        ));
        Ok(resumed)
    }

    /// The first way in which `simulation` is elsewhere than this, at time `t`.
    fn difference(&self, simulation: &mut Simulation, t: f64) -> Option<String> {
        let modes = simulation.modes().iter().map(|(machine, mode)| (machine.to_string(), mode.to_string())).collect();
        if self.transitions != simulation.manager.spent.transitions || self.modes != modes {
            return Some("it takes other transitions".to_owned());
        }
        let control = simulation.manager.settings.control;
        if let Some(outcome) = simulation.outcome().filter(|outcome| t - outcome.time > control.rtol * t.abs()) {
            return Some(format!("it ends at t = {:?}", outcome.time));
        }
        let states = State::of(simulation).ok()?.states;
        self.states.iter().find_map(|(name, saved)| {
            let saved = saved.get();
            let found = match states.get(name)? {
                Value::Real(number) => number.get(),
                Value::Bool(truth) => f64::from(*truth),
                _ => return None,
            };
            let allowed = (TOLERANCES_APART * control.rtol).min(0.01) * saved.abs() + TOLERANCES_APART * control.atol;
            ((saved - found).abs() > allowed).then(|| format!("`{name}` comes to {found} instead of {saved}"))
        })
    }

    /// A run like `other`, but with these modes and states at `time`.
    fn overlay(&self, recipe: &Recipe, other: &Simulation, time: SuperdenseTime) -> Result<Simulation, Error> {
        let mut progress = Progress::of(other);
        progress.now = Time::new(time.t);
        progress.microstep = time.n;
        progress.transitions = self.transitions;
        let mut state = State::of(other)?;
        state.forget_instant();
        state.modes.extend(self.modes.clone());
        for (name, value) in &mut state.states {
            self.states.get(name).into_iter().for_each(|saved| *value = Value::Real(saved.clone()));
        }
        let mut resumed = recipe.start(&other.plan, "checkpoint")?;
        progress.restore(&mut resumed)?;
        state.restore(&mut resumed)?;
        resumed.host_log = recipe.host_log(resumed.manager.settings.stop.high);
        Ok(resumed)
    }
}
