//! Which states, inputs and outputs a linear model has.

use super::slopes::{Gradient, through};
use crate::graph::{Id, Node, Slot, Traits};
use crate::ir::Role;
use crate::names::{ROOT, Symbol, SymbolId, SymbolKind};
use crate::plan::Blueprint;
use crate::simulation::Simulation;
use crate::simulation::record::Tap;
use epicycle_kernel::{Error, Ident, Name, Place, ValueType};
use rustc_hash::{FxHashMap, FxHashSet};

/// One element of a named value.
pub(super) struct Chosen {
    pub name: String,
    pub tap: Tap,
    /// Where a state or an input is kept.
    pub slot: Slot,
}

fn is_real(symbol: &Symbol) -> bool {
    symbol.present.is_none() && symbol.value.as_ref().is_some_and(|value| value.kind == ValueType::Real)
}

impl Blueprint {
    fn role(&self, slot: Slot) -> Option<Role> {
        let (part, local) = self.partition.homes[slot as usize]?;
        Some(self.partition.templates[self.partition.layouts[part as usize].template as usize].roles[local as usize])
    }

    fn state_slot(&self, symbol: &Symbol, element: usize) -> Option<Slot> {
        let node = *symbol.value.as_ref().filter(|_| symbol.kind == SymbolKind::State)?.nodes.get(element)?;
        if let Node::Var(slot) = self.graph.node(node) { Some(slot) } else { None }
    }

    /// The elements that `paths` name, each once. Without any, those of the top level's real signal ports.
    fn named_elements(&self, paths: &[Name], of_inputs: bool) -> Result<Vec<(SymbolId, usize)>, Error> {
        let is_default = |name: &&Name| self.names.find(ROOT, **name).is_some_and(|id| is_real(self.names.symbol(id)));
        let defaults = self.ports[usize::from(!of_inputs)].iter().filter(|_| paths.is_empty()).filter(is_default);
        let mut elements = Vec::new();
        let mut seen = FxHashSet::default();
        for &path in paths.iter().chain(defaults) {
            let selected = self.select_signal(&Ident::new(path, Place::default()))?;
            if !is_real(self.names.symbol(selected.symbol)) {
                return Err(Error::new(format!("`{path}` is `{}`, and has no derivatives", selected.kind))
                    .with_help("name something that is real"));
            }
            elements.extend(selected.elements.map(|element| (selected.symbol, element)).filter(|&it| seen.insert(it)));
        }
        Ok(elements)
    }

    fn chosen(&self, symbol: SymbolId, element: usize, slot: Slot) -> Chosen {
        Chosen { name: self.names.element_path(symbol, element), tap: self.tap(symbol, element), slot }
    }

    pub(super) fn chosen_outputs(&self, paths: &[Name]) -> Result<Vec<Chosen>, Error> {
        Ok(self.named_elements(paths, false)?.into_iter().map(|(id, element)| self.chosen(id, element, 0)).collect())
    }

    pub(super) fn chosen_inputs(&self, paths: &[Name]) -> Result<Vec<Chosen>, Error> {
        let input = |(id, element): (SymbolId, usize)| {
            let symbol = self.names.symbol(id);
            let slot = match self.state_slot(symbol, element) {
                Some(slot) => Some(slot).filter(|&slot| self.role(slot) == Some(Role::Discrete)),
                None => symbol.setting.map(|first| first + element as Slot),
            };
            slot.map(|slot| self.chosen(id, element, slot)).ok_or_else(|| {
                Error::new(format!("`{}` cannot be an input", self.names.symbol_path(id))).with_help(
                    "name a parameter, a top-level input or a state without a `der`; to disturb a signal, add a \
                     parameter that is 0 to it",
                )
            })
        };
        self.named_elements(paths, true)?.into_iter().map(input).collect()
    }
}

/// Orders the names of one body as they were written.
fn written_at(place: &Place) -> Option<(usize, usize)> {
    place.file().map(|(_, range)| (range.start, 0)).or_else(|| place.line_and_column())
}

impl Simulation {
    /// An optional input without a value reads as 0, but has a slope only once it has one.
    pub(super) fn zero_optional_inputs(&mut self, inputs: &[Chosen]) -> Result<(), Error> {
        let plan = self.plan.clone();
        for input in inputs {
            let port = plan.0.names.slots[input.slot as usize].and_then(|(id, _)| plan.0.names.symbol(id).port);
            if port.is_some_and(|port| port.optional) && self.slots[input.slot as usize].is_nan() {
                self.set(input.name.as_str(), 0.0)?;
            }
        }
        Ok(())
    }

    pub(super) fn active_states(&self) -> Vec<Chosen> {
        let blueprint = &*self.plan.0;
        let mut active = FxHashSet::from_iter([crate::ir::TOP]);
        for (part, layout) in self.parts.iter().zip(&blueprint.partition.layouts) {
            let modes =
                blueprint.partition.templates[layout.template as usize].items.modes.iter().zip(&layout.items.modes);
            active.extend(modes.filter(|(mode, _)| part.state.values[mode.active as usize] != 0.0).map(|it| *it.1));
        }
        let mut symbols: Vec<(SymbolId, &Symbol)> = (0..).zip(&blueprint.names.symbols).collect();
        symbols
            .retain(|(_, it)| it.kind == SymbolKind::State && active.contains(&blueprint.names.scope(it.scope).mode));
        symbols.sort_by_key(|(_, symbol)| (symbol.scope, written_at(&symbol.name.place)));
        let mut states = Vec::new();
        for (id, symbol) in symbols {
            let slots = (0..).map_while(|element| Some((element, blueprint.state_slot(symbol, element)?)));
            let continuous = slots.filter(|&(_, slot)| blueprint.role(slot) == Some(Role::Continuous));
            states.extend(continuous.map(|(element, slot)| blueprint.chosen(id, element, slot)));
        }
        states
    }

    /// The gradient of each of `variables`, and of every parameter that is defined by one of them.
    pub(super) fn seeds(&self, variables: impl Iterator<Item = Slot>) -> Result<FxHashMap<Slot, Gradient>, Error> {
        let Blueprint { graph, constants, names, .. } = &*self.plan.0;
        let mut seeds: FxHashMap<Slot, Gradient> =
            variables.enumerate().map(|(column, slot)| (slot, vec![(column, 1.0)])).collect();
        let mut values = vec![0.0; graph.nodes().len()];
        let mut gradients = vec![Gradient::new(); graph.nodes().len()];
        for (id, node) in graph.nodes().iter().enumerate().filter(|it| graph.traits(it.0 as Id) == Traits::CONSTANT) {
            match *node {
                Node::Const(bits) => values[id] = f64::from_bits(bits),
                Node::Op(op, operands) => {
                    let arguments = operands.map(|operand| values[operand as usize]);
                    values[id] = crate::constants::apply(op, arguments, &constants.tables);
                    gradients[id] = through(op, arguments, values[id], operands.map(|it| &gradients[it as usize]));
                }
                Node::Var(slot) => {
                    values[id] = self.slots[slot as usize];
                    let definition = constants.definitions.get(&slot).filter(|_| !self.given.contains_key(&slot));
                    let inherited = definition.map(|&it| &gradients[it as usize]).filter(|it| !it.is_empty());
                    if let Some(inherited) = inherited.cloned() {
                        seeds.entry(slot).or_insert(inherited);
                    }
                    gradients[id] = seeds.get(&slot).cloned().unwrap_or_default();
                }
                Node::Settled(..) => {}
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
}
