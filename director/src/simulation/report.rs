//! Turns what the subsystems have logged into events, counts and the outcome.

use super::{Conflict, ModeChange, Observer, Occurrence, OccurrenceKind, Outcome, Simulation, Stats};
use crate::halt::Status;
use crate::log::{Entry, Happening, NamedSlide};
use crate::manager::Manager;
use epicycle_kernel::{Name, Solver, SuperdenseTime, Token};
use epicycle_plan::ids::{Global, ModeId, TransitionId};
use epicycle_plan::ir::TOP;
use index_vec::index_vec;
use indexmap::IndexMap;

/// How many different conflicts an outcome lists.
const MOST_CONFLICTS: usize = 1000;

#[derive(Clone, Debug, Default)]
pub(super) struct EventReporter {
    pub conflicts: IndexMap<Vec<Global<TransitionId>>, Recurrence>,
    /// The slides that were going on at the checkpoint that the run has gone on from, until its first instant.
    pub resumed_slides: Vec<NamedSlide>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Recurrence {
    pub first_time: f64,
    pub count: u64,
}

impl EventReporter {
    /// Empties the log of an instant. That of several subsystems is `interleaved` by microstep.
    #[inline]
    pub fn report(&mut self, manager: &mut Manager, interleaved: bool, observer: &mut dyn Observer) {
        if !self.resumed_slides.is_empty() {
            self.carry_slides_on(manager);
        }
        let Manager { model, log, spent, now, .. } = manager;
        let is_heard = !log.only_counts;
        if log.counted > 0 {
            spent.transitions += std::mem::take(&mut log.counted);
            spent.last_transition = log.last_counted;
        }
        if interleaved && is_heard {
            log.entries.sort_by_key(|entry| entry.n);
        }
        let mode_name = |mode: Option<Global<ModeId>>| model.names.mode_name(mode?);
        let mut times = log.times.drain(..);
        for Entry { n, happening } in log.entries.drain(..) {
            let time = SuperdenseTime { t: times.next().unwrap_or(now.high), n };
            if let Happening::Transition { transition, .. } = happening {
                spent.transitions += 1;
                spent.last_transition = transition;
            }
            let occurrence = match happening {
                Happening::Choice { transitions } => {
                    if self.conflicts.len() < MOST_CONFLICTS || self.conflicts.contains_key(&transitions) {
                        self.conflicts
                            .entry(transitions)
                            .or_insert(Recurrence { first_time: time.t, count: 0 })
                            .count += 1;
                    }
                    continue;
                }
                _ if !is_heard => continue,
                Happening::Mode { machine, mode } => {
                    observer.mode(ModeChange { time, machine: model.machine_path(machine), mode: mode_name(mode) });
                    continue;
                }
                Happening::Transition { transition, from, to } => Occurrence {
                    time,
                    kind: OccurrenceKind::Transition,
                    name: model.transition_path(transition),
                    from: mode_name(from),
                    to: mode_name(to),
                    value: Token::Unit,
                },
                Happening::Emit { port, value } => {
                    let name = model.names.symbol(model.names.emitted[port as usize]).name.name;
                    Occurrence { time, kind: OccurrenceKind::Emit, name, from: None, to: None, value }
                }
                Happening::Slide { slide: NamedSlide { name, from, to }, starts } => {
                    let value = Token::from(if starts { "start" } else { "end" });
                    Occurrence { time, kind: OccurrenceKind::Slide, name, from, to, value }
                }
            };
            tracing::info!(t = time.t, n, name = %occurrence.name, "{}", occurrence.kind);
            observer.event(&occurrence);
        }
    }

    /// A slide that is found again after a checkpoint does not start a second time. One that is not has ended.
    #[cold]
    fn carry_slides_on(&mut self, manager: &mut Manager) {
        for resumed in self.resumed_slides.drain(..) {
            let entries = &mut manager.log.entries;
            let is_restart =
                |entry: &Entry| matches!(entry.happening, Happening::Slide { slide, starts: true } if slide == resumed);
            match entries.iter().position(is_restart) {
                Some(restart) => drop(entries.remove(restart)),
                None => entries.push(Entry {
                    n: manager.microstep,
                    happening: Happening::Slide { slide: resumed, starts: false },
                }),
            }
        }
    }
}

impl Simulation {
    /// The mode of each active machine, by the machine's path. That of the top level is empty.
    pub fn modes(&self) -> IndexMap<Name, Name> {
        let model = &self.plan.model;
        let mut active = Vec::new();
        for (subsystem, plan) in self.manager.subsystems.iter().zip(model.subsystems()) {
            let mut is_active = index_vec![false; plan.template.modes.len()];
            is_active[TOP] = true;
            for (id, machine) in plan.template.items.machines.iter_enumerated() {
                if let Some(mode) =
                    subsystem.store.current_mode(plan.template, id).filter(|_| is_active[machine.within])
                {
                    is_active[mode] = true;
                    active.push((plan.layout.machines[id], plan.layout.modes[mode]));
                }
            }
        }
        active.sort_unstable();
        active
            .into_iter()
            .filter_map(|(machine, mode)| Some((model.machine_path(machine), model.names.mode_name(mode)?)))
            .collect()
    }

    /// The work done so far.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats { transitions: self.manager.spent.transitions, ..self.earlier_work.clone() };
        for director in self.manager.subsystems.iter().map(|subsystem| &subsystem.continuous) {
            let counts = director.work();
            stats.steps += counts.steps;
            stats.rejected += counts.rejected;
            stats.evaluations += counts.evaluations;
            stats.jacobians += counts.jacobians;
            for solver in director.methods_used().filter_map(|method| method.name().parse::<Solver>().ok()) {
                if !stats.solvers.contains(&solver) {
                    stats.solvers.push(solver);
                }
            }
        }
        stats.solvers.sort_by_key(|&solver| solver as u8);
        stats
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let own = self.manager.subsystems.iter().flat_map(|subsystem| {
            subsystem.store.warnings().iter().map(|warning| warning.text(self.plan.model.subsystem(subsystem.id)))
        });
        self.earlier_warnings.iter().cloned().chain(own).collect::<indexmap::IndexSet<String>>().into_iter().collect()
    }

    /// Gives the trace its last row, wraps up the native actors, and sums the run up.
    pub(super) fn conclude(&mut self, status: Status, message: String, observer: &mut dyn Observer) -> Outcome {
        tracing::info!(%status, "{message}");
        let time = self.manager.now.high;
        let values = self.recorder.final_values(&mut self.manager);
        if observer.interest().samples
            && self.manager.has_started
            && self.recorder.last_row.is_none_or(|last| last.t < time)
        {
            self.recorder.show(SuperdenseTime { t: time, n: 0 }, observer);
        }
        self.manager.subsystems.iter_mut().for_each(|subsystem| subsystem.store.external_mut().wrap_up());
        let choices = self.reporter.conflicts.iter().map(|(transitions, &Recurrence { first_time, count })| {
            let transitions = transitions.iter().map(|&id| self.plan.model.transition_path(id)).collect();
            Conflict { transitions, first_time, count }
        });
        Outcome {
            status,
            time,
            message,
            values,
            modes: self.modes(),
            choices: choices.collect(),
            warnings: self.warnings(),
            stats: self.stats(),
        }
    }
}
