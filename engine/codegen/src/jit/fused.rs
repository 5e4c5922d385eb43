//! A whole Runge-Kutta step, compiled together with the equations. It mirrors `solver::explicit` operation for
//! operation, so the bits are the same.

use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::condcodes::FloatCC;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::machine::{Array, Builder, Kernel};
use crate::Equations;
use crate::op::{Op, Reg};
use epicycle_solver::explicit::interpolant::{Arithmetic, Shape, monomials};
use epicycle_solver::explicit::{Stage, Tableau, Weights};
use epicycle_solver::{Span, Tolerance};

const REGISTERS: Array = Array::Input(0);
const START: Array = Array::Input(1);
const SLOPE: Array = Array::Input(2);

#[derive(Debug)]
pub struct Step(Kernel);

impl Step {
    pub fn new(equations: &Equations, tableau: &Tableau) -> Option<Self> {
        let [end, end_slope, differences, errors] = [0, 1, 2, 3].map(Array::Output);
        let n = equations.states.len();
        let kernel = Kernel::build(|builder| {
            let [_, rtol, atol] = builder.scalars;
            let mut stages = Stages { builder, equations, stored: differences, held: FxHashMap::default() };
            let mut y = Vec::new();
            let mut k = Vec::new();
            for (index, stage) in tableau.stages.iter().enumerate() {
                (y, k) = stages.evaluate(index + 1, stage);
                for state in 0..n {
                    stages.builder.store(differences, (index + 1) * n + state, stages.held[&(index + 1, state)]);
                }
                // Only the newest stage is urgent. Reloading the others spares the register allocator.
                stages.held.retain(|&(row, _), _| row == index + 1 || n == 1);
            }
            let estimates = [tableau.error, tableau.coarse_error].map(|weights| stages.sum(None, weights));
            let mut scaled = [Vec::new(), Vec::new()];
            for state in 0..n {
                builder.store(end, state, y[state]);
                builder.store(end_slope, state, k[state]);
                let start = builder.load(START, state);
                let before = builder.abs(start);
                let after = builder.abs(y[state]);
                let size = builder.choose(FloatCC::LessThan, (before, after), after, before);
                let relative = builder.mul(rtol, size);
                let allowed = builder.add(atol, relative);
                let zero = builder.constant(0.0);
                let poison = builder.mul(zero, y[state]);
                for (estimate, scaled) in estimates.iter().zip(&mut scaled).filter(|(estimate, _)| !estimate.is_empty())
                {
                    let error = builder.add(estimate[state], poison);
                    scaled.push(builder.apply(Op::Div, &[error, allowed]));
                }
            }
            for (index, scaled) in scaled.iter().enumerate() {
                let norm = builder.max_norm(scaled);
                builder.store(errors, index, norm);
            }
        });
        kernel.map(Self)
    }

    #[inline]
    pub fn run(&self, registers: &[f64], span: &mut Span, differences: &mut [f64], tolerance: Tolerance) -> (f64, f64) {
        let mut errors = [0.0; 2];
        let outputs = [&mut span.end[..], &mut span.end_slope, differences, &mut errors];
        self.0.run([registers, &span.start, &span.slope, &[]], outputs, [span.h, tolerance.rtol, tolerance.atol]);
        (errors[0], errors[1])
    }
}

#[derive(Debug)]
pub struct Interpolation(Kernel);

impl Interpolation {
    pub fn new(equations: &Equations, tableau: &Tableau) -> Option<Self> {
        let dense = Array::Output(0);
        let top_norm = Array::Output(1);
        let n = equations.states.len();
        let last = tableau.stages.len();
        let degree = tableau.degree();
        let kernel = Kernel::build(|builder| {
            let h = builder.scalars[0];
            let mut stages = Stages { builder, equations, stored: Array::Input(3), held: FxHashMap::default() };
            for (index, stage) in tableau.dense_stages.iter().enumerate() {
                stages.evaluate(last + 1 + index, stage);
            }
            let excesses = stages.sum(None, tableau.stages[last - 1].weights);
            let corrections: Vec<_> = tableau.corrections.iter().map(|weights| stages.sum(None, weights)).collect();
            let mut top = Vec::new();
            for (state, &excess) in excesses.iter().enumerate() {
                let slope = builder.load(SLOPE, state);
                let turn = builder.load(Array::Input(3), last * n + state);
                let slope = builder.mul(h, slope);
                let turn = builder.mul(h, turn);
                let corrections: &Vec<_> = &corrections.iter().map(|row| row[state]).collect();
                let higher = monomials(builder, Shape { slope, excess, turn, corrections }, tableau.noise);
                let coefficients = [builder.load(START, state), slope].into_iter().chain(higher);
                for (power, coefficient) in coefficients.enumerate().take(degree + 1) {
                    builder.store(dense, power * n + state, coefficient);
                }
                top.push(higher[degree - 2]);
            }
            let norm = builder.max_norm(&top);
            builder.store(top_norm, 0, norm);
        });
        kernel.map(Self)
    }

    /// Says whether the coefficients are finite.
    #[inline]
    pub fn run(&self, registers: &[f64], span: &Span, differences: &[f64], dense: &mut [f64]) -> bool {
        let mut norm = [0.0];
        let inputs = [registers, &span.start, &span.slope, differences];
        self.0.run(inputs, [dense, &mut norm, &mut [], &mut []], [span.h, 0.0, 0.0]);
        norm[0].is_finite()
    }
}

struct Stages<'a, 'b> {
    builder: &'a mut Builder<'b>,
    equations: &'a Equations,
    /// The array of differences, and those of them that are at hand, by row and state.
    stored: Array,
    held: FxHashMap<(usize, usize), Value>,
}

impl Stages<'_, '_> {
    fn times_h(&mut self, weight: f64) -> Value {
        let weight = self.builder.constant(weight);
        self.builder.mul(self.builder.scalars[0], weight)
    }

    /// For each state, `lead` times its slope plus the weighted differences. Empty if there are no terms.
    fn sum(&mut self, lead: Option<Value>, weights: Weights) -> Vec<Value> {
        let n = self.equations.states.len();
        let mut sums = Vec::new();
        if let Some(lead) = lead {
            for state in 0..n {
                let slope = self.builder.load(SLOPE, state);
                sums.push(self.builder.mul(lead, slope));
            }
        }
        for &(row, weight) in weights {
            let weight = self.times_h(weight);
            for state in 0..n {
                let held = self.held.get(&(row, state)).copied();
                let difference = held.unwrap_or_else(|| self.builder.load(self.stored, row * n + state));
                let term = self.builder.mul(weight, difference);
                match sums.get_mut(state) {
                    Some(sum) => *sum = self.builder.add(*sum, term),
                    None => sums.push(term),
                }
            }
        }
        sums
    }

    /// Returns the stage's states and rates, and holds its differences as `row`.
    fn evaluate(&mut self, row: usize, stage: &Stage) -> (Vec<Value>, Vec<Value>) {
        let tau = self.times_h(stage.time);
        let mut y = self.sum((stage.time != 0.0).then_some(tau), stage.weights);
        let builder = &mut *self.builder;
        let equations = self.equations;
        for (state, y) in y.iter_mut().enumerate() {
            let start = builder.load(START, state);
            *y = builder.add(*y, start);
        }
        let mut values: FxHashMap<Reg, Value> = equations.states.iter().copied().zip(y.iter().copied()).collect();
        values.insert(equations.tau, tau);
        let fetch = |builder: &mut Builder, values: &FxHashMap<Reg, Value>, reg: Reg| {
            values.get(&reg).copied().unwrap_or_else(|| builder.load(REGISTERS, reg as usize))
        };
        for instr in &equations.instrs {
            let operands: SmallVec<[Value; 3]> =
                instr.operands().iter().map(|&reg| fetch(builder, &values, reg)).collect();
            values.insert(instr.out, builder.apply(instr.op, &operands));
        }
        let k: Vec<_> = equations.rates.iter().map(|&reg| fetch(builder, &values, reg)).collect();
        for (state, &k) in k.iter().enumerate() {
            let slope = builder.load(SLOPE, state);
            self.held.insert((row, state), builder.sub(k, slope));
        }
        (y, k)
    }
}
