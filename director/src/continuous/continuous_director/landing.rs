//! Comes to a place in the present step: an instant, or a time that is only looked at.

use super::{ContinuousDirector, Stop, StopKind};
use crate::context::{Commitment, Context};
use crate::continuous::event_monitor::SearchScratch;
use crate::continuous::projection::project;
use crate::continuous::uncertainty::{self, Landing};
use crate::halt::Fallible;
use crate::handover::{Arrival, Crossing};
use crate::time::Time;

impl ContinuousDirector {
    /// Makes the step final up to `theta`.
    #[inline]
    pub(super) fn commit(&mut self, cx: &mut Context<'_>, theta: f64) -> Fallible<Commitment> {
        let from = std::mem::replace(&mut self.step.followed, theta);
        if (cx.program().sites.is_empty() && cx.native_count() == 0) || theta <= from {
            return Ok(Commitment::Quiet);
        }
        for position in 0..cx.native_count() {
            if let Some(native) = cx.running_native(position) {
                self.step.show(cx, native, [from, theta], |actor, stretch| actor.follow(stretch));
            }
        }
        self.step.load(cx, theta);
        cx.external().trouble = None;
        cx.run_varying();
        match cx.external().trouble.take() {
            Some(why) => Err(cx.failure(why)),
            None => cx.postfire_natives(),
        }
    }

    /// Comes to the instant at `stop`, and leaves the left limit of the states in the registers.
    #[inline(always)]
    pub fn land(&mut self, cx: &mut Context<'_>, Stop { theta, .. }: Stop, scratch: &mut SearchScratch) -> Fallible {
        if theta == 1.0 && !self.events.is_armed() && cx.program().is_plain && cx.holds().is_empty() {
            self.step.cursor = theta;
            self.step.followed = theta;
            self.step.load_end(cx);
            self.bound_errors(cx, theta, false);
            return Ok(());
        }
        self.land_with_care(cx, theta, scratch)
    }

    /// Where there may be surfaces, calls or slides, or the instant is inside the step.
    fn land_with_care(&mut self, cx: &mut Context<'_>, theta: f64, scratch: &mut SearchScratch) -> Fallible {
        let holds = self.events.holds(&mut self.step, cx, scratch, theta);
        cx.set_holds(holds);
        self.step.cursor = theta;
        self.commit(cx, theta)?;
        uncertainty::of_calls(&mut self.step, cx, theta);
        // The ends of a step say nothing of how far a state has swung in between.
        let is_dense = theta != 1.0 || self.events.is_armed();
        if is_dense {
            // Its further stages may overwrite the registers.
            self.step.prepare_dense(cx);
        }
        self.step.load(cx, theta);
        project(cx);
        self.bound_errors(cx, theta, is_dense);
        if !cx.holds().is_empty() {
            uncertainty::put_on_thresholds(cx);
            if self.events.located().is_some_and(Crossing::arrives) {
                cx.disturb_flow();
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn bound_errors(&self, cx: &mut Context<'_>, theta: f64, is_dense: bool) {
        let inherits = self.events.located().map_or_else(|| cx.continues_last_instant(), |it| it.was_leaving);
        let is_scheduled = (self.reaches_breakpoint && theta == 1.0) || self.is_appointed;
        uncertainty::of_states(&self.step, cx, Landing { theta, is_dense, is_scheduled, inherits });
        cx.set_has_signals(false);
    }

    /// Puts the states onto the surfaces that the program slides along, from wherever they are.
    pub fn put_on_slides(cx: &mut Context<'_>) {
        project(cx);
        cx.disturb_flow();
    }

    /// Sets the clocks to the present instant.
    #[inline(always)]
    pub fn set_clocks(cx: &mut Context<'_>) {
        cx.rebase(cx.now());
        uncertainty::of_clocks(cx);
    }

    #[inline]
    pub fn arrival(&self) -> Arrival {
        Arrival {
            crossing: self.events.located(),
            reaches_breakpoint: self.reaches_breakpoint,
            step_size: self.step.h,
            stepped_off: self.breakpoints.moment(),
        }
    }

    /// Puts the states at `time`, which is between the last stop and the `next`, into the registers.
    #[inline]
    pub fn interpolate(&mut self, cx: &mut Context<'_>, next: Stop, time: Time) {
        self.step.load(cx, self.fraction_at(next, time));
    }

    /// An instant at `time` in the place of the `next` stop, which is not before it.
    pub fn cut_short(&mut self, next: Stop, time: Time) -> Stop {
        self.events.take_located();
        self.has_leapt = false;
        Stop { time, theta: self.fraction_at(next, time), kind: StopKind::Instant }
    }

    /// Notes that the time of the next instant is another subsystem's.
    pub fn note_appointment(&mut self) {
        self.is_appointed = true;
    }

    #[inline]
    fn fraction_at(&self, next: Stop, time: Time) -> f64 {
        if time >= next.time {
            next.theta
        } else {
            (time.since(self.step.start) / self.step.h).max(self.step.cursor).min(next.theta)
        }
    }

    /// Forgets the present step, from which the state has been moved away.
    pub fn abandon_step(&mut self, cx: &mut Context<'_>) {
        self.events.take_located();
        cx.disturb_flow();
    }
}
