//! Keeps steps short enough for the solution of an algebraic loop to be followed.
//!
//! Each solution is found from the one at the start of the step. Nothing in the solver's error control keeps that from
//! leading to another root, as it does for a linkage whose crank turns half round in one step.

use super::step::Step;
use crate::context::Context;
use crate::settings::Settings;
use crate::thresholds::{MOST_ATTEMPTS, NEGLIGIBLE, SLIVER};
use crate::time::Time;
use serde::{Deserialize, Serialize};

/// Where in a step the solution is tried. The first is the golden section, which no period of the loop divides.
const TRIED: [f64; 2] = [0.381966, 1.0];

/// Notices a solution that neither branch of a corner can take any further, as that of a Schmitt trigger.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct FoldMonitor {
    since: Time,
    rebounds: u32,
}

impl FoldMonitor {
    /// Notes that a solution has left a branch straight after entering it. Tells whether it has folded.
    #[cold]
    pub fn turns_back(&mut self, settings: &Settings, now: Time) -> bool {
        if self.rebounds == 0 || now.since(self.since) > NEGLIGIBLE * settings.span() {
            *self = FoldMonitor { since: now, rebounds: 0 };
        }
        self.rebounds += 1;
        self.rebounds >= MOST_ATTEMPTS
    }
}

/// Whether the step is so long that Newton's method labours, and may have strayed.
pub(super) fn loses_solution(step: &mut Step, cx: &mut Context<'_>) -> bool {
    let mut labours_at = |theta: f64| {
        cx.external().take_laboured();
        step.load_signals(cx, theta);
        cx.external().take_laboured()
    };
    // One that is laborious even at the start is so by its nature, as at a root of infinite slope.
    TRIED.into_iter().any(&mut labours_at) && !labours_at(SLIVER)
}
