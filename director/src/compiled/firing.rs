//! Firing one transition, on the expressions of a trace. It mirrors `fsm/modes.rs` and `fsm/fsm_director/firing.rs`.

use super::numbers::{Bounded, Moment, Traced, refuse_if};
use super::reaction::Reaction;
use super::registers::Change;
use super::{Given, Note};
use crate::event::curve::DENSE_ROUNDING;
use crate::handover::Fired;
use epicycle_plan::ids::{ModeId, TransitionId, span};
use epicycle_plan::ir::{Role, Write};
use epicycle_plan::schedule::template::Occasion;

impl Reaction<'_> {
    pub fn fire(&mut self, transition: TransitionId) -> Traced {
        let items = &self.registers.plan.template.items;
        let item = self.item(transition);
        let writes: Vec<Write> =
            item.set.iter().chain(item.emit.iter().flat_map(|emit| &emit.value)).copied().collect();
        let has_action = !(item.set.is_empty() && item.emit.is_empty());
        let results =
            if has_action { self.evaluate_action(Occasion::Firing(transition), &writes)? } else { Vec::new() };
        if !item.quiet {
            let is_own = items.modes[item.within].machine == Some(item.machine);
            let from = if is_own { Some(item.within) } else { self.registers.current_mode(item.machine) };
            self.notes.push((self.microstep, Note::Transition { transition, from, to: item.to }));
        }
        let entered = item.to.map_or(Ok(Vec::new()), |to| self.switch(transition, to))?;
        self.apply(&item.set, &results, Some(transition))?;
        entered.into_iter().try_for_each(|mode| self.perform(Occasion::Entry(mode), Some(transition)))?;

        let mut values = results[item.set.len()..].iter();
        for emit in &item.emit {
            refuse_if(self.pending.iter().any(|(flag, _)| *flag == emit.present), "two events on one port")?;
            self.pending
                .push((emit.present, emit.value.iter().zip(&mut values).map(|(to, it)| (to.slot, it.value)).collect()));
        }
        let times = self.position(transition).map_or(0, |known| self.fired.remove(known).times) + 1;
        let place = self.fired.partition_point(|fired| fired.rule < item.rule);
        self.fired.insert(
            place,
            Fired { rule: item.rule, transition, is_rearmed: false, last_microstep: self.microstep, times },
        );
        Ok(())
    }

    /// Leaves the machine's mode and enters another. Gives the modes whose entry actions are then to run.
    fn switch(&mut self, by: TransitionId, to: ModeId) -> Traced<Vec<ModeId>> {
        let template = self.registers.plan.template;
        let item = self.item(by);
        refuse_if(template.items.modes[to].is_final, "a final mode")?;
        let left = self.registers.current_mode(item.machine).map(|mode| self.nest(mode)).unwrap_or_default();
        left.iter().rev().try_for_each(|&mode| self.perform(Occasion::Exit(mode), Some(by)))?;
        left.iter().try_for_each(|&mode| self.perform(Occasion::Hold(mode), None))?;
        for &mode in &left {
            self.registers.write(template.items.modes[mode].active, self.registers.numbers.zero)?;
            self.turn_clock(mode)?;
        }
        self.notes.extend(left.iter().skip(1).map(|&mode| (self.microstep, Note::Mode { mode, is_entered: false })));
        if !item.history {
            span(to, template.modes[to].last_inside).try_for_each(|mode| self.reset(mode))?;
        }
        let position = self.registers.numbers.constant(f64::from(template.modes[to].position));
        self.registers.write(template.items.machines[item.machine].current, position)?;
        let entered = self.nest(to);
        for &mode in &entered {
            self.activate(mode)?;
            self.notes.push((self.microstep, Note::Mode { mode, is_entered: true }));
        }
        Ok(entered)
    }

    fn nest(&mut self, mode: ModeId) -> Vec<ModeId> {
        let mut nest = vec![mode];
        let mut next = 0;
        while let Some(&mode) = nest.get(next) {
            nest.extend(
                self.registers.plan.template.modes[mode]
                    .machines
                    .iter()
                    .filter_map(|&id| self.registers.current_mode(id)),
            );
            next += 1;
        }
        nest
    }

    fn reset(&mut self, mode: ModeId) -> Traced {
        let registers = &mut self.registers;
        let template = registers.plan.template;
        let item = &template.items.modes[mode];
        if template.modes[mode].clock_is_kept {
            item.origin
                .into_iter()
                .chain([item.clock])
                .try_for_each(|slot| registers.write(slot, registers.numbers.zero))?;
        }
        for machine in template.modes[mode].machines.iter().map(|&id| &template.items.machines[id]) {
            let initial = registers.numbers.constant(f64::from(machine.initial));
            registers.write(machine.current, initial)?;
        }
        self.perform(Occasion::Reset(mode), None)
    }

    fn activate(&mut self, mode: ModeId) -> Traced {
        let template = self.registers.plan.template;
        let item = &template.items.modes[mode];
        self.registers.write(item.active, self.registers.numbers.one)?;
        let reading = self.turn_clock(mode)?.high;
        let registers = &mut self.registers;
        if template.modes[mode].clock_is_read {
            let new = Bounded { value: reading, error: registers.given(Given::TimeUncertainty) };
            registers.assign(Change { slot: item.clock, new, by: None })?;
        }
        for &(slot, number) in &template.modes[mode].wake {
            let value = registers.numbers.constant(number);
            registers.write(slot, value)?;
        }
        Ok(())
    }

    fn turn_clock(&mut self, mode: ModeId) -> Traced<Moment> {
        let registers = &mut self.registers;
        let before = registers.clock_origin(mode);
        if registers.plan.template.modes[mode].clock_is_kept {
            let now = registers.now();
            let turned = registers.numbers.minus(now, before)?;
            let [high, low] = registers.plan.template.items.modes[mode].origin;
            registers.write(high, turned.high)?;
            registers.write(low, turned.low)?;
        }
        Ok(before)
    }

    fn perform(&mut self, occasion: Occasion, by: Option<TransitionId>) -> Traced {
        let writes = self.registers.plan.template.writes(occasion);
        if writes.is_empty() {
            return Ok(());
        }
        let results = self.evaluate_action(occasion, writes)?;
        self.apply(writes, &results, by)
    }

    fn evaluate_action(&mut self, occasion: Occasion, writes: &[Write]) -> Traced<Vec<Bounded>> {
        let results = self.run_probe(occasion)?;
        if !matches!(occasion, Occasion::Hold(_)) {
            let roles = &self.registers.plan.template.roles;
            let recording = &mut self.registers.numbers.recording;
            let mut states = writes.iter().zip(&results).filter(|(write, _)| roles[write.slot] == Role::Continuous);
            let is_refused =
                results.chunks(2).any(|pair| recording.is_undefined(pair[0].value, pair[pair.len() - 1].value))
                    || !states.all(|(_, result)| recording.is_finite(result.value));
            refuse_if(is_refused, "a value that is not finite")?;
        }
        Ok(results)
    }

    pub fn run_probe(&mut self, occasion: Occasion) -> Traced<Vec<Bounded>> {
        let probe = self.registers.plan.template.probe(occasion);
        if probe.needs_program {
            self.ensure_settled()?;
        }
        self.registers.run_probe(probe)
    }

    fn apply(&mut self, writes: &[Write], results: &[Bounded], by: Option<TransitionId>) -> Traced {
        let registers = &mut self.registers;
        for (&Write { slot, .. }, &Bounded { value, error }) in writes.iter().zip(results) {
            let role = registers.plan.template.roles[slot];
            let mut new = registers.numbers.exact(value);
            if role == Role::Continuous {
                let fresh = registers.numbers.share_of(DENSE_ROUNDING, value);
                new.error = registers.numbers.max(error, fresh)?;
            }
            registers.assign(Change { slot, new, by: by.filter(|_| role != Role::Bookkeeping) })?;
        }
        Ok(())
    }
}
