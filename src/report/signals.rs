//! The signals of a run, thinned as they come.

use super::selection::Selection;
use super::smooth::{Sink, Smoother};
use epicycle_director::Segment;
use epicycle_draw::plot::Series;
use epicycle_draw::words::clipped;
use epicycle_kernel::Token;
use indexmap::IndexSet;

/// The points that the signals in plots share, that the other signals share, and that event outputs share.
const PLOTTED_POINTS: usize = 100_000;
const OTHER_POINTS: usize = 70_000;
const STEMS: usize = 16_000;
/// The values in whole rows, and the most signals in one.
const ROW_VALUES: usize = 48_000;
const ROW_SIGNALS: usize = 23;
/// The most different texts of one signal that are told apart.
const TEXTS: usize = 50;

#[derive(Clone, Debug)]
pub(super) struct Track {
    pub name: String,
    pub series: Series,
    pub is_event: bool,
    /// The texts that its values stand for, if it is not made of numbers.
    pub texts: IndexSet<String>,
}

impl Track {
    fn number_of(&mut self, token: &Token) -> f64 {
        let text = clipped(token, 60);
        if self.texts.len() >= TEXTS {
            return self.texts.get_index_of(&text).unwrap_or(TEXTS) as f64;
        }
        let (number, _) = self.texts.insert_full(text);
        number as f64
    }

    /// Adds an event. One with no number is drawn at the height 1.
    pub fn mark(&mut self, t: f64, value: &Token) {
        self.series.mark(t, value.as_real().unwrap_or(1.0));
    }
}

/// A random choice of whole rows. Signals that are thinned each by itself cannot be plotted against each other.
#[derive(Clone, Debug)]
pub(super) struct Rows {
    /// The time and the first signals.
    pub width: usize,
    rows: Vec<(u32, Box<[f64]>)>,
    /// A row is kept if its lot has at least so many leading zeros.
    rarity: u32,
    random: u64,
}

impl Rows {
    fn offer(&mut self, t: f64, values: &[f64]) {
        // Marsaglia's xorshift: a fixed stride would beat against a periodic signal.
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        let lot = self.random.leading_zeros();
        if lot >= self.rarity {
            self.rows.push((lot, std::iter::once(t).chain(values.iter().copied()).take(self.width).collect()));
        }
        if self.rows.len() * self.width > ROW_VALUES {
            self.rarity += 1;
            self.rows.retain(|&(lot, _)| lot >= self.rarity);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.rows.iter().map(|(_, values)| &**values)
    }

    /// Where a track is in each row.
    pub fn column(&self, track: usize) -> Option<usize> {
        Some(track + 1).filter(|&column| column < self.width)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Signals {
    /// The probe's columns, and then the event outputs.
    pub tracks: Vec<Track>,
    pub rows: Rows,
    /// The columns that hold text, and the number of each one's present text.
    coded: Vec<(usize, f64)>,
    last: Vec<f64>,
}

impl Signals {
    pub fn new(selection: &Selection) -> Signals {
        let columns = &selection.columns;
        let plotted = selection.plotted;
        let events = &selection.events;
        let track = |name: &String, limit: usize, is_event| Track {
            name: name.clone(),
            series: Series::new(limit),
            is_event,
            texts: IndexSet::new(),
        };
        let limit =
            |k: usize| if k < plotted { PLOTTED_POINTS / plotted } else { OTHER_POINTS / (columns.len() - plotted) };
        let lines = columns.iter().enumerate().map(|(k, name)| track(name, limit(k), false));
        Signals {
            tracks: lines.chain(events.iter().map(|name| track(name, STEMS / events.len(), true))).collect(),
            rows: Rows {
                width: 1 + columns.len().min(ROW_SIGNALS),
                rows: Vec::new(),
                rarity: 0,
                random: 0x9e37_79b9_7f4a_7c15,
            },
            coded: Vec::new(),
            last: Vec::new(),
        }
    }

    pub fn follow(&mut self, segment: &mut Segment<'_>, smoother: &Smoother) {
        let first = segment.at(0.0).to_vec();
        let coded: Vec<_> =
            segment.tokens().iter().map(|(column, token)| (*column, self.tracks[*column].number_of(token))).collect();
        // Where two steps meet, their values differ by rounding, which is no jump.
        let agree = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-13 * a.abs() || a.to_bits() == b.to_bits();
        if self.last.is_empty() || coded != self.coded || !first.iter().zip(&self.last).all(agree) {
            self.coded = coded;
            self.take(segment.start(), &first);
        }
        smoother.follow(segment, first, self);
    }
}

impl Sink for Signals {
    fn take(&mut self, t: f64, values: &[f64]) {
        self.last.clear();
        self.last.extend(values);
        self.coded.iter().for_each(|&(column, number)| self.last[column] = number);
        self.tracks.iter_mut().zip(&self.last).for_each(|(track, &value)| track.series.push(t, value));
        self.rows.offer(t, &self.last);
        self.coded.iter().for_each(|&(column, _)| self.last[column] = values[column]);
    }

    fn series(&self, signal: usize) -> &Series {
        &self.tracks[signal].series
    }
}
