//! Starts the runs of a sweep. One plan serves them all, unless a varied value shapes an actor.

use super::design::Design;
use super::values::{Kind, Values};
use crate::{Build, Column, Error, Ident, Model, Plan, Registry, Run, Simulation, Token};
use rustc_hash::FxHashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// How many plans are kept at once.
const KEPT_PLANS: usize = 256;

type Shared = Arc<OnceLock<Result<Plan, Error>>>;

pub(super) struct Variants {
    pub model: Model,
    pub registry: Registry,
    /// The plan of every run, or else one with the columns of every run.
    pub base: Plan,
    /// The data files that any run reads, as the model names them.
    pub files: Vec<PathBuf>,
    /// For each varied name, whether the model must be built with its value.
    shapes: Vec<bool>,
    plans: Mutex<FxHashMap<Vec<u64>, Shared>>,
}

fn build(model: &Model, registry: &Registry, values: impl Iterator<Item = (Ident, Token)>) -> Result<Plan, Error> {
    let mut model = model.clone();
    model.run.set.extend(values);
    model.build_with(registry)
}

impl Variants {
    /// Refuses a name that cannot be set and a value of the wrong type. A value that merely fails a requirement is left
    /// to become a row.
    pub fn new(mut model: Model, registry: &Registry, design: &Design) -> Result<Variants, Error> {
        let mut watched = registry.clone();
        let files_read = watched.record_files();
        let base = model.build_with(&watched).or_else(|error| {
            // The model may count on the sweep for a value.
            model.run.set.extend(design.axes.iter().map(|axis| axis.name.clone()).zip(design.values(0)));
            model.build_with(&watched).map_err(|_| error)
        })?;
        let mut shapes = Vec::new();
        let mut reshaped = None;
        for (axis, first) in design.axes.iter().zip(design.values(0)) {
            let values =
                if let Values(Kind::List(list)) = &axis.values { &list[..] } else { std::slice::from_ref(&first) };
            let mut any = false;
            let mut last = None::<Plan>;
            let refusal = |error: Error| error.within(format!("cannot vary `{}`", axis.name));
            for value in values {
                let (shapes, plan) = try_value(&model, &watched, &base, &axis.name, value).map_err(refusal)?;
                let plan = plan.unwrap_or_else(|| base.clone());
                if last.is_some_and(|last| (any || shapes) && columns(&last) != columns(&plan)) {
                    return Err(refusal(
                        Error::new("its values give the recorded signals different sizes or types")
                            .with_help("record only signals that are the same in all runs"),
                    ));
                }
                any = any || shapes;
                last = Some(plan);
            }
            shapes.push(any);
            reshaped = last.filter(|last| any && columns(last) != columns(&base)).or(reshaped);
        }
        let base = reshaped.unwrap_or(base);
        let mut files = files_read();
        files.retain(|path| registry.redirected(path.clone()).is_file());

        Ok(Variants { model, registry: registry.clone(), base, files, shapes, plans: Mutex::default() })
    }

    pub fn is_one_plan(&self) -> bool {
        !self.shapes.contains(&true)
    }

    /// Starts a run with `settings`, whose `set` holds the varied values in order.
    pub fn start(&self, design: &Design, run: u64, mut settings: Run) -> Result<Simulation, Error> {
        if self.is_one_plan() {
            return self.base.start(settings);
        }
        let values = std::mem::take(&mut settings.set);
        let those = |shaping: bool| {
            values
                .iter()
                .zip(&self.shapes)
                .filter(move |&(_, &shapes)| shapes == shaping)
                .map(|(value, _)| value.clone())
        };
        let key = design.axes.iter().zip(&self.shapes).filter(|&(_, &shapes)| shapes).map(|(axis, _)| axis.point(run));
        let shared = key.collect::<Option<Vec<u64>>>().map_or_else(Shared::default, |key| {
            let mut plans = self.plans.lock().unwrap_or_else(PoisonError::into_inner);
            if plans.len() >= KEPT_PLANS && !plans.contains_key(&key) {
                plans.clear();
            }
            plans.entry(key).or_default().clone()
        });
        let mut rest = settings.clone();
        rest.set.extend(those(false));
        let plan = shared.get_or_init(|| build(&self.model, &self.registry, those(true))).clone();
        // One value may decide whether another is allowed or shapes an actor, so building with all has the last word.
        let afresh = |_| build(&self.model, &self.registry, values.iter().cloned())?.start(settings);
        plan.and_then(|plan| plan.start(rest)).or_else(afresh)
    }
}

fn columns(plan: &Plan) -> Option<Vec<Column>> {
    plan.start(Run::new()).ok().map(|simulation| simulation.columns().to_vec())
}

/// Whether the model must be built with this value, and the plan if it took one to find out.
fn try_value(
    model: &Model,
    registry: &Registry,
    base: &Plan,
    name: &Ident,
    value: &Token,
) -> Result<(bool, Option<Plan>), Error> {
    match base.is_shaped_by(name, value) {
        Ok(true) if name.as_str().contains('[') => {
            Err(Error::new("it is one element of an array that shapes an actor")
                .with_help("vary the whole array, or make the element a parameter of its own"))
        }
        Ok(shapes) => Ok((shapes, None)),
        // Text, tables and arrays of another length can be given only to the builder, which keeps what it cannot use.
        Err(refusal) => {
            let plan = build(model, registry, [(name.clone(), value.clone())].into_iter())?;
            if plan.settings().set.iter().any(|(left, _)| left == name) { Err(refusal) } else { Ok((true, Some(plan))) }
        }
    }
}
