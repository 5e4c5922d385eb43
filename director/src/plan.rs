//! A checked model, ready to run.

use crate::constants::Constants;
use crate::elaborate::{Fingerprint, Flat, Subject, elaborate};
use crate::graph::Graph;
use crate::ir::{Role, TransitionId};
use crate::names::Names;
use crate::schedule::partition::{Layout, Partition, partition};
use crate::schedule::program::Program;
use crate::schedule::template::{Key, Template};
use crate::simulation::{Execution, Simulation};
use epicycle_kernel::{Actor, Body, Error, Ident, Map, Model, Name, Registry, Run, Token};
use rustc_hash::FxHashMap;
use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

/// How many programs are compiled as soon as they are met. Any others wait until they have been run enough to repay it.
const EAGER_PROGRAMS: usize = 16;

/// A model that has been checked and scheduled. It never changes, so clones and threads share it, and with it all
/// compiled code.
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<Blueprint>);

pub(crate) struct Blueprint {
    pub name: String,
    pub run: Run,
    /// The `set`s of the model that were built in, and so are not in `run`.
    pub built_with: Vec<(Ident, Token)>,
    pub fingerprint: Fingerprint,
    pub graph: Graph,
    pub names: Names,
    pub constants: Constants,
    pub partition: Partition,
    pub prototypes: Vec<Box<dyn Actor>>,
    /// The program of each template's initial modes.
    pub first_programs: Vec<Arc<Program>>,
    pub eagerness: AtomicUsize,
    /// The order in which the top level's states and outputs were written.
    pub written_order: FxHashMap<Name, usize>,
    /// The top level's inputs and outputs, as they were declared.
    pub ports: [Vec<Name>; 2],
    transition_paths: Vec<OnceLock<Name>>,
    machine_paths: Vec<OnceLock<Name>>,
}

impl Plan {
    /// Checks and schedules `model`, whose actors' types are its own components or those in `registry`.
    pub fn new(model: &Model, registry: &Registry) -> Result<Plan, Error> {
        Plan::of(Subject { body: &model.body, components: &model.components, run: &model.run }, registry)
    }

    /// Checks and schedules a top-level body that names no components.
    #[doc(hidden)]
    pub fn of_body(body: &Body, registry: &Registry) -> Result<Plan, Error> {
        Plan::of(Subject { body, components: &Map::default(), run: &Run::new() }, registry)
    }

    fn of(model: Subject<'_>, registry: &Registry) -> Result<Plan, Error> {
        let Flat { mut graph, roles, items, names, constants, prototypes, applied, fingerprint } =
            elaborate(model, registry)?;
        graph.seal();
        let mut run = model.run.clone();
        let mut applied = applied.into_iter();
        let built_with = run.set.extract_if(.., |_| applied.next() == Some(true)).collect();
        let written: Vec<Name> =
            model.body.states.keys().chain(model.body.outputs.keys()).map(|key| key.name).collect();
        let mut blueprint = Blueprint {
            name: model.body.name.clone(),
            transition_paths: vec![OnceLock::new(); names.transitions.len()],
            machine_paths: vec![OnceLock::new(); names.machines.len()],
            partition: partition(&graph, &roles, items),
            written_order: written.into_iter().enumerate().rev().map(|(index, name)| (name, index)).collect(),
            ports: [&model.body.inputs, &model.body.outputs].map(|all| all.keys().map(|key| key.name).collect()),
            first_programs: Vec::new(),
            eagerness: AtomicUsize::new(EAGER_PROGRAMS),
            run,
            built_with,
            fingerprint,
            graph,
            names,
            constants,
            prototypes,
        };
        for layout in &blueprint.partition.layouts {
            if layout.template as usize == blueprint.first_programs.len() {
                let template = &blueprint.partition.templates[layout.template as usize];
                let Ok(program) = template.program(&initial_key(template), &blueprint.eagerness) else {
                    unreachable!("only a program that slides can fail to be made");
                };
                blueprint.unsolvable_loop(layout, &program).map_or(Ok(()), Err)?;
                blueprint.first_programs.push(program);
            }
        }
        let Blueprint { partition, names, .. } = &blueprint;
        tracing::info!(
            scopes = names.scopes.len(),
            parts = partition.layouts.len(),
            distinct = partition.templates.len(),
            "planned"
        );
        Ok(Plan(Arc::new(blueprint)))
    }

    /// The model's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The model's own run settings.
    pub fn settings(&self) -> &Run {
        &self.0.run
    }

    /// A simulation at its start. Settings that `run` leaves unset are the model's own.
    pub fn start(&self, run: Run) -> Result<Simulation, Error> {
        Simulation::new(self, run.or(&self.0.run))
    }

    /// Runs to the end, and keeps the whole trace and every event. To stream them instead, use [`Plan::start`].
    ///
    /// Only bad settings are an error. How the run ended is in [`Execution::outcome`].
    pub fn simulate(&self, run: Run) -> Result<Execution, Error> {
        Ok(Execution::of(self.start(run)?))
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan").field("name", &self.0.name).finish_non_exhaustive()
    }
}

fn initial_key(template: &Template) -> Key {
    let mut active = vec![false; template.modes.len()];
    active[crate::ir::TOP as usize] = true;
    let mut key = Key::default();
    for machine in template.items.machines.iter().filter(|_| !template.modes_are_data) {
        if let Some(&mode) = machine.modes.get(machine.initial as usize).filter(|_| active[machine.within as usize]) {
            active[mode as usize] = true;
            key.modes.push(mode);
        }
    }
    key
}

impl Blueprint {
    pub fn transition_path(&self, id: TransitionId) -> Name {
        let transition = &self.names.transitions[id as usize];
        *self.transition_paths[id as usize]
            .get_or_init(|| Name::new(&self.names.path(transition.scope, &transition.label)))
    }

    pub fn machine_path(&self, id: u32) -> Name {
        *self.machine_paths[id as usize]
            .get_or_init(|| Name::new(&self.names.path(self.names.machines[id as usize], "")))
    }

    /// Only a loop of real signals can be solved.
    pub fn unsolvable_loop(&self, layout: &Layout, program: &Program) -> Option<Error> {
        let roles = &self.partition.templates[layout.template as usize].roles;
        let is_discrete = |&&(slot, _): &&(u32, u32)| matches!(roles[slot as usize], Role::Forward { real: false, .. });
        let slot = layout.slots[program.roots.unknowns.iter().find(is_discrete)?.0 as usize];
        let place = self.names.slots[slot as usize].map(|(symbol, _)| self.names.symbol(symbol).name.place.clone());
        let error =
            Error::new(format!("a loop of events or discrete signals has no delay in it: {}", self.names.cycle(slot)));
        Some(
            error
                .at(&place.unwrap_or_default())
                .with_help("break it with a state, a transition's `emit` or an `EventDelay`"),
        )
    }
}
