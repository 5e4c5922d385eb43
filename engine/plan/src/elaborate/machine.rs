//! Transitions, actions and synchronisation labels.

use super::expression::{Context, View};
use super::tree::mode_index;
use super::{Elaborator, by_name, written};
use crate::graph::{Id, Moment, ONE, Traits, ZERO};
use crate::ids::{Global, MachineId, ModeId, TransitionId};
use crate::ir::{DueTime, Emit, Flow, Label, LabelStep, Reset, Role, Transition, Write};
use crate::names::{Complaint, MemoryKind, ScopeId, ScopeKind, SymbolKind, TransitionName};
use epicycle_codegen::op::Op;
use epicycle_kernel::{self as kernel, Assignments, BinaryOp, Error, Expr, Ident, Name, ValueType};
use std::collections::BTreeMap;

/// How far below zero the noise of a computed rate may take it.
const RATE_NOISE: f64 = 1e-9;

/// Where a transition stands.
#[derive(Clone, Copy)]
struct Site<'s> {
    scope: ScopeId,
    within: ModeId,
    /// A name that no other transition of the machine has, for its random streams.
    key: &'s str,
}

impl Elaborator<'_> {
    pub(super) fn lower_machines(&mut self) -> Result<(), Error> {
        self.lower_mode_actions()?;
        let mut labelled: BTreeMap<(ScopeId, Name), Vec<(ScopeId, TransitionId)>> = BTreeMap::new();
        for machine in self.items.machines.indices() {
            let scope = self.names.machines[Global(machine)];
            let mut namesakes: BTreeMap<Name, usize> = BTreeMap::new();
            for declared in &self.bodies[scope as usize].transitions {
                let first = self.items.transitions.len();
                let lowered = self.lower_declaration(machine, declared, &mut namesakes);
                lowered.map_err(|error| self.blame(scope, error.at(&declared.place)))?;
                if let Some(label) = &declared.sync {
                    let users = labelled.entry((self.names.scope(scope).component, label.name)).or_default();
                    users.extend((first..self.items.transitions.len()).map(|id| (scope, TransitionId::new(id))));
                }
            }
        }
        for ((component, _), users) in labelled {
            self.items.labels.push(self.label(component, &users));
        }
        Ok(())
    }

    fn lower_mode_actions(&mut self) -> Result<(), Error> {
        let mut has_memory = index_vec::index_vec![false; self.items.modes.len()];
        for (scope, body) in self.names.scopes.iter().zip(&self.bodies) {
            let has_state = scope.symbols.clone().any(|id| self.names.symbol(id).kind == SymbolKind::State);
            has_memory[scope.mode] |= has_state || scope.machine.is_some() || body.native.actor.is_some();
        }
        for (mode, has_memory) in has_memory.into_iter_enumerated().skip(1) {
            let scope = self.names.modes[Global(mode)];
            let within = mode;
            let body = self.bodies[scope as usize];
            let on_entry = self.lower_assignments(&body.on_entry, Site { scope, within, key: "on_entry" })?;
            let on_exit = self.lower_assignments(&body.on_exit, Site { scope, within, key: "on_exit" })?;
            let mode = &mut self.items.modes[mode];
            mode.plain = !has_memory && on_entry.is_empty() && on_exit.is_empty() && !mode.is_final;
            mode.on_entry = on_entry;
            mode.on_exit = on_exit;
        }
        Ok(())
    }

    fn action_context(&self, site: Site<'_>, target: &Ident) -> Context {
        let context = Context::new(self, site.scope, View::Action).in_mode(site.within);
        context.drawing(site.scope, &format!("{}.{target}", site.key))
    }

    fn lower_assignments(&mut self, assignments: &Assignments, site: Site<'_>) -> Result<Vec<Write>, Error> {
        let mut writes = Vec::new();
        let mut assigned = rustc_hash::FxHashSet::default();
        for (name, expr) in by_name(assignments) {
            let state = self.own_state(site.scope, name)?;
            let mut context = self.action_context(site, name);
            if !assigned.insert(state) {
                return Err(Error::new(format!("`{name}` is assigned twice")).at(&name.place).with_help("remove one"));
            }
            let value = self.lower_elements(expr, &mut context)?;
            writes.extend(self.for_state(state, name, value)?.into_iter().map(|(slot, value)| Write { slot, value }));
            writes.extend(context.advance);
        }
        Ok(writes)
    }

    fn lower_declaration(
        &mut self,
        machine: MachineId,
        declared: &kernel::Transition,
        namesakes: &mut BTreeMap<Name, usize>,
    ) -> Result<(), Error> {
        check_combination(declared)?;
        let scope = self.names.machines[Global(machine)];
        let body = self.bodies[scope as usize];
        let mode = |name: &Ident| Ok::<_, Error>(self.items.machines[machine].modes[mode_index(body, name)?]);
        let to = declared.to.as_ref().map(mode).transpose()?;
        let mut sources = declared.from.iter().map(|name| mode(name).map(Some)).collect::<Result<Vec<_>, _>>()?;
        sources.sort_unstable();
        sources.dedup();
        let rule = self.items.transitions.next_idx();
        for from in if sources.is_empty() { vec![None] } else { sources } {
            let source = from.and_then(|mode| self.names.mode_name(Global(mode)));
            let label = Name::new(&declared.label(source.as_deref()));
            let namesakes = *namesakes.entry(label).and_modify(|count| *count += 1).or_default();
            let key = format!("{label}#{namesakes}");
            let site = Site { scope, within: from.unwrap_or(self.names.scope(scope).mode), key: &key };
            let mut transition = self.lower_transition(declared, site, machine, from)?;
            let is_plain = |mode: Option<ModeId>| mode.is_some_and(|mode| self.items.modes[mode].plain);
            transition.plain &= is_plain(from) && is_plain(to) && from != to;
            self.items.transitions.push(Transition { rule, to, ..transition });
            self.names.transitions.push(TransitionName { scope, label, namesakes, place: declared.place.clone() });
        }
        Ok(())
    }

    fn lower_transition(
        &mut self,
        declared: &kernel::Transition,
        site: Site<'_>,
        machine: MachineId,
        from: Option<ModeId>,
    ) -> Result<Transition, Error> {
        let Site { scope, within, .. } = site;
        let (trigger, on_zeno) =
            declared.on.as_ref().map_or(Ok((ONE, false)), |on| self.lower_trigger(on, machine, from))?;
        let guard = declared.guard.as_ref().map(|guard| self.lower_condition(guard, scope, within)).transpose()?;
        let mut set = self.lower_assignments(&declared.set, site)?;
        let (mut guard, mut after) = guard.unwrap_or((ONE, ONE));
        if let Some(rate) = &declared.rate {
            let [due_at, due_after] = self.lower_rate(rate, site, after, &mut set)?;
            guard = self.graph.and(guard, due_at);
            after = self.graph.and(after, due_after);
        }
        let [now, after] = [guard, after].map(|holds| {
            let enabled = self.graph.and(trigger, holds);
            self.while_active(within, enabled, ZERO)
        });
        let emit = by_name(&declared.emit)
            .into_iter()
            .map(|(port, value)| self.lower_emit(port, value.as_ref(), site, &mut set));
        let emit = emit.collect::<Result<Vec<_>, _>>()?;
        let at = declared.at.as_ref().map(|at| self.lower_schedule(at, site)).transpose()?;
        let weight = declared.weight.as_ref().map(|weight| self.lower_number(weight, site)).transpose()?;
        let kernel::Transition { history, preemptive, quiet, optional, .. } = *declared;
        let triggered = declared.on.is_some();
        let synchronised = declared.sync.is_some();
        let plain = set.is_empty() && emit.is_empty() && weight.is_none() && !(triggered || synchronised || optional);
        let due = optional.then(|| self.slot(Role::Bookkeeping, DueTime::Undecided.encode()));
        let rule = TransitionId::default();
        let to = None;
        Ok(Transition {
            machine,
            rule,
            within,
            to,
            now,
            after,
            guard,
            at,
            weight,
            due,
            set,
            emit,
            triggered,
            on_zeno,
            history,
            preemptive,
            synchronised,
            quiet,
            plain,
        })
    }

    fn lower_number(&mut self, expr: &Expr, site: Site<'_>) -> Result<Id, Error> {
        self.lower_scalar(ValueType::Real, expr, &mut Context::new(self, site.scope, View::Flow).in_mode(site.within))
    }

    fn lower_schedule(&mut self, at: &Expr, site: Site<'_>) -> Result<Id, Error> {
        let time = self.lower_number(at, site)?;
        if self.graph.traits(time).has(Traits::FLOWING) {
            let error = Error::new("`at` must be constant between instants").at(at.place());
            return Err(error.with_help("use a `guard` for a condition on time or on a continuous state"));
        }
        let never = self.graph.constant(f64::INFINITY);
        Ok(self.while_active(site.within, time, never))
    }

    /// Whether the event of `on` is present, and whether it is `zeno`.
    fn lower_trigger(&mut self, on: &Ident, machine: MachineId, from: Option<ModeId>) -> Result<(Id, bool), Error> {
        let scope = self.names.machines[Global(machine)];
        let is_event = |id: u32| self.names.symbol(id).present.is_some();
        match (on.as_str(), self.names.find(scope, on.name).is_some_and(is_event)) {
            ("zeno", false) => Ok((self.read(self.items.machines[machine].zeno), true)),
            ("done", false) => {
                let sources = from.map_or_else(|| self.items.machines[machine].modes.clone(), |mode| vec![mode]);
                let done: Vec<Id> =
                    sources.iter().filter_map(|&mode| self.is_done(self.names.modes[Global(mode)])).collect();
                let never = Error::new("`done` can never come: the source mode has no final mode inside it")
                    .at(&on.place)
                    .with_help("give one of its own modes `final = true`");
                done.into_iter().reduce(|a, b| self.graph.or(a, b)).map(|done| (done, false)).ok_or(never)
            }
            _ if self.names.find(scope, on.name).is_none() => Err(self.names.unknown(scope, on, &["done", "zeno"])),
            _ => Ok((self.event_presence(scope, on)?, false)),
        }
    }

    /// Whether the scope's own machine is in a final mode or, if it has none, every region that can be is done.
    fn is_done(&mut self, scope: ScopeId) -> Option<Id> {
        let children = self.names.scope(scope).children.clone();
        let is_final = |&child: &ScopeId| self.bodies[child as usize].is_final;
        let finals: Vec<ModeId> =
            children.iter().copied().filter(is_final).map(|it| self.names.scope(it).mode).collect();
        if !finals.is_empty() {
            let active: Vec<Id> = finals.into_iter().map(|mode| self.is_active(mode)).collect();
            return active.into_iter().reduce(|a, b| self.graph.or(a, b));
        }
        let regions: Vec<ScopeId> =
            children.into_iter().filter(|&it| self.names.scope(it).kind == ScopeKind::Region).collect();
        let done: Vec<Id> = regions.into_iter().filter_map(|region| kernel::descend(|| self.is_done(region))).collect();
        done.into_iter().reduce(|a, b| self.graph.and(a, b))
    }

    /// A hazard is a hidden state that starts at an exponential draw and falls at the rate. Gives whether it has run
    /// out, at the instant and just after it.
    fn lower_rate(&mut self, rate: &Expr, site: Site<'_>, guard: Id, set: &mut Vec<Write>) -> Result<[Id; 2], Error> {
        let value = self.lower_number(rate, site)?;
        let state = self.slot(Role::Continuous, 0.0);
        let stream = self.stream(site.scope, site.key);
        self.remember(state, site.scope, MemoryKind::Hazard(site.key.to_owned()));
        let falling = self.graph.unary(Op::Neg, value);
        let running = self.while_active(site.within, guard, ZERO);
        self.items.flows.push(Flow { state, rate: self.graph.select(running, falling, ZERO) });
        let writes = self.redraw_wait(stream, state).to_vec();
        set.extend(&writes);
        self.items.resets.push(Reset { within: site.within, writes });
        let least = self.graph.constant(-RATE_NOISE);
        let is_valid = self.graph.compare(BinaryOp::Ge, value, least, Moment::After);
        let holds = self.graph.select(running, is_valid, ONE);
        self.add_check(holds, Complaint::NegativeRate(written(rate, site.scope)));
        let remaining = self.read(state);
        Ok([Moment::At, Moment::After].map(|moment| self.graph.compare(BinaryOp::Le, remaining, ZERO, moment)))
    }

    fn lower_emit(
        &mut self,
        port: &Ident,
        value: Option<&Expr>,
        site: Site<'_>,
        set: &mut Vec<Write>,
    ) -> Result<Emit, Error> {
        let id = self.event_output(site.scope, port)?;
        let Some((present, slots)) = self.definitions[id as usize].event_slots.clone() else {
            unreachable!("every emitted port has slots");
        };
        let mut context = self.action_context(site, port);
        let given = value.map(|value| self.lower_elements(value, &mut context)).transpose()?;
        set.extend(context.advance);
        let is_open = self.names.symbol(id).port.is_some_and(|port| port.value == ValueType::Any);
        let nodes = match given {
            Some(given) if (given.kind, given.shape) == (slots.kind, slots.shape) => given.nodes.to_vec(),
            None if slots.kind == ValueType::Unit => Vec::new(),
            _ if is_open && slots.kind == ValueType::Unit => Vec::new(),
            _ => {
                let carries = slots.describe();
                let sent = given.map_or("no value".to_owned(), |given| given.describe());
                let error = match slots.kind {
                    ValueType::Unit => Error::new(format!("`{port}` is a pure event, but is sent {sent}"))
                        .with_help(format!("declare it as \"{port}: event real\", or write emit = \"{port}\"")),
                    _ => Error::new(format!("the event `{port}` carries {carries}, but is sent {sent}"))
                        .with_help(format!("write emit = {{ {port} = \"VALUE\" }} with a value of that type")),
                };
                return Err(error.at(&port.place));
            }
        };
        let value = slots.nodes.iter().zip(nodes).map(|(&node, value)| Write { slot: self.slot_of(node), value });
        Ok(Emit { present, value: value.collect() })
    }

    /// A body offers a label through its own transitions, its modes, or all of its regions that use it together.
    fn label(&self, component: ScopeId, users: &[(ScopeId, TransitionId)]) -> Label {
        #[derive(Default)]
        struct Offers {
            alternatives: Vec<Vec<LabelStep>>,
            regions: Vec<Vec<LabelStep>>,
        }
        let join = |parts: Vec<Vec<LabelStep>>, step: fn(u32) -> LabelStep| {
            let closing = (parts.len() > 1).then(|| step(parts.len() as u32));
            parts.into_iter().flatten().chain(closing).collect::<Vec<_>>()
        };
        let mut open: BTreeMap<ScopeId, Offers> = BTreeMap::new();
        for &(scope, id) in users {
            open.entry(scope).or_default().alternatives.push(vec![LabelStep::Transition(id)]);
        }
        // Scopes are numbered in preorder, so the last one has nothing left open inside it.
        while let Some((scope, Offers { mut alternatives, mut regions })) = open.pop_last() {
            regions.reverse();
            alternatives.extend((!regions.is_empty()).then(|| join(regions, LabelStep::All)));
            let steps = join(alternatives, LabelStep::Any);
            if scope == component {
                return Label { steps };
            }
            let outer = open.entry(self.names.scope(scope).parent).or_default();
            let is_region = self.names.scope(scope).kind == ScopeKind::Region;
            if is_region { &mut outer.regions } else { &mut outer.alternatives }.push(steps);
        }
        Label { steps: Vec::new() }
    }
}

fn check_combination(declared: &kernel::Transition) -> Result<(), Error> {
    let keys = [
        ("to", declared.to.is_some()),
        ("guard", declared.guard.is_some()),
        ("sync", declared.sync.is_some()),
        ("rate", declared.rate.is_some()),
        ("on", declared.on.is_some()),
        ("weight", declared.weight.is_some()),
        ("optional", declared.optional),
    ];
    let clash = |key: &str, others: &[(&str, bool)], help: &str| match others.iter().find(|(_, is_given)| *is_given) {
        Some((other, _)) => {
            Err(Error::new(format!("a transition cannot have both `{key}` and `{other}`")).with_help(help))
        }
        None => Ok(()),
    };
    if declared.at.is_some() {
        clash("at", &keys, "write guard = \"elapsed >= TIME\" instead of `at`")?;
    }
    if declared.rate.is_some() {
        clash("rate", &keys[4..], "`rate` alone decides when it fires; for a chance at an event, use `weight`")?;
    }
    if declared.history && declared.to.is_none() {
        return Err(Error::new("`history` needs a destination").with_help("give the transition a `to`"));
    }
    Ok(())
}
