//! Derivatives, invariants, requirements, and the list of what can be observed.

use super::expression::{Context, View};
use super::{Driver, Elaborator, by_name, written};
use crate::constants::Demand;
use crate::graph::{Id, Node, ONE, Traits, ZERO};
use crate::ids::{Global, ModeId, Slot};
use crate::ir::{Check, Flow, Invariant, Port, Signal};
use crate::names::{Complaint, Derivative, ROOT, ScopeId, SymbolId, SymbolKind, Value, Written};
use epicycle_codegen::op::Op;
use epicycle_kernel::{Error, Ident, Shape, ValueType};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

impl Elaborator<'_> {
    /// The state that `name` means on the left of a `der` or an assignment.
    pub(super) fn own_state(&self, scope: ScopeId, name: &Ident) -> Result<SymbolId, Error> {
        let id = self.names.resolve(scope, name)?;
        let symbol = self.names.symbol(id);
        let (problem, remedy) = if symbol.kind != SymbolKind::State {
            ("is not a state", "declare it under `state`")
        } else if self.names.scope(symbol.scope).component != self.names.scope(scope).component {
            ("belongs to another actor", "send that actor a signal or an event")
        } else {
            return Ok(id);
        };
        Err(Error::new(format!("`{name}` {problem}")).at(&name.place).with_help(remedy))
    }

    pub(super) fn mark_continuous_states(&mut self) -> Result<(), Error> {
        for scope in 0..self.bodies.len() as ScopeId {
            for name in self.bodies[scope as usize].ders.keys() {
                let id = self.own_state(scope, name)?;
                if !self.names.outward(scope).any(|outer| outer == self.names.symbol(id).scope) {
                    let error = Error::new(format!("`{name}` is not a state of this body or an enclosing one"));
                    return Err(error.at(&name.place).with_help("move the `der` into the body that has the state"));
                }
                self.definitions[id as usize].is_continuous = true;
            }
        }
        Ok(())
    }

    /// The elements of `value` for each element of a state. A scalar goes to all of them.
    pub(super) fn for_state(&self, state: SymbolId, name: &Ident, value: Value) -> Result<Vec<(Slot, Id)>, Error> {
        let Some(target) = &self.names.symbol(state).value else { return Ok(Vec::new()) };
        if target.kind != value.kind || (target.shape != value.shape && value.shape != Shape::Scalar) {
            return Err(Error::new(format!("`{name}` is {}, but is given {}", target.describe(), value.describe()))
                .at(&name.place)
                .with_help("a state has the type and the shape of its initial value"));
        }
        Ok(target.nodes.iter().map(|&node| self.slot_of(node)).zip(value.nodes.iter().copied().cycle()).collect())
    }

    pub(super) fn lower_flows(&mut self) -> Result<(), Error> {
        struct Lowered {
            mode: ModeId,
            rate: Written,
            flows: Vec<Flow>,
        }
        let mut by_state: BTreeMap<SymbolId, Vec<Lowered>> = BTreeMap::new();
        for scope in 0..self.bodies.len() as ScopeId {
            for (name, rate) in by_name(&self.bodies[scope as usize].ders) {
                let state = self.own_state(scope, name)?;
                let value = self.lower_as(ValueType::Real, rate, &mut Context::new(self, scope, View::Flow));
                let rates =
                    value.and_then(|value| self.for_state(state, name, value)).map_err(|it| self.blame(scope, it))?;
                let flows = rates.into_iter().map(|(state, rate)| Flow { state, rate }).collect();
                let mode = self.names.scope(scope).mode;
                by_state.entry(state).or_default().push(Lowered { mode, rate: written(rate, scope), flows });
            }
        }
        for (state, ders) in by_state {
            let mut agree = ONE;
            for element in 0..ders[0].flows.len() {
                let rates = ders.iter().rev().map(|der| (der.mode, der.flows[element].rate));
                let rate = rates.fold(ZERO, |otherwise, (mode, rate)| self.while_active(mode, rate, otherwise));
                self.items.flows.push(Flow { state: ders[0].flows[element].state, rate });
            }
            let modes: Vec<ModeId> = ders.iter().map(|der| der.mode).collect();
            if self.may_overlap(&modes) {
                // Equal derivatives have equal nodes, so counting the distinct active ones finds a conflict.
                let mut distinct: indexmap::IndexMap<&[Flow], Id> = indexmap::IndexMap::new();
                for Lowered { mode, flows, .. } in &ders {
                    let active = self.is_active(*mode);
                    let any = distinct.entry(flows).or_insert(ZERO);
                    *any = self.graph.or(active, *any);
                }
                let count = distinct.values().fold(ZERO, |count, &any| self.graph.binary(Op::Add, count, any));
                agree = self.graph.binary(Op::LessEqual, count, ONE);
            }
            if agree != ONE {
                let ders = ders.into_iter().map(|der| Derivative { mode: Global(der.mode), rate: der.rate });
                self.add_check(agree, Complaint::TwoFlows(state, ders.collect()));
            }
        }
        self.expose_cuts();
        Ok(())
    }

    /// The jump of `atan2` is a jump of the vector field too, so in a derivative it gets a surface.
    fn expose_cuts(&mut self) {
        let is_angle = |node: &Node| matches!(node, Node::Op(Op::Atan2, _));
        let rates = self.items.flows.iter().map(|flow| flow.rate);
        let cone = if self.graph.nodes().iter().any(is_angle) { self.graph.cone(rates, |_| false) } else { return };
        let mut new: FxHashMap<Id, Id> = FxHashMap::default();
        for id in cone {
            let copy = match self.graph.node(id) {
                Node::Op(Op::Atan2, [y, x, _]) if self.graph.traits(id).has(Traits::FLOWING) => {
                    self.graph.angle(new[&y], new[&x])
                }
                node => self.graph.rebuild(node, self.graph.traits(id), |operand| new[&operand]),
            };
            new.insert(id, copy);
            self.names.sources.resize(self.graph.nodes().len(), self.names.sources.get(id as usize).cloned().flatten());
        }
        self.items.flows.iter_mut().for_each(|flow| flow.rate = new[&flow.rate]);
    }

    /// False if the modes are surely exclusive: distinct modes of one machine.
    fn may_overlap(&self, modes: &[ModeId]) -> bool {
        let machine = |mode: &ModeId| self.items.modes[*mode].machine;
        modes.windows(2).any(|pair| pair[0] >= pair[1] || machine(&pair[0]) != machine(&pair[1]))
    }

    pub(super) fn add_check(&mut self, holds: Id, complaint: Complaint) {
        self.items.checks.push(Check { holds });
        self.names.checks.push(complaint);
    }

    pub(super) fn lower_invariants(&mut self) -> Result<(), Error> {
        for scope in 0..self.bodies.len() as ScopeId {
            let Some(condition) = &self.bodies[scope as usize].invariant else { continue };
            let within = self.names.scope(scope).mode;
            let (now, after) = self.lower_condition(condition, scope, within).map_err(|it| self.blame(scope, it))?;
            let [now, after] = [now, after].map(|holds| self.while_active(within, holds, ONE));
            self.items.invariants.push(Invariant { within, now, after });
            self.names.invariants.push(written(condition, scope));
        }
        Ok(())
    }

    pub(super) fn lower_requirements(&mut self) -> Result<(), Error> {
        for scope in 0..self.bodies.len() as ScopeId {
            for requirement in &self.bodies[scope as usize].requirements {
                let mut context = Context::new(self, scope, View::Constant);
                let each = self.lower_as(ValueType::Bool, &requirement.condition, &mut context);
                for holds in each.map_err(|error| self.blame(scope, error))?.nodes {
                    let condition = written(&requirement.condition, scope);
                    let remedy = requirement.remedy.clone();
                    self.constants.demands.push(Demand { holds, condition, remedy });
                }
            }
        }
        self.update_constants();
        self.constants.check(&self.graph, &self.names, &self.constants.nodes)
    }

    pub(super) fn port(&self, id: SymbolId) -> Port {
        let symbol = self.names.symbol(id);
        let value = self.definitions[id as usize].inside.as_ref().or(symbol.value.as_ref());
        let (kind, shape) = value.map_or((ValueType::Unit, Shape::Scalar), |value| (value.kind, value.shape));
        let elements = value.map(|value| value.nodes.to_vec()).unwrap_or_default();
        Port { name: symbol.name.name, kind, shape, present: symbol.present, elements }
    }

    pub(super) fn list_signals(&mut self) {
        let mut listed = FxHashMap::default();
        let can_fail = self.nodes_that_can_fail();
        for id in 0..self.names.symbols.len() as SymbolId {
            let symbol = self.names.symbol(id);
            let (Some(value), within) = (symbol.value.clone(), self.names.scope(symbol.scope).mode) else { continue };
            let is_top_output = self.names.scope(ROOT).symbols.contains(&id)
                && symbol.kind == SymbolKind::Signal
                && symbol.port.is_some();
            if symbol.present.is_some() || symbol.kind == SymbolKind::Param {
                if is_top_output {
                    self.items.emitted.push(self.port(id));
                    self.names.emitted.push(id);
                }
                continue;
            }
            // Whatever reads a signal fails if that is undefined. One that nothing reads needs a check of its own.
            let is_let = matches!(self.definitions[id as usize].drivers[..], [Driver::Expr(_) | Driver::Native]);
            let is_end = is_top_output || (is_let && !symbol.is_read && symbol.kind == SymbolKind::Signal);
            for node in value.nodes {
                let real = value.kind == ValueType::Real;
                listed.entry(node).or_insert_with(|| self.items.signals.push(Signal { within, value: node, real }));
                if is_end && can_fail[node as usize] {
                    let finite = self.graph.unary(Op::Finite, node);
                    let holds = self.while_active(within, finite, ONE);
                    self.add_check(holds, Complaint::NotFinite(id));
                }
            }
        }
    }

    /// For each node, whether it may be undefined or infinite though every state is finite.
    fn nodes_that_can_fail(&self) -> Vec<bool> {
        use Op::*;
        let mut can_fail = Vec::with_capacity(self.graph.nodes().len());
        for (id, node) in self.graph.nodes().iter().enumerate() {
            can_fail.push(match *node {
                _ if self.graph.traits(id as Id) == Traits::CONSTANT => id as Id == crate::graph::UNDEFINED,
                Node::Op(Div | Pow | Sqrt | Exp | Ln | Log10 | Tan | Asin | Acos | Sinh | Cosh | Lookup, _) => true,
                Node::Var(_) => self.graph.traits(id as Id).has(Traits::LATCHED),
                node => node.operands().iter().any(|&operand| can_fail[operand as usize]),
            });
        }
        can_fail
    }
}
