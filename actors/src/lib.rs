//! Epicycle's component library, written on the kernel's public API alone.

mod arguments;
mod continuous;
mod events;
mod maths;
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
    "Sources": sources::{Const, Step, Clock, Schedule, Table};
    "Maths": maths::{Gain, Sum};
    "Continuous": continuous::{Integrator, TransferFunction, Pid};
    "Events": events::{Sampler, Hold, LevelCrossing};
}

/// A registry that holds the whole library.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    for actor in GROUPS.iter().flat_map(|group| group.1) {
        registry.register(actor).expect("the actors are types of one crate, so their names differ");
    }
    registry
}
