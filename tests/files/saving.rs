use super::{EVERY_KEY, folder, refusal};
use epicycle::{ActorType, Body, Component, Expr, Instance, Model, NativeOutput, ParamKind, ParamSpec};
use epicycle::{from_json, from_toml, load, save, to_json, to_toml};
use proptest::prelude::*;
use serde_json::{Value, json};

#[test]
fn a_model_is_saved_as_a_person_would_write_it() {
    assert_eq!(to_toml(&from_toml(EVERY_KEY).unwrap()).unwrap(), EVERY_KEY);
}

#[test]
fn serde_has_the_structure_of_the_file() {
    let model = from_toml(EVERY_KEY).unwrap();
    assert_eq!(toml::from_str::<Model>(EVERY_KEY).unwrap(), model);
    assert_eq!(from_json(&serde_json::to_string(&model).unwrap()).unwrap(), model);
    assert_eq!(from_toml(&toml::to_string(&model).unwrap()).unwrap(), model);
    let error = |text| serde_json::from_str::<Model>(text).unwrap_err().to_string();
    assert!(error(r#"{"stat": {}}"#).contains("did you mean `state`?"));
    assert!(error(r#"{"import": "a.toml"}"#).contains("serde cannot follow `import`"));
}

struct Lag(f64, &'static str);

impl Component for Lag {
    type Ports = ();

    fn define(&self, body: &mut Body) {
        body.param("tau", self.0);
        body.state("y", 0.0);
        body.der("y", self.1);
    }
}

#[test]
fn rust_components_are_hoisted_and_shared() {
    let mut body = Body::default();
    body.add("a", Lag(1.0, "-y/tau"));
    body.add("b", Lag(2.0, "-y/tau"));
    body.add("c", Lag(1.0, "-y/tau"));
    body.add("d", Lag(1.0, "y/tau"));
    body.add_instance("e", Instance::of("Lag_2"));
    let expected = r#"format = 1

[actors]
a = { type = "Lag" }
b = { type = "Lag", tau = 2 }
c = { type = "Lag" }
d = { type = "Lag_3" }
e = { type = "Lag_2" }

[component.Lag]
params = { tau = 1 }
state = { y = 0 }
der = { y = "-y/tau" }

[component.Lag_3]
params = { tau = 1 }
state = { y = 0 }
der = { y = "y/tau" }
"#;
    assert_eq!(to_toml(&body.into()).unwrap(), expected);
}

#[test]
fn library_actors_are_saved_by_name_and_never_hidden() {
    const PARAMS: &[ParamSpec] = &[ParamSpec::required("values", ParamKind::NumbersOrTexts, "")];
    static LAG: ActorType = ActorType::new("Lag", "", PARAMS, |_, _| Ok(()));
    let mut model = from_toml("actors.own.type = 'Lag'\n[component.Lag]").unwrap();
    model.body.add("rust", Lag(1.0, "0"));
    for (name, values) in [("texts", Expr::array([Expr::text("it's")])), ("numbers", "[1, 2*k]".into())] {
        model.body.add(name, |body: &mut Body| body.instance_of(&LAG, [("values", values.clone())]));
    }
    model.body.add_instance("named", Instance::of("Schedule").with("values", ["a", "b"]));
    let text = to_toml(&model).unwrap();
    let expected = r#"own = { type = "Lag_2" }
rust = { type = "Lag_3" }
texts = { type = "Lag", values = ["it's"] }
numbers = { type = "Lag", values = "[1, 2*k]" }
named = { type = "Schedule", values = "[a, b]" }
"#;
    assert!(text.contains(expected) && !text.contains("[component.Lag]"), "{text}");
}

#[test]
fn what_a_file_cannot_hold_is_refused() {
    let error = |fill: &dyn Fn(&mut Body)| {
        let mut body = Body::default();
        body.add("part", fill);
        refusal(to_toml(&body.into()))
    };
    assert!(error(&|body| _ = body.computed("y", NativeOutput::new())).contains("cannot hold native Rust code"));
    assert!(error(&|body| _ = (body.state("x", 0), body.state("x", 1))).contains("`x` is given twice"));
    assert!(error(&|body| _ = body.state("x", f64::NAN)).contains("a value is NaN"));
    assert!(error(&|body| _ = body.state("x", "1 +")).contains("expected a value"));
    assert!(error(&|body| body.make_final()).contains("`final` is not allowed in a component"));
    let doubled = (0..200).fold(Expr::from("x"), |half, _| half.clone() + half);
    assert!(error(&|body| _ = body.signal("y", &doubled)).contains("would repeat more than 1000000 terms"));
}

#[test]
fn saving_replaces_a_file_whole_or_not_at_all() {
    let folder = folder(&[("m.json", "precious")]);
    let path = folder.path().join("m.json");
    let mut broken = Body::default();
    broken.state("x", f64::NAN);
    assert!(save(&broken.into(), &path).is_err());
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "precious");
    let model = from_toml(EVERY_KEY).unwrap();
    save(&model, &path).unwrap();
    assert_eq!(load(&path).unwrap(), model);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    assert!(refusal(save(&model, folder.path().join("no/m.toml"))).contains("there is no folder"));
    assert!(refusal(save(&model, folder.path())).contains("cannot write"));
}

#[cfg(unix)]
#[test]
fn data_files_are_still_found_from_the_new_folder() {
    let part = "[component.P]\nactors.t = { type = 'Table', file = 'd.csv' }";
    let folder = folder(&[("m.toml", "import = 'lib/p.toml'"), ("lib/p.toml", part), ("out/m.toml", "")]);
    let out = folder.path().join("out/m.toml");
    save(&load(folder.path().join("m.toml")).unwrap(), &out).unwrap();
    let first = std::fs::read_to_string(&out).unwrap();
    assert!(first.contains(r#"file = "../lib/d.csv""#), "{first}");
    save(&load(&out).unwrap(), &out).unwrap();
    assert_eq!(std::fs::read_to_string(&out).unwrap(), first);
}

fn text() -> impl Strategy<Value = String> {
    let character =
        prop_oneof![prop::sample::select(&['a', '.', '"', '\'', '\\', '\n', '\r', '\x7f', '#'][..]), any::<char>()];
    prop::collection::vec(character, 0..6).prop_map(String::from_iter)
}

fn value() -> BoxedStrategy<Value> {
    let expressions = &["x", "-2", "0 <= x < 1", "a ? 'it''s' : b.c[0]", "[1, -x]", "-(-x)^2", "not a or b", "-0"][..];
    let scalar = prop_oneof![
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_filter("JSON has finite numbers", |value| value.is_finite()).prop_map(Value::from),
        any::<bool>().prop_map(Value::from),
        prop::sample::select(expressions).prop_map(Value::from),
        (255..259usize).prop_map(|length| json!(vec!["0.5"; length])),
    ];
    scalar.prop_recursive(2, 6, 3, |inner| prop::collection::vec(inner, 0..3).prop_map(Value::from)).boxed()
}

fn table(values: impl Strategy<Value = Value>) -> impl Strategy<Value = Value> {
    prop::collection::vec((text(), values), 0..3).prop_map(Value::from_iter)
}

fn body() -> impl Strategy<Value = Value> {
    let transition = (text(), value(), table(value()), table(prop::option::of(value()).prop_map(Value::from)))
        .prop_map(
            |(name, guard, set, emit)| json!({ "from": name, "name": name, "guard": guard, "set": set, "emit": emit }),
        );
    let actor = (text(), value()).prop_map(|(text, value)| json!({ "type": text, "text": text, "k": value }));
    let flat = (text(), table(value()), value(), table(actor), prop::collection::vec(transition, 0..3)).prop_map(
        |(text, values, value, actors, transitions)| {
            json!({ "description": text, "params": values, "der": values, "invariant": value,
                    "require": [{ "x > 0": text }, value], "actors": actors, "transition": transitions })
        },
    );
    let flat = flat.boxed();
    flat.clone().prop_recursive(2, 8, 3, move |inner| {
        (flat.clone(), table(inner.clone()), table(inner)).prop_map(|(mut body, modes, regions)| {
            body["mode"] = modes;
            body["region"] = regions;
            body
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_loaded_model_saves_and_loads_back_the_same(mut top in body(), components in table(body())) {
        top["component"] = components;
        let model = from_json(&top.to_string()).unwrap();
        let toml = to_toml(&model).unwrap();
        let json = to_json(&model).unwrap();
        for again in [from_toml(&toml).unwrap(), from_json(&json).unwrap(), serde_json::from_str(&json).unwrap()] {
            prop_assert_eq!(&again, &model);
            prop_assert_eq!(&to_toml(&again).unwrap(), &toml);
            prop_assert_eq!(&to_json(&again).unwrap(), &json);
        }
    }
}
