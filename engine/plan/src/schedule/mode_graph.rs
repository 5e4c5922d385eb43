//! A template's graph with the active modes filled in, which leaves out everything that is inactive.

use super::blend::Substitution;
use super::cusp::Cusp;
use super::mode_slide::SlidingMachine;
use super::sliding::Slide;
use super::sparse::SparseVec;
use super::template::{ModeConfiguration, ModeFacts, Template};
use crate::graph::{Graph, Id, Node, ONE, ZERO};
use crate::ids::{ModeId, NativeId, Slot, TransitionId};
use crate::ir::{Port, Role, TOP};
use epicycle_codegen::op::Op;
use epicycle_kernel::ValueType;
use rustc_hash::FxHashSet;

pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Guard {
    pub transition: TransitionId,
    pub now: Id,
    pub after: Id,
    pub weight: Id,
    /// The guard and the transition's post-invariant together, just after the instant.
    pub post_invariant: Id,
}

/// An invariant or a `rises`, by its index in the template.
#[derive(Clone, Copy, Debug)]
pub struct Condition {
    pub index: u32,
    pub now: Id,
    pub after: Id,
}

#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub state: Slot,
    pub value: Id,
}

/// A transition with an `at`, and the reading of its mode's clock at which it is due.
#[derive(Clone, Copy, Debug)]
pub struct Timer {
    pub transition: TransitionId,
    pub at: Id,
}

/// A check, by its index in the template.
#[derive(Clone, Copy, Debug)]
pub struct Assertion {
    pub index: u32,
    pub holds: Id,
}

/// A native actor that is not surely inactive.
#[derive(Clone, Debug)]
pub struct NativePorts {
    pub native: NativeId,
    pub ports: Vec<Port>,
}

/// Where an algebraic loop is torn, and what the slot must equal.
#[derive(Clone, Copy, Debug)]
pub struct Unknown {
    pub slot: Slot,
    pub definition: Id,
}

/// Everything that a program computes. The indices are nodes in a mode graph, and registers in a program.
#[derive(Clone, Debug, Default)]
pub struct Roots {
    pub rates: Vec<Rate>,
    pub guards: Vec<Guard>,
    pub timers: Vec<Timer>,
    pub invariants: Vec<Condition>,
    pub edges: Vec<Condition>,
    pub checks: Vec<Assertion>,
    /// Parallel to the template's.
    pub signals: Vec<Id>,
    pub emitted: Vec<Port>,
    /// The native actors that take part in steps, and those that are event-driven.
    pub natives: Vec<NativePorts>,
    pub event_driven: Vec<NativePorts>,
    pub unknowns: Vec<Unknown>,
    pub slides: Vec<Slide>,
    /// Parallel to the slides between modes.
    pub machines: Vec<SlidingMachine>,
    pub cusps: Vec<Cusp>,
}

/// What a root is used for.
#[derive(Clone, Copy)]
pub struct Usage {
    /// Whether it is a real signal, which sliding blends.
    pub real: bool,
    /// Whether its changes between instants matter.
    pub watched: bool,
    /// The mode that it belongs to, where it has a meaning only while that is active.
    pub within: ModeId,
    /// Whether it must read the states themselves, where a slide has solved for one.
    pub needs_states: bool,
    /// Whether it is a condition that must hold on each side of the surfaces that slide, rather than on them.
    pub in_each_region: bool,
}

impl Roots {
    pub fn visit(&mut self, template: &Template, mut each: impl FnMut(&mut Id, Usage)) {
        let real = Usage { real: true, watched: true, within: TOP, needs_states: false, in_each_region: false };
        let raw = Usage { needs_states: true, ..real };
        let truth = Usage { real: false, ..real };
        let at_instant = Usage { watched: false, ..truth };
        self.rates.iter_mut().for_each(|rate| each(&mut rate.value, real));
        self.unknowns.iter_mut().for_each(|unknown| each(&mut unknown.definition, raw));
        for guard in &mut self.guards {
            each(&mut guard.now, at_instant);
            each(&mut guard.after, truth);
            each(&mut guard.weight, Usage { watched: false, ..real });
            each(&mut guard.post_invariant, truth);
        }
        self.timers.iter_mut().for_each(|timer| each(&mut timer.at, truth));
        self.checks.iter_mut().for_each(|check| each(&mut check.holds, truth));
        for invariant in &mut self.invariants {
            let within = template.items.invariants[invariant.index as usize].within;
            let in_each_region = self.machines.iter().any(|machine| machine.modes.contains(&within));
            each(&mut invariant.now, Usage { within, in_each_region, ..at_instant });
            each(&mut invariant.after, Usage { within, in_each_region, ..truth });
        }
        for SlidingMachine { has_no_memory, is_unused, .. } in &mut self.machines {
            is_unused
                .iter_mut()
                .chain([has_no_memory])
                .for_each(|id| each(id, Usage { in_each_region: true, ..truth }));
        }
        for edge in &mut self.edges {
            each(&mut edge.now, at_instant);
            each(&mut edge.after, truth);
        }
        for (id, signal) in self.signals.iter_mut().zip(&template.items.signals) {
            each(id, Usage { real: signal.real, within: signal.within, ..real });
        }
        let natives = self.natives.iter_mut().chain(&mut self.event_driven);
        for port in self.emitted.iter_mut().chain(natives.flat_map(|native| &mut native.ports)) {
            let usage = Usage { real: port.kind == ValueType::Real && port.present.is_none(), ..raw };
            port.present.iter_mut().chain(&mut port.elements).for_each(|id| each(id, usage));
        }
        for slide in &mut self.slides {
            slide.sides.iter_mut().chain([&mut slide.holds]).for_each(|id| each(id, Usage { real: false, ..raw }));
            for constraint in &mut slide.constraints {
                constraint
                    .gradient
                    .iter_mut()
                    .for_each(|slope| each(&mut slope.value, Usage { watched: false, ..raw }));
                // The surface may jump away from the state.
                each(&mut constraint.value, raw);
            }
        }
        for cusp in &mut self.cusps {
            each(&mut cusp.test, at_instant);
            [&mut cusp.size, &mut cusp.exponent].into_iter().for_each(|id| each(id, Usage { watched: false, ..real }));
        }
    }

    /// The ports of a native actor that is not surely inactive.
    #[inline]
    pub fn native_ports(&self, native: NativeId) -> Option<&[Port]> {
        self.natives
            .binary_search_by_key(&native, |entry| entry.native)
            .ok()
            .map(|found| &self.natives[found].ports[..])
    }

    /// What one call of a native actor reads.
    pub fn call_inputs<'a>(
        &'a self,
        template: &'a Template,
        native: NativeId,
        call: u32,
    ) -> impl Iterator<Item = Id> + 'a {
        self.native_ports(native).into_iter().flat_map(move |ports| inputs_of(template, ports, native, call))
    }
}

fn inputs_of<'a>(
    template: &'a Template,
    ports: &'a [Port],
    native: NativeId,
    call: u32,
) -> impl Iterator<Item = Id> + 'a {
    let read = template.items.natives[native].calls[call as usize].reads.iter().map(|&k| &ports[k as usize]);
    read.flat_map(|port| port.present.iter().chain(&port.elements).copied())
}

#[derive(Clone, Debug)]
pub struct ModeGraph {
    pub graph: Graph,
    /// The template's node behind each node, or `NONE`.
    pub origins: Vec<Id>,
    pub roots: Roots,
}

impl ModeGraph {
    pub fn new(template: &Template, configuration: &ModeConfiguration) -> ModeGraph {
        let mut activity = template.list((!template.modes_are_data).then_some(false), template.modes.len());
        configuration.modes.iter().chain(&[TOP]).for_each(|&mode| activity[mode.index()] = Some(true));
        configuration.mode_slides.iter().flat_map(|slide| &slide.modes).for_each(|&mode| activity[mode.index()] = None);
        let possible = activity.written().into_iter().filter(|&mode| activity[mode] != Some(false));
        let possible: Vec<ModeId> = possible.map(ModeId::from_usize).collect();
        let mut roots = select_roots(template, &possible);
        let mut specialiser = Specialiser {
            template,
            activity,
            possible,
            graph: Graph::new(),
            origins: Vec::new(),
            copies: template.list(NONE, template.graph.nodes().len()),
            waiting: FxHashSet::default(),
            unknowns: Vec::new(),
            stack: Vec::new(),
        };
        roots.visit(template, |id, _| *id = specialiser.copy(*id));
        let Specialiser { mut graph, origins, copies, unknowns, .. } = specialiser;
        roots.unknowns =
            unknowns.into_iter().map(|it| Unknown { definition: copies[it.definition as usize], ..it }).collect();
        roots.rates.retain(|rate| rate.value != ZERO);
        roots.checks.retain(|check| check.holds != ONE);
        roots.guards.iter_mut().for_each(|guard| guard.post_invariant = graph.and(guard.after, guard.post_invariant));
        let mut mode_graph = ModeGraph { graph, origins, roots };
        configuration.mode_slides.iter().for_each(|slide| mode_graph.slide_between_modes(template, slide));
        mode_graph.find_cusps(template, &configuration.layers);
        mode_graph
    }

    pub fn origin(&self, id: Id) -> Id {
        self.origins.get(id as usize).copied().unwrap_or(NONE)
    }

    /// Gives each node that has been made since the last call the origin of those that it replaces.
    pub(super) fn inherit_origins<'a>(&mut self, rewritten: impl IntoIterator<Item = &'a Substitution>) {
        let known = self.origins.len();
        self.origins.resize(self.graph.nodes().len(), NONE);
        let mut pairs: Vec<(&Id, &Id)> =
            rewritten.into_iter().flatten().filter(|(_, new)| **new as usize >= known).collect();
        pairs.sort_unstable();
        for (&old, &new) in pairs {
            self.origins[new as usize] = self.origins[new as usize].min(self.origins[old as usize]);
        }
    }
}

fn select_roots(template: &Template, modes: &[ModeId]) -> Roots {
    let items = &template.items;
    let mut roots = Roots {
        rates: items.flows.iter().map(|flow| Rate { state: flow.state, value: flow.rate }).collect(),
        checks: (0..).zip(&items.checks).map(|(index, check)| Assertion { index, holds: check.holds }).collect(),
        signals: items.signals.iter().map(|signal| signal.value).collect(),
        emitted: items.emitted.clone(),
        ..Roots::default()
    };
    let owned = |list: fn(&ModeFacts) -> &Vec<u32>| {
        let mut indices: Vec<u32> = modes.iter().flat_map(|&mode| list(&template.modes[mode])).copied().collect();
        indices.sort_unstable();
        indices.into_iter()
    };
    for transition in owned(|mode| &mode.transitions).map(TransitionId::from_raw) {
        let it = &items.transitions[transition];
        let weight = it.weight.unwrap_or(ONE);
        let post_invariant = template.post_invariants[transition];
        match it.at {
            Some(at) => roots.timers.push(Timer { transition, at }),
            None => roots.guards.push(Guard { transition, now: it.now, after: it.after, weight, post_invariant }),
        }
    }
    let invariants = owned(|mode| &mode.invariants).map(|index| (index, &items.invariants[index as usize]));
    roots.invariants.extend(invariants.map(|(index, it)| Condition { index, now: it.now, after: it.after }));
    let edges = owned(|mode| &mode.edges).map(|index| (index, &items.edges[index as usize]));
    roots.edges.extend(edges.map(|(index, it)| Condition { index, now: it.now, after: it.after }));
    let natives = owned(|mode| &mode.natives).map(NativeId::from_raw).map(|native| (native, &items.natives[native]));
    for (native, it) in natives {
        let list = if it.due.is_some() { &mut roots.event_driven } else { &mut roots.natives };
        list.push(NativePorts { native, ports: it.ports.clone() });
    }
    roots
}

struct Specialiser<'a> {
    template: &'a Template,
    /// `None` where a mode's activity is left to its slot.
    activity: SparseVec<Option<bool>>,
    /// The modes that are not surely inactive.
    possible: Vec<ModeId>,
    graph: Graph,
    origins: Vec<Id>,
    copies: SparseVec<Id>,
    /// The forward slots whose definitions have been started on.
    waiting: FxHashSet<Slot>,
    unknowns: Vec<Unknown>,
    stack: Vec<Id>,
}

impl Specialiser<'_> {
    fn copy(&mut self, root: Id) -> Id {
        self.stack.push(root);
        while let Some(&id) = self.stack.last() {
            if self.copies[id as usize] != NONE {
                self.stack.pop();
            } else if let Some(copy) = self.try_copy(id) {
                self.copies[id as usize] = copy;
                self.origins.resize(self.graph.nodes().len(), id);
            }
        }
        self.copies[root as usize]
    }

    /// The copy of `id` if there is one already. If not, it is put on the stack.
    fn need(&mut self, id: Id) -> Option<Id> {
        let copy = self.copies[id as usize];
        if copy == NONE {
            self.stack.push(id);
        }
        (copy != NONE).then_some(copy)
    }

    /// Copies `id` if all that it needs has been copied. A branch that the modes rule out is never needed.
    fn try_copy(&mut self, id: Id) -> Option<Id> {
        let template = self.template;
        if let Some(next) = template.cases.get(&id).map(|it| it.first_among(&self.possible)).filter(|&next| next != id)
        {
            return self.need(next);
        }
        let node = template.graph.node(id);
        match node {
            Node::Op(Op::Select, [condition, then, otherwise]) => match self.need(condition)? {
                ONE => return self.need(then),
                ZERO => return self.need(otherwise),
                _ => {}
            },
            Node::Var(slot) => match template.roles[slot] {
                Role::Active(mode) if let Some(active) = self.activity[mode.index()] => {
                    return Some(if active { ONE } else { ZERO });
                }
                Role::Forward { definition, .. } => {
                    if self.waiting.insert(slot) || self.copies[definition as usize] != NONE {
                        return self.need(definition);
                    }
                    self.unknowns.push(Unknown { slot, definition });
                }
                Role::Computed { native, call } => {
                    let actor = &template.items.natives[native];
                    if self.activity[actor.within.index()] != Some(false) {
                        inputs_of(template, &actor.ports, native, call)
                            .try_for_each(|input| self.need(input).map(drop))?;
                    }
                }
                _ => {}
            },
            _ => {}
        }
        node.operands().iter().try_for_each(|&operand| self.need(operand).map(drop))?;
        Some(self.graph.rebuild(node, template.graph.traits(id), |operand| self.copies[operand as usize]))
    }
}
