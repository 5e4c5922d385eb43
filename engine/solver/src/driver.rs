//! The loop that tries steps until one is accepted.

use serde::{Deserialize, Serialize};

use super::auto::Habits;
use super::control::{Trial, first_not_finite, first_step, larger, max_norm, smaller, worst};
use super::edge::Edge;
use super::explicit::{Explicit, Tableau};
use super::implicit::{Attempt, Implicit};
use super::taylor::{Taylor, order_for};
use super::{Cause, Collapse, Control, Counts, Dense, Method, Span, System, Tolerance};

/// Keeps step sizes and their reciprocals finite, whatever the caller's floor and limit are.
const SHORTEST: f64 = 1e-290;
const LONGEST: f64 = 1e300;

/// After the caller has cut a step back, so many steps grow by no more than this, since the solver's own error control
/// would go straight back to the size that was too long. Together they undo a cut to a half twice over.
const CAUTIOUS_STEPS: u8 = 6;
const CAUTIOUS_GROWTH: f64 = 1.26;

/// Only the part of a step that is kept is evidence for the size of the next. Steps that events keep cutting short
/// shrink by the first factor each, until they are the second times what is kept of them, which leaves gaps room to vary.
const CUT_DECAY: f64 = 0.9;
const CUT_MARGIN: f64 = 1.25;

/// A step is *short* if one of these takes it straight from a restart to a limit that is within the proposal.
const SHORT_METHODS: [Method; 3] = [Method::Dopri5, Method::Rk23, Method::LinearTaylor];

/// The state of an integration. A clone, or a copy made through serde, goes on to the same bits.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Solver {
    span: Span,
    /// The method whose step `span` holds. That step can be retracted until the next begins.
    taken: Option<Method>,
    slope_known: bool,
    dense: Dense,
    dense_known: bool,
    explicit: Explicit,
    implicit: Option<Box<Implicit>>,
    taylor: Option<Box<Taylor>>,
    habits: Habits,
    edge: Edge,
    /// Whether the last step had no error control.
    is_fixed: bool,
    /// How many more steps may only grow slowly.
    caution: u8,
    counts: Counts,
    /// One bit for each of `Method::ALL`.
    used: u16,
}

impl Solver {
    /// Starts afresh from `y` after a discontinuity. `context` identifies the mode, whose step size and stiffness are
    /// recalled if it has been seen lately.
    #[inline]
    pub fn restart(&mut self, y: &[f64], context: u64) {
        self.restart_at(y.iter().copied(), context);
    }

    #[inline(always)]
    pub fn restart_at(&mut self, y: impl ExactSizeIterator<Item = f64>, context: u64) {
        self.span.reset(y);
        self.taken = None;
        self.slope_known = false;
        self.dense_known = false;
        self.edge = Edge::default();
        self.caution = 0;
        self.explicit.forget();
        if let Some(implicit) = &mut self.implicit {
            implicit.forget();
        }
        self.habits.enter(context);
    }

    /// Takes one step of at most `limit` and returns its size, which is exactly `limit` if it gets that far. Fails if
    /// the step would have to be shorter than `floor`.
    #[inline(always)]
    pub fn step(
        &mut self,
        system: &mut impl System,
        control: &Control,
        limit: f64,
        floor: f64,
    ) -> Result<f64, Collapse> {
        self.commit();
        let states = self.span.states();
        if states == 0 {
            self.span.h = limit;
            self.taken = Some(Method::Euler);
            self.counts.steps += 1;
            return Ok(limit);
        }
        let is_fresh = !self.slope_known && self.caution == 0;
        if !self.slope_known {
            self.find_slope(system)?;
        }
        let automatic = control.method == Method::Auto;
        let mut method = if automatic { self.habits.now.choose(control, states, limit) } else { control.method };
        let fixed = control.fixed || method.is_fixed_step();
        self.is_fixed = fixed;
        let mut tolerance = Tolerance::new(control);
        let floor = larger(floor, SHORTEST);
        if !fixed && (self.habits.now.proposal == 0.0 || self.starts_at_order_one(method)) {
            let other_order = if matches!(method, Method::Radau | Method::Taylor) { 4 } else { 2 };
            let order = Tableau::of(method).map_or(other_order, |tableau| tableau.error_order);
            let first = first_step(system, &mut self.span, tolerance, order, limit);
            let known = &mut self.habits.now.proposal;
            *known = if *known > 0.0 { known.min(first) } else { first };
            self.counts.evaluations += 1;
        }
        let proposal = larger(self.habits.now.proposal, floor);
        if method == Method::Taylor {
            if self.try_series(system, control, limit, floor) {
                return Ok(self.accept(method));
            }
            self.habits.now.give_up_series();
            method = Method::Dop853;
        }
        self.span.h = if fixed { limit } else { fit(proposal, limit) };
        let may_be_short = is_fresh && !fixed && limit <= proposal;
        if may_be_short && automatic && method == Method::Dopri5 && !control.is_searched && system.is_linear() {
            method = Method::LinearTaylor;
        }

        let mut rejections = 0;
        loop {
            let h = self.span.h;
            let (factor, state, cause) = match self.attempt(system, method, tolerance, fixed) {
                Trial::Accepted { factor } => {
                    // A short step says nothing that the next proposal needs.
                    let is_short = may_be_short && rejections == 0 && SHORT_METHODS.contains(&method);
                    if !fixed && !is_short {
                        let factor = if self.caution > 0 { factor.min(CAUTIOUS_GROWTH) } else { factor };
                        self.caution = self.caution.saturating_sub(1);
                        self.habits.now.proposal = next_proposal(proposal, h, factor, rejections);
                        if automatic {
                            self.watch_stiffness(system, method, tolerance, limit);
                            if method == Method::Dop853
                                && h < limit
                                && !control.is_searched
                                && self.habits.now.ends_window(h)
                            {
                                self.habits
                                    .now
                                    .consider_series(system.series_work(order_for(tolerance, false)), states);
                            }
                        }
                    }
                    return Ok(self.accept(method));
                }
                Trial::Inaccurate { factor, state } => (factor, state, Cause::StepTooSmall),
                Trial::Diverged { state } => (0.3, Some(state), Cause::NoConvergence),
                Trial::NotFinite { state } if self.edge.should_cross(&self.span, tolerance, floor) => {
                    return self.cross_edge(state);
                }
                Trial::NotFinite { state } => (0.25, Some(state), Cause::NotFinite),
            };
            self.counts.rejected += 1;
            if method == Method::LinearTaylor {
                method = Method::Dopri5;
                continue;
            }
            if automatic && method == Method::Dopri5 && self.habits.now.withdraw_thrift(control, states, limit) {
                method = Method::Dop853;
                continue;
            }
            if h <= floor {
                let state =
                    state.or_else(|| Some(self.explicit.least_accurate(Tableau::of(method)?, &self.span, tolerance)));
                return Err(Collapse { state: state.unwrap_or(0), cause });
            }
            rejections += 1;
            if rejections >= 12 && control.atol == 0.0 && cause != Cause::NotFinite {
                // A state that leaves zero as a high power of time has the same relative error at every step size.
                let leaving = self.span.start.iter().zip(&self.span.end).filter(|(start, _)| **start == 0.0);
                tolerance.atol = larger(Tolerance::LEAST_ATOL, max_norm(leaving.map(|(_, end)| *end)));
            }
            self.span.h = larger(h.min(LONGEST) * factor, floor);
        }
    }

    /// The longest limit to which it would try a short step, after a restart in `context` with so many states.
    #[inline]
    pub fn longest_short_step(&mut self, control: &Control, context: u64, states: usize) -> f64 {
        self.habits.enter(context);
        match Solver::short_method(control, false) {
            _ if states == 0 => f64::INFINITY,
            Some(_) if control.method == Method::Auto => self.habits.now.longest_at_order_five(control),
            Some(_) => self.habits.now.proposal,
            None => 0.0,
        }
    }

    /// The method of short steps, if there are any.
    #[inline]
    pub fn short_method(control: &Control, is_linear: bool) -> Option<&'static Tableau> {
        let method = match control.method {
            Method::Auto if is_linear => Method::LinearTaylor,
            Method::Auto => Method::Dopri5,
            other => other,
        };
        Tableau::of(method).filter(|_| SHORT_METHODS.contains(&method) && !control.fixed)
    }

    /// Counts short steps that have been taken in its place, with no `tableau` if there are no states. It must be restarted before its next.
    #[inline]
    pub fn count_short_steps(&mut self, tableau: Option<&Tableau>, steps: u64) {
        self.counts.steps += steps;
        if let Some(tableau) = tableau.filter(|_| steps > 0) {
            self.counts.evaluations += steps * (1 + tableau.stages.len() as u64);
            self.used |= 1 << tableau.method as u16;
        }
    }

    /// The state at the start of the last step.
    #[inline]
    pub fn start(&self) -> &[f64] {
        &self.span.start
    }

    /// The state reached.
    #[inline]
    pub fn end(&self) -> &[f64] {
        if self.taken.is_some() { &self.span.end } else { &self.span.start }
    }

    /// Undoes the last step, which then counts as rejected.
    pub fn retract(&mut self) {
        if self.taken.take().is_some() {
            self.counts.steps -= 1;
            self.counts.rejected += 1;
            self.dense_known = false;
        }
    }

    /// Has the next step be no longer than `size`, for a reason that the error control cannot see.
    pub fn cut_back(&mut self, size: f64) {
        self.habits.now.proposal = size;
        self.caution = CAUTIOUS_STEPS;
    }

    /// Notes that only this share of the last step is kept. A step many times longer than the stretches between events
    /// can pass the error test by chance, as over whole periods of a sine, and be wrong inside.
    #[inline]
    pub fn keep(&mut self, share: f64) {
        let proposal = &mut self.habits.now.proposal;
        *proposal = proposal.min(self.span.h * larger(CUT_DECAY, CUT_MARGIN * share));
    }

    /// The estimated error of one state in the last step, with its sign. It is 0 for a fixed step, which has none.
    #[inline]
    pub fn local_error(&self, state: usize) -> f64 {
        match self.taken.filter(|_| !self.is_fixed).map(Tableau::of) {
            None => 0.0,
            Some(None) if let Some(taylor) = self.taylor_taken() => taylor.local_error(&self.span, state),
            Some(Some(tableau)) => self.explicit.local_error(tableau, &self.span, state),
            Some(None) => self.implicit.as_ref().map_or(0.0, |implicit| implicit.local_error(state)),
        }
    }

    /// False if Taylor's method was last tried on a system that cannot give a series anywhere.
    pub fn has_series(&self) -> bool {
        self.taylor.as_ref().is_none_or(|taylor| !taylor.lacks_series)
    }

    /// Whether the last step was taken by an explicit method under error control.
    pub fn is_explicit(&self) -> bool {
        !self.is_fixed && self.taken.is_some_and(|method| !method.is_implicit())
    }

    /// The state whose slope has changed most in the last step, as a share of itself.
    pub fn roughest(&self) -> usize {
        let slopes = self.span.slope.iter().zip(&self.span.end_slope);
        worst(slopes.map(|(start, end)| (end - start) / (start.abs() + end.abs() + f64::MIN_POSITIVE)))
    }

    /// Moves the state reached by no more than the tolerance, and has its derivative evaluated again.
    pub fn nudge(&mut self, y: &[f64]) {
        let reached = if self.taken.is_some() { &mut self.span.end } else { &mut self.span.start };
        reached.copy_from_slice(y);
        self.slope_known = false;
    }

    /// Builds the dense output of the last step, if that has not been done. It has no effect on later steps.
    #[inline]
    pub fn prepare_dense(&mut self, system: &mut impl System) {
        if std::mem::replace(&mut self.dense_known, true) {
            return;
        }
        let Some(method) = self.taken else {
            return self.dense.reshape(self.span.states(), 0).copy_from_slice(&self.span.start);
        };
        if let Some(tableau) = Tableau::of(method) {
            self.explicit.interpolate(system, tableau, &self.span, &mut self.dense);
            self.counts.dense_evaluations += tableau.dense_stages.len() as u64;
        } else if let Some(taylor) = self.taylor.as_ref().filter(|_| method == Method::Taylor) {
            taylor.interpolate(&self.span, &mut self.dense);
        } else if let Some(implicit) = &self.implicit {
            implicit.interpolate(&self.span, &mut self.dense);
        }
    }

    /// The dense output that `prepare_dense` last built.
    #[inline]
    pub fn dense(&self) -> &Dense {
        &self.dense
    }

    /// A number from each stretch of memory that a step of a small system will use.
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        let Span { start, slope, end, end_slope, .. } = &self.span;
        let rows = [&start[..], slope, end, end_slope, self.dense.coefficients(), self.explicit.differences()];
        rows.into_iter().flat_map(|row| row.iter().step_by(8).take(4).copied()).chain([self.habits.now.proposal])
    }

    pub fn stats(&self) -> &Counts {
        &self.counts
    }

    /// The methods that have taken steps.
    pub fn used(&self) -> impl Iterator<Item = Method> + use<> {
        let used = self.used;
        let has = move |method: Method| used & (1 << method as u16) != 0;
        Method::ALL
            .into_iter()
            .filter(move |&method| has(method) || (method == Method::Taylor && has(Method::LinearTaylor)))
    }

    /// Makes the last step final.
    #[inline(always)]
    fn commit(&mut self) {
        self.dense_known = false;
        if let Some(method) = self.taken.take() {
            self.span.advance();
            if let Some(implicit) = &mut self.implicit {
                implicit.commit(method);
            }
        }
    }

    #[inline]
    fn starts_at_order_one(&self, method: Method) -> bool {
        matches!(method, Method::Bdf | Method::BackwardEuler | Method::Trapezoid)
            && !self.implicit.as_ref().is_some_and(|implicit| implicit.continues(method))
    }

    #[inline(always)]
    fn find_slope(&mut self, system: &mut impl System) -> Result<(), Collapse> {
        system.derivative(0.0, &self.span.start, &mut self.span.slope);
        self.counts.evaluations += 1;
        if let Some(state) = first_not_finite(&self.span.start).or_else(|| first_not_finite(&self.span.slope)) {
            return Err(Collapse { state, cause: Cause::NotFinite });
        }
        self.slope_known = true;
        Ok(())
    }

    #[inline]
    fn attempt(&mut self, system: &mut impl System, method: Method, tolerance: Tolerance, fixed: bool) -> Trial {
        let Some(tableau) = Tableau::of(method) else {
            let attempt = Attempt { system, span: &mut self.span, counts: &mut self.counts, tolerance, fixed };
            return self.implicit.get_or_insert_default().attempt(method, attempt);
        };
        self.counts.evaluations += tableau.stages.len() as u64;
        self.explicit.attempt(system, tableau, &mut self.span, tolerance, fixed)
    }

    /// Tells whether a step of Taylor's method stands. It does not where the solution has no series, as at a root's edge.
    fn try_series(&mut self, system: &mut impl System, control: &Control, limit: f64, floor: f64) -> bool {
        let tolerance = Tolerance::new(control);
        let taylor = self.taylor.get_or_insert_default();
        let habit = &mut self.habits.now;
        let guess = if control.fixed { limit } else { larger(habit.proposal, floor) };
        self.span.h = smaller(guess, limit);
        let Some(size) = taylor.expand(system, &self.span, tolerance, control.is_searched) else { return false };
        let size = if self.caution > 0 { smaller(size, guess) } else { smaller(size, LONGEST) };
        self.span.h = if control.fixed { limit } else { fit(size, limit) };
        self.counts.evaluations += 2;
        let error = taylor.sum(system, &mut self.span, tolerance);
        let stands = size > floor && (error <= 1.0 || (control.fixed && error.is_finite()));
        self.counts.rejected += u64::from(!stands);
        if stands {
            let next = if self.caution > 0 { CAUTIOUS_GROWTH * size } else { size };
            habit.proposal = if self.span.h == limit { larger(next, habit.proposal) } else { next };
            self.caution = self.caution.saturating_sub(1);
            if control.method == Method::Auto && self.span.h < limit && habit.ends_window(self.span.h) {
                habit.review_series();
            }
        }
        stands
    }

    fn taylor_taken(&self) -> Option<&Taylor> {
        self.taylor.as_deref().filter(|_| self.taken == Some(Method::Taylor))
    }

    #[inline]
    fn accept(&mut self, method: Method) -> f64 {
        self.taken = Some(method);
        self.used |= 1 << method as u16;
        self.counts.steps += 1;
        self.edge.relax();
        self.span.h
    }

    #[cold]
    fn cross_edge(&mut self, state: usize) -> Result<f64, Collapse> {
        let Span { h, start, slope, end, .. } = &mut self.span;
        for ((end, y), f) in end.iter_mut().zip(&*start).zip(&*slope) {
            *end = y + *h * f;
        }
        if let Some(state) = first_not_finite(end).or(self.edge.crawls().then_some(state)) {
            return Err(Collapse { state, cause: Cause::NotFinite });
        }
        // The size that suits the far side has nothing to do with the one that the edge forced.
        self.habits.now.proposal = 0.0;
        self.taken = Some(Method::Euler);
        self.is_fixed = true;
        self.slope_known = false;
        self.counts.steps += 1;
        Ok(*h)
    }

    #[inline(always)]
    fn watch_stiffness(&mut self, system: &impl System, method: Method, tolerance: Tolerance, limit: f64) {
        let habit = &mut self.habits.now;
        if let Some(tableau) = Tableau::of(method) {
            if habit.wants_test() {
                habit.observe_explicit(self.explicit.strain(tableau, &self.span, tolerance), limit / self.span.h);
                habit.stiff = habit.stiff && system.jacobian_fits();
            }
        } else if let Some(implicit) = &mut self.implicit {
            habit.observe_implicit(method, implicit.reach(self.span.h));
        }
    }
}

/// The size to try, such that no sliver is left before the limit.
#[inline]
fn fit(proposal: f64, limit: f64) -> f64 {
    if limit <= 1.01 * proposal {
        limit
    } else if limit < 2.0 * proposal {
        0.5 * limit
    } else {
        proposal
    }
}

#[inline]
fn next_proposal(proposal: f64, h: f64, factor: f64, rejections: u32) -> f64 {
    let next = h * factor;
    if rejections > 0 {
        next.min(h)
    } else if h < proposal {
        // The limit cut this step short, which says nothing against the proposal.
        next.clamp(proposal, larger(proposal, LONGEST))
    } else if next > LONGEST {
        LONGEST
    } else {
        next
    }
}
