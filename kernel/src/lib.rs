//! What an Epicycle model is: expressions, bodies, ports, tokens, actors and directors.
//!
//! Programs depend on the `epicycle` crate, which re-exports all of this.

mod actor;
mod body;
mod director;
mod error;
mod expr;
#[doc(hidden)]
pub mod format;
mod model;
mod name;
mod place;
mod plot;
mod run;
mod time;
mod token;

#[doc(hidden)]
pub use actor::declare;
pub use actor::declare::Numbered;
pub use actor::library::{ActorType, Arguments, Constant, ParamKind, ParamSpec, PortSpec, Registry, Timing};
pub use actor::native::{Actor, ActorError, Agenda, Inputs, Native, NativeOutput, Outputs, Trajectory, Verdict};
pub use body::builder::Component;
pub use body::handle::{Event, In, Input, Named, Out, Output, Samples, Signal, Sink, Siso, Source, Var};
pub use body::port::{PortType, Shape, ValueType};
pub use body::transition::Transition;
pub use body::{Assignments, Body, Definition, Instance, Map, Requirement, Wire};
pub use director::{Composite, Director, DirectorSpec, Pace, Part, PartKind, Variable, VariableKind};
pub use error::Error;
pub use expr::function::Function;
pub use expr::{BinaryOp, Expr, ExprKind, UnaryOp, math};
pub use model::Model;
pub use name::{Ident, Name};
pub use place::{Place, SourceFile};
pub use plot::Plot;
pub use run::{Choice, Run, Solver};
pub use time::SuperdenseTime;
pub use token::Token;

/// How deep actors, modes and regions may nest.
pub const MAX_HIERARCHY_DEPTH: usize = 4_000;

/// How deep brackets, calls and conditions may nest in the text of one expression.
pub const MAX_EXPRESSION_DEPTH: usize = 1_000;

/// Runs one level of a recursion over a user's tree, on a new piece of stack when the present one runs short.
#[doc(hidden)]
pub fn descend<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 << 10, 8 << 20, level)
}

/// A hash of this crate's sources.
#[doc(hidden)]
pub const SIGNATURE: &str = env!("EPICYCLE_SIGNATURE");
