//! What the `FsmDirector` does in the microsteps of an instant, on the expressions of a trace. `firing.rs` has the rest.

use super::departure::depart;
use super::natives::Natives;
use super::numbers::{Moment, Refusal, Traced, refuse_if};
use super::registers::{Change, Registers};
use super::signals::Signals;
use super::{Effects, Given, Note};
use crate::handover::Fired;
use epicycle_codegen::trace::{Array, Place, Relation, Store, Value};
use epicycle_plan::graph::ONE;
use epicycle_plan::ids::{MachineId, ModeId, Slot, TransitionId};
use epicycle_plan::ir::{EdgeMemory, Transition};
use epicycle_plan::schedule::mode_graph::{Guard, Timer};
use epicycle_plan::schedule::template::Occasion;
use std::ops::Range;

/// A longer instant is a loop, which is not worth unrolling.
const MOST_MICROSTEPS: u32 = 256;

pub(super) struct Reaction<'a> {
    pub registers: Registers<'a>,
    pub signals: Signals,
    pub natives: Natives<'a>,
    pub microstep: u32,
    /// In the order of their rules.
    pub fired: Vec<Fired>,
    /// The flag of each event that has been sent, and its value.
    pub pending: Vec<(Slot, Vec<(Slot, Value)>)>,
    present: Vec<Slot>,
    staged: Vec<Change>,
    pub notes: Vec<(u32, Note)>,
    /// What is left in the exchange.
    outputs: Vec<Store>,
    /// How much of the exchange has been given a use.
    exchange_size: usize,
}

#[derive(Clone, Copy)]
struct Candidate {
    transition: TransitionId,
    holds_after: bool,
}

impl<'a> Reaction<'a> {
    pub fn new(registers: Registers<'a>, natives: Natives<'a>) -> Reaction<'a> {
        Reaction {
            signals: Signals::default(),
            registers,
            microstep: 0,
            fired: Vec::new(),
            pending: Vec::new(),
            present: Vec::new(),
            staged: Vec::new(),
            notes: Vec::new(),
            outputs: Vec::new(),
            exchange_size: Given::COUNT,
            natives,
        }
    }

    pub fn item(&self, id: TransitionId) -> &'a Transition {
        &self.registers.plan.template.items.transitions[id]
    }

    /// As `Subsystem::microsteps`.
    pub fn run(&mut self) -> Traced<(Effects, Vec<Store>)> {
        self.signals = Signals::new(&mut self.registers);
        loop {
            refuse_if(self.microstep == MOST_MICROSTEPS, "a long instant")?;
            self.open_microstep()?;
            let (edges, rose) = self.read_edges()?;
            let natives_go_on = self.postfire_natives()?;
            let candidates = self.find_candidates()?;
            self.fire_candidates(&candidates)?;
            let has_events = self.close_microstep(&edges, rose) || natives_go_on;
            if !has_events && !rose && candidates.is_empty() && self.due_timers(&[])?.is_empty() {
                break;
            }
        }
        let program = self.registers.program.clone();
        let checks = program.roots.checks.iter().map(|it| it.holds);
        for condition in checks.chain(program.roots.invariants.iter().map(|it| it.after)) {
            refuse_if(!self.registers.truth(condition)?, "an invariant or a check that fails")?;
        }
        self.signals.refuse_slow_departure(&mut self.registers)?;
        let boundary = self.signals.boundary();
        let surfaces: Vec<_> = boundary.iter().map(|&(surface, _)| surface).collect();
        let (mut breakpoints, watches) = depart(&mut self.registers, &surfaces)?;
        breakpoints.extend(self.native_breakpoints());
        let effects = Effects {
            breakpoints: self.output(breakpoints.iter().flat_map(|it| [it.high, it.low]).collect()),
            leaders: self.fired.iter().copied().filter(|it| !self.item(it.transition).only_follows()).collect(),
            transitions: self.notes.iter().filter_map(|(_, note)| note.transition()).collect(),
            has_choices: self.notes.iter().any(|(_, note)| matches!(note, Note::Choice(_))),
            watches,
            program,
            flags: self.registers.flags,
            microsteps: self.microstep,
            fired: self.fired.clone(),
            boundary,
            notes: self.notes.clone(),
        };
        Ok((effects, self.outputs.iter().copied().chain(self.registers.stores()).collect()))
    }

    pub fn ensure_settled(&mut self) -> Traced {
        if self.registers.is_settled() { Ok(()) } else { self.signals.settle(&mut self.registers) }
    }

    fn open_microstep(&mut self) -> Traced {
        self.microstep += 1;
        let mut fired = Vec::new();
        if self.microstep == 1 && !self.registers.program.roots.timers.is_empty() {
            let template = self.registers.plan.template;
            let needs_signals = |it: &Timer| template.probe(Occasion::Firing(it.transition)).needs_program;
            if self.registers.program.roots.timers.iter().any(needs_signals) {
                self.registers.run_varying()?;
                self.signals.renew_staircases(&mut self.registers)?;
            }
            self.registers.mark_settled();
            fired = self.fire_timers(&[])?;
            self.registers.settled_at = None;
        }
        self.deliver()?;
        self.fire_natives()?;
        self.settle_in_public()?;
        if !self.fire_timers(&fired)?.is_empty() {
            self.deliver()?;
            self.settle_in_public()?;
        }
        self.report_emitted();
        Ok(())
    }

    /// Makes the pending events present.
    fn deliver(&mut self) -> Traced {
        for (flag, value) in std::mem::take(&mut self.pending) {
            refuse_if(self.present.contains(&flag), "two events on one port")?;
            self.registers.overwrite(flag, self.registers.numbers.one);
            value.into_iter().for_each(|(slot, value)| self.registers.overwrite(slot, value));
            self.present.push(flag);
            self.registers.settled_at = None;
        }
        Ok(())
    }

    fn settle_in_public(&mut self) -> Traced {
        self.ensure_settled()?;
        self.registers.close_journal();
        Ok(())
    }

    fn due_timers(&mut self, except: &[TransitionId]) -> Traced<Vec<TransitionId>> {
        let registers = &mut self.registers;
        let mut due = Vec::new();
        for timer in registers.program.clone().roots.timers.iter().filter(|it| !except.contains(&it.transition)) {
            let latest = Moment { high: registers.given(Given::LatestHigh), low: registers.given(Given::LatestLow) };
            let time = registers.time_of(*timer)?;
            due.extend(registers.numbers.is_at_or_before(time, latest).then_some(timer.transition));
        }
        Ok(due)
    }

    fn fire_timers(&mut self, except: &[TransitionId]) -> Traced<Vec<TransitionId>> {
        let due = self.due_timers(except)?;
        let items = &self.registers.plan.template.items.transitions;
        for own in due.chunk_by(|&a, &b| items[a].machine == items[b].machine) {
            own.iter().try_for_each(|&transition| self.fire(transition))?;
            self.set_aside()?;
        }
        self.publish().map(|()| due)
    }

    /// Leaves values in the exchange, and tells where.
    fn output(&mut self, values: Vec<Value>) -> Range<usize> {
        let stores = self.place_in_exchange(&values);
        self.outputs.extend(stores);
        self.exchange_size - values.len()..self.exchange_size
    }

    pub fn place_in_exchange(&mut self, values: &[Value]) -> Vec<Store> {
        let store = |(index, &value): (usize, &Value)| Store {
            place: Place { array: Array::Exchange, index: index as u32 },
            value,
        };
        self.reserve_in_exchange(values.len()).zip(values).map(store).collect()
    }

    pub fn reserve_in_exchange(&mut self, count: usize) -> Range<usize> {
        self.exchange_size += count;
        self.exchange_size - count..self.exchange_size
    }

    fn report_emitted(&mut self) {
        for (port, emitted) in self.registers.program.clone().roots.emitted.iter().enumerate() {
            if emitted.present.is_none_or(|it| self.registers.numbers.is(self.registers.value(it), 1.0)) {
                let value = self.output(emitted.elements.iter().map(|&reg| self.registers.value(reg)).collect());
                self.notes.push((self.microstep, Note::Emit { port, value }));
            }
        }
    }

    /// Gives what the memory of each `rises` is to hold next, and whether any rose.
    fn read_edges(&mut self) -> Traced<(Vec<(Slot, Value)>, bool)> {
        let registers = &mut self.registers;
        let mut edges = Vec::new();
        let mut rose = false;
        for edge in &registers.program.clone().roots.edges {
            let before = registers.plan.template.items.edges[edge.index as usize].before;
            let [was, is] = [registers.value(before), registers.value(edge.now)];
            let numbers = &mut registers.numbers;
            let rises = numbers.recording.choose(Relation::Equal.of(was, numbers.zero), is, numbers.zero);
            rose |= numbers.is(rises, 1.0);
            if numbers.recording.as_constant(was) == Some(EdgeMemory::JustEntered.encode()) {
                registers.overwrite(before, registers.numbers.one);
            }
            edges.push((before, is));
        }
        Ok((edges, rose))
    }

    /// Tells whether there were events, or more are to come.
    fn close_microstep(&mut self, edges: &[(Slot, Value)], rose: bool) -> bool {
        let registers = &mut self.registers;
        for &(before, is) in edges {
            if registers.numbers.recording.as_constant(registers.value(before))
                != Some(EdgeMemory::JustEntered.encode())
            {
                registers.overwrite(before, is);
            }
        }
        let were_present = !self.present.is_empty();
        self.present.drain(..).for_each(|flag| registers.overwrite(flag, registers.numbers.zero));
        registers.settled_at.take_if(|_| rose || were_present);
        were_present || !self.pending.is_empty()
    }

    fn enabled(&mut self, guard: &Guard) -> Traced<Option<Candidate>> {
        let holds_after = self.registers.truth(guard.after)?;
        let is_enabled = holds_after || self.registers.truth(guard.now)?;
        Ok(is_enabled.then_some(Candidate { transition: guard.transition, holds_after }))
    }

    fn find_candidates(&mut self) -> Traced<Vec<Candidate>> {
        let program = self.registers.program.clone();
        let mut candidates = Vec::new();
        for guard in &program.roots.guards {
            let Some(candidate) = self.enabled(guard)? else { continue };
            let item = self.item(guard.transition);
            refuse_if(item.synchronised || item.weight.is_some(), "a label or a weight")?;
            let returns =
                |it: &Fired| self.item(it.transition).plain && Some(self.item(it.transition).within) == item.to;
            let may_slide = item.plain && candidate.holds_after && !program.surfaces.is_empty();
            refuse_if(
                may_slide && (self.position(guard.transition).is_some() || self.fired.iter().any(returns)),
                "chatter",
            )?;
            candidates.push((candidate, guard.after));
        }
        if !candidates.is_empty() {
            (0..self.fired.len()).try_for_each(|position| self.try_rearming(position))?;
        }
        candidates.retain(|&(candidate, _)| self.is_allowed(candidate));
        let repeats = |&(it, guard): &(Candidate, u32)| {
            self.position(it.transition).is_some() && !program.surfaces_in(guard).is_empty()
        };
        refuse_if(candidates.iter().any(repeats), "a transition that may be lost in rounding")?;
        Ok(candidates.into_iter().map(|(candidate, _)| candidate).collect())
    }

    pub fn position(&self, transition: TransitionId) -> Option<usize> {
        self.fired.iter().position(|fired| fired.rule == self.item(transition).rule)
    }

    fn is_allowed(&self, Candidate { transition, holds_after }: Candidate) -> bool {
        holds_after
            || self.item(transition).triggered
            || self.position(transition).is_none_or(|it| self.fired[it].is_rearmed)
    }

    fn try_rearming(&mut self, position: usize) -> Traced {
        let Fired { transition, is_rearmed, .. } = self.fired[position];
        let item = self.item(transition);
        if !is_rearmed && !item.triggered && item.now != item.after {
            let results = self.run_probe(Occasion::Guard(transition))?;
            self.fired[position].is_rearmed = results.iter().all(|it| self.registers.numbers.is(it.value, 0.0));
        }
        Ok(())
    }

    fn fire_candidates(&mut self, candidates: &[Candidate]) -> Traced {
        let template = self.registers.plan.template;
        let machine = |it: &TransitionId| template.items.transitions[*it].machine;
        let mut turns: Vec<TransitionId> = candidates.iter().map(|it| it.transition).collect();
        if let [only] = turns[..] {
            self.fire(only)?;
            self.registers.close_journal();
            return Ok(());
        }
        turns.sort_by_key(machine);
        let mut preempted = Vec::new();
        for own in turns.chunk_by(|a, b| machine(a) == machine(b)) {
            let within = template.items.machines[machine(&own[0])].within;
            if !preempted.iter().any(|&left: &ModeId| (left..=template.modes[left].last_inside).contains(&within)) {
                preempted.extend(self.run_machine(machine(&own[0]), own)?);
                self.set_aside()?;
            }
        }
        self.publish()
    }

    /// Gives the mode that it leaves.
    fn run_machine(&mut self, machine: MachineId, turns: &[TransitionId]) -> Traced<Option<ModeId>> {
        let mut fired = 0;
        let mut source = None;
        for &transition in turns {
            if fired > 0 && !self.registers.replaced.is_empty() && !self.still_holds(transition)? {
                continue;
            }
            fired += 1;
            let item = self.item(transition);
            source = item.to.and_then(|_| self.registers.current_mode(machine));
            let has_machines = source.is_some_and(|it| !self.registers.plan.template.modes[it].machines.is_empty());
            refuse_if(has_machines && !item.preemptive, "a transition that lets the machines inside fire first")?;
            self.fire(transition)?;
            self.position(transition).map_or(Ok(()), |position| self.try_rearming(position))?;
            if source.is_some() {
                break;
            }
        }
        let shown: Vec<TransitionId> = turns.iter().copied().filter(|&it| !self.item(it).quiet).collect();
        if (1..shown.len()).contains(&fired) {
            self.notes.push((self.microstep, Note::Choice(shown)));
        }
        Ok(source)
    }

    /// As `FsmDirector::recheck`.
    fn still_holds(&mut self, transition: TransitionId) -> Traced<bool> {
        let is_unguarded = self.item(transition).guard == ONE;
        if !is_unguarded {
            self.ensure_settled()?;
        }
        let guard = self.registers.program.roots.guards.iter().find(|it| it.transition == transition).copied();
        let candidate = self.enabled(&guard.ok_or(Refusal("a guard that has left the program"))?)?;
        Ok(is_unguarded || candidate.is_some_and(|it| self.is_allowed(it)))
    }

    /// As `Staging::set_aside`.
    fn set_aside(&mut self) -> Traced {
        let written = &self.registers.replaced;
        let mut seen = rustc_hash::FxHashSet::default();
        let last_writes: Vec<&Change> = written.iter().rev().filter(|it| seen.insert(it.slot)).collect();
        self.staged.extend(last_writes.into_iter().rev().map(|it| Change { new: self.registers.cell(it.slot), ..*it }));
        self.registers.withhold_writes()
    }

    fn publish(&mut self) -> Traced {
        let changes = std::mem::take(&mut self.staged);
        let mut seen = rustc_hash::FxHashSet::default();
        refuse_if(!changes.iter().all(|it| seen.insert(it.slot)), "two machines that write one slot")?;
        for is_structural in [true, false].into_iter().filter(|_| !changes.is_empty()) {
            changes
                .iter()
                .filter(|it| it.by.is_none() == is_structural)
                .try_for_each(|&it| self.registers.assign(it))?;
            self.registers.close_journal();
        }
        Ok(())
    }
}
