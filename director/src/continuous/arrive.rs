//! From the solver's trajectory to the registers: reading a step at any point, and arriving at its end or an instant.

use crate::event::curve::{DENSE_ROUNDING, Stretch};
use crate::graph::{TAU_SLOT, TIME_SLOT};
use crate::part::{Outcome, Runner, StopKind};
use crate::time::Time;

/// The rounding error of a state at an instant, relative to the terms that it was summed from.
const STATE_ROUNDING: f64 = 2.0 * DENSE_ROUNDING;

impl Runner<'_> {
    #[inline]
    pub(super) fn prepare_dense(&mut self) {
        let (mut caller, state, scratch, _) = self.split();
        state.flowing.solver.prepare_dense(&mut caller.program.field.bind(&mut state.values, scratch, &mut caller));
    }

    /// Puts the states at a fraction of the present step into the registers.
    #[inline]
    pub fn load(&mut self, theta: f64) {
        let is_inside = theta != 0.0 && theta != 1.0;
        if is_inside {
            self.prepare_dense();
        }
        let state = &mut self.part.state;
        let buffer = &mut self.work.states;
        let solver = &state.flowing.solver;
        let states = match is_inside {
            true => {
                buffer.resize(solver.end().len(), 0.0);
                solver.dense().evaluate(theta, buffer);
                &buffer[..]
            }
            false if theta == 0.0 => solver.start(),
            false => solver.end(),
        };
        self.part.program.states().iter().zip(states).for_each(|(&slot, &value)| state.values[slot as usize] = value);
        state.values[TAU_SLOT as usize] = theta * state.flowing.h;
    }

    /// The fraction of the present step at which `time` lies, between the last stop and the next.
    pub fn fraction_at(&self, time: Time) -> f64 {
        let flowing = &self.part.state.flowing;
        let next = &self.part.state.next;
        if time >= next.time {
            next.theta
        } else {
            (time.since(flowing.start) / flowing.h).max(flowing.cursor).min(next.theta)
        }
    }

    /// Puts the states at `time`, and the signals too if asked, into the registers. It changes nothing of the run.
    pub fn look(&mut self, time: Time, signals: bool) {
        if !self.part.state.at_rest {
            self.load(self.fraction_at(time));
        }
        if signals && !(self.part.state.at_rest && self.part.state.reacting.is_settled) {
            self.run_varying();
        }
    }

    /// Sets the clocks to their readings at `time`.
    #[inline]
    pub fn rebase(&mut self, time: Time) {
        let values = &mut self.part.state.values;
        values[TAU_SLOT as usize] = 0.0;
        values[TIME_SLOT as usize] = time.high;
        for &mode in &self.part.program.clocks {
            let mode = &self.template.items.modes[mode as usize];
            if values[mode.active as usize] != 0.0 {
                let [high, low] = mode.origin.map(|slot| values[slot as usize]);
                values[mode.clock as usize] = time.since(Time { high, low });
            }
        }
    }

    /// Makes the step final up to `theta`. Tells whether a native actor wants an instant there.
    #[inline]
    pub(super) fn commit(&mut self, theta: f64) -> Outcome<bool> {
        let program = &self.part.program;
        let from = std::mem::replace(&mut self.part.state.flowing.followed, theta);
        if (program.sites.is_empty() && program.roots.natives.is_empty()) || theta <= from {
            return Ok(false);
        }
        self.let_natives_follow(from, theta);
        self.load(theta);
        self.part.external.trouble = None;
        self.run_varying();
        if let Some(why) = self.part.external.trouble.take() {
            return Err(self.failure(why));
        }
        self.postfire_natives()
    }

    /// Moves the states in the registers back onto the surfaces that they slide along. Tells whether any moved.
    pub(super) fn project(&mut self) -> bool {
        let (mut caller, state, ..) = self.split();
        let program = caller.program;
        let values = &mut state.values;
        let mut moved = false;
        let mut before = f64::INFINITY;
        for _ in 0..if program.roots.slides.is_empty() { 0 } else { 100 } {
            let mut distance = 0.0;
            caller.run(&program.varying, values);
            for constraint in program.roots.slides.iter().flat_map(|slide| &slide.constraints) {
                let steepness: f64 = constraint.gradient.iter().map(|&(_, slope)| values[slope as usize].powi(2)).sum();
                let scale = values[constraint.value as usize] / steepness;
                if scale != 0.0 && scale.is_finite() {
                    let steps: smallvec::SmallVec<[f64; 8]> =
                        constraint.gradient.iter().map(|it| scale * values[it.1 as usize]).collect();
                    constraint.gradient.iter().zip(steps).for_each(|(&(slot, _), step)| values[slot as usize] -= step);
                    moved = true;
                    distance = distance + scale.abs() * steepness.sqrt();
                    caller.run(&program.varying, values);
                }
            }
            if distance == 0.0 || distance >= std::mem::replace(&mut before, distance) {
                break;
            }
        }
        moved
    }

    /// Brings the part to its next stop, an instant, and leaves the left limit in the registers.
    pub fn arrive(&mut self) -> Outcome {
        let time = self.part.state.next.time;
        let theta = self.part.state.next.theta;
        let resolution = self.settings.resolution(time);
        let gap = time.since(self.part.state.reacting.last_instant);
        // An instant must not take in what the one before it has dealt with.
        let blur = if time >= self.settings.stop || gap <= 0.0 { resolution } else { resolution.min(0.5 * gap) };
        self.part.state.now = time;
        self.part.state.reacting.blur = blur;
        if !self.part.state.at_rest {
            self.part.state.flowing.cursor = theta;
            self.commit(theta)?;
            self.blur_calls(theta, blur);
            self.load(theta);
            self.project();
            self.blur_states(theta, blur);
            self.part.state.at_rest = true;
            self.part.state.reacting.is_settled = false;
            self.remember_edges();
        }
        self.rebase(time);
        let state = &mut self.part.state;
        for &slot in &self.part.program.clock_slots {
            state.errors[slot as usize] = blur.max(2.0 * f64::EPSILON * state.values[slot as usize].abs());
        }
        if state.next.kind == StopKind::Start { self.start() } else { Ok(()) }
    }

    /// Works out how far each state may be off, and puts one that is within that of zero or of a threshold exactly on it.
    fn blur_states(&mut self, theta: f64, blur: f64) {
        // The ends of a step say nothing of how far a state has swung in between.
        let is_dense = theta != 0.0 && (theta != 1.0 || !self.part.state.flowing.watches.is_empty());
        if is_dense {
            self.prepare_dense();
        }
        let program = &self.part.program;
        let state = &mut self.part.state;
        let solver = &state.flowing.solver;
        let errors = &mut state.errors;
        let values = &mut state.values;
        let share = blur / state.flowing.h;
        let inherits = state.flowing.located.is_some_and(|it| it.was_leaving);
        for (index, &slot) in program.states().iter().enumerate() {
            let (size, slope) = match is_dense {
                false => (
                    solver.start()[index].abs().max(solver.end()[index].abs()),
                    solver.end()[index] - solver.start()[index],
                ),
                true => Stretch::magnitude(solver.dense(), index, theta),
            };
            let error = STATE_ROUNDING * size + slope.abs() * share;
            let before = errors[slot as usize];
            errors[slot as usize] = if inherits || slope == 0.0 { error.max(before) } else { error };
            // Left alone, such a residue would count as real once the state had stopped moving fast.
            if values[slot as usize].abs() <= error {
                values[slot as usize] = 0.0;
            }
        }
        for &(slot, threshold) in &program.snaps {
            let (threshold, error) = threshold.map_or((0.0, 0.0), |reg| (values[reg as usize], errors[reg as usize]));
            if (values[slot as usize] - threshold).abs() <= errors[slot as usize] + error && threshold.is_finite() {
                values[slot as usize] = threshold;
            }
        }
    }

    /// Works out how far the results of calls may be off, from how they changed just before the instant.
    fn blur_calls(&mut self, theta: f64, blur: f64) {
        if self.part.program.sites.is_empty() || self.part.program.surfaces.is_empty() {
            return;
        }
        let lead = (blur / self.part.state.flowing.h).max(STATE_ROUNDING * theta);
        for first in [true, false] {
            self.load((theta - if first { 2.0 * lead } else { lead }).max(0.0));
            self.run_varying();
            let program = &self.part.program;
            let state = &mut self.part.state;
            for &slot in
                program.signatures.iter().flat_map(|site| &site.writes).filter(|&&it| program.varies[it as usize])
            {
                let value = state.values[slot as usize];
                let error = &mut state.errors[slot as usize];
                *error = if first {
                    value
                } else {
                    (4.0 * (value - *error).abs() + 8.0 * STATE_ROUNDING * value.abs()).max(0.0)
                };
            }
        }
    }

    /// At microstep 0, the condition of a `rises` has the value that it had during the flow.
    fn remember_edges(&mut self) {
        let values = &mut self.part.state.values;
        for edge in &self.part.program.roots.edges {
            values[self.template.items.edges[edge.index as usize].before as usize] = values[edge.after as usize];
        }
    }

    /// The error that the state in `slot` has when it has just been given `value`.
    pub fn fresh_error(value: f64) -> f64 {
        DENSE_ROUNDING * value.abs()
    }
}
