//! Where choices are scripted, a machine's enabled transitions may go in any order.

use super::selection::{Rank, Selection, Turn};
use crate::log::Decisions;
use epicycle_plan::graph::Node;
use epicycle_plan::ids::Slot;
use epicycle_plan::ir::{Role, Transition};
use epicycle_plan::schedule::template::Template;
use rustc_hash::{FxHashMap, FxHashSet};

/// Every order is offered of up to this many transitions without a destination. Of more, only which goes first.
const MOST_PERMUTED: usize = 6;

impl Selection {
    #[cold]
    pub fn follow_decisions(&mut self, template: &Template, decisions: &mut Decisions) {
        let item = |turn: &Turn| &template.items.transitions[turn.candidate.transition];
        let is_open = |turn: &&Turn| turn.candidate.undefined.is_none() && !item(turn).quiet;
        // The place that decisions give each move.
        let mut places = FxHashMap::<usize, usize>::default();
        let mut orderings = Vec::new();
        let mut has_skipped = false;
        for own in self.turns.chunk_by(|a, b| a.candidate.machine == b.candidate.machine) {
            let mut open: Vec<&Turn> = own.iter().filter(is_open).collect();
            if open.iter().any(|turn| places.contains_key(&turn.of_move)) {
                continue;
            }
            let first = decisions.taken.len();
            let is_crowded = open.iter().filter(|turn| item(turn).to.is_none()).count() > MOST_PERMUTED;
            while open.len() > 1 && !commute(template, open.iter().map(|turn| item(turn))) {
                let turn = open.remove(decisions.decide(open.len()));
                places.insert(turn.of_move, places.len());
                if item(turn).to.is_some() {
                    break;
                } else if is_crowded {
                    has_skipped = true;
                    open.retain(|turn| item(turn).to.is_some());
                }
            }
            if decisions.taken.len() > first {
                orderings.push((own[0].candidate.machine, first..decisions.taken.len()));
            }
        }
        if let Some(marks) = &mut decisions.marks {
            // A label ties one machine's order to what others do.
            orderings.retain(|_| self.moves.iter().all(|it| it.members.len() == 1));
            marks.orderings = orderings;
            marks.has_skipped_orders |= has_skipped;
        }
        for turn in &mut self.turns {
            let place = places.get(&turn.of_move).copied();
            turn.rank = match item(turn).on_zeno {
                true => place.map_or(Rank::Zeno, Rank::ZenoByDecision),
                false => place.map_or(turn.rank, Rank::ByDecision),
            };
        }
        self.sort_turns();
    }
}

/// Whether all of them fire in any order, and none touches what another writes.
fn commute<'t>(template: &Template, items: impl Iterator<Item = &'t Transition> + Clone) -> bool {
    if items.clone().any(|item| item.to.is_some() || item.synchronised) {
        return false;
    }
    let mut writers: FxHashMap<Slot, usize> = FxHashMap::default();
    for (index, item) in items.clone().enumerate() {
        let written: FxHashSet<Slot> =
            item.set.iter().map(|write| write.slot).chain(item.emit.iter().map(|emit| emit.present)).collect();
        if written.into_iter().any(|slot| writers.insert(slot, index).is_some()) {
            return false;
        }
    }
    let graph = &template.graph;
    items.enumerate().all(|(index, item)| {
        let values = item.set.iter().chain(item.emit.iter().flat_map(|emit| &emit.value)).map(|write| write.value);
        graph.cone(values.chain([item.now, item.after]), |_| false).into_iter().all(|id| match graph.node(id) {
            Node::Var(slot) => {
                !matches!(template.roles[slot], Role::Forward { .. } | Role::Computed { .. })
                    && writers.get(&slot).is_none_or(|&writer| writer == index)
            }
            _ => true,
        })
    })
}
