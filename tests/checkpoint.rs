//! Saving a run and going on from it.

mod by_name;
mod command;

use crate::support::{assert_mentions, assert_near, for_every_case, in_repository, plan, seeded};
use epicycle::prelude::*;
use epicycle::{Checkpoint, Interest, ModeChange, Occurrence, Sample};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::fmt::Write;

/// Everything that a run shows, to the last digit.
#[derive(Default)]
pub struct Transcript(pub String);

impl Observer for Transcript {
    fn sample(&mut self, sample: Sample<'_>) {
        writeln!(self.0, "{sample:?}").unwrap();
    }

    fn event(&mut self, event: &Occurrence) {
        writeln!(self.0, "{event:?}").unwrap();
    }

    fn mode(&mut self, change: ModeChange) {
        writeln!(self.0, "{change:?}").unwrap();
    }
}

impl Transcript {
    pub fn finish(mut self, simulation: &mut Simulation) -> String {
        let outcome = format!("{:?}", simulation.run(&mut self));
        self.0 + &outcome
    }
}

#[track_caller]
pub fn assert_same(actual: &str, expected: &str, context: &str) {
    let difference = actual.lines().zip(expected.lines()).find(|(a, b)| a != b);
    assert!(actual == expected, "{context}: {difference:#?}");
}

fn through_bytes(plan: &Plan, simulation: &Simulation) -> Simulation {
    let checkpoint = Checkpoint::from_bytes(&simulation.checkpoint().unwrap().to_bytes()).unwrap();
    assert!(checkpoint.is_exact_for(plan));
    plan.resume(&checkpoint).unwrap()
}

/// Where a run's instants are.
#[derive(Default)]
struct Instants(Vec<f64>);

impl Observer for Instants {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn event(&mut self, event: &Occurrence) {
        self.0.push(event.time.t);
    }
}

#[test]
fn every_case_resumes_to_the_same_bytes_from_anywhere() {
    for_every_case(resume_anywhere);
}

fn resume_anywhere(model: &Model, name: &str) {
    let solvers = [None, None, Some(Solver::Radau), Some(Solver::Bdf), Some(Solver::Dop853), Some(Solver::Trapezoid)];
    let pauses = prop::collection::vec((0.0..1.0f64, 0..5), 6);
    let seed = proptest::test_runner::RngSeed::Fixed(
        model.body.transitions.len() as u64 + model.body.states.len() as u64 * 64,
    );
    let config = proptest::test_runner::Config { rng_seed: seed, max_shrink_iters: 0, ..seeded(3) };
    let trial = |(solver, has_grid, pauses): (usize, bool, Vec<(f64, i32)>)| {
        // Another plan stands for another process.
        let plan = model.build().unwrap();
        let other = model.build().unwrap();
        let mut run = Run::new().max_steps(1500).max_transitions(1500);
        run.solver = solvers[solver];
        let start = model.run.start.unwrap_or(0.0);
        let mut instants = Instants::default();
        let end = plan.start(run.clone()).unwrap().run(&mut instants).time;
        run.every = (has_grid && end - start > 1e-9 * model.run.stop.unwrap()).then(|| (end - start) / 40.0);
        let unbroken = Transcript::default().finish(&mut plan.start(run.clone()).unwrap());

        let time = |&(share, manner): &(f64, i32)| match (
            manner,
            instants.0.get((share * instants.0.len() as f64) as usize),
        ) {
            (0, Some(&t)) => t,
            (1, Some(&t)) => t.next_down(),
            (2, _) => start + (end - start) / 40.0 * (share * 41.0).floor(),
            _ => start + share * (end - start),
        };
        let mut times: Vec<f64> = pauses.iter().map(time).collect();
        times.sort_by(f64::total_cmp);
        let mut simulation = through_bytes(&other, &plan.start(run).unwrap());
        let mut transcript = Transcript::default();
        for (t, (_, manner)) in times.into_iter().zip(pauses) {
            simulation.advance_to(t, &mut transcript);
            if manner == 4 {
                simulation.step(&mut transcript);
            }
            simulation = through_bytes(&other, &simulation);
        }
        assert_same(&transcript.finish(&mut simulation), &unbroken, name);
        Ok(())
    };
    TestRunner::new(config).run(&(0..solvers.len(), any::<bool>(), pauses), trial).unwrap();
}

/// Counts its own ticks.
#[derive(Clone)]
struct Ticker {
    ticks: i64,
    can_be_saved: bool,
}

impl Actor for Ticker {
    fn initialize(&mut self, _: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        agenda.fire_at(0.3);
        Ok(())
    }

    fn fire(&self, _: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        outputs.send("ticks", self.ticks);
        Ok(())
    }

    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        if inputs.is_due {
            self.ticks += 1;
            agenda.fire_at(inputs.time.t + 0.3);
        }
        Ok(())
    }

    fn save(&self) -> Option<Token> {
        self.can_be_saved.then_some(Token::Int(self.ticks))
    }

    fn restore(&mut self, saved: &Token) -> Result<(), ActorError> {
        self.ticks = saved.as_real().ok_or("not a number")? as i64;
        Ok(())
    }
}

/// A run with a native actor, draws, several parts, a changed input and events on their way.
fn busy(can_be_saved: bool) -> Simulation {
    let mut model = epicycle::from_toml(
        "inputs = ['u', 'word: event text']\noutputs = ['heard: event text']\nconnect = ['word -> heard']
state = { x = 'normal(1, 1)', z = 0, jolts = 0, v = 1 }\nder = { x = 'u - x', z = 'ticks' }
region.r = { der.v = '-v', transition = [{ rate = '5 + v', set = { v = 'uniform(0, 2)', jolts = 'jolts + 1' } }] }",
    )
    .unwrap();
    model.body.native.actor = Some(Box::new(Ticker { ticks: 0, can_be_saved }));
    model.body.native.outputs.insert("ticks".into(), NativeOutput::without_feedthrough().held());
    let run = Run::until(3.0).seed(7).set("u", 1.0).record("u").record("x").record("z").record("v");
    let mut simulation = model.build().unwrap().start(run).unwrap();
    simulation.send("word", 2.0, "unheard of").unwrap();
    simulation.advance_to(1.0, &mut ());
    simulation.set("u", 5.0).unwrap();
    simulation
}

#[test]
fn a_busy_run_resumes_after_every_step() {
    let mut simulation = busy(true);
    let plan = simulation.plan().clone();
    let unbroken = Transcript::default().finish(&mut simulation.clone());
    let mut transcript = Transcript::default();
    while simulation.outcome().is_none() {
        simulation = through_bytes(&plan, &simulation);
        simulation.step(&mut transcript);
    }
    assert_same(&transcript.finish(&mut through_bytes(&plan, &simulation)), &unbroken, "busy");
    assert_mentions(&unbroken, &["unheard of", "r.*->*"]);
    assert_mentions(&busy(false).checkpoint().unwrap_err().to_string(), &["cannot be saved", "Actor::save"]);
}

const GOLDEN: &str = include_str!("checkpoint/golden.toml");

#[test]
fn only_what_the_model_says_counts() {
    let mut simulation = plan(GOLDEN).start(Run::new().set("u", 0.0)).unwrap();
    simulation.advance_to(1.0, &mut ());
    let checkpoint = simulation.checkpoint().unwrap();
    let unbroken = Transcript::default().finish(&mut simulation);
    for (old, new) in [
        ("[run]", "# Note\n\n[run]"),
        ("3 + u - x", "(3+u)-x"),
        ("low = 1, high = 2", "high = 2.0, low = 1"),
        ("[\"u\", \"kick: event\"]", "['kick: event', 'u']"),
    ] {
        assert!(GOLDEN.contains(old));
        let mut resumed = plan(&GOLDEN.replace(old, new)).resume(&checkpoint).unwrap();
        assert_same(&Transcript::default().finish(&mut resumed), &unbroken, new);
    }
    for (old, new) in [
        ("high = 2", "high = 2.5"),
        ("u - x", "u + x"),
        ("x >= high", "x > high"),
        ("on = \"kick\"", "on = 'kick'\nname = 'k'"),
    ] {
        assert_mentions(
            plan(&GOLDEN.replace(old, new)).resume(&checkpoint).unwrap_err().message(),
            &["different model"],
        );
    }
    let tabled = |last: f64| {
        let mut body = Body::new("");
        body.param("table", Expr::data([vec![0.0; 5000], vec![last]].concat()));
        body.build().unwrap()
    };
    let checkpoint = tabled(1.0).start(Run::until(1.0)).unwrap().checkpoint().unwrap();
    assert!(tabled(1.0).resume(&checkpoint).is_ok() && tabled(2.0).resume(&checkpoint).is_err());
}

#[test]
fn any_damage_is_an_error() {
    let bytes = busy(true).checkpoint().unwrap().to_bytes();
    for k in 0..bytes.len() {
        assert_mentions(Checkpoint::from_bytes(&bytes[..k]).unwrap_err().message(), &["damaged or cut short"]);
        let mut flipped = bytes.clone();
        flipped[k] ^= 1 << (k % 8);
        assert!(Checkpoint::from_bytes(&flipped).is_err(), "byte {k}");
    }
    assert_mentions(Checkpoint::from_bytes(b"epicycle checkpoint 3\n").unwrap_err().message(), &["format 3"]);
    assert_mentions(Checkpoint::from_bytes(b"t,n,x\n").unwrap_err().message(), &["not a checkpoint"]);
}

/// The file was written by release 0.1.0 at t = 1, after `u` was set to 1 at t = 0.5 and a kick was sent for t = 1.25.
/// It is never to be written again.
#[test]
fn the_golden_checkpoint_still_resumes() {
    let path = in_repository("tests/checkpoint/golden.checkpoint");
    let checkpoint = Checkpoint::load(path).unwrap();
    let mut simulation = plan(GOLDEN).resume(&checkpoint).unwrap();
    assert_eq!(simulation.time().t, 1.0);
    let outcome = simulation.run(&mut ());
    // x falls from 1.5 to 1, rises toward 4 until it is 2, and then falls toward 1.
    let at_half = 3.0 - 2.0 * (1.5f64.ln() - 0.5).exp();
    let top = 0.5 + ((4.0 - at_half) / 2.0).ln();
    assert_near(outcome.values["x"].as_real().unwrap(), 1.0 + (top - 3.0).exp(), 1e-8);
    assert_eq!((&outcome.values["kicks"], outcome.stats.transitions), (&Token::Real(1.0), 3));
}

#[test]
fn the_stop_time_can_move() {
    let ball =
        plan("state = { h = 5, v = 0 }\nder = { h = 'v', v = -10 }\ntransition = [{ guard = 'h <= 0', set.v = '-v' }]");
    for (first, pause, stop) in [(2.0, 0.4, 6.5), (2.0, 1.0, 6.5), (2.0, 2.0, 6.5), (1.0, 1.0, 6.5), (2.0, 0.4, 0.5)] {
        let mut simulation = ball.start(Run::until(first)).unwrap();
        simulation.advance_to(pause, &mut ());
        let mut simulation = through_bytes(&ball, &simulation);
        simulation.stop_at(stop).unwrap();
        assert_mentions(simulation.stop_at(0.1).unwrap_err().message(), &["has passed"]);
        let outcome = through_bytes(&ball, &simulation).run(&mut ()).clone();
        assert_eq!((outcome.time, outcome.stats.transitions), (stop, (stop / 2.0) as u64));
        assert_near(outcome.values["h"].as_real().unwrap(), 3.75, 1e-9);
    }
}
