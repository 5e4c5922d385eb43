//! What the rows of a sweep add up to.

use super::design::SEED_BITS;
use super::quantiles::Sketch;
use super::{Row, SweepPlan};
use crate::{Status, Token, ValueType};
use std::collections::BTreeMap;
use std::fmt;

/// Quantiles are exact up to this many values. A sweep with very many columns keeps a sixteenth of it for each.
const EXACT_VALUES: usize = 8192;
const MANY_COLUMNS: usize = 256;
/// How many rows are kept for plots, and of how many columns.
const PLOTTED_ROWS: usize = 3000;
const PLOTTED_COLUMNS: usize = 16;
/// How many columns the text lists.
const LISTED: usize = 40;
const QUANTILES: [(&str, f64); 7] =
    [("min", 0.0), ("5%", 0.05), ("25%", 0.25), ("median", 0.5), ("75%", 0.75), ("95%", 0.95), ("max", 1.0)];

/// So many runs out of so many.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Share {
    /// The runs of which something is true.
    pub count: u64,
    /// All the runs.
    pub total: u64,
}

impl Share {
    /// The count over the total.
    pub fn fraction(self) -> f64 {
        self.count as f64 / self.total as f64
    }

    /// Wilson's 95% confidence interval for the probability, if the runs are independent draws.
    pub fn interval(self) -> (f64, f64) {
        const Z: f64 = 1.959_963_984_540_054;
        let hits = self.count as f64;
        let misses = (self.total - self.count) as f64;
        let total = self.total as f64;
        let centre = hits + Z * Z / 2.0;
        let spread = Z * (hits * misses / total + Z * Z / 4.0).sqrt();
        let limit = |sign: f64| (centre + sign * spread) / (total + Z * Z);
        (if hits == 0.0 { 0.0 } else { limit(-1.0) }, if misses == 0.0 { 1.0 } else { limit(1.0) })
    }
}

/// The distribution of a column over the runs in which it has a number. Booleans count as 1 and 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistics {
    count: u64,
    finite: Moments,
    /// The sum of the values that are not finite.
    infinite: f64,
    min: f64,
    max: f64,
    sketch: Sketch,
}

/// The mean and the sum of squared deviations, by Welford's method.
#[derive(Clone, Debug, Default, PartialEq)]
struct Moments {
    count: u64,
    mean: f64,
    squares: f64,
}

impl Statistics {
    #[inline]
    fn add(&mut self, value: f64) {
        self.count += 1;
        self.min = self.min.min(value);
        self.max = self.max.max(value);
        self.sketch.add(value);
        if value.is_finite() {
            let Moments { count, mean, squares } = &mut self.finite;
            let deviation = value - *mean;
            *count += 1;
            *mean += deviation / *count as f64;
            *squares += deviation * (value - *mean);
        } else {
            self.infinite += value;
        }
    }

    /// How many runs have a number.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        if self.count == 0 { f64::NAN } else { self.finite.mean + self.infinite }
    }

    /// The sample standard deviation.
    pub fn sd(&self) -> f64 {
        if self.count < 2 || self.infinite != 0.0 {
            f64::NAN
        } else {
            (self.finite.squares / (self.count - 1) as f64).sqrt()
        }
    }

    /// The value below which this share of the numbers lie.
    ///
    /// It is exact for 0 and 1, and for up to 8,192 runs. For a million runs, its rank is off by less than 0.1%.
    pub fn quantile(&self, share: f64) -> f64 {
        self.quantiles(&[share])[0]
    }

    pub(super) fn weighted(&self) -> impl Iterator<Item = (f64, u64)> {
        self.sketch.weighted()
    }

    fn quantiles(&self, shares: &[f64]) -> Vec<f64> {
        let exact = |(estimate, &share): (f64, &f64)| match share {
            _ if self.count == 0 || share.is_nan() => f64::NAN,
            ..=0.0 => self.min,
            1.0.. => self.max,
            _ => estimate,
        };
        self.sketch.quantiles(shares.iter().copied()).into_iter().zip(shares).map(exact).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Tally {
    pub name: String,
    pub kind: ValueType,
    pub statistics: Statistics,
    trues: u64,
}

/// The runs that ended with one status.
#[derive(Clone, Debug, PartialEq)]
struct Group {
    count: u64,
    first: Row,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sampled {
    seed: u64,
    pub status: Status,
    pub values: Vec<f64>,
}

/// The shares of the outcomes, and the distribution of each column, in memory that does not grow with the runs.
///
/// It prints as the summary of `epicycle sweep`.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub(super) name: String,
    pub(super) planned: u64,
    pub(super) varied: usize,
    runs: u64,
    outcomes: BTreeMap<Status, Group>,
    /// One for each cell, and then one for the time.
    pub(super) tallies: Vec<Tally>,
    /// The tallies that are plotted, and their values in the rows whose seeds are below a limit, which is a fair sample.
    pub(super) plotted: Vec<usize>,
    pub(super) sample: Vec<Sampled>,
    seed_limit: u64,
}

impl Summary {
    /// A summary of no rows yet.
    pub fn new(plan: &SweepPlan) -> Summary {
        let cells = plan.columns.len();
        let varied = plan.varied();
        let measures = plan.measures.columns().count();
        let sketch = Sketch::new(if cells > MANY_COLUMNS { EXACT_VALUES / 16 } else { EXACT_VALUES });
        let finite = Moments::default();
        let statistics =
            Statistics { count: 0, finite, infinite: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY, sketch };
        let columns = plan.columns().zip(plan.kinds()).chain([("time", ValueType::Real)]);
        let tally =
            |(name, kind): (&str, _)| Tally { name: name.into(), kind, statistics: statistics.clone(), trues: 0 };
        let by_interest = (0..varied.min(4)).chain(cells - measures..=cells).chain(varied..cells - measures);
        Summary {
            name: plan.variants.model.body.name.clone(),
            planned: plan.runs(),
            varied,
            runs: 0,
            outcomes: BTreeMap::new(),
            tallies: columns.map(tally).collect(),
            plotted: by_interest.take(PLOTTED_COLUMNS).collect(),
            sample: Vec::new(),
            seed_limit: 1 << SEED_BITS,
        }
    }

    /// Takes in a row.
    pub fn add(&mut self, row: &Row) {
        self.runs += 1;
        self.outcomes.entry(row.status).or_insert_with(|| Group { count: 0, first: row.clone() }).count += 1;
        let number = |index: usize| row.cells.get(index).map_or(Some(row.time), Token::as_real);
        for (index, tally) in self.tallies.iter_mut().enumerate() {
            if let Some(value) = number(index) {
                tally.statistics.add(value);
                tally.trues += u64::from(value != 0.0);
            }
        }
        if row.seed < self.seed_limit {
            let values = self.plotted.iter().map(|&index| number(index).unwrap_or(f64::NAN));
            self.sample.push(Sampled { seed: row.seed, status: row.status, values: values.collect() });
        }
        if self.sample.len() > PLOTTED_ROWS {
            self.seed_limit -= self.seed_limit / 4;
            self.sample.retain(|it| it.seed < self.seed_limit);
        }
    }

    /// The number of rows taken in.
    pub fn runs(&self) -> u64 {
        self.runs
    }

    /// The share of the runs that ended with this status.
    pub fn share(&self, status: Status) -> Share {
        Share { count: self.outcomes.get(&status).map_or(0, |group| group.count), total: self.runs }
    }

    /// The first row of each status that has occurred.
    pub fn examples(&self) -> impl Iterator<Item = &Row> {
        self.outcomes.values().map(|group| &group.first)
    }

    /// The distribution of a column, or of `time`.
    pub fn statistics(&self, column: &str) -> Option<&Statistics> {
        self.tallies.iter().find(|tally| tally.name == column).map(|tally| &tally.statistics)
    }

    /// The share of all runs in which a boolean column is true.
    pub fn share_of(&self, column: &str) -> Option<Share> {
        let tally = self.tallies.iter().find(|tally| tally.name == column && tally.kind == ValueType::Bool)?;
        Some(Share { count: tally.trues, total: self.runs })
    }

    /// The outcomes, and then the boolean columns.
    pub(super) fn shares(&self) -> Vec<(String, Share)> {
        let outcomes = self.outcomes.keys().map(|&status| (status.to_string(), self.share(status)));
        let booleans = self.listed().filter(|tally| tally.kind == ValueType::Bool && self.runs > 0);
        outcomes.chain(booleans.map(|it| (it.name.clone(), Share { count: it.trues, total: self.runs }))).collect()
    }

    /// The tallies that are listed. Final values give way to the rest if there are too many.
    fn listed(&self) -> impl Iterator<Item = &Tally> {
        let is_listed = |index: &usize| *index < LISTED || self.plotted.contains(index);
        (0..self.tallies.len()).filter(is_listed).map(|index| &self.tallies[index])
    }

    /// The table of shares and that of quantiles, each with its heading as the first row.
    pub(super) fn tables(&self) -> [Vec<Vec<String>>; 2] {
        let mut shares = vec![["outcome", "runs", "share", "95% interval"].map(String::from).to_vec()];
        for (name, share) in self.shares() {
            let (low, high) = share.interval();
            let interval = format!("{} to {}", percent(low), percent(high));
            shares.push(vec![name, share.count.to_string(), percent(share.fraction()), interval]);
        }
        let heading = ["column", "runs", "mean", "sd"].into_iter().chain(QUANTILES.map(|(name, _)| name));
        let mut numbers = vec![heading.map(String::from).collect::<Vec<_>>()];
        let is_number =
            |it: &&Tally| it.kind == ValueType::Real || (it.kind == ValueType::Any && it.statistics.count > 0);
        for Tally { name, statistics: it, .. } in self.listed().filter(is_number) {
            let values = [it.mean(), it.sd()].into_iter().chain(it.quantiles(&QUANTILES.map(|(_, share)| share)));
            numbers.push([name.clone(), it.count.to_string()].into_iter().chain(values.map(brief)).collect());
        }
        [shares, numbers]
    }

    pub(super) fn headline(&self) -> String {
        match (self.runs, self.planned) {
            (1, 1) => "1 run".to_owned(),
            (runs, planned) if runs == planned => format!("{runs} runs"),
            (runs, planned) => format!("{runs} of {planned} runs"),
        }
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let unlisted = self.tallies.len() - self.listed().count();
        let is_estimated = self.tallies.iter().any(|tally| !tally.statistics.sketch.is_exact());
        let notes = [
            (unlisted > 0).then(|| format!("The rows have {unlisted} more columns.")),
            is_estimated.then(|| "The quantiles between min and max are estimates.".to_owned()),
        ];
        notes.into_iter().flatten().collect()
    }
}

/// A percentage that shows neither 0 nor 100 unless it is that.
fn percent(fraction: f64) -> String {
    let nearest = 100.0 * fraction.min(1.0 - fraction);
    let decimals = if nearest > 0.0 { (1.0 - nearest.log10().floor()).max(1.0) as usize } else { 0 };
    format!("{:.decimals$}%", 100.0 * fraction)
}

/// A number with five significant digits.
fn brief(value: f64) -> String {
    match format!("{value:.4e}").parse::<f64>().unwrap_or(value) + 0.0 {
        value if value.is_nan() => "-".to_owned(),
        value if value == 0.0 || (1e-3..1e6).contains(&value.abs()) => value.to_string(),
        value => format!("{value:e}"),
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}{}{}", self.name, if self.name.is_empty() { "" } else { ": " }, self.headline())?;
        for table in self.tables().iter().filter(|table| table.len() > 1 && self.runs > 0) {
            let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
            let widths: Vec<usize> = (0..table[0].len()).map(width).collect();
            writeln!(f)?;
            for row in table {
                write!(f, "  {:1$}", row[0], widths[0].min(60))?;
                row.iter().zip(&widths).skip(1).try_for_each(|(text, width)| write!(f, "  {text:>width$}"))?;
                writeln!(f)?;
            }
        }
        self.notes().iter().try_for_each(|note| writeln!(f, "  {note}"))
    }
}
