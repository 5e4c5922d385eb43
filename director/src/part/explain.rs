//! The messages that say why a run ended.

use super::{Halt, Runner};
use crate::graph::{Id, Node, Slot};
use crate::ir::{Role, TransitionId};
use crate::names::{Complaint, Written};
use crate::schedule::sliding::Unslidable;
use crate::simulation::Status;
use epicycle_codegen::op::{Op, Reg};
use epicycle_codegen::rounding::not_finite_operand;
use epicycle_solver::{Cause, Collapse};

/// Joins names for a message, and cuts a long list short.
pub(crate) fn listing(names: impl IntoIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(SHOWN).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

impl Runner<'_> {
    /// The end of the run, with the time and the active modes added to `cause`.
    #[cold]
    pub fn halt(&self, status: Status, cause: String) -> Box<Halt> {
        let innermost = (1..self.template.modes.len() as u32).filter(|&mode| {
            let inner = self.template.modes[mode as usize].machines.iter();
            self.is_active(mode) && inner.filter_map(|&machine| self.current_mode(machine)).next().is_none()
        });
        let names = &self.blueprint.names;
        let modes =
            listing(innermost.map(|mode| format!("`{}`", names.mode_path(self.layout.items.modes[mode as usize]))));
        let modes = if modes.is_empty() { modes } else { format!(", in {modes}") };
        Box::new(Halt { status, message: format!("at t = {:?}{modes}: {cause}", self.part.state.now.high) })
    }

    #[cold]
    pub fn failure(&self, cause: String) -> Box<Halt> {
        self.halt(Status::Failed, cause)
    }

    pub fn transition_name(&self, id: TransitionId) -> String {
        format!("`{}`", self.blueprint.transition_path(self.layout.items.transitions[id as usize]))
    }

    pub fn slot_name(&self, slot: Slot) -> String {
        let path = self.blueprint.names.slot_path(self.layout.slots[slot as usize]);
        path.map_or_else(|| "the hazard of a `rate`".to_owned(), |path| format!("`{path}`"))
    }

    /// The expression behind one of the template's nodes.
    pub fn source(&self, node: Id) -> Option<&Written> {
        self.blueprint.names.sources.get(*self.layout.nodes.get(node as usize)? as usize)?.as_ref()
    }

    pub fn surface_name(&self, origin: Id) -> String {
        self.source(origin).map_or_else(|| "a surface".to_owned(), |written| self.blueprint.names.quote(written))
    }

    /// Says that one of the template's nodes is where a value stopped being finite.
    pub fn blame_node(&self, node: Id, value: f64) -> String {
        let fault = if value.is_nan() { "is undefined (NaN)" } else { "is infinite" };
        match self.template.graph.nodes().get(node as usize) {
            Some(&Node::Var(slot)) => self.blame_slot(slot, fault),
            Some(Node::Const(_)) if value.is_nan() => {
                "it reads an absent event or an element out of range, or has limits in the wrong order".to_owned()
            }
            _ => match self.source(node) {
                Some(written)
                    if written.expr.place().is_known() && !self.blueprint.names.scope(written.scope).from_library =>
                {
                    format!("{} {fault} ({})", self.blueprint.names.quote(written), written.expr.place())
                }
                Some(written) => format!("{} {fault}", self.blueprint.names.quote(written)),
                None => format!("a value {fault}"),
            },
        }
    }

    fn blame_slot(&self, slot: Slot, fault: &str) -> String {
        match self.template.roles[slot as usize] {
            Role::Bookkeeping => {
                format!("{} has no value, since its mode has not been active yet", self.slot_name(slot))
            }
            Role::Forward { .. } | Role::Computed { .. } if let Some(why) = &self.part.external.trouble => why.clone(),
            _ => format!("{} {fault}", self.slot_name(slot)),
        }
    }

    /// Follows a register that is not finite back to the expression at which that began.
    pub fn blame_register(&self, mut register: Reg) -> String {
        let program = &self.part.program;
        let values = &self.part.state.values;
        let mut reader = register;
        while let Some(instr) = program.writer(register).filter(|instr| instr.op != Op::Call)
            && let Some(cause) = not_finite_operand(instr, values)
        {
            reader = register;
            register = cause;
        }
        let value = values[register as usize];
        if (register as usize) < self.template.roles.len() {
            return self.blame_slot(register, if value.is_nan() { "is undefined (NaN)" } else { "is infinite" });
        }
        // An event's value is a choice between its slot and NaN.
        let event = program.writer(reader).filter(|instr| instr.op == Op::Select && program.writer(register).is_none());
        match event.map(|instr| instr.args[0]).filter(|&present| self.is_event_flag(present)) {
            Some(present) => format!(
                "the event {} is absent, and has no value; test it with `on` or `present`",
                self.slot_name(present)
            ),
            None if program.writer(register).is_none() => {
                self.blame_node(program.origin(reader), values[reader as usize])
            }
            None => self.blame_node(program.origin(register), value),
        }
    }

    fn is_event_flag(&self, register: Reg) -> bool {
        let role = self.template.roles.get(register as usize);
        matches!(role, Some(Role::Bookkeeping | Role::Computed { .. }))
            && self.blueprint.names.slots[self.layout.slots[register as usize] as usize].is_some()
    }

    #[cold]
    pub fn collapsed(&self, Collapse { state, cause }: Collapse) -> Box<Halt> {
        let program = &self.part.program;
        let slot = program.states()[state];
        let rate = program.rates()[state];
        let name = self.slot_name(slot);
        let value = self.value(slot);
        let slope = self.value(rate);
        self.failure(match cause {
            _ if !slope.is_finite() => format!("the derivative of {name} is not finite: {}", self.blame_register(rate)),
            Cause::NotFinite if let Some(why) = &self.part.external.trouble => why.clone(),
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
    pub fn failed_check(&self, index: u32, holds: Reg) -> Box<Halt> {
        let names = &self.blueprint.names;
        self.failure(match &names.checks[self.layout.items.checks[index as usize] as usize] {
            Complaint::NotFinite(symbol) => format!("`{}` is not finite: {}", names.symbol_path(*symbol), self.blame_register(holds)),
            Complaint::NegativeRate(rate) if self.value(holds) == 0.0 => format!("the rate {} is negative", names.quote(rate)),
            Complaint::NegativeRate(rate) => format!("the rate {} has no value: {}", names.quote(rate), self.blame_register(holds)),
            Complaint::TwoFlows(state, ders) => {
                let is_active = |mode: u32| self.layout.items.modes.binary_search(&mode).is_ok_and(|it| self.is_active(it as u32));
                let active = ders.iter().filter(|der| is_active(der.0)).map(|der| names.quote(&der.1));
                let state = names.symbol_path(*state);
                let active = listing(active);
                format!("`{state}` has different derivatives that are active together: {active}; keep one, or put them in exclusive modes")
            }
        })
    }

    #[cold]
    pub fn cannot_slide(&self, why: Unslidable) -> Box<Halt> {
        let program = &self.part.program;
        let surface = self.work.key.branch_slides.last().and_then(|&index| program.surfaces.get(index as usize));
        let name = surface.map_or_else(|| "a surface".to_owned(), |it| self.surface_name(program.origin(it.latch)));
        let reason = match why {
            Unslidable::Opaque => "it passes through a native actor or an algebraic loop",
            Unslidable::TooManySurfaces => "too many coupled surfaces slide at once",
        };
        let message = format!(
            "the flow chatters on {name}, and cannot slide along it because {reason}; give the switch some hysteresis"
        );
        self.halt(Status::Zeno, message)
    }
}
