//! Solves `(I - gamma J) x = b` for real and complex `gamma`, by whichever LU suits the pattern of `J`.

mod band;
mod front;
mod small;
mod sparse;
mod tree;

use nalgebra::{Complex, DMatrix, DVectorViewMut, Dyn};

use super::Pattern;
use band::{Band, BandLu};
use small::SmallLu;
use sparse::SparseLu;
use tree::AssemblyTree;

pub(super) trait Scalar:
    Copy + Default + nalgebra::ComplexField<RealField = f64> + std::ops::Mul<f64, Output = Self>
{
    const ONE: Self;
    /// A cheap magnitude, for choosing pivots.
    fn size(self) -> f64;
    fn inverse(self) -> Self;
}

impl Scalar for f64 {
    const ONE: Self = 1.0;

    #[inline(always)]
    fn size(self) -> f64 {
        self.abs()
    }

    #[inline(always)]
    fn inverse(self) -> Self {
        1.0 / self
    }
}

impl Scalar for Complex<f64> {
    const ONE: Self = Complex::new(1.0, 0.0);

    #[inline(always)]
    fn size(self) -> f64 {
        self.re.abs() + self.im.abs()
    }

    #[inline(always)]
    fn inverse(self) -> Self {
        self.conj() * (1.0 / self.norm_sqr())
    }
}

/// What can be decided from the pattern alone.
#[derive(Debug)]
pub(super) enum Structure {
    Small,
    Band(Band),
    Dense,
    Sparse(AssemblyTree),
}

impl Structure {
    pub fn new(pattern: &Pattern) -> Self {
        let n = pattern.rows();
        if n <= small::LARGEST {
            return Self::Small;
        }
        let band = Band::new(pattern);
        if band.breadth() < n.min(24).max(n / 8).min(128) {
            Self::Band(band)
        } else if n <= 32 || n <= 128 && 4 * pattern.entries() > n * n {
            Self::Dense
        } else {
            Self::Sparse(AssemblyTree::new(pattern))
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) enum Factors<T: Scalar> {
    #[default]
    None,
    Small(SmallLu<T>),
    Band(BandLu<T>),
    Dense(nalgebra::LU<T, Dyn, Dyn>),
    Sparse(Box<SparseLu<T>>),
}

impl<T: Scalar> Factors<T> {
    /// A singular matrix shows later, as a solution that is not finite.
    pub fn factor(&mut self, structure: &Structure, pattern: &Pattern, jacobian: &[f64], gamma: T) {
        loop {
            *self = match (structure, &mut *self) {
                (Structure::Small, Self::Small(lu)) => return lu.factor(pattern, jacobian, gamma),
                (Structure::Band(band), Self::Band(lu)) => return lu.factor(band, jacobian, gamma),
                (Structure::Sparse(sparse), Self::Sparse(lu)) => return lu.factor(sparse, jacobian, gamma),
                (Structure::Dense, _) => {
                    let mut matrix = DMatrix::<T>::identity(pattern.rows(), pattern.rows());
                    pattern.places().zip(jacobian).for_each(|(place, &entry)| matrix[place] -= gamma * entry);
                    return *self = Self::Dense(matrix.lu());
                }
                (Structure::Small, _) => Self::Small(SmallLu::default()),
                (Structure::Band(_), _) => Self::Band(BandLu::default()),
                (Structure::Sparse(_), _) => Self::Sparse(Box::default()),
            };
        }
    }

    #[inline]
    pub fn solve(&mut self, structure: &Structure, x: &mut [T]) {
        let solved = match (structure, self) {
            (_, Self::Small(lu)) => return lu.solve(x),
            (Structure::Band(band), Self::Band(lu)) => return lu.solve(band, x),
            (Structure::Sparse(sparse), Self::Sparse(lu)) => lu.solve(sparse, x),
            (_, Self::Dense(lu)) => lu.solve_mut(&mut DVectorViewMut::from_slice(x, lu.lu_internal().nrows())),
            _ => false,
        };
        if !solved {
            x.fill(T::ONE * f64::NAN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Numbers that are spread over (0, 1) with no pattern.
    fn draw(stream: f64, count: f64) -> f64 {
        (43_758.545 * (12.9898 * count + 78.233 * stream).sin()).rem_euclid(1.0)
    }

    /// Solves for a known `x`, with a diagonal weak enough to need pivoting when `gamma` is large.
    fn check<T: Scalar>(n: usize, coupled: impl Fn(usize, usize) -> bool, gamma: T) -> Structure {
        let mut pattern = Pattern::default();
        (0..n).for_each(|row| pattern.push_row((0..n).filter(|&column| coupled(row, column)).map(|c| c as u32)));
        let jacobian: Vec<f64> = (0..pattern.entries()).map(|entry| draw(1.0, entry as f64) - 0.5).collect();
        let apply = |x: &[T]| {
            let mut b = x.to_vec();
            pattern.places().zip(&jacobian).for_each(|((row, column), &entry)| b[row] -= gamma * entry * x[column]);
            b
        };
        let b = apply(&(0..n).map(|i| T::ONE * draw(2.0, i as f64)).collect::<Vec<_>>());
        let structure = Structure::new(&pattern);
        let mut factors = Factors::default();
        let mut x = b.clone();
        factors.factor(&structure, &pattern, &jacobian, gamma * 3.0);
        factors.factor(&structure, &pattern, &jacobian, gamma);
        factors.solve(&structure, &mut x);
        assert!(apply(&x).iter().zip(&b).all(|(&got, &wanted)| (got - wanted).size() < 1e-11), "n = {n}");
        structure
    }

    fn check_every_structure<T: Scalar>(gamma: T) {
        for n in 1..=small::LARGEST {
            assert!(matches!(check(n, |_, _| true, gamma), Structure::Small));
        }
        assert!(matches!(check(20, |_, _| true, gamma), Structure::Dense));
        assert!(matches!(check(50, |i, j| i == j, gamma), Structure::Band(_)));
        assert!(matches!(check(50, |i, j| i.abs_diff(j) <= 1, gamma), Structure::Band(_)));
        assert!(matches!(check(50, |i, j| i <= j + 3 && j <= i + 1, gamma), Structure::Band(_)));
        let shuffled = check(101, |i, j| (i * 37 % 101).abs_diff(j * 37 % 101) <= 1, gamma);
        assert!(matches!(shuffled, Structure::Band(band) if band.breadth() == 2));
        assert!(matches!(check(200, |i, j| i == 7 || j == 7 || i == j + 1, gamma), Structure::Sparse(_)));
        let grid = |i: usize, j: usize| (i / 26).abs_diff(j / 26) + (i % 26).abs_diff(j % 26) <= 1;
        assert!(matches!(check(26 * 26, |i, j| grid(i, j) || (i == 0 && j % 9 == 0), gamma), Structure::Sparse(_)));
        assert!(matches!(check(150, |_, _| true, gamma), Structure::Sparse(_)));
        for seed in 3..9 {
            // Most of the diagonal is only the identity's, so that pivots are put off.
            let is_coupled = |i: usize, j: usize| draw(f64::from(seed), (i * 160 + j) as f64) < 0.006 * f64::from(seed);
            assert!(matches!(check(160, is_coupled, gamma), Structure::Sparse(_)));
        }
    }

    #[test]
    fn a_singular_sparse_matrix_gives_no_solution() {
        let mut pattern = Pattern::default();
        (0..200).for_each(|row| pattern.push_row(if row == 0 { 0..200 } else { row..row + 1 }));
        let structure = Structure::Sparse(AssemblyTree::new(&pattern));
        let mut factors = Factors::default();
        factors.factor(&structure, &pattern, &vec![1.0; pattern.entries()], 1.0);
        let mut x = vec![1.0; 200];
        factors.solve(&structure, &mut x);
        assert!(x.iter().all(|value| value.is_nan()));
    }

    #[test]
    fn every_structure_solves_real_and_complex_systems() {
        for size in [0.1, 20.0] {
            check_every_structure(size);
            check_every_structure(Complex::new(size, -0.7 * size));
        }
    }
}
