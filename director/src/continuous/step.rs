//! Integrates from one stop to the next.

use crate::event::search::{BUDGET, Find};
use crate::part::{Outcome, Runner, Stop, StopKind};
use crate::time::Time;
use epicycle_solver::Method;

/// How often a step is begun again, shorter, when its dense output contradicts the way that a surface was leaving.
const MOST_RETRIES: u32 = 12;

/// With nothing to integrate, steps only give the trace its rows, and conditions on a loop are only seen in samples of
/// each step. A run then has at least this many.
const IDLE_STEPS: f64 = 100.0;

/// A search that spends its budget on less of a step than this would never end.
const LEAST_PROGRESS: f64 = 1e-4;

/// How far a part may run without handing control back.
#[derive(Clone, Copy)]
pub(crate) struct Leeway {
    pub until: Time,
    pub steps: u64,
}

impl Leeway {
    pub const NONE: Leeway = Leeway { until: Time::new(f64::NEG_INFINITY), steps: 0 };
    pub const ENDLESS: Leeway = Leeway { until: Time::NEVER, steps: u64::MAX };
}

impl Runner<'_> {
    /// Leaves an instant. The present step goes on if nothing that the solver integrates has changed.
    pub fn depart(&mut self) {
        let program = &self.part.program;
        let flowing = &self.part.state.flowing;
        let is_cut = flowing.cursor < 1.0 && flowing.breakpoint.since(flowing.start) < flowing.h;
        let is_plain = program.roots.natives.is_empty() && program.roots.slides.is_empty();
        // The step must not go on to a side of the surface just located that the instant has not taken.
        let turns = || {
            flowing.located.is_some_and(|it| {
                it.onward.is_some_and(|side| side != self.value(program.surfaces[it.surface as usize].latch))
            })
        };
        if is_cut || !is_plain || !self.flow_is_unchanged() || turns() {
            self.restart();
        } else if flowing.cursor < 1.0 {
            let start = flowing.start;
            let end = flowing.start.plus(flowing.h);
            self.part.state.flowing.reaches_breakpoint = flowing.breakpoint.since(end) <= self.settings.resolution(end);
            self.rebase(start);
        }
        self.part.state.at_rest = false;
        self.part.state.flowing.retries = 0;
    }

    /// Starts the solver afresh from the states in the registers.
    fn restart(&mut self) {
        let (caller, state, scratch, work) = self.split();
        let program = caller.program;
        let values = &state.values;
        let flowing = &mut state.flowing;
        work.states.clear();
        work.states.extend(program.states().iter().map(|&slot| values[slot as usize]));
        flowing.solver.restart(&work.states, program.hash);
        flowing.inputs.clear();
        flowing.inputs.extend(program.flow_inputs.iter().map(|&reg| values[reg as usize]));
        flowing.program = program.hash;
        flowing.disturbed = false;
        flowing.cursor = 1.0;
        program.field.refresh(scratch, values);
    }

    /// Passes the part's next stop if that is not an instant, and finds the one after it.
    pub fn proceed(&mut self, leeway: Leeway) {
        if let Err(halt) = self.find_stop(leeway) {
            let state = &mut self.part.state;
            state.at_rest = true;
            state.next = Stop { time: state.now, theta: 1.0, kind: StopKind::Halt(halt) };
        }
    }

    #[inline]
    fn find_stop(&mut self, mut leeway: Leeway) -> Outcome {
        loop {
            if !self.pass_stop()? {
                self.part.state.next.kind = StopKind::Instant;
                return Ok(());
            }
            let next = self.next_stop()?;
            let may_pass = next.kind == StopKind::StepEnd && next.time < leeway.until && leeway.steps > 0;
            self.part.state.next = next;
            if !may_pass {
                return Ok(());
            }
            leeway.steps -= 1;
        }
    }

    /// False if the stop turns out to be an instant after all.
    #[inline]
    fn pass_stop(&mut self) -> Outcome<bool> {
        let state = &mut self.part.state;
        if !matches!(state.next.kind, StopKind::StepEnd | StopKind::Breather) {
            return Ok(true);
        }
        state.now = state.next.time;
        state.flowing.cursor = state.next.theta;
        let program = &self.part.program;
        if state.next.kind == StopKind::Breather
            || (program.roots.natives.is_empty() && program.sites.is_empty() && program.roots.slides.is_empty())
        {
            return Ok(true);
        }
        if self.commit(1.0)? {
            return Ok(false);
        }
        // A native actor may have asked for a breakpoint just now, between instants.
        self.part.state.flowing.breakpoint = self.part.state.flowing.breakpoint.earlier(self.next_native_request());
        self.load(1.0);
        if self.project() || !self.part.program.roots.natives.is_empty() {
            let program = &self.part.program;
            let state = &mut self.part.state;
            self.work.states.clear();
            self.work.states.extend(program.states().iter().map(|&slot| state.values[slot as usize]));
            state.flowing.solver.nudge(&self.work.states);
        }
        Ok(true)
    }

    #[inline]
    fn next_stop(&mut self) -> Outcome<Stop> {
        let mut longest = f64::INFINITY;
        loop {
            if self.part.state.flowing.cursor >= 1.0 {
                self.take_step(longest)?;
            }
            let found = self.search();
            let flowing = &mut self.part.state.flowing;
            let Some((theta, find)) = found else {
                return Ok(match flowing.reaches_breakpoint {
                    true => Stop { time: flowing.breakpoint, theta: 1.0, kind: StopKind::Instant },
                    false => Stop { time: flowing.start.plus(flowing.h), theta: 1.0, kind: StopKind::StepEnd },
                });
            };
            let time = flowing.start.plus(theta * flowing.h);
            if find == Find::Unfinished {
                return self.breather(time, theta);
            }
            let resolution = self.settings.resolution(time);
            let is_stalled = time.since(self.part.state.reacting.last_instant) <= resolution;
            // After a jump, a quick return may be a small bounce.
            let contradicts = (is_stalled || !self.part.state.reacting.jumped) && flowing.has_not_got_clear();
            if !contradicts || flowing.retries == MOST_RETRIES || flowing.h <= resolution {
                let time = if flowing.breakpoint.since(time) <= resolution { flowing.breakpoint } else { time };
                return Ok(Stop { time, theta, kind: StopKind::Instant });
            }
            flowing.retries += 1;
            flowing.watches.iter_mut().filter(|watch| watch.offset != 0.0).for_each(|watch| watch.offset = f64::NAN);
            longest = 0.125 * flowing.h;
            let cursor = flowing.cursor;
            self.load(cursor);
            self.restart();
        }
    }

    #[cold]
    fn breather(&mut self, time: Time, theta: f64) -> Outcome<Stop> {
        let flowing = &mut self.part.state.flowing;
        let cursor = flowing.cursor;
        let located = flowing.located.take();
        if theta - cursor >= LEAST_PROGRESS {
            return Ok(Stop { time, theta, kind: StopKind::Breather });
        }
        self.load(cursor);
        self.run_varying();
        let program = &self.part.program;
        let name = located.map(|it| self.surface_name(program.origin(program.surfaces[it.surface as usize].latch)));
        Err(self.failure(format!(
            "{} cannot be kept from its boundary with {BUDGET} bounds in 1/10000 of a step, so a crossing might be missed; \
             write it without terms that cancel, or set `max_step`",
            name.unwrap_or_default()
        )))
    }

    #[inline]
    fn take_step(&mut self, longest: f64) -> Outcome {
        let now = self.part.state.now;
        self.rebase(now);
        let whole = self.part.state.flowing.breakpoint.since(now);
        let longest = longest.min(self.longest_step(now)?);
        let mut limit = if longest < whole - self.settings.resolution(now) { longest } else { whole };
        let mut control = self.settings.control;
        let floor = self.settings.shortest_step(now);
        // These start at order 1, which gets a bounce wholly wrong once that is smaller than the tolerance.
        if self.part.state.flowing.bounces_fast
            && !control.fixed
            && matches!(control.method, Method::Bdf | Method::BackwardEuler)
        {
            control.method = Method::Radau;
        }
        loop {
            let (mut caller, state, scratch, _) = self.split();
            let program = caller.program;
            let flowing = &mut state.flowing;
            program.field.rebase(scratch, &state.values, &program.clock_slots);
            let stepped = flowing.solver.step(
                &mut program.field.bind(&mut state.values, scratch, &mut caller),
                &control,
                limit,
                floor,
            );
            let h = stepped.clone().unwrap_or(0.0);
            flowing.start = now;
            flowing.h = h;
            flowing.cursor = 0.0;
            flowing.followed = 0.0;
            flowing.reaches_breakpoint = h == whole;
            if let Err(collapse) = stepped {
                self.load(1.0);
                self.run_varying();
                return Err(self.collapsed(collapse));
            }
            let is_idle = program.states().is_empty();
            let is_reviewed = !program.roots.natives.is_empty();
            let Some(shorter) = (if is_reviewed { self.review_step()? } else { None }) else {
                self.part.state.flowing.idle_steps += u64::from(is_idle);
                return Ok(());
            };
            self.part.state.flowing.solver.retract();
            limit = shorter;
        }
    }

    #[inline]
    fn longest_step(&mut self, now: Time) -> Outcome<f64> {
        let program = &self.part.program;
        let settings = self.settings;
        let is_idle = program.states().is_empty();
        let has_natives = !program.roots.natives.is_empty();
        if is_idle && program.varying.is_empty() && !has_natives {
            return Ok(f64::INFINITY);
        }
        let own = match settings.step {
            // Fixed steps keep to their grid, whatever events come between.
            Some(step) => {
                let passed = ((now.since(settings.start) + settings.resolution(now)) / step).floor();
                settings.start.plus((passed + 1.0) * step).since(now)
            }
            None if is_idle || (program.has_loops && !program.surfaces.is_empty()) => settings.span() / IDLE_STEPS,
            None => f64::INFINITY,
        };
        let longest = own.min(settings.max_step);
        if has_natives { Ok(longest.min(self.longest_native_step()?)) } else { Ok(longest) }
    }

    /// Cuts the present step short with an instant at `time`, which is not after the next stop.
    pub fn interrupt(&mut self, time: Time) {
        let theta = self.fraction_at(time);
        let state = &mut self.part.state;
        let resolution = self.settings.resolution(time);
        let comes_anyway = state.next.time.since(time) <= resolution
            && !matches!(state.next.kind, StopKind::StepEnd | StopKind::Breather);
        if !comes_anyway && !state.at_rest {
            state.flowing.located = None;
            state.next = Stop { time, theta, kind: StopKind::Instant };
        }
    }

    /// The surface that has just been crossed, if the flow depends on it.
    pub fn crossed_switch(&self) -> Option<u32> {
        let program = &self.part.program;
        let surface = &program.surfaces[self.part.state.flowing.located?.surface as usize];
        surface.steers.then(|| program.origin(surface.latch))
    }

    /// The template's node for the surface that the search stopped at.
    pub fn located_origin(&self) -> Option<u32> {
        let program = &self.part.program;
        self.part.state.flowing.located.map(|it| program.origin(program.surfaces[it.surface as usize].latch))
    }
}
