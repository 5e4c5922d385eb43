//! What the `ContinuousDirector` arms at the end of an instant, on the expressions of a trace.

use super::numbers::{Moment, Traced};
use super::registers::Registers;
use crate::handover::WatchedSurface;
use epicycle_codegen::op::{Op, Reg};
use epicycle_codegen::trace::Value;
use epicycle_plan::graph::{TAU_SLOT, TIME_SLOT};
use epicycle_plan::ids::{Slot, SurfaceId};
use epicycle_plan::ir::{Role, TOP};
use epicycle_plan::schedule::program::Form;
use rustc_hash::FxHashMap;

/// The predictable breakpoints, and the surfaces to search for. As `EventMonitor::arm`, with the timers.
pub(super) fn depart(
    registers: &mut Registers<'_>,
    boundary: &[SurfaceId],
) -> Traced<(Vec<Moment>, Vec<WatchedSurface>)> {
    let program = registers.program.clone();
    let mut breakpoints =
        program.roots.timers.iter().map(|&timer| registers.time_of(timer)).collect::<Traced<Vec<_>>>()?;
    let mut watches = Vec::new();
    let live = live_registers(registers);
    let unfollowed = registers.settings.unfollowed(registers.plan, &program);
    for (id, surface) in program.surfaces.iter_enumerated() {
        let [side, difference] = [surface.latch, surface.difference].map(|reg| registers.value(reg));
        let recording = &mut registers.numbers.recording;
        match surface.form {
            Form::Frozen => {}
            _ if unfollowed.is_some_and(|it| it.is_private[surface.latch as usize]) => {}
            _ if !live[surface.latch as usize] || recording.is_undefined(side, side) => {}
            Form::Linear if !recording.is_finite(difference) && !recording.is_undefined(difference, difference) => {}
            Form::Timed(clock) if !surface.is_domain => breakpoints.extend(timed_root(registers, id, clock)?),
            _ => watches.push(WatchedSurface { surface: id, is_leaving: boundary.contains(&id) }),
        }
    }
    Ok((breakpoints, watches))
}

/// As `mark_live`. The path keeps only to the branches that have a moving surface in them.
fn live_registers(registers: &mut Registers<'_>) -> Vec<bool> {
    let program = registers.program.clone();
    let mut live = vec![program.watched_roots.is_empty(); program.size];
    let mut has_surface = vec![false; program.size];
    let unfollowed = registers.settings.unfollowed(registers.plan, &program);
    for surface in program.surfaces.iter().filter(|surface| surface.form != Form::Frozen) {
        has_surface[surface.latch as usize] = unfollowed.is_none_or(|it| !it.is_private[surface.latch as usize]);
    }
    for instr in &program.main {
        has_surface[instr.out as usize] |= instr.operands().iter().any(|&reg| has_surface[reg as usize]);
    }
    program.watched_roots.iter().for_each(|&root| live[root as usize] = true);
    for instr in program.main.iter().rev() {
        let is_open = |reg: Reg| has_surface[reg as usize] && !live[reg as usize];
        match instr.args {
            _ if !live[instr.out as usize] => {}
            [condition, then, otherwise] if instr.op == Op::Select && (is_open(then) || is_open(otherwise)) => {
                live[condition as usize] = true;
                live[if registers.numbers.is(registers.value(condition), 0.0) { otherwise } else { then } as usize] =
                    true;
            }
            _ => instr.operands().iter().for_each(|&reg| live[reg as usize] = true),
        }
    }
    live
}

/// As `EnclosureScratch::timed_root`. It gives nothing if the surface moves away from its boundary.
fn timed_root(registers: &mut Registers<'_>, surface: SurfaceId, clock: Slot) -> Traced<Option<Moment>> {
    let program = registers.program.clone();
    let cone = program.cone(surface);
    let [zero, one] = [registers.numbers.zero, registers.numbers.one];
    let mut lines: FxHashMap<Reg, [Value; 2]> =
        [(TAU_SLOT.raw(), [zero, one]), (clock.raw(), [zero, zero])].into_iter().collect();
    for instr in &cone.program_instrs {
        let [a, b, c] = instr.args.map(|reg| lines.get(&reg).copied().unwrap_or_else(|| [registers.value(reg), zero]));
        let slopes = match instr.op {
            Op::Select => [a[0], b[1], c[1]],
            Op::Mul | Op::Div if !program.varies[instr.args[1] as usize] => [a[1], b[0], zero],
            Op::Mul => [a[0], b[1], zero],
            _ => [a[1], b[1], zero],
        };
        let intercept = registers.numbers.apply(instr.op, [a[0], b[0], c[0]])?;
        lines.insert(instr.out, [intercept, registers.numbers.apply(instr.op, slopes)?]);
    }
    let [intercept, slope] = lines[&program.surfaces[surface].difference];
    let side = registers.value(program.surfaces[surface].latch);
    let origin = match registers.plan.template.roles[clock] {
        _ if clock == TIME_SLOT => Moment { high: zero, low: zero },
        Role::Clock(mode) => registers.clock_origin(mode),
        _ => registers.clock_origin(TOP),
    };
    let numbers = &mut registers.numbers;
    let approach = numbers.mul(side, slope);
    if !numbers.is_less(approach, zero) {
        return Ok(None);
    }
    let distance = numbers.apply(Op::Neg, [intercept; 3])?;
    let reading = numbers.apply(Op::Div, [distance, slope, slope])?;
    numbers.plus(origin, reading).map(Some)
}
