//! A run's settings, checked and with their defaults.

use crate::time::Time;
use epicycle_kernel::{Choice, Error, Run, Solver};
use epicycle_plan::SubsystemPlan;
use epicycle_plan::ids::TemplateId;
use epicycle_plan::schedule::program::Program;
use epicycle_plan::schedule::staircase::Staircases;
use epicycle_solver::{Control, Method};

/// No run is allowed more rows on its output grid, or more steps of a set size, than this.
const MOST_STEPS: f64 = 1e12;

/// When instants are compiled. The results are the same with each.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Compiling {
    /// Once they have recurred often enough to repay it.
    #[default]
    WhenHot,
    /// The directors run them all.
    Never,
    /// From the first on, and to machine code.
    AtOnce,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub start: Time,
    pub stop: Time,
    pub control: Control,
    pub step: Option<f64>,
    pub max_step: f64,
    pub choice: Choice,
    pub sliding: bool,
    pub every: Option<f64>,
    pub max_transitions: u64,
    pub max_steps: u64,
    pub checks_ends_only: bool,
    pub compiling: Compiling,
    /// The templates whose staircases are recorded, and so are followed between instants, in order.
    pub recorded_staircases: Vec<TemplateId>,
}

/// `run` with every default filled in, and the same in the form that the directors read.
pub(crate) fn resolve(mut run: Run) -> Result<(Run, Settings), Error> {
    let places = run.places.clone();
    let refuse = |key: &str, message: String, help: &str| Error::new(message).at(&places.of(key)).with_help(help);
    let start = *run.start.get_or_insert(0.0);
    let stop = run
        .stop
        .ok_or_else(|| Error::new("the run has no stop time").with_help("give `stop` under [run], or --stop"))?;
    if let Some((key, time)) =
        [("start", start), ("stop", stop), ("stop", stop - start)].into_iter().find(|(_, time)| !time.is_finite())
    {
        return Err(refuse(
            key,
            format!("`{key}` is {time}"),
            "give a finite time; a final mode can end the run sooner",
        ));
    }
    if stop < start {
        return Err(refuse(
            "stop",
            format!("the stop time {stop} is before the start time {start}"),
            "time runs forward only",
        ));
    }
    let rtol = *run.rtol.get_or_insert(1e-6);
    let atol = *run.atol.get_or_insert(1e-9);
    if let Some((key, value)) =
        [("rtol", rtol), ("atol", atol)].into_iter().find(|(_, value)| !(0.0..f64::INFINITY).contains(value))
    {
        return Err(refuse(
            key,
            format!("the tolerance `{key}` is {value}"),
            "give a finite number that is not negative",
        ));
    }
    if rtol >= 1.0 || (rtol == 0.0 && atol == 0.0) {
        let message = format!("`rtol` = {rtol} and `atol` = {atol} ask for no accuracy that can be met or used");
        return Err(refuse("rtol", message, "give an `rtol` between 1e-14 and 0.1"));
    }
    let span = stop - start;
    for (key, size) in [("step", run.step), ("max_step", run.max_step), ("every", run.every)] {
        match size {
            Some(size) if size.is_nan() || size <= 0.0 || (size.is_infinite() && key != "max_step") => {
                return Err(refuse(key, format!("`{key}` is {size}"), "give a positive length of time"));
            }
            Some(size) if span / size > MOST_STEPS || size < 16.0 * f64::EPSILON * start.abs().max(stop.abs()) => {
                let message = format!("`{key}` = {size:e} is too short for a run from {start} to {stop}");
                return Err(refuse(
                    key,
                    message,
                    "a run has at most 1e12 of them, each longer than the rounding of its times",
                ));
            }
            _ => {}
        }
    }
    let solver = *run.solver.get_or_insert_default();
    let method = Method::ALL.into_iter().find(|method| method.name() == solver.name()).unwrap_or_default();
    if method.is_fixed_step() && run.step.is_none() {
        return Err(refuse(
            "solver",
            format!("the solver `{solver}` takes fixed steps, but has no `step`"),
            "give `step` under [run], or --step",
        ));
    }
    // An adaptive solver ignores `step`, so that a flag can try one on a model that is written for fixed steps.
    let step =
        run.step.filter(|_| method.is_fixed_step() || matches!(solver, Solver::BackwardEuler | Solver::Trapezoid));
    run.seed.get_or_insert(0);
    let settings = Settings {
        start: Time::new(start),
        stop: Time::new(stop),
        control: Control { method, rtol, atol, fixed: step.is_some(), is_searched: false },
        step,
        max_step: run.max_step.unwrap_or(f64::INFINITY),
        choice: *run.choice.get_or_insert_default(),
        sliding: *run.sliding.get_or_insert(true),
        every: run.every,
        max_transitions: run.max_transitions.unwrap_or(u64::MAX),
        max_steps: run.max_steps.unwrap_or(u64::MAX),
        checks_ends_only: false,
        compiling: Compiling::default(),
        recorded_staircases: Vec::new(),
    };
    Ok((run, settings))
}

impl Settings {
    #[inline]
    pub fn span(&self) -> f64 {
        self.stop.high - self.start.high
    }

    /// Times closer than this are one instant: it covers the rounding of a time, and what adds up on the way to it.
    #[inline]
    pub fn resolution(&self, time: Time) -> f64 {
        let t = time.high;
        let start = self.start.high;
        f64::EPSILON * (2.0 * if t.abs() > start.abs() { t.abs() } else { start.abs() } + 64.0 * (t - start))
    }

    /// The latest time that is one instant with `time`.
    #[inline]
    pub fn latest_with(&self, time: Time) -> Time {
        time.plus(self.resolution(time))
    }

    /// Below this, the step size has collapsed.
    #[inline]
    pub fn shortest_step(&self, time: Time) -> f64 {
        0.01 * f64::EPSILON * (time.high - self.start.high) + 1e-30 * self.span()
    }

    /// The staircases of a program that this run does not follow between instants.
    #[inline(always)]
    pub fn unfollowed<'p>(&self, plan: SubsystemPlan<'_>, program: &'p Program) -> Option<&'p Staircases> {
        program.staircases.as_deref().filter(|_| self.recorded_staircases.binary_search(&plan.layout.template).is_err())
    }

    /// The stop time if `time` agrees with it to rounding.
    #[inline]
    pub fn or_stop(&self, time: Time) -> Time {
        if self.stop.since(time) <= self.resolution(self.stop) { self.stop } else { time }
    }
}
