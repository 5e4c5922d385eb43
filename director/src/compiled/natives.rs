//! Calls event-driven actors from a trace. It mirrors `context/event_driven.rs`.

use super::Given;
use super::numbers::{Moment, Traced, refuse_if};
use super::reaction::Reaction;
use crate::context::{Activation, Caller, External, Method, Present};
use epicycle_codegen::trace::{Array, Value};
use epicycle_plan::graph::TIME_SLOT;
use epicycle_plan::ids::NativeId;
use indexmap::IndexSet;
use rustc_hash::FxHashSet;

/// A call that a tree makes. Its arguments are in the exchange from `first` on, and its results follow them up to `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct HostCall {
    activation: Activation,
    first: usize,
    results: usize,
    end: usize,
}

impl HostCall {
    /// Adds itself to those that are `made`, unless an earlier attempt at the instant has made it.
    #[inline(always)]
    pub fn make(&self, caller: &mut Caller<'_>, present: Present, exchange: &mut [f64], made: &mut Vec<HostCall>) {
        let (arguments, results) = exchange[self.first..self.end].split_at_mut(self.results - self.first);
        if !caller.external.replay.give(results) {
            caller.activate(self.activation, present, arguments, results);
            made.push(*self);
        }
    }

    /// Keeps its results for the next attempt.
    pub fn keep(&self, external: &mut External, exchange: &[f64]) {
        external.replay.keep(&exchange[self.results..self.end]);
    }

    pub fn end(self) -> usize {
        self.end
    }
}

/// The actors of a subsystem while one of its paths is recorded. They are really called.
pub(super) struct Natives<'a> {
    pub caller: Caller<'a>,
    pub present: Present,
    /// Those of the whole tree.
    pub calls: &'a mut IndexSet<HostCall>,
    pub due: FxHashSet<NativeId>,
    pub changed: FxHashSet<NativeId>,
}

impl Reaction<'_> {
    /// The program's actors that are active, by position.
    fn active_natives(&mut self) -> Vec<(usize, NativeId)> {
        let program = self.registers.program.clone();
        let natives = &self.registers.plan.template.items.natives;
        let all = program.roots.event_driven.iter().map(|it| it.native).enumerate();
        all.filter(|&(_, id)| self.registers.is_active(natives[id].within)).collect()
    }

    fn due_time(&self, id: NativeId) -> Option<Moment> {
        let [high, low] = self.registers.plan.template.items.natives[id].due?.map(|slot| self.registers.value(slot));
        Some(Moment { high, low })
    }

    pub(super) fn native_breakpoints(&mut self) -> Vec<Moment> {
        self.active_natives().into_iter().filter_map(|(_, id)| self.due_time(id)).collect()
    }

    pub(super) fn fire_natives(&mut self) -> Traced {
        if self.registers.plan.template.items.natives.is_empty() {
            return Ok(());
        }
        self.registers.select_program()?;
        self.natives.due.clear();
        for (position, native) in self.active_natives() {
            let Some(due) = self.due_time(native) else { continue };
            let latest =
                Moment { high: self.registers.given(Given::LatestHigh), low: self.registers.given(Given::LatestLow) };
            let numbers = &mut self.registers.numbers;
            refuse_if(
                numbers.recording.as_constant(due.high).is_some_and(f64::is_nan),
                "an actor whose mode is entered",
            )?;
            let is_due = numbers.is_at_or_before(due, latest);
            self.natives.due.extend(is_due.then_some(native));
            if self.natives.changed.remove(&native) || is_due {
                self.call_actor(
                    position,
                    Activation { native, method: Method::Fire, microstep: self.microstep, is_due },
                )?;
                self.registers.settled_at = None;
            }
        }
        Ok(())
    }

    /// Tells whether any is committed.
    pub(super) fn postfire_natives(&mut self) -> Traced<bool> {
        let program = self.registers.program.clone();
        let mut has_any = false;
        for (position, native) in self.active_natives() {
            let item = &self.registers.plan.template.items.natives[native];
            let is_due = self.natives.due.contains(&native);
            let inputs = program.roots.event_driven[position].ports[item.first_input as usize..]
                .iter()
                .filter_map(|port| port.present);
            let mut flags = inputs.chain(item.outputs.iter().filter_map(|output| Some(output.present?.raw())));
            if is_due || flags.any(|flag| self.registers.numbers.is(self.registers.value(flag), 1.0)) {
                self.call_actor(
                    position,
                    Activation { native, method: Method::Postfire, microstep: self.microstep, is_due },
                )?;
                self.natives.changed.insert(native);
                has_any = true;
            }
        }
        Ok(has_any)
    }

    fn call_actor(&mut self, position: usize, activation: Activation) -> Traced {
        let registers = &self.registers;
        let native = &registers.plan.template.items.natives[activation.native];
        let mode = &registers.plan.template.items.modes[native.within];
        let header: [_; Activation::ARGUMENTS] = [TIME_SLOT, mode.clock, mode.origin[0], mode.origin[1]];
        let mut arguments: Vec<Value> = header.map(|slot| registers.value(slot)).into();
        for port in registers.program.roots.event_driven[position]
            .ports
            .iter()
            .filter(|_| activation.method == Method::Postfire)
        {
            arguments.push(port.present.map_or(registers.numbers.one, |flag| registers.value(flag)));
            arguments.extend(port.elements.iter().map(|&reg| registers.value(reg)));
        }
        let results = self.call(activation, &arguments, activation.result_count(native));
        let registers = &mut self.registers;
        refuse_if(!registers.numbers.is(results[0], 0.0), "an actor that fails")?;
        native.due.iter().flatten().zip(&results[1..]).for_each(|(&slot, &value)| registers.overwrite(slot, value));
        let mut rest = &results[Activation::RESULTS..];
        for output in native.outputs.iter().filter(|_| activation.method == Method::Fire) {
            let (own, later) = rest.split_at(1 + output.elements.len());
            let is_sent = registers.numbers.is(own[0], 1.0);
            let flag = registers.numbers.constant(f64::from(is_sent));
            output.present.iter().for_each(|&slot| registers.overwrite(slot, flag));
            output
                .elements
                .iter()
                .zip(&own[1..])
                .filter(|_| is_sent)
                .for_each(|(&slot, &value)| registers.overwrite(slot, value));
            rest = later;
        }
        Ok(())
    }

    fn call(&mut self, activation: Activation, arguments: &[Value], result_count: usize) -> Vec<Value> {
        let stores = self.place_in_exchange(arguments);
        let results = self.reserve_in_exchange(result_count);
        let call =
            HostCall { activation, first: results.start - arguments.len(), results: results.start, end: results.end };
        let recording = &mut self.registers.numbers.recording;
        let mut exchange = vec![0.0; call.end];
        stores.iter().for_each(|store| exchange[store.place.index as usize] = recording.number(store.value));
        let mut made = Vec::new();
        call.make(&mut self.natives.caller, self.natives.present, &mut exchange, &mut made);
        made.iter().for_each(|call| call.keep(self.natives.caller.external, &exchange));
        let (number, _) = self.natives.calls.insert_full(call);
        recording.call(number as u32, stores, results.clone().map(|index| (index as u32, exchange[index])));
        results.map(|index| recording.load(Array::Exchange, index as u32)).collect()
    }
}
