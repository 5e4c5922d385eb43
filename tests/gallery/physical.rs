use super::{assert_fires, event_times, event_values, example, finish, run_with, stays};
use crate::maths::{assert_distributed, ends, first_time, integral, uniform_cdf};
use crate::support::{assert_mentions, assert_near, assert_times};
use epicycle::prelude::*;
use std::f64::consts::{FRAC_PI_2, PI};
use std::iter::{once, repeat, successors};

fn cooling(from: f64, to: f64) -> f64 {
    30.0 * ((from - 5.0) / (to - 5.0)).ln()
}

fn heating(from: f64, to: f64) -> f64 {
    30.0 * ((30.0 - from) / (30.0 - to)).ln()
}

fn switches_between(low: f64, high: f64) -> Vec<f64> {
    ends(once(cooling(20.0, low)).chain([heating(low, high), cooling(high, low)].into_iter().cycle()), 60.0)
}

#[test]
fn the_thermostats_switch_at_their_thresholds() {
    assert_times(&event_times(&finish(example("thermostat.toml"))), &switches_between(19.0, 21.0), 1e-7);
    for (choice, low, high) in [(Choice::Earliest, 19.0, 21.0), (Choice::Latest, 18.0, 22.0)] {
        let run = run_with(example("thermostat_optional.toml"), Run::new().choice(choice));
        assert_times(&event_times(&run), &switches_between(low, high), 1e-7);
    }
}

#[test]
fn the_optional_thermostat_switches_uniformly_within_its_slack() {
    let run = run_with(example("thermostat_optional.toml"), Run::until(20_000.0));
    let mut temperature = 20.0;
    let mut late_on = Vec::new();
    let mut late_off = Vec::new();
    for (off, on) in stays(&run, "off").into_iter().zip(stays(&run, "on")) {
        late_on.push(off - cooling(temperature, 19.0));
        temperature = 5.0 + (temperature - 5.0) * (-off / 30.0).exp();
        late_off.push(on - heating(temperature, 21.0));
        temperature = 30.0 + (temperature - 30.0) * (-on / 30.0).exp();
    }
    assert_distributed(&late_on, uniform_cdf(0.0, cooling(19.0, 18.0)));
    assert_distributed(&late_off, uniform_cdf(0.0, heating(21.0, 22.0)));
}

#[test]
fn the_balls_flights_shrink_geometrically() {
    let fall = (20.0 / 9.81_f64).sqrt();
    let run = finish(example("bouncing_ball.toml"));
    assert_fires(&run, "bounce", &ends(once(fall).chain((1..).map(|k| 2.0 * fall * 0.8_f64.powi(k))), 10.0));
    let speeds: Vec<f64> = (0..7).map(|k| 9.81 * fall * 0.8_f64.powi(k)).collect();
    assert_times(&event_values(&run, "impact"), &speeds, 1e-8);

    let outcome = run_with(example("bouncing_ball.toml"), Run::until(20.0)).outcome;
    assert_eq!(outcome.status, Status::Zeno);
    assert_near(outcome.time, fall * 1.8 / 0.2, 1e-8);
}

#[test]
fn the_ball_comes_to_rest_twice() {
    let run = finish(example("ball_at_rest.toml"));
    let fall = (4.0 / 9.81_f64).sqrt();
    assert_fires(&run, "bouncing->resting", &[fall * 1.6 / 0.4, 4.0 + 8.0 / 9.81 / 0.4]);
    let first_bounces: Vec<f64> = (0..20).map(|k| fall * (4.0 - 3.0 * 0.6_f64.powi(k))).collect();
    assert_times(&run.times_of("bounce")[..20], &first_bounces, 1e-8);
    assert!(run.trace.column("height").unwrap().iter().all(|&height| height > -1e-12));
    assert_eq!((run.last("height"), run.last("velocity")), (Some(0.0), Some(0.0)));
}

/// The position and velocity of a unit mass on a spring, `t` after it had `(x, v)`.
fn swing((x, v): (f64, f64), stiffness: f64, rest: f64, t: f64) -> (f64, f64) {
    let omega = stiffness.sqrt();
    let (sin, cos) = (omega * t).sin_cos();
    (rest + (x - rest) * cos + v / omega * sin, v * cos - (x - rest) * omega * sin)
}

#[test]
fn the_masses_stick_and_part() {
    let mut left = (0.0, 0.0);
    let mut right = (3.5, 0.0);
    let mut durations = Vec::new();
    for _ in 0..3 {
        let apart = |t: f64| (swing(left, 1.0, 1.0, t), swing(right, 4.0, 2.0, t));
        let Some(meeting) = first_time(|t| apart(t).0.0 >= apart(t).1.0, 12.0) else { break };
        let ((x, v1), (_, v2)) = apart(meeting);
        let stuck = |t: f64| swing((x, (v1 + v2) / 2.0), 2.5, 1.8, t);
        let parting = first_time(|t| 3.5 - 1.5 * stuck(t).0 > 8.0 * (-t).exp(), 12.0).unwrap();
        left = stuck(parting);
        right = stuck(parting);
        durations.extend([meeting, parting]);
    }
    let expected = ends(durations, 12.0);
    assert_eq!(expected.len(), 4);
    assert_times(&event_times(&finish(example("sticky_masses.toml"))), &expected, 1e-7);
}

/// The time that a ball of the cradle takes to fall from 0.5 rad: an elliptic integral.
fn quarter_period() -> f64 {
    let slowness = |u: f64| 1.0 / (1.0 - (0.25_f64.sin() * u.sin()).powi(2)).sqrt();
    (0.25 / 9.81_f64).sqrt() * integral(slowness, 0.0, FRAC_PI_2)
}

#[test]
fn the_cradle_clicks_every_half_period_of_a_pendulum() {
    let quarter = quarter_period();
    let clicks = ends(once(quarter).chain(repeat(2.0 * quarter)), 20.0);
    let run = run_with(example("newtons_cradle.toml"), Run::until(20.0));
    for name in ["click12", "click23", "click34"] {
        assert_fires(&run, name, &clicks);
    }
    let there_and_back: Vec<&str> = run.events[..6].iter().map(|event| event.name.as_str()).collect();
    assert_eq!(there_and_back, ["click12", "click23", "click34", "click34", "click23", "click12"]);

    let two = run_with(example("newtons_cradle.toml"), Run::until(2.0 * quarter).set("a2", -0.5));
    assert_times(&["a1", "a2", "a3", "a4"].map(|angle| two.last(angle).unwrap()), &[0.0, 0.0, 0.5, 0.5], 1e-8);
    assert_times(&event_times(&two), &[quarter; 4], 1e-8);
}

#[test]
fn two_lifted_balls_go_on_clicking() {
    let clicks = ends(once(quarter_period()).chain(repeat(2.0 * quarter_period())), 20.0);
    let four_each: Vec<f64> = clicks.iter().flat_map(|&click| [click; 4]).collect();
    let run = run_with(example("newtons_cradle.toml"), Run::until(20.0).set("a2", -0.5));
    assert_times(&event_times(&run), &four_each, 1e-7);
}

#[test]
fn the_pumps_delay_overshoots_both_marks() {
    // In r = sqrt(level), draining is r' = -1/4, and filling is dt = 4 r dr / (3 - r).
    let filling = |from: f64, to: f64| 4.0 * (from - to) + 12.0 * ((3.0 - from) / (3.0 - to)).ln();
    let lowest = 0.8;
    let highest = 2.0 + first_time(|rise| filling(2.0, 2.0 + rise) >= 0.8, 0.9).unwrap();
    let pumping = filling(lowest, 2.0) + 0.8;
    let idle = 4.0 * (highest - lowest);
    let run = finish(example("tank_pump.toml"));
    assert_fires(&run, "idle->pumping", &ends(once(2.8).chain(repeat(pumping + idle)), 30.0));
    assert_fires(&run, "pumping->idle", &ends(once(2.8 + pumping).chain(repeat(pumping + idle)), 30.0));
}

#[test]
fn switching_stretches_the_state_every_quarter_turn() {
    let quarters = ends(repeat(FRAC_PI_2), 13.0);
    assert_times(&event_times(&finish(example("unstable_switching.toml"))), &quarters, 1e-7);
    for stretch in [2.0, 1.0] {
        let run = run_with(example("unstable_switching.toml"), Run::until(4.0 * PI).set("stretch", stretch));
        assert_near(run.last("x[0]").unwrap(), (stretch * (-0.2 * FRAC_PI_2).exp()).powi(8), 1e-7);
    }
}

#[test]
fn the_two_tanks_end_when_the_spare_water_is_gone() {
    // 8 spare units leak at 2 + 3 - 4. What one tank gains in a stay, it loses in the next.
    let run = run_with(example("two_tanks.toml"), Run::new());
    assert_eq!(run.outcome.status, Status::Zeno);
    assert_near(run.outcome.time, 8.0, 1e-9);
    assert_mentions(&run.outcome.message, &["first->second", "second->first"]);
    let later = successors(Some(3.0), |stay| Some(stay / 3.0)).flat_map(|stay| [stay, stay / 3.0]);
    assert_times(&event_times(&run)[..20], &ends(once(2.0).chain(later).take(20), 8.0), 1e-9);
    assert_times(&["level1", "level2"].map(|level| run.last(level).unwrap()), &[1.0, 1.0], 1e-8);
}

#[test]
fn the_block_sticks_and_slips_in_a_cycle() {
    // It slips from x = 0.75 around x = 0.5, at 2 rad/s, through three quarters of a turn, and sticks at x = 0.25.
    let run = finish(example("stick_slip.toml"));
    let period = 0.75 * PI + 1.0;
    assert_fires(&run, "stick->slip", &ends(once(1.5).chain(repeat(period)), 12.0));
    assert_fires(&run, "slip->stick", &ends(once(0.5 + period).chain(repeat(period)), 12.0));
}

#[test]
fn sliding_rejects_the_wind() {
    // Until it slides, s' = -2 + 0.8 sin 2t, and x' = s - x throughout.
    let s = |t: f64| 3.4 - 2.0 * t - 0.4 * (2.0 * t).cos();
    let arrival = first_time(|t| s(t) <= 0.0, 8.0).unwrap();
    let x = (3.0 + integral(|t| s(t) * t.exp(), 0.0, arrival)) * (-8.0_f64).exp();
    let run = finish(example("sliding_mode.toml"));
    assert_times(&event_times(&run), &[arrival], 1e-8);
    assert_near(run.last("x").unwrap(), x, 1e-10);
    assert_near(run.last("s").unwrap(), 0.0, 1e-12);
    assert_near(run.last("force").unwrap(), x - 0.8 * 16.0_f64.sin(), 1e-8);
    assert!(run.outcome.stats.steps < 500, "it chatters");
}

#[test]
fn a_strong_wind_ends_each_slide() {
    let run = run_with(example("sliding_mode.toml"), Run::new().set("gust", 3.0));
    let ended: Vec<f64> = event_times(&run).into_iter().skip(1).step_by(2).collect();
    assert_times(&ended, &[2.0, 3.0, 4.0].map(|k| ((2.0_f64 / 3.0).asin() + k * PI) / 2.0), 1e-8);
}

#[test]
fn the_check_valve_shuts_holds_and_opens() {
    let run = finish(example("check_valve.toml"));
    // The root of the head falls at the rate 1, so 1e-12 of head is left a microsecond before it shuts.
    assert_times(&run.times_of("shuts"), &[2.0], 1e-5);
    assert_fires(&run, "opens", &[6.0]);
    let flow = run.last("flow").unwrap();
    assert_near(-flow - 0.5 * (1.0 - 2.0 * flow).ln(), 2.0, 1e-7);
    assert_near(run.last("first").unwrap() + run.last("second").unwrap(), 2.0, 1e-9);
}

#[test]
fn each_phase_of_the_rectifier_conducts_for_a_third_of_a_period() {
    let run = run_with(example("three_phase_rectifier.toml"), Run::new().record("volt_seconds"));
    for (name, degrees) in [("a_conducts", 30.0), ("b_conducts", 150.0), ("c_conducts", 270.0)] {
        assert_fires(&run, name, &[degrees, degrees + 360.0].map(|angle| angle / 360.0 / 50.0));
    }
    assert_near(run.last("volt_seconds").unwrap() / 0.04, 325.0 * 27f64.sqrt() / PI, 1e-6);
}

#[test]
fn the_neuron_spikes_with_the_period_of_its_flow() {
    let slowness = |v: f64| 10.0 / (-45.0 - v + 2.0 * ((v + 50.0) / 2.0).exp());
    let period = integral(slowness, -68.0, -40.0) + integral(slowness, -40.0, 30.0);
    assert_times(&finish(example("spiking_neuron.toml")).times_of("spike"), &ends(repeat(period), 100.0), 1e-6);
}
