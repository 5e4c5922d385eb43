//! The geometry of surfaces that meet at a point, from their gradients: which depend on which, and which combinations of
//! sides some nearby point really has.

use crate::thresholds::NEGLIGIBLE;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::rc::Rc;

/// No more regions than this are weighed around one point: all orders of seven queues, or twelve independent switches.
pub(super) const MOST_REGIONS: usize = 5040;

/// The slopes that are not zero, by coordinate.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Gradient {
    pub slopes: BTreeMap<u32, f64>,
}

/// The side of each surface.
pub(super) type Region = Vec<i8>;

impl Gradient {
    pub fn is_zero(&self) -> bool {
        self.slopes.is_empty()
    }

    /// The multiple of `other` that has the same slope along the first coordinate of that.
    fn share_of(&self, other: &Gradient) -> f64 {
        let pivot = other.slopes.first_key_value();
        pivot.and_then(|(coordinate, slope)| Some(self.slopes.get(coordinate)? / slope)).unwrap_or(0.0)
    }

    /// 1 or -1 if it is a multiple of `other`.
    pub fn orientation_to(&self, other: &Gradient) -> Option<i8> {
        let share = self.share_of(other);
        let mut rest = self.clone();
        rest.subtract(share, other);
        (rest.is_zero() && share != 0.0).then_some(share.signum() as i8)
    }

    fn subtract(&mut self, share: f64, other: &Gradient) {
        for (&coordinate, slope) in other.slopes.iter().filter(|_| share != 0.0) {
            let own = self.slopes.remove(&coordinate).unwrap_or(0.0);
            let left = own - share * slope;
            self.slopes.extend((left.abs() > NEGLIGIBLE * own.abs()).then_some((coordinate, left)));
        }
    }
}

/// The span of some numbered gradients.
#[derive(Clone, Debug, Default)]
pub(super) struct Span {
    /// In echelon form, each with how it is made of the numbered ones.
    rows: Vec<[Gradient; 2]>,
}

impl Span {
    /// The gradients that this one is made of, or nothing if it is outside the span.
    pub fn parts_of(&self, gradient: &Gradient) -> Option<Vec<usize>> {
        let [rest, parts] = self.reduce(gradient);
        rest.is_zero().then(|| parts.slopes.keys().map(|&number| number as usize).collect())
    }

    /// The same, and adds it if it is outside.
    pub fn add(&mut self, number: usize, gradient: &Gradient) -> Option<Vec<usize>> {
        self.parts_of(gradient).or_else(|| {
            let [rest, mut parts] = self.reduce(gradient);
            parts.slopes.insert(number as u32, 1.0);
            self.rows.push([rest, parts]);
            None
        })
    }

    fn reduce(&self, gradient: &Gradient) -> [Gradient; 2] {
        let mut rest = gradient.clone();
        let mut parts = Gradient::default();
        for [row, made_of] in &self.rows {
            let share = rest.share_of(row);
            rest.subtract(share, row);
            parts.subtract(share, made_of);
        }
        [rest, parts]
    }
}

/// The open regions that these surfaces cut the space around their common point into, unless they are too many.
pub(super) fn regions(gradients: &[Gradient]) -> Option<Vec<Region>> {
    regions_within(gradients, &mut FxHashMap::default()).map(|regions| regions.to_vec())
}

/// Every region borders on some surface, so it is a step to one side from a region within that surface. `gradients` are
/// those along the surfaces that have been entered so far.
fn regions_within(gradients: &[Gradient], known: &mut FxHashMap<Vec<bool>, Rc<[Region]>>) -> Option<Rc<[Region]>> {
    let entered: Vec<bool> = gradients.iter().map(Gradient::is_zero).collect();
    if let Some(regions) = known.get(&entered) {
        return Some(regions.clone());
    }
    let mut regions: Vec<Region> = entered.iter().all(|&it| it).then(|| vec![0; entered.len()]).into_iter().collect();
    for surface in gradients.iter().filter(|it| !it.is_zero()) {
        let shares: Vec<f64> = gradients.iter().map(|it| it.share_of(surface)).collect();
        let mut along = gradients.to_vec();
        along.iter_mut().zip(&shares).for_each(|(gradient, &share)| gradient.subtract(share, surface));
        for inner in regions_within(&along, known)?.iter() {
            let side = |step: f64, (&side, share): (&i8, &f64)| {
                if side != 0 || *share == 0.0 { side } else { (step * share).signum() as i8 }
            };
            regions.extend([1.0, -1.0].map(|step| inner.iter().zip(&shares).map(|it| side(step, it)).collect()));
        }
        regions.sort_unstable();
        regions.dedup();
        if regions.len() > MOST_REGIONS {
            return None;
        }
    }
    Some(known.entry(entered).or_insert(regions.into()).clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gradients(rows: &[&[f64]]) -> Vec<Gradient> {
        let gradient = |row: &&[f64]| Gradient {
            slopes: (0..).zip(row.iter().copied()).filter(|&(_, slope)| slope != 0.0).collect(),
        };
        rows.iter().map(gradient).collect()
    }

    #[test]
    fn the_regions_of_pairwise_comparisons_are_the_orders() {
        for (n, orders) in [(2, Some(2)), (3, Some(6)), (5, Some(120)), (8, None)] {
            let pairs = (0..n).flat_map(|i| (0..i).map(move |j| Gradient { slopes: [(i, 0.1), (j, -0.1)].into() }));
            assert_eq!(regions(&pairs.collect::<Vec<_>>()).map(|it| it.len()), orders);
        }
    }

    #[test]
    fn one_surface_in_two_spellings_has_two_regions() {
        let twins = gradients(&[&[0.1, 0.3], &[-1.0 / 3.0, -1.0]]);
        assert_eq!(regions(&twins), Some(vec![vec![-1, 1], vec![1, -1]]));
    }

    #[test]
    fn a_gradient_in_the_span_names_its_parts() {
        let all = gradients(&[&[1.0, 0.0, 0.0], &[1.0, 1e-12, 0.0], &[0.0, 0.0, 5.0], &[0.0, 2.0, 0.0]]);
        let mut span = Span::default();
        let parts: Vec<_> = all.iter().enumerate().map(|(number, it)| span.add(number, it)).collect();
        assert_eq!(parts, [None, None, None, Some(vec![0, 1])]);
    }
}
