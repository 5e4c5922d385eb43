//! A difference equation, made into an actor that steps on events, on its own clock or when a director fires it.

use crate::sources::periodic;
use epicycle_kernel::{Arguments, Body, Error, Expr, Timing, Transition, math};

/// One step of a system with the input `u` and the output `y`. Both sides read the states from before the step.
pub struct Recurrence {
    /// The new value of each state.
    pub next: Vec<(String, Expr)>,
    pub output: Expr,
    /// Whether `output` reads `u`.
    pub feedthrough: bool,
    /// The output before the first step, from parameters alone. It gives the output its type.
    pub idle: Expr,
}

impl Recurrence {
    pub fn declare(self, body: &mut Body, arguments: &Arguments) -> Result<(), Error> {
        let step =
            self.next.iter().fold(Transition::new().quiet(), |step, (state, next)| step.set(state.as_str(), next));
        match arguments.timing() {
            Timing::Events => body.transition(step.on("u").emit_value("y", self.output)),
            Timing::Fired if self.feedthrough => {
                body.state("y", self.idle);
                body.transition(step.set("y", self.output));
            }
            // The step is taken one firing late, on a token that has waited, so that it can close a loop.
            Timing::Fired => {
                body.inputs["u"].delay = 1;
                let started = body.state("started", false);
                body.transition(step.guard(started));
                body.transition(Transition::new().guard(!started).set(started, true).quiet());
                body.signal("y", self.output);
            }
            _ => {
                // The output is there in the tick's own microstep, so that a chain of these actors adds no delay.
                let due = own_clock(body, arguments)?;
                let held = body.state("held", self.idle);
                body.transition(step.guard(&due).set("due", false).set(held, "y"));
                body.signal("y", math::select(due, self.output, held));
            }
        }
        Ok(())
    }
}

/// Declares the state `due`, which turns true at each tick of the actor's `period`.
pub fn own_clock(body: &mut Body, arguments: &Arguments) -> Result<Expr, Error> {
    if !arguments.has("period") {
        return Err(Error::new("nothing tells it when to take a step")
            .with_help("drive `u` with events, as from a `Sampler`; or give it a `period`; or use an `sdf` director"));
    }
    let due = body.state("due", false);
    let tick = periodic(body, arguments)?;
    body.transition(tick.set(due, true));
    Ok(due.into())
}

/// Declares an actor that has the parameters of a clock, after its own.
macro_rules! sampled_actor {
    ($(#[doc = $doc:literal])* $name:ident($($first:tt)*) { $($more:tt)* } $($rest:tt)*) => {
        epicycle_kernel::actor! {
            $(#[doc = $doc])*
            pub $name($($first)*) {
                $($more)*
                /// The time between samples of `u`, where that is a signal outside dataflow.
                period: Number = None,
                /// The time of the first such sample.
                offset: Number = "0",
            }
            $($rest)*
        }
    };
}

pub(crate) use sampled_actor;
