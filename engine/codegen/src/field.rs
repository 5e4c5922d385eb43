//! Equations made ready to run, by whichever back end has earned its cost.

use std::sync::OnceLock;

#[cfg(test)]
use nalgebra::DMatrix;

use super::jacobian::{self, Jacobian};
#[cfg(feature = "jit")]
use super::jit::Jit;
use super::op::{Instr, Op, Reg};
use super::taylor::{Series, work_of};
use super::tier::Tier;
use super::vectorise::{self, Lanes};
use super::{Calls, Equations, interpret};
use epicycle_solver::{MAX_ORDER, Pattern, System};
#[cfg(feature = "jit")]
use epicycle_solver::{Span, Tolerance, explicit::Tableau};

/// Grouping a tape into lanes costs about twice this many passes of the interpreter.
const EVALUATIONS_BEFORE_LANES: usize = 64;

/// A vector field. It holds no values, so threads and like instances can share it.
#[derive(Debug)]
pub struct Field {
    equations: Equations,
    jacobian: OnceLock<Box<Jacobian>>,
    jacobian_fits: OnceLock<bool>,
    is_linear: OnceLock<bool>,
    /// By order.
    series: OnceLock<Box<[OnceLock<Option<Series>>; MAX_ORDER + 1]>>,
    lanes: Tier<Lanes>,
    #[cfg(feature = "jit")]
    jit: Jit,
}

/// Working space for one user of a field.
#[derive(Clone, Debug, Default)]
pub struct Scratch {
    jacobian: jacobian::Workspace,
    lanes: vectorise::Workspace,
    series: Vec<f64>,
}

impl Field {
    /// A small field is compiled at once if `eager`. Any other waits until it has been used enough to repay that.
    pub fn new(equations: Equations, eager: bool) -> Self {
        let lanes = Tier::after(Lanes::might_suit(&equations).then_some(EVALUATIONS_BEFORE_LANES));
        if eager && equations.instrs.len() <= 2000 {
            lanes.build(|| Lanes::new(&equations));
        }
        Self {
            #[cfg(feature = "jit")]
            jit: Jit::new(&equations, eager && lanes.get().is_none()),
            jacobian: OnceLock::new(),
            jacobian_fits: OnceLock::new(),
            is_linear: OnceLock::new(),
            series: OnceLock::new(),
            lanes,
            equations,
        }
    }

    pub fn equations(&self) -> &Equations {
        &self.equations
    }

    #[inline]
    pub fn is_linear(&self) -> bool {
        *self.is_linear.get_or_init(|| self.equations.is_linear())
    }

    /// Whether machine code has been generated for it.
    pub fn is_compiled(&self) -> bool {
        #[cfg(feature = "jit")]
        return self.jit.is_compiled();
        #[cfg(not(feature = "jit"))]
        false
    }

    /// Whether it runs as loops over like operations.
    pub fn is_vectorised(&self) -> bool {
        self.lanes.get().is_some()
    }

    /// Must follow any change to the frozen inputs, and precede the use of `scratch` with a different field.
    #[inline]
    pub fn refresh(&self, scratch: &mut Scratch, _registers: &[f64]) {
        scratch.lanes.forget();
    }

    /// A cheaper `refresh`, for when only `changed` have changed.
    #[inline]
    pub fn rebase(&self, scratch: &mut Scratch, registers: &[f64], changed: &[Reg]) {
        if let Some(lanes) = self.lanes.get() {
            lanes.rebase(&mut scratch.lanes, registers, changed);
        }
    }

    /// The field as a solver sees it. Using it overwrites the states, `tau` and whatever the tape writes.
    #[inline]
    pub fn bind<'a>(
        &'a self,
        registers: &'a mut [f64],
        scratch: &'a mut Scratch,
        calls: &'a mut dyn Calls,
    ) -> Bound<'a> {
        Bound { field: self, registers, scratch, calls }
    }

    /// The derivative of each rate (row) with respect to each state (column). Their numbers may differ.
    #[cfg(test)]
    pub fn jacobian_dense(&self, registers: &mut [f64], calls: &mut dyn Calls, tau: f64, y: &[f64]) -> DMatrix<f64> {
        let pattern = &self.jacobian().pattern;
        let mut entries = vec![0.0; pattern.entries()];
        self.bind(registers, &mut Scratch::default(), calls).jacobian(tau, y, &mut entries);
        let mut matrix = DMatrix::zeros(self.equations.rates.len(), self.equations.states.len());
        pattern.places().zip(entries).for_each(|(place, entry)| matrix[place] = entry);
        matrix
    }

    #[inline]
    fn series(&self, order: usize) -> Option<&Series> {
        self.series.get_or_init(Box::default)[order].get_or_init(|| Series::new(&self.equations, order)).as_ref()
    }

    fn jacobian(&self) -> &Jacobian {
        self.jacobian.get_or_init(|| Box::new(Jacobian::within(&self.equations, usize::MAX).expect("no budget")))
    }
}

/// A field together with the values of its frozen inputs.
pub struct Bound<'a> {
    field: &'a Field,
    registers: &'a mut [f64],
    scratch: &'a mut Scratch,
    calls: &'a mut dyn Calls,
}

impl System for Bound<'_> {
    fn derivative(&mut self, tau: f64, y: &[f64], dy: &mut [f64]) {
        let equations = &self.field.equations;
        if let Some(lanes) = self.field.lanes.request(|| Lanes::new(equations)) {
            return lanes.derivative(&mut self.scratch.lanes, self.registers, tau, y, dy);
        }
        #[cfg(feature = "jit")]
        if let Some(tape) = self.field.jit.tape(equations) {
            return tape.derivative(equations, self.registers, self.calls, tau, y, dy);
        }
        interpret::derivative(equations, self.registers, self.calls, tau, y, dy);
    }

    fn pattern(&self) -> &Pattern {
        &self.field.jacobian().pattern
    }

    fn jacobian_fits(&self) -> bool {
        let Field { equations, jacobian, jacobian_fits, .. } = self.field;
        *jacobian_fits.get_or_init(|| {
            // Thousands of states that all feel each other would fill the memory.
            let built = Jacobian::within(equations, 4_000_000 + 64 * equations.instrs.len());
            built.map(|built| jacobian.get_or_init(|| Box::new(built))).is_some()
        })
    }

    fn jacobian(&mut self, tau: f64, y: &[f64], entries: &mut [f64]) {
        let equations = &self.field.equations;
        interpret::load(equations, self.registers, tau, y);
        self.field.jacobian().evaluate(equations, self.registers, self.calls, &mut self.scratch.jacobian, entries);
    }

    #[inline]
    fn is_linear(&self) -> bool {
        self.field.is_linear()
    }

    #[inline]
    fn series(&mut self, y: &[f64], unit: f64, order: usize, rows: &mut [f64]) -> bool {
        self.field
            .series(order)
            .map(|series| series.run(self.registers, y, unit, &mut self.scratch.series, rows))
            .is_some()
    }

    fn series_work(&self, order: usize) -> Option<[f64; 2]> {
        let equations = &self.field.equations;
        // Vector loops make the derivative of a large system several times as fast, and there are none for a series.
        let series = (!Lanes::might_suit(equations)).then(|| self.field.series(order))??;
        // A series looks only at the start of its step, where a pulse that is made of exponentials leaves no trace.
        let is_exponential = |instr: &Instr| match instr.op {
            Op::Pow | Op::SignedPow => equations.instrs.iter().any(|it| it.out == instr.args[1]),
            op => matches!(op, Op::Exp | Op::Sinh | Op::Cosh | Op::Tanh),
        };
        let derivative = equations.instrs.iter().map(|instr| work_of(instr.op)).sum();
        (!equations.instrs.iter().any(is_exponential)).then(|| [series.work(), derivative])
    }

    #[cfg(feature = "jit")]
    #[inline]
    fn fused_step(
        &mut self,
        tableau: &Tableau,
        span: &mut Span,
        differences: &mut [f64],
        tolerance: Tolerance,
    ) -> Option<(f64, f64)> {
        Some(self.field.jit.step(&self.field.equations, tableau)?.run(self.registers, span, differences, tolerance))
    }

    #[cfg(feature = "jit")]
    #[inline]
    fn fused_interpolate(
        &mut self,
        tableau: &Tableau,
        span: &Span,
        differences: &[f64],
        dense: &mut [f64],
    ) -> Option<bool> {
        Some(self.field.jit.interpolation(&self.field.equations, tableau)?.run(
            self.registers,
            span,
            differences,
            dense,
        ))
    }
}
