//! A surface's difference along the dense output of one step, as a function of `theta` from 0 to 1.

use super::fit::Fit;
use super::polynomial::{Polynomial, TERMS};
use super::series::{Scalar, Series};
use epicycle_codegen::interval::Interval;
use epicycle_codegen::op::Op;
use epicycle_codegen::rounding;
use epicycle_plan::ids::Slot;
use epicycle_plan::schedule::cone::Cone;
use epicycle_solver::Dense;

/// The rounding error of the dense output, relative to the magnitudes of its terms.
pub(crate) const DENSE_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// Bounds over a stretch on a curve's value, and on the sign of its slope.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Enclosure {
    pub range: Interval,
    pub slope: Interval,
}

impl Enclosure {
    pub fn is_monotone(&self) -> bool {
        !self.range.jumps && (self.slope.low >= 0.0 || self.slope.high <= 0.0)
    }
}

pub(crate) trait Curve {
    fn value(&mut self, theta: f64) -> f64;

    /// The value and, where it comes cheaply, the slope.
    fn value_and_slope(&mut self, theta: f64) -> (f64, Option<f64>) {
        (self.value(theta), None)
    }

    fn slope(&mut self, theta: f64) -> f64;

    /// The rounding error of values up to `theta`.
    fn noise(&mut self, theta: f64) -> f64;

    /// Bounds from `a` to `b`. It may stop tightening them once they are `good_enough`.
    fn enclose(&mut self, a: f64, b: f64, good_enough: impl Fn(&Enclosure) -> bool) -> Enclosure;
}

/// One step of a subsystem.
#[derive(Clone, Copy)]
pub(crate) struct DenseStep<'a> {
    pub dense: &'a Dense,
    pub h: f64,
    /// The subsystem's registers, of which only the frozen ones are read.
    pub registers: &'a [f64],
    /// Where a cone reads the results of calls, it is followed piece by piece.
    pub piece: Option<&'a Piece>,
}

/// A stretch of a step, which then runs from 0 to 1, with a fit of each result of a call that a cone reads.
#[derive(Clone, Debug, Default)]
pub(crate) struct Piece {
    pub from: f64,
    pub to: f64,
    pub fits: Vec<Fit>,
}

/// How far each state may be off: by `relative` to its terms, plus `absolute`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Margin {
    pub relative: f64,
    pub absolute: f64,
}

impl Margin {
    pub const ROUNDING: Margin = Margin { relative: DENSE_ROUNDING, absolute: 0.0 };
}

impl DenseStep<'_> {
    #[inline(always)]
    fn state(&self, index: u32) -> Polynomial {
        Polynomial { terms: self.dense.polynomial(index as usize) }
    }

    /// The polynomials of `tau`, of a cone's states, and of the results of calls if there is a piece.
    fn inputs<'c>(&'c self, cone: &'c Cone) -> impl Iterator<Item = Polynomial> + 'c {
        let whole = std::iter::once(Polynomial::line(0.0, self.h)).chain(cone.states.iter().map(|&it| self.state(it)));
        let fits = self.piece.map_or(&[][..], |piece| &piece.fits).iter().map(|fit| fit.polynomial);
        whole.map(|it| self.piece.map_or(it, |piece| it.between(piece.from, piece.to))).chain(fits)
    }

    /// The sum of the magnitudes of a state's terms, which scales its rounding error, and its slope.
    #[inline]
    pub fn magnitude(dense: &Dense, index: usize, theta: f64) -> (f64, f64) {
        let state = Polynomial { terms: dense.polynomial(index) };
        (state.map(f64::abs).at(theta), state.derivative().at(theta))
    }
}

/// Working space for curves.
#[derive(Clone, Debug, Default)]
pub(crate) struct EnclosureScratch {
    polynomials: Vec<Polynomial>,
    magnitudes: Vec<Polynomial>,
    values: Vec<f64>,
    errors: Vec<f64>,
    points: Series<f64>,
    bounds: Series<Interval>,
}

impl EnclosureScratch {
    /// Bounds every output of `cone` over the whole step at once, by plain interval arithmetic, with each state
    /// off by up to `margin`.
    pub fn bound_all(&mut self, cone: &Cone, step: DenseStep<'_>, margin: Margin, outputs: &mut Vec<Interval>) {
        let inputs = self.bounds.inputs(cone, 0);
        for (input, &state) in inputs[1..].iter_mut().zip(&cone.states) {
            let [low, high] = step.dense.bounds(state as usize);
            let off =
                margin.relative * (step.dense.coefficient(state as usize, 0).abs() + (high - low)) + margin.absolute;
            *input = Interval::new(low - off, high + off);
        }
        // Time has no error but its rounding.
        inputs[0] = Interval::new(-DENSE_ROUNDING * step.h, (1.0 + 2.0 * DENSE_ROUNDING) * step.h);
        inputs[cone.opaque.clone()].fill(Interval::ANYTHING);
        cone.frozen_inputs().for_each(|(local, reg)| inputs[local] = Interval::exactly(step.registers[reg]));
        self.bounds.advance(cone, 0);
        outputs.clear();
        outputs.extend(cone.outputs.iter().map(|&output| self.bounds.term(output, 0)));
    }

    /// The curve of a cone that is linear in the states and in time, which is itself a polynomial.
    #[inline]
    pub fn linear(&mut self, cone: &Cone, step: DenseStep<'_>) -> Linear {
        if let Some((state, threshold)) = cone.threshold() {
            let mut curve = step.state(state);
            let threshold = threshold.map_or(0.0, |reg| step.registers[reg]);
            let mut sizes = curve.map(f64::abs);
            curve.terms[0] -= threshold;
            sizes.terms[0] += threshold.abs();
            return Linear { terms: curve, slope: curve.derivative(), sizes };
        }
        let terms = &mut self.polynomials;
        let sizes = &mut self.magnitudes;
        terms.clear();
        terms.extend(step.inputs(cone));
        terms.extend(cone.frozen_inputs().map(|(_, reg)| Polynomial::line(step.registers[reg], 0.0)));
        sizes.clear();
        sizes.extend(terms.iter().map(|polynomial| polynomial.map(f64::abs)));
        for instr in &cone.instrs {
            let [a, b, c] = instr.args.map(|reg| reg as usize);
            let scaled = |k: usize, by: f64| (terms[k].map(|term| term * by), sizes[k].map(|size| size * by.abs()));
            let (term, size) = match instr.op {
                Op::Add => (terms[a].zip(terms[b], |a, b| a + b), sizes[a].zip(sizes[b], |a, b| a + b)),
                Op::Sub => (terms[a].zip(terms[b], |a, b| a - b), sizes[a].zip(sizes[b], |a, b| a + b)),
                Op::Neg => scaled(a, -1.0),
                Op::Mul if cone.is_frozen(instr.args[0]) => scaled(b, terms[a].terms[0]),
                Op::Mul => scaled(a, terms[b].terms[0]),
                Op::Div => scaled(a, 1.0 / terms[b].terms[0]),
                Op::Select => scaled(if terms[a].terms[0] == 0.0 { c } else { b }, 1.0),
                _ => scaled(a, 1.0),
            };
            terms.push(term);
            sizes.push(size);
        }
        let output = cone.outputs[0] as usize;
        Linear { terms: terms[output], slope: terms[output].derivative(), sizes: sizes[output] }
    }

    /// The root of a cone that is affine in the clock in `slot`: the clock's reading there, and the slope.
    pub fn timed_root(&mut self, cone: &Cone, registers: &[f64], slot: Slot) -> (f64, f64) {
        let inputs = self.points.inputs(cone, 0);
        inputs[0] = 0.0;
        cone.frozen_inputs()
            .for_each(|(local, reg)| inputs[local] = if reg == slot.index() { 0.0 } else { registers[reg] });
        self.points.advance(cone, 0);
        self.points.inputs(cone, 1)[0] = 1.0;
        self.points.advance(cone, 1);
        let [intercept, slope] = [0, 1].map(|k| self.points.term(cone.outputs[0], k));
        (-intercept / slope, slope)
    }
}

pub(crate) struct Linear {
    terms: Polynomial,
    slope: Polynomial,
    sizes: Polynomial,
}

impl Curve for Linear {
    #[inline]
    fn value(&mut self, theta: f64) -> f64 {
        self.terms.at(theta)
    }

    #[inline]
    fn value_and_slope(&mut self, theta: f64) -> (f64, Option<f64>) {
        (self.terms.at(theta), Some(self.slope.at(theta)))
    }

    fn slope(&mut self, theta: f64) -> f64 {
        self.slope.at(theta)
    }

    #[inline]
    fn noise(&mut self, theta: f64) -> f64 {
        0.5 * DENSE_ROUNDING * self.sizes.at(theta)
    }

    #[inline]
    fn enclose(&mut self, a: f64, b: f64, _: impl Fn(&Enclosure) -> bool) -> Enclosure {
        let (range, slope) = self.terms.between(a, b).hull();
        Enclosure { range, slope }
    }
}

/// Any curve that the expression language can make.
pub(crate) struct Curved<'a> {
    pub cone: &'a Cone,
    pub step: DenseStep<'a>,
    pub scratch: &'a mut EnclosureScratch,
}

impl Curved<'_> {
    /// How much the value at `theta` changes if each state does by `change`.
    pub fn response(&mut self, theta: f64, change: impl Fn(u32) -> f64) -> f64 {
        self.value(theta);
        let changes = std::iter::once(0.0).chain(self.cone.states.iter().map(|&state| change(state)));
        expand(&mut self.scratch.points, self.cone, self.step, 1, changes)
    }

    /// How far the value at `theta` may be off, if the states are by `margin`.
    pub fn spread(&mut self, theta: f64, Margin { relative, absolute }: Margin) -> f64 {
        let EnclosureScratch { values, errors, .. } = &mut *self.scratch;
        values.clear();
        errors.clear();
        for (index, polynomial) in self.step.inputs(self.cone).enumerate() {
            let size = polynomial.map(f64::abs).at(theta);
            values.push(polynomial.at(theta));
            errors.push(if index == 0 { DENSE_ROUNDING * size } else { relative * size + absolute });
        }
        if let Some(piece) = self.step.piece {
            errors[self.cone.opaque.clone()].iter_mut().zip(&piece.fits).for_each(|(error, fit)| *error += fit.error);
        }
        values.extend(self.cone.inputs[values.len()..].iter().map(|&reg| self.step.registers[reg as usize]));
        errors.resize(values.len(), 0.0);
        for instr in &self.cone.instrs {
            let value = instr.value(values);
            errors.push(rounding::error(instr, value, values, errors));
            values.push(value);
        }
        Some(errors[self.cone.outputs[0] as usize]).filter(|error| error.is_finite()).unwrap_or(0.0)
    }

    /// Order `k` of the Taylor series about the start of the stretch that `scratch.polynomials` covers.
    fn point_term(&mut self, k: usize) -> f64 {
        let EnclosureScratch { points, polynomials, .. } = &mut *self.scratch;
        expand(points, self.cone, self.step, k, polynomials.iter().map(|polynomial| polynomial.terms[k]))
    }

    /// Bounds on the Taylor coefficient of order `k` anywhere in that stretch.
    fn term_range(&mut self, k: usize) -> Interval {
        let EnclosureScratch { bounds, polynomials, .. } = &mut *self.scratch;
        expand(bounds, self.cone, self.step, k, polynomials.iter().map(|polynomial| polynomial.term_range(k)))
    }

    fn cover(&mut self, a: f64, b: f64) {
        self.scratch.polynomials.clear();
        self.scratch.polynomials.extend(self.step.inputs(self.cone).map(|polynomial| polynomial.between(a, b)));
    }
}

fn expand<T: Scalar>(
    series: &mut Series<T>,
    cone: &Cone,
    step: DenseStep<'_>,
    k: usize,
    terms: impl Iterator<Item = T>,
) -> T {
    let inputs = series.inputs(cone, k);
    inputs.iter_mut().zip(terms).for_each(|(input, term)| *input = term);
    if k == 0 {
        cone.frozen_inputs().for_each(|(local, reg)| inputs[local] = T::exactly(step.registers[reg]));
    }
    series.advance(cone, k);
    series.term(cone.outputs[0], k)
}

impl Curve for Curved<'_> {
    fn value(&mut self, theta: f64) -> f64 {
        let values = self.step.inputs(self.cone).map(|polynomial| polynomial.at(theta));
        expand(&mut self.scratch.points, self.cone, self.step, 0, values)
    }

    fn slope(&mut self, theta: f64) -> f64 {
        self.value(theta);
        let slopes = self.step.inputs(self.cone).map(|polynomial| polynomial.derivative().at(theta));
        expand(&mut self.scratch.points, self.cone, self.step, 1, slopes)
    }

    fn noise(&mut self, theta: f64) -> f64 {
        self.spread(theta, Margin::ROUNDING)
    }

    /// Three bounds, each dearer and tighter than the last: plain intervals, the mean value form, and a Taylor
    /// polynomial with Lagrange's remainder, in which terms cancel as they should.
    fn enclose(&mut self, a: f64, b: f64, good_enough: impl Fn(&Enclosure) -> bool) -> Enclosure {
        self.cover(a, b);
        let mut best = Enclosure { range: self.term_range(0), slope: Interval::ANYTHING };
        if good_enough(&best) || best.range.jumps {
            return best;
        }
        let slope = self.term_range(1);
        if !slope.is_regular() {
            return best;
        }
        let unit = Interval::new(0.0, 1.0);
        let start = self.point_term(0);
        best = Enclosure { range: best.range.meet(Interval::exactly(start) + slope * unit), slope };
        if good_enough(&best) {
            return best;
        }
        let taylor = Polynomial { terms: std::array::from_fn(|k| if k == 0 { start } else { self.point_term(k) }) };
        let remainder = (2..=TERMS).map(|k| self.term_range(k)).last().unwrap_or(Interval::ANYTHING) * unit;
        if !remainder.is_regular() {
            return best;
        }
        let (range, slope) = taylor.hull();
        let slope = slope + remainder * Interval::exactly(TERMS as f64);
        Enclosure { range: best.range.meet(range + remainder), slope: best.slope.meet(slope) }
    }
}
