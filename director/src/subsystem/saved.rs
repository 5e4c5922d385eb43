//! The two ways in which a subsystem goes on from a checkpoint: from every bit of its state, or from the model's state.

use super::{Environment, Phase, Subsystem};
use crate::context::SavedStore;
use crate::continuous::ContinuousDirector;
use crate::fsm::{FsmDirector, FsmMemory};
use crate::halt::Fallible;
use crate::handover::{Arrival, Hold};
use crate::time::Time;
use crate::zeno_detector::{ZenoDetector, ZenoLimit};
use epicycle_kernel::Error;
use epicycle_plan::SubsystemPlan;
use serde::{Deserialize, Serialize};

/// For the same build to read.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedSubsystem {
    store: SavedStore,
    fsm: FsmDirector,
    continuous: ContinuousDirector,
    zeno: ZenoDetector,
    phase: Phase,
}

impl Subsystem {
    pub fn save(&self, plan: SubsystemPlan<'_>) -> Result<SavedSubsystem, Error> {
        let Subsystem { fsm, continuous, zeno, phase, .. } = self.clone();
        Ok(SavedSubsystem { store: self.store.save(plan)?, fsm, continuous, zeno, phase })
    }

    pub fn restore(&mut self, plan: SubsystemPlan<'_>, saved: SavedSubsystem) -> Result<(), Error> {
        self.fsm = saved.fsm;
        self.continuous = saved.continuous;
        self.zeno = saved.zeno;
        self.phase = saved.phase;
        self.store.restore(plan, saved.store)
    }

    /// Takes up slots that have been preset, with an instant to come at `now`, or else at `limit`.
    pub fn resume(
        &mut self,
        env: &mut Environment<'_>,
        now: Time,
        memory: FsmMemory,
        limit: Option<ZenoLimit>,
        holds: Vec<Hold>,
    ) -> Fallible {
        self.phase = limit.map_or(Phase::Arrived, |limit| Phase::Zeno(Box::new(limit)));
        let mut at = env.instant(&mut self.store);
        at.cx.arrive_at(now);
        at.cx.disturb_flow();
        at.cx.set_holds(holds);
        at.cx.select_program()?;
        ContinuousDirector::set_clocks(&mut at.cx);
        at.evaluator.begin_instant(Arrival::default());
        self.fsm.resume(&mut at, memory)?;
        at.cx.set_has_signals(true);
        Ok(())
    }
}
