//! How to repeat a run: which model, which settings, and what the host did. It holds names and numbers only, so it
//! means the same to every release.

use super::value::{Number, Value};
use crate::log::Decisions;
use crate::simulation::{Plan, Simulation};
use epicycle_kernel::{Choice, Error, Ident, Model, Name, Run, Solver, Token};
use epicycle_plan::CompiledModel;
use epicycle_plan::digest::Digest;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// How many numbers and acts of the host a simulation remembers, so that an endless run takes bounded memory.
const LONGEST_HOST_LOG: usize = 200_000;

const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// Something that the host did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::simulation) enum Act {
    AdvanceTo(f64),
    Set(String, Value),
    Send(String, Number, Value),
    StopAt(f64),
    /// The run follows a witness from here on.
    Choose(Vec<u32>),
}

impl Act {
    pub fn set(name: Name, value: &Token) -> Act {
        Act::Set(name.to_string(), value.into())
    }

    pub fn send(port: Name, t: f64, value: &Token) -> Act {
        Act::Send(port.to_string(), t.into(), value.into())
    }

    fn size(&self) -> usize {
        match self {
            Act::Set(_, Value::Vector(all)) | Act::Send(.., Value::Vector(all)) => 1 + all.len(),
            Act::Set(_, Value::Matrix(rows)) | Act::Send(.., Value::Matrix(rows)) => 1 + rows.iter().flatten().count(),
            _ => 1,
        }
    }
}

/// What the host has done to a simulation.
#[derive(Clone, Debug, Default)]
pub(in crate::simulation) struct HostLog {
    acts: Arc<Vec<Act>>,
    size: usize,
    /// Whether the run has been advanced since the last act.
    pub has_advanced: bool,
    /// The stop time that the run was started with, if it has been moved.
    pub first_stop: Option<f64>,
}

impl HostLog {
    pub fn write(&mut self, now: f64, act: Option<Act>) {
        let advance = std::mem::take(&mut self.has_advanced).then_some(Act::AdvanceTo(now));
        for act in advance.into_iter().chain(act) {
            self.size = self.size.saturating_add(act.size());
            match self.size {
                ..=LONGEST_HOST_LOG => Arc::make_mut(&mut self.acts).push(act),
                _ if self.acts.is_empty() => {}
                _ => self.acts = Arc::default(),
            }
        }
    }
}

macro_rules! stored_settings {
    ($($number:ident),*; $($other:ident: $type:ty),*) => {
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct StoredRun {
            $(#[serde(skip_serializing_if = "Option::is_none")] $number: Option<Number>,)*
            $(#[serde(skip_serializing_if = "Option::is_none")] $other: Option<$type>,)*
            #[serde(skip_serializing_if = "Option::is_none")]
            record: Option<Vec<String>>,
            set: Vec<(String, Value)>,
        }

        impl StoredRun {
            fn new(run: &Run) -> StoredRun {
                StoredRun {
                    $($number: run.$number.map(Number::from),)*
                    $($other: run.$other,)*
                    record: run.record.as_ref().map(|all| all.iter().map(Ident::to_string).collect()),
                    set: stored(&run.set),
                }
            }

            fn run(&self) -> Run {
                let mut run = Run::new();
                $(run.$number = self.$number.as_ref().map(Number::get);)*
                $(run.$other = self.$other;)*
                run.record = self.record.as_ref().map(|all| all.iter().map(|it| it.as_str().into()).collect());
                run.set = given(&self.set);
                run
            }
        }
    };
}

stored_settings!(
    start, stop, rtol, atol, step, max_step, every;
    solver: Solver, seed: u64, choice: Choice, sliding: bool, max_transitions: u64, max_steps: u64
);

fn stored(set: &[(Ident, Token)]) -> Vec<(String, Value)> {
    set.iter().map(|(name, value)| (name.to_string(), value.into())).collect()
}

fn given(set: &[(String, Value)]) -> Vec<(Ident, Token)> {
    set.iter().map(|(name, value)| (name.as_str().into(), value.token())).collect()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::simulation) struct Recipe {
    release: String,
    /// Absent in the files of the first release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    build: Option<String>,
    model: String,
    fingerprint: String,
    library_fingerprint: String,
    /// The `set`s that the plan was built with.
    built_with: Vec<(String, Value)>,
    settings: StoredRun,
    /// Absent if the host did more than is remembered.
    acts: Option<Vec<Act>>,
}

/// What libraries added to the model, and as much as native actors tell of themselves.
fn library_fingerprint(model: &CompiledModel) -> String {
    let natives = model.prototypes.iter().filter_map(|actor| actor.save());
    model.fingerprint.library.in_any_order(natives.map(|saved| Digest::default().token(&saved))).hex()
}

/// Stands for the sources of every crate that has a say in what a run's state is.
pub(super) fn build_signature(model: &CompiledModel) -> String {
    let signatures = [
        epicycle_kernel::SIGNATURE,
        epicycle_solver::SIGNATURE,
        epicycle_codegen::SIGNATURE,
        epicycle_plan::SIGNATURE,
        env!("EPICYCLE_SIGNATURE"),
        model.fingerprint.library_signature,
    ];
    signatures.into_iter().fold(Digest::default(), Digest::text).hex()
}

/// Has the run follow a script of choices from here on.
pub(super) fn choose(simulation: &mut Simulation, choices: &[u32]) {
    simulation.manager.log.decisions = Some(Decisions::following(choices));
    simulation.manager.forget_look_aheads();
    simulation.host_log.write(simulation.manager.now.high, Some(Act::Choose(choices.to_vec())));
}

impl Recipe {
    pub fn of(simulation: &Simulation) -> Recipe {
        let model = &*simulation.plan.model;
        let mut host_log = simulation.host_log.clone();
        host_log.write(simulation.manager.now.high, None);
        let mut settings = StoredRun::new(&simulation.run);
        settings.stop = host_log.first_stop.map(Number::from).or(settings.stop);
        Recipe {
            release: RELEASE.to_owned(),
            build: Some(build_signature(model)),
            model: model.name.clone(),
            fingerprint: model.fingerprint.written.hex(),
            library_fingerprint: library_fingerprint(model),
            built_with: stored(&model.built_with),
            settings,
            acts: (host_log.size <= LONGEST_HOST_LOG).then(|| Arc::unwrap_or_clone(host_log.acts)),
        }
    }

    pub(super) fn configure(&self, model: &mut Model) {
        model.run = self.settings.run();
        model.run.set = given(&self.built_with);
    }

    pub(super) fn record_as(&mut self, run: &Run) {
        let StoredRun { record, every, .. } = StoredRun::new(run);
        self.settings.record = record.or(self.settings.record.take());
        self.settings.every = every.or(self.settings.every.take());
    }

    /// A simulation at its start, if `plan` is of the same model. `what` is the kind of file.
    pub(super) fn start(&self, plan: &Plan, what: &str) -> Result<Simulation, Error> {
        let model = &*plan.model;
        let refuse = |cause: String, help: &str| Err(Error::new(format!("the {what} {cause}")).with_help(help));
        if self.built_with != stored(&model.built_with) {
            let cause = "is of a different model, or of one built with other values in `set`".to_owned();
            return refuse(cause, "use the model that it was made from, and call `configure` before building it");
        }
        // Another build's library may write the same actors in another way.
        if self.fingerprint != model.fingerprint.written.hex()
            || (self.is_of_this_build(model) && self.library_fingerprint != library_fingerprint(model))
        {
            let is_renamed = self.model != model.name && !self.model.is_empty();
            let name = if is_renamed { format!(", `{}`", self.model.escape_debug()) } else { String::new() };
            return refuse(
                format!("is of a different model{name}"),
                "use the model and the data files that it was made from; only comments and layout may change",
            );
        }
        Simulation::new(plan, self.settings.run())
    }

    pub(super) fn is_of_this_build(&self, model: &CompiledModel) -> bool {
        self.build == Some(build_signature(model))
    }

    /// Whether it holds all that the host did.
    pub(super) fn is_whole(&self) -> bool {
        self.acts.is_some()
    }

    /// Does again what the host did.
    pub(super) fn follow(&self, simulation: &mut Simulation) -> Result<(), Error> {
        let forgotten = || {
            Error::new(format!(
                "the run cannot be repeated, since its host gave it more than {LONGEST_HOST_LOG} values"
            ))
        };
        self.acts.as_ref().ok_or_else(forgotten)?.iter().try_for_each(|act| match act {
            Act::AdvanceTo(t) => {
                simulation.advance_to(*t, &mut ());
                Ok(())
            }
            Act::Set(name, value) => simulation.set(name.as_str(), value.token()),
            Act::Send(port, t, value) => simulation.send(port.as_str(), t.get(), value.token()),
            Act::StopAt(t) => simulation.stop_at(*t),
            Act::Choose(choices) => {
                choose(simulation, choices);
                Ok(())
            }
        })
    }

    /// The host log of a simulation that has followed the recipe and now stops at `stop`.
    pub(super) fn host_log(&self, stop: f64) -> HostLog {
        HostLog {
            size: self.acts.as_ref().map_or(usize::MAX, |acts| acts.iter().map(Act::size).sum()),
            acts: Arc::new(self.acts.clone().unwrap_or_default()),
            has_advanced: false,
            first_stop: self.settings.stop.as_ref().map(Number::get).filter(|&first| first != stop),
        }
    }
}
