//! A Runge-Kutta step in a trace. It mirrors `solver::explicit` operation for operation, so the bits are the same.

use super::{Recording, Relation, Value};
use crate::Equations;
use crate::op::Op;
use epicycle_solver::Tolerance;
use epicycle_solver::explicit::{Tableau, Weights};

impl Recording<'_> {
    /// The states after a step of size `h` from these registers. There are none unless the step is within the tolerance.
    pub fn runge_kutta(
        &mut self,
        equations: &Equations,
        tableau: &Tableau,
        mut registers: Vec<Value>,
        h: Value,
        tolerance: Tolerance,
    ) -> Option<Vec<Value>> {
        let start: Vec<Value> = equations.states.iter().map(|&reg| registers[reg as usize]).collect();
        let zero = self.constant(0.0);
        let slope = self.rates(equations, &mut registers, zero, &start)?;
        let mut differences = vec![Vec::new()];
        let mut end = Vec::new();
        for stage in tableau.stages {
            let tau = self.times(h, stage.time);
            let state = |k: usize| {
                let lead = (stage.time != 0.0).then(|| self.smooth(Op::Mul, tau, slope[k]));
                let change = self.weighted_sum(lead, stage.weights, &differences, k, h)?;
                Some(self.smooth(Op::Add, change, start[k]))
            };
            end = (0..start.len()).map(state).collect::<Option<_>>()?;
            let rates = self.rates(equations, &mut registers, tau, &end)?;
            differences
                .push(rates.iter().zip(&slope).map(|(&rate, &first)| self.smooth(Op::Sub, rate, first)).collect());
        }
        let atol = self.constant(tolerance.atol);
        for k in 0..start.len() {
            let estimate = self.weighted_sum(None, tableau.error, &differences, k, h)?;
            let [error, before, after] = [estimate, start[k], end[k]].map(|it| self.abs(it));
            let size = self.choose(Relation::Less.of(before, after), after, before);
            let relative = self.times(size, tolerance.rtol);
            let allowed = self.smooth(Op::Add, atol, relative);
            (self.holds(Relation::LessEqual.of(error, allowed)) && self.is_finite(end[k])).then_some(())?;
        }
        Some(end)
    }

    fn times(&mut self, value: Value, factor: f64) -> Value {
        let constant = self.constant(factor);
        if factor == 1.0 { value } else { self.smooth(Op::Mul, value, constant) }
    }

    fn weighted_sum(
        &mut self,
        lead: Option<Value>,
        weights: Weights,
        rows: &[Vec<Value>],
        state: usize,
        h: Value,
    ) -> Option<Value> {
        weights.iter().fold(lead, |sum, &(row, weight)| {
            let weight = self.times(h, weight);
            let term = self.smooth(Op::Mul, weight, rows[row][state]);
            Some(sum.map_or(term, |sum| self.smooth(Op::Add, sum, term)))
        })
    }

    fn rates(&mut self, equations: &Equations, registers: &mut [Value], tau: Value, y: &[Value]) -> Option<Vec<Value>> {
        registers[equations.tau as usize] = tau;
        equations.states.iter().zip(y).for_each(|(&reg, &value)| registers[reg as usize] = value);
        for instr in &equations.instrs {
            registers[instr.out as usize] = self.apply(instr.op, instr.args.map(|reg| registers[reg as usize]))?;
        }
        Some(equations.rates.iter().map(|&reg| registers[reg as usize]).collect())
    }
}
