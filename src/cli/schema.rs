//! `epicycle schema`: a JSON Schema of model files, with which editors complete and check them.

use super::actors::description;
use epicycle::{Choice, Error, ParamKind, ParamSpec, Registry, Solver};
use epicycle_kernel::format::{VERSION, keys};
use serde_json::{Map, Value, json};
use std::process::ExitCode;

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/definitions/{name}") })
}

fn of_type(name: &str) -> Value {
    json!({ "type": name })
}

fn table_of(values: Value) -> Value {
    json!({ "type": "object", "additionalProperties": values })
}

fn one_or_more(item: Value) -> Value {
    json!({ "anyOf": [item, { "type": "array", "items": item }] })
}

/// Draft 7 ignores whatever stands beside a reference, so that is wrapped.
fn described(schema: Value, description: &str) -> Value {
    let mut schema = if schema.get("$ref").is_some() { json!({ "allOf": [schema] }) } else { schema };
    schema["description"] = description.trim().into();
    schema
}

fn body_key(key: &str) -> Option<(Value, &'static str)> {
    let text = of_type("string");
    let expression = reference("expression");
    Some(match key {
        "description" => (text, "What this body is for."),
        "params" => (table_of(expression), "Constants: numbers, arrays, or expressions over other parameters."),
        "require" => (one_or_more(json!({ "anyOf": [expression, table_of(text)] })), "Conditions on the parameters."),
        "state" => (table_of(expression), "Variables and their initial values."),
        "let" => (table_of(expression), "Signals defined by expressions."),
        "guess" => (reference("assignments"), "First guesses for signals in algebraic loops."),
        "der" => (reference("assignments"), "The time derivatives of states."),
        "invariant" => (expression, "A condition that must hold while the body is active."),
        "actors" => (table_of(reference("actor")), "Instances of library actors and components."),
        "connect" => (one_or_more(json!({ "type": "string", "pattern": "->" })), "Wires: \"plant.y -> scope.u, y\"."),
        "mode" => (table_of(reference("mode")), "Exclusive sub-bodies."),
        "initial" => (text, "The initial mode, if it is not the first."),
        "region" => (table_of(reference("region")), "Sub-bodies that are all active together."),
        "transition" => (json!({ "type": "array", "items": reference("transition") }), "Transitions, by priority."),
        "director" => (reference("director"), "The model of computation."),
        "inputs" => (one_or_more(text), "Input ports: \"u\", \"u: real[3]\", \"tick: event\"."),
        "outputs" => (one_or_more(text), "Output ports: \"y\", \"on: bool\", \"coin: event real\"."),
        "final" => (of_type("boolean"), "Whether this mode is final."),
        "on_entry" => (reference("assignments"), "What entering this mode assigns."),
        "on_exit" => (reference("assignments"), "What leaving this mode assigns."),
        "format" => (json!({ "const": VERSION }), "The version of the file format."),
        "name" => (text, "The model's name."),
        "run" => (reference("run"), "The settings of a run."),
        "plot" => (json!({ "type": "array", "items": record(&[keys::PLOT], |_| None) }), "The plots of a report."),
        "component" => (table_of(reference("component")), "Reusable bodies, which actors name as their type."),
        "import" => (one_or_more(text), "Files whose components are brought in, relative to this one."),
        _ => return None,
    })
}

fn transition_key(key: &str) -> Option<(Value, &'static str)> {
    let text = of_type("string");
    let flag = of_type("boolean");
    let expression = reference("expression");
    Some(match key {
        "from" => (one_or_more(text), "The modes that it leaves from. Absent: whatever the mode."),
        "to" => (text, "The mode to enter. Absent: stay."),
        "name" => (text, "Its name in logs."),
        "on" => (text, "An event port that must be present, or \"done\" or \"zeno\"."),
        "guard" => (expression, "A condition that must hold."),
        "at" => (expression, "The value of `elapsed` at which it fires."),
        "set" => (reference("assignments"), "Simultaneous assignments."),
        "emit" => (one_or_more(json!({ "type": ["string", "object"] })), "Events for output ports."),
        "history" => (flag, "Whether the destination resumes where it was left."),
        "preemptive" => (flag, "Whether it keeps the machines inside its source from reacting too."),
        "optional" => (flag, "Whether the guard only allows it."),
        "sync" => (text, "A label on which it fires together with sibling regions."),
        "weight" => (expression, "Its weight in a draw among enabled transitions."),
        "rate" => (expression, "The hazard rate at which it fires."),
        "quiet" => (flag, "Whether it is left out of logs and counts."),
        _ => return None,
    })
}

fn run_key(key: &str) -> Option<(Value, &'static str)> {
    let number = json!({ "type": ["number", "string"] });
    Some(match key {
        "start" => (number, "The time at which the run starts."),
        "stop" => (number, "The time at which the run ends."),
        "rtol" => (number, "The relative tolerance."),
        "atol" => (number, "The absolute tolerance."),
        "solver" => (json!({ "enum": Solver::ALL }), "The integration method."),
        "step" => (number, "The step of a fixed-step solver."),
        "max_step" => (number, "The longest step."),
        "seed" => (number, "The seed of all random draws."),
        "choice" => (json!({ "enum": Choice::ALL }), "When an optional transition fires."),
        "sliding" => (of_type("boolean"), "Whether chattering slides by Filippov's rule."),
        "every" => (number, "The spacing of the output grid."),
        "max_transitions" => (number, "The most transitions before the run is stopped."),
        "max_steps" => (number, "The most steps before the run is stopped."),
        "record" => (one_or_more(of_type("string")), "The recorded signals, by dotted path."),
        "set" => (reference("assignments"), "Values for parameters and initial states, by dotted path."),
        _ => return None,
    })
}

/// A table with exactly the keys that the reader takes. One that is not described here may hold anything.
fn record(keys: &[&[&str]], describe: fn(&str) -> Option<(Value, &'static str)>) -> Value {
    let property = |key: &str| describe(key).map_or(json!({}), |(schema, text)| described(schema, text));
    let properties: Map<String, Value> = keys.concat().into_iter().map(|key| (key.to_owned(), property(key))).collect();
    json!({ "type": "object", "properties": properties, "additionalProperties": false })
}

/// The keys that go with one value of `type`.
fn parameters(name: &str, doc: &str, params: &[ParamSpec]) -> Value {
    let mut properties = Map::from_iter([("type".to_owned(), described(json!({ "const": name }), doc))]);
    for spec in params {
        let value = if spec.kind == ParamKind::Text {
            json!({ "type": ["string", "integer"] })
        } else {
            reference("expression")
        };
        let mut schema = described(value, spec.doc);
        if let Some(default) = spec.default {
            schema["default"] = serde_json::from_str(default).unwrap_or_else(|_| default.into());
        }
        properties.insert(spec.name.to_owned(), schema);
    }
    let required: Vec<&str> = params.iter().filter(|spec| spec.required).map(|spec| spec.name).collect();
    json!({ "properties": properties, "required": required, "additionalProperties": false })
}

/// A table whose `type` is one of `cases`, or else a name that only the model knows.
fn typed(cases: Vec<(String, Value)>) -> Value {
    let names: Vec<&String> = cases.iter().map(|(name, _)| name).collect();
    let case =
        |(name, then): &(String, Value)| json!({ "if": { "properties": { "type": { "const": name } } }, "then": then });
    json!({
        "type": "object",
        "required": ["type"],
        "properties": { "type": { "anyOf": [{ "enum": names }, { "type": "string" }] } },
        "allOf": cases.iter().map(case).collect::<Vec<_>>(),
    })
}

pub fn schema() -> Result<ExitCode, Error> {
    super::print(&text(&epicycle::registry())).map(|()| ExitCode::SUCCESS)
}

fn text(registry: &Registry) -> String {
    let actors =
        registry.actors().map(|it| (it.name().to_owned(), parameters(it.name(), &description(it), it.params())));
    let directors = epicycle::directors()
        .into_iter()
        .map(|it| (it.name().to_owned(), parameters(it.name(), it.name(), it.params())));
    let mut schema = record(&[keys::TOP, keys::PORTS, keys::BODY], body_key);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "Epicycle model".into();
    schema["definitions"] = json!({
        "expression": { "type": ["number", "boolean", "string", "array"], "items": reference("expression") },
        "assignments": table_of(json!({ "anyOf": [reference("expression"), reference("assignments")] })),
        "component": record(&[keys::PORTS, keys::BODY], body_key),
        "mode": record(&[keys::MODE, keys::BODY], body_key),
        "region": record(&[keys::BODY], body_key),
        "transition": record(&[keys::TRANSITION], transition_key),
        "run": record(&[keys::RUN], run_key),
        "actor": typed(actors.collect()),
        "director": typed(directors.collect()),
    });
    format!("{schema:#}\n")
}
