use super::{assert_fires, event_times, example, finish, run_with};
use crate::maths::{ends, first_time};
use crate::support::{assert_mentions, assert_near, assert_times};
use epicycle::prelude::*;

/// Where a vehicle is after `t` on a straight line or an arc.
fn drive([x, y, heading]: [f64; 3], turn: f64, t: f64) -> [f64; 3] {
    let chord = if turn == 0.0 { t } else { 2.0 * (turn * t / 2.0).sin() / turn };
    let (sin, cos) = (heading + turn * t / 2.0).sin_cos();
    [x + chord * cos, y + chord * sin, heading + turn * t]
}

#[test]
fn the_vehicle_drives_lines_and_arcs() {
    let offset = |[x, y, heading]: [f64; 3]| y + heading.sin() / 2.0 - 1.0 + (x / 2.0 + heading.cos() / 4.0).cos();
    // The halt takes 2 s out of the 16, and changes nothing else.
    let mut pose = [0.0; 3];
    let mut turn = 0.0;
    let mut driven = 0.0;
    let mut expected = vec![1.3, 3.3];
    loop {
        let error = |t: f64| offset(drive(pose, turn, t)).abs();
        let switches = |t: f64| if turn == 0.0 { error(t) > 0.1 } else { error(t) < 0.05 };
        let Some(leg) = first_time(switches, 14.0 - driven) else { break };
        pose = drive(pose, turn, leg);
        driven += leg;
        turn = if turn == 0.0 { -2.0 * offset(pose).signum() } else { 0.0 };
        expected.push(if driven < 1.3 { driven } else { driven + 2.0 });
    }
    expected.sort_by(f64::total_cmp);
    let run = finish(example("guided_vehicle.toml"));
    assert_times(&event_times(&run), &expected, 1e-7);
    assert_times(&["x", "y", "heading"].map(|name| run.last(name).unwrap()), &drive(pose, turn, 14.0 - driven), 1e-7);
    let resumed = run.visits.iter().rfind(|visit| visit.start == 3.3).unwrap();
    assert_eq!(resumed.mode.as_str(), "left");
}

#[test]
fn the_gate_is_down_in_time_unless_the_train_is_too_fast() {
    let run = finish(example("train_gate.toml"));
    assert_fires(&run, "train.far->near", &[25.0, 125.0]);
    assert_fires(&run, "gate.lowering->closed", &[40.0, 140.0]);
    assert_fires(&run, "gate.raising->open", &[67.5, 167.5]);

    // The gate needs 15 s, in which the train may cover 990 m: 66 m/s.
    let at_speed = |speed: f64| run_with(example("train_gate.toml"), Run::new().set("speed", speed)).outcome;
    assert_eq!(at_speed(65.9).status, Status::Finished);
    for speed in [66.1, 80.0] {
        assert_eq!(at_speed(speed).status, Status::Blocked);
        assert_near(at_speed(speed).time, 1990.0 / speed, 1e-9);
    }
}

#[test]
fn the_reactor_is_safe_if_a_rod_recovers_within_26_seconds() {
    // Heating takes 10 s, rod 1 cools in 15 and rod 2 in 6. So rod 1 has 10 + 6 + 10 s of rest.
    let safe = finish(example("reactor_safe.toml"));
    assert_fires(&safe, "reactor.rod1.ready->inside", &[10.0, 51.0, 92.0]);
    assert_fires(&safe, "reactor.rod2.ready->inside", &[35.0, 76.0]);
    assert_eq!(safe.outcome.choices.len(), 1);

    let outcome = run_with(example("reactor_unsafe.toml"), Run::new()).outcome;
    assert_eq!(outcome.status, Status::Blocked);
    assert_near(outcome.time, 51.0, 1e-9);
    assert_mentions(&outcome.message, &["reactor.core.heating_up", "temperature <= high"]);

    for (recovery, status) in [(26.0, Status::Finished), (26.001, Status::Blocked)] {
        let run = run_with(example("reactor_safe.toml"), Run::new().set("reactor.recovery", recovery));
        assert_eq!(run.outcome.status, status, "{}", run.outcome.message);
    }
}

#[test]
fn the_gearbox_shifts_when_asked_and_when_it_must() {
    // Under a constant force, the speed tends to force/drag.
    let after = |speed: f64, force: f64, t: f64| 25.0 * force + (speed - 25.0 * force) * (-0.04 * t).exp();
    let until = |speed: f64, force: f64, goal: f64| 25.0 * ((speed - 25.0 * force) / (goal - 25.0 * force)).ln();
    let redline = until(5.0, 4.0, 15.0);
    let legs = [(0.0, 0.5), (2.4, 5.5 - redline), (0.0, 0.5), (1.5, 5.5), (0.0, 0.5), (2.4, 1.5)];
    let braking_from = legs.into_iter().fold(15.0, |speed, (force, t)| after(speed, force, t));
    let stall = 14.0 + until(braking_from, -1.2, 6.25);

    let run = finish(example("transmission.toml"));
    // The request at 0.1 would stall the engine.
    assert_fires(&run, "asked", &[6.0, 12.0]);
    assert_fires(&run, "forced_up", &[redline]);
    assert_fires(&run, "forced_down", &[stall]);
    assert_near(run.last("speed").unwrap(), after(after(6.25, 0.0, 0.5), -2.0, 25.5 - stall), 1e-7);
}

#[test]
fn congestion_control_converges_to_equal_shares() {
    // The load rises at 2 from 12 to 24. Above 20, the queue grows as the square of the time, to 4.
    let every_cycle = |first: f64| ends([first].into_iter().chain(std::iter::repeat(6.0)), 36.0);
    let run = finish(example("congestion_control.toml"));
    assert_fires(&run, "server.full", &every_cycle(4.0));
    assert_fires(&run, "server.busy->empty", &every_cycle(8.0 - 12.0_f64.sqrt()));
    assert_near(run.last("early.rate").unwrap() - run.last("late.rate").unwrap(), 16.0 / 64.0, 1e-9);
}
