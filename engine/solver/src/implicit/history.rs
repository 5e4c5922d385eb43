//! The past of a multistep method, as divided differences. Steps may have any sizes, so a step that a breakpoint cuts
//! short costs no interpolation error.

use serde::{Deserialize, Serialize};

use crate::bits;
use crate::rows::{self, Sum, row, row_mut};

pub(super) const MAX_ORDER: usize = 5;
const NODES: usize = MAX_ORDER + 2;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct History {
    /// The unit of time of `ages` and `differences`: the size of the last step.
    unit: f64,
    /// How long ago each node was, newest first.
    ages: [f64; NODES],
    pub nodes: usize,
    /// Row `j` is the divided difference over nodes `0..=j + 1`. The value at node 0 is the solver's state.
    #[serde(with = "bits")]
    differences: Vec<f64>,
}

/// The nodes as seen from the end of a new step.
pub(super) struct Outlook {
    h: f64,
    ratio: f64,
    /// The distance to each node, in units of the new step.
    pub distances: [f64; NODES],
}

impl History {
    /// Begins with a double node, which holds the slope.
    pub fn start(&mut self, h: f64, slope: &[f64]) {
        self.unit = h;
        self.ages = [0.0; NODES];
        self.nodes = 2;
        let differences = rows::at_least(&mut self.differences, (NODES - 1) * slope.len());
        differences.iter_mut().zip(slope).for_each(|(difference, f)| *difference = h * f);
    }

    #[inline]
    pub fn outlook(&self, h: f64) -> Outlook {
        let inverse = self.unit / h;
        Outlook { h, ratio: h / self.unit, distances: self.ages.map(|age| 1.0 + age * inverse) }
    }

    /// Drops the node before a last step that was far shorter than both its neighbours. Two nodes so close would
    /// turn their small errors into a large error of slope.
    pub fn drop_sliver(&mut self, n: usize, h: f64, order: usize) {
        if self.nodes <= order + 1 || h < 8.0 * self.unit * self.ages[1] || self.ages[2] < 5.0 * self.ages[1] {
            return;
        }
        self.nodes -= 1;
        for j in 0..self.nodes - 1 {
            let gap = self.ages[1] - self.ages[j + 2];
            let (lower, higher) = self.differences[j * n..].split_at_mut(n);
            lower.iter_mut().zip(higher).for_each(|(lower, higher)| *lower += gap * *higher);
        }
        self.ages.copy_within(2.., 1);
    }

    /// Extrapolates the polynomial of degree `order`: its change over the new step, and `h` times its slope there.
    /// Returns how `h` times the slope responds to moving the new end.
    #[inline]
    pub fn predict(&self, outlook: &Outlook, order: usize, change: &mut [f64], slope: &mut [f64]) -> f64 {
        let mut values = [(0, 0.0); MAX_ORDER];
        let mut slopes = [(0, 0.0); MAX_ORDER];
        let mut product = 1.0;
        let mut response = 0.0;
        for j in 0..order {
            product *= outlook.ratio + self.ages[j];
            response += 1.0 / outlook.distances[j];
            values[j] = (j, product);
            slopes[j] = (j, product * response);
        }
        Sum::of(1.0, &values[..order], &self.differences).store(change);
        Sum::of(1.0, &slopes[..order], &self.differences).store(slope);
        response
    }

    /// Becomes `past` with a new node, which lies `correction` away from what `order` predicted.
    #[inline]
    pub fn extend(&mut self, past: &History, outlook: &Outlook, order: usize, correction: &[f64]) {
        let n = correction.len();
        let distances = &outlook.distances;
        self.unit = outlook.h;
        self.ages[1..].copy_from_slice(&distances[..NODES - 1]);
        self.nodes = (past.nodes + 1).min(order + 3).min(NODES);
        let new = rows::at_least(&mut self.differences, (NODES - 1) * n);
        let old = &past.differences;
        let mut powers = [outlook.ratio; NODES];
        (1..NODES).for_each(|j| powers[j] = powers[j - 1] * outlook.ratio);
        let share = 1.0 / distances[..=order].iter().product::<f64>();
        let one_more = self.nodes == order + 3;
        rows::vectorised(
            n,
            #[inline(always)]
            || {
                row_mut(new, n, order).iter_mut().zip(correction).for_each(|(top, e)| *top = share * e);
                if one_more {
                    let (top, above) = new[order * n..].split_at_mut(n);
                    let inverse = 1.0 / distances[order + 1];
                    for ((above, top), old) in above.iter_mut().zip(&*top).zip(row(old, n, order)) {
                        *above = (top - powers[order] * old) * inverse;
                    }
                }
                for j in (0..order).rev() {
                    let (lower, higher) = new[j * n..].split_at_mut(n);
                    let power = powers[j];
                    let distance = distances[j + 1];
                    for ((lower, higher), old) in lower.iter_mut().zip(&*higher).zip(row(old, n, j)) {
                        *lower = power * old + distance * higher;
                    }
                }
            },
        );
    }

    /// The error that a formula of `order` would have made in the last step, as a factor and a row.
    pub fn error(&self, n: usize, order: usize) -> (f64, &[f64]) {
        (self.ages[1..=order].iter().product(), row(&self.differences, n, order))
    }

    /// Writes the coefficients of `theta^1..=theta^degree` over the last step, after a first row that is left alone.
    pub fn monomials(&self, n: usize, degree: usize, out: &mut [f64]) {
        // `terms[power][j]` is that power's coefficient in the product of `theta - node` over nodes `0..=j`.
        let mut terms = [[(0, 0.0); MAX_ORDER]; MAX_ORDER + 1];
        let mut product = [0.0; MAX_ORDER + 1];
        product[0] = 1.0;
        for (j, age) in self.ages[..degree].iter().enumerate() {
            let node = 1.0 - age;
            for power in (0..=j + 1).rev() {
                product[power] = power.checked_sub(1).map_or(0.0, |lower| product[lower]) - node * product[power];
                terms[power][j] = (j, product[power]);
            }
        }
        for (power, terms) in terms.iter().enumerate().take(degree + 1).skip(1) {
            Sum::of(1.0, &terms[power - 1..degree], &self.differences).store(row_mut(out, n, power));
        }
    }
}
