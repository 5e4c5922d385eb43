//! A whole model: what a model file holds.

use crate::{Body, Map, Plot, Run};
use std::path::PathBuf;
use std::sync::Arc;

/// A top-level body, with the components that it names and the settings that it runs with.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// The top level. Its name is the model's.
    pub body: Body,
    /// Reusable bodies, by the name that actors give as their `type`.
    pub components: Map<Arc<Body>>,
    /// The settings that a run takes where it has none of its own.
    pub run: Run,
    /// What reports and figures show. Without any, they show the recorded signals.
    pub plots: Vec<Plot>,
    #[doc(hidden)]
    pub sources: Sources,
}

/// The files that a model was read from. Like places, they do not make two models differ.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Sources(pub Vec<PathBuf>);

impl PartialEq for Sources {
    fn eq(&self, _: &Sources) -> bool {
        true
    }
}

impl Model {
    /// A model with this top level.
    pub fn new(body: Body) -> Model {
        Model { body, ..Model::default() }
    }

    /// Sets the model's own run settings.
    #[must_use]
    pub fn with_run(mut self, run: Run) -> Model {
        self.run = run;
        self
    }

    /// Adds a plot.
    #[must_use]
    pub fn with_plot(mut self, plot: Plot) -> Model {
        self.plots.push(plot);
        self
    }
}

impl From<Body> for Model {
    fn from(body: Body) -> Model {
        Model::new(body)
    }
}
