//! The once rule: a transition without `on` fires again in an instant only if its guard has been false since, or holds
//! just after the instant.

use crate::context::Context;
use crate::handover::Fired;
use epicycle_plan::digest::Digest;
use epicycle_plan::ids::TransitionId;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct OnceRule {
    /// In the order of their rules.
    fired: Vec<Fired>,
}

impl OnceRule {
    pub fn with(mut fired: Vec<Fired>) -> OnceRule {
        fired.sort_by_key(|fired| fired.rule);
        OnceRule { fired }
    }

    /// What has fired in the present or the last instant.
    #[inline]
    pub fn fired(&self) -> &[Fired] {
        &self.fired
    }

    #[inline]
    pub fn clear(&mut self) {
        self.fired.clear();
    }

    #[inline]
    pub fn replace(&mut self, fired: &[Fired]) {
        self.fired.clear();
        self.fired.extend_from_slice(fired);
    }

    /// Where `fired` has the transition, or another from the same declaration.
    #[inline]
    pub fn position(&self, cx: &Context<'_>, transition: TransitionId) -> Option<usize> {
        self.fired.binary_search_by_key(&cx.transition(transition).rule, |fired| fired.rule).ok()
    }

    /// Brings a transition under the rule. `times` is 0 if it only counts as having fired.
    #[inline]
    pub fn note(&mut self, cx: &Context<'_>, transition: TransitionId, microstep: u32, times: u32) {
        let rule = cx.transition(transition).rule;
        let fired = Fired { rule, transition, is_rearmed: false, last_microstep: microstep, times };
        match self.fired.binary_search_by_key(&rule, |fired| fired.rule) {
            Ok(known) => self.fired[known] = Fired { times: self.fired[known].times + times, ..fired },
            Err(place) => self.fired.insert(place, fired),
        }
    }

    pub fn forget(&mut self, rule: TransitionId) {
        self.fired.retain(|fired| fired.rule != rule);
    }

    pub fn rearm(&mut self, position: usize) {
        self.fired[position].is_rearmed = true;
    }

    #[inline]
    pub fn allows(&self, cx: &Context<'_>, transition: TransitionId, holds_after: bool) -> bool {
        holds_after
            || cx.transition(transition).triggered
            || self.position(cx, transition).is_none_or(|position| self.fired[position].is_rearmed)
    }

    /// Stands for those of `transitions` that the rule holds back.
    pub fn digest(&self, cx: &Context<'_>, transitions: impl Iterator<Item = TransitionId>) -> Digest {
        let is_barred =
            |&id: &TransitionId| cx.transition(id).now != cx.transition(id).after && !self.allows(cx, id, false);
        Digest::default().in_any_order(transitions.filter(is_barred).map(|id| Digest::default().word(id.raw())))
    }
}
