//! Networks of queues, delays and machines that exchange events and held signals. They have no known answer: the
//! directors give it, on the whole network.

use super::{Random, for_all_seeds};
use epicycle::prelude::*;

const COMPONENTS: &str = r#"
[component.Server]
inputs = ["job: event real", "waiting"]
outputs = ["ask: event", "y: event real", "load"]
params.mean = 0.1
state = { work = 0, value = 0 }
mode = { idle.let.load = 0, asking.let.load = 0, busy.let.load = 1 }
transition = [
    { from = "idle", to = "asking", guard = "waiting > 0", emit = "ask" },
    { from = "asking", to = "busy", on = "job", set = { work = "mean*exponential(1)", value = "job" } },
    { from = "busy", to = "idle", guard = "elapsed >= work", emit = { y = "value + 1" } },
]

[component.Cell]
inputs = ["u: event real", "level"]
outputs = ["y: event real", "count"]
params.rate = 1
state = { v = 0, count = 0 }
der.v = "rate + 0.37*min(level, 2)"
transition = [
    { on = "u", set.v = "v + 0.2183" },
    { guard = "v >= 1", set = { v = 0, count = "(count + 1) % 4" }, emit = { y = "count" } },
]

[component.Gate]
inputs = ["u: event real", "level"]
outputs = ["y: event real", "open"]
mode = { shut.let.open = 0, wide = { let.open = 1, actors.own = { type = "EventDelay", delay = 0.0625 }, connect = ["u -> own.u"] } }
transition = [
    { from = "shut", to = "wide", guard = "rises(level >= 1)", history = true },
    { from = "wide", to = "shut", on = "u", guard = "level < 1", emit = { y = "u" } },
    { from = "wide", on = "u", emit = { y = "-u" } },
]
"#;

fn model(random: &mut Random) -> String {
    let mut actors = format!(
        "tick = {{ type = 'Clock', period = {} }}\nramp = {{ type = 'Sampler', period = {} }}\n",
        random.pick(&[0.125, 0.25, 0.3]),
        random.pick(&[0.125, 0.25, 0.7])
    );
    let mut wires = vec!["time -> ramp.u".to_owned()];
    let mut events = vec!["ramp.y".to_owned()];
    let mut levels = vec!["one".to_owned()];
    let count = 2 + random.below(6);
    for k in 0..count {
        let (event, other, level) = (random.pick(&events), random.pick(&events), random.pick(&levels));
        wires.push(format!("{event} -> a{k}.u"));
        let (actor, new_level) = match random.below(6) {
            0 => (format!("type = 'EventDelay', delay = {}", random.pick(&[0.0, 0.125, 0.4])), None),
            1 => {
                wires.pop();
                wires.extend([format!("{event} -> a{k}.u1"), format!("{other} -> a{k}.u2")]);
                ("type = 'Merge'".to_owned(), None)
            }
            2 => {
                wires.push(format!("tick.y -> a{k}.pop"));
                ("type = 'Queue', capacity = 3".to_owned(), Some("length"))
            }
            3 => {
                wires.pop();
                wires.extend(
                    ["{e} -> q{k}.u", "a{k}.ask -> q{k}.pop", "q{k}.y -> a{k}.job", "q{k}.length -> a{k}.waiting"]
                        .map(|it| it.replace("{e}", &event).replace("{k}", &k.to_string())),
                );
                actors += &format!("q{k} = {{ type = 'Queue' }}\n");
                (format!("type = 'Server', mean = {}", random.between(0.02, 0.3)), Some("load"))
            }
            4 => {
                wires.push(format!("{level} -> a{k}.level"));
                (
                    format!("type = 'Cell', rate = {}", random.between(0.5, 2.0) * std::f64::consts::LOG2_E),
                    Some("count"),
                )
            }
            _ => {
                wires.push(format!("{level} -> a{k}.level"));
                ("type = 'Gate'".to_owned(), Some("open"))
            }
        };
        actors += &format!("a{k} = {{ {actor} }}\n");
        events.push(format!("a{k}.y"));
        levels.extend(new_level.map(|name| format!("a{k}.{name}")));
    }
    wires.push(format!("a{}.y -> out", count - 1));
    format!(
        "outputs = ['out: event real', 'total']\nstate.area = 0\nder.area = '{}'\nlet = {{ time = 't', one = 1, total = '{}' }}\n\
         connect = {wires:?}\nrun.stop = 20\n[actors]\n{actors}{COMPONENTS}",
        random.pick(&levels),
        levels.join(" + ")
    )
}

#[test]
fn a_network_has_the_same_events_whether_it_is_whole_compiled_or_cut() {
    let mut compiled = Vec::new();
    for_all_seeds(|random| {
        let text = model(random);
        let model = epicycle::from_toml(&text).unwrap();
        let same_bits = crate::compiled::difference(&model.build().unwrap().start(Run::new()).unwrap());
        let fault = same_bits.map(|count| compiled.push(count)).err();
        fault.or_else(|| crate::linked::difference(&model, &Run::new(), 1e-9)).map(|fault| format!("{fault}\n{text}"))
    });
    let many = compiled.iter().filter(|&&count| count > 20).count();
    assert!(2 * many > compiled.len(), "{compiled:?}");
}
