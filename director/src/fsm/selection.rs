//! The transitions that are enabled in a microstep, and the order in which each machine tries them.

use super::Primed;
use crate::context::Context;
use crate::halt::Fallible;
use crate::log::Log;
use epicycle_codegen::op::{Reg, draw};
use epicycle_plan::ids::{MachineId, ModeId, Slot, TransitionId};
use epicycle_plan::ir::RandomStream;
use index_vec::IndexVec;
use smallvec::SmallVec;

/// An enabled transition.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub transition: TransitionId,
    pub machine: MachineId,
    pub holds_now: bool,
    /// Whether it stays enabled just after the instant, and whether the invariants after it would hold there too.
    pub holds_after: bool,
    pub has_post_invariant: bool,
    /// The register of its guard, if that has no value.
    pub undefined: Option<Reg>,
    pub weight: f64,
}

/// Transitions that can only fire together: one, or those that a label joins.
#[derive(Clone, Debug)]
pub(super) struct Move {
    pub members: SmallVec<[Candidate; 1]>,
    pub is_dropped: bool,
}

/// One machine's share of a move.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    pub candidate: Candidate,
    pub of_move: usize,
    pub rank: Rank,
}

/// A turn's place in its machine's order. The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// Transitions on `zeno` come before all others.
    ZenoByDecision(usize),
    Zeno,
    ByDecision(usize),
    AsWritten(TransitionId),
}

/// A transition that lost a draw by weight.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outdrawn {
    pub loser: TransitionId,
    pub winner: TransitionId,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Selection {
    pub candidates: Vec<Candidate>,
    pub moves: Vec<Move>,
    /// How many moves have been looked at as optional ones, and the due times of those that stay enabled.
    pub admitted: usize,
    pub waiting: Vec<Slot>,
    pub turns: Vec<Turn>,
    /// For each mode, whether a transition that preempts has left it or one around it.
    pub preempted: IndexVec<ModeId, bool>,
    pub deferred: Vec<Primed>,
    pub outdrawn: Vec<Outdrawn>,
}

impl Selection {
    /// Lists the transitions whose guards are not false, other than those of the `idle` machine.
    #[inline]
    pub fn find_enabled(&mut self, cx: &Context<'_>, idle: Option<MachineId>) {
        self.candidates.clear();
        for guard in &cx.program().roots.guards {
            let [now, after] = [guard.now, guard.after].map(|reg| cx.value(reg));
            if now == 0.0 && after == 0.0 {
                continue;
            }
            let machine = cx.transition(guard.transition).machine;
            if Some(machine) == idle {
                continue;
            }
            self.candidates.push(Candidate {
                transition: guard.transition,
                machine,
                holds_now: now == 1.0,
                holds_after: after == 1.0,
                has_post_invariant: cx.value(guard.post_invariant) == 1.0,
                undefined: (now != 1.0 && after != 1.0).then_some(if now.is_nan() { guard.now } else { guard.after }),
                weight: cx.value(guard.weight),
            });
        }
    }

    pub fn deal_turns(&mut self, cx: &Context<'_>) {
        self.turns.clear();
        for (of_move, each) in self.moves.iter().enumerate() {
            self.turns.extend(each.members.iter().map(|&candidate| {
                let id = candidate.transition;
                Turn {
                    candidate,
                    of_move,
                    rank: if cx.transition(id).on_zeno { Rank::Zeno } else { Rank::AsWritten(id) },
                }
            }));
        }
        self.sort_turns();
    }

    pub fn sort_turns(&mut self) {
        self.turns.retain(|turn| !self.moves[turn.of_move].is_dropped);
        self.turns.sort_unstable_by_key(|turn| (turn.candidate.machine, turn.rank, turn.of_move));
    }

    /// Of each machine's weighted transitions keeps one, at the place of the first.
    pub fn draw_by_weight(&mut self, cx: &mut Context<'_>, log: &mut Log) -> Fallible {
        let Selection { turns, moves, outdrawn, .. } = self;
        outdrawn.clear();
        let items = &cx.plan.template.items;
        let is_weighted = |turn: &&mut Turn| {
            items.transitions[turn.candidate.transition].weight.is_some() && turn.candidate.undefined.is_none()
        };
        for own in turns.chunk_by_mut(|a, b| a.candidate.machine == b.candidate.machine) {
            let Some(stream) = items.machines[own[0].candidate.machine].stream else { continue };
            let mut weighted: SmallVec<[&mut Turn; 8]> =
                own.iter_mut().filter(is_weighted).filter(|it| !moves[it.of_move].is_dropped).collect();
            let Some(rank) = weighted.first().map(|turn| turn.rank) else { continue };
            if let Some(bad) = weighted.iter().find(|turn| !(0.0..f64::INFINITY).contains(&turn.candidate.weight)) {
                let name = cx.plan.transition_name(bad.candidate.transition);
                let weight = bad.candidate.weight;
                return Err(cx.failure(format!("the weight of {name} is {weight}; it must be finite and not negative")));
            }
            weighted.iter().for_each(|turn| moves[turn.of_move].is_dropped = true);
            weighted.retain(|turn| turn.candidate.weight > 0.0);
            // A label can put one transition into several moves, among which the other machines choose.
            let mut shares = std::mem::take(&mut weighted);
            let mut weighted: SmallVec<[&mut [&mut Turn]; 8]> =
                shares.chunk_by_mut(|a, b| a.candidate.transition == b.candidate.transition).collect();
            let chosen = match &mut log.decisions {
                _ if weighted.len() < 2 => 0,
                Some(decisions) => decisions.decide(weighted.len()),
                None => {
                    let mut left =
                        next_draw(cx, stream) * weighted.iter().map(|turns| turns[0].candidate.weight).sum::<f64>();
                    let passes = |turns: &&&mut [&mut Turn]| {
                        left -= turns[0].candidate.weight;
                        left > 0.0
                    };
                    weighted.iter().take_while(passes).count().min(weighted.len() - 1)
                }
            };
            let Some(won) = weighted.get_mut(chosen) else { continue };
            for turn in won.iter_mut() {
                moves[turn.of_move].is_dropped = false;
                turn.rank = rank;
            }
            let winner = won[0].candidate.transition;
            let losers = weighted.iter().map(|turns| turns[0].candidate.transition).filter(|&loser| loser != winner);
            outdrawn.extend(losers.map(|loser| Outdrawn { loser, winner }));
        }
        self.sort_turns();
        Ok(())
    }
}

pub(super) fn next_draw(cx: &mut Context<'_>, stream: RandomStream) -> f64 {
    cx.overwrite(stream.count, cx.value(stream.count) + 1.0);
    draw(cx.value(stream.key), cx.value(stream.count))
}
