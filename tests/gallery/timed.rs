use super::{assert_fires, event_values, example, finish, run_with};
use crate::maths::{assert_share, gaps};
use crate::support::assert_near;
use epicycle::prelude::*;

#[test]
fn ticks_alternate_and_do_not_drift() {
    let ticks =
        |beats: u32| -> Vec<f64> { (0..beats).flat_map(|k| [0.3, 0.8].map(|t| 0.8 * f64::from(k) + t)).collect() };
    assert_fires(&finish(example("tick_generator.toml")), "tick", &ticks(5));
    let long = run_with(example("tick_generator.toml"), Run::until(8000.1));
    crate::support::assert_times(&long.times_of("tick"), &ticks(10_000), 4e-12);
}

#[test]
fn the_meters_add_coins_up_to_their_limit() {
    // 20 minutes from 2.5, and the limit of 45 from 42.5.
    let hybrid = finish(example("parking_meter.toml"));
    assert_fires(&hybrid, "flag", &[22.5, 87.5]);
    assert_fires(&hybrid, "pay", &[2.5, 8.5, 40.5, 41.5, 42.5]);

    let digital = finish(example("parking_meter_ticks.toml"));
    assert_fires(&digital, "flag", &[22.0, 87.0]);
    assert_fires(&digital, "clock.minute", &(1..=100).map(f64::from).collect::<Vec<_>>());
    assert_eq!(digital.outcome.choices, []);
}

#[test]
fn a_perfect_link_delivers_once_a_round_trip_and_a_dead_one_never() {
    let perfect = run_with(example("lossy_link.toml"), Run::until(8.0).set("loss", 0.0));
    assert_fires(&perfect, "delivered", &[1.0, 3.0, 5.0, 7.0]);
    assert_fires(&perfect, "sender.time_out", &[]);
    let dead = run_with(example("lossy_link.toml"), Run::until(8.0).set("loss", 1.0));
    assert_fires(&dead, "sender.send", &[0.0, 3.0, 6.0]);
    assert_fires(&dead, "delivered", &[]);
}

#[test]
fn a_lossy_link_delivers_each_packet_once_after_a_geometric_number_of_tries() {
    let run = run_with(example("lossy_link.toml"), Run::until(15_000.0));
    let delivered = event_values(&run, "delivered");
    assert!(delivered.iter().zip(1..).all(|(&number, k)| number == f64::from(k)));
    // A try succeeds if both the packet and its acknowledgement get through. That takes 2 s, and a failure 3 s.
    let took = gaps(&run.times_of("sender.next"));
    let success = 0.8 * 0.8;
    assert!(delivered.len() - took.len() <= 1);
    for failures in 0..4 {
        let count = took.iter().filter(|&&time| time == 2.0 + 3.0 * f64::from(failures)).count();
        assert_share(count, took.len(), success * (1.0_f64 - success).powi(failures));
    }
    assert_share(run.times_of("receiver.repeat").len(), run.times_of("uplink.arrive").len(), 0.2);
}

#[test]
fn the_side_road_gets_green_only_when_a_car_waits() {
    let run = finish(example("traffic_lights.toml"));
    // The car at 40 meets green. That at 100 finds the least green served, and that at 121 waits for it, from 123.
    assert_fires(&run, "sensor.request", &[10.0, 20.0, 100.0, 121.0]);
    assert_fires(&run, "lights.main_go->main_amber", &[30.0, 100.0, 153.0]);
    assert_fires(&run, "lights.side_amber->main_go", &[53.0, 123.0, 176.0]);
    let main = run.trace.column("main").unwrap();
    let side = run.trace.column("side").unwrap();
    assert!(main.iter().zip(side).all(|(main, side)| main * side == 0.0), "one road always has red");
}

#[test]
fn the_dome_light_lingers_and_fades() {
    let run = finish(example("dome_light.toml"));
    assert_fires(&run, "closing->dark", &[16.0, 41.0]);
    assert_fires(&run, "closing.lingering->fading", &[14.0, 32.0]);
    assert_fires(&run, "closing.drive_off", &[39.0]);
    // Fully on from 1 to 14, 20 to 32 and 33 to 39; two whole fades, and the brighter half of one.
    assert_near(run.last("energy").unwrap(), 5.0 * (13.0 + 12.0 + 6.0 + 2.0 + 0.75), 1e-8);
}
