//! Axes: their ranges, ticks and labels.

/// How an axis is to be drawn.
#[derive(Clone, Default)]
pub struct Axis {
    pub label: String,
    pub log: bool,
    /// Whether it runs against the usual direction.
    pub flipped: bool,
}

/// An axis that has been fitted to its data.
pub(super) struct Scale {
    log: bool,
    flipped: bool,
    low: f64,
    high: f64,
}

pub(super) struct Tick {
    pub position: f64,
    pub label: String,
}

impl Axis {
    /// The scale that holds `values`, with `padding` of their range to spare at each end.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>, padding: f64) -> Scale {
        let mut scale = Scale { log: self.log, flipped: self.flipped, low: f64::INFINITY, high: f64::NEG_INFINITY };
        for value in values {
            if let Some(value) = scale.warp(value) {
                scale.low = scale.low.min(value);
                scale.high = scale.high.max(value);
            }
        }
        let Scale { low, high, .. } = scale;
        let size = low.abs().max(high.abs());
        (scale.low, scale.high) = if low > high || size < 1e-290 {
            (-1.0, 1.0)
        } else if high - low <= 1e-13 * size {
            (low - 0.1 * size, high + 0.1 * size)
        } else {
            (low - padding * (high - low), high + padding * (high - low))
        };
        scale
    }
}

impl Scale {
    /// `value` on a linear footing, kept small enough that differences do not overflow.
    fn warp(&self, value: f64) -> Option<f64> {
        let value = if self.log { value.log10() } else { value };
        value.is_finite().then(|| value.clamp(-5e307, 5e307))
    }

    /// Where `value` lies, from 0 to 1, if it can be drawn.
    pub fn position(&self, value: f64) -> Option<f64> {
        self.warp(value).map(|value| self.share(value))
    }

    fn share(&self, warped: f64) -> f64 {
        let share = (warped - self.low) / (self.high - self.low);
        if self.flipped { 1.0 - share } else { share }
    }

    /// About `count` round values.
    pub fn ticks(&self, count: f64) -> Vec<Tick> {
        if !self.log {
            let values = round_values(self.low, self.high, count);
            return values.map(|(value, label)| Tick { position: self.share(value), label }).collect();
        }
        if self.high - self.low < 2.0 {
            let values = round_values(10f64.powf(self.low), 10f64.powf(self.high), count.min(4.0));
            return values.filter_map(|(value, label)| Some(Tick { position: self.position(value)?, label })).collect();
        }
        let stride = ((self.high - self.low) / count).ceil();
        let powers = (self.low / stride).ceil() as i32..=(self.high / stride).floor() as i32;
        let tick = |power: f64| Tick { position: self.share(power), label: power_of_ten(power as i32) };
        powers.map(|k| f64::from(k) * stride).map(tick).collect()
    }
}

fn round_values(low: f64, high: f64, count: f64) -> impl Iterator<Item = (f64, String)> {
    let rough = (high - low) / count;
    let power = rough.log10().floor();
    let (digit, power) = match rough / 10f64.powf(power) {
        ..1.4 => (1.0, power),
        ..3.2 => (2.0, power),
        ..7.1 => (5.0, power),
        _ => (1.0, power + 1.0),
    };
    let step = digit * 10f64.powf(power);
    let magnitude = low.abs().max(high.abs()).log10().floor();
    let multiples = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
    multiples.take(50).map(move |k| {
        let value = k as f64 * step;
        let label = if k == 0 {
            "0".to_owned()
        } else if (-4.0..6.0).contains(&magnitude) {
            format!("{value:.*}", (-power).max(0.0) as usize)
        } else {
            let rounded = format!("{value:.*e}", (magnitude - power).max(0.0) as usize);
            format!("{:e}", rounded.parse().unwrap_or(value))
        };
        (value, label.replace('-', "−"))
    })
}

fn power_of_ten(power: i32) -> String {
    let raised = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    "10".chars().chain(power.to_string().chars().map(raised)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(low: f64, high: f64, log: bool) -> Vec<String> {
        let scale = Axis { log, ..Axis::default() }.fit([low, high].into_iter(), 0.0);
        scale.ticks(4.0).into_iter().map(|tick| tick.label).collect()
    }

    #[test]
    fn ticks_are_round_and_distinct_at_any_magnitude() {
        assert_eq!(labels(-0.2, 0.6, false), ["−0.2", "0", "0.2", "0.4", "0.6"]);
        assert_eq!(labels(0.0, 4e-15, false), ["0", "1e−15", "2e−15", "3e−15", "4e−15"]);
        assert_eq!(labels(1000.0, 1000.002, false), ["1000.0000", "1000.0005", "1000.0010", "1000.0015", "1000.0020"]);
        assert_eq!(labels(1e-4, 1e4, true), ["10⁻⁴", "10⁻²", "10⁰", "10²", "10⁴"]);
        assert_eq!(labels(0.0, 0.0, false), ["−1.0", "−0.5", "0", "0.5", "1.0"]);
        assert_eq!(labels(f64::MIN, f64::MAX, false), ["−4e307", "−2e307", "0", "2e307", "4e307"]);
    }
}
