//! The dense matrix in which a sparse LU eliminates the unknowns of one supernode.

use super::Scalar;
use crate::rows::vectorised;

/// A pivot must be at least this share of the largest entry of its column. It is the usual compromise between the
/// growth of rounding errors and of fill (Duff, Erisman and Reid, "Direct Methods for Sparse Matrices").
const PIVOT_THRESHOLD: f64 = 0.1;

/// How many pivots are applied to the rest in one pass: so many columns of a large front stay in the cache.
const PANEL: usize = 32;

/// A square matrix by columns, with the unknown that each row and each column stands for.
#[derive(Clone, Debug, Default)]
pub(super) struct Front<T> {
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<T>,
}

impl<T: Scalar> Front<T> {
    /// Eliminates as many of the first `summed` columns as have a good pivot among the first `summed` rows, and gives
    /// their number. They come first, with the inverses of their pivots, and the Schur complement is left in the rest.
    pub fn eliminate(&mut self, summed: usize, applied: &mut Vec<usize>) -> usize {
        let size = self.rows.len();
        // For each column, how many pivots have been applied to it.
        applied.clear();
        applied.resize(size, 0);
        let mut done = 0;
        let mut untried = summed;
        while done < untried {
            self.update(done, applied[done], done);
            applied[done] = done;
            let Some(row) = self.find_pivot(done, summed) else {
                untried -= 1;
                (0..size).for_each(|row| self.values.swap(done * size + row, untried * size + row));
                self.columns.swap(done, untried);
                applied.swap(done, untried);
                continue;
            };
            if row != done {
                self.values.chunks_exact_mut(size).for_each(|column| column.swap(row, done));
                self.rows.swap(row, done);
            }
            let column = &mut self.values[done * size..][done..size];
            let inverse = column[0].inverse();
            column.iter_mut().for_each(|value| *value *= inverse);
            column[0] = inverse;
            done += 1;
            if done % PANEL == 0 {
                (done..size).for_each(|column| self.update(column, applied[column], done));
                applied[done..].fill(done);
            }
        }
        (done..size).for_each(|column| self.update(column, applied[column], done));
        done
    }

    fn find_pivot(&self, column: usize, summed: usize) -> Option<usize> {
        let size = self.rows.len();
        let values = &self.values[column * size..][..size];
        let largest = values[column..].iter().map(|value| value.size()).fold(0.0, f64::max);
        let best = (column..summed).max_by(|&a, &b| values[a].size().total_cmp(&values[b].size()))?;
        (largest > 0.0 && values[best].size() >= PIVOT_THRESHOLD * largest).then_some(best)
    }

    /// Applies the pivots `from..to` to a later column.
    #[inline]
    fn update(&mut self, column: usize, from: usize, to: usize) {
        let size = self.rows.len();
        let (factors, rest) = self.values.split_at_mut(column * size);
        forward(factors, &mut rest[..size], from, to);
    }
}

/// Forward substitution in `x` with the columns `from..to` of a unit lower triangle, whose columns are as long as `x`.
#[inline]
pub(super) fn forward<T: Scalar>(lower: &[T], x: &mut [T], from: usize, to: usize) {
    let size = x.len();
    let column = |k: usize| &lower[k * size..][..size];
    vectorised(
        size - from,
        #[inline(always)]
        || {
            let mut k = from;
            // Four at a time, since the loads and stores of `x` would otherwise cost more than the arithmetic.
            while k + 4 <= to {
                for pivot in k..k + 3 {
                    for row in pivot + 1..k + 4 {
                        x[row] -= column(pivot)[row] * x[pivot];
                    }
                }
                let weights = [x[k], x[k + 1], x[k + 2], x[k + 3]];
                let rest = &mut x[k + 4..];
                let below = |offset: usize| &column(k + offset)[k + 4..];
                for ((((x, &a), &b), &c), &d) in rest.iter_mut().zip(below(0)).zip(below(1)).zip(below(2)).zip(below(3))
                {
                    *x -= (a * weights[0] + b * weights[1]) + (c * weights[2] + d * weights[3]);
                }
                k += 4;
            }
            for k in k..to {
                let weight = x[k];
                x[k + 1..].iter_mut().zip(&column(k)[k + 1..]).for_each(|(x, &factor)| *x -= factor * weight);
            }
        },
    );
}
