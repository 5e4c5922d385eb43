//! Computes the signals: by one pass, or by as many as the branches of loops need.

use super::pass::pass;
use super::{Evaluator, ROUNDS_PER_SURFACE};
use crate::context::{Context, LoopSolving, Split};
use crate::halt::Fallible;
use epicycle_codegen::op::{Op, Reg};
use epicycle_codegen::rounding::{error, is_on_boundary, side_at};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::program::{Form, Site};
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
        pass(self, cx);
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
            pass(self, cx);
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
            let has_changed = pass(self, cx);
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

    /// Gives the staircases that are not followed their left limits. All else that moves must have been computed.
    #[cold]
    pub fn renew_staircases(&mut self, cx: &mut Context<'_>) {
        self.directions.forget();
        for index in 0..cx.unfollowed().map_or(0, |staircases| staircases.instrs.len()) {
            let position = cx.unfollowed().map_or(0, |staircases| staircases.instrs[index] as usize);
            let instr = cx.program().main[position];
            let [a, out] = [instr.args[0], instr.out].map(|reg| reg as usize);
            let has_arrived =
                instr.op == Op::Side && cx.program().varies[a] && is_on_boundary(cx.values()[a], cx.errors()[a]);
            let before = if has_arrived { self.side_before(cx, SurfaceId::from_raw(instr.args[1])) } else { 0.0 };
            let Split { mut caller, values, errors, .. } = cx.split();
            match instr.op {
                Op::Side if has_arrived => values[out] = before,
                Op::Side | Op::SideAt => values[out] = side_at(values[a], errors[a]),
                _ => caller.execute(&instr, values),
            }
            if caller.program.tracked[position] {
                errors[out] = error(&instr, values[out], values, errors);
            }
        }
    }
}
