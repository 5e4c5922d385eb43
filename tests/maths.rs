//! The little mathematics that expected values are worked out with. None of it uses Epicycle.

/// The integral of a smooth function, by Simpson's rule.
pub fn integral(f: impl Fn(f64) -> f64, from: f64, to: f64) -> f64 {
    let h = (to - from) / 500.0;
    let panel = |x: f64| h / 6.0 * (f(x) + 4.0 * f(x + h / 2.0) + f(x + h));
    (0..500).map(|k| panel(from + f64::from(k) * h)).sum()
}

/// The first time in (0, `limit`] at which a condition holds, by a scan in steps of a millisecond and bisection.
pub fn first_time(holds: impl Fn(f64) -> bool, limit: f64) -> Option<f64> {
    let mut high = (1..).map(|k| f64::from(k) * 1e-3).take_while(|&t| t <= limit).find(|&t| holds(t))?;
    let mut low = high - 1e-3;
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    Some(high)
}

/// The times at which each of these durations ends, when they follow each other from 0, as far as `stop`.
pub fn ends(durations: impl IntoIterator<Item = f64>, stop: f64) -> Vec<f64> {
    let add = |t: &mut f64, duration: f64| {
        *t += duration;
        Some(*t)
    };
    durations.into_iter().scan(0.0, add).take_while(|&t| t <= stop).collect()
}

/// The time from 0 to the first of these times, and from each to the next.
pub fn gaps(times: &[f64]) -> Vec<f64> {
    times.iter().zip([0.0].iter().chain(times)).map(|(time, before)| time - before).collect()
}

pub fn uniform_cdf(low: f64, high: f64) -> impl Fn(f64) -> f64 {
    move |x| ((x - low) / (high - low)).clamp(0.0, 1.0)
}

pub fn exponential_cdf(rate: f64) -> impl Fn(f64) -> f64 {
    move |x| 1.0 - (-rate * x.max(0.0)).exp()
}

pub fn normal_cdf(mean: f64, sd: f64) -> impl Fn(f64) -> f64 {
    move |x| 0.5 + integral(|z| (-z * z / 2.0).exp(), 0.0, (x - mean) / sd) / std::f64::consts::TAU.sqrt()
}

/// Kolmogorov and Smirnov's test. A true sample fails it once in a thousand seeds.
#[track_caller]
pub fn assert_distributed(sample: &[f64], cdf: impl Fn(f64) -> f64) {
    assert!(sample.len() >= 1000, "{} values are too few to judge", sample.len());
    let mut sorted = sample.to_vec();
    sorted.sort_by(f64::total_cmp);
    let n = sorted.len() as f64;
    let distance = |(rank, &x): (usize, &f64)| (cdf(x) - (rank as f64 + 0.5) / n).abs() + 0.5 / n;
    let statistic = n.sqrt() * sorted.iter().enumerate().map(distance).max_by(f64::total_cmp).unwrap();
    assert!(statistic < 1.95, "the sample of {n} has another distribution: sqrt(n) D = {statistic}");
}

/// Checks a binomial count, to four standard deviations.
#[track_caller]
pub fn assert_share(hits: usize, trials: usize, chance: f64) {
    assert!(trials >= 100, "{trials} trials are too few to judge");
    let mean = trials as f64 * chance;
    let sd = (trials as f64 * chance * (1.0 - chance)).sqrt();
    assert!((hits as f64 - mean).abs() <= 4.0 * sd, "{hits} of {trials} is not a share of {chance}");
}

#[test]
#[should_panic(expected = "another distribution")]
fn a_rate_that_is_off_by_a_tenth_is_noticed() {
    let quantiles: Vec<f64> = (0..4000).map(|k| -((f64::from(k) + 0.5) / 4000.0).ln()).collect();
    assert_distributed(&quantiles, exponential_cdf(1.1));
}
