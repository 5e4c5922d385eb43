//! Which way a surface that is on its boundary goes.

use super::Evaluator;
use super::arrangement::Gradient;
use crate::context::{Context, Split};
use crate::event::direction::{Direction, Manner, Settled};
use crate::handover::Crossing;
use crate::thresholds::SETTLED;
use epicycle_codegen::op::{Reg, sign};
use epicycle_plan::graph::{Id, TAU_SLOT};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::Form;

#[inline]
fn settled<'c>(cx: &'c Context<'_>) -> Settled<'c> {
    Settled { program: cx.program(), values: cx.values(), errors: cx.errors() }
}

impl Evaluator {
    /// The crossing that the search has just found, for as long as the trajectory that it was found on still holds.
    /// The dense output knows its direction better than the derivatives at one of its points, above all when stiff.
    #[inline]
    pub(super) fn seen_crossing(&self, cx: &Context<'_>) -> Option<(SurfaceId, Direction)> {
        let crossing = self.arrival.crossing.filter(|_| cx.is_on_trajectory())?;
        Some((crossing.surface, Direction { side: crossing.onward?, manner: Manner::Transversal }))
    }

    #[inline]
    pub(super) fn direction(&mut self, cx: &mut Context<'_>, surface: SurfaceId) -> Direction {
        if cx.program().surfaces[surface].form == Form::Frozen {
            return Direction::REST;
        }
        match self.seen_crossing(cx).filter(|&(seen, _)| seen == surface && cx.flow_is_unchanged()) {
            Some((_, way)) => way,
            None => self.directions.of(surface, settled(cx)).unwrap_or_else(|| self.direction_by_steps(cx, surface)),
        }
    }

    /// The side that a surface on its boundary has come from, or 0 if it rests there.
    pub(super) fn side_before(&mut self, cx: &mut Context<'_>, surface: SurfaceId) -> f64 {
        let way = self.direction(cx, surface);
        let by_series = (way.manner == Manner::Tangential).then(|| self.directions.side_before(surface, settled(cx)));
        by_series.flatten().unwrap_or(0.0 - way.side)
    }

    /// The way that the surface with this origin goes, if it is on its boundary.
    #[inline]
    pub fn way_of(&self, cx: &Context<'_>, origin: Id) -> Option<Direction> {
        let found = self.boundary.surfaces.iter().find(|&&surface| cx.program().surface_origin(surface) == origin);
        found.map(|&surface| self.boundary.ways[surface])
    }

    /// Whether a jump has left the state too slow to get clear of the surface just crossed, before it is back on it.
    pub fn lacks_rebound(&mut self, cx: &Context<'_>, crossing: Crossing) -> bool {
        let is_crossed =
            |&it: &SurfaceId| cx.program().surface_origin(it) == crossing.origin && self.boundary.ways[it].side != 0.0;
        let Some(surface) = self.boundary.surfaces.iter().copied().find(is_crossed).filter(|_| cx.has_jumped()) else {
            return false;
        };
        let [slope, bend] = [1, 2].map(|order| self.directions.coefficient(surface, order, settled(cx)));
        let noise = cx.errors()[cx.program().surfaces[surface].difference as usize];
        let turns_back = slope.low * bend.low < 0.0 && slope.magnitude().powi(2) < 4.0 * noise * bend.clearance();
        self.boundary.ways[surface].manner == Manner::Tangential || (bend.is_regular() && turns_back)
    }

    /// How fast the difference of the surface with this origin changes, or NaN if that is not known.
    pub fn speed_of(&mut self, cx: &Context<'_>, origin: Id) -> f64 {
        let program = cx.program();
        let surface = program.surfaces.indices().find(|&surface| program.surface_origin(surface) == origin);
        surface.map_or(f64::NAN, |it| self.directions.first_derivative(program.cone(it), settled(cx)).magnitude())
    }

    /// Whether the surfaces that decide a condition are all within their error, and too slow to leave that in `time`.
    pub fn is_lost_in_rounding(&mut self, cx: &Context<'_>, condition: Reg, time: f64) -> bool {
        let is_held = |it: &SurfaceId| self.boundary.held.iter().any(|(held, _)| held == it);
        let mut deciding = cx.program().surfaces_in(condition);
        deciding.retain(|it| self.boundary.has(*it) || is_held(it));
        let is_slow = |&surface: &SurfaceId| {
            let [speed, bend] =
                [1, 2].map(|order| self.directions.coefficient(surface, order, settled(cx)).clearance());
            (speed + bend * time) * time <= SETTLED * cx.errors()[cx.program().surfaces[surface].difference as usize]
        };
        !deciding.is_empty() && deciding.iter().all(is_slow)
    }

    pub(super) fn gradient(&mut self, cx: &Context<'_>, surface: SurfaceId) -> Gradient {
        let cone = cx.program().cone(surface);
        let slopes = (0..cone.frozen.start)
            .map(|input| (cone.inputs[input], self.directions.slope_by(cone, input, settled(cx))));
        Gradient { slopes: slopes.filter(|(_, slope)| slope.is_normal()).collect() }
    }

    /// The Taylor coefficient of this order of a surface's difference. It is 0 if rounding could make it so.
    pub(super) fn speed(&mut self, cx: &mut Context<'_>, surface: SurfaceId, order: usize) -> f64 {
        let term = self.directions.coefficient(surface, order, settled(cx));
        if term.is_regular() {
            return if term.clearance() > 0.0 { f64::midpoint(term.low, term.high) } else { 0.0 };
        }
        let length = 1e3 * self.tiny_step(cx);
        let difference = cx.program().surfaces[surface].difference;
        let before = cx.value(difference);
        let rates: Vec<f64> = cx.program().rates().iter().map(|&rate| cx.value(rate)).collect();
        let speed = moved_on(cx, length, &rates, |cx| cx.value(difference) - before) / length;
        if order == 1 && speed.is_finite() { speed } else { 0.0 }
    }

    /// A time in which the flow changes little.
    pub(super) fn time_scale(&self, cx: &Context<'_>) -> f64 {
        let h = self.arrival.step_size;
        (0.1 * cx.settings.span()).min(if h > 0.0 { h } else { f64::INFINITY })
    }

    fn tiny_step(&self, cx: &Context<'_>) -> f64 {
        (1e-7 * self.time_scale(cx).min(1e-3 * cx.settings.span())).max(1e3 * cx.resolution())
    }

    /// Where there are no derivatives, tiny Euler steps show the way.
    #[cold]
    fn direction_by_steps(&mut self, cx: &mut Context<'_>, surface: SurfaceId) -> Direction {
        if cx.program().rates().iter().any(|&rate| !cx.value(rate).is_finite()) {
            return self.boundary.ways[surface];
        }
        let shortest = self.tiny_step(cx);
        // What rounding leaves of rates that cancel is no motion.
        let slope = self.directions.first_derivative(cx.program().cone(surface), settled(cx));
        let creep = if slope.is_regular() { slope.high - slope.low } else { 0.0 };
        let Split { mut caller, values, errors, buffer, .. } = cx.split();
        let program = caller.program;
        let difference = program.surfaces[surface].difference as usize;
        let before = values[difference];
        let trouble = caller.external.trouble.take();
        let microstep = std::mem::take(&mut caller.external.microstep);
        values.clone_into(buffer);
        let mut way = Direction::REST;
        for (length, manner) in [(shortest, Manner::Transversal), (1e3 * shortest, Manner::Tangential)] {
            let mut manner = manner;
            let noise = errors[difference] + 3.0 * length * creep;
            for taken in 1..=3 {
                for (&state, &rate) in program.states().iter().zip(program.rates()) {
                    values[state as usize] += length * values[rate as usize];
                }
                values[TAU_SLOT] += length;
                caller.run(&program.varying, values);
                // Just off its edge, a root is so steep that the next step would overshoot back across.
                if (values[difference] - before).abs() > noise {
                    manner = if taken > 1 { Manner::Tangential } else { manner };
                    break;
                }
            }
            let change = values[difference] - before;
            values.copy_from_slice(buffer);
            if change.abs() > noise {
                way = Direction { side: sign(change), manner };
                break;
            }
        }
        caller.external.microstep = microstep;
        caller.external.trouble = trouble;
        way
    }
}

/// Looks at the signals after an Euler step, with all branches as they are, and takes the step back.
pub(super) fn moved_on<R>(
    cx: &mut Context<'_>,
    length: f64,
    rates: &[f64],
    look: impl FnOnce(&mut Context<'_>) -> R,
) -> R {
    let before = cx.values().to_vec();
    let trouble = cx.external().trouble.take();
    let microstep = std::mem::take(&mut cx.external().microstep);
    let Split { caller, values, .. } = cx.split();
    caller.program.states().iter().zip(rates).for_each(|(&state, rate)| values[state as usize] += length * rate);
    values[TAU_SLOT] += length;
    cx.run_varying();
    let seen = look(cx);
    cx.split().values.copy_from_slice(&before);
    cx.external().microstep = microstep;
    cx.external().trouble = trouble;
    seen
}
