//! Native actors that act on events alone. They are called between evaluations, with numbers in and numbers out, so the
//! directors and compiled instants call them in the same way.
//!
//! A compiled instant may be abandoned after it has called an actor, which cannot be undone. So the results of its calls
//! are kept, and whoever starts the instant again is given them in the place of the same calls.

use super::native_call::{NativeState, is_same};
use super::{Caller, Context, Split};
use crate::halt::Fallible;
use crate::time::Time;
use epicycle_kernel::{Shape, SuperdenseTime, Token, ValueType};
use epicycle_plan::graph::TIME_SLOT;
use epicycle_plan::ids::NativeId;
use epicycle_plan::ir::{Native, Port};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Activation {
    pub native: NativeId,
    pub method: Method,
    pub microstep: u32,
    pub is_due: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Method {
    Fire,
    Postfire,
}

/// The present instant, as an activation needs it.
#[derive(Clone, Copy)]
pub(crate) struct Present {
    pub now: Time,
    pub end_of_instant: Time,
}

impl Activation {
    /// The arguments begin with the time, the reading of the actor's clock, and the two halves of its origin. For
    /// `postfire`, each port follows: whether it is present, and its elements.
    pub const ARGUMENTS: usize = 4;

    /// The results begin with whether the call has failed, and the two halves of the time at which the actor is next
    /// due. For `fire`, each output follows: whether it was sent, and its elements.
    pub const RESULTS: usize = 3;

    #[inline]
    pub fn result_count(self, native: &Native) -> usize {
        let outputs = native.outputs.iter().filter(|_| self.method == Method::Fire);
        Activation::RESULTS + outputs.map(|output| 1 + output.elements.len()).sum::<usize>()
    }
}

/// The results of the calls that compiled code has made in an instant that it may not finish.
#[derive(Clone, Debug, Default)]
pub(crate) struct Replay {
    results: Vec<f64>,
    /// How many of them the present attempt has been given.
    position: usize,
    failure: Option<String>,
}

impl Replay {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.results.is_empty()
    }

    #[inline]
    pub fn rewind(&mut self) {
        self.position = 0;
    }

    #[inline]
    pub fn clear(&mut self) {
        self.results.clear();
        self.position = 0;
    }

    /// Gives the results of the next call, if that has been made.
    #[inline(always)]
    pub fn give(&mut self, results: &mut [f64]) -> bool {
        let Some(known) = self.results.get(self.position..self.position + results.len()) else { return false };
        results.copy_from_slice(known);
        self.position += results.len();
        true
    }

    pub fn keep(&mut self, results: &[f64]) {
        self.results.extend_from_slice(results);
        self.position = self.results.len();
    }
}

impl Caller<'_> {
    #[inline(always)]
    pub fn activate(&mut self, call: Activation, present: Present, arguments: &[f64], results: &mut [f64]) {
        let Some((&[t, elapsed, high, low], ports)) = arguments.split_first_chunk() else { return };
        let Some((summary, outputs)) = results.split_first_chunk_mut() else { return };
        let origin = Time { high, low };
        let state = &mut self.external.natives[call.native];
        state.inputs.time = SuperdenseTime { t, n: call.microstep };
        state.inputs.elapsed = elapsed;
        state.inputs.is_due = call.is_due;
        while call.is_due && call.method == Method::Fire && state.next_request(origin) <= present.end_of_instant {
            state.agenda.pop();
        }
        let outcome = match call.method {
            Method::Fire => self.fire_event_driven(call, outputs),
            Method::Postfire => self.postfire_event_driven(call.native, present.now, origin, ports),
        };
        let due = self.external.natives[call.native].next_request(origin);
        *summary = [f64::from(outcome.is_err()), due.high, due.low];
        if let Err(why) = outcome {
            self.external.replay.failure = Some(why);
        }
    }

    #[inline(always)]
    fn postfire_event_driven(
        &mut self,
        id: NativeId,
        now: Time,
        origin: Time,
        mut numbers: &[f64],
    ) -> Result<(), String> {
        let native = &self.plan.template.items.natives[id];
        let mut values = std::mem::take(&mut self.external.natives[id].inputs.values);
        for (port, (_, place)) in native.ports.iter().zip(&mut values) {
            let (own, rest) = numbers.split_at(1 + port.elements.len());
            match (own, port.kind, port.shape) {
                (&[0.0, ..], ..) => replace(place, None),
                (_, ValueType::Unit, _) => replace(place, Some(Token::Unit)),
                (&[1.0, value], ValueType::Real, Shape::Scalar) => replace(place, Some(Token::Real(value))),
                _ => *place = self.token_of(port, own),
            }
            numbers = rest;
        }
        self.external.natives[id].inputs.values = values;
        let result = self.consult(id, now, origin, NativeState::POSTFIRE);
        let inputs = self.external.natives[id].inputs.values.iter_mut().skip(native.first_input as usize);
        inputs.for_each(|(_, place)| replace(place, None));
        result
    }

    #[cold]
    fn token_of(&self, port: &Port, numbers: &[f64]) -> Option<Token> {
        (numbers[0] == 1.0)
            .then(|| self.external.token(self.plan.model, port.kind, port.shape, numbers[1..].iter().copied()))
    }

    #[inline(always)]
    fn fire_event_driven(&mut self, call: Activation, mut results: &mut [f64]) -> Result<(), String> {
        let mut sent = self.sent_by(call.native)?;
        let mut matched = 0;
        for output in &self.plan.template.items.natives[call.native].outputs {
            let (own, rest) = results.split_at_mut(1 + output.elements.len());
            own[0] = 0.0;
            for (_, token) in sent.iter().filter(|(name, _)| is_same(*name, output.name)) {
                matched += 1;
                own[0] = f64::from(output.present.is_none() || call.microstep > 0);
                match (token, output.kind, output.shape) {
                    (_, ValueType::Unit, _) => own[1..].iter_mut().take(1).for_each(|value| *value = 0.0),
                    (&Token::Real(value), ValueType::Real, Shape::Scalar) => own[1] = value,
                    _ => self.unpack_output(call.native, output, token, |k, value| own[1 + k] = value)?,
                }
            }
            results = rest;
        }
        if matched < sent.len() {
            sent.iter().try_for_each(|&(name, _)| self.output_named(call.native, name).map(drop))?;
        }
        sent.clear();
        self.external.natives[call.native].outputs.sent = sent;
        Ok(())
    }
}

/// Dropping a token is a call, which most of them do not need.
#[inline(always)]
fn replace(place: &mut Option<Token>, token: Option<Token>) {
    if matches!(place, None | Some(Token::Unit | Token::Real(_))) {
        std::mem::forget(std::mem::replace(place, token));
    } else {
        *place = token;
    }
}

/// At the start of a microstep, has each actor that is due or has changed give its outputs.
pub(super) fn fire(cx: &mut Context<'_>, microstep: u32) -> Fallible {
    for position in 0..cx.program().roots.event_driven.len() {
        let id = cx.program().roots.event_driven[position].native;
        let native = &cx.plan.template.items.natives[id];
        let Some([high, low]) = native.due.filter(|_| cx.is_active(native.within)) else { continue };
        if cx.value(high).is_nan() {
            let origin = cx.clock_origin(native.within);
            let state = &mut cx.external().natives[id];
            state.has_changed = true;
            let due = state.next_request(origin);
            cx.overwrite(high, due.high);
            cx.overwrite(low, due.low);
        }
        // No event is present at microstep 0, so a request for the start time waits for the next.
        let is_due = microstep > 0 && due_time(cx, id) <= cx.end_of_instant();
        let state = &mut cx.external().natives[id];
        state.is_due = is_due;
        if std::mem::replace(&mut state.has_changed, microstep == 0) || is_due {
            activate(cx, position, Activation { native: id, method: Method::Fire, microstep, is_due })?;
            cx.unsettle();
        }
    }
    Ok(())
}

/// Commits each actor that is due, or has an event on a port. Tells whether there is any.
pub(super) fn postfire(cx: &mut Context<'_>, microstep: u32) -> Fallible<bool> {
    let mut has_any = false;
    for position in 0..cx.program().roots.event_driven.len() {
        let id = cx.program().roots.event_driven[position].native;
        let native = &cx.plan.template.items.natives[id];
        let is_due = cx.external().natives[id].is_due;
        let inputs = cx.program().roots.event_driven[position].ports[native.first_input as usize..]
            .iter()
            .filter_map(|port| port.present);
        let mut flags = inputs.chain(native.outputs.iter().filter_map(|output| Some(output.present?.raw())));
        let has_event = flags.any(|flag| cx.value(flag) == 1.0);
        drop(flags);
        if (is_due || has_event) && cx.is_active(native.within) {
            activate(cx, position, Activation { native: id, method: Method::Postfire, microstep, is_due })?;
            cx.external().natives[id].has_changed = true;
            has_any = true;
        }
    }
    Ok(has_any)
}

/// When the first actor is next due.
#[inline]
pub(super) fn next_due(cx: &Context<'_>) -> Time {
    let natives = cx.program().roots.event_driven.iter().map(|it| it.native);
    let active = natives.filter(|&id| cx.is_active(cx.plan.template.items.natives[id].within));
    active.map(|id| due_time(cx, id)).fold(Time::NEVER, Time::earlier)
}

#[inline]
fn due_time(cx: &Context<'_>, id: NativeId) -> Time {
    cx.plan.template.items.natives[id]
        .due
        .map_or(Time::NEVER, |[high, low]| Time { high: cx.value(high), low: cx.value(low) })
}

/// Calls the program's actor at this position on the registers, and writes the results to them.
fn activate(cx: &mut Context<'_>, position: usize, call: Activation) -> Fallible {
    let present = cx.present();
    let native = &cx.plan.template.items.natives[call.native];
    let mode = &cx.plan.template.items.modes[native.within];
    let Split { mut caller, values, buffer, .. } = cx.split();
    buffer.clear();
    buffer.extend([TIME_SLOT, mode.clock, mode.origin[0], mode.origin[1]].map(|slot| values[slot]));
    let ports = caller.program.roots.event_driven[position].ports.iter().filter(|_| call.method == Method::Postfire);
    for Port { present, elements, .. } in ports {
        buffer.push(present.map_or(1.0, |flag| values[flag as usize]));
        buffer.extend(elements.iter().map(|&reg| values[reg as usize]));
    }
    let count = buffer.len();
    buffer.resize(count + call.result_count(native), 0.0);
    let (arguments, results) = buffer.split_at_mut(count);
    if !caller.external.replay.give(results) {
        caller.activate(call, present, arguments, results);
    }
    if results[0] != 0.0 {
        let why = caller.external.replay.failure.take().unwrap_or_default();
        return Err(cx.failure(why));
    }
    native.due.iter().flatten().zip(&results[1..]).for_each(|(&slot, &value)| values[slot] = value);
    let mut rest = &results[Activation::RESULTS..];
    for output in native.outputs.iter().filter(|_| call.method == Method::Fire) {
        let (own, later) = rest.split_at(1 + output.elements.len());
        output.present.iter().for_each(|&flag| values[flag] = own[0]);
        output
            .elements
            .iter()
            .zip(&own[1..])
            .filter(|_| own[0] == 1.0)
            .for_each(|(&slot, &value)| values[slot] = value);
        rest = later;
    }
    Ok(())
}
