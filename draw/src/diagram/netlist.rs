//! A body's block diagram, before it has any geometry.

use super::{ports, words};
use epicycle_kernel::{Body, Expr, ExprKind, Instance, Model};
use indexmap::IndexMap;
use std::collections::{HashMap, HashSet};

/// A block and one of its ports.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct End {
    pub block: usize,
    pub port: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    Actor(&'a Instance),
    /// A port of the body, or a name from around it.
    Terminal,
    /// A variable or the machine of the body itself.
    Equation,
}

pub(super) struct Port {
    pub name: &'static str,
    pub event: bool,
}

pub(super) struct Block<'a> {
    pub name: &'static str,
    pub role: Role<'a>,
    /// What is written under its name.
    pub details: Vec<String>,
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
}

pub(super) struct Net {
    pub from: End,
    pub to: Vec<End>,
}

pub(super) struct Netlist<'a> {
    pub blocks: Vec<Block<'a>>,
    pub nets: Vec<Net>,
    /// Whether the limit kept anything out.
    pub partial: bool,
}

impl<'a> Netlist<'a> {
    /// The diagram of the first `limit` actors of `body`. An expression that reads a port is wired to it too.
    pub fn of(model: &'a Model, body: &'a Body, limit: usize) -> Netlist<'a> {
        let list = Netlist { blocks: Vec::new(), nets: Vec::new(), partial: body.actors.len() > limit };
        let mut builder =
            Builder { body, limit, list, nets: IndexMap::new(), known: HashMap::new(), unread: Vec::new() };
        for (name, actor) in body.actors.iter().take(limit) {
            let (inputs, outputs) = ports::of(model, actor);
            let (details, _) = words::first(words::values(&actor.arguments).map(|line| words::clipped(line, 30)), 4);
            builder.list.blocks.push(Block { name: name.as_str(), role: Role::Actor(actor), details, inputs, outputs });
        }
        builder.wire_all();
        let Builder { mut list, nets, .. } = builder;
        list.nets = nets.into_iter().map(|(from, to)| Net { from, to }).collect();
        list
    }

    pub fn carries_events(&self, net: &Net) -> bool {
        self.blocks[net.from.block].outputs[net.from.port].event
            || net.to.iter().any(|to| self.blocks[to.block].inputs[to.port].event)
    }
}

struct Builder<'a> {
    body: &'a Body,
    limit: usize,
    list: Netlist<'a>,
    nets: IndexMap<End, Vec<End>>,
    /// The source that each path names.
    known: HashMap<&'static str, End>,
    /// Blocks of variables, with the expressions whose reads are still to be wired.
    unread: Vec<(usize, &'a Expr)>,
}

impl<'a> Builder<'a> {
    fn wire_all(&mut self) {
        let body = self.body;
        let mut budget = self.limit.saturating_mul(5);
        let mut driven = HashSet::new();
        for (from, to) in body.wires.iter().flat_map(|wire| wire.to.iter().map(|to| (wire.from.as_str(), to.as_str())))
        {
            if !(self.is_shown(from) && self.is_shown(to) && driven.insert(to)) {
                continue;
            }
            if budget == 0 {
                self.list.partial = true;
                return;
            }
            budget -= 1;
            let source = self.source(from);
            let sink = self.sink(to);
            self.nets.entry(source).or_default().push(sink);
        }
        for (name, value) in body.lets.iter().chain(&body.ders) {
            if self.list.blocks.len() < self.limit.saturating_mul(2) && self.reads_an_actor(value) {
                self.source(name.as_str());
            }
        }
        self.wire_machine();
        while let Some((block, value)) = self.unread.pop() {
            for name in names([value]) {
                let is_signal = self.actor_port(name).is_some()
                    || self.definition(name).is_some()
                    || body.inputs.contains_key(name);
                if is_signal && self.is_shown(name) && name != self.list.blocks[block].name {
                    if budget == 0 {
                        self.list.partial = true;
                        return;
                    }
                    budget -= 1;
                    self.read(name, block);
                }
            }
        }
    }

    /// Leads the ports that the body's transitions and modes read into one block.
    fn wire_machine(&mut self) {
        let mut bodies = vec![self.body];
        let mut read = Vec::new();
        while let Some(body) = bodies.pop() {
            for transition in &body.transitions {
                let optional = [&transition.guard, &transition.rate, &transition.weight]
                    .into_iter()
                    .chain(transition.emit.values());
                read.extend(transition.on.iter().map(|on| on.as_str()));
                read.extend(names(optional.flatten().chain(transition.set.values())));
            }
            if !std::ptr::eq(body, self.body) {
                read.extend(names(body.lets.values().chain(body.ders.values()).chain(&body.invariant)));
                read.extend(body.wires.iter().map(|wire| wire.from.as_str()));
            }
            bodies.extend(body.modes.values().chain(body.regions.values()));
        }
        let mut seen = HashSet::new();
        read.retain(|name| self.actor_port(name).is_some() && self.is_shown(name) && seen.insert(*name));
        if !read.is_empty() {
            let machine = self.add("state chart", Role::Equation, Vec::new());
            read.into_iter().take(self.limit).for_each(|name| self.read(name, machine));
        }
    }

    fn reads_an_actor(&self, value: &Expr) -> bool {
        names([value]).iter().any(|name| self.actor_port(name).is_some() && self.is_shown(name))
    }

    fn read(&mut self, name: &'static str, reader: usize) {
        let source = self.source(name);
        let inputs = &mut self.list.blocks[reader].inputs;
        inputs.push(Port { name: "", event: false });
        self.nets.entry(source).or_default().push(End { block: reader, port: inputs.len() - 1 });
    }

    fn actor_port(&self, path: &'static str) -> Option<(usize, &'static str)> {
        let (actor, port) = path.split_once('.')?;
        Some((self.body.actors.get_index_of(actor)?, port))
    }

    fn is_shown(&self, path: &'static str) -> bool {
        self.actor_port(path).is_none_or(|(actor, _)| actor < self.limit)
    }

    fn definition(&self, name: &str) -> Option<(&'static str, &'a Expr)> {
        let signal = self.body.lets.get(name).map(|value| (" = ", value));
        signal.or(self.body.ders.get(name).map(|rate| ("′ = ", rate)))
    }

    fn add(&mut self, name: &'static str, role: Role<'a>, details: Vec<String>) -> usize {
        self.list.blocks.push(Block { name, role, details, inputs: Vec::new(), outputs: Vec::new() });
        self.list.blocks.len() - 1
    }

    fn source(&mut self, path: &'static str) -> End {
        if let Some(&end) = self.known.get(path) {
            return end;
        }
        let (block, port) = self.actor_port(path).unwrap_or_else(|| match self.definition(path) {
            Some((sign, value)) => {
                let block =
                    self.add(path, Role::Equation, vec![words::clipped(format_args!("{path}{sign}{value}"), 90)]);
                self.unread.push((block, value));
                (block, "")
            }
            None => (self.add(path, Role::Terminal, Vec::new()), ""),
        });
        let event = self.body.inputs.get(path).is_some_and(|port| port.event);
        let end = End { block, port: find_or_add(&mut self.list.blocks[block].outputs, port, event) };
        self.known.insert(path, end);
        end
    }

    fn sink(&mut self, path: &'static str) -> End {
        let (block, port) = self.actor_port(path).unwrap_or_else(|| (self.add(path, Role::Terminal, Vec::new()), ""));
        let event = self.body.outputs.get(path).is_some_and(|port| port.event);
        End { block, port: find_or_add(&mut self.list.blocks[block].inputs, port, event) }
    }
}

fn find_or_add(ports: &mut Vec<Port>, name: &'static str, event: bool) -> usize {
    // Each path is looked up once, so only the declared ports, which come first, can match.
    ports.iter().take(ports::DECLARED).position(|port| port.name == name).unwrap_or_else(|| {
        ports.push(Port { name, event });
        ports.len() - 1
    })
}

/// The names that `values` read, each once, from left to right.
fn names<'a>(values: impl IntoIterator<Item = &'a Expr>) -> Vec<&'static str> {
    let mut pending: Vec<&Expr> = values.into_iter().collect();
    let mut visited = HashSet::new();
    let mut found = indexmap::IndexSet::new();
    while let Some(value) = pending.pop() {
        if let ExprKind::Name(name) = value.kind() {
            found.insert(name.as_str());
        } else if value.shared_key().is_none_or(|key| visited.insert(key)) {
            pending.extend(value.operands().rev());
        }
    }
    found.into_iter().collect()
}
