//! A checked and scheduled model, and one subsystem's view of it.

use crate::constants::Constants;
use crate::elaborate::{Fingerprint, Flat, Subject, elaborate};
use crate::graph::{Graph, Id, Node};
use crate::ids::{Global, MachineId, NativeId, Slot, SubsystemId, TemplateId, TransitionId};
use crate::ir::Role;
use crate::names::{Names, Written, listing};
use crate::schedule::cut::{Cutting, Network};
use crate::schedule::partition::{Layout, Partition, partition};
use crate::schedule::program::Program;
use crate::schedule::sliding::Unslidable;
use crate::schedule::template::{ModeConfiguration, Template};
use epicycle_kernel::{Actor, Body, Error, Ident, Map, Name, Registry, Run, Token, ValueType};
use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

/// How many programs are compiled as soon as they are met. Any others wait until they have been run enough to repay it.
const EAGER_PROGRAMS: usize = 16;

/// It never changes, other than by caching what follows from it, so all runs and threads share it.
pub struct CompiledModel {
    pub name: String,
    pub run: Run,
    /// The `set`s of the model that were built in, and so are not in `run`.
    pub built_with: Vec<(Ident, Token)>,
    pub fingerprint: Fingerprint,
    pub graph: Graph,
    pub names: Names,
    pub constants: Constants,
    pub partition: Partition,
    pub prototypes: IndexVec<Global<NativeId>, Box<dyn Actor>>,
    /// The program of each template's initial modes.
    pub first_programs: IndexVec<TemplateId, Arc<Program>>,
    /// The top level's inputs and outputs, as they were declared.
    pub inputs: Vec<Name>,
    pub outputs: Vec<Name>,
    /// The order in which the top level's states and outputs were written.
    pub(crate) written_order: FxHashMap<Name, usize>,
    eagerness: AtomicUsize,
    transition_paths: IndexVec<Global<TransitionId>, OnceLock<Name>>,
    machine_paths: IndexVec<Global<MachineId>, OnceLock<Name>>,
}

impl CompiledModel {
    /// Checks and schedules a model whose actors' types are its `components` or those in `registry`.
    pub fn new(
        body: &Body,
        components: &Map<Arc<Body>>,
        run: &Run,
        registry: &Registry,
        cutting: Cutting,
    ) -> Result<CompiledModel, Error> {
        let Flat { mut graph, roles, items, names, constants, prototypes, applied, fingerprint } =
            elaborate(Subject { body, components, run }, registry)?;
        graph.seal();
        let mut run = run.clone();
        let mut applied = applied.into_iter();
        let built_with = run.set.extract_if(.., |_| applied.next() == Some(true)).collect();
        let written: Vec<Name> = body.states.keys().chain(body.outputs.keys()).map(|key| key.name).collect();
        let kind_of = |slot: Slot| Some(names.symbol(names.slots[Global(slot)]?.symbol).value.as_ref()?.kind);
        let is_key = &|slot: Slot| matches!(kind_of(slot), Some(ValueType::Text | ValueType::Token));
        let partition =
            partition(&Network { graph: &graph, roles: &roles, constants: &constants, is_key }, items, cutting);
        let mut compiled = CompiledModel {
            name: body.name.clone(),
            transition_paths: index_vec![OnceLock::new(); names.transitions.len()],
            machine_paths: index_vec![OnceLock::new(); names.machines.len()],
            partition,
            written_order: written.into_iter().enumerate().rev().map(|(index, name)| (name, index)).collect(),
            inputs: body.inputs.keys().map(|key| key.name).collect(),
            outputs: body.outputs.keys().map(|key| key.name).collect(),
            first_programs: IndexVec::new(),
            eagerness: AtomicUsize::new(EAGER_PROGRAMS),
            prototypes: prototypes.into(),
            run,
            built_with,
            fingerprint,
            graph,
            names,
            constants,
        };
        for id in compiled.partition.layouts.indices() {
            let plan = compiled.subsystem(id);
            if plan.layout.template == compiled.first_programs.next_idx() {
                let Ok(program) = plan.program(&plan.template.initial_modes()) else {
                    unreachable!("only a program that slides can fail to be made");
                };
                plan.unsolvable_loop(&program).map_or(Ok(()), Err)?;
                compiled.first_programs.push(program);
            }
        }
        let CompiledModel { partition, names, .. } = &compiled;
        tracing::info!(
            scopes = names.scopes.len(),
            subsystems = partition.layouts.len(),
            distinct = partition.templates.len(),
            "planned"
        );
        Ok(compiled)
    }

    #[inline]
    pub fn subsystem(&self, id: SubsystemId) -> SubsystemPlan<'_> {
        let layout = &self.partition.layouts[id];
        SubsystemPlan { model: self, layout, template: &self.partition.templates[layout.template] }
    }

    pub fn subsystems(&self) -> impl Iterator<Item = SubsystemPlan<'_>> {
        self.partition.layouts.indices().map(|id| self.subsystem(id))
    }

    pub fn transition_path(&self, id: Global<TransitionId>) -> Name {
        let transition = &self.names.transitions[id];
        *self.transition_paths[id].get_or_init(|| Name::new(&self.names.path(transition.scope, &transition.label)))
    }

    pub fn machine_path(&self, id: Global<MachineId>) -> Name {
        *self.machine_paths[id].get_or_init(|| Name::new(&self.names.path(self.names.machines[id], "")))
    }

    /// The slot that a node of the whole model's graph reads, if it is a variable.
    pub fn slot_read_by(&self, node: Id) -> Option<Global<Slot>> {
        if let Node::Var(slot) = self.graph.node(node) { Some(Global(slot)) } else { None }
    }
}

/// All that the plan has for one subsystem.
#[derive(Clone, Copy)]
pub struct SubsystemPlan<'a> {
    pub model: &'a CompiledModel,
    pub layout: &'a Layout,
    pub template: &'a Template,
}

impl<'a> SubsystemPlan<'a> {
    pub fn program(self, modes: &ModeConfiguration) -> Result<Arc<Program>, Unslidable> {
        self.template.program(modes, &self.model.eagerness)
    }

    /// Only a loop of real signals can be solved.
    pub fn unsolvable_loop(self, program: &Program) -> Option<Error> {
        let is_discrete = |&slot: &Slot| matches!(self.template.roles[slot], Role::Forward { real: false, .. });
        let slot = self.layout.slots[program.roots.unknowns.iter().map(|unknown| unknown.slot).find(is_discrete)?];
        let names = &self.model.names;
        let place = names.slots[slot].map(|element| names.symbol(element.symbol).name.place.clone());
        let error =
            Error::new(format!("a loop of events or discrete signals has no delay in it: {}", names.cycle(slot)));
        Some(
            error
                .at(&place.unwrap_or_default())
                .with_help("break it with a state, a transition's `emit` or an `EventDelay`"),
        )
    }

    /// This and the other names are in backquotes, for messages.
    pub fn transition_name(self, id: TransitionId) -> String {
        format!("`{}`", self.model.transition_path(self.layout.transitions[id]))
    }

    pub fn slot_name(self, slot: Slot) -> String {
        let path = self.model.names.slot_path(self.layout.slots[slot]);
        path.map_or_else(|| "the hazard of a `rate`".to_owned(), |path| format!("`{path}`"))
    }

    pub fn surface_name(self, origin: Id) -> String {
        self.source(origin).map_or_else(|| "a surface".to_owned(), |written| self.model.names.quote(written))
    }

    pub fn native_path(self, native: NativeId) -> String {
        self.model.names.path(self.model.names.natives[self.layout.natives[native]], "")
    }

    /// The chains of ports around the loops that these unknowns tear.
    pub fn loop_names(self, unknowns: impl IntoIterator<Item = Slot>) -> String {
        listing(unknowns.into_iter().map(|slot| self.model.names.cycle(self.layout.slots[slot])))
    }

    /// The expression behind one of the template's nodes.
    pub fn source(self, node: Id) -> Option<&'a Written> {
        self.model.names.sources.get(*self.layout.nodes.get(node as usize)? as usize)?.as_ref()
    }
}
