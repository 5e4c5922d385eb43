//! Which way a surface that is on its boundary goes.

use super::Evaluator;
use crate::context::{Context, Split};
use crate::event::direction::{Direction, Manner, Settled};
use epicycle_codegen::op::sign;
use epicycle_plan::graph::{Id, TAU_SLOT};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::Form;

#[inline]
fn settled<'c>(cx: &'c Context<'_>) -> Settled<'c> {
    Settled { program: cx.program(), values: cx.values(), errors: cx.errors(), time_uncertainty: cx.time_uncertainty() }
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
            // Only the solver's error can cross an equilibrium.
            Some(_) if self.directions.is_equilibrium(surface, settled(cx)) => Direction::REST,
            Some((_, way)) => way,
            None => self.directions.of(surface, settled(cx)).unwrap_or_else(|| self.direction_by_steps(cx, surface)),
        }
    }

    /// The way that the surface with this origin goes, if it is on its boundary.
    #[inline]
    pub fn way_of(&self, cx: &Context<'_>, origin: Id) -> Option<Direction> {
        let found = self.boundary.surfaces.iter().find(|&&surface| cx.program().surface_origin(surface) == origin);
        found.map(|&surface| self.boundary.ways[surface])
    }

    /// How fast the difference of the surface with this origin changes, or NaN if that is not known.
    pub fn speed_of(&mut self, cx: &Context<'_>, origin: Id) -> f64 {
        let program = cx.program();
        let surface = program.surfaces.indices().find(|&surface| program.surface_origin(surface) == origin);
        surface.map_or(f64::NAN, |it| self.directions.first_derivative(program.cone(it), settled(cx)).magnitude())
    }

    /// Where there are no derivatives, tiny Euler steps show the way.
    #[cold]
    fn direction_by_steps(&self, cx: &mut Context<'_>, surface: SurfaceId) -> Direction {
        if cx.program().rates().iter().any(|&rate| !cx.value(rate).is_finite()) {
            return self.boundary.ways[surface];
        }
        let h = self.arrival.step_size;
        let scale = (1e-3 * cx.settings.span()).min(if h > 0.0 { h } else { f64::INFINITY });
        let shortest = (1e-7 * scale).max(1e3 * cx.resolution());
        let Split { mut caller, values, errors, buffer, .. } = cx.split();
        let program = caller.program;
        let difference = program.surfaces[surface].difference as usize;
        let before = values[difference];
        let trouble = caller.external.trouble.take();
        let microstep = std::mem::take(&mut caller.external.microstep);
        values.clone_into(buffer);
        let mut way = Direction::REST;
        for (length, manner) in [(shortest, Manner::Transversal), (1e3 * shortest, Manner::Tangential)] {
            for _ in 0..3 {
                for (&state, &rate) in program.states().iter().zip(program.rates()) {
                    values[state as usize] += length * values[rate as usize];
                }
                values[TAU_SLOT] += length;
                caller.run(&program.varying, values);
            }
            let change = values[difference] - before;
            values.copy_from_slice(buffer);
            if change.abs() > errors[difference] {
                way = Direction { side: sign(change), manner };
                break;
            }
        }
        caller.external.microstep = microstep;
        caller.external.trouble = trouble;
        way
    }
}
