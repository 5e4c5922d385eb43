//! Sliding between two modes.
//!
//! A plain transition fires as usual. If the way back is enabled at once, and the flows of both modes push the state
//! onto the surface between them, it is taken back, having had no effect, and the machine slides instead.

use super::select::Candidate;
use crate::graph::Id;
use crate::ir::{ModeId, TransitionId};
use crate::part::log::Happening;
use crate::part::{Outcome, Runner};
use crate::schedule::sliding::ModeSlide;
use crate::simulation::Status;
use crate::time::Time;
use epicycle_kernel::Name;

#[derive(Clone, Copy, Debug)]
pub(super) struct Switch {
    transition: TransitionId,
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
        while let Some(switch) = self.work.firing.switches.pop() {
            if let Some(back) = self.way_back(switch.transition) {
                self.try_sliding(switch, back)?;
            }
        }
        Ok(())
    }

    /// The transition that would fire next in the same machine, if that is a plain one straight back.
    #[inline]
    fn way_back(&self, there: TransitionId) -> Option<TransitionId> {
        let transitions = &self.template.items.transitions;
        let (there, guards) = (&transitions[there as usize], &self.part.program.roots.guards);
        let own = &guards[guards.partition_point(|it| transitions[it.transition as usize].machine < there.machine)..];
        let mut own = own.iter().take_while(|it| transitions[it.transition as usize].machine == there.machine);
        let next = own.find(|it| self.value(it.after) == 1.0 && transitions[it.transition as usize].to.is_some())?;
        let back = &transitions[next.transition as usize];
        (back.plain && back.to == Some(there.within) && Some(back.within) == there.to).then_some(next.transition)
    }

    /// The surfaces under a guard that are on their boundary, each with its side just after the instant.
    fn boundary_under(&self, transition: TransitionId) -> Option<Vec<(Id, i8)>> {
        let program = &self.part.program;
        let guard = program
            .roots
            .guards
            .iter()
            .find(|it| it.transition == transition)
            .filter(|it| self.value(it.after) == 1.0)?;
        let on_boundary = program
            .surfaces_under(guard.after)
            .into_iter()
            .filter(|&it| self.work.settling.boundary.contains(&(it as u32)));
        Some(
            on_boundary
                .map(|it| program.surfaces[it].latch)
                .map(|latch| (program.origin(latch), self.value(latch) as i8))
                .collect(),
        )
    }

    #[cold]
    fn try_sliding(&mut self, Switch { transition: there, origin }: Switch, back: TransitionId) -> Outcome {
        let mut slide = ModeSlide { there, back, surfaces: self.boundary_under(back).unwrap_or_default() };
        let [first, second] = slide.modes(self.template);
        self.deactivate(second);
        self.resume(first, origin);
        self.settle()?;
        let forward = self.boundary_under(there).unwrap_or_default();
        // The first mode's side is the one that the second's flow leads to, and that its own flow leads away from.
        for &(surface, side) in &forward {
            match slide.surfaces.iter_mut().find(|known| known.0 == surface) {
                Some(known) if known.1 == 0 => known.1 = -side,
                Some(_) => {}
                None => slide.surfaces.push((surface, -side)),
            }
        }
        slide.surfaces.sort_by_key(|surface| surface.1 == 0);
        if !forward.is_empty() && slide.surfaces[0].1 != 0 && !self.is_in_zeno_tail() && self.slides(slide, second)? {
            if !self.settings.sliding {
                let names = [there, back].map(|id| self.transition_name(id));
                self.deactivate(second);
                self.forget_firing(there);
                return Err(
                    self.halt(Status::Zeno, format!("{} and {} chatter, and `sliding` is off", names[0], names[1]))
                );
            }
            self.forget_firing(there);
        } else {
            self.undo(0);
            self.settle()?;
        }
        self.work.journal.close();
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

    /// Starts the slide, and tells whether it holds.
    fn slides(&mut self, slide: ModeSlide, partner: ModeId) -> Outcome<bool> {
        let mut slides = std::mem::take(&mut self.part.state.reacting.mode_slides);
        slides.retain(|it| it.modes(self.template).iter().all(|&mode| self.is_active(mode)));
        slides.insert(slides.partition_point(|other| other.there < slide.there), slide.clone());
        self.part.state.reacting.mode_slides = slides;
        self.reset(partner)?;
        self.activate(partner);
        self.make_key();
        let holds = self.switch_program().is_ok() && self.settle().map(|()| self.is_active(partner))?;
        if !holds {
            self.part.state.reacting.mode_slides.retain(|other| *other != slide);
        }
        Ok(holds)
    }

    /// Takes a transition that has been undone out of the log.
    fn forget_firing(&mut self, id: TransitionId) {
        let item = &self.template.items.transitions[id as usize];
        let (global, own) =
            (self.layout.items.transitions[id as usize], self.layout.items.machines[item.machine as usize]);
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
        let ways = |k: usize| program.key.mode_slides.get(k).map(|slide| [slide.there, slide.back]);
        let present: Vec<_> =
            program.roots.slides.iter().enumerate().map(|(k, slide)| (slide.origin, ways(k))).collect();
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
