//! A signal's points in bounded memory.

use crate::picture::Point;

/// Points in order of time. Two at one time are a jump.
///
/// When there are too many, time is cut into equal buckets, and each keeps its first, last, least and greatest point,
/// both sides of its largest jump, and a gap if it has one. Buckets only ever merge, so what survives is what one pass
/// over all the points would keep.
#[derive(Clone, Debug)]
pub struct Series {
    points: Vec<Point>,
    limit: usize,
    /// The width of a bucket, or 0 while nothing has been thinned.
    bucket: f64,
    /// The furthest that a dropped point was from the line that is left.
    error: f64,
    low: f64,
    high: f64,
}

impl Series {
    /// A series that ends with at most `limit` points, and never holds more than twice that.
    pub fn new(limit: usize) -> Series {
        Series {
            points: Vec::new(),
            limit: limit.max(32),
            bucket: 0.0,
            error: 0.0,
            low: f64::INFINITY,
            high: f64::NEG_INFINITY,
        }
    }

    /// Adds a point of a line. A level stretch keeps only its ends.
    pub fn push(&mut self, t: f64, value: f64) {
        match self.points.as_mut_slice() {
            [.., last] if *last == Point::new(t, value) => {}
            [.., before, last] if before.y == value && last.y == value => last.x = t,
            _ => self.mark(t, value),
        }
    }

    /// Adds a point that stands by itself.
    pub fn mark(&mut self, t: f64, value: f64) {
        self.points.push(Point::new(t, value));
        if value.is_finite() {
            self.low = self.low.min(value);
            self.high = self.high.max(value);
        }
        if self.points.len() >= 2 * self.limit {
            self.thin();
        }
    }

    /// The distance between the least and the greatest value so far.
    pub fn range(&self) -> f64 {
        (self.high - self.low).max(0.0)
    }

    pub fn is_thinned(&self) -> bool {
        self.bucket > 0.0
    }

    /// Whether the line between the points is still the signal, to the eye, and not only its envelope.
    pub fn is_faithful(&self) -> bool {
        self.error <= 2e-3 * self.range()
    }

    pub fn points(&self) -> &[Point] {
        &self.points
    }

    /// The values just before and just after `t`, if the series reaches it.
    pub fn at(&self, t: f64) -> Option<(f64, f64)> {
        let first = self.points.partition_point(|point| point.x < t);
        let past = self.points.partition_point(|point| point.x <= t);
        if past > first {
            return Some((self.points[first].y, self.points[past - 1].y));
        }
        let from = self.points[first.checked_sub(1)?];
        let to = self.points.get(first)?;
        let value = from.y + (to.y - from.y) * (t - from.x) / (to.x - from.x);
        Some((value, value))
    }

    /// The same within `limit` points.
    pub fn within(&self, limit: usize) -> Series {
        let mut series = Series { limit: limit.clamp(32, self.limit), ..self.clone() };
        series.thin();
        series
    }

    /// The same within its own limit.
    pub fn finished(&self) -> Series {
        self.within(self.limit)
    }

    fn thin(&mut self) {
        while self.points.len() > self.limit {
            let start = self.points[0].x;
            let end = self.points[self.points.len() - 1].x;
            if self.bucket == 0.0 {
                self.bucket = ((end - start) / (64 * self.limit) as f64).max(f64::MIN_POSITIVE);
            }
            let number = |point: &Point| ((point.x - start) / self.bucket) as u64;
            let mut kept = Vec::with_capacity(self.points.len());
            for bucket in self.points.chunk_by(|a, b| number(a) == number(b)) {
                self.error = self.error.max(keep_extremes(bucket, &mut kept));
            }
            self.points = kept;
            if self.points.len() > self.limit {
                self.bucket *= 2.0;
            }
        }
    }
}

/// Adds the telling points of `bucket` to `kept`, and returns how far the others are from the line through those.
fn keep_extremes(bucket: &[Point], kept: &mut Vec<Point>) -> f64 {
    let mut least = 0;
    let mut greatest = 0;
    let mut gap = 0;
    let mut jump = 0;
    let mut jump_size = 0.0;
    for (at, &Point { x: t, y: value }) in bucket.iter().enumerate() {
        if !value.is_finite() {
            gap = at;
            continue;
        }
        if value < bucket[least].y || !bucket[least].y.is_finite() {
            least = at;
        }
        if value > bucket[greatest].y || !bucket[greatest].y.is_finite() {
            greatest = at;
        }
        if at > 0 && bucket[at - 1].x == t && (value - bucket[at - 1].y).abs() > jump_size {
            jump = at;
            jump_size = (value - bucket[at - 1].y).abs();
        }
    }
    let mut chosen = [0, least, greatest, gap, jump.saturating_sub(1), jump, bucket.len() - 1];
    chosen.sort_unstable();
    kept.push(bucket[0]);
    let mut error = 0.0f64;
    for pair in chosen.windows(2).filter(|pair| pair[0] < pair[1]) {
        let from = bucket[pair[0]];
        let to = bucket[pair[1]];
        for &Point { x: t, y: value } in &bucket[pair[0] + 1..pair[1]] {
            error = error.max((from.y + (to.y - from.y) * (t - from.x) / (to.x - from.x) - value).abs());
        }
        kept.push(to);
    }
    error
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn ten_million_samples_keep_one_spike_and_one_jump() {
        let mut series = Series::new(2_000);
        for k in 0..10_000_000 {
            let t = f64::from(k);
            let level = if k > 7_654_321 { 3.0 } else { 0.0 };
            series.push(t, if k == 1_234_567 { -50.0 } else { level + f64::from(k % 7) / 7.0 });
            if k == 7_654_321 {
                series.push(t, 3.5);
            }
            assert!(series.points.len() <= 4_000);
        }
        let series = series.finished();
        assert!((500..=2_000).contains(&series.points.len()) && !series.is_faithful());
        assert!(series.points.contains(&Point::new(1_234_567.0, -50.0)));
        let jump = [Point::new(7_654_321.0, f64::from(7_654_321 % 7) / 7.0), Point::new(7_654_321.0, 3.5)];
        assert!(series.points.windows(2).any(|pair| pair == jump));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: proptest::test_runner::RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn every_point_lies_within_what_its_bucket_kept(steps in prop::collection::vec((0u8..4, -100i32..100), 1..3_000)) {
            let mut series = Series::new(100);
            let mut all = Vec::new();
            let mut t = 0.0;
            for (gap, value) in steps {
                t += f64::from(gap);
                all.push((t, f64::from(value)));
                series.mark(t, f64::from(value));
            }
            let series = series.finished();
            prop_assert!(series.points.len() <= 100 && series.points.is_sorted_by_key(|point| point.x));
            for (t, value) in all {
                let near = || series.points.iter().filter(|point| (point.x - t).abs() <= series.bucket);
                prop_assert!(near().any(|point| point.y <= value) && near().any(|point| point.y >= value));
            }
        }
    }
}
