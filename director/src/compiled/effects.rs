//! What a path does besides its stores to the registers. It is the same each time.

use crate::context::Context;
use crate::event::direction::Direction;
use crate::handover::{Fired, WatchedSurface};
use crate::log::{Entry, Happening, Log};
use crate::time::Time;
use epicycle_plan::ids::{ModeId, SurfaceId, TransitionId};
use epicycle_plan::schedule::program::Program;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct Effects {
    pub program: Arc<Program>,
    pub(super) flags: Flags,
    pub microsteps: u32,
    pub fired: Vec<Fired>,
    /// Those of them that do not only follow others.
    pub leaders: Vec<Fired>,
    pub watches: Vec<WatchedSurface>,
    /// The stretch of the exchange that holds the two halves of each predictable breakpoint.
    pub(super) breakpoints: Range<usize>,
    /// The surfaces that move and are on their boundary at the end, and their ways.
    pub boundary: Vec<(SurfaceId, Direction)>,
    /// For the log, each with its microstep.
    pub(super) notes: Vec<(u32, Note)>,
    /// What a log that only counts needs of those.
    pub(super) transitions: Vec<TransitionId>,
    pub(super) has_choices: bool,
}

/// The context's dirty flags.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Flags {
    pub disturbs_flow: bool,
    pub jumps: bool,
    pub updates: bool,
}

/// A `Happening`, in the indices of the template.
#[derive(Clone, Debug)]
pub(super) enum Note {
    Transition {
        transition: TransitionId,
        from: Option<ModeId>,
        to: Option<ModeId>,
    },
    Mode {
        mode: ModeId,
        is_entered: bool,
    },
    /// Its value is in this stretch of the exchange.
    Emit {
        port: usize,
        value: Range<usize>,
    },
    Choice(Vec<TransitionId>),
}

impl Note {
    pub fn transition(&self) -> Option<TransitionId> {
        if let Note::Transition { transition, .. } = *self { Some(transition) } else { None }
    }
}

impl Effects {
    #[inline]
    pub fn apply(&self, cx: &mut Context<'_>) {
        cx.take_over(&self.program, self.flags.disturbs_flow, self.flags.jumps, self.flags.updates);
    }

    #[inline]
    pub fn next_due(&self, exchange: &[f64]) -> Time {
        let (times, _) = exchange[self.breakpoints.clone()].as_chunks();
        times.iter().fold(Time::NEVER, |first, &[high, low]| first.earlier(Time { high, low }))
    }

    /// Whether the context is left as `apply` would leave it.
    pub fn have_happened_in(&self, cx: &Context<'_>) -> bool {
        let Flags { disturbs_flow, jumps, updates } = self.flags;
        cx.program().modes == self.program.modes
            && [!cx.is_on_trajectory(), cx.has_jumped(), cx.has_assigned()] == [disturbs_flow, jumps, jumps || updates]
    }

    #[inline(always)]
    pub fn write_notes(&self, cx: &mut Context<'_>, exchange: &[f64], log: &mut Log) {
        if let Some(&last) = self.transitions.last().filter(|_| log.only_counts) {
            log.counted += self.transitions.len() as u64;
            log.last_counted = cx.plan.layout.transitions[last];
        }
        if self.has_choices || !(log.only_counts || self.notes.is_empty()) {
            self.write_entries(cx, exchange, log);
        }
    }

    fn write_entries(&self, cx: &mut Context<'_>, exchange: &[f64], log: &mut Log) {
        let plan = cx.plan;
        let layout = plan.layout;
        let only_counts = log.only_counts;
        for (n, note) in self.notes.iter().filter(|(_, note)| !only_counts || matches!(note, Note::Choice(_))) {
            let happening = match *note {
                Note::Transition { transition, from, to } => {
                    let [from, to] = [from, to].map(|mode| Some(layout.modes[mode?]));
                    Happening::Transition { transition: layout.transitions[transition], from, to }
                }
                Note::Mode { mode, is_entered } => {
                    let Some(machine) = plan.template.items.modes[mode].machine.filter(|_| log.wants_modes) else {
                        continue;
                    };
                    Happening::Mode { machine: layout.machines[machine], mode: is_entered.then(|| layout.modes[mode]) }
                }
                Note::Emit { port, ref value } => {
                    let item = &plan.template.items.emitted[port];
                    let value =
                        cx.external().token(plan.model, item.kind, item.shape, exchange[value.clone()].iter().copied());
                    Happening::Emit { port: layout.emitted[port], value }
                }
                Note::Choice(ref transitions) => {
                    Happening::Choice { transitions: transitions.iter().map(|&it| layout.transitions[it]).collect() }
                }
            };
            log.entries.push(Entry { n: *n, happening });
        }
    }
}
