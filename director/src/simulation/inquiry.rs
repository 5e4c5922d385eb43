//! What a program that starts many runs needs to know of a plan beforehand.

use crate::graph::{Node, Slot};
use crate::plan::Plan;
use epicycle_kernel::{Error, Ident, Name, Token};
use rustc_hash::FxHashSet;

#[doc(hidden)]
impl Plan {
    /// Whether giving `path` this value changes something that shaped an actor, so that the model must be built again.
    /// The error is the one that starting a run with it gives; building with it may still succeed.
    pub fn is_shaped_by(&self, path: &Ident, value: &Token) -> Result<bool, Error> {
        let graph = &self.0.graph;
        let constants = &self.0.constants;
        let written = self.0.setting(path, value)?;
        let mut shaping: FxHashSet<Slot> = constants.structural.iter().copied().collect();
        let mut pending = constants.structural.clone();
        while !pending.is_empty() {
            let definitions = pending.iter().filter_map(|slot| constants.definitions.get(slot).copied());
            let read = graph.cone(definitions, |_| false).into_iter().filter_map(|id| match graph.node(id) {
                Node::Var(slot) => Some(slot),
                _ => None,
            });
            pending = read.filter(|&slot| shaping.insert(slot)).collect();
        }
        Ok(written.iter().any(|(slot, _)| shaping.contains(slot)))
    }

    /// The names under which transitions and the top level's events are logged.
    pub fn logged_names(&self) -> Vec<Name> {
        let names = &self.0.names;
        let partition = &self.0.partition;
        let mut logged: Vec<Name> = names.emitted.iter().map(|&id| names.symbol(id).name.name).collect();
        for layout in &partition.layouts {
            let transitions = &partition.templates[layout.template as usize].items.transitions;
            let heard = transitions.iter().zip(&layout.items.transitions).filter(|(it, _)| !it.quiet);
            logged.extend(heard.map(|(_, &id)| self.0.transition_path(id)));
        }
        logged.sort_unstable();
        logged.dedup();
        logged
    }
}
