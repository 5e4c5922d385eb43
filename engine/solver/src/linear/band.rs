//! Banded LU with partial pivoting, after reordering to narrow the band.

use super::Scalar;
use crate::Pattern;
use crate::ordering::{Graph, positions};

#[derive(Debug)]
pub struct Band {
    size: usize,
    /// The state in each row, unless the given order is as good.
    order: Option<Vec<u32>>,
    lower: usize,
    upper: usize,
    /// The row and column of each entry of the Jacobian, after reordering.
    places: Vec<(u32, u32)>,
}

impl Band {
    pub(super) fn new(pattern: &Pattern) -> Self {
        let size = pattern.rows();
        let measure = |order, places: Vec<(u32, u32)>| {
            let lower = places.iter().map(|&(row, column)| row.saturating_sub(column)).max().unwrap_or(0) as usize;
            let upper = places.iter().map(|&(row, column)| column.saturating_sub(row)).max().unwrap_or(0) as usize;
            Self { size, order, lower: lower.max(1), upper: upper.max(1), places }
        };
        let given = measure(None, pattern.places().map(|(row, column)| (row as u32, column as u32)).collect());
        if given.breadth() <= 2 {
            return given;
        }
        let order = Graph::new(size, &given.places).sweep(usize::MAX);
        let position = positions(&order);
        let moved = given.places.iter().map(|&(row, column)| (position[row as usize], position[column as usize]));
        let reordered = measure(Some(order), moved.collect());
        if reordered.breadth() < given.breadth() { reordered } else { given }
    }

    /// The number of diagonals beside the main one.
    pub(super) fn breadth(&self) -> usize {
        self.lower + self.upper
    }

    /// The length of a stored row, which has room for what pivoting moves up into it.
    fn width(&self) -> usize {
        2 * self.lower + self.upper + 1
    }

    #[inline(always)]
    fn at(&self, row: usize, column: usize) -> usize {
        row * self.width() + self.lower + column - row
    }
}

#[derive(Clone, Debug, Default)]
pub struct BandLu<T> {
    /// Row by row. The diagonal is inverted, and the rest of `U` is divided by it.
    factors: Vec<T>,
    /// The row exchanged with each row.
    pivots: Vec<u32>,
    /// The number of diagonals of `U` above the main one.
    upper: usize,
    exchanged: bool,
    reordered: Vec<T>,
}

impl<T: Scalar> BandLu<T> {
    pub(super) fn factor(&mut self, band: &Band, jacobian: &[f64], gamma: T) {
        let n = band.size;
        let a = &mut self.factors;
        a.clear();
        a.resize(n * band.width(), T::default());
        a.chunks_exact_mut(band.width()).for_each(|row| row[band.lower] = T::ONE);
        for (&(row, column), &entry) in band.places.iter().zip(jacobian) {
            a[band.at(row as usize, column as usize)] -= gamma * entry;
        }
        self.pivots.clear();
        self.upper = band.upper;
        self.exchanged = false;
        for k in 0..n {
            let below = k + 1..n.min(k + band.lower + 1);
            // Exchanging rows widens `U`, so the diagonal is kept unless it is clearly worse.
            let mut best = k;
            let mut size = 4.0 * a[band.at(k, k)].size();
            for row in below.clone() {
                if a[band.at(row, k)].size() > size {
                    best = row;
                    size = a[band.at(row, k)].size();
                }
            }
            self.pivots.push(best as u32);
            self.upper = self.upper.max(band.upper + best - k);
            let diagonal = band.at(k, k);
            let length = self.upper.min(n - 1 - k);
            if best != k {
                self.exchanged = true;
                (0..=length).for_each(|offset| a.swap(diagonal + offset, band.at(best, k) + offset));
            }
            let (above, rest) = a.split_at_mut(diagonal + length + 1);
            let inverse = above[diagonal].inverse();
            above[diagonal] = inverse;
            let pivot_row = &mut above[diagonal + 1..];
            pivot_row.iter_mut().for_each(|entry| *entry *= inverse);
            for row in below {
                let row = &mut rest[band.at(row, k) - (diagonal + length + 1)..][..=length];
                let leading = row[0];
                row[0] = leading * inverse;
                row[1..].iter_mut().zip(&*pivot_row).for_each(|(entry, &pivot)| *entry -= leading * pivot);
            }
        }
    }

    pub(super) fn solve(&mut self, band: &Band, x: &mut [T]) {
        let Some(order) = &band.order else { return self.substitute(band, x) };
        let mut reordered = std::mem::take(&mut self.reordered);
        reordered.clear();
        reordered.extend(order.iter().map(|&state| x[state as usize]));
        self.substitute(band, &mut reordered);
        order.iter().zip(&reordered).for_each(|(&state, &value)| x[state as usize] = value);
        self.reordered = reordered;
    }

    fn substitute(&self, band: &Band, x: &mut [T]) {
        let n = band.size;
        let a = &self.factors;
        if band.breadth() == 2 && !self.exchanged {
            let (rows, _) = a.as_chunks();
            return substitute_tridiagonal(rows, x);
        }
        for k in 0..n {
            x.swap(k, self.pivots[k] as usize);
            let known = x[k];
            for row in k + 1..n.min(k + band.lower + 1) {
                x[row] -= a[band.at(row, k)] * known;
            }
        }
        for k in (0..n).rev() {
            let length = self.upper.min(n - 1 - k);
            let row = &a[band.at(k, k)..][..=length];
            let terms = row[1..].iter().zip(&x[k + 1..][..length]).rev();
            x[k] = terms.fold(x[k] * row[0], |sum, (&entry, &known)| sum - entry * known);
        }
    }
}

/// Each unknown waits for the one before, so that one is carried in a register.
fn substitute_tridiagonal<T: Scalar>(rows: &[[T; 4]], x: &mut [T]) {
    let mut carried = T::default();
    for (x, row) in x.iter_mut().zip(rows) {
        carried = *x - row[0] * carried;
        *x = carried * row[1];
    }
    carried = T::default();
    for (x, row) in x.iter_mut().zip(rows).rev() {
        carried = *x - row[2] * carried;
        *x = carried;
    }
}
