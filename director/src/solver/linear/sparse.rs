//! General sparse LU, on one thread.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par};

use super::Scalar;
use crate::solver::Pattern;

/// The pattern of `I - gamma J` by columns.
#[derive(Debug)]
pub(crate) struct Sparse {
    matrix: SymbolicSparseColMat<usize>,
    symbolic: SymbolicLu<usize>,
    /// Where each entry of the Jacobian goes, then each entry of the identity.
    slots: Vec<usize>,
}

impl Sparse {
    pub(super) fn new(pattern: &Pattern) -> Self {
        let n = pattern.rows();
        let wanted = || pattern.places().map(|(row, column)| (column, row)).chain((0..n).map(|i| (i, i)));
        let mut places: Vec<_> = wanted().collect();
        places.sort_unstable();
        places.dedup();
        let slots = wanted().map(|place| places.partition_point(|&other| other < place)).collect();
        let starts = (0..=n).map(|column| places.partition_point(|place| place.0 < column)).collect();
        let matrix =
            SymbolicSparseColMat::new_checked(n, n, starts, None, places.iter().map(|place| place.1).collect());
        let symbolic = factorize_symbolic_lu(matrix.as_ref(), Default::default()).expect("memory for a sparse LU");
        Self { matrix, symbolic, slots }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct SparseLu<T> {
    values: Vec<T>,
    numeric: NumericLu<usize, T>,
    regular: bool,
}

impl<T> Default for SparseLu<T> {
    fn default() -> Self {
        Self { values: Vec::new(), numeric: NumericLu::new(), regular: false }
    }
}

impl<T: Scalar> SparseLu<T> {
    pub(super) fn factor(&mut self, sparse: &Sparse, jacobian: &[f64], gamma: T) {
        self.values.clear();
        self.values.resize(sparse.matrix.row_idx().len(), T::default());
        let (slots, diagonal) = sparse.slots.split_at(jacobian.len());
        diagonal.iter().for_each(|&slot| self.values[slot] = T::ONE);
        slots.iter().zip(jacobian).for_each(|(&slot, &entry)| self.values[slot] -= gamma * entry);
        let matrix = SparseColMatRef::new(sparse.matrix.as_ref(), &self.values);
        let mut memory =
            MemBuffer::new(sparse.symbolic.factorize_numeric_lu_scratch::<T>(Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        self.regular = self.values.iter().all(|value| value.size().is_finite())
            && sparse
                .symbolic
                .factorize_numeric_lu(&mut self.numeric, matrix, Par::Seq, stack, Default::default())
                .is_ok();
    }

    pub(super) fn solve(&self, sparse: &Sparse, x: &mut [T]) -> bool {
        if self.regular {
            let mut memory = MemBuffer::new(sparse.symbolic.solve_in_place_scratch::<T>(1, Par::Seq));
            let x = MatMut::from_column_major_slice_mut(x, sparse.matrix.nrows(), 1);
            let lu = LuRef::new_unchecked(&sparse.symbolic, &self.numeric);
            lu.solve_in_place_with_conj(Conj::No, x, Par::Seq, MemStack::new(&mut memory));
        }
        self.regular
    }
}
