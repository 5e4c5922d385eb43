//! Modes that nothing reaches, and transitions that an earlier one hides.

use super::{Bodies, Warning, WarningKind, identity};
use crate::compiled_model::CompiledModel;
use crate::graph::{Graph, Id, Node, ONE, ZERO};
use crate::ids::{MachineId, ModeId, TransitionId};
use crate::ir::{TOP, Transition};
use crate::schedule::template::Template;
use epicycle_codegen::op::Op;
use index_vec::{IndexVec, index_vec};
use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

/// With how many earlier transitions of its mode each one is compared, other than those with the very same guard.
const MOST_RIVALS: usize = 32;
/// A guard with more conjuncts than this is compared only as a whole.
const MOST_CONJUNCTS: usize = 32;

pub(super) fn find(compiled: &CompiledModel, bodies: &Bodies<'_>) -> Vec<Warning> {
    let names = &compiled.names;
    let partition = &compiled.partition;
    let findings: IndexVec<_, _> = partition.templates.iter().map(|it| (unreached_modes(it), hiders(it))).collect();
    let mut modes = IndexMap::new();
    let mut transitions = IndexMap::new();
    for layout in &partition.layouts {
        let items = &partition.templates[layout.template].items;
        let (unreached, hiders) = &findings[layout.template];
        for &mode in unreached {
            let scope = names.modes[layout.modes[mode]];
            modes.extend(identity(bodies, scope).map(|body| (body, &names.scope(scope).name)));
        }
        let mut ordinal = 0;
        for (id, (item, hider)) in items.transitions.iter().zip(hiders).enumerate() {
            let is_first = id == 0 || items.transitions[id - 1].machine != item.machine;
            ordinal = if is_first { 0 } else { ordinal + usize::from(item.rule.index() == id) };
            let name = |id: usize| &names.transitions[layout.transitions[id]];
            if let Some(body) = identity(bodies, name(id).scope) {
                // One with several sources is hidden only if it is in all of them.
                let hidden = transitions.entry((body, ordinal)).or_insert(hider.map(|by| (name(id), name(by.index()))));
                hidden.take_if(|_| hider.is_none());
            }
        }
    }
    let modes = modes.into_values().map(|name| {
        let message = format!("nothing reaches the mode `{name}`");
        Warning::new(
            WarningKind::UnreachableMode,
            message,
            &name.place,
            "add a transition to it from a mode that is reached, or remove it",
        )
    });
    let transitions = transitions.into_values().flatten().map(|(hidden, by)| {
        let message = format!(
            "the transition `{}` is hidden by the earlier `{}`, which fires whenever it could",
            hidden.label, by.label
        );
        let help = "put it first or narrow the earlier guard; if the choice is meant, give both a `weight`, or follow it with `explore`";
        Warning::new(WarningKind::HiddenTransition, message, &hidden.place, help)
    });
    modes.chain(transitions).collect()
}

/// The outermost modes that no chain of transitions leads to. Any guard but a plain `false` may come to hold.
fn unreached_modes(template: &Template) -> Vec<ModeId> {
    let items = &template.items;
    let mut onward: IndexVec<ModeId, Vec<ModeId>> = index_vec![Vec::new(); items.modes.len()];
    items.machines.iter().for_each(|it| onward[it.within].extend(it.modes.get(it.initial as usize)));
    items.transitions.iter().filter(|it| it.guard != ZERO).for_each(|it| onward[it.within].extend(it.to));
    let mut is_reached = index_vec![false; items.modes.len()];
    let mut open = vec![TOP];
    while let Some(mode) = open.pop() {
        is_reached[mode] = true;
        open.append(&mut onward[mode]);
    }
    let machines = items.machines.iter().filter(|machine| is_reached[machine.within]);
    machines.flat_map(|machine| &machine.modes).copied().filter(|&mode| !is_reached[mode]).collect()
}

/// For each transition, an earlier one that hides it.
fn hiders(template: &Template) -> Vec<Option<TransitionId>> {
    let items = &template.items;
    let graph = &template.graph;
    let guards: IndexVec<TransitionId, [Vec<Id>; 2]> =
        items.transitions.iter().map(|it| [it.now, it.after].map(|root| conjuncts(template, root))).collect();
    let mut rivals: FxHashMap<(MachineId, ModeId), Vec<TransitionId>> = FxHashMap::default();
    let mut same: FxHashMap<(MachineId, Id, Id), TransitionId> = FxHashMap::default();
    let mut first_weighted: FxHashMap<MachineId, TransitionId> = FxHashMap::default();
    let mut hider = |(id, item): (TransitionId, &Transition)| {
        // Those with weights all stand at the place of the first.
        let place = if item.weight.is_some() { *first_weighted.entry(item.machine).or_insert(id) } else { id };
        let around = items.machines[item.machine].within;
        let hides = |&other: &TransitionId| {
            let follows = |k: usize| {
                let own = &guards[id][k];
                let others = &guards[other][k];
                others.iter().all(|&wanted| own.iter().any(|&known| implies(graph, known, wanted)))
            };
            let rival = &items.transitions[other];
            other < place && rival.rule != item.rule && rival.on_zeno == item.on_zeno && follows(0) && follows(1)
        };
        let earlier = [around, item.within].into_iter().filter_map(|mode| rivals.get(&(item.machine, mode))).flatten();
        let found = earlier.chain(same.get(&(item.machine, item.now, item.after))).copied().find(hides);

        // After a transition that comes back to its source, the once rule may let the next one fire.
        let may_give_way =
            !item.triggered && item.now != item.after && (item.to == Some(item.within) || item.within == around);
        let is_forced = item.due.is_none() && item.weight.is_none() && !item.synchronised;
        if item.to.is_some() && is_forced && !may_give_way {
            let known = rivals.entry((item.machine, item.within)).or_default();
            known.extend((known.len() < MOST_RIVALS).then_some(id));
            same.entry((item.machine, item.now, item.after)).or_insert(id);
        }
        found.filter(|_| item.at.is_none() && !item.quiet)
    };
    items.transitions.iter_enumerated().map(&mut hider).collect()
}

fn conjuncts(template: &Template, root: Id) -> Vec<Id> {
    let mut all = Vec::new();
    let mut open = vec![root];
    let mut seen = FxHashSet::default();
    while let Some(id) = open.pop() {
        match template.graph.node(id) {
            _ if seen.len() > 2 * MOST_CONJUNCTS => return vec![root],
            _ if id == ONE || !seen.insert(id) => {}
            Node::Op(Op::Select, [a, b, ZERO]) => open.extend([a, b]),
            _ => all.push(id),
        }
    }
    all
}

fn implies(graph: &Graph, known: Id, wanted: Id) -> bool {
    match (graph.node(wanted), range(graph, known), range(graph, wanted)) {
        _ if known == wanted => true,
        (Node::Op(Op::Select, [a, ONE, b]), ..) => known == a || known == b,
        (_, Some(inner), Some(outer)) => {
            inner.subject == outer.subject && inner.low >= outer.low && inner.high <= outer.high
        }
        _ => false,
    }
}

/// A number, or one just below (-1) or just above (1) it.
type Limit = (f64, i8);

/// The difference that a comparison is about, and its least and greatest value if the comparison holds.
struct Range {
    subject: [Id; 2],
    low: Limit,
    high: Limit,
}

fn range(graph: &Graph, comparison: Id) -> Option<Range> {
    let Node::Op(op @ (Op::Less | Op::LessEqual | Op::Equal), [left, right, _]) = graph.node(comparison) else {
        return None;
    };
    let mut is_upper = graph.as_constant(right).is_some() || (graph.as_constant(left).is_none() && left < right);
    let (mut subject, other) = if is_upper { (left, right) } else { (right, left) };
    let (mut other, mut limit) = graph.as_constant(other).map_or((other, 0.0), |limit| (ZERO, limit));
    // A comparison of what moves is one of a surface's side with zero.
    while other == ZERO && limit == 0.0 {
        match graph.node(subject) {
            Node::Op(Op::Neg, [inner, ..]) => {
                subject = inner;
                is_upper = !is_upper;
            }
            Node::Op(Op::Side | Op::SideAt, [inner, ..]) => subject = inner,
            Node::Op(Op::Sub, [a, b, _]) => {
                subject = a;
                (other, limit) = graph.as_constant(b).map_or((b, 0.0), |limit| (ZERO, limit));
            }
            _ => break,
        }
    }
    let subject = [subject, other];
    let strict = i8::from(op == Op::Less);
    Some(match op {
        Op::Equal => Range { subject, low: (limit, 0), high: (limit, 0) },
        _ if is_upper => Range { subject, low: (f64::NEG_INFINITY, 0), high: (limit, -strict) },
        _ => Range { subject, low: (limit, strict), high: (f64::INFINITY, 0) },
    })
}
