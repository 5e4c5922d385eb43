//! What subsystems report of an instant, and the decisions that steer them when choices are explored.

use epicycle_kernel::{Name, Token};
use epicycle_plan::digest::Digest;
use epicycle_plan::ids::{Global, MachineId, ModeId, TemplateId, TransitionId};
use epicycle_plan::schedule::liveness::Liveness;
use index_vec::IndexVec;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    pub entries: Vec<Entry>,
    /// The time of each entry, if they are from instants that a subsystem has run ahead through.
    pub times: Vec<f64>,
    pub wants_modes: bool,
    /// Whether nobody listens to events. Compiled instants then only count their transitions here, and keep the last.
    pub only_counts: bool,
    pub counted: u64,
    pub last_counted: Global<TransitionId>,
    pub decisions: Option<Decisions>,
    /// The machine for which the end of an optional transition's stretch is being looked for. Meanwhile no optional
    /// transition fires, unless it is another machine's and the run would block without it.
    pub looks_ahead: Option<MachineId>,
}

impl Log {
    /// At least the number of its transitions.
    #[inline]
    pub fn length(&self) -> u64 {
        self.entries.len() as u64 + self.counted
    }

    /// Notes the time of the entries that have none yet.
    #[inline]
    pub fn stamp(&mut self, t: f64) {
        if self.times.len() < self.entries.len() {
            self.times.resize(self.entries.len(), t);
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    pub n: u32,
    pub happening: Happening,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Happening {
    Transition {
        transition: Global<TransitionId>,
        from: Option<Global<ModeId>>,
        to: Option<Global<ModeId>>,
    },
    /// A machine is in a new mode, or in none since it is inactive.
    Mode {
        machine: Global<MachineId>,
        mode: Option<Global<ModeId>>,
    },
    Emit {
        port: u32,
        value: Token,
    },
    Slide {
        slide: NamedSlide,
        starts: bool,
    },
    /// Several transitions were enabled, and not all of them fired.
    Choice {
        transitions: Vec<Global<TransitionId>>,
    },
}

/// A slide as the event log has it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NamedSlide {
    pub name: Name,
    /// The two modes, if it is between modes.
    pub from: Option<Name>,
    pub to: Option<Name>,
}

/// Which way to go at each choice, where choices are scripted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Decisions {
    /// The alternative to take at each coming choice. Beyond its end, the first is taken.
    pub script: VecDeque<u32>,
    pub taken: Vec<Decision>,
    /// Kept while exploring, to tell where runs meet.
    #[serde(skip)]
    pub marks: Option<Marks>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Decision {
    pub chosen: u32,
    pub alternatives: u32,
}

impl Decisions {
    pub fn following(script: &[u32]) -> Decisions {
        Decisions { script: script.iter().copied().collect(), ..Decisions::default() }
    }

    pub fn decide(&mut self, alternatives: usize) -> usize {
        let alternatives = alternatives as u32;
        let chosen = self.script.pop_front().unwrap_or(0).min(alternatives - 1);
        self.taken.push(Decision { chosen, alternatives });
        chosen as usize
    }

    pub fn choices(&self) -> Vec<u32> {
        self.taken.iter().map(|decision| decision.chosen).collect()
    }
}

pub(crate) fn digest_of_choices(taken: &[Decision]) -> Digest {
    taken.iter().fold(Digest::default(), |digest, decision| digest.word(decision.chosen))
}

/// A point that a run passed in one instant. Runs with the same digest go on alike, given the same later choices.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    /// How many choices led to it.
    pub choices: usize,
    pub digest: Digest,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Marks {
    pub liveness: Arc<IndexVec<TemplateId, Liveness>>,
    pub passed: Vec<Mark>,
    /// Whether some orders of a machine's transitions were too many to offer.
    pub has_skipped_orders: bool,
    /// Stands for the subsystems that have finished the instant.
    pub finished: Digest,
    /// The choices of this microstep that put a machine's transitions in order.
    pub orderings: Vec<(MachineId, Range<usize>)>,
}
