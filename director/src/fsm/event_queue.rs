//! Events on their way to the next microstep, and those that are present in this one.

use crate::context::Context;
use crate::halt::Fallible;
use epicycle_plan::digest::Digest;
use epicycle_plan::ids::{Slot, TransitionId};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct EventQueue {
    pending: Vec<Pending>,
    /// The flags of the events that are present.
    present: Vec<Slot>,
}

/// An event that is not present yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pending {
    /// The flag of its port.
    pub present: Slot,
    pub value: SmallVec<[(Slot, f64); 2]>,
    /// Absent if the host sent it.
    sender: Option<Sender>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Sender {
    transition: TransitionId,
    microstep: u32,
}

impl Pending {
    pub fn new(present: Slot, value: impl IntoIterator<Item = (Slot, f64)>) -> Pending {
        Pending { present, value: value.into_iter().collect(), sender: None }
    }
}

impl EventQueue {
    #[inline]
    pub fn pending(&self) -> &[Pending] {
        &self.pending
    }

    pub fn present(&self) -> &[Slot] {
        &self.present
    }

    pub fn post(&mut self, event: Pending) {
        self.pending.push(event);
    }

    /// Equal events on one port in one microstep are one. Different ones from one machine follow each other.
    pub fn send(&mut self, cx: &Context<'_>, event: Pending, transition: TransitionId, microstep: u32) -> Fallible {
        for other in self.pending.iter().filter(|other| other.present == event.present) {
            match other.sender.filter(|sender| sender.microstep == microstep) {
                Some(_) if other.value == event.value => return Ok(()),
                Some(earlier) if cx.transition(earlier.transition).machine != cx.transition(transition).machine => {
                    let port = cx.plan.slot_name(event.present);
                    let [first, second] = [earlier.transition, transition].map(|id| cx.plan.transition_name(id));
                    return Err(cx.failure(format!(
                        "{first} and {second} send different values on {port} in one microstep; give each its own port"
                    )));
                }
                _ => {}
            }
        }
        self.pending.push(Pending { sender: Some(Sender { transition, microstep }), ..event });
        Ok(())
    }

    /// Makes a pure event present at once.
    pub fn raise(&mut self, cx: &mut Context<'_>, flag: Slot) {
        cx.write(flag, 1.0);
        self.present.push(flag);
    }

    /// Makes the first pending event of each port present.
    #[inline]
    pub fn deliver(&mut self, cx: &mut Context<'_>) {
        if self.pending.is_empty() {
            return;
        }
        self.pending.retain(|event| {
            if cx.value(event.present) != 0.0 {
                return true;
            }
            cx.overwrite(event.present, 1.0);
            event.value.iter().for_each(|&(slot, value)| cx.overwrite(slot, value));
            self.present.push(event.present);
            cx.unsettle();
            false
        });
    }

    /// Makes every event absent. Tells whether there were any, or more are to come.
    #[inline]
    pub fn withdraw(&mut self, cx: &mut Context<'_>) -> bool {
        let were_present = !self.present.is_empty();
        if were_present {
            self.present.drain(..).for_each(|flag| cx.overwrite(flag, 0.0));
            cx.unsettle();
        }
        were_present || !self.pending.is_empty()
    }

    /// Adds the pending events after the first `skipped`, of which only those of one port have an order.
    pub fn add_to(&self, digest: Digest, skipped: usize) -> Digest {
        let mut places = FxHashMap::default();
        digest.in_any_order(self.pending[skipped..].iter().map(|event| {
            let place = places.entry(event.present).and_modify(|place| *place += 1).or_insert(0);
            let head = Digest::default().word(event.present.raw()).count(*place);
            event.value.iter().fold(head, |digest, &(_, value)| digest.rounded(value))
        }))
    }
}
