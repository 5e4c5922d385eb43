//! Computes every signal at one microstep: the side of each surface, branches that agree with the flow that they
//! select, and sliding where no branch does. It changes no mode.

mod direction;
mod step_off;

use crate::context::{Context, Split};
use crate::event::direction::{Direction, Directions, Manner};
use crate::halt::{Fallible, Status};
use crate::handover::{Arrival, Boundary};
use epicycle_codegen::op::{Op, Reg, sign};
use epicycle_codegen::rounding::{error, is_on_boundary, side_at};
use epicycle_plan::graph::Id;
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::names::listing;
use smallvec::SmallVec;

/// How often the branches inside an algebraic loop may be tried before they are called inconsistent.
const LOOP_ROUNDS: usize = 50;

/// It holds nothing from one instant to the next, so one serves all subsystems.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evaluator {
    arrival: Arrival,
    boundary: Boundary,
    released: Vec<Release>,
    directions: Directions,
    steps_off_singularity: bool,
}

/// A surface that must not slide, with the side that it takes instead.
#[derive(Clone, Copy, Debug)]
struct Release {
    origin: Id,
    side: f64,
}

pub(crate) enum Resolution {
    Settled,
    /// The program's slide between modes with this index no longer holds. The caller ends it, and resolves again.
    ModeSlideEnds(usize),
}

enum Branches {
    AgreeWithFlow,
    /// No side of this surface agrees with the flow.
    Chatter(SurfaceId),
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
        self.directions.slowest = 0.0;
    }

    #[inline]
    pub fn boundary(&self) -> &Boundary {
        &self.boundary
    }

    #[inline]
    pub fn steps_off_singularity(&self) -> bool {
        self.steps_off_singularity
    }

    /// The longest time that a surface on its boundary needs to clear its rounding error, or 0 if none is slow.
    #[inline]
    pub fn slowest_departure(&self) -> f64 {
        self.directions.slowest
    }

    pub fn resolve(&mut self, cx: &mut Context<'_>) -> Fallible<Resolution> {
        loop {
            if cx.take_modes_changed() || !cx.program().modes.branch_slides.is_empty() {
                cx.select_program()?;
            }
            while let Branches::Chatter(surface) = self.choose_branches(cx)? {
                if !cx.settings.sliding {
                    let cause = format!("the flow chatters on {}, and `sliding` is off", cx.surface_name(surface));
                    return Err(cx.halt(Status::Zeno, cause));
                }
                cx.slide_on(surface)?;
            }
            let program = cx.program();
            let Some(ended) = program.roots.slides.iter().position(|slide| cx.value(slide.holds) != 1.0) else { break };
            if ended < program.modes.mode_slides.len() {
                return Ok(Resolution::ModeSlideEnds(ended));
            }
            let slide = &program.roots.slides[ended];
            let [above, below] = slide.sides.map(|side| cx.value(side));
            self.released.push(Release { origin: slide.origin, side: if above > 0.0 { 1.0 } else { below.min(0.0) } });
        }
        if cx.program().has_singularities || self.arrival.stepped_off > 0.0 {
            self.step_off_singularity(cx)?;
        }
        cx.mark_settled();
        Ok(Resolution::Settled)
    }

    /// Gives every surface a side that agrees with the flow, or finds one that has no such side.
    fn choose_branches(&mut self, cx: &mut Context<'_>) -> Fallible<Branches> {
        self.boundary.ways.clear();
        self.boundary.ways.resize(cx.program().surfaces.len(), Direction::REST);
        if let Some((surface, way)) = self.seen_crossing(cx).filter(|&(it, _)| !cx.program().surfaces[it].steers) {
            self.boundary.ways[surface] = way;
        }
        for round in 0.. {
            self.evaluate(cx)?;
            let mut changed = false;
            let mut disagreeing = None;
            for position in 0..self.boundary.surfaces.len() {
                let surface = self.boundary.surfaces[position];
                let released = self.released(cx, surface);
                let way = released.unwrap_or_else(|| self.direction(cx, surface));
                let steers = cx.program().surfaces[surface].steers && released.is_none();
                let taken = &mut self.boundary.ways[surface];
                if way.side != taken.side && steers && round > 0 {
                    disagreeing = disagreeing.or(Some(surface));
                } else {
                    changed |= way.side != std::mem::replace(taken, way).side;
                }
            }
            // A program's only surface is read by no other, so only the flow could make its side matter.
            let is_isolated = matches!(&cx.program().surfaces.raw[..], [only] if !only.steers);
            match disagreeing {
                _ if round > 16 + 4 * self.boundary.surfaces.len() => break,
                _ if changed && is_isolated => return self.evaluate(cx).map(|()| Branches::AgreeWithFlow),
                _ if changed => {}
                Some(surface) if let chatter @ Branches::Chatter(_) = self.negotiate(cx, surface)? => {
                    return Ok(chatter);
                }
                Some(_) => {}
                None => return self.find_trapped(cx),
            }
        }
        let names = listing(self.boundary.surfaces.iter().map(|&surface| cx.surface_name(surface)));
        let cause =
            format!("the state is on {names} at once, and no choice of branches or sliding there agrees with the flow");
        Err(cx.halt(Status::Zeno, format!("{cause}; give one of the switches some hysteresis")))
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
        Ok(trapped.first().map_or(Branches::AgreeWithFlow, |&surface| Branches::Chatter(surface)))
    }

    #[inline]
    fn released(&self, cx: &Context<'_>, surface: SurfaceId) -> Option<Direction> {
        let found = self.released.iter().find(|release| release.origin == cx.program().surface_origin(surface));
        found.map(|release| Direction { side: release.side, manner: Manner::Tangential })
    }

    /// Tries the branch that holds at the instant, then the one that this leads to, then the other.
    fn negotiate(&mut self, cx: &mut Context<'_>, surface: SurfaceId) -> Fallible<Branches> {
        // Within its error the dense output can contradict the flow, which would look like a reason to slide.
        if self.seen_crossing(cx).is_some_and(|(seen, _)| seen == surface) {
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
        if onward == 0.0 && back == 0.0 {
            // Both sides rest, so there is nothing to blend.
            self.released.push(Release { origin: cx.program().surface_origin(surface), side: first });
            return Ok(Branches::AgreeWithFlow);
        }
        Ok(if back == -first { Branches::AgreeWithFlow } else { Branches::Chatter(surface) })
    }

    /// Runs the whole program, with each surface that is on its boundary taking the side of its way.
    fn evaluate(&mut self, cx: &mut Context<'_>) -> Fallible {
        let Split { mut caller, values, errors, .. } = cx.split();
        let program = caller.program;
        let Boundary { surfaces, ways } = &mut self.boundary;
        self.directions.forget();
        for round in 0..LOOP_ROUNDS {
            let mut changed = false;
            caller.external.is_unlatched = round >= LOOP_ROUNDS / 2;
            surfaces.clear();
            caller.external.trouble = None;
            for (instr, &tracked) in program.main.iter().zip(&program.tracked) {
                let [a, out] = [instr.args[0], instr.out].map(|reg| reg as usize);
                let latched = match instr.op {
                    Op::Side if is_on_boundary(values[a], errors[a]) => {
                        let surface = SurfaceId::from_raw(instr.args[1]);
                        surfaces.push(surface);
                        ways[surface].side
                    }
                    Op::Side => sign(values[a]),
                    Op::SideAt => side_at(values[a], errors[a]),
                    op @ (Op::Latch | Op::Finite) => op.apply(values[a], 0.0, 0.0),
                    _ => {
                        caller.execute(instr, values);
                        if tracked {
                            errors[out] = error(instr, values[out], values, errors);
                        }
                        continue;
                    }
                };
                // A loop that fails under stale branches gets its next try under others.
                let has_failed = latched.is_nan() && program.has_loops && caller.external.trouble.is_some();
                let latched = if has_failed { -values[out] } else { latched };
                changed |= std::mem::replace(&mut values[out], latched).to_bits() != latched.to_bits();
            }
            caller.external.is_unlatched = false;
            if !(changed && program.has_loops) {
                return cx.external().trouble.take().map_or(Ok(()), |why| Err(cx.failure(why)));
            }
        }
        let chains = cx.plan.loop_names(cx.program().roots.unknowns.iter().map(|unknown| unknown.slot));
        Err(cx.failure(format!(
            "no branches of the algebraic loop {chains} agree with its solution; break it with a state"
        )))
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
