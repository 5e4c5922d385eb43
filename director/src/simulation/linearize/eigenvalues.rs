//! The eigenvalues of a real matrix.

use epicycle_kernel::Error;
use nalgebra::linalg::{Schur, balancing::balance_parlett_reinsch};
use nalgebra::{Complex, DMatrix, DVector};
use petgraph::graph::DiGraph;

/// Each set of states that feel each other is solved by itself, which is faster, and exact for chains of integrators.
pub(super) fn of(matrix: &DMatrix<f64>) -> Result<Vec<Complex<f64>>, Error> {
    let size = matrix.nrows();
    let mut graph = DiGraph::<(), ()>::new();
    let nodes: Vec<_> = (0..size).map(|_| graph.add_node(())).collect();
    let entries = matrix.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
    graph.extend_with_edges(entries.map(|(index, _)| (nodes[index % size], nodes[index / size])));
    let mut all = Vec::with_capacity(size);
    for set in petgraph::algo::kosaraju_scc(&graph) {
        let block =
            DMatrix::from_fn(set.len(), set.len(), |row, column| matrix[(set[row].index(), set[column].index())]);
        let failed = || Error::new("the eigenvalues do not converge").with_help("choose a point nearby");
        all.extend(of_block(block).ok_or_else(failed)?);
    }
    all.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.abs().total_cmp(&a.im.abs())).then(b.im.total_cmp(&a.im)));
    Ok(all)
}

fn of_block(mut block: DMatrix<f64>) -> Option<Vec<Complex<f64>>> {
    let size = block.nrows();
    if size <= 2 {
        return Some(of_quasi_triangular(&block));
    }
    if block == block.transpose() {
        return Some(block.symmetric_eigenvalues().iter().map(|&value| Complex::new(value, 0.0)).collect());
    }
    balance_parlett_reinsch(&mut block);
    for attempt in 0..6 {
        // The iteration stalls on some symmetries and on diagonals of zeros. A reflection and a shift break those.
        let shift = f64::from(attempt / 2) * 0.37 * block.amax();
        let shifted = &block + DMatrix::identity(size, size) * shift;
        if let Some(schur) = Schur::try_new(shifted, f64::EPSILON * f64::from(1 + attempt), 1000 + 30 * size) {
            return Some(of_quasi_triangular(&schur.unpack().1).into_iter().map(|value| value - shift).collect());
        }
        let normal = DVector::from_fn(size, |k, _| ((k + 1) as f64 * f64::from(attempt + 1)).sin()).normalize();
        block -= &normal * (normal.transpose() * &block) * 2.0;
        block -= (&block * &normal) * normal.transpose() * 2.0;
    }
    None
}

fn of_quasi_triangular(matrix: &DMatrix<f64>) -> Vec<Complex<f64>> {
    let mut values = Vec::new();
    while let k = values.len()
        && k < matrix.nrows()
    {
        if k + 1 == matrix.nrows() || matrix[(k + 1, k)] == 0.0 {
            values.push(Complex::new(matrix[(k, k)], 0.0));
            continue;
        }
        let a = matrix[(k, k)];
        let d = matrix[(k + 1, k + 1)];
        let product = matrix[(k, k + 1)] * matrix[(k + 1, k)];
        let mean = 0.5 * (a + d) + 0.0;
        let discriminant = (0.5 * (a - d)).powi(2) + product;
        if discriminant < 0.0 {
            values.extend([1.0, -1.0].map(|sign| Complex::new(mean, sign * (-discriminant).sqrt())));
        } else {
            let larger = mean + discriminant.sqrt().copysign(mean);
            let smaller = if larger == 0.0 { 0.0 } else { (a * d - product) / larger + 0.0 };
            values.extend([larger, smaller].map(|value| Complex::new(value, 0.0)));
        }
    }
    values
}
