//! Integrates from one stop to the next.

mod cycles;
mod landing;

use super::breakpoint_table::BreakpointTable;
use super::continuation::{FoldMonitor, loses_solution};
use super::event_monitor::{EventMonitor, SearchScratch, Sighting};
use super::layers;
use super::pace::{Pace, Progress};
use super::pole_monitor::{PoleMonitor, Singularity};
use super::projection::project;
use super::step::Step;
use super::step_size_control::{StepSizeControl, Stepping};
use crate::context::{Commitment, Context, Warning};
use crate::event::search::{BUDGET, Find, Found};
use crate::halt::{Fallible, Halt};
use crate::handover::{Crossing, Reaction, WatchedSurface};
use crate::thresholds::{NEGLIGIBLE, SLIVER};
use crate::time::Time;
use epicycle_kernel::Verdict;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::NativeId;
use epicycle_plan::schedule::program::Form;
use epicycle_solver::{Cause, Control, Counts, Method};
use serde::{Deserialize, Serialize};

/// A flow is not smooth at the edge of a function's domain, which spoils the whole step that holds one. So that step is
/// taken again to end at most this share of itself beyond the edge.
const OVERSHOOT: f64 = 1e-3;

/// A runaway gains a digit in some tens of steps, so in this many it has overflowed.
const MOST_STEPS_BELOW_RESOLUTION: u32 = 100_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ContinuousDirector {
    step: Step,
    step_size: StepSizeControl,
    breakpoints: BreakpointTable,
    events: EventMonitor,
    poles: PoleMonitor,
    pace: Pace,
    runaway: Option<Box<Runaway>>,
    /// Whether the present step ends at the next predictable breakpoint.
    reaches_breakpoint: bool,
    /// Whether one explicit step, with nothing to search for, has led to it from the last instant.
    has_leapt: bool,
    /// Whether another subsystem has cut it short, perhaps at a predictable breakpoint of its own.
    is_appointed: bool,
    /// The surface that the last step stopped at, for a message.
    last_crossing: Option<Id>,
    fold: FoldMonitor,
    /// Steps with nothing to integrate, which are not the solver's work.
    idle_steps: u64,
}

/// The step size has collapsed on a state that runs away. It may meet a condition before it escapes, in
/// less time than can be told, as a neuron is reset. So steps go on.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Runaway {
    /// The end of the run if it meets none.
    halt: Box<Halt>,
    steps: u32,
}

/// A place in the present step at which control is handed back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stop {
    pub time: Time,
    pub kind: StopKind,
    theta: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum StopKind {
    StepEnd,
    /// The search for events has spent its budget in the middle of a step.
    SearchYield,
    Instant,
}

/// How far the director may run without handing control back.
#[derive(Clone, Copy)]
pub(crate) struct StepBudget {
    pub until: Time,
    pub steps: u64,
    /// The most steps if those of compiled cycles are counted too.
    pub with_cycles: u64,
}

impl StepBudget {
    pub const NONE: StepBudget = StepBudget { until: Time::new(f64::NEG_INFINITY), steps: 0, with_cycles: 0 };
}

impl ContinuousDirector {
    /// At the end of an instant, fills the table of breakpoints and arms the monitor.
    #[inline]
    pub fn arm(&mut self, cx: &mut Context<'_>, reaction: Reaction<'_>, scratch: &mut SearchScratch) {
        self.breakpoints.clear(cx.settings);
        self.breakpoints.insert(reaction.next_due);
        self.breakpoints.insert(cx.next_native_request());
        self.breakpoints.insert(self.events.arm(cx, reaction.boundary, scratch));
        self.breakpoints.close(cx.settings, cx.now(), reaction.steps_off_singularity);
    }

    /// The same, where compiled code has worked out what is due and what is to be watched.
    #[inline]
    pub fn arm_with(&mut self, cx: &Context<'_>, next_due: Time, watches: &[WatchedSurface]) {
        self.breakpoints.clear(cx.settings);
        self.breakpoints.insert(next_due);
        self.breakpoints.close(cx.settings, cx.now(), false);
        self.events.arm_with(cx, watches);
    }

    pub fn is_armed_with(&self, cx: &Context<'_>, next_due: Time, watches: &[WatchedSurface]) -> bool {
        let mut other = ContinuousDirector::default();
        other.arm_with(cx, next_due, watches);
        other.breakpoints == self.breakpoints && other.events.watches_the_same(&self.events)
    }

    #[inline]
    pub fn expect_small_bounces(&mut self, expects: bool) {
        self.step_size.expect_small_bounces(expects);
    }

    pub fn next_breakpoint(&self) -> Time {
        self.breakpoints.next()
    }

    /// Leaves an instant, and finds the next stop.
    #[inline(always)]
    pub fn depart(&mut self, cx: &mut Context<'_>, budget: StepBudget, scratch: &mut SearchScratch) -> Fallible<Stop> {
        self.review_pace_if_due(cx)?;
        self.resume_flow(cx);
        if self.step.cursor >= 1.0 && !self.events.is_armed() && cx.program().is_plain {
            // Nothing can object to this step, and it mostly leads straight to the next breakpoint.
            self.take_step::<true>(cx, f64::INFINITY)?;
            if self.reaches_breakpoint {
                self.events.take_located();
                self.last_crossing = None;
                self.has_leapt = self.step.solver.is_explicit();
                return Ok(Stop { time: self.breakpoints.next(), theta: 1.0, kind: StopKind::Instant });
            }
        }
        self.integrate(cx, None, budget, scratch)
    }

    /// The present step goes on if nothing that the solver integrates has changed.
    #[inline(always)]
    fn resume_flow(&mut self, cx: &mut Context<'_>) {
        let Step { start, h, cursor, .. } = self.step;
        let program = cx.program();
        let is_cut = cursor < 1.0 && self.breakpoints.next().since(start) < h;
        // A compiled cycle leaves the solver nothing to go on from, so no step that it might have taken does.
        let has_leapt = std::mem::take(&mut self.has_leapt) && cursor >= 1.0;
        let is_plain = program.roots.natives.is_empty() && program.roots.slides.is_empty();
        // The step must not go on to a side of the surface just located that the instant has not taken.
        let turns = |it: Crossing| it.onward.is_some_and(|side| side != cx.value(program.surfaces[it.surface].latch));
        if has_leapt || is_cut || !is_plain || !cx.flow_is_unchanged() || self.events.located().is_some_and(turns) {
            if cursor < 1.0 && self.step.was_free {
                self.step.solver.keep(cursor);
            }
            self.step.restart(cx);
        } else if cursor < 1.0 {
            let end = start.plus(h);
            self.reaches_breakpoint = self.breakpoints.next().since(end) <= cx.settings.resolution(end);
            cx.rebase(start);
        }
        self.step_size.depart();
        self.poles.forget();
        self.pace.count(1, false);
        self.runaway = None;
        self.is_appointed = false;
        self.step.is_below_resolution = false;
    }

    /// Passes the stop that has been `reached`, unless it has just departed, and finds the next.
    pub fn integrate(
        &mut self,
        cx: &mut Context<'_>,
        mut reached: Option<Stop>,
        mut budget: StepBudget,
        scratch: &mut SearchScratch,
    ) -> Fallible<Stop> {
        loop {
            if let Some(stop) = reached
                && self.pass(cx, stop)? == Commitment::WantsMicrostep
            {
                return Ok(Stop { kind: StopKind::Instant, ..stop });
            }
            let next = self.next_stop(cx, scratch)?;
            if !(next.kind == StopKind::StepEnd && next.time < budget.until && budget.steps > 0) {
                return Ok(next);
            }
            budget.steps -= 1;
            reached = Some(next);
        }
    }

    #[inline]
    fn pass(&mut self, cx: &mut Context<'_>, stop: Stop) -> Fallible<Commitment> {
        cx.pass_to(stop.time);
        self.step.cursor = stop.theta;
        let program = cx.program();
        let has_natives = !program.roots.natives.is_empty();
        let is_plain = !has_natives && program.sites.is_empty() && program.roots.slides.is_empty();
        if stop.kind == StopKind::SearchYield || is_plain {
            return Ok(Commitment::Quiet);
        }
        if self.commit(cx, 1.0)? == Commitment::WantsMicrostep {
            return Ok(Commitment::WantsMicrostep);
        }
        // A native actor may have asked for a breakpoint just now, between instants.
        self.breakpoints.insert(cx.next_native_request());
        self.step.load(cx, 1.0);
        if project(cx) || has_natives {
            self.step.nudge(cx);
        }
        Ok(Commitment::Quiet)
    }

    #[inline(always)]
    fn next_stop(&mut self, cx: &mut Context<'_>, scratch: &mut SearchScratch) -> Fallible<Stop> {
        let mut longest = f64::INFINITY;
        loop {
            if self.step.cursor >= 1.0 {
                self.take_step::<false>(cx, longest)?;
            }
            let rest = (1.0 - self.step.cursor) * self.step.h;
            let is_final = rest <= cx.resolution() && !self.step.is_below_resolution;
            let share = match self.events.locate(&mut self.step, cx, scratch, is_final) {
                Sighting::Doubt(share) => share,
                Sighting::Found(Found { theta, kind: Find::Unfinished }) => return self.yield_search(cx, theta),
                sighting => {
                    let found = if let Sighting::Found(found) = sighting { Some(found.theta) } else { None };
                    match self.objection(cx, scratch, found, is_final)? {
                        Some(share) => share,
                        None => return Ok(self.stop_at(cx, scratch, found)),
                    }
                }
            };
            longest = share * rest;
            self.events.take_back(scratch);
            self.idle_steps -= u64::from(cx.program().states().is_empty() && self.step.cursor == 0.0);
            self.step.take_back(cx, longest);
        }
    }

    /// The share of its length with which to take the rest of the step again, if it cannot stand up to what was `found`.
    #[inline]
    fn objection(
        &mut self,
        cx: &mut Context<'_>,
        scratch: &mut SearchScratch,
        found: Option<f64>,
        is_final: bool,
    ) -> Fallible<Option<f64>> {
        let from = self.step.cursor;
        let share_to = |theta: f64| (theta - from) / (1.0 - from);
        if cx.program().poles.is_some() && !cx.program().states().is_empty() {
            self.events.prepare_dense(&mut self.step, cx);
            match self.poles.locate(&mut self.step, cx, scratch, found.unwrap_or(1.0)) {
                Some(Singularity::Pole(theta)) => {
                    if (theta - from) * self.step.h <= 4.0 * self.floor(cx) || cx.settings.control.fixed {
                        self.step.load_signals(cx, from);
                        self.collapse(cx, cx.at_pole(self.poles.approached()), self.poles.is_moved_by_states(cx))?;
                    }
                    return Ok(Some(0.5 * share_to(theta)));
                }
                Some(Singularity::Jump(theta)) if !is_final && !cx.settings.control.fixed => {
                    return Ok(Some(share_to(theta)));
                }
                _ => {}
            }
        }
        let Some((theta, crossing)) = found.zip(self.events.located()).filter(|_| !is_final) else { return Ok(None) };
        // After a jump, a quick return is a small bounce, which only a step with no estimate of its error can get wrong.
        let is_at_once = || self.step.time_at(theta).since(cx.last_instant()) <= cx.resolution();
        if crossing.falls_back() && (!cx.has_jumped() || (cx.settings.control.fixed && is_at_once())) {
            let is_in_loop = cx.program().has_loops && cx.program().surfaces[crossing.surface].form == Form::Opaque;
            if is_in_loop && self.fold.turns_back(cx.settings, cx.now()) {
                return Err(cx.loop_folds(crossing.surface));
            }
            return Ok(self.step_size.retry());
        }
        let is_spoilt = cx.program().surfaces[crossing.surface].is_edge
            && !cx.settings.control.fixed
            && !crossing.had_settled
            && !crossing.was_leaving;
        Ok(Some(share_to(theta) * (1.0 + OVERSHOOT))
            .filter(|&share| is_spoilt && share > 0.0 && share < 1.0 - 16.0 * OVERSHOOT))
    }

    #[inline]
    fn stop_at(&mut self, cx: &mut Context<'_>, scratch: &mut SearchScratch, found: Option<f64>) -> Stop {
        let breakpoint = self.breakpoints.next();
        let found = found.map(|theta| {
            if self.reaches_breakpoint && self.events.is_at_end(&mut self.step, cx, scratch, theta) {
                1.0
            } else {
                theta
            }
        });
        let theta = found.unwrap_or(1.0);
        let time = self.step.time_at(theta);
        self.last_crossing = self.events.located().map(|crossing| crossing.origin);
        let has_cusps = !cx.program().roots.cusps.is_empty() || !cx.layers().is_empty();
        let changes_layers = has_cusps
            && theta == 1.0
            && !cx.settings.control.fixed
            && layers::review(&self.events, &mut self.step, cx, scratch);
        match found {
            Some(_) if breakpoint.since(time) <= cx.settings.resolution(time) => {
                Stop { time: breakpoint, theta, kind: StopKind::Instant }
            }
            None if self.reaches_breakpoint => Stop { time: breakpoint, theta, kind: StopKind::Instant },
            None if !changes_layers => Stop { time, theta, kind: StopKind::StepEnd },
            _ => Stop { time, theta, kind: StopKind::Instant },
        }
    }

    #[inline]
    fn floor(&self, cx: &Context<'_>) -> f64 {
        if self.runaway.is_some() { 0.0 } else { cx.settings.shortest_step(cx.now()) }
    }

    /// Ends the run with `halt`, unless it `is_runaway`, and may yet run into a condition.
    #[cold]
    fn collapse(&mut self, cx: &Context<'_>, halt: Box<Halt>, is_runaway: bool) -> Fallible {
        match self.runaway.take() {
            Some(runaway) => Err(runaway.halt),
            None if cx.settings.control.fixed || !is_runaway || !self.events.watches_states(cx) => Err(halt),
            None => {
                self.runaway = Some(Box::new(Runaway { halt, steps: 0 }));
                Ok(())
            }
        }
    }

    #[inline(always)]
    pub fn review_pace_if_due(&mut self, cx: &mut Context<'_>) -> Fallible {
        if self.pace.work_left() == 0 { self.review_pace(cx) } else { Ok(()) }
    }

    #[cold]
    fn review_pace(&mut self, cx: &mut Context<'_>) -> Fallible {
        let had_remedy = self.pace.has_remedy();
        let settings = cx.settings;
        let progress = self.pace.review(settings, cx.now(), || !settings.control.fixed && Step::jacobian_fits(cx));
        if !had_remedy && self.pace.has_remedy() && !matches!(settings.control.method, Method::Auto | Method::Radau) {
            cx.warn(Warning::ChangedMethod);
        }
        match progress {
            // A budget is the user's own word on how much work is too much.
            Progress::Hopeless { pace, has_slowed: true } if settings.max_steps == u64::MAX => {
                Err(cx.crawls(pace, self.last_crossing, self.step.solver.roughest()))
            }
            Progress::Hopeless { .. } => {
                cx.warn(Warning::Endless);
                Ok(())
            }
            Progress::Fair => Ok(()),
        }
    }

    #[cold]
    fn yield_search(&mut self, cx: &mut Context<'_>, theta: f64) -> Fallible<Stop> {
        let time = self.step.time_at(theta);
        let located = self.events.take_located();
        // A search that gets no further on its whole budget would never end.
        if theta - self.step.cursor >= SLIVER {
            return Ok(Stop { time, theta, kind: StopKind::SearchYield });
        }
        self.step.load_signals(cx, self.step.cursor);
        let name = located.map(|crossing| cx.surface_name(crossing.surface)).unwrap_or_default();
        Err(cx.failure(format!(
            "{name} cannot be kept from its boundary with {BUDGET} bounds in 1/4096 of a step, so a crossing might be \
             missed; write it without terms that cancel, or set `max_step`"
        )))
    }

    /// What a `PLAIN` program cannot have is not looked for.
    #[inline(always)]
    fn take_step<const PLAIN: bool>(&mut self, cx: &mut Context<'_>, longest: f64) -> Fallible {
        let now = cx.now();
        cx.rebase(now);
        let mut longest = longest.min(StepSizeControl::longest(cx.settings, now, stepping(cx)));
        for position in 0..if PLAIN { 0 } else { cx.native_count() } {
            if let Some(native) = cx.running_native(position) {
                longest = longest.min(acceptable_step(cx, native, cx.native_max_step(native))?);
            }
        }
        let whole = self.breakpoints.next().since(now);
        let mut limit = StepSizeControl::limit(longest, whole, cx.resolution());
        if !PLAIN {
            self.review_pace_if_due(cx)?;
        }
        self.pace.count(1, self.step.was_free);
        let is_in_layer = !PLAIN && !cx.layers().is_empty() && Step::jacobian_fits(cx);
        let control = self.step_size.control(cx.settings, is_in_layer);
        let control = if self.pace.has_remedy() { self.pace.remedied(control) } else { control };
        let control = Control { is_searched: !PLAIN && self.events.is_armed(), ..control };
        loop {
            if let Err(collapse) = self.step.take(cx, &control, limit, self.floor(cx)) {
                self.step.load_signals(cx, 1.0);
                self.collapse(cx, cx.collapsed(collapse), collapse.cause != Cause::NotFinite)?;
                continue;
            }
            if let Some(runaway) = &mut self.runaway {
                runaway.steps += 1;
                self.step.is_below_resolution = self.step.h < cx.resolution();
                if runaway.steps > MOST_STEPS_BELOW_RESOLUTION {
                    return Err(runaway.halt.clone());
                }
                self.runaway.take_if(|_| !self.step.is_below_resolution);
            }
            if control.method == Method::Taylor && !self.step.solver.has_series() {
                cx.warn(Warning::NoSeries);
            }
            self.reaches_breakpoint = self.step.h == whole;
            let Some(shorter) = (if PLAIN { None } else { self.veto(cx)? }) else {
                self.idle_steps += u64::from(cx.program().states().is_empty());
                return Ok(());
            };
            self.step.solver.retract();
            limit = shorter;
        }
    }

    /// The shorter step that some native actor or loop needs instead of the one just taken.
    #[inline]
    fn veto(&mut self, cx: &mut Context<'_>) -> Fallible<Option<f64>> {
        let mut shorter: Option<f64> = None;
        // No step is short enough where a loop's solution folds.
        if cx.program().has_loops && !cx.settings.control.fixed && self.step.h > NEGLIGIBLE * cx.settings.span() {
            self.events.prepare_dense(&mut self.step, cx);
            shorter = loses_solution(&mut self.step, cx).then_some(0.5 * self.step.h);
        }
        for position in 0..cx.native_count() {
            let Some(native) = cx.running_native(position) else { continue };
            if let Some(Verdict::Reject(proposed)) =
                self.step.show(cx, native, [0.0, 1.0], |actor, it| actor.review(it))
            {
                let step = acceptable_step(cx, native, StepSizeControl::after_veto(self.step.h, proposed))?;
                shorter = Some(shorter.map_or(step, |other| other.min(step)));
            }
        }
        Ok(shorter)
    }

    /// All steps, idle ones included.
    #[inline]
    pub fn steps(&self) -> u64 {
        self.step.solver.stats().steps
    }

    /// The solver's work, with the dense output that finding events took.
    pub fn work(&self) -> Counts {
        let counts = *self.step.solver.stats();
        Counts {
            steps: counts.steps - self.idle_steps,
            evaluations: counts.evaluations + self.events.evaluations(),
            ..counts
        }
    }

    pub fn methods_used(&self) -> impl Iterator<Item = Method> {
        self.step.solver.used()
    }

    /// See `Subsystem::prefetch`.
    #[inline]
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        self.step.solver.samples().chain(self.events.sample()).chain([self.step.h])
    }
}

#[inline]
fn stepping(cx: &Context<'_>) -> Stepping {
    let program = cx.program();
    match program.states().is_empty() {
        true if program.varying.is_empty() && program.roots.natives.is_empty() => Stepping::Constant,
        true => Stepping::Sampled,
        false if program.has_loops && !program.surfaces.is_empty() => Stepping::Sampled,
        false => Stepping::Integrated,
    }
}

fn acceptable_step(cx: &mut Context<'_>, native: NativeId, step: f64) -> Fallible<f64> {
    if step > cx.settings.shortest_step(cx.now()) {
        return Ok(step);
    }
    Err(cx.native_failure(native, format_args!("allows no step longer than {step:?}, which collapses the step size")))
}

#[cfg(test)]
mod tests;
