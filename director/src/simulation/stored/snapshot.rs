//! Every bit of the subsystems' state, the solvers' included. Registers and node numbers are the planner's, so only the
//! same build with the same plan can read it.

use super::recipe::build_signature;
use crate::log::Decisions;
use crate::manager::{Due, HostEvent, Manager};
use crate::subsystem::SavedSubsystem;
use epicycle_kernel::Error;
use epicycle_plan::CompiledModel;
use rustc_hash::FxHasher;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::hash::{Hash, Hasher};

#[derive(Serialize, Deserialize)]
struct Snapshot {
    subsystems: Vec<SavedSubsystem>,
    calendar: Vec<Due>,
    host_events: VecDeque<HostEvent>,
    decisions: Option<Decisions>,
}

/// Stands for the build, and for how it has laid the model out.
pub(super) fn layout_signature(model: &CompiledModel) -> String {
    let mut hasher = FxHasher::default();
    for template in &model.partition.templates {
        (template.graph.nodes(), &template.roles, &template.items).hash(&mut hasher);
    }
    model.partition.layouts.iter().for_each(|layout| (layout.template, &layout.slots).hash(&mut hasher));
    model.constants.texts.iter().for_each(|text| text.hash(&mut hasher));
    format!("{}-{:016x}", build_signature(model), hasher.finish())
}

pub(super) fn take(manager: &Manager) -> Result<Vec<u8>, Error> {
    let subsystems = manager.subsystems.iter().zip(manager.model.subsystems()).map(|(it, plan)| it.save(plan));
    let snapshot = Snapshot {
        subsystems: subsystems.collect::<Result<_, _>>()?,
        calendar: manager.calendar.entries().to_vec(),
        host_events: manager.host_events.clone(),
        decisions: manager.log.decisions.clone(),
    };
    postcard::to_extend(&snapshot, Vec::new()).map_err(|error| Error::new(format!("cannot save the run: {error}")))
}

pub(super) fn restore(manager: &mut Manager, bytes: &[u8]) -> Result<(), Error> {
    let snapshot =
        postcard::from_bytes::<Snapshot>(bytes).ok().filter(|it| it.subsystems.len() == manager.subsystems.len());
    let snapshot = snapshot.ok_or_else(|| {
        Error::new("the checkpoint's state does not fit the model").with_help("use another checkpoint")
    })?;
    for (subsystem, saved) in manager.subsystems.iter_mut().zip(snapshot.subsystems) {
        subsystem.restore(manager.model.subsystem(subsystem.id), saved)?;
    }
    manager.calendar = snapshot.calendar.into_iter().collect();
    manager.host_events = snapshot.host_events;
    manager.log.decisions = snapshot.decisions;
    Ok(())
}
