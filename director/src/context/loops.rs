//! Which solution of an algebraic loop is looked for, and from where.

use super::Caller;
use super::newton::{Equations, Newton};
use crate::thresholds::NEGLIGIBLE;
use epicycle_codegen::op::{Instr, Reg};
use epicycle_plan::ids::Slot;
use epicycle_plan::schedule::program::Loop;
use rustc_hash::FxHashSet;

/// Where all the unknowns start, at an instant, if the last solution leads nowhere.
const OTHER_STARTS: [f64; 6] = [1.0, -1.0, 0.1, -0.1, 30.0, -30.0];

/// A loop with one unknown is scanned over this many decades to either side of 1, at this many points in each.
const DECADES: i32 = 15;
const POINTS_PER_DECADE: i32 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LoopSolving {
    /// It follows the last solution, under frozen branches for as long as those have one.
    #[default]
    InFlow,
    /// At an instant, under the branches that the latches hold.
    Latched,
    /// At an instant, with branches that follow each trial point.
    Free,
    /// As `Latched`, from the solution that is in the registers.
    Seeded,
}

impl Caller<'_> {
    pub(super) fn solve(&mut self, algebraic_loop: &Loop, values: &mut [f64]) -> Result<(), String> {
        let Loop { unknowns, tape, unlatched } = algebraic_loop;
        let mut newton = std::mem::take(&mut self.external.newton);
        let is_solved = match self.external.loop_solving {
            LoopSolving::Latched | LoopSolving::Seeded => {
                self.search(&mut newton, &mut Equations { unknowns, tape, values })
            }
            LoopSolving::Free => keeping_latches(unlatched, values, |values| {
                self.search(&mut newton, &mut Equations { unknowns, tape: unlatched, values })
            }),
            // Beyond a switch that is yet to be located, the latched branch may have no solution.
            LoopSolving::InFlow => {
                self.follow(&mut newton, &mut Equations { unknowns, tape, values })
                    || (tape.len() < unlatched.len()
                        && keeping_latches(unlatched, values, |values| {
                            self.follow(&mut newton, &mut Equations { unknowns, tape: unlatched, values })
                        }))
            }
        };
        self.external.newton = newton;
        if is_solved {
            return Ok(());
        }
        Err(format!(
            "Newton's method finds no solution of the algebraic loop {}; give one of its signals a `guess`, or if it \
             should have none, break it with a state",
            self.plan.loop_names(unknowns.iter().map(|unknown| unknown.slot))
        ))
    }

    /// Starts from the last committed solution, so that it depends on no trial step and stays on one branch.
    fn follow(&mut self, newton: &mut Newton, equations: &mut Equations<'_>) -> bool {
        newton.start_at(
            equations
                .unknowns
                .iter()
                .map(|it| self.last_result(it.slot).or(self.guess(it.slot, equations.values)).unwrap_or(0.0)),
        );
        newton.solve(self, equations)
    }

    fn guess(&self, slot: Slot, values: &[f64]) -> Option<f64> {
        self.plan.template.guess(slot).map(|guess| values[guess])
    }

    fn search(&mut self, newton: &mut Newton, equations: &mut Equations<'_>) -> bool {
        let unknowns = equations.unknowns;
        if self.external.loop_solving == LoopSolving::Seeded {
            newton.start_at(unknowns.iter().map(|it| equations.values[it.slot]));
            if newton.solve(self, equations) {
                return true;
            }
        }
        // Where a loop is torn depends on its names, so with several signals "from 0" would mean nothing.
        let has_start =
            unknowns.iter().any(|it| self.last_result(it.slot).or(self.guess(it.slot, equations.values)).is_some());
        if (has_start || self.signals_in(equations.tape).len() < 2) && self.follow(newton, equations) {
            return true;
        }
        let signals = self.signals_in(equations.tape);
        let mut starts: Vec<f64> = [0.0].into_iter().chain(OTHER_STARTS).collect();
        if unknowns.len() == 1 {
            starts.extend(self.scan(equations));
        }
        let mut best: Option<(Rank, Vec<f64>)> = None;
        for start in starts {
            newton.start_at(unknowns.iter().map(|_| start));
            if newton.solve(self, equations) {
                let rank = Rank::of(signals.iter().map(|&reg| equations.values[reg as usize]));
                if best.as_ref().is_none_or(|(best, _)| rank.precedes(best)) {
                    best = Some((rank, unknowns.iter().map(|it| equations.values[it.slot]).collect()));
                }
            }
        }
        best.is_some_and(|(_, point)| equations.misfit(self, point.into_iter()).is_finite())
    }

    /// A point near each place where the residual changes its sign.
    fn scan(&mut self, equations: &mut Equations<'_>) -> Vec<f64> {
        let last = DECADES * POINTS_PER_DECADE;
        let sizes = (-last..=last).map(|k| 10f64.powf(f64::from(k) / f64::from(POINTS_PER_DECADE)));
        let points: Vec<f64> = sizes.clone().rev().map(|size| -size).chain(sizes).collect();
        let residuals: Vec<f64> = points.iter().map(|&point| equations.residual_at(self, point)).collect();
        let changes = (1..points.len())
            .filter(|&k| residuals[k - 1] * residuals[k] <= 0.0 || residuals[k - 1].is_nan() != residuals[k].is_nan());
        changes.flat_map(|k| [points[k - 1], points[k]]).collect()
    }

    fn signals_in(&self, tape: &[Instr]) -> Vec<Reg> {
        let mut signals: Vec<Reg> = tape.iter().map(|instr| instr.out).collect();
        let named: FxHashSet<Reg> = self.program.roots.signals.iter().copied().collect();
        signals.retain(|reg| named.contains(reg));
        signals
    }
}

/// Of several solutions, the one whose signals are nearest to zero is taken, and of two as near, the more positive.
struct Rank {
    distance: f64,
    sum: f64,
}

impl Rank {
    fn of(signals: impl Iterator<Item = f64> + Clone) -> Rank {
        let signals = signals.filter(|signal| signal.is_finite());
        Rank { distance: signals.clone().fold(0.0, f64::hypot), sum: signals.sum() }
    }

    fn precedes(&self, other: &Rank) -> bool {
        let slack = NEGLIGIBLE * other.distance;
        self.distance < other.distance - slack
            || (self.distance <= other.distance + slack && self.sum > other.sum + slack)
    }
}

fn keeping_latches(tape: &[Instr], values: &mut [f64], work: impl FnOnce(&mut [f64]) -> bool) -> bool {
    let latches = tape.iter().filter(|instr| instr.op.is_latch()).map(|instr| instr.out as usize);
    let before: Vec<(usize, f64)> = latches.map(|reg| (reg, values[reg])).collect();
    let result = work(values);
    before.into_iter().for_each(|(reg, value)| values[reg] = value);
    result
}
