//! Actors written as Rust code.

use crate::support::*;
use epicycle::actors::{Gain, Integrator};
use epicycle::nalgebra::{DMatrix, DVector};
use epicycle::prelude::*;
use epicycle::{Agenda, SuperdenseTime, Trajectory, Verdict};
use std::sync::{Arc, Mutex};

/// An actor whose `fire` is a closure.
#[derive(Clone)]
pub struct Firing<F>(pub F);

impl<F: Fn(&Inputs, &mut Outputs) + Clone + Send + Sync> Actor for Firing<F> {
    fn fire(&self, inputs: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        self.0(inputs, outputs);
        Ok(())
    }
}

/// Sends its count at t = 1, 4, 9, ..., and notes every call that commits.
#[derive(Clone)]
struct Squares {
    count: f64,
    y: Output<Event>,
    calls: Arc<Mutex<Vec<(&'static str, SuperdenseTime)>>>,
}

impl Actor for Squares {
    fn initialize(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        self.calls.lock().unwrap().push(("initialize", inputs.time));
        agenda.fire_at(inputs.time.t + 1.0);
        Ok(())
    }

    fn prefire(&self, inputs: &Inputs) -> bool {
        inputs.is_due
    }

    fn fire(&self, _: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        outputs.send(self.y, self.count);
        Ok(())
    }

    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        self.calls.lock().unwrap().push(("postfire", inputs.time));
        self.count += 1.0;
        agenda.fire_at_elapsed(self.count * self.count);
        Ok(())
    }

    fn wrapup(&mut self) {
        self.calls.lock().unwrap().push(("wrapup", SuperdenseTime::default()));
    }
}

fn squares(calls: &Arc<Mutex<Vec<(&'static str, SuperdenseTime)>>>) -> impl Component<Ports = Out<Event>> {
    move |body: &mut Body| {
        let y = body.event_output("y: real");
        body.computed(y, NativeOutput::new());
        body.native(Squares { count: 1.0, y, calls: calls.clone() });
        y.port()
    }
}

#[test]
fn fire_at_is_hit_exactly_and_the_life_cycle_is_kept() {
    let mut model = Body::new("squares");
    let calls = Arc::default();
    let source = model.add("source", squares(&calls));
    let tick = model.event_output("tick: real");
    model.connect(source, tick);
    let run = model.build().unwrap().simulate(Run::until(10.0)).unwrap();
    let sent: Vec<_> =
        run.events.iter().map(|event| (event.time.t, event.time.n, event.value.as_real().unwrap())).collect();
    assert_eq!(sent, [(1.0, 1, 1.0), (4.0, 1, 2.0), (9.0, 1, 3.0)]);
    let calls: Vec<_> = calls.lock().unwrap().iter().map(|(call, time)| (*call, time.t)).collect();
    assert_eq!(calls, [("initialize", 0.0), ("postfire", 1.0), ("postfire", 4.0), ("postfire", 9.0), ("wrapup", 0.0)]);
}

#[test]
fn an_actor_pauses_with_its_mode_and_starts_afresh_with_it() {
    for (by_history, expected) in [(true, &[1.0, 7.0][..]), (false, &[1.0, 6.0, 9.0])] {
        let mut model = Body::new("paused");
        let tick = model.event_output("tick: real");
        model.mode("on", |mode| {
            let source = mode.add("source", squares(&Arc::default()));
            mode.connect(source, tick);
        });
        model.mode("off", |_| ());
        model.transition(Transition::between("on", "off").guard("t == 2"));
        let back = Transition::between("off", "on").guard("t == 5");
        model.transition(if by_history { back.history() } else { back });
        assert_eq!(model.build().unwrap().simulate(Run::until(10.0)).unwrap().times_of("tick"), expected);
    }
}

/// Rejects any step over which its input moves by more than 0.1.
#[derive(Clone)]
struct Cautious(Input);

impl Actor for Cautious {
    fn fire(&self, _: &Inputs, _: &mut Outputs) -> Result<(), ActorError> {
        Ok(())
    }

    fn review(&self, step: &mut dyn Trajectory) -> Verdict {
        let change = (step.at(1.0).real(self.0) - step.at(0.0).real(self.0)).abs();
        if change > 0.1 { Verdict::Reject(step.duration() * 0.09 / change) } else { Verdict::Accept }
    }
}

#[test]
fn an_actor_can_reject_a_step_and_propose_a_shorter_one() {
    let mut model = Body::new("ramp");
    let x = model.state("x", 0.0);
    model.der(x, 2.0);
    let watcher = model.add("watcher", |body: &mut Body| {
        let u = body.input("u");
        body.native(Cautious(u));
        u.port()
    });
    model.connect(x, watcher);
    let run = model.build().unwrap().simulate(Run::until(5.0)).unwrap();
    assert!(run.trace.column(x).unwrap().windows(2).all(|pair| pair[1] - pair[0] <= 0.1));
    assert!((100..140).contains(&run.outcome.stats.steps) && run.outcome.stats.rejected > 0, "{:?}", run.outcome.stats);
    assert_near(run.last(x).unwrap(), 10.0, 1e-12);
}

#[test]
fn native_and_equation_actors_close_one_loop() {
    // x'' = -4x, with the position's integrator written as native code.
    let mut model = Body::new("oscillator");
    let position = model.add("position", |body: &mut Body| {
        let u = body.input("u");
        let y = body.signal_output("y");
        let x = body.state("x", 1.0);
        let rate = body.computed("rate", NativeOutput::new());
        body.computed(y, NativeOutput::without_feedthrough());
        body.der(x, rate);
        body.native(Firing(move |inputs: &Inputs, outputs: &mut Outputs| {
            outputs.send(rate, inputs.real(u));
            outputs.send(y, inputs.real(x));
        }));
        Siso { u: u.port(), y: y.port() }
    });
    let spring = model.add("spring", Gain::new(-4.0));
    let speed = model.add("speed", Integrator::new(0.0));
    model.connect(position.y, spring.u);
    model.connect(spring.y, speed.u);
    model.connect(speed.y, position.u);
    model.transition(Transition::new().name("zero").guard(position.y.equals(0.0)));
    for solver in [Solver::Dopri5, Solver::Radau] {
        let run = model.build().unwrap().simulate(tight(10.0).solver(solver).record(position.y)).unwrap();
        assert_near(run.last(position.y).unwrap(), 20f64.cos(), 1e-8);
        let zeros: Vec<f64> = (0..6).map(|k| (f64::from(k) + 0.5) * std::f64::consts::FRAC_PI_2).collect();
        assert_times(&run.times_of("zero"), &zeros, 1e-8);
    }
}

#[test]
fn a_loop_through_an_actor_is_solved() {
    let mut model = Body::new("fixed point");
    let cosine = model.add("cosine", |body: &mut Body| {
        let u = body.input("u");
        let y = body.signal_output("y");
        body.computed(y, NativeOutput::new());
        body.native(Firing(move |inputs: &Inputs, outputs: &mut Outputs| outputs.send(y, inputs.real(u).cos())));
        Siso { u: u.port(), y: y.port() }
    });
    model.connect(cosine.y, cosine.u);
    let y = model.build().unwrap().simulate(Run::until(1.0).record(cosine.y)).unwrap().last(cosine.y).unwrap();
    assert_near(y, y.cos(), 1e-15);
}

#[test]
fn tokens_of_every_type_pass_between_actors() {
    let vector = DVector::from_vec(vec![1.0, 2.0]);
    let matrix = DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 3.0, 4.0]);
    let record = Token::record([("id", Token::Int(7)), ("tag", "new".into())]);
    for (kind, token) in [
        ("bool", true.into()),
        ("text", "novel".into()),
        ("real[2]", vector.into()),
        ("real[2, 2]", matrix.into()),
        ("token", record),
    ] {
        let mut model = Body::new("tokens");
        let source = model.add("source", |body: &mut Body| {
            let (y, token): (_, Token) = (body.signal_output(&format!("y: {kind}")), token.clone());
            body.computed(y, NativeOutput::new());
            body.native(Firing(move |_: &Inputs, outputs: &mut Outputs| outputs.send(y, token.clone())));
            y.port()
        });
        let copy = model.add("copy", |body: &mut Body| {
            let u = body.input(&format!("u: {kind}"));
            let y = body.signal_output(&format!("y: {kind}"));
            body.computed(y, NativeOutput::new());
            body.native(Firing(move |inputs: &Inputs, outputs: &mut Outputs| {
                outputs.send(y, inputs.get(u).unwrap().clone())
            }));
            Siso { u: u.port(), y: y.port() }
        });
        model.connect(source, copy.u);
        let mut simulation = model.build().unwrap().start(Run::until(1.0)).unwrap();
        simulation.advance_to(0.5, &mut ());
        assert_eq!(simulation.get(copy.y).unwrap(), token);
    }
}

#[test]
fn an_actors_mistakes_end_the_run_with_its_name() {
    type Mistake = fn(&Inputs, &mut Outputs);
    let mistakes: [(Mistake, &str); 3] = [
        (|_, outputs| outputs.send("z", 1.0), "the actor `part` sends `z`, which is not declared"),
        (|_, outputs| outputs.send("y", "one"), "the actor `part` has an output `y` that takes `real`, but gets one"),
        (|inputs, outputs| outputs.send("y", (0.5 - inputs.time.t).sqrt()), "`part.y` is not finite"),
    ];
    for (fire, message) in mistakes {
        let mut model = Body::new("mistaken");
        model.add("part", |body: &mut Body| {
            let y = body.signal_output("y");
            body.computed(y, NativeOutput::new());
            body.native(Firing(fire));
        });
        let outcome = model.build().unwrap().simulate(Run::until(1.0)).unwrap().outcome;
        assert_eq!(outcome.status, Status::Failed);
        assert_mentions(&outcome.message, &[message]);
    }
}

/// Sends each input on, doubled, a second later, and notes the microsteps in which it is committed.
#[derive(Clone, Default)]
struct Doubler {
    waiting: std::collections::VecDeque<f64>,
    commits: Arc<Mutex<Vec<(f64, u32)>>>,
}

impl Actor for Doubler {
    fn is_event_driven(&self) -> bool {
        true
    }

    fn fire(&self, inputs: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        assert!(!inputs.is_present("u"));
        self.waiting.front().filter(|_| inputs.is_due).into_iter().for_each(|value| outputs.send("y", 2.0 * value));
        Ok(())
    }

    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        self.commits.lock().unwrap().push((inputs.time.t, inputs.time.n));
        if inputs.is_due {
            self.waiting.pop_front();
        }
        match inputs.real("u") {
            500.0.. => return Err("too much".into()),
            value @ 0.0.. => {
                self.waiting.push_back(value);
                agenda.fire_at(inputs.time.t + 1.0);
            }
            _ => {}
        }
        Ok(())
    }
}

/// It is sent the time at t = 0, 4, 8, ..., beside a flow that takes many steps.
fn doubled(doubler: &Doubler, output: NativeOutput) -> Result<Plan, Error> {
    let mut model = epicycle::from_toml(
        "outputs = ['y: event real']\nstate = { x = 0, sum = 0 }\nder.x = 'sin(t) + sum/1e9'\nlet.time = 't'\n\
         actors = { ramp = { type = 'Sampler', period = 4 }, late = { type = 'Doubler' } }\n\
         connect = ['time -> ramp.u', 'ramp.y -> late.u', 'late.y -> y']\ntransition = [{ on = 'y', set.sum = 'sum + y' }]",
    )?;
    let mut body = Body::default();
    body.event_input("u: real");
    let y = body.event_output("y: real");
    body.native(doubler.clone());
    body.computed(y, output);
    model.components.insert("Doubler".into(), body.into());
    model.build()
}

#[test]
fn an_event_driven_actor_is_committed_once_for_each_event_compiled_or_not() {
    for when in [epicycle::Compiling::Never, epicycle::Compiling::AtOnce, epicycle::Compiling::WhenHot] {
        let doubler = Doubler::default();
        let mut simulation =
            doubled(&doubler, NativeOutput::without_feedthrough()).unwrap().start(Run::until(600.0)).unwrap();
        simulation.compile_instants(when);
        let outcome = simulation.run(&mut ()).clone();
        assert_eq!((outcome.status, outcome.time), (Status::Failed, 500.0));
        assert!(outcome.message.contains("the actor `late` failed: too much"), "{}", outcome.message);
        assert_eq!(outcome.values["sum"], Token::Real(8.0 * 124.0 * 125.0 / 2.0));
        let expected: Vec<_> = (0..=500).filter(|t| t % 4 < 2).map(|t| (f64::from(t), 1)).collect();
        assert_eq!(*doubler.commits.lock().unwrap(), expected);
        assert_eq!(simulation.compiled_instants() > 100, when != epicycle::Compiling::Never);
    }
}

#[test]
fn an_event_driven_actor_cannot_feed_through() {
    let error = doubled(&Doubler::default(), NativeOutput::new()).unwrap_err();
    assert_eq!(error.message(), "the output `y` of an event-driven actor reads its inputs");
}
