//! The manager, as Ptolemy II calls it: it takes the stops of all subsystems in order of time. It knows nothing of
//! traces, observers or files, and shows what happens to a [`Client`].

mod calendar;
mod instant;
mod linked_instant;
mod look_ahead;
mod main_loop;

pub(crate) use calendar::Due;
pub(crate) use main_loop::{Client, Leg};

use crate::fsm::{Assignment, Pending};
use crate::halt::{Halt, Status};
use crate::log::Log;
use crate::settings::Settings;
use crate::subsystem::{Environment, Subsystem, Workspace};
use crate::time::Time;
use calendar::Calendar;
use epicycle_kernel::{Shape, Token, ValueType};
use epicycle_plan::CompiledModel;
use epicycle_plan::constants::SlotValues;
use epicycle_plan::ids::{Global, SubsystemId, TransitionId};
use epicycle_plan::lookup::Tap;
use index_vec::IndexVec;
use linked_instant::Participants;
use look_ahead::LookAheads;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Manager {
    pub model: Arc<CompiledModel>,
    pub settings: Settings,
    /// The present value of every setting.
    pub parameters: SlotValues,
    pub subsystems: IndexVec<SubsystemId, Subsystem>,
    pub calendar: Calendar,
    /// Those that are still to come, in order.
    pub host_events: VecDeque<HostEvent>,
    pub now: Time,
    pub microstep: u32,
    pub has_started: bool,
    pub spent: Spent,
    pub log: Log,
    /// The subsystems that share the present instant.
    gathered: Vec<SubsystemId>,
    participants: Participants,
    work: Workspace,
    look_aheads: LookAheads,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HostEvent {
    pub time: Time,
    pub subsystem: SubsystemId,
    pub event: Pending,
}

/// What counts against `max_steps` and `max_transitions`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Spent {
    /// Idle steps and those of look-aheads included.
    pub steps: u64,
    pub transitions: u64,
    pub last_transition: Global<TransitionId>,
}

impl Manager {
    /// A run at its start.
    pub fn new(model: Arc<CompiledModel>, settings: Settings, parameters: SlotValues) -> Manager {
        let ids = model.partition.layouts.indices();
        let subsystems = ids.map(|id| Subsystem::new(&model, id, &parameters, settings.start)).collect();
        Manager { parameters, ..Manager::of(model, settings.start, settings, subsystems) }
    }

    fn of(
        model: Arc<CompiledModel>,
        now: Time,
        settings: Settings,
        subsystems: IndexVec<SubsystemId, Subsystem>,
    ) -> Manager {
        let mut manager = Manager {
            model,
            settings,
            parameters: SlotValues::new(),
            subsystems,
            calendar: Calendar::default(),
            host_events: VecDeque::new(),
            now,
            microstep: 0,
            has_started: false,
            spent: Spent::default(),
            log: Log::default(),
            gathered: Vec::new(),
            participants: Participants::default(),
            work: Workspace::default(),
            look_aheads: LookAheads::default(),
        };
        manager.reschedule();
        manager
    }

    #[inline(always)]
    pub fn open(&mut self, id: SubsystemId) -> (&mut Subsystem, Environment<'_>) {
        let subsystem = &mut self.subsystems[id];
        let plan = self.model.subsystem(subsystem.id);
        (subsystem, Environment { plan, settings: &self.settings, work: &mut self.work, log: &mut self.log })
    }

    pub fn compiled_instants(&self) -> u64 {
        self.work.compiled.count
    }

    /// Gives every mirror the value of its slot, before the subsystems are started or resumed.
    pub fn fill_mirrors(&mut self) {
        for (id, layout) in self.model.partition.layouts.iter_enumerated() {
            for export in &layout.exports {
                let value = self.subsystems[id].store.values()[export.slot];
                export.mirrors.iter().for_each(|it| self.subsystems[it.subsystem].store.preset(it.slot, value, 0.0));
            }
        }
    }

    /// Enters every subsystem in the calendar afresh.
    pub fn reschedule(&mut self) {
        self.forget_look_aheads();
        let due = |(subsystem, it): (SubsystemId, &Subsystem)| Due { time: it.next_time(), subsystem };
        self.calendar = self.subsystems.iter_enumerated().map(due).collect();
    }

    /// Must follow any change that the host makes to what an interrupted instant would do.
    pub fn forget_look_aheads(&mut self) {
        self.look_aheads = LookAheads::default();
    }

    /// Gives a subsystem an instant at `time`, which is not after its next stop.
    pub fn make_instant(&mut self, id: SubsystemId, time: Time) {
        self.forget_look_aheads();
        let subsystem = &mut self.subsystems[id];
        let before = subsystem.next_time();
        subsystem.interrupt(&self.settings, time);
        if subsystem.next_time() != before {
            self.calendar.remove(id);
            self.calendar.push(Due { time: subsystem.next_time(), subsystem: id });
        }
    }

    /// Changes a slot: at once before the start, and else in an instant at the present time.
    pub fn assign(&mut self, id: SubsystemId, assignment: Assignment) {
        if self.has_started {
            self.subsystems[id].fsm.assign_later(assignment);
            self.make_instant(id, self.now);
        } else {
            self.subsystems[id].store.preset(assignment.slot, assignment.value, 0.0);
            self.forget_look_aheads();
        }
    }

    /// See `Subsystem::look`.
    #[inline]
    pub fn look(&mut self, id: SubsystemId, time: Time, signals: bool) {
        let (subsystem, mut env) = self.open(id);
        subsystem.look(&mut env, time, signals);
    }

    /// What a tap held when its subsystem was last looked at.
    #[inline]
    pub fn read(&self, tap: Tap) -> f64 {
        match tap {
            Tap::Constant(value) => value,
            Tap::Setting(slot) => self.parameters[slot],
            Tap::Signal { subsystem, signal, state } => {
                let store = &self.subsystems[subsystem].store;
                store.values()
                    [state.map_or_else(|| store.program().roots.signals[signal as usize], Into::into) as usize]
            }
        }
    }

    pub fn token(&self, taps: &[Tap], kind: ValueType, shape: Shape) -> Token {
        let id = if let [Tap::Signal { subsystem, .. }, ..] = taps { *subsystem } else { SubsystemId::default() };
        self.subsystems[id].store.external().token(&self.model, kind, shape, taps.iter().map(|&tap| self.read(tap)))
    }

    #[inline]
    fn spent_budget(&self) -> Option<Halt> {
        let Settings { max_transitions, max_steps, .. } = self.settings;
        let t = self.now.high;
        if self.spent.transitions > max_transitions {
            let last = self.model.transition_path(self.spent.last_transition);
            let message = format!(
                "at t = {t:?}: the budget of {max_transitions} transitions is spent, the last on `{last}`; raise `max_transitions`"
            );
            return Some(Halt { status: Status::Zeno, message });
        }
        (self.spent.steps > max_steps).then(|| Halt {
            status: Status::Failed,
            message: format!("at t = {t:?}: the budget of {max_steps} steps is spent; raise `max_steps`"),
        })
    }
}
