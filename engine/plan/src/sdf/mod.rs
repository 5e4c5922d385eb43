//! Synchronous dataflow on a period, written against the public [`Director`] trait alone.
//!
//! The composite is read as a graph of signals and machines ([`survey`]). The balance equations say how often each
//! fires in a period ([`balance`]), and [`schedule`] gives each firing its time and its microstep. Then the composite
//! is rewritten ([`rewrite`]): a counter runs through the schedule, each machine is enabled only at its own counts,
//! and wherever a token would not last until it is read, a buffer keeps it ([`adapters`]).

mod adapters;
mod balance;
mod graph;
mod reads;
mod rewrite;
mod schedule;
mod survey;
mod territory;

use epicycle_kernel::{Composite, Director, DirectorSpec, Error, Expr, Pace, ParamKind, ParamSpec};

/// The synchronous dataflow director: `director = { type = "sdf", period = 0.1 }`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sdf;

const NAME: &str = "sdf";

impl Sdf {
    /// The choice of this director, with one round of its schedule in each `period`.
    #[track_caller]
    pub fn with_period(period: impl Into<Expr>) -> DirectorSpec {
        DirectorSpec::new(Sdf).with("period", period)
    }
}

impl Director for Sdf {
    fn name(&self) -> &str {
        NAME
    }

    fn params(&self) -> &[ParamSpec] {
        const PARAMS: &[ParamSpec] = &[
            ParamSpec::optional("period", ParamKind::Number, None, "The time that one round of the schedule takes."),
            ParamSpec::optional("offset", ParamKind::Number, Some("0"), "The time at which the first round starts."),
        ];
        PARAMS
    }

    fn pace(&self) -> Pace {
        Pace::Fired
    }

    fn direct(&self, composite: &mut dyn Composite) -> Result<(), Error> {
        if territory::is_within_dataflow(composite)? {
            return Ok(());
        }
        let territory = territory::Territory::claim(composite)?;
        let mut survey = survey::Survey::take(composite, &territory)?;
        let repetitions = balance::repetitions(&survey.graph)?;
        let schedule = schedule::Schedule::find(&mut survey.graph, &repetitions)?;
        rewrite::apply(composite, &territory, &survey, &schedule)
    }
}
