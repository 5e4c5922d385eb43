//! Many runs of one model: grids of values, and Monte Carlo.
//!
//! ```
//! use epicycle::sweep::{Sweep, Values};
//!
//! let model = epicycle::from_toml("params.w = 1\nstate = { x = 0, v = 1 }\nder = { x = 'v', v = '-w^2*x' }\nrun.stop = 5")?;
//! let sweep = Sweep::new(model).vary("w", Values::list([1.0, 2.0, 4.0])).measure("peak = max(x)").build()?;
//! let peak = sweep.column("peak").unwrap();
//! for (row, expected) in sweep.rows().iter().zip([1.0, 0.5, 0.25]) {
//!     assert!((row.cells[peak].as_real().unwrap() - expected).abs() < 1e-5);
//! }
//! # Ok::<(), epicycle::Error>(())
//! ```
//!
//! A [`Sweep`] says what to vary and measure. Building it gives a [`SweepPlan`], which streams [`Row`]s in order to a
//! [`ResultsFile`], a [`Summary`] or your own code. A row depends only on the sweep and on its number.

mod design;
mod file;
mod measure;
mod page;
mod plan;
mod pool;
mod quantiles;
mod row;
mod summary;
mod values;
mod variants;

pub use file::ResultsFile;
pub use plan::SweepPlan;
pub use row::Row;
pub use summary::{Share, Statistics, Summary};
pub use values::Values;
#[doc(hidden)]
pub use values::constant;

use crate::{Error, Ident, Model, Named, Place, Registry};

/// What to vary and what to measure. The model's own run settings apply to every run.
#[derive(Clone, Debug)]
pub struct Sweep {
    model: Model,
    varied: Vec<(Ident, Values)>,
    measures: Vec<String>,
    runs: u64,
    jobs: usize,
}

impl Sweep {
    /// A sweep of `model` with one run.
    pub fn new(model: impl Into<Model>) -> Sweep {
        Sweep { model: model.into(), varied: Vec::new(), measures: Vec::new(), runs: 1, jobs: 0 }
    }

    /// Varies a parameter, an initial state or a top-level input. Lists and ranges form a grid, in which the first
    /// name changes slowest.
    #[must_use]
    pub fn vary(mut self, name: impl Named, values: Values) -> Sweep {
        self.varied.push((Ident::new(name.path(), Place::default()), values));
        self
    }

    /// Repeats each point of the grid so many times, with fresh draws and a fresh seed.
    #[must_use]
    pub fn runs(mut self, runs: u64) -> Sweep {
        self.runs = runs;
        self
    }

    /// Adds a column, written as `"max(abs(x))"` or with a name, `"peak = max(abs(x))"`.
    ///
    /// `max`, `min`, `integral` and `mean` take an expression over signals, `always` and `ever` a condition, and
    /// `count`, `time` and `last` the name of a transition or of a top-level event. Measuring never changes a run.
    #[must_use]
    pub fn measure(mut self, measure: impl Into<String>) -> Sweep {
        self.measures.push(measure.into());
        self
    }

    /// Sets the number of threads. The default, 0, is one for each core. No result depends on it.
    #[must_use]
    pub fn jobs(mut self, jobs: usize) -> Sweep {
        self.jobs = jobs;
        self
    }

    /// Builds the model with the standard library's actors, and checks every name and measure.
    pub fn build(self) -> Result<SweepPlan, Error> {
        self.build_with(&crate::registry())
    }

    /// The same, with the actor types and directors of `registry`.
    pub fn build_with(self, registry: &Registry) -> Result<SweepPlan, Error> {
        SweepPlan::new(self, registry)
    }
}
