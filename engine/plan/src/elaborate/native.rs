//! The ports of native actors.

use super::{Elaborator, StandIn};
use crate::graph::{Id, ONE, UNDEFINED, ZERO};
use crate::ids::NativeId;
use crate::ir::{Native, NativeCall, NativeOutput, Reset, Role, TOP, Write};
use crate::names::{ScopeId, SymbolId, SymbolKind, Value};
use epicycle_kernel::{self as kernel, Error, Ident, PortType, Shape, ValueType};

impl Elaborator<'_> {
    /// What native code may read in a scope: its states and parameters, and then its inputs.
    fn readable(&self, scope: ScopeId) -> (Vec<SymbolId>, usize) {
        let of = |kinds: &'static [SymbolKind]| {
            self.names.scope(scope).symbols.clone().filter(|&id| kinds.contains(&self.names.symbol(id).kind))
        };
        let own = of(&[SymbolKind::State, SymbolKind::Param]);
        (own.clone().chain(of(&[SymbolKind::Input])).collect(), own.count())
    }

    fn declaration(&self, id: SymbolId) -> &kernel::NativeOutput {
        let symbol = self.names.symbol(id);
        &self.bodies[symbol.scope as usize].native.outputs[&symbol.name]
    }

    fn feeds_through(&self, output: SymbolId, readable: SymbolId) -> bool {
        let read = self.names.symbol(readable);
        let listed = self.declaration(output).feedthrough.as_ref();
        read.kind != SymbolKind::Input || listed.is_none_or(|inputs| inputs.contains(&read.name.name))
    }

    /// An output of open type takes that of the first input of open type.
    fn pattern_for(&self, output: SymbolId) -> Option<SymbolId> {
        let is_open = |id: SymbolId| self.names.symbol(id).port.is_some_and(|port| port.shape.is_none());
        let (readable, first_input) = self.readable(self.names.symbol(output).scope);
        readable[first_input..].iter().copied().find(|&input| is_open(output) && is_open(input))
    }

    pub(super) fn native_needs(&self, output: SymbolId) -> Vec<SymbolId> {
        let (mut needs, _) = self.readable(self.names.symbol(output).scope);
        needs.retain(|&readable| self.feeds_through(output, readable));
        needs.extend(self.pattern_for(output));
        needs
    }

    fn native_of(&mut self, scope: ScopeId) -> NativeId {
        if let Some(&known) = self.native_index.get(&scope) {
            return known;
        }
        let index = self.items.natives.next_idx();
        let within = self.names.scope(scope).mode;
        let fresh = self.slot(Role::Bookkeeping, 1.0);
        let (_, own) = self.readable(scope);
        let first_input = own as u32;
        let is_event_driven = self.bodies[scope as usize].native.actor.as_ref().is_some_and(|it| it.is_event_driven());
        let due = is_event_driven.then(|| [f64::NAN, 0.0].map(|initial| self.slot(Role::Bookkeeping, initial)));
        self.items.natives.push(Native {
            within,
            fresh,
            due,
            first_input,
            ports: Vec::new(),
            outputs: Vec::new(),
            calls: Vec::new(),
        });
        self.items.resets.push(Reset { within, writes: vec![Write { slot: fresh, value: ONE }] });
        self.prototypes.extend(self.bodies[scope as usize].native.actor.clone());
        self.names.natives.push(scope);
        self.native_index.insert(scope, index);
        index
    }

    /// The slots that native code writes for one output, and whether it is present.
    pub(super) fn native_output(&mut self, id: SymbolId) -> Result<(Value, Id), Error> {
        let symbol = self.names.symbol(id);
        let scope = symbol.scope;
        let name = symbol.name.clone();
        let port = symbol.port.unwrap_or(PortType::REAL);
        for &input in self.declaration(id).feedthrough.iter().flatten() {
            self.names.resolve(scope, &Ident::new(input, name.place.clone()))?;
        }
        let pattern = self.pattern_for(id).map(|input| self.read_symbol(input, TOP, super::expression::View::Flow));
        let kind = match port.value {
            ValueType::Any => pattern.as_ref().map_or(ValueType::Token, |pattern| pattern.kind),
            declared => declared,
        };
        let shape = self.sized(port.shape.or(pattern.map(|it| it.shape)).unwrap_or(Shape::Scalar), &name.place)?;
        let (readable, _) = self.readable(scope);
        let reads = (0..readable.len() as u32).filter(|&k| self.feeds_through(id, readable[k as usize])).collect();
        let wanted = NativeCall {
            reads,
            held: self.declaration(id).held || port.event || !matches!(kind, ValueType::Real | ValueType::Token),
        };
        let native = self.native_of(scope);
        let is_event_driven = self.items.natives[native].due.is_some();
        if is_event_driven && wanted.reads.iter().any(|&port| port >= self.items.natives[native].first_input) {
            return Err(Error::new(format!("the output `{}` of an event-driven actor reads its inputs", name.name))
                .at(&name.place)
                .with_help("declare it with `NativeOutput::without_feedthrough()`, and read them in `postfire`"));
        }
        let calls = &mut self.items.natives[native].calls;
        let call = calls.iter().position(|call| *call == wanted).unwrap_or_else(|| {
            calls.push(wanted);
            calls.len() - 1
        }) as u32;
        let role = if is_event_driven { Role::Received } else { Role::Computed { native, call } };
        let mut slot = |element: usize| self.named_slot(role, 0.0, (id, element));
        let mut value = Value::new(kind, shape, (0..shape.size()).map(&mut slot));
        let present = port.event.then(|| slot(0));
        let elements = value.nodes.iter().map(|&node| self.slot_of(node)).collect();
        let output =
            NativeOutput { name: name.name, kind, shape, present: present.map(|it| self.slot_of(it)), elements, call };
        self.items.natives[native].outputs.push(output);
        let Some(sent) = present else { return Ok((value, ONE)) };
        let present = self.while_active(self.names.scope(scope).mode, sent, ZERO);
        for node in &mut value.nodes {
            *node = self.graph.select(present, *node, UNDEFINED);
        }
        Ok((value, present))
    }

    pub(super) fn lower_natives(&mut self) {
        for scope in 0..self.bodies.len() as ScopeId {
            if self.bodies[scope as usize].native.actor.is_none() {
                continue;
            }
            let native = self.native_of(scope);
            let (readable, _) = self.readable(scope);
            for id in readable {
                let symbol = &mut self.names.symbols[id as usize];
                symbol.is_read = true;
                let table = symbol.value.clone().filter(|value| value.table.is_some());
                let mut port = self.port(id);
                if let Some(StandIn { value: stand_in, present }) = &self.definitions[id as usize].closed_forward {
                    port.elements = stand_in.nodes.to_vec();
                    port.present = *present;
                }
                // Every call would copy a table, so only a short one is handed over.
                match table {
                    Some(table) if table.shape.size() <= 4096 => port.elements = self.elements(table).nodes.to_vec(),
                    Some(_) => port.present = Some(ZERO),
                    None => {}
                }
                self.items.natives[native].ports.push(port);
            }
        }
    }
}
