//! The messages that say why a run ended.

use super::Context;
use crate::halt::{Halt, Status};
use epicycle_codegen::op::{Op, Reg};
use epicycle_codegen::rounding::not_finite_operand;
use epicycle_plan::graph::{Id, Node};
use epicycle_plan::ids::{Slot, SurfaceId};
use epicycle_plan::ir::Role;
use epicycle_plan::names::{Complaint, Derivative, listing};
use epicycle_plan::schedule::mode_graph::Assertion;
use epicycle_plan::schedule::sliding::Unslidable;
use epicycle_solver::{Cause, Collapse};

impl Context<'_> {
    /// The end of the run, with the time and the active modes added to `cause`.
    #[cold]
    pub fn halt(&self, status: Status, cause: String) -> Box<Halt> {
        let innermost = self.plan.template.modes.indices().skip(1).filter(|&mode| {
            let inner = self.plan.template.modes[mode].machines.iter();
            self.is_active(mode) && inner.filter_map(|&machine| self.current_mode(machine)).next().is_none()
        });
        let names = &self.plan.model.names;
        let modes = listing(innermost.map(|mode| format!("`{}`", names.mode_path(self.plan.layout.modes[mode]))));
        let modes = if modes.is_empty() { modes } else { format!(", in {modes}") };
        Box::new(Halt { status, message: format!("at t = {:?}{modes}: {cause}", self.now().high) })
    }

    #[cold]
    pub fn failure(&self, cause: String) -> Box<Halt> {
        self.halt(Status::Failed, cause)
    }

    pub fn surface_name(&self, surface: SurfaceId) -> String {
        self.plan.surface_name(self.program().surface_origin(surface))
    }

    /// Says that one of the template's nodes is where a value stopped being finite.
    pub fn blame_node(&self, node: Id, value: f64) -> String {
        let fault = if value.is_nan() { "is undefined (NaN)" } else { "is infinite" };
        match self.plan.template.graph.nodes().get(node as usize) {
            Some(&Node::Var(slot)) => self.blame_slot(slot, fault),
            Some(Node::Const(_)) if value.is_nan() => {
                "it reads an absent event or an element out of range, or has limits in the wrong order".to_owned()
            }
            _ => match self.plan.source(node) {
                Some(written)
                    if written.expr.place().is_known() && !self.plan.model.names.scope(written.scope).from_library =>
                {
                    format!("{} {fault} ({})", self.plan.model.names.quote(written), written.expr.place())
                }
                Some(written) => format!("{} {fault}", self.plan.model.names.quote(written)),
                None => format!("a value {fault}"),
            },
        }
    }

    fn blame_slot(&self, slot: Slot, fault: &str) -> String {
        match self.plan.template.roles[slot] {
            Role::Bookkeeping => {
                format!("{} has no value, since its mode has not been active yet", self.plan.slot_name(slot))
            }
            Role::Forward { .. } | Role::Computed { .. } if let Some(why) = &self.store.external.trouble => why.clone(),
            _ => format!("{} {fault}", self.plan.slot_name(slot)),
        }
    }

    /// Follows a register that is not finite back to the expression at which that began.
    pub fn blame_register(&self, mut register: Reg) -> String {
        let program = self.program();
        let values = self.values();
        let mut reader = register;
        while let Some(instr) = program.writer(register).filter(|instr| instr.op != Op::Call)
            && let Some(cause) = not_finite_operand(instr, values)
        {
            reader = register;
            register = cause;
        }
        let value = values[register as usize];
        if (register as usize) < self.plan.template.roles.len() {
            return self.blame_slot(
                Slot::from_raw(register),
                if value.is_nan() { "is undefined (NaN)" } else { "is infinite" },
            );
        }
        // An event's value is a choice between its slot and NaN.
        let event = program.writer(reader).filter(|instr| instr.op == Op::Select && program.writer(register).is_none());
        match event.map(|instr| instr.args[0]).filter(|&present| self.is_event_flag(present)) {
            Some(present) => format!(
                "the event {} is absent, and has no value; test it with `on` or `present`",
                self.plan.slot_name(Slot::from_raw(present))
            ),
            None if program.writer(register).is_none() => {
                self.blame_node(program.origin(reader), values[reader as usize])
            }
            None => self.blame_node(program.origin(register), value),
        }
    }

    fn is_event_flag(&self, register: Reg) -> bool {
        let role = self.plan.template.roles.get(register as usize);
        matches!(role, Some(Role::Bookkeeping | Role::Computed { .. } | Role::Received))
            && self.plan.model.names.slots[self.plan.layout.slots[register as usize]].is_some()
    }

    #[cold]
    pub fn collapsed(&self, Collapse { state, cause }: Collapse) -> Box<Halt> {
        let program = self.program();
        let slot = Slot::from_raw(program.states()[state]);
        let rate = program.rates()[state];
        let name = self.plan.slot_name(slot);
        let value = self.value(slot);
        let slope = self.value(rate);
        self.failure(match cause {
            _ if !slope.is_finite() => format!("the derivative of {name} is not finite: {}", self.blame_register(rate)),
            Cause::NotFinite if let Some(why) = &self.store.external.trouble => why.clone(),
            Cause::NotFinite => {
                format!("{name} or its derivative stops being finite just ahead ({name} = {value:?}, changing at {slope:?})")
            }
            Cause::NoConvergence => format!(
                "the implicit solver does not converge at any step size, worst on {name} = {value:?}; try another solver"
            ),
            Cause::StepTooSmall => format!(
                "the step size collapsed on {name} = {value:?}, which changes at {slope:?}; its solution may escape to infinity here"
            ),
        })
    }

    #[cold]
    pub fn failed_check(&self, Assertion { index, holds }: Assertion) -> Box<Halt> {
        let names = &self.plan.model.names;
        self.failure(match &names.checks[self.plan.layout.checks[index as usize] as usize] {
            Complaint::NotFinite(symbol) => format!("`{}` is not finite: {}", names.symbol_path(*symbol), self.blame_register(holds)),
            Complaint::NegativeRate(rate) if self.value(holds) == 0.0 => format!("the rate {} is negative", names.quote(rate)),
            Complaint::NegativeRate(rate) => format!("the rate {} has no value: {}", names.quote(rate), self.blame_register(holds)),
            Complaint::TwoFlows(state, ders) => {
let is_active = |der: &&Derivative| self.plan.layout.local_mode(der.mode).is_some_and(|it| self.is_active(it));
                let active = listing(ders.iter().filter(is_active).map(|der| names.quote(&der.rate)));
                let state = names.symbol_path(*state);
                format!("`{state}` has different derivatives that are active together: {active}; keep one, or put them in exclusive modes")
            }
        })
    }

    #[cold]
    pub fn at_pole(&self, quotient: Option<Reg>) -> Box<Halt> {
        let name = quotient.map(|reg| self.plan.surface_name(self.program().origin(reg))).unwrap_or_default();
        self.failure(format!(
            "the flow runs into a pole of {name}, where it is infinite; end the run or change the mode before that"
        ))
    }

    /// `surface` is what the last step has stopped at, if anything.
    #[cold]
    pub fn crawls(&self, pace: f64, surface: Option<Id>, state: usize) -> Box<Halt> {
        let (what, remedy) = match (surface, self.program().states().get(state)) {
            (Some(origin), _) => {
                (format!("the events of {}", self.plan.surface_name(origin)), "give the switch some hysteresis")
            }
            (None, Some(&state)) => (
                format!("the steps that the derivative of {} allows", self.plan.slot_name(Slot::from_raw(state))),
                "write what is steep in it as a switch, with `sign` or `?:`",
            ),
            (None, None) => ("the instants".to_owned(), "give them a least gap"),
        };
        self.failure(format!(
            "{what} have piled up to one in {pace:.1e} of time, and the rest of the run would take more than 1e10 of them; \
             {remedy}, or set `max_steps` to go on regardless"
        ))
    }

    pub fn loop_folds(&self, surface: SurfaceId) -> Box<Halt> {
        let chains = self.plan.loop_names(self.program().roots.unknowns.iter().map(|unknown| unknown.slot));
        let corner = self.surface_name(surface);
        self.failure(format!("the solution of the algebraic loop {chains} folds away at {corner}; if it should jump, break the loop with a fast state"))
    }

    #[cold]
    pub(super) fn cannot_slide(&self, why: Unslidable) -> Box<Halt> {
        let slide = self.scratch.wanted.branch_slides.last().filter(|_| self.program().modes.branch_slides.is_empty());
        let names = slide.map(|slide| listing(slide.pivots.iter().map(|pivot| self.surface_name(pivot.surface))));
        self.chatters(&names.unwrap_or_else(|| "a surface".to_owned()), why)
    }

    #[cold]
    pub fn chatters(&self, names: &str, why: Unslidable) -> Box<Halt> {
        let reason = match why {
            Unslidable::Opaque => "the switch acts through a native actor or an algebraic loop",
            Unslidable::Remote => "the switch is more than four integrations away from it",
            Unslidable::TooManySurfaces => "too many coupled surfaces slide at once",
        };
        let message = format!(
            "the flow chatters on {names}, and cannot slide along it because {reason}; give the switch some hysteresis"
        );
        self.halt(Status::Zeno, message)
    }
}
