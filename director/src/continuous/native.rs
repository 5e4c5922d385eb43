//! Takes native actors through their life cycle.

use super::Caller;
use crate::graph::{TAU_SLOT, TIME_SLOT};
use crate::ir::{Native, Port};
use crate::part::{Outcome, Runner};
use crate::time::Time;
use epicycle_kernel::{Actor, ActorError, Agenda, Inputs, Outputs, SuperdenseTime, Trajectory, ValueType, Verdict};

#[derive(Clone)]
pub(crate) struct NativeState {
    /// Absent only while it is lent out.
    pub actor: Option<Box<dyn Actor>>,
    /// The readings of its mode's clock at which it asked to be due, the latest first.
    pub agenda: Vec<Time>,
    pub is_started: bool,
    inputs: Inputs,
    outputs: Outputs,
    requests: Agenda,
}

impl NativeState {
    pub fn new(native: &Native, actor: Box<dyn Actor>) -> NativeState {
        let mut inputs = Inputs::default();
        inputs.values = native.ports.iter().map(|port| (port.name, None)).collect();
        let outputs = Outputs::default();
        let requests = Agenda::default();
        NativeState { actor: Some(actor), agenda: Vec::new(), is_started: false, inputs, outputs, requests }
    }
}

impl Caller<'_> {
    fn is_running(&self, index: u32, values: &[f64]) -> bool {
        let native = &self.template.items.natives[index as usize];
        values[self.template.items.modes[native.within as usize].active as usize] != 0.0
            && values[native.fresh as usize] == 0.0
    }

    fn complaint(&self, index: u32, what: impl std::fmt::Display) -> String {
        let names = &self.blueprint.names;
        match names.path(names.natives[self.layout.items.natives[index as usize] as usize], "") {
            path if path.is_empty() => format!("the top level's native code {what}"),
            path => format!("the actor `{path}` {what}"),
        }
    }

    /// Fills in an actor's inputs from the registers. Ports that are not `visible` have no value.
    fn present(&mut self, index: u32, values: &[f64], visible: impl Fn(u32) -> bool) {
        let ports = self.program.roots.native_ports(index).unwrap_or_default();
        let microstep = self.external.microstep;
        for (k, port) in (0..).zip(ports) {
            let token = visible(k).then(|| self.read(port, values)).flatten();
            self.external.natives[index as usize].inputs.values[k as usize].1 = token;
        }
        let clock = self.template.items.modes[self.template.items.natives[index as usize].within as usize].clock;
        let inputs = &mut self.external.natives[index as usize].inputs;
        inputs.time = SuperdenseTime { t: values[TIME_SLOT as usize] + values[TAU_SLOT as usize], n: microstep };
        inputs.elapsed = values[clock as usize] + values[TAU_SLOT as usize];
    }

    pub fn read(&self, port: &Port, values: &[f64]) -> Option<epicycle_kernel::Token> {
        let is_present = port.present.is_none_or(|present| values[present as usize] == 1.0);
        let elements = port.elements.iter().map(|&reg| values[reg as usize]);
        is_present.then(|| self.external.token(self.blueprint, port.kind, port.shape, elements))
    }

    pub(super) fn fire(&mut self, index: u32, call: u32, values: &mut [f64]) -> Result<(), String> {
        let native = &self.template.items.natives[index as usize];
        for output in native.outputs.iter().filter(|output| output.call == call) {
            output.present.iter().for_each(|&present| values[present as usize] = 0.0);
            output.elements.iter().for_each(|&slot| values[slot as usize] = self.committed(slot));
        }
        if !self.is_running(index, values) {
            return Ok(());
        }
        self.present(index, values, |port| native.calls[call as usize].reads.contains(&port));
        let NativeState { actor: Some(actor), inputs, outputs, .. } = &mut self.external.natives[index as usize] else {
            return Ok(());
        };
        let fired = if actor.prefire(inputs) { actor.fire(inputs, outputs) } else { Ok(()) };
        let mut sent = std::mem::take(&mut outputs.sent);
        fired.map_err(|error| self.complaint(index, format_args!("failed: {error}")))?;
        for (name, token) in sent.drain(..) {
            let output = native.outputs.iter().find(|output| output.name == name);
            let output = output.ok_or_else(|| {
                self.complaint(index, format_args!("sends `{name}`, which is not declared with `computed`"))
            })?;
            if output.call != call || (output.present.is_some() && self.external.microstep == 0) {
                continue;
            }
            output.present.iter().for_each(|&present| values[present as usize] = 1.0);
            if output.kind == ValueType::Token {
                values[output.elements[0] as usize] = f64::from(output.elements[0]);
                self.external.tokens.insert(output.elements[0], token);
                continue;
            }
            let store = |k: usize, value: f64| values[output.elements[k] as usize] = value;
            let unpacked = self.external.unpack(self.blueprint, &token, (output.kind, output.shape), store);
            unpacked.map_err(|why| self.complaint(index, format_args!("has an output `{name}` that {why}")))?;
        }
        self.external.natives[index as usize].outputs.sent = sent;
        Ok(())
    }
}

/// A stretch of the present step, as one actor's inputs see it.
struct Followed<'r, 'a> {
    runner: &'r mut Runner<'a>,
    native: u32,
    from: f64,
    to: f64,
}

impl Trajectory for Followed<'_, '_> {
    fn duration(&self) -> f64 {
        (self.to - self.from) * self.runner.part.state.flowing.h
    }

    fn at(&mut self, fraction: f64) -> &Inputs {
        let fraction = fraction.clamp(0.0, 1.0);
        self.runner.load(if fraction == 1.0 { self.to } else { self.from + fraction * (self.to - self.from) });
        self.runner.run_varying();
        let (mut caller, state, ..) = self.runner.split();
        caller.present(self.native, &state.values, |_| true);
        &self.runner.part.external.natives[self.native as usize].inputs
    }
}

impl Runner<'_> {
    fn running_native(&mut self, position: usize) -> Option<u32> {
        let (caller, state, ..) = self.split();
        Some(caller.program.roots.natives[position].0).filter(|&index| caller.is_running(index, &state.values))
    }

    fn native_failure(&mut self, index: u32, what: impl std::fmt::Display) -> Box<crate::part::Halt> {
        let cause = self.split().0.complaint(index, what);
        self.failure(cause)
    }

    fn clock_origin(&self, native: u32) -> Time {
        self.time_in(self.template.items.modes[self.template.items.natives[native as usize].within as usize].origin)
    }

    /// Starts the actors whose modes have just been entered afresh.
    pub fn initialize_natives(&mut self) -> Outcome {
        for position in 0..self.part.program.roots.natives.len() {
            let index = self.part.program.roots.natives[position].0;
            let native = &self.template.items.natives[index as usize];
            if self.value(native.fresh) == 0.0 || !self.is_active(native.within) {
                continue;
            }
            let original = self.blueprint.prototypes[self.layout.items.natives[index as usize] as usize].clone();
            let (mut caller, state, ..) = self.split();
            state.values[native.fresh as usize] = 0.0;
            caller.external.natives[index as usize] =
                NativeState { is_started: true, ..NativeState::new(native, original) };
            let slots = native.outputs.iter().flat_map(|output| &output.elements);
            slots.for_each(|&slot| {
                caller.external.committed.get_mut(slot as usize).into_iter().for_each(|it| *it = 0.0)
            });
            caller.present(index, &state.values, |port| port < native.first_input);
            self.consult(index, |actor, inputs, agenda| actor.initialize(inputs, agenda))?;
        }
        Ok(())
    }

    /// Calls a method that may ask for breakpoints, and notes them.
    fn consult(
        &mut self,
        index: u32,
        method: fn(&mut dyn Actor, &Inputs, &mut Agenda) -> Result<(), ActorError>,
    ) -> Outcome {
        let origin = self.clock_origin(index);
        let now = self.part.state.now;
        let earliest = now.minus(origin).plus(-self.settings.resolution(now));
        let NativeState { actor: Some(actor), inputs, requests, agenda, .. } =
            &mut self.part.external.natives[index as usize]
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
        result.map_err(|error| self.native_failure(index, format_args!("failed: {error}")))?;
        past.map_or(Ok(()), |t| {
            Err(self.native_failure(index, format_args!("asked to fire at {t:?}, which is not ahead")))
        })
    }

    /// The time that the first of the running actors has asked for.
    pub fn next_native_request(&mut self) -> Time {
        (0..self.part.program.roots.natives.len()).fold(Time::NEVER, |first, position| {
            let next = self.running_native(position).map(|index| self.request_of(index));
            first.earlier(next.unwrap_or(Time::NEVER))
        })
    }

    fn request_of(&self, index: u32) -> Time {
        let next = self.part.external.natives[index as usize].agenda.last();
        next.map_or(Time::NEVER, |reading| self.clock_origin(index).plus(reading.high).plus(reading.low))
    }

    /// Tells each actor whether the coming microstep is one that it asked for.
    pub fn mark_due_natives(&mut self, latest: Time) {
        for position in 0..self.part.program.roots.natives.len() {
            let Some(index) = self.running_native(position) else { continue };
            self.part.external.natives[index as usize].inputs.is_due = self.request_of(index) <= latest;
            while self.request_of(index) <= latest {
                self.part.external.natives[index as usize].agenda.pop();
            }
        }
    }

    /// Commits every actor to the values in the registers. Tells whether another microstep is needed.
    pub fn postfire_natives(&mut self) -> Outcome<bool> {
        let mut again = false;
        for position in 0..self.part.program.roots.natives.len() {
            let Some(index) = self.running_native(position) else { continue };
            let (mut caller, state, ..) = self.split();
            caller.present(index, &state.values, |_| true);
            self.consult(
                index,
                |actor, inputs, agenda| if actor.prefire(inputs) { actor.postfire(inputs, agenda) } else { Ok(()) },
            )?;
            again |= std::mem::take(&mut self.part.external.natives[index as usize].inputs.is_due);
        }
        let (mut caller, state, _, work) = self.split();
        caller.commit(&state.values);
        // An output that committing has changed, or an event that must go away, takes a microstep to be seen.
        for (site, signature) in (0..).zip(&caller.program.signatures) {
            let crate::schedule::program::Site::Native { native, call } = caller.program.sites[site as usize] else {
                continue;
            };
            let actor = &caller.template.items.natives[native as usize];
            again |=
                actor.outputs.iter().filter_map(|output| output.present).any(|it| state.values[it as usize] == 1.0);
            if actor.calls[call as usize].held || caller.external.microstep > 0 {
                work.states.clear();
                work.states.extend(signature.writes.iter().map(|&slot| state.values[slot as usize]));
                epicycle_codegen::Calls::call(&mut caller, site, &mut state.values);
                for (&slot, &before) in signature.writes.iter().zip(&work.states) {
                    again |= std::mem::replace(&mut state.values[slot as usize], before).to_bits() != before.to_bits();
                }
            }
        }
        let now = self.part.state.now;
        Ok(again || self.next_native_request() <= now.plus(self.settings.resolution(now)))
    }

    pub(super) fn longest_native_step(&mut self) -> Outcome<f64> {
        let mut longest = f64::INFINITY;
        for position in 0..self.part.program.roots.natives.len() {
            let Some(index) = self.running_native(position) else { continue };
            let own =
                self.part.external.natives[index as usize].actor.as_ref().map_or(longest, |actor| actor.max_step());
            longest = longest.min(self.acceptable_step(index, own)?);
        }
        Ok(longest)
    }

    fn acceptable_step(&mut self, index: u32, step: f64) -> Outcome<f64> {
        if step > self.settings.shortest_step(self.part.state.now) {
            return Ok(step);
        }
        Err(self
            .native_failure(index, format_args!("allows no step longer than {step:?}, which collapses the step size")))
    }

    /// The shorter step that some actor wants instead of the one just taken.
    pub(super) fn review_step(&mut self) -> Outcome<Option<f64>> {
        let mut shorter: Option<f64> = None;
        for position in 0..self.part.program.roots.natives.len() {
            let Some(native) = self.running_native(position) else { continue };
            let verdict = self.lend(native, (0.0, 1.0), |actor, step| actor.review(step));
            if let Some(Verdict::Reject(proposed)) = verdict {
                // A proposal that is no shorter would be rejected for ever.
                let h = self.part.state.flowing.h;
                let step = self.acceptable_step(native, if proposed < h { proposed } else { 0.5 * h })?;
                shorter = Some(shorter.map_or(step, |other| other.min(step)));
            }
        }
        Ok(shorter)
    }

    /// Shows the actors the stretch of the step between two fractions of it.
    pub(super) fn let_natives_follow(&mut self, from: f64, to: f64) {
        for position in 0..self.part.program.roots.natives.len() {
            if let Some(native) = self.running_native(position) {
                self.lend(native, (from, to), |actor, stretch| actor.follow(stretch));
            }
        }
    }

    /// Calls an actor with a trajectory of its inputs. Where those depend on its own outputs, a copy of it computes
    /// them meanwhile.
    fn lend<R>(
        &mut self,
        native: u32,
        (from, to): (f64, f64),
        method: fn(&mut dyn Actor, &mut dyn Trajectory) -> R,
    ) -> Option<R> {
        // Dense output may take further stages when it is first asked for, and those need the actor in its place.
        self.prepare_dense();
        let place = &mut self.part.external.natives[native as usize].actor;
        let mut actor = if self.part.program.self_feeding.contains(&native) { place.clone() } else { place.take() }?;
        let mut trajectory = Followed { runner: self, native, from, to };
        let result = method(&mut *actor, &mut trajectory);
        self.part.external.natives[native as usize].actor = Some(actor);
        Some(result)
    }

    pub fn wrap_up_natives(&mut self) {
        let started = self.part.external.natives.iter_mut().filter(|native| native.is_started);
        started.filter_map(|native| native.actor.as_mut()).for_each(|actor| actor.wrapup());
    }
}
