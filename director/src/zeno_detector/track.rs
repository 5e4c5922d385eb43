//! The gaps between the occurrences of one thing, and their extrapolation to a limit.

use crate::thresholds::NEGLIGIBLE;
use crate::time::Time;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::TransitionId;
use serde::{Deserialize, Serialize};

/// How often one transition may fire in a cycle, for the cycle's period to be found.
const LONGEST_PERIOD: usize = 8;
const KEPT_GAPS: usize = 3 * LONGEST_PERIOD;
/// Gaps are extrapolated once they are this much shorter than the longest.
pub(super) const SHRUNK: f64 = 1e-2;
/// They are in the tail, where trouble is put down to Zeno behaviour, once they are this much shorter.
pub(super) const TAIL: f64 = 1e-3;

/// Gaps are steady if there have been this many, enough for a limit to have been foreseen.
pub(super) const STEADY: usize = 3;

/// What recurs: a transition's rule, or the origin of a surface that switches the flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Subject {
    Rule(TransitionId),
    Switch(Id),
}

impl Subject {
    /// A number in the same order, which is quicker to compare.
    #[inline(always)]
    pub(super) fn key(self) -> u64 {
        match self {
            Subject::Rule(rule) => u64::from(rule.raw()),
            Subject::Switch(origin) => 1 << 32 | u64::from(origin),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Track {
    pub subject: Subject,
    pub last: Time,
    /// How often it fired in its last instant.
    pub times: u32,
    /// How many gaps it has had.
    pub count: usize,
    gaps: [f64; KEPT_GAPS],
    pub longest: f64,
    estimate: Option<Box<Estimate>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Estimate {
    pub limit: Time,
    /// When the estimate lapses if the transition is still firing.
    expiry: Time,
    period: usize,
    /// The length of a cycle when it was made.
    pub cycle: f64,
    /// From the same point of three cycles, the latest last.
    pub snapshots: Vec<Snapshot>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Snapshot {
    count: usize,
    pub time: Time,
    pub slots: Vec<f64>,
}

/// When something has happened, as a checkpoint keeps it for any later release.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct History {
    last: Time,
    /// How often it happened in its last instant.
    times: u32,
    /// The latest gaps between its instants, the oldest first.
    gaps: Vec<f64>,
    longest_gap: f64,
}

impl Track {
    pub fn new(subject: Subject, times: u32, now: Time) -> Track {
        Track { subject, last: now, times, count: 0, gaps: [0.0; KEPT_GAPS], longest: 0.0, estimate: None }
    }

    pub fn with_history(subject: Subject, history: &History) -> Track {
        let mut track = Track::new(subject, history.times, history.last);
        track.longest = history.longest_gap;
        track.count = history.gaps.len().min(KEPT_GAPS);
        track.gaps[..track.count].copy_from_slice(&history.gaps[history.gaps.len() - track.count..]);
        if track.count > 0 && track.gap(0) <= SHRUNK * track.longest {
            track.extrapolate(history.last);
        }
        track
    }

    pub fn history(&self) -> History {
        // Gaps that are not shrinking would only make the file long.
        let is_shrinking = self.count > 0 && self.gap(0) <= 0.5 * self.longest;
        let kept = self.count.min(if is_shrinking { KEPT_GAPS } else { STEADY });
        let gaps = (0..kept).rev().map(|age| self.gap(age)).collect();
        History { last: self.last, times: self.times, gaps, longest_gap: self.longest }
    }

    #[inline]
    pub fn gap(&self, age: usize) -> f64 {
        self.gaps[(self.count - 1 - age) % KEPT_GAPS]
    }

    #[cfg(test)]
    pub fn has_estimate(&self) -> bool {
        self.estimate.is_some()
    }

    pub fn longest_of_late(&self) -> f64 {
        self.gaps.into_iter().fold(0.0, f64::max)
    }

    /// See `Subsystem::prefetch`.
    #[inline]
    pub fn samples(&self) -> [f64; 3] {
        [self.last.high, self.gaps[self.count % KEPT_GAPS], self.longest]
    }

    /// Gives the gap. One of at most `swamped` is swamped by rounding.
    #[inline(always)]
    pub fn record(&mut self, now: Time, slots: &[f64], swamped: f64) -> f64 {
        let gap = now.since(std::mem::replace(&mut self.last, now));
        self.gaps[self.count % KEPT_GAPS] = gap;
        self.count += 1;
        self.longest = if gap > self.longest { gap } else { self.longest };
        if self.estimate.is_some() || gap <= SHRUNK * self.longest {
            self.revise_estimate(now, gap, slots, swamped);
        }
        gap
    }

    fn revise_estimate(&mut self, now: Time, gap: f64, slots: &[f64], swamped: f64) {
        self.estimate.take_if(|estimate| now > estimate.expiry || gap > 2.0 * estimate.cycle);
        if gap <= SHRUNK * self.longest {
            // Such gaps do not replace an estimate from better ones.
            if gap > swamped || self.estimate.is_none() {
                self.extrapolate(now);
            }
            self.take_snapshot(now, slots);
        }
    }

    fn extrapolate(&mut self, now: Time) {
        let twice = [self.gaps; 2];
        let gaps = &twice.as_flattened()[self.count % KEPT_GAPS..][..KEPT_GAPS];
        for period in 1..=LONGEST_PERIOD.min(self.count / 3) {
            let cycle = |age: usize| gaps[KEPT_GAPS - (age + 1) * period..][..period].iter().rev().sum::<f64>();
            let [last, middle] = [0, 1].map(cycle);
            let ratio = last / middle;
            if ratio < 1.0 - NEGLIGIBLE && (ratio - middle / cycle(2)).abs() <= 0.02 * (1.0 - ratio) {
                let remaining = last * ratio / (1.0 - ratio);
                let earlier = self.estimate.take().filter(|old| old.period == period);
                self.estimate = Some(Box::new(Estimate {
                    limit: now.plus(remaining),
                    expiry: now.plus(2.0 * remaining + last),
                    period,
                    cycle: last,
                    snapshots: earlier.map(|old| old.snapshots).unwrap_or_default(),
                }));
                return;
            }
        }
    }

    fn take_snapshot(&mut self, now: Time, slots: &[f64]) {
        let Some(Estimate { limit, period, snapshots, .. }) = self.estimate.as_deref_mut() else { return };
        if snapshots.last().is_some_and(|last| !(self.count - last.count).is_multiple_of(*period)) {
            return;
        }
        // The oldest is kept at least twice as far from the limit as the newest, so that noise is not magnified.
        let mut kept = match &snapshots[..] {
            [_, middle, _] if limit.since(now) > 0.5 * limit.since(middle.time) => snapshots.remove(2).slots,
            [_, _, _] => snapshots.remove(0).slots,
            _ => Vec::new(),
        };
        slots.clone_into(&mut kept);
        snapshots.push(Snapshot { count: self.count, time: now, slots: kept });
    }

    #[inline]
    pub fn tail(&self, now: Time) -> Option<&Estimate> {
        self.estimate.as_deref().filter(|estimate| now <= estimate.expiry && self.gap(0) <= TAIL * self.longest)
    }
}
