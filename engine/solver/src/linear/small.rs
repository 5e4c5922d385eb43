//! Dense LU with partial pivoting, unrolled for each small size.

use super::Scalar;
use crate::Pattern;

pub(super) const LARGEST: usize = 8;

/// Calls a method with the run-time size `$n` as its constant parameter.
macro_rules! sized {
    ($n:expr, $lu:ident.$method:ident $arguments:tt) => {
        match $n {
            1 => $lu.$method::<1> $arguments,
            2 => $lu.$method::<2> $arguments,
            3 => $lu.$method::<3> $arguments,
            4 => $lu.$method::<4> $arguments,
            5 => $lu.$method::<5> $arguments,
            6 => $lu.$method::<6> $arguments,
            7 => $lu.$method::<7> $arguments,
            _ => $lu.$method::<LARGEST> $arguments,
        }
    };
}

#[derive(Clone, Debug, Default)]
pub struct SmallLu<T> {
    /// Row by row, with the diagonal inverted.
    factors: Vec<T>,
    /// The row of the matrix that each row of the factors came from.
    origins: [u8; LARGEST],
}

impl<T: Scalar> SmallLu<T> {
    pub(super) fn factor(&mut self, pattern: &Pattern, jacobian: &[f64], gamma: T) {
        let n = pattern.rows();
        self.factors.clear();
        self.factors.resize(n * n, T::default());
        for (index, row) in self.factors.chunks_exact_mut(n).enumerate() {
            row[index] = T::ONE;
            for (&column, &entry) in pattern.row(index).iter().zip(&jacobian[pattern.range(index)]) {
                row[column as usize] -= gamma * entry;
            }
        }
        sized!(n, self.eliminate())
    }

    #[inline]
    pub(super) fn solve(&self, x: &mut [T]) {
        sized!(x.len(), self.substitute(x))
    }

    fn eliminate<const N: usize>(&mut self) {
        let (rows, _) = self.factors.as_chunks_mut::<N>();
        let rows = &mut rows[..N];
        self.origins = std::array::from_fn(|row| row as u8);
        for k in 0..N {
            let best =
                (k + 1..N).fold(k, |best, row| if rows[row][k].size() > rows[best][k].size() { row } else { best });
            if best != k {
                rows.swap(k, best);
                self.origins.swap(k, best);
            }
            rows[k][k] = rows[k][k].inverse();
            let pivot = rows[k];
            for row in rows[k + 1..].iter_mut().filter(|row| row[k] != T::default()) {
                let multiplier = row[k] * pivot[k];
                row[k] = multiplier;
                for column in k + 1..N {
                    row[column] -= multiplier * pivot[column];
                }
            }
        }
    }

    fn substitute<const N: usize>(&self, x: &mut [T]) {
        let (rows, _) = self.factors.as_chunks::<N>();
        let rows = &rows[..N];
        let x = &mut x[..N];
        let mut z: [T; N] = std::array::from_fn(|row| x[self.origins[row] as usize]);
        for row in 1..N {
            z[row] = (0..row).fold(z[row], |sum, column| sum - rows[row][column] * z[column]);
        }
        for row in (0..N).rev() {
            z[row] =
                (row + 1..N).rev().fold(z[row], |sum, column| sum - rows[row][column] * z[column]) * rows[row][row];
        }
        x.copy_from_slice(&z);
    }
}
