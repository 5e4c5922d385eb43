//! What the `Evaluator` does in an instant, on the expressions of a trace, as long as every surface that is on its
//! boundary leaves it at once, and its branches agree with the flow.

use super::Given;
use super::numbers::{Bounded, Traced, refuse_if};
use super::registers::Registers;
use crate::event::direction::{Direction, Manner};
use crate::zeno_detector::SWAMPED;
use epicycle_codegen::op::{Instr, Op};
use epicycle_codegen::trace::{Routine, Value};
use epicycle_plan::graph::TAU_SLOT;
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::Form;
use rustc_hash::FxHashMap;

/// A slope has a direction if it is this many times its error. The evaluator's intervals need only about once that.
const CLEAR_SLOPE: f64 = 16.0;

/// Each round of choosing branches settles one more layer of nested surfaces. The evaluator allows at least this many.
const MOST_ROUNDS: usize = 16;

#[derive(Default)]
pub(super) struct Signals {
    /// The surface that the search has crossed, and the side that it went on to.
    crossed: Option<(SurfaceId, f64)>,
    /// The surfaces that move and are on their boundary, in order, and the sides that they take.
    boundary: Vec<SurfaceId>,
    sides: FxHashMap<SurfaceId, f64>,
    /// The error and the slope of each surface whose direction the last settling took from that.
    departures: Vec<[Value; 2]>,
}

impl Signals {
    pub fn new(registers: &mut Registers<'_>) -> Signals {
        let code = registers.given(Given::Crossing);
        let count = 1 + 2 * registers.program.surfaces.len() as u32;
        let crossed = registers.numbers.recording.whole_number(code, count).checked_sub(1);
        Signals {
            crossed: crossed.map(|code| (SurfaceId::from_raw(code / 2), if code % 2 == 0 { -1.0 } else { 1.0 })),
            ..Signals::default()
        }
    }

    /// How the trace is told of a crossing.
    #[inline]
    pub fn code(crossed: Option<(SurfaceId, f64)>) -> f64 {
        crossed.map_or(0.0, |(surface, side)| f64::from(1 + 2 * surface.raw() + u32::from(side > 0.0)))
    }

    pub fn boundary(&self) -> Vec<(SurfaceId, Direction)> {
        self.boundary.iter().map(|&it| (it, Direction { side: self.sides[&it], manner: Manner::Transversal })).collect()
    }

    /// As `Evaluator::resolve`.
    pub fn settle(&mut self, registers: &mut Registers<'_>) -> Traced {
        registers.select_program()?;
        let program = registers.program.clone();
        let seen = self.crossed.filter(|_| registers.is_on_trajectory());
        self.departures.clear();
        self.sides = seen.into_iter().filter(|&(surface, _)| !program.surfaces[surface].steers).collect();
        for round in 0.. {
            refuse_if(round == MOST_ROUNDS, "tangled surfaces")?;
            self.pass(registers)?;
            let mut has_changed = false;
            for surface in self.boundary.clone() {
                let side = match seen {
                    Some((crossed, side)) if crossed == surface && registers.flow_is_unchanged() => side,
                    _ => self.direction(registers, surface)?,
                };
                let turns = self.sides.insert(surface, side) != Some(side);
                refuse_if(turns && round > 0 && program.surfaces[surface].steers, "a branch that the flow leaves")?;
                has_changed |= turns;
            }
            if !has_changed {
                break;
            }
            if matches!(&program.surfaces.raw[..], [only] if !only.steers) {
                self.pass(registers)?;
                break;
            }
        }
        if program.has_singularities && !program.surfaces.is_empty() {
            let roots = &program.roots;
            let conditions = roots.guards.iter().map(|it| it.after).chain(roots.invariants.iter().map(|it| it.after));
            let mut all =
                conditions.chain(program.rates().iter().copied()).chain(roots.checks.iter().map(|it| it.holds));
            let may_rest = !self.boundary.is_empty() || program.surfaces.iter().any(|it| it.form == Form::Frozen);
            let is_undefined =
                may_rest && !all.all(|it| registers.numbers.recording.is_finite(registers.cells[it as usize].value));
            refuse_if(is_undefined, "a singularity")?;
        }
        registers.mark_settled();
        Ok(())
    }

    /// Leaves to the general path any jump after which rounding might swamp the gaps between events.
    pub fn refuse_slow_departure(&self, registers: &mut Registers<'_>) -> Traced {
        let gap = registers.given(Given::Gap);
        let numbers = &mut registers.numbers;
        for &[error, slope] in self.departures.iter().filter(|_| registers.flags.jumps) {
            let [needed, speed] = [numbers.share_of(2.0 * SWAMPED, error), numbers.recording.abs(slope)];
            let covered = numbers.mul(gap, speed);
            refuse_if(!numbers.is_less(needed, covered), "a bounce near its rounding error")?;
        }
        Ok(())
    }

    /// As `Evaluator::renew_staircases`.
    pub fn renew_staircases(&mut self, registers: &mut Registers<'_>) -> Traced {
        let program = registers.program.clone();
        for &position in registers.settings.unfollowed(registers.plan, &program).map_or(&[][..], |it| &it.instrs) {
            let instr = &program.main[position as usize];
            let operands =
                std::array::from_fn(|k| registers.cell(instr.args[if k < instr.op.arity() { k } else { 0 }]));
            let value = match instr.op {
                Op::Side if program.varies[instr.args[0] as usize] && registers.numbers.is_on_boundary(operands[0]) => {
                    let way = self.direction(registers, SurfaceId::from_raw(instr.args[1]))?;
                    registers.numbers.constant(-way)
                }
                Op::Side | Op::SideAt => registers.numbers.side_at(operands[0])?,
                op => registers.numbers.apply(op, operands.map(|it| it.value))?,
            };
            registers.cells[instr.out as usize].value = value;
            if program.tracked[position as usize] {
                registers.cells[instr.out as usize].error = registers.numbers.error(instr.op, value, operands);
            }
        }
        Ok(())
    }

    fn pass(&mut self, registers: &mut Registers<'_>) -> Traced {
        let program = registers.program.clone();
        self.boundary.clear();
        for (instr, &is_tracked) in program.main.iter().zip(&program.tracked) {
            let out = instr.out as usize;
            let is_frozen = !program.varies[out] && !instr.op.is_latch();
            if let Some(cell) = is_frozen.then(|| registers.unchanged(instr.out, instr.operands())).flatten() {
                registers.cells[out] = cell;
                continue;
            }
            let operands =
                std::array::from_fn(|k| registers.cell(instr.args[if k < instr.op.arity() { k } else { 0 }]));
            let numbers = &mut registers.numbers;
            let surface = SurfaceId::from_raw(instr.args[1]);
            registers.cells[out].value = match instr.op {
                Op::Side | Op::SideAt if !program.varies[instr.args[0] as usize] => numbers.side_at(operands[0])?,
                Op::SideAt if numbers.is_on_boundary(operands[0]) => numbers.zero,
                Op::Side if numbers.is_on_boundary(operands[0]) => {
                    self.boundary.push(surface);
                    numbers.constant(self.sides.get(&surface).copied().unwrap_or(0.0))
                }
                op => numbers.apply(op, operands.map(|it| it.value))?,
            };
            if is_tracked {
                registers.cells[out].error = numbers.error(instr.op, registers.cells[out].value, operands);
            }
        }
        Ok(())
    }

    fn direction(&mut self, registers: &mut Registers<'_>, surface: SurfaceId) -> Traced<f64> {
        let program = registers.program.clone();
        let cone = program.cone(surface);
        let rates =
            cone.states.iter().map(|&it| (program.states()[it as usize], registers.cell(program.rates()[it as usize])));
        let mut slopes: FxHashMap<u32, Bounded> = rates.collect();
        slopes.insert(TAU_SLOT.raw(), registers.numbers.exact(registers.numbers.one));
        for instr in &cone.program_instrs {
            let slope = slope_of(registers, instr, &slopes)?;
            slopes.insert(instr.out, slope);
        }
        let difference = program.surfaces[surface].difference;
        let Bounded { value: slope, error } = slopes[&difference];
        self.departures.push([registers.cell(difference).error, slope]);
        let numbers = &mut registers.numbers;
        let [noise, speed] = [numbers.share_of(CLEAR_SLOPE, error), numbers.recording.abs(slope)];
        refuse_if(!(numbers.is_less(noise, speed) && numbers.recording.is_finite(slope)), "a surface with no slope")?;
        Ok(if numbers.is_less(numbers.zero, slope) { 1.0 } else { -1.0 })
    }
}

/// The time derivative of an instruction's result, from those of the operands that move.
fn slope_of(registers: &mut Registers<'_>, instr: &Instr, slopes: &FxHashMap<u32, Bounded>) -> Traced<Bounded> {
    let operands: Vec<Bounded> = instr.operands().iter().map(|&reg| registers.cell(reg)).collect();
    let a = operands[0];
    let b = operands[operands.len() - 1];
    let numbers = &mut registers.numbers;
    let none = numbers.exact(numbers.zero);
    let slope = |k: usize| instr.operands().get(k).and_then(|reg| slopes.get(reg)).copied();
    match instr.op {
        Op::Copy | Op::Neg | Op::Add | Op::Sub => {
            return numbers.bounded(instr.op, [0, 1, 1].map(|k| slope(k).unwrap_or(none)));
        }
        Op::Select => return numbers.bounded(instr.op, [a, slope(1).unwrap_or(none), slope(2).unwrap_or(none)]),
        _ => {}
    }
    let mut total = none;
    for (k, slope) in (0..2).filter_map(|k| Some((k, slope(k)?))) {
        let partial = if instr.op == Op::Mul {
            operands[1 - k]
        } else {
            // Its error is how it changes if the operands do by theirs.
            let routine = Routine::Partial(instr.op, k as u8);
            let [moved_a, moved_b] = [a, b].map(|it| numbers.add(it.value, it.error));
            let [value, moved] =
                [[a.value, b.value], [moved_a, moved_b]].map(|[a, b]| numbers.recording.routine(routine, [a, b, a, a]));
            let change = numbers.sub(moved, value);
            Bounded { value, error: numbers.recording.abs(change) }
        };
        let term = numbers.bounded(Op::Mul, [partial, slope, slope])?;
        total = numbers.bounded(Op::Add, [total, term, term])?;
    }
    Ok(total)
}
