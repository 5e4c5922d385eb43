//! What the program around a simulation reads from it and feeds into it.

use super::advance::Due;
use super::record::{Selected, Tap};
use super::stored::Act;
use super::{Simulation, Status};
use crate::continuous::External;
use crate::fsm::Pending;
use crate::graph::{Node, Slot};
use crate::ir::Role;
use crate::names::{ROOT, SymbolKind};
use crate::part::{Halt, StopKind};
use crate::plan::Blueprint;
use crate::time::Time;
use epicycle_kernel::{Error, Ident, Named, Place, Shape, Token, ValueType};
use serde::{Deserialize, Serialize};

/// An event from the host.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Letter {
    pub time: Time,
    part: u32,
    event: Pending,
}

impl Blueprint {
    /// The elements of `value`, checked against what `selected` holds.
    fn elements(
        &self,
        path: &Ident,
        selected: &Selected,
        value: &Token,
        external: &mut External,
    ) -> Result<Vec<f64>, Error> {
        let mut elements = vec![0.0; selected.elements.len()];
        let unpacked = external.unpack(self, value, (selected.kind, selected.shape), |k, number| elements[k] = number);
        unpacked.map_err(|why| {
            Error::new(format!("`{path}` {why}")).at(&path.place).with_help("give a value of that type")
        })?;
        if elements.iter().any(|element| element.is_nan()) {
            return Err(Error::new(format!("the value for `{path}` is NaN"))
                .at(&path.place)
                .with_help("give a number"));
        }
        Ok(elements)
    }

    /// The settings that giving `path` this value writes.
    pub(super) fn setting(&self, path: &Ident, value: &Token) -> Result<Vec<(Slot, f64)>, Error> {
        let selected = self.select(path)?;
        let symbol = self.names.symbol(selected.symbol);
        let refuse =
            |problem: &str, help: &str| Err(Error::new(format!("`{path}` {problem}")).at(&path.place).with_help(help));
        let first = match symbol.setting.filter(|_| symbol.present.is_none()) {
            Some(first) => first + selected.elements.start as Slot,
            None if symbol.kind == SymbolKind::Param => {
                return refuse(
                    "is a table, which is fixed when the model is built",
                    "set it in the model's own run settings",
                );
            }
            None => return refuse("cannot be set", "only parameters, states and the top level's signal inputs can"),
        };
        let mut external = External::default();
        let elements = self.elements(path, &selected, value, &mut external)?;
        if !external.texts.is_empty() {
            return Err(Error::new(format!("the model never mentions the text '{value}' given for `{path}`"))
                .at(&path.place)
                .suggesting(&value.to_string(), &self.constants.texts));
        }
        Ok((first..).zip(elements).collect())
    }
}

impl Simulation {
    /// The present value of a signal, a state or a parameter, or of an element such as `"x[0]"`.
    ///
    /// It takes `&mut self` because it interpolates. The run is not changed by it.
    pub fn get(&mut self, name: impl Named) -> Result<Token, Error> {
        let selected = self.plan.0.select_signal(&Ident::new(name.path(), Place::default()))?;
        let taps: Vec<Tap> = selected.elements.map(|element| self.plan.0.tap(selected.symbol, element)).collect();
        if !self.has_started && self.outcome.is_none() && taps.iter().any(|tap| matches!(tap, Tap::Part { .. })) {
            // Microstep 0 of the start, worked out on a copy so that settings can still be changed.
            let mut started = self.clone();
            let halt = started.begin().or_else(|| {
                (0..self.parts.len() as u32).find_map(|part| started.runner(part).arrive().err().map(|it| *it))
            });
            return halt.map_or_else(
                || Ok(started.token(&taps, selected.kind, selected.shape)),
                |halt| Err(Error::new(halt.message)),
            );
        }
        let now = self.now;
        let mut looked = None;
        for tap in &taps {
            if let Tap::Part { part, state, .. } = *tap
                && looked.replace((part, state.is_none())) != looked
            {
                self.runner(part).look(now, state.is_none());
            }
        }
        // A state that has just been set reads as what it was given.
        let given = |tap: Tap| {
            let Tap::Part { part, state: Some(slot), .. } = tap else { return None };
            self.parts[part as usize].state.reacting.inbox.iter().find(|it| it.0 == slot).map(|it| Tap::Constant(it.1))
        };
        let taps: Vec<Tap> = taps.into_iter().map(|tap| given(tap).unwrap_or(tap)).collect();
        Ok(self.token(&taps, selected.kind, selected.shape))
    }

    /// Gives a parameter, a state or a top-level signal input a new value. Nothing is compiled again.
    ///
    /// Once the run has started, this makes an instant at the present time, which the next advance runs first.
    /// Signals that depend on the value change in that instant.
    #[track_caller]
    pub fn set(&mut self, name: impl Named, value: impl Into<Token>) -> Result<(), Error> {
        let path = Ident::new(name.path(), Place::default());
        let plan = self.plan.clone();
        let value = value.into();
        let blueprint = &*plan.0;
        let writes = plan.0.setting(&path, &value)?;
        self.refuse_if_ended()?;
        let selected = blueprint.select(&path)?;
        let symbol = blueprint.names.symbol(selected.symbol);
        if let Some(state) = symbol.value.as_ref().filter(|_| symbol.kind == SymbolKind::State && self.has_started) {
            for (&node, (_, value)) in state.nodes[selected.elements].iter().zip(writes) {
                if let Node::Var(slot) = blueprint.graph.node(node)
                    && let Some((part, slot)) = blueprint.partition.homes[slot as usize]
                {
                    self.post(part, slot, value);
                }
            }
            self.diary.write(self.now.high, Some(Act::set(path.name, &value)));
            return Ok(());
        }
        let mut given = self.given.clone();
        given.extend(writes);
        let slots = blueprint.constants.with(&blueprint.graph, &blueprint.names, &given, self.run.seed.unwrap_or(0))?;
        for (part, layout) in (0..).zip(&blueprint.partition.layouts) {
            let roles = &blueprint.partition.templates[layout.template as usize].roles;
            for (local, &slot) in (0..).zip(&layout.slots).filter(|&(local, _)| roles[local as usize] == Role::Setting)
            {
                if slots[slot as usize].to_bits() != self.slots[slot as usize].to_bits() {
                    self.post(part, local, slots[slot as usize]);
                }
            }
        }
        // The trace shows the jump even if no equation reads the value.
        if self.has_started && self.recorder.note_settings(&self.slots, &slots) && !self.is_at_instant() {
            self.make_instant(0, self.now);
        }
        self.diary.write(self.now.high, Some(Act::set(path.name, &value)));
        self.given = given;
        self.slots = slots;
        Ok(())
    }

    fn post(&mut self, part: u32, slot: Slot, value: f64) {
        let state = &mut self.parts[part as usize].state;
        if !self.has_started {
            state.values[slot as usize] = value;
            return;
        }
        state.reacting.inbox.retain(|earlier| earlier.0 != slot);
        state.reacting.inbox.push((slot, value));
        self.make_instant(part, self.now);
    }

    fn is_at_instant(&self) -> bool {
        let latest = self.now.plus(self.settings.resolution(self.now));
        self.parts.iter().any(|part| part.state.next.kind == StopKind::Instant && part.state.next.time <= latest)
    }

    pub(super) fn make_instant(&mut self, part: u32, time: Time) {
        let before = self.parts[part as usize].state.next.time;
        self.runner(part).interrupt(time);
        let time = self.parts[part as usize].state.next.time;
        if time != before {
            self.queue.retain(|due| due.part != part);
            self.queue.push(Due { time, part });
        }
    }

    pub(super) fn refuse_if_ended(&self) -> Result<(), Error> {
        let ended = |outcome: &super::Outcome| {
            Error::new(format!("the run has ended: {}", outcome.message)).with_help("start another")
        };
        self.outcome.as_ref().map_or(Ok(()), |outcome| Err(ended(outcome)))
    }

    /// Makes an event present on one of the top level's inputs at time `t`, which must not have passed. For a pure
    /// event, give `()`. The result does not depend on how early it is sent.
    pub fn send(&mut self, port: impl Named, t: f64, value: impl Into<Token>) -> Result<(), Error> {
        let path = Ident::new(port.path(), Place::default());
        let blueprint = &*self.plan.0;
        let selected = blueprint.select(&path)?;
        let symbol = blueprint.names.symbol(selected.symbol);
        let Some(flag) = symbol
            .setting
            .filter(|_| symbol.kind == SymbolKind::Input && symbol.scope == ROOT && symbol.present.is_some())
        else {
            return Err(Error::new(format!("`{path}` is not an event input of the top level"))
                .with_help("a signal input takes `set`"));
        };
        self.refuse_if_ended()?;
        if t.is_nan() || self.now.since(Time::new(t)) > self.settings.resolution(self.now) {
            let message =
                format!("an event for `{path}` at t = {t:?} comes too late: the run is at t = {:?}", self.now.high);
            return Err(Error::new(message).with_help("send it before advancing past its time"));
        }
        let home = |slot: Slot| blueprint.partition.homes[slot as usize];
        let value = value.into();
        let act = Act::send(path.name, t, &value);
        let mut unread = External::default();
        let external = home(flag).map_or(&mut unread, |(part, _)| &mut self.parts[part as usize].external);
        let elements = match (selected.kind, selected.shape, home(flag + 1)) {
            (ValueType::Token, Shape::Scalar, _) => {
                // Each token that is on its way has a key of its own, above those of the slots.
                let is_waiting = |key: &Slot| {
                    self.mail.iter().any(|letter| letter.event.value.iter().any(|it| it.1 == f64::from(*key)))
                };
                let key = (Slot::MAX / 2..).find(|key| !is_waiting(key)).unwrap_or_default();
                external.tokens.insert(key, value);
                vec![f64::from(key)]
            }
            _ => blueprint.elements(&path, &selected, &value, external)?,
        };
        if let Some((part, present)) = home(flag) {
            let value =
                (flag + 1..).zip(elements).filter_map(|(slot, element)| Some((home(slot)?.1, element))).collect();
            let time = if t > self.now.high { Time::new(t) } else { self.now };
            // One beyond the stop time is kept, since that may yet be moved.
            let is_beyond = t > self.settings.stop.high + self.settings.resolution(self.settings.stop);
            let time = if is_beyond { time } else { self.settings.or_stop(time) };
            let place = self.mail.partition_point(|letter| letter.time <= time);
            self.mail.insert(place, Letter { time, part, event: Pending { present, value, sender: None } });
        }
        self.diary.write(self.now.high, Some(act));
        Ok(())
    }

    pub(super) fn deliver_letter(&mut self) {
        if let Some(Letter { time, part, event }) = self.mail.pop_front() {
            self.parts[part as usize].state.reacting.pending.push(event);
            self.make_instant(part, time);
        }
    }

    /// The top level's signal inputs that have no value.
    pub fn missing_inputs(&self) -> Vec<epicycle_kernel::Name> {
        let names = &self.plan.0.names;
        let inputs =
            names.scope(ROOT).symbols.clone().map(|id| names.symbol(id)).filter(|it| it.kind == SymbolKind::Input);
        let is_missing = |symbol: &&crate::names::Symbol| match (symbol.port, symbol.setting) {
            (Some(port), Some(first)) if !port.event && !port.optional => {
                self.slots[first as usize..][..port.shape.map_or(1, Shape::size)].iter().any(|value| value.is_nan())
            }
            _ => false,
        };
        inputs.filter(is_missing).map(|symbol| symbol.name.name).collect()
    }

    /// At the first instant, checks that every input has a value.
    #[inline]
    pub(super) fn begin(&mut self) -> Option<Halt> {
        if std::mem::replace(&mut self.has_started, true) {
            return None;
        }
        let message = |name| format!("the input `{name}` has no value; set it before the run starts");
        self.missing_inputs().first().map(|name| Halt { status: Status::Failed, message: message(name) })
    }
}
