//! What the fuzz targets share.

use epicycle::{Build, Error, Model, Run};
use std::path::PathBuf;
use std::sync::LazyLock;

/// Writes a file into a folder that is this process's own.
pub fn file(name: &str, bytes: &[u8]) -> PathBuf {
    static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
    let path = FOLDER.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

/// The value, if there is one. An error must have a cause, and must print.
pub fn accepted<T>(result: Result<T, Error>) -> Option<T> {
    result.inspect_err(|error| assert!(!error.message().is_empty() && !error.to_string().is_empty())).ok()
}

/// Saves a model and loads it again, which must give the same text. Returns what was loaded.
pub fn reloaded(model: &Model) -> Option<Model> {
    let text = accepted(epicycle::to_toml(model))?;
    let again = epicycle::from_toml(&text).unwrap();
    assert_eq!(epicycle::to_toml(&again).unwrap(), text);
    Some(again)
}

/// Builds a model and runs it for a short while. However the run ends, it must end.
pub fn run_briefly(model: &Model) {
    let Some(plan) = accepted(model.build()) else { return };
    let mut run = Run::new().max_steps(200).max_transitions(200);
    run.stop = model.run.stop.or(Some(10.0));
    if let Some(mut simulation) = accepted(plan.start(run)) {
        assert!(!simulation.run(&mut ()).message.is_empty());
    }
}
