//! From a model to one flat list of items over one graph: hierarchy, names and types are all resolved here.

mod define;
mod direct;
mod equations;
mod expression;
mod fingerprint;
mod functions;
mod guess;
mod instance;
mod like;
mod machine;
mod native;
mod size_limits;
mod timing;
mod tree;
mod wires;

use crate::constants::Constants;
use crate::graph::{Graph, Id, Node, ONE, TAU, TIME_SLOT, Traits};
use crate::ids::{Global, ModeId, NativeId, Slot};
use crate::ir::{Items, Mode, RandomStream, Role, TOP};
use crate::names::{Element, Memory, MemoryKind, Names, ScopeId, SymbolId, Value, Written};
use epicycle_codegen::op::Op;
use epicycle_kernel::{Actor, Body, Error, Expr, Ident, Instance, Map, Pace, Registry, Run};
pub use fingerprint::Fingerprint;
use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use typed_arena::Arena;

/// The flattened model.
pub struct Flat {
    pub graph: Graph,
    pub roles: IndexVec<Slot, Role>,
    pub items: Items,
    pub names: Names,
    pub constants: Constants,
    /// Each native actor as the model gave it.
    pub prototypes: Vec<Box<dyn Actor>>,
    /// Which of the model's own `set`s took effect here.
    pub applied: Vec<bool>,
    pub fingerprint: Fingerprint,
}

/// A model, in borrowed pieces.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub body: &'a Body,
    pub components: &'a Map<Arc<Body>>,
    pub run: &'a Run,
}

pub fn elaborate(model: Subject<'_>, registry: &Registry) -> Result<Flat, Error> {
    size_limits::check(model)?;
    let generated = Arena::new();
    let mut elaborator = Elaborator::new(model, registry, &generated);
    elaborator.grow_tree()?;
    let undirected = elaborator.bodies.clone();
    elaborator.run_directors()?;
    elaborator.attach_drivers()?;
    elaborator.mark_continuous_states()?;
    elaborator.lower_guesses()?;
    for symbol in 0..elaborator.names.symbols.len() as SymbolId {
        elaborator.define(symbol)?;
    }
    elaborator.lower_requirements()?;
    elaborator.lower_flows()?;
    elaborator.lower_invariants()?;
    elaborator.lower_machines()?;
    elaborator.lower_natives();
    elaborator.list_signals();
    elaborator.update_constants();
    let fingerprint = elaborator.fingerprint(&undirected);
    let Elaborator { graph, roles, items, mut names, constants, prototypes, applied, .. } = elaborator;
    names.sources.resize(graph.nodes().len(), None);
    Ok(Flat { graph, roles, items, names, constants, prototypes, applied, fingerprint })
}

/// What gives a symbol its value.
#[derive(Clone)]
enum Driver {
    Expr(Written),
    /// A wire that stands in a scope, or a variable of a mode that defines an output of its component.
    Wire {
        source: SymbolId,
        scope: ScopeId,
        at: Ident,
    },
    Native,
    Emit,
    /// The program around the model.
    Host,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Progress {
    #[default]
    Untouched,
    Waiting,
    Defined,
}

/// Forward slots for a symbol's value, and for an event's presence.
#[derive(Clone)]
struct StandIn {
    value: Value,
    present: Option<Id>,
}

/// What is known of a symbol only while elaborating.
#[derive(Default)]
struct Definition {
    drivers: Vec<Driver>,
    progress: Progress,
    is_continuous: bool,
    /// A setting for each element of its first guess, and where that is written.
    guess: Option<(Vec<Slot>, Ident)>,
    /// The value as seen from inside its mode, and for a boolean the same judged at the instant.
    inside: Option<Value>,
    at_instant: Option<Value>,
    /// What was handed out before it was defined.
    forward: Option<StandIn>,
    /// The same once it is defined. Native code must read that, since no expression has.
    closed_forward: Option<StandIn>,
    /// Where `emit` or the host writes an event: its presence, and then its value.
    event_slots: Option<(Slot, Value)>,
    /// The symbols that directors have put in the place of this port, each for the drivers inside its own scope.
    interceptors: Vec<SymbolId>,
}

struct Elaborator<'a> {
    model: Subject<'a>,
    registry: &'a Registry,
    generated: &'a Arena<Body>,
    library_bodies: FxHashMap<String, &'a Body>,
    /// The body of each scope, and a hash of its path that seeds its random draws.
    bodies: Vec<&'a Body>,
    path_hashes: Vec<u64>,
    paces: Vec<Pace>,
    /// Whether events drive each discrete-time actor that has been looked at.
    event_driven: FxHashMap<*const Instance, bool>,
    definitions: Vec<Definition>,
    /// The last mode inside each mode.
    last_inside: IndexVec<ModeId, ModeId>,
    edges: FxHashMap<(ModeId, Id, Id), Slot>,
    native_index: FxHashMap<ScopeId, NativeId>,
    graph: Graph,
    roles: IndexVec<Slot, Role>,
    items: Items,
    names: Names,
    constants: Constants,
    prototypes: Vec<Box<dyn Actor>>,
    applied: Vec<bool>,
}

impl<'a> Elaborator<'a> {
    fn new(model: Subject<'a>, registry: &'a Registry, generated: &'a Arena<Body>) -> Elaborator<'a> {
        let mut elaborator = Elaborator {
            model,
            registry,
            generated,
            library_bodies: FxHashMap::default(),
            bodies: Vec::new(),
            path_hashes: Vec::new(),
            paces: Vec::new(),
            event_driven: FxHashMap::default(),
            definitions: Vec::new(),
            last_inside: index_vec![TOP],
            edges: FxHashMap::default(),
            native_index: FxHashMap::default(),
            graph: Graph::new(),
            roles: IndexVec::new(),
            items: Items::default(),
            names: Names::default(),
            constants: Constants::default(),
            prototypes: Vec::new(),
            applied: vec![false; model.run.set.len()],
        };
        let [_tau, _time, active, clock, high, low] = [0.0; 6].map(|value| elaborator.slot(Role::Header, value));
        elaborator.items.modes.push(Mode { active, clock, origin: [high, low], ..Mode::default() });
        elaborator.names.modes.push(crate::names::ROOT);
        elaborator
    }

    fn slot(&mut self, role: Role, initial: f64) -> Slot {
        self.constants.slots.push(initial);
        self.names.slots.push(None);
        self.roles.push(role)
    }

    /// A new slot for one element of a symbol, and the node that reads it.
    fn named_slot(&mut self, role: Role, initial: f64, (symbol, index): (SymbolId, usize)) -> Id {
        let slot = self.slot(role, initial);
        self.names.slots[Global(slot)] = Some(Element { symbol, index: index as u32 });
        self.read(slot)
    }

    fn read(&mut self, slot: Slot) -> Id {
        let traits = match self.roles[slot] {
            Role::Setting => Traits::CONSTANT,
            Role::Continuous => Traits::FLOWING,
            Role::Forward { .. } => Traits::FLOWING.with(Traits::LATCHED),
            Role::Computed { native, call } => match self.items.natives[native].calls[call as usize].held {
                true => Traits::LATCHED,
                false => Traits::FLOWING.with(Traits::LATCHED),
            },
            _ => Traits::CHANGING,
        };
        self.graph.var(slot, traits)
    }

    /// The slot behind a node that reads one.
    fn slot_of(&self, id: Id) -> Slot {
        match self.graph.node(id) {
            Node::Var(slot) => slot,
            other => unreachable!("{other:?} is not a variable"),
        }
    }

    fn is_active(&mut self, mode: ModeId) -> Id {
        if mode == TOP { ONE } else { self.read(self.items.modes[mode].active) }
    }

    /// `value` while `mode` is active, and else `otherwise`.
    fn while_active(&mut self, mode: ModeId, value: Id, otherwise: Id) -> Id {
        let active = self.is_active(mode);
        self.graph.select(active, value, otherwise)
    }

    fn is_inside(&self, mode: ModeId, outer: ModeId) -> bool {
        (outer..=self.last_inside[outer]).contains(&mode)
    }

    fn time(&mut self) -> Id {
        let start = self.read(TIME_SLOT);
        self.graph.binary(Op::Add, start, TAU)
    }

    fn elapsed(&mut self, mode: ModeId) -> Id {
        let start = self.read(self.items.modes[mode].clock);
        let running = self.graph.binary(Op::Add, start, TAU);
        self.while_active(mode, running, start)
    }

    /// A stream that depends only on the seed, the path of `scope` and `purpose`.
    fn stream(&mut self, scope: ScopeId, purpose: &str) -> RandomStream {
        let [key, count] = [0.0; 2].map(|value| self.slot(Role::Bookkeeping, value));
        self.constants.streams.push((Global(key), hash_name(self.path_hashes[scope as usize], purpose)));
        self.remember(count, scope, MemoryKind::Draws(purpose.to_owned()));
        RandomStream { key, count }
    }

    fn remember(&mut self, slot: Slot, scope: ScopeId, kind: MemoryKind) {
        self.names.memories.push(Memory { slot: Global(slot), scope, kind });
    }

    fn table(&mut self, values: &Arc<[f64]>) -> u32 {
        if !self.constants.tables.last().is_some_and(|last| Arc::ptr_eq(last, values)) {
            self.constants.tables.push(values.clone());
        }
        (self.constants.tables.len() - 1) as u32
    }

    /// Computes the nodes added since the last call that depend on parameters alone.
    fn update_constants(&mut self) {
        self.constants.extend(&self.graph);
    }

    /// Makes an error in a library's body, or in one built in Rust, name the actor that it concerns.
    fn blame(&self, scope: ScopeId, error: Error) -> Error {
        let instance = self.names.scope(self.names.scope(scope).component);
        if instance.from_library && error.place().file().is_none() {
            let moved = Error::new(error.message()).at(&instance.name.place).at(error.place());
            let moved = moved.within(format!("in the actor `{}`", self.names.path(scope, "")));
            return error.remedy().map_or(moved.clone(), |remedy| moved.with_help(remedy));
        }
        error
    }
}

/// FNV-1a, which is fixed for good, so that a seed gives the same draws in every release.
fn hash_name(parent: u64, name: &str) -> u64 {
    let bytes = name.bytes().chain([b'.']);
    bytes.fold(parent ^ 0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

/// The entries of a table in the order of their names, so that the order in which they were written changes nothing.
fn by_name<T>(table: &Map<T>) -> Vec<(&Ident, &T)> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|(name, _)| name.name);
    entries
}

fn written(expr: &Expr, scope: ScopeId) -> Written {
    Written { expr: expr.clone(), scope }
}
