//! Actors written as Rust code, with Ptolemy II's life cycle.

use crate::{Map, Name, Named, SuperdenseTime, Token};
use dyn_clone::DynClone;
use std::fmt;

/// Why a native actor cannot go on. The run ends as `failed`, with this in its message.
pub type ActorError = Box<dyn std::error::Error + Send + Sync>;

/// Native code in a body, given to it with [`Body::native`](crate::Body::native).
///
/// It reads the body's inputs, states and parameters, and sends the signals and events that are declared with
/// [`Body::computed`](crate::Body::computed). Entering its mode afresh starts again from a clone of the original.
#[allow(unused_variables)]
pub trait Actor: DynClone + Send + Sync {
    /// Called at the start of the run and when the actor's mode is entered afresh. Only states and parameters have
    /// values yet.
    fn initialize(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        Ok(())
    }

    /// Whether it acts on events alone, as a queue does. That makes it far cheaper, and is asked once.
    ///
    /// Its outputs must be declared without feedthrough, and may depend only on its own memory and on
    /// [`Inputs::is_due`]. `postfire` is called only in the microsteps in which it is due, or one of its event ports is
    /// present. `fire` is called when it is due and after each `postfire`. It is not consulted about steps.
    fn is_event_driven(&self) -> bool {
        false
    }

    /// Whether the actor is ready. If not, `fire` and `postfire` are skipped: its events are absent, and its signals
    /// keep their committed values, which start at 0.
    fn prefire(&self, inputs: &Inputs) -> bool {
        true
    }

    /// Computes the outputs. It is called any number of times, also for trial steps that are thrown away.
    fn fire(&self, inputs: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError>;

    /// Commits: called once at each microstep from 1 on, and once at the end of each accepted step, with microstep 0.
    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        Ok(())
    }

    /// Called once when the run ends, whatever its status.
    fn wrapup(&mut self) {}

    /// The longest next step that the actor can follow.
    fn max_step(&self) -> f64 {
        f64::INFINITY
    }

    /// Judges a step that the solver has just tried.
    fn review(&self, step: &mut dyn Trajectory) -> Verdict {
        Verdict::Accept
    }

    /// Called with each stretch of time that has passed for good, just before the `postfire` at its end.
    fn follow(&mut self, stretch: &mut dyn Trajectory) {}

    /// The actor's state, for a checkpoint. Without it, a run that holds this actor cannot be saved.
    fn save(&self) -> Option<Token> {
        None
    }

    /// Takes back what `save` gave, on a clone of the original.
    fn restore(&mut self, saved: &Token) -> Result<(), ActorError> {
        Ok(())
    }
}

dyn_clone::clone_trait_object!(Actor);

/// What a native actor thinks of a step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// The step may stand.
    Accept,
    /// The solver must try again, with a step no longer than this.
    Reject(f64),
}

/// What a native actor's inputs did over a stretch of time.
pub trait Trajectory {
    /// The length of the stretch.
    fn duration(&self) -> f64;

    /// The inputs at a fraction of the stretch: 0 at its start and 1 at its end.
    fn at(&mut self, fraction: f64) -> &Inputs;
}

/// What a native actor can read: the time, and its body's inputs, states and parameters.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// The time. Between instants the microstep is 0.
    pub time: SuperdenseTime,
    /// The time that the innermost enclosing mode has been active.
    pub elapsed: f64,
    /// Whether this is a microstep that the actor asked for with [`Agenda::fire_at`].
    pub is_due: bool,
    /// The values, by name. An absent event has none.
    #[doc(hidden)]
    pub values: Vec<(Name, Option<Token>)>,
}

impl Inputs {
    /// The value of `name`. There is none for an absent event, nor in `fire` for an input that the outputs being
    /// computed do not feed through from.
    #[inline]
    pub fn get(&self, name: impl Named) -> Option<&Token> {
        let (_, value) = self.values.iter().find(|(other, _)| name.is_path(*other))?;
        value.as_ref()
    }

    /// The value of `name` as a real, or NaN if it has none.
    #[inline]
    pub fn real(&self, name: impl Named) -> f64 {
        self.get(name).and_then(Token::as_real).unwrap_or(f64::NAN)
    }

    /// Whether the event `port` is present.
    #[inline]
    pub fn is_present(&self, port: impl Named) -> bool {
        self.get(port).is_some()
    }
}

/// Where a native actor sends its results.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outputs {
    /// What was sent, in order.
    #[doc(hidden)]
    pub sent: Vec<(Name, Token)>,
    /// The names of the actor's outputs.
    #[doc(hidden)]
    pub declared: Vec<Name>,
}

impl Outputs {
    /// Gives a signal its value, or makes an event present in this microstep. Events sent at microstep 0 are dropped.
    #[inline]
    pub fn send(&mut self, name: impl Named, value: impl Into<Token>) {
        let declared = self.declared.iter().copied().find(|&declared| name.is_path(declared));
        self.sent.push((declared.unwrap_or_else(|| name.path()), value.into()));
    }
}

/// Where a native actor asks for breakpoints. They pause with its mode.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Agenda {
    /// The requests in model time.
    #[doc(hidden)]
    pub times: Vec<f64>,
    /// The requests in the time of the enclosing mode.
    #[doc(hidden)]
    pub elapsed_times: Vec<f64>,
}

impl Agenda {
    /// Asks to be due at model time `t`, which is hit exactly. The present time means the next microstep.
    pub fn fire_at(&mut self, t: f64) {
        self.times.push(t);
    }

    /// Asks to be due when [`Inputs::elapsed`] reaches `elapsed`.
    #[inline]
    pub fn fire_at_elapsed(&mut self, elapsed: f64) {
        self.elapsed_times.push(elapsed);
    }
}

/// How a native actor's output depends on time and on the inputs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NativeOutput {
    /// The inputs that `fire` reads for it, or `None` for all of them.
    pub feedthrough: Option<Vec<Name>>,
    /// Whether it changes only at instants.
    pub held: bool,
}

impl NativeOutput {
    /// An output that may read every input and change at any time.
    pub fn new() -> NativeOutput {
        NativeOutput::default()
    }

    /// An output that reads no input, so that it can close a feedback loop.
    pub fn without_feedthrough() -> NativeOutput {
        NativeOutput { feedthrough: Some(Vec::new()), held: false }
    }

    /// An output that reads this input, and others only if named too.
    #[must_use]
    pub fn reading(mut self, input: impl Named) -> NativeOutput {
        self.feedthrough.get_or_insert_default().push(input.path());
        self
    }

    /// Promises that the output changes only at instants, so that conditions on it keep the guarantee on events.
    #[must_use]
    pub fn held(mut self) -> NativeOutput {
        self.held = true;
        self
    }
}

/// A body's native code and what it computes.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Native {
    /// The code, if there is any.
    pub actor: Option<Box<dyn Actor>>,
    /// The signals and events that it sends.
    pub outputs: Map<NativeOutput>,
}

impl PartialEq for Native {
    fn eq(&self, other: &Native) -> bool {
        self.actor.is_none() && other.actor.is_none() && self.outputs == other.outputs
    }
}

impl fmt::Debug for Native {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.outputs.fmt(f)
    }
}
