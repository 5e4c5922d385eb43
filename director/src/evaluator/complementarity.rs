//! Finds weights for the regions around a point such that the mean flow leads only into regions that have weight.
//!
//! This is the complementarity problem of Stewart (1990). A motion `y` leads into the regions that score highest, where a
//! region's score is the sum of `y` over its surfaces, each times its side. Lemke's method solves it: the regions start
//! with a bias toward those that the state is in, and the solution is followed as the bias is taken away.

use super::arrangement::Region;
use crate::thresholds::MOST_ATTEMPTS;
use epicycle_codegen::op::draw;
use nalgebra::{DMatrix, DVector};

/// At the end of the path many things reach zero at once. One may pass it by this share of its terms, which is the
/// rounding error of a small linear system.
const ROUNDING: f64 = 1e-13;

/// Regions that share out one unit of weight.
pub(super) struct Group {
    /// The numbers of its surfaces.
    pub surfaces: Vec<usize>,
    pub regions: Vec<Region>,
    /// For each region, what its flow adds to the speed of every surface of all the groups.
    pub pushes: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Choice {
    pub group: usize,
    pub region: usize,
}

/// What grows from zero along the present stretch of the path.
#[derive(Clone, Copy)]
enum Driver {
    /// The weight of a region that has just drawn level.
    Weight(Choice),
    /// How far a region that has just lost its weight falls behind.
    Lag(Choice),
}

struct Problem<'a> {
    groups: &'a [Group],
    biases: Vec<Vec<f64>>,
}

/// The regions that have weight. The state comes from the `sides` of the surfaces, as far as that is known.
pub(super) fn solve(groups: &[Group], sides: &[f64]) -> Option<Vec<(Choice, f64)>> {
    // The irregular part keeps any two things from happening at one point of the path.
    let biases = |(number, group): (usize, &Group)| -> Vec<f64> {
        let bias = |(k, region): (usize, &Region)| score(group, region, sides) + 0.1 * draw(number as f64, k as f64);
        group.regions.iter().enumerate().map(bias).collect()
    };
    Problem { groups, biases: groups.iter().enumerate().map(biases).collect() }.follow()
}

fn score(group: &Group, region: &Region, motion: &[f64]) -> f64 {
    group.surfaces.iter().zip(region).map(|(&surface, &side)| f64::from(side) * motion[surface]).sum()
}

impl Problem<'_> {
    fn choices(&self) -> impl Iterator<Item = Choice> {
        self.groups
            .iter()
            .enumerate()
            .flat_map(|(group, it)| (0..it.regions.len()).map(move |region| Choice { group, region }))
    }

    fn bias(&self, choice: Choice) -> f64 {
        self.biases[choice.group][choice.region]
    }

    fn score(&self, Choice { group, region }: Choice, motion: &[f64]) -> f64 {
        score(&self.groups[group], &self.groups[group].regions[region], motion)
    }

    fn push(&self, choice: Choice) -> &[f64] {
        &self.groups[choice.group].pushes[choice.region]
    }

    fn motion(&self, weights: impl Iterator<Item = (Choice, f64)>) -> Vec<f64> {
        let mut motion = vec![0.0; self.groups[0].pushes[0].len()];
        for (choice, weight) in weights {
            motion.iter_mut().zip(self.push(choice)).for_each(|(sum, push)| *sum += weight * push);
        }
        motion
    }

    fn follow(&self) -> Option<Vec<(Choice, f64)>> {
        let favourite = |group: usize| {
            self.choices().filter(|it| it.group == group).max_by(|&a, &b| self.bias(a).total_cmp(&self.bias(b)))
        };
        let mut support: Vec<Choice> = (0..self.groups.len()).map(favourite).collect::<Option<_>>()?;
        let motion = self.motion(support.iter().map(|&it| (it, 1.0)));
        let draws_level = |it: Choice| {
            let leader = support[it.group];
            (self.score(it, &motion) - self.score(leader, &motion)) / (self.bias(leader) - self.bias(it))
        };
        let rivals = self.choices().filter(|&it| draws_level(it) > 0.0);
        let Some(first) = rivals.max_by(|&a, &b| draws_level(a).total_cmp(&draws_level(b))) else {
            return Some(support.into_iter().map(|it| (it, 1.0)).collect());
        };
        let mut driver = Driver::Weight(first);
        for _ in 0..MOST_ATTEMPTS as usize * self.groups.iter().map(|group| 1 + group.surfaces.len()).sum::<usize>() {
            let (Driver::Weight(level) | Driver::Lag(level)) = driver;
            let [point, direction] = self.stretch(&support, driver)?;
            let n = support.len();
            let mut weights: Vec<(Choice, f64, f64)> = (0..n).map(|k| (support[k], point[k], direction[k])).collect();
            weights.extend(matches!(driver, Driver::Weight(_)).then_some((level, 0.0, 1.0)));
            let motion = self.motion(weights.iter().map(|&(choice, weight, _)| (choice, weight)));
            let turn = self.motion(weights.iter().map(|&(choice, _, change)| (choice, change)));
            let last = point.len() - 1;
            let lag = |it: Choice, of: &DVector<f64>, motion: &[f64]| {
                of[n + it.group] - self.score(it, motion) - of[last] * self.bias(it)
            };
            let reach = |value: f64, change: f64| if change < 0.0 { value.max(0.0) / -change } else { f64::INFINITY };

            let others = || self.choices().filter(|it| *it != level && !support.contains(it));
            let end = reach(point[last], direction[last]);
            let at_end: Vec<(Choice, f64)> =
                weights.iter().map(|&(choice, weight, change)| (choice, weight + end * change)).collect();
            if end.is_finite() && self.is_solution(&at_end, others()) {
                return Some(at_end);
            }
            let emptied = weights.iter().map(|&(it, weight, change)| (reach(weight, change), Driver::Lag(it)));
            let caught_up =
                others().map(|it| (reach(lag(it, &point, &motion), lag(it, &direction, &turn)), Driver::Weight(it)));
            let (length, next) =
                emptied.chain(caught_up).min_by(|(a, _), (b, _)| a.total_cmp(b)).unwrap_or((f64::INFINITY, driver));
            if end <= length {
                return end.is_finite().then_some(at_end);
            }
            support = weights.into_iter().map(|(choice, ..)| choice).collect();
            support.retain(|&it| !matches!(next, Driver::Lag(emptied) if emptied == it));
            driver = next;
        }
        None
    }

    /// Whether no weight is negative, and the motion leads into none of the `others`.
    fn is_solution(&self, weights: &[(Choice, f64)], mut others: impl Iterator<Item = Choice>) -> bool {
        let motion = self.motion(weights.iter().copied());
        let mut leaders = vec![0.0; self.groups.len()];
        weights.iter().for_each(|&(it, _)| leaders[it.group] = self.score(it, &motion));
        let terms = |group: &Group| -> f64 {
            let size = |&(it, weight): &(Choice, f64)| {
                group.surfaces.iter().map(|&k| (weight * self.push(it)[k]).abs()).sum::<f64>()
            };
            weights.iter().map(size).sum()
        };
        let slacks: Vec<f64> = self.groups.iter().map(|group| ROUNDING * terms(group)).collect();
        // The least weight counts in a region whose flow is far faster than the others.
        let is_negligible = |&(choice, weight): &(Choice, f64)| {
            self.push(choice).iter().enumerate().all(|(k, push)| {
                let others = weights.iter().filter(|(it, _)| *it != choice);
                let rest: f64 = others.map(|&(it, weight)| (weight * self.push(it)[k]).abs()).sum();
                rest == 0.0 || (weight * push).abs() <= ROUNDING * rest
            })
        };
        weights.iter().all(|it @ &(_, weight)| weight >= 0.0 || (weight >= -ROUNDING && is_negligible(it)))
            && others.all(|it| self.score(it, &motion) <= leaders[it.group] + slacks[it.group])
    }

    /// The weights of `support`, the top score of each group and the bias: where the driver is zero, and how they change
    /// with it.
    fn stretch(&self, support: &[Choice], driver: Driver) -> Option<[DVector<f64>; 2]> {
        let (Driver::Weight(level) | Driver::Lag(level)) = driver;
        let n = support.len();
        let size = n + self.groups.len() + 1;
        let mut matrix = DMatrix::zeros(size, size);
        let mut totals = DVector::zeros(size);
        let mut change = DVector::zeros(size);
        for (row, &tied) in support.iter().chain([&level]).enumerate() {
            support
                .iter()
                .enumerate()
                .for_each(|(column, &it)| matrix[(row, column)] = self.score(tied, self.push(it)));
            matrix[(row, n + tied.group)] = -1.0;
            matrix[(row, size - 1)] = self.bias(tied);
            change[row] = if let Driver::Weight(_) = driver { -self.score(tied, self.push(level)) } else { 0.0 };
        }
        support.iter().enumerate().for_each(|(column, it)| matrix[(n + 1 + it.group, column)] = 1.0);
        totals.rows_mut(n + 1, self.groups.len()).fill(1.0);
        change[if let Driver::Weight(_) = driver { n + 1 + level.group } else { n }] = -1.0;
        let factors = matrix.lu();
        Some([factors.solve(&totals)?, factors.solve(&change)?])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The weights of the negative and the positive side of one surface with these pushes.
    fn weights(pushes: [f64; 2], from: f64) -> [f64; 2] {
        let group =
            Group { surfaces: vec![0], regions: vec![vec![-1], vec![1]], pushes: pushes.map(|it| vec![it]).into() };
        let solution = solve(&[group], &[from]).unwrap();
        [0, 1].map(|region| solution.iter().filter(|(it, _)| it.region == region).map(|(_, weight)| weight).sum())
    }

    #[test]
    fn one_surface_is_crossed_slid_along_or_left_on_the_side_that_the_state_is_on() {
        assert_eq!(weights([1.0, 2.0], -1.0).map(f64::round), [0.0, 1.0]);
        assert_eq!(weights([1.0, -3.0], -1.0).map(|it| (1e9 * it).round()), [0.75e9, 0.25e9]);
        assert_eq!([weights([-1.0, 1.0], -1.0), weights([-1.0, 1.0], 1.0)], [[1.0, 0.0], [0.0, 1.0]]);
    }
}
