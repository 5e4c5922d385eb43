//! What machines have written in their own views, kept aside until it is published, and merged then.

use crate::context::{Change, Context};
use crate::halt::Fallible;
use epicycle_plan::ids::Slot;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Debug, Default)]
pub(super) struct Staging {
    /// In order.
    changes: Vec<Change>,
    /// Working space: where each slot's last change is, and which slots a machine has written.
    latest: FxHashMap<Slot, usize>,
    written: FxHashSet<Slot>,
}

impl Staging {
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    #[inline]
    pub fn clear(&mut self) {
        self.changes.clear();
    }

    /// Takes back what a machine has written, and keeps it to be published.
    pub fn set_aside(&mut self, cx: &mut Context<'_>) {
        let first = self.changes.len();
        self.written.clear();
        for change in cx.open_writes().iter().rev().filter(|change| self.written.insert(change.slot)) {
            self.changes.push(Change { value: cx.value(change.slot), error: cx.errors()[change.slot], ..*change });
        }
        self.changes[first..].reverse();
        cx.withhold_writes();
    }

    /// Publishes the changes of modes and the resets, and keeps the model's own assignments.
    pub fn publish_structure(&mut self, cx: &mut Context<'_>) {
        self.latest.clear();
        let structural = self.changes.iter().enumerate().filter(|(_, change)| change.by.is_none());
        self.latest.extend(structural.map(|(index, change)| (change.slot, index)));
        let mut index = 0;
        self.changes.retain(|change| {
            let is_overtaken = self.latest.get(&change.slot).is_some_and(|&reset| reset > index);
            if change.by.is_none() {
                cx.assign(*change);
            }
            index += 1;
            change.by.is_some() && !is_overtaken
        });
        cx.close_journal();
    }

    /// Lets everyone see what has been set aside.
    #[inline]
    pub fn publish(&mut self, cx: &mut Context<'_>) -> Fallible {
        if self.changes.is_empty() { Ok(()) } else { self.publish_all(cx) }
    }

    fn publish_all(&mut self, cx: &mut Context<'_>) -> Fallible {
        self.publish_structure(cx);
        self.latest.clear();
        for (index, change) in self.changes.iter().enumerate() {
            let earlier = self.latest.insert(change.slot, index).map(|earlier| self.changes[earlier]);
            if let Some(earlier) = earlier.filter(|earlier| earlier.value != change.value)
                && let (Some(first), Some(second)) = (earlier.by, change.by)
                && cx.transition(first).machine != cx.transition(second).machine
            {
                let [first, second] = [first, second].map(|id| cx.plan.transition_name(id));
                return Err(cx.failure(format!(
                    "{first} and {second} assign different values to {} in one microstep ({} and {}); let only one of \
                     them assign it",
                    cx.plan.slot_name(change.slot),
                    earlier.value,
                    change.value
                )));
            }
        }
        self.changes.drain(..).for_each(|change| cx.assign(change));
        cx.close_journal();
        Ok(())
    }
}
