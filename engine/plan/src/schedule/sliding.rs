//! Filippov's rule as a rewriting of a mode graph: the flows of the regions around some surfaces are mixed, by the
//! weights that keep the state on them.
//!
//! The run time chooses the regions. The weights then solve a linear system, whose elimination is written into the graph.

use super::blend::{Blender, Substitution};
use super::mode_graph::{ModeGraph, Usage};
use super::template::Template;
use crate::graph::{Graph, Id, Moment, Node, ONE, TAU, TAU_SLOT, Traits, ZERO};
use crate::ids::{Slot, SurfaceId};
use crate::ir::{Role, TOP};
use epicycle_codegen::op::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How many integrations may lie between a switch and its surface.
pub const HIGHEST_ORDER: usize = 4;

/// Added to each pivot, it keeps a weight defined at an instant at which the pushes on both sides are just starting.
const LEAST_PIVOT: f64 = 1e-300;

/// Surfaces that slide together. They are numbered as in the program that has no such slide.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BranchSlide {
    pub groups: Vec<RegionGroup>,
    /// One for each weight, in the order of elimination.
    pub pivots: Vec<Pivot>,
}

/// Regions that share out one unit of weight. The pushes of different groups add up.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RegionGroup {
    pub surfaces: Vec<SurfaceId>,
    /// For each region, the side of each surface. The first has the most weight.
    pub regions: Vec<Vec<i8>>,
}

/// The weight of one region, and the surface whose equation gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Pivot {
    pub surface: SurfaceId,
    pub group: usize,
    pub region: usize,
    /// The sign of its coefficient. If that changes, the surface repels.
    pub sign: i8,
}

impl BranchSlide {
    pub fn surfaces(&self) -> impl Iterator<Item = SurfaceId> {
        self.groups.iter().flat_map(|group| group.surfaces.iter().copied())
    }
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

#[derive(Clone, Debug, Default)]
pub struct Slide {
    /// The template's nodes for the sides of its surfaces. The first has the first pivot.
    pub origins: Vec<Id>,
    /// Which way the flow takes that first surface on its positive side, and on its negative side.
    pub sides: [Id; 2],
    pub holds: Id,
    pub constraints: Vec<Constraint>,
}

/// Why the motion along a surface cannot be worked out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unslidable {
    /// The switch reaches the flow through a native actor or a loop, so there is no flow on either side to mix.
    Opaque,
    /// The switch does not act on its surface within `HIGHEST_ORDER` integrations.
    Remote,
    TooManySurfaces,
}

/// A pivot, with nodes for surfaces, and among all the mixtures of a program.
#[derive(Clone, Copy)]
struct Unknown {
    slide: usize,
    side: Id,
    mixture: u32,
    region: usize,
    sign: f64,
}

/// How fast a surface moves: `push`, plus each weight times its coefficient.
#[derive(Clone, Default)]
struct Row {
    push: Id,
    coefficients: BTreeMap<usize, Id>,
}

impl ModeGraph {
    /// `sides` gives the node of each surface.
    pub fn slide_between_branches(
        &mut self,
        template: &Template,
        slides: &[BranchSlide],
        sides: impl Fn(SurfaceId) -> Id,
    ) -> Result<(), Unslidable> {
        let mut blender = Blender::default();
        let mut unknowns = Vec::new();
        let mut begun = Vec::new();
        for (index, slide) in slides.iter().enumerate() {
            let first = blender.mixtures.len();
            for (mixture, group) in (first..).zip(&slide.groups) {
                for (k, &surface) in group.surfaces.iter().enumerate() {
                    let values: Vec<f64> = group.regions.iter().map(|region| f64::from(region[k])).collect();
                    blender.pin_side(&mut self.graph, mixture, sides(surface), &values);
                }
            }
            unknowns.extend(slide.pivots.iter().map(|pivot| Unknown {
                slide: index,
                side: sides(pivot.surface),
                mixture: (first + pivot.group) as u32,
                region: pivot.region,
                sign: f64::from(pivot.sign),
            }));
            let held: Vec<SurfaceId> = slide.pivots.iter().map(|pivot| pivot.surface).collect();
            let others: Vec<SurfaceId> = slide.surfaces().filter(|surface| !held.contains(surface)).collect();
            let holds = self.stay_on(others.iter().map(|&surface| sides(surface)));
            let origins = held.iter().chain(&others).map(|&surface| self.origin(sides(surface))).collect();
            begun.push(Slide { origins, holds, ..Slide::default() });
        }
        self.slide(template, blender, &unknowns, begun)
    }

    /// The condition that all these sides are zero.
    fn stay_on(&mut self, sides: impl Iterator<Item = Id>) -> Id {
        sides.fold(ONE, |holds, side| {
            let is_on = self.graph.binary(Op::Equal, side, ZERO);
            self.graph.and(holds, is_on)
        })
    }

    fn slide(
        &mut self,
        template: &Template,
        mut blender: Blender,
        unknowns: &[Unknown],
        mut slides: Vec<Slide>,
    ) -> Result<(), Unslidable> {
        self.refuse_opaque(template, &mut blender)?;
        let rates: FxHashMap<Slot, Id> = self.roots.rates.iter().map(|rate| (rate.state, rate.value)).collect();
        blender.in_flow = self.graph.cone(rates.values().copied(), |_| false).into_iter().collect();
        let mut rows = Vec::new();
        for unknown in unknowns {
            let constraints = &mut slides[unknown.slide].constraints;
            let push = self.push(template, &mut blender, &rates, unknown.side, constraints)?;
            rows.push(row(&mut self.graph, &mut blender, unknowns, push));
        }
        // It is 1, but no constant. So the weights are computed at run time, where their rounding errors are known.
        let unit = self.graph.var(template.items.modes[TOP].active, Traits::CHANGING);
        solve(&mut self.graph, &mut blender, unknowns, rows, &mut slides, unit);
        let mut solved = self.solve_for_states(&slides);
        let graph = &mut self.graph;
        self.roots.visit(template, |id, usage| {
            *id = match usage {
                Usage { in_each_region: true, .. } => blender.in_each_region(graph, *id),
                Usage { real: true, .. } => blender.blend(graph, *id),
                _ => blender.judge(graph, *id),
            };
        });
        self.inherit_origins(blender.rewritten());
        if !solved.is_empty() {
            self.roots.visit(template, |id, usage| {
                *id = if usage.needs_states { *id } else { self.graph.substitute(&mut solved, *id) };
            });
            self.inherit_origins([&solved]);
        }
        self.roots.slides.extend(slides);
        Ok(())
    }

    /// The first time derivative of a surface that a switch acts on. Those before it must stay zero too.
    fn push(
        &mut self,
        template: &Template,
        blender: &mut Blender,
        rates: &FxHashMap<Slot, Id>,
        side: Id,
        constraints: &mut Vec<Constraint>,
    ) -> Result<Id, Unslidable> {
        let Node::Op(Op::Side, [mut level, ..]) = self.graph.node(side) else { return Err(Unslidable::Opaque) };
        for _ in 0..HIGHEST_ORDER {
            // A difference may be written otherwise in each region. One way of writing it must serve for all the flows.
            level = blender.within_first(&mut self.graph, level);
            let push = self.derivative(template, level, |slot| match slot {
                TAU_SLOT => ONE,
                _ => rates.get(&slot).copied().unwrap_or(ZERO),
            })?;
            let is_last = differs(&mut self.graph, blender, push);
            let value = level;
            let mut gradient = Vec::new();
            for by in self.variables_under(template, value) {
                // Only the states that the switch acts on are moved, so that clocks and the like stay exact.
                if rates.get(&by).is_some_and(|&rate| !is_last || differs(&mut self.graph, blender, rate)) {
                    let value = self.derivative(template, value, |slot| if slot == by { ONE } else { ZERO })?;
                    gradient.push(Slope { by, value });
                }
            }
            constraints.push(Constraint { value, gradient });
            if is_last {
                return Ok(push);
            }
            level = push;
        }
        Err(Unslidable::Remote)
    }

    /// As `Graph::derivative`, and through native actors and loops by their slopes.
    fn derivative(
        &mut self,
        template: &Template,
        root: Id,
        of_variable: impl Fn(Slot) -> Id,
    ) -> Result<Id, Unslidable> {
        let mut of_calls: FxHashMap<Slot, Id> = FxHashMap::default();
        for id in self.graph.smooth_cone(root) {
            match self.graph.node(id) {
                Node::Op(Op::Slope, _) => return Err(Unslidable::Opaque),
                Node::Var(result) if self.is_opaque(id) => {
                    let mut total = ZERO;
                    for by in self.variables_under(template, id).into_iter().filter(|&by| of_variable(by) != ZERO) {
                        let variable = if by == TAU_SLOT { TAU } else { self.graph.var(by, Traits::FLOWING) };
                        let slope = self.graph.binary(Op::Slope, id, variable);
                        let term = self.graph.binary(Op::Mul, slope, of_variable(by));
                        total = self.graph.binary(Op::Add, total, term);
                    }
                    of_calls.insert(result, total);
                }
                _ => {}
            }
        }
        Ok(self.graph.derivative(root, |slot| of_calls.get(&slot).copied().unwrap_or_else(|| of_variable(slot))))
    }

    fn is_opaque(&self, id: Id) -> bool {
        matches!(self.graph.node(id), Node::Var(_)) && self.graph.traits(id).has(Traits::FLOWING.with(Traits::LATCHED))
    }

    /// The slots of time and of the states that `root` changes with, also through native actors and loops.
    fn variables_under(&self, template: &Template, root: Id) -> Vec<Slot> {
        let mut slots = Vec::new();
        let mut seen = FxHashSet::default();
        let mut open = vec![root];
        while let Some(id) = open.pop() {
            match self.graph.node(id) {
                _ if !self.graph.flows(id) || !seen.insert(id) => {}
                Node::Var(slot) => match template.roles[slot] {
                    Role::Computed { native, call } => {
                        open.extend(self.roots.call_inputs(template, native, call).chain([TAU]))
                    }
                    Role::Forward { .. } => {
                        open.extend(self.roots.unknowns.iter().filter(|it| it.slot == slot).map(|it| it.definition));
                    }
                    _ => slots.push(slot),
                },
                node => open.extend(node.operands()),
            }
        }
        slots.sort_unstable();
        slots
    }

    /// Where a surface fixes one state, what reads the state reads that value instead. It is then exact within a step
    /// too, and a linear model sees through it.
    fn solve_for_states(&mut self, slides: &[Slide]) -> Substitution {
        let mut solved = Substitution::default();
        for constraint in slides.iter().flat_map(|slide| &slide.constraints) {
            let [Slope { by, value: slope }] = constraint.gradient[..] else { continue };
            let state = self.graph.var(by, Traits::FLOWING);
            // A branch or a whole number that is chosen by the state, as in a wrapped angle, must go on reading it.
            let mut latches = self.graph.cone([constraint.value], |_| false);
            latches.retain(|&id| matches!(self.graph.node(id), Node::Op(op, _) if op.is_latch()));
            let is_explicit = !self.graph.cone(latches, |_| false).contains(&state);
            if is_explicit && self.graph.as_constant(slope).is_some_and(f64::is_normal) && !solved.contains_key(&state)
            {
                let rest = self.graph.substitute(&mut [(state, ZERO)].into_iter().collect(), constraint.value);
                let rest = self.graph.substitute(&mut solved.clone(), rest);
                let divisor = self.graph.unary(Op::Neg, slope);
                solved.insert(state, self.graph.binary(Op::Div, rest, divisor));
            }
        }
        solved
    }

    fn refuse_opaque(&mut self, template: &Template, blender: &mut Blender) -> Result<(), Unslidable> {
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
        let is_switched = |input: Id| differs(&mut self.graph, blender, input);
        if inputs.into_iter().any(is_switched) { Err(Unslidable::Opaque) } else { Ok(()) }
    }
}

/// Whether a node is not the same in all regions.
fn differs(graph: &mut Graph, blender: &mut Blender, id: Id) -> bool {
    blender.reads(graph, id).into_iter().any(|mixture| {
        let first = blender.within(graph, mixture, 0, id);
        (1..blender.mixtures[mixture as usize].regions.len())
            .any(|region| blender.within(graph, mixture, region, id) != first)
    })
}

fn row(graph: &mut Graph, blender: &mut Blender, unknowns: &[Unknown], push: Id) -> Row {
    let mut row = Row { push: blender.within_first(graph, push), ..Row::default() };
    let mixtures = blender.reads(graph, push);
    for (column, unknown) in unknowns.iter().enumerate().filter(|(_, it)| mixtures.contains(&it.mixture)) {
        let other = blender.within(graph, unknown.mixture, unknown.region, push);
        let other = blender.within_first(graph, other);
        if other != row.push {
            row.coefficients.insert(column, graph.change(other, row.push));
        }
    }
    row
}

/// Gives the mixtures their weights, by Gaussian elimination, and the slides the conditions under which they hold.
fn solve(
    graph: &mut Graph,
    blender: &mut Blender,
    unknowns: &[Unknown],
    mut rows: Vec<Row>,
    slides: &mut [Slide],
    unit: Id,
) {
    let mut pivots = Vec::new();
    for (column, unknown) in unknowns.iter().enumerate() {
        let pivot = rows[column].coefficients.remove(&column).unwrap_or(ZERO);
        let least = graph.with_constant(Op::Mul, unit, unknown.sign * LEAST_PIVOT);
        let divisor = graph.binary(Op::Add, pivot, least);
        let source = rows[column].clone();
        for row in &mut rows[column + 1..] {
            let Some(coefficient) = row.coefficients.remove(&column) else { continue };
            let factor = graph.binary(Op::Div, coefficient, divisor);
            let mut subtract = |from: &mut Id, term: Id| {
                let share = graph.binary(Op::Mul, factor, term);
                *from = graph.binary(Op::Sub, *from, share);
            };
            subtract(&mut row.push, source.push);
            source
                .coefficients
                .iter()
                .for_each(|(&other, &term)| subtract(row.coefficients.entry(other).or_insert(ZERO), term));
        }
        pivots.push((pivot, divisor));
    }

    blender.mixtures.iter_mut().for_each(|mixture| mixture.weights = vec![ZERO; mixture.regions.len() - 1]);
    let mut weights = vec![ZERO; unknowns.len()];
    let mut summed = FxHashSet::default();
    let mut require = |graph: &mut Graph, slide: usize, op: Op, a: Id, b: Id| {
        let condition = graph.binary(op, a, b);
        slides[slide].holds = graph.and(slides[slide].holds, condition);
    };
    let mut first_sides = FxHashMap::default();
    for (column, unknown) in unknowns.iter().enumerate().rev() {
        let (pivot, divisor) = pivots[column];
        // The push with this weight at 0, and at 1.
        let without = rows[column].coefficients.iter().fold(rows[column].push, |push, (&other, &coefficient)| {
            let term = graph.binary(Op::Mul, coefficient, weights[other]);
            graph.binary(Op::Add, push, term)
        });
        let with = graph.binary(Op::Add, without, pivot);
        let needed = graph.unary(Op::Neg, without);
        weights[column] = graph.binary(Op::Div, needed, divisor);
        let mixture = &mut blender.mixtures[unknown.mixture as usize];
        mixture.weights[unknown.region - 1] = weights[column];

        let [without, with] = [without, with].map(|push| graph.side(push, ZERO, Moment::After));
        first_sides.insert(unknown.slide, if unknown.sign < 0.0 { [with, without] } else { [without, with] });
        let [without, with] = [without, with].map(|side| graph.with_constant(Op::Mul, side, unknown.sign));
        require(graph, unknown.slide, Op::LessEqual, without, ZERO);
        require(graph, unknown.slide, Op::LessEqual, ZERO, with);
        require(graph, unknown.slide, Op::Less, without, with);
        if mixture.weights.len() > 1 {
            summed.insert((unknown.mixture, unknown.slide));
        }
    }
    let mut summed: Vec<_> = summed.into_iter().collect();
    summed.sort_unstable();
    for (mixture, slide) in summed {
        let total =
            blender.mixtures[mixture as usize].weights.iter().fold(ZERO, |sum, &it| graph.binary(Op::Add, sum, it));
        let excess = graph.side(total, ONE, Moment::After);
        require(graph, slide, Op::LessEqual, excess, ZERO);
    }
    first_sides.into_iter().for_each(|(slide, sides)| slides[slide].sides = sides);
}
