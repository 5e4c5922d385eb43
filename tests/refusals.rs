//! Bad models and settings get an error with the place, the cause and the remedy.

use crate::support::*;
use epicycle::prelude::*;
use std::fmt::Write;

#[test]
fn errors_name_the_place_the_cause_and_the_remedy() {
    let two_modes = "outputs = ['y']\nmode.a.let.y = 1\nmode.b = {}";
    let gain = "actors.g = { type = 'Gain', k = 2 }\nstate = { a = 1, b = 2 }\n";
    for (model, expected) in [
        (
            "state.height = 1\nder.height = '2*-hieght'",
            "<toml>:2:18: unknown name `hieght`\n  help: did you mean `height`?",
        ),
        ("mode.a.state.x = 0\ninvariant = 'x < 1'", "<toml>:2:14: unknown name `x`\n  help: did you mean `a.x`?"),
        ("actors.g = { type = 'Gian' }", "<toml>:1:21: unknown actor type `Gian`\n  help: did you mean `Gain`?"),
        ("actors.g = { type = 'Gain', K = 2 }", "<toml>:1:29: `Gain` has no parameter `K`\n  help: did you mean `k`?"),
        (gain, "<toml>:1:8: the input `g.u` is not connected\n  help: add a wire: \"SOURCE -> g.u\""),
        (
            &format!("{gain}connect = ['a -> g.u', 'b -> g.u']"),
            "<toml>:3:30: `g.u` is driven twice: by `a` and by `b`\n  help: remove one, or add them with a `Sum`",
        ),
        (
            two_modes,
            "<toml>:3:6: the mode `b` does not define `y`, though others do\n  help: give `y` a value in every mode",
        ),
        (
            "state.x = 0\nmode.a.state.x = 1",
            "<toml>:2:14: `x` is declared in an enclosing body already\n  help: rename one, or change the outer state with `der` or `set`",
        ),
        (
            "params = { a = 'b', b = 'a' }",
            "<toml>:1:12: these parameters are defined by each other: a -> b -> a\n  help: give one of them a value",
        ),
        (
            "state.x = 0\ntransition = [{ guard = 'x' }]",
            "<toml>:2:26: expected a condition, but `x` is `real`\n  help: compare it with something, as in `x > 0`",
        ),
        ("mode.on = {}\ntransition = [{ to = 'On' }]", "<toml>:2:22: unknown mode `On`\n  help: did you mean `on`?"),
        ("let.y = 1\nder.y = 1", "<toml>:2:5: `y` is not a state\n  help: declare it under `state`"),
        (
            "state.x = [1, 2]\nlet.y = 'x[2]'",
            "<toml>:2:12: `x` has no element 2\n  help: it has 2, and the first is number 0",
        ),
        ("run.start = 2", "the stop time 1 is before the start time 2\n  help: time runs forward only"),
        (
            "run.rtol = -1e-6",
            "<toml>:1:12: the tolerance `rtol` is -0.000001\n  help: give a finite number that is not negative",
        ),
        (
            "run.solver = 'rk4'",
            "<toml>:1:14: the solver `rk4` takes fixed steps, but has no `step`\n  help: give `step` under [run], or --step",
        ),
        ("state.speed = 0\nrun.record = ['sped']", "<toml>:2:15: unknown name `sped`\n  help: did you mean `speed`?"),
    ] {
        assert_eq!(refusal(model), expected);
    }
}

#[test]
fn other_mistakes_are_refused_too() {
    for (model, words) in [
        ("component.A.actors.b.type = 'B'\ncomponent.B.actors.a.type = 'A'", &["contains itself: A -> B -> A"][..]),
        ("let = { a = '!b', b = 'a' }", &["expected a condition"]),
        ("outputs = ['a: bool', 'b: bool']\nlet = { a = '!b', b = 'a' }", &["has no delay in it: a -> b -> a"]),
        ("params.p = 'sqrt(-1)'", &["`sqrt(-1)` is undefined"]),
        ("state = { a = 1, b = 'a' }", &["`a` is not a parameter"]),
        ("let.y = 'uniform(0, 1)'", &["`uniform` draws only in an initial value or an action"]),
        ("let.y = 'atan2(1)'", &["`atan2` takes 2 arguments, but has 1"]),
        ("let.y = '[1, 2] + [1, 2, 3]'", &["the shapes [2] and [3] do not match"]),
        ("outputs = ['y']\nlet.y = 't > 1'", &["the port `y` takes `real`, but gets `bool`"]),
        ("outputs = ['y']", &["nothing defines the output `y`"]),
        ("transition = [{ emit = 'tick' }]", &["`tick` is not an event output", "outputs = [\"tick: event\"]"]),
        ("outputs = ['e: event real']\ntransition = [{ emit = 'e' }]", &["carries `real`, but is sent no value"]),
        ("state.x = 0\ntransition = [{ on = 'x' }]", &["`x` is not an event port"]),
        ("mode.a = {}\ntransition = [{ from = 'a', on = 'done' }]", &["`done` can never come"]),
        ("transition = [{ rate = 1, optional = true }]", &["both `rate` and `optional`"]),
        ("actors.c = { type = 'Clock', period = 0 }", &["<toml>:1:8", "c.period = 0"]),
        (
            "params.m = 0\nrequire = { 'm > 0' = 'give it a mass' }",
            &["`m > 0` is not met, with m = 0", "give it a mass"],
        ),
        ("run.every = 1e-300", &["`every`", "too short"]),
    ] {
        assert_mentions(&refusal(model), words);
    }
}

#[test]
fn an_error_in_a_model_built_in_rust_points_at_the_line() {
    let mut body = Body::new("typo");
    let x = body.state("x", 0.0);
    let line = line!() + 1;
    body.der(x, "y");
    assert!(body.build().unwrap_err().to_string().starts_with(&format!("{}:{line}:", file!())));
}

#[test]
fn a_value_set_later_is_checked_like_the_first() {
    let plan = plan("actors.clock = { type = 'Clock', period = 'p' }\nparams.p = 1\nlet.y = 1");
    let refusal = |name: &str, value: Token| plan.start(Run::until(1.0).set(name, value)).unwrap_err().to_string();
    assert_mentions(&refusal("p", (-1.0).into()), &["clock.period = -1"]);
    assert_mentions(&refusal("p", true.into()), &["`p` takes `real`, but gets true"]);
    assert_mentions(&refusal("y", 1.0.into()), &["`y` cannot be set"]);
    assert_mentions(&refusal("clock.perod", 1.0.into()), &["did you mean `clock.period`?"]);
}

/// Components that each hold `copies` of the next, the last one a ramp.
fn tower(levels: usize, copies: usize) -> String {
    let mut text = format!("outputs = ['y']\nconnect = 'top.y -> y'\nactors.top.type = 'L{levels}'\n");
    text.push_str("[component]\nL1 = { outputs = ['y'], state.y = 0, der.y = 1 }\n");
    for level in 2..=levels {
        let actors: String = (0..copies).map(|copy| format!("actors.a{copy}.type = 'L{}', ", level - 1)).collect();
        writeln!(text, "L{level} = {{ {actors}outputs = ['y'], connect = 'a0.y -> y' }}").unwrap();
    }
    text
}

#[test]
fn hierarchy_works_to_its_stated_limit_and_is_refused_beyond() {
    assert_near(simulate(&tower(4_000, 1), 2.0).last("y").unwrap(), 2.0, 1e-14);
    assert_mentions(&refusal(&tower(4_001, 1)), &["deeper than the limit of 4000 levels"]);
    assert_mentions(&refusal(&tower(100, 2)), &["more than the limit of 5000000 actors"]);
}

#[test]
fn a_thousand_machines_nest() {
    fn level(body: &mut Body, x: Var, left: u32) {
        body.mode("wait", |_| ());
        body.mode("go", |mode| if left == 0 { mode.der(x, 1.0) } else { level(mode, x, left - 1) });
        body.transition(Transition::between("wait", "go").guard(elapsed().ge(0.001)));
    }
    let mut body = Body::new("deep");
    let x = body.state("x", 0.0);
    level(&mut body, x, 999);
    let run = body.build().unwrap().simulate(Run::until(3.0)).unwrap();
    assert_eq!(run.outcome.stats.transitions, 1000);
    assert_near(run.last(x).unwrap(), 2.0, 1e-12);
}

#[test]
fn long_chains_of_signals_need_no_stack() {
    let mut body = Body::new("chain");
    let last = (0..50_000)
        .fold(body.signal("start", time()), |before, k| body.signal(&format!("s{}", 50_000 - k), before + 1.0));
    let total = (0..100_000).fold(Expr::from(last), |sum, _| sum + 1.0);
    let total = body.output("total", total);
    assert_eq!(body.build().unwrap().simulate(Run::until(1.0)).unwrap().last(total), Some(150_001.0));
}
