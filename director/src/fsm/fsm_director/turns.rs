//! Decides which transitions fire in a microstep, and fires them machine by machine.

use super::{FIRST_MACHINE, Firing, FsmDirector};
use crate::context::{Change, Context};
use crate::evaluator::Evaluator;
use crate::fsm::Instant;
use crate::fsm::selection::{Candidate, Selection, Turn};
use crate::halt::Fallible;
use crate::handover::Fired;
use crate::log::{Decisions, Happening, Mark, digest_of_choices};
use epicycle_codegen::op::Reg;
use epicycle_plan::digest::Digest;
use epicycle_plan::graph::ONE;
use epicycle_plan::ids::TransitionId;

/// A guard after the assignments of the transitions before it.
enum Rechecked {
    False,
    True,
    Undefined(Reg),
}

/// How much has been set aside, sent and put off so far in a microstep.
#[derive(Clone, Copy)]
struct Effects {
    changes: usize,
    events: usize,
    deferred: usize,
}

impl FsmDirector {
    /// Finds the transitions that are enabled, and that the once rule allows.
    #[inline]
    pub fn find_candidates(&mut self, at: &mut Instant<'_>) -> Fallible {
        at.scratch.selection.find_enabled(&at.cx, self.is_done.then_some(FIRST_MACHINE));
        // A guard that is false now may be made true by what fires in another subsystem.
        let may_change = !at.scratch.selection.candidates.is_empty() || at.cx.plan.layout.is_linked;
        if !may_change || self.fired().is_empty() {
            return Ok(());
        }
        (0..self.fired().len()).try_for_each(|position| self.try_rearming(at, position))?;
        let is_allowed =
            |it: &Candidate| it.undefined.is_some() || self.once.allows(&at.cx, it.transition, it.holds_after);
        at.scratch.selection.candidates.retain(is_allowed);
        Ok(())
    }

    /// Keeps the candidates from firing that are `barred`. That is asked of each with its guard, and with how it has
    /// fired in this instant so far.
    #[inline]
    pub fn bar(&self, at: &mut Instant<'_>, mut barred: impl FnMut(&Context<'_>, &mut Evaluator, Reg, Fired) -> bool) {
        let Instant { cx, evaluator, scratch, .. } = at;
        scratch.selection.candidates.retain(|&Candidate { transition, undefined, .. }| {
            let item = cx.transition(transition);
            let unfired = Fired { rule: item.rule, transition, is_rearmed: false, last_microstep: 0, times: 0 };
            let fired = self.once.position(cx, transition).map_or(unfired, |position| self.fired()[position]);
            let guard = guard_registers(cx, transition).filter(|_| undefined.is_none());
            !guard.is_some_and(|[_, after]| barred(cx, evaluator, after, fired))
        });
    }

    #[inline]
    pub fn fire_candidates(&mut self, at: &mut Instant<'_>) -> Fallible<Firing> {
        let template = at.cx.plan.template;
        let is_simple = |candidate: Candidate| {
            let item = at.cx.transition(candidate.transition);
            candidate.undefined.is_none() && !item.synchronised && item.weight.is_none()
        };
        match at.scratch.selection.candidates[..] {
            [] if !template.has_optional => Ok(Firing::Nothing),
            [only] if !template.has_optional && is_simple(only) => {
                super::sliding::remember_switch(at, only);
                self.fire(at, only.transition)?;
                at.cx.close_journal();
                self.check_done(&at.cx);
                Ok(Firing::Fired)
            }
            _ => self.with_selection(at, |director, at, selection| {
                selection.form_moves(&mut at.cx, at.log);
                selection.admitted = 0;
                selection.waiting.clear();
                director.admit_and_fire(at, selection)
            }),
        }
    }

    pub(super) fn with_selection<R>(
        &mut self,
        at: &mut Instant<'_>,
        work: impl FnOnce(&mut Self, &mut Instant<'_>, &mut Selection) -> R,
    ) -> R {
        let mut selection = std::mem::take(&mut at.scratch.selection);
        let result = work(self, at, &mut selection);
        at.scratch.selection = selection;
        result
    }

    pub(super) fn fire_moves(&mut self, at: &mut Instant<'_>, selection: &mut Selection) -> Fallible<Firing> {
        let template = at.cx.plan.template;
        selection.deal_turns(&at.cx);
        if selection.turns.is_empty() {
            return Ok(Firing::Nothing);
        }
        selection.draw_by_weight(&mut at.cx, at.log)?;
        if let Some(decisions) = &mut at.log.decisions {
            selection.follow_decisions(template, decisions);
        }
        selection.reconcile_labels(template);
        selection.preempted.clear();
        selection.preempted.resize(template.modes.len(), false);
        let turns = std::mem::take(&mut selection.turns);
        let mut fired = 0;
        for own in turns.chunk_by(|a, b| a.candidate.machine == b.candidate.machine) {
            let before = Effects {
                changes: at.scratch.staging.changes().len(),
                events: self.events.pending().len(),
                deferred: selection.deferred.len(),
            };
            if !selection.preempted[template.items.machines[own[0].candidate.machine].within] {
                fired += self.run_machine(at, own, turns.len() > 1, selection)?;
                at.scratch.staging.set_aside(&mut at.cx);
            }
            if at.log.decisions.is_some() {
                self.mark_turns(at, own, before, selection);
            }
        }
        selection.turns = turns;
        while let Some(primed) = selection.deferred.pop() {
            at.scratch.staging.publish_structure(&mut at.cx);
            self.complete(at, primed)?;
            at.scratch.staging.set_aside(&mut at.cx);
        }
        at.scratch.staging.publish(&mut at.cx)?;
        self.check_done(&at.cx);
        Ok(if fired > 0 { Firing::Fired } else { Firing::Nothing })
    }

    /// Fires a machine's turns in order, up to the first that has a destination. Gives how many fired.
    fn run_machine(
        &mut self,
        at: &mut Instant<'_>,
        turns: &[Turn],
        has_company: bool,
        selection: &mut Selection,
    ) -> Fallible<usize> {
        let template = at.cx.plan.template;
        let mut fired = 0;
        for turn in turns.iter().filter(|turn| !selection.moves[turn.of_move].is_dropped) {
            let Candidate { transition, machine, undefined, .. } = turn.candidate;
            let item = at.cx.transition(transition);
            let guard = match fired > 0 && !item.synchronised && !at.cx.open_writes().is_empty() {
                true => self.recheck(at, transition)?,
                false => undefined.map_or(Rechecked::True, Rechecked::Undefined),
            };
            match guard {
                Rechecked::True => fired += 1,
                Rechecked::False => continue,
                Rechecked::Undefined(guard) => {
                    self.ensure_settled(at)?;
                    let name = at.cx.plan.transition_name(transition);
                    return Err(at
                        .cx
                        .failure(format!("the guard of {name} has no value: {}", at.cx.blame_register(guard))));
                }
            }
            // Weighted transitions count as one, for the once rule too.
            let rivals = selection.outdrawn.iter().filter(|rival| rival.winner == transition);
            rivals.for_each(|rival| self.once.note(&at.cx, rival.loser, self.microstep, 0));
            let source = at.cx.current_mode(machine).filter(|_| item.to.is_some());
            if source.is_some_and(|source| !item.preemptive && !template.modes[source].machines.is_empty()) {
                // The machines inside react first, so that their new modes are left too.
                selection.deferred.push(self.prime(at, transition)?);
                break;
            }
            super::sliding::remember_switch(at, turn.candidate);
            self.fire(at, transition)?;
            if let Some(position) = self.once.position(&at.cx, transition).filter(|_| has_company) {
                self.try_rearming(at, position)?;
            }
            if let Some(source) = source {
                selection.preempted[source..=template.modes[source].last_inside].raw.fill(true);
                break;
            }
        }
        let item = |id: TransitionId| &template.items.transitions[id];
        let defined = turns.iter().filter(|turn| turn.candidate.undefined.is_none());
        let shown = defined.map(|turn| turn.candidate.transition).filter(|&id| !item(id).quiet);
        if !item(turns[0].candidate.transition).on_zeno && (1..shown.clone().count()).contains(&fired) {
            self.note_choice(at, shown);
        }
        Ok(fired)
    }

    pub(super) fn note_choice(&self, at: &mut Instant<'_>, enabled: impl Iterator<Item = TransitionId>) {
        let mut transitions: Vec<_> = enabled.map(|id| at.cx.plan.layout.transitions[id]).collect();
        transitions.sort_unstable();
        transitions.dedup();
        if transitions.len() > 1 {
            self.note(at.log, Happening::Choice { transitions });
        }
    }

    fn recheck(&mut self, at: &mut Instant<'_>, transition: TransitionId) -> Fallible<Rechecked> {
        let is_unguarded = at.cx.transition(transition).guard == ONE;
        if !is_unguarded {
            self.ensure_settled(at)?;
        }
        let cx = &at.cx;
        let registers = guard_registers(cx, transition);
        let [now, after] = registers.map_or([0.0; 2], |guard| guard.map(|reg| cx.value(reg)));
        let may_hold = is_unguarded || ((now != 0.0 || after != 0.0) && self.once.allows(cx, transition, after != 0.0));
        let undefined = registers.into_iter().flatten().find(|&reg| cx.value(reg).is_nan());
        Ok(match undefined {
            _ if !may_hold => Rechecked::False,
            Some(register) if now != 1.0 && after != 1.0 => Rechecked::Undefined(register),
            _ => Rechecked::True,
        })
    }

    /// Each machine acts on a view of its own, so orders of its transitions that have the same effect are one,
    /// whatever the other machines choose.
    #[cold]
    fn mark_turns(&self, at: &mut Instant<'_>, turns: &[Turn], before: Effects, selection: &Selection) {
        let change = |it: &Change| Digest::default().word(it.slot.raw()).rounded(it.value).word(it.by.is_some());
        let barred = self.once.digest(&at.cx, turns.iter().map(|turn| turn.candidate.transition));
        let changed = barred.in_any_order(at.scratch.staging.changes()[before.changes..].iter().map(change));
        let deferred = selection.deferred.get(before.deferred).map(|it| Digest::default().word(it.transition.raw()));
        let effect = self.events.add_to(changed, before.events).in_order(deferred);
        if let Some(Decisions { taken, marks: Some(marks), .. }) = &mut at.log.decisions
            && let Some((_, choices)) =
                marks.orderings.iter().find(|(machine, _)| *machine == turns[0].candidate.machine)
        {
            let digest = digest_of_choices(&taken[..choices.start]).then(effect);
            marks.passed.push(Mark { choices: choices.end, digest });
        }
    }
}

fn guard_registers(cx: &Context<'_>, transition: TransitionId) -> Option<[Reg; 2]> {
    let guards = &cx.program().roots.guards;
    let found = guards.binary_search_by_key(&transition, |guard| guard.transition).ok()?;
    Some([guards[found].now, guards[found].after])
}
