//! What the last pass over a large program saw, so that the next can leave out what has not changed.

use epicycle_plan::schedule::readers::Readers;

#[derive(Clone, Debug, Default)]
pub(crate) struct LastPass {
    /// The slots and their errors. They are empty if the registers do not follow from them.
    values: Vec<f64>,
    errors: Vec<f64>,
    /// Whether what changes during a step may have since.
    pub has_moved: bool,
    /// One bit for each instruction that the next pass must evaluate.
    pub is_due: Vec<u64>,
}

impl LastPass {
    #[inline]
    pub fn forget(&mut self) {
        self.values.clear();
    }

    /// Marks what reads a slot that has changed. False if everything must be evaluated.
    pub fn compare(&mut self, readers: &Readers, values: &[f64], errors: &[f64]) -> bool {
        if self.values.is_empty() {
            self.values.extend_from_slice(values);
            errors.clone_into(&mut self.errors);
            self.is_due.clear();
            self.is_due.resize(readers.moving.len(), 0);
            return false;
        }
        if self.has_moved {
            self.is_due.iter_mut().zip(&readers.moving).for_each(|(due, moving)| *due |= moving);
        }
        for (seen, present) in [(&mut self.values, values), (&mut self.errors, errors)] {
            // Most stretches are as they were, and these are compared whole.
            const STRETCH: usize = 32;
            for (index, (seen, present)) in seen.chunks_mut(STRETCH).zip(present.chunks(STRETCH)).enumerate() {
                if seen.iter().zip(present).fold(0, |bits, (a, b)| bits | (a.to_bits() ^ b.to_bits())) != 0 {
                    let changed = (0..seen.len()).filter(|&k| seen[k].to_bits() != present[k].to_bits());
                    changed.for_each(|k| readers.mark(index * STRETCH + k, &mut self.is_due));
                    seen.copy_from_slice(present);
                }
            }
        }
        true
    }
}
