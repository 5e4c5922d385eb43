//! Every construct of a model file can be written in the Rust builder, and runs the same.

use crate::support::{assert_mentions, assert_near, assert_times, plan, tight};
use epicycle::actors::{Clock, Gain, Integrator, Schedule};
use epicycle::prelude::*;

/// Checks that the program, the file and the program's saved forms all give one run, and returns it.
#[track_caller]
fn same_run(toml: &str, run: Run, fill: impl FnOnce(&mut Body)) -> Execution {
    let mut body = Body::default();
    fill(&mut body);
    let model = Model::new(body);
    let expected = plan(toml).simulate(run.clone()).unwrap();
    let as_toml = epicycle::from_toml(&epicycle::to_toml(&model).unwrap()).unwrap();
    let as_json = epicycle::from_json(&epicycle::to_json(&model).unwrap()).unwrap();
    for model in [model, as_toml, as_json] {
        assert_eq!(model.build().unwrap().simulate(run.clone()).unwrap(), expected);
    }
    expected
}

#[test]
fn equations_arrays_and_invariants() {
    let toml = "outputs = ['radius', 'is_up: bool']
        params = { w = 2, turn = [[0, '-w'], ['w', 0]] }
        state.x = [1, 0]
        der.x = 'turn*x'
        let = { radius = 'norm(x)', is_up = 'x[1] > 0 ? true : !(t > 0)' }
        invariant = 'x[0] >= -0.5'";
    let run = same_run(toml, tight(5.0), |body| {
        let w = body.param("w", 2);
        let turn = body.param("turn", [[Expr::from(0), -w], [w.into(), 0.into()]]);
        let x = body.state("x", [1, 0]);
        body.der(x, turn * x);
        body.output("radius", norm(x));
        body.output("is_up: bool", select(x.at(1).gt(0), true, !time().gt(0)));
        body.invariant(x.at(0).ge(-0.5));
    });
    assert_eq!(run.outcome.status, Status::Blocked);
    assert_near(run.outcome.time, std::f64::consts::FRAC_PI_3, 1e-8);
}

#[test]
fn modes_with_their_own_states_and_actions() {
    let toml = "initial = 'second'
        state.log = 0
        mode.first = { state.y = 0, der.y = -1, on_entry.log = '10*log + 3' }
        mode.second = { state.y = 0, der.y = 2, on_exit.log = '10*log + 1' }
        transition = [
            { from = 'second', to = 'first', guard = 'elapsed >= 1', set = { 'first.y' = 'second.y', log = 2 } },
            { name = 'low', from = ['first', 'second'], guard = 'rises(t > 2.5)' },
            { from = 'first', to = 'second', guard = 'first.y <= 0' },
        ]";
    let run = same_run(toml, tight(3.5), |body| {
        let log = body.state("log", 0);
        let first = body.mode("first", |mode| {
            let y = mode.state("y", 0);
            mode.der(y, -1);
            mode.on_entry(log, 10.0 * log + 3);
            y
        });
        let second = body.mode("second", |mode| {
            let y = mode.state("y", 0);
            mode.der(y, 2);
            mode.on_exit(log, 10.0 * log + 1);
            y
        });
        body.initial("second");
        body.transition(Transition::between("second", "first").guard(elapsed().ge(1)).set(first, second).set(log, 2));
        body.transition(Transition::new().name("low").from("first").from("second").guard(rises(time().gt(2.5))));
        body.transition(Transition::between("first", "second").guard(first.le(0)));
    });
    assert_times(&run.events.iter().map(|event| event.time.t).collect::<Vec<_>>(), &[1.0, 2.5, 3.0], 1e-9);
    assert_eq!(run.last("log"), Some(23.0));
}

#[test]
fn nested_machines_history_preemption_and_final_modes() {
    let toml = "mode.work.mode = { a = {}, b = {}, end.final = true }
        mode.work.transition = [
            { from = 'a', to = 'b', guard = 't >= 1' },
            { from = 'b', to = 'end', guard = 'elapsed >= 2' },
        ]
        mode.pause = {}
        mode.over.final = true
        transition = [
            { from = 'work', to = 'pause', guard = 't == 1', preemptive = false },
            { from = 'pause', to = 'work', guard = 'elapsed >= 5', history = true },
            { from = 'work', to = 'over', on = 'done' },
        ]";
    let run = same_run(toml, tight(20.0), |body| {
        body.mode("work", |work| {
            work.mode("a", |_| ());
            work.mode("b", |_| ());
            work.mode("end", Body::make_final);
            work.transition(Transition::between("a", "b").guard(time().ge(1)));
            work.transition(Transition::between("b", "end").guard(elapsed().ge(2)));
        });
        body.mode("pause", |_| ());
        body.mode("over", Body::make_final);
        body.transition(Transition::between("work", "pause").guard(time().equals(1)).preemptive(false));
        body.transition(Transition::between("pause", "work").guard(elapsed().ge(5)).history());
        body.transition(Transition::between("work", "over").on("done"));
    });
    assert_eq!((run.times_of("work.a->b"), run.outcome.time), (vec![1.0], 8.0));
}

#[test]
fn regions_share_variables_and_labels() {
    let toml = "state.count = 0
        [region.timer]
        state.x = 0
        der.x = 1
        transition = [{ name = 'ring', guard = 'x >= 1', set.x = 0, sync = 'go' }]
        [region.worker]
        transition = [{ name = 'wake', guard = 'timer.x >= 2', set.count = 'count + 1', sync = 'go' }]";
    let run = same_run(toml, tight(5.0), |body| {
        let count = body.state("count", 0);
        let x = body.region("timer", |timer| {
            let x = timer.state("x", 0);
            timer.der(x, 1);
            timer.transition(Transition::new().name("ring").guard(x.ge(1)).set(x, 0).sync("go"));
            x
        });
        body.region("worker", |worker| {
            worker.transition(Transition::new().name("wake").guard(x.ge(2)).set(count, count + 1).sync("go"));
        });
    });
    assert_times(&run.times_of("timer.ring"), &[2.0, 4.0], 1e-9);
    assert_eq!(run.last("count"), Some(2.0));
}

#[test]
fn optional_transitions_under_each_choice() {
    let toml = "state.x = 0
        der.x = 1
        invariant = 'x <= 3'
        transition = [{ name = 'lap', guard = 'x >= 2', set.x = 0, optional = true }]";
    for (choice, laps) in [(Choice::Earliest, 30..=30), (Choice::Latest, 20..=20), (Choice::Random, 21..=29)] {
        let run = same_run(toml, tight(61.0).choice(choice), |body| {
            let x = body.state("x", 0);
            body.der(x, 1);
            body.invariant(x.le(3));
            body.transition(Transition::new().name("lap").guard(x.ge(2)).set(x, 0).optional());
        });
        assert!(laps.contains(&run.events.len()), "{choice}: {}", run.events.len());
    }
}

#[test]
fn weights_rates_and_draws() {
    let toml = "state.x = 'uniform(1, 2)'
        actors.clock = { type = 'Clock', period = 1 }
        transition = [
            { name = 'jump', rate = 'abs(x)', set.x = 'normal(2, 0.5)' },
            { name = 'heads', on = 'clock.y', weight = 1, set.x = 'exponential(1)' },
            { name = 'tails', on = 'clock.y', weight = 'abs(x)' },
        ]";
    let run = same_run(toml, tight(49.5).seed(3), |body| {
        let x = body.state("x", uniform(1, 2));
        let clock = body.add("clock", Clock::new(1));
        body.transition(Transition::new().name("jump").rate(abs(x)).set(x, normal(2, 0.5)));
        body.transition(Transition::new().name("heads").on(clock.y).weight(1).set(x, exponential(1)));
        body.transition(Transition::new().name("tails").on(clock.y).weight(abs(x)));
    });
    let counts = ["jump", "heads", "tails"].map(|name| run.times_of(name).len());
    assert!(counts.iter().all(|&count| count > 5) && counts[1] + counts[2] == 50, "{counts:?}");
}

#[test]
fn a_transition_on_zeno() {
    let toml = "state = { h = 5, v = 0 }
        mode = { flying.der = { h = 'v', v = -10 }, resting = {} }
        transition = [
            { from = 'flying', guard = 'h <= 0', set.v = '-0.5*v' },
            { from = 'flying', to = 'resting', on = 'zeno' },
        ]";
    let run = same_run(toml, tight(5.0), |body| {
        let h = body.state("h", 5);
        let v = body.state("v", 0);
        body.mode("flying", |flying| {
            flying.der(h, v);
            flying.der(v, -10);
        });
        body.mode("resting", |_| ());
        body.transition(Transition::new().from("flying").guard(h.le(0)).set(v, -0.5 * v));
        body.transition(Transition::between("flying", "resting").on("zeno"));
    });
    assert_times(&run.times_of("flying->resting"), &[3.0], 1e-8);
}

/// A port of each type.
struct Till;

struct TillPorts {
    coin: In<Event>,
    word: In<Event>,
    open: In,
    prices: In,
    paid: Out<Event>,
    bell: Out<Event>,
}

impl Component for Till {
    type Ports = TillPorts;

    fn define(&self, body: &mut Body) -> TillPorts {
        let coin = body.event_input("coin: real");
        let word = body.event_input("word: text");
        let open = body.input("open: bool");
        let prices = body.input("prices: real[2]");
        let paid = body.event_output("paid: real");
        let bell = body.event_output("bell");
        body.transition(Transition::new().on(coin).guard(open).emit_value(paid, coin - sum(prices)));
        body.transition(Transition::new().guard(present(word) & word.equals(Expr::text("ring"))).emit(bell));
        let paid = paid.port();
        let bell = bell.port();
        TillPorts { coin: coin.port(), word: word.port(), open: open.port(), prices: prices.port(), paid, bell }
    }
}

#[test]
fn typed_ports_and_events() {
    let toml = r#"outputs = ['change: event real', 'bell: event']
        let = { early = 't < 2.5', prices = [1, 2] }
        actors.coins = { type = 'Schedule', times = [1, 3], values = [10, 20] }
        actors.words = { type = 'Schedule', times = [2, 4], values = ['hello', 'ring'] }
        actors.till.type = 'Till'
        connect = [
            'coins.y -> till.coin', 'words.y -> till.word', 'early -> till.open', 'prices -> till.prices',
            'till.paid -> change', 'till.bell -> bell',
        ]
        [component.Till]
        inputs = ['coin: event real', 'word: event text', 'open: bool', 'prices: real[2]']
        outputs = ['paid: event real', 'bell: event']
        transition = [
            { on = 'coin', guard = 'open', emit.paid = 'coin - sum(prices)' },
            { guard = "present(word) && word == 'ring'", emit = 'bell' },
        ]"#;
    let run = same_run(toml, tight(5.0), |body| {
        let change = body.event_output("change: real");
        let bell = body.event_output("bell");
        let early = body.signal("early", time().lt(2.5));
        let prices = body.signal("prices", [1, 2]);
        let coins = body.add("coins", Schedule::new([1, 3], [10, 20]));
        let words = body.add("words", Schedule::new([2, 4], ["hello", "ring"]));
        let till = body.add("till", Till);
        body.connect(coins.y, till.coin);
        body.connect(words.y, till.word);
        body.connect(early, till.open);
        body.connect(prices, till.prices);
        body.connect(till.paid, change);
        body.connect(till.bell, bell);
    });
    assert_eq!((run.times_of("change"), run.times_of("bell")), (vec![1.0], vec![4.0]));
    assert_eq!(run.events[1].value, Token::from(7.0));
}

/// `y' = -rate*y` from 1, as a diagram.
struct Decay;

impl Component for Decay {
    type Ports = Out;

    fn define(&self, body: &mut Body) -> Out {
        let rate = body.param("rate", 1);
        let y = body.signal_output("y");
        let store = body.add("store", Integrator::new(1));
        let loss = body.add("loss", Gain::new(-rate));
        body.connect(store.y, loss.u);
        body.connect(loss.y, store.u);
        body.connect(store.y, y);
        y.port()
    }
}

#[test]
fn diagrams_in_modes_with_arguments_from_outside() {
    let toml = "outputs = ['y']
        params.rate = 2
        mode.slow = { actors.decay.type = 'Decay', connect = ['decay.y -> y'] }
        mode.fast.params.boost = 3
        mode.fast.actors.decay = { type = 'Decay', rate = 'boost*rate' }
        mode.fast.connect = ['decay.y -> y']
        transition = [{ from = 'slow', to = 'fast', guard = 'slow.decay.y <= 0.5' }]
        [component.Decay]
        outputs = ['y']
        params.rate = 1
        actors = { store = { type = 'Integrator', x0 = 1 }, loss = { type = 'Gain', k = '-rate' } }
        connect = ['store.y -> loss.u, y', 'loss.y -> store.u']";
    let run = same_run(toml, tight(1.0).set("rate", 4.0), |body| {
        let y = body.signal_output("y");
        let rate = body.param("rate", 2);
        let slow = body.mode("slow", |mode| {
            let decay = mode.add("decay", Decay);
            mode.connect(decay, y);
            decay
        });
        body.mode("fast", |mode| {
            let boost = mode.param("boost", 3);
            let decay = mode.add("decay", Decay.with("rate", boost * rate));
            mode.connect(decay, y);
        });
        body.transition(Transition::between("slow", "fast").guard(slow.le(0.5)));
    });
    assert_near(run.last("y").unwrap(), (-12.0 * (1.0 - 2.0_f64.ln())).exp(), 1e-9);
}

#[test]
fn text_means_the_same_as_in_a_file_where_an_actor_has_its_modes_name() {
    let toml = "outputs = ['y']
        mode.ramp = { actors.ramp.type = 'Integrator', let.one = 1, let.y = '2*ramp.y', connect = ['one -> ramp.u'] }";
    let run = same_run(toml, tight(1.0), |body| {
        body.signal_output("y");
        body.mode("ramp", |mode| {
            let ramp = mode.add("ramp", Integrator::new(0));
            let one = mode.signal("one", 1);
            mode.connect(one, ramp.u);
            mode.signal("y", "2*ramp.y");
        });
    });
    assert_near(run.last("y").unwrap(), 2.0, 1e-12);
}

fn refusal(fill: impl FnOnce(&mut Body)) -> String {
    let mut body = Body::new("mistaken");
    fill(&mut body);
    body.build().and_then(|plan| plan.start(Run::until(1.0))).unwrap_err().to_string()
}

#[test]
fn mistakes_point_at_the_line_of_rust() {
    let misspelt = refusal(|body| _ = body.add("decay", Decay.with("rat", 2)));
    assert_mentions(&misspelt, &["`rat`", "`rate`", file!()]);
    let twice = refusal(|body| _ = body.mode("only", |mode| [mode.state("x", 0), mode.state("x", 1)]));
    assert_mentions(&twice, &["`x` is given twice", file!()]);
    let unparsed = refusal(|body| _ = body.signal("y", "1 +"));
    assert_mentions(&unparsed, &[file!()]);
}

#[test]
fn a_transition_may_not_assign_or_emit_twice() {
    let assigned = refusal(|body| {
        let x = body.state("x", 0);
        body.transition(Transition::new().set(x, 1).set(x, 2));
    });
    assert_mentions(&assigned, &["`x` is given twice", file!()]);
    let emitted = refusal(|body| {
        let y = body.event_output("y: real");
        body.transition(Transition::new().emit_value(y, 1).emit_value(y, 2));
    });
    assert_mentions(&emitted, &["`y` is given twice", file!()]);
}

#[test]
fn a_handle_from_outside_a_component_is_not_taken_for_a_name_inside() {
    let message = refusal(|body| {
        let outer = body.param("k", 2);
        body.add("inner", |inner: &mut Body| {
            inner.param("k", 5);
            inner.output("y", outer)
        });
    });
    assert_mentions(&message, &["`k` is a handle from outside this component", "Component::with", file!()]);

    let assigned = refusal(|body| {
        let outer = body.state("x", 0);
        body.add("inner", |inner: &mut Body| {
            inner.state("x", 0);
            inner.transition(Transition::new().set(outer, 1));
        });
    });
    assert_mentions(&assigned, &["`x` is a handle from outside this component", file!()]);
}

#[test]
fn a_handle_from_inside_a_component_is_not_taken_for_a_name_outside() {
    let message = refusal(|body| {
        let inner = body.add("inner", |inner: &mut Body| inner.state("x", 1));
        let outer = body.state("x", 2);
        body.der(outer, inner - outer);
    });
    assert_mentions(&message, &["`x` is a handle from inside another component", "output", file!()]);
}
