//! Which seed and values each run has. Both follow from its number alone.

use super::values::{Values, mix};
use crate::{Error, Ident, Token};

/// The most runs in a sweep.
const MOST_RUNS: u64 = 1_000_000_000_000;
/// Seeds have at most 15 digits, which is what a spreadsheet keeps.
pub(super) const SEED_BITS: u32 = 48;

pub(super) struct Axis {
    pub name: Ident,
    pub values: Values,
    /// How many runs in a row share a point.
    stride: u64,
    /// Draws depend on the name, so varying one more name leaves those of the others as they were.
    stream: u64,
}

impl Axis {
    /// The position in its list or range that a run has.
    pub fn point(&self, run: u64) -> Option<u64> {
        self.values.points().map(|points| run / self.stride % points)
    }
}

pub(super) struct Design {
    pub axes: Vec<Axis>,
    pub runs: u64,
    origin: u64,
}

impl Design {
    pub fn new(varied: Vec<(Ident, Values)>, repeats: u64, seed: u64) -> Result<Design, Error> {
        if repeats == 0 {
            return Err(Error::new("a sweep cannot have 0 runs").with_help("give 1 or more"));
        }
        let mut axes = Vec::<Axis>::new();
        let mut runs = repeats;
        for (name, values) in varied.into_iter().rev() {
            values.check().map_err(|error| error.within(format!("cannot vary `{name}`")))?;
            if axes.iter().any(|axis| axis.name == name) {
                return Err(Error::new(format!("`{name}` is varied twice")).with_help("put its values in one list"));
            }
            let stream = name.as_str().bytes().fold(0, |hash, byte| mix(hash ^ u64::from(byte)));
            let stride = runs;
            runs = runs.saturating_mul(values.points().unwrap_or(1));
            axes.push(Axis { name, values, stride, stream });
        }
        if runs > MOST_RUNS {
            return Err(Error::new("the sweep has more than the limit of 1e12 runs")
                .with_help("use fewer points, or draw from distributions in place of a grid"));
        }
        axes.reverse();
        Ok(Design { axes, runs, origin: mix(!seed) })
    }

    /// Each step can be undone, so no two runs share a seed.
    pub fn seed(&self, run: u64) -> u64 {
        let mask = (1 << SEED_BITS) - 1;
        let stir = |bits: u64, odd: u64| (bits ^ (bits >> (SEED_BITS / 2))).wrapping_mul(odd) & mask;
        [0x476d_1ce4_e5b9, 0x49bb_1331_11eb, 1].into_iter().fold(self.origin.wrapping_add(run) & mask, stir)
    }

    pub fn values(&self, run: u64) -> impl Iterator<Item = Token> {
        let key = mix(self.seed(run));
        self.axes.iter().map(move |axis| axis.values.pick(axis.point(run).unwrap_or(0), mix(key ^ axis.stream)))
    }
}
