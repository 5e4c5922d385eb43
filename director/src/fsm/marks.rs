//! Digests of a part's state, by which exploring tells that two runs have met: between instants, between microsteps,
//! and after each machine's turn.

use super::Pending;
use super::liveness::Liveness;
use crate::digest::Digest;
use crate::ir::{MachineId, TOP, TransitionId};
use crate::part::log::Decisions;
use crate::part::{Change, Outcome, Runner, StopKind};
use std::ops::Range;
use std::sync::Arc;

/// How many of a number's last bits are put down to rounding, which leaves about 13 digits.
const NOISY_BITS: u32 = 10;

/// A point that a run passed in one instant. Runs with the same digest go on alike, given the same later choices.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    /// How many choices led to it.
    pub choices: usize,
    pub digest: Digest,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Marks {
    /// For each template.
    pub liveness: Arc<[Liveness]>,
    pub passed: Vec<Mark>,
    /// Whether some orders of a machine's transitions were too many to offer.
    pub has_skipped_orders: bool,
    /// The parts that have finished the instant.
    context: Digest,
    /// The choices of this microstep that put a machine's transitions in order.
    pub(super) orderings: Vec<(MachineId, Range<usize>)>,
}

impl Marks {
    pub fn new(liveness: Arc<[Liveness]>) -> Marks {
        Marks { liveness, ..Marks::default() }
    }
}

impl Digest {
    /// Adds a number, up to rounding. Whole numbers count exactly.
    #[must_use]
    pub fn rounded(self, value: f64) -> Digest {
        if value.fract() == 0.0 || !value.is_finite() {
            return self.number(value + 0.0);
        }
        self.word((value.to_bits() + (1 << (NOISY_BITS - 1))) >> NOISY_BITS << NOISY_BITS)
    }

    fn events(self, events: &[Pending]) -> Digest {
        // Only the events of one port have an order.
        let mut places = rustc_hash::FxHashMap::default();
        self.in_any_order(events.iter().map(|event| {
            let place = places.entry(event.present).and_modify(|place| *place += 1).or_insert(0);
            event.value.iter().fold(Digest::default().word(event.present).count(*place), |all, it| all.rounded(it.1))
        }))
    }
}

fn history(taken: &[(u32, u32)]) -> Digest {
    taken.iter().fold(Digest::default(), |digest, choice| digest.word(choice.0))
}

impl Runner<'_> {
    /// All that the part's future depends on, other than the time and the solver's own state. There is none if a
    /// native actor cannot be saved.
    pub fn state_digest(&self, liveness: &Liveness) -> Option<Digest> {
        let reacting = &self.part.state.reacting;
        let external = &self.part.external;
        let matters = |mode: u32| mode == TOP || self.is_active(mode);
        let live = liveness.slots.iter().filter(|it| matters(it.1));
        let mut digest = live.fold(Digest::default(), |digest, it| digest.rounded(self.value(it.0)));
        for &(mode, _) in liveness.clocks.iter().filter(|it| matters(it.1)) {
            let origin = self.time_in(self.template.items.modes[mode as usize].origin);
            digest = digest.rounded(if self.is_active(mode) { origin.since(self.settings.start) } else { origin.high });
        }
        for native in external.natives.iter().filter(|native| native.is_started) {
            digest = digest.token(&native.actor.as_ref()?.save()?).count(native.agenda.len());
            digest = native.agenda.iter().fold(digest, |digest, time| digest.rounded(time.high));
        }
        digest = external.committed.iter().fold(digest, |digest, &value| digest.rounded(value));
        digest = external.tokens.values().fold(digest, Digest::token);
        digest = external.texts.iter().fold(digest, |digest, text| digest.text(text));
        digest = self.part.program.key.relays().fold(digest, |digest, relay| digest.word(relay.there));
        digest = self.part.program.key.branch_slides.iter().fold(digest, |digest, &surface| digest.word(surface));
        digest = match &self.part.state.next.kind {
            StopKind::Zeno(limit) => digest.text(&limit.1),
            StopKind::Halt(halt) => digest.text(&halt.message),
            _ => digest,
        };
        Some(digest.events(&reacting.pending).word(reacting.is_done))
    }

    /// Those of `transitions` that the once rule holds back.
    fn barred(&self, transitions: impl Iterator<Item = TransitionId>) -> Digest {
        let is_barred = |&id: &TransitionId| {
            let item = &self.template.items.transitions[id as usize];
            let fired = &self.part.state.reacting.fired;
            !item.triggered && item.now != item.after && self.fired_entry(id).is_some_and(|it| !fired[it].is_rearmed)
        };
        Digest::default().in_any_order(transitions.filter(is_barred).map(|id| Digest::default().word(id)))
    }

    /// The digest of the instant so far, once a choice has been made in it.
    fn instant_digest(&self) -> Option<Digest> {
        let decisions = self.log.decisions.as_ref().filter(|decisions| !decisions.taken.is_empty())?;
        let marks = decisions.marks.as_ref()?;
        let reacting = &self.part.state.reacting;
        let state = self.state_digest(&marks.liveness[self.layout.template as usize]);
        let state = state.unwrap_or_else(|| history(&decisions.taken).word(reacting.microstep));
        let part = self.layout.slots.iter().fold(marks.context, |digest, &slot| digest.word(slot));
        let declined = self.work.firing.declined.iter().map(|&id| Digest::default().word(id));
        let barred = self.barred(reacting.fired.iter().map(|fired| fired.transition));
        let switches = self.work.firing.switches.iter().map(|switch| Digest::default().word(switch.transition));
        Some(part.then(state).in_any_order(declined).then(barred).in_order(switches))
    }

    fn mark(&mut self, digest: Digest, ends_part: bool) {
        if let Some(Decisions { taken, marks: Some(marks), .. }) = &mut self.log.decisions {
            marks.passed.push(Mark { choices: taken.len(), digest });
            marks.context = if ends_part { digest } else { marks.context };
        }
    }

    #[cold]
    pub(super) fn mark_microstep(&mut self, is_first: bool) {
        self.instant_digest().into_iter().for_each(|digest| self.mark(digest.word(is_first), false));
    }

    #[cold]
    pub fn mark_reaction(&mut self, result: &Outcome) {
        let cause = result.as_ref().err().map_or("", |halt| &halt.message);
        self.instant_digest().into_iter().for_each(|digest| self.mark(digest.text("end").text(cause), true));
    }

    /// How much has been set aside and sent so far.
    pub(super) fn effects(&self) -> [usize; 2] {
        [self.work.firing.aside.len(), self.part.state.reacting.pending.len()]
    }

    /// Each machine acts on a view of its own, so orders of its transitions that have the same effect are one,
    /// whatever the other machines choose.
    #[cold]
    pub(super) fn mark_turn(&mut self, turns: &[super::select::Turn], before: [usize; 2], deferred: Option<u32>) {
        let change = |it: &Change| Digest::default().word(it.slot).rounded(it.value).word(it.by.is_some());
        let effect = self
            .barred(turns.iter().map(|turn| turn.candidate.transition))
            .in_any_order(self.work.firing.aside[before[0]..].iter().map(change))
            .events(&self.part.state.reacting.pending[before[1]..])
            .word(deferred.unwrap_or(u32::MAX));
        if let Some(Decisions { taken, marks: Some(marks), .. }) = &mut self.log.decisions
            && let Some((_, choices)) = marks.orderings.iter().find(|it| it.0 == turns[0].candidate.machine)
        {
            marks.passed.push(Mark { choices: choices.end, digest: history(&taken[..choices.start]).then(effect) });
        }
    }
}
