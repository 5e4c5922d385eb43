//! The directors that a body has by default.
//!
//! The engine runs equations and machines as they stand, so these two have nothing to rewrite. Naming one says how a
//! body stands to a director around it: `continuous` takes it out of a dataflow, and `fsm` leaves it to be fired.

use crate::sdf::Sdf;
use epicycle_kernel::{Composite, Director, Error, Pace};
use std::sync::Arc;

/// The continuous director: `director = { type = "continuous" }`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Continuous;

impl Director for Continuous {
    fn name(&self) -> &str {
        "continuous"
    }

    fn pace(&self) -> Pace {
        Pace::Continuous
    }

    fn direct(&self, _: &mut dyn Composite) -> Result<(), Error> {
        Ok(())
    }
}

/// The director of a body with modes or transitions: `director = { type = "fsm" }`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Fsm;

impl Director for Fsm {
    fn name(&self) -> &str {
        "fsm"
    }

    fn pace(&self) -> Pace {
        Pace::Inherited
    }

    fn direct(&self, composite: &mut dyn Composite) -> Result<(), Error> {
        let body = composite.body(composite.root());
        if body.modes.is_empty() && body.transitions.is_empty() {
            return Err(Error::new("this body has the `fsm` director, but no modes and no transitions")
                .with_help("add them, or remove the director"));
        }
        Ok(())
    }
}

/// The directors that every model can name, whatever its registry.
#[doc(hidden)]
pub fn directors() -> [Arc<dyn Director>; 3] {
    [Arc::new(Continuous), Arc::new(Fsm), Arc::new(Sdf)]
}
