use super::*;
use crate::fixture::{Fixture, slot_of};
use epicycle_kernel::Transition;
use epicycle_plan::ids::TransitionId;

/// Shows a detector one transition firing after each of `gaps`, with `x = 2 t`, until it finds a limit.
fn limit_of(gaps: impl Iterator<Item = f64>) -> Option<Box<ZenoLimit>> {
    let mut fixture =
        Fixture::new(&[("x", 0.0, "2")], |body| body.transition(Transition::new().name("hit").guard("x < 0")));
    let (mut cx, evaluator) = fixture.settled();
    let rule = TransitionId::new(0);
    let fired = [Fired { rule, transition: rule, is_rearmed: false, last_microstep: 1, times: 1 }];
    let arrival = Arrival { reaches_breakpoint: true, ..Arrival::default() };
    let mut detector = ZenoDetector::default();
    gaps.take(1000).find_map(|gap| {
        cx.arrive_at(cx.now().plus(gap));
        cx.overwrite(slot_of(&cx, "x"), 2.0 * cx.now().high);
        detector.observe(&cx, evaluator, &arrival, gap, &fired, Time::NEVER)
    })
}

#[test]
fn geometric_gaps_give_their_sum_and_the_state_there() {
    let limit = limit_of((0..).map(|k| 0.75f64.powi(k))).unwrap();
    assert!((limit.time.high - 4.0).abs() < 1e-14, "{limit:?}");
    assert!((limit.states[0].1 - 8.0).abs() < 1e-13, "{limit:?}");
    assert!(limit.cause.starts_with("the gaps between the events of `hit` shrink geometrically"), "{limit:?}");
}

#[test]
fn a_cycle_of_unlike_gaps_is_extrapolated_as_a_whole() {
    let limit = limit_of((0..).flat_map(|k| [1.0, 0.1].map(|share| share * 0.5f64.powi(k)))).unwrap();
    assert!((limit.time.high - 2.2).abs() < 1e-14, "{limit:?}");
}

#[test]
fn gaps_that_level_off_are_not_zeno() {
    assert_eq!(limit_of((0..).map(|k| 0.5f64.powi(k) + 1e-10)), None);
}

#[test]
fn instants_that_time_cannot_tell_apart_are_zeno_where_they_are() {
    let limit = limit_of(std::iter::once(1.0).chain(std::iter::repeat(1e-17))).unwrap();
    assert!((limit.time.high - 1.0).abs() < 1e-14 && limit.cause.contains("below the resolution of time"), "{limit:?}");
}

#[test]
fn limits_cannot_be_passed_for_ever_at_one_time() {
    let mut fixture = Fixture::new(&[("x", 0.0, "1")], |_| ());
    let (mut cx, _) = fixture.settled();
    let mut detector = ZenoDetector::default();
    cx.arrive_at(Time::new(1.0));
    assert_eq!((0..100).take_while(|_| detector.pass_limit(&cx)).count(), MOST_ATTEMPTS as usize);
    cx.arrive_at(Time::new(2.0));
    assert!(detector.pass_limit(&cx));
}

#[test]
fn gaps_are_extrapolated_once_they_have_shrunk_and_blamed_once_they_have_shrunk_further() {
    let mut now = Time::default();
    let mut track = Track::new(Subject::Switch(0), 1, now);
    let stages = (0..12).map(|k| {
        now = now.plus(0.5f64.powi(k));
        track.record(now, &[], 0.0);
        u8::from(track.has_estimate()) + u8::from(track.tail(now).is_some())
    });
    assert!(stages.eq([0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 2, 2]));
}

#[test]
fn two_gaps_are_too_few_to_be_called_steady() {
    let mut fixture = Fixture::new(&[("x", 0.0, "1")], |body| body.transition(Transition::new().guard("x < 0")));
    let (mut cx, evaluator) = fixture.settled();
    let rule = TransitionId::new(0);
    let fired = Fired { rule, transition: rule, is_rearmed: false, last_microstep: 1, times: 1 };
    let mut detector = ZenoDetector::default();
    let gaps = [1.0, 2.0, 3.0, 4.0].map(|t| {
        cx.arrive_at(Time::new(t));
        detector.observe(&cx, evaluator, &Arrival::default(), 1.0, &[fired], Time::NEVER);
        detector.steady_gap(&cx, fired)
    });
    assert_eq!(gaps, [None, None, None, Some(1.0)]);
}
