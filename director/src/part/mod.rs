//! The mutable state of one unconnected part, and the `Runner` through which both directors act on it.

mod explain;
mod journal;
pub(crate) mod log;

use crate::continuous::{External, Flowing, Settling};
use crate::event::curve::Workshop;
use crate::fsm::{Firing, Reacting, Selection};
use crate::graph::Slot;
use crate::plan::Blueprint;
use crate::schedule::partition::Layout;
use crate::schedule::probe::Readings;
use crate::schedule::program::Program;
use crate::schedule::template::{Key, Template};
use crate::simulation::{Settings, Status};
use crate::time::Time;
use epicycle_codegen::Scratch;
pub(crate) use explain::listing;
pub(crate) use journal::{Change, Journal};
use log::Log;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// How many programs a part keeps at hand, to spare it the shared cache and its lock.
const RECENT_PROGRAMS: usize = 6;

/// Why a run cannot go on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Halt {
    pub status: Status,
    pub message: String,
}

pub(crate) type Outcome<T = ()> = Result<T, Box<Halt>>;

/// The next thing that a part needs to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stop {
    pub time: Time,
    /// Where that is in the present step.
    pub theta: f64,
    pub kind: StopKind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum StopKind {
    Start,
    StepEnd,
    /// The search for events has handed control back in the middle of a step.
    Breather,
    Instant,
    /// The limit of a Zeno run, with the machines to tell and what to say if none of them goes on.
    Zeno(Box<(Vec<u32>, String)>),
    Halt(Box<Halt>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct State {
    /// The register file: the slots, and then the program's own registers.
    pub values: Vec<f64>,
    /// How far each may be off at the present or the last instant.
    pub errors: Vec<f64>,
    /// The time of the last stop.
    pub now: Time,
    pub next: Stop,
    /// Whether the registers hold the state at `now`. Otherwise the solver has it.
    pub at_rest: bool,
    /// Whether the active modes may differ from those that the program was made for.
    pub modes_changed: bool,
    pub flowing: Flowing,
    pub reacting: Reacting,
}

#[derive(Clone)]
pub(crate) struct Part {
    pub program: Arc<Program>,
    recent: Vec<Arc<Program>>,
    pub state: State,
    pub external: External,
    pub scratch: Scratch,
}

impl Part {
    /// A part at the start, whose slots take their values from those of the whole model.
    pub fn new(blueprint: &Blueprint, index: usize, slots: &[f64], start: Time) -> Part {
        let layout = &blueprint.partition.layouts[index];
        let template = &blueprint.partition.templates[layout.template as usize];
        let values: Vec<f64> = layout.slots.iter().map(|&slot| slots[slot as usize]).collect();
        let state = State {
            errors: vec![0.0; values.len()],
            values,
            now: start,
            next: Stop { time: start, theta: 0.0, kind: StopKind::Start },
            at_rest: true,
            modes_changed: true,
            flowing: Flowing::default(),
            reacting: Reacting::new(start),
        };
        let program = blueprint.first_programs[layout.template as usize].clone();
        let external = External::new(blueprint, layout, template);
        let mut part = Part { program, recent: Vec::new(), state, external, scratch: Scratch::default() };
        part.lay_out_registers(template);
        part
    }

    /// Reads all over the part's memory at once. Among thousands of parts it has left the cache since its last stop, and
    /// these misses overlap, where those of an instant would come one after the other.
    #[inline]
    pub fn warm(&self) {
        let State { values, errors, flowing, reacting, .. } = &self.state;
        let registers = [values, errors].into_iter().flat_map(|row| row.iter().step_by(8).take(8).copied());
        let all = registers.chain(flowing.samples()).chain(reacting.samples());
        std::hint::black_box(all.fold(0, |bits, value| bits ^ value.to_bits()));
    }

    fn lay_out_registers(&mut self, template: &Template) {
        let State { values, errors, .. } = &mut self.state;
        let slots = template.roles.len();
        let program = &self.program;
        values.resize(program.size, 0.0);
        errors.resize(program.size, 0.0);
        let literals = program.literals.iter().copied().chain(std::iter::repeat(0.0));
        for ((value, error), literal) in values[slots..].iter_mut().zip(&mut errors[slots..]).zip(literals) {
            *value = literal;
            *error = 0.0;
        }
    }
}

/// Working space that all parts of a simulation share. It holds nothing from one stop to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct Workspace {
    pub journal: Journal,
    pub readings: Readings,
    pub settling: Settling,
    pub selection: Selection,
    pub firing: Firing,
    pub workshop: Workshop,
    pub bounds: Vec<epicycle_codegen::interval::Interval>,
    pub states: Vec<f64>,
    pub marks: Vec<bool>,
    pub key: Key,
}

/// One part, with all that it needs to run.
pub(crate) struct Runner<'a> {
    pub blueprint: &'a Blueprint,
    pub layout: &'a Layout,
    pub template: &'a Template,
    pub settings: &'a Settings,
    pub part: &'a mut Part,
    pub work: &'a mut Workspace,
    pub log: &'a mut Log,
}

impl Runner<'_> {
    #[inline(always)]
    pub fn value(&self, register: u32) -> f64 {
        self.part.state.values[register as usize]
    }

    #[inline]
    pub fn time_in(&self, [high, low]: [Slot; 2]) -> Time {
        Time { high: self.value(high), low: self.value(low) }
    }

    #[inline]
    pub fn is_active(&self, mode: u32) -> bool {
        self.value(self.template.items.modes[mode as usize].active) != 0.0
    }

    /// The mode that a machine is in, or was in when it was last active.
    #[inline]
    pub fn current_mode(&self, machine: u32) -> Option<u32> {
        let machine = &self.template.items.machines[machine as usize];
        machine.modes.get(self.value(machine.current) as usize).copied()
    }

    /// Puts the key for the active modes, with no branch sliding, into the workspace.
    pub fn make_key(&mut self) {
        let mut key = std::mem::take(&mut self.work.key);
        key.modes.clear();
        key.branch_slides.clear();
        key.mode_slides.clear();
        if !self.template.modes_are_data {
            let machines =
                (0..).zip(&self.template.items.machines).filter(|(_, machine)| self.is_active(machine.within));
            key.modes.extend(machines.filter_map(|(id, _)| self.current_mode(id)));
        }
        if !self.part.state.reacting.mode_slides.is_empty() {
            key.mode_slides = self.ongoing_mode_slides();
        }
        self.work.key = key;
    }

    /// Switches to the program for the key in the workspace.
    pub fn switch_program(&mut self) -> Outcome {
        let part = &mut *self.part;
        let key = &self.work.key;
        if part.program.key.matches(key) {
            return Ok(());
        }
        match part.recent.iter_mut().find(|program| program.key.matches(key)) {
            Some(known) => std::mem::swap(known, &mut part.program),
            None => {
                let program =
                    self.template.program(key, &self.blueprint.eagerness).map_err(|why| self.cannot_slide(why))?;
                if let Some(error) = self.blueprint.unsolvable_loop(self.layout, &program) {
                    return Err(self.failure(format!("{}; {}", error.message(), error.remedy().unwrap_or_default())));
                }
                let part = &mut *self.part;
                part.recent.truncate(RECENT_PROGRAMS - 1);
                part.recent.insert(0, std::mem::replace(&mut part.program, program));
            }
        }
        self.part.lay_out_registers(self.template);
        Ok(())
    }
}
