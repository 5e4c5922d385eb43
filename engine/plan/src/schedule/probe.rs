//! Expressions that are evaluated only when something happens, such as the right-hand sides of a `set`.

use super::template::Template;
use crate::constants::apply;
use crate::graph::{Id, Node};
use crate::ids::Slot;
use epicycle_codegen::op::{Instr, Op, Reg};
use epicycle_codegen::rounding;
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Literal(f64),
    Slot(Slot),
    /// A signal of the settled program.
    Signal(u32),
    Op(Op, [Reg; 3]),
}

/// A tape with registers of its own, which reads the slots directly and so serves under any modes.
#[derive(Debug)]
pub struct Probe {
    steps: Vec<Step>,
    nodes: Vec<Id>,
    outputs: Vec<Reg>,
    has_surfaces: bool,
    pub needs_program: bool,
}

/// The registers of the last probe that ran.
#[derive(Clone, Debug, Default)]
pub struct Readings {
    values: Vec<f64>,
    errors: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub value: f64,
    pub error: f64,
}

/// What a probe reads: a subsystem's registers and their uncertainties, and its program's register for each signal.
pub struct Probed<'a> {
    pub values: &'a [f64],
    pub errors: &'a [f64],
    pub signals: &'a [Reg],
    pub tables: &'a [Arc<[f64]>],
}

impl Probe {
    pub fn new(template: &Template, roots: &[Id]) -> Probe {
        let graph = &template.graph;
        let nodes = graph.cone_through(roots.iter().copied(), |_| false, |node| !matches!(node, Node::Settled(..)));
        let registers: FxHashMap<Id, Reg> = nodes.iter().copied().zip(0..).collect();
        let step = |&id: &Id| match graph.node(id) {
            Node::Const(bits) => Step::Literal(f64::from_bits(bits)),
            Node::Var(slot) => Step::Slot(slot),
            Node::Settled(signal, _) => Step::Signal(template.signal_index[&signal]),
            Node::Op(op, ids) => {
                Step::Op(op, std::array::from_fn(|k| if k < op.arity() { registers[&ids[k]] } else { 0 }))
            }
        };
        let steps: Vec<Step> = nodes.iter().map(step).collect();
        Probe {
            outputs: roots.iter().map(|root| registers[root]).collect(),
            has_surfaces: steps.iter().any(|step| matches!(step, Step::Op(Op::Side | Op::SideAt, _))),
            needs_program: steps.iter().any(|step| matches!(step, Step::Signal(_))),
            steps,
            nodes,
        }
    }

    /// Each writes the register of its own index.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn outputs(&self) -> &[Reg] {
        &self.outputs
    }

    /// Whether it compares anything that moves, and so needs errors.
    pub fn has_surfaces(&self) -> bool {
        self.has_surfaces
    }

    pub fn run(&self, probed: &Probed<'_>, Readings { values, errors }: &mut Readings) {
        if values.len() < self.steps.len() {
            values.resize(self.steps.len(), 0.0);
            errors.resize(self.steps.len(), 0.0);
        }
        let read = |reg: Reg| (probed.values[reg as usize], probed.errors[reg as usize]);
        for (out, step) in self.steps.iter().enumerate() {
            (values[out], errors[out]) = match *step {
                Step::Literal(value) => (value, 0.0),
                Step::Slot(slot) => read(slot.into()),
                Step::Signal(index) => read(probed.signals[index as usize]),
                Step::Op(Op::Side | Op::SideAt, [a, ..]) => {
                    (rounding::side_at(values[a as usize], errors[a as usize]), 0.0)
                }
                Step::Op(op, args) => {
                    let value = apply(op, args.map(|reg| values[reg as usize]), probed.tables);
                    let tracks = self.has_surfaces && op.is_smooth();
                    (
                        value,
                        if tracks { rounding::error(&Instr { op, out: 0, args }, value, values, errors) } else { 0.0 },
                    )
                }
            };
        }
    }

    /// Each result, with the uncertainty that it inherits if it is a plain copy.
    #[inline]
    pub fn results<'a>(&'a self, readings: &'a Readings) -> impl Iterator<Item = Reading> + 'a {
        self.outputs
            .iter()
            .map(|&reg| Reading { value: readings.values[reg as usize], error: readings.errors[reg as usize] })
    }

    /// The template's node at which result number `output` first stops being finite.
    pub fn culprit(&self, readings: &Readings, output: usize) -> Id {
        let mut reg = self.outputs[output];
        while let Step::Op(op, args) = self.steps[reg as usize]
            && let Some(cause) = rounding::not_finite_operand(&Instr { op, out: reg, args }, &readings.values)
        {
            reg = cause;
        }
        self.nodes[reg as usize]
    }
}
