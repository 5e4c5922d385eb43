//! Every bit of a simulation's state. Registers and node numbers are the planner's, so only the same engine with the
//! same plan can read it.

use crate::continuous::External;
use crate::graph::Slot;
use crate::part::log::Decisions;
use crate::part::{Halt, State};
use crate::plan::Blueprint;
use crate::schedule::partition::Layout;
use crate::schedule::template::Key;
use crate::simulation::advance::Due;
use crate::simulation::host::Letter;
use crate::simulation::report::Tally;
use crate::simulation::{Simulation, Status};
use crate::time::Time;
use epicycle_kernel::{Error, Token};
use rustc_hash::FxHasher;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
struct Snapshot<'a> {
    stop: f64,
    given: BTreeMap<Slot, f64>,
    parts: Vec<SavedPart<'a>>,
    queue: Vec<(Time, u32)>,
    mail: VecDeque<Letter>,
    now: Time,
    microstep: u32,
    has_started: bool,
    replaced: Vec<(usize, f64)>,
    tally: Tally,
    decisions: Option<Decisions>,
    ending: Option<Halt>,
}

#[derive(Serialize, Deserialize)]
struct SavedPart<'a> {
    key: Key,
    state: Cow<'a, State>,
    /// The state and the agenda of each native actor that has started.
    natives: Vec<Option<(Token, Vec<Time>)>>,
    texts: Vec<Arc<str>>,
    tokens: BTreeMap<Slot, Token>,
    committed: Vec<f64>,
    trouble: Option<String>,
}

impl Blueprint {
    /// Stands for the engine, and for how it has laid the model out.
    pub(super) fn layout_signature(&self) -> String {
        let mut hasher = FxHasher::default();
        for template in &self.partition.templates {
            (template.graph.nodes(), &template.roles, &template.items).hash(&mut hasher);
        }
        self.partition.layouts.iter().for_each(|layout| (layout.template, &layout.slots).hash(&mut hasher));
        self.constants.texts.iter().for_each(|text| text.hash(&mut hasher));
        format!("{}-{:016x}", env!("EPICYCLE_SIGNATURE"), hasher.finish())
    }

    fn native_path(&self, layout: &Layout, native: usize) -> String {
        self.names.path(self.names.natives[layout.items.natives[native] as usize], "")
    }
}

impl Simulation {
    pub(super) fn snapshot(&self) -> Result<Vec<u8>, Error> {
        let blueprint = &*self.plan.0;
        let mut parts = Vec::with_capacity(self.parts.len());
        for (part, layout) in self.parts.iter().zip(&blueprint.partition.layouts) {
            let External { natives, texts, tokens, committed, trouble, .. } = &part.external;
            let mut saved = vec![None; natives.len()];
            for (index, native) in natives.iter().enumerate().filter(|(_, native)| native.is_started) {
                let state = native.actor.as_ref().and_then(|actor| actor.save()).ok_or_else(|| {
                    Error::new(format!("the native actor `{}` cannot be saved", blueprint.native_path(layout, index)))
                        .with_help(
                            "implement `Actor::save` and `Actor::restore`; one with no state saves `Token::Unit`",
                        )
                })?;
                saved[index] = Some((state, native.agenda.clone()));
            }
            parts.push(SavedPart {
                key: part.program.key.clone(),
                state: Cow::Borrowed(&part.state),
                natives: saved,
                texts: texts.clone(),
                tokens: tokens.clone(),
                committed: committed.clone(),
                trouble: trouble.clone(),
            });
        }
        let ending = self.outcome.as_ref().filter(|outcome| outcome.status != Status::Interrupted);
        let snapshot = Snapshot {
            stop: self.settings.stop.high,
            given: self.given.clone(),
            parts,
            queue: self.queue.iter().map(|due| (due.time, due.part)).collect(),
            mail: self.mail.clone(),
            now: self.now,
            microstep: self.microstep,
            has_started: self.has_started,
            replaced: self.recorder.replaced.clone(),
            tally: self.tally.clone(),
            decisions: self.log.decisions.clone(),
            ending: ending.map(|outcome| Halt { status: outcome.status, message: outcome.message.clone() }),
        };
        postcard::to_extend(&snapshot, Vec::new()).map_err(|error| Error::new(format!("cannot save the run: {error}")))
    }

    /// Puts a simulation that is at its start into the state of a snapshot.
    pub(super) fn restore(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let unfit = || Error::new("the checkpoint's state does not fit the model").with_help("use another checkpoint");
        let snapshot: Snapshot<'_> = postcard::from_bytes(bytes).map_err(|_| unfit())?;
        let plan = self.plan.clone();
        let blueprint = &*plan.0;
        if snapshot.parts.len() != self.parts.len() {
            return Err(unfit());
        }
        for ((part, saved), layout) in self.parts.iter_mut().zip(snapshot.parts).zip(&blueprint.partition.layouts) {
            let template = &blueprint.partition.templates[layout.template as usize];
            part.program = template.program(&saved.key, &blueprint.eagerness).map_err(|_| unfit())?;
            part.state = saved.state.into_owned();
            if part.state.values.len() != part.program.size {
                return Err(unfit());
            }
            let external = &mut part.external;
            external.texts = saved.texts;
            external.tokens = saved.tokens;
            external.committed = saved.committed;
            external.trouble = saved.trouble;
            for (index, (native, saved)) in external.natives.iter_mut().zip(saved.natives).enumerate() {
                let (Some(actor), Some((state, agenda))) = (&mut native.actor, saved) else { continue };
                actor.restore(&state).map_err(|why| {
                    let path = blueprint.native_path(layout, index);
                    Error::new(format!("the native actor `{path}` cannot be restored: {why}"))
                })?;
                native.agenda = agenda;
                native.is_started = true;
            }
        }
        let seed = self.run.seed.unwrap_or(0);
        self.slots = blueprint.constants.with(&blueprint.graph, &blueprint.names, &snapshot.given, seed)?;
        self.move_stop(snapshot.stop)?;
        self.queue = snapshot.queue.into_iter().map(|(time, part)| Due { time, part }).collect();
        self.given = snapshot.given;
        self.mail = snapshot.mail;
        self.tally = snapshot.tally;
        self.now = snapshot.now;
        self.microstep = snapshot.microstep;
        self.has_started = snapshot.has_started;
        self.recorder.replaced = snapshot.replaced;
        self.log.decisions = snapshot.decisions;
        self.outcome = snapshot.ending.map(|halt| self.conclude(halt.status, halt.message, &mut ()));
        Ok(())
    }
}
