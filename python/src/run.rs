//! One run, with the GIL released.

use crate::convert::{Cells, object};
use crate::model::Model;
use crate::{Signals, raise};
use epicycle::{Error, Observer, Occurrence, Outcome, Reporter, Run, Sample, Token, ValueType};
use pyo3::prelude::*;
use pyo3::types::PyDict;

struct Keeper {
    /// The time, the microstep, and the recorded signals.
    columns: Vec<Cells>,
    events: Vec<Occurrence>,
}

impl Observer for Keeper {
    fn sample(&mut self, sample: Sample<'_>) {
        let numbers = [sample.time.t, f64::from(sample.time.n)].into_iter().chain(sample.values.iter().copied());
        let cells = self.columns.iter_mut().zip(numbers);
        for (column, number) in cells.filter(|(column, _)| matches!(column, Cells::Numbers(_))) {
            column.push(&Token::Real(number));
        }
        sample.tokens.iter().for_each(|(index, token)| self.columns[index + 2].push(token));
    }

    fn event(&mut self, event: &Occurrence) {
        self.events.push(event.clone());
    }
}

pub fn execute<'py>(py: Python<'py>, model: &Model, run: &Run) -> PyResult<Bound<'py, PyDict>> {
    let (columns, outcome, keeper) = py.detach(|| {
        let mut simulation = model.start(run).map_err(raise)?;
        let is_numeric = simulation.columns().iter().map(|it| matches!(it.kind, ValueType::Real | ValueType::Bool));
        let columns = [true; 2].into_iter().chain(is_numeric).map(Cells::new).collect();
        let mut keeper = Keeper { columns, events: Vec::new() };
        let mut signals = Signals::new();
        let outcome = simulation.run(&mut (&mut keeper, &mut signals)).clone();
        signals.finish().map(|()| (simulation.columns().to_vec(), outcome, keeper))
    })?;
    let heads = [("t", false), ("n", false)]
        .into_iter()
        .chain(columns.iter().map(|it| (&*it.name, it.kind == ValueType::Bool)));
    let trace =
        heads.zip(keeper.columns).map(|((name, is_boolean), cells)| Ok((name, is_boolean, cells.into_object(py)?)));
    let events = keeper.events.iter().map(|it| {
        let [from, to] = [it.from, it.to].map(|mode| mode.map(|mode| mode.as_str()));
        Ok((it.time.t, it.time.n, it.kind.name(), it.name.as_str(), from, to, object(py, &it.value)?))
    });
    let values = outcome.values.iter().map(|(name, value)| Ok((name, object(py, value)?)));
    let modes = outcome.modes.iter().map(|(machine, mode)| (machine.as_str(), mode.as_str()));

    let result = PyDict::new(py);
    result.set_item("status", outcome.status.to_string())?;
    result.set_item("time", outcome.time)?;
    result.set_item("message", &outcome.message)?;
    result.set_item("warnings", &outcome.warnings)?;
    result.set_item("ending", ending(&outcome))?;
    result.set_item("trace", trace.collect::<PyResult<Vec<_>>>()?)?;
    result.set_item("events", events.collect::<PyResult<Vec<_>>>()?)?;
    result.set_item("final", values.collect::<PyResult<Vec<_>>>()?)?;
    result.set_item("modes", modes.collect::<Vec<_>>())?;
    result.set_item("stats", serde_json::json!(outcome.stats).to_string())?;
    Ok(result)
}

fn ending(outcome: &Outcome) -> String {
    format!("{:?} {:?}", outcome.time, outcome.values)
}

pub fn report(py: Python<'_>, model: &Model, run: &Run, earlier: &str, as_svg: bool) -> PyResult<String> {
    py.detach(|| {
        let mut simulation = model.start(run).map_err(raise)?;
        let shown = model.with(run.clone());
        let mut reporter = Reporter::new(&shown, &simulation).map_err(raise)?;
        let mut signals = Signals::new();
        let is_same = ending(simulation.run(&mut (&mut reporter, &mut signals))) == earlier;
        signals.finish()?;
        if !is_same {
            let error = Error::new("the run no longer ends as it did, so a report would show another one");
            return Err(raise(error.with_help("a data file may have changed; run the model again")));
        }
        let report = reporter.finish(&mut simulation);
        Ok(if as_svg { report.svg() } else { report.html() })
    })
}
