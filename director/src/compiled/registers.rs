//! What the `Context` does in an instant, on the expressions of a trace.

use super::numbers::{Bounded, Moment, Numbers, Refusal, Traced, refuse_if};
use super::{Flags, Given};
use crate::context::Context;
use crate::settings::Settings;
use epicycle_codegen::op::{Op, Reg};
use epicycle_codegen::trace::{Array, Place, Recording, Relation, Store, Value};
use epicycle_plan::SubsystemPlan;
use epicycle_plan::graph::TAU_SLOT;
use epicycle_plan::ids::{MachineId, ModeId, Slot, TransitionId};
use epicycle_plan::ir::{Role, TOP};
use epicycle_plan::schedule::mode_graph::Timer;
use epicycle_plan::schedule::probe::{Probe, Step};
use epicycle_plan::schedule::program::Program;
use epicycle_plan::schedule::template::ModeConfiguration;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub(super) struct Change {
    pub slot: Slot,
    pub new: Bounded,
    pub by: Option<TransitionId>,
}

/// What a register held at the start of the instant.
#[derive(Clone, Copy, PartialEq)]
struct First {
    cell: Bounded,
    /// Whether the frozen registers that read it were computed from that.
    is_current: bool,
}

pub(super) struct Registers<'a> {
    pub numbers: Numbers<'a>,
    pub plan: SubsystemPlan<'a>,
    pub settings: &'a Settings,
    pub program: Arc<Program>,
    pub cells: Vec<Bounded>,
    pub flags: Flags,
    first_program: Arc<Program>,
    first: Vec<First>,
    have_modes_changed: bool,
    /// As in the journal: what each open write replaced, and how many there were when the signals were computed.
    pub replaced: Vec<Change>,
    pub settled_at: Option<usize>,
}

impl<'a> Registers<'a> {
    pub fn new(recording: Recording<'a>, cx: &Context<'a>) -> Registers<'a> {
        let program = cx.shared_program();
        let plan = cx.plan;
        let mut numbers = Numbers::new(recording);
        let first = first_registers(&mut numbers, plan, &program);
        Registers {
            cells: first.iter().map(|it| it.cell).collect(),
            first_program: program.clone(),
            numbers,
            plan,
            settings: cx.settings,
            program,
            first,
            flags: Flags::default(),
            have_modes_changed: false,
            replaced: Vec::new(),
            settled_at: None,
        }
    }

    pub fn given(&mut self, what: Given) -> Value {
        self.numbers.recording.load(Array::Exchange, what as u32)
    }

    pub fn now(&mut self) -> Moment {
        Moment { high: self.given(Given::NowHigh), low: self.given(Given::NowLow) }
    }

    pub fn cell(&self, register: impl Into<Reg>) -> Bounded {
        self.cells[register.into() as usize]
    }

    pub fn value(&self, register: impl Into<Reg>) -> Value {
        self.cell(register).value
    }

    pub fn truth(&mut self, register: impl Into<Reg>) -> Traced<bool> {
        self.numbers.truth(self.value(register))
    }

    pub fn is_active(&mut self, mode: ModeId) -> bool {
        !self.numbers.is(self.value(self.plan.template.items.modes[mode].active), 0.0)
    }

    pub fn current_mode(&mut self, machine: MachineId) -> Option<ModeId> {
        let machine = &self.plan.template.items.machines[machine];
        let current = self.value(machine.current);
        machine.modes.get(self.numbers.recording.whole_number(current, machine.modes.len() as u32) as usize).copied()
    }

    pub fn clock_origin(&self, mode: ModeId) -> Moment {
        let [high, low] = self.plan.template.items.modes[mode].origin.map(|slot| self.value(slot));
        Moment { high, low }
    }

    pub fn time_of(&mut self, timer: Timer) -> Traced<Moment> {
        let origin = self.clock_origin(self.plan.template.items.transitions[timer.transition].within);
        self.numbers.plus(origin, self.value(timer.at))
    }

    pub fn overwrite(&mut self, slot: Slot, value: Value) {
        self.cells[slot.index()].value = value;
    }

    pub fn write(&mut self, slot: Slot, value: Value) -> Traced {
        self.assign(Change { slot, new: self.numbers.exact(value), by: None })
    }

    pub fn assign(&mut self, change: Change) -> Traced {
        let replaced = self.exchange(change)?;
        self.replaced.push(replaced);
        Ok(())
    }

    fn exchange(&mut self, change: Change) -> Traced<Change> {
        let old = std::mem::replace(&mut self.cells[change.slot.index()], change.new);
        match self.plan.template.roles[change.slot] {
            Role::Active(_) => {
                self.have_modes_changed = true;
                self.flags.disturbs_flow = true;
            }
            Role::Continuous if !self.numbers.recording.holds(Relation::Equal.of(old.value, change.new.value)) => {
                self.flags.disturbs_flow = true;
                self.flags.jumps = true;
            }
            Role::Continuous => {
                self.cells[change.slot.index()].error = self.numbers.max(old.error, change.new.error)?
            }
            _ => self.flags.updates |= change.by.is_some(),
        }
        Ok(Change { new: old, ..change })
    }

    pub fn withhold_writes(&mut self) -> Traced {
        while let Some(change) = self.replaced.pop() {
            self.exchange(change)?;
        }
        self.settled_at.take_if(|length| *length > 0);
        Ok(())
    }

    pub fn close_journal(&mut self) {
        self.settled_at = self.is_settled().then_some(0);
        self.replaced.clear();
    }

    pub fn is_settled(&self) -> bool {
        self.settled_at == Some(self.replaced.len())
    }

    pub fn mark_settled(&mut self) {
        self.settled_at = Some(self.replaced.len());
    }

    /// Switches to the program for the active modes, if they may have changed.
    pub fn select_program(&mut self) -> Traced {
        let template = self.plan.template;
        if !std::mem::take(&mut self.have_modes_changed) || template.modes_are_data {
            return Ok(());
        }
        let mut wanted = ModeConfiguration::default();
        for (id, machine) in template.items.machines.iter_enumerated() {
            if self.is_active(machine.within) {
                wanted.modes.extend(self.current_mode(id));
            }
        }
        if wanted != self.program.modes {
            self.program = self.plan.program(&wanted).map_err(|_| Refusal("a program that cannot be made"))?;
            refuse_if(!super::suits(&self.program), "a mode with a loop or a call")?;
            let slots = template.roles.len();
            self.cells.truncate(slots);
            for index in 0..self.program.size - slots {
                let literal = self.numbers.constant(self.program.literals.get(index).copied().unwrap_or(0.0));
                self.cells.push(self.numbers.exact(literal));
            }
        }
        Ok(())
    }

    fn has_first_program(&self) -> bool {
        self.program.hash == self.first_program.hash
    }

    /// What a frozen register held at the start, if nothing that it is computed from has changed since.
    pub fn unchanged(&self, out: Reg, operands: &[Reg]) -> Option<Bounded> {
        let is_same = |&reg: &Reg| self.first[reg as usize] == First { cell: self.cell(reg), is_current: true };
        (self.has_first_program() && operands.iter().all(is_same)).then(|| self.first[out as usize].cell)
    }

    pub fn is_on_trajectory(&self) -> bool {
        !self.flags.disturbs_flow && self.has_first_program()
    }

    pub fn flow_is_unchanged(&mut self) -> bool {
        self.is_on_trajectory()
            && self.program.flow_inputs.iter().all(|&reg| {
                let [before, now] = [self.first[reg as usize].cell.value, self.cells[reg as usize].value];
                self.numbers.recording.holds(Relation::Identical.of(before, now))
            })
    }

    pub fn run_varying(&mut self) -> Traced {
        for instr in &self.program.varying {
            let operands = instr.args.map(|reg| self.cells[reg as usize].value);
            self.cells[instr.out as usize].value = self.numbers.apply(instr.op, operands)?;
        }
        Ok(())
    }

    /// As `Probe::run`, and gives the results.
    pub fn run_probe(&mut self, probe: &Probe) -> Traced<Vec<Bounded>> {
        let mut own: Vec<Bounded> = Vec::new();
        for step in probe.steps() {
            own.push(match *step {
                Step::Literal(number) => Bounded { value: self.numbers.constant(number), error: self.numbers.zero },
                Step::Slot(slot) => self.cell(slot),
                Step::Signal(index) => self.cell(self.program.roots.signals[index as usize]),
                Step::Op(op, args) => {
                    let operands = args.map(|reg| own[reg as usize]);
                    let value = match op {
                        Op::Side | Op::SideAt => self.numbers.side_at(operands[0])?,
                        _ => self.numbers.apply(op, operands.map(|it| it.value))?,
                    };
                    let tracks = probe.has_surfaces() && op.is_smooth();
                    Bounded {
                        value,
                        error: if tracks { self.numbers.error(op, value, operands) } else { self.numbers.zero },
                    }
                }
            });
        }
        Ok(probe.outputs().iter().map(|&reg| own[reg as usize]).collect())
    }

    /// What makes the registers in memory into the present ones.
    pub fn stores(&self) -> Vec<Store> {
        let mut stores = Vec::new();
        for (index, cell) in (0..).zip(&self.cells) {
            let first = self.first.get(index as usize).map(|it| it.cell);
            let store = |array: Array, value: Value| Store { place: Place { array, index }, value };
            stores.extend((first.map(|it| it.value) != Some(cell.value)).then(|| store(Array::Values, cell.value)));
            stores.extend((first.map(|it| it.error) != Some(cell.error)).then(|| store(Array::Errors, cell.error)));
        }
        stores
    }
}

/// Between instants no event is present, the program tells the modes, and its frozen registers follow from the slots.
fn first_registers(numbers: &mut Numbers<'_>, plan: SubsystemPlan<'_>, program: &Program) -> Vec<First> {
    let roles = &plan.template.roles;
    let items = &plan.template.items;
    let Numbers { recording, zero, one, computed, .. } = numbers;
    let loaded = |reg: Reg| First {
        cell: Bounded { value: recording.load(Array::Values, reg), error: *zero },
        is_current: true,
    };
    let mut first: Vec<First> = (0..program.size as Reg).map(loaded).collect();
    for (slot, role) in roles.iter_enumerated() {
        if matches!(role, Role::Header | Role::Clock(_) | Role::Continuous | Role::Forward { .. }) {
            first[slot.index()].cell.error = recording.load(Array::Errors, slot.raw());
        }
        first[slot.index()].is_current = !matches!(role, Role::Header | Role::Clock(_));
    }
    program.states().iter().for_each(|&state| first[state as usize].is_current = false);
    items.edges.iter().for_each(|edge| first[edge.before.index()].is_current = false);
    let mut know = |slot: Slot, value: Value| first[slot.index()].cell.value = value;
    let flags = items.transitions.iter().flat_map(|it| &it.emit).map(|emit| emit.present);
    flags.chain(items.machines.iter().map(|it| it.zeno)).chain([TAU_SLOT]).for_each(|slot| know(slot, *zero));
    if !plan.template.modes_are_data {
        items.modes.iter().for_each(|mode| know(mode.active, *zero));
        for &mode in &program.modes.modes {
            let position = recording.constant(f64::from(plan.template.modes[mode].position));
            know(items.modes[mode].active, *one);
            items.modes[mode].machine.into_iter().for_each(|it| know(items.machines[it].current, position));
        }
    }
    know(items.modes[TOP].active, *one);
    let outputs = items.natives.iter().filter(|it| it.within == TOP).flat_map(|it| &it.outputs);
    outputs.filter_map(|output| output.present).for_each(|flag| know(flag, *zero));
    for (reg, &literal) in (roles.len()..).zip(&program.literals) {
        first[reg].cell.value = recording.constant(literal);
    }
    for (instr, &is_tracked) in program.main.iter().zip(&program.tracked) {
        let out = instr.out as usize;
        let operands = instr.args.map(|reg| first.get(reg as usize).map_or(*zero, |it| it.cell.value));
        let known = operands.map(|value| recording.as_constant(value));
        if is_tracked {
            first[out].cell.error = recording.load(Array::Errors, instr.out);
        }
        let is_current = instr.operands().iter().all(|&reg| first[reg as usize].is_current);
        let folded = match (instr.op, known[0]) {
            _ if program.varies[out] || instr.op.is_latch() || !is_current => None,
            (Op::Select, Some(0.0)) => Some(operands[2]),
            (Op::Select, Some(1.0)) => Some(operands[1]),
            (op, _) if known[..op.arity()].iter().all(Option::is_some) => recording.apply(op, operands),
            _ => None,
        };
        first[out].cell.value = folded.unwrap_or(first[out].cell.value);
        if is_current && !program.varies[out] && instr.op.is_smooth() && instr.op != Op::Select {
            computed.insert((instr.op, [operands[0], operands[instr.op.arity() - 1]]), first[out].cell.value);
        }
    }
    first
}
