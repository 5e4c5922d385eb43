//! One pass over the whole program, which sets every latch.

use super::{Evaluator, ROUNDS_PER_SURFACE};
use crate::context::{Context, LoopSolving, Split};
use crate::halt::Fallible;
use crate::handover::{Boundary, Hold};
use crate::thresholds::NEGLIGIBLE;
use epicycle_codegen::op::{Op, Reg, sign};
use epicycle_codegen::rounding::{error, is_on_boundary};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::{Form, Program, Site};
use rustc_hash::FxHashMap;

/// All combinations of branches are tried for loops with up to this many surfaces inside.
const MOST_LOOP_SURFACES: usize = 10;

impl Evaluator {
    /// Runs the whole program, with each surface that is on its boundary taking the side of its way.
    #[inline]
    pub(super) fn evaluate(&mut self, cx: &mut Context<'_>) -> Fallible {
        self.directions.forget();
        self.holds.clear();
        if !cx.holds().is_empty() {
            self.place_holds(cx);
        }
        if cx.program().has_loops {
            return self.evaluate_loops(cx);
        }
        self.pass(cx);
        cx.external().trouble.take().map_or(Ok(()), |why| Err(cx.failure(why)))
    }

    fn place_holds(&mut self, cx: &Context<'_>) {
        let program = cx.program();
        let mut positions: FxHashMap<_, u32> = cx.holds().iter().map(|hold| hold.origin).zip(0..).collect();
        self.overruled.iter().for_each(|origin| _ = positions.remove(origin));
        self.holds.resize(program.size, None);
        for (id, surface) in program.surfaces.iter_enumerated().filter(|(_, surface)| !surface.is_domain) {
            self.holds[surface.difference as usize] = positions.get(&program.surface_origin(id)).copied();
        }
    }

    /// Looks for branches that agree with the solution that they give: from the last ones, then from a solution whose
    /// branches were free, and then among all.
    fn evaluate_loops(&mut self, cx: &mut Context<'_>) -> Fallible {
        let located =
            self.arrival.crossing.filter(|_| cx.is_on_trajectory()).map(|it| &cx.program().surfaces[it.surface]);
        let located = located.filter(|it| it.form == Form::Opaque && !self.touched.contains(&it.difference));
        self.touched.extend(located.map(|surface| surface.difference));
        let result = self.iterate_branches(cx, LoopSolving::Latched).or_else(|why| {
            cx.external().loop_solving = LoopSolving::Free;
            self.pass(cx);
            self.iterate_branches(cx, LoopSolving::Seeded).or_else(|_| self.search_branches(cx)).map_err(|_| why)
        });
        cx.external().loop_solving = LoopSolving::InFlow;
        result.map_err(|why| cx.failure(why))
    }

    fn iterate_branches(&mut self, cx: &mut Context<'_>, solving: LoopSolving) -> Result<(), String> {
        cx.external().loop_solving = solving;
        let mut first_trouble = None;
        // This is Newton's method on the loop's pieces, which ends in a few rounds or never.
        for _ in 0..ROUNDS_PER_SURFACE * (1 + cx.program().sites.len()) {
            let has_changed = self.pass(cx);
            match cx.external().trouble.take() {
                None if !has_changed => return Ok(()),
                Some(why) if !has_changed => return Err(why),
                trouble => first_trouble = first_trouble.or(trouble),
            }
        }
        Err(first_trouble.unwrap_or_else(|| {
            let chains = cx.plan.loop_names(cx.program().roots.unknowns.iter().map(|unknown| unknown.slot));
            format!("no branches of the algebraic loop {chains} agree with its solution; break it with a state")
        }))
    }

    fn search_branches(&mut self, cx: &mut Context<'_>) -> Result<(), String> {
        let tapes =
            cx.program().sites.iter().filter_map(|it| if let Site::Loop(it) = it { Some(&it.unlatched) } else { None });
        let latches: Vec<Reg> = tapes.flatten().filter(|instr| instr.op == Op::Side).map(|instr| instr.out).collect();
        let combinations = if (1..=MOST_LOOP_SURFACES).contains(&latches.len()) { 1 << latches.len() } else { 0 };
        let agrees = |combination: usize| {
            let Split { values, .. } = cx.split();
            for (k, &latch) in latches.iter().enumerate() {
                values[latch as usize] = if combination >> k & 1 == 0 { 1.0 } else { -1.0 };
            }
            self.iterate_branches(cx, LoopSolving::Latched).is_ok()
        };
        if (0..combinations).any(agrees) { Ok(()) } else { Err(String::new()) }
    }

    /// Tells whether any latch has changed.
    #[inline]
    fn pass(&mut self, cx: &mut Context<'_>) -> bool {
        let [has_jumped, has_assigned] = [cx.has_jumped(), cx.has_assigned()];
        let Split { mut caller, values, errors, holds, .. } = cx.split();
        let program = caller.program;
        let Boundary { surfaces, ways, held } = &mut self.boundary;
        let mut changed = false;
        surfaces.clear();
        held.clear();
        caller.external.trouble = None;
        caller.external.operations += program.main.len() as u64;
        for (instr, &tracked) in program.main.iter().zip(&program.tracked) {
            let [a, out] = [instr.args[0], instr.out].map(|reg| reg as usize);
            let latched = match instr.op {
                Op::Side | Op::SideAt => {
                    let hold = self.holds.get(a).copied().flatten().map(|position| holds[position as usize]);
                    let is_moved = |hold: &Hold| if hold.side == 0.0 { has_assigned } else { has_jumped };
                    let hold = hold.filter(|hold| lasts(hold, values[a], errors[a], is_moved(hold)));
                    let surface = (instr.op == Op::Side).then(|| SurfaceId::from_raw(instr.args[1]));
                    let is_touched = program.has_loops && self.touched.contains(&(a as Reg));
                    let leeway = if is_touched {
                        // The branches of a loop magnify a difference very unequally, as those of a diode do.
                        (errors[a] + input_rounding(program, errors)) / NEGLIGIBLE
                    } else {
                        errors[a]
                    };
                    match hold {
                        Some(hold) if hold.side != 0.0 => {
                            held.extend(surface.map(|surface| (surface, hold)));
                            hold.side
                        }
                        None if !is_on_boundary(values[a], leeway) => sign(values[a]),
                        _ => {
                            self.touched.extend(
                                (program.has_loops
                                    && !is_touched
                                    && surface.is_some_and(|it| program.surfaces[it].form == Form::Opaque))
                                .then_some(a as Reg),
                            );
                            surfaces.extend(surface);
                            // What does not move goes to neither side, whatever has been decided for its origin.
                            surface.filter(|_| program.varies[a]).map_or(0.0, |surface| ways[surface].side)
                        }
                    }
                }
                op @ (Op::Latch | Op::Finite) => op.apply(values[a], 0.0, 0.0),
                _ => {
                    caller.execute(instr, values);
                    if tracked {
                        errors[out] = error(instr, values[out], values, errors);
                    } else if instr.op == Op::Call {
                        errors[out] = errors[out].max(caller.noise_of(instr.out, values));
                    }
                    continue;
                }
            };
            // A loop that has failed says nothing of its branches.
            if !(latched.is_nan() && program.has_loops && caller.external.trouble.is_some()) {
                changed |= std::mem::replace(&mut values[out], latched).to_bits() != latched.to_bits();
            }
        }
        changed
    }
}

/// The largest error of a signal that flows into a loop.
fn input_rounding(program: &Program, errors: &[f64]) -> f64 {
    let inputs = program.signatures.iter().flat_map(|site| &site.reads).filter(|&&reg| program.varies[reg as usize]);
    inputs.fold(0.0, |largest: f64, &reg| largest.max(errors[reg as usize]))
}

/// Whether a difference is still what it was on arrival. If no state has been assigned, a projection may have moved it.
#[inline]
fn lasts(hold: &Hold, difference: f64, error: f64, has_jumped: bool) -> bool {
    let width = if has_jumped { 0.0 } else { hold.band.map_or(0.0, |band| band.width) };
    let is_put_on = hold.side == 0.0 && difference == 0.0;
    is_put_on || (difference - hold.value).abs() <= 2.0 * error + width
}
