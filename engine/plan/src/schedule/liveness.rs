//! Which slots can still matter, so that runs which differ only in what is dead count as one.

use crate::graph::{Id, Node};
use crate::ids::{ModeId, Slot};
use crate::ir::{Role, TOP};
use crate::schedule::template::Template;
use epicycle_codegen::op::Op;
use index_vec::{IndexVec, index_vec};

#[derive(Debug)]
pub struct Liveness {
    /// The slots that hold state, each with the mode that must be active for it to matter.
    pub slots: Vec<(Slot, ModeId)>,
    /// The modes whose clocks are kept, likewise.
    pub clocks: Vec<(ModeId, ModeId)>,
}

impl Liveness {
    pub fn new(template: &Template) -> Liveness {
        let items = &template.items;
        let mut remembered = index_vec![false; items.modes.len()];
        for mode in items.transitions.iter().filter(|it| it.history).filter_map(|it| it.to) {
            remembered[mode..=template.modes[mode].last_inside].raw.fill(true);
        }
        let owner = |mode: ModeId| if remembered[mode] { TOP } else { mode };
        let holds_state = |role: &Role| matches!(role, Role::Continuous | Role::Discrete | Role::Bookkeeping);
        let mut owners: IndexVec<Slot, Option<ModeId>> =
            template.roles.iter().map(|it| holds_state(it).then_some(TOP)).collect();

        let readers = readers(template);
        for (mode, (item, facts)) in items.modes.indices().zip(items.modes.iter().zip(&template.modes)).skip(1) {
            let variables = facts.reset.iter().filter(|it| template.roles[it.slot] != Role::Bookkeeping);
            for slot in variables.chain(&item.hold).map(|write| write.slot) {
                let is_private = readers[slot].is_none_or(|(first, last)| first >= mode && last <= facts.last_inside);
                owners[slot] = Some(if is_private { owner(mode) } else { TOP });
            }
            owners[item.active] = Some(TOP);
            item.origin.iter().for_each(|&slot| owners[slot] = None);
        }
        items.machines.iter().for_each(|it| owners[it.current] = Some(owner(it.within)));
        items.edges.iter().for_each(|it| owners[it.before] = Some(it.within));
        for transition in &items.transitions {
            transition.due.iter().for_each(|&due| owners[due] = Some(transition.within));
            // An event's value is written afresh whenever it becomes present.
            transition.emit.iter().flat_map(|emit| &emit.value).for_each(|write| owners[write.slot] = None);
        }
        let clocks = template.modes.iter_enumerated().skip(1).filter(|(_, facts)| facts.clock_is_kept);
        Liveness {
            slots: owners.into_iter_enumerated().filter_map(|(slot, owner)| Some((slot, owner?))).collect(),
            clocks: clocks.map(|(mode, _)| (mode, owner(mode))).collect(),
        }
    }
}

type Span = Option<(ModeId, ModeId)>;

/// For each slot, the first and the last of the modes in which it is read.
fn readers(template: &Template) -> IndexVec<Slot, Span> {
    let items = &template.items;
    let nodes = template.graph.nodes();
    let widen = |span: &mut Span, (first, last): (ModeId, ModeId)| {
        *span = Some(span.map_or((first, last), |(low, high)| (low.min(first), high.max(last))));
    };
    let mut spans: Vec<Span> = vec![None; nodes.len()];
    let mut read = |id: Id, mode: ModeId| widen(&mut spans[id as usize], (mode, mode));
    items.flows.iter().map(|it| it.rate).chain(items.checks.iter().map(|it| it.holds)).for_each(|id| read(id, TOP));
    for (mode, (item, facts)) in items.modes.indices().zip(items.modes.iter().zip(&template.modes)) {
        let writes = [&item.on_entry, &item.on_exit, &item.hold, &facts.reset];
        writes.into_iter().flatten().for_each(|write| read(write.value, mode));
    }
    for it in &items.transitions {
        let values = it.set.iter().chain(it.emit.iter().flat_map(|emit| &emit.value)).map(|write| write.value);
        values.chain([it.now, it.after]).chain(it.at).chain(it.weight).for_each(|id| read(id, it.within));
    }
    let invariants = items.invariants.iter().map(|it| (it.within, [it.now, it.after]));
    for (mode, ids) in invariants.chain(items.edges.iter().map(|it| (it.within, [it.now, it.after]))) {
        ids.into_iter().for_each(|id| read(id, mode));
    }
    for port in items.natives.iter().flat_map(|native| &native.ports) {
        port.present.iter().chain(&port.elements).for_each(|&id| read(id, TOP));
    }
    for role in &template.roles {
        if let Role::Forward { definition, .. } = *role {
            read(definition, TOP);
        }
    }

    let mut readers = index_vec![None; template.roles.len()];
    for (id, node) in nodes.iter().enumerate().rev() {
        let Some(span) = spans[id] else { continue };
        let guarded = match *node {
            Node::Var(slot) => {
                widen(&mut readers[slot], span);
                None
            }
            Node::Op(Op::Select, [condition, ..]) => template.mode_tested_by(condition),
            _ => None,
        };
        for (k, &operand) in node.operands().iter().enumerate() {
            widen(&mut spans[operand as usize], guarded.filter(|_| k == 1).map_or(span, |mode| (mode, mode)));
        }
    }
    readers
}
