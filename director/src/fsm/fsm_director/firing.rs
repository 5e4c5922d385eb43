//! Firing one transition: its right-hand sides, and its phases.

use super::FsmDirector;
use crate::context::{Change, fresh_error};
use crate::fsm::modes::{Nest, activate, deactivate, make_current, nest};
use crate::fsm::{Instant, Pending, Primed};
use crate::halt::Fallible;
use crate::handover::Fired;
use crate::log::Happening;
use epicycle_plan::ids::{MachineId, ModeId, TransitionId, span};
use epicycle_plan::ir::{DueTime, Role, TOP, Write};
use epicycle_plan::schedule::mode_slide::ModeSlide;
use epicycle_plan::schedule::probe::{Probe, Probed, Reading};
use epicycle_plan::schedule::template::Occasion;

impl FsmDirector {
    #[inline]
    pub(super) fn fire(&mut self, at: &mut Instant<'_>, transition: TransitionId) -> Fallible {
        let primed = self.prime(at, transition)?;
        self.complete(at, primed)
    }

    /// Evaluates a transition's right-hand sides, on the values from before its first phase.
    #[inline]
    pub(super) fn prime(&mut self, at: &mut Instant<'_>, transition: TransitionId) -> Fallible<Primed> {
        let item = at.cx.transition(transition);
        let first = at.scratch.results.len();
        if !(item.set.is_empty() && item.emit.is_empty()) {
            let writes = item.set.iter().chain(item.emit.iter().flat_map(|emit| &emit.value));
            self.evaluate_action(at, Occasion::Firing(transition), writes, Some(transition))?;
        }
        Ok(Primed { transition, first })
    }

    /// Fires a primed transition for good: it is logged, and its events are sent. Those primed after it are dropped.
    #[inline]
    pub(super) fn complete(&mut self, at: &mut Instant<'_>, primed: Primed) -> Fallible {
        let transition = primed.transition;
        let plan = at.cx.plan;
        let item = at.cx.transition(transition);
        if !item.quiet {
            let is_own = plan.template.items.modes[item.within].machine == Some(item.machine);
            let from = if is_own { Some(item.within) } else { at.cx.current_mode(item.machine) };
            let [from, to] = [from, item.to].map(|mode| Some(plan.layout.modes[mode?]));
            self.note(at.log, Happening::Transition { transition: plan.layout.transitions[transition], from, to });
        }
        self.run_phases(at, primed)?;
        let mut next = primed.first + item.set.len();
        for emit in &item.emit {
            let value =
                emit.value.iter().zip(&at.scratch.results[next..]).map(|(write, result)| (write.slot, result.value));
            self.events.send(&at.cx, Pending::new(emit.present, value), transition, self.microstep)?;
            next += emit.value.len();
        }
        if let Some(due) = item.due {
            at.cx.write(due, DueTime::Undecided.encode());
        }
        self.once.note(&at.cx, transition, self.microstep, 1);
        at.scratch.results.truncate(primed.first);
        Ok(())
    }

    /// The phases that change the state: exit, entry, `set`, entry actions.
    #[inline]
    pub(super) fn run_phases(&mut self, at: &mut Instant<'_>, Primed { transition, first }: Primed) -> Fallible {
        let item = at.cx.transition(transition);
        let Some(to) = item.to else {
            apply(at, &item.set, first, Some(transition));
            return Ok(());
        };
        if item.plain && at.cx.mode_slides().is_empty() {
            return self.switch_plainly(at, item.within, to, item.history);
        }
        self.leave(at, item.machine, transition)?;
        let entered = self.enter(at, to, item.history)?;
        apply(at, &item.set, first, Some(transition));
        entered.iter().try_for_each(|&mode| self.perform(at, Occasion::Entry(mode), Some(transition)))
    }

    /// Leaves one mode and enters another, where neither has anything inside it or any action.
    #[inline]
    fn switch_plainly(&mut self, at: &mut Instant<'_>, from: ModeId, to: ModeId, by_history: bool) -> Fallible {
        self.perform(at, Occasion::Hold(from), None)?;
        deactivate(&mut at.cx, from);
        let facts = &at.cx.plan.template.modes[to];
        if !by_history && (facts.clock_is_kept || !facts.reset.is_empty()) {
            self.reset(at, to)?;
        }
        make_current(&mut at.cx, to);
        activate(&mut at.cx, to);
        self.note_mode(at, to, true);
        Ok(())
    }

    /// Runs the exit actions of a machine's mode, innermost first, and freezes it.
    fn leave(&mut self, at: &mut Instant<'_>, machine: MachineId, by: TransitionId) -> Fallible {
        let mut left = at.cx.current_mode(machine).map(|mode| nest(&at.cx, mode)).unwrap_or_default();
        let own = left.len();
        for ModeSlide { modes } in at.cx.mode_slides() {
            if left.contains(&modes[0]) {
                left.extend(modes[1..].iter().copied().filter(|&partner| at.cx.is_active(partner)));
            }
        }
        for &mode in left.iter().rev() {
            self.perform(at, Occasion::Exit(mode), Some(by))?;
        }
        for &mode in &left {
            self.perform(at, Occasion::Hold(mode), None)?;
        }
        left.iter().for_each(|&mode| deactivate(&mut at.cx, mode));
        left[1.min(own)..own].iter().for_each(|&mode| self.note_mode(at, mode, false));
        Ok(())
    }

    /// Activates a mode, and gives the modes whose entry actions are then to run.
    pub(super) fn enter(&mut self, at: &mut Instant<'_>, mode: ModeId, by_history: bool) -> Fallible<Nest> {
        if !by_history {
            self.reset(at, mode)?;
        }
        make_current(&mut at.cx, mode);
        let entered = nest(&at.cx, mode);
        for &mode in entered.iter().filter(|&&mode| mode != TOP) {
            activate(&mut at.cx, mode);
            self.note_mode(at, mode, true);
        }
        Ok(entered)
    }

    /// Puts a mode, and everything inside it, back to how it starts.
    pub(super) fn reset(&mut self, at: &mut Instant<'_>, outermost: ModeId) -> Fallible {
        let template = at.cx.plan.template;
        for mode in span(outermost, template.modes[outermost].last_inside) {
            let item = &template.items.modes[mode];
            let facts = &template.modes[mode];
            if mode != TOP && facts.clock_is_kept {
                item.origin.into_iter().chain([item.clock]).for_each(|slot| at.cx.write(slot, 0.0));
            }
            for machine in facts.machines.iter().map(|&id| &template.items.machines[id]) {
                at.cx.write(machine.current, f64::from(machine.initial));
            }
            self.perform(at, Occasion::Reset(mode), None)?;
        }
        Ok(())
    }

    #[inline]
    fn note_mode(&self, at: &mut Instant<'_>, mode: ModeId, is_entered: bool) {
        let plan = at.cx.plan;
        if let Some(machine) = plan.template.items.modes[mode].machine.filter(|_| at.log.wants_modes) {
            let mode = is_entered.then(|| plan.layout.modes[mode]);
            self.note(at.log, Happening::Mode { machine: plan.layout.machines[machine], mode });
        }
    }

    /// Makes an action's simultaneous assignments.
    #[inline]
    pub(super) fn perform(&mut self, at: &mut Instant<'_>, occasion: Occasion, by: Option<TransitionId>) -> Fallible {
        let writes = at.cx.plan.template.writes(occasion);
        if !writes.is_empty() {
            let first = at.scratch.results.len();
            self.evaluate_action(at, occasion, writes.iter(), by)?;
            apply(at, writes, first, by);
            at.scratch.results.truncate(first);
        }
        Ok(())
    }

    /// Pushes the values of an action onto the stack of results.
    fn evaluate_action<'w>(
        &mut self,
        at: &mut Instant<'_>,
        occasion: Occasion,
        writes: impl Iterator<Item = &'w Write>,
        by: Option<TransitionId>,
    ) -> Fallible {
        let probe = self.run_probe(at, occasion)?;
        let Instant { cx, scratch, .. } = at;
        let first = scratch.results.len();
        scratch.results.extend(probe.results(&scratch.readings));
        for (index, (write, &Reading { value, .. })) in writes.zip(&scratch.results[first..]).enumerate() {
            let is_refused =
                value.is_nan() || (value.is_infinite() && cx.plan.template.roles[write.slot] == Role::Continuous);
            if is_refused && !matches!(occasion, Occasion::Hold(_)) {
                let name = cx.plan.slot_name(write.slot);
                let by = by.map(|id| format!(" by {}", cx.plan.transition_name(id))).unwrap_or_default();
                let cause = cx.blame_node(probe.culprit(&scratch.readings, index), value);
                return Err(cx.failure(format!("the value given to {name}{by} is not finite: {cause}")));
            }
        }
        Ok(())
    }

    /// Leaves the probe's results in the readings.
    #[inline]
    fn run_probe<'a>(&mut self, at: &mut Instant<'a>, occasion: Occasion) -> Fallible<&'a Probe> {
        let probe = at.cx.plan.template.probe(occasion);
        if probe.needs_program {
            self.ensure_settled(at)?;
        }
        let cx = &at.cx;
        let signals = &cx.program().roots.signals;
        let probed =
            Probed { values: cx.values(), errors: cx.errors(), signals, tables: &cx.plan.model.constants.tables };
        probe.run(&probed, &mut at.scratch.readings);
        Ok(probe)
    }

    /// For the once rule, notes whether the guard of a transition that has fired is false now.
    pub(super) fn try_rearming(&mut self, at: &mut Instant<'_>, position: usize) -> Fallible {
        let Fired { transition, is_rearmed, .. } = self.fired()[position];
        let item = at.cx.transition(transition);
        if !is_rearmed && !item.triggered && item.now != item.after {
            let probe = self.run_probe(at, Occasion::Guard(transition))?;
            if probe.results(&at.scratch.readings).all(|holds| holds.value == 0.0) {
                self.once.rearm(position);
            }
        }
        Ok(())
    }
}

/// Assigns the results from `first` on.
#[inline]
fn apply(at: &mut Instant<'_>, writes: &[Write], first: usize, by: Option<TransitionId>) {
    for (&Write { slot, .. }, &Reading { value, error }) in writes.iter().zip(&at.scratch.results[first..]) {
        let role = at.cx.plan.template.roles[slot];
        let error = if role == Role::Continuous { error.max(fresh_error(value)) } else { 0.0 };
        at.cx.assign(Change { slot, value, error, by: by.filter(|_| role != Role::Bookkeeping) });
    }
}
