//! A simulation inside a host program.

use crate::checkpoint::{Transcript, assert_same};
use crate::support::{assert_mentions, assert_near, plan, seeded, tight};
use epicycle::crossbeam_channel::{bounded, never, unbounded};
use epicycle::prelude::*;
use epicycle::{Command, Forwarder, Live, Message, Sample};
use proptest::prelude::*;
use std::thread;

/// Three unconnected parts, one of which never stops moving.
const PLANT: &str = "inputs = ['u', 'w: real[2]', 'on: bool', 'name: text', 'kick: event real', 'say: event text']
outputs = ['said: event text', 'y']\nconnect = ['say -> said']\nparams = { k = 1, twice = '2*k', idle = 0 }
state = { x = 0, p = [0, 0], h = 1, v = 0 }\nlet.y = \"on && name == 'fast' ? twice : 0\"
der = { x = 'u - k*x', p = 'w', h = 'v', v = -10 }
region.a.transition = [{ on = 'kick', set.x = 'x + kick' }]
region.b.transition = [{ guard = 'h <= 0', set.v = '-v' }]";

fn start(run: Run) -> Simulation {
    plan(PLANT).start(run.set("u", 0.0).set("w", vec![0.0, 0.0]).set("on", false).set("name", "fast")).unwrap()
}

fn real(simulation: &mut Simulation, name: &str) -> f64 {
    simulation.get(name).unwrap().as_real().unwrap()
}

#[derive(Default)]
struct Rows(Vec<(f64, u32, Vec<f64>)>);

impl Observer for Rows {
    fn sample(&mut self, sample: Sample<'_>) {
        self.0.push((sample.time.t, sample.time.n, sample.values.to_vec()));
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn pauses_reads_clones_and_early_sending_change_no_byte(
        acts in prop::collection::vec((1..12u8, 0..7u8, -2.0..2.0f64), 1..12),
        solver in prop::sample::select(&[Solver::Auto, Solver::Dop853, Solver::Bdf, Solver::Radau][..]),
        every in prop::option::of(Just(0.25)),
    ) {
        let drive = |is_restless: bool| {
            let mut run = Run::until(20.0).solver(solver);
            run.every = every;
            let mut simulation = start(run);
            let mut transcript = Transcript::default();
            let mut t = 0.0;
            for &(gap, kind, value) in &acts {
                let before = t;
t += f64::from(gap) / 8.0;
                let send = |simulation: &mut Simulation| match kind {
                    0 => simulation.send("kick", t, value).unwrap(),
                    1 => simulation.send("say", t, format!("{value}")).unwrap(),
                    _ => {}
                };
                if is_restless {
                    for share in [0.1, 0.5, 0.999] {
                        simulation.advance_to(before + share * (t - before), &mut transcript);
                        ["x", "y", "h", "p[1]"].iter().for_each(|name| _ = real(&mut simulation, name));
                        simulation = simulation.clone();
                    }
                }
                send(&mut simulation);
                simulation.advance_to(t, &mut transcript);
                match kind {
                    2 => simulation.set("u", value),
                    3 => simulation.set("k", value.abs()),
                    4 => simulation.set("h", 1.0 + value.abs()),
                    5 => simulation.set("w[1]", value),
                    _ => Ok(()),
                }
                .unwrap();
            }
            transcript.finish(&mut simulation)
        };
        assert_same(&drive(true), &drive(false), "restless");
    }
}

#[test]
fn every_kind_of_value_can_be_set() {
    let mut simulation = start(tight(9.0));
    simulation.advance_to(1.0, &mut ());
    simulation.set("w", vec![1.0, -2.0]).unwrap();
    simulation.set("p[0]", 10.0).unwrap();
    simulation.set("k", 3).unwrap();
    simulation.set("u", 6.0).unwrap();
    simulation.set("on", true).unwrap();
    assert_eq!((real(&mut simulation, "p[0]"), real(&mut simulation, "twice")), (10.0, 6.0));
    simulation.advance_to(2.0, &mut ());
    assert_near(real(&mut simulation, "x"), 2.0 * (1.0 - (-3f64).exp()), 1e-9);
    assert_near(real(&mut simulation, "p[0]"), 11.0, 1e-12);
    assert_near(real(&mut simulation, "p[1]"), -2.0, 1e-12);
    assert_eq!(real(&mut simulation, "y"), 6.0);
    for (refusal, words) in [
        (simulation.set("w", 1.0), "takes `real[2]`"),
        (simulation.set("y", 1.0), "cannot be set"),
        (simulation.set("u", f64::NAN), "NaN"),
        (simulation.set("name", "fats"), "did you mean `fast`"),
        (simulation.send("u", 3.0, 1.0), "not an event input"),
        (simulation.send("kick", 1.0, 1.0), "too late"),
    ] {
        assert_mentions(&refusal.unwrap_err().to_string(), &[words]);
    }
}

#[test]
fn a_change_makes_one_instant_with_a_row_on_each_side() {
    for name in ["u", "idle", "x"] {
        let mut simulation = start(Run::until(1.0).record(name));
        let mut rows = Rows::default();
        simulation.advance_to(0.3, &mut rows);
        simulation.set(name, 4.0).unwrap();
        simulation.set(name, 5.0).unwrap();
        simulation.run(&mut rows);
        rows.0.retain(|row| row.0 == 0.3);
        assert_eq!(rows.0, [(0.3, 0, vec![0.0]), (0.3, 1, vec![5.0])], "{name}");
    }
}

#[test]
fn a_guard_sees_a_change_at_once_and_only_once() {
    let toml = "inputs = ['u']\nstate.n = 0\ntransition = [{ guard = 'rises(u > 0)', set.n = 'n + 1' }]";
    let mut simulation = plan(toml).start(Run::until(9.0).set("u", 0.0)).unwrap();
    for (t, u, count) in [(1.0, 1.0, 1.0), (2.0, 2.0, 1.0), (3.0, -1.0, 1.0), (3.0, 1.0, 2.0)] {
        simulation.advance_to(t, &mut ());
        simulation.set("u", u).unwrap();
        simulation.advance_to(t, &mut ());
        assert_eq!((real(&mut simulation, "n"), simulation.time().t), (count, t));
    }
}

#[test]
fn a_controller_in_lockstep_gives_the_sampled_loop() {
    for capacity in [0, 1, 100] {
        let mut simulation =
            plan("inputs = ['u']\nstate.x = 1\nder.x = 'u'").start(Run::until(1.0).every(0.125)).unwrap();
        let (commands, orders) = bounded(capacity);
        let (reports, messages) = bounded(capacity);
        let controller = thread::spawn(move || {
            let mut x = 1.0;
            for message in messages {
                match message {
                    Message::Sample { values, .. } => x = values[0],
                    Message::Reached(t) => {
                        commands.send(Command::set("u", -4.0 * x)).unwrap();
                        commands.send(Command::advance_to(t + 0.125)).unwrap();
                    }
                    _ => {}
                }
            }
        });
        let outcome = Live::new().lockstep().run(&mut simulation, orders, reports).unwrap().unwrap();
        controller.join().unwrap();
        assert_near(outcome.values["x"].as_real().unwrap(), 0.5f64.powi(8), 1e-12);
    }
}

#[test]
fn stamped_commands_act_at_their_times_in_any_manner() {
    let mut direct = start(Run::until(3.0));
    direct.send("kick", 2.0, 1.0).unwrap();
    direct.advance_to(1.0, &mut ());
    direct.set("u", 2.0).unwrap();
    for live in [Live::new(), Live::new().paced(300.0), Live::new().lockstep()] {
        let (commands, orders) = unbounded();
        let (reports, messages) = unbounded();
        let all = [
            Command::send("kick", 1.0).at(2.0),
            Command::set("u", 2.0).at(1.0),
            Command::set("u", 9.0).at(-1.0),
            Command::set("q", 1.0),
        ];
        all.into_iter().for_each(|command| commands.send(command).unwrap());
        drop(commands);
        let outcome = live.run(&mut start(Run::until(3.0)), orders, reports).unwrap().unwrap();
        assert_eq!(&outcome, direct.run(&mut ()));
        let messages: Vec<Message> = messages.iter().collect();
        assert_eq!(messages.iter().filter(|it| matches!(it, Message::Refused(_))).count(), 2);
        assert!(matches!(messages.last(), Some(Message::Ended(_))));
    }
}

#[test]
fn two_full_channels_do_not_lock_up() {
    let (commands, orders) = bounded(0);
    let (reports, messages) = bounded(0);
    let run = thread::spawn(move || {
        let mut simulation = start(Run::until(1e9));
        (Live::new().run(&mut simulation, orders, reports).unwrap(), simulation)
    });
    (0..1000).for_each(|k| commands.send(Command::set("u", k)).unwrap());
    commands.send(Command::pause()).unwrap();
    assert!(messages.iter().all(|message| !matches!(message, Message::Ended(_) | Message::Refused(_))));
    let (outcome, mut simulation) = run.join().unwrap();
    assert_eq!((outcome, real(&mut simulation, "u")), (None, 999.0));
}

#[test]
fn a_receiver_that_leaves_stops_the_run() {
    let (reports, messages) = bounded(4);
    let listener = thread::spawn(move || messages.iter().take(50).count());
    assert_eq!(start(Run::until(1e9)).run(&mut Forwarder::new(reports.clone())).status, Status::Interrupted);
    assert_eq!(listener.join().unwrap(), 50);
    assert_eq!(Live::new().run(&mut start(Run::until(1e9)), never(), reports.clone()).unwrap(), None);
    assert_mentions(
        Live::new().paced(0.0).run(&mut start(tight(1.0)), never(), reports).unwrap_err().message(),
        &["speed"],
    );
}

#[test]
fn only_samples_are_ever_dropped() {
    let (reports, messages) = bounded(1);
    let run = thread::spawn(move || {
        Live::new().dropping_samples().run(&mut start(Run::until(9.0).every(1e-3)), never(), reports)
    });
    // The ball lands after sqrt(0.2), and then after twice that each time.
    assert_eq!(messages.iter().filter(|it| matches!(it, Message::Event(_))).count(), 10);
    assert!(run.join().unwrap().unwrap().is_some());
}

#[path = "../examples/controller_thread.rs"]
mod controller_thread;

#[test]
fn the_controller_on_another_thread_holds_its_speed() {
    controller_thread::main().unwrap();
}
