//! Epicycle's component library, written on the kernel's public API alone.

mod arguments;
mod continuous;
mod data;
mod delay;
mod discrete;
mod events;
mod linear;
mod logic;
mod lookup;
mod maths;
mod nonlinear;
mod queues;
mod rates;
mod recurrence;
mod series;
mod sources;

use epicycle_kernel::{ActorType, Registry};

macro_rules! library {
    ($($group:literal: $($module:ident::{$($actor:ident),*}),*;)*) => {
        $($(pub use $module::{$($actor),*};)*)*

        /// The library's actors, under the headings of the reference page.
        #[doc(hidden)]
        pub const GROUPS: &[(&str, &[&ActorType])] = &[$(($group, &[$($($actor::TYPE),*),*])),*];
    };
}

library! {
    "Sources": sources::{Const, Step, Ramp, Sine, Square, Pulse, Pwm, Clock, PoissonClock, Noise},
        series::{Schedule, Table};
    "Maths": maths::{Gain, Sum, Product, Expression, Mux, Demux, Switch}, logic::{Compare, And, Or, Xor, Not},
        lookup::{Lookup1D, Lookup2D};
    "Continuous": continuous::{Integrator, Derivative, StateSpace, TransferFunction, Pid}, delay::{Delay};
    "Nonlinear": nonlinear::{Saturation, DeadZone, Relay, RateLimiter, Backlash, Quantizer, CoulombFriction};
    "Events": events::{Sampler, Hold, LevelCrossing, InvariantMonitor, ThresholdMonitor, Counter, Timer},
        queues::{EventDelay, Merge, Queue};
    "Discrete time": discrete::{UnitDelay, Fir, Iir, DiscreteStateSpace, DiscretePid, MovingAverage},
        rates::{UpSample, DownSample};
}

/// A registry that holds the whole library.
#[doc(hidden)]
pub fn registry() -> Registry {
    let mut registry = Registry::signed(env!("EPICYCLE_SIGNATURE"));
    for actor in GROUPS.iter().flat_map(|&(_, actors)| actors) {
        registry.register(actor).expect("the actors are types of one crate, so their names differ");
    }
    registry
}
