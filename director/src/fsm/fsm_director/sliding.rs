//! Sliding between modes.
//!
//! A plain transition fires as usual. If the way back is enabled at once, and the flows of both modes push the state
//! onto the surface between them, it is taken back, having had no effect, and the machine slides instead. A machine that
//! goes round a longer cycle slides from where it comes round. Any other machine that would switch on a sliding surface
//! joins in, so that the surface has one weight.

use super::FsmDirector;
use crate::context::Context;
use crate::fsm::modes::{activate, activate_since, deactivate, make_current};
use crate::fsm::selection::Candidate;
use crate::fsm::{Instant, Switch};
use crate::halt::{Fallible, Status};
use crate::log::Happening;
use crate::thresholds::MOST_ATTEMPTS;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::{MachineId, ModeId, SurfaceId, TransitionId};
use epicycle_plan::schedule::mode_slide::{ModeSlide, SlidingMachine};
use indexmap::IndexSet;

/// Unless it slides, the caller must take back what has been written.
#[derive(PartialEq)]
enum Attempt {
    Slides,
    Fails,
    /// Some machine is in a mode that the motion has no use for. These are the modes that it needs of each.
    Needs(Vec<ModeSlide>),
}

/// What an attempt may draw in, beyond the modes that it is given.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Nothing,
    /// The modes that those lead on to, and the other machines that could switch at this point.
    Neighbours,
}

#[inline]
pub(super) fn remember_switch(at: &mut Instant<'_>, candidate: Candidate) {
    let item = at.cx.transition(candidate.transition);
    if item.plain && candidate.holds_after && !at.evaluator.boundary().surfaces.is_empty() {
        at.scratch.switches.push(Switch { transition: candidate.transition, origin: at.cx.clock_origin(item.within) });
    }
}

/// The transition that would next take a machine out of its mode, if that is a plain one.
#[inline]
fn way_on(cx: &Context<'_>, machine: MachineId) -> Option<TransitionId> {
    let guards = &cx.program().roots.guards;
    let own = &guards[guards.partition_point(|it| cx.transition(it.transition).machine < machine)..];
    let mut own = own.iter().take_while(|it| cx.transition(it.transition).machine == machine);
    let next = own.find(|it| cx.value(it.after) == 1.0 && cx.transition(it.transition).to.is_some())?;
    cx.transition(next.transition).plain.then_some(next.transition)
}

#[inline]
fn way_back(cx: &Context<'_>, there: TransitionId) -> Option<TransitionId> {
    let there = cx.transition(there);
    let is_back =
        |&it: &TransitionId| cx.transition(it).to == Some(there.within) && Some(cx.transition(it).within) == there.to;
    way_on(cx, there.machine).filter(is_back)
}

/// The source of a plain transition, and its destination.
fn ends(cx: &Context<'_>, id: TransitionId) -> ModeSlide {
    ModeSlide { modes: [cx.transition(id).within].into_iter().chain(cx.transition(id).to).collect() }
}

fn machine_of(cx: &Context<'_>, slide: &ModeSlide) -> Option<MachineId> {
    cx.plan.template.items.modes[slide.modes[0]].machine
}

/// The modes that a sliding machine is in for some share of the time.
fn used_modes(cx: &Context<'_>, machine: &SlidingMachine) -> Vec<ModeId> {
    let used = machine.modes.iter().zip(&machine.is_unused).filter(|&(_, &is_unused)| cx.value(is_unused) == 0.0);
    used.map(|(&mode, _)| mode).collect()
}

/// A pair of modes for each machine that is not among `slides`, and could switch to and fro on one of these surfaces.
fn relays_on(cx: &Context<'_>, origins: impl Iterator<Item = Id>, slides: &[ModeSlide]) -> Vec<ModeSlide> {
    let mut relays: Vec<ModeSlide> = Vec::new();
    for &[there, _] in origins.flat_map(|origin| cx.plan.template.switches_on(origin)) {
        let relay = ends(cx, there);
        let is_new = slides.iter().chain(&relays).all(|other| machine_of(cx, other) != machine_of(cx, &relay));
        relays.extend((is_new && cx.is_active(relay.modes[0]) && relay.modes[0] != relay.modes[1]).then_some(relay));
    }
    relays
}

/// The plain transition that takes a machine into one of these modes, or `None` within if it is in one already.
fn way_in(cx: &Context<'_>, slide: &ModeSlide) -> Option<Option<TransitionId>> {
    let current = cx.current_mode(machine_of(cx, slide)?)?;
    let leads_in = |&id: &TransitionId| {
        let item = cx.transition(id);
        item.plain && item.within == current && item.to.is_some_and(|to| slide.modes.contains(&to))
    };
    if slide.modes.contains(&current) {
        Some(None)
    } else {
        cx.plan.template.items.transitions.indices().find(leads_in).map(Some)
    }
}

/// A machine's active modes and those that they lead to, by plain transitions that read a surface on its boundary which
/// goes to a side that `counts`.
fn modes_around(at: &Instant<'_>, machine: MachineId, counts: impl Fn(f64) -> bool) -> Vec<ModeId> {
    let cx = &at.cx;
    let boundary = at.evaluator.boundary();
    let is_open = |it: &SurfaceId| boundary.has(*it) && counts(boundary.ways[*it].side);
    let mut modes = IndexSet::<ModeId>::new();
    for guard in &cx.program().roots.guards {
        let item = cx.transition(guard.transition);
        let is_own = item.plain && item.machine == machine && cx.is_active(item.within);
        if is_own && cx.program().surfaces_in(guard.after).iter().any(is_open) {
            modes.extend(ends(cx, guard.transition).modes);
        }
    }
    modes.into_iter().collect()
}

fn has_slide(needed: &[ModeSlide]) -> bool {
    needed.iter().any(|slide| slide.modes.len() > 1)
}

fn sliding_origins(cx: &Context<'_>) -> Vec<Id> {
    cx.program().roots.slides.iter().flat_map(|slide| &slide.origins).copied().collect()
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
        let may_slide = may_slide
            && self
                .fired()
                .iter()
                .all(|fired| fired.times < MOST_ATTEMPTS || !at.cx.transition(fired.transition).plain);
        at.scratch.switches.retain(|switch| may_slide && way_back(&at.cx, switch.transition).is_some());
        if !at.scratch.switches.is_empty() {
            let switches = std::mem::take(&mut at.scratch.switches);
            if self.take_back(at, &switches)? != Attempt::Slides && switches.len() > 1 {
                switches.chunks(1).try_for_each(|switch| self.take_back(at, switch).map(drop))?;
            }
        }
        for position in 0..if may_slide { self.fired().len() } else { 0 } {
            let Some(&fired) = self.fired().get(position) else { break };
            let item = at.cx.transition(fired.transition);
            if item.plain
                && fired.times > 0
                && at.cx.is_active(item.within)
                && way_on(&at.cx, item.machine) == Some(fired.transition)
            {
                self.slide_round(at, fired.transition)?;
            }
        }
        if may_slide && self.sliding_modes().next().is_some() {
            self.break_ties(at)?;
        }
        if at.cx.program().roots.slides.is_empty() { Ok(()) } else { self.widen_slides(at) }
    }

    /// Takes back switches that were made together, if all their machines can slide instead.
    #[cold]
    fn take_back(&mut self, at: &mut Instant<'_>, switches: &[Switch]) -> Fallible<Attempt> {
        let backs = switches.iter().map(|switch| way_back(&at.cx, switch.transition));
        let Some(backs) = backs.collect::<Option<Vec<TransitionId>>>() else { return Ok(Attempt::Fails) };
        let relays: Vec<ModeSlide> = switches.iter().map(|switch| ends(&at.cx, switch.transition)).collect();
        for reach in [Reach::Neighbours, Reach::Nothing] {
            let attempt = self.trial(at, |director, at| {
                for (ModeSlide { modes }, switch) in relays.iter().zip(switches) {
                    deactivate(&mut at.cx, modes[1]);
                    make_current(&mut at.cx, modes[0]);
                    activate_since(&mut at.cx, modes[0], switch.origin);
                }
                let attempt = director.start_sliding(at, &relays, reach);
                if attempt.as_ref().is_err_and(|halt| halt.status == Status::Zeno) && !at.cx.settings.sliding {
                    relays.iter().for_each(|relay| deactivate(&mut at.cx, relay.modes[1]));
                    switches.iter().for_each(|switch| director.forget_firing(at, switch.transition));
                    let [there, back] = [switches[0].transition, backs[0]].map(|id| at.cx.plan.transition_name(id));
                    return Err(at.cx.halt(Status::Zeno, format!("{there} and {back} chatter, and `sliding` is off")));
                }
                attempt
            })?;
            match attempt {
                Attempt::Slides => switches.iter().for_each(|switch| self.forget_firing(at, switch.transition)),
                Attempt::Needs(_) => {}
                Attempt::Fails => continue,
            }
            return Ok(attempt);
        }
        Ok(Attempt::Fails)
    }

    /// Has a machine slide in the place of firing `next`, which leads on from the modes that it is in.
    #[cold]
    fn slide_round(&mut self, at: &mut Instant<'_>, next: TransitionId) -> Fallible {
        let item = at.cx.transition(next);
        let ongoing = at.cx.ongoing_mode_slides().into_iter().find(|slide| slide.modes.contains(&item.within));
        let mut modes = ongoing.map_or_else(|| vec![item.within], |slide| slide.modes);
        modes.extend(item.to.filter(|to| !modes.contains(to)));
        let has_gone_round = self.once.position(&at.cx, next).is_some_and(|it| self.fired()[it].times > 0);
        if has_gone_round {
            let others = modes_around(at, item.machine, |_| true);
            modes.extend(others.into_iter().filter(|it| !modes.contains(it)).collect::<Vec<_>>());
        }
        self.slide_among(at, modes, has_gone_round)
    }

    /// A mode of each machine that slid up to the present instant, in this run or before its checkpoint.
    #[inline]
    fn sliding_modes(&self) -> impl Iterator<Item = ModeId> {
        self.slides.sliding_modes().chain(self.sliding_clocks.iter().map(|&(mode, _)| mode))
    }

    /// A slide leaves the state exactly on its surface, where real chatter would leave it a little to one side. So a
    /// machine whose slide has ended does not rest on a tie between strict guards, if it could slide on among their modes.
    #[cold]
    fn break_ties(&mut self, at: &mut Instant<'_>) -> Fallible {
        let items = &at.cx.plan.template.items;
        let mut machines: Vec<MachineId> = self.sliding_modes().filter_map(|it| items.modes[it].machine).collect();
        machines.dedup();
        for machine in machines {
            let slides = at.cx.ongoing_mode_slides().iter().any(|slide| machine_of(&at.cx, slide) == Some(machine));
            let modes = modes_around(at, machine, |side| side == 0.0);
            if !slides && way_on(&at.cx, machine).is_none() && modes.len() > 2 {
                self.slide_among(at, modes, false)?;
            }
        }
        Ok(())
    }

    /// Has a machine slide among those of these modes, and of their neighbours, that the motion needs. It is in the first.
    fn slide_among(&mut self, at: &mut Instant<'_>, modes: Vec<ModeId>, has_gone_round: bool) -> Fallible {
        let attempt =
            self.trial(at, |director, at| director.start_sliding(at, &[ModeSlide { modes }], Reach::Neighbours))?;
        let Attempt::Needs(mut slides) = attempt else { return Ok(()) };
        // Where nothing slides in the end, the transitions lead there by themselves, unless they have gone round.
        if !has_slide(&slides) && !has_gone_round {
            return Ok(());
        }
        let Some(ways_in) = slides.iter().map(|slide| way_in(&at.cx, slide)).collect::<Option<Vec<_>>>() else {
            return Ok(());
        };
        ways_in.into_iter().flatten().try_for_each(|transition| self.fire(at, transition))?;
        for slide in &mut slides {
            let current = machine_of(&at.cx, slide).and_then(|machine| at.cx.current_mode(machine));
            slide.modes.sort_by_key(|&mode| Some(mode) != current);
        }
        for ongoing in at.cx.ongoing_mode_slides() {
            let is_replaced = slides.iter().any(|slide| slide.modes[0] == ongoing.modes[0]);
            let unneeded =
                ongoing.modes.iter().filter(|mode| is_replaced && !slides.iter().any(|it| it.modes.contains(mode)));
            unneeded.for_each(|&mode| deactivate(&mut at.cx, mode));
        }
        slides.retain(|slide| slide.modes.len() > 1);
        at.cx.close_journal();
        self.trial(at, |director, at| director.start_sliding(at, &slides, Reach::Nothing)).map(drop)
    }

    /// Adds to the slides the modes that their machines are about to enter, and the machines that share their surfaces.
    #[cold]
    fn widen_slides(&mut self, at: &mut Instant<'_>) -> Fallible {
        for slide in at.cx.ongoing_mode_slides() {
            if let Some(next) = machine_of(&at.cx, &slide).and_then(|machine| way_on(&at.cx, machine)) {
                self.slide_round(at, next)?;
            }
        }
        for origin in sliding_origins(&at.cx) {
            for relay in relays_on(&at.cx, [origin].into_iter(), &at.cx.ongoing_mode_slides()) {
                self.trial(at, |director, at| director.start_sliding(at, &[relay], Reach::Nothing))?;
            }
        }
        Ok(())
    }

    /// Keeps what an attempt has done only if it slides. A junction with no motion makes it fail.
    fn trial(
        &mut self,
        at: &mut Instant<'_>,
        attempt: impl FnOnce(&mut Self, &mut Instant<'_>) -> Fallible<Attempt>,
    ) -> Fallible<Attempt> {
        let savepoint = at.cx.savepoint();
        let slides = at.cx.ongoing_mode_slides();
        let once = self.once.clone();
        let attempt = match attempt(self, at) {
            Err(halt) if halt.status == Status::Zeno && at.cx.settings.sliding => Attempt::Fails,
            attempt => attempt?,
        };
        if attempt != Attempt::Slides {
            self.once = once;
            at.cx.roll_back(savepoint);
            at.cx.set_mode_slides(slides);
            self.settle(at)?;
        }
        at.cx.close_journal();
        Ok(attempt)
    }

    /// Has these machines slide, besides those that do already.
    fn start_sliding(&mut self, at: &mut Instant<'_>, wanted: &[ModeSlide], reach: Reach) -> Fallible<Attempt> {
        let mut slides = at.cx.ongoing_mode_slides();
        slides.retain(|slide| wanted.iter().all(|it| machine_of(&at.cx, it) != machine_of(&at.cx, slide)));
        slides.extend_from_slice(wanted);
        if reach == Reach::Neighbours {
            let on_boundary = at.evaluator.boundary().surfaces.iter().map(|&it| at.cx.program().surface_origin(it));
            slides.extend(relays_on(&at.cx, on_boundary.chain(sliding_origins(&at.cx)), &slides));
        }
        slides.sort_by_key(|slide| slide.modes[0]);
        loop {
            slides.iter().flat_map(|slide| &slide.modes).try_for_each(|&mode| self.activate_partner(at, mode))?;
            at.cx.set_mode_slides(slides.clone());
            at.evaluator.reset();
            at.evaluator.resolve(&mut at.cx)?;
            let cx = &at.cx;
            let onward = |(index, machine): (usize, &SlidingMachine)| {
                let used = used_modes(cx, machine);
                let enabled = cx.program().roots.guards.iter().filter(|guard| cx.value(guard.after) == 1.0);
                let mut items = enabled.map(|guard| cx.transition(guard.transition));
                Some((index, items.find(|item| item.plain && used.contains(&item.within))?.to?))
            };
            match cx.program().roots.machines.iter().enumerate().find_map(onward) {
                Some((index, mode)) if reach == Reach::Neighbours => slides[index].modes.push(mode),
                _ => break,
            }
        }
        let machines = &at.cx.program().roots.machines;
        let needed: Vec<ModeSlide> = machines
            .iter()
            .filter(|it| at.cx.value(it.has_no_memory) == 1.0)
            .map(|it| ModeSlide { modes: used_modes(&at.cx, it) })
            .collect();
        let is_misplaced = |slide: &ModeSlide| machines.iter().all(|it| it.modes[0] != slide.modes[0]);
        if needed.len() == machines.len() && needed.iter().any(is_misplaced) {
            return Ok(Attempt::Needs(needed));
        }
        self.settle(at)?;
        let ongoing = at.cx.ongoing_mode_slides();
        let slides = |wanted: &ModeSlide| ongoing.iter().any(|slide| slide.modes[0] == wanted.modes[0]);
        Ok(if wanted.iter().all(slides) { Attempt::Slides } else { Attempt::Fails })
    }

    fn activate_partner(&mut self, at: &mut Instant<'_>, partner: ModeId) -> Fallible {
        if !at.cx.is_active(partner) {
            self.reset(at, partner)?;
            match self.sliding_clocks.iter().find(|(mode, _)| *mode == partner) {
                Some(&(_, origin)) => activate_since(&mut at.cx, partner, origin),
                None => activate(&mut at.cx, partner),
            }
        }
        Ok(())
    }

    /// Takes the modes that are no longer used out of a slide. If that ends it, the machine is left in its mode from
    /// before, and switches only if its guard holds beyond the instant.
    #[cold]
    pub(super) fn end_mode_slide(&mut self, cx: &mut Context<'_>, index: usize) {
        let machine = cx.program().roots.machines[index].clone();
        let mut kept = used_modes(cx, &machine);
        if cx.value(machine.has_no_memory) != 1.0 || kept.first() != machine.modes.first() || kept == machine.modes {
            kept = vec![machine.modes[0]];
        }
        let mut slides = cx.ongoing_mode_slides();
        slides[index].modes.clone_from(&kept);
        slides.retain(|slide| slide.modes.len() > 1);
        machine.modes.iter().filter(|mode| !kept.contains(mode)).for_each(|&mode| deactivate(cx, mode));
        machine.transitions.iter().for_each(|&id| self.once.note(cx, id, self.microstep, 0));
        cx.set_mode_slides(slides);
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
