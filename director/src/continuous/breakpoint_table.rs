//! The predictable breakpoints: the times, known beforehand, at which a step must end.

use crate::settings::Settings;
use crate::time::Time;
use serde::{Deserialize, Serialize};

/// A moment that does not get the state off a singularity is followed by one this much longer, so that a few of them
/// span all sizes of rounding error.
const MOMENT_GROWTH: f64 = 16.0;

/// Every instant fills it afresh, and reaching a breakpoint makes an instant. So only the earliest is kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct BreakpointTable {
    next: Time,
    /// The length of the moment in which the state steps off a singularity, or 0.
    moment: f64,
}

impl BreakpointTable {
    #[inline]
    pub fn next(&self) -> Time {
        self.next
    }

    #[inline]
    pub fn moment(&self) -> f64 {
        self.moment
    }

    /// Leaves only the stop time in it.
    #[inline]
    pub fn clear(&mut self, settings: &Settings) {
        self.next = settings.stop;
    }

    #[inline]
    pub fn insert(&mut self, time: Time) {
        self.next = self.next.earlier(time);
    }

    /// Ends the filling at the instant `now`, with one more breakpoint a moment later if the state `steps_off` a
    /// singularity. The next one is then later than `now`, and is the stop time if it agrees with that.
    #[inline]
    pub fn close(&mut self, settings: &Settings, now: Time, steps_off: bool) {
        if steps_off {
            self.moment =
                (MOMENT_GROWTH * self.moment).max(4.0 * settings.resolution(now) + settings.shortest_step(now));
            self.insert(now.plus(self.moment));
        } else {
            self.moment = 0.0;
        }
        if self.next <= now {
            self.next = now.plus(settings.resolution(now).max(settings.shortest_step(now)));
        }
        self.next = settings.or_stop(self.next);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::settings;
    use epicycle_kernel::Run;

    fn next_after(now: f64, times: &[f64]) -> Time {
        let settings = settings(Run::until(10.0));
        let mut table = BreakpointTable::default();
        table.clear(&settings);
        times.iter().for_each(|&time| table.insert(Time::new(time)));
        table.close(&settings, Time::new(now), false);
        table.next()
    }

    #[test]
    fn the_earliest_is_next_and_none_is_beyond_the_stop_time() {
        assert_eq!(next_after(1.0, &[7.0, 3.0, 5.0]), Time::new(3.0));
        assert_eq!(next_after(1.0, &[12.0]), Time::new(10.0));
    }

    #[test]
    fn one_that_rounding_parts_from_the_stop_time_is_the_stop_time() {
        assert_eq!(next_after(1.0, &[(0..100).map(|_| 0.1).sum()]), Time::new(10.0));
    }

    #[test]
    fn one_that_has_passed_still_lets_time_advance() {
        let ahead = next_after(1.0, &[0.5]).since(Time::new(1.0));
        assert!(ahead > 0.0 && ahead < 1e-13, "{ahead}");
    }

    #[test]
    fn moments_grow_while_the_singularity_lasts() {
        let settings = settings(Run::until(10.0));
        let mut table = BreakpointTable::default();
        let lengths = [true, true, false, true].map(|steps_off| {
            table.clear(&settings);
            table.close(&settings, Time::new(1.0), steps_off);
            table.next().since(Time::new(1.0))
        });
        assert!(lengths[0] > 0.0 && lengths[0] < 1e-12);
        assert_eq!(lengths[1..], [16.0 * lengths[0], 9.0, lengths[0]]);
    }
}
