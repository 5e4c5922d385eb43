//! Takes native actors through their life cycle.

use super::event_driven::{self, Present};
use super::native_call::{Consultation, NativeState};
use super::{Context, Split};
use crate::halt::{Fallible, Halt};
use crate::time::Time;
use epicycle_codegen::Calls;
use epicycle_kernel::{Actor, Inputs, Trajectory};
use epicycle_plan::ids::NativeId;
use epicycle_plan::schedule::program::Site;

/// What native actors want once they have been committed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Commitment {
    Quiet,
    WantsMicrostep,
}

/// A stretch of the present step, as one actor's inputs see it.
struct InputTrajectory<'c, 'a, Load> {
    context: &'c mut Context<'a>,
    native: NativeId,
    duration: f64,
    load: Load,
}

impl<'a, Load: FnMut(&mut Context<'a>, f64)> Trajectory for InputTrajectory<'_, 'a, Load> {
    fn duration(&self) -> f64 {
        self.duration
    }

    fn at(&mut self, fraction: f64) -> &Inputs {
        (self.load)(self.context, fraction.clamp(0.0, 1.0));
        self.context.run_varying();
        let Split { mut caller, values, .. } = self.context.split();
        caller.present(self.native, values, |_| true);
        &self.context.store.external.natives[self.native].inputs
    }
}

impl<'a> Context<'a> {
    /// How many native actors the program has.
    #[inline]
    pub fn native_count(&self) -> usize {
        self.program().roots.natives.len()
    }

    /// The program's native actor at this position, if it is active and has been initialised.
    #[inline]
    pub fn running_native(&mut self, position: usize) -> Option<NativeId> {
        let Split { caller, values, .. } = self.split();
        Some(caller.program.roots.natives[position].native).filter(|&id| caller.is_running(id, values))
    }

    pub fn native_failure(&mut self, id: NativeId, what: impl std::fmt::Display) -> Box<Halt> {
        let cause = self.split().caller.complaint(id, what);
        self.failure(cause)
    }

    fn native_clock_origin(&self, id: NativeId) -> Time {
        self.clock_origin(self.plan.template.items.natives[id].within)
    }

    /// Gets the actors ready for a microstep, before its signals are computed.
    pub fn prepare_natives(&mut self, microstep: u32) -> Fallible {
        if self.take_modes_changed() {
            self.select_program()?;
        }
        let count = self.native_count();
        for position in 0..count + self.program().roots.event_driven.len() {
            let roots = &self.program().roots;
            self.initialize(
                roots.natives.get(position).unwrap_or_else(|| &roots.event_driven[position - count]).native,
            )?;
        }
        // No event is present at microstep 0, so a request for the start time waits for the next.
        if microstep > 0 {
            self.mark_due_natives();
        }
        if count > 0 {
            self.unsettle();
        }
        event_driven::fire(self, microstep)
    }

    /// Starts an actor if its mode has just been entered afresh.
    #[inline]
    fn initialize(&mut self, id: NativeId) -> Fallible {
        let native = &self.plan.template.items.natives[id];
        if self.value(native.fresh) == 0.0 || !self.is_active(native.within) {
            return Ok(());
        }
        let original = self.plan.model.prototypes[self.plan.layout.natives[id]].clone();
        let Split { mut caller, values, .. } = self.split();
        values[native.fresh] = 0.0;
        caller.external.natives[id] = NativeState::new(native, original);
        caller.external.natives[id].is_started = true;
        for &slot in native.outputs.iter().flat_map(|output| &output.elements) {
            match native.due {
                Some(_) => values[slot] = 0.0,
                None => caller.external.committed.get_mut(slot.index()).into_iter().for_each(|it| *it = 0.0),
            }
        }
        caller.present(id, values, |port| port < native.first_input);
        self.consult(id, |actor, inputs, agenda| actor.initialize(inputs, agenda))
    }

    fn consult(&mut self, id: NativeId, method: Consultation) -> Fallible {
        let [now, origin] = [self.now(), self.native_clock_origin(id)];
        self.split().caller.consult(id, now, origin, method).map_err(|why| self.failure(why))
    }

    #[inline]
    pub fn present(&self) -> Present {
        Present { now: self.now(), end_of_instant: self.end_of_instant() }
    }

    /// The time that the first of the running actors has asked for.
    #[inline]
    pub fn next_native_request(&mut self) -> Time {
        (0..self.native_count()).fold(event_driven::next_due(self), |first, position| {
            first.earlier(self.running_native(position).map_or(Time::NEVER, |id| self.request_of(id)))
        })
    }

    fn request_of(&self, id: NativeId) -> Time {
        self.store.external.natives[id].next_request(self.native_clock_origin(id))
    }

    /// Tells each actor whether the coming microstep is one that it asked for.
    fn mark_due_natives(&mut self) {
        let latest = self.end_of_instant();
        for position in 0..self.native_count() {
            let Some(id) = self.running_native(position) else { continue };
            self.store.external.natives[id].inputs.is_due = self.request_of(id) <= latest;
            while self.request_of(id) <= latest {
                self.store.external.natives[id].agenda.pop();
            }
        }
    }

    /// Commits the actors to a microstep. Tells whether they need another.
    pub fn postfire_in_instant(&mut self) -> Fallible<bool> {
        let goes_on = self.native_count() > 0 && self.postfire_natives()? == Commitment::WantsMicrostep;
        Ok(event_driven::postfire(self, self.store.external.microstep)? || goes_on)
    }

    /// Commits every actor that takes part in steps to the values in the registers.
    pub fn postfire_natives(&mut self) -> Fallible<Commitment> {
        let mut again = false;
        for position in 0..self.native_count() {
            let Some(id) = self.running_native(position) else { continue };
            let Split { mut caller, values, .. } = self.split();
            caller.present(id, values, |_| true);
            self.consult(id, NativeState::POSTFIRE)?;
            again |= std::mem::take(&mut self.store.external.natives[id].inputs.is_due);
        }
        let Split { mut caller, values, buffer, .. } = self.split();
        caller.commit(values);
        // An output that committing has changed, or an event that must go away, takes a microstep to be seen.
        for (site, signature) in (0..).zip(&caller.program.signatures) {
            let Site::Native { native, call } = caller.program.sites[site as usize] else { continue };
            let actor = &caller.plan.template.items.natives[native];
            again |= actor.outputs.iter().filter_map(|output| output.present).any(|it| values[it] == 1.0);
            if actor.calls[call as usize].held || caller.external.microstep > 0 {
                buffer.clear();
                buffer.extend(signature.writes.iter().map(|&reg| values[reg as usize]));
                caller.call(site, values);
                for (&reg, &before) in signature.writes.iter().zip(&*buffer) {
                    again |= std::mem::replace(&mut values[reg as usize], before).to_bits() != before.to_bits();
                }
            }
        }
        let again = again || self.next_native_request() <= self.settings.latest_with(self.now());
        Ok(if again { Commitment::WantsMicrostep } else { Commitment::Quiet })
    }

    pub fn native_max_step(&self, id: NativeId) -> f64 {
        self.store.external.natives[id].actor.as_ref().map_or(f64::INFINITY, |actor| actor.max_step())
    }

    /// Calls an actor with a trajectory of its inputs, for which `load` puts the states at a fraction of it into the
    /// registers. Where the inputs depend on the actor's own outputs, a copy of it computes them meanwhile.
    pub fn lend_trajectory<R>(
        &mut self,
        native: NativeId,
        duration: f64,
        load: impl FnMut(&mut Context<'a>, f64),
        method: fn(&mut dyn Actor, &mut dyn Trajectory) -> R,
    ) -> Option<R> {
        let place = &mut self.store.external.natives[native].actor;
        let mut actor = if self.store.program.self_feeding.contains(&native) { place.clone() } else { place.take() }?;
        let result = method(&mut *actor, &mut InputTrajectory { context: self, native, duration, load });
        self.store.external.natives[native].actor = Some(actor);
        Some(result)
    }
}
