//! Writes out the Taylor coefficients of a system's solution, order by order, as one straight list of operations. The
//! recurrences are the classical ones of automatic differentiation.

use crate::Equations;
use crate::op::{Op, Reg};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::f64::consts::LOG10_E;

/// The position of an operation in the list.
pub(super) type Position = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    /// The bits of a number.
    Constant(u64),
    Frozen(Reg),
    State(u32),
    /// The length of time that counts as 1.
    Unit,
    Apply(Op, [Position; 3]),
    /// `a*b + c`, rounded once.
    MulAdd([Position; 3]),
}

/// A coefficient. It is absent if it is always zero.
type Term = Option<Position>;

/// The index of a function of time.
type Curve = usize;

/// How the coefficients of a curve beyond the first follow from those of others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Rule {
    /// They are given, or else zero.
    Given(Position),
    /// A smooth operation on curves.
    Apply(Op, [Curve; 3]),
}

pub(super) struct Expansion {
    pub operations: Vec<Operation>,
    /// One row for each power of time.
    pub rows: Vec<Term>,
}

#[derive(Default)]
struct Expander {
    operations: IndexSet<Operation, FxBuildHasher>,
    rules: IndexSet<Rule, FxBuildHasher>,
    terms: Vec<Vec<Term>>,
    /// Whether each curve may have any coefficient but its first.
    moves: Vec<bool>,
}

/// There is none if it takes more than `most` operations, or the equations call code outside them.
pub(super) fn expand(equations: &Equations, order: usize, most: usize) -> Option<Expansion> {
    let mut it = Expander::default();
    let zero = it.constant(0.0);
    let unit = it.push(Operation::Unit);
    let tau = it.given(unit, true);
    it.terms[tau] = vec![Some(zero), Some(unit)];
    let mut curves: FxHashMap<Reg, Curve> = [(equations.tau, tau)].into_iter().collect();
    for (index, &reg) in (0..).zip(&equations.states) {
        let start = it.push(Operation::State(index));
        curves.insert(reg, it.given(start, true));
    }
    let curve_of = |it: &mut Expander, curves: &FxHashMap<Reg, Curve>, reg: Reg| {
        curves.get(&reg).copied().unwrap_or_else(|| {
            let value = it.push(Operation::Frozen(reg));
            it.given(value, false)
        })
    };
    let mut sequence = Vec::new();
    for instr in &equations.instrs {
        let operands = instr.op.is_smooth().then(|| instr.operands())?;
        let operands = [0, 1, 2].map(|k| curve_of(&mut it, &curves, operands[k.min(operands.len() - 1)]));
        sequence.push(it.curve(instr.op, operands));
        curves.insert(instr.out, sequence[sequence.len() - 1]);
    }
    let states: Vec<Curve> = equations.states.iter().map(|reg| curves[reg]).collect();
    let rates: Vec<Curve> = equations.rates.iter().map(|&reg| curve_of(&mut it, &curves, reg)).collect();
    let mut rows: Vec<Term> = states.iter().map(|&state| it.term(state, 0)).collect();
    for k in 0..order {
        for &curve in &sequence {
            it.term(curve, k);
            (it.operations.len() <= most).then_some(())?;
        }
        let share = it.scaled(Some(unit), 1.0 / (k + 1) as f64);
        let slopes: Vec<Term> = rates.iter().map(|&rate| it.term(rate, k)).collect();
        let next: Vec<Term> = slopes.into_iter().map(|slope| it.mul(slope, share)).collect();
        states.iter().zip(&next).for_each(|(&state, &term)| it.terms[state].push(term));
        rows.extend(next);
    }
    Some(Expansion { operations: it.operations.into_iter().collect(), rows })
}

/// Arithmetic on coefficients.
impl Expander {
    fn push(&mut self, operation: Operation) -> Position {
        let (position, _) = self.operations.insert_full(operation);
        position as Position
    }

    fn constant(&mut self, number: f64) -> Position {
        self.push(Operation::Constant(number.to_bits()))
    }

    fn apply(&mut self, op: Op, operands: [Term; 3]) -> Term {
        let operands = operands.map(|term| term.unwrap_or_else(|| self.constant(0.0)));
        Some(self.push(Operation::Apply(op, operands)))
    }

    fn mul(&mut self, a: Term, b: Term) -> Term {
        a.and(b).and_then(|_| self.apply(Op::Mul, [a, b, b]))
    }

    fn add(&mut self, a: Term, b: Term) -> Term {
        if a.is_some() && b.is_some() { self.apply(Op::Add, [a, b, b]) } else { a.or(b) }
    }

    fn neg(&mut self, a: Term) -> Term {
        a.and_then(|_| self.apply(Op::Neg, [a; 3]))
    }

    fn sub(&mut self, a: Term, b: Term) -> Term {
        if a.is_some() && b.is_some() { self.apply(Op::Sub, [a, b, b]) } else { a.or_else(|| self.neg(b)) }
    }

    fn scaled(&mut self, a: Term, factor: f64) -> Term {
        let constant = (factor != 1.0).then(|| self.constant(factor));
        constant.map_or(a, |_| self.mul(constant, a))
    }

    fn reciprocal(&mut self, a: Term) -> Term {
        let one = Some(self.constant(1.0));
        self.apply(Op::Div, [one, a, a])
    }

    /// The sum of products. Those that are known last are added last, so that the others need not wait for them.
    fn dot(
        &mut self,
        indices: impl Iterator<Item = usize>,
        mut factors: impl FnMut(&mut Self, usize) -> [Term; 2],
    ) -> Term {
        let mut pairs: Vec<[Position; 2]> =
            indices.map(|j| factors(self, j)).filter_map(|[a, b]| Some([a?, b?])).collect();
        pairs.sort_by_key(|&[a, b]| a.max(b));
        // Several partial sums make the wait for a long one shorter.
        let (early, late) = pairs.split_at(pairs.len().saturating_sub(2));
        let mut sums = vec![None; early.len().div_ceil(5).clamp(1, 3)];
        for (position, &pair) in early.iter().enumerate() {
            let lane = position % sums.len();
            sums[lane] = self.add_product(sums[lane], pair);
        }
        let sum = sums.into_iter().fold(None, |total, sum| self.add(total, sum));
        late.iter().fold(sum, |sum, &pair| self.add_product(sum, pair))
    }

    fn add_product(&mut self, sum: Term, [a, b]: [Position; 2]) -> Term {
        match sum {
            Some(sum) => Some(self.push(Operation::MulAdd([a, b, sum]))),
            None => self.mul(Some(a), Some(b)),
        }
    }
}

/// Curves.
impl Expander {
    fn define(&mut self, rule: Rule, moves: bool) -> Curve {
        let (curve, is_new) = self.rules.insert_full(rule);
        if is_new {
            self.terms.push(if let Rule::Given(first) = rule { vec![Some(first)] } else { Vec::new() });
            self.moves.push(moves);
        }
        curve
    }

    fn given(&mut self, first: Position, moves: bool) -> Curve {
        self.define(Rule::Given(first), moves)
    }

    fn number(&mut self, number: f64) -> Curve {
        let first = self.constant(number);
        self.given(first, false)
    }

    fn curve(&mut self, op: Op, operands: [Curve; 3]) -> Curve {
        self.define(Rule::Apply(op, operands), operands.iter().any(|&it| self.moves[it]))
    }

    fn unary(&mut self, op: Op, a: Curve) -> Curve {
        self.curve(op, [a; 3])
    }

    fn binary(&mut self, op: Op, a: Curve, b: Curve) -> Curve {
        self.curve(op, [a, b, b])
    }

    fn term(&mut self, curve: Curve, k: usize) -> Term {
        let Rule::Apply(op, operands) = self.rules[curve] else { return self.terms[curve].get(k).copied().flatten() };
        while self.terms[curve].len() <= k {
            let term = match self.terms[curve].len() {
                0 => {
                    let first = operands.map(|it| self.term(it, 0));
                    self.apply(op, first)
                }
                next if self.moves[curve] => self.next_term(curve, op, operands, next),
                _ => None,
            };
            self.terms[curve].push(term);
        }
        self.terms[curve][k]
    }

    /// The sum of `a_j * b_(k - j)` over these `j`.
    fn convolve(&mut self, indices: impl Iterator<Item = usize>, a: Curve, b: Curve, k: usize) -> Term {
        self.dot(indices, |it, j| [it.term(a, j), it.term(b, k - j)])
    }

    /// The sum of `a_j * a_(k - j)` for `j` from `first` to `k - first`.
    fn square(&mut self, a: Curve, first: usize, k: usize) -> Term {
        let half = self.convolve(first..k.div_ceil(2), a, a, k);
        let middle = k.is_multiple_of(2).then(|| self.term(a, k / 2)).flatten();
        let [twice, middle] = [self.add(half, half), self.mul(middle, middle)];
        self.add(twice, middle)
    }

    /// Order `k` of the integral of `a' * slope`.
    fn integral(&mut self, a: Curve, slope: Curve, k: usize) -> Term {
        let sum = self.dot(1..=k, |it, j| {
            let term = it.term(a, j);
            [it.scaled(term, j as f64), it.term(slope, k - j)]
        });
        self.scaled(sum, 1.0 / k as f64)
    }

    fn next_term(&mut self, y: Curve, op: Op, [a, b, c]: [Curve; 3], k: usize) -> Term {
        match op {
            Op::Copy | Op::Neg | Op::Add | Op::Sub | Op::Select => {
                let [first, second] = [a, b].map(|it| self.term(it, k));
                match op {
                    Op::Neg => self.neg(first),
                    Op::Add => self.add(first, second),
                    Op::Sub => self.sub(first, second),
                    Op::Select => {
                        let [condition, third] = [self.term(a, 0), self.term(c, k)];
                        second.or(third).and_then(|_| self.apply(op, [condition, second, third]))
                    }
                    _ => first,
                }
            }
            Op::Mul => self.convolve(0..=k, a, b, k),
            Op::Square => self.square(a, 0, k),
            Op::Div => {
                let [top, known, divisor] = [self.term(a, k), self.convolve(1..=k, b, y, k), self.term(b, 0)];
                let [rest, factor] = [self.sub(top, known), self.reciprocal(divisor)];
                self.mul(rest, factor)
            }
            Op::Sqrt => {
                let [top, known, root] = [self.term(a, k), self.square(y, 1, k), self.term(y, 0)];
                let [rest, twice] = [self.sub(top, known), self.add(root, root)];
                let factor = self.reciprocal(twice);
                self.mul(rest, factor)
            }
            _ => {
                let operands = [a, b].into_iter().take(op.arity()).enumerate();
                operands.fold(None, |sum, (position, operand)| {
                    let slope = self.moves[operand].then(|| self.partial(y, op, position == 0, [a, b]));
                    let part = slope.and_then(|slope| self.integral(operand, slope, k));
                    self.add(sum, part)
                })
            }
        }
    }

    /// The derivative of `y = op(a, b)` by one of its operands.
    fn partial(&mut self, y: Curve, op: Op, is_first: bool, [a, b]: [Curve; 2]) -> Curve {
        let one = self.number(1.0);
        let combine = |it: &mut Self, op: Op, first: Curve, second: Curve| {
            let square = it.unary(Op::Square, second);
            it.binary(op, first, square)
        };
        let (top, bottom) = match op {
            Op::Exp => return y,
            Op::Sin => return self.unary(Op::Cos, a),
            Op::Sinh => return self.unary(Op::Cosh, a),
            Op::Cosh => return self.unary(Op::Sinh, a),
            Op::Tan => return combine(self, Op::Add, one, y),
            Op::Tanh => return combine(self, Op::Sub, one, y),
            Op::Cos => {
                let sine = self.unary(Op::Sin, a);
                return self.unary(Op::Neg, sine);
            }
            Op::Pow | Op::SignedPow if !is_first => {
                let zero = self.number(0.0);
                let size = self.binary(Op::Hypot, a, zero);
                let logarithm = self.unary(Op::Ln, size);
                return self.binary(Op::Mul, y, logarithm);
            }
            Op::Pow | Op::SignedPow => (self.binary(Op::Mul, b, y), a),
            Op::SignedSqrt => (y, self.binary(Op::Add, a, a)),
            Op::Ln => (one, a),
            Op::Log10 => (self.number(LOG10_E), a),
            Op::Atan => (one, combine(self, Op::Add, one, a)),
            Op::Asin | Op::Acos => {
                let rest = combine(self, Op::Sub, one, a);
                (self.number(if op == Op::Asin { 1.0 } else { -1.0 }), self.unary(Op::Sqrt, rest))
            }
            Op::Atan2 => {
                let square = self.unary(Op::Square, a);
                (if is_first { b } else { self.unary(Op::Neg, a) }, combine(self, Op::Add, square, b))
            }
            Op::Hypot => (if is_first { a } else { b }, y),
            other => unreachable!("{other:?} has a recurrence of its own, or is not smooth"),
        };
        self.binary(Op::Div, top, bottom)
    }
}
