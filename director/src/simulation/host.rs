//! What the program around a simulation reads from it and feeds into it.

use super::Simulation;
use super::stored::Act;
use crate::context::External;
use crate::continuous::StopKind;
use crate::fsm::{Assignment, Pending};
use crate::halt::Status;
use crate::manager::{HostEvent, Manager};
use crate::subsystem::Phase;
use crate::time::Time;
use epicycle_kernel::{Error, Ident, Name, Named, Place, Shape, Token, ValueType};
use epicycle_plan::CompiledModel;
use epicycle_plan::ids::{Global, Slot, SubsystemId};
use epicycle_plan::ir::Role;
use epicycle_plan::lookup::{Selected, Tap};
use epicycle_plan::names::{ROOT, Symbol, SymbolKind};
use std::sync::Arc;

/// The elements of `value`, checked against what `selected` holds.
fn elements(
    model: &CompiledModel,
    path: &Ident,
    selected: &Selected,
    value: &Token,
    external: &mut External,
) -> Result<Vec<f64>, Error> {
    let mut elements = vec![0.0; selected.elements.len()];
    let unpacked = external.unpack(model, value, (selected.kind, selected.shape), |k, number| elements[k] = number);
    unpacked
        .map_err(|why| Error::new(format!("`{path}` {why}")).at(&path.place).with_help("give a value of that type"))?;
    if elements.iter().any(|element| element.is_nan()) {
        return Err(Error::new(format!("the value for `{path}` is NaN")).at(&path.place).with_help("give a number"));
    }
    Ok(elements)
}

/// The settings that giving `path` this value writes.
pub(super) fn settings_for(
    model: &CompiledModel,
    path: &Ident,
    value: &Token,
) -> Result<Vec<(Global<Slot>, f64)>, Error> {
    let selected = model.select(path)?;
    let symbol = model.names.symbol(selected.symbol);
    let refuse =
        |problem: &str, help: &str| Err(Error::new(format!("`{path}` {problem}")).at(&path.place).with_help(help));
    let slots = match symbol.setting.filter(|_| symbol.present.is_none()) {
        Some(first) => first.onward().skip(selected.elements.start),
        None if symbol.kind == SymbolKind::Param => {
            return refuse(
                "is a table, which is fixed when the model is built",
                "set it in the model's own run settings",
            );
        }
        None => return refuse("cannot be set", "only parameters, states and the top level's signal inputs can"),
    };
    let mut external = External::default();
    let elements = elements(model, path, &selected, value, &mut external)?;
    if !external.texts.is_empty() {
        return Err(Error::new(format!("the model never mentions the text '{value}' given for `{path}`"))
            .at(&path.place)
            .suggesting(&value.to_string(), &model.constants.texts));
    }
    Ok(slots.zip(elements).collect())
}

fn missing_inputs(manager: &Manager) -> Vec<Name> {
    let names = &manager.model.names;
    let inputs = names.scope(ROOT).symbols.clone().map(|id| names.symbol(id)).filter(|it| it.kind == SymbolKind::Input);
    let is_missing = |symbol: &&Symbol| match (symbol.port, symbol.setting) {
        (Some(port), Some(first)) if !port.event && !port.optional => {
            first.onward().take(port.shape.map_or(1, Shape::size)).any(|slot| manager.parameters[slot].is_nan())
        }
        _ => false,
    };
    inputs.filter(is_missing).map(|symbol| symbol.name.name).collect()
}

impl Simulation {
    /// The present value of a signal, a state or a parameter, or of an element such as `"x[0]"`.
    ///
    /// It takes `&mut self` because it interpolates. The run is not changed by it.
    pub fn get(&mut self, name: impl Named) -> Result<Token, Error> {
        let Selected { symbol, kind, shape, elements } =
            self.plan.model.select_signal(&Ident::new(name.path(), Place::default()))?;
        let mut taps: Vec<Tap> = elements.map(|element| self.plan.model.tap(symbol, element)).collect();
        if !self.manager.has_started
            && self.outcome.is_none()
            && taps.iter().any(|tap| matches!(tap, Tap::Signal { .. }))
        {
            return Ok(self.started_copy()?.token(&taps, kind, shape));
        }
        let mut looked = None;
        for tap in &mut taps {
            let Tap::Signal { subsystem, state, .. } = *tap else { continue };
            if looked.replace((subsystem, state.is_none())) != looked {
                self.manager.look(subsystem, self.manager.now, state.is_none());
            }
            // A state that has just been set reads as what it was given.
            let given = state.and_then(|slot| self.manager.subsystems[subsystem].fsm.assigned_later(slot));
            *tap = given.map_or(*tap, Tap::Constant);
        }
        Ok(self.manager.token(&taps, kind, shape))
    }

    /// Microstep 0 of the start, worked out on a copy so that settings can still be changed.
    fn started_copy(&self) -> Result<Manager, Error> {
        let mut started = self.manager.clone();
        start_fault(&started).map_or(Ok(()), |message| Err(Error::new(message)))?;
        let all: Vec<SubsystemId> = started.subsystems.indices().collect();
        started.arrive(&all, true).map_or(Ok(started), |halt| Err(Error::new(halt.message)))
    }

    /// Gives a parameter, a state or a top-level signal input a new value. Nothing is compiled again.
    ///
    /// Once the run has started, this makes an instant at the present time, which the next advance runs first.
    /// Signals that depend on the value change in that instant.
    #[track_caller]
    pub fn set(&mut self, name: impl Named, value: impl Into<Token>) -> Result<(), Error> {
        let path = Ident::new(name.path(), Place::default());
        let value = value.into();
        let model = &self.plan.model;
        let writes = settings_for(model, &path, &value)?;
        self.refuse_if_ended()?;
        let selected = model.select(&path)?;
        let symbol = model.names.symbol(selected.symbol);
        match symbol.value.as_ref().filter(|_| symbol.kind == SymbolKind::State && self.manager.has_started) {
            Some(state) => {
                for (&node, (_, value)) in state.nodes[selected.elements].iter().zip(writes) {
                    if let Some(home) = model.slot_read_by(node).and_then(|slot| model.partition.homes[slot]) {
                        self.manager.assign(home.subsystem, Assignment { slot: home.slot, value });
                    }
                }
            }
            None => self.give(writes)?,
        }
        self.host_log.write(self.manager.now.high, Some(Act::set(path.name, &value)));
        Ok(())
    }

    /// Gives settings new values, and with them all that they define.
    pub(super) fn give(&mut self, writes: Vec<(Global<Slot>, f64)>) -> Result<(), Error> {
        let model = &self.plan.model;
        let manager = &mut self.manager;
        let mut given = self.given.clone();
        given.extend(writes);
        let parameters = model.constants.with(&model.graph, &model.names, &given, self.run.seed.unwrap_or(0))?;
        for id in manager.subsystems.indices() {
            let plan = model.subsystem(id);
            for (slot, &global) in plan.layout.slots.iter_enumerated() {
                let value = parameters[global];
                if plan.template.roles[slot] == Role::Setting && value.to_bits() != manager.parameters[global].to_bits()
                {
                    manager.assign(id, Assignment { slot, value });
                }
            }
        }
        // The trace shows the jump even if no equation reads the value.
        if manager.has_started
            && self.recorder.note_settings(&manager.parameters, &parameters)
            && !is_at_instant(manager)
        {
            manager.make_instant(SubsystemId::default(), manager.now);
        }
        self.given = given;
        manager.parameters = parameters;
        Ok(())
    }

    fn refuse_if_ended(&self) -> Result<(), Error> {
        let Some(outcome) = &self.outcome else { return Ok(()) };
        Err(Error::new(format!("the run has ended: {}", outcome.message)).with_help("start another"))
    }

    /// Makes an event present on one of the top level's inputs at time `t`, which must not have passed. For a pure
    /// event, give `()`. The result does not depend on how early it is sent.
    pub fn send(&mut self, port: impl Named, t: f64, value: impl Into<Token>) -> Result<(), Error> {
        let path = Ident::new(port.path(), Place::default());
        let model = &self.plan.model;
        let selected = model.select(&path)?;
        let symbol = model.names.symbol(selected.symbol);
        let is_event_input = symbol.kind == SymbolKind::Input && symbol.scope == ROOT && symbol.present.is_some();
        let Some(flag) = symbol.setting.filter(|_| is_event_input) else {
            return Err(Error::new(format!("`{path}` is not an event input of the top level"))
                .with_help("a signal input takes `set`"));
        };
        self.refuse_if_ended()?;
        let Manager { settings, now, subsystems, host_events, .. } = &mut self.manager;
        if t.is_nan() || now.since(Time::new(t)) > settings.resolution(*now) {
            let message =
                format!("an event for `{path}` at t = {t:?} comes too late: the run is at t = {:?}", now.high);
            return Err(Error::new(message).with_help("send it before advancing past its time"));
        }
        let value = value.into();
        let act = Act::send(path.name, t, &value);
        let home = model.partition.homes[flag];
        let mut unread = External::default();
        let external = home.map_or(&mut unread, |home| subsystems[home.subsystem].store.external_mut());
        let elements = if (selected.kind, selected.shape) == (ValueType::Token, Shape::Scalar) {
            // Each token that is on its way has a key of its own, above those of the slots.
            let waiting = || host_events.iter().flat_map(|it| &it.event.value).map(|&(_, key)| key);
            let key = (u32::MAX / 2..).find(|&key| waiting().all(|other| other != f64::from(key))).unwrap_or_default();
            external.tokens.insert(key, value);
            vec![f64::from(key)]
        } else {
            elements(model, &path, &selected, &value, external)?
        };
        if let Some(home) = home {
            let slots = flag.onward().skip(1).map(|slot| model.partition.homes[slot]);
            let value = elements.into_iter().zip(slots).filter_map(|(element, home)| Some((home?.slot, element)));
            let time = if t > now.high { Time::new(t) } else { *now };
            // One beyond the stop time is kept, since that may yet be moved.
            let is_beyond = t > settings.stop.high + settings.resolution(settings.stop);
            let time = if is_beyond { time } else { settings.or_stop(time) };
            let event = HostEvent { time, subsystem: home.subsystem, event: Pending::new(home.slot, value) };
            host_events.insert(host_events.partition_point(|other| other.time <= time), event);
        }
        self.host_log.write(now.high, Some(act));
        Ok(())
    }

    /// The top level's signal inputs that have no value.
    pub fn missing_inputs(&self) -> Vec<Name> {
        missing_inputs(&self.manager)
    }

    /// Moves the stop time, to no earlier than the present. A run that has finished at its stop time goes on again.
    ///
    /// Like [`set`](Simulation::set), this makes an instant. From there on the run agrees with one that had this stop
    /// time from its start to the solver's tolerance, and not to the last bit.
    pub fn stop_at(&mut self, stop: f64) -> Result<(), Error> {
        let old = self.manager.settings.stop.high;
        let now = self.manager.now;
        if stop == old {
            return Ok(());
        }
        let has_stopped = self.outcome.as_ref().is_some_and(|outcome| outcome.status == Status::Finished)
            && self.manager.subsystems.iter().all(|subsystem| !subsystem.fsm.is_done());
        if !has_stopped {
            self.refuse_if_ended()?;
        }
        if stop < now.high {
            return Err(Error::new(format!("the stop time {stop} has passed: the run is at t = {:?}", now.high))
                .with_help("give a later one"));
        }
        self.move_stop(stop)?;
        self.host_log.first_stop.get_or_insert(old);
        self.host_log.write(now.high, Some(Act::StopAt(stop)));
        if self.manager.has_started {
            self.outcome = None;
            for id in self.manager.subsystems.indices() {
                let (subsystem, mut env) = self.manager.open(id);
                if has_stopped { subsystem.reopen(&mut env) } else { subsystem.interrupt(env.settings, now) }
            }
        }
        self.manager.reschedule();
        Ok(())
    }

    pub(super) fn move_stop(&mut self, stop: f64) -> Result<(), Error> {
        let (run, settings) = crate::settings::resolve((*self.run).clone().stop(stop))?;
        self.run = Arc::new(run);
        self.manager.settings.stop = settings.stop;
        Ok(())
    }
}

/// Why the run cannot start.
pub(super) fn start_fault(manager: &Manager) -> Option<String> {
    missing_inputs(manager).first().map(|name| format!("the input `{name}` has no value; set it before the run starts"))
}

fn is_at_instant(manager: &Manager) -> bool {
    let latest = manager.settings.latest_with(manager.now);
    manager.subsystems.iter().any(|subsystem| {
        let is_plain = !matches!(subsystem.phase(), Phase::Zeno(_) | Phase::Halted(_));
        is_plain && subsystem.next_kind() == StopKind::Instant && subsystem.next_time() <= latest
    })
}
