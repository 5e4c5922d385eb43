//! Writes tapes as formulas, for tests, and holds the standard test problems.

use std::cell::RefCell;

use super::op::{Instr, Op, Reg};
use super::{Equations, Field, NoCalls, Scratch};
use epicycle_solver::{Collapse, Control, Solver};

#[derive(Default)]
pub struct Sketch {
    instrs: RefCell<Vec<Instr>>,
    registers: RefCell<Vec<f64>>,
}

#[derive(Clone, Copy)]
pub struct Term<'a> {
    sketch: &'a Sketch,
    pub reg: Reg,
}

impl Sketch {
    /// A new register.
    pub fn frozen(&self, value: f64) -> Term<'_> {
        let mut registers = self.registers.borrow_mut();
        registers.push(value);
        Term { sketch: self, reg: registers.len() as Reg - 1 }
    }
}

impl<'a> Term<'a> {
    pub fn apply(self, op: Op, others: &[Term]) -> Self {
        let out = self.sketch.frozen(0.0);
        let other = |index: usize| others.get(index).filter(|_| index + 1 < op.arity()).map_or(0, |term| term.reg);
        self.sketch.instrs.borrow_mut().push(Instr { op, out: out.reg, args: [self.reg, other(0), other(1)] });
        out
    }

    pub fn then(self, op: Op) -> Self {
        self.apply(op, &[])
    }

    pub fn constant(self, value: f64) -> Self {
        self.sketch.frozen(value)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<'a> std::ops::$name for Term<'a> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                self.apply(Op::$name, &[other])
            }
        }
        impl<'a> std::ops::$name<f64> for Term<'a> {
            type Output = Self;
            fn $method(self, other: f64) -> Self {
                self.apply(Op::$name, &[self.constant(other)])
            }
        }
        impl<'a> std::ops::$name<Term<'a>> for f64 {
            type Output = Term<'a>;
            fn $method(self, other: Term<'a>) -> Term<'a> {
                other.constant(self).apply(Op::$name, &[other])
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

/// Equations with the values of their registers, the states' being the initial ones.
#[derive(Clone, Debug)]
pub struct Problem {
    pub equations: Equations,
    pub registers: Vec<f64>,
}

/// The register that holds the time at the start of the step.
pub const CLOCK: Reg = 1;

impl Problem {
    /// `rates` is given the time and the states.
    pub fn new(initial: &[f64], rates: impl for<'a> FnOnce(Term<'a>, &[Term<'a>]) -> Vec<Term<'a>>) -> Self {
        let sketch = Sketch::default();
        let tau = sketch.frozen(0.0);
        let clock = sketch.frozen(0.0);
        let states: Vec<_> = initial.iter().map(|&value| sketch.frozen(value)).collect();
        let time = clock + tau;
        let rates: Vec<_> = rates(time, &states).iter().map(|rate| rate.reg).collect();
        let mut instrs = sketch.instrs.take();
        let registers = sketch.registers.take();
        if !rates.contains(&time.reg) && !instrs.iter().any(|instr| instr.operands().contains(&time.reg)) {
            instrs.remove(0);
        }
        let states = states.iter().map(|state| state.reg).collect();
        Self {
            equations: Equations { instrs, states, rates, tau: tau.reg, calls: vec![], registers: registers.len() },
            registers,
        }
    }

    pub fn initial(&self) -> Vec<f64> {
        self.equations.states.iter().map(|&state| self.registers[state as usize]).collect()
    }

    pub fn lorenz() -> Self {
        Self::new(&[1.0; 3], |_, y| {
            vec![10.0 * (y[1] - y[0]), y[0] * (28.0 - y[2]) - y[1], y[0] * y[1] - 8.0 / 3.0 * y[2]]
        })
    }

    pub fn robertson() -> Self {
        Self::new(&[1.0, 0.0, 0.0], |_, y| {
            let slow = 0.04 * y[0] - 1e4 * y[1] * y[2];
            let fast = 3e7 * y[1].then(Op::Square);
            vec![slow.then(Op::Neg), slow - fast, fast]
        })
    }

    pub fn van_der_pol() -> Self {
        Self::new(&[2.0, 0.0], |_, y| vec![y[1], 1000.0 * (1.0 - y[0].then(Op::Square)) * y[1] - y[0]])
    }

    pub fn hires() -> Self {
        Self::new(&[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057], |_, y| {
            let binding = 280.0 * y[5] * y[7];
            let exchange = binding - 1.81 * y[6];
            vec![
                -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
                1.71 * y[0] - 8.75 * y[1],
                -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
                8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
                -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
                0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6] - binding,
                exchange,
                exchange.then(Op::Neg),
            ]
        })
    }

    /// Masses between walls, with the states in alphabetical order of their names, as a plan has them.
    pub fn chain(masses: usize) -> Self {
        let initial: Vec<_> = (1..=masses).flat_map(|i| [(i as f64).sin() / 2.0, 0.0]).collect();
        let problem = Self::new(&initial, |t, y| {
            let x = |i: usize| if (1..=masses).contains(&i) { y[2 * i - 2] } else { t.constant(0.0) };
            let forces: Vec<_> =
                (0..=masses).map(|i| x(i + 1) - x(i)).map(|d| d + 0.5 * (d.then(Op::Square) * d)).collect();
            (0..masses).flat_map(|i| [y[2 * i + 1], forces[i + 1] - forces[i]]).collect()
        });
        problem.alphabetical(2)
    }

    /// Heat conduction, with the temperature of the left end in the register after that of the time.
    pub fn rod(cells: usize) -> Self {
        let problem = Self::new(&vec![0.0; cells], |t, x| {
            let end = t.constant(1.0);
            let left = |i: usize| if i == 0 { end } else { x[i - 1] };
            let rate = (cells * cells) as f64;
            (0..cells).map(|i| rate * (left(i) - 2.0 * x[i] + x[(i + 1).min(cells - 1)]) - x[i]).collect()
        });
        problem.alphabetical(1)
    }

    fn alphabetical(mut self, per_instance: usize) -> Self {
        let Equations { states, rates, .. } = &mut self.equations;
        let mut order: Vec<_> = (0..states.len()).collect();
        order.sort_by_cached_key(|state| (state / per_instance + 1).to_string());
        for regs in [states, rates] {
            *regs = order.iter().map(|&state| regs[state]).collect();
        }
        self
    }
}

/// A problem being integrated.
#[derive(Clone)]
pub struct Run {
    pub field: std::sync::Arc<Field>,
    pub registers: Vec<f64>,
    pub scratch: Scratch,
    pub solver: Solver,
    pub control: Control,
    pub time: f64,
}

impl Run {
    pub fn new(problem: &Problem, control: Control) -> Self {
        let mut solver = Solver::default();
        solver.restart(&problem.initial(), 0);
        let field = Field::new(problem.equations.clone(), false).into();
        Self { field, registers: problem.registers.clone(), scratch: Scratch::default(), solver, control, time: 0.0 }
    }

    pub fn step(&mut self, limit: f64) -> Result<f64, Collapse> {
        self.registers[CLOCK as usize] = self.time;
        self.field.rebase(&mut self.scratch, &self.registers, &[CLOCK]);
        let calls = &mut NoCalls;
        let system = &mut self.field.bind(&mut self.registers, &mut self.scratch, calls);
        let h = self.solver.step(system, &self.control, limit, 4.0 * f64::EPSILON * self.time)?;
        self.time += h;
        Ok(h)
    }

    pub fn until(&mut self, stop: f64) -> Result<&[f64], Collapse> {
        while self.time < stop {
            let limit = stop - self.time;
            if self.step(limit)? == limit {
                self.time = stop;
            }
        }
        Ok(self.solver.end())
    }

    pub fn dense(&mut self) -> &epicycle_solver::Dense {
        self.solver.prepare_dense(&mut self.field.bind(&mut self.registers, &mut self.scratch, &mut NoCalls));
        self.solver.dense()
    }
}
