//! Algebraic loops, torn at their unknowns and solved by a damped Newton's method.

use super::Caller;
use epicycle_codegen::op::Instr;
use epicycle_plan::schedule::mode_graph::Unknown;
use nalgebra::{DMatrix, DVector};

const MOST_ITERATIONS: usize = 60;

/// Where to start, at an instant, if the last solution leads nowhere.
const OTHER_STARTS: [f64; 6] = [1.0, -1.0, 0.1, -0.1, 30.0, -30.0];

#[derive(Clone, Debug, Default)]
pub(super) struct Newton {
    point: DVector<f64>,
    residual: DVector<f64>,
    step: DVector<f64>,
    jacobian: DMatrix<f64>,
}

/// The unknowns, the tape that gives what they must equal, and the registers.
struct Loop<'a> {
    unknowns: &'a [Unknown],
    tape: &'a [Instr],
    values: &'a mut [f64],
}

impl Loop<'_> {
    fn residuals(&self) -> impl Iterator<Item = f64> {
        self.unknowns.iter().map(|&Unknown { slot, definition }| self.values[slot] - self.values[definition as usize])
    }

    /// Evaluates the loop with the unknowns at `point`, and gives the size of the residual.
    fn misfit(&mut self, caller: &mut Caller<'_>, point: impl Iterator<Item = f64>) -> f64 {
        self.unknowns.iter().zip(point).for_each(|(&Unknown { slot, .. }, value)| self.values[slot] = value);
        caller.run(self.tape, self.values);
        self.residuals().map(f64::abs).sum()
    }
}

impl Caller<'_> {
    /// Solves with branches that follow each trial point, and leaves the latches as they were.
    pub(super) fn solve_unlatched(
        &mut self,
        unknowns: &[Unknown],
        tape: &[Instr],
        values: &mut [f64],
    ) -> Result<(), String> {
        let latches = tape.iter().filter(|instr| instr.op.is_latch()).map(|instr| instr.out as usize);
        let before: Vec<(usize, f64)> = latches.map(|reg| (reg, values[reg])).collect();
        let solved = self.solve(unknowns, tape, values);
        before.into_iter().for_each(|(reg, value)| values[reg] = value);
        solved
    }

    /// Every solution starts from the last committed one, so that it depends on no trial step and follows one branch.
    pub(super) fn solve(&mut self, unknowns: &[Unknown], tape: &[Instr], values: &mut [f64]) -> Result<(), String> {
        let mut newton = std::mem::take(&mut self.external.newton);
        let size = unknowns.len();
        let mut problem = Loop { unknowns, tape, values };
        if newton.point.len() != size {
            let zeros = DVector::zeros(size);
            newton = Newton {
                point: zeros.clone(),
                residual: zeros.clone(),
                step: zeros,
                jacobian: DMatrix::zeros(size, size),
            };
        }
        let may_search = self.external.microstep > 0 || self.external.committed.is_empty();
        let mut starts = std::iter::once(None).chain(OTHER_STARTS.into_iter().map(Some).filter(|_| may_search));
        let is_solved = starts.any(|start| {
            for (value, &Unknown { slot, .. }) in newton.point.iter_mut().zip(unknowns) {
                *value = start.unwrap_or_else(|| self.committed(slot));
            }
            newton.iterate(self, &mut problem)
        });
        self.external.newton = newton;
        if is_solved {
            return Ok(());
        }
        Err(format!(
            "Newton's method finds no solution of the algebraic loop {}; if it should have none, break it with a state",
            self.plan.loop_names(unknowns.iter().map(|unknown| unknown.slot))
        ))
    }
}

impl Newton {
    /// Leaves the solution in the registers, if it finds one.
    fn iterate(&mut self, caller: &mut Caller<'_>, problem: &mut Loop<'_>) -> bool {
        let mut misfit = problem.misfit(caller, self.point.iter().copied());
        let mut scale: f64 = 0.0;
        for _ in 0..MOST_ITERATIONS {
            self.residual.iter_mut().zip(problem.residuals()).for_each(|(kept, new)| *kept = new);
            if self
                .residual
                .iter()
                .zip(&self.point)
                .all(|(residual, value)| residual.abs() <= f64::EPSILON * value.abs())
            {
                return true;
            }
            if !misfit.is_finite() || !self.find_step(caller, problem) {
                return false;
            }
            let length = self.step.amax();
            let mut damping = 1.0;
            scale = scale.max(self.point.amax()).max(
                problem
                    .tape
                    .iter()
                    .map(|it| problem.values[it.out as usize].abs())
                    .fold(0.0, f64::max)
                    .min(length * 1e20),
            );
            loop {
                let trial = problem
                    .misfit(caller, self.point.iter().zip(&self.step).map(|(value, step)| value - damping * step));
                if trial < misfit {
                    misfit = trial;
                    break;
                }
                // No progress from so near is rounding error, and the point is the solution.
                if length <= 1e-9 * self.point.amax() || misfit <= 16.0 * f64::EPSILON * scale {
                    return problem.misfit(caller, self.point.iter().copied()).is_finite();
                }
                damping *= 0.5;
                if damping < 1e-9 {
                    return false;
                }
            }
            self.point.axpy(-damping, &self.step, 1.0);
        }
        false
    }

    /// Newton's step, from a Jacobian by differences, since a loop may pass through native actors.
    fn find_step(&mut self, caller: &mut Caller<'_>, problem: &mut Loop<'_>) -> bool {
        for column in 0..self.point.len() {
            let size = if self.point[column] == 0.0 { self.residual.amax() } else { self.point[column].abs() };
            let nudge = 1e-7 * size.max(1e-3 * self.residual[column].abs().min(1.0));
            let moved =
                self.point.iter().enumerate().map(|(k, &value)| if k == column { value + nudge } else { value });
            problem.misfit(caller, moved);
            for (row, residual) in problem.residuals().enumerate() {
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
