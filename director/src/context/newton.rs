//! Solves a torn algebraic loop from one starting point, by a damped Newton's method, and checks the solution.

use super::Caller;
use crate::thresholds::{CALL_ROUNDING, MOST_ATTEMPTS, NEGLIGIBLE};
use epicycle_codegen::op::{Instr, Op};
use epicycle_codegen::rounding;
use epicycle_plan::schedule::mode_graph::Unknown;
use nalgebra::{DMatrix, DVector};

/// If the first step leaves less than this share of the residual, the solution is the only one near (Kantorovich).
const CONTRACTION: f64 = 0.25;

/// The share of an unknown by which it is moved to find a slope: about the root of the rounding error.
const NUDGE: f64 = 1e-7;

/// A residual within this many times its rounding error is zero.
const ROUNDING: f64 = 8.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Newton {
    start: Vec<f64>,
    point: DVector<f64>,
    residual: DVector<f64>,
    step: DVector<f64>,
    jacobian: DMatrix<f64>,
    errors: Vec<f64>,
    least_nudge: f64,
    /// Whether it has found a solution only by steps that were too long to trust, since this was last cleared.
    pub has_laboured: bool,
}

/// The unknowns, the tape that gives what they must equal, and the registers.
pub(super) struct Equations<'a> {
    pub unknowns: &'a [Unknown],
    pub tape: &'a [Instr],
    pub values: &'a mut [f64],
}

impl Equations<'_> {
    fn residuals(&self) -> impl Iterator<Item = f64> {
        self.unknowns.iter().map(|&Unknown { slot, definition }| self.values[slot] - self.values[definition as usize])
    }

    /// Evaluates the loop with the unknowns at `point`, and gives the size of the residual.
    pub fn misfit(&mut self, caller: &mut Caller<'_>, point: impl Iterator<Item = f64>) -> f64 {
        self.unknowns.iter().zip(point).for_each(|(&Unknown { slot, .. }, value)| self.values[slot] = value);
        caller.run(self.tape, self.values);
        self.residuals().map(f64::abs).sum()
    }

    /// For a loop with one unknown.
    pub fn residual_at(&mut self, caller: &mut Caller<'_>, point: f64) -> f64 {
        self.misfit(caller, std::iter::once(point));
        self.residuals().sum()
    }
}

impl Newton {
    pub fn start_at(&mut self, start: impl Iterator<Item = f64>) {
        self.start.clear();
        self.start.extend(start);
        let size = self.start.len();
        if self.point.len() != size {
            [self.point, self.residual, self.step] = [(); 3].map(|()| DVector::zeros(size));
            self.jacobian = DMatrix::zeros(size, size);
        }
        self.point.copy_from_slice(&self.start);
    }

    /// Leaves the solution in the registers, if it finds one.
    pub fn solve(&mut self, caller: &mut Caller<'_>, equations: &mut Equations<'_>) -> bool {
        let mut strays = false;
        self.least_nudge = 0.0;
        let is_solved = self.iterate(caller, equations, &mut strays)
            || (self.widen_nudge(caller, equations) && self.iterate(caller, equations, &mut strays))
            || (self.start.len() == 1 && self.bisect(caller, equations));
        self.has_laboured |= is_solved && strays;
        is_solved
    }

    /// An unknown that is far smaller than the terms that it comes from needs more than a nudge of its own size. Goes back
    /// to the start, and tells whether that is so.
    fn widen_nudge(&mut self, caller: &mut Caller<'_>, equations: &mut Equations<'_>) -> bool {
        self.point.copy_from_slice(&self.start);
        equations.misfit(caller, self.start.iter().copied());
        self.is_solution(caller, equations);
        let noise = equations.unknowns.iter().fold(0.0, |most: f64, it| most.max(self.errors[it.definition as usize]));
        self.least_nudge = noise / NUDGE.sqrt();
        self.start.iter().any(|value| NUDGE * value.abs() < self.least_nudge)
    }

    fn iterate(&mut self, caller: &mut Caller<'_>, equations: &mut Equations<'_>, strays: &mut bool) -> bool {
        let mut misfit = equations.misfit(caller, self.point.iter().copied());
        for iteration in 0..MOST_ATTEMPTS {
            self.residual.iter_mut().zip(equations.residuals()).for_each(|(kept, new)| *kept = new);
            if self
                .residual
                .iter()
                .zip(&self.point)
                .all(|(residual, value)| residual.abs() <= f64::EPSILON * value.abs())
            {
                let is_finite = |instr: &Instr| equations.values[instr.out as usize].is_finite();
                return equations.tape.iter().all(is_finite) || self.is_solution(caller, equations);
            }
            if !misfit.is_finite() || !self.find_step(caller, equations) {
                break;
            }
            let mut damping = 1.0;
            loop {
                let trial = equations
                    .misfit(caller, self.point.iter().zip(&self.step).map(|(value, step)| value - damping * step));
                *strays |=
                    iteration == 0 && trial > CONTRACTION * misfit && self.step.amax() > NUDGE * self.point.amax();
                if trial < misfit {
                    misfit = trial;
                    break;
                }
                // No progress may be down to rounding.
                if damping == 1.0 || damping < NEGLIGIBLE {
                    equations.misfit(caller, self.point.iter().copied());
                    let is_solution = self.is_solution(caller, equations);
                    if is_solution || damping < 1.0 {
                        return is_solution;
                    }
                }
                damping *= 0.5;
            }
            self.point.axpy(-damping, &self.step, 1.0);
        }
        equations.misfit(caller, self.point.iter().copied());
        self.is_solution(caller, equations)
    }

    /// Goes downhill from the start until the residual changes its sign, and closes in on that. It crosses no rise, since
    /// beyond one lies another branch of solutions.
    fn bisect(&mut self, caller: &mut Caller<'_>, equations: &mut Equations<'_>) -> bool {
        let start = self.start[0];
        let first = equations.residual_at(caller, start);
        let nearest = f64::EPSILON * start.abs().max(first.abs());
        [1.0, -1.0].into_iter().any(|direction| {
            let mut inner = start;
            let mut lowest = first.abs();
            let mut distance = nearest;
            let mut outer = loop {
                let point = start + direction * distance;
                let residual = first.signum() * equations.residual_at(caller, point);
                if residual <= 0.0 {
                    break point;
                }
                // The least rise may be rounding.
                if !(residual <= 1.001 * lowest && point.is_finite() && distance > 0.0) {
                    return false;
                }
                lowest = lowest.min(residual);
                inner = point;
                distance *= 2.0;
            };
            while let middle = f64::midpoint(inner, outer)
                && middle != inner
                && middle != outer
            {
                *(if equations.residual_at(caller, middle) * first.signum() > 0.0 { &mut inner } else { &mut outer }) =
                    middle;
            }
            [outer, inner]
                .into_iter()
                .any(|point| equations.residual_at(caller, point).is_finite() && self.is_solution(caller, equations))
        })
    }

    /// Whether every signal that counts is finite, and every residual is within the rounding of its terms.
    fn is_solution(&mut self, caller: &Caller<'_>, Equations { unknowns, tape, values }: &Equations<'_>) -> bool {
        let errors = &mut self.errors;
        errors.clear();
        errors.resize(values.len(), 0.0);
        // A small unknown is no better known than the largest that it is solved with.
        let largest = unknowns.iter().fold(0.0, |largest: f64, it| largest.max(values[it.slot].abs()));
        unknowns.iter().for_each(|it| errors[it.slot] = f64::EPSILON * largest + f64::MIN_POSITIVE);
        for instr in tape.iter().filter(|instr| instr.op.is_smooth() || instr.op == Op::Call) {
            if instr.op == Op::Call {
                let site = &caller.program.signatures[instr.args[0] as usize];
                let size: f64 = site
                    .reads
                    .iter()
                    .chain(&site.writes)
                    .map(|&reg| values[reg as usize].abs())
                    .filter(|it| it.is_finite())
                    .sum();
                site.writes.iter().for_each(|&reg| errors[reg as usize] = CALL_ROUNDING * size);
                continue;
            }
            let value = values[instr.out as usize];
            let is_spoilt = instr.op != Op::Select && instr.operands().iter().any(|&reg| errors[reg as usize].is_nan());
            let error =
                if is_spoilt || !value.is_finite() { f64::NAN } else { rounding::error(instr, value, values, errors) };
            errors[instr.out as usize] = if error.is_infinite() { f64::NAN } else { error };
        }
        unknowns.iter().all(|&Unknown { slot, definition }| {
            (values[slot] - values[definition as usize]).abs()
                <= ROUNDING * (errors[slot] + errors[definition as usize])
        })
    }

    /// Newton's step, from a Jacobian by differences, since a loop may pass through native actors.
    fn find_step(&mut self, caller: &mut Caller<'_>, equations: &mut Equations<'_>) -> bool {
        for column in 0..self.point.len() {
            let size = if self.point[column] == 0.0 { self.residual.amax() } else { self.point[column].abs() };
            let nudge = (NUDGE * size.max(1e-3 * self.residual[column].abs().min(1.0))).max(self.least_nudge);
            let moved =
                self.point.iter().enumerate().map(|(k, &value)| if k == column { value + nudge } else { value });
            equations.misfit(caller, moved);
            for (row, residual) in equations.residuals().enumerate() {
                self.jacobian[(row, column)] = (residual - self.residual[row]) / nudge;
            }
        }
        self.step.copy_from(&self.residual);
        eliminate(&mut self.jacobian, &mut self.step) && self.step.iter().all(|step| step.is_finite())
    }
}

/// Solves in place with partial pivoting. nalgebra's own LU would allocate in every step.
fn eliminate(matrix: &mut DMatrix<f64>, side: &mut DVector<f64>) -> bool {
    for k in 0..side.len() {
        let pivot = k + matrix.view_range(k.., k).icamax();
        matrix.swap_rows(k, pivot);
        side.swap_rows(k, pivot);
        for row in k + 1..side.len() {
            let factor = matrix[(row, k)] / matrix[(k, k)];
            (k..side.len())
                .filter(|_| factor != 0.0)
                .for_each(|column| matrix[(row, column)] -= factor * matrix[(k, column)]);
            side[row] -= factor * side[k];
        }
    }
    matrix.solve_upper_triangular_mut(side)
}
