use super::*;
use crate::fixture::{Fixture, value_of};

const ENDLESS: StepBudget = StepBudget { until: Time::NEVER, steps: u64::MAX, with_cycles: u64::MAX };

/// Departs from the start of `x' = rate` from 1, and integrates to the first stop that the budget does not pass.
fn first_stop(
    rate: &str,
    watched: &str,
    next_due: f64,
    budget: StepBudget,
) -> Fallible<(Stop, f64, ContinuousDirector)> {
    let mut fixture = Fixture::new(&[("x", 1.0, rate)], |body| _ = body.signal("watched", watched));
    let (mut cx, evaluator) = fixture.settled();
    let mut director = ContinuousDirector::default();
    let mut scratch = SearchScratch::default();
    let boundary = evaluator.boundary();
    let reaction = Reaction { boundary, next_due: Time::new(next_due), steps_off_singularity: false };
    director.arm(&mut cx, reaction, &mut scratch);
    let stop = director.depart(&mut cx, budget, &mut scratch)?;
    cx.arrive_at(stop.time);
    director.land(&mut cx, stop, &mut SearchScratch::default())?;
    Ok((stop, value_of(&cx, "x"), director))
}

#[test]
fn a_predictable_breakpoint_is_hit_exactly() {
    let (stop, x, director) = first_stop("-x", "0", 2.0, ENDLESS).unwrap();
    assert_eq!((stop.time, stop.kind), (Time::new(2.0), StopKind::Instant));
    assert!((x - (-2.0f64).exp()).abs() < 1e-6);
    assert!(director.arrival().reaches_breakpoint && director.arrival().crossing.is_none());
}

#[test]
fn a_crossing_comes_first_and_puts_the_state_on_its_threshold() {
    let (stop, x, director) = first_stop("-x", "x < 0.5", 2.0, ENDLESS).unwrap();
    assert!((stop.time.high - 2.0f64.ln()).abs() < 1e-6);
    assert_eq!(x, 0.5);
    assert_eq!(director.arrival().crossing.unwrap().onward, Some(-1.0));
}

#[test]
fn control_is_handed_back_when_the_budget_is_spent() {
    for steps in [0, 3] {
        let (stop, _, director) = first_stop("cos(20*t)", "0", 9.0, StepBudget { steps, ..ENDLESS }).unwrap();
        assert_eq!((stop.kind, director.steps()), (StopKind::StepEnd, steps + 1));
    }
}

#[test]
fn an_escape_to_infinity_fails_with_the_name_of_its_state() {
    let halt = first_stop("x^2", "0", 9.0, ENDLESS).unwrap_err();
    assert!(halt.message.contains("the step size collapsed on `x`"), "{}", halt.message);
}
