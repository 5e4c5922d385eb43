//! The next stop of each subsystem, in order of time.

use crate::time::Time;
use epicycle_plan::ids::SubsystemId;
use index_vec::IndexVec;
use serde::{Deserialize, Serialize};

/// It holds one entry for each subsystem that has a stop to come, other than those whose stop is being served. It is a
/// binary heap that knows where each entry is, since an event takes its receiver out of turn.
#[derive(Clone, Debug, Default)]
pub(crate) struct Calendar {
    heap: Vec<Due>,
    /// Where each subsystem's entry is, or was last.
    positions: IndexVec<SubsystemId, u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Due {
    pub time: Time,
    pub subsystem: SubsystemId,
}

impl Due {
    #[inline]
    fn precedes(&self, other: &Due) -> bool {
        (self.time.high, self.time.low, self.subsystem) < (other.time.high, other.time.low, other.subsystem)
    }
}

impl Calendar {
    #[inline]
    pub fn peek(&self) -> Option<&Due> {
        self.heap.first()
    }

    pub fn entries(&self) -> &[Due] {
        &self.heap
    }

    #[inline]
    pub fn push(&mut self, due: Due) {
        if self.positions.len() <= due.subsystem.index() {
            self.positions.resize(due.subsystem.index() + 1, 0);
        }
        self.heap.push(due);
        self.rise(self.heap.len() - 1, due);
    }

    /// Takes out a subsystem's entry, if it has one.
    #[inline]
    pub fn remove(&mut self, subsystem: SubsystemId) {
        let mut gap = self.positions.get(subsystem).map_or(usize::MAX, |&position| position as usize);
        if self.heap.get(gap).is_none_or(|due| due.subsystem != subsystem) {
            return;
        }
        let Some(last) = self.heap.pop().filter(|_| gap < self.heap.len()) else { return };
        // The last entry belongs near the bottom, so the gap goes all the way down before that is put in.
        while let Some(left) = self.heap.get(2 * gap + 1) {
            let child = 2 * gap + 1 + usize::from(self.heap.get(2 * gap + 2).is_some_and(|right| right.precedes(left)));
            self.place(gap, self.heap[child]);
            gap = child;
        }
        self.rise(gap, last);
    }

    #[inline]
    fn rise(&mut self, mut gap: usize, due: Due) {
        while gap > 0 && due.precedes(&self.heap[(gap - 1) / 2]) {
            self.place(gap, self.heap[(gap - 1) / 2]);
            gap = (gap - 1) / 2;
        }
        self.place(gap, due);
    }

    #[inline]
    fn place(&mut self, position: usize, due: Due) {
        self.heap[position] = due;
        self.positions[due.subsystem] = position as u32;
    }
}

impl FromIterator<Due> for Calendar {
    fn from_iter<I: IntoIterator<Item = Due>>(entries: I) -> Calendar {
        let mut calendar = Calendar::default();
        entries.into_iter().for_each(|due| calendar.push(due));
        calendar
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_come_out_in_order_whichever_have_been_removed() {
        let due = |k: usize| Due { time: Time::new((k * 37 % 23) as f64), subsystem: SubsystemId::from_usize(k) };
        let mut calendar: Calendar = (0..100).map(due).collect();
        (0..200).step_by(3).chain([3]).for_each(|k| calendar.remove(SubsystemId::from_usize(k)));
        let mut expected: Vec<usize> = (0..100).filter(|k| k % 3 != 0).collect();
        expected.sort_by_key(|k| k * 37 % 23);
        for k in expected {
            assert_eq!(calendar.peek(), Some(&due(k)));
            calendar.remove(due(k).subsystem);
        }
        assert_eq!(calendar.peek(), None);
    }
}
