//! Digests of a subsystem's state, by which exploring tells that two runs have met: between instants, and between
//! microsteps.

use super::{Environment, Phase, Subsystem};
use crate::context::Context;
use crate::halt::Fallible;
use crate::log::{Decisions, Mark, digest_of_choices};
use epicycle_plan::digest::Digest;
use epicycle_plan::ids::ModeId;
use epicycle_plan::ir::TOP;
use epicycle_plan::schedule::liveness::Liveness;

impl Subsystem {
    /// All that its future depends on, other than the time and the solver's own state. There is none if a native actor
    /// cannot be saved.
    pub fn digest(&mut self, env: &mut Environment<'_>, liveness: &Liveness) -> Option<Digest> {
        let mut digest = of_slots(&env.context(&mut self.store), liveness);
        let external = self.store.external();
        for native in external.natives.iter().filter(|native| native.is_started) {
            digest = digest.token(&native.actor.as_ref()?.save()?).count(native.agenda.len());
            digest = native.agenda.iter().fold(digest, |digest, time| digest.rounded(time.high));
        }
        digest = external.committed.iter().fold(digest, |digest, &value| digest.rounded(value));
        digest = external.tokens.values().fold(digest, Digest::token);
        digest = external.texts.iter().fold(digest, |digest, text| digest.text(text));
        let modes = &self.store.program().modes;
        digest = modes.partners().fold(digest, |digest, mode| digest.word(mode.raw()));
        digest = modes
            .branch_slides
            .iter()
            .flat_map(|slide| slide.surfaces())
            .fold(digest, |digest, surface| digest.word(surface.raw()));
        Some(self.fsm.add_to(match &self.phase {
            Phase::Zeno(limit) => digest.text(&limit.cause),
            Phase::Halted(halt) => digest.text(&halt.message),
            _ => digest,
        }))
    }

    /// The digest of the instant so far, once a choice has been made in it.
    fn instant_digest(&mut self, env: &mut Environment<'_>) -> Option<Digest> {
        let decisions = env.log.decisions.as_ref().filter(|decisions| !decisions.taken.is_empty())?;
        let marks = decisions.marks.as_ref()?;
        let history = digest_of_choices(&decisions.taken).word(self.fsm.microstep());
        let place = marks.finished.count(self.id.index());
        let liveness = marks.liveness.clone();
        let state = self.digest(env, &liveness[env.plan.layout.template]).unwrap_or(history);
        let at = env.instant(&mut self.store);
        Some(self.fsm.add_instant_to(place.then(state), &at.cx, at.scratch))
    }

    #[cold]
    pub(super) fn mark_microstep(&mut self, env: &mut Environment<'_>, is_first: bool) {
        if let Some(digest) = self.instant_digest(env)
            && let Some(Decisions { taken, marks: Some(marks), .. }) = &mut env.log.decisions
        {
            marks.passed.push(Mark { choices: taken.len(), digest: digest.word(is_first) });
        }
    }

    #[cold]
    pub(super) fn mark_reaction(&mut self, env: &mut Environment<'_>, result: &Fallible) {
        if let Some(digest) = self.instant_digest(env)
            && let Some(Decisions { taken, marks: Some(marks), .. }) = &mut env.log.decisions
        {
            marks.finished = digest.text("end").text(result.as_ref().err().map_or("", |halt| &halt.message));
            marks.passed.push(Mark { choices: taken.len(), digest: marks.finished });
        }
    }
}

fn of_slots(cx: &Context<'_>, liveness: &Liveness) -> Digest {
    let matters = |owner: ModeId| owner == TOP || cx.is_active(owner);
    let slots = liveness.slots.iter().filter(|&&(_, owner)| matters(owner)).map(|&(slot, _)| cx.value(slot));
    let clocks = liveness.clocks.iter().filter(|&&(_, owner)| matters(owner)).map(|&(mode, _)| {
        let origin = cx.clock_origin(mode);
        if cx.is_active(mode) { origin.since(cx.settings.start) } else { origin.high }
    });
    slots.chain(clocks).fold(Digest::default(), Digest::rounded)
}
