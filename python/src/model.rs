//! A model, its plan, and its data files on the way to another machine.

use crate::{convert, raise, run};
use epicycle::{Build, Error, Plan, Registry, Run, Simulation, Token};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use serde::Deserialize;
use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

/// Data files, by the path under which a model names them.
pub type Files<'py> = Vec<(PathBuf, Bound<'py, PyBytes>)>;

/// The length of a file and the time of its last change.
type Stamp = (u64, Option<SystemTime>);
type Stamped = (Plan, Vec<(PathBuf, Stamp)>);

#[pyclass(frozen, module = "epicycle._native")]
pub struct Model {
    pub model: epicycle::Model,
    /// It reads the copies of the files that came with the model, and keeps those alive.
    pub registry: Registry,
    /// The data files that have been read, as the model names them.
    read: Box<dyn Fn() -> Vec<PathBuf> + Send + Sync>,
    /// The plan, and the stamp that each data file had when it was made.
    plan: Mutex<Option<Stamped>>,
}

impl Model {
    fn new(model: epicycle::Model, mut registry: Registry) -> Model {
        let read = Box::new(registry.record_files());
        Model { model, registry, read, plan: Mutex::default() }
    }

    /// Builds the model the first time, and again if a data file has changed.
    fn plan(&self) -> Result<Plan, Error> {
        let stamp = |path: &Path| path.metadata().ok().map(|it| (it.len(), it.modified().ok()));
        let is_current = |(path, then): &(PathBuf, Stamp)| stamp(path).is_none_or(|now| now == *then);
        let mut kept = self.plan.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((plan, _)) = kept.as_ref().filter(|(_, stamps)| stamps.iter().all(is_current)) {
            return Ok(plan.clone());
        }
        let plan = self.model.build_with(&self.registry)?;
        let sources = self.paths().into_iter().map(|path| self.registry.redirected(path));
        *kept = Some((plan.clone(), sources.filter_map(|path| stamp(&path).map(|now| (path, now))).collect()));
        Ok(plan)
    }

    fn paths(&self) -> BTreeSet<PathBuf> {
        (self.read)().into_iter().collect()
    }

    pub fn with(&self, run: Run) -> epicycle::Model {
        self.model.clone().with_run(run.or(&self.model.run))
    }

    /// Builds the model again only if a value in `run` shapes it.
    pub fn start(&self, run: &Run) -> Result<Simulation, Error> {
        let afresh = |_| self.with(run.clone()).build_with(&self.registry)?.start(Run::new());
        let simulation = self.plan().and_then(|plan| plan.start(run.clone())).or_else(afresh)?;
        match simulation.missing_inputs().first() {
            None => Ok(simulation),
            Some(name) => Err(Error::new(format!("the top level's input `{name}` has no value"))
                .with_help(format!("give it one with set={{'{name}': VALUE}}"))),
        }
    }
}

/// The model as JSON in which data files have the paths that they are read from, and whether it names any.
fn portable(model: &epicycle::Model) -> Result<(String, bool), Error> {
    let mut model = model.clone();
    let has_files = Cell::new(false);
    let resolve = |folder: &Path, file: &str| {
        has_files.set(true);
        folder.join(file).into_os_string().into_string().ok()
    };
    for (name, value) in model.run.set.iter_mut().filter(|(name, _)| name.as_str().ends_with(".file")) {
        let folder = name.place.file().and_then(|(source, _)| source.path().parent());
        if let Some(path) = folder.zip(value.as_text()).and_then(|(folder, file)| resolve(folder, file)) {
            *value = Token::from(path);
        }
    }
    let json = serde_json::to_string(&epicycle::format::write(&model, &resolve)?);
    Ok((json.map_err(|error| Error::new(error.to_string()))?, has_files.get()))
}

#[pymethods]
impl Model {
    /// From the structure of a model file, and the contents of data files.
    #[new]
    fn from_structure(json: &str, files: Files<'_>) -> PyResult<Model> {
        let mut source = serde_json::Deserializer::from_str(json);
        source.disable_recursion_limit();
        let model = epicycle::Model::deserialize(&mut source).map_err(|error| {
            // The position is in text that the user never saw.
            let message = error.to_string();
            crate::Error::new_err(message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned())
        })?;
        let mut registry = epicycle::registry();
        if !files.is_empty() {
            let folder = tempfile::tempdir()?;
            let mut copies = HashMap::new();
            for (number, (path, bytes)) in files.into_iter().enumerate() {
                let copy = PathBuf::from(format!("{number}-{}", path.file_name().unwrap_or_default().display()));
                std::fs::write(folder.path().join(&copy), bytes.as_bytes())?;
                copies.insert(path, copy);
            }
            registry.redirect_files(move |path| copies.get(&path).map_or(path, |copy| folder.path().join(copy)));
        }
        Ok(Model::new(model, registry))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Model> {
        let load = || match epicycle::load(&path)? {
            // Its data files must still be found after a change of the working directory.
            model if path.is_relative() && matches!(portable(&model)?, (_, true)) => {
                epicycle::load(std::path::absolute(&path).unwrap_or(path))
            }
            model => Ok(model),
        };
        Ok(Model::new(py.detach(load).map_err(raise)?, epicycle::registry()))
    }

    #[staticmethod]
    fn from_toml(text: &str) -> PyResult<Model> {
        Ok(Model::new(epicycle::from_toml(text).map_err(raise)?, epicycle::registry()))
    }

    fn to_json(&self) -> PyResult<String> {
        portable(&self.model).map(|(json, _)| json).map_err(raise)
    }

    fn to_toml(&self) -> PyResult<String> {
        epicycle::to_toml(&self.model).map_err(raise)
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        epicycle::save(&self.model, path).map_err(raise)
    }

    fn check(&self, py: Python<'_>) -> PyResult<()> {
        // A model may leave its stop time to the run.
        let run = Run::until(self.model.run.stop.or(self.model.run.start).unwrap_or(0.0));
        py.detach(|| self.plan()?.start(run).map(drop)).map_err(raise)
    }

    /// The data files that the model, or any run or sweep of it so far, has read.
    fn files<'py>(&self, py: Python<'py>) -> Files<'py> {
        // A model that cannot be built yet still travels, and says so when it is run.
        let _ = py.detach(|| self.plan().map(drop));
        let contents = |path: PathBuf| {
            let source = Some(self.registry.redirected(path.clone())).filter(|source| source.is_file())?;
            Some((path, PyBytes::new(py, &std::fs::read(source).ok()?)))
        };
        self.paths().into_iter().filter_map(contents).collect()
    }

    fn run<'py>(&self, settings: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyDict>> {
        run::execute(settings.py(), self, &convert::settings(settings)?)
    }

    /// The page or the figure of a run, which is done again and must come to the same `ending`.
    fn report(&self, settings: &Bound<'_, PyDict>, ending: &str, as_svg: bool) -> PyResult<String> {
        run::report(settings.py(), self, &convert::settings(settings)?, ending, as_svg)
    }
}
