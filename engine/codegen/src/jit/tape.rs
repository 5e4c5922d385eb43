//! Compiles the derivative, in pieces that end at calls and are short enough to keep compile time linear.

use cranelift_codegen::ir::Value;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::machine::{Array, Builder, Kernel};
use crate::op::{Instr, Op, Reg};
use crate::{Calls, Equations, interpret};

const PIECE: usize = 1024;
const STATES: Array = Array::Input(0);
const REGISTERS: Array = Array::Output(0);
const RATES: Array = Array::Output(1);

#[derive(Debug)]
enum Piece {
    Code(Kernel),
    Call(u32),
}

#[derive(Debug)]
pub struct Tape {
    pieces: Vec<Piece>,
}

/// Where the values of registers are found and needed.
struct Layout {
    tau: Reg,
    states: FxHashMap<Reg, usize>,
    /// The last instruction that reads each register.
    last_reads: FxHashMap<Reg, usize>,
    /// The rates that are still to be stored, by register.
    rates: FxHashMap<Reg, SmallVec<[usize; 1]>>,
}

impl Tape {
    pub fn new(equations: &Equations) -> Option<Self> {
        let instrs = &equations.instrs;
        let reads =
            instrs.iter().enumerate().flat_map(|(at, instr)| equations.reads(instr).iter().map(move |&reg| (reg, at)));
        let states = equations.states.iter().copied().zip(0..).collect();
        let mut layout =
            Layout { tau: equations.tau, states, last_reads: reads.collect(), rates: FxHashMap::default() };
        equations.rates.iter().enumerate().for_each(|(index, &reg)| layout.rates.entry(reg).or_default().push(index));

        // Rates that no instruction computes are copied by the last piece.
        let computed: rustc_hash::FxHashSet<_> = instrs.iter().filter(|i| i.op != Op::Call).map(|i| i.out).collect();
        let copied: Vec<_> = (0..equations.rates.len()).filter(|&i| !computed.contains(&equations.rates[i])).collect();
        let mut pieces = Vec::new();
        let mut at = 0;
        let mut copied = &copied[..];
        while at < instrs.len() || !copied.is_empty() {
            if let Some(call) = instrs.get(at).filter(|instr| instr.op == Op::Call) {
                pieces.push(Piece::Call(call.args[0]));
                at += 1;
                continue;
            }
            let end = at + instrs[at..].iter().take(PIECE).take_while(|instr| instr.op != Op::Call).count();
            let copies = copied.split_off(..if end == instrs.len() { copied.len().min(PIECE) } else { 0 })?;
            pieces.push(Piece::Code(Kernel::build(|builder| {
                layout.emit(builder, &instrs[at..end], end);
                for &index in copies {
                    let value = layout.fetch(builder, equations.rates[index]);
                    builder.store(RATES, index, value);
                }
            })?));
            at = end;
        }
        Some(Self { pieces })
    }

    #[inline]
    pub fn derivative(
        &self,
        equations: &Equations,
        registers: &mut [f64],
        calls: &mut dyn Calls,
        tau: f64,
        y: &[f64],
        dy: &mut [f64],
    ) {
        if !equations.calls.is_empty() {
            interpret::load(equations, registers, tau, y);
        }
        for piece in &self.pieces {
            match piece {
                Piece::Code(kernel) => {
                    kernel.run([y, &[], &[], &[]], [registers, dy, &mut [], &mut []], [tau, 0.0, 0.0])
                }
                Piece::Call(site) => calls.call(*site, registers),
            }
        }
    }
}

impl Layout {
    fn fetch(&self, builder: &mut Builder, reg: Reg) -> Value {
        match self.states.get(&reg) {
            Some(&index) => builder.load(STATES, index),
            None if reg == self.tau => builder.scalars[0],
            None => builder.load(REGISTERS, reg as usize),
        }
    }

    /// Emits `instrs`, which end at `end` in the tape.
    fn emit(&self, builder: &mut Builder, instrs: &[Instr], end: usize) {
        let mut values = FxHashMap::default();
        for instr in instrs {
            let operand = |reg: &Reg| values.get(reg).copied().unwrap_or_else(|| self.fetch(builder, *reg));
            let operands: SmallVec<[Value; 3]> = instr.operands().iter().map(operand).collect();
            let value = builder.apply(instr.op, &operands);
            values.insert(instr.out, value);
            if self.last_reads.get(&instr.out).is_some_and(|&reader| reader >= end) {
                builder.store(REGISTERS, instr.out as usize, value);
            }
            for &index in self.rates.get(&instr.out).into_iter().flatten() {
                builder.store(RATES, index, value);
            }
        }
    }
}
