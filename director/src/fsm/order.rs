//! Where choices are scripted, a machine's enabled transitions may go in any order.

use super::select::{Selection, Turn};
use crate::graph::{Node, Slot};
use crate::ir::{Role, Transition};
use crate::part::Runner;
use rustc_hash::{FxHashMap, FxHashSet};

/// Every order is offered of up to this many transitions without a destination. Of more, only which goes first.
const MOST_PERMUTED: usize = 6;

impl Runner<'_> {
    fn item(&self, turn: &Turn) -> &Transition {
        &self.template.items.transitions[turn.candidate.transition as usize]
    }

    #[cold]
    pub(super) fn follow_decisions(&mut self, selection: &mut Selection) {
        let Some(mut decisions) = self.log.decisions.take() else { return };
        let is_open = |turn: &&Turn| turn.candidate.undefined.is_none() && !self.item(turn).quiet;
        let mut ranks = FxHashMap::<usize, i64>::default();
        let mut orderings = Vec::new();
        let mut has_skipped = false;
        for own in selection.turns.chunk_by(|a, b| a.candidate.machine == b.candidate.machine) {
            let mut open: Vec<&Turn> = own.iter().filter(is_open).collect();
            if open.iter().any(|turn| ranks.contains_key(&turn.of_move)) {
                continue;
            }
            let first = decisions.taken.len();
            let is_crowded = open.iter().filter(|turn| self.item(turn).to.is_none()).count() > MOST_PERMUTED;
            while open.len() > 1 && !self.commute(&open) {
                let turn = open.remove(decisions.decide(open.len()));
                ranks.insert(turn.of_move, i64::from(i32::MIN) + ranks.len() as i64);
                if self.item(turn).to.is_some() {
                    break;
                } else if is_crowded {
                    has_skipped = true;
                    open.retain(|turn| self.item(turn).to.is_some());
                }
            }
            orderings.extend(
                (decisions.taken.len() > first).then(|| (own[0].candidate.machine, first..decisions.taken.len())),
            );
        }
        if let Some(marks) = &mut decisions.marks {
            // A label ties one machine's order to what others do.
            orderings.retain(|_| selection.moves.iter().all(|it| it.members.len() == 1));
            marks.orderings = orderings;
            marks.has_skipped_orders |= has_skipped;
        }
        for turn in &mut selection.turns {
            let promoted = ranks.get(&turn.of_move).copied();
            turn.rank =
                if self.item(turn).on_zeno { promoted.unwrap_or(0) - (1 << 40) } else { promoted.unwrap_or(turn.rank) };
        }
        selection.sort_turns();
        self.log.decisions = Some(decisions);
    }

    /// Whether all of them fire in any order, and none touches what another writes.
    fn commute(&self, turns: &[&Turn]) -> bool {
        if turns.iter().any(|turn| self.item(turn).to.is_some() || self.item(turn).synchronised) {
            return false;
        }
        let mut writers: FxHashMap<Slot, usize> = FxHashMap::default();
        for (index, item) in turns.iter().map(|turn| self.item(turn)).enumerate() {
            let written: FxHashSet<Slot> =
                item.set.iter().map(|write| write.slot).chain(item.emit.iter().map(|emit| emit.present)).collect();
            if written.into_iter().any(|slot| writers.insert(slot, index).is_some()) {
                return false;
            }
        }
        let graph = &self.template.graph;
        turns.iter().map(|turn| self.item(turn)).enumerate().all(|(index, item)| {
            let values = item.set.iter().chain(item.emit.iter().flat_map(|emit| &emit.value)).map(|write| write.value);
            graph.cone(values.chain([item.now, item.after]), |_| false).into_iter().all(|id| match graph.node(id) {
                Node::Var(slot) => {
                    !matches!(self.template.roles[slot as usize], Role::Forward { .. } | Role::Computed { .. })
                        && writers.get(&slot).is_none_or(|&writer| writer == index)
                }
                _ => true,
            })
        })
    }
}
