//! Long chains of choices by mode, as a state with a `der` in each of thousands of modes has.

use crate::graph::{Graph, Id, Node};
use crate::ids::ModeId;
use epicycle_codegen::op::Op;
use rustc_hash::{FxHashMap, FxHashSet};

/// A shorter chain is walked as fast as it is looked up.
const SHORTEST: usize = 16;

#[derive(Debug)]
pub(super) struct Cases {
    /// The first choice that tests each mode.
    links: FxHashMap<ModeId, Id>,
    otherwise: Id,
}

impl Cases {
    /// The long chains, by their first nodes.
    pub fn find(graph: &Graph, mode_tested_by: impl Fn(Id) -> Option<ModeId>) -> FxHashMap<Id, Cases> {
        let link = |id: Id| match graph.node(id) {
            Node::Op(Op::Select, [condition, _, otherwise]) => Some((mode_tested_by(condition)?, otherwise)),
            _ => None,
        };
        let mut chains = FxHashMap::default();
        let mut seen = FxHashSet::default();
        for first in (0..graph.nodes().len() as Id).rev() {
            let mut cases = Cases { links: FxHashMap::default(), otherwise: first };
            while let Some((mode, next)) = link(cases.otherwise).filter(|_| seen.insert(cases.otherwise)) {
                cases.links.entry(mode).or_insert(cases.otherwise);
                cases.otherwise = next;
            }
            chains.extend((cases.links.len() >= SHORTEST).then_some((first, cases)));
        }
        chains
    }

    /// Where the chain goes on, if only these modes may be active. A node comes after those that it reads.
    pub fn first_among(&self, modes: &[ModeId]) -> Id {
        modes.iter().filter_map(|mode| self.links.get(mode).copied()).max().unwrap_or(self.otherwise)
    }
}
