//! The name under which each piece of a run's state is stored.

use super::Table;
use crate::context::External;
use crate::simulation::stored::value::Value;
use crate::zeno_detector::Subject;
use epicycle_codegen::op::Op;
use epicycle_kernel::{Error, Shape, Token, ValueType};
use epicycle_plan::graph::{Id, Node};
use epicycle_plan::ids::{Global, Slot, TransitionId};
use epicycle_plan::ir::Role;
use epicycle_plan::names::{MemoryKind, printed};
use epicycle_plan::schedule::partition::Home;
use epicycle_plan::{CompiledModel, SubsystemPlan};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Section {
    States,
    Held,
    Memories,
    Results,
}

/// One stored number.
pub(super) struct Cell {
    pub section: Section,
    pub name: String,
    pub home: Home,
    pub kind: ValueType,
}

/// Every slot that holds state between instants, other than those of modes, clocks and events.
pub(super) fn cells(model: &CompiledModel) -> Vec<Cell> {
    let names = &model.names;
    let mut cells = Vec::new();
    // What has the same name as something else is told from it by its order.
    let mut namesakes: FxHashMap<(Section, String), Vec<Global<Slot>>> = FxHashMap::default();
    let mut add = |section: Section, name: String, slot: Global<Slot>| {
        let Some(home) = model.partition.homes[slot] else { return };
        let earlier = namesakes.entry((section, name.clone())).or_default();
        if !earlier.contains(&slot) {
            let name = if earlier.is_empty() { name } else { format!("{name}#{}", earlier.len()) };
            earlier.push(slot);
            cells.push(Cell { section, name, home, kind: kind_of(model, slot) });
        }
    };
    for plan in model.subsystems() {
        let items = &plan.template.items;
        let held: FxHashSet<Slot> = items.modes.iter().flat_map(|mode| &mode.hold).map(|write| write.slot).collect();
        let results: FxHashSet<Slot> =
            items.natives.iter().flat_map(|it| &it.outputs).flat_map(|it| &it.elements).copied().collect();
        for (slot, &global) in plan.layout.slots.iter_enumerated() {
            let section = match plan.template.roles[slot] {
                Role::Continuous | Role::Discrete => Section::States,
                Role::Bookkeeping if held.contains(&slot) => Section::Held,
                Role::Forward { real: true, .. } => Section::Results,
                Role::Computed { .. } | Role::Received if results.contains(&slot) => Section::Results,
                _ => continue,
            };
            names.slot_path(global).into_iter().for_each(|path| add(section, path, global));
        }
        for (id, transition) in items.transitions.iter_enumerated() {
            let name = || format!("due {}", transition_key(model, plan.layout.transitions[id]));
            transition.due.into_iter().for_each(|due| add(Section::Memories, name(), plan.layout.slots[due]));
        }
    }
    for memory in &names.memories {
        let name = match &memory.kind {
            MemoryKind::Draws(purpose) => format!("draws {}", names.path(memory.scope, purpose)),
            MemoryKind::Hazard(key) => format!("hazard {}", names.path(memory.scope, key)),
            MemoryKind::Edge(condition, mode) => {
                format!(
                    "rises {} in [{}]",
                    names.path(memory.scope, &format!("({})", printed(condition))),
                    names.mode_path(*mode)
                )
            }
        };
        add(Section::Memories, name, memory.slot);
    }
    cells
}

/// The path of a transition, and its number among those of the same path if it is not the first.
pub(super) fn transition_key(model: &CompiledModel, id: Global<TransitionId>) -> String {
    match model.names.transitions[id].namesakes {
        0 => model.transition_path(id).to_string(),
        earlier => format!("{}#{earlier}", model.transition_path(id)),
    }
}

pub(super) fn subject_key(plan: SubsystemPlan<'_>, subject: Subject) -> Option<String> {
    match subject {
        Subject::Rule(rule) => Some(transition_key(plan.model, plan.layout.transitions[rule])),
        Subject::Switch(origin) => {
            let written = plan.source(origin)?;
            Some(format!("switch {}", plan.model.names.path(written.scope, &format!("({})", printed(&written.expr)))))
        }
    }
}

/// The origin of each surface, with the expression that has it and its number among the surfaces of that.
pub(super) fn surface_keys(plan: SubsystemPlan<'_>) -> Vec<(Id, String)> {
    node_keys(plan, |id| matches!(plan.template.graph.node(id), Node::Op(Op::Side, _)))
}

/// The same for each function that can have a boundary layer.
pub(super) fn cusp_keys(plan: SubsystemPlan<'_>) -> Vec<(Id, String)> {
    node_keys(plan, |id| plan.template.graph.edge(id).is_some())
}

fn node_keys(plan: SubsystemPlan<'_>, is_wanted: impl Fn(Id) -> bool) -> Vec<(Id, String)> {
    let mut counts: FxHashMap<String, usize> = FxHashMap::default();
    let keyed = (0..plan.template.graph.nodes().len() as Id).filter(|&id| is_wanted(id)).filter_map(|origin| {
        let key = subject_key(plan, Subject::Switch(origin))?;
        let count = counts.entry(key.clone()).and_modify(|count| *count += 1).or_default();
        Some((origin, format!("{key}#{count}")))
    });
    keyed.collect()
}

pub(super) fn kind_of(model: &CompiledModel, slot: Global<Slot>) -> ValueType {
    let value = model.names.slots[slot].and_then(|element| model.names.symbol(element.symbol).value.as_ref());
    value.map_or(ValueType::Real, |value| value.kind)
}

/// What the number in a slot stands for.
pub(super) fn encode(model: &CompiledModel, external: &External, kind: ValueType, number: f64) -> Value {
    let kind = if kind == ValueType::Unit { ValueType::Real } else { kind };
    Value::from(&external.token(model, kind, Shape::Scalar, std::iter::once(number)))
}

pub(super) fn decode(model: &CompiledModel, external: &mut External, kind: ValueType, value: &Value) -> f64 {
    match value.token() {
        Token::Real(number) if kind != ValueType::Token || number.is_nan() => number,
        token if kind == ValueType::Token => {
            // Keys count down from the top, away from those of slots and of the host's events.
            let lowest = external.tokens.range(u32::MAX / 4 * 3..).next().map_or(u32::MAX, |(&key, _)| key);
            external.tokens.insert(lowest - 1, token);
            f64::from(lowest - 1)
        }
        Token::Bool(truth) => f64::from(truth),
        Token::Text(text) => external.text_value(model, &text),
        _ => f64::NAN,
    }
}

/// Looks a name up, on either side: in the file or in the model.
pub(super) fn find<'t, T>(table: &'t Table<T>, name: &str) -> Result<&'t T, Error> {
    table.get(name).ok_or_else(|| misfit(name))
}

pub(super) fn misfit(name: &str) -> Error {
    Error::new(format!("the checkpoint and the model do not both have `{}`", name.escape_debug()))
        .with_help("use the model, and the libraries of your own, that it was made from")
}
