//! Quantiles of a stream, by the buffer-collapsing scheme of Munro and Paterson (1980).

/// Holds every value up to its capacity. After that, it keeps half as many for each doubling of the count, and the
/// rank of a quantile is off by less than `doublings / capacity` of the count. Nothing in it is random.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sketch {
    capacity: usize,
    /// A value on level `k` stands for `2^k` of them. The flag says which half of the level is kept next.
    levels: Vec<(Vec<f64>, bool)>,
}

impl Sketch {
    /// The capacity must be even.
    pub fn new(capacity: usize) -> Sketch {
        Sketch { capacity, levels: vec![Default::default()] }
    }

    pub fn is_exact(&self) -> bool {
        self.levels.len() == 1
    }

    #[inline]
    pub fn add(&mut self, value: f64) {
        if self.levels[0].0.len() == self.capacity {
            self.collapse();
        }
        self.levels[0].0.push(value);
    }

    #[cold]
    fn collapse(&mut self) {
        self.levels[0].0.sort_unstable_by(f64::total_cmp);
        let mut level = 0;
        while self.levels[level].0.len() == self.capacity {
            if level + 1 == self.levels.len() {
                self.levels.push(Default::default());
            }
            let [(full, keeps_odd), (above, _), ..] = &mut self.levels[level..] else { return };
            above.extend(full.drain(..).skip(usize::from(*keeps_odd)).step_by(2));
            // This merges two sorted runs.
            above.sort_by(f64::total_cmp);
            *keeps_odd ^= true;
            level += 1;
        }
    }

    /// Each value that is held, and how many it stands for.
    pub fn weighted(&self) -> impl Iterator<Item = (f64, u64)> {
        let levels = self.levels.iter().enumerate();
        levels.flat_map(|(level, (values, _))| values.iter().map(move |&value| (value, 1 << level)))
    }

    /// The values at these shares, interpolated between neighbouring ranks as NumPy and R do by default.
    pub fn quantiles(&self, shares: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut ranked: Vec<(f64, u64)> = self.weighted().collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut count = 0;
        for (_, weight) in &mut ranked {
            count += *weight;
            *weight = count;
        }
        let at = |rank: f64| ranked.get(ranked.partition_point(|it| it.1 <= rank as u64)).map_or(f64::NAN, |it| it.0);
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
