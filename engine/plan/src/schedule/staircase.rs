//! The staircases, such as `round(u/step)`, that need not be followed between instants.
//!
//! One that no flow, condition or native actor reads matters only where an action reads it, which is at an instant. A fine
//! quantizer before a sampler would otherwise cost an instant at each of its levels.

use super::program::Program;
use super::template::Template;
use crate::graph::{Id, Node};
use crate::ir::Role;
use epicycle_codegen::op::{Instr, Op, Reg};

#[derive(Debug)]
pub struct Staircases {
    /// For each register, whether nothing needs it but the signals that are made from such a staircase.
    pub is_private: Vec<bool>,
    /// What computes those signals afresh, with the other latches as they are. They are positions in `Program::main`.
    pub instrs: Vec<u32>,
}

impl Staircases {
    pub(super) fn of(template: &Template, program: &Program) -> Option<Staircases> {
        let is_step = |instr: &Instr| {
            instr.op == Op::Latch
                && program.writer(instr.args[0]).is_some_and(|it| matches!(it.op, Op::Round | Op::Nearest))
        };
        program.main.iter().any(is_step).then_some(())?;
        let mut others = program.roots.clone();
        let signals = std::mem::take(&mut others.signals);
        let mut needed: Vec<Reg> = program.signatures.iter().flat_map(|site| &site.reads).copied().collect();
        others.visit(template, |reg, _| needed.push(*reg));
        let is_needed = reach(program, needed.iter().copied(), |_| true);

        let mut is_stepped = vec![false; program.size];
        for instr in &program.main {
            let is_own = is_step(instr) && !is_needed[instr.out as usize];
            is_stepped[instr.out as usize] = is_own || instr.operands().iter().any(|&reg| is_stepped[reg as usize]);
        }
        let (stepped, plain): (Vec<Reg>, Vec<Reg>) = signals.into_iter().partition(|&reg| is_stepped[reg as usize]);
        let is_shared = reach(program, needed.into_iter().chain(plain), |_| true);
        let is_renewed =
            |instr: &Instr| instr.op != Op::Call && !(instr.op.is_latch() && is_shared[instr.out as usize]);
        let is_read = reach(program, stepped.iter().copied(), is_renewed);
        let instrs = (0..).zip(&program.main).filter(|(_, instr)| is_read[instr.out as usize] && is_renewed(instr));
        let instrs: Vec<u32> = instrs.map(|(position, _)| position).collect();
        let is_private = is_read.iter().zip(is_shared).map(|(&is_read, is_shared)| is_read && !is_shared).collect();
        (!stepped.is_empty()).then_some(Staircases { is_private, instrs })
    }
}

fn reach(program: &Program, roots: impl Iterator<Item = Reg>, is_open: impl Fn(&Instr) -> bool) -> Vec<bool> {
    let mut is_reached = vec![false; program.size];
    roots.for_each(|root| is_reached[root as usize] = true);
    for instr in program.main.iter().rev() {
        if is_reached[instr.out as usize] && is_open(instr) {
            instr.operands().iter().for_each(|&reg| is_reached[reg as usize] = true);
        }
    }
    is_reached
}

impl Template {
    /// Whether any of these signals may be made from a staircase of something that moves.
    pub fn has_staircase_in(&self, signals: impl Iterator<Item = u32>) -> bool {
        let is_step = |id: Id| matches!(self.graph.node(id), Node::Op(Op::Latch, _));
        let is_forward =
            |id: Id| matches!(self.graph.node(id), Node::Var(slot) if matches!(self.roles[slot], Role::Forward { .. }));
        let cone = self.graph.cone(signals.map(|signal| self.items.signals[signal as usize].value), |_| false);
        cone.into_iter().any(|id| is_step(id) || is_forward(id))
    }
}
