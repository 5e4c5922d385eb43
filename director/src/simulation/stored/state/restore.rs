//! Puts a simulation that is at its start into a state that has been stored by name.

use super::catalogue::{
    Section, cells, cusp_keys, decode, find, kind_of, misfit, subject_key, surface_keys, transition_key,
};
use super::{Progress, State, StoredEvent, StoredFiring, StoredHold, StoredSlide, Table};
use crate::context::{External, SavedNative, Store};
use crate::fsm::{Assignment, FsmMemory, Pending};
use crate::handover::{Band, Fired, Hold};
use crate::log::{Decisions, NamedSlide};
use crate::manager::{HostEvent, Manager, Spent};
use crate::simulation::Simulation;
use crate::simulation::report::Recurrence;
use crate::time::Time;
use crate::zeno_detector::{Subject, ZenoDetector, ZenoLimit};
use epicycle_kernel::{Error, Name};
use epicycle_plan::ids::{Global, Slot, SubsystemId, TransitionId};
use epicycle_plan::ir::{Role, TOP};
use epicycle_plan::schedule::cusp::Layer;
use epicycle_plan::schedule::partition::Home;
use epicycle_plan::{CompiledModel, SubsystemPlan};
use index_vec::{IndexVec, index_vec};

impl Progress {
    /// Comes first, before the subsystems are restored in either way.
    pub fn restore(&self, simulation: &mut Simulation) -> Result<(), Error> {
        let model = simulation.plan.model.clone();
        let settings =
            model.constants.definitions.keys().filter_map(|&slot| Some((model.names.slot_path(slot)?, slot)));
        let settings: Table<Global<Slot>> = if self.given.is_empty() { Table::new() } else { settings.collect() };
        let given = self.given.iter().map(|(name, value)| {
            let slot = *find(&settings, name)?;
            Ok((slot, decode(&model, &mut External::default(), kind_of(&model, slot), value)))
        });
        simulation.give(given.collect::<Result<_, Error>>()?)?;
        simulation.move_stop(self.stop)?;

        let transitions: Table<Global<TransitionId>> =
            model.names.transitions.indices().map(|id| (transition_key(&model, id), id)).collect();
        let transition = |key: &String| find(&transitions, key).copied();
        for conflict in &self.conflicts {
            let ids = conflict.transitions.iter().map(transition).collect::<Result<_, _>>()?;
            simulation
                .reporter
                .conflicts
                .insert(ids, Recurrence { first_time: conflict.first_time, count: conflict.count });
        }
        simulation.reporter.resumed_slides = self.resumed_slides.iter().map(StoredSlide::named).collect();
        simulation.recorder.replaced = self.replaced.iter().map(|(column, value)| (*column, value.get())).collect();
        simulation.earlier_work = self.earlier_work.clone();
        simulation.earlier_warnings = self.earlier_warnings.clone();
        let last_transition = self.last_transition.as_ref().map(transition).transpose()?.unwrap_or_default();
        let manager = &mut simulation.manager;
        manager.spent = Spent { steps: self.steps, transitions: self.transitions, last_transition };
        manager.now = self.now;
        manager.microstep = self.microstep;
        manager.has_started = self.has_started;
        Ok(())
    }

    /// Comes last.
    pub fn conclude(&self, simulation: &mut Simulation) {
        simulation.outcome = self.ending.clone().map(|halt| simulation.conclude(halt.status, halt.message, &mut ()));
    }
}

impl StoredSlide {
    fn named(&self) -> NamedSlide {
        NamedSlide {
            name: Name::new(&self.name),
            from: self.from.as_deref().map(Name::new),
            to: self.to.as_deref().map(Name::new),
        }
    }
}

impl State {
    /// The run goes on with an instant at its present time, from which the solvers start afresh.
    pub fn restore(&self, simulation: &mut Simulation) -> Result<(), Error> {
        simulation.earlier_work = self.work.clone();
        simulation.earlier_warnings = self.warnings.clone();
        simulation.reporter.resumed_slides.extend(self.slides.iter().map(StoredSlide::named));
        let model = &simulation.plan.model;
        let manager = &mut simulation.manager;
        manager.log.decisions = self.choices.as_deref().map(Decisions::following);
        let ports = event_ports(model);
        for (time, event) in &self.host_events {
            let restored = event.restore(manager, &ports)?;
            manager.host_events.extend(restored.map(|(subsystem, event)| HostEvent { time: *time, subsystem, event }));
        }
        if !manager.has_started {
            return Ok(());
        }
        let mut memories =
            index_vec![FsmMemory { microstep: manager.microstep, ..FsmMemory::default() }; manager.subsystems.len()];
        self.restore_cells(manager, &mut memories)?;
        for event in &self.events {
            event
                .restore(manager, &ports)?
                .into_iter()
                .for_each(|(subsystem, event)| memories[subsystem].events.push(event));
        }
        let now = manager.now;
        let mut halt = self.halt.clone().map(Box::new);
        for (id, memory) in memories.iter_mut_enumerated() {
            let (subsystem, env) = manager.open(id);
            self.restore_modes(env.plan, &mut subsystem.store, memory, [env.settings.start, now])?;
        }
        manager.fill_mirrors();
        for (id, mut memory) in memories.into_iter_enumerated() {
            let (subsystem, mut env) = manager.open(id);
            self.restore_natives(env.plan, &mut subsystem.store)?;
            self.restore_instant(env.plan, &mut subsystem.store, &mut memory);
            subsystem.zeno = self.zeno_detector(env.plan);
            let limit = self.zeno_limit(env.plan);
            let holds = self.holds(env.plan);
            let layers = self.layers(env.plan);
            env.context(&mut subsystem.store).set_layers(layers);
            let resumed = subsystem.resume(&mut env, now, memory, limit, holds);
            if let Some(halt) = halt.take().or(resumed.err()) {
                subsystem.halt(halt);
            }
        }
        manager.reschedule();
        Ok(())
    }

    fn restore_cells(
        &self,
        manager: &mut Manager,
        memories: &mut IndexVec<SubsystemId, FsmMemory>,
    ) -> Result<(), Error> {
        let model = &manager.model;
        let cells = cells(model);
        let known: Table<()> =
            cells.iter().filter(|it| it.section == Section::States).map(|it| (it.name.clone(), ())).collect();
        self.states.keys().try_for_each(|name| find(&known, name).copied())?;
        for cell in cells {
            let Home { subsystem, slot } = cell.home;
            let store = &mut manager.subsystems[subsystem].store;
            let value = match cell.section {
                Section::States => find(&self.states, &cell.name)?,
                Section::Held => find(&self.held, &cell.name)?,
                Section::Memories => find(&self.memories, &cell.name)?,
                Section::Results if let Some(value) = self.results.get(&cell.name) => value,
                Section::Results => continue,
            };
            let number = decode(model, store.external_mut(), cell.kind, value);
            store.preset(slot, number, self.uncertainties.get(&cell.name).map_or(0.0, |error| error.get()));
            if cell.section == Section::Results {
                let committed = &mut store.external_mut().committed;
                committed.resize(model.subsystem(subsystem).template.roles.len(), f64::NAN);
                committed[slot] = number;
            }
            if let Some(value) = self.assigned.get(&cell.name).filter(|_| cell.section == Section::States) {
                let value = decode(model, store.external_mut(), cell.kind, value);
                memories[subsystem].inbox.push(Assignment { slot, value });
            }
        }
        Ok(())
    }

    fn restore_modes(
        &self,
        plan: SubsystemPlan<'_>,
        store: &mut Store,
        memory: &mut FsmMemory,
        [start, now]: [Time; 2],
    ) -> Result<(), Error> {
        let SubsystemPlan { model, layout, template } = plan;
        let items = &template.items;
        store.preset(items.modes[TOP].active, 1.0, 0.0);
        for (id, machine) in items.machines.iter_enumerated().filter(|(_, machine)| !machine.modes.is_empty()) {
            let name = find(&self.modes, &model.machine_path(layout.machines[id]))?;
            let is_named = |&mode: &_| model.names.mode_name(layout.modes[mode]).is_some_and(|it| *it == **name);
            let position = machine.modes.iter().position(is_named).ok_or_else(|| misfit(name))?;
            store.preset(machine.current, position as f64, 0.0);
            // Machines are numbered outermost first, so the mode around this one has been dealt with.
            store.preset(
                items.modes[machine.modes[position]].active,
                store.values()[items.modes[machine.within].active],
                0.0,
            );
        }
        for (id, mode) in items.modes.iter_enumerated().filter(|&(id, _)| id == TOP || template.modes[id].clock_is_kept)
        {
            let path = model.names.mode_path(layout.modes[id]);
            let reading = if id == TOP { now.minus(start) } else { *find(&self.clocks, &path)? };
            let origin = match store.values()[mode.active] {
                _ if id == TOP => start,
                0.0 => reading,
                _ => now.minus(reading),
            };
            store.preset(mode.clock, reading.high, 0.0);
            store.preset(mode.origin[0], origin.high, 0.0);
            store.preset(mode.origin[1], origin.low, 0.0);
            if self.sliding_modes.contains(&path) {
                memory.sliding_clocks.push((id, now.minus(reading)));
            }
        }
        let is_sliding = |&id: &_| {
            !self.sliding_modes.is_empty() && self.sliding_modes.contains(&model.names.mode_path(layout.modes[id]))
        };
        let without_clock = items.modes.indices().skip(1).filter(|&id| !template.modes[id].clock_is_kept);
        memory.sliding_clocks.extend(without_clock.filter(is_sliding).map(|id| (id, now)));
        Ok(())
    }

    /// One that is not stored is initialised when its mode is active.
    fn restore_natives(&self, plan: SubsystemPlan<'_>, store: &mut Store) -> Result<(), Error> {
        for (id, native) in plan.template.items.natives.iter_enumerated() {
            let Some(stored) = self.natives.get(&plan.native_path(id)) else { continue };
            let agenda = stored.agenda.iter().map(|[high, low]| Time { high: high.get(), low: low.get() }).collect();
            store.external_mut().restore_native(plan, id, SavedNative { state: stored.state.token(), agenda })?;
            store.preset(native.fresh, 0.0, 0.0);
        }
        Ok(())
    }

    /// The once rule, and the settings that are about to change.
    fn restore_instant(&self, plan: SubsystemPlan<'_>, store: &mut Store, memory: &mut FsmMemory) {
        let SubsystemPlan { model, layout, template } = plan;
        for (transition, item) in template.items.transitions.iter_enumerated().filter(|_| !self.fired.is_empty()) {
            if let Some(stored) = self.fired.get(&transition_key(model, layout.transitions[transition])) {
                let StoredFiring { is_rearmed, last_microstep, times } = *stored;
                memory.fired.push(Fired { rule: item.rule, transition, is_rearmed, last_microstep, times });
            }
        }
        let is_setting = |&(slot, _): &(Slot, _)| template.roles[slot] == Role::Setting && !self.superseded.is_empty();
        for (slot, &global) in layout.slots.iter_enumerated().filter(is_setting) {
            if let Some(old) = model.names.slot_path(global).and_then(|path| self.superseded.get(&path)) {
                memory.inbox.push(Assignment { slot, value: store.values()[slot] });
                let old = decode(model, store.external_mut(), kind_of(model, global), old);
                store.preset(slot, old, 0.0);
            }
        }
    }

    fn zeno_detector(&self, plan: SubsystemPlan<'_>) -> ZenoDetector {
        let rules = plan.layout.transitions.indices().map(Subject::Rule);
        let switches = (0..).zip(&plan.layout.nodes).map(|(origin, _)| Subject::Switch(origin));
        let history = |subject| Some((subject, self.histories.get(&subject_key(plan, subject)?)?));
        ZenoDetector::with_histories(rules.chain(switches).filter_map(history))
    }

    fn holds(&self, plan: SubsystemPlan<'_>) -> Vec<Hold> {
        let hold = |(origin, key): (_, String)| {
            let StoredHold { side, value, band, is_wide, is_fed } = self.holds.get(&key)?;
            Some(Hold {
                origin,
                side: *side,
                value: value.get(),
                is_tangential: false,
                band: band.map(|width| Band { width, is_wide: *is_wide, is_fed: *is_fed, cuts: 0 }),
            })
        };
        if self.holds.is_empty() { Vec::new() } else { surface_keys(plan).into_iter().filter_map(hold).collect() }
    }

    fn layers(&self, plan: SubsystemPlan<'_>) -> Vec<Layer> {
        let layer = |(origin, key): (_, String)| Some(Layer { origin, scale: *self.layers.get(&key)? });
        if self.layers.is_empty() { Vec::new() } else { cusp_keys(plan).into_iter().filter_map(layer).collect() }
    }

    fn zeno_limit(&self, plan: SubsystemPlan<'_>) -> Option<ZenoLimit> {
        let SubsystemPlan { model, layout, template } = plan;
        self.zeno_limits.iter().find_map(|limit| {
            let is_told =
                |&id: &_| limit.machines.iter().any(|path| **path == *model.machine_path(layout.machines[id]));
            let machines: Vec<_> = layout.machines.indices().filter(is_told).collect();
            let mut states =
                template.items.flows.iter().filter_map(|flow| model.names.slot_path(layout.slots[flow.state]));
            let is_own = !machines.is_empty() || states.any(|path| limit.states.contains(&path));
            is_own.then(|| ZenoLimit {
                time: limit.time,
                machines,
                cause: limit.cause.clone(),
                states: Vec::new(),
                chatter: None,
            })
        })
    }
}

/// The flag of each port that `emit` or the host writes. The slots of its value follow it.
fn event_ports(model: &CompiledModel) -> Table<Global<Slot>> {
    let events = (0..).zip(&model.names.symbols).filter(|(_, symbol)| symbol.present.is_some());
    events.filter_map(|(id, symbol)| symbol.setting.map(|flag| (model.names.symbol_path(id), flag))).collect()
}

impl StoredEvent {
    /// Gives nothing if nothing reads the port.
    fn restore(
        &self,
        manager: &mut Manager,
        ports: &Table<Global<Slot>>,
    ) -> Result<Option<(SubsystemId, Pending)>, Error> {
        let model = &manager.model;
        let flag = *find(ports, &self.port)?;
        let Some(home) = model.partition.homes[flag] else { return Ok(None) };
        let external = manager.subsystems[home.subsystem].store.external_mut();
        let value = self.value.iter().filter_map(|(index, value)| {
            let slot = flag.onward().nth(1 + *index as usize)?;
            Some((
                model.partition.homes.get(slot).copied()??.slot,
                decode(model, external, kind_of(model, slot), value),
            ))
        });
        Ok(Some((home.subsystem, Pending::new(home.slot, value))))
    }
}
