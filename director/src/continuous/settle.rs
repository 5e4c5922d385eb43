//! Computes every signal at one microstep: the side of each surface, branches that agree with the flow that they
//! select, and sliding where no branch does.

use crate::event::direction::{Direction, Directions, Instant, Manner};
use crate::graph::{Id, TAU_SLOT};
use crate::part::{Outcome, Runner, listing};
use crate::schedule::program::Form;
use crate::simulation::Status;
use epicycle_codegen::op::{Op, sign};
use epicycle_codegen::rounding::{error, is_on_boundary, side_at};
use smallvec::SmallVec;

/// How often the branches inside an algebraic loop may be tried before they are called inconsistent.
const LOOP_ROUNDS: usize = 50;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settling {
    /// The surfaces that are on their boundary.
    pub boundary: Vec<u32>,
    /// For each surface, the way that it is taken to go if it is on its boundary.
    pub ways: Vec<Direction>,
    /// Surfaces, by origin, that must not slide, with the side that they take instead.
    released: Vec<(Id, f64)>,
    directions: Directions,
}

impl Settling {
    /// The longest time that a surface on its boundary needs to clear its rounding error, or 0 if none is slow.
    pub fn slowest_departure(&self) -> f64 {
        self.directions.slowest
    }
}

impl Runner<'_> {
    pub fn settle(&mut self) -> Outcome {
        self.work.settling.released.clear();
        self.work.settling.directions.slowest = 0.0;
        loop {
            if std::mem::take(&mut self.part.state.modes_changed) || !self.part.program.key.branch_slides.is_empty() {
                self.make_key();
                self.switch_program()?;
            }
            while let Some(surface) = self.choose_branches()? {
                self.begin_sliding(surface)?;
            }
            let program = &self.part.program;
            let Some(ended) = program.roots.slides.iter().position(|slide| self.value(slide.holds) != 1.0) else {
                break;
            };
            match program.key.mode_slides.get(ended) {
                Some(_) => self.end_mode_slide(ended),
                None => {
                    let slide = &program.roots.slides[ended];
                    let [above, below] = slide.sides.map(|side| self.value(side));
                    let side = if above > 0.0 { 1.0 } else { below.min(0.0) };
                    self.work.settling.released.push((slide.origin, side));
                }
            }
        }
        if self.part.program.has_singularities || self.part.state.flowing.lingered > 0.0 {
            self.linger_if_undefined()?;
        }
        self.work.journal.settled_at = Some(self.work.journal.replaced.len());
        Ok(())
    }

    fn begin_sliding(&mut self, surface: u32) -> Outcome {
        let program = &self.part.program;
        if !self.settings.sliding {
            let name = self.surface_name(program.origin(program.surfaces[surface as usize].latch));
            return Err(self.halt(Status::Zeno, format!("the flow chatters on {name}, and `sliding` is off")));
        }
        self.work.key.clone_from(&program.key);
        self.work.key.branch_slides.push(surface);
        self.switch_program()
    }

    /// Gives every surface a side that agrees with the flow, or finds one that has no such side.
    fn choose_branches(&mut self) -> Outcome<Option<u32>> {
        let program = &self.part.program;
        let ways = &mut self.work.settling.ways;
        ways.clear();
        ways.resize(program.surfaces.len(), Direction::REST);
        if let Some((surface, way)) = self.seen_crossing().filter(|it| !program.surfaces[it.0 as usize].steers) {
            self.work.settling.ways[surface as usize] = way;
        }
        for round in 0.. {
            self.evaluate()?;
            let mut changed = false;
            let mut disagreeing = None;
            for position in 0..self.work.settling.boundary.len() {
                let surface = self.work.settling.boundary[position];
                let way = self.released(surface).unwrap_or_else(|| self.direction(surface));
                let steers = self.part.program.surfaces[surface as usize].steers && self.released(surface).is_none();
                let taken = &mut self.work.settling.ways[surface as usize];
                if way.side != taken.side && steers && round > 0 {
                    disagreeing = disagreeing.or(Some(surface));
                } else {
                    changed |= way.side != std::mem::replace(taken, way).side;
                }
            }
            match disagreeing {
                _ if round > 16 + 4 * self.work.settling.boundary.len() => break,
                _ if changed && self.only_its_side_changed() => return self.evaluate().map(|()| None),
                _ if changed => {}
                Some(surface) if !self.negotiate(surface)? => return Ok(Some(surface)),
                Some(_) => {}
                None => return self.find_trapped(),
            }
        }
        let program = &self.part.program;
        let name = |&surface: &u32| self.surface_name(program.origin(program.surfaces[surface as usize].latch));
        let names = listing(self.work.settling.boundary.iter().map(name));
        let cause =
            format!("the state is on {names} at once, and no choice of branches or sliding there agrees with the flow");
        Err(self.halt(Status::Zeno, format!("{cause}; give one of the switches some hysteresis")))
    }

    /// Finds a surface that rests on its boundary with the flows on both sides pushing onto it. That is sliding too,
    /// and only as such is the moment watched at which one side lets go.
    #[inline]
    fn find_trapped(&mut self) -> Outcome<Option<u32>> {
        let program = &self.part.program;
        let settling = &self.work.settling;
        let rests = |&surface: &u32| {
            program.surfaces[surface as usize].steers
                && settling.ways[surface as usize].side == 0.0
                && self.released(surface).is_none()
        };
        if !settling.boundary.iter().any(rests) || !program.sites.is_empty() {
            return Ok(None);
        }
        let resting: SmallVec<[u32; 8]> = settling.boundary.iter().copied().filter(rests).collect();
        let mut trapped = resting.clone();
        for side in [1.0, -1.0, 0.0] {
            resting.iter().for_each(|&surface| self.work.settling.ways[surface as usize].side = side);
            self.evaluate()?;
            trapped.retain(|surface| side == 0.0 || self.direction(*surface).side == -side);
        }
        Ok(trapped.first().copied())
    }

    /// Whether the one surface on its boundary is read by no other surface and not by the flow.
    fn only_its_side_changed(&self) -> bool {
        matches!(&self.part.program.surfaces[..], [only] if !only.steers)
    }

    fn released(&self, surface: u32) -> Option<Direction> {
        let program = &self.part.program;
        let origin = || program.origin(program.surfaces[surface as usize].latch);
        let found = self.work.settling.released.iter().find(|released| released.0 == origin());
        found.map(|&(_, side)| Direction { side, manner: Manner::Tangential })
    }

    /// Tries the branch that holds at the instant, then the one that this leads to, then the other.
    fn negotiate(&mut self, surface: u32) -> Outcome<bool> {
        // Within its error the dense output can contradict the flow, which would look like a reason to slide.
        self.part.state.flowing.disturbed |= self.seen_crossing().is_some_and(|it| it.0 == surface);
        let mut attempt = |side: f64| {
            self.work.settling.ways[surface as usize].side = side;
            self.evaluate().map(|()| self.direction(surface).side)
        };
        let first = attempt(0.0)?;
        if first == 0.0 {
            return Ok(true);
        }
        let onward = attempt(first)?;
        if onward == first {
            return Ok(true);
        }
        let back = attempt(-first)?;
        if onward == 0.0 && back == 0.0 {
            // Both sides rest, so there is nothing to blend.
            let program = &self.part.program;
            self.work.settling.released.push((program.origin(program.surfaces[surface as usize].latch), first));
            return Ok(true);
        }
        Ok(back == -first)
    }

    /// Runs the whole program, with each surface that is on its boundary taking the side in `ways`.
    pub(super) fn evaluate(&mut self) -> Outcome {
        let (mut caller, state, _, work) = self.split();
        let program = caller.program;
        let values = &mut state.values[..];
        let errors = &mut state.errors[..];
        let Settling { boundary, ways, directions, .. } = &mut work.settling;
        directions.forget();
        for round in 0..LOOP_ROUNDS {
            let mut changed = false;
            caller.external.is_unlatched = round >= LOOP_ROUNDS / 2;
            boundary.clear();
            caller.external.trouble = None;
            for (instr, &tracked) in program.main.iter().zip(&program.tracked) {
                let [a, out] = [instr.args[0], instr.out].map(|reg| reg as usize);
                let latched = match instr.op {
                    Op::Side if is_on_boundary(values[a], errors[a]) => {
                        boundary.push(instr.args[1]);
                        ways[instr.args[1] as usize].side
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
                let latched = if latched.is_nan() && program.has_loops && caller.external.trouble.is_some() {
                    -values[out]
                } else {
                    latched
                };
                changed |= std::mem::replace(&mut values[out], latched).to_bits() != latched.to_bits();
            }
            caller.external.is_unlatched = false;
            if !(changed && program.has_loops) {
                return self.part.external.trouble.take().map_or(Ok(()), |why| Err(self.failure(why)));
            }
        }
        let unknowns = self.part.program.roots.unknowns.iter();
        let chains = listing(unknowns.map(|&(slot, _)| self.blueprint.names.cycle(self.layout.slots[slot as usize])));
        Err(self.failure(format!(
            "no branches of the algebraic loop {chains} agree with its solution; break it with a state"
        )))
    }

    /// The crossing that the search has just found, for as long as the trajectory that it was found on still holds.
    /// The dense output knows its direction better than the derivatives at one of its points, above all when stiff.
    fn seen_crossing(&self) -> Option<(u32, Direction)> {
        let flowing = &self.part.state.flowing;
        let located = flowing.located.filter(|_| !flowing.disturbed && flowing.program == self.part.program.hash)?;
        Some((located.surface, Direction { side: located.onward?, manner: Manner::Transversal }))
    }

    pub(super) fn flow_is_unchanged(&self) -> bool {
        let flowing = &self.part.state.flowing;
        let program = &self.part.program;
        let is_same = |(&reg, before): (&u32, &f64)| self.value(reg).to_bits() == before.to_bits();
        !flowing.disturbed
            && flowing.program == program.hash
            && program.flow_inputs.iter().zip(&flowing.inputs).all(is_same)
    }

    fn direction(&mut self, surface: u32) -> Direction {
        let seen = self.seen_crossing().filter(|it| it.0 == surface && self.flow_is_unchanged());
        let program = &*self.part.program;
        let state = &self.part.state;
        if program.surfaces[surface as usize].form == Form::Frozen {
            return Direction::REST;
        }
        let at = Instant { program, values: &state.values, errors: &state.errors, blur: state.reacting.blur };
        let directions = &mut self.work.settling.directions;
        match seen {
            // Only the solver's error can cross an equilibrium.
            Some(_) if directions.is_equilibrium(surface as usize, at) => Direction::REST,
            Some((_, way)) => way,
            None => directions.of(surface as usize, at).unwrap_or_else(|| self.feel_direction(surface)),
        }
    }

    /// How fast the difference of the surface with this origin changes, or NaN if that is not known.
    pub fn speed_of(&mut self, origin: Id) -> f64 {
        let program = &*self.part.program;
        let state = &self.part.state;
        let at = Instant { program, values: &state.values, errors: &state.errors, blur: state.reacting.blur };
        let surface = program.surfaces.iter().position(|it| program.origin(it.latch) == origin);
        surface.map_or(f64::NAN, |it| self.work.settling.directions.first_derivative(program.cone(it), at).magnitude())
    }

    /// Where there are no derivatives, tiny Euler steps show the way.
    #[cold]
    fn feel_direction(&mut self, surface: u32) -> Direction {
        if self.part.program.rates().iter().any(|&rate| !self.value(rate).is_finite()) {
            return self.work.settling.ways[surface as usize];
        }
        let now = self.part.state.now;
        let h = self.part.state.flowing.h;
        let scale = (1e-3 * self.settings.span()).min(if h > 0.0 { h } else { f64::INFINITY });
        let shortest = (1e-7 * scale).max(1e3 * self.settings.resolution(now));
        let (mut caller, state, _, work) = self.split();
        let program = caller.program;
        let values = &mut state.values;
        let difference = program.surfaces[surface as usize].difference as usize;
        let before = values[difference];
        let noise = state.errors[difference];
        let trouble = caller.external.trouble.take();
        let microstep = std::mem::take(&mut caller.external.microstep);
        work.states.clone_from(values);
        let mut way = Direction::REST;
        for (length, manner) in [(shortest, Manner::Transversal), (1e3 * shortest, Manner::Tangential)] {
            for _ in 0..3 {
                for (&slot, &rate) in program.states().iter().zip(program.rates()) {
                    values[slot as usize] += length * values[rate as usize];
                }
                values[TAU_SLOT as usize] += length;
                caller.run(&program.varying, values);
            }
            let change = values[difference] - before;
            values.copy_from_slice(&work.states);
            if change.abs() > noise {
                way = Direction { side: sign(change), manner };
                break;
            }
        }
        caller.external.microstep = microstep;
        caller.external.trouble = trouble;
        way
    }

    /// Whether `register` would be true if every surface on its boundary were still where it came from.
    pub fn held_just_before(&mut self, register: u32) -> Outcome<bool> {
        let reverse = |runner: &mut Self| {
            runner.work.settling.ways.iter_mut().for_each(|way| way.side = -way.side);
            runner.evaluate()
        };
        reverse(self)?;
        let held = self.value(register) == 1.0;
        reverse(self).map(|()| held)
    }
}
