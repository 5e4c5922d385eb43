//! The unpredictable breakpoints: the surfaces that are searched for in every step.

use super::step::Step;
use crate::context::{Context, Split};
use crate::event::curve::{Curve, Curved, EnclosureScratch, Sampled};
use crate::event::direction::Manner;
use crate::event::search::{Find, Found, Proximity, RootFinder, search_domain};
use crate::handover::{Boundary, Crossing};
use crate::time::Time;
use epicycle_codegen::interval::Interval;
use epicycle_codegen::op::Op;
use epicycle_plan::graph::TIME_SLOT;
use epicycle_plan::ids::{Slot, SurfaceId};
use epicycle_plan::ir::{Role, TOP};
use epicycle_plan::schedule::program::Form;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct EventMonitor {
    watched: Vec<ZeroCrossing>,
    /// What the last search stopped at.
    located: Option<Crossing>,
    /// Evaluations for the dense output that searches needed, whatever observers may have asked for besides.
    evaluations: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct ZeroCrossing {
    surface: SurfaceId,
    /// 1, -1, or 0 while it rests on its boundary.
    side: f64,
    /// What its difference was when it counted as exactly zero, once the first search has measured that.
    offset: Option<f64>,
    proximity: Proximity,
    /// Whether it leaves its boundary with no slope, so that the solver's error may hide the way that it goes.
    is_tangential: bool,
}

/// Working space that all subsystems share.
#[derive(Clone, Debug, Default)]
pub(crate) struct SearchScratch {
    enclosures: EnclosureScratch,
    /// Bounds on each surface's difference over the whole step.
    bounds: Vec<Interval>,
    /// For each register, whether its changes can matter.
    live: Vec<bool>,
}

impl EventMonitor {
    #[inline]
    pub fn located(&self) -> Option<Crossing> {
        self.located
    }

    #[inline]
    pub fn take_located(&mut self) -> Option<Crossing> {
        self.located.take()
    }

    #[inline]
    pub fn is_armed(&self) -> bool {
        !self.watched.is_empty()
    }

    pub fn evaluations(&self) -> u64 {
        self.evaluations
    }

    /// See `Subsystem::prefetch`.
    #[inline]
    pub fn sample(&self) -> Option<f64> {
        self.watched.first().map(|watched| watched.side)
    }

    /// At the end of an instant, lists the surfaces to search for. Those that depend on a clock alone need no search:
    /// the time at which the first of them is reached is the result.
    #[inline]
    pub fn arm(&mut self, cx: &Context<'_>, boundary: &Boundary, scratch: &mut SearchScratch) -> Time {
        let program = cx.program();
        let all_are_live = program.watched_roots.is_empty();
        if !all_are_live {
            mark_live(cx, &mut scratch.live);
        }
        let mut first = Time::NEVER;
        let mut on_boundary = boundary.surfaces.iter().peekable();
        self.watched.clear();
        for (id, surface) in program.surfaces.iter_enumerated() {
            let side = cx.value(surface.latch);
            let is_on_boundary = on_boundary.next_if_eq(&&id).is_some();
            match surface.form {
                _ if side.is_nan() || !(all_are_live || scratch.live[surface.latch as usize]) => {}
                Form::Frozen => {}
                Form::Linear if cx.value(surface.difference).is_infinite() => {}
                Form::Timed(clock) if !surface.is_domain => {
                    let (reading, slope) = scratch.enclosures.timed_root(program.cone(id), cx.values(), clock);
                    if side * slope < 0.0 {
                        first = first.earlier(origin_of(cx, clock).plus(reading));
                    }
                }
                _ => self.watched.push(ZeroCrossing {
                    surface: id,
                    side,
                    offset: (!is_on_boundary).then_some(0.0),
                    proximity: if is_on_boundary { Proximity::Leaving } else { Proximity::Clear },
                    is_tangential: is_on_boundary && boundary.ways[id].manner != Manner::Transversal,
                }),
            }
        }
        first
    }

    /// Has the offsets measured again, on a step that takes the place of the present one.
    pub fn forget_offsets(&mut self) {
        self.watched.iter_mut().for_each(|watched| watched.offset = watched.offset.filter(|&offset| offset == 0.0));
    }

    /// The first place in the rest of the step at which a watched surface reaches its boundary.
    #[inline]
    pub fn locate(&mut self, step: &mut Step, cx: &mut Context<'_>, scratch: &mut SearchScratch) -> Option<Found> {
        self.located = None;
        if self.watched.is_empty() || (cx.settings.checks_ends_only && !self.some_sign_has_changed(step, cx)) {
            return None;
        }
        let spent = step.solver.stats().dense_evaluations;
        step.prepare_dense(cx);
        self.evaluations += step.solver.stats().dense_evaluations - spent;
        let program = cx.program();
        let is_screened = !matches!(self.watched[..], [only] if program.surfaces[only.surface].form == Form::Linear);
        if is_screened {
            scratch.enclosures.bound_all(program.all_differences(), step.dense(cx), &mut scratch.bounds);
        }
        let mut first: Option<Found> = None;
        for watched in &mut self.watched {
            if is_screened && watched.proximity == Proximity::Clear && watched.is_out_of_reach(cx, &scratch.bounds) {
                continue;
            }
            let found = watched.search(step, cx, &mut scratch.enclosures, first.map_or(1.0, |first| first.theta));
            let is_first = |found: &Found| first.is_none_or(|it| found.theta < it.theta || it.kind == Find::Unfinished);
            if let Some(found) = found.filter(is_first) {
                self.located = Some(Crossing {
                    surface: watched.surface,
                    origin: cx.program().surface_origin(watched.surface),
                    steers: cx.program().surfaces[watched.surface].steers,
                    onward: (found.kind == Find::Crossing && watched.side != 0.0).then_some(-watched.side),
                    was_leaving: watched.proximity == Proximity::Leaving,
                });
                first = Some(found);
            }
        }
        first
    }

    /// What other simulators do, kept to measure the cost of the guarantee against.
    fn some_sign_has_changed(&self, step: &mut Step, cx: &mut Context<'_>) -> bool {
        step.load(cx, 1.0);
        let Split { mut caller, values, .. } = cx.split();
        caller.run(&caller.program.all_differences().program_instrs, values);
        self.watched.iter().any(|watched| {
            let difference = cx.value(cx.program().surfaces[watched.surface].difference);
            watched.proximity != Proximity::Clear || watched.side * difference <= 0.0
        })
    }
}

/// Marks the registers whose changes can matter, which leaves out the branches that are not taken.
fn mark_live(cx: &Context<'_>, live: &mut Vec<bool>) {
    let program = cx.program();
    live.clear();
    live.resize(program.size, false);
    program.watched_roots.iter().for_each(|&root| live[root as usize] = true);
    for instr in program.main.iter().rev() {
        match instr.args {
            _ if !live[instr.out as usize] => {}
            [condition, then, otherwise] if instr.op == Op::Select => {
                live[condition as usize] = true;
                live[if cx.value(condition) == 0.0 { otherwise } else { then } as usize] = true;
            }
            _ => instr.operands().iter().for_each(|&reg| live[reg as usize] = true),
        }
    }
}

/// When the clock in this slot read 0.
#[inline]
fn origin_of(cx: &Context<'_>, clock: Slot) -> Time {
    match cx.plan.template.roles[clock] {
        _ if clock == TIME_SLOT => Time::default(),
        Role::Clock(mode) => cx.clock_origin(mode),
        _ => cx.clock_origin(TOP),
    }
}

impl ZeroCrossing {
    #[inline]
    fn is_out_of_reach(&self, cx: &Context<'_>, bounds: &[Interval]) -> bool {
        let range = bounds[self.surface.index()];
        match cx.program().surfaces[self.surface].is_domain {
            true => range.is_bounded() && !range.gaps,
            false => !range.gaps && if self.side > 0.0 { range.low > 0.0 } else { range.high < 0.0 },
        }
    }

    #[inline]
    fn search(
        &mut self,
        step: &mut Step,
        cx: &mut Context<'_>,
        scratch: &mut EnclosureScratch,
        to: f64,
    ) -> Option<Found> {
        let surface = &cx.program().surfaces[self.surface];
        let is_leaving = self.proximity == Proximity::Leaving;
        let mut window = SearchWindow {
            from: step.cursor,
            to,
            finest: (0.01 * cx.settings.resolution(step.start) / step.h).max(1e-30),
            margin: 2.0 * f64::EPSILON * step.start.high.abs() / step.h,
            slack: if is_leaving { cx.errors()[surface.difference as usize] } else { 0.0 },
            is_domain: surface.is_domain,
        };
        if surface.form == Form::Opaque {
            let difference = surface.difference;
            let sample = |theta: f64| {
                step.load_signals(cx, theta);
                cx.value(difference)
            };
            return window.search(self, &mut Sampled { function: sample });
        }
        let cone = cx.program().cone(self.surface);
        let step = step.dense(cx);
        let mut curved = Curved { cone, step, scratch };
        if is_leaving && self.is_tangential {
            window.slack += curved.spread(window.from, cx.settings.control.rtol, cx.settings.control.atol);
        }
        match surface.form {
            Form::Curved => window.search(self, &mut curved),
            _ => window.search(self, &mut scratch.linear(cone, step)),
        }
    }
}

/// The fractions of a step between which to search, and how finely.
struct SearchWindow {
    from: f64,
    to: f64,
    finest: f64,
    margin: f64,
    slack: f64,
    is_domain: bool,
}

impl SearchWindow {
    #[inline]
    fn search(&self, watched: &mut ZeroCrossing, curve: &mut impl Curve) -> Option<Found> {
        let SearchWindow { from, to, finest, margin, slack, .. } = *self;
        if self.is_domain {
            return search_domain(curve, from, to, finest);
        }
        let offset = watched.offset.filter(|offset| !offset.is_nan()).unwrap_or_else(|| curve.value(from));
        if watched.side == 0.0 {
            watched.offset = Some(offset);
            // A surface that rests on its boundary has left it once it is beyond the solver's tolerance.
            let band = (slack + 4.0 * curve.noise(to)).max(f64::MIN_POSITIVE);
            return [1.0, -1.0].into_iter().fold(None, |first: Option<Found>, side| {
                let mut finder =
                    RootFinder { side, offset: offset - side * band, slack, margin, proximity: Proximity::Clear };
                finder.search(curve, from, first.map_or(to, |first| first.theta), finest).or(first)
            });
        }
        let mut finder = RootFinder { side: watched.side, offset, slack, margin, proximity: watched.proximity };
        let found = finder.search(curve, from, to, finest);
        watched.proximity = finder.proximity;
        watched.offset = Some(finder.offset);
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Fixture;

    /// Arms a monitor on `x' = 1` from 0 with this signal, and searches one step of length 4. Gives the predictable
    /// time, and the time and the onward side of what is located.
    fn watch(signal: &str) -> (f64, Option<(f64, Option<f64>)>) {
        let mut fixture = Fixture::new(&[("x", 0.0, "1")], |body| _ = body.signal("watched", signal));
        let (mut cx, evaluator) = fixture.settled();
        let mut monitor = EventMonitor::default();
        let mut scratch = SearchScratch::default();
        let predictable = monitor.arm(&cx, evaluator.boundary(), &mut scratch);
        let mut step = Step::default();
        step.restart(&mut cx);
        let control = epicycle_solver::Control { fixed: true, ..cx.settings.control };
        step.take(&mut cx, &control, 4.0).unwrap();
        let found = monitor.locate(&mut step, &mut cx, &mut scratch);
        (predictable.high, found.map(|found| (step.time_at(found.theta).high, monitor.located().unwrap().onward)))
    }

    #[test]
    fn the_earliest_of_several_crossings_is_located() {
        let (_, located) = watch("(x > 3 ? 1 : 0) + (x > 1.5 ? 1 : 0)");
        let (time, onward) = located.unwrap();
        assert!((time - 1.5).abs() < 1e-14);
        assert_eq!(onward, Some(1.0));
    }

    #[test]
    fn two_crossings_between_the_ends_of_a_step_are_not_missed() {
        let (_, located) = watch("sin(x) > 0.9999");
        assert!((located.unwrap().0 - 0.9999f64.asin()).abs() < 1e-12);
    }

    #[test]
    fn a_near_miss_is_no_event() {
        assert_eq!(watch("sin(x) > 1.0001"), (f64::INFINITY, None));
    }

    #[test]
    fn a_condition_on_time_is_predicted_and_not_searched_for() {
        assert_eq!(watch("2*t > 5 ? x : 0"), (2.5, None));
    }

    #[test]
    fn a_branch_that_is_not_taken_is_not_watched() {
        assert_eq!(watch("x > 9 ? abs(x - 1) : 0"), (f64::INFINITY, None));
    }
}
