//! Fires a native actor from within a tape.

use super::Caller;
use crate::time::Time;
use epicycle_kernel::{Actor, ActorError, Agenda, Inputs, Name, Outputs, SuperdenseTime, Token, ValueType};
use epicycle_plan::graph::{TAU_SLOT, TIME_SLOT};
use epicycle_plan::ids::NativeId;
use epicycle_plan::ir::{Native, NativeOutput, Port};

#[derive(Clone)]
pub(crate) struct NativeState {
    /// Absent only while it is lent out.
    pub actor: Option<Box<dyn Actor>>,
    /// The readings of its mode's clock at which it asked to be due, the latest first.
    pub agenda: Vec<Time>,
    pub is_started: bool,
    /// If it is event-driven: whether it is due in this microstep, and whether its outputs may no longer be what it sent.
    pub(super) is_due: bool,
    pub(super) has_changed: bool,
    pub(super) inputs: Inputs,
    pub(super) outputs: Outputs,
    requests: Agenda,
}

/// A method of an actor that may ask for breakpoints.
pub(super) type Consultation = fn(&mut dyn Actor, &Inputs, &mut Agenda) -> Result<(), ActorError>;

impl NativeState {
    pub(super) const POSTFIRE: Consultation =
        |actor, inputs, agenda| if actor.prefire(inputs) { actor.postfire(inputs, agenda) } else { Ok(()) };

    pub fn new(native: &Native, actor: Box<dyn Actor>) -> NativeState {
        let mut inputs = Inputs::default();
        inputs.values = native.ports.iter().map(|port| (port.name, None)).collect();
        let mut outputs = Outputs::default();
        outputs.declared = native.outputs.iter().map(|output| output.name).collect();
        let requests = Agenda::default();
        NativeState {
            actor: Some(actor),
            agenda: Vec::new(),
            is_started: false,
            is_due: false,
            has_changed: false,
            inputs,
            outputs,
            requests,
        }
    }

    /// The first time that it has asked for, if its clock read 0 at `origin`.
    #[inline]
    pub(super) fn next_request(&self, origin: Time) -> Time {
        let Some(reading) = self.agenda.last() else { return Time::NEVER };
        let time = origin.plus(reading.high);
        if reading.low == 0.0 { time } else { time.plus(reading.low) }
    }
}

impl Caller<'_> {
    #[inline]
    pub(super) fn is_running(&self, index: NativeId, values: &[f64]) -> bool {
        let native = &self.plan.template.items.natives[index];
        values[self.plan.template.items.modes[native.within].active] != 0.0 && values[native.fresh] == 0.0
    }

    #[cold]
    pub(super) fn complaint(&self, index: NativeId, what: impl std::fmt::Display) -> String {
        match self.plan.native_path(index) {
            path if path.is_empty() => format!("the top level's native code {what}"),
            path => format!("the actor `{path}` {what}"),
        }
    }

    /// Fills in an actor's inputs from the registers. Ports that are not `visible` have no value.
    #[inline(always)]
    pub(super) fn present(&mut self, index: NativeId, values: &[f64], visible: impl Fn(u32) -> bool) {
        let roots = &self.program.roots;
        let of_event_driven = || roots.event_driven.iter().find(|it| it.native == index).map(|it| &it.ports[..]);
        let ports = roots.native_ports(index).or_else(of_event_driven).unwrap_or_default();
        let microstep = self.external.microstep;
        for (k, port) in (0..).zip(ports) {
            let token = visible(k).then(|| self.read(port, values)).flatten();
            self.external.natives[index].inputs.values[k as usize] = (port.name, token);
        }
        let clock = self.plan.template.items.modes[self.plan.template.items.natives[index].within].clock;
        let inputs = &mut self.external.natives[index].inputs;
        inputs.time = SuperdenseTime { t: values[TIME_SLOT] + values[TAU_SLOT], n: microstep };
        inputs.elapsed = values[clock] + values[TAU_SLOT];
    }

    pub fn read(&self, port: &Port, values: &[f64]) -> Option<Token> {
        let is_present = port.present.is_none_or(|present| values[present as usize] == 1.0);
        let elements = port.elements.iter().map(|&reg| values[reg as usize]);
        is_present.then(|| self.external.token(self.plan.model, port.kind, port.shape, elements))
    }

    pub(super) fn fire(&mut self, index: NativeId, call: u32, values: &mut [f64]) -> Result<(), String> {
        let native = &self.plan.template.items.natives[index];
        for output in native.outputs.iter().filter(|output| output.call == call) {
            output.present.iter().for_each(|&present| values[present] = 0.0);
            output.elements.iter().for_each(|&slot| values[slot] = self.committed(slot));
        }
        if !self.is_running(index, values) {
            return Ok(());
        }
        self.present(index, values, |port| native.calls[call as usize].reads.contains(&port));
        let mut sent = self.sent_by(index)?;
        for (name, token) in sent.drain(..) {
            let output = &native.outputs[self.output_named(index, name)?];
            if output.call == call && (output.present.is_none() || self.external.microstep > 0) {
                output.present.iter().for_each(|&present| values[present] = 1.0);
                self.unpack_output(index, output, &token, |k, value| values[output.elements[k]] = value)?;
            }
        }
        self.external.natives[index].outputs.sent = sent;
        Ok(())
    }

    /// Fires an actor on its inputs as they are. The list should be handed back, to be used again.
    #[inline(always)]
    pub(super) fn sent_by(&mut self, index: NativeId) -> Result<Vec<(Name, Token)>, String> {
        let NativeState { actor: Some(actor), inputs, outputs, .. } = &mut self.external.natives[index] else {
            return Ok(Vec::new());
        };
        let fired = if actor.prefire(inputs) { actor.fire(inputs, outputs) } else { Ok(()) };
        let sent = std::mem::take(&mut outputs.sent);
        fired.map(|()| sent).map_err(|error| self.complaint(index, format_args!("failed: {error}")))
    }

    #[inline]
    pub(super) fn output_named(&self, index: NativeId, name: Name) -> Result<usize, String> {
        let position = self.plan.template.items.natives[index].outputs.iter().position(|it| is_same(it.name, name));
        position
            .ok_or_else(|| self.complaint(index, format_args!("sends `{name}`, which is not declared with `computed`")))
    }

    #[inline(never)]
    pub(super) fn unpack_output(
        &mut self,
        index: NativeId,
        output: &NativeOutput,
        token: &Token,
        mut store: impl FnMut(usize, f64),
    ) -> Result<(), String> {
        if output.kind == ValueType::Token {
            store(0, f64::from(output.elements[0].raw()));
            self.external.tokens.insert(output.elements[0].raw(), token.clone());
            return Ok(());
        }
        let unpacked = self.external.unpack(self.plan.model, token, (output.kind, output.shape), store);
        unpacked.map_err(|why| self.complaint(index, format_args!("has an output `{}` that {why}", output.name)))
    }

    /// Calls a method at the time `now`, and notes the breakpoints that it asks for. The actor's clock read 0 at `origin`.
    #[inline(always)]
    pub(super) fn consult(
        &mut self,
        id: NativeId,
        now: Time,
        origin: Time,
        method: Consultation,
    ) -> Result<(), String> {
        let NativeState { actor: Some(actor), inputs, requests, agenda, .. } = &mut self.external.natives[id] else {
            return Ok(());
        };
        let result = method(&mut **actor, inputs, requests);
        let mut past = None;
        let mut note = |reading: Time| match reading.high - now.since(origin) >= -self.settings.resolution(now) {
            true => agenda.insert(agenda.partition_point(|&later| later > reading), reading),
            false => past = Some(origin.plus(reading.high).high),
        };
        requests.times.iter().for_each(|&t| note(Time::new(t).minus(origin)));
        requests.elapsed_times.iter().for_each(|&elapsed| note(Time::new(elapsed)));
        requests.times.clear();
        requests.elapsed_times.clear();
        result.map_err(|error| self.complaint(id, format_args!("failed: {error}")))?;
        past.map_or(Ok(()), |t| Err(self.complaint(id, format_args!("asked to fire at {t:?}, which is not ahead"))))
    }
}

/// Names are interned, so their addresses tell them apart.
#[inline(always)]
pub(super) fn is_same(a: Name, b: Name) -> bool {
    std::ptr::eq(a.as_str(), b.as_str())
}
