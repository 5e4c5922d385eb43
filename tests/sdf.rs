//! The synchronous dataflow director.

use crate::rig::{Rig, close};
use crate::support::{refusal, seeded};
use epicycle::prelude::*;
use epicycle::{Composite, Director, DirectorSpec, Error, Pace, Sdf, math};
use proptest::prelude::*;

const EACH_SECOND: &str = "director = { type = 'sdf', period = 1 }\n";

fn dataflow(body: &str) -> Rig {
    Rig::new(&format!("{EACH_SECOND}{body}"))
}

#[test]
fn sources_lets_and_gains_are_sampled_and_held() {
    let rig = Rig::new(
        "director = { type = 'sdf', period = 'h', offset = 0.25 }
         params.h = 0.5
         outputs = ['y']
         let.z = 'gain.y + t'
         actors.ramp = { type = 'Table', times = [0, 10], values = [0, 10] }
         actors.gain = { type = 'Gain', k = 2 }
         connect = ['ramp.y -> gain.u', 'z -> y']",
    );
    rig.follows("y", |t| if t < 0.25 { 0.0 } else { 3.0 * (t - (t - 0.25) % 0.5) });
}

#[test]
fn a_tick_that_rounds_below_a_time_is_still_at_that_time() {
    let rig = Rig::new(
        "director = { type = 'sdf', period = 0.7 }\nparams.on = 2.1\nlet.y = '(t >= on ? 10 : 0) + floor(elapsed/on)'",
    );
    rig.follows("y", |t| if t < 2.1 { 0.0 } else { 11.0 });
}

#[test]
fn a_mode_that_its_guard_reads_has_the_time_from_its_first_firing() {
    let rig = dataflow(
        "outputs = ['y']
         mode = { a.let.y = 't', b.let.y = '10*t + (elapsed < 1 ? 1 : 0)' }
         transition = [{ from = 'a', to = 'b', guard = 'y >= 2' }]",
    );
    rig.follows("y", |t| [0.0, 1.0, 21.0, 30.0][t as usize]);
}

#[test]
fn a_unit_delay_closes_a_loop_of_vectors() {
    let rig = dataflow(
        "outputs = ['y: real[2]']
         let.u = '[1, t]'
         actors = { add = { type = 'Sum' }, before = { type = 'UnitDelay', initial = [0, 0] } }
         connect = ['u -> add.u1', 'add.y -> before.u, y', 'before.y -> add.u2']",
    );
    rig.follows("y[0]", |t| t.floor() + 1.0);
    rig.follows("y[1]", |t| t.floor() * (t.floor() + 1.0) / 2.0);
}

#[test]
fn a_controller_and_a_discrete_plant_close_a_loop_with_no_added_delay() {
    let library = "actors.plant = { type = 'DiscreteStateSpace', A = 1, B = 1, C = 1 }";
    let own = "actors.plant = { type = 'Plant' }
               component.Plant = { inputs = ['u'], outputs = ['y'], state.y = 0, transition = [{ set.y = 'y + u' }] }";
    for plant in [library, own] {
        let rig = dataflow(&format!(
            "{plant}
             let.error = '1 - plant.y'
             actors.pid = {{ type = 'DiscretePid', kp = 0.5 }}
             connect = ['error -> pid.u', 'pid.y -> plant.u']"
        ));
        rig.follows("pid.y", |t| 0.5f64.powf(t.floor() + 1.0));
    }
}

#[test]
fn machines_react_once_a_firing_and_in_order() {
    let rig = dataflow(
        "outputs = ['y']
         actors = { b = { type = 'Total' }, a = { type = 'Total' }, one = { type = 'Const', value = 1 } }
         connect = ['one.y -> a.u', 'a.y -> b.u', 'b.y -> y']
         component.Total = { inputs = ['u'], outputs = ['y'], state.y = 0, transition = [{ set.y = 'y + u' }] }",
    );
    rig.follows("y", |t| (t.floor() + 1.0) * (t.floor() + 2.0) / 2.0);
    let toggle = dataflow(
        "outputs = ['y']
         mode = { a.let.y = 0, b.let.y = 1 }
         transition = [{ from = 'a', to = 'b' }, { from = 'b', to = 'a' }]",
    );
    toggle.follows("y", |t| 1.0 - t.floor() % 2.0);
}

#[test]
fn guards_see_only_the_samples() {
    let rig = dataflow(
        "outputs = ['up: event real', 'late: event']
         let.wave = 'sin(t)'
         mode = { early = {}, after = {} }
         transition = [
             { guard = 'rises(wave > 0.5)', emit.up = 'wave' },
             { from = 'early', to = 'after', guard = 'elapsed >= 2.5', emit = 'late' },
         ]",
    );
    rig.emits("up", 14.0, &[1.0f64, 7.0, 14.0].map(|t| (t, t.sin())));
    rig.emits_at("late", 14.0, &[3.0]);
}

#[test]
fn actors_in_a_mode_start_with_it() {
    let rig = dataflow(
        "outputs = ['y']
         let.u = 't + 1'
         mode.idle.let.y = -1
         mode.on.actors.before = { type = 'UnitDelay', initial = 50 }
         mode.on.connect = ['u -> before.u']
         mode.on.let.y = 'before.y + 100*elapsed'
         transition = [{ from = 'idle', to = 'on', guard = 'u >= 2' }]",
    );
    rig.follows("y", |t| [-1.0, 50.0, 102.0, 203.0][t as usize]);
}

#[test]
fn it_closes_a_loop_around_a_continuous_plant() {
    let control = "component.Control = { director = { type = 'sdf', period = 0.1 }, inputs = ['u'], outputs = ['y'], let.y = '-2*u' }";
    let outside = Rig::new(&format!(
        "{control}\nstate.x = 1\nder.x = 'control.y'\nactors.control.type = 'Control'\nconnect = ['x -> control.u']"
    ));
    close(outside.value("x", 1.0), 0.8f64.powi(10));
    let inside = Rig::new(
        "director = { type = 'sdf', period = 0.1 }
         actors = { plant.type = 'Plant', gain = { type = 'Gain', k = -2 } }
         connect = ['plant.x -> gain.u', 'gain.y -> plant.u']
         component.Plant = { director.type = 'continuous', inputs = ['u'], outputs = ['x'], state.x = 1, der.x = 'u' }",
    );
    close(inside.value("plant.x", 1.0), 0.8f64.powi(10));
}

#[test]
fn in_a_mode_it_starts_and_pauses_with_the_mode() {
    let rig = Rig::new(
        "outputs = ['y']
         state.n = 0
         mode.off.let.y = -1
         mode.on = { director = { type = 'sdf', period = 1 }, let.y = '10*n', transition = [{ set.n = 'n + 1' }] }
         transition = [
             { from = 'off', to = 'on', guard = 't == 0.5 || t == 3', history = true },
             { from = 'on', to = 'off', guard = 't == 2' },
         ]",
    );
    rig.follows("y", |t| [-1.0, 10.0, 10.0, 20.0, -1.0, -1.0, 20.0, 30.0][(2.0 * t) as usize]);
}

#[test]
fn the_outside_sees_no_value_from_the_middle_of_a_schedule() {
    let rig = Rig::new(
        "outputs = ['glitch: event', 'seen: event real']
         actors.d.type = 'D'
         transition = [{ guard = 'rises(d.zero != 0 || d.early != d.late)', emit = 'glitch' }, { on = 'd.tick', emit.seen = 'd.late' }]
         [component.D]
         director = { type = 'sdf', period = 1 }
         outputs = ['zero', 'early', 'late', 'tick: event']
         let = { early = 't', zero = 'early - late' }
         actors = { a = { type = 'Fir', taps = 1 }, b = { type = 'Fir', taps = 1 } }
         connect = ['early -> a.u', 'a.y -> b.u', 'b.y -> late']
         transition = [{ emit = 'tick' }]",
    );
    rig.emits_at("glitch", 5.0, &[]);
    rig.emits("seen", 2.0, &[(0.0, 0.0), (1.0, 1.0), (2.0, 2.0)]);
}

#[test]
fn events_wait_for_a_firing_and_none_is_lost() {
    let rig = dataflow(
        "outputs = ['y: event real', 'held', 'any: bool']
         actors.coin = { type = 'Schedule', times = [0, 0.2, 0.4, 5], values = [1, 2, 3, 4] }
         let.any = 'present(coin.y)'
         connect = ['coin.y -> held']
         transition = [{ on = 'coin.y', emit.y = '10*coin.y' }]",
    );
    rig.emits("y", 9.0, &[(0.0, 10.0), (1.0, 20.0), (2.0, 30.0), (5.0, 40.0)]);
    rig.follows("held", |t| (t.floor() + 1.0).min(3.0));
    rig.follows("any", |t| f64::from(t < 3.0));
    let flood = dataflow(
        "actors = { fast = { type = 'Clock', period = 0.01 }, count.type = 'Counter' }\nconnect = ['fast.y -> count.u']",
    );
    assert!(flood.ending(2.0).contains("events_waiting_for_a_firing"));
}

#[test]
fn regions_hear_each_other_at_the_next_firing() {
    let rig = dataflow(
        "outputs = ['ping: event', 'pong: event']
         region.a.transition = [{ guard = 't == 1', emit = 'ping' }]
         region.b.transition = [{ on = 'ping', emit = 'pong' }]",
    );
    rig.emits_at("pong", 5.0, &[2.0]);
}

#[test]
fn native_actors_answer_within_the_firing() {
    let rig = dataflow(
        "outputs = ['y: event real']
         actors = { a = { type = 'Schedule', times = [1], values = [5] }, b = { type = 'Schedule', times = [2], values = [6] }, join.type = 'Merge' }
         connect = ['a.y -> join.u1', 'b.y -> join.u2', 'join.y -> y']",
    );
    rig.emits("y", 5.0, &[(1.0, 5.0), (2.0, 6.0)]);
}

#[test]
fn blocks_of_tokens_are_gathered_and_spread() {
    let rig = dataflow(
        "outputs = ['y: event real']
         let = { u = '3*t', tagged = '100*u + reverse.y' }
         actors.reverse.type = 'Reverse'
         connect = ['u -> reverse.u', 'tagged -> y']
         component.Reverse = { inputs = ['u: real rate 3'], outputs = ['y: real rate 3'], let.y = '[u[2], u[1], u[0]]' }",
    );
    let first = 2.0 / 3.0;
    let second = 5.0 / 3.0;
    rig.emits(
        "y",
        1.9,
        &[(first, 2.0), (first, 101.0), (first, 200.0), (second, 305.0), (second, 404.0), (second, 503.0)],
    );
}

#[test]
fn a_loop_may_pass_through_several_rates() {
    let rig = dataflow(
        "outputs = ['y']
         let.next = 'up.y + 1'
         actors = { up = { type = 'UpSample', factor = 2, fill = 'hold' }, down = { type = 'DownSample', factor = 2, phase = 1 }, before.type = 'UnitDelay' }
         connect = ['next -> down.u, y', 'down.y -> before.u', 'before.y -> up.u']",
    );
    rig.follows("y", |t| t.floor() + 1.0);
}

#[test]
fn a_dataflow_inside_another_joins_its_graph() {
    let model = |period: &str| {
        format!(
            "{EACH_SECOND}let.u = 't'\nactors.inner.type = 'Inner'\nconnect = ['u -> inner.u']
             component.Inner = {{ director = {{ type = 'sdf'{period} }}, inputs = ['u'], outputs = ['y'], let.y = '2*u' }}"
        )
    };
    Rig::new(&model("")).follows("inner.y", |t| 2.0 * t.floor());
    Rig::new(&model(", period = 1")).follows("inner.y", |t| 2.0 * t.floor());
    assert!(refusal(&model(", period = 3")).contains("the dataflow around `inner` fires it 1 times a period"));
}

#[test]
fn bad_graphs_are_refused_with_the_place_and_the_remedy() {
    let cases = [
        (
            "actors = { a = { type = 'Gain', k = 1 }, b = { type = 'Fir', taps = [1, 1] } }\nconnect = ['a.y -> b.u', 'b.y -> a.u']",
            &["deadlock", "a.y -> b.u -> b", "UnitDelay"][..],
        ),
        (
            "actors = { up = { type = 'UpSample', factor = 2 }, down = { type = 'DownSample', factor = 2 } }\nconnect = ['up.y -> down.u', 'down.y -> up.u']",
            &["deadlock", "up.y -> down.u"],
        ),
        (
            "let.u = 't'\nactors = { add.type = 'Sum', down = { type = 'DownSample', factor = 2 } }\nconnect = ['u -> add.u1, down.u', 'down.y -> add.u2']",
            &["inconsistent rates", "<toml>:", "UpSample"],
        ),
        ("state.x = 0\nder.x = 1", &["<toml>:3:", "the top level has a continuous state"]),
        (
            "let.u = 1\nactors.i.type = 'Integrator'\nconnect = ['u -> i.u']",
            &["`i` has a continuous state", "continuous"],
        ),
        ("let.u = 'rises(t > 1)'", &["only a transition can use `rises`"]),
        ("actors.g = { type = 'Gain', k = 1 }", &["the input `g.u` is not connected"]),
        ("outputs = ['y']", &["nothing defines the output `y`"]),
        ("let.y = 'sped'\nstate.speed = 1", &["did you mean `speed`?"]),
        ("outputs = ['y: real rate 2']\nlet.y = '[1, 2, 3]'", &["array of that many tokens"]),
        ("inputs = ['u: real rate 50000']\nlet.y = 'sum(u)'", &["limit of 10000 tokens"]),
        ("inputs = ['u: real rate 4000000000']\nlet.y = 'sum(u)'", &["limit of 2000000 firings"]),
        ("inputs = ['u: event real rate 2']", &["an event port cannot have a rate"]),
    ];
    for (body, expected) in cases {
        let error = refusal(&format!("{EACH_SECOND}{body}"));
        assert!(expected.iter().all(|part| error.contains(part)), "{error}");
    }
    for (model, expected) in [
        ("director.type = 'sdf'", "has no `period`"),
        ("director = { type = 'sdf', period = 0 }", "positive period"),
        ("director = { type = 'sdf', perod = 1 }", "did you mean `period`?"),
        ("director = { type = 'sdf', period = 'h' }", "unknown name `h`"),
        ("director.type = 'sfd'", "did you mean `sdf`?"),
        ("director.type = 'fsm'", "no modes"),
        ("inputs = ['u: real rate 2']", "only in dataflow"),
    ] {
        assert!(refusal(model).contains(expected), "{}", refusal(model));
    }
}

#[test]
fn the_crossover_example_trades_where_the_averages_cross() {
    let text = std::fs::read_to_string("examples/data/prices.csv").unwrap();
    let mut quoted = text.lines().skip(3).map(|row| row.split_once(',').unwrap().1.parse::<f64>().unwrap());
    let mut prices = Vec::<f64>::new();
    let mut trades = [Vec::new(), Vec::new()];
    for day in 0..180 {
        prices.push(if day % 7 < 5 { quoted.next().unwrap() } else { prices[day - 1] });
        let mean = |days: usize| prices.iter().rev().take(days).sum::<f64>() / days.min(day + 1) as f64;
        let holding = trades[0].len() > trades[1].len();
        if if holding { mean(3) < mean(12) } else { mean(3) > mean(12) } {
            trades[usize::from(holding)].push((day as f64, prices[day]));
        }
    }
    let rig = Rig::load("examples/crossover.toml");
    assert!(trades[1].len() >= 3);
    rig.emits("buy", 179.0, &trades[0]);
    rig.emits("sell", 179.0, &trades[1]);
}

#[test]
fn the_loudness_example_keeps_its_filter_across_the_switch() {
    let rig = Rig::load("examples/loudness.toml");
    let pole = (-std::f64::consts::TAU * 250.0 / 44100.0).exp();
    let mut bass = 0.0;
    for k in 0..=4000 {
        let t = f64::from(k) / 44100.0;
        let u = (std::f64::consts::TAU * 100.0 * t).sin();
        let volume = 1.0 - 9.0 * t;
        bass = pole * bass + (1.0 - pole) * u;
        if [2939, 2941, 4000].contains(&k) {
            close(rig.value("y", t + 1e-5), volume * if volume < 0.4 { u + 2.0 * bass } else { u });
        }
    }
}

/// Lets machines react only at the times 1, 2, 4, 8, ...
struct Doubling;

impl Director for Doubling {
    fn name(&self) -> &str {
        "doubling"
    }

    fn pace(&self) -> Pace {
        Pace::Fired
    }

    fn direct(&self, composite: &mut dyn Composite) -> Result<(), Error> {
        let mut clock = Body::default();
        let root = composite.root();
        let next = clock.state("next", 1);
        let tick = clock.event_output("tick");
        clock.transition(Transition::new().at(next).set(next, 2.0 * next).emit(tick).quiet());
        let mut pending = composite.children(root);
        let clock = composite.add(root, "clock", clock)?;
        let tick = composite.find(clock, "tick".into()).unwrap().handle;
        while let Some(part) = pending.pop() {
            for transition in &mut composite.edit(part).transitions {
                transition.guard = Some(math::present(tick) & transition.guard.take().unwrap_or(true.into()));
            }
            pending.extend(composite.children(part));
        }
        Ok(())
    }
}

#[test]
fn directors_are_chosen_in_rust_and_may_be_the_users_own() {
    use epicycle::actors::{Const, Iir};
    let count = |director: DirectorSpec| {
        let mut body = Body::new("count");
        body.director(director);
        let one = body.add("one", Const::new(1));
        let sum = body.add("sum", Iir::new([1], [1, -1]));
        body.connect(one.y, sum.u);
        Rig::of(body.into()).value("sum.y", 20.5)
    };
    close(count(Sdf::with_period(1)), 21.0);
    close(count(DirectorSpec::new(Doubling)), 5.0);
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_chain_of_rate_changes_and_filters_gives_the_streams_that_it_should(
        stages in prop::collection::vec((0..4u8, 1..5usize, 0..4usize), 1..6),
    ) {
        // Enough input for two rounds.
        let inputs: usize = stages.iter().filter(|stage| stage.0 % 2 == 1).map(|stage| stage.1).product();
        let mut stream: Vec<f64> = (1..=2 * inputs).map(|k| k as f64).collect();
        let mut actors = String::new();
        let mut wires = String::new();
        let mut last = "n".to_owned();
        for (i, &(kind, n, phase)) in stages.iter().enumerate() {
            let actor;
            (actor, stream) = match kind {
                0 => (format!("'UpSample', factor = {n}"), stream.iter().flat_map(|u| (0..n).map(move |j| if j == 0 { *u } else { 0.0 })).collect()),
                1 => (format!("'DownSample', factor = {n}, phase = {}", phase % n), stream.iter().skip(phase % n).step_by(n).copied().collect()),
                2 => (format!("'Fir', taps = [{phase}, {n}]"), (0..stream.len()).map(|k| phase as f64 * stream[k] + if k > 0 { n as f64 * stream[k - 1] } else { 0.0 }).collect()),
                _ => {
                    let ports = format!("inputs = ['u: real rate {n}'], outputs = ['y']");
                    let sum = if n == 1 { "u" } else { "sum(u)" };
                    actors += &format!("component.Block{i} = {{ {ports}, let.y = '{sum}' }}\n");
                    (format!("'Block{i}'"), stream.chunks(n).map(|block| block.iter().sum()).collect())
                }
            };
            actors += &format!("actors.a{i} = {{ type = {actor} }}\n");
            wires += &format!("'{last} -> a{i}.u', ");
            last = format!("a{i}.y");
        }
        let rig = dataflow(&format!(
            "outputs = ['y: event real']\nstate.n = 0\ntransition = [{{ set.n = 'n + 1' }}]\n{actors}connect = [{wires}'{last} -> y']"
        ));
        let given: Vec<f64> = rig.events("y", 2.0 * inputs as f64).iter().filter_map(|event| event.1.as_real()).collect();
        prop_assert_eq!(&given[..stream.len()], &stream[..]);
    }
}
