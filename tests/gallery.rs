//! The models in `examples/`, each against mathematics or a calculation that does not use Epicycle.

mod discrete;
mod physical;
mod supervisory;
mod timed;

use crate::support::{assert_times, in_repository};
use epicycle::prelude::*;
use std::fs;
use std::path::{Path, PathBuf};

fn example(file: &str) -> Model {
    epicycle::load(in_repository("examples").join(file)).unwrap()
}

/// Runs at a tolerance under which results can be held to seven digits.
fn run_with(model: Model, run: Run) -> Execution {
    model.build().unwrap().simulate(run.rtol(1e-11).atol(1e-13)).unwrap()
}

#[track_caller]
fn finish(model: Model) -> Execution {
    let execution = run_with(model, Run::new());
    assert_eq!(execution.outcome.status, Status::Finished, "{}", execution.outcome.message);
    execution
}

#[track_caller]
fn assert_fires(execution: &Execution, name: &str, times: &[f64]) {
    assert_times(&execution.times_of(name), times, 1e-7);
}

/// The times of all events.
fn event_times(execution: &Execution) -> Vec<f64> {
    execution.events.iter().map(|event| event.time.t).collect()
}

/// The values of one event port.
fn event_values(execution: &Execution, name: &str) -> Vec<f64> {
    let events = execution.events.iter().filter(|event| event.name.as_str() == name);
    events.map(|event| event.value.as_real().unwrap()).collect()
}

/// The lengths of the visits to a mode that ended before the run did.
fn stays(execution: &Execution, mode: &str) -> Vec<f64> {
    let visits = execution.visits.iter().filter(|it| it.mode.as_str() == mode && it.end < execution.outcome.time);
    visits.map(|visit| visit.end - visit.start).collect()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

/// The files directly in `examples/`. Its folders hold only their parts and data.
fn example_files() -> Vec<String> {
    let files = entries(&in_repository("examples")).filter(|path| path.is_file());
    files.map(|path| path.file_name().unwrap().to_str().unwrap().to_owned()).collect()
}

#[test]
fn the_index_lists_every_example_and_nothing_else() {
    let index = fs::read_to_string(in_repository("docs/gallery.md")).unwrap();
    let linked: Vec<&str> = index.split("](../examples/").skip(1).filter_map(|rest| rest.split(')').next()).collect();
    let missing: Vec<String> = example_files().into_iter().filter(|file| !linked.contains(&file.as_str())).collect();
    assert!(missing.is_empty(), "add {missing:?} to docs/gallery.md");
    for file in linked {
        assert!(in_repository("examples").join(file).exists(), "docs/gallery.md links to {file}, which is gone");
    }
}

#[test]
fn every_example_has_a_test() {
    let mut pending = vec![in_repository("tests")];
    let mut sources = String::new();
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(entries(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            sources += &fs::read_to_string(path).unwrap();
        }
    }
    let is_named =
        |file: &String| ["example(\"", "examples/"].iter().any(|it| sources.contains(&format!("{it}{file}\"")));
    let untested: Vec<String> = example_files().into_iter().filter(|file| !is_named(file)).collect();
    assert!(untested.is_empty(), "no test names {untested:?}, as `example(\"FILE\")` or \"examples/FILE\"");
}

/// The other tests tighten the tolerance. This one runs the files as a reader would.
#[test]
fn the_files_own_settings_give_the_same_events() {
    for file in example_files().iter().filter(|file| file.ends_with(".toml")) {
        let plain = example(file).build().unwrap().simulate(Run::new()).unwrap();
        let tight = run_with(example(file), Run::new());
        let names = |execution: &Execution| execution.events.iter().map(|event| event.name).collect::<Vec<_>>();
        assert_eq!(plain.outcome.status, tight.outcome.status, "{file}");
        assert_eq!(plain.outcome.modes, tight.outcome.modes, "{file}");
        // How far a Zeno sequence is followed before its limit is taken may depend on the tolerance.
        if !["ball_at_rest.toml", "two_tanks.toml"].contains(&file.as_str()) {
            assert_eq!(names(&plain), names(&tight), "{file}");
            assert_times(&event_times(&plain), &event_times(&tight), 1e-3);
        }
    }
}
