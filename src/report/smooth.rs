//! Follows signals through a solver's step closely enough that their curves are smooth.

use epicycle_director::Segment;
use epicycle_draw::plot::Series;

/// Where an interval is probed. The shares are uneven, so that no period fits them.
const PROBES: [f64; 2] = [0.309_017, 0.685_786];

/// How far a line may stray from its curve: as a share of the curve's whole range, and of its range within one step.
/// The second keeps small features smooth when they are zoomed in on.
const OF_RANGE: f64 = 1e-4;
const OF_STEP: f64 = 2e-3;

/// About how many values may be computed to follow curves that wiggle far faster than the solver steps.
const EFFORT: f64 = 4e6;

/// The values of all signals at a fraction of the step.
struct Row {
    at: f64,
    values: Vec<f64>,
}

/// Takes the rows that are chosen, in order of time.
pub(super) trait Sink {
    fn take(&mut self, t: f64, values: &[f64]);
    fn series(&self, signal: usize) -> &Series;
}

pub(super) struct Smoother {
    /// The length of the whole run.
    pub span: f64,
    /// Differences below this are not worth following.
    pub noise: f64,
}

impl Smoother {
    /// Gives `sink` the rows after the start of `segment`, where the values are `first`.
    pub fn follow(&self, segment: &mut Segment<'_>, first: Vec<f64>, sink: &mut impl Sink) {
        let start = segment.start();
        let end = segment.end();
        let from = Row { at: 0.0, values: first };
        let to = Row { at: 1.0, values: segment.at(1.0).to_vec() };
        let spans = self.span / (end - start);
        let mut step = Step {
            extents: from.values.iter().zip(&to.values).map(|(a, b)| (a.min(*b), a.max(*b))).collect(),
            longest: spans / 1_000.0,
            shortest: (spans * from.values.len() as f64 / EFFORT).min(1.0 / 64.0),
            noise: self.noise,
            segment,
            sink,
        };
        if end > start && !from.values.is_empty() {
            step.refine(&from, &to);
        }
        sink.take(end, &to.values);
    }
}

struct Step<'a, 'b, S> {
    segment: &'a mut Segment<'b>,
    sink: &'a mut S,
    /// The least and greatest value of each signal in the step.
    extents: Vec<(f64, f64)>,
    /// Intervals are cut down to the one fraction whatever the probes find, and never below the other.
    longest: f64,
    shortest: f64,
    noise: f64,
}

impl<S: Sink> Step<'_, '_, S> {
    // Each level is at most 0.38 as long as the one before, so `shortest` ends this within 20 levels.
    fn refine(&mut self, from: &Row, to: &Row) {
        let length = to.at - from.at;
        if length <= self.shortest {
            return;
        }
        let probes =
            PROBES.map(|share| from.at + share * length).map(|at| Row { at, values: self.segment.at(at).to_vec() });
        let mut strays = length > self.longest;
        for (signal, (low, high)) in self.extents.iter_mut().enumerate() {
            let [start, first, second, end] = [from, &probes[0], &probes[1], to].map(|row| row.values[signal]);
            *low = low.min(first).min(second);
            *high = high.max(first).max(second);
            let series = self.sink.series(signal);
            let extent = *high - *low;
            let range = series.range().max(extent);
            let allowed =
                if series.is_thinned() { 5.0 * OF_RANGE * range } else { (OF_STEP * extent).min(OF_RANGE * range) };
            let allowed = allowed.max(1e-9 * range).max(1e-12 * start.abs()).max(self.noise);
            let is_off = |share: f64, value: f64| (start + share * (end - start) - value).abs() > allowed;
            strays |= is_off(PROBES[0], first) || is_off(PROBES[1], second);
            strays |= [first, second, end].iter().any(|value| value.is_finite() != start.is_finite());
        }
        if strays {
            let start = self.segment.start();
            let end = self.segment.end();
            for (before, probe) in [(from, &probes[0]), (&probes[0], &probes[1])] {
                self.refine(before, probe);
                self.sink.take((start + probe.at * (end - start)).min(end), &probe.values);
            }
            self.refine(&probes[1], to);
        }
    }
}
