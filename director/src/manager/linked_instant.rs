//! Takes subsystems that are linked by mirrors through the microsteps of an instant together, as if they were one.
//!
//! A subsystem joins the instant when one of its mirrors changes, and sits out the microsteps in which nothing of its own
//! does. Slots reach their mirrors once the events of a microstep are present, and again if a late timer has fired.

use super::Manager;
use crate::halt::{Fallible, Halt};
use crate::subsystem::{Activity, Environment, Opening, Subsystem, Workspace, most_microsteps};
use epicycle_plan::ids::SubsystemId;
use rustc_hash::FxHashMap;

/// Working space. It holds nothing from one instant to the next.
#[derive(Debug, Default)]
pub(super) struct Participants {
    all: Vec<Participant>,
    positions: FxHashMap<SubsystemId, usize>,
    /// One for each participant, since each keeps its own from one microstep to the next.
    workspaces: Vec<Workspace>,
    /// The positions of those that take part in the present microstep.
    active: Vec<usize>,
}

impl Clone for Participants {
    fn clone(&self) -> Self {
        Participants::default()
    }
}

#[derive(Clone, Copy, Debug)]
struct Participant {
    id: SubsystemId,
    opening: Opening,
    activity: Activity,
}

struct LinkedInstant<'a> {
    manager: &'a mut Manager,
    participants: &'a mut Participants,
    gathered: &'a mut Vec<SubsystemId>,
    microstep: u32,
    is_first: bool,
}

/// Runs the instant of those that are linked among the `gathered`, and adds to them those that it reaches.
pub(super) fn run(manager: &mut Manager, gathered: &mut Vec<SubsystemId>) -> Fallible {
    let mut participants = std::mem::take(&mut manager.participants);
    let microstep = manager.microstep;
    let result = LinkedInstant { manager, participants: &mut participants, gathered, microstep, is_first: true }.run();
    for Participant { id, .. } in participants.all.drain(..) {
        participants.positions.remove(&id);
    }
    participants.active.clear();
    manager.participants = participants;
    result
}

impl LinkedInstant<'_> {
    fn run(&mut self) -> Fallible {
        for index in 0..self.gathered.len() {
            let id = self.gathered[index];
            if self.manager.is_linked(id) {
                self.join(id)?;
                self.microstep = self.microstep.max(self.manager.subsystems[id].fsm.microstep());
            }
        }
        let names = &self.manager.model.names;
        let most = most_microsteps(names.transitions.len() + names.natives.len());
        for _ in 0..most {
            self.run_microstep()?;
            if self.participants.active.is_empty() {
                return self.close();
            }
        }
        Err(self.endless(most))
    }

    fn run_microstep(&mut self) -> Fallible {
        self.microstep = self.microstep.saturating_add(1);
        let LinkedInstant { microstep, is_first, .. } = *self;
        self.for_active(|subsystem, env, _| subsystem.open_linked_microstep(env, microstep, is_first))?;
        self.exchange(false)?;
        let mut has_late_timers = false;
        self.for_active(|subsystem, env, _| subsystem.fire_late_timers(env).map(|fired| has_late_timers |= fired))?;
        if has_late_timers {
            self.exchange(true)?;
        }
        let Participants { all, active, .. } = self.participants;
        active.sort_unstable_by_key(|&position| all[position].id);
        self.for_active(|subsystem, env, it| {
            subsystem.fire_linked(env, &it.opening, is_first).map(|activity| it.activity = activity)
        })?;
        let Participants { all, active, .. } = self.participants;
        active.retain(|&position| matches!(all[position].activity, Activity::Busy));
        self.is_first = false;
        Ok(())
    }

    /// Copies what has changed to its mirrors. An event that is present counts as a change, though one was just before.
    fn exchange(&mut self, is_late: bool) -> Fallible {
        let model = self.manager.model.clone();
        let mut next = 0;
        while let Some(&position) = self.participants.active.get(next) {
            let id = self.participants.all[position].id;
            for export in &model.partition.layouts[id].exports {
                let value = self.manager.subsystems[id].store.values()[export.slot];
                let mirrored =
                    self.manager.subsystems[export.mirrors[0].subsystem].store.values()[export.mirrors[0].slot];
                if value.to_bits() == mirrored.to_bits() && !(export.is_flag && value == 1.0) {
                    continue;
                }
                for mirror in &export.mirrors {
                    let receiver = self.wake(mirror.subsystem, is_late)?;
                    self.with(receiver, |subsystem, env, _| {
                        env.context(&mut subsystem.store).receive(mirror.slot, value, !export.is_flag);
                        Ok(())
                    })?;
                }
            }
            next += 1;
        }
        Ok(())
    }

    /// Brings a subsystem as far into the present microstep as the others are, and gives its position.
    fn wake(&mut self, id: SubsystemId, is_late: bool) -> Fallible<usize> {
        let position = match self.participants.positions.get(&id) {
            Some(&position) if matches!(self.participants.all[position].activity, Activity::Busy) => {
                return Ok(position);
            }
            Some(&position) => {
                self.participants.all[position].activity = Activity::Busy;
                self.participants.active.push(position);
                position
            }
            None => {
                self.manager.calendar.remove(id);
                self.gathered.push(id);
                let now = self.manager.now;
                let (subsystem, mut env) = self.manager.open(id);
                subsystem.arrive_early(&mut env, now)?;
                self.join(id)?
            }
        };
        let LinkedInstant { microstep, is_first, .. } = *self;
        self.with(position, |subsystem, env, _| {
            subsystem.open_linked_microstep(env, microstep, is_first)?;
            if is_late { subsystem.fire_late_timers(env).map(drop) } else { Ok(()) }
        })?;
        Ok(position)
    }

    /// Opens the instant of a subsystem that has arrived, and gives its position.
    fn join(&mut self, id: SubsystemId) -> Fallible<usize> {
        let Participants { all, positions, workspaces, active } = self.participants;
        let position = all.len();
        if workspaces.len() == position {
            workspaces.push(Workspace::default());
        }
        let Manager { model, settings, subsystems, log, .. } = self.manager;
        let mut env = Environment { plan: model.subsystem(id), settings, work: &mut workspaces[position], log };
        let opening =
            subsystems[id].open_linked_instant(&mut env).inspect_err(|halt| subsystems[id].halt(halt.clone()))?;
        all.push(Participant { id, opening, activity: Activity::Busy });
        positions.insert(id, position);
        active.push(position);
        Ok(position)
    }

    fn close(&mut self) -> Fallible {
        let microstep = self.microstep;
        let mut result = Ok(());
        for position in 0..self.participants.all.len() {
            let closed = self.with(position, |subsystem, env, it| {
                subsystem.close_linked_instant(env, &it.opening, it.activity, microstep)
            });
            result = result.and(closed);
        }
        result
    }

    /// No transition on `zeno` is ever cut off from anything, so this ends the run. It names what has fired last.
    #[cold]
    fn endless(&mut self, count: usize) -> Box<Halt> {
        let last_firing =
            |it: &&Participant| self.manager.subsystems[it.id].fsm.fired().iter().map(|it| it.last_microstep).max();
        let id = self.participants.all.iter().max_by_key(last_firing).map(|it| it.id).unwrap_or_default();
        let microstep = self.microstep;
        let (subsystem, mut env) = self.manager.open(id);
        subsystem.halt_endless(&mut env, microstep, count)
    }

    fn for_active(
        &mut self,
        mut stage: impl FnMut(&mut Subsystem, &mut Environment<'_>, &mut Participant) -> Fallible,
    ) -> Fallible {
        (0..self.participants.active.len()).try_for_each(|index| self.with(self.participants.active[index], &mut stage))
    }

    #[inline]
    fn with(
        &mut self,
        position: usize,
        stage: impl FnOnce(&mut Subsystem, &mut Environment<'_>, &mut Participant) -> Fallible,
    ) -> Fallible {
        let participant = &mut self.participants.all[position];
        let Manager { model, settings, subsystems, log, .. } = self.manager;
        let subsystem = &mut subsystems[participant.id];
        let work = &mut self.participants.workspaces[position];
        let mut env = Environment { plan: model.subsystem(participant.id), settings, work, log };
        stage(subsystem, &mut env, participant).inspect_err(|halt| subsystem.halt(halt.clone()))
    }
}
