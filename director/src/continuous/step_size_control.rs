//! What limits a step besides the solver's own error control: the settings, the fixed grid, vetoes and retries.

use crate::settings::Settings;
use crate::time::Time;
use epicycle_solver::{Control, Method};
use serde::{Deserialize, Serialize};

/// How often a step is begun again, shorter, when its dense output contradicts the way that a surface was leaving.
const MOST_RETRIES: u32 = 12;

/// The share of a step that a retry may take. All retries together shrink it by eleven orders of magnitude.
const RETRY_SHARE: f64 = 0.125;

/// With nothing to integrate, steps only give the trace its rows, and conditions on a loop are only seen in samples of
/// each step. A run then has at least this many.
const SAMPLING_STEPS: f64 = 100.0;

/// What a program's steps are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stepping {
    /// Nothing changes between instants.
    Constant,
    /// Something changes that the solver's error control does not see.
    Sampled,
    Integrated,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct StepSizeControl {
    /// How often the step after the last instant has been begun again.
    retries: u32,
    /// Whether the last instant was one of a series of ever smaller bounces.
    expects_small_bounces: bool,
}

impl StepSizeControl {
    #[inline]
    pub fn depart(&mut self) {
        self.retries = 0;
    }

    #[inline]
    pub fn expect_small_bounces(&mut self, expects: bool) {
        self.expects_small_bounces = expects;
    }

    /// The method and the tolerances for the next step. A boundary layer is stiff by design.
    #[inline]
    pub fn control(&self, settings: &Settings, is_in_layer: bool) -> Control {
        let control = settings.control;
        if is_in_layer && !control.method.is_implicit() {
            return Control { method: Method::Radau, ..control };
        }
        // These start at order 1, which gets a bounce wholly wrong once that is smaller than the tolerance.
        let is_unfit = !control.fixed && matches!(control.method, Method::Bdf | Method::BackwardEuler);
        if self.expects_small_bounces && is_unfit { Control { method: Method::Radau, ..control } } else { control }
    }

    /// The longest step from `now` that the settings allow.
    #[inline]
    pub fn longest(settings: &Settings, now: Time, stepping: Stepping) -> f64 {
        let own = match (settings.step, stepping) {
            (_, Stepping::Constant) => return f64::INFINITY,
            // Fixed steps keep to their grid, whatever events come between.
            (Some(step), _) => {
                let passed = ((now.since(settings.start) + settings.resolution(now)) / step).floor();
                settings.start.plus((passed + 1.0) * step).since(now)
            }
            (None, Stepping::Sampled) => settings.span() / SAMPLING_STEPS,
            (None, Stepping::Integrated) => f64::INFINITY,
        };
        own.min(settings.max_step)
    }

    /// The limit for the solver, such that only rounding is never left before a breakpoint.
    #[inline]
    pub fn limit(longest: f64, to_breakpoint: f64, resolution: f64) -> f64 {
        if longest < to_breakpoint - resolution { longest } else { to_breakpoint }
    }

    /// The size to try after an actor has rejected a step of size `h`.
    pub fn after_veto(h: f64, proposed: f64) -> f64 {
        // A proposal that is no shorter would be rejected for ever.
        if proposed < h { proposed } else { 0.5 * h }
    }

    /// The share of its length with which to begin a step again, unless that is no use any more.
    pub fn retry(&mut self) -> Option<f64> {
        self.retries += 1;
        (self.retries <= MOST_RETRIES).then_some(RETRY_SHARE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::settings;
    use epicycle_kernel::{Run, Solver};

    #[test]
    fn fixed_steps_keep_to_their_grid() {
        let settings = settings(Run::until(10.0).solver(Solver::Rk4).step(0.25));
        let longest = |now: f64| StepSizeControl::longest(&settings, Time::new(now), Stepping::Integrated);
        assert_eq!([longest(0.0), longest(0.3125), longest(0.5)], [0.25, 0.1875, 0.25]);
        assert!((longest(0.5f64.next_down()) - 0.25).abs() < 1e-15);
    }

    #[test]
    fn max_step_limits_only_what_changes() {
        let settings = settings(Run::until(10.0).max_step(2.0));
        let all = [Stepping::Constant, Stepping::Sampled, Stepping::Integrated];
        assert_eq!(all.map(|it| StepSizeControl::longest(&settings, Time::new(1.0), it)), [f64::INFINITY, 0.1, 2.0]);
    }

    #[test]
    fn no_sliver_is_left_before_a_breakpoint() {
        assert_eq!(StepSizeControl::limit(1.0, 3.0, 1e-15), 1.0);
        assert_eq!(StepSizeControl::limit(1.0, 1.0f64.next_up(), 1e-15), 1.0f64.next_up());
    }

    #[test]
    fn a_veto_always_shortens_the_step() {
        assert_eq!([0.25, 1.0, f64::NAN].map(|proposed| StepSizeControl::after_veto(1.0, proposed)), [0.25, 0.5, 0.5]);
    }

    #[test]
    fn retries_end_and_are_renewed_by_an_instant() {
        let mut control = StepSizeControl::default();
        assert_eq!(std::iter::from_fn(|| control.retry()).take(100).count(), MOST_RETRIES as usize);
        control.depart();
        assert_eq!(control.retry(), Some(RETRY_SHARE));
    }

    #[test]
    fn small_bounces_are_kept_from_methods_that_start_at_order_one() {
        let mut control = StepSizeControl::default();
        let method = |control: &StepSizeControl, solver| {
            control.control(&settings(Run::until(1.0).solver(solver)), false).method
        };
        assert_eq!(method(&control, Solver::Bdf), Method::Bdf);
        control.expect_small_bounces(true);
        assert_eq!([Solver::Bdf, Solver::Dopri5].map(|it| method(&control, it)), [Method::Radau, Method::Dopri5]);
    }
}
