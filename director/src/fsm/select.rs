//! Decides which transitions fire in a microstep, and fires them machine by machine.

use super::fire::Primed;
use crate::ir::{MachineId, TransitionId};
use crate::part::log::Happening;
use crate::part::{Outcome, Runner};
use epicycle_codegen::op::draw;
use smallvec::SmallVec;

/// An enabled transition.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub transition: TransitionId,
    pub machine: MachineId,
    pub holds_now: bool,
    /// Whether it stays enabled just after the instant, and whether the invariants after it would hold there too.
    pub holds_after: bool,
    pub has_outlook: bool,
    /// The register of its guard, if that has no value.
    pub undefined: Option<u32>,
    pub weight: f64,
}

/// Transitions that can only fire together: one, or those that a label joins.
#[derive(Clone, Debug)]
pub(super) struct Move {
    pub members: SmallVec<[Candidate; 1]>,
    pub is_dropped: bool,
}

/// One machine's share of a move.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    pub candidate: Candidate,
    pub of_move: usize,
    /// Its place in the machine's order.
    pub rank: i64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub(super) candidates: Vec<Candidate>,
    pub(super) moves: Vec<Move>,
    pub(super) turns: Vec<Turn>,
    /// For each mode, whether a transition that preempts has left it or one around it.
    pub(super) preempted: Vec<bool>,
    deferred: Vec<Primed>,
    /// Each transition that lost a draw by weight, after the one that won it.
    outdrawn: Vec<[TransitionId; 2]>,
}

impl Selection {
    pub(super) fn sort_turns(&mut self) {
        self.turns.retain(|turn| !self.moves[turn.of_move].is_dropped);
        self.turns.sort_unstable_by_key(|turn| (turn.candidate.machine, turn.rank, turn.of_move));
    }
}

impl Runner<'_> {
    /// Tells whether anything fired, or gives `None` if the instant has been given up as a Zeno point.
    #[inline]
    pub(super) fn fire_machines(&mut self) -> Outcome<Option<bool>> {
        self.find_candidates()?;
        if self.is_repeating_zeno_cycle() {
            return Ok(None);
        }
        match self.work.selection.candidates[..] {
            [] if !self.template.has_optional => Ok(Some(false)),
            [only] if self.is_simple(only) => {
                self.remember_switch(only);
                self.fire(only.transition)?;
                self.work.journal.close();
                self.check_done();
                Ok(Some(true))
            }
            _ => self
                .with_selection(|runner, selection| {
                    runner.form_moves(selection);
                    runner.admit_optional(selection)?;
                    runner.fire_moves(selection)
                })
                .map(Some),
        }
    }

    pub(super) fn with_selection<R>(&mut self, work: impl FnOnce(&mut Self, &mut Selection) -> R) -> R {
        let mut selection = std::mem::take(&mut self.work.selection);
        let result = work(self, &mut selection);
        self.work.selection = selection;
        result
    }

    #[inline]
    fn is_simple(&self, candidate: Candidate) -> bool {
        let item = &self.template.items.transitions[candidate.transition as usize];
        candidate.undefined.is_none() && !self.template.has_optional && !item.synchronised && item.weight.is_none()
    }

    #[inline]
    pub(super) fn find_candidates(&mut self) -> Outcome {
        let values = &self.part.state.values;
        let candidates = &mut self.work.selection.candidates;
        candidates.clear();
        for guard in &self.part.program.roots.guards {
            let [now, after] = [guard.now, guard.after].map(|reg| values[reg as usize]);
            if now == 0.0 && after == 0.0 {
                continue;
            }
            let machine = self.template.items.transitions[guard.transition as usize].machine;
            if machine == 0 && self.part.state.reacting.is_done {
                continue;
            }
            candidates.push(Candidate {
                transition: guard.transition,
                machine,
                holds_now: now == 1.0,
                holds_after: after == 1.0,
                has_outlook: values[guard.outlook as usize] == 1.0,
                undefined: (now != 1.0 && after != 1.0).then_some(if now.is_nan() { guard.now } else { guard.after }),
                weight: values[guard.weight as usize],
            });
        }
        if candidates.is_empty() || self.part.state.reacting.fired.is_empty() {
            return Ok(());
        }
        (0..self.part.state.reacting.fired.len()).try_for_each(|entry| self.try_rearming(entry))?;
        let mut candidates = std::mem::take(&mut self.work.selection.candidates);
        candidates.retain(|candidate| {
            candidate.undefined.is_some() || self.passes_once_rule(candidate.transition, candidate.holds_after)
        });
        self.work.selection.candidates = candidates;
        Ok(())
    }

    #[inline]
    fn passes_once_rule(&self, transition: TransitionId, holds_after: bool) -> bool {
        holds_after
            || self.template.items.transitions[transition as usize].triggered
            || self.fired_entry(transition).is_none_or(|entry| self.part.state.reacting.fired[entry].is_rearmed)
    }

    pub(super) fn fire_moves(&mut self, selection: &mut Selection) -> Outcome<bool> {
        selection.turns.clear();
        for (of_move, each) in selection.moves.iter().enumerate() {
            let rank = |it: &Candidate| {
                if self.template.items.transitions[it.transition as usize].on_zeno {
                    -2
                } else {
                    i64::from(it.transition)
                }
            };
            selection.turns.extend(each.members.iter().map(|&candidate| Turn {
                candidate,
                of_move,
                rank: rank(&candidate),
            }));
        }
        selection.sort_turns();
        if selection.turns.is_empty() {
            return Ok(false);
        }
        self.draw_by_weight(selection)?;
        if self.log.decisions.is_some() {
            self.follow_decisions(selection);
        }
        self.reconcile_labels(selection);
        selection.preempted.clear();
        selection.preempted.resize(self.template.modes.len(), false);
        let turns = std::mem::take(&mut selection.turns);
        let mut fired = false;
        for own in turns.chunk_by(|a, b| a.candidate.machine == b.candidate.machine) {
            let before = self.effects();
            let deferred = selection.deferred.len();
            if !selection.preempted[self.template.items.machines[own[0].candidate.machine as usize].within as usize] {
                fired |= self.run_machine(own, turns.len() > 1, selection)?;
                self.set_aside();
            }
            if self.log.decisions.is_some() {
                self.mark_turn(own, before, selection.deferred.get(deferred).map(|it| it.transition));
            }
        }
        selection.turns = turns;
        while let Some(primed) = selection.deferred.pop() {
            self.publish_structure();
            self.complete(primed)?;
            self.unprime(primed);
            self.set_aside();
        }
        self.publish()?;
        self.check_done();
        Ok(fired)
    }

    /// Fires a machine's turns in order, up to the first that has a destination.
    fn run_machine(&mut self, turns: &[Turn], has_company: bool, selection: &mut Selection) -> Outcome<bool> {
        let mut fired = 0;
        for turn in turns.iter().filter(|turn| !selection.moves[turn.of_move].is_dropped) {
            let Candidate { transition, machine, undefined, .. } = turn.candidate;
            let item = &self.template.items.transitions[transition as usize];
            let undefined = match fired > 0 && !item.synchronised && !self.work.journal.replaced.is_empty() {
                true if !self.still_holds(transition)? => continue,
                true => self.undefined_guard(transition),
                false => undefined,
            };
            if let Some(guard) = undefined {
                self.ensure_settled()?;
                return Err(self.failure(format!(
                    "the guard of {} has no value: {}",
                    self.transition_name(transition),
                    self.blame_register(guard)
                )));
            }
            fired += 1;
            // Weighted transitions count as one, for the once rule too.
            let rivals = selection.outdrawn.iter().filter(|pair| pair[0] == transition && pair[1] != transition);
            rivals.for_each(|pair| self.note_fired(pair[1], 0));
            let source = self.current_mode(machine).filter(|_| item.to.is_some());
            if source
                .is_some_and(|source| !item.preemptive && !self.template.modes[source as usize].machines.is_empty())
            {
                // The machines inside react first, so that their new modes are left too.
                selection.deferred.push(self.prime(transition)?);
                break;
            }
            self.remember_switch(turn.candidate);
            self.fire(transition)?;
            if let Some(entry) = self.fired_entry(transition).filter(|_| has_company) {
                self.try_rearming(entry)?;
            }
            if let Some(source) = source {
                selection.preempted[source as usize..=self.template.modes[source as usize].last_inside as usize]
                    .fill(true);
                break;
            }
        }
        let is_shown = |turn: &&Turn| {
            turn.candidate.undefined.is_none()
                && !self.template.items.transitions[turn.candidate.transition as usize].quiet
        };
        let is_forced = self.template.items.transitions[turns[0].candidate.transition as usize].on_zeno;
        if !is_forced && (1..turns.iter().filter(is_shown).count()).contains(&fired) {
            let enabled: Vec<TransitionId> =
                turns.iter().filter(is_shown).map(|turn| turn.candidate.transition).collect();
            self.note_choice(enabled.into_iter());
        }
        Ok(fired > 0)
    }

    pub(super) fn note_choice(&mut self, enabled: impl Iterator<Item = TransitionId>) {
        let mut transitions: Vec<_> = enabled.map(|id| self.layout.items.transitions[id as usize]).collect();
        transitions.sort_unstable();
        transitions.dedup();
        if transitions.len() > 1 {
            self.note(Happening::Choice { transitions });
        }
    }

    fn guard_registers(&self, transition: TransitionId) -> Option<[u32; 2]> {
        let guards = &self.part.program.roots.guards;
        guards
            .binary_search_by_key(&transition, |guard| guard.transition)
            .ok()
            .map(|found| [guards[found].now, guards[found].after])
    }

    /// Whether a guard is not false after the assignments of the transitions before it.
    fn still_holds(&mut self, transition: TransitionId) -> Outcome<bool> {
        if self.template.items.transitions[transition as usize].guard == crate::graph::ONE {
            return Ok(true);
        }
        self.ensure_settled()?;
        let [now, after] = self.guard_registers(transition).map_or([0.0; 2], |guard| guard.map(|reg| self.value(reg)));
        Ok((now != 0.0 || after != 0.0) && self.passes_once_rule(transition, after != 0.0))
    }

    fn undefined_guard(&self, transition: TransitionId) -> Option<u32> {
        let guard = self.guard_registers(transition).filter(|guard| guard.iter().all(|&reg| self.value(reg) != 1.0))?;
        guard.into_iter().find(|&reg| self.value(reg).is_nan())
    }

    /// Of each machine's weighted transitions keeps one, at the place of the first.
    fn draw_by_weight(&mut self, selection: &mut Selection) -> Outcome {
        let Selection { turns, moves, outdrawn, .. } = selection;
        outdrawn.clear();
        let transitions = &self.template.items.transitions;
        let is_weighted = |turn: &&mut Turn| {
            transitions[turn.candidate.transition as usize].weight.is_some() && turn.candidate.undefined.is_none()
        };
        for own in turns.chunk_by_mut(|a, b| a.candidate.machine == b.candidate.machine) {
            let machine = &self.template.items.machines[own[0].candidate.machine as usize];
            let mut weighted: SmallVec<[&mut Turn; 8]> =
                own.iter_mut().filter(is_weighted).filter(|it| !moves[it.of_move].is_dropped).collect();
            let (Some(dice), Some(rank)) = (machine.dice, weighted.first().map(|turn| turn.rank)) else { continue };
            if let Some(bad) = weighted.iter().find(|turn| !(0.0..f64::INFINITY).contains(&turn.candidate.weight)) {
                let name = self.transition_name(bad.candidate.transition);
                let weight = bad.candidate.weight;
                return Err(
                    self.failure(format!("the weight of {name} is {weight}; it must be finite and not negative"))
                );
            }
            weighted.iter().for_each(|turn| moves[turn.of_move].is_dropped = true);
            weighted.retain(|turn| turn.candidate.weight > 0.0);
            let chosen = match &mut self.log.decisions {
                _ if weighted.len() < 2 => 0,
                Some(decisions) => decisions.decide(weighted.len()),
                None => {
                    let mut left = self.roll(dice) * weighted.iter().map(|turn| turn.candidate.weight).sum::<f64>();
                    let passes = |turn: &&&mut Turn| {
                        left -= turn.candidate.weight;
                        left > 0.0
                    };
                    weighted.iter().take_while(passes).count().min(weighted.len() - 1)
                }
            };
            outdrawn
                .extend(weighted.iter().map(|turn| [weighted[chosen].candidate.transition, turn.candidate.transition]));
            if let Some(turn) = weighted.get_mut(chosen) {
                moves[turn.of_move].is_dropped = false;
                turn.rank = rank;
            }
        }
        selection.sort_turns();
        Ok(())
    }

    pub(super) fn roll(&mut self, dice: crate::ir::Dice) -> f64 {
        self.part.state.values[dice.count as usize] += 1.0;
        draw(self.value(dice.stream), self.value(dice.count))
    }
}
