//! The flattened model: lists of items over one graph, with no names and no hierarchy but that of the modes.
//!
//! The whole model and each of its subsystems have this form. Subsystems with equal items share their code.

use crate::graph::Id;
use crate::ids::{MachineId, ModeId, NativeId, Slot, TransitionId};
use epicycle_kernel::{Name, Shape, ValueType};
use index_vec::IndexVec;

/// Stands for everything outside all modes, and is always active.
pub const TOP: ModeId = ModeId::from_raw_unchecked(0);

/// What a slot is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// Time, or the top level's clock. Every subsystem has its own copy.
    Header,
    /// A parameter, an initial value or a top-level signal input. Every subsystem that reads it has a copy.
    Setting,
    Continuous,
    Discrete,
    /// The clock of a mode, at the start of the step.
    Clock(ModeId),
    /// Whether a mode is active.
    Active(ModeId),
    Bookkeeping,
    /// Stands for a signal that was needed in its own definition. Under some modes that may be an algebraic loop.
    Forward {
        definition: Id,
        real: bool,
        /// The setting that holds its first guess.
        guess: Option<Slot>,
    },
    /// Written by one of a native actor's calls.
    Computed {
        native: NativeId,
        call: u32,
    },
    /// Written between microsteps, from outside the template: an output of an event-driven actor, or the mirror of
    /// another subsystem's slot.
    Received,
}

/// Something that must see, and may change, every index in an item.
pub trait Visitor {
    fn node(&mut self, id: &mut Id);
    fn slot(&mut self, slot: &mut Slot);
    fn mode(&mut self, mode: &mut ModeId);
    fn machine(&mut self, machine: &mut MachineId);
    fn transition(&mut self, transition: &mut TransitionId);
}

pub trait Visit {
    fn visit(&mut self, visitor: &mut dyn Visitor);
}

/// Implements `Visit`. Fields are listed under the kind of index that they hold, singly or as `[iterables]`.
macro_rules! visit {
    ($item:ty: $($kind:ident $fields:tt),*) => {
        impl Visit for $item {
            fn visit(&mut self, visitor: &mut dyn Visitor) {
                $(visit!(@fields self visitor $kind $fields);)*
            }
        }
    };
    (@fields $item:ident $visitor:ident nested [$($field:ident),*]) => {
        $($item.$field.iter_mut().for_each(|inner| inner.visit($visitor));)*
    };
    (@fields $item:ident $visitor:ident $kind:ident [$($field:ident),*]) => {
        $($item.$field.iter_mut().for_each(|index| $visitor.$kind(index));)*
    };
    (@fields $item:ident $visitor:ident $kind:ident ($($field:ident),*)) => {
        $($visitor.$kind(&mut $item.$field);)*
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Write {
    pub slot: Slot,
    pub value: Id,
}
visit!(Write: slot(slot), node(value));

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RandomStream {
    /// Depends only on the seed and on the path of what draws.
    pub key: Slot,
    /// How many numbers have been drawn.
    pub count: Slot,
}
visit!(RandomStream: slot(key, count));

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mode {
    /// Absent only for `TOP`.
    pub machine: Option<MachineId>,
    pub active: Slot,
    pub clock: Slot,
    /// The two halves of a `Time`: when the clock read 0 if the mode is active, and else the clock's reading.
    pub origin: [Slot; 2],
    pub on_entry: Vec<Write>,
    pub on_exit: Vec<Write>,
    /// Keeps the last values of the mode's signals while it is inactive.
    pub hold: Vec<Write>,
    pub is_final: bool,
    /// Whether it has no states or actions of its own, and so can be a side of a sliding surface.
    pub plain: bool,
}
visit!(Mode: machine[machine], slot(active, clock), slot[origin], nested[on_entry, on_exit, hold]);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Machine {
    pub within: ModeId,
    pub modes: Vec<ModeId>,
    /// An index into `modes`, as is the value of `current`.
    pub initial: u32,
    pub current: Slot,
    /// The event behind `on = "zeno"`.
    pub zeno: Slot,
    /// For draws by weight and for the times of optional transitions.
    pub stream: Option<RandomStream>,
    /// Whether its final modes end the run.
    pub is_top: bool,
}
visit!(Machine: mode(within), mode[modes], slot(current, zeno), nested[stream]);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Emit {
    pub present: Slot,
    pub value: Vec<Write>,
}
visit!(Emit: slot(present), nested[value]);

/// A transition from one source: a declaration with a list of sources makes one for each.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Transition {
    pub machine: MachineId,
    /// The first transition made from the same declaration. The once rule counts them as one.
    pub rule: TransitionId,
    /// The mode that must be active: the source, or else the one around the machine.
    pub within: ModeId,
    pub to: Option<ModeId>,
    /// Whether it is enabled at the instant, and just after it, source and `on` included.
    pub now: Id,
    pub after: Id,
    /// The guard alone, at the instant.
    pub guard: Id,
    pub at: Option<Id>,
    pub weight: Option<Id>,
    /// For an optional transition, its [`DueTime`].
    pub due: Option<Slot>,
    pub set: Vec<Write>,
    pub emit: Vec<Emit>,
    pub triggered: bool,
    pub on_zeno: bool,
    pub history: bool,
    pub preemptive: bool,
    pub synchronised: bool,
    pub quiet: bool,
    /// Whether it joins two plain modes and does nothing else.
    pub plain: bool,
}
visit!(Transition: machine(machine), transition(rule), mode(within), mode[to], node(now, after, guard), node[at, weight],
    slot[due], nested[set, emit]);

impl Transition {
    /// Whether it is a step inside some actor that only other events bring about, so that its gaps tell nothing new.
    #[inline]
    pub fn only_follows(&self) -> bool {
        self.quiet && self.at.is_none() && self.now == self.after
    }
}

/// The transitions that share a label, in postfix order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub steps: Vec<LabelStep>,
}
visit!(Label: nested[steps]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LabelStep {
    Transition(TransitionId),
    /// One of the last so many alternatives.
    Any(u32),
    /// Each of the last so many regions.
    All(u32),
}

impl Visit for LabelStep {
    fn visit(&mut self, visitor: &mut dyn Visitor) {
        if let LabelStep::Transition(transition) = self {
            visitor.transition(transition);
        }
    }
}

/// What entering a mode afresh assigns.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Reset {
    pub within: ModeId,
    pub writes: Vec<Write>,
}
visit!(Reset: mode(within), nested[writes]);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Flow {
    pub state: Slot,
    pub rate: Id,
}
visit!(Flow: slot(state), node(rate));

/// An invariant, at the instant and just after it. It is true while its mode is inactive.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Invariant {
    pub within: ModeId,
    pub now: Id,
    pub after: Id,
}
visit!(Invariant: mode(within), node(now, after));

/// A condition without which the run fails.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Check {
    pub holds: Id,
}
visit!(Check: node(holds));

/// The memory of one `rises`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Edge {
    pub within: ModeId,
    /// An [`EdgeMemory`].
    pub before: Slot,
    pub now: Id,
    pub after: Id,
}
visit!(Edge: mode(within), slot(before), node(now, after));

/// What the condition of a `rises` was in the last microstep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EdgeMemory {
    False,
    True,
    /// Its mode has been entered in this microstep. That counts as true, and outlasts the microstep's own update.
    JustEntered,
    Undefined,
}

impl EdgeMemory {
    /// The number in the slot, which the graph reads as a truth value.
    #[inline]
    pub fn encode(self) -> f64 {
        match self {
            EdgeMemory::False => 0.0,
            EdgeMemory::True => 1.0,
            EdgeMemory::JustEntered => 2.0,
            EdgeMemory::Undefined => f64::NAN,
        }
    }

    #[inline]
    pub fn decode(value: f64) -> EdgeMemory {
        let known = [EdgeMemory::False, EdgeMemory::True, EdgeMemory::JustEntered];
        known.into_iter().find(|memory| memory.encode() == value).unwrap_or(EdgeMemory::Undefined)
    }
}

/// When an optional transition is to fire.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DueTime {
    /// It is not enabled, or has not been looked at yet.
    Undecided,
    /// It waits for as long as it can.
    PutOff,
    /// So long after the start of the run.
    After(f64),
}

impl DueTime {
    /// The number in the slot.
    #[inline]
    pub fn encode(self) -> f64 {
        match self {
            DueTime::Undecided => f64::NAN,
            DueTime::PutOff => f64::INFINITY,
            DueTime::After(span) => span,
        }
    }

    #[inline]
    pub fn decode(value: f64) -> DueTime {
        match value {
            f64::INFINITY => DueTime::PutOff,
            _ if value.is_nan() => DueTime::Undecided,
            span => DueTime::After(span),
        }
    }
}

/// One element of a named value, which a user may read.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Signal {
    pub within: ModeId,
    pub value: Id,
    pub real: bool,
}
visit!(Signal: mode(within), node(value));

/// A named value as a native actor or the event log reads it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Port {
    pub name: Name,
    pub kind: ValueType,
    pub shape: Shape,
    /// Absent for a signal.
    pub present: Option<Id>,
    pub elements: Vec<Id>,
}
visit!(Port: node[present, elements]);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NativeOutput {
    pub name: Name,
    pub kind: ValueType,
    pub shape: Shape,
    pub present: Option<Slot>,
    pub elements: Vec<Slot>,
    pub call: u32,
}
visit!(NativeOutput: slot[present, elements]);

/// One call of `fire`, for the outputs that read the same inputs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NativeCall {
    /// Indices into the actor's ports.
    pub reads: Vec<u32>,
    pub held: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Native {
    pub within: ModeId,
    /// Set while the actor waits to be initialised.
    pub fresh: Slot,
    /// If it is event-driven, the two halves of the `Time` at which it is next due. The first is NaN until that has been
    /// worked out, each time that its mode is entered.
    pub due: Option<[Slot; 2]>,
    /// Its states and parameters, and from `first_input` on its inputs.
    pub ports: Vec<Port>,
    pub first_input: u32,
    pub outputs: Vec<NativeOutput>,
    pub calls: Vec<NativeCall>,
}

impl Visit for Native {
    fn visit(&mut self, visitor: &mut dyn Visitor) {
        visitor.mode(&mut self.within);
        [&mut self.fresh].into_iter().chain(self.due.iter_mut().flatten()).for_each(|slot| visitor.slot(slot));
        self.ports.iter_mut().for_each(|port| port.visit(visitor));
        self.outputs.iter_mut().for_each(|output| output.visit(visitor));
    }
}

macro_rules! items {
    ($($list:ident: $type:ty,)*) => {
        #[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
        pub struct Items {
            $(pub $list: $type,)*
        }

        /// For each list of `Items`, a number for each item.
        #[derive(Clone, Debug, Default)]
        pub struct PerItem {
            $(pub $list: Vec<u32>,)*
        }

        impl Items {
            pub fn map(&mut self, mut number: impl FnMut(&mut dyn Visit) -> u32) -> PerItem {
                PerItem { $($list: self.$list.iter_mut().map(|item| number(item)).collect(),)* }
            }

            /// Deals the items out to the subsystems that `owners` names, noting where each one came from.
            pub fn deal(self, owners: &PerItem, subsystems: &mut [(Items, PerItem)]) {
                $(for (index, (item, &owner)) in self.$list.into_iter().zip(&owners.$list).enumerate() {
                    if let Some((items, sources)) = subsystems.get_mut(owner as usize) {
                        items.$list.push(item);
                        sources.$list.push(index as u32);
                    }
                })*
            }
        }

        impl PerItem {
            pub fn iter(&self) -> impl Iterator<Item = &u32> {
                std::iter::empty()$(.chain(&self.$list))*
            }

            pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut u32> {
                std::iter::empty()$(.chain(&mut self.$list))*
            }
        }
    };
}

items! {
    flows: Vec<Flow>,
    modes: IndexVec<ModeId, Mode>,
    machines: IndexVec<MachineId, Machine>,
    transitions: IndexVec<TransitionId, Transition>,
    labels: Vec<Label>,
    resets: Vec<Reset>,
    invariants: Vec<Invariant>,
    checks: Vec<Check>,
    edges: Vec<Edge>,
    signals: Vec<Signal>,
    emitted: Vec<Port>,
    natives: IndexVec<NativeId, Native>,
}
