//! The piece of a program that some registers depend on during a step, with registers of its own.

use super::mode_graph::NONE;
use super::program::Program;
use crate::graph::TAU_SLOT;
use epicycle_codegen::op::{Instr, Op, Reg};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::ops::Range;

/// Its registers are `tau`, the states, the results of calls, the frozen inputs, and the results of `instrs`.
#[derive(Debug)]
pub struct Cone {
    /// The program's register for each input.
    pub inputs: Vec<Reg>,
    /// The solver's index of each state.
    pub states: Vec<u32>,
    pub opaque: Range<usize>,
    pub frozen: Range<usize>,
    pub instrs: Vec<Instr>,
    /// The same, in the program's registers.
    pub program_instrs: Vec<Instr>,
    pub outputs: Vec<Reg>,
    pub reads_time: bool,
}

impl Cone {
    pub fn new(program: &Program, roots: impl IntoIterator<Item = Reg>, with_all_states: bool) -> Cone {
        let roots: Vec<Reg> = roots.into_iter().collect();
        let mut open = roots.clone();
        let mut seen = FxHashSet::default();
        open.extend(program.states().iter().filter(|_| with_all_states));
        let mut written = Vec::new();
        let mut states = Vec::new();
        let mut opaque = Vec::new();
        let mut frozen = Vec::new();
        while let Some(reg) = open.pop() {
            if !seen.insert(reg) || reg == TAU_SLOT.raw() {
                continue;
            }
            match program.writer(reg) {
                _ if !program.varies[reg as usize] => frozen.push(reg),
                Some(instr) if instr.op == Op::Call => opaque.push(reg),
                Some(instr) => {
                    written.push(program.writers[reg as usize]);
                    open.extend(instr.operands());
                }
                None => states.push(program.state_indices[reg as usize]),
            }
        }
        debug_assert!(!states.contains(&NONE));
        states.sort_unstable();
        written.sort_unstable();
        let mut registers: IndexSet<Reg, FxBuildHasher> = [TAU_SLOT.raw()].into_iter().collect();
        registers.extend(states.iter().map(|&index| program.states()[index as usize]));
        let mut extend = |more: Vec<Reg>| {
            let first = registers.len();
            registers.extend(more);
            first..registers.len()
        };
        let opaque = extend(opaque);
        let frozen = extend(frozen);
        let inputs = registers.iter().copied().collect();
        let mut local = |reg: Reg| {
            let (index, _) = registers.insert_full(reg);
            index as Reg
        };
        let localise = |index: u32| {
            let instr = program.main[index as usize];
            let args = std::array::from_fn(|k| if k < instr.op.arity() { local(instr.args[k]) } else { 0 });
            Instr { op: instr.op, out: local(instr.out), args }
        };
        let program_instrs = written.iter().map(|&index| program.main[index as usize]).collect();
        let instrs = written.into_iter().map(localise).collect();
        let outputs = roots.into_iter().map(local).collect();
        Cone {
            inputs,
            states,
            opaque,
            frozen,
            instrs,
            program_instrs,
            outputs,
            reads_time: seen.contains(&TAU_SLOT.raw()),
        }
    }

    pub fn size(&self) -> usize {
        self.inputs.len() + self.instrs.len()
    }

    /// The state and the program's frozen register, if the cone is just the one minus the other, or just the state.
    #[inline]
    pub fn threshold(&self) -> Option<(u32, Option<usize>)> {
        match (&self.states[..], &self.instrs[..]) {
            (&[state], []) => Some((state, None)),
            (&[state], [Instr { op: Op::Sub, args: [1, 2, _], .. }]) if self.is_frozen(2) => {
                Some((state, Some(self.inputs[2] as usize)))
            }
            _ => None,
        }
    }

    pub fn is_frozen(&self, reg: Reg) -> bool {
        self.frozen.contains(&(reg as usize))
    }

    /// Each frozen input's own register and the program's.
    pub fn frozen_inputs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.frozen.clone().map(|local| (local, self.inputs[local] as usize))
    }
}
