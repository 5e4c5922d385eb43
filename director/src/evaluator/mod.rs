//! Computes every signal at one microstep: the side of each surface, branches that agree with the flow that they
//! select, and sliding where no branch does. It changes no mode.

mod arrangement;
mod complementarity;
mod coupling;
mod direction;
mod junction;
mod pass;
mod signals;
mod sliding;
mod step_off;

use crate::context::Context;
use crate::event::direction::{Direction, Directions, Manner};
use crate::halt::Fallible;
use crate::handover::{Arrival, Boundary};
use epicycle_codegen::op::Reg;
use epicycle_codegen::rounding::is_on_boundary;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::mode_slide::SlidingMachine;
use epicycle_plan::schedule::template::ModeConfiguration;
use smallvec::SmallVec;

/// A surface takes a round to find its side, and each may be overruled a few times by the others.
const ROUNDS_PER_SURFACE: usize = 4;

/// It holds nothing from one instant to the next, so one serves all subsystems.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evaluator {
    arrival: Arrival,
    boundary: Boundary,
    /// Surfaces that must not slide, with the sides that they take instead.
    released: Vec<Side>,
    /// The sides to try first.
    hints: Vec<Side>,
    /// The least origin of each junction, once for each time that it has been decided.
    decided: Vec<Id>,
    /// The origins of the surfaces in those junctions.
    examined: Vec<Id>,
    /// Those of them that steer the flow. A slide may leave only its own weights depending on one.
    steering: Vec<Id>,
    /// For each register, the position among the context's holds of one on that difference. Empty if there are none.
    holds: Vec<Option<u32>>,
    /// The origins of the holds that the flow has overruled.
    overruled: Vec<Id>,
    /// The differences in loops that have been on their boundary under some branches.
    touched: Vec<Reg>,
    directions: Directions,
    steps_off_singularity: bool,
}

#[derive(Clone, Copy, Debug)]
struct Side {
    origin: Id,
    side: f64,
}

pub(crate) enum Resolution {
    Settled,
    /// The program's slide between modes with this index no longer holds for all its modes. The caller ends it, or
    /// takes those out, and resolves again.
    ModeSlideEnds(usize),
}

enum Branches {
    AgreeWithFlow,
    /// No side of this surface agrees with the flow.
    Chatter(SurfaceId),
    /// Changing one surface after the other has gone round in circles, last at this one.
    Tangled(SurfaceId),
    /// It rests on its boundary among others, where the flow on the surfaces themselves may be that of no region.
    Resting(SurfaceId),
}

impl Evaluator {
    #[inline]
    pub fn begin_instant(&mut self, arrival: Arrival) {
        self.arrival = arrival;
        self.steps_off_singularity = false;
    }

    /// Forgets what was decided for other values of the slots.
    #[inline]
    pub fn reset(&mut self) {
        self.released.clear();
        self.hints.clear();
        self.decided.clear();
        self.examined.clear();
        self.steering.clear();
        self.overruled.clear();
        self.touched.clear();
        self.directions.slowest = 0.0;
    }

    /// Notes the surfaces that an instant of compiled code has left on their boundary.
    #[inline]
    pub fn take_over(&mut self, cx: &Context<'_>, boundary: &[(SurfaceId, Direction)]) {
        self.directions.forget();
        self.directions.slowest = 0.0;
        self.boundary.held.clear();
        self.boundary.surfaces.clear();
        self.boundary.ways.resize(cx.program().surfaces.len(), Direction::REST);
        for &(surface, way) in boundary {
            self.boundary.surfaces.push(surface);
            self.boundary.ways[surface] = way;
        }
    }

    #[inline]
    pub fn boundary(&self) -> &Boundary {
        &self.boundary
    }

    #[inline]
    pub fn steps_off_singularity(&self) -> bool {
        self.steps_off_singularity
    }

    /// The longest time that a surface on its boundary needs to clear its rounding error.
    #[inline]
    pub fn slowest_departure(&self) -> f64 {
        self.directions.slowest
    }

    pub fn resolve(&mut self, cx: &mut Context<'_>) -> Fallible<Resolution> {
        let mut slides = Vec::new();
        let has_changed = cx.take_modes_changed();
        if !cx.program().modes.branch_slides.is_empty() {
            let before = cx.shared_program();
            cx.select_program()?;
            let ModeConfiguration { modes, mode_slides, layers, branch_slides } = &before.modes;
            let present = &cx.program().modes;
            if *modes == present.modes && *mode_slides == present.mode_slides && *layers == present.layers {
                slides = self.lasting_slides(cx, branch_slides)?;
                cx.slide(&slides)?;
            }
        } else if has_changed {
            cx.select_program()?;
        }
        loop {
            let branches = self.choose_branches(cx)?;
            let program = cx.program();
            if let Branches::Chatter(surface) | Branches::Tangled(surface) | Branches::Resting(surface) = branches {
                let origin = program.surface_origin(surface);
                match branches {
                    Branches::Resting(_) => self.examine_rest(cx, &mut slides, origin)?,
                    _ => self.decide_junction(cx, &mut slides, origin, matches!(branches, Branches::Chatter(_)))?,
                }
                continue;
            }
            if !self.boundary.held.is_empty() && self.overrule_holds(cx) {
                continue;
            }
            if !slides.is_empty() && self.drop_slides_left_behind(cx, &mut slides)? {
                continue;
            }
            let program = cx.program();
            let Some(ended) = program.roots.slides.iter().position(|slide| cx.value(slide.holds) != 1.0) else { break };
            self.end_slide(cx, &mut slides, ended)?;
        }
        let has_changed = |machine: &SlidingMachine| {
            cx.value(machine.has_no_memory) != 1.0 || machine.is_unused.iter().any(|&it| cx.value(it) != 0.0)
        };
        if let Some(index) = cx.program().roots.machines.iter().position(has_changed) {
            return Ok(Resolution::ModeSlideEnds(index));
        }
        if cx.program().has_singularities || self.arrival.stepped_off > 0.0 {
            self.step_off_singularity(cx)?;
        }
        cx.mark_settled();
        Ok(Resolution::Settled)
    }

    /// Gives every surface a side that agrees with the flow, or finds one that has no such side.
    fn choose_branches(&mut self, cx: &mut Context<'_>) -> Fallible<Branches> {
        self.clear_ways(cx);
        if !self.hints.is_empty() {
            self.take_sides(cx, &self.hints.clone());
        }
        if let Some((surface, way)) = self.seen_crossing(cx).filter(|&(it, _)| !cx.program().surfaces[it].steers) {
            self.boundary.ways[surface] = way;
        }
        let mut round = 0;
        loop {
            self.evaluate(cx)?;
            let mut changed = false;
            let mut disagreeing = None;
            for position in 0..self.boundary.surfaces.len() {
                let surface = self.boundary.surfaces[position];
                let released = self.released(cx, surface);
                let way = released.unwrap_or_else(|| self.direction(cx, surface));
                let steers = cx.program().surfaces[surface].steers && released.is_none();
                let hint = side_among(&self.hints, cx, surface).filter(|_| {
                    steers || (released.is_none() && self.steering.contains(&cx.program().surface_origin(surface)))
                });
                let taken = &mut self.boundary.ways[surface];
                if way.side == 0.0 && hint == Some(taken.side) {
                    // The flow of its region runs along it.
                } else if way.side != taken.side && steers && (round > 0 || hint.is_some()) {
                    disagreeing = disagreeing.or(Some(surface));
                } else {
                    changed |= way.side != std::mem::replace(taken, way).side;
                }
            }
            // A program's only surface is read by no other, so only the flow could make its side matter.
            let is_isolated = matches!(&cx.program().surfaces.raw[..], [only] if !only.steers);
            round += 1;
            let is_spent = round > ROUNDS_PER_SURFACE * (self.boundary.surfaces.len() + 4);
            match disagreeing {
                Some(surface) if is_spent => return Ok(Branches::Tangled(surface)),
                // Inside a loop, the way of a surface can turn with its own side. That is no chatter if no flow reads it.
                None if is_spent && self.boundary.surfaces.iter().all(|&it| !cx.program().surfaces[it].steers) => {
                    return self.evaluate(cx).map(|()| Branches::AgreeWithFlow);
                }
                None if is_spent => {
                    return Ok(self
                        .boundary
                        .surfaces
                        .first()
                        .map_or(Branches::AgreeWithFlow, |&it| Branches::Tangled(it)));
                }
                _ if changed && is_isolated => return self.evaluate(cx).map(|()| Branches::AgreeWithFlow),
                _ if changed => {}
                Some(surface)
                    if let undecided @ (Branches::Chatter(_) | Branches::Tangled(_)) =
                        self.negotiate(cx, surface)? =>
                {
                    return Ok(undecided);
                }
                Some(_) => {}
                None => return self.find_trapped(cx),
            }
        }
    }

    /// A surface that has only just left its boundary is back on it if the flow has turned, and so is a switch that the
    /// flow has run along. Tells whether any is.
    #[cold]
    fn overrule_holds(&mut self, cx: &mut Context<'_>) -> bool {
        let known = self.overruled.len();
        for (surface, hold) in self.boundary.held.clone() {
            let difference = cx.program().surfaces[surface].difference as usize;
            let has_turned = match hold.band {
                None => self.direction(cx, surface).side != hold.side,
                Some(_) => {
                    is_on_boundary(cx.values()[difference], cx.errors()[difference])
                        && self.is_switch(cx, surface)
                        && self.direction(cx, surface) == Direction { side: -hold.side, manner: Manner::Transversal }
                }
            };
            if has_turned {
                self.overruled.push(hold.origin);
            }
        }
        self.overruled.len() > known
    }

    #[inline]
    fn clear_ways(&mut self, cx: &Context<'_>) {
        self.boundary.ways.clear();
        self.boundary.ways.resize(cx.program().surfaces.len(), Direction::REST);
    }

    fn take_sides(&mut self, cx: &Context<'_>, sides: &[Side]) {
        for (surface, way) in self.boundary.ways.iter_mut_enumerated() {
            way.side = side_among(sides, cx, surface).unwrap_or(way.side);
        }
    }

    /// Finds a surface that rests on its boundary with the flows on both sides pushing onto it. That is sliding too,
    /// and only as such is the moment watched at which one side lets go.
    #[inline]
    fn find_trapped(&mut self, cx: &mut Context<'_>) -> Fallible<Branches> {
        let rests = |&surface: &SurfaceId| {
            cx.program().surfaces[surface].steers
                && self.boundary.ways[surface].side == 0.0
                && self.released(cx, surface).is_none()
        };
        if !self.boundary.surfaces.iter().any(rests) || !cx.program().sites.is_empty() {
            return Ok(Branches::AgreeWithFlow);
        }
        let resting: SmallVec<[SurfaceId; 8]> = self.boundary.surfaces.iter().copied().filter(rests).collect();
        let mut trapped = resting.clone();
        for side in [1.0, -1.0, 0.0] {
            resting.iter().for_each(|&surface| self.boundary.ways[surface].side = side);
            self.evaluate(cx)?;
            trapped.retain(|surface| side == 0.0 || self.direction(cx, *surface).side == -side);
        }
        if let Some(&surface) = trapped.first() {
            return Ok(Branches::Chatter(surface));
        }
        let program = cx.program();
        let meets = |a: SurfaceId, b: SurfaceId| {
            a != b && program.cone(a).states.iter().any(|it| program.cone(b).states.contains(it))
        };
        let is_among_others =
            |&it: &SurfaceId| !program.modes.branch_slides.is_empty() || resting.iter().any(|&other| meets(it, other));
        let is_new = |&it: &SurfaceId| !self.examined.contains(&program.surface_origin(it)) && self.is_switch(cx, it);
        Ok(resting
            .iter()
            .copied()
            .filter(is_new)
            .find(is_among_others)
            .map_or(Branches::AgreeWithFlow, Branches::Resting))
    }

    #[inline]
    fn released(&self, cx: &Context<'_>, surface: SurfaceId) -> Option<Direction> {
        side_among(&self.released, cx, surface).map(|side| Direction { side, manner: Manner::Tangential })
    }

    /// Tries the branch that holds at the instant, then the one that this leads to, then the other.
    fn negotiate(&mut self, cx: &mut Context<'_>, surface: SurfaceId) -> Fallible<Branches> {
        // Within its error the dense output can contradict the flow, which would look like a reason to slide.
        let seen = self.seen_crossing(cx).filter(|&(seen, _)| seen == surface);
        if seen.is_some() {
            cx.disturb_flow();
        }
        let mut attempt = |side: f64| {
            self.boundary.ways[surface].side = side;
            self.evaluate(cx).map(|()| self.direction(cx, surface).side)
        };
        let first = attempt(0.0)?;
        if first == 0.0 {
            return Ok(Branches::AgreeWithFlow);
        }
        let onward = attempt(first)?;
        if onward == first {
            return Ok(Branches::AgreeWithFlow);
        }
        let back = attempt(-first)?;
        if back == -first {
            return Ok(Branches::AgreeWithFlow);
        }
        // There is nothing to mix if both sides rest, or if their flows are the same here.
        let is_corner = !cx.program().nature(cx.plan.template, surface).flow_jumps;
        if is_corner || (onward == 0.0 && back == 0.0) {
            if !is_corner && self.boundary.surfaces.len() > 1 {
                return Ok(Branches::Tangled(surface));
            }
            let side = seen.filter(|_| is_corner).map_or(first, |(_, way)| way.side);
            self.released.push(Side { origin: cx.program().surface_origin(surface), side });
            return Ok(Branches::AgreeWithFlow);
        }
        Ok(Branches::Chatter(surface))
    }

    /// The value that `register` would have if every surface on its boundary were still where it came from.
    pub fn value_just_before(&mut self, cx: &mut Context<'_>, register: Reg) -> Fallible<f64> {
        let mut reverse = |cx: &mut Context<'_>| {
            self.boundary.ways.iter_mut().for_each(|way| way.side = -way.side);
            self.evaluate(cx)
        };
        reverse(cx)?;
        let value = cx.value(register);
        reverse(cx).map(|()| value)
    }
}

#[inline]
fn side_among(sides: &[Side], cx: &Context<'_>, surface: SurfaceId) -> Option<f64> {
    sides.iter().find(|it| it.origin == cx.program().surface_origin(surface)).map(|it| it.side)
}
