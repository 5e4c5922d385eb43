//! Machine code, by Cranelift.

mod emit;
mod fused;
mod machine;
mod tape;

use super::Equations;
use super::tier::Tier;
use epicycle_solver::Method;
use epicycle_solver::explicit::Tableau;
pub(super) use fused::{Interpolation, Step};
pub(super) use machine::{Array, Builder, Kernel};
pub(super) use tape::Tape;

/// The most instructions that are compiled before they have been seen to matter.
const EAGER_INSTRS: usize = 2000;
/// The most operations in a fused step. Beyond it the calls that fusing saves no longer show.
const FUSED_OPERATIONS: usize = 8000;

/// The machine code of one field, each piece compiled when it has been used for about as long as compiling takes.
#[derive(Debug)]
pub(super) struct Jit {
    tape: Tier<Tape>,
    /// One of each for each of `EXPLICIT`.
    steps: [Tier<Box<Step>>; EXPLICIT.len()],
    interpolations: [Tier<Box<Interpolation>>; EXPLICIT.len()],
}

const EXPLICIT: [Method; 6] =
    [Method::Euler, Method::Rk4, Method::Rk23, Method::Dopri5, Method::Dop853, Method::LinearTaylor];

#[inline]
fn index(tableau: &Tableau) -> usize {
    tableau.method as usize - EXPLICIT[0] as usize
}

impl Jit {
    pub fn new(equations: &Equations, eager: bool) -> Self {
        let states = equations.states.len();
        let size = equations.instrs.len() + equations.states.len();
        // In nanoseconds: half the time to compile, over the time to interpret.
        let tape = Tier::after((states > 0).then_some((60_000 + 1500 * size) / (10 + 2 * size)));
        if eager && size <= EAGER_INSTRS {
            tape.build(|| Tape::new(equations));
        }
        let operations = |method| {
            let stages = Tableau::of(method)?.stages.len();
            let operations = stages * (size + (stages + 4) * states);
            (equations.calls.is_empty() && states <= 32 && operations <= FUSED_OPERATIONS).then_some(200 + operations)
        };
        Self {
            tape,
            steps: EXPLICIT.map(|method| Tier::after(operations(method))),
            interpolations: EXPLICIT.map(|method| Tier::after(operations(method))),
        }
    }

    pub fn is_compiled(&self) -> bool {
        self.tape.get().is_some() || self.steps.iter().any(|step| step.get().is_some())
    }

    #[inline]
    pub fn tape(&self, equations: &Equations) -> Option<&Tape> {
        self.tape.request(|| Tape::new(equations))
    }

    #[inline]
    pub fn step(&self, equations: &Equations, tableau: &Tableau) -> Option<&Step> {
        Some(self.steps[index(tableau)].request(|| Step::new(equations, tableau).map(Box::new))?)
    }

    #[inline]
    pub fn interpolation(&self, equations: &Equations, tableau: &Tableau) -> Option<&Interpolation> {
        Some(self.interpolations[index(tableau)].request(|| Interpolation::new(equations, tableau).map(Box::new))?)
    }
}
