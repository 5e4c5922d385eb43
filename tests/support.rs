//! What the tests share.

use epicycle::prelude::*;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_epicycle"));
    command.env_remove("RUST_LOG");
    command
}

/// Runs the `epicycle` command to its end.
pub fn epicycle<A: AsRef<OsStr>>(arguments: impl IntoIterator<Item = A>) -> Output {
    command().args(arguments).output().unwrap()
}

pub fn plan(toml: &str) -> Plan {
    epicycle::from_toml(toml).and_then(|model| model.build()).unwrap()
}

/// Settings under which results can be held to seven digits.
pub fn tight(stop: f64) -> Run {
    Run::until(stop).rtol(1e-10).atol(1e-12)
}

pub fn simulate(toml: &str, stop: f64) -> Execution {
    plan(toml).simulate(tight(stop)).unwrap()
}

/// The text of the error with which a model is refused.
pub fn refusal(toml: &str) -> String {
    epicycle::from_toml(toml).and_then(|model| model.build()?.start(Run::until(1.0))).unwrap_err().to_string()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not within {tolerance} of {expected}");
}

/// Checks the count as well as each time.
#[track_caller]
pub fn assert_times(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len(), "{actual:?} against {expected:?}");
    actual.iter().zip(expected).for_each(|(&actual, &expected)| assert_near(actual, expected, tolerance));
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "`{word}` is missing from: {text}");
    }
}

/// A fixed seed and so many cases, for property tests.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

/// Every conformance case and example that can be run.
pub fn for_every_case(mut test: impl FnMut(&Model, &str)) {
    let mut open = vec![in_repository("tests/conformance"), in_repository("examples")];
    let mut count = 0;
    while let Some(path) = open.pop() {
        if path.is_dir() {
            open.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "toml")
            && let Ok(model) = epicycle::load(&path)
            && model.build().and_then(|plan| plan.start(Run::new())).is_ok()
        {
            test(&model, &path.display().to_string());
            count += 1;
        }
    }
    assert!(count > 70);
}
