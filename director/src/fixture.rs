//! A context of its own for a unit test, with no director in it.

use crate::context::{Context, ContextScratch, Store};
use crate::evaluator::{Evaluator, Resolution};
use crate::settings::{Settings, resolve};
use epicycle_kernel::{Body, Choice, Map, Registry, Run};
use epicycle_plan::CompiledModel;
use epicycle_plan::ids::{Slot, SubsystemId};
use epicycle_plan::ir::{Role, TOP};

pub(crate) fn settings(run: Run) -> Settings {
    resolve(run).unwrap().1
}

/// The slot of a state.
pub(crate) fn slot_of(cx: &Context<'_>, name: &str) -> Slot {
    let is_state = |&slot: &Slot| matches!(cx.plan.template.roles[slot], Role::Continuous | Role::Discrete);
    let mut states = cx.plan.template.roles.indices().filter(is_state);
    states.find(|&slot| cx.plan.slot_name(slot) == format!("`{name}`")).unwrap()
}

pub(crate) fn value_of(cx: &Context<'_>, name: &str) -> f64 {
    cx.value(slot_of(cx, name))
}

/// The first subsystem of a model, at its start.
pub(crate) struct Fixture {
    model: CompiledModel,
    settings: Settings,
    store: Store,
    scratch: ContextScratch,
    evaluator: Evaluator,
    initial: Vec<(String, f64)>,
}

impl Fixture {
    pub const STOP: f64 = 10.0;

    /// `flows` has the name, the initial value and the derivative of each state.
    pub fn new(flows: &[(&str, f64, &str)], more: impl FnOnce(&mut Body)) -> Fixture {
        let mut body = Body::new("fixture");
        for &(name, initial, rate) in flows {
            let state = body.state(name, initial);
            body.der(state, rate);
        }
        more(&mut body);
        let model =
            CompiledModel::new(&body, &Map::default(), &Run::new(), &Registry::default(), Default::default()).unwrap();
        let settings = settings(Run::until(Fixture::STOP));
        let store = Store::new(model.subsystem(SubsystemId::new(0)), &model.constants.slots, settings.start);
        let initial = flows.iter().map(|&(name, initial, _)| (name.to_owned(), initial)).collect();
        Fixture { model, settings, store, scratch: ContextScratch::default(), evaluator: Evaluator::default(), initial }
    }

    pub fn choosing(mut self, choice: Choice) -> Fixture {
        self.settings.choice = choice;
        self
    }

    /// Before any mode has been entered.
    pub fn unstarted(&mut self) -> (Context<'_>, &mut Evaluator) {
        let plan = self.model.subsystem(SubsystemId::new(0));
        (Context::new(plan, &self.settings, &mut self.store, &mut self.scratch), &mut self.evaluator)
    }

    /// For a model without modes: with the initial values, and every signal computed.
    pub fn settled(&mut self) -> (Context<'_>, &mut Evaluator) {
        let initial = self.initial.clone();
        let (mut cx, evaluator) = self.unstarted();
        cx.write(cx.plan.template.items.modes[TOP].active, 1.0);
        initial.iter().for_each(|(name, value)| cx.write(slot_of(&cx, name), *value));
        cx.close_journal();
        cx.begin_instant();
        assert!(matches!(evaluator.resolve(&mut cx), Ok(Resolution::Settled)));
        (cx, evaluator)
    }
}
