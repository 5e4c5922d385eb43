//! What a context keeps from one stop to the next.

use super::caller::SavedExternal;
use super::{External, LastPass, Warning};
use crate::handover::Hold;
use crate::time::Time;
use epicycle_codegen::Scratch;
use epicycle_kernel::Error;
use epicycle_plan::SubsystemPlan;
use epicycle_plan::constants::SlotValues;
use epicycle_plan::ids::{MachineId, ModeId, Slot};
use epicycle_plan::schedule::cusp::Layer;
use epicycle_plan::schedule::mode_slide::ModeSlide;
use epicycle_plan::schedule::program::Program;
use epicycle_plan::schedule::template::{ModeConfiguration, Template};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// How many programs a subsystem keeps at hand, to spare it the shared cache and its lock.
const RECENT_PROGRAMS: usize = 6;

#[derive(Clone)]
pub(crate) struct Store {
    pub(super) program: Arc<Program>,
    recent: Vec<Arc<Program>>,
    pub(super) state: State,
    pub(super) external: External,
    pub(super) field: Scratch,
    pub(super) last_pass: LastPass,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct State {
    /// The register file: the slots, and then the program's own registers.
    pub values: Vec<f64>,
    /// How far each may be off at the present or the last instant.
    pub errors: Vec<f64>,
    pub has_signals: bool,
    /// The time of the last stop.
    pub now: Time,
    pub last_instant: Time,
    pub time_uncertainty: f64,
    pub mode_slides: Vec<ModeSlide>,
    pub layers: Vec<Layer>,
    /// For the present or the last instant.
    pub holds: Vec<Hold>,
    pub warnings: Vec<Warning>,
    pub dirty: Dirty,
    /// The hash of the program that the solver was last started on, and the frozen values that its flow read.
    pub flow_program: u64,
    pub flow_inputs: Vec<f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Dirty {
    /// Whether the active modes may differ from those that the program was made for.
    pub modes: bool,
    /// Whether a state, a clock or a mode has changed since the solver was last started.
    pub flow: bool,
    /// Whether a continuous state has been assigned in the present or the last instant.
    pub jumped: bool,
    /// Whether a discrete one has.
    pub updated: bool,
}

/// Every bit of a store, for the same build to read.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedStore {
    modes: ModeConfiguration,
    state: State,
    external: SavedExternal,
}

impl Store {
    /// At the start, with the slots' values taken from those of the whole model.
    pub fn new(plan: SubsystemPlan<'_>, slots: &SlotValues, start: Time) -> Store {
        let values: Vec<f64> = plan.layout.slots.iter().map(|&slot| slots[slot]).collect();
        let state = State {
            errors: vec![0.0; values.len()],
            values,
            now: start,
            last_instant: start,
            dirty: Dirty { modes: true, flow: true, jumped: false, updated: false },
            ..State::default()
        };
        let program = plan.model.first_programs[plan.layout.template].clone();
        let mut store = Store {
            program,
            recent: Vec::new(),
            state,
            external: External::new(plan),
            field: Scratch::default(),
            last_pass: LastPass::default(),
        };
        store.lay_out_registers(plan.template);
        store
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.state.now
    }

    pub fn last_instant(&self) -> Time {
        self.state.last_instant
    }

    #[inline]
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.state.values
    }

    pub fn errors(&self) -> &[f64] {
        &self.state.errors
    }

    pub fn holds(&self) -> &[Hold] {
        &self.state.holds
    }

    pub fn warnings(&self) -> &[Warning] {
        &self.state.warnings
    }

    pub fn external(&self) -> &External {
        &self.external
    }

    pub fn external_mut(&mut self) -> &mut External {
        &mut self.external
    }

    /// Gives a slot its value before the subsystem has been started or resumed.
    pub fn preset(&mut self, slot: Slot, value: f64, error: f64) {
        self.state.values[slot] = value;
        self.state.errors[slot] = error;
    }

    #[inline]
    pub fn current_mode(&self, template: &Template, machine: MachineId) -> Option<ModeId> {
        let machine = &template.items.machines[machine];
        machine.modes.get(self.state.values[machine.current] as usize).copied()
    }

    /// See `Subsystem::prefetch`.
    #[inline]
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        let State { values, errors, flow_inputs, time_uncertainty, .. } = &self.state;
        let registers = [values, errors].into_iter().flat_map(|row| row.iter().step_by(8).take(8));
        registers.chain(flow_inputs.first()).chain([time_uncertainty]).copied()
    }

    /// Switches to the program for `wanted` if that is at hand, and tells whether it was.
    #[inline]
    pub(super) fn recall_program(&mut self, template: &Template, wanted: &ModeConfiguration) -> bool {
        if self.program.modes.matches(wanted) {
            return true;
        }
        let Some(known) = self.recent.iter_mut().find(|program| program.modes.matches(wanted)) else { return false };
        std::mem::swap(known, &mut self.program);
        self.lay_out_registers(template);
        true
    }

    pub(super) fn adopt_program(&mut self, template: &Template, program: Arc<Program>) {
        self.assume_program(&program);
        self.lay_out_registers(template);
    }

    /// Switches to a program, and leaves the registers as they are.
    #[inline]
    pub(super) fn assume_program(&mut self, program: &Arc<Program>) {
        if Arc::ptr_eq(&self.program, program) {
            return;
        }
        if let Some(known) = self.recent.iter_mut().find(|known| Arc::ptr_eq(known, program)) {
            return std::mem::swap(known, &mut self.program);
        }
        self.recent.truncate(RECENT_PROGRAMS - 1);
        self.recent.insert(0, std::mem::replace(&mut self.program, program.clone()));
    }

    #[inline]
    fn lay_out_registers(&mut self, template: &Template) {
        self.last_pass.forget();
        let State { values, errors, .. } = &mut self.state;
        let slots = template.roles.len();
        values.resize(self.program.size, 0.0);
        errors.resize(self.program.size, 0.0);
        let literals = self.program.literals.iter().copied().chain(std::iter::repeat(0.0));
        for ((value, error), literal) in values[slots..].iter_mut().zip(&mut errors[slots..]).zip(literals) {
            *value = literal;
            *error = 0.0;
        }
    }

    pub fn save(&self, plan: SubsystemPlan<'_>) -> Result<SavedStore, Error> {
        Ok(SavedStore {
            modes: self.program.modes.clone(),
            state: self.state.clone(),
            external: self.external.save(plan)?,
        })
    }

    pub fn restore(&mut self, plan: SubsystemPlan<'_>, saved: SavedStore) -> Result<(), Error> {
        let program = plan.program(&saved.modes).ok().filter(|program| program.size == saved.state.values.len());
        self.program = program.ok_or_else(|| Error::new("the checkpoint's state does not fit the model"))?;
        self.state = saved.state;
        self.last_pass.forget();
        self.external.restore(plan, saved.external)
    }
}
