//! Turns what the parts have logged into events, counts and the outcome.

use super::{Conflict, Interest, ModeChange, Observer, Occurrence, OccurrenceKind, Outcome, Simulation, Stats, Status};
use crate::ir::TransitionId;
use crate::part::log::{Entry, Happening};
use epicycle_kernel::{Name, Solver, SuperdenseTime, Token};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// How many different conflicts an outcome lists.
const MOST_CONFLICTS: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub transitions: u64,
    pub last_transition: TransitionId,
    /// All steps, idle ones included, and those since the observer last heard of progress.
    pub steps: u64,
    pub fresh_steps: u64,
    /// For each set of transitions in conflict, the first time and the count.
    conflicts: IndexMap<Vec<TransitionId>, (f64, u64)>,
}

impl Tally {
    #[inline]
    pub fn count_steps(&mut self, steps: u64) {
        self.steps += steps;
        self.fresh_steps += steps;
    }
}

impl Simulation {
    #[inline]
    pub(super) fn report_log(&mut self, interest: Interest, observer: &mut dyn Observer) {
        let blueprint = &*self.plan.0;
        let t = self.now.high;
        let is_heard = interest.events || tracing::enabled!(tracing::Level::INFO);
        if self.gathered.len() > 1 && is_heard {
            self.log.entries.sort_by_key(|entry| entry.n);
        }
        let name = |mode: Option<u32>| mode.and_then(|mode| blueprint.names.mode_name(mode));
        for Entry { n, happening } in self.log.entries.drain(..) {
            let time = SuperdenseTime { t, n };
            let (kind, name, from, to, value) = match happening {
                Happening::Transition { transition, from, to } => {
                    self.tally.transitions = self.tally.transitions + 1;
                    self.tally.last_transition = transition;
                    if !is_heard {
                        continue;
                    }
                    (
                        OccurrenceKind::Transition,
                        blueprint.transition_path(transition),
                        name(from),
                        name(to),
                        Token::Unit,
                    )
                }
                Happening::Choice { transitions } => {
                    if self.tally.conflicts.len() < MOST_CONFLICTS || self.tally.conflicts.contains_key(&transitions) {
                        self.tally.conflicts.entry(transitions).or_insert((t, 0)).1 += 1;
                    }
                    continue;
                }
                _ if !is_heard => continue,
                Happening::Mode { machine, mode } => {
                    observer.mode(ModeChange { time, machine: blueprint.machine_path(machine), mode: name(mode) });
                    continue;
                }
                Happening::Emit { port, value } => (
                    OccurrenceKind::Emit,
                    blueprint.names.symbol(blueprint.names.emitted[port as usize]).name.name,
                    None,
                    None,
                    value,
                ),
                Happening::Slide { name: surface, modes, starts } => {
                    let [from, to] = [0, 1].map(|k| name(modes.map(|modes| modes[k])));
                    (OccurrenceKind::Slide, surface, from, to, Token::from(if starts { "start" } else { "end" }))
                }
            };
            tracing::info!(t, n, %name, "{kind}");
            observer.event(&Occurrence { time, kind, name, from, to, value });
        }
    }

    /// The mode of each active machine, by the machine's path. That of the top level is empty.
    pub fn modes(&self) -> IndexMap<Name, Name> {
        let blueprint = &*self.plan.0;
        let mut active = Vec::new();
        for (part, layout) in self.parts.iter().zip(&blueprint.partition.layouts) {
            let items = &blueprint.partition.templates[layout.template as usize].items;
            let values = &part.state.values;
            let mut is_active = vec![false; items.modes.len()];
            is_active[crate::ir::TOP as usize] = true;
            for (machine, &global) in items.machines.iter().zip(&layout.items.machines) {
                if let Some(&mode) = machine
                    .modes
                    .get(values[machine.current as usize] as usize)
                    .filter(|_| is_active[machine.within as usize])
                {
                    is_active[mode as usize] = true;
                    active.push((global, layout.items.modes[mode as usize]));
                }
            }
        }
        active.sort_unstable();
        active
            .into_iter()
            .filter_map(|(machine, mode)| Some((blueprint.machine_path(machine), blueprint.names.mode_name(mode)?)))
            .collect()
    }

    /// The work done so far.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats { transitions: self.tally.transitions, ..Stats::default() };
        for flowing in self.parts.iter().map(|part| &part.state.flowing) {
            let counts = flowing.solver.stats();
            stats.steps += counts.steps - flowing.idle_steps;
            stats.rejected += counts.rejected;
            stats.evaluations += counts.evaluations + flowing.dense_evaluations;
            stats.jacobians += counts.jacobians;
            for solver in flowing.solver.used().filter_map(|method| method.name().parse::<Solver>().ok()) {
                if !stats.solvers.contains(&solver) {
                    stats.solvers.push(solver);
                }
            }
        }
        stats.solvers.sort_by_key(|&solver| solver as u8);
        stats
    }

    /// Gives the trace its last row, wraps up the native actors, and sums the run up.
    pub(super) fn conclude(&mut self, status: Status, message: String, observer: &mut dyn Observer) -> Outcome {
        tracing::info!(%status, "{message}");
        let values = self.final_values();
        if observer.interest().samples
            && self.has_started
            && self.recorder.last_row.is_none_or(|last| last.t < self.now.high)
        {
            self.recorder.show(SuperdenseTime { t: self.now.high, n: 0 }, false, observer);
        }
        (0..self.parts.len() as u32).for_each(|part| self.runner(part).wrap_up_natives());
        let conflict = |(transitions, &(first_time, count)): (&Vec<TransitionId>, &(f64, u64))| Conflict {
            transitions: transitions.iter().map(|&id| self.plan.0.transition_path(id)).collect(),
            first_time,
            count,
        };
        let choices = self.tally.conflicts.iter().map(conflict).collect();
        Outcome { status, time: self.now.high, message, values, modes: self.modes(), choices, stats: self.stats() }
    }
}
