//! Runs a tape one instruction at a time.

use super::op::Op;
use super::{Calls, Equations};

#[inline]
pub(super) fn load(equations: &Equations, registers: &mut [f64], tau: f64, y: &[f64]) {
    registers[equations.tau as usize] = tau;
    for (&state, &value) in equations.states.iter().zip(y) {
        registers[state as usize] = value;
    }
}

pub(super) fn derivative(
    equations: &Equations,
    registers: &mut [f64],
    calls: &mut dyn Calls,
    tau: f64,
    y: &[f64],
    dy: &mut [f64],
) {
    load(equations, registers, tau, y);
    for instr in &equations.instrs {
        let operand = |index: usize| registers[instr.args[index] as usize];
        registers[instr.out as usize] = match instr.op {
            Op::Add => operand(0) + operand(1),
            Op::Sub => operand(0) - operand(1),
            Op::Mul => operand(0) * operand(1),
            Op::Call => {
                calls.call(instr.args[0], registers);
                continue;
            }
            _ => instr.value(registers),
        };
    }
    for (dy, &rate) in dy.iter_mut().zip(&equations.rates) {
        *dy = registers[rate as usize];
    }
}
