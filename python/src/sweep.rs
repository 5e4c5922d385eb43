//! Sweeps: batches of rows as CSV for other processes, and the collector that they all come back to.

use crate::convert::{self, Cells, object};
use crate::model::Model;
use crate::{Signals, raise};
use epicycle::sweep::{ResultsFile, Row, Summary, SweepPlan, Values};
use epicycle::{Error, Token, ValueType};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use std::ops::{ControlFlow, Range};
use std::path::PathBuf;
use std::sync::Arc;

/// A column's name, whether it is boolean, and its cells.
type Column = (String, bool, Py<PyAny>);
type Setting = (&'static str, Py<PyAny>);

#[pyclass(frozen, module = "epicycle._native")]
pub struct Sweep(Arc<SweepPlan>);

/// Streams runs with the GIL released, until `receive` fails or Python has a signal.
fn stream(
    py: Python<'_>,
    plan: &SweepPlan,
    runs: Range<u64>,
    mut receive: impl FnMut(&[Row]) -> PyResult<()> + Send,
) -> PyResult<()> {
    py.detach(|| {
        let mut signals = Signals::new();
        let failure = plan.stream(runs, |rows| match receive(rows) {
            Ok(()) => signals.check().map_break(|()| None),
            Err(error) => ControlFlow::Break(Some(error)),
        });
        failure.flatten().map_or_else(|| signals.finish(), Err)
    })
}

#[pymethods]
impl Sweep {
    #[new]
    fn new(
        model: &Model,
        settings: &Bound<'_, PyDict>,
        vary: Vec<(String, Bound<'_, PyAny>)>,
        measures: Vec<String>,
        runs: u64,
        jobs: usize,
    ) -> PyResult<Sweep> {
        let mut sweep = epicycle::sweep::Sweep::new(model.with(convert::settings(settings)?)).runs(runs).jobs(jobs);
        for (name, given) in vary {
            let values = match given.extract::<String>() {
                Ok(spec) => {
                    spec.parse().map_err(|error: Error| raise(error.within(format!("cannot vary `{name}`"))))?
                }
                Err(_) => Values::list(given.try_iter()?.map(|it| convert::token(&it?)).collect::<PyResult<Vec<_>>>()?),
            };
            sweep = sweep.vary(name, values);
        }
        let sweep = measures.into_iter().fold(sweep, epicycle::sweep::Sweep::measure);
        Ok(Sweep(Arc::new(settings.py().detach(|| sweep.build_with(&model.registry)).map_err(raise)?)))
    }

    #[getter]
    fn runs(&self) -> u64 {
        self.0.runs()
    }

    /// The seed and the varied values of a run.
    fn settings(&self, py: Python<'_>, run: u64) -> PyResult<(u64, Vec<Setting>)> {
        let settings = self.0.settings(run);
        let values = settings.set.iter().map(|(name, value)| Ok((name.as_str(), object(py, value)?)));
        Ok((settings.seed.unwrap_or(0), values.collect::<PyResult<_>>()?))
    }

    /// Does some runs, and gives their lines of CSV.
    fn batch<'py>(&self, py: Python<'py>, first: u64, end: u64) -> PyResult<Bound<'py, PyBytes>> {
        let mut text = Vec::new();
        stream(py, &self.0, first..end, |rows| {
            self.0.write(rows, &mut text);
            Ok(())
        })?;
        Ok(PyBytes::new(py, &text))
    }
}

/// Takes in rows in order, for the summary, the file and the arrays.
#[pyclass(module = "epicycle._native")]
pub struct Collector {
    plan: Arc<SweepPlan>,
    file: Option<ResultsFile>,
    kept: Kept,
}

struct Kept {
    summary: Summary,
    /// The seed, the status, the time and the cells.
    columns: Vec<Cells>,
    /// The name of the last status, which most rows share.
    status: Option<(epicycle::Status, Token)>,
}

impl Kept {
    fn add(&mut self, row: &Row) {
        self.summary.add(row);
        self.status.take_if(|(status, _)| *status != row.status);
        let (_, name) = self.status.get_or_insert_with(|| (row.status, row.status.to_string().into()));
        let fixed = [Token::Real(row.seed as f64), name.clone(), Token::Real(row.time)];
        self.columns.iter_mut().zip(fixed.iter().chain(&row.cells)).for_each(|(column, cell)| column.push(cell));
    }
}

impl Collector {
    fn take(&mut self, rows: &[Row]) -> PyResult<()> {
        self.file.as_mut().map_or(Ok(()), |file| file.append(rows)).map_err(raise)?;
        rows.iter().for_each(|row| self.kept.add(row));
        Ok(())
    }
}

#[pymethods]
impl Collector {
    #[new]
    fn new(py: Python<'_>, sweep: &Sweep, out: Option<PathBuf>, overwrite: bool) -> PyResult<Collector> {
        let Sweep(plan) = sweep;
        let plan = plan.clone();
        let is_numeric = plan.kinds().map(|kind| matches!(kind, ValueType::Real | ValueType::Bool));
        let columns = [true, false, true].into_iter().chain(is_numeric).map(Cells::new).collect();
        let mut kept = Kept { summary: Summary::new(&plan), columns, status: None };
        let open = |path| match overwrite {
            true => ResultsFile::overwrite(&plan, path),
            false => ResultsFile::open(&plan, path, |row| kept.add(row)),
        };
        let file = py.detach(|| out.map(open).transpose()).map_err(raise)?;
        Ok(Collector { plan, file, kept })
    }

    #[getter]
    fn rows(&self) -> u64 {
        self.kept.summary.runs()
    }

    /// Does the remaining runs here, and tells `progress` how many rows there are every so often.
    fn run(&mut self, py: Python<'_>, progress: Option<Py<PyAny>>) -> PyResult<()> {
        let plan = self.plan.clone();
        stream(py, &plan, self.rows()..plan.runs(), |rows| {
            self.take(rows)?;
            progress
                .as_ref()
                .map_or(Ok(()), |progress| Python::attach(|py| progress.call1(py, (self.rows(),)).map(drop)))
        })
    }

    /// Takes in the next batch from elsewhere.
    fn add(&mut self, py: Python<'_>, lines: &[u8]) -> PyResult<()> {
        py.detach(|| {
            let mut rows = Vec::new();
            let refusal = |cause| raise(Error::new(format!("a worker sent rows that do not fit: {cause}")));
            self.plan.read(lines, self.rows(), |row| rows.push(row.clone())).map_err(refusal)?;
            self.take(&rows)
        })
    }

    /// Unlocks the file.
    fn close(&mut self) {
        self.file = None;
    }

    /// The columns after `run` in the file's order, the summary, and the report.
    fn finish(&mut self, py: Python<'_>) -> PyResult<(Vec<Column>, String, String)> {
        let fixed = ["seed", "status", "time"].map(|name| (name, ValueType::Real));
        let heads = fixed.into_iter().chain(self.plan.columns().zip(self.plan.kinds()));
        let column = |((name, kind), cells): ((&str, _), Cells)| {
            Ok((name.to_owned(), kind == ValueType::Bool, cells.into_object(py)?))
        };
        let mut columns =
            heads.zip(std::mem::take(&mut self.kept.columns)).map(column).collect::<PyResult<Vec<_>>>()?;
        columns.get_mut(1..3 + self.plan.varied()).into_iter().for_each(|middle| middle.rotate_left(2));
        Ok((columns, self.kept.summary.to_string(), self.kept.summary.html()))
    }
}
