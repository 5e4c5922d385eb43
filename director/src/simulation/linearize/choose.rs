//! Which states, inputs and outputs a linear model has.

use super::slopes::{Gradient, Seeds, Slope, through};
use crate::manager::Manager;
use crate::simulation::Simulation;
use epicycle_kernel::{Error, Ident, Name, Place, ValueType};
use epicycle_plan::CompiledModel;
use epicycle_plan::constants::apply;
use epicycle_plan::graph::{Id, Node, Traits};
use epicycle_plan::ids::{Global, Slot};
use epicycle_plan::ir::Role;
use epicycle_plan::lookup::Tap;
use epicycle_plan::names::{ROOT, Symbol, SymbolId, SymbolKind};
use rustc_hash::FxHashSet;

/// One element of a named value.
pub(super) struct Chosen {
    pub name: String,
    pub tap: Tap,
    /// Where a state or an input is kept.
    pub slot: Global<Slot>,
}

fn is_real(symbol: &Symbol) -> bool {
    symbol.present.is_none() && symbol.value.as_ref().is_some_and(|value| value.kind == ValueType::Real)
}

fn role(model: &CompiledModel, slot: Global<Slot>) -> Option<Role> {
    let home = model.partition.homes[slot]?;
    Some(model.subsystem(home.subsystem).template.roles[home.slot])
}

fn state_slot(model: &CompiledModel, symbol: &Symbol, element: usize) -> Option<Global<Slot>> {
    model.slot_read_by(*symbol.value.as_ref().filter(|_| symbol.kind == SymbolKind::State)?.nodes.get(element)?)
}

/// The elements that `paths` name, each once. Without any, those of the top level's real signal ports.
fn named_elements(model: &CompiledModel, paths: &[Name], defaults: &[Name]) -> Result<Vec<(SymbolId, usize)>, Error> {
    let is_default = |name: &&Name| model.names.find(ROOT, **name).is_some_and(|id| is_real(model.names.symbol(id)));
    let defaults = defaults.iter().filter(|_| paths.is_empty()).filter(is_default);
    let mut elements = Vec::new();
    let mut seen = FxHashSet::default();
    for &path in paths.iter().chain(defaults) {
        let selected = model.select_signal(&Ident::new(path, Place::default()))?;
        if !is_real(model.names.symbol(selected.symbol)) {
            return Err(Error::new(format!("`{path}` is `{}`, and has no derivatives", selected.kind))
                .with_help("name something that is real"));
        }
        elements.extend(selected.elements.map(|element| (selected.symbol, element)).filter(|&it| seen.insert(it)));
    }
    Ok(elements)
}

fn chosen(model: &CompiledModel, symbol: SymbolId, element: usize, slot: Global<Slot>) -> Chosen {
    Chosen { name: model.names.element_path(symbol, element), tap: model.tap(symbol, element), slot }
}

pub(super) fn chosen_outputs(model: &CompiledModel, paths: &[Name]) -> Result<Vec<Chosen>, Error> {
    Ok(named_elements(model, paths, &model.outputs)?
        .into_iter()
        .map(|(id, element)| chosen(model, id, element, Global::default()))
        .collect())
}

pub(super) fn chosen_inputs(model: &CompiledModel, paths: &[Name]) -> Result<Vec<Chosen>, Error> {
    let input = |(id, element): (SymbolId, usize)| {
        let symbol = model.names.symbol(id);
        let slot = match state_slot(model, symbol, element) {
            Some(slot) => Some(slot).filter(|&slot| role(model, slot) == Some(Role::Discrete)),
            None => symbol.setting.and_then(|first| first.onward().nth(element)),
        };
        slot.map(|slot| chosen(model, id, element, slot)).ok_or_else(|| {
            Error::new(format!("`{}` cannot be an input", model.names.symbol_path(id))).with_help(
                "name a parameter, a top-level input or a state without a `der`; to disturb a signal, add a \
                     parameter that is 0 to it",
            )
        })
    };
    named_elements(model, paths, &model.inputs)?.into_iter().map(input).collect()
}

/// Orders the names of one body as they were written.
fn written_at(place: &Place) -> Option<(usize, usize)> {
    place.file().map(|(_, range)| (range.start, 0)).or_else(|| place.line_and_column())
}

/// An optional input without a value reads as 0, but has a slope only once it has one.
pub(super) fn zero_optional_inputs(simulation: &mut Simulation, inputs: &[Chosen]) -> Result<(), Error> {
    for input in inputs {
        let names = &simulation.plan.model.names;
        let port = names.slots[input.slot].and_then(|element| names.symbol(element.symbol).port);
        if port.is_some_and(|port| port.optional) && simulation.manager.parameters[input.slot].is_nan() {
            simulation.set(input.name.as_str(), 0.0)?;
        }
    }
    Ok(())
}

pub(super) fn active_states(manager: &Manager) -> Vec<Chosen> {
    let model = &*manager.model;
    let mut active = FxHashSet::from_iter([model.names.mode_of(ROOT)]);
    for (subsystem, plan) in manager.subsystems.iter().zip(model.subsystems()) {
        let modes = plan.template.items.modes.iter().zip(&plan.layout.modes);
        active.extend(modes.filter(|(mode, _)| subsystem.store.values()[mode.active] != 0.0).map(|(_, &id)| id));
    }
    let mut symbols: Vec<(SymbolId, &Symbol)> = (0..).zip(&model.names.symbols).collect();
    symbols.retain(|(_, it)| it.kind == SymbolKind::State && active.contains(&model.names.mode_of(it.scope)));
    symbols.sort_by_key(|(_, symbol)| (symbol.scope, written_at(&symbol.name.place)));
    let mut states = Vec::new();
    for (id, symbol) in symbols {
        let slots = (0..).map_while(|element| Some((element, state_slot(model, symbol, element)?)));
        let continuous = slots.filter(|&(_, slot)| role(model, slot) == Some(Role::Continuous));
        states.extend(continuous.map(|(element, slot)| chosen(model, id, element, slot)));
    }
    states
}

/// The gradient of each of `variables`, and of every parameter that is defined by one of them.
pub(super) fn seeds(simulation: &Simulation, variables: impl Iterator<Item = Global<Slot>>) -> Result<Seeds, Error> {
    let model @ CompiledModel { graph, constants, names, .. } = &*simulation.plan.model;
    let mut seeds: Seeds =
        variables.enumerate().map(|(column, slot)| (slot, vec![Slope { column, value: 1.0 }])).collect();
    let mut values = vec![0.0; graph.nodes().len()];
    let mut gradients = vec![Gradient::new(); graph.nodes().len()];
    for (id, node) in graph.nodes().iter().enumerate().filter(|&(id, _)| graph.traits(id as Id) == Traits::CONSTANT) {
        match *node {
            Node::Const(bits) => values[id] = f64::from_bits(bits),
            Node::Op(op, operands) => {
                let arguments = operands.map(|operand| values[operand as usize]);
                values[id] = apply(op, arguments, &constants.tables);
                gradients[id] = through(op, arguments, values[id], operands.map(|it| &gradients[it as usize]));
            }
            Node::Var(_) if let Some(slot) = model.slot_read_by(id as Id) => {
                values[id] = simulation.manager.parameters[slot];
                let definition = constants.definitions.get(&slot).filter(|_| !simulation.given.contains_key(&slot));
                let inherited = definition.map(|&it| &gradients[it as usize]).filter(|it| !it.is_empty());
                if let Some(inherited) = inherited.cloned() {
                    seeds.entry(slot).or_insert(inherited);
                }
                gradients[id] = seeds.get(&slot).cloned().unwrap_or_default();
            }
            Node::Var(_) | Node::Settled(..) => {}
        }
    }
    match constants.structural.iter().find(|slot| seeds.contains_key(slot)) {
        None => Ok(seeds),
        Some(&slot) => Err(Error::new(format!(
            "`{}` shaped its actor when the model was built, so nothing has a derivative by it",
            names.slot_path(slot).unwrap_or_default()
        ))
        .with_help("choose inputs that it does not depend on")),
    }
}
