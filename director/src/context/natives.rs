//! Takes native actors through their life cycle.

use super::native_call::NativeState;
use super::{Context, Split};
use crate::halt::{Fallible, Halt};
use crate::time::Time;
use epicycle_codegen::Calls;
use epicycle_kernel::{Actor, ActorError, Agenda, Inputs, Trajectory};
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

    /// Starts the actors whose modes have just been entered afresh.
    pub fn initialize_natives(&mut self) -> Fallible {
        for position in 0..self.native_count() {
            let id = self.program().roots.natives[position].native;
            let native = &self.plan.template.items.natives[id];
            if self.value(native.fresh) == 0.0 || !self.is_active(native.within) {
                continue;
            }
            let original = self.plan.model.prototypes[self.plan.layout.natives[id]].clone();
            let Split { mut caller, values, .. } = self.split();
            values[native.fresh] = 0.0;
            caller.external.natives[id] = NativeState::new(native, original);
            caller.external.natives[id].is_started = true;
            for slot in native.outputs.iter().flat_map(|output| &output.elements) {
                caller.external.committed.get_mut(slot.index()).into_iter().for_each(|it| *it = 0.0);
            }
            caller.present(id, values, |port| port < native.first_input);
            self.consult(id, |actor, inputs, agenda| actor.initialize(inputs, agenda))?;
        }
        Ok(())
    }

    /// Calls a method that may ask for breakpoints, and notes them.
    fn consult(
        &mut self,
        id: NativeId,
        method: fn(&mut dyn Actor, &Inputs, &mut Agenda) -> Result<(), ActorError>,
    ) -> Fallible {
        let origin = self.native_clock_origin(id);
        let earliest = self.now().minus(origin).plus(-self.resolution());
        let NativeState { actor: Some(actor), inputs, requests, agenda, .. } = &mut self.store.external.natives[id]
        else {
            return Ok(());
        };
        let result = method(&mut **actor, inputs, requests);
        let times = requests.times.drain(..).map(|t| Time::new(t).minus(origin));
        let mut past = None;
        for reading in times.chain(requests.elapsed_times.drain(..).map(Time::new)) {
            match reading >= earliest {
                true => agenda.insert(agenda.partition_point(|&later| later > reading), reading),
                false => past = Some(origin.plus(reading.high).high),
            }
        }
        result.map_err(|error| self.native_failure(id, format_args!("failed: {error}")))?;
        past.map_or(
            Ok(()),
            |t| Err(self.native_failure(id, format_args!("asked to fire at {t:?}, which is not ahead"))),
        )
    }

    /// The time that the first of the running actors has asked for.
    #[inline]
    pub fn next_native_request(&mut self) -> Time {
        (0..self.native_count()).fold(Time::NEVER, |first, position| {
            first.earlier(self.running_native(position).map_or(Time::NEVER, |id| self.request_of(id)))
        })
    }

    fn request_of(&self, id: NativeId) -> Time {
        let next = self.store.external.natives[id].agenda.last();
        next.map_or(Time::NEVER, |reading| self.native_clock_origin(id).plus(reading.high).plus(reading.low))
    }

    /// Tells each actor whether the coming microstep is one that it asked for.
    pub fn mark_due_natives(&mut self) {
        let latest = self.end_of_instant();
        for position in 0..self.native_count() {
            let Some(id) = self.running_native(position) else { continue };
            self.store.external.natives[id].inputs.is_due = self.request_of(id) <= latest;
            while self.request_of(id) <= latest {
                self.store.external.natives[id].agenda.pop();
            }
        }
    }

    /// Commits every actor to the values in the registers.
    pub fn postfire_natives(&mut self) -> Fallible<Commitment> {
        let mut again = false;
        for position in 0..self.native_count() {
            let Some(id) = self.running_native(position) else { continue };
            let Split { mut caller, values, .. } = self.split();
            caller.present(id, values, |_| true);
            self.consult(
                id,
                |actor, inputs, agenda| if actor.prefire(inputs) { actor.postfire(inputs, agenda) } else { Ok(()) },
            )?;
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
