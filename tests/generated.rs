//! Models made from a seed. `EPICYCLE_SEEDS=5000` tries more than the default.

mod fields;
mod instants;
mod networks;
mod spelling;

use epicycle::prelude::*;
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

struct Random(TestRng);

impl Random {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        (self.0.random_range(low..high) * 100.0).round() / 100.0
    }

    fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    fn solver(&mut self) -> &'static str {
        self.pick(&["auto", "auto", "auto", "dopri5", "dop853", "taylor", "radau", "bdf"])
    }

    fn at_least(&mut self, a: &str, b: &str) -> String {
        self.pick(&[
            format!("({a} >= {b})"),
            format!("(!({a} < {b}))"),
            format!("({b} - ({a}) <= 0)"),
            format!("({a} == max({a}, {b}))"),
            format!("(min({a}, {b}) == {b})"),
            format!("(!({a} < max({b}, {a})))"),
            format!("(sign({a} - ({b})) > -0.5)"),
        ])
    }

    fn sign(&mut self, x: &str) -> String {
        self.pick(&[
            format!("sign({x})"),
            format!("({x} > 0 ? 1 : {x} < 0 ? -1 : 0)"),
            format!("({x} >= 0 ? 1 : -1)"),
            format!("(({x})/abs({x}))"),
            format!("({x} != 0 ? abs({x})/({x}) : 0)"),
            format!("(({x})/sqrt(({x})^2))"),
            format!("(-sign(-3*({x})))"),
            format!("(2*({x} > 0 ? 1 : 0) - 1)"),
        ])
    }

    fn abs(&mut self, x: &str) -> String {
        self.pick(&[
            format!("abs({x})"),
            format!("max({x}, -({x}))"),
            format!("({x} < 0 ? -({x}) : {x})"),
            format!("(({x})*sign({x}))"),
            format!("sqrt(({x})^2)"),
        ])
    }

    fn positive_part(&mut self, x: &str) -> String {
        let size = self.abs(x);
        self.pick(&[
            format!("max({x}, 0)"),
            format!("({x} > 0 ? {x} : 0)"),
            format!("(-min(0, -({x})))"),
            format!("clamp({x}, 0, inf)"),
            format!("(({x} + {size})/2)"),
        ])
    }

    fn clamp(&mut self, x: &str, limit: &str) -> String {
        self.pick(&[
            format!("clamp({x}, -{limit}, {limit})"),
            format!("min(max({x}, -{limit}), {limit})"),
            format!("max(-{limit}, min({limit}, {x}))"),
            format!("({x} > {limit} ? {limit} : {x} < -{limit} ? -{limit} : {x})"),
            format!("(abs({x}) < {limit} ? {x} : {limit}*sign({x}))"),
            format!("(sign({x})*min(abs({x}), {limit}))"),
        ])
    }
}

/// A model's text, and what some expressions over its final values must come to.
struct Case {
    model: String,
    checks: Vec<Check>,
    counts: Vec<(&'static str, usize)>,
}

struct Check {
    /// Signals with their weights.
    sum: Vec<(String, f64)>,
    expected: f64,
    tolerance: f64,
}

impl Check {
    fn of(name: &str, expected: f64, tolerance: f64) -> Check {
        Check { sum: vec![(name.to_owned(), 1.0)], expected, tolerance }
    }
}

impl Case {
    fn fault(&self) -> Option<String> {
        let plan = epicycle::from_toml(&self.model).and_then(|model| model.build());
        let run = match plan.and_then(|plan| plan.simulate(Run::new().max_steps(100_000))) {
            Ok(run) if run.outcome.status == Status::Finished => run,
            Ok(run) => return Some(run.outcome.message),
            Err(error) => return Some(error.to_string()),
        };
        let wrong_sum = self.checks.iter().find_map(|Check { sum, expected, tolerance }| {
            let actual: f64 = sum.iter().map(|(name, weight)| weight * run.last(name.as_str()).unwrap()).sum();
            let agrees = (actual - expected).abs() <= *tolerance;
            (!agrees).then(|| format!("silently, {sum:?} is {actual} and not {expected}"))
        });
        wrong_sum.or_else(|| {
            let (name, count) = self.counts.iter().find(|(name, count)| run.times_of(*name).len() != *count)?;
            Some(format!("silently, `{name}` fires {} times and not {count}", run.times_of(*name).len()))
        })
    }
}

fn holds_for_all_seeds(make: fn(&mut Random) -> Case) {
    for_all_seeds(|random| {
        let case = make(random);
        case.fault().map(|fault| format!("{fault}\n{}", case.model))
    });
}

fn for_all_seeds(mut fault: impl FnMut(&mut Random) -> Option<String>) {
    let seeds = std::env::var("EPICYCLE_SEEDS").map_or(60, |count| count.parse().unwrap());
    let fault = |seed: u64| {
        let bytes: Vec<u8> = [seed, 1, 2, 3].into_iter().flat_map(u64::to_le_bytes).collect();
        fault(&mut Random(TestRng::from_seed(RngAlgorithm::ChaCha, &bytes)))
            .map(|fault| format!("# seed {seed}: {fault}"))
    };
    let mut faults: Vec<String> = (0..seeds).filter_map(fault).collect();
    faults.sort_by_key(String::len);
    assert!(faults.is_empty(), "{} of {seeds} fail:\n{}", faults.len(), faults[..faults.len().min(40)].join("\n"));
}
