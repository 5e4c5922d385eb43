//! The plots that a model asks for.

use crate::{Ident, Named};

/// One panel of a report or a figure: a model file's `[[plot]]` table.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Plot {
    /// The signals to draw, by dotted path. An array's path stands for all its elements.
    pub y: Vec<Ident>,
    /// The signal to draw them against, if not time.
    pub x: Option<Ident>,
    /// A heading.
    pub title: String,
    /// The label of the horizontal axis, if not the signal's name.
    pub x_label: String,
    /// The label of the vertical axis, if not the signal's name.
    pub y_label: String,
    /// Whether the horizontal axis is logarithmic.
    pub log_x: bool,
    /// Whether the vertical axis is logarithmic.
    pub log_y: bool,
    /// Whether the vertical axis points down.
    pub flip_y: bool,
}

impl Plot {
    /// A plot of `signal` against time.
    #[track_caller]
    pub fn of(signal: impl Named) -> Plot {
        Plot::default().and(signal)
    }

    /// Adds a signal.
    #[must_use]
    #[track_caller]
    pub fn and(mut self, signal: impl Named) -> Plot {
        self.y.push(Ident::here(signal.path()));
        self
    }

    /// Draws the signals against another one.
    #[must_use]
    #[track_caller]
    pub fn against(self, signal: impl Named) -> Plot {
        Plot { x: Some(Ident::here(signal.path())), ..self }
    }

    /// Sets the heading.
    #[must_use]
    pub fn title(self, title: &str) -> Plot {
        Plot { title: title.to_owned(), ..self }
    }

    /// Labels the horizontal axis.
    #[must_use]
    pub fn x_label(self, label: &str) -> Plot {
        Plot { x_label: label.to_owned(), ..self }
    }

    /// Labels the vertical axis.
    #[must_use]
    pub fn y_label(self, label: &str) -> Plot {
        Plot { y_label: label.to_owned(), ..self }
    }

    /// Makes the horizontal axis logarithmic.
    #[must_use]
    pub fn log_x(self) -> Plot {
        Plot { log_x: true, ..self }
    }

    /// Makes the vertical axis logarithmic.
    #[must_use]
    pub fn log_y(self) -> Plot {
        Plot { log_y: true, ..self }
    }

    /// Makes the vertical axis point down.
    #[must_use]
    pub fn flip_y(self) -> Plot {
        Plot { flip_y: true, ..self }
    }
}
