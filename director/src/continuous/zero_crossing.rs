//! One watched surface, and the evidence that a verdict on it needs.
//!
//! A step is believed about a surface only if its error there is small beside what the surface does in it. If not, it is
//! taken again, shorter. So a state that settles on a threshold is followed down to rounding error, on its own side.
//! There the surface has *settled*: it keeps its side until it gets clearly across.

use super::difference::{Difference, Reading};
use crate::context::Warning;
use crate::event::curve::Margin;
use crate::event::search::{Find, Found, Proximity, RootFinder};
use crate::handover::{Band, WatchedSurface};
use crate::thresholds::{CERTAINTY, SETTLED};
use epicycle_plan::ids::SurfaceId;
use serde::{Deserialize, Serialize};

/// Around zero there is no rounding error to stop at, so a surface settles within this share of `atol`.
const SETTLED_SHARE: f64 = 1e-3;

/// A surface that has settled on a moving threshold needs short steps for ever. After cutting back this many, which
/// takes milliseconds, it gets a band as wide as the solver's error.
const MOST_CUTS: u32 = 256;

/// An error that swings a few times in a step has about this many times its size as its slope.
const DEFECT_PER_ERROR: f64 = 8.0;

/// The places at which the way back from the edge of a band is looked at.
const WAY_BACK: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct ZeroCrossing {
    pub surface: SurfaceId,
    /// 1, -1, or 0 while it rests on its boundary.
    pub side: f64,
    /// What its difference was when it counted as exactly zero, once the first search has measured that.
    pub offset: Option<f64>,
    pub proximity: Proximity,
    /// Whether it was still leaving its boundary where the last search began.
    pub was_leaving: bool,
    /// Whether it leaves its boundary with no slope, so that the solver's error may hide the way that it goes.
    pub is_tangential: bool,
    /// Present while it has settled.
    pub band: Option<Band>,
}

/// What a step shows of a surface.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Evidence {
    Sound,
    /// The step must be taken again, at this share of its length.
    Doubtful(f64),
    /// It has just settled, so what the search has found does not count.
    Settles,
    /// It has crossed by less than was allowed for. The step must be searched again, with its narrower band.
    HasCrossed,
}

impl ZeroCrossing {
    #[inline]
    pub fn new(WatchedSurface { surface, is_leaving }: WatchedSurface, side: f64) -> ZeroCrossing {
        ZeroCrossing {
            surface,
            side,
            offset: (!is_leaving).then_some(0.0),
            proximity: if is_leaving { Proximity::Leaving } else { Proximity::Clear },
            was_leaving: is_leaving,
            is_tangential: false,
            band: None,
        }
    }

    /// The first place before `to` at which it reaches its boundary.
    #[inline]
    pub fn search(&mut self, difference: &mut Difference<'_, '_>, to: f64) -> Option<Found> {
        let from = difference.step.cursor;
        let surface = &difference.cx.program().surfaces[self.surface];
        if surface.is_domain {
            return difference.search(None, from, to);
        }
        if self.band.is_some() {
            return self.search_beyond_band(difference, to);
        }
        let margin = difference.margin();
        let mut slack = self.slack(difference);
        if self.was_leaving && self.is_tangential {
            slack += difference.spread(from, tolerance(difference));
        }
        let offset = self.offset.filter(|offset| !offset.is_nan()).unwrap_or_else(|| difference.value(from));
        if self.side == 0.0 {
            self.offset = Some(offset);
            // A surface that rests on its boundary has left it once it is beyond the solver's tolerance.
            let band = (slack + 4.0 * difference.read(to).noise).max(f64::MIN_POSITIVE);
            return [1.0, -1.0].into_iter().fold(None, |first: Option<Found>, side| {
                let mut finder =
                    RootFinder { side, offset: offset - side * band, slack, margin, proximity: Proximity::Clear };
                difference.search(Some(&mut finder), from, first.map_or(to, |first| first.theta)).or(first)
            });
        }
        let mut finder = RootFinder { side: self.side, offset, slack, margin, proximity: self.proximity };
        let found = difference.search(Some(&mut finder), from, to);
        self.proximity = finder.proximity;
        self.offset = Some(finder.offset);
        found
    }

    /// While it is leaving its boundary, its error at the last instant.
    #[inline]
    fn slack(&self, difference: &Difference<'_, '_>) -> f64 {
        let register = difference.cx.program().surfaces[self.surface].difference;
        if self.was_leaving { difference.cx.errors()[register as usize] } else { 0.0 }
    }

    /// A surface that gets across its band has crossed where it set off to do so.
    #[cold]
    fn search_beyond_band(&mut self, difference: &mut Difference<'_, '_>, to: f64) -> Option<Found> {
        let from = difference.step.cursor;
        let band = self.band.as_mut()?;
        if band.is_wide {
            band.width = band.width.max(CERTAINTY * difference.local_error(to));
        }
        let margin = difference.margin();
        let finder =
            |offset: f64| RootFinder { side: self.side, offset, slack: 0.0, margin, proximity: Proximity::Clear };
        let beyond = difference.search(Some(&mut finder(-self.side * band.width)), from, to)?;
        if beyond.kind != Find::Crossing {
            return Some(beyond);
        }
        let mut theta = beyond.theta;
        let mut height = -band.width;
        for earlier in (0..WAY_BACK).rev().map(|k| from + (beyond.theta - from) * f64::from(k) / f64::from(WAY_BACK)) {
            let Reading { value, noise, .. } = difference.read(earlier);
            if self.side * value > noise {
                let root = difference.search(Some(&mut finder(0.0)), earlier, theta);
                return Some(Found { theta: root.map_or(theta, |root| root.theta), ..beyond });
            }
            if self.side * value <= height {
                break;
            }
            theta = earlier;
            height = self.side * value;
        }
        Some(Found { theta, ..beyond })
    }

    /// Weighs the step, in which this surface is the first to be `found`, or in which none is.
    #[inline]
    pub fn weigh(&mut self, difference: &mut Difference<'_, '_>, found: Option<Found>) -> Evidence {
        if self.side == 0.0 || difference.cx.program().surfaces[self.surface].is_domain {
            return Evidence::Sound;
        }
        let theta = found.map_or(1.0, |found| found.theta);
        let mut here = difference.read(theta);
        // Underflow is rounding too.
        here.noise = here.noise.max(f64::MIN_POSITIVE);
        let is_tolerant = self.band.is_some() || self.proximity == Proximity::Leaving;
        if found.is_none() && is_tolerant && self.side * here.value < -SETTLED * here.noise && is_pinned(difference) {
            self.band = Some(Band::new(0.5 * here.value.abs()));
            return Evidence::HasCrossed;
        }
        let is_plain = !self.was_leaving && self.band.is_none() && !difference.step.is_below_resolution;
        if is_plain && found.is_some() && difference.is_far_beyond_tolerance(here.slope) {
            return Evidence::Sound;
        }
        let mut error = difference.local_error(theta);
        if found.is_some()
            && self.band.is_none()
            && !self.was_leaving
            && let Some(width) = creeps_past_invariant(difference, here)
        {
            self.band = Some(Band { is_wide: true, ..Band::new(width) });
            difference.cx.warn(Warning::Unresolved(difference.cx.program().surface_origin(self.surface)));
            return Evidence::Settles;
        }
        // The error estimate is no guide at a root, but the flow on its edge is known exactly.
        let is_edge = difference.cx.program().surfaces[self.surface].is_edge;
        if found.is_some() && is_edge && !difference.cx.settings.control.fixed && self.is_turned_back(difference, theta)
        {
            return Evidence::Doubtful(0.5 * (theta - difference.step.cursor) / (1.0 - difference.step.cursor));
        }
        let is_bounce = found.is_some() && self.was_leaving && self.band.is_none();
        let motion = here.value.abs().max(here.slope.abs());
        // Beyond its region of stability, a method of high order swings far more inside a step than at its end.
        if found.is_some() && (self.band.is_some() || motion < CERTAINTY.powi(3) * error) {
            error = error.max(difference.defect(theta) / DEFECT_PER_ERROR);
        }
        // A runaway toward zero, as of a gap that closes ever faster, is accurate all the way and never gets there.
        // Nor does a root that a boundary layer has made smooth.
        let is_endless = difference.step.is_below_resolution || is_in_layer(difference);
        if is_endless && self.band.is_none() && self.side * here.slope < 0.0 {
            let width = settling_width(difference, here);
            if here.value.abs() <= width && found.is_none() {
                self.band = Some(Band::new(width));
                return Evidence::Settles;
            }
        }
        if self.band.is_none() && !is_bounce && motion > (CERTAINTY * error).max(SETTLED * here.noise) {
            return Evidence::Sound;
        }
        self.weigh_closely(difference, found, here, error)
    }

    /// Whether the flow cannot have taken it across the edge of a root at `theta`.
    #[cold]
    fn is_turned_back(&self, difference: &mut Difference<'_, '_>, theta: f64) -> bool {
        let from = difference.step.cursor;
        (theta - from) * difference.step.h > difference.cx.resolution()
            && [from, theta].into_iter().all(|theta| self.side * difference.feed(theta) > 0.0)
    }

    fn weigh_closely(
        &mut self,
        difference: &mut Difference<'_, '_>,
        found: Option<Found>,
        here: Reading,
        error: f64,
    ) -> Evidence {
        let from = difference.step.cursor;
        let needed = CERTAINTY * error;
        let offset = self.offset.filter(|_| self.band.is_none()).unwrap_or(0.0);
        let side = self.side;
        let height = |difference: &mut Difference<'_, '_>, theta: f64| side * (difference.value(theta) - offset);
        let end = height(difference, 1.0);
        let crosses = found.is_some_and(|found| found.kind == Find::Crossing);
        let motion = here.slope.abs().max(if crosses { -end } else { end.abs() });
        if let Some(band) = &mut self.band {
            if found.is_none() && end > band.width.max(needed) {
                *self = ZeroCrossing { band: None, offset: Some(0.0), proximity: Proximity::Clear, ..*self };
                return Evidence::Sound;
            }
            let is_sound = match found {
                Some(_) => needed <= motion || (!band.is_wide && needed <= band.width),
                None => band.is_wide || needed <= band.width,
            };
            if is_sound || is_corner(difference) {
                return Evidence::Sound;
            }
            band.cuts += 1;
            band.is_wide = band.cuts > MOST_CUTS;
            if band.is_wide {
                difference.cx.warn(Warning::Unresolved(difference.cx.program().surface_origin(self.surface)));
            }
            return Evidence::Doubtful(0.5);
        }

        let size =
            [from, 0.5 * (from + 1.0)].into_iter().fold(end.abs(), |size, it| size.max(height(difference, it).abs()));
        let is_rounding = size <= SETTLED * here.noise;
        // A step that time can hardly resolve is small for that reason alone.
        let is_long = difference.step.h > SETTLED * difference.cx.resolution() || difference.step.is_below_resolution;
        let is_bouncing = self.was_leaving && difference.cx.has_jumped();
        if (is_rounding || size < needed) && is_long && !is_bouncing && !end.is_nan() {
            let width = settling_width(difference, here);
            if size <= width {
                self.band = Some(Band::new(width));
                return Evidence::Settles;
            }
        }
        let share = match found {
            _ if error <= here.noise + self.slack(difference) => None,
            // A bounce is an excursion of its own, however far the step goes on beyond it.
            Some(Found { theta, .. }) if self.was_leaving && height(difference, 0.5 * (from + theta)) < needed => {
                Some((2.0 * (theta - from) / (1.0 - from)).clamp(1.0 / CERTAINTY, 0.5))
            }
            None if self.proximity == Proximity::Leaving => None,
            _ => (motion < needed).then_some(0.5),
        };
        share.map_or(Evidence::Sound, Evidence::Doubtful)
    }
}

/// It does no harm if error carries a state to and fro across a corner that it has settled on, unless a function is undefined on one side.
fn is_corner(difference: &Difference<'_, '_>) -> bool {
    let program = difference.cx.program();
    let surface = difference.surface;
    !program.surfaces[surface].is_edge && program.nature(difference.cx.plan.template, surface).is_corner()
}

#[inline]
fn is_in_layer(difference: &Difference<'_, '_>) -> bool {
    let program = difference.cx.program();
    difference.cx.layers().iter().any(|layer| {
        let mut cusps = program.roots.cusps.iter().filter(|cusp| cusp.origin == layer.origin);
        cusps.any(|cusp| program.surfaces_in(cusp.test).contains(&difference.surface))
    })
}

fn settling_width(difference: &mut Difference<'_, '_>, here: Reading) -> f64 {
    let share = Margin { relative: 0.0, absolute: SETTLED_SHARE * difference.cx.settings.control.atol };
    SETTLED * here.noise + difference.spread(1.0, share)
}

/// The errors of earlier steps can carry a state that settles just past its limit, and no later step shows them. So an
/// invariant that a whole step breaks by less than the tolerance is given a band that wide.
#[inline]
fn creeps_past_invariant(difference: &mut Difference<'_, '_>, crossing: Reading) -> Option<f64> {
    let program = difference.cx.program();
    if program.roots.invariants.is_empty() || !difference.step.was_free {
        return None;
    }
    let width = difference.spread(1.0, tolerance(difference));
    let creeps = crossing.slope.abs() <= width && difference.value(1.0).abs() <= width;
    (creeps && difference.cx.program().nature(difference.cx.plan.template, difference.surface).only_blocks)
        .then_some(width)
}

/// A steep branch that goes on past its corner holds the state close to it, as if a valve were open both ways. Then
/// the smallest distance beyond the corner is a crossing.
fn is_pinned(difference: &mut Difference<'_, '_>) -> bool {
    let program = difference.cx.program();
    program.surfaces[difference.surface].steers
        && !program.nature(difference.cx.plan.template, difference.surface).flow_jumps
        && difference.other_branch_matters()
}

pub(super) fn tolerance(difference: &Difference<'_, '_>) -> Margin {
    let control = difference.cx.settings.control;
    Margin { relative: control.rtol, absolute: control.atol }
}
