//! Quantiles of a stream, by the buffer-collapsing scheme of Munro and Paterson (1980).

/// Holds every value up to its capacity. After that, it keeps half as many for each doubling of the count, and the
/// rank of a quantile is off by less than `doublings / capacity` of the count. Nothing in it is random.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sketch {
    capacity: usize,
    /// A value on level `k` stands for `2^k` of them.
    levels: Vec<Level>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Level {
    values: Vec<f64>,
    /// Which half of the values is kept next.
    keeps_odd: bool,
}

impl Sketch {
    /// The capacity must be even.
    pub fn new(capacity: usize) -> Sketch {
        Sketch { capacity, levels: vec![Level::default()] }
    }

    pub fn is_exact(&self) -> bool {
        self.levels.len() == 1
    }

    #[inline]
    pub fn add(&mut self, value: f64) {
        if self.levels[0].values.len() == self.capacity {
            self.collapse();
        }
        self.levels[0].values.push(value);
    }

    #[cold]
    fn collapse(&mut self) {
        self.levels[0].values.sort_unstable_by(f64::total_cmp);
        let mut level = 0;
        while self.levels[level].values.len() == self.capacity {
            if level + 1 == self.levels.len() {
                self.levels.push(Level::default());
            }
            let [full, above, ..] = &mut self.levels[level..] else { return };
            above.values.extend(full.values.drain(..).skip(usize::from(full.keeps_odd)).step_by(2));
            // This merges two sorted runs.
            above.values.sort_by(f64::total_cmp);
            full.keeps_odd ^= true;
            level += 1;
        }
    }

    /// Each value that is held, and how many it stands for.
    pub fn weighted(&self) -> impl Iterator<Item = (f64, u64)> {
        let levels = self.levels.iter().enumerate();
        levels.flat_map(|(level, Level { values, .. })| values.iter().map(move |&value| (value, 1 << level)))
    }

    /// The values at these shares, interpolated between neighbouring ranks as NumPy and R do by default.
    pub fn quantiles(&self, shares: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut ranked: Vec<(f64, u64)> = self.weighted().collect();
        ranked.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        let mut count = 0;
        for (_, weight) in &mut ranked {
            count += *weight;
            *weight = count;
        }
        let at = |rank: f64| {
            let index = ranked.partition_point(|&(_, count)| count <= rank as u64);
            ranked.get(index).map_or(f64::NAN, |&(value, _)| value)
        };
        let quantile = |share: f64| {
            let rank = share.clamp(0.0, 1.0) * count.saturating_sub(1) as f64;
            let low = at(rank.floor());
            let high = at(rank.ceil());
            let part = rank.fract();
            match high - low {
                _ if low == high => low,
                gap if gap.is_finite() => low + gap * part,
                _ => low * (1.0 - part) + high * part,
            }
        };
        shares.into_iter().map(quantile).collect()
    }
}
