//! Reads the state of a run out by name.

use super::catalogue::{Section, cells, cusp_keys, encode, kind_of, subject_key, surface_keys, transition_key};
use super::{
    Progress, State, StoredConflict, StoredEvent, StoredFiring, StoredHold, StoredLimit, StoredNative, StoredSlide,
};
use crate::context::{Context, External};
use crate::fsm::{FsmMemory, Pending};
use crate::halt::{Halt, Status};
use crate::handover::{Fired, Hold};
use crate::log::NamedSlide;
use crate::manager::Manager;
use crate::simulation::Simulation;
use crate::subsystem::{Phase, Subsystem};
use crate::time::Time;
use epicycle_kernel::{Error, Name, ValueType};
use epicycle_plan::SubsystemPlan;
use epicycle_plan::ids::Slot;
use epicycle_plan::ir::Role;
use epicycle_plan::lookup::Tap;
use std::collections::BTreeMap;

impl Progress {
    pub fn of(simulation: &Simulation) -> Progress {
        let Manager { model, settings, now, microstep, has_started, spent, .. } = &simulation.manager;
        let given = simulation.given.iter().filter_map(|(&slot, &number)| {
            Some((model.names.slot_path(slot)?, encode(model, &External::default(), kind_of(model, slot), number)))
        });
        let conflicts = simulation.reporter.conflicts.iter().map(|(transitions, seen)| StoredConflict {
            transitions: transitions.iter().map(|&id| transition_key(model, id)).collect(),
            first_time: seen.first_time,
            count: seen.count,
        });
        let ending = simulation.outcome.as_ref().filter(|outcome| outcome.status != Status::Interrupted);
        Progress {
            now: *now,
            microstep: *microstep,
            has_started: *has_started,
            stop: settings.stop.high,
            given: given.collect(),
            replaced: simulation.recorder.replaced.iter().map(|(&column, &value)| (column, value.into())).collect(),
            steps: spent.steps,
            transitions: spent.transitions,
            last_transition: (spent.transitions > 0 && !model.names.transitions.is_empty())
                .then(|| transition_key(model, spent.last_transition)),
            conflicts: conflicts.collect(),
            earlier_work: simulation.earlier_work.clone(),
            earlier_warnings: simulation.earlier_warnings.clone(),
            resumed_slides: simulation.reporter.resumed_slides.iter().map(StoredSlide::of).collect(),
            ending: ending.map(|outcome| Halt { status: outcome.status, message: outcome.message.clone() }),
        }
    }
}

impl StoredSlide {
    fn of(slide: &NamedSlide) -> StoredSlide {
        let text = |name: Name| name.to_string();
        StoredSlide { name: text(slide.name), from: slide.from.map(text), to: slide.to.map(text) }
    }
}

impl State {
    /// A copy of the run is brought to an instant at the present time, as a `set` would bring it.
    pub fn of(simulation: &Simulation) -> Result<State, Error> {
        let model = &simulation.plan.model;
        let mut manager = simulation.manager.clone();
        let mut state = State { work: simulation.stats(), warnings: simulation.warnings(), ..State::default() };
        state.choices = manager.log.decisions.as_ref().map(|decisions| decisions.script.iter().copied().collect());
        for event in &manager.host_events {
            let external = manager.subsystems[event.subsystem].store.external();
            let stored = stored_event(model.subsystem(event.subsystem), external, &event.event);
            state.host_events.extend(stored.map(|stored| (event.time, stored)));
        }
        if !manager.has_started {
            return Ok(state);
        }
        let now = manager.now;
        for id in manager.subsystems.indices() {
            let (subsystem, mut env) = manager.open(id);
            subsystem.interrupt(env.settings, now);
            if !matches!(subsystem.phase(), Phase::Zeno(_)) {
                state.halt = state.halt.or(subsystem.arrive(&mut env).err().map(|halt| *halt));
            }
            let cx = env.context(&mut subsystem.store);
            let memory = subsystem.fsm.memory(&cx);
            state.add_modes(&cx, &memory, now);
            state.add_layers(&cx);
            let has_reacted = now.since(cx.last_instant()) <= cx.settings.resolution(now);
            state.add_subsystem(subsystem, env.plan, &memory, has_reacted)?;
        }
        state.add_cells(&manager);
        state.add_loops(&mut manager);
        Ok(state)
    }

    fn add_modes(&mut self, cx: &Context<'_>, memory: &FsmMemory, now: Time) {
        let SubsystemPlan { model, layout, template } = cx.plan;
        for (machine, &global) in layout.machines.iter_enumerated() {
            let mode = cx.current_mode(machine).and_then(|mode| model.names.mode_name(layout.modes[mode]));
            self.modes.extend(mode.map(|mode| (model.machine_path(global).to_string(), mode.to_string())));
        }
        let path = |mode| model.names.mode_path(layout.modes[mode]);
        for mode in template.modes.indices().skip(1).filter(|&mode| template.modes[mode].clock_is_kept) {
            let origin = cx.clock_origin(mode);
            self.clocks.insert(path(mode), if cx.is_active(mode) { now.minus(origin) } else { origin });
        }
        for &(mode, origin) in &memory.sliding_clocks {
            self.sliding_modes.push(path(mode));
            self.clocks.entry(path(mode)).and_modify(|reading| *reading = now.minus(origin));
        }
    }

    fn add_layers(&mut self, cx: &Context<'_>) {
        for (origin, key) in if cx.layers().is_empty() { Vec::new() } else { cusp_keys(cx.plan) } {
            self.layers.extend(cx.layers().iter().find(|it| it.origin == origin).map(|layer| (key, layer.scale)));
        }
    }

    fn add_subsystem(
        &mut self,
        subsystem: &Subsystem,
        plan: SubsystemPlan<'_>,
        memory: &FsmMemory,
        has_reacted: bool,
    ) -> Result<(), Error> {
        let SubsystemPlan { model, layout, template } = plan;
        let external = subsystem.store.external();
        let values = subsystem.store.values();
        let path = |slot: Slot| model.names.slot_path(layout.slots[slot]);
        for (id, _) in template.items.natives.iter_enumerated().filter(|(_, native)| values[native.fresh] == 0.0) {
            let Some(saved) = external.save_native(plan, id)? else { continue };
            let agenda = saved.agenda.iter().map(|time| [time.high.into(), time.low.into()]).collect();
            self.natives.insert(plan.native_path(id), StoredNative { state: (&saved.state).into(), agenda });
        }
        let emits = || template.items.transitions.iter().flat_map(|transition| &transition.emit);
        let present = memory.present.iter().map(|&flag| {
            let writes = emits().find(|emit| emit.present == flag).into_iter().flat_map(|emit| &emit.value);
            Pending::new(flag, writes.map(|write| (write.slot, values[write.slot])))
        });
        self.events
            .extend(present.chain(memory.events.clone()).filter_map(|event| stored_event(plan, external, &event)));
        for assignment in &memory.inbox {
            let slot = assignment.slot;
            let (table, number) = match template.roles[slot] {
                Role::Setting => (&mut self.superseded, values[slot]),
                _ => (&mut self.assigned, assignment.value),
            };
            table.extend(
                path(slot).map(|path| (path, encode(model, external, kind_of(model, layout.slots[slot]), number))),
            );
        }
        self.fired.extend(memory.fired.iter().filter(|_| has_reacted).map(
            |&Fired { transition, is_rearmed, last_microstep, times, .. }| {
                (
                    transition_key(model, layout.transitions[transition]),
                    StoredFiring { is_rearmed, last_microstep, times },
                )
            },
        ));
        if !subsystem.store.holds().is_empty() {
            let keys: BTreeMap<_, _> = surface_keys(plan).into_iter().collect();
            for &Hold { origin, side, value, band, .. } in subsystem.store.holds() {
                let stored = StoredHold {
                    side,
                    value: value.into(),
                    band: band.map(|it| it.width),
                    is_wide: band.is_some_and(|it| it.is_wide),
                    is_fed: band.is_some_and(|it| it.is_fed),
                };
                self.holds.extend(keys.get(&origin).map(|key| (key.clone(), stored)));
            }
        }
        self.slides.extend(subsystem.fsm.slides(plan).iter().map(StoredSlide::of));
        let histories = subsystem.zeno.histories();
        self.histories.extend(histories.filter_map(|(subject, history)| Some((subject_key(plan, subject)?, history))));
        if let Phase::Zeno(limit) = subsystem.phase() {
            self.zeno_limits.push(StoredLimit {
                time: limit.time,
                machines: limit
                    .machines
                    .iter()
                    .map(|&id| model.machine_path(layout.machines[id]).to_string())
                    .collect(),
                states: template.items.flows.iter().filter_map(|flow| path(flow.state)).collect(),
                cause: limit.cause.clone(),
            });
        }
        Ok(())
    }

    fn add_cells(&mut self, manager: &Manager) {
        for cell in cells(&manager.model) {
            let store = &manager.subsystems[cell.home.subsystem].store;
            let slot = cell.home.slot;
            let (table, number) = match cell.section {
                Section::States => (&mut self.states, store.values()[slot]),
                Section::Held => (&mut self.held, store.values()[slot]),
                Section::Memories => (&mut self.memories, store.values()[slot]),
                Section::Results
                    if manager.model.subsystem(cell.home.subsystem).template.roles[slot] == Role::Received =>
                {
                    (&mut self.results, store.values()[slot])
                }
                Section::Results => {
                    (&mut self.results, store.external().committed.get(slot.index()).copied().unwrap_or(0.0))
                }
            };
            if store.errors()[slot] != 0.0 {
                self.uncertainties.insert(cell.name.clone(), store.errors()[slot].into());
            }
            table.insert(cell.name, encode(&manager.model, store.external(), cell.kind, number));
        }
    }

    /// Adds every signal on an algebraic loop, since a later release may tear it elsewhere.
    fn add_loops(&mut self, manager: &mut Manager) {
        let model = manager.model.clone();
        if model.names.cycles.is_empty() {
            return;
        }
        manager.subsystems.indices().for_each(|id| manager.look(id, manager.now, true));
        for &id in model.names.cycles.values().flat_map(|chain| chain.iter()) {
            let symbol = model.names.symbol(id);
            let value = symbol.value.as_ref().filter(|value| value.kind == ValueType::Real && symbol.present.is_none());
            for element in 0..value.map_or(0, |value| value.nodes.len()) {
                let tap = model.tap(id, element);
                if matches!(tap, Tap::Signal { .. }) && manager.read(tap).is_finite() {
                    let value = encode(&model, &External::default(), ValueType::Real, manager.read(tap));
                    self.results.entry(model.names.element_path(id, element)).or_insert(value);
                }
            }
        }
    }
}

/// Gives nothing for `zeno`, which has no port.
fn stored_event(plan: SubsystemPlan<'_>, external: &External, event: &Pending) -> Option<StoredEvent> {
    let SubsystemPlan { model, layout, .. } = plan;
    let port = model.names.symbol_path(model.names.slots[layout.slots[event.present]]?.symbol);
    let value = event.value.iter().filter_map(|&(slot, number)| {
        let slot = layout.slots[slot];
        Some((model.names.slots[slot]?.index, encode(model, external, kind_of(model, slot), number)))
    });
    Some(StoredEvent { port, value: value.collect() })
}
