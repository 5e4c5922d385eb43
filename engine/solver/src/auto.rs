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
        }
    }

    #[inline]
    pub fn choose(&self, control: &Control, states: usize, limit: f64) -> Method {
        let tolerance = if control.rtol > 0.0 { control.rtol } else { control.atol };
        if control.fixed {
            Method::Dopri5
        } else if self.stiff {
            if states > 8 && !self.choppy && self.beaten_step == 0.0 { Method::Bdf } else { Method::Radau }
        } else if tolerance > 5e-7 || limit < self.thrift * self.proposal {
            Method::Dopri5
        } else {
            Method::Dop853
        }
    }

    /// Notes that order 5 failed on a step of `limit`. Says whether it was standing in for order 8.
    pub fn withdraw_thrift(&mut self, control: &Control, states: usize, limit: f64) -> bool {
        let stood_in = self.choose(control, states, f64::INFINITY) == Method::Dop853;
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
