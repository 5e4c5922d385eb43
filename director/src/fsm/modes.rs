//! Leaving and entering modes.

use crate::ir::{MachineId, ModeId, TOP, TransitionId};
use crate::part::log::Happening;
use crate::part::{Change, Outcome, Runner};
use crate::schedule::template::Occasion;
use crate::time::Time;
use smallvec::SmallVec;

/// Modes, outermost first.
pub(super) type Nest = SmallVec<[ModeId; 8]>;

impl Runner<'_> {
    /// `mode` and the current modes of the machines inside it, at every depth.
    #[inline]
    pub(super) fn nest(&self, mode: ModeId) -> Nest {
        let mut nest = Nest::from_slice(&[mode]);
        let mut next = 0;
        while let Some(&mode) = nest.get(next) {
            nest.extend(self.template.modes[mode as usize].machines.iter().filter_map(|&id| self.current_mode(id)));
            next += 1;
        }
        nest
    }

    fn note_mode(&mut self, mode: ModeId, is_entered: bool) {
        if let Some(machine) = self.template.items.modes[mode as usize].machine.filter(|_| self.log.wants_modes) {
            let mode = is_entered.then(|| self.layout.items.modes[mode as usize]);
            self.note(Happening::Mode { machine: self.layout.items.machines[machine as usize], mode });
        }
    }

    /// Runs the exit actions of a machine's mode, innermost first, and freezes it.
    #[inline]
    pub(super) fn leave(&mut self, machine: MachineId, by: TransitionId) -> Outcome {
        let mut nest = self.current_mode(machine).map(|mode| self.nest(mode)).unwrap_or_default();
        let own = nest.len();
        for relay in self.part.state.reacting.mode_slides.iter().flat_map(|slide| &slide.relays) {
            let [first, partner] = relay.modes(self.template);
            nest.extend((nest.contains(&first) && self.is_active(partner)).then_some(partner));
        }
        for &mode in nest.iter().rev() {
            self.perform(Occasion::Exit(mode), Some(by))?;
        }
        for &mode in &nest {
            self.perform(Occasion::Hold(mode), None)?;
        }
        nest.iter().for_each(|&mode| self.deactivate(mode));
        nest[1.min(own)..own].iter().for_each(|&mode| self.note_mode(mode, false));
        Ok(())
    }

    #[inline]
    pub fn deactivate(&mut self, mode: ModeId) {
        self.write(self.template.items.modes[mode as usize].active, 0.0);
        self.turn_clock(mode);
    }

    /// Activating a mode turns its clock's reading into the time at which that was 0. Deactivating turns it back.
    #[inline]
    fn turn_clock(&mut self, mode: ModeId) -> Time {
        let origin = self.template.items.modes[mode as usize].origin;
        if !self.template.modes[mode as usize].clock_is_kept {
            return Time::default();
        }
        let before = self.time_in(origin);
        let turned = self.part.state.now.minus(self.time_in(origin));
        self.write(origin[0], turned.high);
        self.write(origin[1], turned.low);
        before
    }

    #[inline]
    pub(super) fn activate(&mut self, mode: ModeId) {
        let item = &self.template.items.modes[mode as usize];
        let facts = &self.template.modes[mode as usize];
        self.write(item.active, 1.0);
        let reading = self.turn_clock(mode).high;
        if facts.clock_is_read {
            self.assign(Change { slot: item.clock, value: reading, error: self.part.state.reacting.blur, by: None });
        }
        facts.wake.iter().for_each(|&(slot, value)| self.write(slot, value));
    }

    /// Puts a mode, and everything inside it, back to how it starts.
    #[inline]
    pub(super) fn reset(&mut self, outermost: ModeId) -> Outcome {
        for mode in outermost..=self.template.modes[outermost as usize].last_inside {
            let item = &self.template.items.modes[mode as usize];
            let facts = &self.template.modes[mode as usize];
            if mode != TOP && facts.clock_is_kept {
                item.origin.into_iter().chain([item.clock]).for_each(|slot| self.write(slot, 0.0));
            }
            for machine in facts.machines.iter().map(|&id| &self.template.items.machines[id as usize]) {
                self.write(machine.current, f64::from(machine.initial));
            }
            self.perform(Occasion::Reset(mode), None)?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn make_current(&mut self, mode: ModeId) {
        if let Some(machine) = self.template.items.modes[mode as usize].machine {
            self.write(
                self.template.items.machines[machine as usize].current,
                f64::from(self.template.modes[mode as usize].position),
            );
        }
    }

    /// Activates a mode, and gives the modes whose entry actions are then to run.
    #[inline]
    pub(super) fn enter(&mut self, mode: ModeId, by_history: bool) -> Outcome<Nest> {
        if !by_history {
            self.reset(mode)?;
        }
        self.make_current(mode);
        let nest = self.nest(mode);
        for &mode in nest.iter().filter(|&&mode| mode != TOP) {
            self.activate(mode);
            self.note_mode(mode, true);
        }
        Ok(nest)
    }

    /// Leaves one mode and enters another, where neither has anything inside it or any action.
    #[inline]
    pub(super) fn switch_plainly(&mut self, from: ModeId, to: ModeId, by_history: bool) -> Outcome {
        self.perform(Occasion::Hold(from), None)?;
        self.deactivate(from);
        let facts = &self.template.modes[to as usize];
        if !by_history && (facts.clock_is_kept || !facts.reset.is_empty()) {
            self.reset(to)?;
        }
        self.make_current(to);
        self.activate(to);
        self.note_mode(to, true);
        Ok(())
    }

    pub(super) fn enter_top(&mut self) -> Outcome {
        for mode in self.enter(TOP, false)? {
            self.perform(Occasion::Entry(mode), None)?;
        }
        self.check_done();
        Ok(())
    }

    #[inline]
    pub(super) fn check_done(&mut self) {
        if self.template.items.machines.first().is_some_and(|machine| machine.is_top) {
            self.part.state.reacting.is_done =
                self.current_mode(0).is_some_and(|mode| self.template.items.modes[mode as usize].is_final);
        }
    }
}
