//! Optional transitions: whether the invariants allow them, and when the run's policy fires them.

use super::select::{Candidate, Selection};
use crate::continuous::Leeway;
use crate::graph::Slot;
use crate::ir::MachineId;
use crate::part::log::Log;
use crate::part::{Outcome, Runner, StopKind, Workspace};
use crate::time::Time;
use epicycle_kernel::Choice;
use smallvec::SmallVec;

/// The due time of a transition that is to wait for as long as it can.
const PUT_OFF: f64 = f64::INFINITY;

/// What the invariants make of a move.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Prospect {
    /// Those that it brings in let time pass.
    Lasting,
    /// Another transition must follow at once.
    Fleeting,
    Barred,
}

impl Runner<'_> {
    /// The first optional one of a move's transitions, which keeps the due time of the whole move.
    fn leader(&self, members: &[Candidate]) -> Option<(Candidate, Slot)> {
        let due = |it: &Candidate| {
            self.template.items.transitions[it.transition as usize].due.filter(|_| it.undefined.is_none())
        };
        members.iter().find_map(|it| Some((*it, due(it)?)))
    }

    fn due_slots(&self) -> impl Iterator<Item = Slot> {
        let guards = self.part.program.roots.guards.iter().filter(|_| self.template.has_optional);
        guards.filter_map(|guard| self.template.items.transitions[guard.transition as usize].due)
    }

    /// Due times count from the start of the run.
    #[inline]
    pub(super) fn next_optional(&self) -> Time {
        self.due_slots().fold(Time::NEVER, |first, due| first.earlier(self.settings.start.plus(self.value(due))))
    }

    /// Drops the optional moves that are not to fire now.
    pub(super) fn admit_optional(&mut self, selection: &mut Selection) -> Outcome {
        let mut waiting: SmallVec<[Slot; 8]> = SmallVec::new();
        for each in &mut selection.moves {
            let Some((leader, due)) = self.leader(&each.members) else { continue };
            let is_latest = self.settings.choice == Choice::Latest && self.log.decisions.is_none();
            let lasts = each.members.iter().all(|it| it.has_outlook);
            each.is_dropped = is_latest || self.invariants_after(&each.members, lasts)? == Prospect::Barred;
            if !each.is_dropped {
                each.is_dropped = !self.is_its_time(leader, due, lasts)?;
                waiting.extend(lasts.then_some(due));
            } else if !is_latest && lasts && !self.failing_invariants().is_empty() {
                // It only waits for another machine to mend its invariant.
                waiting.push(due);
            }
        }
        let over: SmallVec<[Slot; 8]> =
            self.due_slots().filter(|due| !self.value(*due).is_nan() && !waiting.contains(due)).collect();
        over.into_iter().for_each(|due| self.part.state.values[due as usize] = f64::NAN);
        Ok(())
    }

    /// `lasts` tells whether it stays enabled beyond the instant.
    fn is_its_time(&mut self, leader: Candidate, due: Slot, lasts: bool) -> Outcome<bool> {
        let is_new = self.value(due).is_nan();
        let state = &mut self.part.state;
        let now = state.now.since(self.settings.start);
        if self.log.looks_ahead.is_some() {
            state.values[due as usize] = PUT_OFF;
            return Ok(false);
        }
        if let Some(decisions) = &mut self.log.decisions {
            // One that holds only at this instant is decided at its first microstep, and not again at each later one.
            let declined = &mut self.work.firing.declined;
            let is_asked = if lasts { is_new } else { !declined.contains(&leader.transition) };
            let fires = is_asked && decisions.decide(2) == 0;
            declined.extend((is_asked && !fires).then_some(leader.transition));
            state.values[due as usize] = PUT_OFF;
            return Ok(fires);
        }
        if self.settings.choice != Choice::Random {
            return Ok(true);
        }
        if is_new || !lasts {
            let end = if lasts { self.end_of_stretch(leader.machine, due).since(self.settings.start) } else { now };
            if end - now <= self.part.state.reacting.blur {
                return Ok(self.fired_entry(leader.transition).is_none() || !lasts);
            }
            let share = self.template.items.machines[leader.machine as usize].dice.map_or(0.0, |dice| self.roll(dice));
            self.part.state.values[due as usize] = now + share * (end - now);
        }
        Ok(self.value(due) <= now + self.part.state.reacting.blur)
    }

    /// Runs a copy of the part until an optional transition is no longer enabled.
    fn end_of_stretch(&self, machine: MachineId, due: Slot) -> Time {
        let mut part = self.part.clone();
        let mut work = Workspace::default();
        let mut log = Log { looks_ahead: Some(machine), ..Log::default() };
        part.state.values[due as usize] = PUT_OFF;
        let mut ahead = Runner { part: &mut part, work: &mut work, log: &mut log, ..*self };
        let mut goes_on = ahead.microsteps(None).unwrap_or(false);
        while goes_on && !ahead.value(due).is_nan() && !ahead.is_at_stop() && !ahead.part.state.reacting.is_done {
            ahead.part.external.microstep = 0;
            ahead.log.entries.clear();
            ahead.depart();
            ahead.proceed(Leeway::ENDLESS);
            while ahead.part.state.next.kind == StopKind::Breather {
                ahead.proceed(Leeway::ENDLESS);
            }
            goes_on = ahead.part.state.next.kind == StopKind::Instant
                && ahead.arrive().and_then(|()| ahead.react()).is_ok()
                && ahead.has_reacted();
        }
        part.state.now
    }

    fn failing_invariants(&self) -> SmallVec<[(u32, bool); 4]> {
        let failing = self.part.program.roots.invariants.iter().filter(|it| self.value(it.after) != 1.0);
        failing.map(|it| (it.index, self.value(it.now) == 1.0)).collect()
    }

    /// Tries a move and takes it back. An invariant that it leaves on its boundary and about to fail is allowed only
    /// if some transition is enabled there, and one that was failing already only if the move mends another.
    fn invariants_after(&mut self, members: &[Candidate], has_outlook: bool) -> Outcome<Prospect> {
        if self.template.items.invariants.is_empty() {
            return Ok(Prospect::Lasting);
        }
        self.ensure_settled()?;
        let before = self.failing_invariants();
        let is_foreseen =
            matches!(members, [only] if !self.template.items.transitions[only.transition as usize].history);
        if has_outlook && is_foreseen && before.is_empty() && !self.template.has_mode_actions {
            return Ok(Prospect::Lasting);
        }
        let kept = self.work.journal.replaced.len();
        let logged = self.log.entries.len();
        let disturbed = self.part.state.flowing.disturbed;
        let jumped = self.part.state.reacting.jumped;
        let primed = members.iter().map(|it| self.prime(it.transition)).collect::<Outcome<SmallVec<[_; 2]>>>()?;
        primed.iter().try_for_each(|&primed| self.run_phases(primed))?;
        self.unprime(primed[0]);
        self.settle()?;
        let after = self.failing_invariants();
        let is_enabled =
            |guard: &crate::schedule::draft::Guard| self.value(guard.now) == 1.0 || self.value(guard.after) == 1.0;
        let is_other =
            |guard: &&crate::schedule::draft::Guard| members.iter().all(|it| it.transition != guard.transition);
        let has_exit = self.is_at_stop() || self.part.program.roots.guards.iter().filter(is_other).any(is_enabled);
        let was_failing = |index: u32| before.iter().any(|it| it.0 == index);
        let mends = self.is_at_stop() || before.iter().any(|it| after.iter().all(|still| still.0 != it.0));
        let allowed =
            after.iter().all(|&(index, holds_now)| if was_failing(index) { mends } else { holds_now && has_exit });
        let lasting = if after.iter().all(|it| was_failing(it.0)) { Prospect::Lasting } else { Prospect::Fleeting };
        self.undo(kept);
        self.log.entries.truncate(logged);
        self.part.state.flowing.disturbed = disturbed;
        self.part.state.reacting.jumped = jumped;
        self.ensure_settled().map(|()| if allowed { lasting } else { Prospect::Barred })
    }

    /// The run would block: fires an optional move that lets it go on, if there is one.
    #[cold]
    pub(super) fn fire_forced(&mut self) -> Outcome<bool> {
        if !self.template.has_optional {
            return Ok(false);
        }
        self.find_candidates()?;
        self.with_selection(|runner, selection| {
            runner.form_moves(selection);
            let mut allowed = Vec::new();
            for each in selection.moves.drain(..) {
                let is_held = each.members.iter().any(|it| Some(it.machine) == runner.log.looks_ahead);
                if runner.leader(&each.members).is_some() && !is_held {
                    allowed.push((runner.invariants_after(&each.members, false)?, each));
                }
            }
            // Moves that let no time pass could hand the run back and forth for ever, so they come last.
            let best = allowed.iter().map(|it| it.0).min().filter(|_| runner.log.decisions.is_none());
            let worst = best.map_or(Prospect::Fleeting, |best| best.min(Prospect::Fleeting));
            let mut allowed: Vec<_> = allowed.into_iter().filter(|it| it.0 <= worst).map(|it| it.1).collect();
            allowed.sort_by_key(|each| each.members[0].transition);
            let machine = allowed.first().map(|first| first.members[0].machine);
            if runner.log.decisions.is_none() {
                // Another machine's move may be needed too, but that shows at the next microstep.
                allowed.retain(|each| Some(each.members[0].machine) == machine);
            }
            let chosen = match &mut runner.log.decisions {
                Some(decisions) if allowed.len() > 1 => decisions.decide(allowed.len()),
                _ => 0,
            };
            let is_weighted = |each: &super::select::Move| {
                runner.template.items.transitions[each.members[0].transition as usize].weight.is_some()
            };
            if allowed.len() > 1 && (runner.log.decisions.is_some() || !is_weighted(&allowed[0])) {
                runner.note_choice(allowed.iter().map(|each| each.members[0].transition));
                allowed = vec![allowed.swap_remove(chosen)];
            }
            selection.moves.append(&mut allowed);
            runner.fire_moves(selection)
        })
    }
}
