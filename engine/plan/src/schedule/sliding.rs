//! Filippov's rule as a rewriting of a mode graph: the flows on the two sides of a surface are blended by the one weight
//! that keeps the state on it.
//!
//! Further surfaces blend the result again. Where switches enter the flow additively, that is Gaussian elimination,
//! and gives the only motion that stays on all of them.

use super::mode_graph::{ModeGraph, NONE};
use super::template::Template;
use crate::graph::{Graph, Id, Moment, Node, ONE, TAU_SLOT, Traits, ZERO};
use crate::ids::{ModeId, Slot, TransitionId};
use crate::ir::Role;
use epicycle_codegen::op::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

/// Coupled surfaces double the size of the equations with each one.
const MOST_NODES_ADDED: usize = 2_000_000;

/// How many integrations may lie between a switch and its surface.
const HIGHEST_ORDER: usize = 4;

/// The two transitions by which a machine would chatter between two modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Relay {
    pub there: TransitionId,
    pub back: TransitionId,
    /// The side of the slide's first surface that the mode from before is on.
    pub side: i8,
}

impl Relay {
    /// The mode from before, and the other.
    pub fn modes(&self, template: &Template) -> [ModeId; 2] {
        [self.there, self.back].map(|id| template.items.transitions[id].within)
    }
}

/// Machines that slide between two modes each, on one surface and so with one weight.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ModeSlide {
    pub relays: Vec<Relay>,
    /// The surfaces of the guards, which coincide. Each has its side where the first is positive.
    pub surfaces: Vec<SurfaceSide>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SurfaceSide {
    /// The template's node for the surface.
    pub origin: Id,
    pub side: i8,
}

/// A partial derivative.
#[derive(Clone, Copy, Debug)]
pub struct Slope {
    pub by: Slot,
    pub value: Id,
}

/// Something that must stay zero, and its gradient over the states that may be moved to keep it so.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub value: Id,
    pub gradient: Vec<Slope>,
}

#[derive(Clone, Debug)]
pub struct Slide {
    /// The template's node for the side of the surface.
    pub origin: Id,
    /// Which way the flow takes the surface on its positive side, and on its negative side.
    pub sides: [Id; 2],
    pub holds: Id,
    pub constraints: Vec<Constraint>,
}

/// Why the motion along a surface cannot be worked out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unslidable {
    Opaque,
    TooManySurfaces,
}

type Substitution = FxHashMap<Id, Id>;

/// The substitutions for the positive side, for the negative side, and for the surface itself.
#[derive(Default)]
struct Sides {
    beside: [Substitution; 2],
    on: Substitution,
    /// The modes that belong to one side, and which.
    modes: FxHashMap<ModeId, usize>,
}

impl Sides {
    fn pin(&mut self, graph: &mut Graph, side: Id, when_positive: f64) {
        let Node::Op(Op::Side, operands) = graph.node(side) else { return };
        for id in [Some(side), graph.find(Node::Op(Op::SideAt, operands))].into_iter().flatten() {
            self.beside[0].insert(id, graph.constant(when_positive));
            self.beside[1].insert(id, graph.constant(-when_positive));
            self.on.insert(id, ZERO);
        }
    }

    fn both(&mut self, graph: &mut Graph, id: Id) -> [Id; 2] {
        [0, 1].map(|side| graph.substitute(&mut self.beside[side], id))
    }

    fn blend(&mut self, graph: &mut Graph, id: Id, weight: Id) -> Id {
        let [positive, negative] = self.both(graph, id);
        if positive == negative {
            return positive;
        }
        let gap = graph.binary(Op::Sub, positive, negative);
        let share = graph.binary(Op::Mul, weight, gap);
        graph.binary(Op::Add, negative, share)
    }

    /// A condition on the surface: its own side is 0 there, and other surfaces see the blended signals.
    fn judge(&mut self, graph: &mut Graph, root: Id, weight: Id) -> Id {
        let is_latch = |node: Node| matches!(node, Node::Op(op, _) if op.is_latch());
        for id in graph.cone_through([root], |id| self.on.contains_key(&id), |node| !is_latch(node)) {
            let judged = match graph.node(id) {
                Node::Op(op, [operand, ..]) if op.is_latch() => {
                    let blended = self.blend(graph, operand, weight);
                    graph.unary(op, blended)
                }
                node => graph.rebuild(node, graph.traits(id), |operand| self.on[&operand]),
            };
            self.on.insert(id, judged);
        }
        self.on[&root]
    }
}

impl ModeGraph {
    pub fn slide_between_branches(&mut self, template: &Template, side: Id) -> Result<(), Unslidable> {
        let mut sides = Sides::default();
        sides.pin(&mut self.graph, side, 1.0);
        self.slide(template, side, sides, ONE)
    }

    /// `copies` gives this mode graph's node for each of the template's.
    pub fn slide_between_modes(
        &mut self,
        template: &Template,
        slide: &ModeSlide,
        copies: &[Id],
    ) -> Result<(), Unslidable> {
        let pins =
            slide.surfaces.iter().map(|&SurfaceSide { origin, side }| (copies[origin as usize], f64::from(side)));
        let pins: Vec<(Id, f64)> = pins.filter(|&(side, _)| side != NONE).collect();
        let &(surface, _) = pins.first().ok_or(Unslidable::Opaque)?;
        // Each guard must stay true as seen from its own mode, just across the surface.
        let graph = &mut self.graph;
        let mut sides = Sides::default();
        let mut across = Sides::default();
        let mut holds = ONE;
        for &(side, when_positive) in &pins {
            sides.pin(graph, side, when_positive);
            across.pin(graph, side, -when_positive);
            // The state must be on the first surface, and sliding along that must keep it on the others.
            let sign = match graph.node(side) {
                Node::Op(Op::Side, [difference, ..]) if side == surface => graph.unary(Op::SideAt, difference),
                _ => side,
            };
            let is_on = graph.binary(Op::Equal, sign, ZERO);
            holds = graph.and(holds, is_on);
        }
        let ways = slide
            .relays
            .iter()
            .flat_map(|it| [(it.there, usize::from(it.side < 0)), (it.back, usize::from(it.side > 0))]);
        for (transition, k) in ways.clone() {
            let mode = template.items.transitions[transition].within;
            let active = graph.var(template.items.modes[mode].active, Traits::CHANGING);
            sides.modes.insert(mode, k);
            for view in [&mut sides, &mut across] {
                view.beside[k].insert(active, ONE);
                view.beside[1 - k].insert(active, ZERO);
                view.on.insert(active, ONE);
            }
        }
        for (transition, k) in ways {
            let stays =
                graph.substitute(&mut across.beside[k], copies[template.items.transitions[transition].after as usize]);
            holds = graph.and(holds, stays);
            self.roots.guards.retain(|guard| guard.transition != transition);
        }
        self.slide(template, surface, sides, holds)
    }

    fn slide(&mut self, template: &Template, side: Id, mut sides: Sides, also: Id) -> Result<(), Unslidable> {
        let Node::Op(Op::Side, [difference, ..]) = self.graph.node(side) else { return Err(Unslidable::Opaque) };
        self.refuse_opaque(template, &mut sides)?;
        let graph = &mut self.graph;
        let flows: FxHashMap<Slot, [Id; 2]> =
            self.roots.rates.iter().map(|rate| (rate.state, sides.both(graph, rate.value))).collect();
        let mut pushes = sides.both(graph, difference);
        let mut constraints = Vec::new();
        // The weight comes from the first time derivative of the surface that the switch acts on.
        while constraints.is_empty() || pushes[0] == pushes[1] {
            if constraints.len() == HIGHEST_ORDER || pushes.iter().any(|&push| reads_opaque(graph, push)) {
                return Err(Unslidable::Opaque);
            }
            let level = pushes[0];
            let rate = |slot: Slot| flows.get(&slot).copied().unwrap_or([ZERO; 2]);
            pushes =
                [0, 1].map(|k| graph.derivative(pushes[k], |slot| if slot == TAU_SLOT { ONE } else { rate(slot)[k] }));
            // Only the states that the switch acts on are moved, so that clocks and the like stay exact.
            let is_last = pushes[0] != pushes[1];
            constraints
                .push(constraint(graph, level, |slot| rate(slot)[0] != if is_last { rate(slot)[1] } else { ZERO }));
        }
        // The least push keeps the weight defined at an instant at which both are just starting.
        let total = graph.binary(Op::Sub, pushes[1], pushes[0]);
        let total = graph.with_constant(Op::Add, total, 1e-300);
        let weight = graph.binary(Op::Div, pushes[1], total);
        self.roots.visit(template, |id, usage| {
            *id = match sides.modes.get(&usage.within).copied() {
                Some(k) => graph.substitute(&mut sides.beside[k], *id),
                None if usage.real => sides.blend(graph, *id, weight),
                None => sides.judge(graph, *id, weight),
            };
        });
        let [above, below] = pushes.map(|push| graph.side(push, ZERO, Moment::After));
        let mut holds = also;
        for (op, a, b) in [(Op::LessEqual, above, ZERO), (Op::LessEqual, ZERO, below), (Op::Less, above, below)] {
            let condition = graph.binary(op, a, b);
            holds = graph.and(holds, condition);
        }
        self.roots.slides.push(Slide { origin: self.origin(side), sides: [above, below], holds, constraints });
        self.inherit_origins(&sides);
        let limit = MOST_NODES_ADDED + 4 * template.graph.nodes().len();
        if self.graph.nodes().len() > limit { Err(Unslidable::TooManySurfaces) } else { Ok(()) }
    }

    /// A switch that reaches the flow through a native actor or a loop has no flow on either side to blend.
    fn refuse_opaque(&mut self, template: &Template, sides: &mut Sides) -> Result<(), Unslidable> {
        let mut inputs: Vec<Id> = self.roots.unknowns.iter().map(|unknown| unknown.definition).collect();
        let mut open = self.roots.rates.iter().map(|rate| rate.value).collect::<Vec<_>>();
        let mut seen = FxHashSet::default();
        while !open.is_empty() && !self.roots.natives.is_empty() {
            for id in self.graph.cone(std::mem::take(&mut open), |id| seen.contains(&id)) {
                seen.insert(id);
                if let Node::Var(slot) = self.graph.node(id)
                    && let Role::Computed { native, call } = template.roles[slot]
                    && !template.items.natives[native].calls[call as usize].held
                {
                    open.extend(self.roots.call_inputs(template, native, call));
                }
            }
            inputs.extend(&open);
        }
        let differs = |input: Id| matches!(sides.both(&mut self.graph, input), [one, other] if one != other);
        if inputs.into_iter().any(differs) { Err(Unslidable::Opaque) } else { Ok(()) }
    }

    fn inherit_origins(&mut self, sides: &Sides) {
        let known = self.origins.len();
        self.origins.resize(self.graph.nodes().len(), NONE);
        for (&old, &new) in sides.beside.iter().chain([&sides.on]).flatten().filter(|&(_, &new)| new as usize >= known)
        {
            self.origins[new as usize] = self.origins[new as usize].min(self.origins[old as usize]);
        }
    }
}

fn reads_opaque(graph: &Graph, root: Id) -> bool {
    let opaque = Traits::FLOWING.with(Traits::LATCHED);
    graph.smooth_cone(root).into_iter().any(|id| matches!(graph.node(id), Node::Var(_)) && graph.traits(id).has(opaque))
}

fn constraint(graph: &mut Graph, value: Id, may_move: impl Fn(Slot) -> bool) -> Constraint {
    let variables = graph.smooth_cone(value).into_iter().map(|id| graph.node(id));
    let slots: Vec<Slot> =
        variables.filter_map(|node| if let Node::Var(slot) = node { Some(slot) } else { None }).collect();
    let partial =
        |slot: Slot| Slope { by: slot, value: graph.derivative(value, |other| if other == slot { ONE } else { ZERO }) };
    Constraint { value, gradient: slots.into_iter().filter(|&slot| may_move(slot)).map(partial).collect() }
}
