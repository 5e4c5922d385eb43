//! Taylor coefficients of every register of a cone, order by order, as numbers or as intervals.
//!
//! The recurrences are the classical ones of automatic differentiation.

use epicycle_codegen::interval::Interval;
use epicycle_codegen::op::{Instr, Op, Reg};
use epicycle_plan::schedule::cone::Cone;
use std::f64::consts::LOG10_E;
use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) trait Scalar:
    Copy + Default + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + Neg<Output = Self>
{
    fn exactly(value: f64) -> Self;
    fn apply(op: Op, a: Self, b: Self) -> Self;
    /// Its value if it is a truth value: 0, 1, or NaN.
    fn truth(self) -> f64;
}

impl Scalar for f64 {
    fn exactly(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn apply(op: Op, a: f64, b: f64) -> f64 {
        op.apply(a, b, 0.0)
    }

    fn truth(self) -> f64 {
        self
    }
}

impl Scalar for Interval {
    #[inline(always)]
    fn exactly(value: f64) -> Interval {
        Interval::around(value, 0.0)
    }

    #[inline(always)]
    fn apply(op: Op, a: Interval, b: Interval) -> Interval {
        Interval::apply(op, a, b)
    }

    fn truth(self) -> f64 {
        if self.gaps { f64::NAN } else { self.low }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Series<T> {
    size: usize,
    /// A row of registers for each order.
    terms: Vec<T>,
    /// For each function, the series of a companion: the cosine beside a sine, and so on.
    companions: Vec<T>,
}

impl<T: Scalar> Series<T> {
    /// The inputs' coefficients of order `k`, for the caller to fill before `advance`. Frozen ones are 0 beyond order 0.
    #[inline]
    pub fn inputs(&mut self, cone: &Cone, k: usize) -> &mut [T] {
        self.reserve(cone, k);
        let inputs = &mut self.terms[k * self.size..][..cone.inputs.len()];
        if k > 0 {
            inputs[cone.frozen.clone()].fill(T::default());
        }
        inputs
    }

    pub fn set_input(&mut self, cone: &Cone, input: usize, k: usize, term: T) {
        self.reserve(cone, k);
        self.terms[k * self.size + input] = term;
    }

    #[inline(always)]
    fn reserve(&mut self, cone: &Cone, k: usize) {
        self.size = cone.size();
        if self.terms.len() < (k + 1) * self.size {
            self.terms.resize((k + 1) * self.size, T::default());
            self.companions.resize((k + 1) * self.size, T::default());
        }
    }

    #[inline(always)]
    pub fn term(&self, reg: Reg, k: usize) -> T {
        self.terms[k * self.size + reg as usize]
    }

    /// Computes order `k`. All lower orders must have been computed.
    #[inline]
    pub fn advance(&mut self, cone: &Cone, k: usize) {
        for instr in &cone.instrs {
            let [a, b, c] = instr.args;
            let term = match instr.op {
                Op::Select => match self.term(a, 0).truth() {
                    0.0 => self.term(c, k),
                    condition if condition.is_nan() => T::exactly(f64::NAN),
                    _ => self.term(b, k),
                },
                op @ (Op::Copy | Op::Add | Op::Sub | Op::Neg) => T::apply(op, self.term(a, k), self.term(b, k)),
                op if k == 0 => T::apply(op, self.term(a, 0), self.term(b, 0)),
                op @ (Op::Mul | Op::Div) if cone.is_frozen(b) => T::apply(op, self.term(a, k), self.term(b, 0)),
                Op::Mul if cone.is_frozen(a) => self.term(a, 0) * self.term(b, k),
                _ => {
                    if k == 1 {
                        self.companions[instr.out as usize] = self.first_companion(cone, instr);
                    }
                    self.next_term(cone, instr, k)
                }
            };
            self.terms[k * self.size + instr.out as usize] = term;
        }
    }

    fn first_companion(&self, cone: &Cone, instr: &Instr) -> T {
        let a = self.term(instr.args[0], 0);
        let b = self.term(instr.args[1], 0);
        let y = self.term(instr.out, 0);
        let one = T::exactly(1.0);
        let of = |op: Op, x: T| T::apply(op, x, x);
        match instr.op {
            Op::Sin => of(Op::Cos, a),
            Op::Cos => -of(Op::Sin, a),
            Op::Sinh => of(Op::Cosh, a),
            Op::Cosh => of(Op::Sinh, a),
            Op::Tan => one + of(Op::Square, y),
            Op::Tanh => one / of(Op::Square, of(Op::Cosh, a)),
            Op::Atan => one + of(Op::Square, a),
            Op::Asin => of(Op::Sqrt, one - of(Op::Square, a)),
            Op::Acos => -of(Op::Sqrt, one - of(Op::Square, a)),
            Op::Atan2 => of(Op::Square, a) + of(Op::Square, b),
            Op::Pow if !cone.is_frozen(instr.args[1]) => of(Op::Ln, a),
            Op::SignedPow if !cone.is_frozen(instr.args[1]) => of(Op::Ln, magnitude(a)),
            _ => T::default(),
        }
    }

    fn next_term(&mut self, cone: &Cone, instr: &Instr, k: usize) -> T {
        let size = self.size;
        let out = instr.out as usize;
        let a = |j: usize| self.term(instr.args[0], j);
        let b = |j: usize| self.term(instr.args[1], j);
        let y = |j: usize| self.term(instr.out, j);
        let u = |j: usize| self.companions[j * size + out];
        let n = |value: usize| T::exactly(value as f64);
        // Order k of the products f*g, of the integral of f'*g, and of the y with g*y' = top'.
        let product = |f: &dyn Fn(usize) -> T, g: &dyn Fn(usize) -> T| sum(0..k + 1, |j| f(j) * g(k - j));
        let integral =
            |f: &dyn Fn(usize) -> T, g: &dyn Fn(usize) -> T| sum(1..k + 1, |j| n(j) * f(j) * g(k - j)) / n(k);
        let quotient = |top: T, f: &dyn Fn(usize) -> T, g: &dyn Fn(usize) -> T| {
            (top - sum(1..k, |j| n(j) * f(j) * g(k - j)) / n(k)) / g(0)
        };
        let root = |square: T| (square - sum(1..k, |j| y(j) * y(k - j))) / (y(0) + y(0));
        let with = |term: T| move |j: usize| if j == k { term } else { y(j) };
        let none = T::default();
        let (term, companion) = match instr.op {
            Op::Mul => (product(&a, &b), none),
            Op::Square => (product(&a, &a), none),
            Op::Div => ((a(k) - sum(1..k + 1, |j| b(j) * y(k - j))) / b(0), none),
            Op::Sqrt => (root(a(k)), none),
            Op::SignedSqrt => (root(a(k) * T::exactly(y(0).truth().signum())), none),
            Op::Hypot => (root(product(&a, &a) + product(&b, &b)), none),
            Op::Exp => (integral(&a, &y), none),
            Op::Ln => (quotient(a(k), &y, &a), none),
            Op::Log10 => (quotient(a(k) * T::exactly(LOG10_E), &y, &a), none),
            Op::Sin | Op::Cos => (integral(&a, &u), -integral(&a, &y)),
            Op::Sinh | Op::Cosh => (integral(&a, &u), integral(&a, &y)),
            Op::Tan | Op::Tanh => {
                let term = integral(&a, &u);
                let square = product(&with(term), &with(term));
                (term, if instr.op == Op::Tan { square } else { -square })
            }
            Op::Atan => (quotient(a(k), &y, &u), product(&a, &a)),
            Op::Asin | Op::Acos => {
                let term = quotient(a(k), &y, &u);
                (term, -integral(&with(term), &a))
            }
            Op::Atan2 => (quotient(integral(&a, &b) - integral(&b, &a), &y, &u), product(&a, &a) + product(&b, &b)),
            // This form of the slope stays bounded where the base is 0.
            Op::Pow | Op::SignedPow if cone.is_frozen(instr.args[1]) && k == 1 => {
                let base = if instr.op == Op::Pow { a(0) } else { magnitude(a(0)) };
                (b(0) * T::apply(Op::Pow, base, T::exactly(b(0).truth() - 1.0)) * a(1), none)
            }
            Op::Pow | Op::SignedPow if cone.is_frozen(instr.args[1]) => {
                (sum(0..k, |j| (b(0) * n(k - j) - n(j)) * a(k - j) * y(j)) / (n(k) * a(0)), none)
            }
            Op::Pow | Op::SignedPow => {
                let logarithm = quotient(a(k), &u, &a);
                let exponent = |i: usize| sum(0..i + 1, |j| b(i - j) * if j == k { logarithm } else { u(j) });
                (integral(&exponent, &y), logarithm)
            }
            other => unreachable!("{other:?} has no recurrence"),
        };
        self.companions[k * size + out] = companion;
        term
    }
}

fn magnitude<T: Scalar>(value: T) -> T {
    T::apply(Op::Hypot, value, T::default())
}

fn sum<T: Scalar>(indices: std::ops::Range<usize>, term: impl Fn(usize) -> T) -> T {
    indices.map(term).reduce(|a, b| a + b).unwrap_or_default()
}
