//! A checked sweep, and how one of its rows is made.

use super::design::Design;
use super::measure::Measures;
use super::row::{self, AFTER_VALUES, BEFORE_VALUES, Row, cell};
use super::variants::Variants;
use super::{ResultsFile, Summary, Sweep, pool};
use crate::{Error, Ident, Interest, Model, Observer, Registry, Run, Status, Token, ValueType};
use indexmap::IndexMap;
use std::fmt;
use std::ops::{ControlFlow, Range};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

/// The most threads that a sweep takes.
const MOST_JOBS: usize = 4096;

/// A sweep that has been checked, and whose model has been built.
pub struct SweepPlan {
    pub(super) design: Design,
    pub(super) variants: Variants,
    pub(super) measures: Measures,
    pub(super) jobs: usize,
    /// The type of each cell by the name of its column. That of a varied name is `Any`.
    pub(super) columns: IndexMap<String, ValueType>,
    /// The paths of the signals whose final values are cells.
    finals: Vec<String>,
    /// What every run is started with.
    settings: Run,
}

impl SweepPlan {
    pub(super) fn new(sweep: Sweep, registry: &Registry) -> Result<SweepPlan, Error> {
        let Sweep { mut model, varied, measures, runs, jobs } = sweep;
        if jobs > MOST_JOBS {
            return Err(Error::new(format!("{jobs} jobs are more than the limit of {MOST_JOBS}"))
                .with_help("more jobs than cores gain nothing"));
        }
        let jobs = if jobs > 0 { jobs } else { std::thread::available_parallelism().map_or(1, usize::from) };
        // A sweep keeps no trace.
        model.run.every = None;
        let design = Design::new(varied, runs, model.run.seed.unwrap_or(0))?;
        let variants = Variants::new(model, registry, &design)?;
        let trial = variants.base.start(Run::new())?;
        let is_varied =
            |input: &str| design.axes.iter().any(|axis| axis.name.as_str().split('[').next() == Some(input));
        if let Some(input) = trial.missing_inputs().iter().find(|input| !is_varied(input)) {
            return Err(
                Error::new(format!("the top level's input `{input}` has no value")).with_help("set it, or vary it")
            );
        }

        let mut columns = IndexMap::new();
        let mut add = |name: &str, otherwise: String, kind| {
            let is_taken = |name: &str| {
                BEFORE_VALUES.contains(&name) || AFTER_VALUES.contains(&name) || columns.contains_key(name)
            };
            let name = if is_taken(name) { otherwise } else { name.to_owned() };
            if is_taken(&name) {
                return Err(Error::new(format!("two columns would be named `{name}`"))
                    .with_help("give the measure another name, as in `peak = max(x)`"));
            }
            columns.insert(name, kind);
            Ok(())
        };
        for axis in &design.axes {
            add(axis.name.as_str(), format!("set({})", axis.name), ValueType::Any)?;
        }
        for column in trial.columns() {
            add(&column.name, format!("final({})", column.name), column.kind)?;
        }
        let finals: Vec<String> = trial.columns().iter().map(|column| column.name.clone()).collect();
        let mut recorded: Vec<Ident> = finals.iter().map(|path| path.as_str().into()).collect();
        let measures = Measures::new(&measures, &trial, &mut recorded)?;
        for (name, kind) in measures.columns() {
            add(name, name.to_owned(), kind)?;
        }
        let mut settings = Run::new();
        settings.record = Some(recorded);
        Ok(SweepPlan { design, variants, measures, jobs, columns, finals, settings })
    }

    /// The number of runs.
    pub fn runs(&self) -> u64 {
        self.design.runs
    }

    /// The names of a row's cells: the varied names, the recorded signals and the measures. A recorded signal whose
    /// name is taken is `final(x)`.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = &str> {
        self.columns.keys().map(String::as_str)
    }

    /// The position among a row's cells of the column with this name.
    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.get_index_of(name)
    }

    /// The seed and the varied values of a run.
    pub fn settings(&self, run: u64) -> Run {
        let mut settings = Run::new().seed(self.design.seed(run));
        settings.set.extend(self.design.axes.iter().map(|axis| axis.name.clone()).zip(self.design.values(run)));
        settings
    }

    /// The model with the settings of one run as its own, to run it alone with its whole trace.
    pub fn model(&self, run: u64) -> Model {
        let model = &self.variants.model;
        model.clone().with_run(self.settings(run).or(&model.run))
    }

    /// Does every run, and keeps the rows in memory.
    pub fn rows(&self) -> Vec<Row> {
        let mut all = Vec::new();
        self.stream(.., |rows| {
            all.extend_from_slice(rows);
            ControlFlow::<()>::Continue(())
        });
        all
    }

    /// Does the runs that the CSV file at `path` lacks, and sums them all up. See [`ResultsFile::open`].
    pub fn save(&self, path: impl AsRef<Path>) -> Result<Summary, Error> {
        let mut summary = Summary::new(self);
        let mut file = ResultsFile::open(self, path, |row| summary.add(row))?;
        let failure = self.stream(file.rows().., |rows| {
            rows.iter().for_each(|row| summary.add(row));
            file.append(rows).map_or_else(ControlFlow::Break, ControlFlow::Continue)
        });
        failure.map_or(Ok(summary), Err)
    }

    /// Does the runs with these numbers, in constant memory, and hands their rows to `receive` in order.
    ///
    /// `receive` is called on this thread, and with no rows if none has come for a tenth of a second. If it breaks, the
    /// runs in progress are given up, and what it broke with is returned.
    pub fn stream<B>(
        &self,
        runs: impl std::ops::RangeBounds<u64>,
        receive: impl FnMut(&[Row]) -> ControlFlow<B>,
    ) -> Option<B> {
        use std::ops::Bound::{Excluded, Included, Unbounded};
        let first = match runs.start_bound() {
            Included(&first) => first,
            Excluded(&before) => before.saturating_add(1),
            Unbounded => 0,
        };
        let end = match runs.end_bound() {
            Included(&last) => last.saturating_add(1),
            Excluded(&end) => end,
            Unbounded => u64::MAX,
        };
        pool::stream(self, Range { start: first, end: end.min(self.runs()) }, receive).break_value()
    }

    /// The row of a run that has not been done.
    pub(super) fn blank(&self, run: u64) -> Row {
        let mut cells = Vec::with_capacity(self.columns.len());
        cells.extend(self.design.values(run));
        let time = self.variants.model.run.start.unwrap_or(0.0);
        Row { run, seed: self.design.seed(run), status: Status::Failed, time, cells, message: String::new() }
    }

    /// Does one run, unless it is `stopped` on the way.
    pub(super) fn row(&self, run: u64, stopped: &AtomicBool) -> Option<Row> {
        let mut row = self.blank(run);
        match catch_unwind(AssertUnwindSafe(|| self.fill(&mut row, stopped))) {
            Ok(Ok(())) => {}
            Ok(Err(refusal)) => row.message = refusal.to_string(),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
                row.message = format!("the run panicked: {}", text.unwrap_or("no reason was given"));
            }
        }
        row.cells.resize(self.columns.len(), Token::Unit);
        (row.status != Status::Interrupted).then_some(row)
    }

    fn fill(&self, row: &mut Row, stopped: &AtomicBool) -> Result<(), Error> {
        let mut settings = self.settings.clone().seed(row.seed);
        settings.set.extend(self.design.axes.iter().map(|axis| axis.name.clone()).zip(row.cells.iter().cloned()));
        let mut simulation = self.variants.start(&self.design, row.run, settings)?;
        let mut meter = self.measures.meter();
        let outcome = simulation.run(&mut (&mut meter, Until(stopped)));
        row.status = outcome.status;
        row.time = outcome.time;
        if outcome.status != Status::Finished {
            row.message.clone_from(&outcome.message);
        }
        let kinds = self.columns.values().skip(row.cells.len());
        row.cells.extend(outcome.values.values().zip(kinds).take(self.finals.len()).map(|it| match it {
            (Token::Real(value), _) => cell(*value),
            (value @ (Token::Unit | Token::Text(_)), _) | (value, ValueType::Bool) => value.clone(),
            // Any other token is kept as it prints, which is all that a file can give back.
            (value, _) => value.to_string().into(),
        }));
        row.cells.extend(meter.iter().flat_map(|meter| meter.readings(outcome.time)));
        Ok(())
    }
}

/// What the command line and the bindings need besides.
#[doc(hidden)]
impl SweepPlan {
    /// The data files that any run reads, as the model names them.
    pub fn data_files(&self) -> &[PathBuf] {
        &self.variants.files
    }

    /// The number of varied names, which come first among the cells.
    pub fn varied(&self) -> usize {
        self.design.axes.len()
    }

    /// The type of each cell.
    pub fn kinds(&self) -> impl Iterator<Item = ValueType> {
        self.columns.values().copied()
    }

    /// The first line of the CSV file.
    pub fn header(&self) -> Vec<u8> {
        let varied = self.columns().take(self.varied());
        let results = self.columns().skip(self.varied());
        let mut line = Vec::new();
        for name in BEFORE_VALUES.into_iter().chain(varied).chain(AFTER_VALUES).chain(results) {
            row::write_text(&mut line, name);
            line.push(b',');
        }
        line.pop();
        line.push(b'\n');
        line
    }

    /// Adds the rows' lines of CSV to `text`.
    pub fn write(&self, rows: &[Row], text: &mut Vec<u8>) {
        rows.iter().for_each(|row| row.write(text, self.varied()));
    }
}

impl fmt::Debug for SweepPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SweepPlan").field("runs", &self.runs()).field("columns", &self.columns).finish_non_exhaustive()
    }
}

/// Ends a run when the flag is raised.
struct Until<'a>(&'a AtomicBool);

impl Observer for Until<'_> {
    fn interest(&self) -> Interest {
        Interest::NONE
    }

    fn progress(&mut self, _: f64) -> ControlFlow<()> {
        if self.0.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
