//! What a result must say of the ways in which a run has fallen short of its guarantees.

use super::Context;
use epicycle_plan::SubsystemPlan;
use epicycle_plan::graph::Id;
use serde::{Deserialize, Serialize};

/// Each names an expression by its node in the template.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Warning {
    Sampled(Id),
    Unresolved(Id),
    Layer(Id),
    Chatter(Id),
    TwoMotions(Id),
    Combinations,
    ChangedMethod,
    Endless,
    NoSeries,
}

impl Warning {
    pub fn text(self, plan: SubsystemPlan<'_>) -> String {
        match self {
            Warning::Sampled(origin) => format!(
                "{} reads native code or a loop whose result is too rough to be followed. It is only sampled, so a \
                 crossing may be missed; declare such an output `held`, or set `max_step`",
                plan.surface_name(origin)
            ),
            Warning::Unresolved(origin) => format!(
                "{} has stayed on its boundary, closer than the solver's error. Crossings that stay within that \
                 error are not counted; compare with a margin if they matter",
                plan.surface_name(origin)
            ),
            Warning::Layer(origin) => format!(
                "the divisor in {} has come to zero, where the quotient has no limit. It is smoothed within the \
                 tolerance, so what should stick creeps by about that much",
                plan.surface_name(origin)
            ),
            Warning::Chatter(origin) => format!(
                "{} has switched ever faster, until its swings were within the tolerance. It slides from there, and \
                 later switches are not counted",
                plan.surface_name(origin)
            ),
            Warning::TwoMotions(origin) => format!(
                "the state has left {}, where the branch on its other side would have kept it. The branch that holds on \
                 the boundary itself decides; to stay, change `<` to `<=` or the other way round",
                plan.surface_name(origin)
            ),
            Warning::Combinations => {
                "a `sync` label could fire in more than 4096 ways at once, and only the first 4096 were \
                                      weighed; give its transitions guards that exclude each other"
                    .to_owned()
            }
            Warning::ChangedMethod => {
                "the solver that was asked for crawled, so `radau` was tried in its place; choose `auto`".to_owned()
            }
            Warning::NoSeries => {
                "a flow has no Taylor series, since it passes through a `Delay`, a loop or native code, or would need \
                 more than a million operations, so `dop853` was used for it; choose `auto`"
                    .to_owned()
            }
            Warning::Endless => {
                "at its present pace, the run would need more than 1e10 steps to its stop time".to_owned()
            }
        }
    }
}

impl Context<'_> {
    #[cold]
    pub fn warn(&mut self, warning: Warning) {
        if !self.has_warned(warning) {
            // The others can wait for the result. This one says why that does not come.
            if warning == Warning::Endless {
                tracing::warn!("{}", warning.text(self.plan));
            }
            self.store.state.warnings.push(warning);
        }
    }

    pub fn has_warned(&self, warning: Warning) -> bool {
        self.store.state.warnings.contains(&warning)
    }
}
