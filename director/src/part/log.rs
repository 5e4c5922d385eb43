//! What parts report of an instant, and the decisions that steer them when choices are explored.

use crate::ir::{MachineId, ModeId, TransitionId};
use epicycle_kernel::{Name, Token};
use serde::{Deserialize, Serialize};

/// Indices are those of the whole model.
#[derive(Clone, Debug)]
pub(crate) enum Happening {
    Transition {
        transition: TransitionId,
        from: Option<ModeId>,
        to: Option<ModeId>,
    },
    /// A machine is in a new mode, or in none since it is inactive.
    Mode {
        machine: MachineId,
        mode: Option<ModeId>,
    },
    Emit {
        port: u32,
        value: Token,
    },
    Slide {
        name: Name,
        modes: Option<[ModeId; 2]>,
        starts: bool,
    },
    /// Several transitions were enabled, and not all of them fired.
    Choice {
        transitions: Vec<TransitionId>,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub n: u32,
    pub happening: Happening,
}

/// Which way to go at each choice, where choices are scripted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Decisions {
    /// The alternative to take at each coming choice. Beyond its end, the first is taken.
    pub script: std::collections::VecDeque<u32>,
    /// The alternative taken at each choice so far, and how many there were.
    pub taken: Vec<(u32, u32)>,
    /// Kept while exploring, to tell where runs meet.
    #[serde(skip)]
    pub marks: Option<crate::fsm::Marks>,
}

impl Decisions {
    pub fn following(script: &[u32]) -> Decisions {
        Decisions { script: script.iter().copied().collect(), ..Decisions::default() }
    }

    pub fn decide(&mut self, alternatives: usize) -> usize {
        let chosen = self.script.pop_front().unwrap_or(0).min(alternatives as u32 - 1);
        self.taken.push((chosen, alternatives as u32));
        chosen as usize
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    pub entries: Vec<Entry>,
    pub wants_modes: bool,
    pub decisions: Option<Decisions>,
    /// The machine for which the end of an optional transition's stretch is being looked for. Meanwhile no optional
    /// transition fires, unless it is another machine's and the run would block without it.
    pub looks_ahead: Option<MachineId>,
}
