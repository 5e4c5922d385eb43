//! The machine instructions for each operation.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};

use super::machine::Builder;
use crate::op::Op;
use epicycle_solver::explicit::interpolant::Arithmetic;

/// Library functions are reached through `Op::apply`, so that they are the interpreter's.
fn routine(op: Op) -> extern "C" fn(f64, f64) -> f64 {
    macro_rules! routines {
        ($($name:ident)*) => {
            match op {
                $(Op::$name => {
                    extern "C" fn apply(a: f64, b: f64) -> f64 {
                        Op::$name.apply(a, b, 0.0)
                    }
                    apply
                })*
                _ => unreachable!("{op:?} is not a smooth operation"),
            }
        };
    }
    routines!(Pow SignedPow Exp Ln Log10 Sin Cos Tan Asin Acos Atan Sinh Cosh Tanh Atan2 Hypot)
}

impl Builder<'_> {
    /// `operands` has as many values as `op` takes.
    pub fn apply(&mut self, op: Op, operands: &[Value]) -> Value {
        let a = operands[0];
        let b = operands[operands.len().min(2) - 1];
        match op {
            Op::Copy => a,
            Op::Add => self.add(a, b),
            Op::Sub => self.sub(a, b),
            Op::Mul | Op::Square => self.mul(a, b),
            Op::Div => self.function.ins().fdiv(a, b),
            Op::Neg => self.function.ins().fneg(a),
            Op::Sqrt => self.function.ins().sqrt(a),
            Op::SignedSqrt => {
                let size = self.abs(a);
                let root = self.function.ins().sqrt(size);
                self.function.ins().fcopysign(root, a)
            }
            Op::Select => {
                let zero = self.constant(0.0);
                let defined = self.choose(FloatCC::Unordered, (a, a), a, b);
                self.choose(FloatCC::Equal, (a, zero), operands[2], defined)
            }
            _ => self.call(routine(op), a, b),
        }
    }

    /// `a*b + c`, rounded once.
    pub fn mul_add(&mut self, [a, b, c]: [Value; 3]) -> Value {
        self.function.ins().fma(a, b, c)
    }

    pub fn choose(&mut self, test: FloatCC, (a, b): (Value, Value), yes: Value, no: Value) -> Value {
        let holds = self.function.ins().fcmp(test, a, b);
        self.function.ins().select(holds, yes, no)
    }

    /// The largest magnitude, or NaN if there is one.
    pub fn max_norm(&mut self, values: &[Value]) -> Value {
        let mut sizes: Vec<_> = values.iter().map(|&value| self.abs(value)).collect();
        if let [only] = sizes[..] {
            return only;
        }
        sizes.iter_mut().for_each(|size| *size = self.function.ins().bitcast(I64, MemFlagsData::new(), *size));
        match sizes.into_iter().reduce(|most, size| self.function.ins().umax(most, size)) {
            Some(most) => self.function.ins().bitcast(F64, MemFlagsData::new(), most),
            None => self.constant(0.0),
        }
    }
}

impl Arithmetic for Builder<'_> {
    type Value = Value;

    fn constant(&mut self, value: f64) -> Value {
        Builder::constant(self, value)
    }

    fn add(&mut self, a: Value, b: Value) -> Value {
        self.function.ins().fadd(a, b)
    }

    fn sub(&mut self, a: Value, b: Value) -> Value {
        self.function.ins().fsub(a, b)
    }

    fn mul(&mut self, a: Value, b: Value) -> Value {
        self.function.ins().fmul(a, b)
    }

    fn abs(&mut self, a: Value) -> Value {
        // Cranelift would move the mask through an integer register each time.
        let mask = Builder::constant(self, f64::from_bits(u64::MAX >> 1));
        self.function.ins().band(a, mask)
    }

    fn unless_below(&mut self, size: Value, bound: Value, value: Value) -> Value {
        let zero = Builder::constant(self, 0.0);
        self.choose(FloatCC::LessThan, (size, bound), zero, value)
    }
}
