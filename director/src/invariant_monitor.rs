//! Judges whether the invariants let time pass. It has no state of its own.

use crate::context::Context;
use crate::evaluator::Evaluator;
use crate::halt::{Fallible, Halt, Status};
use epicycle_plan::schedule::mode_graph::Condition;

/// A view of settled registers.
#[derive(Clone, Copy)]
pub(crate) struct InvariantMonitor<'c> {
    invariants: &'c [Condition],
    values: &'c [f64],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Holds,
    /// It holds at the instant, but not just after it.
    AboutToFail,
    Violated,
    Undefined,
}

/// An invariant that does not hold just after the instant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Breach {
    pub invariant: Condition,
    pub holds_now: bool,
}

impl<'c> InvariantMonitor<'c> {
    #[inline]
    pub fn new(cx: &'c Context<'_>) -> Self {
        InvariantMonitor { invariants: &cx.program().roots.invariants, values: cx.values() }
    }

    #[inline]
    pub fn judge(self, invariant: Condition) -> Verdict {
        match self.values[invariant.after as usize] {
            1.0 => Verdict::Holds,
            after if after.is_nan() => Verdict::Undefined,
            _ if self.values[invariant.now as usize] == 1.0 => Verdict::AboutToFail,
            _ => Verdict::Violated,
        }
    }

    #[inline]
    pub fn breaches(self) -> impl Iterator<Item = Breach> {
        let failing = self.invariants.iter().filter(move |&&invariant| self.judge(invariant) != Verdict::Holds);
        failing.map(move |&invariant| Breach { invariant, holds_now: self.values[invariant.now as usize] == 1.0 })
    }

    /// The first invariant that keeps time from passing. At the stop time, being on its boundary is enough.
    #[inline]
    pub fn check(cx: &mut Context<'_>, evaluator: &mut Evaluator) -> Fallible<Option<Condition>> {
        for passed in 0.. {
            let Some(Breach { invariant, holds_now }) = InvariantMonitor::new(cx).breaches().nth(passed) else { break };
            if !(cx.is_at_stop() && (holds_now || evaluator.value_just_before(cx, invariant.after)? == 1.0)) {
                return Ok(Some(invariant));
            }
        }
        Ok(None)
    }

    /// The end of a run in which no transition mends `invariant`.
    #[cold]
    pub fn halt(cx: &Context<'_>, invariant: Condition) -> Box<Halt> {
        let names = &cx.plan.model.names;
        let quoted = names.quote(&names.invariants[cx.plan.layout.invariants[invariant.index as usize] as usize]);
        let fault = match InvariantMonitor::new(cx).judge(invariant) {
            Verdict::Undefined => {
                return cx
                    .failure(format!("the invariant {quoted} has no value: {}", cx.blame_register(invariant.after)));
            }
            Verdict::Holds | Verdict::AboutToFail => "is about to fail",
            Verdict::Violated => "does not hold",
        };
        cx.halt(Status::Blocked, format!("the invariant {quoted} {fault}, and no transition is enabled"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Fixture;
    use crate::time::Time;

    /// `x' = 1` from 1.
    fn rising(invariant: &str) -> Fixture {
        Fixture::new(&[("x", 1.0, "1")], |body| body.invariant(invariant))
    }

    #[test]
    fn each_verdict_has_its_case_and_its_message() {
        for (invariant, verdict, message) in [
            ("x >= 1", Verdict::Holds, ""),
            ("x <= 1", Verdict::AboutToFail, "`x <= 1` is about to fail, and no transition is enabled"),
            ("x <= 0", Verdict::Violated, "`x <= 0` does not hold, and no transition is enabled"),
            ("ln(x - 3) < 2", Verdict::Undefined, "has no value: `ln(x - 3)` is undefined"),
        ] {
            let mut fixture = rising(invariant);
            let (mut cx, evaluator) = fixture.settled();
            assert_eq!(InvariantMonitor::new(&cx).judge(cx.program().roots.invariants[0]), verdict);
            match InvariantMonitor::check(&mut cx, evaluator).unwrap() {
                None => assert_eq!(verdict, Verdict::Holds),
                Some(breached) => {
                    let halt = InvariantMonitor::halt(&cx, breached);
                    assert!(!message.is_empty() && halt.message.contains(message), "{}", halt.message);
                }
            }
        }
    }

    #[test]
    fn at_the_stop_time_the_boundary_is_enough() {
        for (invariant, blocks) in [("x <= 1", false), ("x < 1", false), ("x <= 0", true)] {
            let mut fixture = rising(invariant);
            let (mut cx, evaluator) = fixture.settled();
            cx.arrive_at(Time::new(Fixture::STOP));
            assert_eq!(InvariantMonitor::check(&mut cx, evaluator).unwrap().is_some(), blocks, "{invariant}");
        }
    }
}
