//! Lists over all of a template's slots or nodes, which must cost a program only what it uses of them.

use rustc_hash::FxHashMap;
use std::ops::{Index, IndexMut};

/// Its entries below some index are kept in a map, and only once they have been written to.
#[derive(Clone, Debug)]
pub struct SparseVec<T> {
    first_dense: usize,
    sparse: FxHashMap<usize, T>,
    dense: Vec<T>,
    blank: T,
}

impl<T: Copy> SparseVec<T> {
    pub(super) fn new(blank: T, first_dense: usize, length: usize) -> SparseVec<T> {
        SparseVec { first_dense, sparse: FxHashMap::default(), dense: vec![blank; length - first_dense], blank }
    }

    /// A blank one of the same shape.
    pub(super) fn like<U: Copy>(&self, blank: U) -> SparseVec<U> {
        SparseVec::new(blank, self.first_dense, self.end())
    }

    pub(super) fn map<U: Copy>(&self, each: impl Fn(T) -> U) -> SparseVec<U> {
        SparseVec {
            first_dense: self.first_dense,
            sparse: self.sparse.iter().map(|(&index, &it)| (index, each(it))).collect(),
            dense: self.dense.iter().map(|&it| each(it)).collect(),
            blank: each(self.blank),
        }
    }

    /// The index after the last.
    pub(super) fn end(&self) -> usize {
        self.first_dense + self.dense.len()
    }

    pub(super) fn push(&mut self, entry: T) {
        self.dense.push(entry);
    }

    /// The indices that may not be blank, in order.
    pub(super) fn written(&self) -> Vec<usize> {
        let mut indices: Vec<usize> = self.sparse.keys().copied().collect();
        indices.sort_unstable();
        indices.extend(self.first_dense..self.end());
        indices
    }
}

impl<T> Index<usize> for SparseVec<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        self.dense.get(index.wrapping_sub(self.first_dense)).or_else(|| self.sparse.get(&index)).unwrap_or(&self.blank)
    }
}

impl<T: Copy> IndexMut<usize> for SparseVec<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        match index.checked_sub(self.first_dense) {
            Some(dense) => &mut self.dense[dense],
            None => self.sparse.entry(index).or_insert(self.blank),
        }
    }
}
