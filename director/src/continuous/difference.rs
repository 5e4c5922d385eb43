//! A surface's difference along the present step, whatever its form.

use super::step::Step;
use crate::context::{Context, Split, Warning};
use crate::event::curve::{Curve, Curved, DenseStep, EnclosureScratch, Margin, Piece};
use crate::event::fit::{Fit, SAMPLES, node};
use crate::event::search::{BUDGET, Find, Found, RootFinder, search_domain};
use crate::thresholds::{CALL_ROUNDING, CERTAINTY, NEGLIGIBLE};
use epicycle_codegen::op::Op;
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::Form;

/// The share of the solver's tolerance that a fit may be off by, so that it adds little to that.
pub(super) const FIT_SHARE: f64 = 1.0 / 16.0;

pub(super) struct Difference<'s, 'a> {
    pub surface: SurfaceId,
    pub step: &'s mut Step,
    pub cx: &'s mut Context<'a>,
    pub scratch: &'s mut EnclosureScratch,
}

/// Runs a method of `Curve` on the cheapest curve that the surface has.
macro_rules! on_curve {
    ($self:ident, $curve:ident => $work:expr) => {{
        let cone = $self.cx.program().cone($self.surface);
        let step = $self.step.dense($self.cx);
        if $self.form() == Form::Curved {
            let $curve = &mut Curved { cone, step, scratch: $self.scratch };
            $work
        } else {
            let $curve = &mut $self.scratch.linear(cone, step);
            $work
        }
    }};
}

/// The value and the slope at one place, and how far the value may be off.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub value: f64,
    pub slope: f64,
    pub noise: f64,
}

impl Difference<'_, '_> {
    #[inline(always)]
    fn form(&self) -> Form {
        self.cx.program().surfaces[self.surface].form
    }

    #[inline]
    pub fn value(&mut self, theta: f64) -> f64 {
        if self.form() == Form::Opaque {
            self.step.load_signals(self.cx, theta);
            return self.cx.value(self.cx.program().surfaces[self.surface].difference);
        }
        on_curve!(self, curve => curve.value(theta))
    }

    #[inline]
    pub fn read(&mut self, theta: f64) -> Reading {
        if self.form() == Form::Opaque {
            let other = if theta < 0.5 { theta + 1e-4 } else { theta - 1e-4 };
            let [near, value] = [other, theta].map(|theta| self.value(theta));
            return Reading {
                value,
                slope: (near - value) / (other - theta),
                noise: self.spread(theta, Margin::ROUNDING),
            };
        }
        on_curve!(self, it => Reading { value: it.value(theta), slope: it.slope(theta), noise: it.noise(theta) })
    }

    /// How far the value may be off if the states are by `margin`. The results of calls count as states.
    pub fn spread(&mut self, theta: f64, margin: Margin) -> f64 {
        let piece = (self.form() == Form::Opaque).then(|| {
            self.step.load_signals(self.cx, theta);
            let cone = self.cx.program().cone(self.surface);
            let fit = |&reg: &u32| Fit::chord(&[self.cx.value(reg); SAMPLES]);
            Piece { from: theta, to: theta, fits: cone.inputs[cone.opaque.clone()].iter().map(fit).collect() }
        });
        let step = DenseStep { piece: piece.as_ref(), ..self.step.dense(self.cx) };
        Curved { cone: self.cx.program().cone(self.surface), step, scratch: self.scratch }.spread(theta, margin)
    }

    /// The solver's estimate of the error that the step has made in it.
    #[inline]
    pub fn local_error(&mut self, theta: f64) -> f64 {
        let cone = self.cx.program().cone(self.surface);
        let error = match cone.threshold() {
            Some((state, _)) => self.step.solver.local_error(state as usize),
            None if self.form() == Form::Opaque => {
                let before = self.value(theta);
                let Split { caller, values, .. } = self.cx.split();
                let states = caller.program.states().iter().enumerate();
                states.for_each(|(state, &reg)| values[reg as usize] += self.step.solver.local_error(state));
                self.cx.run_varying();
                self.cx.value(self.cx.program().surfaces[self.surface].difference) - before
            }
            None => Curved { cone, step: self.step.dense(self.cx), scratch: self.scratch }
                .response(theta, |state| self.step.solver.local_error(state as usize)),
        };
        if error.is_finite() { error.abs() } else { 0.0 }
    }

    /// Whether a threshold is crossed with a `slope` that no error of an accepted step could put in doubt, so that none need
    /// be estimated.
    #[inline]
    pub fn is_far_beyond_tolerance(&self, slope: f64) -> bool {
        let control = self.cx.settings.control;
        let threshold = self.cx.program().cone(self.surface).threshold();
        threshold.filter(|_| !control.fixed && !self.cx.program().surfaces[self.surface].is_edge).is_some_and(
            |(state, _)| {
                let size =
                    self.step.solver.start()[state as usize].abs() + self.step.solver.end()[state as usize].abs();
                slope.abs() > CERTAINTY.powi(3) * (control.atol + control.rtol.max(CALL_ROUNDING) * size)
            },
        )
    }

    /// How far its slope on the dense output is from the one that the flow gives. That is only an error if the step is
    /// explicit, since a stiff flow magnifies it.
    #[cold]
    pub fn defect(&mut self, theta: f64) -> f64 {
        if self.form() == Form::Opaque || !self.step.solver.is_explicit() {
            return 0.0;
        }
        self.step.load_signals(self.cx, theta);
        let program = self.cx.program();
        let step = self.step.dense(self.cx);
        let defect = |state: u32| {
            step.h * self.cx.value(program.rates()[state as usize])
                - DenseStep::magnitude(step.dense, state as usize, theta).1
        };
        Some(Curved { cone: program.cone(self.surface), step, scratch: self.scratch }.response(theta, defect).abs())
            .filter(|it| it.is_finite())
            .unwrap_or(0.0)
    }

    /// Whether the step would have ended elsewhere, by more than the tolerance, under the other branch's flow at its end.
    #[cold]
    pub fn other_branch_matters(&mut self) -> bool {
        self.step.load_signals(self.cx, 1.0);
        let control = self.cx.settings.control;
        let Split { mut caller, values, buffer, .. } = self.cx.split();
        let program = caller.program;
        values.clone_into(buffer);
        buffer[program.surfaces[self.surface].latch as usize] *= -1.0;
        let plain = program.main.iter().filter(|instr| !instr.op.is_latch() && instr.op != Op::Call);
        plain.for_each(|instr| caller.execute(instr, buffer));
        program.states().iter().zip(program.rates()).any(|(&state, &rate)| {
            let effect = self.step.h * (buffer[rate as usize] - values[rate as usize]);
            effect.abs() > control.atol + control.rtol * values[state as usize].abs()
        })
    }

    /// Whether something besides the roots that it is the edge of moves it, where the search starts.
    pub fn is_fed(&mut self) -> bool {
        self.feed(self.step.cursor) != 0.0
    }

    /// The slope that the flow would give it if the roots that it is the edge of were at zero. It is 0 if there are none.
    #[cold]
    pub fn feed(&mut self, theta: f64) -> f64 {
        if self.form() == Form::Opaque || self.step.is_below_resolution {
            return 0.0;
        }
        let slope = self.read(theta).slope;
        self.step.load(self.cx, theta);
        let Split { mut caller, values, .. } = self.cx.split();
        let program = caller.program;
        let cusps = program
            .roots
            .cusps
            .iter()
            .filter(|cusp| !cusp.is_apex && values[cusp.exponent as usize] < 1.0)
            .filter(|cusp| program.surfaces_in(cusp.test).contains(&self.surface));
        let sizes: Vec<u32> = cusps.map(|cusp| cusp.size).filter(|&size| program.varies[size as usize]).collect();
        if sizes.is_empty() {
            return 0.0;
        }
        sizes.iter().for_each(|&size| values[size as usize] = 0.0);
        program
            .varying
            .iter()
            .filter(|instr| !sizes.contains(&instr.out))
            .for_each(|instr| caller.execute(instr, values));

        let program = self.cx.program();
        let step = self.step.dense(self.cx);
        let mut curve = Curved { cone: program.cone(self.surface), step, scratch: self.scratch };
        let by_states = curve.response(theta, |state| DenseStep::magnitude(step.dense, state as usize, theta).1);
        let by_feed = curve.response(theta, |state| step.h * self.cx.value(program.rates()[state as usize]));
        let feed = slope - by_states + by_feed;
        if feed.abs() > NEGLIGIBLE * (slope.abs() + by_states.abs() + by_feed.abs()) { feed } else { 0.0 }
    }

    /// The shortest stretch of the step that time can tell from none.
    #[inline]
    fn finest(&self) -> f64 {
        (0.01 * self.cx.settings.resolution(self.step.start) / self.step.h).clamp(1e-30, 1e-3)
    }

    /// How far beyond a jump to stop, so that the rounding of the time cannot undo it.
    #[inline]
    pub fn margin(&self) -> f64 {
        (2.0 * f64::EPSILON * self.step.start.high.abs() / self.step.h).min(1.0)
    }

    /// With no `finder`, it is the first place at which the value stops being finite.
    #[inline]
    pub fn search(&mut self, finder: Option<&mut RootFinder>, from: f64, to: f64) -> Option<Found> {
        let finest = self.finest();
        if self.form() == Form::Opaque {
            return self.search_by_pieces(finder, from, to);
        }
        on_curve!(self, curve => search(finder, curve, from, to, finest))
    }

    /// Marches as the search does, halving a piece until polynomials fit it.
    fn search_by_pieces(&mut self, mut finder: Option<&mut RootFinder>, from: f64, to: f64) -> Option<Found> {
        let mut finest = self.finest().max(self.margin()).max(4.0 * f64::EPSILON);
        let warning = Warning::Sampled(self.cx.program().surface_origin(self.surface));
        if self.cx.has_warned(warning) {
            finest = 1.0 / SAMPLES as f64;
        }
        let mut piece = Piece { from, to: from, fits: Vec::new() };
        let mut width = to - from;
        let mut rough = 0;
        for _ in 0..BUDGET as usize / SAMPLES {
            if piece.from >= to {
                return None;
            }
            piece.to = to.min(piece.from + width);
            let length = piece.to - piece.from;
            let fits = self.fit(&mut piece, length <= finest);
            if !fits && length > finest {
                width = 0.5 * length;
                continue;
            }
            // A jump takes one piece that no polynomial fits. As many in a row as a fit has samples are noise.
            rough = if fits { 0 } else { rough + 1 };
            if rough == SAMPLES {
                self.cx.warn(warning);
                finest = 1.0 / SAMPLES as f64;
            }
            let step = DenseStep { piece: Some(&piece), ..self.step.dense(self.cx) };
            let curve = &mut Curved { cone: self.cx.program().cone(self.surface), step, scratch: self.scratch };
            if let Some(Found { theta, kind }) = search(finder.as_deref_mut(), curve, 0.0, 1.0, finest / length) {
                let slope = curve.slope(theta) / length;
                let mut theta = if fits { piece.from + theta * length } else { piece.to };
                // Newton's method on the true difference takes out the error of the fit.
                for _ in 0..if fits && kind == Find::Crossing { 2 } else { 0 } {
                    let next = theta - (self.value(theta) - finder.as_ref().map_or(0.0, |it| it.offset)) / slope;
                    theta = if (next - theta).abs() <= 1e-3 * length { next.clamp(from, to) } else { theta };
                }
                return Some(Found { theta, kind });
            }
            piece.from = piece.to;
            width = 2.0 * length;
        }
        (piece.from < to).then_some(Found { theta: piece.from, kind: Find::Unfinished })
    }

    /// Tells whether the fits are within the tolerance. If not, and the piece `is_shortest`, they are chords.
    fn fit(&mut self, piece: &mut Piece, is_shortest: bool) -> bool {
        let cone = self.cx.program().cone(self.surface);
        let results = cone.inputs[cone.opaque.clone()].to_vec();
        let mut samples = vec![[0.0; SAMPLES]; results.len()];
        for k in 0..SAMPLES {
            self.step.load_signals(self.cx, piece.from + node(k) * (piece.to - piece.from));
            samples.iter_mut().zip(&results).for_each(|(samples, &reg)| samples[k] = self.cx.value(reg));
        }
        piece.fits = samples.iter().map(Fit::through).collect();
        let control = self.cx.settings.control;
        let time_rounding = self.margin() / (piece.to - piece.from);
        let Split { caller, values, .. } = self.cx.split();
        let fits = piece.fits.iter().zip(&samples).zip(&results).all(|((fit, samples), &reg)| {
            let size = samples.iter().fold(0.0, |size: f64, sample| size.max(sample.abs()));
            let swing = samples.iter().fold(0.0, |swing: f64, sample| swing.max((sample - samples[0]).abs()));
            let tolerance = FIT_SHARE * (control.atol + control.rtol * size) + CALL_ROUNDING * size;
            fit.error <= tolerance + (16.0 * time_rounding).min(1e-3) * swing + 16.0 * caller.noise_of(reg, values)
        });
        if !fits && is_shortest {
            piece.fits = samples.iter().map(Fit::chord).collect();
        }
        if caller.program.surfaces[self.surface].is_edge {
            piece.fits.iter_mut().for_each(|fit| fit.error = fit.error.max(FIT_SHARE * control.atol));
        }
        fits
    }
}

#[inline(always)]
fn search(finder: Option<&mut RootFinder>, curve: &mut impl Curve, from: f64, to: f64, finest: f64) -> Option<Found> {
    match finder {
        Some(finder) => finder.search(curve, from, to, finest),
        None => search_domain(curve, from, to, finest),
    }
}
