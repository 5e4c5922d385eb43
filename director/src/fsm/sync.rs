//! Transitions that share a label. Only the enabled ones are ever combined, so no product automaton is built.

use super::selection::{Candidate, Move, Selection, Turn};
use crate::context::{Context, Warning};
use crate::log::Log;
use epicycle_plan::ids::{MachineId, TransitionId, span};
use epicycle_plan::ir::LabelStep;
use epicycle_plan::schedule::template::Template;
use index_vec::{IndexVec, index_vec};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

/// How many ways of firing one label are weighed in a microstep, in order of priority: those of twelve regions with two
/// choices each.
const MOST_COMBINATIONS: usize = 4096;

/// Where priority alone decides, the first way fires. Later ones only stand in if an outer machine preempts it.
const FEW_COMBINATIONS: usize = 256;

type Flags = IndexVec<MachineId, bool>;
type Combination = SmallVec<[Candidate; 1]>;

impl Selection {
    /// Makes a move of each candidate without a label, and of each complete set of candidates with one.
    pub fn form_moves(&mut self, cx: &mut Context<'_>, log: &mut Log) {
        let template = cx.plan.template;
        let Selection { candidates, moves, .. } = self;
        let is_joined =
            |it: &Candidate| template.items.transitions[it.transition].synchronised && it.undefined.is_none();
        moves.clear();
        moves.extend(
            candidates.iter().filter(|it| !is_joined(it)).map(|&it| Move { members: smallvec![it], is_dropped: false }),
        );
        if moves.len() == candidates.len() {
            return;
        }
        let is_plain = |it: &Candidate| {
            let item = &template.items.transitions[it.transition];
            item.to.is_some() && item.due.is_none() && item.weight.is_none()
        };
        let is_by_priority = log.decisions.is_none() && candidates.iter().filter(|it| is_joined(it)).all(is_plain);
        let most = if is_by_priority { FEW_COMBINATIONS } else { MOST_COMBINATIONS };
        for label in &template.items.labels {
            let mut stack: Vec<Vec<Combination>> = Vec::new();
            let mut ways = Vec::new();
            // Guards conjoin: all hold at the instant, or all just after it.
            for is_after in [false, true] {
                let holds = |it: &Candidate| is_joined(it) && if is_after { it.holds_after } else { it.holds_now };
                let mut is_cut = false;
                for &step in &label.steps {
                    let offers = match step {
                        LabelStep::Transition(id) => {
                            let found =
                                candidates.binary_search_by_key(&id, |it| it.transition).map(|found| candidates[found]);
                            found.into_iter().filter(holds).map(|it| smallvec![it]).collect()
                        }
                        LabelStep::Any(count) => stack.drain(stack.len() - count as usize..).flatten().collect(),
                        LabelStep::All(count) => {
                            let combine = |left: Vec<_>, right: Vec<_>| {
                                is_cut |= left.len() * right.len() > most;
                                combine(left, &right, most)
                            };
                            stack.drain(stack.len() - count as usize..).reduce(combine).unwrap_or_default()
                        }
                    };
                    stack.push(offers);
                }
                if is_cut && !is_by_priority && stack.iter().any(|ways| !ways.is_empty()) {
                    cx.warn(Warning::Combinations);
                    log.decisions
                        .iter_mut()
                        .flat_map(|it| &mut it.marks)
                        .for_each(|marks| marks.has_skipped_orders = true);
                }
                ways.extend(stack.drain(..).flatten().filter(|all| !is_after || !all.iter().all(|it| it.holds_now)));
            }
            if ways.len() > 1 {
                let places: FxHashMap<&LabelStep, usize> = label.steps.iter().zip(0..).collect();
                let place = |it: &Candidate| places[&LabelStep::Transition(it.transition)];
                ways.sort_by_cached_key(|members| members.iter().map(place).collect::<Vec<_>>());
            }
            moves.extend(ways.into_iter().map(|members| Move { members, is_dropped: false }));
        }
    }

    /// Drops every joint move that not all of its machines will get to, so that the rest fire whole.
    ///
    /// A move is taken when it is the next for all of its machines. If their priorities contradict each other, the
    /// machine whose path comes first has its way.
    pub fn reconcile_labels(&mut self, template: &Template) {
        if self.moves.iter().all(|it| it.members.len() == 1) {
            return;
        }
        let items = &template.items;
        let item = |candidate: &Candidate| &items.transitions[candidate.transition];
        let is_barred =
            |members: &[Candidate], closed: &Flags, has_assigned: &Flags, used: &FxHashSet<TransitionId>| {
                // An earlier assignment might spoil a guard, so a move that can wait does so until the next microstep.
                let can_wait = members.iter().all(|it| !item(it).triggered);
                members.iter().any(|it| {
                    closed[it.machine] || used.contains(&it.transition) || (can_wait && has_assigned[it.machine])
                })
            };
        let mut waiting: Vec<Turn> = self.turns.clone();
        let mut closed = index_vec![false; items.machines.len()];
        let mut has_assigned = index_vec![false; items.machines.len()];
        let mut used = FxHashSet::default();
        while let Some(first) = waiting.first() {
            let own_turns = |machine: MachineId| {
                let first = waiting.partition_point(|turn| turn.candidate.machine < machine);
                waiting[first..].iter().take_while(move |turn| turn.candidate.machine == machine)
            };
            let outer = |&machine: &MachineId| items.modes[items.machines[machine].within].machine;
            let is_next = |member: &Candidate, of_move: usize| {
                let around = std::iter::successors(outer(&member.machine), outer);
                own_turns(member.machine).take(1).chain(around.flat_map(own_turns)).all(|turn| turn.of_move == of_move)
            };
            let is_ready = |&of_move: &usize| self.moves[of_move].members.iter().all(|it| is_next(it, of_move));
            let taken = distinct_moves(&waiting).find(is_ready).unwrap_or(first.of_move);
            waiting.retain(|turn| turn.of_move != taken);
            let Move { members, is_dropped } = &mut self.moves[taken];
            if is_barred(members, &closed, &has_assigned, &used) {
                *is_dropped = members.len() > 1;
                continue;
            }
            for member in members.iter() {
                used.insert(member.transition);
                has_assigned[member.machine] |= !item(member).set.is_empty();
                closed[member.machine] |= item(member).to.is_some();
                if item(member).to.is_some() && item(member).preemptive {
                    machines_inside(template, member.machine).for_each(|inner| closed[inner] = true);
                }
            }
            // Thousands of rival ways of one label end here, and not one by one.
            if distinct_moves(&waiting)
                .all(|of_move| is_barred(&self.moves[of_move].members, &closed, &has_assigned, &used))
            {
                for turn in waiting.drain(..) {
                    let rival = &mut self.moves[turn.of_move];
                    rival.is_dropped = rival.members.len() > 1;
                }
            }
        }
    }
}

/// The moves of these turns, each at its first.
fn distinct_moves(turns: &[Turn]) -> impl Iterator<Item = usize> {
    let mut seen = FxHashSet::default();
    turns.iter().map(|turn| turn.of_move).filter(move |&of_move| seen.insert(of_move))
}

/// The machines in the modes of `outer`, at every depth.
fn machines_inside(template: &Template, outer: MachineId) -> impl Iterator<Item = MachineId> {
    let modes =
        template.items.machines[outer].modes.iter().flat_map(|&mode| span(mode, template.modes[mode].last_inside));
    modes.flat_map(|mode| template.modes[mode].machines.iter().copied())
}

fn combine(mut left: Vec<Combination>, right: &[Combination], most: usize) -> Vec<Combination> {
    if let [only] = right {
        left.truncate(most);
        left.iter_mut().for_each(|one| one.extend_from_slice(only));
        return left;
    }
    let pairs = left.iter().flat_map(|one| right.iter().map(move |other| one.iter().chain(other).copied().collect()));
    pairs.take(most).collect()
}
