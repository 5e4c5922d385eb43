//! The ports that an actor declares.

use super::atlas::component;
use super::netlist::Port;
use epicycle_kernel::{ActorType, Arguments, Body, Constant, Definition, Expr, ExprKind, Instance, Map, Model};
use epicycle_kernel::{ParamKind, PortType, Registry, Shape};
use std::sync::LazyLock;

/// The most ports on one side that are drawn without being wired.
pub(super) const DECLARED: usize = 100;

/// The inputs and outputs of `actor`, as far as they can be known without building the model. Wires add the rest.
pub(super) fn of(model: &Model, actor: &Instance) -> (Vec<Port>, Vec<Port>) {
    let list = |ports: &Map<PortType>| {
        let needed = ports.iter().filter(|(_, port)| !port.optional).take(DECLARED);
        needed.map(|(name, port)| Port { name: name.as_str(), event: port.event }).collect()
    };
    let both = |body: &Body| (list(&body.inputs), list(&body.outputs));
    component(model, actor).map(both).or_else(|| library_body(actor).as_ref().map(both)).unwrap_or_default()
}

/// The paths of the top level's `let`s and of its actors' signal outputs.
pub fn signal_outputs(model: &Model) -> impl Iterator<Item = String> {
    let ports = model.body.actors.iter().flat_map(|(name, actor)| {
        let (_, outputs) = of(model, actor);
        outputs.into_iter().filter(|port| !port.event).map(move |port| format!("{name}.{}", port.name))
    });
    model.body.lets.keys().map(|name| name.to_string()).chain(ports)
}

fn library_body(actor: &Instance) -> Option<Body> {
    static STANDARD: LazyLock<Registry> = LazyLock::new(epicycle_actors::registry);
    let kind: &ActorType = match actor.definition {
        Some(Definition::Library(kind)) => kind,
        _ => STANDARD.actor(actor.kind.as_str())?,
    };
    let mut arguments = Arguments::default();
    for spec in kind.params() {
        let default = || spec.default.map(|text| ExprKind::Unparsed(text.into()).into());
        if let Some(value) = actor.arguments.get(spec.name).cloned().or_else(default) {
            arguments.insert(spec.name.into(), constant(&value, spec.kind), value.place().clone());
        }
    }
    kind.define(&arguments).ok()
}

/// The value of an argument, with 1 for each number that is not written out.
fn constant(value: &Expr, kind: ParamKind) -> Constant {
    let number = |value: &Expr| match value.kind() {
        ExprKind::Number(number) => *number,
        ExprKind::Unparsed(text) => text.trim().parse().unwrap_or(1.0),
        _ => 1.0,
    };
    match value.kind() {
        ExprKind::Text(text) | ExprKind::Unparsed(text) if kind == ParamKind::Text => Constant::Text(text.clone()),
        ExprKind::Data(values) => Constant::Numbers(Shape::Vector(values.len()), values.clone()),
        ExprKind::Array(items) => Constant::Numbers(Shape::Vector(items.len()), items.iter().map(number).collect()),
        _ => Constant::Numbers(Shape::Scalar, [number(value)].into()),
    }
}
