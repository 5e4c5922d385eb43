//! Reads a composite as a dataflow graph.

use super::graph::{Carries, Edge, EdgeId, Graph, Node, NodeId, Reading, Tap, Tokens};
use super::reads::{self, Reader, Visitor};
use super::territory::Territory;
use epicycle_kernel::{Composite, Error, Expr, Ident, Name, Part, PartKind, Place, Variable, VariableKind, math};
use indexmap::IndexMap;
use rustc_hash::FxHashMap;

/// What one read of a name comes to.
#[derive(Clone, Copy)]
pub enum Read {
    Unchanged,
    /// It reads this edge. The handle is that of the name as it was written.
    Edge(EdgeId, Name),
}

#[derive(Default)]
pub struct Survey {
    pub graph: Graph,
    /// Every read of every fired part, in the order of [`reads::walk`].
    pub reads: Vec<Read>,
    /// The node of each unit that has transitions or modes.
    pub machines: FxHashMap<Part, NodeId>,
    /// Each port that the composite drives, with the edge whose buffer is to drive it.
    pub exports: Vec<(Variable, EdgeId)>,
    /// The functions of time that are sampled, written with handles.
    pub times: Vec<Expr>,
}

struct Surveyor<'a> {
    composite: &'a mut dyn Composite,
    territory: &'a Territory,
    survey: Survey,
    /// The part that is being walked.
    part: Part,
    known_edges: FxHashMap<Edge, EdgeId>,
    /// The node that defines each signal, by its handle.
    signals: FxHashMap<Name, NodeId>,
    /// The unit that assigns or emits each variable.
    writers: FxHashMap<Name, Part>,
    intercepted: IndexMap<Name, (Variable, Variable)>,
    /// The edge whose buffer stands for a variable: for one from outside, and for a port with a rate or a delay.
    relays: FxHashMap<Name, EdgeId>,
    /// The node at which each part that keeps its own time gets its inputs.
    deliveries: FxHashMap<Part, NodeId>,
    error: Option<Error>,
}

impl Survey {
    pub fn take(composite: &mut dyn Composite, territory: &Territory) -> Result<Survey, Error> {
        let mut surveyor = Surveyor {
            composite,
            territory,
            survey: Survey::default(),
            part: territory.root,
            known_edges: FxHashMap::default(),
            signals: FxHashMap::default(),
            writers: FxHashMap::default(),
            intercepted: IndexMap::new(),
            relays: FxHashMap::default(),
            deliveries: FxHashMap::default(),
            error: None,
        };
        territory.fired.keys().for_each(|part| surveyor.intercept_exports(*part));
        territory.fired.keys().for_each(|part| surveyor.find_writers(*part));
        for &part in territory.fired.keys() {
            surveyor.part = part;
            surveyor.define_outputs();
            let mut body = surveyor.composite.edit(part).clone();
            reads::walk(&mut body, part == territory.root, &mut surveyor);
        }
        surveyor.export();
        surveyor.error.map_or(Ok(surveyor.survey), Err)
    }
}

impl Surveyor<'_> {
    /// What `name` means in `part`. Inside the composite, a port that it drives stands for what is to drive it.
    fn find(&self, part: Part, name: Name) -> Option<Variable> {
        let variable = self.composite.find(part, name)?;
        Some(self.intercepted.get(&variable.handle).map_or(variable, |(_, inner)| *inner))
    }

    /// The output of the component that a variable or a wire's end of this name defines.
    fn output_named(&self, part: Part, name: Name) -> Option<Variable> {
        let mut around = std::iter::successors(Some(part), |part| self.composite.parent(*part));
        let component = around.find(|part| !matches!(self.composite.kind(*part), PartKind::Mode | PartKind::Region))?;
        self.composite.body(component).outputs.contains_key(name.as_str()).then(|| self.find(component, name))?
    }

    fn wire_end(&self, part: Part, end: &Ident) -> Option<Variable> {
        self.output_named(part, end.name).or_else(|| self.find(part, end.name))
    }

    fn is_outside(&self, part: Part) -> bool {
        !self.territory.fired.contains_key(&part) && !self.territory.timed.contains_key(&part)
    }

    /// The values on the way through a schedule must not show outside, so what the composite drives is buffered.
    fn intercept_exports(&mut self, part: Part) {
        let body = self.composite.body(part);
        let root = self.territory.root;
        let named = body.outputs.keys().chain(body.lets.keys()).chain(body.states.keys());
        let outputs = named.filter_map(|name| self.output_named(part, name.name));
        let ends = body.wires.iter().flat_map(|wire| &wire.to).filter_map(|end| self.wire_end(part, end));
        let is_export = |port: &Variable| match port.owner == root {
            true => {
                port.kind == VariableKind::Signal
                    && body.outputs.keys().any(|name| self.composite.find(part, name.name) == Some(*port))
            }
            // An event that waited for the schedule would be lost if the mode were left meanwhile.
            false => self.is_outside(port.owner) && port.kind != VariableKind::State && !port.is_event(),
        };
        let exports: Vec<Variable> =
            outputs.chain(ends).filter(|port| port.port.is_some() && is_export(port)).collect();
        for port in exports {
            if !self.intercepted.contains_key(&port.handle) {
                self.intercepted.insert(port.handle, (port, self.composite.intercept(port)));
            }
        }
    }

    fn find_writers(&mut self, part: Part) {
        let body = self.composite.body(part);
        let unit = self.territory.fired[&part].unit;
        let actions = body.on_entry.keys().chain(body.on_exit.keys()).filter(|_| part != self.territory.root);
        let targets =
            body.transitions.iter().flat_map(|transition| transition.set.keys().chain(transition.emit.keys()));
        let written: Vec<Name> =
            targets.chain(actions).filter_map(|name| Some(self.find(part, name.name)?.handle)).collect();
        let reacts = !body.transitions.is_empty();
        self.writers.extend(written.into_iter().map(|handle| (handle, unit)));
        if reacts {
            let machine = self.machine(unit);
            self.survey.graph.nodes[machine].reacts = true;
        }
    }

    fn node(&mut self, label: String, place: &Place, part: Part) -> NodeId {
        let part = self.territory.nearest(self.composite, part);
        let place =
            if self.composite.kind(part) == PartKind::Library { &self.composite.name(part).place } else { place };
        self.survey.graph.nodes.push(Node { label, place: place.clone(), part, reacts: false, is_output: false });
        let node = self.survey.graph.nodes.len() - 1;
        self.depend_on_mode(node, part);
        node
    }

    fn edge(&mut self, edge: Edge) -> EdgeId {
        let edges = &mut self.survey.graph.edges;
        *self.known_edges.entry(edge.clone()).or_insert_with(|| {
            edges.push(edge);
            edges.len() - 1
        })
    }

    fn depend_on_mode(&mut self, node: NodeId, part: Part) {
        if let Some(chooser) = self.territory.fired[&part].chooser {
            let machine = self.machine(chooser);
            self.edge(Edge { is_soft: true, ..Edge::new(machine, node, Carries::Mode) });
        }
    }

    fn machine(&mut self, unit: Part) -> NodeId {
        if let Some(known) = self.survey.machines.get(&unit) {
            return *known;
        }
        let path = self.composite.path(unit);
        let place = self.composite.name(unit).place.clone();
        let label = if path.is_empty() { "the top level's transitions".to_owned() } else { path };
        let node = epicycle_kernel::descend(|| self.node(label, &place, unit));
        *self.survey.machines.entry(unit).or_insert(node)
    }

    fn signal(&mut self, variable: Variable, place: &Place) -> NodeId {
        if let Some(known) = self.signals.get(&variable.handle) {
            return *known;
        }
        let node = self.node(variable.path().to_owned(), place, variable.owner);
        *self.signals.entry(variable.handle).or_insert(node)
    }

    /// A variable of a mode or a region may define an output.
    fn define_outputs(&mut self) {
        let body = self.composite.body(self.part);
        let unit = self.territory.fired[&self.part].unit;
        let names: Vec<Ident> = body.lets.keys().chain(body.states.keys()).cloned().collect();
        for name in names {
            let Some(own) = self.find(self.part, name.name) else { continue };
            let Some(output) = self.output_named(self.part, name.name) else { continue };
            if own != output && !self.is_outside(output.owner) {
                let from =
                    if own.kind == VariableKind::State { self.machine(unit) } else { self.signal(own, &name.place) };
                let to = self.signal(output, &name.place);
                self.edge(Edge { is_soft: own.kind == VariableKind::State, ..Edge::new(from, to, Carries::Mode) });
            }
        }
    }

    /// A node that stands for the buffer of `edge`, whose own `to` is ignored.
    fn relay(&mut self, edge: Edge, part: Part) -> EdgeId {
        let source = &self.survey.graph.nodes[edge.from];
        let to = self.node(source.label.clone(), &source.place.clone(), part);
        self.edge(Edge { to, is_buffered: true, ..edge })
    }

    /// Samples what the director does not fire: the time, the model around, or an actor that keeps its own time.
    fn sample(&mut self, label: &str, tap: Tap, place: &Place, owner: Part, are_events: bool) -> EdgeId {
        let source = self.node(label.to_owned(), place, owner);
        if let Some(&timed) = self.territory.timed.get(&owner) {
            let delivery = self.delivery(timed);
            self.edge(Edge { is_soft: true, ..Edge::new(delivery, source, Carries::Order) });
        }
        let reading = if are_events { Reading::Event } else { Reading::Value };
        let tokens = Tokens { tap, are_events, reading, are_untimed: are_events };
        self.relay(Edge::new(source, source, Carries::Tokens(tokens)), owner)
    }

    fn delivery(&mut self, timed: Part) -> NodeId {
        if let Some(known) = self.deliveries.get(&timed) {
            return *known;
        }
        let node = self.node(self.composite.path(timed), &self.composite.name(timed).place.clone(), timed);
        *self.deliveries.entry(timed).or_insert(node)
    }

    /// The edge by which `reader` gets `variable`, unless that never changes.
    fn supply(&mut self, variable: Variable, place: &Place, reader: NodeId, reading: Reading) -> Option<Edge> {
        let unit = self.territory.fired[&self.part].unit;
        let owner = self.territory.fired.get(&variable.owner).map(|standing| standing.unit);
        let port = variable.port.filter(|port| port.rate != 1 || port.delay != 0);
        let is_input = variable.kind == VariableKind::Input;
        let are_events = variable.is_event();
        let tokens = |tap, reading| Carries::Tokens(Tokens { tap, are_events, reading, are_untimed: false });
        let is_library = owner.is_some_and(|owner| owner != unit && self.composite.kind(owner) == PartKind::Library);

        let (mut from, mut tap) = match (self.writers.get(&variable.handle).copied(), variable.kind) {
            (_, VariableKind::Param) => return None,
            (Some(writer), _) => (self.machine(writer), Tap::Name(variable.handle)),
            (None, VariableKind::State) if owner.is_some() && port.is_none() && reading == Reading::Value => {
                return None;
            }
            _ if owner.is_some() && !(is_input && variable.owner == self.territory.root) => {
                (self.signal(variable, place), Tap::Name(variable.handle))
            }
            _ => {
                let known = self.relays.get(&variable.handle).copied();
                let tap = Tap::Name(variable.handle);
                let edge =
                    known.unwrap_or_else(|| self.sample(variable.path(), tap, place, variable.owner, are_events));
                self.relays.insert(variable.handle, edge);
                (self.survey.graph.edges[edge].to, Tap::Buffer(edge))
            }
        };
        if let Some(port) = port.filter(|_| is_input && owner == Some(unit)) {
            let key = Name::new(&format!("{} inside", variable.handle));
            let kept = tokens(tap, if are_events { Reading::Event } else { Reading::Value });
            let edge = Edge { consumed: port.rate as usize, delay: port.delay as usize, ..Edge::new(from, from, kept) };
            let edge = self.relays.get(&key).copied().unwrap_or_else(|| self.relay(edge, variable.owner));
            self.relays.insert(key, edge);
            from = self.survey.graph.edges[edge].to;
            tap = Tap::Buffer(edge);
        }
        // What a library actor computes from a token is its answer to that token, and so cannot start a loop.
        if let Some(&machine) = owner
            .and_then(|owner| self.survey.machines.get(&owner))
            .filter(|_| is_library && !is_input && port.is_none())
        {
            self.edge(Edge::new(machine, reader, Carries::Order));
        }
        let produced =
            port.filter(|_| !is_input && owner.is_some_and(|owner| owner != unit)).map_or(1, |port| port.rate as usize);
        let is_converted = reading == Reading::Presence || are_events != (reading == Reading::Event);
        let is_soft = variable.kind == VariableKind::State && self.writers.contains_key(&variable.handle);
        // A machine hears its own events at its next firing.
        let delay = usize::from(are_events && from == reader && self.writers.contains_key(&variable.handle));
        Some(Edge {
            produced,
            is_soft,
            delay,
            is_buffered: is_converted || produced > 1 || delay > 0,
            ..Edge::new(from, reader, tokens(tap, reading))
        })
    }

    fn read_time(&mut self, function: Expr, place: &Place, reader: NodeId) -> EdgeId {
        // A sample of `t` is kept outside all modes, since entering one would reset it.
        let owner = if reads::at_entry(&function).is_some() { self.part } else { self.territory.root };
        self.survey.times.push(function);
        let edge = self.sample("the time", Tap::Time(self.survey.times.len() - 1), place, owner, false);
        let tokens = Tokens { tap: Tap::Buffer(edge), are_events: false, reading: Reading::Value, are_untimed: false };
        self.edge(Edge::new(self.survey.graph.edges[edge].to, reader, Carries::Tokens(tokens)))
    }

    fn resolve(&mut self, reader: Reader, name: &Ident, wanted: Option<Reading>) -> Option<Read> {
        let part = self.part;
        let unit = self.territory.fired[&self.part].unit;
        let variable = self.find(part, name.name);
        let mut reading = wanted.unwrap_or(Reading::Value);
        let mut is_delivered = false;
        let mut is_late = false;
        let node = match reader {
            Reader::Let(defined) => self.signal(self.find(part, defined.name)?, &defined.place),
            Reader::Invariant => self.node("an invariant".to_owned(), &name.place, part),
            Reader::Machine(_) => {
                // A machine acts only while it is fired, so it can read the time as it is.
                reading = if variable?.is_event() { Reading::Event } else { reading };
                self.machine(unit)
            }
            Reader::Wire(end) => {
                let target = self.wire_end(part, end)?;
                reading = if target.is_event() { Reading::Event } else { Reading::Value };
                let node = match (self.writers.get(&target.handle).copied(), self.territory.timed.get(&target.owner)) {
                    (Some(writer), _) => {
                        is_late = true;
                        self.machine(writer)
                    }
                    (_, Some(&timed)) => {
                        is_delivered = true;
                        let delivery = self.delivery(timed);
                        self.survey.graph.nodes[delivery].reacts = true;
                        delivery
                    }
                    _ => self.signal(target, &end.place),
                };
                self.depend_on_mode(node, part);
                node
            }
        };
        let Some(variable) = variable else {
            let is_clock =
                matches!(name.as_str(), "t" | "elapsed") && wanted.is_none() && !matches!(reader, Reader::Wire(_));
            return is_clock.then(|| Read::Edge(self.read_time(name.name.into(), &name.place, node), name.name));
        };
        let edge = self.supply(variable, &name.place, node, reading)?;
        let written = self.composite.find(part, name.name)?.handle;
        Some(Read::Edge(self.edge(Edge { is_buffered: edge.is_buffered || is_delivered, is_late, ..edge }), written))
    }

    fn export(&mut self) {
        self.part = self.territory.root;
        for (port, inner) in self.intercepted.values().copied().collect::<Vec<_>>() {
            let place = self.composite.name(self.part).place.clone();
            let node = self.node(port.path().to_owned(), &place, self.part);
            self.survey.graph.nodes[node].is_output = true;
            let reading = if port.is_event() { Reading::Event } else { Reading::Value };
            if let Some(edge) = self.supply(inner, &place, node, reading) {
                let produced = inner.port.map_or(1, |port| port.rate as usize);
                let edge = self.edge(Edge { is_buffered: true, produced, ..edge });
                self.survey.exports.push((port, edge));
            }
        }
    }
}

impl Visitor for Surveyor<'_> {
    fn read(&mut self, reader: Reader, name: &Ident, wanted: Option<Reading>) -> Option<Name> {
        let read = self.resolve(reader, name, wanted).unwrap_or(Read::Unchanged);
        self.survey.reads.push(read);
        None
    }

    /// Only the engine knows that the third tick of 0.7 is at 2.1, so it must be the one to judge `t >= 2.1`.
    fn decision(&mut self, reader: Reader, expr: &Expr) -> Option<Name> {
        let find = |name| self.find(self.part, name);
        let defined = match reader {
            Reader::Let(name) if reads::is_of_time_alone(expr, find) => find(name.name),
            _ => None,
        };
        let function = defined.map(|_| expr.substitute(&|name| Some(find(name)?.handle.into())));
        let edge = defined.zip(function).map(|(defined, function)| {
            let node = self.signal(defined, expr.place());
            self.read_time(function, expr.place(), node)
        });
        self.survey.reads.push(edge.map_or(Read::Unchanged, |edge| Read::Edge(edge, Name::default())));
        edge.map(|_| Name::default())
    }

    fn rises(&mut self, reader: Reader, condition: Expr, place: &Place) -> Expr {
        if !matches!(reader, Reader::Machine(_)) {
            let error = Error::new("in dataflow, only a transition can use `rises`").at(place);
            self.error.get_or_insert(error.with_help("use it in a guard, or compare with the output of a `UnitDelay`"));
        }
        math::rises(condition)
    }
}
