//! Sliding between two modes.
//!
//! A plain transition fires as usual. If the way back is enabled at once, and the flows of both modes push the state
//! onto the surface between them, it is taken back, having had no effect, and the machine slides instead. Any other
//! machine that would switch on a sliding surface joins in, so that the surface has one weight.

use super::select::Candidate;
use crate::graph::Id;
use crate::ir::{ModeId, TransitionId};
use crate::part::log::Happening;
use crate::part::{Outcome, Runner};
use crate::schedule::sliding::{ModeSlide, Relay};
use crate::simulation::Status;
use crate::time::Time;
use epicycle_kernel::Name;

#[derive(Clone, Copy, Debug)]
pub(super) struct Switch {
    pub transition: TransitionId,
    /// The origin of its source's clock.
    origin: Time,
}

impl Runner<'_> {
    #[inline]
    pub(super) fn remember_switch(&mut self, candidate: Candidate) {
        let item = &self.template.items.transitions[candidate.transition as usize];
        if item.plain && candidate.holds_after && !self.work.settling.boundary.is_empty() {
            let origin = self.time_in(self.template.items.modes[item.within as usize].origin);
            self.work.firing.switches.push(Switch { transition: candidate.transition, origin });
        }
    }

    #[inline]
    pub(super) fn try_sliding_between_modes(&mut self) -> Outcome {
        // Only a surface that is on its boundary can make the way back part of a slide.
        if self.work.settling.boundary.is_empty() && self.part.program.roots.slides.is_empty() {
            self.work.firing.switches.clear();
            return Ok(());
        }
        let mut switches = std::mem::take(&mut self.work.firing.switches);
        switches.retain(|switch| self.way_back(switch.transition).is_some());
        while let Some(first) = switches.pop() {
            let surfaces = |switch: &Switch| {
                self.way_back(switch.transition).map(|back| self.boundary_under(back)).unwrap_or_default()
            };
            let shared = surfaces(&first);
            let together = switches
                .extract_if(.., |other| surfaces(other).iter().any(|it| shared.iter().any(|own| own.0 == it.0)));
            let group: Vec<Switch> = together.chain([first]).collect();
            self.try_sliding(&group)?;
        }
        self.work.firing.switches = switches;
        if self.part.program.roots.slides.is_empty() { Ok(()) } else { self.let_machines_join() }
    }

    /// The transition that would fire next in the same machine, if that is a plain one straight back.
    #[inline]
    fn way_back(&self, there: TransitionId) -> Option<TransitionId> {
        let transitions = &self.template.items.transitions;
        let there = &transitions[there as usize];
        let guards = &self.part.program.roots.guards;
        let own = &guards[guards.partition_point(|it| transitions[it.transition as usize].machine < there.machine)..];
        let mut own = own.iter().take_while(|it| transitions[it.transition as usize].machine == there.machine);
        let next = own.find(|it| self.value(it.after) == 1.0 && transitions[it.transition as usize].to.is_some())?;
        let back = &transitions[next.transition as usize];
        (back.plain && back.to == Some(there.within) && Some(back.within) == there.to).then_some(next.transition)
    }

    /// The surfaces that are on their boundary under a guard that holds, each with its side just after the instant.
    fn boundary_under(&self, transition: TransitionId) -> Vec<(Id, i8)> {
        let program = &self.part.program;
        let guard = program.roots.guards.iter().find(|it| it.transition == transition && self.value(it.after) == 1.0);
        let under = guard.into_iter().flat_map(|guard| program.surfaces_under(guard.after));
        let latches =
            under.filter(|&it| self.work.settling.boundary.contains(&(it as u32))).map(|it| program.surfaces[it].latch);
        latches.map(|latch| (program.origin(latch), self.value(latch) as i8)).collect()
    }

    /// Takes back switches that were made together on one surface, if their machines can slide instead.
    #[cold]
    fn try_sliding(&mut self, group: &[Switch]) -> Outcome {
        let relay = |switch: &Switch| {
            Some(Relay { there: switch.transition, back: self.way_back(switch.transition)?, side: 0 })
        };
        let Some(mut relays) = group.iter().map(relay).collect::<Option<Vec<Relay>>>() else { return Ok(()) };
        // The first modes' side is the one that the others' flow leads to, and that their own flow leads away from.
        let mut surfaces: Vec<(Id, i8)> = relays.iter().flat_map(|relay| self.boundary_under(relay.back)).collect();
        for (relay, switch) in relays.iter().zip(group) {
            let [first, second] = relay.modes(self.template);
            self.deactivate(second);
            self.resume(first, switch.origin);
        }
        self.settle()?;
        let onward: Vec<_> = relays.iter().map(|relay| self.boundary_under(relay.there)).collect();
        surfaces.extend(onward.iter().flatten().map(|&(surface, side)| (surface, -side)));
        surfaces.sort_by_key(|&(surface, side)| (surface, side == 0));
        surfaces.dedup_by_key(|surface| surface.0);
        surfaces.sort_by_key(|surface| surface.1 == 0);
        let side = surfaces.first().map_or(0, |first| first.1);
        surfaces.iter_mut().for_each(|surface| surface.1 *= side);
        relays.iter_mut().for_each(|relay| relay.side = side);
        let may_slide = side != 0 && !onward.iter().any(Vec::is_empty) && !self.is_in_zeno_tail();
        if !may_slide || !self.start_sliding(surfaces, &relays)? {
            self.undo(0);
            return self.ensure_settled().map(|()| self.work.journal.close());
        }
        relays.iter().for_each(|relay| self.forget_firing(relay.there));
        self.work.journal.close();
        if self.settings.sliding {
            return Ok(());
        }
        relays.iter().for_each(|relay| self.deactivate(relay.modes(self.template)[1]));
        let names = [relays[0].there, relays[0].back].map(|id| self.transition_name(id));
        Err(self.halt(Status::Zeno, format!("{} and {} chatter, and `sliding` is off", names[0], names[1])))
    }

    #[cold]
    fn let_machines_join(&mut self) -> Outcome {
        let origins: Vec<Id> = self.part.program.roots.slides.iter().map(|slide| slide.origin).collect();
        for origin in origins {
            for &[there, back] in self.template.switches_on(origin) {
                for relay in [1, -1].map(|side| Relay { there, back, side }) {
                    let [first, second] = relay.modes(self.template);
                    let is_sliding =
                        self.part.program.key.relays().any(|other| other.modes(self.template).contains(&first));
                    if self.is_active(first) && !self.is_active(second) && !is_sliding {
                        if !self.start_sliding(vec![(origin, 1)], &[relay])? {
                            self.undo(0);
                            self.ensure_settled()?;
                        }
                        self.work.journal.close();
                    }
                }
            }
        }
        Ok(())
    }

    fn resume(&mut self, mode: ModeId, origin: Time) {
        self.make_current(mode);
        let slots = self.template.items.modes[mode as usize].origin;
        let reading = self.part.state.now.minus(origin);
        self.write(slots[0], reading.high);
        self.write(slots[1], reading.low);
        self.activate(mode);
    }

    pub fn ongoing_mode_slides(&self) -> Vec<ModeSlide> {
        let mut slides = self.part.state.reacting.mode_slides.clone();
        slides.retain_mut(|slide| {
            slide.relays.retain(|relay| relay.modes(self.template).iter().all(|&mode| self.is_active(mode)));
            !slide.relays.is_empty()
        });
        slides
    }

    /// Adds relays to the slide on a surface, or starts one, and tells whether it holds. If not, the caller must undo.
    fn start_sliding(&mut self, surfaces: Vec<(Id, i8)>, relays: &[Relay]) -> Outcome<bool> {
        let before = (self.ongoing_mode_slides(), self.part.state.reacting.fired.clone());
        let mut slides = before.0.clone();
        match slides.binary_search_by_key(&surfaces[0].0, |slide| slide.surfaces[0].0) {
            Ok(known) => slides[known].relays.extend(relays),
            Err(place) => slides.insert(place, ModeSlide { relays: relays.to_vec(), surfaces }),
        }
        self.part.state.reacting.mode_slides = slides;
        let partners = || relays.iter().map(|relay| relay.modes(self.template)[1]);
        for partner in partners() {
            self.reset(partner)?;
            self.activate(partner);
        }
        self.make_key();
        let holds = self.switch_program().is_ok() && self.settle().map(|()| partners().all(|it| self.is_active(it)))?;
        if !holds {
            (self.part.state.reacting.mode_slides, self.part.state.reacting.fired) = before;
            self.work.journal.settled_at = None;
        }
        Ok(holds)
    }

    /// Leaves each machine in its mode from before. It switches only if its guard holds beyond the instant.
    pub fn end_mode_slide(&mut self, index: usize) {
        for relay in self.part.program.key.mode_slides[index].relays.clone() {
            self.deactivate(relay.modes(self.template)[1]);
            [relay.there, relay.back].into_iter().for_each(|transition| self.note_fired(transition, 0));
        }
    }

    /// Takes a transition that has been undone out of the log.
    fn forget_firing(&mut self, id: TransitionId) {
        let item = &self.template.items.transitions[id as usize];
        let global = self.layout.items.transitions[id as usize];
        let own = self.layout.items.machines[item.machine as usize];
        let is_firing =
            |it: &Happening| matches!(*it, Happening::Transition { transition, .. } if transition == global);
        let is_entry = |it: &Happening| matches!(*it, Happening::Mode { machine, .. } if machine == own);
        for is_undone in [&is_firing as &dyn Fn(&Happening) -> bool, &is_entry] {
            if let Some(last) = self.log.entries.iter().rposition(|entry| is_undone(&entry.happening)) {
                self.log.entries.remove(last);
            }
        }
        self.part.state.reacting.fired.retain(|fired| fired.rule != item.rule);
    }

    /// Logs the slides that have started or ended in this instant.
    #[inline]
    pub(super) fn report_slides(&mut self) {
        let program = &self.part.program;
        if program.roots.slides.is_empty() && self.part.state.reacting.logged_slides.is_empty() {
            return;
        }
        let mut present = Vec::new();
        for (index, slide) in program.roots.slides.iter().enumerate() {
            match program.key.mode_slides.get(index) {
                Some(modes) => present.extend(modes.relays.iter().map(|it| (slide.origin, Some([it.there, it.back])))),
                None => present.push((slide.origin, None)),
            }
        }
        let logged = std::mem::replace(&mut self.part.state.reacting.logged_slides, present.clone());
        for (these, not_those, starts) in [(&logged, &present, false), (&present, &logged, true)] {
            for &(origin, ways) in these.iter().filter(|slide| !not_those.contains(slide)) {
                let names = &self.blueprint.names;
                let modes = ways.map(|ways| {
                    ways.map(|id| self.layout.items.modes[self.template.items.transitions[id as usize].within as usize])
                });
                let name = match (modes, self.source(origin)) {
                    (Some([first, second]), _) => {
                        format!("{}<->{}", names.mode_path(first), names.mode_name(second).unwrap_or_default())
                    }
                    (None, Some(written)) => names.path(written.scope, &crate::names::spelling(&written.expr)),
                    (None, None) => "surface".to_owned(),
                };
                self.note(Happening::Slide { name: Name::new(&name), modes, starts });
            }
        }
    }
}
