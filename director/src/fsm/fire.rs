//! Firing transitions: their phases, and the merging of what several machines assign in one microstep.

use super::{Fired, Pending};
use crate::graph::Slot;
use crate::ir::{ModeId, Role, TransitionId, Write};
use crate::part::log::Happening;
use crate::part::{Change, Outcome, Runner};
use crate::schedule::probe::Probed;
use crate::schedule::template::Occasion;
use rustc_hash::FxHashMap;

#[derive(Clone, Debug, Default)]
pub(crate) struct Firing {
    /// A stack of evaluated right-hand sides, each with its uncertainty.
    results: Vec<(f64, f64)>,
    /// What machines have written in their own views, in order, until it is published.
    pub(super) aside: Vec<Change>,
    /// Where each slot's last change is in `aside`.
    latest: FxHashMap<Slot, usize>,
    pub(super) edges: Vec<(Slot, f64)>,
    pub(super) timers_fired: Vec<TransitionId>,
    /// The optional transitions that a decision has put off in this instant.
    pub(super) declined: Vec<TransitionId>,
    /// The plain transitions of the last microstep, which may turn out to have been the start of sliding.
    pub(super) switches: Vec<super::chatter::Switch>,
}

impl Firing {
    pub fn begin_instant(&mut self) {
        self.results.clear();
        self.aside.clear();
        self.switches.clear();
        self.declined.clear();
    }
}

/// A transition whose right-hand sides have been evaluated, at this place on the stack of results.
#[derive(Clone, Copy, Debug)]
pub(super) struct Primed {
    pub transition: TransitionId,
    first: usize,
}

impl Runner<'_> {
    /// Runs a probe, and leaves its results in the workspace's readings.
    #[inline]
    fn read_probe(&mut self, occasion: Occasion) -> Outcome {
        let probe = self.template.probe(occasion);
        if probe.needs_program {
            self.ensure_settled()?;
        }
        let state = &self.part.state;
        let signals = &self.part.program.roots.signals;
        let probed =
            Probed { values: &state.values, errors: &state.errors, signals, tables: &self.blueprint.constants.tables };
        probe.run(&probed, &mut self.work.readings);
        Ok(())
    }

    /// Pushes the values of an action onto the stack of results, and gives the place of the first.
    fn evaluate_action<'w>(
        &mut self,
        occasion: Occasion,
        writes: impl Iterator<Item = &'w Write>,
        by: Option<TransitionId>,
    ) -> Outcome<usize> {
        self.read_probe(occasion)?;
        let probe = self.template.probe(occasion);
        let first = self.work.firing.results.len();
        self.work.firing.results.extend(probe.results(&self.work.readings));
        for (index, (write, &(value, _))) in writes.zip(&self.work.firing.results[first..]).enumerate() {
            let is_refused =
                value.is_nan() || (value.is_infinite() && self.template.roles[write.slot as usize] == Role::Continuous);
            if is_refused && !matches!(occasion, Occasion::Hold(_)) {
                let by = by.map(|id| format!(" by {}", self.transition_name(id))).unwrap_or_default();
                let cause = self.blame_node(probe.culprit(&self.work.readings, index), value);
                return Err(self
                    .failure(format!("the value given to {}{by} is not finite: {cause}", self.slot_name(write.slot))));
            }
        }
        Ok(first)
    }

    #[inline]
    fn apply(&mut self, writes: &[Write], first: usize, by: Option<TransitionId>) {
        for (index, &Write { slot, .. }) in writes.iter().enumerate() {
            let (value, inherited) = self.work.firing.results[first + index];
            let role = self.template.roles[slot as usize];
            let error = if role == Role::Continuous { inherited.max(Runner::fresh_error(value)) } else { 0.0 };
            self.assign(Change { slot, value, error, by: by.filter(|_| role != Role::Bookkeeping) });
        }
    }

    /// Makes an action's simultaneous assignments.
    #[inline]
    pub(super) fn perform(&mut self, occasion: Occasion, by: Option<TransitionId>) -> Outcome {
        let writes = self.template.writes(occasion);
        if !writes.is_empty() {
            let first = self.evaluate_action(occasion, writes.iter(), by)?;
            self.apply(writes, first, by);
            self.work.firing.results.truncate(first);
        }
        Ok(())
    }

    /// Evaluates a transition's right-hand sides, on the values from before its first phase.
    #[inline]
    pub(super) fn prime(&mut self, transition: TransitionId) -> Outcome<Primed> {
        let item = &self.template.items.transitions[transition as usize];
        if item.set.is_empty() && item.emit.is_empty() {
            return Ok(Primed { transition, first: self.work.firing.results.len() });
        }
        let writes = item.set.iter().chain(item.emit.iter().flat_map(|emit| &emit.value));
        Ok(Primed { transition, first: self.evaluate_action(Occasion::Firing(transition), writes, Some(transition))? })
    }

    /// The phases that change the state: exit, entry, `set`, entry actions.
    #[inline]
    pub(super) fn run_phases(&mut self, Primed { transition, first }: Primed) -> Outcome {
        let item = &self.template.items.transitions[transition as usize];
        let Some(to) = item.to else {
            self.apply(&item.set, first, Some(transition));
            return Ok(());
        };
        if item.plain && self.part.state.reacting.mode_slides.is_empty() {
            return self.switch_plainly(item.within, to, item.history);
        }
        self.leave(item.machine, transition)?;
        let entered = self.enter(to, item.history)?;
        self.apply(&item.set, first, Some(transition));
        entered.iter().try_for_each(|&mode| self.perform(Occasion::Entry(mode), Some(transition)))
    }

    /// Drops the right-hand sides of this transition and of all that were primed after it.
    pub(super) fn unprime(&mut self, primed: Primed) {
        self.work.firing.results.truncate(primed.first);
    }

    #[inline]
    pub(super) fn fire(&mut self, transition: TransitionId) -> Outcome {
        let primed = self.prime(transition)?;
        self.complete(primed)?;
        self.unprime(primed);
        Ok(())
    }

    /// Fires a primed transition for good: it is logged, and its events are sent.
    #[inline]
    pub(super) fn complete(&mut self, primed: Primed) -> Outcome {
        let transition = primed.transition;
        let item = &self.template.items.transitions[transition as usize];
        if !item.quiet {
            let is_own = self.template.items.modes[item.within as usize].machine == Some(item.machine);
            let global = |mode: ModeId| self.layout.items.modes[mode as usize];
            let from = if is_own { Some(item.within) } else { self.current_mode(item.machine) };
            let transition = self.layout.items.transitions[transition as usize];
            let from = from.map(global);
            let to = item.to.map(global);
            self.note(Happening::Transition { transition, from, to });
        }
        self.run_phases(primed)?;
        let mut next = primed.first + item.set.len();
        for emit in &item.emit {
            let value =
                emit.value.iter().zip(&self.work.firing.results[next..]).map(|(write, result)| (write.slot, result.0));
            self.send(Pending { present: emit.present, value: value.collect(), sender: None }, transition)?;
            next += emit.value.len();
        }
        item.due.into_iter().for_each(|due| self.write(due, f64::NAN));
        self.note_fired(transition, 1);
        Ok(())
    }

    /// Brings a transition under the once rule. `times` is 0 if it only counts as having fired.
    #[inline]
    pub(super) fn note_fired(&mut self, transition: TransitionId, times: u32) {
        let reacting = &mut self.part.state.reacting;
        let rule = self.template.items.transitions[transition as usize].rule;
        let fired = Fired { rule, transition, is_rearmed: false, last_microstep: reacting.microstep, times };
        match reacting.fired.binary_search_by_key(&rule, |fired| fired.rule) {
            Ok(known) => reacting.fired[known] = Fired { times: reacting.fired[known].times + times, ..fired },
            Err(place) => reacting.fired.insert(place, fired),
        }
    }

    #[inline]
    pub(super) fn fired_entry(&self, transition: TransitionId) -> Option<usize> {
        let rule = self.template.items.transitions[transition as usize].rule;
        self.part.state.reacting.fired.binary_search_by_key(&rule, |fired| fired.rule).ok()
    }

    /// The transitions that have fired in the present or the last instant.
    pub fn transitions_fired(&self) -> impl Iterator<Item = TransitionId> {
        self.part.state.reacting.fired.iter().filter(|fired| fired.times > 0).map(|fired| fired.transition)
    }

    /// For the once rule, notes whether the guard of a transition that has fired is false now.
    pub(super) fn try_rearming(&mut self, entry: usize) -> Outcome {
        let Fired { transition, is_rearmed, .. } = self.part.state.reacting.fired[entry];
        let item = &self.template.items.transitions[transition as usize];
        if !is_rearmed && !item.triggered && item.now != item.after {
            let occasion = Occasion::Guard(transition);
            self.read_probe(occasion)?;
            let is_false = self.template.probe(occasion).results(&self.work.readings).all(|(holds, _)| holds == 0.0);
            self.part.state.reacting.fired[entry].is_rearmed = is_false;
        }
        Ok(())
    }

    /// Takes back what a machine has written, and keeps it to be published.
    pub(super) fn set_aside(&mut self) {
        let state = &self.part.state;
        let firing = &mut self.work.firing;
        let first = firing.aside.len();
        let replaced = &self.work.journal.replaced;
        firing.latest.clear();
        for change in replaced.iter().rev() {
            if firing.latest.insert(change.slot, 0).is_none() {
                let slot = change.slot as usize;
                firing.aside.push(Change { value: state.values[slot], error: state.errors[slot], ..*change });
            }
        }
        firing.aside[first..].reverse();
        self.undo(0);
    }

    /// Publishes the changes of modes and the resets among those set aside, and keeps the model's own assignments.
    pub(super) fn publish_structure(&mut self) {
        let mut aside = std::mem::take(&mut self.work.firing.aside);
        let latest = &mut self.work.firing.latest;
        latest.clear();
        latest.extend(aside.iter().enumerate().filter(|(_, it)| it.by.is_none()).map(|(index, it)| (it.slot, index)));
        let mut index = 0;
        aside.retain(|change| {
            let is_overtaken = self.work.firing.latest.get(&change.slot).is_some_and(|&reset| reset > index);
            if change.by.is_none() {
                self.assign(*change);
            }
            index += 1;
            change.by.is_some() && !is_overtaken
        });
        self.work.firing.aside = aside;
        self.work.journal.close();
    }

    /// Lets everyone see what has been set aside.
    pub(super) fn publish(&mut self) -> Outcome {
        if self.work.firing.aside.is_empty() {
            return Ok(());
        }
        self.publish_structure();
        self.work.firing.latest.clear();
        for index in 0..self.work.firing.aside.len() {
            let change = self.work.firing.aside[index];
            let earlier =
                self.work.firing.latest.insert(change.slot, index).map(|earlier| self.work.firing.aside[earlier]);
            let machine = |id: TransitionId| self.template.items.transitions[id as usize].machine;
            if let Some(earlier) = earlier.filter(|earlier| earlier.value != change.value)
                && let (Some(first), Some(second)) = (earlier.by, change.by)
                && machine(first) != machine(second)
            {
                let [first, second] = [first, second].map(|id| self.transition_name(id));
                return Err(self.failure(format!(
                    "{first} and {second} assign different values to {} in one microstep ({} and {}); let only one of them assign it",
                    self.slot_name(change.slot), earlier.value, change.value
                )));
            }
        }
        for index in 0..self.work.firing.aside.len() {
            self.assign(self.work.firing.aside[index]);
        }
        self.work.firing.aside.clear();
        self.work.journal.close();
        Ok(())
    }
}
