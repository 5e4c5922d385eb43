//! What can end a step: the table of predictable breakpoints, and the surfaces that are searched for.

use super::{Located, Watch};
use crate::event::curve::{Curve, Curved, Sampled, Stretch};
use crate::event::direction::Manner;
use crate::event::search::{Find, Phase, Quarry, search_domain};
use crate::graph::TIME_SLOT;
use crate::ir::{Role, TOP};
use crate::part::Runner;
use crate::schedule::program::Form;
use crate::time::Time;
use epicycle_codegen::op::Op;

impl Runner<'_> {
    /// Marks the registers whose changes can matter, which leaves out the branches that are not taken.
    fn mark_live(&mut self) {
        let program = &self.part.program;
        let values = &self.part.state.values;
        let live = &mut self.work.marks;
        live.clear();
        live.resize(program.size, false);
        program.watched_roots.iter().for_each(|&root| live[root as usize] = true);
        for instr in program.main.iter().rev() {
            match instr.args {
                _ if !live[instr.out as usize] => {}
                [condition, then, otherwise] if instr.op == Op::Select => {
                    live[condition as usize] = true;
                    live[if values[condition as usize] == 0.0 { otherwise } else { then } as usize] = true;
                }
                _ => instr.operands().iter().for_each(|&reg| live[reg as usize] = true),
            }
        }
    }

    /// At the end of an instant, while the workspace still holds this part's boundary, lists the surfaces to search
    /// for and finds the next predictable breakpoint.
    pub fn choose_watches(&mut self) {
        let all_are_live = self.part.program.watched_roots.is_empty();
        if !all_are_live {
            self.mark_live();
        }
        let mut breakpoint = self.settings.stop.earlier(self.next_scheduled()).earlier(self.next_native_request());
        let program = &*self.part.program;
        let now = self.part.state.now;
        let mut watches = std::mem::take(&mut self.part.state.flowing.watches);
        let mut boundary = self.work.settling.boundary.iter().peekable();
        watches.clear();
        for (index, surface) in (0..).zip(&program.surfaces) {
            let side = self.value(surface.latch);
            let is_on_boundary = boundary.next_if_eq(&&index).is_some();
            match surface.form {
                _ if side.is_nan() || !(all_are_live || self.work.marks[surface.latch as usize]) => {}
                Form::Frozen => {}
                Form::Linear if self.value(surface.difference).is_infinite() => {}
                Form::Timed(clock) if !surface.is_domain => {
                    let (reading, slope) =
                        self.work.workshop.timed_root(program.cone(index as usize), &self.part.state.values, clock);
                    if side * slope < 0.0 {
                        let origin = match self.template.roles[clock as usize] {
                            _ if clock == TIME_SLOT => Time::default(),
                            Role::Clock(mode) => self.time_in(self.template.items.modes[mode as usize].origin),
                            _ => self.time_in(self.template.items.modes[TOP as usize].origin),
                        };
                        breakpoint = breakpoint.earlier(origin.plus(reading));
                    }
                }
                _ => watches.push(Watch {
                    surface: index,
                    side,
                    offset: if is_on_boundary { f64::NAN } else { 0.0 },
                    phase: if is_on_boundary { Phase::Leaving } else { Phase::Clear },
                    is_tangential: is_on_boundary
                        && self.work.settling.ways[index as usize].manner != Manner::Transversal,
                }),
            }
        }
        breakpoint = breakpoint.earlier(self.end_of_lingering());
        if breakpoint <= now {
            breakpoint = now.plus(self.settings.resolution(now).max(self.settings.shortest_step(now)));
        }
        self.part.state.flowing.watches = watches;
        self.part.state.flowing.breakpoint = self.settings.or_stop(breakpoint);
    }

    /// The first place in the rest of the present step at which a watched surface reaches its boundary.
    #[inline]
    pub(super) fn search(&mut self) -> Option<(f64, Find)> {
        self.part.state.flowing.located = None;
        if self.part.state.flowing.watches.is_empty() {
            return None;
        }
        if self.settings.checks_ends_only && !self.some_sign_has_changed() {
            return None;
        }
        let spent = self.part.state.flowing.solver.stats().dense_evaluations;
        self.prepare_dense();
        let program = &*self.part.program;
        let state = &mut self.part.state;
        state.flowing.dense_evaluations += state.flowing.solver.stats().dense_evaluations - spent;
        let is_screened = !matches!(state.flowing.watches[..], [only] if program.surfaces[only.surface as usize].form == Form::Linear);
        if is_screened {
            let step = Stretch { dense: state.flowing.solver.dense(), h: state.flowing.h, registers: &state.values };
            self.work.workshop.bound_all(program.all_differences(), step, &mut self.work.bounds);
        }
        let mut first: Option<(f64, Find)> = None;
        for position in 0..state.flowing.watches.len() {
            let mut watch = self.part.state.flowing.watches[position];
            if is_screened && watch.phase == Phase::Clear && self.is_out_of_reach(&watch) {
                continue;
            }
            let found = self.search_for(&mut watch, first.map_or(1.0, |found| found.0));
            self.part.state.flowing.watches[position] = watch;
            if let Some((theta, find)) =
                found.filter(|found| first.is_none_or(|first| found.0 < first.0 || first.1 == Find::Unfinished))
            {
                let onward = (find == Find::Crossing && watch.side != 0.0).then_some(-watch.side);
                let was_leaving = watch.phase == Phase::Leaving;
                self.part.state.flowing.located = Some(Located { surface: watch.surface, onward, was_leaving });
                first = Some((theta, find));
            }
        }
        first
    }

    #[inline]
    fn is_out_of_reach(&self, watch: &Watch) -> bool {
        let range = self.work.bounds[watch.surface as usize];
        match self.part.program.surfaces[watch.surface as usize].is_domain {
            true => range.is_bounded() && !range.gaps,
            false => !range.gaps && if watch.side > 0.0 { range.low > 0.0 } else { range.high < 0.0 },
        }
    }

    /// What other simulators do, kept to measure the cost of the guarantee against.
    fn some_sign_has_changed(&mut self) -> bool {
        self.load(1.0);
        let (mut caller, state, ..) = self.split();
        let cone = caller.program.all_differences();
        caller.run(&cone.program_instrs, &mut state.values);
        let has_changed = |watch: &Watch| {
            let difference = state.values[caller.program.surfaces[watch.surface as usize].difference as usize];
            watch.phase != Phase::Clear || watch.side * difference <= 0.0
        };
        state.flowing.watches.iter().any(has_changed)
    }

    #[inline]
    fn search_for(&mut self, watch: &mut Watch, to: f64) -> Option<(f64, Find)> {
        let program = &*self.part.program;
        let state = &self.part.state;
        let surface = &program.surfaces[watch.surface as usize];
        let flowing = &state.flowing;
        let finest = (0.01 * self.settings.resolution(flowing.start) / flowing.h).max(1e-30);
        let margin = 2.0 * f64::EPSILON * flowing.start.high.abs() / flowing.h;
        let mut hunt = Hunt { from: flowing.cursor, to, finest, margin, slack: 0.0, is_domain: surface.is_domain };
        if watch.phase == Phase::Leaving {
            hunt.slack = state.errors[surface.difference as usize];
        }
        if surface.form == Form::Opaque {
            let difference = surface.difference;
            let sample = |theta: f64| {
                self.load(theta);
                self.run_varying();
                self.value(difference)
            };
            return hunt.run(watch, &mut Sampled(sample));
        }
        let cone = program.cone(watch.surface as usize);
        let step = Stretch { dense: flowing.solver.dense(), h: flowing.h, registers: &state.values };
        let mut curved = Curved { cone, step, shop: &mut self.work.workshop };
        if watch.phase == Phase::Leaving && watch.is_tangential {
            hunt.slack += curved.spread(hunt.from, self.settings.control.rtol, self.settings.control.atol);
        }
        match surface.form {
            Form::Curved => hunt.run(watch, &mut curved),
            _ => hunt.run(watch, &mut self.work.workshop.linear(cone, step)),
        }
    }
}

struct Hunt {
    from: f64,
    to: f64,
    finest: f64,
    margin: f64,
    slack: f64,
    is_domain: bool,
}

impl Hunt {
    #[inline]
    fn run(&self, watch: &mut Watch, curve: &mut impl Curve) -> Option<(f64, Find)> {
        let Hunt { from, to, finest, margin, slack, .. } = *self;
        if self.is_domain {
            return search_domain(curve, from, to, finest);
        }
        if watch.offset.is_nan() {
            watch.offset = curve.value(from);
        }
        if watch.side == 0.0 {
            // A surface that rests on its boundary has left it once it is beyond the solver's tolerance.
            let band = (slack + 4.0 * curve.noise(to)).max(f64::MIN_POSITIVE);
            return [1.0, -1.0].into_iter().fold(None, |first: Option<(f64, Find)>, side| {
                let mut quarry =
                    Quarry { side, offset: watch.offset - side * band, slack, margin, phase: Phase::Clear };
                quarry.search(curve, from, first.map_or(to, |found| found.0), finest).or(first)
            });
        }
        let mut quarry = Quarry { side: watch.side, offset: watch.offset, slack, margin, phase: watch.phase };
        let found = quarry.search(curve, from, to, finest);
        watch.phase = quarry.phase;
        watch.offset = quarry.offset;
        found
    }
}
