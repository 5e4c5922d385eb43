//! The settings of one run.

use crate::{Error, Ident, Named, Place};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::str::FromStr;

macro_rules! named_options {
    ($(#[$doc:meta])* $option:ident, $what:literal { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $option {
            $($(#[$variant_doc])* #[serde(rename = $name)] $variant,)*
        }

        impl $option {
            /// Every value.
            pub const ALL: &[$option] = &[$($option::$variant),*];

            /// The name in files and flags.
            pub fn name(self) -> &'static str {
                match self {
                    $($option::$variant => $name,)*
                }
            }
        }

        impl FromStr for $option {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                Self::ALL.iter().copied().find(|option| option.name() == name).ok_or_else(|| {
                    Error::new(format!("unknown {} `{name}`", $what)).suggesting(name, [$($name),*])
                })
            }
        }

        impl fmt::Display for $option {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

named_options! {
    /// An integration method.
    Solver, "solver" {
        /// Chooses the order from the tolerance, and notices stiffness as it comes and goes.
        #[default]
        Auto = "auto",
        /// Forward Euler, with a fixed step.
        Euler = "euler",
        /// The classical fourth-order Runge-Kutta method, with a fixed step.
        Rk4 = "rk4",
        /// Bogacki-Shampine 2(3).
        Rk23 = "rk23",
        /// Dormand-Prince 5(4).
        Dopri5 = "dopri5",
        /// Dormand-Prince 8(5, 3), for tight tolerances.
        Dop853 = "dop853",
        /// Radau IIA of order 5, for stiff models with many events.
        Radau = "radau",
        /// Backward differentiation of orders 1 to 5, for large stiff models.
        Bdf = "bdf",
        /// Backward Euler. Its step is fixed if `step` is given.
        BackwardEuler = "backward_euler",
        /// The trapezoidal rule. Its step is fixed if `step` is given.
        Trapezoid = "trapezoid",
        /// Taylor series of an order that suits the tolerance, for long and accurate runs of smooth equations.
        Taylor = "taylor",
    }
}

named_options! {
    /// When an optional transition fires.
    Choice, "choice" {
        /// As soon as it is enabled.
        #[default]
        Earliest = "earliest",
        /// Only when the run would block otherwise.
        Latest = "latest",
        /// At a time drawn uniformly from the stretch in which it is enabled.
        Random = "random",
    }
}

macro_rules! settings {
    ($($(#[$doc:meta])* $setting:ident: $type:ty,)*) => {
        /// The settings of a run: a model file's `[run]` table. What is left unset comes from the model, and then from
        /// the default.
        #[derive(Clone, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct Run {
            $($(#[$doc])* pub $setting: Option<$type>,)*
            /// The recorded signals, by dotted path. The default is the top level's states and signal outputs.
            pub record: Option<Vec<Ident>>,
            /// Values for parameters, initial states and top-level inputs, by dotted path.
            pub set: Vec<(Ident, crate::Token)>,
            /// Where each setting was written, by its key.
            #[doc(hidden)]
            pub places: Places,
        }

        impl Run {
            $(
                $(#[$doc])*
                #[must_use]
                pub fn $setting(mut self, value: $type) -> Run {
                    self.$setting = Some(value);
                    self
                }
            )*

            /// These settings, with those of `fallback` where they are unset.
            #[must_use]
            pub fn or(self, fallback: &Run) -> Run {
                let mut places = self.places;
                $(if self.$setting.is_none() {
                    places.insert(stringify!($setting), fallback.places.of(stringify!($setting)));
                })*
                Run {
                    $($setting: self.$setting.or(fallback.$setting),)*
                    record: self.record.or_else(|| fallback.record.clone()),
                    set: fallback.set.iter().cloned().chain(self.set).collect(),
                    places,
                }
            }
        }
    };
}

settings! {
    /// The start time. The default is 0.
    start: f64,
    /// The stop time.
    stop: f64,
    /// The relative tolerance. The default is 1e-6.
    rtol: f64,
    /// The absolute tolerance. The default is 1e-9.
    atol: f64,
    /// The integration method. The default is `auto`.
    solver: Solver,
    /// The step of a fixed-step solver.
    step: f64,
    /// The longest step. No event depends on it.
    max_step: f64,
    /// The seed of all random draws. The default is 0.
    seed: u64,
    /// When optional transitions fire. The default is `earliest`.
    choice: Choice,
    /// Whether the state may slide along a surface. The default is true.
    sliding: bool,
    /// The spacing of the trace's rows. The default is a row per step.
    every: f64,
    /// A budget of transitions, past which the run ends as `zeno`.
    max_transitions: u64,
    /// A budget of solver steps, past which the run ends as `failed`.
    max_steps: u64,
}

impl Run {
    /// No settings: the model's own apply.
    pub fn new() -> Run {
        Run::default()
    }

    /// A run that stops at `stop`.
    pub fn until(stop: f64) -> Run {
        Run::new().stop(stop)
    }

    /// Adds a recorded signal, by handle or by dotted path.
    #[must_use]
    #[track_caller]
    pub fn record(mut self, signal: impl Named) -> Run {
        self.record.get_or_insert_default().push(Ident::here(signal.path()));
        self
    }

    /// Gives a parameter, an initial state or a top-level input a value. Nothing is compiled again.
    #[must_use]
    #[track_caller]
    pub fn set(mut self, name: impl Named, value: impl Into<crate::Token>) -> Run {
        self.set.push((Ident::here(name.path()), value.into()));
        self
    }
}

/// Where the settings of a [`Run`] were written.
#[derive(Clone, Debug, Default)]
pub struct Places(Vec<(&'static str, Place)>);

impl Places {
    /// Notes that `key` was written at `place`.
    pub fn insert(&mut self, key: &'static str, place: Place) {
        if place.is_known() {
            self.0.push((key, place));
        }
    }

    /// Where `key` was written.
    pub fn of(&self, key: &str) -> Place {
        self.0.iter().rfind(|(other, _)| *other == key).map(|(_, place)| place.clone()).unwrap_or_default()
    }
}

impl PartialEq for Places {
    fn eq(&self, _: &Places) -> bool {
        true
    }
}
