//! Runs a large, regular tape as a few vector loops, each doing one operation for every like instance.
//!
//! An address below the number of states is a state. The rest are in a buffer, which follows on from the states.

mod likeness;
mod plan;

use super::Equations;
use super::op::{Op, Reg};
use epicycle_solver::rows;
pub use likeness::arrange;

/// The place of `tau` in the buffer. The one before is unused, so that no row runs on from the states.
const TAU: usize = 1;
/// The values in a cache line.
const LINE: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Lanes {
    states: usize,
    /// The length of the buffer.
    size: usize,
    passes: Vec<Pass>,
    blocks: Vec<Block>,
    /// Each register in `blocks`, with its block and address, sorted.
    homes: Vec<(Reg, u32, u32)>,
}

#[derive(Debug)]
enum Pass {
    Apply { op: Op, length: u32, out: Target, sources: [Source; 3] },
    Gather { out: u32, addresses: Vec<u32> },
}

#[derive(Clone, Copy, Debug)]
enum Target {
    Address(u32),
    Rate(u32),
}

#[derive(Clone, Copy, Debug)]
enum Source {
    /// One value for each lane, from this address on.
    Row(u32),
    /// The value at this address, for every lane.
    Shared(u32),
    Register(Reg),
    Frozen {
        at: u32,
        block: u32,
    },
}

/// Frozen registers, one for each lane, copied into the buffer.
#[derive(Debug)]
struct Block {
    at: u32,
    registers: Vec<Reg>,
}

#[derive(Debug, Default)]
pub(super) struct Workspace {
    storage: Vec<f64>,
    /// Where the buffer starts in `storage`, or `None` if the blocks have to be copied again.
    origin: Option<usize>,
    /// Whether each block holds one value throughout, as a parameter that no instance overrides does.
    uniform: Vec<bool>,
}

impl Workspace {
    #[inline]
    pub fn forget(&mut self) {
        self.origin = None;
    }
}

impl Clone for Workspace {
    /// Starts empty, since a copy of the storage would be aligned differently.
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Clone, Copy)]
enum Values<'a> {
    Each(&'a [f64]),
    All(f64),
}

impl Lanes {
    pub fn might_suit(equations: &Equations) -> bool {
        equations.calls.is_empty() && equations.instrs.len() + equations.states.len() >= 200
    }

    /// `None` if the tape is too irregular to gain from it.
    pub fn new(equations: &Equations) -> Option<Self> {
        let size = equations.instrs.len() + equations.states.len();
        // Straight-line machine code slows down once it outgrows the instruction cache.
        let rival = match size {
            _ if !cfg!(feature = "jit") => 1.5,
            ..4000 => 0.25,
            _ => 0.7,
        };
        let lanes = Self::might_suit(equations).then(|| Self::plan(equations))?;
        (plan::cost(&lanes) < rival * size as f64).then_some(lanes)
    }

    pub fn plan(equations: &Equations) -> Self {
        plan::plan(equations)
    }

    #[cfg(test)]
    pub fn passes(&self) -> usize {
        self.passes.len()
    }

    fn load(&self, work: &mut Workspace, registers: &[f64]) -> usize {
        let storage = rows::at_least(&mut work.storage, self.size + LINE);
        let origin = storage.as_ptr().align_offset(LINE * size_of::<f64>()).min(LINE);
        work.uniform.clear();
        for block in &self.blocks {
            let values = &mut storage[origin + block.at as usize - self.states..][..block.registers.len()];
            values.iter_mut().zip(&block.registers).for_each(|(value, &reg)| *value = registers[reg as usize]);
            work.uniform.push(values.iter().all(|value| value.to_bits() == values[0].to_bits()));
        }
        *work.origin.insert(origin)
    }

    pub fn rebase(&self, work: &mut Workspace, registers: &[f64], changed: &[Reg]) {
        let Some(origin) = work.origin else { return };
        for &reg in changed {
            let homes = &self.homes[self.homes.partition_point(|&(other, ..)| other < reg)..];
            for &(_, block, address) in homes.iter().take_while(|&&(other, ..)| other == reg) {
                work.storage[origin + address as usize - self.states] = registers[reg as usize];
                work.uniform[block as usize] = false;
            }
        }
    }

    pub fn derivative(&self, work: &mut Workspace, registers: &[f64], tau: f64, y: &[f64], dy: &mut [f64]) {
        let origin = work.origin.unwrap_or_else(|| self.load(work, registers));
        let buffer = &mut work.storage[origin..];
        let uniform = &work.uniform[..];
        let y = &y[..self.states];
        buffer[TAU] = tau;
        rows::vectorised(
            usize::MAX,
            #[inline(always)]
            || {
                for pass in &self.passes {
                    match *pass {
                        Pass::Apply { op, length, out, sources: [a, b, c] } => {
                            let (out, memory) = match out {
                                Target::Address(at) => Memory::around(y, buffer, at, length as usize),
                                Target::Rate(at) => {
                                    let (_, memory) = Memory::around(y, buffer, y.len() as u32, 0);
                                    (&mut dy[at as usize..][..length as usize], memory)
                                }
                            };
                            let a = memory.read(a, length, registers, uniform);
                            let b = memory.read(b, length, registers, uniform);
                            if op == Op::Select {
                                select(out, a, b, memory.read(c, length, registers, uniform));
                            } else {
                                apply(op, out, a, b);
                            }
                        }
                        Pass::Gather { out, ref addresses } => {
                            let (out, memory) = Memory::around(y, buffer, out, addresses.len());
                            out.iter_mut().zip(addresses).for_each(|(out, &at)| *out = memory.from(at)[0]);
                        }
                    }
                }
            },
        );
    }
}

/// Everything that can be read while one row of the buffer is being written.
struct Memory<'a> {
    states: &'a [f64],
    before: &'a [f64],
    after: &'a [f64],
    after_address: usize,
}

impl<'a> Memory<'a> {
    #[inline(always)]
    fn around(states: &'a [f64], buffer: &'a mut [f64], out: u32, length: usize) -> (&'a mut [f64], Self) {
        let (before, rest) = buffer.split_at_mut(out as usize - states.len());
        let (row, after) = rest.split_at_mut(length);
        (row, Self { states, before, after, after_address: out as usize + length })
    }

    #[inline(always)]
    fn from(&self, address: u32) -> &'a [f64] {
        match address as usize {
            at if at < self.states.len() => &self.states[at..],
            at if at < self.after_address => &self.before[at - self.states.len()..],
            at => &self.after[at - self.after_address..],
        }
    }

    #[inline(always)]
    fn read(&self, source: Source, length: u32, registers: &[f64], uniform: &[bool]) -> Values<'a> {
        match source {
            Source::Register(reg) => Values::All(registers[reg as usize]),
            Source::Shared(at) => Values::All(self.from(at)[0]),
            Source::Frozen { at, block } if uniform[block as usize] => Values::All(self.from(at)[0]),
            Source::Row(at) | Source::Frozen { at, .. } => Values::Each(&self.from(at)[..length as usize]),
        }
    }
}

impl Values<'_> {
    #[inline(always)]
    fn at(self, lane: usize) -> f64 {
        match self {
            Values::Each(values) => values[lane],
            Values::All(value) => value,
        }
    }
}

#[inline(always)]
fn apply(op: Op, out: &mut [f64], a: Values, b: Values) {
    match op {
        Op::Copy => sweep(Op::Copy, out, a, Values::All(0.0)),
        Op::Neg => sweep(Op::Neg, out, a, Values::All(0.0)),
        Op::Square => sweep(Op::Square, out, a, Values::All(0.0)),
        Op::Sqrt => sweep(Op::Sqrt, out, a, Values::All(0.0)),
        Op::SignedSqrt => sweep(Op::SignedSqrt, out, a, Values::All(0.0)),
        Op::Add => sweep(Op::Add, out, a, b),
        Op::Sub => sweep(Op::Sub, out, a, b),
        Op::Mul => sweep(Op::Mul, out, a, b),
        Op::Div => sweep(Op::Div, out, a, b),
        _ => one_by_one(op, out, a, b),
    }
}

/// Inlined with a constant `op`, each of these loops becomes vector code.
#[inline(always)]
fn sweep(op: Op, out: &mut [f64], a: Values, b: Values) {
    match (a, b) {
        (Values::Each(a), Values::Each(b)) => {
            for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
                *out = op.apply(a, b, 0.0);
            }
        }
        (Values::Each(a), Values::All(b)) => {
            for (out, &a) in out.iter_mut().zip(a) {
                *out = op.apply(a, b, 0.0);
            }
        }
        (Values::All(a), Values::Each(b)) => {
            for (out, &b) in out.iter_mut().zip(b) {
                *out = op.apply(a, b, 0.0);
            }
        }
        (Values::All(a), Values::All(b)) => out.fill(op.apply(a, b, 0.0)),
    }
}

fn one_by_one(op: Op, out: &mut [f64], a: Values, b: Values) {
    out.iter_mut().enumerate().for_each(|(lane, out)| *out = op.apply(a.at(lane), b.at(lane), 0.0));
}

fn select(out: &mut [f64], a: Values, b: Values, c: Values) {
    out.iter_mut().enumerate().for_each(|(lane, out)| *out = Op::Select.apply(a.at(lane), b.at(lane), c.at(lane)));
}
