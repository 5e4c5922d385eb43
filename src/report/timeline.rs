//! Which mode each machine was in, in bounded memory.

use epicycle_kernel::SuperdenseTime;
use indexmap::{IndexMap, IndexSet};

/// The most machines that are followed, and the most bytes of their paths together.
const MACHINES: usize = 1_000;
const PATH_BYTES: usize = 200_000;
/// The changes that all machines share. The first few, which a page opens with, get half of them.
const CHANGES: usize = 40_000;
const FIRST: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Activity {
    Mode(usize),
    Inactive,
    /// More changes than could be kept.
    Many,
}

/// What holds from a time on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Change {
    pub time: SuperdenseTime,
    pub activity: Activity,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Machine {
    pub modes: IndexSet<String>,
    pub changes: Vec<Change>,
    bucket: f64,
}

impl Machine {
    /// Merges crowded changes into stretches of `Many`, so that a mode is never shown where it was not active.
    fn thin(&mut self, limit: usize) {
        while self.changes.len() > limit {
            let start = self.changes[0].time.t;
            let end = self.changes[self.changes.len() - 1].time.t;
            self.bucket = self.bucket.max((end - start) / (16 * limit) as f64).max(f64::MIN_POSITIVE);
            let number = |time: SuperdenseTime| ((time.t - start) / self.bucket) as u64;
            let mut kept = Vec::new();
            for bucket in self.changes.chunk_by(|a, b| number(a.time) == number(b.time)) {
                match bucket {
                    [first, _, .., last] => kept.extend([Change { time: first.time, activity: Activity::Many }, *last]),
                    _ => kept.extend(bucket),
                }
            }
            self.changes = kept;
            if self.changes.len() > limit {
                self.bucket *= 2.0;
            }
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Timeline {
    machines: IndexMap<String, Machine>,
    path_bytes: usize,
    /// Whether any machine is not followed.
    pub partial: bool,
}

impl Timeline {
    /// Notes that the machine at `path` is in `mode` from `time` on, or inactive.
    pub fn change(&mut self, path: &str, time: SuperdenseTime, mode: Option<&str>) {
        if !self.machines.contains_key(path) {
            if self.machines.len() == MACHINES || self.path_bytes + path.len() > PATH_BYTES {
                self.partial = true;
                return;
            }
            self.path_bytes += path.len();
            self.machines.insert(path.to_owned(), Machine::default());
        }
        let index = self.machines.get_index_of(path).unwrap_or_default();
        let share = self.share(index);
        let machine = &mut self.machines[index];
        let activity = mode.map_or(Activity::Inactive, |mode| {
            Activity::Mode(machine.modes.get_index_of(mode).unwrap_or_else(|| {
                let (number, _) = machine.modes.insert_full(mode.to_owned());
                number
            }))
        });
        if machine.changes.last().is_some_and(|last| last.time == time && last.activity == Activity::Inactive) {
            machine.changes.pop();
        }
        machine.changes.push(Change { time, activity });
        if machine.changes.len() >= 2 * share {
            machine.thin(share);
        }
    }

    fn share(&self, index: usize) -> usize {
        match self.machines.len() {
            count @ ..=FIRST => CHANGES / count,
            count if index >= FIRST => CHANGES / 2 / count,
            _ => CHANGES / 2 / FIRST,
        }
    }

    /// Each machine's path, and its changes within `limit` and within its share of the page.
    pub fn machines(&self, limit: usize) -> impl ExactSizeIterator<Item = (&str, Machine)> {
        self.machines.iter().enumerate().map(move |(index, (path, machine))| {
            let mut machine = machine.clone();
            machine.thin(self.share(index).min(limit));
            (path.as_str(), machine)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_never_shows_a_wrong_mode() {
        // The k-th change is at the root of k, so they crowd more and more.
        let mode = |k: u32| ["a", "b", "c"][k as usize % 3];
        let mut timeline = Timeline::default();
        (0..300_000).for_each(|k| timeline.change("", SuperdenseTime { t: f64::from(k).sqrt(), n: 1 }, Some(mode(k))));
        let (_, machine) = timeline.machines(usize::MAX).next().unwrap();
        assert!(machine.changes.len() <= CHANGES && machine.changes[1].activity == Activity::Mode(1));
        let number = |time: SuperdenseTime| (time.t * time.t).round() as u32;
        for pair in machine.changes.windows(2) {
            if let Activity::Mode(shown) = pair[0].activity {
                assert_eq!(
                    (machine.modes[shown].as_str(), number(pair[1].time)),
                    (mode(number(pair[0].time)), number(pair[0].time) + 1)
                );
            }
        }
    }
}
