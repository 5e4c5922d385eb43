//! Events on their way to the next microstep, and transitions that are scheduled with `at`.

use crate::graph::Slot;
use crate::ir::TransitionId;
use crate::part::log::Happening;
use crate::part::{Outcome, Runner};
use crate::time::Time;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// An event that is not present yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pending {
    pub present: Slot,
    pub value: SmallVec<[(Slot, f64); 2]>,
    /// The transition that sent it and the microstep, unless the host did.
    pub sender: Option<(TransitionId, u32)>,
}

impl Runner<'_> {
    /// Equal events on one port in one microstep are one. Different ones from one machine follow each other.
    pub(super) fn send(&mut self, event: Pending, by: TransitionId) -> Outcome {
        let n = self.part.state.reacting.microstep;
        let machine = |id: TransitionId| self.template.items.transitions[id as usize].machine;
        for other in self.part.state.reacting.pending.iter().filter(|other| other.present == event.present) {
            match other.sender.filter(|sender| sender.1 == n) {
                Some(_) if other.value == event.value => return Ok(()),
                Some((earlier, _)) if machine(earlier) != machine(by) => {
                    let port = self.slot_name(event.present);
                    let first = self.transition_name(earlier);
                    let second = self.transition_name(by);
                    return Err(self.failure(format!(
                        "{first} and {second} send different values on {port} in one microstep; give each its own port"
                    )));
                }
                _ => {}
            }
        }
        self.part.state.reacting.pending.push(Pending { sender: Some((by, n)), ..event });
        Ok(())
    }

    /// Makes the first pending event of each port present.
    #[inline]
    pub(super) fn deliver_events(&mut self) {
        let reacting = &mut self.part.state.reacting;
        let values = &mut self.part.state.values;
        if reacting.pending.is_empty() {
            return;
        }
        reacting.pending.retain(|event| {
            if values[event.present as usize] != 0.0 {
                return true;
            }
            values[event.present as usize] = 1.0;
            event.value.iter().for_each(|&(slot, value)| values[slot as usize] = value);
            reacting.present.push(event.present);
            self.work.journal.settled_at = None;
            false
        });
    }

    /// Makes every event absent. Tells whether there were any, or more are to come.
    #[inline]
    pub(super) fn withdraw_events(&mut self) -> bool {
        let reacting = &mut self.part.state.reacting;
        let values = &mut self.part.state.values;
        let were_present = !reacting.present.is_empty();
        if were_present {
            reacting.present.drain(..).for_each(|present| values[present as usize] = 0.0);
            self.work.journal.settled_at = None;
        }
        were_present || !reacting.pending.is_empty()
    }

    #[inline]
    pub(super) fn report_emitted(&mut self) {
        for position in 0..self.part.program.roots.emitted.len() {
            let (caller, state, ..) = self.split();
            if let Some(value) = caller.read(&caller.program.roots.emitted[position], &state.values) {
                self.note(Happening::Emit { port: self.layout.items.emitted[position], value });
            }
        }
    }

    fn timer_time(&self, (id, at): (TransitionId, u32)) -> Time {
        let mode = &self.template.items.modes[self.template.items.transitions[id as usize].within as usize];
        self.time_in(mode.origin).plus(self.value(at))
    }

    #[inline]
    pub(super) fn next_scheduled_timer(&self) -> Outcome<Time> {
        self.part.program.roots.timers.iter().try_fold(Time::NEVER, |first, &(id, at)| match self.value(at).is_nan() {
            true => Err(self.failure(format!(
                "the `at` of {} has no value: {}",
                self.transition_name(id),
                self.blame_register(at)
            ))),
            false => Ok(first.earlier(self.timer_time((id, at)))),
        })
    }

    /// The next time at which a timer or an optional transition is due.
    #[inline]
    pub fn next_scheduled(&self) -> Time {
        let timers = self.part.program.roots.timers.iter().map(|&timer| self.timer_time(timer));
        timers.fold(self.next_optional(), Time::earlier)
    }

    /// Fires the timers that are due and have not fired in this microstep. Tells whether there were any.
    pub(super) fn fire_timers(&mut self) -> Outcome<bool> {
        let latest = self.part.state.now.plus(self.part.state.reacting.blur);
        let first = self.work.firing.timers_fired.len();
        for &timer in &self.part.program.roots.timers {
            if self.timer_time(timer) <= latest
                && self.work.firing.timers_fired[..first].binary_search(&timer.0).is_err()
            {
                self.work.firing.timers_fired.push(timer.0);
            }
        }
        let last = self.work.firing.timers_fired.len();
        let machine = |runner: &Self, k: usize| {
            runner.template.items.transitions[runner.work.firing.timers_fired[k] as usize].machine
        };
        for position in first..last {
            self.fire(self.work.firing.timers_fired[position])?;
            if position + 1 == last || machine(self, position) != machine(self, position + 1) {
                self.set_aside();
            }
        }
        self.publish()?;
        Ok(last > first)
    }
}
