//! A checked model, ready to run.

use super::{Execution, Simulation};
use epicycle_kernel::{Body, Error, Ident, Map, Model, Name, Registry, Run, Token};
use epicycle_plan::CompiledModel;
use epicycle_plan::lint::{Review, lint};
use epicycle_plan::schedule::cut::Cutting;
use std::fmt;
use std::sync::Arc;

/// A model that has been checked and scheduled. It never changes, so clones and threads share it, and with it all
/// compiled code.
#[derive(Clone)]
pub struct Plan {
    pub(super) model: Arc<CompiledModel>,
}

impl Plan {
    /// Checks and schedules `model`, whose actors' types are its own components or those in `registry`.
    pub fn new(model: &Model, registry: &Registry) -> Result<Plan, Error> {
        Plan::with_cutting(model, registry, Cutting::default())
    }

    /// Sets where the model is cut into subsystems. It is here for tests, which compare the results.
    #[doc(hidden)]
    pub fn with_cutting(model: &Model, registry: &Registry, cutting: Cutting) -> Result<Plan, Error> {
        Ok(Plan { model: Arc::new(CompiledModel::new(&model.body, &model.components, &model.run, registry, cutting)?) })
    }

    /// Checks and schedules a top-level body that names no components.
    #[doc(hidden)]
    pub fn of_body(body: &Body, registry: &Registry) -> Result<Plan, Error> {
        Ok(Plan {
            model: Arc::new(CompiledModel::new(body, &Map::default(), &Run::new(), registry, Cutting::default())?),
        })
    }

    /// The model's name.
    pub fn name(&self) -> &str {
        &self.model.name
    }

    /// The model's own run settings.
    pub fn settings(&self) -> &Run {
        &self.model.run
    }

    /// A simulation at its start. Settings that `run` leaves unset are the model's own.
    pub fn start(&self, run: Run) -> Result<Simulation, Error> {
        Simulation::new(self, run.or(&self.model.run))
    }

    /// Runs to the end, and keeps the whole trace and every event. To stream them instead, use [`Plan::start`].
    ///
    /// Only bad settings are an error. How the run ended is in [`Execution::outcome`].
    pub fn simulate(&self, run: Run) -> Result<Execution, Error> {
        Ok(Execution::of(self.start(run)?))
    }

    /// Looks for probable mistakes and algebraic loops. `model` is the one that the plan was built from.
    pub fn review(&self, model: &Model) -> Review {
        lint(&self.model, model)
    }

    /// Whether giving `path` this value changes something that shaped an actor, so that the model must be built again.
    /// The error is the one that starting a run with it gives; building with it may still succeed.
    #[doc(hidden)]
    pub fn is_shaped_by(&self, path: &Ident, value: &Token) -> Result<bool, Error> {
        let written = super::host::settings_for(&self.model, path, value)?;
        let shaping = self.model.shaping_settings();
        Ok(written.iter().any(|(slot, _)| shaping.contains(slot)))
    }

    /// The names under which transitions and the top level's events are logged.
    #[doc(hidden)]
    pub fn logged_names(&self) -> Vec<Name> {
        let names = &self.model.names;
        let mut logged: Vec<Name> = names.emitted.iter().map(|&id| names.symbol(id).name.name).collect();
        for plan in self.model.subsystems() {
            let heard =
                plan.template.items.transitions.iter().zip(&plan.layout.transitions).filter(|(it, _)| !it.quiet);
            logged.extend(heard.map(|(_, &id)| self.model.transition_path(id)));
        }
        logged.sort_unstable();
        logged.dedup();
        logged
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan").field("name", &self.model.name).finish_non_exhaustive()
    }
}
