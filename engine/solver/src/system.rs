//! What a solver needs from the equations.

use serde::{Deserialize, Serialize};

use super::explicit::Tableau;
use super::{Span, Tolerance};

/// The right-hand side of `y' = f(tau, y)`, where `tau` is the time since the start of the current step.
pub trait System {
    fn derivative(&mut self, tau: f64, y: &[f64], dy: &mut [f64]);

    /// Where the Jacobian can be other than zero. It may change only at a restart.
    fn pattern(&self) -> &Pattern;

    /// Whether the Jacobian is small enough to be formed without having been asked for.
    fn jacobian_fits(&self) -> bool {
        true
    }

    /// The entries of the Jacobian, in the order of `pattern`. Some may not be finite.
    fn jacobian(&mut self, tau: f64, y: &[f64], entries: &mut [f64]);

    /// Whether the derivative is affine in `y`, and does not depend on `tau`.
    fn is_linear(&self) -> bool {
        false
    }

    /// The Taylor series of the solution through `y`, as one row for each power of `tau / unit` up to `order`. Tells
    /// whether the system can give one.
    fn series(&mut self, _y: &[f64], _unit: f64, _order: usize, _rows: &mut [f64]) -> bool {
        false
    }

    /// The work of `series` and of `derivative`, in like units, if there is a series that `auto` may take.
    fn series_work(&self, _order: usize) -> Option<[f64; 2]> {
        None
    }

    /// Does the work of `explicit::step`, to the same bits, if there is a faster way.
    fn fused_step(&mut self, _: &Tableau, _: &mut Span, _differences: &mut [f64], _: Tolerance) -> Option<(f64, f64)> {
        None
    }

    /// Does the work of `explicit::interpolate`, to the same bits, if there is a faster way.
    fn fused_interpolate(&mut self, _: &Tableau, _: &Span, _differences: &[f64], _dense: &mut [f64]) -> Option<bool> {
        None
    }
}

/// The places of a sparse matrix's entries, row by row, with the columns of each row ascending.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pattern {
    /// Where each row ends in `columns`.
    ends: Vec<u32>,
    columns: Vec<u32>,
}

impl Pattern {
    pub fn push_row(&mut self, columns: impl IntoIterator<Item = u32>) {
        self.columns.extend(columns);
        self.ends.push(self.columns.len() as u32);
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    pub fn range(&self, row: usize) -> std::ops::Range<usize> {
        row.checked_sub(1).map_or(0, |above| self.ends[above] as usize)..self.ends[row] as usize
    }

    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.range(row)]
    }

    /// The row and column of each entry.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.rows()).flat_map(move |row| self.row(row).iter().map(move |&column| (row, column as usize)))
    }
}
