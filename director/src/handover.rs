//! The two values that cross between the directors: how time arrived at an instant, and what the reaction did.

use crate::event::direction::Direction;
use crate::time::Time;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::{SurfaceId, TransitionId};
use index_vec::IndexVec;
use serde::{Deserialize, Serialize};

/// How time arrived at an instant. The default is for one that the start or the host has made.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrival {
    pub crossing: Option<Crossing>,
    /// Whether the last step ends at a predictable breakpoint.
    pub reaches_breakpoint: bool,
    /// The size of the last step, or 0.
    pub step_size: f64,
    /// How long the moment was in which the state has just stepped off a singularity, or 0.
    pub stepped_off: f64,
}

impl Arrival {
    pub fn has_moved(&self) -> bool {
        self.crossing.is_some() || self.reaches_breakpoint
    }
}

/// The surface that the search for events stopped at.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Crossing {
    pub surface: SurfaceId,
    /// The template's node for it.
    pub origin: Id,
    /// Whether the flow depends on its side.
    pub steers: bool,
    /// The side that the dense output goes on to, if it does not only touch.
    pub onward: Option<f64>,
    /// Whether it had never got clear of its boundary since the last instant.
    pub was_leaving: bool,
    /// Whether it had been within its error of the boundary, so that the time of this crossing is vague.
    pub had_settled: bool,
}

/// A surface whose side at an instant is known from the way there, and not from its value, which is mostly error.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Hold {
    pub origin: Id,
    /// 0 for on its boundary.
    pub side: f64,
    /// Its difference on arrival. The hold lasts until something changes that.
    pub value: f64,
    /// Present if it has settled. If not, it has only just left its boundary.
    pub band: Option<Band>,
    pub is_tangential: bool,
}

/// How far across its boundary a surface that has settled may stray.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Band {
    pub width: f64,
    /// Whether it widens with the solver's error. Until then, steps are cut back to keep their error inside it.
    pub is_wide: bool,
    pub cuts: u32,
    /// Whether it is the edge of a root that only an inflow keeps the state from. It arrives there when that ends.
    pub is_fed: bool,
}

impl Band {
    pub fn new(width: f64) -> Band {
        Band { width, is_wide: false, cuts: 0, is_fed: false }
    }
}

impl Crossing {
    /// Whether it has come to rest on its boundary, as the level of a tank does.
    #[inline]
    pub fn arrives(self) -> bool {
        self.had_settled && self.onward.is_none()
    }

    /// Whether it crossed back before it had got clear of its boundary.
    #[inline]
    pub fn falls_back(self) -> bool {
        self.was_leaving && self.onward.is_some()
    }
}

/// What an instant leaves for the flow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reaction<'a> {
    pub boundary: &'a Boundary,
    /// When a transition with an `at`, or an optional one, is next due.
    pub next_due: Time,
    /// Whether surfaces are kept on their boundary for a moment, because what lies beyond is undefined on it.
    pub steps_off_singularity: bool,
}

/// A surface to search for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WatchedSurface {
    pub surface: SurfaceId,
    /// Whether it is on its boundary, which it then leaves at once.
    pub is_leaving: bool,
}

/// A transition that has fired in the present instant.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fired {
    pub rule: TransitionId,
    pub transition: TransitionId,
    /// Whether its guard has been false since.
    pub is_rearmed: bool,
    pub last_microstep: u32,
    /// 0 if it only counts as having fired.
    pub times: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Boundary {
    /// The surfaces that are on their boundary, in order.
    pub surfaces: Vec<SurfaceId>,
    /// Those that are held on one side, in order.
    pub held: Vec<(SurfaceId, Hold)>,
    /// For each surface, the way that it is taken to go if it is on its boundary.
    pub ways: IndexVec<SurfaceId, Direction>,
}

impl Boundary {
    pub fn has(&self, surface: SurfaceId) -> bool {
        self.surfaces.binary_search(&surface).is_ok()
    }
}
