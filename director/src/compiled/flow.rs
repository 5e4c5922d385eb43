//! What the `ContinuousDirector` does from one instant to the next if that takes one short step, on the expressions of a
//! trace. It mirrors `continuous/uncertainty.rs`.

use super::Given;
use super::numbers::{Bounded, Moment, Refusal, Traced};
use super::registers::Registers;
use crate::continuous::{MOST_DRIFT, STATE_ROUNDING};
use epicycle_codegen::op::Op;
use epicycle_codegen::trace::{Relation, Value};
use epicycle_plan::graph::TIME_SLOT;
use epicycle_solver::{Control, Solver, Tolerance};

/// Leaves the left limit of the next instant in the registers.
pub(super) fn flow(registers: &mut Registers<'_>, control: &Control) -> Traced {
    let program = registers.program.clone();
    let last = Moment { high: registers.given(Given::LastHigh), low: registers.given(Given::LastLow) };
    rebase(registers, last);
    if !program.states().is_empty() {
        let tableau = Solver::short_method(control, program.field.is_linear())
            .ok_or(Refusal("a method that takes no short steps"))?;
        let values = registers.cells.iter().map(|cell| cell.value).collect();
        let h = registers.given(Given::Gap);
        let end = registers.numbers.recording.runge_kutta(
            program.field.equations(),
            tableau,
            values,
            h,
            Tolerance::new(control),
        );
        for (&state, end) in program.states().iter().zip(end.ok_or(Refusal("a step that is too long"))?) {
            registers.cells[state as usize] = land(registers, registers.cell(state), end);
        }
    }
    for edge in &program.roots.edges {
        registers
            .overwrite(registers.plan.template.items.edges[edge.index as usize].before, registers.value(edge.after));
    }
    let now = registers.now();
    rebase(registers, now);
    let uncertainty = registers.given(Given::TimeUncertainty);
    for &clock in &program.clock_slots {
        let rounding = registers.numbers.share_of(2.0 * f64::EPSILON, registers.value(clock));
        registers.cells[clock as usize].error = registers.numbers.larger(uncertainty, rounding);
    }
    Ok(())
}

/// As `Context::rebase`.
fn rebase(registers: &mut Registers<'_>, time: Moment) {
    registers.overwrite(TIME_SLOT, time.high);
    for clock in &registers.program.clone().clocks {
        let [active, high, low, before] =
            [clock.active, clock.origin[0], clock.origin[1], clock.reading].map(|it| registers.value(it));
        let numbers = &mut registers.numbers;
        let [highs, lows] = [numbers.sub(time.high, high), numbers.sub(time.low, low)];
        let reading = numbers.add(highs, lows);
        let reading = numbers.recording.choose(Relation::Equal.of(active, numbers.zero), before, reading);
        registers.overwrite(clock.reading, reading);
    }
}

/// As `uncertainty::of_states`, for a state that has gone from `start` to `end`.
fn land(registers: &mut Registers<'_>, start: Bounded, end: Value) -> Bounded {
    let [uncertainty, h, steps] = [Given::TimeUncertainty, Given::Gap, Given::Steps].map(|it| registers.given(it));
    let numbers = &mut registers.numbers;
    let share = numbers.recording.smooth(Op::Div, uncertainty, h);
    let slope = numbers.sub(end, start.value);
    let [before, after, speed] = [start.value, end, slope].map(|it| numbers.recording.abs(it));
    let size = numbers.larger(before, after);
    let [rounding, half_epsilon] = [STATE_ROUNDING, 0.5 * f64::EPSILON].map(|it| numbers.constant(it));
    let [own, of_time, growth] =
        [numbers.mul(rounding, size), numbers.mul(speed, share), numbers.mul(half_epsilon, steps)];
    let [error, added_up, most] =
        [numbers.add(own, of_time), numbers.mul(growth, size), numbers.share_of(MOST_DRIFT, slope)];
    let drift = numbers.recording.choose(Relation::Less.of(most, added_up), most, added_up);
    let error = numbers.larger(drift, error);
    let kept = numbers.larger(error, start.error);
    Bounded {
        value: numbers.recording.choose(Relation::LessEqual.of(after, error), numbers.zero, end),
        error: numbers.recording.choose(Relation::Less.of(numbers.zero, speed), error, kept),
    }
}
