//! The bookkeeping of modes: which are current and active, and their clocks. It runs no action.

use crate::context::{Change, Context};
use crate::time::Time;
use epicycle_plan::ids::ModeId;
use smallvec::SmallVec;

/// Modes, outermost first.
pub(super) type Nest = SmallVec<[ModeId; 8]>;

/// `mode` and the current modes of the machines inside it, at every depth.
#[inline]
pub(super) fn nest(cx: &Context<'_>, mode: ModeId) -> Nest {
    let mut nest = Nest::from_slice(&[mode]);
    let mut next = 0;
    while let Some(&mode) = nest.get(next) {
        nest.extend(cx.plan.template.modes[mode].machines.iter().filter_map(|&id| cx.current_mode(id)));
        next += 1;
    }
    nest
}

#[inline]
pub(super) fn make_current(cx: &mut Context<'_>, mode: ModeId) {
    let template = cx.plan.template;
    if let Some(machine) = template.items.modes[mode].machine {
        cx.write(template.items.machines[machine].current, f64::from(template.modes[mode].position));
    }
}

#[inline]
pub(super) fn activate(cx: &mut Context<'_>, mode: ModeId) {
    let item = &cx.plan.template.items.modes[mode];
    let facts = &cx.plan.template.modes[mode];
    cx.write(item.active, 1.0);
    let reading = turn_clock(cx, mode).high;
    if facts.clock_is_read {
        cx.assign(Change { slot: item.clock, value: reading, error: cx.time_uncertainty(), by: None });
    }
    facts.wake.iter().for_each(|&(slot, value)| cx.write(slot, value));
}

#[inline]
pub(super) fn deactivate(cx: &mut Context<'_>, mode: ModeId) {
    cx.write(cx.plan.template.items.modes[mode].active, 0.0);
    turn_clock(cx, mode);
}

/// Activates a mode as if it had been active since `origin`.
pub(super) fn activate_since(cx: &mut Context<'_>, mode: ModeId, origin: Time) {
    write_origin(cx, mode, cx.now().minus(origin));
    activate(cx, mode);
}

/// Activating a mode turns its clock's reading into the time at which that was 0. Deactivating turns it back.
#[inline]
fn turn_clock(cx: &mut Context<'_>, mode: ModeId) -> Time {
    if !cx.plan.template.modes[mode].clock_is_kept {
        return Time::default();
    }
    let before = cx.clock_origin(mode);
    write_origin(cx, mode, cx.now().minus(before));
    before
}

#[inline]
pub(super) fn write_origin(cx: &mut Context<'_>, mode: ModeId, time: Time) {
    let [high, low] = cx.plan.template.items.modes[mode].origin;
    cx.write(high, time.high);
    cx.write(low, time.low);
}
