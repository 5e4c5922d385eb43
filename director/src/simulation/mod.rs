//! A run in progress: a plan, and all the state that changes.

mod advance;
mod execution;
pub(crate) mod explore;
mod host;
mod inquiry;
pub(crate) mod linearize;
mod observer;
mod outcome;
mod probe;
mod record;
mod report;
mod settings;
mod stop;
pub(crate) mod stored;

use crate::graph::Slot;
use crate::part::log::Log;
use crate::part::{Part, Runner, Workspace};
use crate::plan::Plan;
use crate::time::Time;
use advance::Due;
use epicycle_kernel::{Error, Run, SuperdenseTime};
pub use execution::{Execution, Trace, Visit};
pub use observer::{Column, Interest, ModeChange, Observer, Occurrence, OccurrenceKind, Sample, Segment};
pub use outcome::{Conflict, Outcome, Stats, Status};
pub use probe::Probe;
use record::Recorder;
pub(crate) use settings::Settings;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::fmt;
use std::sync::Arc;

/// A run in progress. A clone goes on by itself, to the same results.
#[derive(Clone)]
pub struct Simulation {
    plan: Plan,
    /// The settings with every default filled in, and the same as the directors read them.
    run: Arc<Run>,
    settings: Settings,
    /// The settings that have been given values, and the values of all settings that follow from those.
    given: BTreeMap<Slot, f64>,
    slots: Vec<f64>,
    parts: Vec<Part>,
    /// Each part's next stop. An entry that no longer matches its part is skipped.
    queue: BinaryHeap<Due>,
    /// Events from the host that are still to come, in order.
    mail: VecDeque<host::Letter>,
    diary: stored::Diary,
    now: Time,
    microstep: u32,
    has_started: bool,
    recorder: Recorder,
    tally: report::Tally,
    outcome: Option<Outcome>,
    work: Workspace,
    log: Log,
    /// The parts that share the present instant.
    gathered: Vec<u32>,
}

impl Simulation {
    pub(crate) fn new(plan: &Plan, run: Run) -> Result<Simulation, Error> {
        let (run, settings) = settings::resolve(run)?;
        let blueprint = &*plan.0;
        let mut given = BTreeMap::new();
        for (path, value) in &run.set {
            given.extend(blueprint.setting(path, value)?);
        }
        let slots = blueprint.constants.with(&blueprint.graph, &blueprint.names, &given, run.seed.unwrap_or(0))?;
        let parts =
            (0..blueprint.partition.layouts.len()).map(|index| Part::new(blueprint, index, &slots, settings.start));
        let parts: Vec<Part> = parts.collect();
        Ok(Simulation {
            plan: plan.clone(),
            recorder: Recorder::new(blueprint, &run)?,
            run: Arc::new(run),
            queue: (0..parts.len() as u32).map(|part| Due { time: settings.start, part }).collect(),
            now: settings.start,
            mail: VecDeque::new(),
            diary: stored::Diary::default(),
            microstep: 0,
            has_started: false,
            tally: report::Tally::default(),
            outcome: None,
            work: Workspace::default(),
            log: Log::default(),
            gathered: Vec::new(),
            settings,
            given,
            slots,
            parts,
        })
    }

    #[inline]
    fn runner(&mut self, part: u32) -> Runner<'_> {
        let blueprint = &*self.plan.0;
        let layout = &blueprint.partition.layouts[part as usize];
        let template = &blueprint.partition.templates[layout.template as usize];
        let settings = &self.settings;
        let part = &mut self.parts[part as usize];
        Runner { blueprint, layout, template, settings, part, work: &mut self.work, log: &mut self.log }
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
        SuperdenseTime { t: self.now.high, n: self.microstep }
    }

    /// How the run ended, if it has.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_ref()
    }

    /// Runs to the end. If the observer's `progress` breaks, the run ends there as interrupted.
    pub fn run(&mut self, observer: &mut impl Observer) -> &Outcome {
        self.advance(Time::NEVER, false, observer);
        self.interrupt(observer)
    }

    /// Runs until time `t`, an instant there included, or until the run ends or the observer's `progress` breaks.
    /// Gives the outcome if it has ended. Pausing changes nothing of a run.
    pub fn advance_to(&mut self, t: f64, observer: &mut impl Observer) -> Option<&Outcome> {
        self.advance(if t > self.now.high { Time::new(t) } else { self.now }, false, observer);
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
            None => self.conclude(Status::Interrupted, format!("stopped at t = {:?}", self.now.high), observer),
        };
        self.outcome.insert(outcome)
    }

    /// Looks for events only by the signs at the ends of steps, and so misses some. It is here to be measured against.
    #[doc(hidden)]
    pub fn check_only_the_ends_of_steps(&mut self) {
        self.settings.checks_ends_only = true;
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("plan", &self.plan).field("time", &self.time()).finish_non_exhaustive()
    }
}
