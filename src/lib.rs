//! Epicycle models and simulates hybrid systems: actors that exchange tokens through ports, in continuous time or under
//! state machines, nested to any depth.
//!
//! ```
//! use epicycle::prelude::*;
//!
//! let mut ball = Body::new("ball");
//! let (h, v) = (ball.state("h", 5.0), ball.state("v", 0.0));
//! ball.der(h, v);
//! ball.der(v, -10.0);
//! ball.transition(Transition::new().name("bounce").guard(h.le(0.0)).set(v, -0.5 * v));
//!
//! let run = ball.build()?.simulate(Run::until(10.0))?;
//! assert!((run.times_of("bounce")[1] - 2.0).abs() < 1e-12);
//!
//! // The bounces pile up at t = 3, and the run says so.
//! assert_eq!(run.outcome.status, Status::Zeno);
//! assert!((run.outcome.time - 3.0).abs() < 1e-9);
//! # Ok::<(), Error>(())
//! ```
//!
//! A [`Body`] is filled in with equations, [`actors`], modes and transitions, or a [`Model`] is [`load`]ed from a file.
//! [`Build::build`] checks it and gives a [`Plan`], which any number of [`Simulation`]s share. A simulation streams
//! to an [`Observer`], and ends with an [`Outcome`]. [`Plan::simulate`] keeps all of that as an [`Execution`].
//!
//! What these pages show is stable. Hidden items are internal, and [`Composite`], [`Trajectory`], [`Named`], [`Source`] and
//! [`Sink`] are there to be called, not implemented: they may gain methods.

mod build;
mod csv_output;
mod file;
mod live;
mod report;
pub mod sweep;

pub use build::{Build, registry};
pub use csv_output::{EventWriter, TraceWriter};
pub use epicycle_actors as actors;
pub use epicycle_director::{
    AlgebraicLoop, Caveat, Checkpoint, Column, Conflict, Continuous, Coordinate, Cut, Ending, Execution, Exploration,
    Explorer, Fsm, Interest, Linearization, Linearizer, ModeChange, Observer, Occurrence, OccurrenceKind, Outcome,
    Plan, Review, Sample, Sdf, Segment, Simulation, Stats, Status, Trace, Visit, Warning, WarningKind, Witness,
};
#[doc(hidden)]
pub use epicycle_director::{Compiling, Cutting, Probe, directors};
pub use epicycle_draw::diagram::Diagram;
pub use epicycle_kernel::{
    Actor, ActorError, ActorType, Agenda, Arguments, Assignments, BinaryOp, Body, Choice, Component, Composite,
    Constant, Definition, Director, DirectorSpec, Error, Event, Expr, ExprKind, Function, Ident, In, Input, Inputs,
    Instance, MAX_EXPRESSION_DEPTH, MAX_HIERARCHY_DEPTH, Map, Model, Name, Named, Native, NativeOutput, Numbered, Out,
    Output, Outputs, Pace, ParamKind, ParamSpec, Part, PartKind, Place, Plot, PortSpec, PortType, Registry,
    Requirement, Run, Samples, Shape, Signal, Sink, Siso, Solver, Source, SourceFile, SuperdenseTime, Timing, Token,
    Trajectory, Transition, UnaryOp, ValueType, Var, Variable, VariableKind, Verdict, Wire, actor, math,
};
#[doc(hidden)]
pub use epicycle_kernel::{declare, descend, format};
pub use epicycle_spaceex::load_spaceex;
pub use file::{from_json, from_toml, load, save, to_json, to_toml};
pub use live::{Command, Forwarder, Live, Message};
pub use report::{Report, Reporter};
pub use {crossbeam_channel, indexmap, miette, nalgebra};

/// What nearly every program needs: `use epicycle::prelude::*`.
pub mod prelude {
    pub use crate::math::*;
    pub use crate::{Actor, ActorError, Agenda, Inputs, NativeOutput, Outputs};
    pub use crate::{Body, Build, Component, Error, Expr, Model, Token, Transition};
    pub use crate::{Choice, Execution, Observer, Outcome, Plan, Run, Simulation, Solver, Status};
    pub use crate::{Event, In, Input, Out, Output, Signal, Siso, Var};
    pub use crate::{Sdf, actor};
}

#[cfg(doctest)]
#[doc = include_str!("../docs/tutorial.md")]
mod tutorial_page {}

#[cfg(doctest)]
#[doc = include_str!("../docs/pictures.md")]
mod pictures_page {}

#[cfg(doctest)]
#[doc = include_str!("../docs/dataflow.md")]
mod dataflow_page {}

#[cfg(doctest)]
#[doc = include_str!("../docs/libraries.md")]
mod libraries_page {}

#[cfg(doctest)]
#[doc = include_str!("../docs/analysis.md")]
#[doc = include_str!("../docs/embedding.md")]
#[doc = include_str!("../docs/explore.md")]
mod analysis_pages {}

#[cfg(doctest)]
#[doc = include_str!("../docs/sweeps.md")]
mod sweeps_page {}
