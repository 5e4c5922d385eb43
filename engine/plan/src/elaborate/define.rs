//! Gives each symbol its value, after those that it reads.

use super::expression::{Context, View};
use super::{Driver, Elaborator, Progress, StandIn};
use crate::graph::{Id, Node, ONE, Traits, UNDEFINED, ZERO};
use crate::ids::{Global, ModeId};
use crate::ir::{Reset, Role, TOP, Write};
use crate::names::{ScopeId, SymbolId, SymbolKind, Value, Written, spelling};
use epicycle_codegen::op::Op;
use epicycle_kernel::{Error, Expr, ExprKind, Place, PortType, Shape, ValueType};
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// A symbol's value through one driver.
struct Driven {
    mode: ModeId,
    value: Value,
    at_instant: Value,
    present: Id,
}

impl Elaborator<'_> {
    pub(super) fn symbols_read(&self, expr: &Expr, scope: ScopeId) -> Vec<SymbolId> {
        let mut found = Vec::new();
        let mut open = vec![expr];
        let mut seen = FxHashSet::default();
        while let Some(expr) = open.pop() {
            match expr.kind() {
                ExprKind::Name(name) => found.extend(self.names.find(scope, *name)),
                _ if expr.shared_key().is_some_and(|key| !seen.insert(key)) => {}
                _ => open.extend(expr.operands()),
            }
        }
        found
    }

    fn needs(&self, id: SymbolId) -> Vec<SymbolId> {
        let mut needs = Vec::new();
        for driver in &self.definitions[id as usize].drivers {
            match driver {
                Driver::Expr(written) => needs.extend(self.symbols_read(&written.expr, written.scope)),
                Driver::Wire { source, .. } => needs.push(*source),
                Driver::Native => needs.extend(self.native_needs(id)),
                Driver::Emit if self.names.symbol(id).port.is_some_and(|port| port.shape.is_none()) => {
                    needs.extend(self.first_emitted(id).iter().flat_map(|it| self.symbols_read(&it.expr, it.scope)));
                }
                Driver::Emit | Driver::Host => {}
            }
        }
        if matches!(self.names.symbol(id).kind, SymbolKind::Param | SymbolKind::State) {
            needs.retain(|&other| self.names.symbol(other).kind == SymbolKind::Param);
        }
        if self.names.symbol(id).kind == SymbolKind::State {
            needs.extend(self.patterns(id));
        }
        needs
    }

    pub(super) fn define(&mut self, first: SymbolId) -> Result<(), Error> {
        let mut trail: Vec<(SymbolId, Vec<SymbolId>)> = Vec::new();
        let mut next = Some(first);
        loop {
            match next.map(|id| (id, self.definitions[id as usize].progress)) {
                Some((id, Progress::Untouched)) => {
                    self.definitions[id as usize].progress = Progress::Waiting;
                    trail.push((id, self.needs(id)));
                }
                Some((id, Progress::Waiting)) if self.break_loop_of_types(id, &mut trail) => {}
                Some((id, Progress::Waiting)) if self.definitions[id as usize].forward.is_none() => {
                    if let guessed @ Some(_) = self.guessed_start(id, &mut trail) {
                        next = guessed;
                        continue;
                    }
                    const LONGEST: usize = 40;
                    let back =
                        trail.iter().rev().map(|&(symbol, _)| symbol).take_while(|&other| other != id).take(LONGEST);
                    self.stand_in(id, std::iter::once(id).chain(back).collect())?;
                }
                Some(_) => {}
                None => {
                    let Some((id, _)) = trail.pop() else { return Ok(()) };
                    self.lower_symbol(id).map_err(|error| self.blame(self.names.symbol(id).scope, error))?;
                    self.definitions[id as usize].progress = Progress::Defined;
                }
            }
            next = trail.last_mut().and_then(|(_, needs)| needs.pop());
        }
    }

    /// Hands out forward slots for a symbol that is needed in its own definition.
    fn stand_in(&mut self, id: SymbolId, chain: Arc<[SymbolId]>) -> Result<(), Error> {
        let symbol = self.names.symbol(id);
        if symbol.kind == SymbolKind::Param {
            let paths: Vec<String> = chain.iter().chain([&id]).map(|&id| self.names.symbol_path(id)).collect();
            return Err(Error::new(format!("these parameters are defined by each other: {}", paths.join(" -> ")))
                .at(&symbol.name.place)
                .with_help("give one of them a value"));
        }
        let port = symbol.port.unwrap_or(PortType::REAL);
        let kind = if port.value == ValueType::Any { ValueType::Real } else { port.value };
        let shape = self.sized(port.shape.unwrap_or(Shape::Scalar), &symbol.name.place)?;
        let guesses = self.guesses(id, shape.size())?;
        let mut forward = |element: usize| {
            let real = kind == ValueType::Real && !port.event;
            let guess = guesses.get(element).copied().flatten();
            let node = self.named_slot(Role::Forward { definition: UNDEFINED, real, guess }, 0.0, (id, element));
            self.names.cycles.insert(Global(self.slot_of(node)), chain.clone());
            node
        };
        let value = Value::new(kind, shape, (0..shape.size()).map(&mut forward));
        self.definitions[id as usize].forward = Some(StandIn { value, present: port.event.then(|| forward(0)) });
        Ok(())
    }

    fn close_forward(&mut self, id: SymbolId) -> Result<(), Error> {
        let Some(StandIn { value: promised, present }) = self.definitions[id as usize].forward.take() else {
            return Ok(());
        };
        let symbol = self.names.symbol(id);
        let Some(value) = symbol.value.clone() else { return Ok(()) };
        if (value.kind != promised.kind && present.is_none()) || value.shape != promised.shape {
            let chain =
                promised.nodes.first().map(|&node| self.names.cycle(Global(self.slot_of(node)))).unwrap_or_default();
            return Err(Error::new(format!("a loop of type {} has no state in it: {chain}", value.describe()))
                .at(&symbol.name.place)
                .with_help("break it with a state, or pass it through a port whose type is declared"));
        }
        self.definitions[id as usize].closed_forward = Some(StandIn { value: promised.clone(), present });
        let pairs = promised.nodes.iter().copied().zip(value.nodes).chain(present.zip(symbol.present));
        for (node, defined) in pairs {
            let slot = self.slot_of(node);
            if let Role::Forward { definition, .. } = &mut self.roles[slot] {
                *definition = defined;
            }
        }
        Ok(())
    }

    fn lower_symbol(&mut self, id: SymbolId) -> Result<(), Error> {
        let drivers = std::mem::take(&mut self.definitions[id as usize].drivers);
        match (self.names.symbol(id).kind, &drivers[..]) {
            (SymbolKind::Param, [Driver::Expr(value)]) => self.lower_parameter(id, value)?,
            (SymbolKind::State, [Driver::Expr(initial)]) => self.lower_state(id, initial)?,
            _ => self.lower_signal(id, &drivers)?,
        }
        self.definitions[id as usize].drivers = drivers;
        self.close_forward(id)
    }

    /// Slots for a value that the user may change, with the nodes that read them.
    fn settings(&mut self, id: SymbolId, defaults: &Value) -> Value {
        self.names.symbols[id as usize].setting = Some(Global(self.roles.next_idx()));
        let mut value = defaults.clone();
        for (element, node) in value.nodes.iter_mut().enumerate() {
            self.constants.definitions.insert(Global(self.roles.next_idx()), *node);
            *node = self.named_slot(Role::Setting, f64::NAN, (id, element));
        }
        value
    }

    pub(super) fn refuse_undefined(&mut self, value: &Value, expr: &Expr) -> Result<(), Error> {
        self.update_constants();
        let is_undefined =
            |&id: &Id| self.graph.traits(id) == Traits::CONSTANT && self.constants.nodes[id as usize].is_nan();
        if value.nodes.iter().any(is_undefined) { Err(undefined_constant(expr)) } else { Ok(()) }
    }

    fn lower_parameter(&mut self, id: SymbolId, written: &Written) -> Result<(), Error> {
        let mut value = self.lower(&written.expr, &mut Context::new(self, written.scope, View::Constant))?;
        self.refuse_undefined(&value, &written.expr)?;
        if value.table.is_none() {
            value = self.settings(id, &value);
        }
        self.names.symbols[id as usize].value = Some(value);
        Ok(())
    }

    fn lower_state(&mut self, id: SymbolId, written: &Written) -> Result<(), Error> {
        let symbol = self.names.symbol(id);
        let scope = symbol.scope;
        let port = symbol.port;
        let mut context = Context::new(self, written.scope, View::Constant).drawing(scope, symbol.name.as_str());
        let initial = self.lower_elements(&written.expr, &mut context)?;
        self.refuse_undefined(&initial, &written.expr)?;
        let initial = self.fit(initial, id, port, written.expr.place())?;
        // A random initial value counts only where the setting is left undefined.
        let is_random = |&node: &Id| self.graph.traits(node) != Traits::CONSTANT;
        let fixed = initial.nodes.iter().map(|node| if is_random(node) { UNDEFINED } else { *node });
        let settings = self.settings(id, &Value::new(initial.kind, initial.shape, fixed.collect::<Vec<_>>()));
        let role = if self.definitions[id as usize].is_continuous { Role::Continuous } else { Role::Discrete };
        let mut value = initial.clone();
        let mut writes = context.advance;
        let within = self.names.scope(scope).mode;
        for (element, node) in value.nodes.iter_mut().enumerate() {
            let mut start = settings.nodes[element];
            if self.graph.traits(*node) != Traits::CONSTANT {
                let given = self.graph.unary(Op::Given, start);
                start = self.graph.select(given, start, *node);
            }
            *node = self.named_slot(role, 0.0, (id, element));
            writes.push(Write { slot: self.slot_of(*node), value: start });
        }
        self.items.resets.push(Reset { within, writes });
        self.names.symbols[id as usize].value = Some(value);
        Ok(())
    }

    /// Checks a value against the port that it reaches.
    fn fit(&self, value: Value, id: SymbolId, port: Option<PortType>, place: &Place) -> Result<Value, Error> {
        let Some(port) = port else { return Ok(value) };
        if port.value == ValueType::Unit {
            return Ok(Value::scalar(ValueType::Unit, ZERO));
        }
        let kind_fits = port.value == value.kind || matches!(port.value, ValueType::Any | ValueType::Token);
        if kind_fits && (port.value == ValueType::Token || port.shape.is_none_or(|shape| shape == value.shape)) {
            return Ok(value);
        }
        let path = self.names.symbol_path(id);
        let mut declared = port;
        declared.event = false;
        declared.optional = false;
        let help = match (value.kind, port.value) {
            (ValueType::Bool, ValueType::Real) => "declare the port as `bool`, or convert with `condition ? 1 : 0`",
            (ValueType::Unit, _) => "a pure event has no value: emit one with a value, or declare the port as `event`",
            _ => "change the port's type, or what drives it",
        };
        Err(Error::new(format!("the port `{path}` takes `{declared}`, but gets {}", value.describe()))
            .at(place)
            .with_help(help))
    }

    /// The value of a port that nothing drives.
    fn idle(&self, port: PortType, place: &Place) -> Result<Value, Error> {
        let shape = self.sized(port.shape.unwrap_or(Shape::Scalar), place)?;
        let kind = if port.value == ValueType::Any { ValueType::Real } else { port.value };
        Ok(Value::new(kind, shape, vec![if port.event { UNDEFINED } else { ZERO }; shape.size()]))
    }

    fn drive(&mut self, id: SymbolId, driver: &Driver) -> Result<Driven, Error> {
        let symbol = self.names.symbol(id);
        let port = symbol.port;
        let place = symbol.name.place.clone();
        let mode = self.driver_mode(id, driver);
        let (value, at_instant, present, place) = match driver {
            Driver::Expr(Written { expr, scope }) => {
                let value = self.lower_elements(expr, &mut Context::new(self, *scope, View::Flow))?;
                let at_instant = match value.kind {
                    ValueType::Bool => Some(self.lower_elements(expr, &mut Context::new(self, *scope, View::Guard))?),
                    _ => None,
                };
                (value, at_instant, ONE, expr.place().clone())
            }
            Driver::Wire { source, at, .. } => {
                let [value, at_instant] = [View::Flow, View::Guard].map(|view| {
                    let value = self.read_symbol(*source, mode, view);
                    self.elements(value)
                });
                let mut present = self.presence(*source).unwrap_or(ONE);
                // An event from inside the mode was sent while that was active, and arrives even if it has been left.
                if !self.is_inside(self.names.scope(self.names.symbol(*source).scope).mode, mode) {
                    present = self.while_active(mode, present, ZERO);
                }
                (value, Some(at_instant), present, at.place.clone())
            }
            Driver::Native => {
                let (value, present) = self.native_output(id)?;
                (value, None, present, place)
            }
            Driver::Emit | Driver::Host => {
                let (value, present) = self.written_port(id, port.unwrap_or(PortType::REAL))?;
                (value, None, present, place)
            }
        };
        let at_instant = self.fit(at_instant.unwrap_or_else(|| value.clone()), id, port, &place)?;
        Ok(Driven { mode, value: self.fit(value, id, port, &place)?, at_instant, present })
    }

    /// A port that `emit` or the host writes to.
    fn written_port(&mut self, id: SymbolId, port: PortType) -> Result<(Value, Id), Error> {
        let mut value = self.idle(port, &self.names.symbol(id).name.place)?;
        if !port.event {
            value.nodes.fill(UNDEFINED);
            let mut value = self.settings(id, &value);
            if port.optional {
                for node in &mut value.nodes {
                    let given = self.graph.unary(Op::Given, *node);
                    *node = self.graph.select(given, *node, ZERO);
                }
            }
            return Ok((value, ONE));
        }
        if port.shape.is_none() {
            self.type_from_emit(id, &mut value)?;
        }
        let present = self.named_slot(Role::Bookkeeping, 0.0, (id, 0));
        self.names.symbols[id as usize].setting = Some(Global(self.slot_of(present)));
        for (element, node) in value.nodes.iter_mut().enumerate() {
            *node = self.named_slot(Role::Bookkeeping, 0.0, (id, element));
        }
        self.definitions[id as usize].event_slots = Some((self.slot_of(present), value.clone()));
        for node in &mut value.nodes {
            *node = self.graph.select(present, *node, UNDEFINED);
        }
        Ok((value, present))
    }

    /// An event output that is declared with an open type takes that of the first value that its own body emits.
    fn type_from_emit(&mut self, id: SymbolId, value: &mut Value) -> Result<(), Error> {
        let Some(Written { expr, scope }) = self.first_emitted(id) else {
            value.kind = if self.names.symbol(id).kind == SymbolKind::Input { value.kind } else { ValueType::Unit };
            return Ok(());
        };
        let sample = self.lower_elements(&expr, &mut Context::new(self, scope, View::Action).drawing(scope, ""))?;
        *value = sample;
        Ok(())
    }

    fn first_emitted(&self, id: SymbolId) -> Option<Written> {
        let symbol = self.names.symbol(id);
        let mut open = vec![symbol.scope];
        while let Some(scope) = open.pop() {
            let mut emits = self.bodies[scope as usize].transitions.iter().filter_map(|it| it.emit.get(&symbol.name));
            if let Some(expr) = emits.find_map(Option::as_ref) {
                return Some(super::written(expr, scope));
            }
            let children = self.names.scope(scope).children.iter().rev();
            open.extend(children.filter(|&&child| self.names.scope(child).component == symbol.scope));
        }
        None
    }

    fn lower_signal(&mut self, id: SymbolId, drivers: &[Driver]) -> Result<(), Error> {
        let symbol = self.names.symbol(id);
        let port = symbol.port.unwrap_or(PortType::REAL);
        let place = symbol.name.place.clone();
        let base = self.names.scope(symbol.scope).mode;
        let mut all = drivers.iter().map(|driver| self.drive(id, driver)).collect::<Result<Vec<_>, _>>()?;
        if all.is_empty() || (port.optional && all.iter().all(|driven| driven.mode != base)) {
            let mut like = port;
            if let Some(last) = all.last() {
                like.value = last.value.kind;
                like.shape = Some(last.value.shape);
            }
            let value = self.idle(like, &place)?;
            all.push(Driven { mode: base, at_instant: value.clone(), value, present: ZERO });
        }
        let mut merged = all.remove(all.len() - 1);
        for driven in all.into_iter().rev() {
            if (driven.value.kind, driven.value.shape) != (merged.value.kind, merged.value.shape) {
                let path = self.names.symbol_path(id);
                let one = driven.value.describe();
                let other = merged.value.describe();
                let error = Error::new(format!("`{path}` is given both {one} and {other}")).at(&place);
                return Err(error.with_help("give it one type in every mode"));
            }
            let chosen = if port.event { driven.present } else { self.is_active(driven.mode) };
            for (into, from) in [(&mut merged.value, driven.value), (&mut merged.at_instant, driven.at_instant)] {
                for (node, new) in into.nodes.iter_mut().zip(from.nodes) {
                    *node = self.graph.select(chosen, new, *node);
                }
            }
            merged.present = self.graph.or(driven.present, merged.present);
        }
        let is_input = self.names.symbol(id).kind == SymbolKind::Input;
        let outside = if port.event || is_input { merged.value.clone() } else { self.held(id, base, &merged.value) };
        let symbol = &mut self.names.symbols[id as usize];
        let definition = &mut self.definitions[id as usize];
        symbol.value = Some(outside);
        symbol.present = port.event.then_some(merged.present);
        definition.at_instant = Some(merged.at_instant).filter(|at_instant| *at_instant != merged.value);
        definition.inside = Some(merged.value);
        Ok(())
    }

    /// A signal of `mode` as seen from outside: it keeps its last value while the mode is inactive.
    fn held(&mut self, id: SymbolId, mode: ModeId, inside: &Value) -> Value {
        let mut outside = inside.clone();
        for (element, node) in outside.nodes.iter_mut().enumerate().filter(|_| mode != TOP) {
            let freezes_anyway = match self.graph.node(*node) {
                Node::Var(slot) if matches!(self.roles[slot], Role::Continuous | Role::Discrete) => {
                    let owner = self.names.slots[Global(slot)].map(|owner| self.names.symbol(owner.symbol).scope);
                    owner.is_some_and(|scope| self.is_inside(self.names.scope(scope).mode, mode))
                }
                _ => self.graph.traits(*node) == Traits::CONSTANT,
            };
            if !freezes_anyway {
                let live = *node;
                let last = self.named_slot(Role::Bookkeeping, f64::NAN, (id, element));
                *node = self.while_active(mode, live, last);
                let value = self.for_action(live, *node, inside.kind);
                let slot = self.slot_of(last);
                self.items.modes[mode].hold.push(Write { slot, value });
            }
        }
        outside
    }

    /// What an action reads for one element of a signal.
    pub(super) fn for_action(&mut self, node: Id, outside: Id, kind: ValueType) -> Id {
        let needs_program = self.graph.traits(node).has(Traits::LATCHED);
        if needs_program { self.graph.settled(outside, kind == ValueType::Real) } else { node }
    }

    pub(super) fn presence(&self, id: SymbolId) -> Option<Id> {
        self.definitions[id as usize].forward.as_ref().map_or(self.names.symbol(id).present, |forward| forward.present)
    }

    /// The value of a symbol that is defined, or being defined, for a reader in the mode `reader`.
    pub(super) fn read_symbol(&mut self, id: SymbolId, reader: ModeId, view: View) -> Value {
        self.names.symbols[id as usize].is_read = true;
        let symbol = self.names.symbol(id);
        let definition = &self.definitions[id as usize];
        let Some(outside) = symbol.value.clone() else {
            return definition
                .forward
                .as_ref()
                .map_or(Value::scalar(ValueType::Real, UNDEFINED), |it| it.value.clone());
        };
        let own = self.names.scope(symbol.scope).mode;
        let is_inside = self.is_inside(reader, own);
        let mut value = definition.inside.clone().filter(|_| is_inside).unwrap_or_else(|| outside.clone());
        if let Some(at_instant) = definition.at_instant.clone().filter(|_| view == View::Guard) {
            for (node, live) in value.nodes.iter_mut().zip(at_instant.nodes) {
                *node = if is_inside { live } else { self.while_active(own, live, *node) };
            }
        }
        if view == View::Action {
            for (node, outside) in value.nodes.iter_mut().zip(outside.nodes) {
                *node = self.for_action(*node, outside, value.kind);
            }
        }
        value
    }
}

pub(super) fn undefined_constant(expr: &Expr) -> Error {
    Error::new(format!("`{}` is undefined", spelling(expr)))
        .at(expr.place())
        .with_help("look for 0/0, an index out of range, or a function outside its domain")
}
