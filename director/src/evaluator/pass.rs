//! One pass over a program, which computes every signal and sets every latch. In a large program, it evaluates only what a
//! change has reached.

use super::Evaluator;
use crate::context::{Caller, Context, LastPass, Split};
use crate::handover::{Boundary, Hold};
use crate::thresholds::NEGLIGIBLE;
use epicycle_codegen::op::{Instr, Op, Reg, sign};
use epicycle_codegen::rounding::{error, error_of, is_on_boundary};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::{Form, Program};
use epicycle_plan::schedule::readers::Readers;

struct Pass<'p> {
    evaluator: &'p mut Evaluator,
    caller: Caller<'p>,
    holds: &'p [Hold],
    has_jumped: bool,
    has_assigned: bool,
    /// Whether a surface that is clear of its boundary simply has the sign of its difference.
    is_plain: bool,
    /// Whether any latch has.
    has_changed: bool,
}

/// Tells whether any latch has changed.
pub(super) fn pass(evaluator: &mut Evaluator, cx: &mut Context<'_>) -> bool {
    let [has_jumped, has_assigned] = [cx.has_jumped(), cx.has_assigned()];
    let Split { caller, values, errors, holds, last_pass, .. } = cx.split();
    let program = caller.program;
    let slots = caller.plan.template.roles.len();
    evaluator.boundary.surfaces.clear();
    evaluator.boundary.held.clear();
    caller.external.trouble = None;
    let readers = program.readers();
    last_pass.has_moved |= !holds.is_empty();
    let is_partial = readers.is_some_and(|it| last_pass.compare(it, &values[..slots], &errors[..slots]));
    let is_plain = evaluator.holds.is_empty() && !program.has_loops;
    let mut pass = Pass { evaluator, caller, holds, has_jumped, has_assigned, is_plain, has_changed: false };
    let operations = match readers.filter(|_| is_partial) {
        Some(readers) => pass.evaluate_due(readers, last_pass, values, errors),
        None => pass.evaluate_all(values, errors),
    };
    pass.caller.external.operations += operations as u64;
    if readers.is_some() {
        last_pass.has_moved = !holds.is_empty();
        // These go by their ways, which may change while no register does.
        for &surface in &pass.evaluator.boundary.surfaces {
            let position = program.writers[program.surfaces[surface].latch as usize];
            last_pass.is_due[position as usize / 64] |= 1 << (position % 64);
        }
    }
    pass.has_changed
}

impl Pass<'_> {
    /// Gives the number of instructions, as the next does.
    #[inline(never)]
    fn evaluate_all(&mut self, values: &mut [f64], errors: &mut [f64]) -> usize {
        let program = self.caller.program;
        let errors = &mut errors[..values.len()];
        for (instr, &is_tracked) in program.main.iter().zip(&program.tracked) {
            self.evaluate(instr, is_tracked, values, errors);
        }
        program.main.len()
    }

    #[inline(never)]
    fn evaluate_due(
        &mut self,
        readers: &Readers,
        last: &mut LastPass,
        values: &mut [f64],
        errors: &mut [f64],
    ) -> usize {
        let program = self.caller.program;
        let errors = &mut errors[..values.len()];
        let is_due = &mut last.is_due[..];
        let bits =
            |instr: &Instr, values: &[f64], errors: &[f64]| [values, errors].map(|it| it[instr.out as usize].to_bits());
        let mut count = 0;
        for (word, (instrs, tracked)) in program.main.chunks(64).zip(program.tracked.chunks(64)).enumerate() {
            // If everything that moves is due, so is all that reads it.
            let is_covered = if last.has_moved { readers.varying[word] } else { 0 };
            let mut due = std::mem::take(&mut is_due[word]);
            while due != 0 {
                let bit = due.trailing_zeros() as usize;
                let instr = &instrs[bit];
                let before = bits(instr, values, errors);
                due &= due - 1;
                count += 1;
                self.evaluate(instr, tracked[bit], values, errors);
                if is_covered >> bit & 1 == 0 && bits(instr, values, errors) != before {
                    readers.mark(instr.out as usize, is_due);
                    due |= std::mem::take(&mut is_due[word]);
                }
            }
        }
        if cfg!(debug_assertions) {
            self.evaluator.boundary.surfaces.clear();
            self.evaluator.boundary.held.clear();
            for (instr, &is_tracked) in program.main.iter().zip(&program.tracked) {
                let before = bits(instr, values, errors);
                self.evaluate(instr, is_tracked, values, errors);
                // The sign of a NaN means nothing.
                let [before, after] = [before, bits(instr, values, errors)]
                    .map(|it| it.map(|it| (!f64::from_bits(it).is_nan()).then_some(it)));
                assert_eq!(before, after, "a partial pass has left out {instr:?}");
            }
        }
        count
    }

    #[inline(always)]
    fn evaluate(&mut self, instr: &Instr, is_tracked: bool, values: &mut [f64], errors: &mut [f64]) {
        let a = instr.args[0] as usize;
        let out = instr.out as usize;
        let latched = match instr.op {
            Op::Add => return compute(Op::Add, instr, is_tracked, values, errors),
            Op::Sub => return compute(Op::Sub, instr, is_tracked, values, errors),
            Op::Mul => return compute(Op::Mul, instr, is_tracked, values, errors),
            Op::Side | Op::SideAt if self.is_plain && values[a].abs() > errors[a] => 1f64.copysign(values[a]),
            Op::Side | Op::SideAt => self.side(instr, values, errors),
            op @ (Op::Latch | Op::Finite) => op.apply(values[a], 0.0, 0.0),
            _ => {
                self.caller.execute(instr, values);
                if is_tracked {
                    errors[out] = error(instr, values[out], values, errors);
                } else if instr.op == Op::Call {
                    errors[out] = errors[out].max(self.caller.noise_of(instr.out, values));
                }
                return;
            }
        };
        // A loop that has failed says nothing of its branches.
        if !(latched.is_nan() && self.caller.program.has_loops && self.caller.external.trouble.is_some()) {
            self.has_changed |= std::mem::replace(&mut values[out], latched).to_bits() != latched.to_bits();
        }
    }

    /// The side of a surface that may be held, or on its boundary.
    fn side(&mut self, instr: &Instr, values: &[f64], errors: &[f64]) -> f64 {
        let Pass { evaluator, caller: Caller { program, .. }, .. } = self;
        let Boundary { surfaces, ways, held } = &mut evaluator.boundary;
        let a = instr.args[0] as usize;
        let hold = evaluator.holds.get(a).copied().flatten().map(|position| self.holds[position as usize]);
        let is_moved = |hold: &Hold| if hold.side == 0.0 { self.has_assigned } else { self.has_jumped };
        let hold = hold.filter(|hold| lasts(hold, values[a], errors[a], is_moved(hold)));
        let surface = (instr.op == Op::Side).then(|| SurfaceId::from_raw(instr.args[1]));
        let is_touched = program.has_loops && evaluator.touched.contains(&(a as Reg));
        // The branches of a loop magnify a difference very unequally, as those of a diode do.
        let leeway = if is_touched { (errors[a] + input_rounding(program, errors)) / NEGLIGIBLE } else { errors[a] };
        match hold {
            Some(hold) if hold.side != 0.0 => {
                held.extend(surface.map(|surface| (surface, hold)));
                hold.side
            }
            None if !is_on_boundary(values[a], leeway) => sign(values[a]),
            _ => {
                let is_in_loop =
                    program.has_loops && surface.is_some_and(|it| program.surfaces[it].form == Form::Opaque);
                evaluator.touched.extend((is_in_loop && !is_touched).then_some(a as Reg));
                surfaces.extend(surface);
                // What does not move goes to neither side, whatever has been decided for its origin.
                surface.filter(|_| program.varies[a]).map_or(0.0, |surface| ways[surface].side)
            }
        }
    }
}

/// With a constant `op`, it spares the commonest operations a second dispatch for their errors.
#[inline(always)]
fn compute(op: Op, instr: &Instr, is_tracked: bool, values: &mut [f64], errors: &mut [f64]) {
    let [a, b, _] = instr.args;
    let operands = [values[a as usize], values[b as usize]];
    let value = op.apply(operands[0], operands[1], 0.0);
    values[instr.out as usize] = value;
    if is_tracked {
        errors[instr.out as usize] = error_of(op, value, operands, [errors[a as usize], errors[b as usize]]);
    }
}

/// The largest error of a signal that flows into a loop.
fn input_rounding(program: &Program, errors: &[f64]) -> f64 {
    let inputs = program.signatures.iter().flat_map(|site| &site.reads).filter(|&&reg| program.varies[reg as usize]);
    inputs.fold(0.0, |largest: f64, &reg| largest.max(errors[reg as usize]))
}

/// Whether a difference is still what it was on arrival. If no state has been assigned, a projection may have moved it.
#[inline]
fn lasts(hold: &Hold, difference: f64, error: f64, has_jumped: bool) -> bool {
    let width = if has_jumped { 0.0 } else { hold.band.map_or(0.0, |band| band.width) };
    let is_put_on = hold.side == 0.0 && difference == 0.0;
    is_put_on || (difference - hold.value).abs() <= 2.0 * error + width
}
