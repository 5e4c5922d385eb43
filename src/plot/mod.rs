//! Figures as SVG, from plain points. Nothing here knows of models or runs.

mod axis;
mod figure;
mod series;

pub(crate) use axis::Axis;
pub(crate) use figure::{Curve, Figure, Lane, Mark, Panel};
pub(crate) use series::Series;

/// The style of figures, in light colours.
pub(crate) const STYLE: &str = include_str!("figure.css");
