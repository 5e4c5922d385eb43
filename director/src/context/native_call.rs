//! Fires a native actor from within a tape.

use super::Caller;
use crate::time::Time;
use epicycle_kernel::{Actor, Agenda, Inputs, Outputs, SuperdenseTime, ValueType};
use epicycle_plan::graph::{TAU_SLOT, TIME_SLOT};
use epicycle_plan::ids::NativeId;
use epicycle_plan::ir::{Native, Port};

#[derive(Clone)]
pub(crate) struct NativeState {
    /// Absent only while it is lent out.
    pub actor: Option<Box<dyn Actor>>,
    /// The readings of its mode's clock at which it asked to be due, the latest first.
    pub agenda: Vec<Time>,
    pub is_started: bool,
    pub(super) inputs: Inputs,
    outputs: Outputs,
    pub(super) requests: Agenda,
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
    #[inline]
    pub(super) fn is_running(&self, index: NativeId, values: &[f64]) -> bool {
        let native = &self.plan.template.items.natives[index];
        values[self.plan.template.items.modes[native.within].active] != 0.0 && values[native.fresh] == 0.0
    }

    pub(super) fn complaint(&self, index: NativeId, what: impl std::fmt::Display) -> String {
        match self.plan.native_path(index) {
            path if path.is_empty() => format!("the top level's native code {what}"),
            path => format!("the actor `{path}` {what}"),
        }
    }

    /// Fills in an actor's inputs from the registers. Ports that are not `visible` have no value.
    #[inline(always)]
    pub(super) fn present(&mut self, index: NativeId, values: &[f64], visible: impl Fn(u32) -> bool) {
        let ports = self.program.roots.native_ports(index).unwrap_or_default();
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

    pub fn read(&self, port: &Port, values: &[f64]) -> Option<epicycle_kernel::Token> {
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
        let NativeState { actor: Some(actor), inputs, outputs, .. } = &mut self.external.natives[index] else {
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
            output.present.iter().for_each(|&present| values[present] = 1.0);
            if output.kind == ValueType::Token {
                values[output.elements[0]] = f64::from(output.elements[0].raw());
                self.external.tokens.insert(output.elements[0].raw(), token);
                continue;
            }
            let store = |k: usize, value: f64| values[output.elements[k]] = value;
            let unpacked = self.external.unpack(self.plan.model, &token, (output.kind, output.shape), store);
            unpacked.map_err(|why| self.complaint(index, format_args!("has an output `{name}` that {why}")))?;
        }
        self.external.natives[index].outputs.sent = sent;
        Ok(())
    }
}
