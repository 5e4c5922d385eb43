//! When time cannot pass: Zeno points and endless instants.

use crate::support::*;
use epicycle::prelude::*;
use proptest::prelude::*;

const GUARDS: [&str; 6] =
    ["h <= floor", "h < floor", "h == floor", "h <= floor && v < 0", "h == floor && v < 0", "exp(h - floor) <= 1"];

/// A ball dropped from 5 above its floor, which it first hits at t = 1.
fn ball(e: f64, floor: f64, guard: &str, more: &str) -> String {
    format!(
        "params = {{ e = {e}, floor = {floor} }}\nstate = {{ h = 'floor + 5', v = 0, clock = 0 }}\nder.clock = 1\n\
         mode.flying.der = {{ h = 'v', v = -10 }}\nmode.resting = {{}}\n{more}\n\
         [[transition]]\nname = 'bounce'\nfrom = 'flying'\nguard = '{guard}'\nset.v = '-e*v'"
    )
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn a_ball_never_passes_the_floor_and_reports_its_limit(
        e in prop_oneof![Just(0.01), Just(0.99), 0.01..0.99],
        floor in prop_oneof![Just(0.0), -3.0..3.0],
        guard in prop::sample::select(&GUARDS[..]),
        solver in prop::sample::select(&[Solver::Auto, Solver::Rk23, Solver::Dopri5, Solver::Dop853, Solver::Radau][..]),
        has_invariant: bool,
    ) {
        let model = ball(e, floor, guard, if has_invariant { "invariant = 'h >= floor'" } else { "" });
        let run = plan(&model).simulate(Run::until(300.0).solver(solver)).unwrap();
        let limit = (1.0 + e) / (1.0 - e);
        prop_assert_eq!(run.outcome.status, Status::Zeno, "{}", run.outcome.message);
        assert_mentions(&run.outcome.message, &["the gaps between the events of `bounce`", "on = \"zeno\""]);
        assert_near(run.outcome.time, limit, 1e-7 * limit);
        prop_assert!(run.trace.column("h").unwrap().iter().all(|&h| h >= floor - 1e-12));
        assert_near(run.last("v").unwrap(), 0.0, 1e-5);
        assert_near(run.last("clock").unwrap(), run.outcome.time, 1e-7 * limit);
        for (k, &t) in (0..).zip(&run.times_of("bounce")) {
            assert_near(t, limit - 2.0 * e.powi(k + 1) / (1.0 - e), 1e-7 * limit);
        }
    }
}

#[test]
fn on_zeno_goes_on_from_the_limit_state() {
    let rest = "[[transition]]\nfrom = 'flying'\nto = 'resting'\non = 'zeno'";
    for start in [0.0, 1e6] {
        let run = plan(&ball(0.5, 1.0, "h <= floor", rest)).simulate(Run::until(start + 5.0).start(start)).unwrap();
        assert_eq!(run.outcome.status, Status::Finished);
        assert_times(&run.times_of("flying->resting"), &[start + 3.0], 1e-8);
        for (name, value) in [("h", 1.0), ("v", 0.0), ("clock", 5.0)] {
            assert_near(run.last(name).unwrap(), value, 1e-7);
        }
    }
}

#[test]
fn a_ball_that_does_not_bounce_at_all_stops_at_its_first_impact() {
    for (e, guard) in [(0.0, GUARDS[0]), (0.0, GUARDS[3]), (1e-9, GUARDS[0]), (1e-9, GUARDS[2])] {
        let run = simulate(&ball(e, 0.0, guard, ""), 5.0);
        assert_eq!((run.outcome.status, run.last("h")), (Status::Zeno, Some(0.0)), "{e} {guard}");
        assert_near(run.outcome.time, 1.0, 1e-8);
    }
}

#[test]
fn a_cycle_with_uneven_gaps_is_extrapolated_past_an_unrelated_clock() {
    // The gaps are 1, 3 and 0.5 times a scale that shrinks by a fifth with every cycle.
    let model = "params.gaps = [1, 3, 0.5]\nstate = { x = 0, k = 0, scale = 1, ticks = 0 }\nder.x = 1\n\
                 actors.clock = { type = 'Clock', period = 0.01 }\n\
                 [[transition]]\non = 'clock.y'\nset.ticks = 'ticks + 1'\n\
                 [[transition]]\nname = 'lap'\nguard = 'x >= scale*gaps[k]'\n\
                 set = { x = 0, k = '(k + 1) % 3', scale = 'k == 2 ? 0.8*scale : scale' }";
    let outcome = simulate(model, 30.0).outcome;
    assert_eq!(outcome.status, Status::Zeno);
    assert_near(outcome.time, 4.5 / 0.2, 1e-9);
    assert_mentions(&outcome.message, &["`lap`"]);
}

#[test]
fn gaps_that_shrink_and_then_level_off_are_not_zeno() {
    let model = "state = { x = 0, gap = 1 }\nder.x = 1\n[[transition]]\nguard = 'x >= gap'\nset = { x = 0, gap = 'max(gap/2, 2^-30)' }";
    let outcome = simulate(model, 2.0 + 1000.5 * 2f64.powi(-30)).outcome;
    // The first 30 gaps add up to 2 - 2^-29.
    assert_eq!((outcome.status, outcome.stats.transitions), (Status::Finished, 30 + 1002));
}

#[test]
fn a_ball_that_is_stopped_at_a_tiny_speed_is_not_zeno() {
    let stop = "[[transition]]\nfrom = 'flying'\nto = 'resting'\nguard = 'h <= floor && abs(v) < 1e-9'";
    let run = simulate(&ball(0.5, 0.0, GUARDS[0], stop), 5.0);
    // The speed halves from 10 at each bounce, and 10/2^34 is the first below 1e-9.
    assert_eq!((run.outcome.status, run.times_of("bounce").len()), (Status::Finished, 34));
}

#[test]
fn switches_of_a_branch_can_pile_up_too() {
    // The twisting controller: from rest at x, a half turn takes sqrt(6x)/1.5 and ends at rest at -x/3.
    let outcome = simulate("state = { x = 1, v = 0 }\nder = { x = 'v', v = '-2*sign(x) - sign(v)' }", 20.0).outcome;
    assert_eq!(outcome.status, Status::Zeno, "{}", outcome.message);
    assert_near(outcome.time, (2f64.sqrt() + 2f64.sqrt() / 3.0) / (1.0 - 3f64.sqrt().recip()), 1e-8);
    assert_mentions(&outcome.message, &["`sign(x)`", "`sign(v)`"]);
}

#[test]
fn a_bounce_at_the_stop_time_or_on_a_tick_is_one_bounce() {
    let clock = "actors.clock = { type = 'Clock', period = 1 }\n[[transition]]\non = 'clock.y'";
    for (stop, more) in [(3.0, ""), (5.0, ""), (9.0, clock)] {
        let run = plan(&ball(1.0, 0.0, GUARDS[0], more)).simulate(Run::until(stop)).unwrap();
        assert_eq!((run.outcome.status, run.times_of("bounce").len()), (Status::Finished, (stop as usize).div_ceil(2)));
    }
}

#[test]
fn an_endless_instant_suggests_rises() {
    let outcome = simulate("[[transition]]\nname = 'again'\nguard = 't >= 1'", 2.0).outcome;
    assert_eq!((outcome.status, outcome.time), (Status::Zeno, 1.0));
    assert_mentions(&outcome.message, &["`again`", "10010 microsteps", "rises(...)"]);
}

#[test]
fn an_on_zeno_that_does_not_help_ends_the_run() {
    let outcome = simulate("[[transition]]\nguard = 't >= 1'\n[[transition]]\non = 'zeno'", 2.0).outcome;
    assert_eq!((outcome.status, outcome.time), (Status::Zeno, 1.0));
}

#[test]
fn budgets_bound_the_rest() {
    let plan = plan(&ball(1.0, 0.0, GUARDS[0], ""));
    let outcome = plan.simulate(Run::until(1e9).max_transitions(10)).unwrap().outcome;
    assert_eq!(outcome.status, Status::Zeno);
    assert_near(outcome.time, 21.0, 1e-9);
    assert_mentions(&outcome.message, &["budget of 10 transitions", "`bounce`", "`max_transitions`"]);
    let outcome = plan.simulate(Run::until(1e9).max_steps(100)).unwrap().outcome;
    assert_eq!(outcome.status, Status::Failed);
    assert_mentions(&outcome.message, &["budget of 100 steps", "`max_steps`"]);
}
