//! A subsystem's registers and program, through which both directors act on it. It only reads the plan, and knows of no
//! director.

mod caller;
mod event_driven;
mod explain;
mod journal;
mod last_pass;
mod loops;
mod native_call;
mod natives;
mod newton;
mod slope;
mod store;
mod warning;

pub(crate) use caller::{Caller, External, SavedNative};
pub(crate) use event_driven::{Activation, Method, Present};
pub(crate) use journal::{Change, fresh_error};
pub(crate) use last_pass::LastPass;
pub(crate) use loops::LoopSolving;
pub(crate) use natives::Commitment;
pub(crate) use store::{SavedStore, Store};
pub(crate) use warning::Warning;

use crate::halt::Fallible;
use crate::handover::Hold;
use crate::settings::Settings;
use crate::time::Time;
use epicycle_codegen::Scratch;
use epicycle_codegen::op::{Op, Reg};
use epicycle_codegen::rounding::side_at;
use epicycle_plan::SubsystemPlan;
use epicycle_plan::graph::{TAU_SLOT, TIME_SLOT};
use epicycle_plan::ids::{MachineId, ModeId, Slot, TransitionId};
use epicycle_plan::ir::Transition;
use epicycle_plan::schedule::cusp::Layer;
use epicycle_plan::schedule::mode_slide::ModeSlide;
use epicycle_plan::schedule::program::Program;
use epicycle_plan::schedule::sliding::BranchSlide;
use epicycle_plan::schedule::staircase::Staircases;
use epicycle_plan::schedule::template::ModeConfiguration;
use journal::Journal;
use std::sync::Arc;
use store::State;

/// A [`Store`], together with the plan that gives it meaning.
pub(crate) struct Context<'a> {
    pub plan: SubsystemPlan<'a>,
    pub settings: &'a Settings,
    store: &'a mut Store,
    scratch: &'a mut ContextScratch,
}

/// Working space that all subsystems share. It holds nothing from one stop to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct ContextScratch {
    journal: Journal,
    /// What the next program is wanted for.
    wanted: ModeConfiguration,
    buffer: Vec<f64>,
}

/// The pieces of a context that running a tape needs, borrowed apart.
pub(crate) struct Split<'c> {
    pub caller: Caller<'c>,
    pub values: &'c mut [f64],
    pub errors: &'c mut [f64],
    pub holds: &'c [Hold],
    pub field: &'c mut Scratch,
    pub last_pass: &'c mut LastPass,
    pub buffer: &'c mut Vec<f64>,
}

impl<'a> Context<'a> {
    #[inline(always)]
    pub fn new(
        plan: SubsystemPlan<'a>,
        settings: &'a Settings,
        store: &'a mut Store,
        scratch: &'a mut ContextScratch,
    ) -> Self {
        Context { plan, settings, store, scratch }
    }

    #[inline(always)]
    pub fn split(&mut self) -> Split<'_> {
        let Store { program, state, external, field, last_pass, .. } = &mut *self.store;
        let caller = Caller { plan: self.plan, settings: self.settings, program, external };
        let State { values, errors, holds, .. } = state;
        Split { caller, values, errors, holds, field, last_pass, buffer: &mut self.scratch.buffer }
    }

    #[inline(always)]
    pub fn program(&self) -> &Program {
        &self.store.program
    }

    pub fn shared_program(&self) -> Arc<Program> {
        self.store.program.clone()
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        &self.store.state.values
    }

    #[inline(always)]
    pub fn errors(&self) -> &[f64] {
        &self.store.state.errors
    }

    #[inline(always)]
    pub fn value(&self, register: impl Into<Reg>) -> f64 {
        self.store.state.values[register.into() as usize]
    }

    /// Writes a slot for good, past the journal and the flags.
    #[inline]
    pub fn overwrite(&mut self, slot: Slot, value: f64) {
        self.store.state.values[slot] = value;
    }

    #[inline]
    pub fn external(&mut self) -> &mut External {
        &mut self.store.external
    }

    /// Computes every signal from the states in the registers, with all branches as they are.
    #[inline]
    pub fn run_varying(&mut self) {
        let Split { mut caller, values, .. } = self.split();
        caller.run(&caller.program.varying, values);
        self.store.last_pass.has_moved = true;
    }

    /// The staircases that are not followed between instants, and whose latches are therefore out of date there.
    #[inline(always)]
    pub fn unfollowed(&self) -> Option<&Staircases> {
        self.settings.unfollowed(self.plan, self.program())
    }

    /// Computes every signal between instants, for someone to look at.
    #[inline]
    pub fn run_signals(&mut self) {
        self.run_varying();
        let Split { mut caller, values, errors, .. } = self.split();
        let Some(staircases) = caller.settings.unfollowed(caller.plan, caller.program) else { return };
        for instr in staircases.instrs.iter().map(|&position| &caller.program.main[position as usize]) {
            match instr.op {
                Op::Side | Op::SideAt => {
                    values[instr.out as usize] = side_at(values[instr.args[0] as usize], errors[instr.args[0] as usize])
                }
                _ => caller.execute(instr, values),
            }
        }
    }

    /// Keeps the results of all calls as they now are.
    #[inline]
    pub fn commit_results(&mut self) {
        let Split { mut caller, values, .. } = self.split();
        caller.commit(values);
    }

    /// Whether the registers hold every signal of the present instant, and not only the states.
    #[inline]
    pub fn has_signals(&self) -> bool {
        self.store.state.has_signals
    }

    #[inline]
    pub fn set_has_signals(&mut self, has_signals: bool) {
        self.store.state.has_signals = has_signals;
    }
}

/// Time.
impl Context<'_> {
    #[inline]
    pub fn now(&self) -> Time {
        self.store.state.now
    }

    #[inline]
    pub fn resolution(&self) -> f64 {
        self.settings.resolution(self.now())
    }

    /// Whether no time has passed since the last instant, as when the host acts at the time of an event.
    #[inline]
    pub fn continues_last_instant(&self) -> bool {
        self.now().since(self.last_instant()) <= self.resolution()
    }

    #[inline]
    pub fn is_at_stop(&self) -> bool {
        self.now() >= self.settings.stop
    }

    #[inline]
    pub fn last_instant(&self) -> Time {
        self.store.state.last_instant
    }

    /// How far the time of the present or the last instant may be off.
    #[inline]
    pub fn time_uncertainty(&self) -> f64 {
        self.store.state.time_uncertainty
    }

    /// Whatever is due by this time is due in the present instant.
    #[inline]
    pub fn end_of_instant(&self) -> Time {
        self.now().plus(self.time_uncertainty())
    }

    /// Moves on to a stop that is no instant.
    #[inline]
    pub fn pass_to(&mut self, time: Time) {
        self.store.state.now = time;
    }

    /// Moves on to an instant.
    #[inline]
    pub fn arrive_at(&mut self, time: Time) {
        let resolution = self.settings.resolution(time);
        let gap = time.since(self.last_instant());
        self.store.last_pass.has_moved = true;
        let state = &mut self.store.state;
        state.now = time;
        // An instant must not take in what the one before it has dealt with.
        state.time_uncertainty =
            if time >= self.settings.stop || gap <= 0.0 { resolution } else { resolution.min(0.5 * gap) };
    }

    /// Notes that a compiled cycle has led to an instant, whose `uncertainty` is known.
    #[inline(always)]
    pub fn leap_to(&mut self, time: Time, uncertainty: f64) {
        self.store.state.now = time;
        self.store.state.time_uncertainty = uncertainty;
    }

    /// Sets the clocks to their readings at `time`.
    #[inline(always)]
    pub fn rebase(&mut self, time: Time) {
        let values = &mut self.store.state.values;
        values[TAU_SLOT] = 0.0;
        values[TIME_SLOT] = time.high;
        for clock in &self.store.program.clocks {
            if values[clock.active] != 0.0 {
                let [high, low] = clock.origin.map(|slot| values[slot]);
                values[clock.reading] = time.since(Time { high, low });
            }
        }
    }

    /// When a mode's clock read 0 if the mode is active, and else the clock's reading.
    #[inline]
    pub fn clock_origin(&self, mode: ModeId) -> Time {
        let [high, low] = self.plan.template.items.modes[mode].origin;
        Time { high: self.value(high), low: self.value(low) }
    }
}

/// Modes, and the program that they select.
impl<'a> Context<'a> {
    #[inline(always)]
    pub fn transition(&self, id: TransitionId) -> &'a Transition {
        &self.plan.template.items.transitions[id]
    }

    #[inline]
    pub fn is_active(&self, mode: ModeId) -> bool {
        self.value(self.plan.template.items.modes[mode].active) != 0.0
    }

    /// The mode that a machine is in, or was in when it was last active.
    #[inline]
    pub fn current_mode(&self, machine: MachineId) -> Option<ModeId> {
        self.store.current_mode(self.plan.template, machine)
    }

    /// The slides between modes that have been started. Some may have ended since.
    #[inline]
    pub fn mode_slides(&self) -> &[ModeSlide] {
        &self.store.state.mode_slides
    }

    pub fn set_mode_slides(&mut self, slides: Vec<ModeSlide>) {
        self.store.state.mode_slides = slides;
        self.store.state.dirty.modes = true;
    }

    /// A machine that has left its modes has stopped sliding.
    pub fn ongoing_mode_slides(&self) -> Vec<ModeSlide> {
        let mut slides = self.mode_slides().to_vec();
        slides.retain(|slide| slide.modes.iter().all(|&mode| self.is_active(mode)));
        slides
    }

    /// The boundary layers that the program has, or is about to have.
    #[inline]
    pub fn layers(&self) -> &[Layer] {
        &self.store.state.layers
    }

    pub fn set_layers(&mut self, layers: Vec<Layer>) {
        self.store.state.layers = layers;
        self.store.state.dirty.modes = true;
    }

    #[inline]
    pub fn holds(&self) -> &[Hold] {
        &self.store.state.holds
    }

    #[inline]
    pub fn set_holds(&mut self, holds: Vec<Hold>) {
        self.store.state.holds = holds;
    }

    /// Tells whether the active modes may have changed since this was last asked.
    #[inline]
    pub fn take_modes_changed(&mut self) -> bool {
        std::mem::take(&mut self.store.state.dirty.modes)
    }

    /// Switches to the program for the active modes, with no branch sliding.
    #[inline]
    pub fn select_program(&mut self) -> Fallible {
        let template = self.plan.template;
        let store = &*self.store;
        let wanted = &mut self.scratch.wanted;
        wanted.modes.clear();
        wanted.branch_slides.clear();
        wanted.mode_slides.clear();
        wanted.layers.clone_from(&store.state.layers);
        if !template.modes_are_data {
            let is_active = |mode: ModeId| store.state.values[template.items.modes[mode].active] != 0.0;
            let machines = template.items.machines.iter_enumerated().filter(|(_, machine)| is_active(machine.within));
            wanted.modes.extend(machines.filter_map(|(id, _)| store.current_mode(template, id)));
        }
        if !self.mode_slides().is_empty() {
            self.scratch.wanted.mode_slides = self.ongoing_mode_slides();
        }
        self.switch_program()
    }

    /// Switches to the present program with these slides between branches, and no others.
    pub fn slide(&mut self, slides: &[BranchSlide]) -> Fallible {
        let present = &self.store.program.modes;
        let wanted = &mut self.scratch.wanted;
        wanted.modes.clone_from(&present.modes);
        wanted.mode_slides.clone_from(&present.mode_slides);
        wanted.layers.clone_from(&present.layers);
        slides.clone_into(&mut wanted.branch_slides);
        self.switch_program()
    }

    #[inline]
    fn switch_program(&mut self) -> Fallible {
        let wanted = &self.scratch.wanted;
        if !self.store.recall_program(self.plan.template, wanted) {
            let program = self.plan.program(wanted).map_err(|why| self.cannot_slide(why))?;
            if let Some(error) = self.plan.unsolvable_loop(&program) {
                return Err(self.failure(format!("{}; {}", error.message(), error.remedy().unwrap_or_default())));
            }
            self.store.adopt_program(self.plan.template, program);
        }
        Ok(())
    }
}
