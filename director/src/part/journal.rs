//! Writes to slots that can be taken back, so that each machine acts on a view of its own.

use super::{Outcome, Runner};
use crate::graph::Slot;
use crate::ir::{Role, TransitionId};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub slot: Slot,
    pub value: f64,
    pub error: f64,
    /// The transition behind it, if it is one of the model's own assignments.
    pub by: Option<TransitionId>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Journal {
    /// What each write replaced.
    pub replaced: Vec<Change>,
    /// The length of `replaced` at which the program's registers were last computed, if they still hold.
    pub settled_at: Option<usize>,
}

impl Journal {
    /// Makes the writes so far final.
    pub fn close(&mut self) {
        self.settled_at = (self.settled_at == Some(self.replaced.len())).then_some(0);
        self.replaced.clear();
    }
}

impl Runner<'_> {
    #[inline]
    pub fn write(&mut self, slot: Slot, value: f64) {
        self.assign(Change { slot, value, error: 0.0, by: None });
    }

    #[inline]
    pub fn assign(&mut self, change: Change) {
        let replaced = self.exchange(change);
        self.work.journal.replaced.push(replaced);
    }

    #[inline]
    fn exchange(&mut self, change: Change) -> Change {
        let state = &mut self.part.state;
        let slot = change.slot as usize;
        let value = std::mem::replace(&mut state.values[slot], change.value);
        let error = std::mem::replace(&mut state.errors[slot], change.error);
        match self.template.roles[slot] {
            Role::Active(_) => (state.modes_changed, state.flowing.disturbed) = (true, true),
            Role::Continuous if value != change.value => {
                state.flowing.disturbed = true;
                state.reacting.jumped = true;
            }
            // A state that is assigned its own value stays on any boundary that it was on.
            Role::Continuous => state.errors[slot] = error.max(change.error),
            _ => {}
        }
        Change { value, error, ..change }
    }

    /// Takes back the writes after the first `kept`.
    pub fn undo(&mut self, kept: usize) {
        while self.work.journal.replaced.len() > kept {
            self.work.journal.replaced.pop().map(|change| self.exchange(change));
        }
        self.work.journal.settled_at.take_if(|length| *length > kept);
    }

    #[inline]
    pub fn ensure_settled(&mut self) -> Outcome {
        if self.work.journal.settled_at == Some(self.work.journal.replaced.len()) { Ok(()) } else { self.settle() }
    }
}
