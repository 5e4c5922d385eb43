//! The sign of a surface just after an instant at which it is on its boundary.

use super::series::{Scalar, Series};
use epicycle_codegen::interval::Interval;
use epicycle_codegen::op::{Instr, Op, Reg};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::cone::Cone;
use epicycle_plan::schedule::program::Program;

/// A surface whose time derivatives up to this order all vanish is taken to rest on its boundary.
const HIGHEST_ORDER: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Direction {
    /// 1, -1, or 0 if it rests.
    pub side: f64,
    pub manner: Manner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Manner {
    Transversal,
    Tangential,
}

impl Direction {
    pub const REST: Direction = Direction { side: 0.0, manner: Manner::Tangential };
}

/// The registers of a settled program, and their uncertainties.
#[derive(Clone, Copy)]
pub(crate) struct Settled<'a> {
    pub program: &'a Program,
    pub values: &'a [f64],
    pub errors: &'a [f64],
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Directions {
    /// The solution's Taylor series, shared by all surfaces, and how many orders of it are known.
    solution: Series<Interval>,
    orders: usize,
    slope: Series<Interval>,
    /// The longest time that any surface has been found to need to clear its rounding error.
    pub slowest: f64,
}

impl Directions {
    /// Must be called whenever the registers have changed.
    pub fn forget(&mut self) {
        self.orders = 0;
    }

    /// `None` if the derivatives do not exist, or pass through code that has none.
    pub fn of(&mut self, surface: SurfaceId, at: Settled<'_>) -> Option<Direction> {
        let cone = at.program.cone(surface);
        let noise = at.errors[at.program.surfaces[surface].difference as usize];
        let slope = self.first_derivative(cone, at);
        let first = Direction { side: slope.low.signum(), manner: Manner::Transversal };
        if slope.is_regular() && slope.clearance() > 0.0 {
            self.slowest = self.slowest.max(noise / slope.clearance());
            return Some(first);
        }
        if !cone.reads_time && cone.opaque.is_empty() && cone.states.iter().all(|&state| is_held_still(state, at)) {
            return Some(Direction::REST);
        }
        let output = at.program.dynamics().outputs[surface.index()];
        for order in 1..=HIGHEST_ORDER {
            let term = self.term(output, order, at);
            if !term.is_regular() {
                return None;
            }
            if term.clearance() > 0.0 {
                return Some(Direction { side: term.low.signum(), manner: Manner::Tangential });
            }
        }
        Some(Direction::REST)
    }

    /// The side that a surface on its boundary has come from, which is where it goes if it only touches.
    pub fn side_before(&mut self, surface: SurfaceId, at: Settled<'_>) -> Option<f64> {
        for order in 1..=HIGHEST_ORDER {
            let term = Some(self.coefficient(surface, order, at)).filter(|term| term.is_regular())?;
            if term.clearance() > 0.0 {
                return Some(if order % 2 == 0 { term.low.signum() } else { -term.low.signum() });
            }
        }
        None
    }

    /// The Taylor coefficient of this order of a surface's difference.
    pub fn coefficient(&mut self, surface: SurfaceId, order: usize, at: Settled<'_>) -> Interval {
        match order {
            1 => self.first_derivative(at.program.cone(surface), at),
            _ => self.term(at.program.dynamics().outputs[surface.index()], order, at),
        }
    }

    /// The slope of a cone by one of its inputs. It is 0 if rounding could make it so.
    pub fn slope_by(&mut self, cone: &Cone, input: usize, at: Settled<'_>) -> f64 {
        start(&mut self.slope, cone, at);
        let inputs = self.slope.inputs(cone, 1);
        inputs.fill(Interval::default());
        inputs[input] = Interval::exactly(1.0);
        self.slope.advance(cone, 1);
        let slope = self.slope.term(cone.outputs[0], 1);
        if slope.clearance() > 0.0 { f64::midpoint(slope.low, slope.high) } else { 0.0 }
    }

    pub fn first_derivative(&mut self, cone: &Cone, at: Settled<'_>) -> Interval {
        if let Some((state, _)) = cone.threshold() {
            return at.read(at.program.rates()[state as usize]);
        }
        start(&mut self.slope, cone, at);
        let inputs = self.slope.inputs(cone, 1);
        inputs[0] = Interval::exactly(1.0);
        for (input, &state) in inputs[1..].iter_mut().zip(&cone.states) {
            *input = at.read(at.program.rates()[state as usize]);
        }
        inputs[cone.opaque.clone()].fill(Interval::ANYTHING);
        self.slope.advance(cone, 1);
        self.slope.term(cone.outputs[0], 1)
    }

    fn term(&mut self, output: Reg, order: usize, at: Settled<'_>) -> Interval {
        let cone = at.program.dynamics();
        let rates = &cone.outputs[at.program.surfaces.len()..];
        for k in self.orders..=order {
            if k == 0 {
                start(&mut self.solution, cone, at);
                continue;
            }
            for (state, &rate) in rates.iter().enumerate() {
                let term = self.solution.term(rate, k - 1) / Interval::exactly(k as f64);
                self.solution.set_input(cone, 1 + state, k, term);
            }
            let inputs = self.solution.inputs(cone, k);
            inputs[0] = Interval::exactly(f64::from(k == 1));
            inputs[cone.opaque.clone()].fill(Interval::ANYTHING);
            self.solution.advance(cone, k);
        }
        self.orders = self.orders.max(order + 1);
        self.solution.term(output, order)
    }
}

impl Settled<'_> {
    fn read(&self, reg: Reg) -> Interval {
        Interval::around(self.values[reg as usize], self.errors[reg as usize])
    }
}

fn start(series: &mut Series<Interval>, cone: &Cone, at: Settled<'_>) {
    series.inputs(cone, 0).iter_mut().zip(&cone.inputs).for_each(|(input, &reg)| *input = at.read(reg));
    series.advance(cone, 0);
}

/// Whether a state's rate is a frozen zero under the present branches.
fn is_held_still(state: u32, at: Settled<'_>) -> bool {
    let mut reg = at.program.rates()[state as usize];
    while at.program.varies[reg as usize] {
        let Some(&Instr { op: Op::Select, args: [condition, then, otherwise], .. }) = at.program.writer(reg) else {
            return false;
        };
        reg = if at.values[condition as usize] == 0.0 { otherwise } else { then };
    }
    at.values[reg as usize] == 0.0
}
