//! Sampled and switching models, with every kind of action. They have no known answer: the directors give it.

use super::{Random, for_all_seeds};
use crate::compiled::difference;
use epicycle::prelude::*;

const DISCRETE: [&str; 3] = ["k", "m", "held"];

fn number(random: &mut Random) -> String {
    let [a, b] = [(); 2].map(|()| random.pick(&["x", "y", "k", "m", "held", "elapsed", "wave", "level", "hold.y"]));
    let c = random.between(-1.0, 1.0);
    random.pick(&[
        format!("{c}"),
        format!("sin({a} + {c})"),
        format!("clamp({a} - {b}, -1, 1)"),
        format!("({a} > {b} ? {c} : tanh({a}))"),
        format!("floor(3*cos({a}))"),
        format!("{a}/(2 + {b}^2)"),
        "(k + 1) % 3".to_owned(),
        "uniform(-1, 1)".to_owned(),
    ])
}

fn condition(random: &mut Random) -> String {
    let state = random.pick(&["x", "y", "x + y", "x*y", "wave", "level"]);
    let [level, span] = [random.between(-0.6, 0.6), random.between(0.05, 0.6)];
    let discrete = random.pick(&DISCRETE);
    random.pick(&[
        format!("guard = 'elapsed >= {span}'"),
        format!("guard = 'elapsed >= {span} && {discrete} > {level}'"),
        format!("guard = 'elapsed > {span} && {state} < {level}'"),
        format!("guard = 'rises({state} >= {level})'"),
        format!("guard = 'rises({state} < {level} || {discrete} == 1)'"),
        "on = 'tick.y'".to_owned(),
        format!("on = 'tick.y', guard = '{state} > {level}'"),
        format!("on = 'sample.y', guard = 'sample.y < {discrete}'"),
        "on = 'ping'".to_owned(),
    ])
}

/// A ring of modes that may assign `own`, and perhaps another ring inside the first.
fn machine(random: &mut Random, path: &str, own: &str, depth: usize) -> String {
    let modes = 2 + random.below(2);
    let mut text = format!("[{path}]\ntransition = [\n");
    for _ in 0..modes + random.below(3) {
        let from = text.matches("from =").count() % modes;
        let (condition, value) = (condition(random), number(random));
        let is_event = condition.starts_with("on") || condition.contains("rises");
        let to = match random.below(4) {
            0 if is_event => String::new(),
            kind => format!(", to = 'm{}', history = {}", (from + 1) % modes, kind == 1 && is_event),
        };
        let sends = if path == "region.a" && !condition.contains("ping") { ", emit = 'ping'" } else { "" };
        let action = random.pick(&[String::new(), format!(", set = {{ {own} = '{value}' }}"), sends.to_owned()]);
        text += &format!("  {{ from = 'm{from}', {condition}{to}{action} }},\n");
    }
    text += "]\n";
    for mode in 0..modes {
        text += &format!("[{path}.mode.m{mode}]\n");
        if path == "region.a" {
            text += &format!(
                "der.y = '{} - y'\nlet.level = '{}*x'\n",
                random.between(-1.0, 1.0),
                random.between(-1.0, 1.0)
            );
        }
        if random.below(3) == 0 {
            text += &format!("{}.{own} = '{}'\n", random.pick(&["on_entry", "on_exit"]), number(random));
        }
    }
    if depth > 0 && random.below(2) == 0 {
        text += &machine(random, &format!("{path}.mode.m0.region.inner"), own, depth - 1);
    }
    text
}

fn model(random: &mut Random) -> String {
    let [fast, slow] = [random.pick(&[0.01, 0.025, 0.1]), random.pick(&[0.05, 0.1, 0.3])];
    let filter = random.pick(&[
        "{ type = 'DiscretePid', kp = 2, ki = 1, kd = 0.01, min = -1, max = 1 }",
        "{ type = 'Fir', taps = [0.5, 0.3, 0.2] }",
        "{ type = 'Iir', num = [0.2, 0.1], den = [1, -0.7] }",
        "{ type = 'DownSample', factor = 3 }",
    ]);
    let drive = random.pick(&["hold.y", "pwm.y - 0.5", "(wave > hold.y ? 1 : -1)", "round(2*hold.y)", "abs(y) - k/3"]);
    let jump = random.pick(&["held = 'x'", "x = '-0.5*x'", "held = 'held + 0.25', x = 'x'"]);
    format!(
        "outputs = ['ping: event', 'level']\nstate = {{ x = 0.3, y = 0, k = 0, m = 0, held = 0 }}\nder.x = '3*({drive} - x)'\n\
         let = {{ wave = 'sin({}*t)', error = 'wave - x', duty = '0.5 + 0.4*hold.y' }}\n\
         connect = ['error -> sample.u', 'sample.y -> filter.u', 'filter.y -> hold.u', 'duty -> pwm.u']\n\
         transition = [{{ guard = 'rises(x > {})', set = {{ {jump} }} }}]\n\
         run = {{ start = {start}, stop = {stop}, solver = '{}' }}\n\
         [actors]\nsample = {{ type = 'Sampler', period = {fast} }}\ntick = {{ type = 'Clock', period = {slow} }}\n\
         filter = {filter}\nhold = {{ type = 'Hold' }}\npwm = {{ type = 'Pwm', period = 0.07 }}\n{}{}",
        random.between(1.0, 5.0),
        random.between(-0.3, 0.3),
        random.solver(),
        machine(random, "region.a", "k", 1),
        machine(random, "region.b", "m", 1),
        start = if fast == 0.025 { 1000 } else { 0 },
        stop = if fast == 0.025 { 1012 } else { 12 },
    )
}

#[test]
fn compiled_instants_give_the_same_bits_as_the_directors() {
    let mut compiled = Vec::new();
    for_all_seeds(|random| {
        let model = model(random);
        let start = epicycle::from_toml(&model).and_then(|it| it.build()?.start(Run::new().max_steps(20_000)));
        let result = start.map_err(|error| error.to_string()).and_then(|start| difference(&start));
        result.map(|count| compiled.push(count)).err().map(|fault| format!("{fault}\n{model}"))
    });
    let many = compiled.iter().filter(|&&count| count > 100).count();
    assert!(2 * many > compiled.len(), "{compiled:?}");
}
