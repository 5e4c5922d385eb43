//! When the default run jumps: when an invariant forces it, and where none ever can, when a guard allows it.

use super::algebra::{Bound, Values, as_number, conjoin, evaluate, is_empty, limits, names, solve};
use super::initial::Start;
use super::system::{Automaton, Edge, System};
use epicycle_kernel::{Expr, ExprKind, Function, Name};
use indexmap::{IndexMap, IndexSet};
use petgraph::graph::DiGraph;

/// An edge, by the index of its automaton and its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct EdgeId {
    pub automaton: usize,
    pub edge: usize,
}

/// For each label, the automata that declare it.
pub(super) fn participants(system: &System) -> Vec<Vec<usize>> {
    let mut all = vec![Vec::new(); system.labels.len()];
    for (a, automaton) in system.automata.iter().enumerate() {
        automaton.alphabet.iter().for_each(|label| all[*label].push(a));
    }
    all
}

/// Removes the edges whose label another automaton declares and never takes, since they can never be taken either.
pub(super) fn remove_dead_edges(system: &mut System) {
    let mut dead = IndexMap::new();
    for automaton in &system.automata {
        let taken: IndexSet<usize> = automaton.edges.iter().filter_map(|edge| edge.label).collect();
        dead.extend(automaton.alphabet.difference(&taken).map(|label| (*label, automaton.path.clone())));
    }
    for automaton in &mut system.automata {
        automaton.edges.retain(|edge| {
            let Some((label, path)) = edge.label.and_then(|label| dead.get_key_value(&label)) else { return true };
            let label = system.labels[*label];
            system
                .additions
                .notes
                .insert(format!("Jumps on `{label}` are left out: `{path}` has that label and never takes it."));
            false
        });
    }
}

/// The variables that tell the time: their rate is 1 in every location of some automaton, and nothing assigns them.
pub(super) fn clocks(system: &System) -> IndexSet<Name> {
    let assigned = system.assigned();
    let mut all = IndexSet::new();
    for Automaton { locations, .. } in &system.automata {
        let lasting = || locations.iter().filter(|location| !location.urgent);
        let ticks =
            |name: &Name| lasting().all(|location| location.rates.get(&**name).and_then(as_number) == Some(1.0));
        let candidates = lasting().take(1).flat_map(|location| location.rates.keys().map(|name| name.name));
        all.extend(candidates.filter(|name| ticks(name) && !assigned.contains(name)));
    }
    all
}

/// What must hold before an edge is taken: its guard, and its target's invariant on the new values.
pub(super) fn precondition(system: &System, automaton: &Automaton, edge: &Edge) -> Vec<Expr> {
    let kept = |conjunct: &Expr| {
        automaton.locations[edge.source].invariant.contains(conjunct) || edge.guard.contains(conjunct)
    };
    let target = automaton.locations[edge.target].invariant.iter();
    let plain = target.filter(|conjunct| !names([*conjunct]).iter().any(|name| system.is_output(*name)));
    let after = plain.map(|conjunct| conjunct.substitute(&|name| edge.resets.get(&*name).cloned()));
    edge.guard
        .iter()
        .cloned()
        .chain(after.filter(|conjunct| !kept(conjunct) && evaluate(conjunct, &|_| None) != Some(1.0)))
        .collect()
}

/// The edges that no invariant can force, each with the condition on which the default run takes it all the same.
pub(super) fn eager_edges(system: &System, start: &Start) -> IndexMap<EdgeId, Option<Expr>> {
    let clocks = clocks(system);
    let participants = participants(system);
    let constants = start.constants(system);
    let mut watchers = IndexMap::<Name, IndexSet<usize>>::new();
    let mut groups = IndexMap::<Result<usize, EdgeId>, Vec<EdgeId>>::new();
    for (a, automaton) in system.automata.iter().enumerate() {
        for name in names(automaton.locations.iter().flat_map(|location| &location.invariant)) {
            watchers.entry(name).or_default().insert(a);
        }
        for (e, edge) in automaton.edges.iter().enumerate() {
            let shared = edge.label.filter(|label| participants[*label].len() > 1);
            let id = EdgeId { automaton: a, edge: e };
            groups.entry(shared.ok_or(id)).or_default().push(id);
        }
    }
    let is_unforced = |&EdgeId { automaton: a, edge: e }: &EdgeId| {
        let automaton = &system.automata[a];
        let edge = &system.automata[a].edges[e];
        let source = &automaton.locations[edge.source];
        let target = &automaton.locations[edge.target];
        // A limit on the time of the whole run is not one that a jump gets around.
        let is_idle = |conjunct: &Expr| {
            let timed = |name: &Name| clocks.contains(name) && target.invariant.contains(conjunct);
            names([conjunct]).iter().all(|name| system.is_constant(*name) || timed(name))
        };
        let is_watched = |name: Name| watchers.get(&name).is_some_and(|all| all.iter().any(|other| *other != a));
        !(edge.asap || source.urgent || edge.resets.keys().any(|name| is_watched(name.name)))
            && source.invariant.iter().all(is_idle)
            && !names(&target.invariant).iter().any(|name| system.is_output(*name))
    };
    let cycles: Vec<Vec<usize>> = system.automata.iter().map(cycles).collect();
    let waits = |&EdgeId { automaton: a, edge: e }: &EdgeId| {
        let automaton = &system.automata[a];
        let edge = &system.automata[a].edges[e];
        // Nothing is to be gained by staying where nothing changes, as in a location that only sets things up.
        let is_still = automaton.locations[edge.source].rates.values().all(|rate| as_number(rate) == Some(0.0));
        let is_prelude = system.automata.len() == 1 && is_still && cycles[a][edge.source] != cycles[a][edge.target];
        is_prelude || names(&edge.guard).iter().any(|name| !system.is_constant(*name))
    };
    let mut eager = IndexMap::new();
    for group in groups.values().filter(|group| group.iter().all(is_unforced)) {
        // Of the automata that share a label, one says when, and the others follow.
        let leaders: IndexSet<usize> = group.iter().filter(|id| waits(id)).map(|id| id.automaton).collect();
        if leaders.len() != 1 {
            continue;
        }
        for &id @ EdgeId { automaton: a, edge: e } in group.iter().filter(|id| waits(id) || id.automaton != leaders[0])
        {
            let automaton = &system.automata[a];
            let edge = &system.automata[a].edges[e];
            let may_spin = a == leaders[0]
                && cycles[a][edge.source] == cycles[a][edge.target]
                && !rests(automaton, edge, &constants);
            let rises = |level| ExprKind::Call(Function::Rises, vec![level]).into();
            let level = conjoin(precondition(system, automaton, edge));
            eager.insert(id, if may_spin { level.map(rises) } else { level });
        }
    }
    eager
}

/// A number for each location, which is the same for those that lie on a common cycle.
fn cycles(automaton: &Automaton) -> Vec<usize> {
    let graph = DiGraph::<(), (), usize>::from_edges(automaton.edges.iter().map(|edge| (edge.source, edge.target)));
    let mut numbers = vec![0; automaton.locations.len()];
    for (number, members) in petgraph::algo::kosaraju_scc(&graph).iter().enumerate() {
        members.iter().for_each(|member| numbers[member.index()] = number);
    }
    numbers
}

/// Whether time is sure to pass after an edge, because the range of some variable rules out each edge that could follow.
fn rests(automaton: &Automaton, edge: &Edge, constants: Values<'_>) -> bool {
    let bounds =
        |guard: &[Expr], name| guard.iter().filter_map(|each| solve(each, name, constants)).collect::<Vec<_>>();
    let rules_out = |next: &Edge, name: Name| {
        let mut all = match edge.resets.get(&*name) {
            Some(value) => vec![Bound::Equal(value.clone())],
            None => bounds(&edge.guard, name),
        };
        all.extend(bounds(&next.guard, name));
        let sides = all.into_iter().flat_map(|bound| match bound {
            Bound::Equal(value) => vec![Bound::Lower(value.clone()), Bound::Upper(value)],
            side => vec![side],
        });
        limits(&sides.collect::<Vec<_>>()).is_some_and(|range| is_empty(&range, constants))
    };
    let mut following = automaton.edges.iter().filter(|next| next.source == edge.target);
    following.all(|next| names(&next.guard).into_iter().any(|name| constants(name).is_none() && rules_out(next, name)))
}
