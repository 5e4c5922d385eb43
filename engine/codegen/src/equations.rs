//! The differential equations of one subsystem in one mode, as a tape.

use super::op::{Instr, Op, Reg};
use rustc_hash::FxHashSet;

/// The registers that one piece of code outside the tape reads and writes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct CallSite {
    pub reads: Vec<Reg>,
    pub writes: Vec<Reg>,
}

/// `states' = rates`. A register that is not a state, `tau` or written by the tape is frozen during a step.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Equations {
    /// Smooth operations and calls, in dependency order. No register is written twice.
    pub instrs: Vec<Instr>,
    pub states: Vec<Reg>,
    pub rates: Vec<Reg>,
    /// The time since the start of the step.
    pub tau: Reg,
    pub calls: Vec<CallSite>,
    /// The size of the register file.
    pub registers: usize,
}

impl Equations {
    pub fn reads<'a>(&'a self, instr: &'a Instr) -> &'a [Reg] {
        if instr.op == Op::Call { &self.calls[instr.args[0] as usize].reads } else { instr.operands() }
    }

    /// Whether the rates are affine in the states, and do not read `tau`.
    pub fn is_linear(&self) -> bool {
        let moving: FxHashSet<Reg> = self.states.iter().copied().chain(self.instrs.iter().map(|it| it.out)).collect();
        let keeps_linear = |&Instr { op, args: [a, b, _], .. }: &Instr| match op {
            Op::Copy | Op::Add | Op::Sub | Op::Neg | Op::Select => true,
            Op::Mul => !(moving.contains(&a) && moving.contains(&b)),
            Op::Div => !moving.contains(&b),
            _ => false,
        };
        self.instrs.iter().all(|instr| keeps_linear(instr) && !instr.operands().contains(&self.tau))
            && !self.rates.contains(&self.tau)
    }

    pub fn writes<'a>(&'a self, instr: &'a Instr) -> &'a [Reg] {
        if instr.op == Op::Call { &self.calls[instr.args[0] as usize].writes } else { std::slice::from_ref(&instr.out) }
    }
}

/// Runs the code outside the tape.
pub trait Calls {
    /// Finds the site's `reads` and `tau` in `registers`, and leaves its `writes` there.
    fn call(&mut self, site: u32, registers: &mut [f64]);
}

/// The same for a trace tree: it serves the call with this number, through the tree's exchange.
pub type Host<'a> = dyn FnMut(u32, &mut [f64]) + 'a;

/// For equations that have no call sites.
#[cfg(test)]
pub struct NoCalls;

#[cfg(test)]
impl Calls for NoCalls {
    fn call(&mut self, site: u32, _: &mut [f64]) {
        unreachable!("call site {site} has no code");
    }
}
