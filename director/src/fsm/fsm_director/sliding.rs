//! Sliding between two modes.
//!
//! A plain transition fires as usual. If the way back is enabled at once, and the flows of both modes push the state
//! onto the surface between them, it is taken back, having had no effect, and the machine slides instead. Any other
//! machine that would switch on a sliding surface joins in, so that the surface has one weight.

use super::FsmDirector;
use crate::context::Context;
use crate::fsm::modes::{activate, activate_since, deactivate, make_current};
use crate::fsm::selection::Candidate;
use crate::fsm::{Instant, Switch};
use crate::halt::{Fallible, Status};
use crate::log::Happening;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::TransitionId;
use epicycle_plan::schedule::sliding::{ModeSlide, Relay, SurfaceSide};

#[derive(PartialEq)]
enum Attempt {
    Slides,
    /// The caller must take back what it has written.
    Fails,
}

#[inline]
pub(super) fn remember_switch(at: &mut Instant<'_>, candidate: Candidate) {
    let item = at.cx.transition(candidate.transition);
    if item.plain && candidate.holds_after && !at.evaluator.boundary().surfaces.is_empty() {
        at.scratch.switches.push(Switch { transition: candidate.transition, origin: at.cx.clock_origin(item.within) });
    }
}

/// The transition that would fire next in the same machine, if that is a plain one straight back.
#[inline]
fn way_back(cx: &Context<'_>, there: TransitionId) -> Option<TransitionId> {
    let there = cx.transition(there);
    let guards = &cx.program().roots.guards;
    let own = &guards[guards.partition_point(|it| cx.transition(it.transition).machine < there.machine)..];
    let mut own = own.iter().take_while(|it| cx.transition(it.transition).machine == there.machine);
    let next = own.find(|it| cx.value(it.after) == 1.0 && cx.transition(it.transition).to.is_some())?;
    let back = cx.transition(next.transition);
    (back.plain && back.to == Some(there.within) && Some(back.within) == there.to).then_some(next.transition)
}

/// The surfaces that are on their boundary under a guard that holds, each with its side just after the instant.
fn boundary_under(at: &Instant<'_>, transition: TransitionId) -> Vec<SurfaceSide> {
    let program = at.cx.program();
    let guard = program.roots.guards.iter().find(|it| it.transition == transition && at.cx.value(it.after) == 1.0);
    let under = guard.into_iter().flat_map(|guard| program.surfaces_under(guard.after));
    let side =
        |id| SurfaceSide { origin: program.surface_origin(id), side: at.cx.value(program.surfaces[id].latch) as i8 };
    under.filter(|id| at.evaluator.boundary().surfaces.contains(id)).map(side).collect()
}

impl FsmDirector {
    /// No new slide starts unless it `may_slide`.
    #[inline]
    pub(super) fn try_sliding_between_modes(&mut self, at: &mut Instant<'_>, may_slide: bool) -> Fallible {
        // Only a surface that is on its boundary can make the way back part of a slide.
        if at.evaluator.boundary().surfaces.is_empty() && at.cx.program().roots.slides.is_empty() {
            at.scratch.switches.clear();
            return Ok(());
        }
        at.scratch.switches.retain(|switch| way_back(&at.cx, switch.transition).is_some());
        while let Some(first) = at.scratch.switches.pop() {
            let mut others = std::mem::take(&mut at.scratch.switches);
            let surfaces = |switch: &Switch| {
                way_back(&at.cx, switch.transition).map(|back| boundary_under(at, back)).unwrap_or_default()
            };
            let shared = surfaces(&first);
            let is_shared = |surface: &SurfaceSide| shared.iter().any(|own| own.origin == surface.origin);
            let group: Vec<Switch> =
                others.extract_if(.., |other| surfaces(other).iter().any(is_shared)).chain([first]).collect();
            at.scratch.switches = others;
            self.try_sliding(at, &group, may_slide)?;
        }
        if at.cx.program().roots.slides.is_empty() { Ok(()) } else { self.let_machines_join(at) }
    }

    /// Takes back switches that were made together on one surface, if their machines can slide instead.
    #[cold]
    fn try_sliding(&mut self, at: &mut Instant<'_>, group: &[Switch], may_slide: bool) -> Fallible {
        let template = at.cx.plan.template;
        let relay = |it: &Switch| Some(Relay { there: it.transition, back: way_back(&at.cx, it.transition)?, side: 0 });
        let Some(mut relays) = group.iter().map(relay).collect::<Option<Vec<Relay>>>() else { return Ok(()) };
        // The first modes' side is the one that the others' flow leads to, and that their own flow leads away from.
        let mut surfaces: Vec<SurfaceSide> = relays.iter().flat_map(|relay| boundary_under(at, relay.back)).collect();
        let savepoint = at.cx.savepoint();
        for (relay, switch) in relays.iter().zip(group) {
            let [first, second] = relay.modes(template);
            deactivate(&mut at.cx, second);
            make_current(&mut at.cx, first);
            activate_since(&mut at.cx, first, switch.origin);
        }
        self.settle(at)?;
        let onward: Vec<_> = relays.iter().map(|relay| boundary_under(at, relay.there)).collect();
        surfaces.extend(onward.iter().flatten().map(|&it| SurfaceSide { side: -it.side, ..it }));
        surfaces.sort_by_key(|surface| (surface.origin, surface.side == 0));
        surfaces.dedup_by_key(|surface| surface.origin);
        surfaces.sort_by_key(|surface| surface.side == 0);
        let side = surfaces.first().map_or(0, |first| first.side);
        surfaces.iter_mut().for_each(|surface| surface.side *= side);
        relays.iter_mut().for_each(|relay| relay.side = side);
        let may_slide = may_slide && side != 0 && !onward.iter().any(Vec::is_empty);
        if !may_slide || self.start_sliding(at, surfaces, &relays)? == Attempt::Fails {
            at.cx.roll_back(savepoint);
            return self.ensure_settled(at).map(|()| at.cx.close_journal());
        }
        relays.iter().for_each(|relay| self.forget_firing(at, relay.there));
        at.cx.close_journal();
        if at.cx.settings.sliding {
            return Ok(());
        }
        relays.iter().for_each(|relay| deactivate(&mut at.cx, relay.modes(template)[1]));
        let [there, back] = [relays[0].there, relays[0].back].map(|id| at.cx.plan.transition_name(id));
        Err(at.cx.halt(Status::Zeno, format!("{there} and {back} chatter, and `sliding` is off")))
    }

    #[cold]
    fn let_machines_join(&mut self, at: &mut Instant<'_>) -> Fallible {
        let template = at.cx.plan.template;
        let origins: Vec<Id> = at.cx.program().roots.slides.iter().flat_map(|slide| slide.origins.clone()).collect();
        for origin in origins {
            let pairs = template.switches_on(origin).iter();
            for relay in pairs.flat_map(|&[there, back]| [1, -1].map(|side| Relay { there, back, side })) {
                let [first, second] = relay.modes(template);
                let is_sliding = at.cx.program().modes.relays().any(|other| other.modes(template).contains(&first));
                if !at.cx.is_active(first) || at.cx.is_active(second) || is_sliding {
                    continue;
                }
                let savepoint = at.cx.savepoint();
                if self.start_sliding(at, vec![SurfaceSide { origin, side: 1 }], &[relay])? == Attempt::Fails {
                    at.cx.roll_back(savepoint);
                    self.ensure_settled(at)?;
                }
                at.cx.close_journal();
            }
        }
        Ok(())
    }

    /// Adds relays to the slide on a surface, or starts one.
    fn start_sliding(
        &mut self,
        at: &mut Instant<'_>,
        surfaces: Vec<SurfaceSide>,
        relays: &[Relay],
    ) -> Fallible<Attempt> {
        let slides_before = at.cx.ongoing_mode_slides();
        let once_before = self.once.clone();
        let mut slides = slides_before.clone();
        match slides.binary_search_by_key(&surfaces[0].origin, |slide| slide.surfaces[0].origin) {
            Ok(known) => slides[known].relays.extend(relays),
            Err(place) => slides.insert(place, ModeSlide { relays: relays.to_vec(), surfaces }),
        }
        at.cx.set_mode_slides(slides);
        let template = at.cx.plan.template;
        let partners = || relays.iter().map(|relay| relay.modes(template)[1]);
        for partner in partners() {
            self.reset(at, partner)?;
            match self.sliding_clocks.iter().find(|(mode, _)| *mode == partner) {
                Some(&(_, origin)) => activate_since(&mut at.cx, partner, origin),
                None => activate(&mut at.cx, partner),
            }
        }
        if at.cx.select_program().is_ok() && self.settle(at).map(|()| partners().all(|it| at.cx.is_active(it)))? {
            return Ok(Attempt::Slides);
        }
        at.cx.set_mode_slides(slides_before);
        at.cx.unsettle();
        self.once = once_before;
        Ok(Attempt::Fails)
    }

    /// Leaves each machine in its mode from before. It switches only if its guard holds beyond the instant.
    #[cold]
    pub(super) fn end_mode_slide(&mut self, cx: &mut Context<'_>, index: usize) {
        for relay in cx.program().modes.mode_slides[index].relays.clone() {
            deactivate(cx, relay.modes(cx.plan.template)[1]);
            [relay.there, relay.back].into_iter().for_each(|id| self.once.note(cx, id, self.microstep, 0));
        }
    }

    /// Takes a transition that has been undone out of the log.
    fn forget_firing(&mut self, at: &mut Instant<'_>, id: TransitionId) {
        let item = at.cx.transition(id);
        let layout = at.cx.plan.layout;
        let is_firing = |it: &Happening| matches!(*it, Happening::Transition { transition, .. } if transition == layout.transitions[id]);
        let is_entry =
            |it: &Happening| matches!(*it, Happening::Mode { machine, .. } if machine == layout.machines[item.machine]);
        for is_undone in [&is_firing as &dyn Fn(&Happening) -> bool, &is_entry] {
            if let Some(last) = at.log.entries.iter().rposition(|entry| is_undone(&entry.happening)) {
                at.log.entries.remove(last);
            }
        }
        self.once.forget(item.rule);
    }
}
