//! Choosing a method as the run goes, and remembering the choice for each mode.

use serde::{Deserialize, Serialize};

use super::{Control, Method};

/// How many modes are remembered.
const MEMORY: usize = 16;
/// Steps that must look stiff before an implicit method is first tried.
const PATIENCE: u16 = 16;
/// Steps in a row that must look harmless before an implicit method is given up.
const CALM: u16 = 12;
/// Fewer steps than this between restarts favour a one-step method.
const BRIEF: u32 = 40;
/// BDF is compared with Radau after this many steps without a restart, and again each time that number doubles.
const FIRST_CONTEST: u32 = 1024;
const CONTEST_STEPS: u32 = 64;
/// Order 5 is tried in place of order 8 on steps that a limit cuts to this share of the proposal.
const THRIFT: f64 = 0.15;

/// Taylor's method is first tried after this many steps of order 8, which take about as long as compiling a series does.
const SERIES_WAIT: u32 = 4096;
/// Its steps are averaged over this many.
const SERIES_WINDOW: u32 = 256;
/// It is kept if it covers this many times as much time for its work, since that work is only estimated.
const SERIES_GAIN: f64 = 1.3;

/// What has been learnt about the equations of one mode.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Habit {
    context: u64,
    /// The size of the next step, or 0 if it is not known.
    pub proposal: f64,
    pub stiff: bool,
    /// Recent steps that spoke for changing `stiff`.
    evidence: u16,
    /// Grows with each false alarm.
    patience: u16,
    /// Steps since `stiff` changed.
    age: u32,
    thrift: f64,
    /// Implicit steps since the last restart.
    stretch: u32,
    /// Whether restarts come too often for a multistep method to reach its order.
    choppy: bool,
    /// The step size of BDF when Radau took over from it, or 0. The higher orders of BDF are unstable on fast, lightly
    /// damped oscillations, and then creep along without ever failing.
    beaten_step: f64,
    series: SeriesContest,
}

/// Compares Taylor's method with order 8 by the time that each covers for its work. No clock is read, so the result is the
/// same on every machine.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct SeriesContest {
    /// The step that Taylor's method must take on average to be kept, or 0 if it is not in use.
    needed_step: f64,
    /// The steps of the present window, and the time that they have covered.
    steps: u32,
    time: f64,
    /// How many steps of order 8 come before the next trial.
    wait: u32,
}

impl Habit {
    fn new(context: u64, proposal: f64) -> Self {
        Self {
            context,
            proposal,
            stiff: false,
            evidence: 0,
            patience: PATIENCE,
            age: 0,
            thrift: THRIFT,
            stretch: 0,
            choppy: false,
            beaten_step: 0.0,
            series: SeriesContest { needed_step: 0.0, steps: 0, time: 0.0, wait: SERIES_WAIT },
        }
    }

    #[inline]
    pub fn choose(&self, control: &Control, states: usize, limit: f64) -> Method {
        if control.fixed {
            Method::Dopri5
        } else if self.stiff {
            if states > 8 && !self.choppy && self.beaten_step == 0.0 { Method::Bdf } else { Method::Radau }
        } else if is_loose(control) || limit <= self.thrift * self.proposal {
            Method::Dopri5
        } else if self.series.needed_step > 0.0 && !control.is_searched {
            Method::Taylor
        } else {
            Method::Dop853
        }
    }

    /// The longest limit within the proposal for which `choose` gives order 5.
    #[inline]
    pub fn longest_at_order_five(&self, control: &Control) -> f64 {
        match is_loose(control) {
            _ if self.stiff => 0.0,
            true => self.proposal,
            false => self.thrift * self.proposal,
        }
    }

    /// Counts a step whose size the method chose, and tells whether that ends a window of the contest.
    #[inline]
    pub fn ends_window(&mut self, h: f64) -> bool {
        let SeriesContest { needed_step, steps, time, wait } = &mut self.series;
        *steps += 1;
        *time += h;
        *steps >= if *needed_step > 0.0 { SERIES_WINDOW } else { *wait }
    }

    fn take_mean_step(&mut self) -> f64 {
        std::mem::take(&mut self.series.time) / f64::from(std::mem::take(&mut self.series.steps))
    }

    /// After a window of order 8, starts a trial if the system has a series. See `System::series_work`.
    #[cold]
    pub fn consider_series(&mut self, work: Option<[f64; 2]>, states: usize) {
        let mean = self.take_mean_step();
        let Some([series, derivative]) = work else { return self.series.wait = u32::MAX };
        // Order 8 has 12 stages, and sums some 90 terms for each state. Summing a series takes some 40.
        let ratio = (series + derivative + 40.0 * states as f64) / (12.0 * derivative + 90.0 * states as f64);
        self.series.needed_step = SERIES_GAIN * ratio * mean;
    }

    /// After a window of Taylor's method. Stiffness shortens its steps, and so hands over to a method that notices that.
    pub fn review_series(&mut self) {
        if self.take_mean_step() < self.series.needed_step {
            self.give_up_series();
        }
    }

    pub fn give_up_series(&mut self) {
        self.series = SeriesContest { needed_step: 0.0, steps: 0, time: 0.0, wait: self.series.wait.saturating_mul(4) };
    }

    /// Notes that order 5 failed on a step of `limit`. Says whether it was standing in for order 8.
    pub fn withdraw_thrift(&mut self, control: &Control, states: usize, limit: f64) -> bool {
        let stood_in = self.choose(control, states, f64::INFINITY) != Method::Dopri5;
        if stood_in {
            self.thrift = 0.5 * limit / self.proposal;
        }
        stood_in
    }

    /// Counts an explicit step, and says whether to spend the time to test it for stiffness.
    #[inline]
    pub fn wants_test(&mut self) -> bool {
        self.age = self.age.wrapping_add(1);
        if self.thrift < THRIFT {
            self.thrift *= 1.01;
        }
        self.evidence > 0 || self.age.is_multiple_of(16)
    }

    /// Weighs an explicit step. `strain` is 1 on the boundary of the method's stability, and `room` is how many such
    /// steps would fit before the limit.
    pub fn observe_explicit(&mut self, strain: f64, room: f64) {
        self.evidence = if strain > 0.5 { self.evidence.saturating_add(2) } else { self.evidence.saturating_sub(3) };
        self.evidence = self.evidence.min(2 * self.patience);
        if self.evidence == 2 * self.patience && room > 8.0 {
            self.stiff = true;
            self.evidence = 0;
            self.age = 0;
        }
    }

    /// Weighs an implicit step, of which `reach` is the size times the spectral radius of the Jacobian.
    pub fn observe_implicit(&mut self, method: Method, reach: f64) {
        // Below these, an explicit method at the limit of its stability covers the same time for less.
        let worthwhile = if method == Method::Bdf { 0.5 } else { 1.5 };
        self.age = self.age.saturating_add(1);
        self.stretch = self.stretch.saturating_add(1);
        self.choppy &= self.stretch < 4 * BRIEF;
        let contest_starts = |stretch: u32| stretch >= FIRST_CONTEST && stretch.is_power_of_two();
        if method == Method::Bdf && contest_starts(self.stretch) {
            self.beaten_step = self.proposal;
        } else if contest_starts(self.stretch.saturating_sub(CONTEST_STEPS)) && self.proposal < 3.0 * self.beaten_step {
            self.beaten_step = 0.0;
        }
        self.evidence = if reach < worthwhile { self.evidence + 1 } else { 0 };
        // A method that has only just started is still finding its step size.
        if self.evidence >= CALM && self.age >= 3 * u32::from(CALM) {
            let false_alarm = self.age < 6 * u32::from(CALM);
            self.patience = if false_alarm { (2 * self.patience).min(4096) } else { PATIENCE };
            self.stiff = false;
            self.evidence = 0;
            self.age = 0;
            self.beaten_step = 0.0;
        }
    }
}

/// Whether order 5 is cheaper than order 8 at this tolerance.
#[inline]
fn is_loose(control: &Control) -> bool {
    (if control.rtol > 0.0 { control.rtol } else { control.atol }) > 5e-7
}

/// The habit of the present mode, and those of the modes seen lately.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Habits {
    pub now: Habit,
    others: Vec<Habit>,
    next_to_forget: usize,
}

impl Default for Habits {
    fn default() -> Self {
        Self { now: Habit::new(0, 0.0), others: Vec::new(), next_to_forget: 0 }
    }
}

impl Habits {
    #[inline]
    pub fn enter(&mut self, context: u64) {
        if self.now.stretch > 0 {
            self.now.choppy = std::mem::take(&mut self.now.stretch) < BRIEF;
        }
        if context == self.now.context {
            return;
        }
        if let Some(known) = self.others.iter_mut().find(|habit| habit.context == context) {
            return std::mem::swap(known, &mut self.now);
        }
        // A new mode most likely resembles the last. In a model of many machines, nearly every mode is new.
        let left = self.now;
        self.now.context = context;
        if left.proposal == 0.0 {
            return;
        }
        if self.others.len() < MEMORY {
            self.others.push(left);
        } else {
            self.others[self.next_to_forget] = left;
            self.next_to_forget = (self.next_to_forget + 1) % MEMORY;
        }
    }
}
