//! The matrix `I - gamma J` of Newton's method, reused for as long as it serves.

use std::sync::Arc;

use nalgebra::Complex;
use serde::{Deserialize, Serialize};

use crate::control::max_norm;
use crate::linear::{Factors, Structure};
use crate::{Counts, Pattern, System, bits};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Matrix {
    pattern: Pattern,
    #[serde(with = "bits")]
    jacobian: Vec<f64>,
    /// The steps taken since the Jacobian was evaluated, or `None` after a restart.
    pub age: Option<u32>,
    /// That of the real factors, or 0 if the Jacobian has changed since.
    pub gamma: f64,
    radius: Radius,
    // These follow from the rest, and are rebuilt after loading.
    #[serde(skip)]
    structure: Option<Arc<Structure>>,
    #[serde(skip)]
    factored: bool,
    #[serde(skip)]
    real: Factors<f64>,
    #[serde(skip)]
    complex: Factors<Complex<f64>>,
    #[serde(skip)]
    pub scratch: Vec<f64>,
}

/// A lower bound on the spectral radius, and a closer estimate once one has been needed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Radius {
    bound: f64,
    estimate: Option<f64>,
}

impl Matrix {
    pub fn evaluate(&mut self, system: &mut impl System, tau: f64, y: &[f64], counts: &mut Counts) {
        if self.age.is_none() && self.pattern != *system.pattern() {
            self.pattern.clone_from(system.pattern());
            self.jacobian.resize(self.pattern.entries(), 0.0);
            self.structure = None;
        }
        system.jacobian(tau, y, &mut self.jacobian);
        // Newton's method needs only a rough Jacobian, so it can do without the slope of a root at zero.
        self.jacobian.iter_mut().filter(|entry| !entry.is_finite()).for_each(|entry| *entry = 0.0);
        self.age = Some(0);
        self.gamma = 0.0;
        self.radius = Radius::default();
        counts.jacobians += 1;
    }

    /// Makes ready to solve with `gamma`, and with `gamma * twist` if there is one. Says whether that changed anything.
    #[inline]
    pub fn factor(&mut self, gamma: f64, twist: Option<Complex<f64>>, counts: &mut Counts) -> bool {
        let changed = gamma != self.gamma;
        if changed || !self.factored {
            let structure = self.structure.get_or_insert_with(|| Arc::new(Structure::new(&self.pattern)));
            self.real.factor(structure, &self.pattern, &self.jacobian, gamma);
            if let Some(twist) = twist {
                self.complex.factor(structure, &self.pattern, &self.jacobian, twist * gamma);
            }
            self.gamma = gamma;
            self.factored = true;
        }
        counts.factorizations += u64::from(changed);
        changed
    }

    #[inline]
    pub fn solve(&mut self, x: &mut [f64]) {
        self.real.solve(self.structure.as_ref().expect("factored before solving"), x);
    }

    #[inline]
    pub fn solve_twisted(&mut self, x: &mut [Complex<f64>]) {
        self.complex.solve(self.structure.as_ref().expect("factored before solving"), x);
    }

    /// The sum of the magnitudes of the terms of one rate, as far as the Jacobian shows them.
    pub fn row_size(&self, row: usize, start: &[f64], end: &[f64]) -> f64 {
        let entries = self.pattern.row(row).iter().zip(&self.jacobian[self.pattern.range(row)]);
        entries.map(|(&column, entry)| entry.abs() * start[column as usize].abs().max(end[column as usize].abs())).sum()
    }

    /// Roughly `h` times the spectral radius of the Jacobian. Beyond 2 it may be far too low.
    #[inline]
    pub fn reach(&mut self, h: f64) -> f64 {
        if self.radius == Radius::default() {
            let diagonal = (0..self.pattern.rows()).filter_map(|row| {
                let offset = self.pattern.row(row).binary_search(&(row as u32)).ok()?;
                Some(self.jacobian[self.pattern.range(row).start + offset])
            });
            self.radius.bound = (diagonal.sum::<f64>().abs() / self.pattern.rows() as f64).min(f64::MAX);
        }
        if self.radius.estimate.is_none() && h * self.radius.bound < 2.0 {
            self.radius.estimate = Some(self.power_iteration().min(f64::MAX));
        }
        h * self.radius.estimate.unwrap_or(0.0).max(self.radius.bound)
    }

    fn power_iteration(&self) -> f64 {
        let n = self.pattern.rows();
        let mut vector: Vec<f64> = (0..n).map(|i| ((i + 1) as f64 * 0.618_033_988_749_895).fract() - 0.5).collect();
        let mut image = vec![0.0; n];
        let mut radius = 1.0;
        for round in 0..8 {
            for (row, image) in image.iter_mut().enumerate() {
                let entries = self.pattern.row(row).iter().zip(&self.jacobian[self.pattern.range(row)]);
                *image = entries.map(|(&column, entry)| entry * vector[column as usize]).sum();
            }
            let growth = max_norm(image.iter().copied());
            if growth == 0.0 {
                return 0.0;
            }
            vector.iter_mut().zip(&image).for_each(|(vector, image)| *vector = image / growth);
            // A complex pair makes the growth alternate, so take the geometric mean of the last four.
            if round >= 4 {
                radius *= growth.sqrt().sqrt();
            }
        }
        radius
    }
}
