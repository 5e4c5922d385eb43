//! General sparse LU, by the multifrontal method (Duff and Reid, 1984). A column with no good pivot in its own front is
//! put off to the parent's.

use super::Scalar;
use super::front::{Front, forward};
use super::tree::{AssemblyTree, Supernode};

/// One front's share of the factors.
#[derive(Clone, Copy, Debug)]
struct Block {
    size: usize,
    pivots: usize,
    /// Where its rows and columns start in `indices`, and its columns in `values`. Those of the pivots are whole, and
    /// the others end with the pivots' rows.
    first_index: usize,
    first_value: usize,
}

#[derive(Clone, Debug, Default)]
pub struct SparseLu<T> {
    blocks: Vec<Block>,
    indices: Vec<u32>,
    values: Vec<T>,
    /// Each row is scaled to a largest entry of 1, so that the units of the states do not choose the pivots.
    scales: Vec<f64>,
    is_regular: bool,
    right_side: Vec<T>,
    gathered: Vec<T>,
}

/// What is left of a front for its parent. The first `delayed` rows and columns have found no pivot.
#[derive(Clone, Default)]
struct Complement<T> {
    front: Front<T>,
    delayed: usize,
}

/// The matrix `I - gamma J`, and where each unknown is among the rows and the columns of the present front.
struct Assembly<'a, T> {
    jacobian: &'a [f64],
    gamma: T,
    row_places: Vec<usize>,
    column_places: Vec<usize>,
}

impl<T: Scalar> SparseLu<T> {
    pub(super) fn factor(&mut self, tree: &AssemblyTree, jacobian: &[f64], gamma: T) {
        self.blocks.clear();
        self.indices.clear();
        self.values.clear();
        self.is_regular = jacobian.iter().all(|&entry| (gamma * entry).size().is_finite());
        if !self.is_regular {
            return;
        }
        let n = tree.order.len();
        self.scales.clear();
        self.scales.resize(n, 1.0);
        for entry in tree.supernodes.iter().flat_map(|node| &node.entries) {
            let scale = &mut self.scales[entry.row as usize];
            *scale = scale.min(1.0 / (gamma * jacobian[entry.index as usize]).size());
        }
        let mut assembly = Assembly { jacobian, gamma, row_places: vec![0; n], column_places: vec![0; n] };
        let mut complements: Vec<Complement<T>> = Vec::with_capacity(tree.supernodes.len());
        let mut spare: Vec<Front<T>> = Vec::new();
        let mut applied = Vec::new();
        for node in &tree.supernodes {
            let mut front = spare.pop().unwrap_or_default();
            let summed = assembly.assemble(&mut front, node, &complements, &self.scales);
            spare.extend(node.children.iter().map(|&child| std::mem::take(&mut complements[child].front)));
            let pivots = front.eliminate(summed, &mut applied);
            self.keep(&mut front, pivots);
            complements.push(Complement { front, delayed: summed - pivots });
        }
        self.is_regular = self.blocks.iter().map(|block| block.pivots).sum::<usize>() == n;
    }

    /// Moves the rows and columns of the pivots out of `front`.
    fn keep(&mut self, front: &mut Front<T>, pivots: usize) {
        let size = front.rows.len();
        let rest = size - pivots;
        self.blocks.push(Block { size, pivots, first_index: self.indices.len(), first_value: self.values.len() });
        self.indices.extend(front.rows.iter().chain(&front.columns));
        self.values.extend_from_slice(&front.values[..pivots * size]);
        for column in pivots..size {
            self.values.extend_from_slice(&front.values[column * size..][..pivots]);
            front.values.copy_within(column * size + pivots..(column + 1) * size, (column - pivots) * rest);
        }
        front.values.truncate(rest * rest);
        front.rows.drain(..pivots);
        front.columns.drain(..pivots);
    }

    pub(super) fn solve(&mut self, tree: &AssemblyTree, x: &mut [T]) -> bool {
        if !self.is_regular {
            return false;
        }
        let Self { blocks, indices, values, scales, right_side, gathered, .. } = self;
        right_side.clear();
        right_side.extend(tree.order.iter().zip(&*scales).map(|(&state, &scale)| x[state] * scale));
        for block in &*blocks {
            let rows = &indices[block.first_index..][..block.size];
            gathered.clear();
            gathered.extend(rows.iter().map(|&row| right_side[row as usize]));
            forward(&values[block.first_value..], gathered, 0, block.pivots);
            rows.iter().zip(&*gathered).for_each(|(&row, &value)| right_side[row as usize] = value);
        }
        for &Block { size, pivots, first_index, first_value } in blocks.iter().rev() {
            let (rows, columns) = indices[first_index..][..2 * size].split_at(size);
            let (own, others) = values[first_value..].split_at(pivots * size);
            let state = |k: usize| tree.order[columns[k] as usize];
            gathered.clear();
            gathered.extend(rows[..pivots].iter().map(|&row| right_side[row as usize]));
            for k in pivots..size {
                subtract(gathered, &others[(k - pivots) * pivots..], x[state(k)]);
            }
            for k in (0..pivots).rev() {
                x[state(k)] = gathered[k] * own[k * size + k];
                subtract(&mut gathered[..k], &own[k * size..], x[state(k)]);
            }
        }
        true
    }
}

#[inline]
fn subtract<T: Scalar>(x: &mut [T], column: &[T], weight: T) {
    x.iter_mut().zip(column).for_each(|(x, &entry)| *x -= entry * weight);
}

impl<T: Scalar> Assembly<'_, T> {
    /// Sums a supernode's entries and its children's complements. Gives how many rows and columns are then complete.
    fn assemble(
        &mut self,
        front: &mut Front<T>,
        node: &Supernode,
        complements: &[Complement<T>],
        scales: &[f64],
    ) -> usize {
        let children = || node.children.iter().map(|&child| &complements[child]);
        front.rows.clear();
        front.columns.clear();
        for child in children() {
            front.rows.extend(&child.front.rows[..child.delayed]);
            front.columns.extend(&child.front.columns[..child.delayed]);
        }
        let summed = front.rows.len() + node.own;
        front.rows.extend(&node.unknowns);
        front.columns.extend(&node.unknowns);
        let size = front.rows.len();
        for place in 0..size {
            self.row_places[front.rows[place] as usize] = place;
            self.column_places[front.columns[place] as usize] = place;
        }
        front.values.clear();
        front.values.resize(size * size, T::default());
        let at = |row: u32, column: u32| self.column_places[column as usize] * size + self.row_places[row as usize];
        for &unknown in &node.unknowns[..node.own] {
            front.values[at(unknown, unknown)] = T::ONE * scales[unknown as usize];
        }
        for entry in &node.entries {
            let scaled = self.jacobian[entry.index as usize] * scales[entry.row as usize];
            front.values[at(entry.row, entry.column)] -= self.gamma * scaled;
        }
        for Complement { front: child, .. } in children() {
            for (&column, values) in child.columns.iter().zip(child.values.chunks_exact(child.rows.len())) {
                let sums = &mut front.values[self.column_places[column as usize] * size..][..size];
                child.rows.iter().zip(values).for_each(|(&row, &value)| sums[self.row_places[row as usize]] += value);
            }
        }
        summed
    }
}
