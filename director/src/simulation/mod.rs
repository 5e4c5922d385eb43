//! A run in progress, as programs see it: the manager, with a trace, an event log and a host around it.

mod execution;
pub(crate) mod explore;
mod host;
pub(crate) mod linearize;
mod observation;
mod observer;
mod outcome;
mod plan;
mod probe;
mod record;
mod report;
pub(crate) mod stored;

use crate::halt::Status;
use crate::manager::{Leg, Manager};
use crate::settings::Compiling;
use crate::time::Time;
use epicycle_kernel::{Error, Run, SuperdenseTime};
use epicycle_plan::ids::{Global, Slot};
pub use execution::{Execution, Trace, Visit};
use observation::Observation;
pub use observer::{Column, Interest, ModeChange, Observer, Occurrence, OccurrenceKind, Sample, Segment};
pub use outcome::{Conflict, Outcome, Stats};
pub use plan::Plan;
pub use probe::Probe;
use record::Recorder;
use report::EventReporter;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

/// A run in progress. A clone goes on by itself, to the same results.
#[derive(Clone)]
pub struct Simulation {
    plan: Plan,
    /// The settings, with every default filled in.
    run: Arc<Run>,
    /// The settings of the model that have been given values.
    given: BTreeMap<Global<Slot>, f64>,
    manager: Manager,
    recorder: Recorder,
    reporter: EventReporter,
    host_log: stored::HostLog,
    /// The solvers' work before the checkpoint that it has gone on from, if their own state was not taken over.
    earlier_work: Stats,
    earlier_warnings: Vec<String>,
    resume_note: Option<String>,
    outcome: Option<Outcome>,
}

impl Simulation {
    fn new(plan: &Plan, run: Run) -> Result<Simulation, Error> {
        let (run, mut settings) = crate::settings::resolve(run)?;
        let model = &plan.model;
        let mut given = BTreeMap::new();
        for (path, value) in &run.set {
            given.extend(host::settings_for(model, path, value)?);
        }
        let parameters = model.constants.with(&model.graph, &model.names, &given, run.seed.unwrap_or(0))?;
        let recorder = Recorder::new(model, &run)?;
        settings.recorded_staircases = recorder.staircases(model);
        Ok(Simulation {
            plan: plan.clone(),
            recorder,
            run: Arc::new(run),
            given,
            manager: Manager::new(model.clone(), settings, parameters),
            reporter: EventReporter::default(),
            host_log: stored::HostLog::default(),
            earlier_work: Stats::default(),
            earlier_warnings: Vec::new(),
            resume_note: None,
            outcome: None,
        })
    }

    fn advance(&mut self, until: Time, is_single_stop: bool, observer: &mut dyn Observer) {
        self.host_log.has_advanced = true;
        if self.outcome.is_some() {
            return;
        }
        let interest = observer.interest();
        self.manager.log.wants_modes = interest.events;
        self.manager.log.only_counts = !(interest.events || tracing::enabled!(tracing::Level::INFO));
        let shows_steps = interest.samples || interest.segments || tracing::enabled!(tracing::Level::DEBUG);
        let mut observation = Observation::new(&mut self.recorder, &mut self.reporter, observer);
        if let Some(halt) = self.manager.advance(Leg { until, is_single_stop, shows_steps }, &mut observation) {
            self.outcome = Some(self.conclude(halt.status, halt.message, observer));
        }
    }

    /// The plan that it runs.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Its settings, with every default filled in. They are all that is needed to repeat the run.
    pub fn settings(&self) -> &Run {
        &self.run
    }

    /// The columns of its trace.
    pub fn columns(&self) -> &[Column] {
        &self.recorder.recording.columns
    }

    /// The time reached.
    pub fn time(&self) -> SuperdenseTime {
        SuperdenseTime { t: self.manager.now.high, n: self.manager.microstep }
    }

    /// How the run ended, if it has.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_ref()
    }

    /// If it was resumed from a checkpoint, but not from every bit of the saved state, a sentence that says what was
    /// done instead. Show it to the user.
    pub fn resume_note(&self) -> Option<&str> {
        self.resume_note.as_deref()
    }

    /// Runs to the end. If the observer's `progress` breaks, the run ends there as interrupted.
    pub fn run(&mut self, observer: &mut impl Observer) -> &Outcome {
        self.advance(Time::NEVER, false, observer);
        self.interrupt(observer)
    }

    /// Runs until time `t`, an instant there included, or until the run ends or the observer's `progress` breaks.
    /// Gives the outcome if it has ended. Pausing changes nothing of a run.
    pub fn advance_to(&mut self, t: f64, observer: &mut impl Observer) -> Option<&Outcome> {
        self.advance(if t > self.manager.now.high { Time::new(t) } else { self.manager.now }, false, observer);
        self.outcome()
    }

    /// Runs to the end of the next solver step or instant. Gives the outcome if the run has ended.
    pub fn step(&mut self, observer: &mut impl Observer) -> Option<&Outcome> {
        self.advance(Time::NEVER, true, observer);
        self.outcome()
    }

    /// Ends the run where it is, unless it has ended already, and gives its outcome.
    pub fn interrupt(&mut self, observer: &mut impl Observer) -> &Outcome {
        let outcome = match self.outcome.take() {
            Some(outcome) => outcome,
            None => self.conclude(Status::Interrupted, format!("stopped at t = {:?}", self.manager.now.high), observer),
        };
        self.outcome.insert(outcome)
    }

    /// Sets when instants are compiled. It is here for tests, which compare the results.
    #[doc(hidden)]
    pub fn compile_instants(&mut self, when: Compiling) {
        self.manager.settings.compiling = when;
    }

    /// How many instants have been run as compiled code.
    #[doc(hidden)]
    pub fn compiled_instants(&self) -> u64 {
        self.manager.compiled_instants()
    }

    /// How many operations the directors have evaluated at instants. It is here for tests, which must not read a clock.
    #[doc(hidden)]
    pub fn operations_at_instants(&self) -> u64 {
        self.manager.subsystems.iter().map(|subsystem| subsystem.store.external().operations).sum()
    }

    /// Looks for events only by the signs at the ends of steps, and so misses some. It is here to be measured against.
    #[doc(hidden)]
    pub fn check_only_the_ends_of_steps(&mut self) {
        self.manager.settings.checks_ends_only = true;
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("plan", &self.plan).field("time", &self.time()).finish_non_exhaustive()
    }
}
