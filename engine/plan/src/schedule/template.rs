//! What like subsystems share: their items, and the programs and probes that are made from them on demand.

use super::cases::Cases;
use super::cusp::Layer;
use super::mode_graph::ModeGraph;
use super::mode_slide::ModeSlide;
use super::probe::Probe;
use super::program::Program;
use super::sliding::{BranchSlide, Unslidable};
use super::sparse::SparseVec;
use crate::ids::{MachineId, ModeId, Slot, TransitionId};

use crate::graph::{Graph, Id, Node};
use crate::ir::{DueTime, EdgeMemory, Items, Role, Signal, TOP, Write};
use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// How many operations the kept programs of one template may have in all, before they are dropped to be made again.
const KEPT_OPERATIONS: usize = 8_000_000;

/// With more modes than this, a program uses so little of its template that maps beat lists.
const MANY_MODES: usize = 256;

/// A program takes about as much memory as this many operations, besides its own.
const PROGRAM_OVERHEAD: usize = 400;

/// What a program is made for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ModeConfiguration {
    /// The active modes, in the order of their machines. Empty where modes are data.
    pub modes: Vec<ModeId>,
    pub mode_slides: Vec<ModeSlide>,
    pub layers: Vec<Layer>,
    pub branch_slides: Vec<BranchSlide>,
}

impl ModeConfiguration {
    /// `==`, without the calls of `memcmp` that would cost more than the rest of a mode switch.
    #[inline]
    pub fn matches(&self, other: &ModeConfiguration) -> bool {
        self.modes.iter().eq(&other.modes)
            && self.branch_slides.iter().eq(&other.branch_slides)
            && self.mode_slides.iter().eq(&other.mode_slides)
            && self.layers.iter().eq(&other.layers)
    }

    /// The modes that are active only because their machine slides.
    pub fn partners(&self) -> impl Iterator<Item = ModeId> {
        self.mode_slides.iter().flat_map(|slide| &slide.modes[1..]).copied()
    }
}

/// Something that is evaluated only when it happens.
#[derive(Clone, Copy)]
pub enum Occasion {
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
pub struct ModeFacts {
    pub last_inside: ModeId,
    /// Its index among its machine's modes.
    pub position: u32,
    pub machines: Vec<MachineId>,
    /// The items that belong to it, by their indices.
    pub(super) transitions: Vec<u32>,
    pub(super) invariants: Vec<u32>,
    pub(super) edges: Vec<u32>,
    pub(super) natives: Vec<u32>,
    pub reset: Vec<Write>,
    /// Bookkeeping that every entry sets, also one by history.
    pub wake: Vec<(Slot, f64)>,
    pub clock_is_read: bool,
    /// Whether anything needs its clock: an expression, a native actor or an `at`.
    pub clock_is_kept: bool,
}

#[derive(Debug)]
pub struct Template {
    pub graph: Graph,
    pub roles: IndexVec<Slot, Role>,
    pub items: Items,
    pub modes: IndexVec<ModeId, ModeFacts>,
    /// Whether programs read the active modes from slots. That evaluates inactive modes too, but where modes combine
    /// in very many ways it spares making a program at nearly every switch.
    pub modes_are_data: bool,
    /// For each optional transition, a condition that changes whenever the invariants after it might.
    pub post_invariants: IndexVec<TransitionId, Id>,
    pub has_optional: bool,
    /// Whether modes have entry or exit actions, of which post-invariants foresee only some.
    pub has_mode_actions: bool,
    pub signal_index: FxHashMap<Id, u32>,
    pub(super) cases: FxHashMap<Id, Cases>,
    switches: OnceLock<FxHashMap<Id, Vec<[TransitionId; 2]>>>,
    probes: Vec<OnceLock<Box<Probe>>>,
    programs: Mutex<ProgramCache>,
}

#[derive(Debug, Default)]
struct ProgramCache {
    kept: FxHashMap<ModeConfiguration, Arc<Program>>,
    operations: usize,
}

impl Template {
    pub fn new(graph: Graph, roles: IndexVec<Slot, Role>, mut items: Items) -> Template {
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
        let post_invariants = IndexVec::new();
        let programs = Mutex::default();
        let has_optional = items.transitions.iter().any(|transition| transition.due.is_some());
        let has_mode_actions = items.modes.iter().any(|mode| !mode.on_entry.is_empty() || !mode.on_exit.is_empty());
        let mut template = Template {
            graph,
            roles,
            items,
            modes,
            modes_are_data,
            post_invariants,
            has_optional,
            has_mode_actions,
            signal_index,
            cases: FxHashMap::default(),
            switches: OnceLock::new(),
            probes,
            programs,
        };
        template.add_post_invariants();
        template.graph.seal();
        if template.has_many_modes() {
            template.cases = Cases::find(&template.graph, |node| template.mode_tested_by(node));
        }
        template
    }

    fn has_many_modes(&self) -> bool {
        !self.modes_are_data && self.modes.len() > MANY_MODES
    }

    /// A list over so many of its slots, nodes or modes.
    pub(super) fn list<T: Copy>(&self, blank: T, length: usize) -> SparseVec<T> {
        SparseVec::new(blank, if self.has_many_modes() { length } else { 0 }, length)
    }

    pub fn initial_modes(&self) -> ModeConfiguration {
        let mut active = index_vec![false; self.modes.len()];
        active[TOP] = true;
        let mut initial = ModeConfiguration::default();
        for machine in self.items.machines.iter().filter(|_| !self.modes_are_data) {
            if let Some(&mode) = machine.modes.get(machine.initial as usize).filter(|_| active[machine.within]) {
                active[mode] = true;
                initial.modes.push(mode);
            }
        }
        initial
    }

    /// The slot of the first guess for a loop's unknown.
    pub fn guess(&self, unknown: Slot) -> Option<Slot> {
        if let Role::Forward { guess, .. } = self.roles[unknown] { guess } else { None }
    }

    /// The mode whose being active `node` stands for.
    pub fn mode_tested_by(&self, node: Id) -> Option<ModeId> {
        let Node::Var(slot) = self.graph.node(node) else { return None };
        if let Role::Active(mode) = self.roles[slot] { Some(mode) } else { None }
    }

    #[inline]
    pub fn probe(&self, occasion: Occasion) -> &Probe {
        let transitions = self.items.transitions.len();
        let of_mode = |mode: ModeId, k: usize| 2 * transitions + 4 * mode.index() + k;
        let index = match occasion {
            Occasion::Firing(id) => id.index(),
            Occasion::Guard(id) => transitions + id.index(),
            Occasion::Reset(mode) => of_mode(mode, 0),
            Occasion::Entry(mode) => of_mode(mode, 1),
            Occasion::Exit(mode) => of_mode(mode, 2),
            Occasion::Hold(mode) => of_mode(mode, 3),
        };
        self.probes[index].get_or_init(|| {
            let mut roots: Vec<Id> = self.writes(occasion).iter().map(|write| write.value).collect();
            match occasion {
                Occasion::Guard(id) => roots.push(self.items.transitions[id].guard),
                Occasion::Firing(id) => {
                    let emitted = self.items.transitions[id].emit.iter().flat_map(|emit| &emit.value);
                    roots.extend(emitted.map(|write| write.value));
                }
                _ => {}
            }
            Box::new(Probe::new(self, &roots))
        })
    }

    /// The pairs of plain transitions, there and back, whose first guard reads the side of a surface.
    pub fn switches_on(&self, side: Id) -> &[[TransitionId; 2]] {
        let index = self.switches.get_or_init(|| {
            let plain = || self.items.transitions.iter_enumerated().filter(|(_, transition)| transition.plain);
            let mut by_ends: FxHashMap<_, Vec<TransitionId>> = FxHashMap::default();
            plain().for_each(|(id, it)| by_ends.entry((it.to, Some(it.within))).or_default().push(id));
            let mut index: FxHashMap<Id, Vec<_>> = FxHashMap::default();
            for (there, transition) in plain() {
                let backs = by_ends.get(&(Some(transition.within), transition.to)).into_iter().flatten();
                for side in self.graph.cone([transition.after], |_| false) {
                    if matches!(self.graph.node(side), Node::Op(epicycle_codegen::op::Op::Side, _)) {
                        index.entry(side).or_default().extend(backs.clone().map(|&back| [there, back]));
                    }
                }
            }
            index
        });
        index.get(&side).map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub fn writes(&self, occasion: Occasion) -> &[Write] {
        match occasion {
            Occasion::Firing(id) => &self.items.transitions[id].set,
            Occasion::Guard(_) => &[],
            Occasion::Reset(mode) => &self.modes[mode].reset,
            Occasion::Entry(mode) => &self.items.modes[mode].on_entry,
            Occasion::Exit(mode) => &self.items.modes[mode].on_exit,
            Occasion::Hold(mode) => &self.items.modes[mode].hold,
        }
    }

    /// The program for `configuration`. It is compiled at once, and not only once it is hot, while `eagerness` lasts.
    pub fn program(
        &self,
        configuration: &ModeConfiguration,
        eagerness: &AtomicUsize,
    ) -> Result<Arc<Program>, Unslidable> {
        let lock = || self.programs.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = lock().kept.get(configuration) {
            return Ok(known.clone());
        }
        let mode_graph = if configuration.branch_slides.is_empty() {
            ModeGraph::new(self, configuration)
        } else {
            let unslid = ModeConfiguration { branch_slides: Vec::new(), ..configuration.clone() };
            self.program(&unslid, eagerness)?.slide(self, &configuration.branch_slides)?
        };
        let spend = || eagerness.try_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok();
        let eager = !mode_graph.roots.rates.is_empty() && spend();
        let program = Arc::new(Program::new(self, configuration.clone(), mode_graph, eager));
        let compiled = program.field.is_compiled();
        let vectorised = program.field.is_vectorised();
        tracing::debug!(
            states = program.states().len(),
            operations = program.main.len(),
            compiled,
            vectorised,
            "program"
        );
        let ProgramCache { kept, operations } = &mut *lock();
        *operations += program.size - if self.has_many_modes() { self.roles.len() } else { 0 } + PROGRAM_OVERHEAD;
        if *operations > KEPT_OPERATIONS {
            *kept = FxHashMap::default();
            *operations = 0;
        }
        Ok(kept.entry(configuration.clone()).or_insert(program).clone())
    }
}

fn mode_facts(graph: &Graph, items: &Items) -> IndexVec<ModeId, ModeFacts> {
    let facts = |(last_inside, mode): (ModeId, &crate::ir::Mode)| ModeFacts {
        last_inside,
        clock_is_read: graph.find(Node::Var(mode.clock)).is_some(),
        ..ModeFacts::default()
    };
    let mut modes: IndexVec<ModeId, ModeFacts> = items.modes.iter_enumerated().map(facts).collect();
    for (index, mode) in items.modes.iter_enumerated().rev() {
        let outer = mode.machine.map_or(TOP, |id| items.machines[id].within);
        modes[outer].last_inside = modes[outer].last_inside.max(modes[index].last_inside);
    }
    items.machines.iter_enumerated().for_each(|(id, machine)| modes[machine.within].machines.push(id));
    for machine in &items.machines {
        (0..).zip(&machine.modes).for_each(|(position, &mode)| modes[mode].position = position);
    }
    (0..).zip(&items.transitions).for_each(|(index, it)| modes[it.within].transitions.push(index));
    (0..).zip(&items.invariants).for_each(|(index, it)| modes[it.within].invariants.push(index));
    (0..).zip(&items.edges).for_each(|(index, it)| modes[it.within].edges.push(index));
    (0..).zip(&items.natives).for_each(|(index, it)| modes[it.within].natives.push(index));
    items.resets.iter().for_each(|reset| modes[reset.within].reset.extend(&reset.writes));
    items.edges.iter().for_each(|edge| modes[edge.within].wake.push((edge.before, EdgeMemory::JustEntered.encode())));
    for transition in &items.transitions {
        modes[transition.within].wake.extend(transition.due.map(|due| (due, DueTime::Undecided.encode())));
    }
    for native in &items.natives {
        modes[native.within].clock_is_read = true;
        modes[native.within].wake.extend(native.due.map(|[high, _]| (high, f64::NAN)));
    }
    modes.iter_mut().for_each(|mode| mode.clock_is_kept = mode.clock_is_read);
    items.transitions.iter().filter(|it| it.at.is_some()).for_each(|it| modes[it.within].clock_is_kept = true);
    modes
}

/// In how many ways the modes can be active together.
fn combinations(items: &Items, modes: &IndexVec<ModeId, ModeFacts>) -> f64 {
    let mut ways = index_vec![1.0; modes.len()];
    for (index, facts) in modes.iter_enumerated().rev() {
        let of_machine = |&id: &MachineId| items.machines[id].modes.iter().map(|&it| ways[it]).sum::<f64>();
        ways[index] = facts.machines.iter().map(of_machine).map(|ways| ways.max(1.0)).product();
    }
    ways[TOP]
}
