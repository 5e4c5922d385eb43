//! From a model to a plan, with the standard library of actors.

use crate::{Body, Error, Model, Plan, Registry};
use std::sync::LazyLock;

/// Something that can be checked and made ready to run.
pub trait Build {
    /// Checks and schedules the model, with the standard library's actors.
    fn build(&self) -> Result<Plan, Error> {
        static STANDARD: LazyLock<Registry> = LazyLock::new(registry);
        self.build_with(&STANDARD)
    }

    /// Checks and schedules the model, with the actor types and directors of `registry`.
    fn build_with(&self, registry: &Registry) -> Result<Plan, Error>;
}

/// The standard library's actors and directors, to which a program can add its own.
pub fn registry() -> Registry {
    epicycle_actors::registry()
}

impl Build for Model {
    fn build_with(&self, registry: &Registry) -> Result<Plan, Error> {
        Plan::new(self, registry)
    }
}

impl Build for Body {
    fn build_with(&self, registry: &Registry) -> Result<Plan, Error> {
        Plan::of_body(self, registry)
    }
}
