//! The solver's present step, and reading it into the registers at any point.

use crate::context::{Context, Split};
use crate::event::curve::DenseStep;
use crate::time::Time;
use epicycle_kernel::{Actor, Trajectory};
use epicycle_plan::graph::TAU_SLOT;
use epicycle_plan::ids::NativeId;
use epicycle_solver::{Collapse, Control, Solver, System};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Step {
    pub solver: Solver,
    pub start: Time,
    pub h: f64,
    /// The fraction of it that the subsystem has passed. At 1, the next step is due.
    pub cursor: f64,
    /// The fraction of it that native actors have followed.
    pub followed: f64,
    /// Whether the solver chose its size, and no limit did.
    pub was_free: bool,
    /// Whether the state runs away so fast that steps are shorter than time can resolve.
    pub is_below_resolution: bool,
}

impl Step {
    /// Starts the solver afresh from the states in the registers.
    #[inline(always)]
    pub fn restart(&mut self, cx: &mut Context<'_>) {
        let Split { caller, values, field, .. } = cx.split();
        self.solver.restart_at(caller.program.states().iter().map(|&reg| values[reg as usize]), caller.program.hash);
        caller.program.field.refresh(field, values);
        self.cursor = 1.0;
        cx.mark_flow_started();
    }

    /// Gives the solver the states in the registers, which have been moved by less than the tolerance.
    pub fn nudge(&mut self, cx: &mut Context<'_>) {
        let Split { caller, values, buffer, .. } = cx.split();
        gather(caller.program.states(), values, buffer);
        self.solver.nudge(buffer);
    }

    /// Takes the next step, of at most `limit`, from the present time.
    #[inline(always)]
    pub fn take(&mut self, cx: &mut Context<'_>, control: &Control, limit: f64, floor: f64) -> Result<(), Collapse> {
        self.start = cx.now();
        self.cursor = 0.0;
        self.followed = 0.0;
        self.h = 0.0;
        let Split { mut caller, values, field, .. } = cx.split();
        let program = caller.program;
        program.field.rebase(field, values, &program.clock_slots);
        self.h = self.solver.step(&mut program.field.bind(values, field, &mut caller), control, limit, floor)?;
        self.was_free = self.h < limit;
        Ok(())
    }

    /// Takes back what is left of the step, so that the next starts at the cursor and is no longer than `size`.
    pub fn take_back(&mut self, cx: &mut Context<'_>, size: f64) {
        if self.cursor == 0.0 {
            self.solver.retract();
            self.cursor = 1.0;
        } else {
            self.load(cx, self.cursor);
            self.restart(cx);
        }
        self.solver.cut_back(size);
    }

    /// Whether an implicit method can be used without having been asked for.
    pub fn jacobian_fits(cx: &mut Context<'_>) -> bool {
        let Split { mut caller, values, field, .. } = cx.split();
        caller.program.field.bind(values, field, &mut caller).jacobian_fits()
    }

    #[inline]
    pub fn time_at(&self, theta: f64) -> Time {
        self.start.plus(theta * self.h)
    }

    #[inline]
    pub fn prepare_dense(&mut self, cx: &mut Context<'_>) {
        let Split { mut caller, values, field, .. } = cx.split();
        self.solver.prepare_dense(&mut caller.program.field.bind(values, field, &mut caller));
    }

    /// What `prepare_dense` has made.
    #[inline]
    pub fn dense<'s>(&'s self, cx: &'s Context<'_>) -> DenseStep<'s> {
        DenseStep { dense: self.solver.dense(), h: self.h, registers: cx.values(), piece: None }
    }

    /// Puts the states at a fraction of the step into the registers.
    #[inline]
    pub fn load(&mut self, cx: &mut Context<'_>, theta: f64) {
        let is_inside = theta != 0.0 && theta != 1.0;
        if is_inside {
            self.prepare_dense(cx);
        }
        let Split { caller, values, buffer, .. } = cx.split();
        let states = match is_inside {
            true => {
                buffer.resize(self.solver.end().len(), 0.0);
                self.solver.dense().evaluate(theta, buffer);
                &buffer[..]
            }
            false if theta == 0.0 => self.solver.start(),
            false => self.solver.end(),
        };
        caller.program.states().iter().zip(states).for_each(|(&reg, &value)| values[reg as usize] = value);
        values[TAU_SLOT] = theta * self.h;
    }

    #[inline(always)]
    pub fn load_end(&self, cx: &mut Context<'_>) {
        let Split { caller, values, .. } = cx.split();
        caller.program.states().iter().zip(self.solver.end()).for_each(|(&reg, &value)| values[reg as usize] = value);
        values[TAU_SLOT] = self.h;
    }

    /// As `load`, with every signal.
    pub fn load_signals(&mut self, cx: &mut Context<'_>, theta: f64) {
        self.load(cx, theta);
        cx.run_varying();
    }

    /// Shows a native actor the stretch between two fractions of the step.
    pub fn show<R>(
        &mut self,
        cx: &mut Context<'_>,
        native: NativeId,
        [from, to]: [f64; 2],
        method: fn(&mut dyn Actor, &mut dyn Trajectory) -> R,
    ) -> Option<R> {
        // Dense output may take further stages when it is first asked for, and those need the actor in its place.
        self.prepare_dense(cx);
        let duration = (to - from) * self.h;
        let theta = |fraction: f64| if fraction == 1.0 { to } else { from + fraction * (to - from) };
        cx.lend_trajectory(native, duration, |cx, fraction| self.load(cx, theta(fraction)), method)
    }
}

#[inline]
fn gather(registers: &[u32], values: &[f64], buffer: &mut Vec<f64>) {
    buffer.clear();
    buffer.extend(registers.iter().map(|&reg| values[reg as usize]));
}
