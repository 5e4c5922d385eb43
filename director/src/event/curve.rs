//! A surface's difference along the dense output of one step, as a function of `theta` from 0 to 1.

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
}

impl DenseStep<'_> {
    #[inline(always)]
    fn state(&self, index: u32) -> Polynomial {
        Polynomial { terms: self.dense.polynomial(index as usize) }
    }

    /// The polynomials of `tau` and of a cone's states.
    fn inputs<'c>(&'c self, cone: &'c Cone) -> impl Iterator<Item = Polynomial> + 'c {
        std::iter::once(Polynomial::line(0.0, self.h)).chain(cone.states.iter().map(|&index| self.state(index)))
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
    /// Bounds every output of `cone` over the whole step at once, by plain interval arithmetic.
    pub fn bound_all(&mut self, cone: &Cone, step: DenseStep<'_>, outputs: &mut Vec<Interval>) {
        let inputs = self.bounds.inputs(cone, 0);
        for (input, polynomial) in inputs.iter_mut().zip(step.inputs(cone)) {
            let range = polynomial.term_range(0);
            // Twice the noise, so that whatever passes here is clear of it too.
            let noise = 2.0 * DENSE_ROUNDING * (polynomial.terms[0].abs() + (range.high - range.low));
            *input = Interval::new(range.low - noise, range.high + noise);
        }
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
    /// How far the value at `theta` may be off if each state is by `relative` to its terms, plus `absolute`.
    pub fn spread(&mut self, theta: f64, relative: f64, absolute: f64) -> f64 {
        let EnclosureScratch { values, errors, .. } = &mut *self.scratch;
        values.clear();
        errors.clear();
        for (index, polynomial) in self.step.inputs(self.cone).enumerate() {
            let size = polynomial.map(f64::abs).at(theta);
            values.push(polynomial.at(theta));
            errors.push(if index == 0 { DENSE_ROUNDING * size } else { relative * size + absolute });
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
        self.spread(theta, DENSE_ROUNDING, 0.0)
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

/// A curve through code that cannot be bounded. It is taken to bend between samples at most twice as much as they show.
pub(crate) struct Sampled<F> {
    pub function: F,
}

impl<F: FnMut(f64) -> f64> Sampled<F> {
    const SPACING: f64 = 1.0 / 8.0;
    /// On stretches this short, bends are put down to noise.
    const FINEST: f64 = 1.0 / 512.0;
}

impl<F: FnMut(f64) -> f64> Curve for Sampled<F> {
    fn value(&mut self, theta: f64) -> f64 {
        (self.function)(theta)
    }

    fn slope(&mut self, _: f64) -> f64 {
        0.0
    }

    fn noise(&mut self, _: f64) -> f64 {
        0.0
    }

    fn enclose(&mut self, a: f64, b: f64, _: impl Fn(&Enclosure) -> bool) -> Enclosure {
        if b - a > Self::SPACING {
            return Enclosure { range: Interval::ANYTHING, slope: Interval::ANYTHING };
        }
        let first = self.value(a);
        let last = self.value(b);
        let bend = if b - a > Self::FINEST { (first + last - 2.0 * self.value(0.5 * (a + b))).abs() } else { 0.0 };
        let bend = if bend.is_finite() { bend } else { 0.0 };
        let range = Interval { gaps: last.is_nan(), ..Interval::new(first.min(last) - bend, first.max(last) + bend) };
        Enclosure { range, slope: Interval::around(last - first, 4.0 * bend) }
    }
}
