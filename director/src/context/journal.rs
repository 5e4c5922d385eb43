//! Writes to slots that can be taken back, so that each machine acts on a view of its own, and the flags that they raise.

use super::Context;
use super::store::Dirty;
use crate::event::curve::DENSE_ROUNDING;
use epicycle_plan::ids::{Slot, TransitionId};
use epicycle_plan::ir::Role;
use epicycle_plan::schedule::program::Program;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub slot: Slot,
    pub value: f64,
    pub error: f64,
    /// The transition behind it, if it is one of the model's own assignments.
    pub by: Option<TransitionId>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Journal {
    /// What each write replaced.
    replaced: Vec<Change>,
    /// The length of `replaced` at which the program's registers were last computed, if they still hold.
    settled_at: Option<usize>,
}

/// What a trial goes back to.
#[derive(Clone, Copy)]
pub(crate) struct Savepoint {
    writes: usize,
    dirty: Dirty,
}

/// The error that a continuous state has when it has just been given `value`.
#[inline]
pub(crate) fn fresh_error(value: f64) -> f64 {
    DENSE_ROUNDING * value.abs()
}

impl Context<'_> {
    /// Opens the journal for the instant at the present time. Tells whether a state jumped in the one before.
    #[inline]
    pub fn begin_instant(&mut self) -> bool {
        self.scratch.journal.replaced.clear();
        self.unsettle();
        let state = &mut self.store.state;
        state.last_instant = state.now;
        state.dirty.updated = false;
        std::mem::take(&mut state.dirty.jumped)
    }

    #[inline]
    pub fn write(&mut self, slot: Slot, value: f64) {
        self.assign(Change { slot, value, error: 0.0, by: None });
    }

    #[inline]
    pub fn assign(&mut self, change: Change) {
        let replaced = self.exchange(change);
        self.scratch.journal.replaced.push(replaced);
    }

    #[inline]
    fn exchange(&mut self, change: Change) -> Change {
        let state = &mut self.store.state;
        let value = std::mem::replace(&mut state.values[change.slot], change.value);
        let error = std::mem::replace(&mut state.errors[change.slot], change.error);
        match self.plan.template.roles[change.slot] {
            Role::Active(_) => {
                state.dirty.modes = true;
                state.dirty.flow = true;
            }
            Role::Continuous if value != change.value => {
                state.dirty.flow = true;
                state.dirty.jumped = true;
            }
            // A state that is assigned its own value stays on any boundary that it was on.
            Role::Continuous => state.errors[change.slot] = error.max(change.error),
            _ => state.dirty.updated |= change.by.is_some(),
        }
        Change { value, error, ..change }
    }

    /// Gives a mirror the value of its slot.
    #[inline]
    pub fn receive(&mut self, slot: Slot, value: f64, is_assignment: bool) {
        self.overwrite(slot, value);
        self.store.state.dirty.updated |= is_assignment;
        self.unsettle();
    }

    /// What each write that is not final yet has replaced, oldest first.
    #[inline]
    pub fn open_writes(&self) -> &[Change] {
        &self.scratch.journal.replaced
    }

    /// Makes the writes so far final.
    #[inline]
    pub fn close_journal(&mut self) {
        self.scratch.journal.settled_at = self.is_settled().then_some(0);
        self.scratch.journal.replaced.clear();
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint { writes: self.open_writes().len(), dirty: self.store.state.dirty }
    }

    /// Takes back the writes since `savepoint`, and their flags. The program may have changed, so that is looked at again.
    pub fn roll_back(&mut self, savepoint: Savepoint) {
        self.undo(savepoint.writes);
        let dirty = &mut self.store.state.dirty;
        *dirty = Dirty { modes: dirty.modes, ..savepoint.dirty };
    }

    /// Takes back all open writes, to be made again when they are published. Their flags stay.
    pub fn withhold_writes(&mut self) {
        self.undo(0);
    }

    fn undo(&mut self, kept: usize) {
        while self.open_writes().len() > kept {
            self.scratch.journal.replaced.pop().map(|change| self.exchange(change));
        }
        self.scratch.journal.settled_at.take_if(|length| *length > kept);
    }

    /// Whether the program's registers follow from the slots as they now are.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.scratch.journal.settled_at == Some(self.open_writes().len())
    }

    #[inline]
    pub fn mark_settled(&mut self) {
        self.scratch.journal.settled_at = Some(self.open_writes().len());
    }

    #[inline]
    pub fn unsettle(&mut self) {
        self.scratch.journal.settled_at = None;
    }

    /// Whether a continuous state has been assigned in the present or the last instant.
    #[inline]
    pub fn has_jumped(&self) -> bool {
        self.store.state.dirty.jumped
    }

    /// Whether a state of either kind has.
    #[inline]
    pub fn has_assigned(&self) -> bool {
        self.store.state.dirty.jumped || self.store.state.dirty.updated
    }

    /// Notes that the solver has been started on the registers as they now are.
    #[inline]
    pub fn mark_flow_started(&mut self) {
        let program = &self.store.program;
        let state = &mut self.store.state;
        if state.flow_inputs.len() != program.flow_inputs.len() {
            state.flow_inputs.resize(program.flow_inputs.len(), 0.0);
        }
        for (kept, &reg) in state.flow_inputs.iter_mut().zip(&program.flow_inputs) {
            *kept = state.values[reg as usize];
        }
        state.flow_program = program.hash;
        state.dirty.flow = false;
    }

    /// Notes that the solver's trajectory no longer holds.
    pub fn disturb_flow(&mut self) {
        self.store.state.dirty.flow = true;
    }

    /// Whether the solver's trajectory is of this program, and of these states and clocks.
    #[inline]
    pub fn is_on_trajectory(&self) -> bool {
        !self.store.state.dirty.flow && self.store.state.flow_program == self.program().hash
    }

    /// Whether, besides, nothing that the flow reads has changed.
    #[inline]
    pub fn flow_is_unchanged(&self) -> bool {
        let is_same = |(&reg, before): (&u32, &f64)| self.value(reg).to_bits() == before.to_bits();
        self.is_on_trajectory() && self.program().flow_inputs.iter().zip(&self.store.state.flow_inputs).all(is_same)
    }

    /// Whether it is on the trajectory, the program is still wanted, and every surface's value tells its side.
    #[inline]
    pub fn is_undisturbed(&self) -> bool {
        self.is_on_trajectory() && !self.store.state.dirty.modes && self.holds().is_empty()
    }

    /// Notes an instant that compiled code has run, which has left the registers laid out for `program`.
    #[inline]
    pub fn take_over(&mut self, program: &Arc<Program>, flow: bool, jumped: bool, updated: bool) {
        let state = &mut self.store.state;
        state.dirty = Dirty { modes: false, flow, jumped, updated };
        state.last_instant = state.now;
        state.has_signals = true;
        self.store.last_pass.forget();
        self.store.assume_program(program);
        self.size_registers(program.size);
    }

    #[inline]
    pub fn size_registers(&mut self, size: usize) {
        let state = &mut self.store.state;
        if state.values.len() != size {
            state.values.resize(size, 0.0);
            state.errors.resize(size, 0.0);
        }
    }
}
