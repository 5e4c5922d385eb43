//! The linear model that holds near one point of a run.

mod choose;
mod eigenvalues;
mod slopes;

use super::Simulation;
use crate::halt::Status;
use crate::handover::Fired;
use crate::time::Time;
use epicycle_codegen::op::Reg;
use epicycle_kernel::{Error, Name, Named};
use epicycle_plan::ids::Slot;
use epicycle_plan::ir::Role;
use epicycle_plan::lookup::Tap;
use epicycle_plan::names::listing;
use epicycle_plan::schedule::program::Site;
use index_vec::index_vec;
use indexmap::IndexMap;
use nalgebra::{Complex, DMatrix};
use slopes::{Differentiator, Gradient};
use std::fmt;

/// How many states, inputs or outputs a linear model may have, since its matrices are dense.
const MOST_VARIABLES: usize = 2000;

/// Finds the linear model `x' = A x + B u`, `y = C x + D u` that holds near the present point of a simulation.
///
/// The states are the continuous ones of the active modes. Modes, branches and discrete states are held.
#[derive(Clone, Debug, Default)]
pub struct Linearizer {
    inputs: Vec<Name>,
    outputs: Vec<Name>,
}

/// A state, an input or an output of a [`Linearization`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coordinate {
    /// Its dotted path, with an index if it is an element.
    pub name: String,
    /// Its value at the point.
    pub value: f64,
}

/// Something that limits what a [`Linearization`] says. It prints as a sentence.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Caveat {
    /// The point is on the boundary of this expression.
    Boundary(String),
    /// The state slides along this surface.
    Sliding(String),
    /// This native actor has no exact derivatives.
    Native(String),
    /// These transitions have just fired.
    Switched(String),
    /// The model has scheduled events, such as samplers and clocks.
    Sampled,
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Caveat::Boundary(expression) => write!(
                f,
                "the point is on the boundary of {expression}, where the derivatives may differ from side to side; \
                 these are of one side, that of the motion if there is any"
            ),
            Caveat::Sliding(surface) => write!(
                f,
                "the state slides along {surface}; the matrices are of the sliding motion and hold only on that \
                 surface, and an eigenvalue near 0 stands for each direction that leaves it"
            ),
            Caveat::Native(actor) => write!(
                f,
                "`{actor}` is native code: its slopes are central differences, and what it remembers (as a delay \
                 does) is held and is not among the states"
            ),
            Caveat::Switched(transitions) => {
                write!(f, "{transitions} fired at this very time; the matrices are for the state after that")
            }
            Caveat::Sampled => f.write_str(
                "the model has scheduled events; what they sample or set is held, so any loop through them is open",
            ),
        }
    }
}

/// What a [`Linearizer`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Linearization {
    /// The time of the point.
    pub time: f64,
    /// The mode of each active machine, by the machine's path.
    pub modes: IndexMap<Name, Name>,
    /// The states, `x`.
    pub states: Vec<Coordinate>,
    /// The time derivative of each state. At an equilibrium all are 0.
    pub rates: Vec<f64>,
    /// The inputs, `u`.
    pub inputs: Vec<Coordinate>,
    /// The outputs, `y`.
    pub outputs: Vec<Coordinate>,
    /// The slope of each rate (row) by each state (column).
    pub a: DMatrix<f64>,
    /// The slope of each rate by each input.
    pub b: DMatrix<f64>,
    /// The slope of each output by each state.
    pub c: DMatrix<f64>,
    /// The slope of each output by each input.
    pub d: DMatrix<f64>,
    /// The eigenvalues of `a`, from the largest real part down.
    pub eigenvalues: Vec<Complex<f64>>,
    /// What limits the result.
    pub caveats: Vec<Caveat>,
}

impl Linearizer {
    /// One whose inputs and outputs are the top level's real signal ports.
    pub fn new() -> Linearizer {
        Linearizer::default()
    }

    /// Names an input, in the place of the default ones: a parameter, a top-level input or a state without a `der`.
    #[must_use]
    pub fn input(mut self, name: impl Named) -> Linearizer {
        self.inputs.push(name.path());
        self
    }

    /// Names an output, in the place of the default ones: any real signal or state.
    #[must_use]
    pub fn output(mut self, name: impl Named) -> Linearizer {
        self.outputs.push(name.path());
        self
    }

    /// The linear model at the simulation's present time, after any instant there. The simulation is not changed.
    pub fn linearize(&self, simulation: &Simulation) -> Result<Linearization, Error> {
        let plan = simulation.plan.clone();
        let mut simulation = simulation.clone();
        let model = &*plan.model;
        simulation.outcome.take_if(|outcome| outcome.status == Status::Interrupted);
        let inputs = choose::chosen_inputs(model, &self.inputs)?;
        let outputs = choose::chosen_outputs(model, &self.outputs)?;
        choose::zero_optional_inputs(&mut simulation, &inputs)?;
        if let Some(outcome) = simulation.advance_to(simulation.manager.now.high, &mut ())
            && matches!(outcome.status, Status::Failed | Status::Zeno)
        {
            return Err(Error::new(format!("the run has no linear model where it ended: {}", outcome.message))
                .with_help("choose an earlier time"));
        }
        let states = choose::active_states(&simulation.manager);
        let n = states.len();
        let m = inputs.len();
        let p = outputs.len();
        if n.max(m).max(p) > MOST_VARIABLES {
            return Err(Error::new(format!(
                "{n} states, {m} inputs and {p} outputs are beyond the limit of {MOST_VARIABLES} of each"
            ))
            .with_help("linearize a smaller model, such as one of its components"));
        }

        let seeds = choose::seeds(&simulation, states.iter().chain(&inputs).map(|it| it.slot))?;
        let mut matrix = DMatrix::zeros(n + p, n + m);
        let mut rates = vec![0.0; n];
        let mut caveats = Vec::new();
        let mut fill =
            |row: usize, gradient: &Gradient| gradient.iter().for_each(|it| matrix[(row, it.column)] = it.value);
        let mut rows = index_vec![Vec::new(); simulation.manager.subsystems.len()];
        for (row, tap) in states.iter().chain(&outputs).map(|it| it.tap).enumerate() {
            match tap {
                Tap::Signal { subsystem, .. } => rows[subsystem].push((row, tap)),
                Tap::Setting(slot) => seeds.get(&slot).into_iter().for_each(|gradient| fill(row, gradient)),
                Tap::Constant(_) => {}
            }
        }
        let now = simulation.manager.now;
        for (id, rows) in rows.into_iter_enumerated() {
            let (subsystem, mut env) = simulation.manager.open(id);
            subsystem.look(&mut env, now, true);
            if rows.is_empty() {
                continue;
            }
            let program = subsystem.store.program().clone();
            let mut point =
                Differentiator { cx: &mut env.context(&mut subsystem.store), program: &program, breaks_ties: false };
            let gradients = point.gradients(&seeds, n + m)?;
            let mut registers = Vec::new();
            let mut filled = Vec::new();
            for (row, tap) in rows {
                let Tap::Signal { signal, state, .. } = tap else { continue };
                let rate = |slot: Slot| program.rates().get(program.state_indices[slot.index()] as usize).copied();
                let register =
                    if row < n { state.and_then(rate) } else { Some(program.roots.signals[signal as usize]) };
                let Some(register) = register else { continue };
                filled.push(row);
                rates.get_mut(row).into_iter().for_each(|rate| *rate = point.cx.value(register));
                registers.push(register);
            }
            let slopes = point.one_sided(&registers, &gradients, &seeds, n + m);
            filled.into_iter().zip(&slopes).for_each(|(row, gradient)| fill(row, gradient));
            caveats.extend(point.caveats(&registers, &gradients, subsystem.fsm.fired(), now));
        }
        let mut known = rustc_hash::FxHashSet::default();
        caveats.retain(|caveat| known.insert(caveat.to_string()));

        let [states, inputs, outputs] = [states, inputs, outputs].map(|all| {
            all.into_iter()
                .map(|it| Coordinate { value: simulation.manager.read(it.tap), name: it.name })
                .collect::<Vec<_>>()
        });
        if let Some(index) = matrix.iter().position(|slope| !slope.is_finite()) {
            let row = index % (n + p);
            let column = index / (n + p);
            let of = if row < n {
                format!("the rate of `{}`", states[row].name)
            } else {
                format!("`{}`", outputs[row - n].name)
            };
            let by = if column < n { &states[column] } else { &inputs[column - n] };
            return Err(Error::new(format!("{of} has no finite derivative by `{}` at {}", by.name, by.value))
                .with_help("choose a point away from where a root, a logarithm or a quotient is singular"));
        }
        let block = |start, shape| matrix.view(start, shape).map(|slope: f64| slope + 0.0);
        let a = block((0, 0), (n, n));
        Ok(Linearization {
            time: now.high,
            modes: simulation.modes(),
            eigenvalues: eigenvalues::of(&a)?,
            b: block((0, n), (n, m)),
            c: block((n, 0), (p, n)),
            d: block((n, n), (p, m)),
            a,
            states,
            rates,
            inputs,
            outputs,
            caveats,
        })
    }
}

impl Differentiator<'_, '_> {
    /// What limits the slopes of `results`.
    fn caveats(&self, results: &[Reg], gradients: &[Gradient], fired: &[Fired], now: Time) -> Vec<Caveat> {
        let program = self.program;
        let cx = &*self.cx;
        let is_at_instant = now.since(cx.last_instant()) <= cx.settings.resolution(now);
        let mut caveats: Vec<Caveat> = program
            .roots
            .slides
            .iter()
            .flat_map(|slide| &slide.origins)
            .map(|&it| Caveat::Sliding(cx.plan.surface_name(it)))
            .collect();
        let is_sliding = !caveats.is_empty();
        let used = self.used_by(results);
        for instr in program.main.iter().filter(|instr| used[instr.out as usize] && !is_sliding) {
            let noise = if is_at_instant { cx.errors().get(instr.args[0] as usize).copied() } else { None };
            if self.is_at_kink(instr, gradients, noise.unwrap_or(0.0)) {
                caveats.push(Caveat::Boundary(cx.plan.surface_name(program.origin(instr.out))));
            }
        }
        for (site, signature) in program.sites.iter().zip(&program.signatures) {
            if let Site::Native { native, .. } = *site
                && signature.writes.iter().any(|&slot| used[slot as usize])
            {
                caveats.push(Caveat::Native(cx.plan.native_path(native)));
            }
        }
        for native in program.roots.event_driven.iter().map(|it| it.native) {
            let mut outputs = cx.plan.template.items.natives[native].outputs.iter().flat_map(|output| &output.elements);
            caveats.extend(outputs.any(|slot| used[slot.index()]).then(|| Caveat::Native(cx.plan.native_path(native))));
        }
        let fired = fired.iter().filter(|it| is_at_instant && it.times > 0 && !cx.transition(it.transition).quiet);
        let fired = listing(fired.map(|it| cx.plan.transition_name(it.transition)));
        caveats.extend((!fired.is_empty()).then_some(Caveat::Switched(fired)));
        let holds_values =
            (cx.plan.template.roles.iter().zip(&used)).any(|(&role, &used)| used && role == Role::Discrete);
        caveats.extend((holds_values && !program.roots.timers.is_empty()).then_some(Caveat::Sampled));
        caveats
    }
}
