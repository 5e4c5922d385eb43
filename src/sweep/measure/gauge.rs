//! Follows a formula along the dense output.
//!
//! Each segment is halved until a polynomial fits the formula on every piece, and cut wherever the formula switches
//! branches. The polynomial gives the integral, and tells where to look for an extreme.

use super::chebyshev::{GRID, POINTS, Series, bisect};
use super::formula::Formula;
use crate::{Run, Segment};

/// However long the steps, a run is looked at in this many pieces at least.
const FEWEST_PIECES: f64 = 32.0;
/// A formula that needs more pieces than this in one segment is noise, and its measure gets no value.
const MOST_PIECES: u32 = 1 << 22;

#[derive(Clone, Copy)]
pub struct Accuracy {
    relative: f64,
    absolute: f64,
    longest_piece: f64,
}

impl Accuracy {
    /// A tenth of what the solver is allowed.
    pub fn of(run: &Run) -> Accuracy {
        Accuracy {
            relative: 0.1 * run.rtol.unwrap_or(0.0).clamp(1e-12, 1e-6),
            absolute: 0.1 * run.atol.unwrap_or(0.0).min(1e-9),
            longest_piece: (run.stop.unwrap_or(0.0) - run.start.unwrap_or(0.0)) / FEWEST_PIECES,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Max,
    Min,
    Integral,
}

/// From one fraction of a segment to another.
#[derive(Clone, Copy, PartialEq)]
struct Piece {
    start: f64,
    end: f64,
}

fn within(Piece { start, end }: Piece, x: f64) -> f64 {
    start + (end - start) * 0.5 * (x + 1.0)
}

fn time_at(segment: &Segment<'_>, fraction: f64) -> f64 {
    segment.start() + fraction * (segment.end() - segment.start())
}

/// Reads the recorded signals at the nodes of a piece, once for all gauges.
pub struct Sampler {
    accuracy: Accuracy,
    piece: Option<Piece>,
    rows: Vec<f64>,
    pending: Vec<Piece>,
}

impl Sampler {
    pub fn new(accuracy: Accuracy) -> Sampler {
        Sampler { accuracy, piece: None, rows: Vec::new(), pending: Vec::new() }
    }

    pub fn follow(&mut self, segment: &mut Segment<'_>, gauges: &mut [Gauge<'_>]) {
        let count = ((segment.end() - segment.start()) / self.accuracy.longest_piece).ceil().clamp(1.0, FEWEST_PIECES);
        self.piece = None;
        gauges.iter_mut().for_each(|gauge| gauge.pieces = 0);
        for index in (0..count as u32).map(f64::from) {
            for gauge in gauges.iter_mut() {
                self.pending.clear();
                self.pending.push(Piece { start: index / count, end: (index + 1.0) / count });
                while let Some(piece) = self.pending.pop().filter(|_| !gauge.is_spoilt) {
                    self.read(segment, piece);
                    if let Some(cut) = gauge.cover(segment, piece, &self.rows, self.accuracy) {
                        let parts = [Piece { start: cut.end, ..piece }, Piece { end: cut.start, ..piece }];
                        self.pending.extend(parts.into_iter().filter(|part| part.start < part.end));
                    }
                }
            }
        }
    }

    fn read(&mut self, segment: &mut Segment<'_>, piece: Piece) {
        if self.piece.replace(piece) != Some(piece) {
            self.rows.clear();
            GRID.nodes.iter().for_each(|&x| self.rows.extend_from_slice(segment.at(within(piece, x))));
        }
    }
}

/// One measure of one run.
pub struct Gauge<'a> {
    formula: &'a Formula,
    goal: Goal,
    /// The extreme so far, and the integral with what rounding has taken from it.
    extreme: f64,
    integral: f64,
    lost: f64,
    /// Whether the formula has been undefined or could not be followed, so that no number would be right.
    is_spoilt: bool,
    pieces: u32,
    /// The value of each of the formula's steps at one time, and at each node.
    values: Vec<f64>,
    at_nodes: Vec<[f64; POINTS]>,
}

impl<'a> Gauge<'a> {
    pub fn new(formula: &'a Formula, goal: Goal) -> Gauge<'a> {
        let values = vec![0.0; formula.len()];
        let at_nodes = vec![[0.0; POINTS]; formula.len()];
        Gauge {
            formula,
            goal,
            extreme: f64::NAN,
            integral: 0.0,
            lost: 0.0,
            is_spoilt: false,
            pieces: 0,
            values,
            at_nodes,
        }
    }

    pub fn reading(&self) -> f64 {
        match self.goal {
            _ if self.is_spoilt || self.extreme.is_nan() => f64::NAN,
            Goal::Integral => self.integral + self.lost,
            Goal::Max | Goal::Min => self.extreme,
        }
    }

    /// Takes in the signals at one time. While one of them has no value, as in a mode not yet entered, time is skipped.
    #[inline]
    pub fn take(&mut self, t: f64, columns: &[f64]) {
        let value = self.formula.evaluate(t, columns, None, &mut self.values);
        self.keep(value);
    }

    #[inline]
    fn keep(&mut self, value: f64) {
        self.extreme = if self.goal == Goal::Min { self.extreme.min(value) } else { self.extreme.max(value) };
    }

    fn take_at(&mut self, segment: &mut Segment<'_>, fraction: f64) {
        self.take(time_at(segment, fraction), segment.at(fraction));
    }

    /// Takes in a piece, or else tells where its first part should end and its second start.
    fn cover(&mut self, segment: &mut Segment<'_>, piece: Piece, rows: &[f64], accuracy: Accuracy) -> Option<Piece> {
        self.pieces += 1;
        self.is_spoilt |= self.pieces > MOST_PIECES;
        let width = rows.len() / POINTS;
        let mut largest = 0.0_f64;
        for (node, &x) in GRID.nodes.iter().enumerate() {
            let columns = &rows[node * width..][..width];
            self.take(time_at(segment, within(piece, x)), columns);
            self.at_nodes.iter_mut().zip(&self.values).for_each(|(samples, &value)| samples[node] = value);
            largest = self.formula.columns.iter().fold(largest, |largest, &column| largest.max(columns[column].abs()));
            if self.values.last().is_some_and(|value| value.is_nan()) {
                self.is_spoilt |= self.formula.columns.iter().all(|&column| columns[column].is_finite());
                return None;
            }
        }
        // Rounding blurs the time, and so each value by its slope times that much. Halving further gains nothing.
        let duration = (piece.end - piece.start) * (segment.end() - segment.start());
        let blur = 16.0 * f64::EPSILON * segment.start().abs().max(segment.end().abs()) / duration;
        let noise = if self.formula.is_plain() { 0.0 } else { 16.0 * f64::EPSILON * largest };
        let is_loose = |fit: &Series| {
            let size = fit.centre().abs() + fit.reach();
            fit.error() > accuracy.relative * size + accuracy.absolute + noise + blur * fit.reach()
        };
        let middle = within(piece, 0.0);
        for &switch in &self.formula.switches {
            let fit = Series::through(&self.at_nodes[switch]);
            if is_loose(&fit) {
                return Some(Piece { start: middle, end: middle });
            }
            // A sign that rounding alone decides, as on a surface along which the state slides, is not followed.
            if fit.centre().abs() <= fit.reach() + 2.0 * fit.error()
                && fit.reach() > noise
                && let Some(cut) = self.find_switch(segment, piece, switch, &fit)
            {
                return Some(cut);
            }
        }
        let fit = Series::through(self.at_nodes.last()?);
        let is_flickering = |&switch: &usize| {
            let samples = &self.at_nodes[switch];
            samples.iter().any(|&it| it != 0.0) && samples.iter().all(|it| it.abs() <= noise)
        };
        if is_loose(&fit) {
            self.is_spoilt |= self.goal == Goal::Integral && self.formula.switches.iter().any(is_flickering);
            if !self.formula.switches.iter().any(is_flickering) {
                return Some(Piece { start: middle, end: middle });
            }
        }
        let sign = match self.goal {
            Goal::Integral => {
                self.add(fit.mean() * duration);
                // Only a piece that is too short to halve can be this far off, and then it holds a pole.
                let size = self.integral.abs() + (fit.centre().abs() + fit.reach()) * duration;
                self.is_spoilt |=
                    fit.error() > accuracy.absolute + noise && fit.error() * duration > 1e-4 * size + accuracy.absolute;
                return None;
            }
            Goal::Max => 1.0,
            Goal::Min => -1.0,
        };
        if sign * fit.centre() + fit.reach() > sign * self.extreme {
            fit.turns().into_iter().chain([-1.0, 1.0]).for_each(|x| self.take_at(segment, within(piece, x)));
        }
        None
    }

    /// The fractions on either side of the first change of a switch's sign. The fit only says where to look.
    fn find_switch(&mut self, segment: &mut Segment<'_>, piece: Piece, switch: usize, fit: &Series) -> Option<Piece> {
        let mut is_positive = |fraction: f64| {
            self.take_at(segment, fraction);
            self.values[switch] > 0.0
        };
        let mut low = piece.start;
        let side = is_positive(piece.start);
        for high in fit.turns().into_iter().map(|x| within(piece, x)).chain([piece.end]) {
            if is_positive(high) != side {
                let (before, after) = bisect(low, high, 2.0 * f64::EPSILON, |at| is_positive(at) == side);
                // The boundary itself may lie between two floating-point numbers.
                if self.values[switch].abs() <= 1e-6 * fit.reach() {
                    let t = time_at(segment, before);
                    let value = self.formula.evaluate(t, segment.at(before), Some(switch), &mut self.values);
                    self.keep(value);
                }
                // Rounding may flip the sign back and forth for a few more digits, which are stepped over.
                let cut = Piece { start: (before - 1e-13).max(piece.start), end: (after + 1e-13).min(piece.end) };
                for (side, width) in [(cut.start, before - cut.start), (cut.end, cut.end - before)] {
                    self.take_at(segment, side);
                    let area = self.values[self.values.len() - 1] * width * (segment.end() - segment.start());
                    self.add(if area.is_finite() { area } else { 0.0 });
                }
                return Some(cut);
            }
            low = high;
        }
        None
    }

    /// Neumaier's summation.
    fn add(&mut self, area: f64) {
        let sum = self.integral;
        let total = sum + area;
        self.integral = total;
        self.lost += if sum.abs() >= area.abs() { sum - total + area } else { area - total + sum };
    }
}
