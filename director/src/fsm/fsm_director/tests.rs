use super::*;
use crate::fixture::{Fixture, value_of};
use epicycle_kernel::{Body, Choice, Transition};

/// Starts a director on a model, and hands it to `test`.
fn started<R>(mut fixture: Fixture, test: impl FnOnce(&mut FsmDirector, &mut Instant<'_>) -> R) -> R {
    let (cx, evaluator) = fixture.unstarted();
    let mut at = Instant { cx, evaluator, log: &mut Log::default(), scratch: &mut FsmScratch::default() };
    let mut director = FsmDirector::default();
    director.start(&mut at).unwrap();
    at.cx.begin_instant();
    test(&mut director, &mut at)
}

fn microstep(director: &mut FsmDirector, at: &mut Instant<'_>) -> Fallible<Firing> {
    director.open_microstep(at, director.microstep() == 0)?;
    director.publish_signals(at, true)?;
    director.find_candidates(at)?;
    let firing = director.fire_candidates(at)?;
    director.close_microstep(at, false);
    Ok(firing)
}

/// The microstep and the name of each transition that fires in the first five microsteps.
fn firings(fixture: Fixture) -> Fallible<Vec<(u32, String)>> {
    started(fixture, |director, at| {
        (0..5).try_for_each(|_| microstep(director, at).map(drop))?;
        let name = |entry: &Entry| match entry.happening {
            Happening::Transition { transition, .. } => {
                Some((entry.n, at.cx.plan.model.transition_path(transition).to_string()))
            }
            _ => None,
        };
        Ok(at.log.entries.iter().filter_map(name).collect())
    })
}

fn named(name: &str) -> Transition {
    Transition::new().name(name)
}

fn two_regions(first: Transition, second: Transition) -> Fixture {
    Fixture::new(&[], |body| {
        body.state("k", 0.0);
        body.region("a", |region| region.transition(first));
        body.region("b", |region| region.transition(second));
    })
}

#[test]
fn another_machine_sees_an_assignment_in_the_next_microstep() {
    let fixture = two_regions(named("set").guard("k == 0").set("k", 1.0), named("see").guard("k == 1").set("k", 2.0));
    assert_eq!(firings(fixture).unwrap(), [(1, "a.set".to_owned()), (2, "b.see".to_owned())]);
}

#[test]
fn two_machines_must_not_assign_different_values() {
    let fixture = two_regions(named("one").guard("k == 0").set("k", 1.0), named("two").guard("k == 0").set("k", 2.0));
    let message = firings(fixture).unwrap_err().message;
    assert!(
        message.contains("`a.one` and `b.two` assign different values to `k` in one microstep (1 and 2)"),
        "{message}"
    );
}

#[test]
fn a_guard_that_holds_only_at_the_instant_fires_once() {
    let bounce = |body: &mut Body| body.transition(named("bounce").guard("h <= 0").set("v", "-v"));
    let ball = || Fixture::new(&[("h", 0.0, "v"), ("v", -3.0, "-10")], bounce);
    assert_eq!(firings(ball()).unwrap(), [(1, "bounce".to_owned())]);
    assert_eq!(started(ball(), |director, at| microstep(director, at).map(|_| value_of(&at.cx, "v"))), Ok(3.0));
}

#[test]
fn a_random_time_is_drawn_once_the_stretch_is_known() {
    let fixture = Fixture::new(&[("x", 0.0, "1")], |body| body.transition(named("may").guard("x < 4").optional()));
    started(fixture.choosing(Choice::Random), |director, at| {
        director.open_microstep(at, true).unwrap();
        director.publish_signals(at, true).unwrap();
        director.find_candidates(at).unwrap();
        let Ok(Firing::Asks(request)) = director.fire_candidates(at) else { panic!("it does not ask") };
        assert!(matches!(director.answer(at, request, Time::new(4.0)), Ok(Firing::Nothing)));
        let due = FsmDirector::next_due(&at.cx).high;
        assert!(0.0 < due && due < 4.0, "{due}");
        assert!(matches!(microstep(director, at), Ok(Firing::Nothing)));
    });
}
