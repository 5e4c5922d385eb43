//! Figures as SVG, from plain points. Nothing here knows of models or runs.

mod axis;
mod figure;
mod series;

pub use axis::Axis;
pub use figure::{Curve, Figure, Lane, Mark, Panel, Span};
pub use series::Series;

/// The style of figures, in light colours.
pub const STYLE: &str = include_str!("figure.css");
