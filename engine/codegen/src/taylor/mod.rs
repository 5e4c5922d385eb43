//! The Taylor series of a field's solutions: interpreted at first, and as machine code once that has been earned.

mod recurrences;
#[cfg(test)]
mod tests;

use crate::Equations;
use crate::op::Op;
#[cfg(feature = "jit")]
use crate::{jit, tier::Tier};
use recurrences::{Expansion, Operation, Position, expand};

/// A series takes some tens of bytes for each operation, and one of this many takes a millisecond for each step.
const MOST_OPERATIONS: usize = 1_000_000;

/// Compiling an operation takes about as long as interpreting it twice this many times.
#[cfg(feature = "jit")]
const STEPS_BEFORE_COMPILING: usize = 400;

/// Longer code takes more than proportionally long to compile.
#[cfg(feature = "jit")]
const PIECE: usize = 2048;

#[derive(Debug)]
pub(crate) struct Series {
    operations: Vec<Operation>,
    rows: Vec<Option<Position>>,
    #[cfg(feature = "jit")]
    code: Tier<Vec<jit::Kernel>>,
}

/// The time of an operation, in that of a multiplication.
pub(crate) fn work_of(op: Op) -> f64 {
    match op {
        Op::Copy | Op::Add | Op::Sub | Op::Mul | Op::Neg | Op::Square | Op::Select => 1.0,
        Op::Div | Op::Sqrt | Op::SignedSqrt => 8.0,
        _ => 60.0,
    }
}

impl Series {
    pub fn new(equations: &Equations, order: usize) -> Option<Series> {
        let Expansion { operations, rows } = expand(equations, order, MOST_OPERATIONS)?;
        Some(Series {
            operations,
            rows,
            #[cfg(feature = "jit")]
            code: Tier::after(Some(STEPS_BEFORE_COMPILING)),
        })
    }

    pub fn work(&self) -> f64 {
        let work = |operation: &Operation| if let Operation::Apply(op, _) = *operation { work_of(op) } else { 1.0 };
        self.operations.iter().map(work).sum()
    }

    #[inline]
    pub fn run(&self, registers: &[f64], y: &[f64], unit: f64, numbers: &mut Vec<f64>, rows: &mut [f64]) {
        numbers.resize(self.operations.len(), 0.0);
        #[cfg(feature = "jit")]
        if let Some(pieces) = self.code.request(|| self.compile()) {
            pieces
                .iter()
                .for_each(|it| it.run([registers, y, &[], &[]], [numbers, rows, &mut [], &mut []], [unit, 0.0, 0.0]));
            return;
        }
        for (position, operation) in self.operations.iter().enumerate() {
            let number = |operand: Position| numbers[operand as usize];
            numbers[position] = match *operation {
                Operation::Constant(bits) => f64::from_bits(bits),
                Operation::Frozen(reg) => registers[reg as usize],
                Operation::State(index) => y[index as usize],
                Operation::Unit => unit,
                Operation::Apply(op, [a, b, c]) => op.apply(number(a), number(b), number(c)),
                Operation::MulAdd([a, b, c]) => number(a).mul_add(number(b), number(c)),
            };
        }
        rows.iter_mut().zip(&self.rows).for_each(|(row, term)| *row = term.map_or(0.0, |it| numbers[it as usize]));
    }
}

#[cfg(feature = "jit")]
impl Series {
    /// A result that is needed later than this many operations on is loaded again, which spares the register allocator.
    const HELD: usize = 10;

    fn compile(&self) -> Option<Vec<jit::Kernel>> {
        let is_near = |from: usize, to: usize| to - from <= Series::HELD && from / PIECE == to / PIECE;
        let mut is_stored = vec![false; self.operations.len()];
        let mut places = vec![Vec::new(); self.operations.len()];
        // The first operation is the constant 0.
        self.rows.iter().enumerate().for_each(|(place, term)| places[term.unwrap_or(0) as usize].push(place));
        for (position, operation) in self.operations.iter().enumerate() {
            if let Operation::Apply(_, operands) | Operation::MulAdd(operands) = *operation {
                operands.iter().for_each(|&it| is_stored[it as usize] |= !is_near(it as usize, position));
            }
        }
        let numbers = jit::Array::Output(0);
        let piece = |first: usize| {
            jit::Kernel::build(|builder| {
                let mut results = Vec::new();
                for (position, &operation) in self.operations.iter().enumerate().skip(first).take(PIECE) {
                    let mut fetch = |operand: Position| match operand as usize {
                        near if is_near(near, position) => results[near - first],
                        far => builder.load(numbers, far),
                    };
                    let result = match operation {
                        Operation::Constant(bits) => builder.constant(f64::from_bits(bits)),
                        Operation::Frozen(reg) => builder.load(jit::Array::Input(0), reg as usize),
                        Operation::State(index) => builder.load(jit::Array::Input(1), index as usize),
                        Operation::Unit => builder.scalars[0],
                        Operation::Apply(op, operands) => {
                            let operands: Vec<_> = operands[..op.arity()].iter().copied().map(fetch).collect();
                            builder.apply(op, &operands)
                        }
                        Operation::MulAdd(operands) => {
                            let operands = operands.map(&mut fetch);
                            builder.mul_add(operands)
                        }
                    };
                    if is_stored[position] {
                        builder.store(numbers, position, result);
                    }
                    places[position].iter().for_each(|&place| builder.store(jit::Array::Output(1), place, result));
                    results.push(result);
                }
            })
        };
        (0..self.operations.len()).step_by(PIECE).map(piece).collect()
    }
}
