//! The steps of one microstep. The loop over them is the subsystem's.

mod firing;
mod optional;
mod sliding;
#[cfg(test)]
mod tests;
mod turns;

pub(crate) use optional::StretchRequest;

use super::event_queue::{EventQueue, Pending};
use super::modes::write_origin;
use super::once_rule::OnceRule;
use super::slide_log::SlideLog;
use super::{FsmScratch, Instant};
use crate::context::{Change, Context, Split, fresh_error};
use crate::evaluator::Resolution;
use crate::halt::Fallible;
use crate::handover::Fired;
use crate::log::{Entry, Happening, Log, NamedSlide};
use crate::time::Time;
use epicycle_plan::SubsystemPlan;
use epicycle_plan::digest::Digest;
use epicycle_plan::ids::{MachineId, ModeId, Slot, TransitionId};
use epicycle_plan::ir::{EdgeMemory, Role, TOP};
use epicycle_plan::schedule::mode_graph::{Guard, Timer};
use epicycle_plan::schedule::template::Occasion;
use serde::{Deserialize, Serialize};

/// The top-level machine, in the subsystem that has it.
const FIRST_MACHINE: MachineId = MachineId::from_raw_unchecked(0);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FsmDirector {
    microstep: u32,
    /// Whether the top-level machine is in a final mode.
    is_done: bool,
    events: EventQueue,
    once: OnceRule,
    slides: SlideLog,
    /// What the host has assigned, for the next instant.
    inbox: Vec<Assignment>,
    /// The origins of the clocks of modes that slid when a checkpoint was taken, until the next instant slides again.
    sliding_clocks: Vec<(ModeId, Time)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Assignment {
    pub slot: Slot,
    pub value: f64,
}

/// What became of a microstep's enabled transitions.
pub(crate) enum Firing {
    Nothing,
    Fired,
    /// The director can only go on once it is told how long an optional transition would stay enabled.
    Asks(StretchRequest),
}

/// What the director knows beyond the slots, for a checkpoint.
#[derive(Clone, Debug, Default)]
pub(crate) struct FsmMemory {
    pub microstep: u32,
    pub events: Vec<Pending>,
    /// The flags of events that are present, since their instant was given up as a Zeno point.
    pub present: Vec<Slot>,
    pub inbox: Vec<Assignment>,
    pub fired: Vec<Fired>,
    pub sliding_clocks: Vec<(ModeId, Time)>,
}

impl FsmDirector {
    /// Gives every state its initial value, and enters the initial modes.
    pub fn start(&mut self, at: &mut Instant<'_>) -> Fallible {
        at.cx.write(at.cx.plan.template.items.modes[TOP].active, 1.0);
        let start = at.cx.settings.start;
        write_origin(&mut at.cx, TOP, start);
        at.cx.unsettle();
        for mode in self.enter(at, TOP, false)? {
            self.perform(at, Occasion::Entry(mode), None)?;
        }
        self.check_done(&at.cx);
        at.cx.close_journal();
        self.prepare_natives(&mut at.cx)
    }

    /// Goes on from slots that a checkpoint has filled, and computes every signal.
    pub fn resume(&mut self, at: &mut Instant<'_>, memory: FsmMemory) -> Fallible {
        memory.events.into_iter().for_each(|event| self.events.post(event));
        self.microstep = memory.microstep;
        self.inbox = memory.inbox;
        self.once = OnceRule::with(memory.fired);
        self.sliding_clocks = memory.sliding_clocks;
        self.check_done(&at.cx);
        at.cx.begin_instant();
        self.settle(at)
    }

    pub fn memory(&self, cx: &Context<'_>) -> FsmMemory {
        let slides = cx.ongoing_mode_slides();
        let partners = slides.iter().flat_map(|slide| &slide.modes[1..]).copied();
        FsmMemory {
            microstep: self.microstep,
            events: self.events.pending().to_vec(),
            present: self.events.present().to_vec(),
            inbox: self.inbox.clone(),
            fired: self.fired().to_vec(),
            sliding_clocks: partners
                .map(|mode| (mode, cx.clock_origin(mode)))
                .chain(self.sliding_clocks.clone())
                .collect(),
        }
    }

    #[inline]
    pub fn microstep(&self) -> u32 {
        self.microstep
    }

    /// Counts the microsteps that other subsystems have run meanwhile.
    #[inline]
    pub fn skip_to(&mut self, microstep: u32) {
        self.microstep = microstep;
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.is_done
    }

    /// Whether nothing is left over for the next instant, from the last or from the host.
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        let has_events = !self.events.pending().is_empty() || !self.events.present().is_empty();
        !self.is_done
            && !has_events
            && self.inbox.is_empty()
            && self.sliding_clocks.is_empty()
            && self.slides.is_empty()
    }

    /// Notes an instant that compiled code has run.
    #[inline]
    pub fn take_over(&mut self, microsteps: u32, fired: &[Fired]) {
        self.microstep = microsteps;
        self.once.replace(fired);
    }

    /// The final mode that the top-level machine is in.
    pub fn final_mode(&self, cx: &Context<'_>) -> Option<ModeId> {
        self.is_done.then(|| cx.current_mode(FIRST_MACHINE)).flatten()
    }

    /// What has fired in the present or the last instant.
    #[inline]
    pub fn fired(&self) -> &[Fired] {
        self.once.fired()
    }

    pub fn slides(&self, plan: SubsystemPlan<'_>) -> Vec<NamedSlide> {
        self.slides.named(plan)
    }

    /// Takes an event from the host, for the next instant.
    pub fn post(&mut self, event: Pending) {
        self.events.post(event);
    }

    /// Takes a value from the host, for the next instant.
    pub fn assign_later(&mut self, assignment: Assignment) {
        self.inbox.retain(|earlier| earlier.slot != assignment.slot);
        self.inbox.push(assignment);
    }

    pub fn assigned_later(&self, slot: Slot) -> Option<f64> {
        self.inbox.iter().find(|assignment| assignment.slot == slot).map(|assignment| assignment.value)
    }

    /// Must come before the context's own `begin_instant`. An instant that the host makes at the time of the last goes
    /// on counting its microsteps, under the same once rule.
    #[inline]
    pub fn begin_instant(&mut self, at: &mut Instant<'_>, is_located: bool) {
        if !at.cx.continues_last_instant() || is_located {
            self.once.clear();
        }
        if at.cx.now().high != at.cx.last_instant().high {
            self.microstep = 0;
        }
        at.scratch.results.clear();
        at.scratch.staging.clear();
        at.scratch.switches.clear();
        at.scratch.declined.clear();
    }

    #[inline]
    pub fn end_instant(&mut self, cx: &Context<'_>, log: &mut Log) {
        self.sliding_clocks.clear();
        self.slides.update(cx, |happening| log.entries.push(Entry { n: self.microstep, happening }));
    }

    /// Fires the timers that are due on the left limit, and makes the microstep's events present.
    #[inline]
    pub fn open_microstep(&mut self, at: &mut Instant<'_>, is_first: bool) -> Fallible {
        self.microstep = self.microstep.saturating_add(1);
        at.scratch.timers_fired.clear();
        if is_first && !at.cx.program().roots.timers.is_empty() {
            self.fire_timers_on_left_limit(at)?;
        }
        while let Some(Assignment { slot, value }) = self.inbox.pop() {
            let error = if at.cx.plan.template.roles[slot] == Role::Continuous { fresh_error(value) } else { 0.0 };
            at.cx.assign(Change { slot, value, error, by: None });
        }
        self.events.deliver(&mut at.cx);
        self.prepare_natives(&mut at.cx)
    }

    /// Fires the timers that have become due in this instant, and makes their events present. Tells whether there are any.
    #[inline]
    pub fn fire_late_timers(&mut self, at: &mut Instant<'_>) -> Fallible<bool> {
        self.settle_in_public(at)?;
        let has_fired = !at.cx.program().roots.timers.is_empty() && self.fire_timers(at)? > 0;
        if has_fired {
            self.events.deliver(&mut at.cx);
        }
        Ok(has_fired)
    }

    /// Computes the signals on which the microstep's transitions fire, and logs its events.
    #[inline]
    pub fn publish_signals(&mut self, at: &mut Instant<'_>, may_slide: bool) -> Fallible {
        self.settle_in_public(at)?;
        self.try_sliding_between_modes(at, may_slide)?;
        self.report_emitted(at);
        Ok(())
    }

    /// Opens a microstep in which only transitions on `zeno` are candidates, and no timer, event or edge is used up.
    #[cold]
    pub fn open_zeno_microstep(&mut self, at: &mut Instant<'_>) -> Fallible {
        self.microstep = self.microstep.saturating_add(1);
        at.scratch.edges.clear();
        self.ensure_settled(at)?;
        at.cx.close_journal();
        self.find_candidates(at)?;
        at.scratch.selection.candidates.retain(|it| at.cx.transition(it.transition).on_zeno);
        Ok(())
    }

    /// Notes the conditions of `rises` for the next microstep. Tells whether any rose.
    #[inline]
    pub fn read_edges(&self, at: &mut Instant<'_>) -> bool {
        let Split { caller, values, .. } = at.cx.split();
        at.scratch.edges.clear();
        caller.program.roots.edges.iter().fold(false, |rose, edge| {
            let before = caller.plan.template.items.edges[edge.index as usize].before;
            let was = EdgeMemory::decode(values[before]);
            let is = EdgeMemory::decode(values[edge.now as usize]);
            if was == EdgeMemory::JustEntered {
                values[before] = EdgeMemory::True.encode();
            }
            at.scratch.edges.push((before, is));
            rose || (was == EdgeMemory::False && is == EdgeMemory::True)
        })
    }

    /// At microstep 0, the condition of a `rises` has the value that it had during the flow.
    #[inline]
    pub fn remember_edges(cx: &mut Context<'_>) {
        let Split { caller, values, .. } = cx.split();
        for edge in &caller.program.roots.edges {
            values[caller.plan.template.items.edges[edge.index as usize].before] = values[edge.after as usize];
        }
    }

    /// Makes the events absent. Tells whether there were any, more are to come, or a condition `rose`.
    #[inline]
    pub fn close_microstep(&mut self, at: &mut Instant<'_>, rose: bool) -> bool {
        for &(before, is) in &at.scratch.edges {
            if EdgeMemory::decode(at.cx.value(before)) != EdgeMemory::JustEntered {
                at.cx.overwrite(before, is.encode());
            }
        }
        if rose {
            at.cx.unsettle();
        }
        self.events.withdraw(&mut at.cx) | rose
    }

    /// When the first transition with an `at` is due.
    #[inline]
    pub fn next_timer(cx: &Context<'_>) -> Fallible<Time> {
        cx.program().roots.timers.iter().try_fold(Time::NEVER, |first, &timer| {
            if cx.value(timer.at).is_nan() {
                let name = cx.plan.transition_name(timer.transition);
                return Err(cx.failure(format!("the `at` of {name} has no value: {}", cx.blame_register(timer.at))));
            }
            Ok(first.earlier(time_of(cx, timer)))
        })
    }

    /// When a transition with an `at`, or an optional one, is next due.
    #[inline]
    pub fn next_due(cx: &Context<'_>) -> Time {
        cx.program().roots.timers.iter().map(|&timer| time_of(cx, timer)).fold(optional::next_due(cx), Time::earlier)
    }

    /// At a Zeno limit, sends `zeno` to each of `machines`, or else to the nearest one around it that listens. Gives a
    /// transition that this enables.
    pub fn announce_zeno(&mut self, at: &mut Instant<'_>, machines: &[MachineId]) -> Fallible<Option<TransitionId>> {
        let items = &at.cx.plan.template.items;
        let listens = |&machine: &MachineId| {
            items.transitions.iter().any(|it| it.on_zeno && it.machine == machine && at.cx.is_active(it.within))
        };
        let outer = |&machine: &MachineId| items.modes[items.machines[machine].within].machine;
        let mut listeners: Vec<MachineId> =
            machines.iter().filter_map(|&machine| std::iter::successors(Some(machine), outer).find(listens)).collect();
        if listeners.is_empty() {
            listeners.extend(items.machines.indices().filter(|&it| items.machines[it].is_top).filter(listens));
        }
        listeners.into_iter().for_each(|machine| self.events.raise(&mut at.cx, items.machines[machine].zeno));
        self.settle(at)?;
        self.once.clear();
        let enabled = at.cx.program().roots.guards.iter().filter(|guard| is_enabled(&at.cx, guard));
        Ok(enabled.map(|guard| guard.transition).find(|&id| items.transitions[id].on_zeno))
    }

    /// Adds what the director keeps between instants.
    pub fn add_to(&self, digest: Digest) -> Digest {
        self.events.add_to(digest, 0).word(self.is_done)
    }

    /// Adds what it keeps within one.
    pub fn add_instant_to(&self, digest: Digest, cx: &Context<'_>, scratch: &FsmScratch) -> Digest {
        let word = |id: TransitionId| Digest::default().word(id.raw());
        digest
            .in_any_order(scratch.declined.iter().copied().map(word))
            .then(self.once.digest(cx, self.fired().iter().map(|fired| fired.transition)))
            .in_order(scratch.switches.iter().map(|switch| word(switch.transition)))
    }

    #[inline]
    fn note(&self, log: &mut Log, happening: Happening) {
        log.entries.push(Entry { n: self.microstep, happening });
    }

    #[inline]
    fn check_done(&mut self, cx: &Context<'_>) {
        let items = &cx.plan.template.items;
        if items.machines.first().is_some_and(|machine| machine.is_top) {
            self.is_done = cx.current_mode(FIRST_MACHINE).is_some_and(|mode| items.modes[mode].is_final);
        }
    }

    /// Has the evaluator compute every signal, and ends the slides between modes that it finds no longer hold.
    #[inline]
    fn settle(&mut self, at: &mut Instant<'_>) -> Fallible {
        at.evaluator.reset();
        while let Resolution::ModeSlideEnds(index) = at.evaluator.resolve(&mut at.cx)? {
            self.end_mode_slide(&mut at.cx, index);
            at.evaluator.reset();
        }
        Ok(())
    }

    #[inline]
    fn ensure_settled(&mut self, at: &mut Instant<'_>) -> Fallible {
        if at.cx.is_settled() { Ok(()) } else { self.settle(at) }
    }

    #[inline]
    fn prepare_natives(&self, cx: &mut Context<'_>) -> Fallible {
        if !cx.plan.template.items.natives.is_empty() {
            cx.prepare_natives(self.microstep)?;
        }
        cx.external().microstep = self.microstep;
        Ok(())
    }

    /// Settles on the values that every machine sees.
    #[inline]
    pub fn settle_in_public(&mut self, at: &mut Instant<'_>) -> Fallible {
        self.ensure_settled(at)?;
        at.cx.close_journal();
        Ok(())
    }

    #[inline]
    fn report_emitted(&self, at: &mut Instant<'_>) {
        let Split { caller, values, .. } = at.cx.split();
        for (emitted, &port) in caller.program.roots.emitted.iter().zip(&caller.plan.layout.emitted) {
            if let Some(value) = caller.read(emitted, values) {
                self.note(at.log, Happening::Emit { port, value });
            }
        }
    }

    fn fire_timers_on_left_limit(&mut self, at: &mut Instant<'_>) -> Fallible {
        let needs_signals = |timer: &Timer| at.cx.plan.template.probe(Occasion::Firing(timer.transition)).needs_program;
        if !at.cx.has_signals() && at.cx.program().roots.timers.iter().any(needs_signals) {
            at.cx.run_varying();
            if at.cx.unfollowed().is_some() {
                at.evaluator.renew_staircases(&mut at.cx);
            }
        }
        at.cx.mark_settled();
        let fired = self.fire_timers(at);
        at.cx.unsettle();
        fired.map(drop)
    }

    /// Fires the timers that are due and have not fired in this microstep, and gives their number.
    fn fire_timers(&mut self, at: &mut Instant<'_>) -> Fallible<usize> {
        let latest = at.cx.end_of_instant();
        let fired = &mut at.scratch.timers_fired;
        let first = fired.len();
        for &timer in &at.cx.program().roots.timers {
            if time_of(&at.cx, timer) <= latest && fired[..first].binary_search(&timer.transition).is_err() {
                fired.push(timer.transition);
            }
        }
        let last = fired.len();
        for position in first..last {
            let transition = at.scratch.timers_fired[position];
            self.fire(at, transition)?;
            let next = at.scratch.timers_fired.get(position + 1);
            if next.is_none_or(|&next| at.cx.transition(next).machine != at.cx.transition(transition).machine) {
                at.scratch.staging.set_aside(&mut at.cx);
            }
        }
        at.scratch.staging.publish(&mut at.cx)?;
        Ok(last - first)
    }
}

#[inline]
fn time_of(cx: &Context<'_>, timer: Timer) -> Time {
    cx.clock_origin(cx.transition(timer.transition).within).plus(cx.value(timer.at))
}

fn is_enabled(cx: &Context<'_>, guard: &Guard) -> bool {
    cx.value(guard.now) == 1.0 || cx.value(guard.after) == 1.0
}
