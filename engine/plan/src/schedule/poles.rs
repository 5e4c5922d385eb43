//! The places where a flow may have a pole, which no step may pass.

use super::cone::Cone;
use super::program::Program;
use super::sparse::SparseVec;
use crate::graph::TAU_SLOT;
use epicycle_codegen::op::{Instr, Op, Reg};
use rustc_hash::FxHashSet;

/// A quotient or a tangent in the flow.
#[derive(Debug)]
pub struct Pole {
    /// The register that may become infinite.
    pub result: Reg,
    /// Its output is a factor of the divisor, or the angle of the tangent.
    pub argument: Cone,
    pub is_tangent: bool,
}

#[derive(Debug)]
pub struct Poles {
    pub each: Vec<Pole>,
    /// The arguments of all, in order.
    pub arguments: Cone,
}

impl Poles {
    pub(super) fn of(program: &Program, slots: usize) -> Option<Poles> {
        let flow = &program.field.equations().instrs;
        if !flow.iter().any(|instr| matches!(instr.op, Op::Div | Op::Tan | Op::Pow)) {
            return None;
        }
        let may_be_negative = may_be_negative(program, slots);
        let mut seen = FxHashSet::default();
        let mut each = Vec::new();
        let mut arguments = Vec::new();
        for &Instr { op, out, args: [a, b, _] } in flow {
            let mut open = match op {
                Op::Tan => vec![a],
                Op::Div => vec![b],
                Op::Pow if literal(program, slots, b).is_some_and(|exponent| exponent < 0.0) => vec![a],
                _ => continue,
            };
            while let Some(reg) = open.pop() {
                match program.writer(reg).filter(|_| op != Op::Tan).map(|instr| (instr.op, instr.args)) {
                    _ if !program.varies[reg as usize] || !seen.insert((reg, op == Op::Tan)) => {}
                    Some((Op::Mul, [a, b, _])) => open.extend([a, b]),
                    Some((
                        Op::Div | Op::Neg | Op::Square | Op::Sqrt | Op::Pow | Op::SignedSqrt | Op::SignedPow,
                        [a, ..],
                    )) => open.push(a),
                    _ if op != Op::Tan && !may_be_negative[reg as usize] => {}
                    _ => {
                        let argument = Cone::new(program, [reg], false);
                        // What passes through a call has no bounds. The solver's error control is left to see it.
                        if argument.opaque.is_empty() {
                            each.push(Pole { result: out, argument, is_tangent: op == Op::Tan });
                            arguments.push(reg);
                        }
                    }
                }
            }
        }
        (!each.is_empty()).then(|| Poles { each, arguments: Cone::new(program, arguments, false) })
    }
}

fn literal(program: &Program, slots: usize, reg: Reg) -> Option<f64> {
    program.literals.get((reg as usize).checked_sub(slots)?).copied()
}

/// For each register, false if it is built from squares and literals that are not negative.
fn may_be_negative(program: &Program, slots: usize) -> SparseVec<bool> {
    let mut flags = program.varies.like(true);
    (slots..).zip(&program.literals).for_each(|(reg, &value)| flags[reg] = value < 0.0);
    for &Instr { op, out, args: [a, b, c] } in program.main.iter().filter(|instr| instr.op != Op::Call) {
        let of = |reg: Reg| flags[reg as usize] || reg == TAU_SLOT.raw();
        flags[out as usize] = match op {
            Op::Square | Op::Sqrt | Op::Hypot | Op::Exp | Op::Cosh => false,
            Op::Add | Op::Mul | Op::Div => of(a) || of(b),
            Op::Pow => of(a),
            Op::Select => of(b) || of(c),
            _ => true,
        };
    }
    flags
}
