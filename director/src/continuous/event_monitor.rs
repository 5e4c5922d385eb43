//! The unpredictable breakpoints: the surfaces that are searched for in every step.

use super::difference::{Difference, FIT_SHARE};
use super::step::Step;
use super::uncertainty::{MOST_DRIFT, drift};
use super::zero_crossing::{Evidence, ZeroCrossing};
use crate::context::{Context, Split};
use crate::event::curve::{DENSE_ROUNDING, EnclosureScratch, Margin};
use crate::event::direction::Manner;
use crate::event::search::{Find, Found, Proximity};
use crate::handover::{Band, Boundary, Crossing, Hold, WatchedSurface};
use crate::thresholds::{CERTAINTY, SETTLED};
use crate::time::Time;
use epicycle_codegen::interval::Interval;
use epicycle_codegen::op::Op;
use epicycle_plan::graph::TIME_SLOT;
use epicycle_plan::ids::{Slot, SurfaceId};
use epicycle_plan::ir::{Role, TOP};
use epicycle_plan::schedule::cusp::Cusp;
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

/// What a step holds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Sighting {
    Nothing,
    Found(Found),
    /// It is too long to tell. What is left of it must be taken again, at this share of its length.
    Doubt(f64),
}

/// Working space that all subsystems share.
#[derive(Clone, Debug, Default)]
pub(crate) struct SearchScratch {
    pub(super) enclosures: EnclosureScratch,
    /// The watched surfaces that the step comes near, by position, as they were before it.
    near: Vec<(usize, ZeroCrossing)>,
    /// Bounds on each surface's difference over the whole step.
    pub(super) bounds: Vec<Interval>,
    /// For each register, whether its changes can matter.
    live: Vec<bool>,
    open: Vec<u32>,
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
            mark_live(cx, &mut scratch.live, &mut scratch.open);
        }
        let mut first = Time::NEVER;
        let mut on_boundary = boundary.surfaces.iter().peekable();
        let mut held = boundary.held.iter().peekable();
        let unfollowed = cx.unfollowed();
        self.watched.clear();
        for (id, surface) in program.surfaces.iter_enumerated() {
            let side = cx.value(surface.latch);
            let is_on_boundary = on_boundary.next_if_eq(&&id).is_some();
            let hold = held.next_if(|(surface, _)| *surface == id).map(|(_, hold)| hold);
            match surface.form {
                _ if side.is_nan() || !(all_are_live || scratch.live[surface.latch as usize]) => {}
                Form::Frozen => {}
                _ if unfollowed.is_some_and(|it| it.is_private[surface.latch as usize]) => {}
                Form::Linear if cx.value(surface.difference).is_infinite() => {}
                Form::Timed(clock) if !surface.is_domain => {
                    let (reading, slope) = scratch.enclosures.timed_root(program.cone(id), cx.values(), clock);
                    if side * slope < 0.0 {
                        first = first.earlier(origin_of(cx, clock).plus(reading));
                    }
                }
                _ => {
                    let is_leaving = is_on_boundary || hold.is_some();
                    self.watched.push(ZeroCrossing {
                        is_tangential: hold.is_some_and(|hold| hold.is_tangential)
                            || (is_on_boundary && boundary.ways[id].manner != Manner::Transversal),
                        band: hold.and_then(|hold| hold.band),
                        ..ZeroCrossing::new(WatchedSurface { surface: id, is_leaving }, side)
                    });
                }
            }
        }
        first
    }

    #[inline]
    pub fn arm_with(&mut self, cx: &Context<'_>, watches: &[WatchedSurface]) {
        self.watched.clear();
        for &watch in watches {
            self.watched.push(ZeroCrossing::new(watch, cx.value(cx.program().surfaces[watch.surface].latch)));
        }
    }

    pub fn watches_the_same(&self, other: &EventMonitor) -> bool {
        self.watched == other.watched
    }

    /// Whether a watched surface may depend on the states.
    pub fn watches_states(&self, cx: &Context<'_>) -> bool {
        let mut cones = self.watched.iter().map(|watched| cx.program().cone(watched.surface));
        cones.any(|cone| !cone.states.is_empty() || !cone.opaque.is_empty())
    }

    /// The first place in the rest of the step at which a watched surface reaches its boundary. If the step `is_final`,
    /// it is believed whatever its error.
    #[inline]
    pub fn locate(
        &mut self,
        step: &mut Step,
        cx: &mut Context<'_>,
        scratch: &mut SearchScratch,
        is_final: bool,
    ) -> Sighting {
        self.located = None;
        scratch.near.clear();
        if self.watched.is_empty() || (cx.settings.checks_ends_only && !self.some_sign_has_changed(step, cx)) {
            return Sighting::Nothing;
        }
        self.prepare_dense(step, cx);
        self.screen(step, cx, scratch);
        'search: loop {
            let first = self.search(step, cx, scratch);
            if let Some((_, found @ Found { kind: Find::Unfinished, .. })) = first {
                return Sighting::Found(found);
            }
            let mut found = first.map(|(_, found)| found);
            for index in 0..scratch.near.len() {
                let (position, before) = scratch.near[index];
                if first.is_some_and(|(first, _)| first != position) {
                    continue;
                }
                let watched = &mut self.watched[position];
                let difference =
                    &mut Difference { surface: watched.surface, step, cx, scratch: &mut scratch.enclosures };
                let evidence = watched.weigh(difference, first.map(|(_, found)| found));
                let band = watched.band;
                match evidence {
                    Evidence::Doubtful(share) if !is_final => {
                        scratch.near[index].1.band = band;
                        self.take_back(scratch);
                        return Sighting::Doubt(share);
                    }
                    Evidence::Settles if arrives(&before, difference) && difference.is_fed() => {
                        watched.band.iter_mut().for_each(|band| band.is_fed = true);
                        if first.is_some() {
                            scratch.near[index].1.band = watched.band;
                            self.take_back(scratch);
                            continue 'search;
                        }
                    }
                    _ if before.band.is_some_and(|it| it.is_fed) && !difference.is_fed() => {
                        self.watched[position].band = before.band.map(|band| Band { is_fed: false, ..band });
                        self.note(cx, position, Find::Contact);
                        return Sighting::Found(Found { theta: step.cursor, kind: Find::Contact });
                    }
                    Evidence::Settles if arrives(&before, difference) => {
                        let kind = if step.is_below_resolution { Find::Crossing } else { Find::Contact };
                        found = found.or(Some(Found { theta: 1.0, kind }));
                        self.note(cx, position, kind);
                    }
                    Evidence::Settles | Evidence::HasCrossed if first.is_some() || evidence == Evidence::HasCrossed => {
                        scratch.near[index].1.band = band;
                        self.take_back(scratch);
                        continue 'search;
                    }
                    _ => {}
                }
            }
            return found.map_or(Sighting::Nothing, Sighting::Found);
        }
    }

    #[inline]
    pub fn prepare_dense(&mut self, step: &mut Step, cx: &mut Context<'_>) {
        let spent = step.solver.stats().dense_evaluations;
        step.prepare_dense(cx);
        self.evaluations += step.solver.stats().dense_evaluations - spent;
    }

    /// Lists the surfaces that the step, with its error, comes near.
    #[inline]
    fn screen(&mut self, step: &Step, cx: &Context<'_>, scratch: &mut SearchScratch) {
        let program = cx.program();
        let is_screened = !matches!(self.watched[..], [only] if program.surfaces[only.surface].form == Form::Linear);
        if is_screened {
            let control = cx.settings.control;
            let margin = Margin {
                relative: CERTAINTY * control.rtol + SETTLED * DENSE_ROUNDING,
                absolute: CERTAINTY * control.atol,
            };
            scratch.enclosures.bound_all(program.all_differences(), step.dense(cx), margin, &mut scratch.bounds);
        }
        for (position, watched) in self.watched.iter_mut().enumerate() {
            watched.was_leaving = watched.proximity == Proximity::Leaving;
            let is_clear = watched.proximity == Proximity::Clear && watched.band.is_none();
            if !(is_screened && is_clear && is_out_of_reach(watched, cx, &scratch.bounds)) {
                scratch.near.push((position, *watched));
            }
        }
    }

    #[inline]
    fn search(&mut self, step: &mut Step, cx: &mut Context<'_>, scratch: &mut SearchScratch) -> Option<(usize, Found)> {
        let mut first: Option<(usize, Found)> = None;
        for &(position, _) in &scratch.near {
            let watched = &mut self.watched[position];
            let difference = &mut Difference { surface: watched.surface, step, cx, scratch: &mut scratch.enclosures };
            let found = watched.search(difference, first.map_or(1.0, |(_, first)| first.theta));
            let is_first =
                |found: &Found| first.is_none_or(|(_, it)| found.theta < it.theta || it.kind == Find::Unfinished);
            first = found.filter(is_first).map(|found| (position, found)).or(first);
        }
        first.inspect(|&(position, found)| self.note(cx, position, found.kind))
    }

    #[inline]
    fn note(&mut self, cx: &Context<'_>, position: usize, kind: Find) {
        let watched = &self.watched[position];
        self.located = Some(Crossing {
            surface: watched.surface,
            origin: cx.program().surface_origin(watched.surface),
            steers: cx.program().surfaces[watched.surface].steers,
            onward: (kind == Find::Crossing && watched.side != 0.0).then_some(-watched.side),
            was_leaving: watched.proximity == Proximity::Leaving && watched.band.is_none(),
            had_settled: watched.band.is_some(),
        });
    }

    /// Whether only the rounding that has added up parts the crossing at `theta` from the end of the step.
    pub fn is_at_end(&self, step: &mut Step, cx: &mut Context<'_>, scratch: &mut SearchScratch, theta: f64) -> bool {
        self.located.filter(|_| theta >= 1.0 - MOST_DRIFT).is_some_and(|Crossing { surface, .. }| {
            let steps = step.solver.stats().steps;
            let end = Difference { surface, step, cx, scratch: &mut scratch.enclosures }.read(1.0);
            // It must be on its boundary there for certain, and `noise` counts the threshold as well as the state.
            end.value.abs() <= 0.5 * drift(steps, end.noise / DENSE_ROUNDING, end.slope)
        })
    }

    /// Forgets what the last search has seen, for a step that takes the place of the present one.
    pub fn take_back(&mut self, scratch: &SearchScratch) {
        self.located = None;
        scratch.near.iter().for_each(|&(position, before)| self.watched[position] = before);
    }

    /// The surfaces that the last search came near, and whether each has settled or rests.
    pub fn near(&self, scratch: &SearchScratch) -> impl Iterator<Item = (SurfaceId, bool)> {
        scratch
            .near
            .iter()
            .map(|&(position, _)| &self.watched[position])
            .map(|it| (it.surface, it.band.is_some() || it.side == 0.0))
    }

    /// The surfaces whose sides at an instant at `theta` their values do not tell.
    #[inline]
    pub fn holds(&self, step: &mut Step, cx: &mut Context<'_>, scratch: &mut SearchScratch, theta: f64) -> Vec<Hold> {
        let mut holds = Vec::new();
        // A fit may have crossed where the signal itself has not quite, and time cannot pass to let it.
        if let Some(Crossing { surface, origin, .. }) = self.located.filter(|_| theta == step.cursor)
            && cx.program().surfaces[surface].form == Form::Opaque
        {
            let value = Difference { surface, step, cx, scratch: &mut scratch.enclosures }.value(theta);
            holds.extend((value.abs() <= FIT_SHARE * cx.settings.control.atol).then_some(Hold {
                origin,
                side: 0.0,
                value,
                band: None,
                is_tangential: false,
            }));
        }
        for watched in self.watched.iter().filter(|it| it.was_leaving || it.band.is_some()) {
            // What has settled with a surface that arrives, arrives too.
            let states = |surface: SurfaceId| &cx.program().cone(surface).states;
            let is_with =
                |it: Crossing| it.arrives() && states(it.surface).iter().any(|it| states(watched.surface).contains(it));
            let is_located = self.located.is_some_and(|it| it.surface == watched.surface || is_with(it));
            // The last step may have ended beyond the boundary, by less than could be told.
            let is_overdue = is_located && theta == step.cursor && !cx.continues_last_instant();
            if watched.band.is_none()
                && !is_overdue
                && (is_located || watched.side == 0.0 || cx.continues_last_instant())
            {
                continue;
            }
            let surface = watched.surface;
            let slack = cx.errors()[cx.program().surfaces[surface].difference as usize];
            let halfway = 0.5 * (step.cursor + theta);
            let difference = &mut Difference { surface, step, cx, scratch: &mut scratch.enclosures };
            let here = difference.read(theta);
            let time_noise = here.slope.abs() * (MOST_DRIFT + difference.cx.time_uncertainty() / difference.step.h);
            let is_within = |value: f64| watched.side * value <= slack + 4.0 * here.noise + time_noise;
            if is_overdue && watched.band.is_none() && !is_within(-here.value) {
                continue;
            }
            let has_strayed =
                watched.is_tangential && watched.proximity == Proximity::Leaving && !is_within(-here.value);
            if watched.band.is_some() || has_strayed || (is_within(here.value) && is_within(difference.value(halfway)))
            {
                let origin = cx.program().surface_origin(surface);
                holds.push(Hold {
                    origin,
                    side: if is_located { 0.0 } else { watched.side },
                    value: here.value,
                    band: watched.band,
                    is_tangential: watched.is_tangential,
                });
            }
        }
        holds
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
fn mark_live(cx: &Context<'_>, live: &mut Vec<bool>, open: &mut Vec<u32>) {
    let program = cx.program();
    live.clear();
    live.resize(program.size, false);
    let taken =
        |[condition, then, otherwise]: [u32; 3]| [condition, if cx.value(condition) == 0.0 { otherwise } else { then }];
    if let Some(readers) = program.readers() {
        // Most of a large program has no surface beneath it, and is not visited.
        let has_surface = |reg: &&u32| readers.has_surface[**reg as usize];
        open.extend(program.watched_roots.iter().filter(has_surface));
        while let Some(reg) = open.pop() {
            match program.writer(reg).filter(|_| !std::mem::replace(&mut live[reg as usize], true)) {
                Some(instr) if instr.op == Op::Select => {
                    taken(instr.args).iter().filter(has_surface).for_each(|&it| open.push(it))
                }
                Some(instr) => instr.operands().iter().filter(has_surface).for_each(|&it| open.push(it)),
                None => {}
            }
        }
        return;
    }
    program.watched_roots.iter().for_each(|&root| live[root as usize] = true);
    for instr in program.main.iter().rev() {
        match instr.args {
            _ if !live[instr.out as usize] => {}
            args if instr.op == Op::Select => taken(args).iter().for_each(|&reg| live[reg as usize] = true),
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

#[inline]
fn is_out_of_reach(watched: &ZeroCrossing, cx: &Context<'_>, bounds: &[Interval]) -> bool {
    let range = bounds[watched.surface.index()];
    match cx.program().surfaces[watched.surface].is_domain {
        true => range.is_bounded() && !range.gaps,
        false => !range.gaps && if watched.side > 0.0 { range.low > 0.0 } else { range.high < 0.0 },
    }
}

/// A smooth flow only tends to where it settles. One with a root or a pole there arrives, as a tank runs empty.
fn arrives(before: &ZeroCrossing, difference: &Difference<'_, '_>) -> bool {
    let program = difference.cx.program();
    let is_root = |cusp: &&Cusp| !cusp.is_apex && difference.cx.value(cusp.exponent) < 1.0;
    let is_singular = difference.step.is_below_resolution
        || (program.surfaces[before.surface].is_edge
            && program
                .roots
                .cusps
                .iter()
                .filter(is_root)
                .any(|it| program.surfaces_in(it.test).contains(&before.surface)));
    is_singular && !before.was_leaving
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
        step.take(&mut cx, &control, 4.0, 0.0).unwrap();
        let sighting = monitor.locate(&mut step, &mut cx, &mut scratch, false);
        let found = if let Sighting::Found(found) = sighting { Some(found) } else { None };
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
