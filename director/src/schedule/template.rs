//! What like parts share: their items, and the programs and probes that are made from them on demand.

use super::draft::Draft;
use super::probe::Probe;
use super::program::Program;
use super::sliding::{ModeSlide, Unslidable};
use crate::compile::op::Op;
use crate::fsm::JUST_ENTERED;
use crate::graph::{Graph, Id, Node, ONE, Slot, TAU, Traits, ZERO};
use crate::ir::{Items, MachineId, ModeId, Role, Signal, TOP, TransitionId, Write};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// How many operations the kept programs of one template may have in all, before they are dropped to be made again.
const KEPT_OPERATIONS: usize = 8_000_000;

/// What a program is made for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Key {
    /// The active modes, in the order of their machines. Empty where modes are data.
    pub modes: Vec<ModeId>,
    pub mode_slides: Vec<ModeSlide>,
    /// Each surface is numbered as in the program that lacks its slide and those after it.
    pub branch_slides: Vec<u32>,
}

/// Something that is evaluated only when it happens.
#[derive(Clone, Copy)]
pub(crate) enum Occasion {
    /// The right-hand sides of a transition's `set`, and then of its `emit`.
    Firing(TransitionId),
    /// A transition's guard alone, whether or not its source is active.
    Guard(TransitionId),
    Reset(ModeId),
    Entry(ModeId),
    Exit(ModeId),
    Hold(ModeId),
}

/// What follows from the items about one mode.
#[derive(Debug, Default)]
pub(crate) struct ModeFacts {
    pub last_inside: ModeId,
    pub machines: Vec<MachineId>,
    pub reset: Vec<Write>,
    /// Bookkeeping that every entry sets, also one by history.
    pub wake: Vec<(Slot, f64)>,
    pub clock_is_read: bool,
    /// Whether anything needs its clock: an expression, a native actor or an `at`.
    pub clock_is_kept: bool,
}

#[derive(Debug)]
pub(crate) struct Template {
    pub graph: Graph,
    pub roles: Vec<Role>,
    pub items: Items,
    pub modes: Vec<ModeFacts>,
    /// Whether programs read the active modes from slots. That evaluates inactive modes too, but where modes combine
    /// in very many ways it spares making a program at nearly every switch.
    pub modes_are_data: bool,
    /// For each optional transition, a condition that changes whenever the invariants after it might.
    pub outlooks: Vec<Id>,
    pub has_optional: bool,
    /// Whether modes have entry or exit actions, which outlooks do not foresee.
    pub has_mode_actions: bool,
    pub signal_index: FxHashMap<Id, u32>,
    probes: Vec<OnceLock<Box<Probe>>>,
    programs: Mutex<(FxHashMap<Key, Arc<Program>>, usize)>,
}

impl Template {
    pub fn new(graph: Graph, roles: Vec<Role>, mut items: Items) -> Template {
        let mut signal_index: FxHashMap<Id, u32> = FxHashMap::default();
        let mut listed: Option<FxHashMap<Id, u32>> = None;
        for node in graph.nodes() {
            if let Node::Settled(value, real) = *node {
                let listed = listed.get_or_insert_with(|| items.signals.iter().map(|it| it.value).zip(0..).collect());
                let index = *listed.entry(value).or_insert_with(|| {
                    items.signals.push(Signal { within: TOP, value, real });
                    items.signals.len() as u32 - 1
                });
                signal_index.insert(value, index);
            }
        }
        let modes = mode_facts(&graph, &items);
        let has_loops = roles.iter().any(|role| matches!(role, Role::Forward { .. }));
        let modes_are_data = !has_loops && combinations(&items, &modes) > (4 * modes.len()).max(64) as f64;
        let probes =
            std::iter::repeat_with(OnceLock::new).take(2 * items.transitions.len() + 4 * modes.len()).collect();
        let (outlooks, programs) = (Vec::new(), Mutex::default());
        let has_optional = items.transitions.iter().any(|transition| transition.due.is_some());
        let has_mode_actions = items.modes.iter().any(|mode| !mode.on_entry.is_empty() || !mode.on_exit.is_empty());
        let mut template = Template {
            graph,
            roles,
            items,
            modes,
            modes_are_data,
            outlooks,
            has_optional,
            has_mode_actions,
            signal_index,
            probes,
            programs,
        };
        template.add_outlooks();
        template.graph.seal();
        template
    }

    pub fn probe(&self, occasion: Occasion) -> &Probe {
        let transitions = self.items.transitions.len();
        let of_mode = |mode: ModeId, k: usize| 2 * transitions + 4 * mode as usize + k;
        let index = match occasion {
            Occasion::Firing(id) => id as usize,
            Occasion::Guard(id) => transitions + id as usize,
            Occasion::Reset(mode) => of_mode(mode, 0),
            Occasion::Entry(mode) => of_mode(mode, 1),
            Occasion::Exit(mode) => of_mode(mode, 2),
            Occasion::Hold(mode) => of_mode(mode, 3),
        };
        self.probes[index].get_or_init(|| {
            let mut roots: Vec<Id> = self.writes(occasion).iter().map(|write| write.value).collect();
            match occasion {
                Occasion::Guard(id) => roots.push(self.items.transitions[id as usize].guard),
                Occasion::Firing(id) => {
                    let emitted = self.items.transitions[id as usize].emit.iter().flat_map(|emit| &emit.value);
                    roots.extend(emitted.map(|write| write.value));
                }
                _ => {}
            }
            Box::new(Probe::new(self, &roots))
        })
    }

    pub fn writes(&self, occasion: Occasion) -> &[Write] {
        match occasion {
            Occasion::Firing(id) => &self.items.transitions[id as usize].set,
            Occasion::Guard(_) => &[],
            Occasion::Reset(mode) => &self.modes[mode as usize].reset,
            Occasion::Entry(mode) => &self.items.modes[mode as usize].on_entry,
            Occasion::Exit(mode) => &self.items.modes[mode as usize].on_exit,
            Occasion::Hold(mode) => &self.items.modes[mode as usize].hold,
        }
    }

    /// The program for `key`. It is compiled at once, and not only once it is hot, while `eagerness` lasts.
    pub fn program(&self, key: &Key, eagerness: &AtomicUsize) -> Result<Arc<Program>, Unslidable> {
        let lock = || self.programs.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = lock().0.get(key) {
            return Ok(known.clone());
        }
        let draft = match key.branch_slides.split_last() {
            None => Draft::new(self, key)?,
            Some((&surface, earlier)) => {
                let outer = Key { branch_slides: earlier.to_vec(), ..key.clone() };
                self.program(&outer, eagerness)?.slide_on(self, surface)?
            }
        };
        let spend = || eagerness.try_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok();
        let eager = !draft.roots.rates.is_empty() && spend();
        let program = Arc::new(Program::new(self, key.clone(), draft, eager));
        let (kept, operations) = &mut *lock();
        *operations += program.size + 100;
        if *operations > KEPT_OPERATIONS {
            (*kept, *operations) = (FxHashMap::default(), 0);
        }
        Ok(kept.entry(key.clone()).or_insert(program).clone())
    }

    /// `mode` and the modes inside it that entering it afresh makes active.
    fn entered(&self, mode: ModeId) -> Vec<ModeId> {
        let mut entered = vec![mode];
        for next in 0.. {
            let Some(&mode) = entered.get(next) else { break };
            let machines = self.modes[mode as usize].machines.iter().map(|&id| &self.items.machines[id as usize]);
            entered.extend(machines.filter_map(|machine| machine.modes.get(machine.initial as usize)));
        }
        entered
    }

    fn add_outlooks(&mut self) {
        self.outlooks = vec![ONE; self.items.transitions.len()];
        if !self.has_optional {
            return;
        }
        let mut readers: FxHashMap<Id, Vec<usize>> = FxHashMap::default();
        for (index, invariant) in self.items.invariants.iter().enumerate() {
            let is_variable = |&id: &Id| matches!(self.graph.node(id), Node::Var(_));
            for id in self.graph.cone([invariant.after], |_| false).into_iter().filter(is_variable) {
                readers.entry(id).or_default().push(index);
            }
        }
        for id in 0..self.items.transitions.len() {
            let transition = &self.items.transitions[id];
            if transition.due.is_none() && !transition.synchronised {
                continue;
            }
            let mut changes = self.changes(id);
            let affected: FxHashSet<usize> =
                changes.keys().filter_map(|id| readers.get(id)).flatten().copied().collect();
            let mut affected: Vec<usize> = affected.into_iter().collect();
            affected.sort_unstable();
            for index in affected {
                let holds = self.graph.substitute(&mut changes, self.items.invariants[index].after);
                self.outlooks[id] = self.graph.and(self.outlooks[id], holds);
            }
        }
    }

    /// What a transition makes of the variables, as far as that can be told without running its actions.
    fn changes(&mut self, id: usize) -> FxHashMap<Id, Id> {
        let transition = self.items.transitions[id].clone();
        let mut writes = Vec::new();
        let mut changes = FxHashMap::default();
        if let Some(to) = transition.to {
            for &sibling in &self.items.machines[transition.machine as usize].modes {
                let inside = &self.items.modes[sibling as usize..=self.modes[sibling as usize].last_inside as usize];
                writes.extend(inside.iter().map(|mode| Write { slot: mode.active, value: ZERO }));
            }
            for entered in self.entered(to) {
                let mode = &self.items.modes[entered as usize];
                writes.push(Write { slot: mode.active, value: ONE });
                if !transition.history {
                    writes.extend(&self.modes[entered as usize].reset);
                    let start = self.graph.find(Node::Var(mode.clock));
                    changes.extend(
                        start.and_then(|it| self.graph.find(Node::Op(Op::Add, [it, TAU, ZERO]))).zip(Some(ZERO)),
                    );
                }
            }
        }
        for write in writes.into_iter().chain(transition.set) {
            let value = self.in_flow(write.value);
            changes.extend(self.graph.find(Node::Var(write.slot)).zip(Some(value)));
        }
        changes
    }

    /// An action's expression as it reads between instants.
    fn in_flow(&mut self, root: Id) -> Id {
        let mut new: FxHashMap<Id, Id> = FxHashMap::default();
        for id in self.graph.cone([root], |_| false) {
            let copy = match self.graph.node(id) {
                Node::Settled(signal, _) => new[&signal],
                Node::Op(Op::SideAt, [difference, ..]) => self.graph.unary(Op::Side, new[&difference]),
                node => self.graph.rebuild(node, Traits::CONSTANT, |operand| new[&operand]),
            };
            new.insert(id, copy);
        }
        new[&root]
    }
}

fn mode_facts(graph: &Graph, items: &Items) -> Vec<ModeFacts> {
    let facts = |(last_inside, mode): (ModeId, &crate::ir::Mode)| ModeFacts {
        last_inside,
        clock_is_read: graph.find(Node::Var(mode.clock)).is_some(),
        ..ModeFacts::default()
    };
    let mut modes: Vec<ModeFacts> = (0..).zip(&items.modes).map(facts).collect();
    for (index, mode) in items.modes.iter().enumerate().rev() {
        let outer = mode.machine.map_or(TOP, |id| items.machines[id as usize].within) as usize;
        modes[outer].last_inside = modes[outer].last_inside.max(modes[index].last_inside);
    }
    (0..).zip(&items.machines).for_each(|(id, machine)| modes[machine.within as usize].machines.push(id));
    items.resets.iter().for_each(|reset| modes[reset.within as usize].reset.extend(&reset.writes));
    items.edges.iter().for_each(|edge| modes[edge.within as usize].wake.push((edge.before, JUST_ENTERED)));
    for transition in &items.transitions {
        modes[transition.within as usize].wake.extend(transition.due.map(|due| (due, f64::NAN)));
    }
    items.natives.iter().for_each(|native| modes[native.within as usize].clock_is_read = true);
    modes.iter_mut().for_each(|mode| mode.clock_is_kept = mode.clock_is_read);
    items.transitions.iter().filter(|it| it.at.is_some()).for_each(|it| modes[it.within as usize].clock_is_kept = true);
    modes
}

/// In how many ways the modes can be active together.
fn combinations(items: &Items, modes: &[ModeFacts]) -> f64 {
    let mut ways = vec![1.0; modes.len()];
    for (index, facts) in modes.iter().enumerate().rev() {
        let of_machine =
            |&id: &MachineId| items.machines[id as usize].modes.iter().map(|&it| ways[it as usize]).sum::<f64>();
        ways[index] = facts.machines.iter().map(of_machine).map(|ways| ways.max(1.0)).product();
    }
    ways[TOP as usize]
}
