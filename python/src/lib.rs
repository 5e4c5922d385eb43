//! The native part of the Python package. `epicycle/_native.pyi` declares its types.

mod convert;
mod model;
mod run;
mod sweep;

use pyo3::prelude::*;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

pyo3::create_exception!(
    epicycle,
    Error,
    pyo3::exceptions::PyException,
    "A model, setting or file that cannot be used."
);

fn raise(error: epicycle::Error) -> PyErr {
    Error::new_err(error.to_string())
}

/// Lets Python handle its signals now and then while the GIL is released.
struct Signals {
    checked: Instant,
    raised: Option<PyErr>,
}

impl Signals {
    fn new() -> Signals {
        Signals { checked: Instant::now(), raised: None }
    }

    fn check(&mut self) -> ControlFlow<()> {
        if self.checked.elapsed() > Duration::from_millis(50) {
            self.raised = Python::attach(|py| py.check_signals()).err();
            self.checked = Instant::now();
        }
        if self.raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn finish(self) -> PyResult<()> {
        self.raised.map_or(Ok(()), Err)
    }
}

impl epicycle::Observer for Signals {
    fn interest(&self) -> epicycle::Interest {
        epicycle::Interest::NONE
    }

    fn progress(&mut self, _: f64) -> ControlFlow<()> {
        self.check()
    }
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Error", module.py().get_type::<Error>())?;
    module.add_class::<model::Model>()?;
    module.add_class::<sweep::Sweep>()?;
    module.add_class::<sweep::Collector>()
}
