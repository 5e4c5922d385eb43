//! Lets compiled cycles take short steps in the director's place.

use super::{ContinuousDirector, stepping};
use crate::context::Context;
use crate::continuous::step_size_control::StepSizeControl;
use crate::time::Time;
use epicycle_solver::Solver;

/// What compiled cycles of the present program may do before they must be counted.
#[derive(Clone, Copy)]
pub(crate) struct ShortSteps {
    pub longest: f64,
    pub most: u64,
    states: usize,
}

impl ContinuousDirector {
    /// Whether the last step was like those of a cycle, and the next may be, as far as the instant between them goes.
    #[inline]
    pub fn may_cycle(&self, cx: &Context<'_>) -> bool {
        self.has_leapt && !self.events.is_armed() && self.breakpoints.moment() == 0.0 && cx.settings.step.is_none()
    }

    #[inline]
    pub fn short_steps(&mut self, cx: &Context<'_>) -> Option<ShortSteps> {
        let program = cx.program();
        (program.is_plain && !self.pace.has_remedy()).then(|| {
            let states = program.states().len();
            let own = self.step.solver.longest_short_step(&cx.settings.control, program.hash, states);
            let longest = own.min(StepSizeControl::longest(cx.settings, Time::NEVER, stepping(cx)));
            // A cycle is an instant and a step.
            ShortSteps { longest, most: u64::from(self.pace.work_left().div_ceil(2)), states }
        })
    }

    /// Notes that so many cycles have been run, of which the last began at `start` and has ended now.
    #[inline]
    pub fn count_cycles(&mut self, cx: &Context<'_>, steps: ShortSteps, count: u64, start: Time) {
        let tableau =
            Solver::short_method(&cx.settings.control, cx.program().field.is_linear()).filter(|_| steps.states > 0);
        self.step.solver.count_short_steps(tableau, count);
        self.idle_steps += if steps.states == 0 { count } else { 0 };
        self.pace.count(2 * count as u32, false);
        self.step.start = start;
        self.step.h = cx.now().since(start);
    }
}
