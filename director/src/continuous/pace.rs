//! Notices a run that crawls, and tries what may help.
//!
//! A flow that is steep within less than the tolerance, as `tanh(v/1e-8)` is, makes any solver chatter, and shows no
//! stiffness. An implicit method takes it in its stride once the tolerance is fine enough to see it.

use crate::settings::Settings;
use crate::time::Time;
use epicycle_solver::{Control, Method};
use serde::{Deserialize, Serialize};

/// The pace is measured over this many steps and instants, enough for a method to find its step size.
const WINDOW: u32 = 256;

/// Remedies are tried if the rest of the run would take seconds and the pace has fallen by `SLOWDOWN`, or in any case if
/// it would take minutes. The first two are counts of steps.
const SLOW: f64 = 1e6;
const VERY_SLOW: f64 = 1e8;
const SLOWDOWN: f64 = 1e3;

/// A remedy is kept if it makes steps this much longer, which pays for their being implicit.
const GAIN: f64 = 8.0;

/// The first remedy is an implicit method. Each further one divides the tolerances by `TIGHTENING`, which takes the
/// default ones to rounding error and beyond.
const REMEDIES: u8 = 5;
const TIGHTENING: f64 = 1e3;

/// A run is hopeless if it would need this many more steps, or hours, for this many windows in a row, or seconds.
const HOPELESS: f64 = 1e10;
const PATIENCE: u32 = 8192;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Pace {
    /// When the window began, its steps and instants, and those of the steps whose size the solver chose.
    since: Option<Time>,
    work: u32,
    free_steps: u32,
    /// The most time that a step has covered on average, in any window.
    best: f64,
    /// The remedy in use, or 0.
    remedy: u8,
    trial: Option<Trial>,
    /// Windows until the next trial, and how many trials have failed. Each failure doubles the wait.
    wait: u64,
    failures: u32,
    hopeless_windows: u32,
}

/// What was so before remedies were tried.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Trial {
    pace: f64,
    remedy: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Progress {
    Fair,
    /// Nothing helps. Each step or instant covers this much time.
    Hopeless {
        pace: f64,
        has_slowed: bool,
    },
}

impl Pace {
    /// Counts steps or instants.
    #[inline]
    pub fn count(&mut self, work: u32, is_free_step: bool) {
        self.work += work;
        self.free_steps += u32::from(is_free_step);
    }

    /// How many more end the window.
    #[inline]
    pub fn work_left(&self) -> u32 {
        WINDOW.saturating_sub(self.work)
    }

    #[inline]
    pub fn has_remedy(&self) -> bool {
        self.remedy > 0
    }

    pub fn remedied(&self, control: Control) -> Control {
        let tightening = TIGHTENING.powi(i32::from(self.remedy) - 1);
        Control { method: Method::Radau, rtol: control.rtol / tightening, atol: control.atol / tightening, ..control }
    }

    /// Ends a window. `may_go_implicit` is only asked if that is wanted.
    #[cold]
    pub fn review(&mut self, settings: &Settings, now: Time, may_go_implicit: impl FnOnce() -> bool) -> Progress {
        let pace = now.since(self.since.replace(now).unwrap_or(settings.start)) / f64::from(self.work);
        let is_up_to_solver = 2 * std::mem::take(&mut self.free_steps) > std::mem::take(&mut self.work);
        let left = settings.stop.since(now) / pace;
        self.best = self.best.max(pace);
        let has_slowed = pace * SLOWDOWN < self.best;
        let is_slow = left > if has_slowed { SLOW } else { VERY_SLOW };
        match self.trial {
            Some(before) if pace > GAIN * before.pace => self.trial = None,
            Some(_) if self.remedy < REMEDIES => self.remedy += 1,
            Some(before) => {
                self.remedy = before.remedy;
                self.trial = None;
                self.failures += 1;
                self.wait = u64::from(REMEDIES).saturating_mul(4u64.saturating_pow(self.failures));
            }
            None if self.wait > 0 => self.wait -= 1,
            None if is_up_to_solver && self.remedy < REMEDIES && is_slow && may_go_implicit() => {
                self.trial = Some(Trial { pace, remedy: self.remedy });
                self.remedy += 1;
            }
            None => {}
        }
        self.hopeless_windows = if left > HOPELESS { self.hopeless_windows.saturating_add(1) } else { 0 };
        if self.hopeless_windows >= PATIENCE { Progress::Hopeless { pace, has_slowed } } else { Progress::Fair }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::settings;
    use epicycle_kernel::Run;

    /// Runs windows of a run until 1, in which each step covers what `pace` gives for the remedy in use.
    fn crawl(windows: u32, pace: impl Fn(u8) -> f64) -> (Pace, Progress) {
        let settings = settings(Run::until(1.0));
        let mut monitor = Pace::default();
        let mut now = Time::default();
        let mut progress = Progress::Fair;
        for _ in 0..windows {
            (0..monitor.work_left()).for_each(|_| monitor.count(1, true));
            now = now.plus(256.0 * pace(monitor.remedy));
            progress = monitor.review(&settings, now, || true);
        }
        (monitor, progress)
    }

    #[test]
    fn a_remedy_is_kept_only_if_it_pays_for_implicit_steps() {
        let kept = |gain: f64| crawl(10, |remedy| if remedy > 0 { gain * 5e-9 } else { 5e-9 }).0.has_remedy();
        assert_eq!([3.0, 20.0].map(kept), [false, true]);
    }

    #[test]
    fn a_run_of_hours_is_hopeless_and_one_of_minutes_is_not() {
        assert_eq!(crawl(10_000, |_| 1e-9).1, Progress::Fair);
        assert!(matches!(crawl(10_000, |_| 1e-11).1, Progress::Hopeless { .. }));
    }
}
