//! Each library actor against a closed form, its errors, its reference, and users' own libraries.

mod continuous;
mod discrete;
mod events;
mod maths;
#[path = "../examples/own_actors.rs"]
mod own_actors;
mod sources;

use crate::rig::{Rig, close};
use crate::support::{self, refusal};
use epicycle::actors::{DiscretePid, Gain, Hold, Integrator, Sampler, Step, Sum};
use epicycle::prelude::*;

fn printed(arguments: &[&str]) -> String {
    let output = support::epicycle(arguments);
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[test]
fn bad_arguments_are_refused_with_the_place_and_the_remedy() {
    for (actor, expected) in [
        ("'Gain'", "has no `k`"),
        ("'Gain', kk = 1", "did you mean `k`?"),
        ("'Clock', period = 0", "positive period"),
        ("'Clock', period = [1, 2]", "`period` must be one number"),
        ("'Sine', frequency = 1, period = 1", "are both given"),
        ("'Sum', signs = '+x'", "`signs` cannot be `+x`"),
        ("'LevelCrossing', direction = 'rissing'", "did you mean `rising`?"),
        ("'Table', times = [0, 2, 1], values = [1, 2, 3]", "1 comes after 2"),
        ("'Table', times = [0, 1], values = [1]", "`values` has 1 entries, and `times` has 2"),
        ("'Table', times = [], values = []", "the table is empty"),
        ("'Table'", "give `times` and `values`, or a `file`"),
        ("'Table', file = 'missing.csv'", "missing.csv: cannot read the file"),
        ("'Table', file = '.'", "not a regular file"),
        ("'Schedule', times = [-1]", "before the start"),
        ("'Mux', n = 1e12", "a whole number from 1 to 100000"),
        ("'TransferFunction', num = [1, 0], den = [1]", "would differentiate"),
        ("'TransferFunction', num = [], den = [1]", "must be a list of numbers"),
        ("'StateSpace', A = [[0, 1], [1, 0]], B = [1, 2, 3], C = [1, 0]", "`B` is 3 by 1, and must be 2 by 1"),
        ("'Lookup2D', x1 = [0, 1], x2 = [0, 1], values = [1, 2]", "2 rows of 2 numbers"),
        ("'Expression', expr = 'y + 1'", "`y` cannot be the name of an input"),
        ("'Fir', taps = [1]", "nothing tells it when to take a step"),
        ("'DownSample', factor = 2, phase = 2", "from 0 to 1"),
    ] {
        let error = refusal(&format!("\nactors.a = {{ type = {actor} }}"));
        assert!(error.contains(expected) && error.contains("<toml>:2:") && error.contains("help: "), "{error}");
    }
}

#[test]
fn a_loop_built_in_rust_runs_and_saves_like_one_from_a_file() {
    let mut body = Body::new("loop");
    let target = body.add("target", Step::new(-1).after(2));
    let error = body.add("error", Sum::new("+-"));
    let sampler = body.add("sampler", Sampler::new(0.1));
    let pid = body.add("pid", DiscretePid::new(4, 0, 0));
    let hold = body.add("hold", Hold::new(0));
    let gain = body.add("gain", Gain::new(0.5));
    let plant = body.add("plant", Integrator::new(0));
    body.connect(target.y, error.u.at(1));
    body.connect(plant.y, error.u.at(2));
    body.connect(error.y, sampler.u);
    body.connect(sampler.y, pid.u);
    body.connect(pid.y, hold.u);
    body.connect(hold.y, gain.u);
    body.connect(gain.y, plant.u);
    let model = Model::new(body);
    for rig in [Rig::new(&epicycle::to_toml(&model).unwrap()), Rig::of(model)] {
        close(rig.value("plant.y", 1.0), 2.0 - 2.0 * 0.8f64.powi(10));
    }
}

#[test]
fn imported_components_take_parameters_arrays_and_matrices() {
    let rig = Rig::load("examples/imported_parts.toml");
    close(rig.value("x[0]", 40.0), 1.0);
    close(rig.value("x[1]", 40.0), 2.0);
}

#[test]
fn the_reference_page_is_current() {
    let page = std::fs::read_to_string("docs/actors.md").unwrap().replace("\r\n", "\n");
    assert!(printed(&["actors", "--markdown"]) == page, "run `epicycle actors --markdown > docs/actors.md`");
}

#[test]
fn every_actor_is_listed_and_has_an_equation_and_described_parameters_and_ports() {
    let list = printed(&["actors"]);
    for actor in epicycle::registry().actors() {
        assert!(list.contains(&format!("\n  {} ", actor.name())));
        assert!(actor.doc().split("\n\n").nth(1).is_some(), "{}", actor.name());
        let docs = actor.params().iter().map(|it| it.doc).chain(actor.ports().iter().map(|it| it.doc));
        assert!(docs.into_iter().all(|doc| doc.ends_with('.')), "{}", actor.name());
    }
    assert!(printed(&["actors", "clock"]).contains("  offset     0         The time of the first tick.\n"));
    assert!(printed(&["actors", "Gian"]).contains("did you mean `Gain`?"));
}

#[test]
fn the_schema_describes_every_key_and_every_actor() {
    let schema: serde_json::Value = serde_json::from_str(&printed(&["schema"])).unwrap();
    let tables = ["mode", "transition", "run"].map(|name| &schema["definitions"][name]);
    for (key, property) in
        tables.into_iter().chain([&schema]).flat_map(|table| table["properties"].as_object().unwrap())
    {
        assert!(key == "$schema" || property["description"].is_string(), "`{key}` is not described");
    }
    let cases = schema["definitions"]["actor"]["allOf"].as_array().unwrap();
    assert_eq!(cases.len(), epicycle::registry().actors().count());
    let clock = &cases.iter().find(|case| case["if"]["properties"]["type"]["const"] == "Clock").unwrap()["then"];
    assert_eq!(clock["required"], serde_json::json!(["period"]));
    assert_eq!(clock["properties"]["offset"]["default"], 0);
}

#[test]
fn an_outside_crate_registers_its_own_actors_but_not_a_name_twice() {
    own_actors::main().unwrap();
    let error = epicycle::registry().register(Gain::TYPE).unwrap_err();
    assert_eq!(error.message(), "an actor type `Gain` is registered already");
}
