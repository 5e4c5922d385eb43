//! Zeno behaviour: telling it from fast switching, and finding its limit. It only reads the context.
//!
//! Nothing is called Zeno while its events can still be told apart, so gaps that level off never are. Meanwhile each
//! transition's gaps are extrapolated, and the last sound estimate gives the limit when the resolution is reached.

#[cfg(test)]
mod tests;
mod track;

use crate::context::Context;
use crate::evaluator::Evaluator;
use crate::handover::{Arrival, Fired};
use crate::thresholds::MOST_ATTEMPTS;
use crate::time::Time;
use epicycle_plan::graph::Id;
use epicycle_plan::ids::{MachineId, Slot, SurfaceId, TransitionId};
use epicycle_plan::names::listing;
use serde::{Deserialize, Serialize};
use track::{Estimate, SHRUNK, STEADY, TAIL, Track};
pub(crate) use track::{History, Subject};

/// Bounces are followed with more care once their gaps are this much shorter than the longest.
const CLOSING_IN: f64 = 0.2;
/// A gap of this many resolutions of time has about one digit left.
const LEAST_GAP: f64 = 16.0;
/// Within gaps of this many resolutions of time, a guard's surfaces may no longer be told apart.
const MERGING: f64 = 1024.0;
/// A bounce is swamped by rounding if its gap is within this many times what it needs to clear the rounding error.
pub(crate) const SWAMPED: f64 = 4096.0;
/// This many switches in a row, far closer than they once were and all within the absolute tolerance, are Zeno if the
/// rest of the run would need a thousand times as many.
const MOST_SUNKEN: u32 = 1000;
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ZenoDetector {
    /// In the order of their subjects.
    tracks: Vec<Track>,
    /// The tracks that are in their tail.
    tails: Vec<Subject>,
    /// Whether something in the last instant came after an unusually short gap.
    is_closing_in: bool,
    /// Gaps up to this were swamped by rounding then, if its own was.
    swamped: f64,
    stalls: u32,
    sunken: u32,
    /// The last limit that was passed, and how many have been at that time.
    last_limit: Time,
    limits: u32,
}

/// Where events pile up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ZenoLimit {
    pub time: Time,
    /// The machines to tell.
    pub machines: Vec<MachineId>,
    /// What to say if none of them goes on.
    pub cause: String,
    /// The states that have been extrapolated to it.
    pub states: Vec<(Slot, f64)>,
    /// The surface, if this is switching that has sunk below the tolerance with no limit in sight.
    pub chatter: Option<Id>,
}

impl ZenoDetector {
    /// Goes on from what [`histories`](ZenoDetector::histories) gave.
    pub fn with_histories<'h>(histories: impl Iterator<Item = (Subject, &'h History)>) -> ZenoDetector {
        let mut tracks: Vec<Track> =
            histories.map(|(subject, history)| Track::with_history(subject, history)).collect();
        tracks.sort_by_key(|track| track.subject);
        let tails = tracks.iter().filter(|track| track.tail(track.last).is_some()).map(|track| track.subject).collect();
        ZenoDetector { tracks, tails, ..ZenoDetector::default() }
    }

    pub fn histories(&self) -> impl Iterator<Item = (Subject, History)> {
        self.tracks.iter().map(|track| (track.subject, track.history()))
    }

    /// After an instant that came `gap` after the last, notes what has `fired` in it, and looks whether the gaps have
    /// reached the resolution of time.
    #[inline(always)]
    pub fn observe(
        &mut self,
        cx: &Context<'_>,
        evaluator: &mut Evaluator,
        arrival: &Arrival,
        gap: f64,
        fired: &[Fired],
        horizon: Time,
    ) -> Option<Box<ZenoLimit>> {
        let now = cx.now();
        let slots = &cx.values()[..cx.plan.template.roles.len()];
        let swamped = if cx.has_jumped() { SWAMPED * evaluator.slowest_departure() } else { 0.0 };
        self.is_closing_in = false;
        self.swamped = if gap <= swamped { swamped } else { 0.0 };
        // An instant that the host makes at the time of the last is no further occurrence of what has fired in that.
        let is_continued = gap <= cx.resolution() && !arrival.has_moved();
        let mut has_leader = false;
        for fired in fired.iter().filter(|fired| !cx.transition(fired.transition).only_follows()) {
            has_leader = true;
            if fired.times == 0 {
                continue;
            }
            let subject = Subject::Rule(fired.rule);
            if !is_continued || self.track(subject).is_none_or(|track| now.since(track.last) > cx.resolution()) {
                self.record(subject, fired.times, now, slots, swamped);
            }
        }
        if let Some(switch) =
            arrival.crossing.filter(|crossing| crossing.steers && !self.is_quick_corner(cx, crossing.origin))
        {
            // A crossing that projection onto a slide has undone is about to be located again, more closely.
            let is_undone = !cx.program().roots.slides.is_empty() && evaluator.way_of(cx, switch.origin).is_none();
            if !has_leader && !is_undone {
                self.record(Subject::Switch(switch.origin), 1, now, slots, swamped);
            }
            if let limit @ Some(_) = self.sunken_limit(cx, evaluator, switch.origin) {
                return limit;
            }
        }
        let resolution = cx.resolution();
        self.stalls = if gap <= resolution && arrival.has_moved() { self.stalls + 1 } else { 0 };
        if self.tails.is_empty() && self.stalls < MOST_ATTEMPTS {
            None
        } else {
            self.judge_tails(cx, evaluator, arrival, swamped, fired, horizon)
        }
    }

    /// The part of `observe` that cannot be left until later, for an instant at a breakpoint that is well after the last.
    #[inline(always)]
    pub fn note(&mut self, cx: &Context<'_>, leaders: &[Fired]) {
        for fired in leaders {
            self.record(
                Subject::Rule(fired.rule),
                fired.times,
                cx.now(),
                &cx.values()[..cx.plan.template.roles.len()],
                0.0,
            );
        }
    }

    #[cold]
    fn judge_tails(
        &mut self,
        cx: &Context<'_>,
        evaluator: &mut Evaluator,
        arrival: &Arrival,
        swamped: f64,
        fired: &[Fired],
        horizon: Time,
    ) -> Option<Box<ZenoLimit>> {
        let now = cx.now();
        let resolution = cx.resolution();
        // However fast a surface has switched, that is over once it slides.
        let sliding = || cx.program().roots.slides.iter().flat_map(|slide| &slide.origins);
        self.tracks.retain(|track| sliding().all(|&origin| track.subject != Subject::Switch(origin)));
        self.tails = self.in_tail(now).map(|(track, _)| track.subject).collect();
        // Rounding can keep a bounce going beyond its limit, and one that is smaller than the error is at its limit.
        let is_unresolved = arrival.crossing.is_some_and(|it| it.had_settled || evaluator.lacks_rebound(cx, it));
        let is_spent = |(track, estimate): (&Track, &Estimate)| {
            let is_lost = is_unresolved
                || track.gap(0) <= LEAST_GAP * resolution
                || (track.gap(0) <= swamped && now >= estimate.limit);
            let has_arrived =
                track.gap(0) <= MERGING * resolution && estimate.limit.since(now).abs() <= LEAST_GAP * resolution;
            (track.last == now && is_lost) || has_arrived
        };
        (self.stalls >= MOST_ATTEMPTS || self.in_tail(now).any(is_spent)).then(|| self.limit(cx, fired, horizon))
    }

    /// Nothing can chatter on a corner, so however soon one is crossed again, that is no evidence.
    #[inline]
    fn is_quick_corner(&self, cx: &Context<'_>, origin: Id) -> bool {
        let program = cx.program();
        let is_corner =
            |it: SurfaceId| program.surface_origin(it) == origin && !program.nature(cx.plan.template, it).flow_jumps;
        self.track(Subject::Switch(origin)).is_some_and(|track| cx.now().since(track.last) <= SHRUNK * track.longest)
            && program.surfaces.indices().any(is_corner)
    }

    #[inline(always)]
    fn record(&mut self, subject: Subject, times: u32, now: Time, slots: &[f64], swamped: f64) {
        let found = match &self.tracks[..] {
            [first, ..] if first.subject.key() == subject.key() => Ok(0),
            tracks => tracks.binary_search_by_key(&subject.key(), |track| track.subject.key()),
        };
        let track = match found {
            Ok(known) => &mut self.tracks[known],
            Err(place) => return self.start_track(place, Track::new(subject, times, now)),
        };
        if track.last != now {
            let gap = track.record(now, slots, swamped);
            track.times = times;
            self.is_closing_in |= gap <= CLOSING_IN * track.longest;
            if track.tail(now).is_some() && !self.tails.contains(&subject) {
                self.tails.push(subject);
            }
        }
    }

    #[cold]
    fn start_track(&mut self, place: usize, track: Track) {
        // Thousands of subsystems may have one or two each.
        self.tracks.reserve_exact(usize::from(self.tracks.len() < 4));
        self.tracks.insert(place, track);
    }

    #[inline]
    fn track(&self, subject: Subject) -> Option<&Track> {
        self.tracks.binary_search_by_key(&subject, |track| track.subject).ok().map(|found| &self.tracks[found])
    }

    #[inline]
    fn in_tail(&self, now: Time) -> impl Iterator<Item = (&Track, &Estimate)> {
        let tracks = self.tails.iter().filter_map(|&subject| self.track(subject));
        tracks.filter_map(move |track| Some((track, track.tail(now)?)))
    }

    /// Whether gaps have been shrinking toward a limit, so that any trouble is put down to that.
    #[inline]
    pub fn is_in_tail(&self, now: Time) -> bool {
        !self.tails.is_empty() && self.in_tail(now).next().is_some()
    }

    #[inline]
    pub fn has_tails(&self) -> bool {
        !self.tails.is_empty()
    }

    #[inline]
    pub fn is_closing_in(&self) -> bool {
        self.is_closing_in
    }

    /// Whether gaps have shrunk so far that the events within a cycle, such as a ball's apex and its impact, can merge.
    #[cold]
    pub fn is_near_limit(&self, cx: &Context<'_>) -> bool {
        let nearness = |(track, estimate): (&Track, &Estimate)| track.gap(0).min(estimate.limit.since(cx.now()).abs());
        self.in_tail(cx.now()).map(nearness).any(|nearness| nearness <= self.swamped.max(MERGING * cx.resolution()))
    }

    /// Whether a transition that is about to fire again is in its tail, and has fired as often as in its last instant.
    pub fn would_repeat_cycle(&self, now: Time, again: Fired) -> bool {
        self.in_tail(now).any(|(track, _)| track.subject == Subject::Rule(again.rule) && again.times >= track.times)
    }

    /// Whether a rule has fired in an earlier instant that time cannot tell from this one.
    pub fn has_just_fired(&self, cx: &Context<'_>, rule: TransitionId) -> bool {
        self.track(Subject::Rule(rule)).is_some_and(|track| cx.now().since(track.last) <= cx.resolution())
    }

    /// The gap of a transition that is about to fire more often than in its last instant, if its gaps are not shrinking.
    pub fn steady_gap(&self, cx: &Context<'_>, again: Fired) -> Option<f64> {
        let now = cx.now();
        let track = self.track(Subject::Rule(again.rule))?;
        let is_steady =
            track.count >= STEADY && track.tail(now).is_none() && track.longest_of_late() > MERGING * cx.resolution();
        (is_steady && again.times >= track.times).then(|| track.longest_of_late())
    }

    /// Switching that has shrunk below the tolerance is kept up by the solver's error alone, and would never end.
    fn sunken_limit(&mut self, cx: &Context<'_>, evaluator: &mut Evaluator, origin: Id) -> Option<Box<ZenoLimit>> {
        let endless = cx.settings.stop.since(cx.now()) / f64::from(MOST_SUNKEN).powi(2);
        let is_sunken = self.track(Subject::Switch(origin)).is_some_and(|track| {
            track.count > 0
                && track.gap(0) <= endless.min(TAIL * track.longest)
                && track.gap(0) * evaluator.speed_of(cx, origin) <= cx.settings.control.atol
        });
        self.sunken = if is_sunken { self.sunken + 1 } else { 0 };
        (self.sunken >= MOST_SUNKEN).then(|| {
            let cause = format!(
                "{} switches ever faster, and by less than the tolerance; to go on, add a transition with on = \"zeno\"",
                cx.plan.surface_name(origin)
            );
            let mut limit = ZenoLimit::now(cx, &[Subject::Switch(origin)], cause);
            limit.chatter = Some(origin);
            limit
        })
    }

    /// The limit of events that can no longer be told apart: the estimated one if there is one, and else the present.
    /// It is not after the `horizon`, at which something else is due.
    #[cold]
    pub fn limit(&self, cx: &Context<'_>, fired: &[Fired], horizon: Time) -> Box<ZenoLimit> {
        let now = cx.now();
        let lead = self.in_tail(now).max_by(|(a, _), (b, _)| a.last.since(b.last).total_cmp(&0.0));
        let estimate = lead.map(|(_, estimate)| estimate);
        let cycle = estimate.map_or(8.0 * cx.resolution(), |estimate| estimate.cycle);
        let cycle_start = now.plus(-2.0 * cycle - cx.resolution());
        let recent = self.tracks.iter().filter(|track| track.last >= cycle_start && track.count > 0);
        let present = fired
            .iter()
            .filter(|it| it.times > 0 && !cx.transition(it.transition).only_follows())
            .map(|it| Subject::Rule(it.rule));
        let mut subjects: Vec<Subject> = recent.map(|track| track.subject).chain(present).collect();
        subjects.sort_unstable();
        subjects.dedup();
        let shrink = match estimate {
            Some(_) => "shrink geometrically toward this limit",
            None => "have fallen below the resolution of time",
        };
        let cause = format!(
            "the gaps between the events of {} {shrink}; to go on, add a transition with on = \"zeno\"",
            cycle_names(cx, &subjects, fired)
        );
        let mut limit = ZenoLimit::now(cx, &subjects, cause);
        let Some(estimate) = estimate else { return limit };
        if estimate.limit > now {
            limit.time = horizon.earlier(estimate.limit);
        }
        if let [first, .., last] = &estimate.snapshots[..] {
            // Whatever flows, and has not started to turn, is taken on in a straight line from the same point of two cycles.
            let reach = limit.time.since(last.time) / last.time.since(first.time);
            let onward = |slot: Slot| (slot, last.slots[slot] + reach * (last.slots[slot] - first.slots[slot]));
            if reach.is_finite() && reach > 0.0 {
                limit.states = cx.plan.template.items.flows.iter().map(|flow| onward(flow.state)).collect();
            }
        }
        limit
    }

    /// The limit of an instant that has got to `microstep` after `count` of them, and does not end.
    #[cold]
    pub fn endless_instant(cx: &Context<'_>, fired: &[Fired], microstep: u32, count: usize) -> Box<ZenoLimit> {
        let lately = fired.iter().filter(|it| (microstep - it.last_microstep) as usize <= count / 2);
        let subjects: Vec<Subject> = lately.map(|it| Subject::Rule(it.rule)).collect();
        let cause = match subjects.is_empty() {
            true => format!("a native actor keeps this instant going for more than {count} microsteps"),
            false => format!(
                "this instant passed {count} microsteps, with {} firing again and again; a guard is a level, so make \
                 it false with `set` or a change of mode, or write rises(...) around it",
                cycle_names(cx, &subjects, fired)
            ),
        };
        ZenoLimit::now(cx, &subjects, cause)
    }

    /// Starts afresh beyond a limit. False if so many have been at this time that going on is no use.
    pub fn pass_limit(&mut self, cx: &Context<'_>) -> bool {
        let is_same = cx.now().since(self.last_limit) <= f64::from(4 * MOST_ATTEMPTS) * cx.resolution();
        let limits = if is_same { self.limits + 1 } else { 1 };
        *self = ZenoDetector { last_limit: cx.now(), limits, ..ZenoDetector::default() };
        limits <= MOST_ATTEMPTS
    }

    /// See `Subsystem::prefetch`.
    #[inline]
    pub fn samples(&self) -> impl Iterator<Item = f64> {
        self.tracks.iter().take(2).flat_map(Track::samples)
    }
}

impl ZenoLimit {
    /// A limit at the present time. A cycle with a surface in it, or with nothing, concerns every machine.
    fn now(cx: &Context<'_>, subjects: &[Subject], cause: String) -> Box<ZenoLimit> {
        let machine = |subject: &Subject| match *subject {
            Subject::Rule(rule) => Some(cx.transition(rule).machine),
            Subject::Switch(_) => None,
        };
        let machines = subjects.iter().map(machine).collect::<Option<Vec<_>>>().filter(|machines| !machines.is_empty());
        let machines = machines.unwrap_or_else(|| cx.plan.template.items.machines.indices().collect());
        Box::new(ZenoLimit { time: cx.now(), machines, cause, states: Vec::new(), chatter: None })
    }
}

fn cycle_names(cx: &Context<'_>, subjects: &[Subject], fired: &[Fired]) -> String {
    let name = |subject: &Subject| match *subject {
        Subject::Rule(rule) => {
            cx.plan.transition_name(fired.iter().find(|it| it.rule == rule).map_or(rule, |it| it.transition))
        }
        Subject::Switch(origin) => cx.plan.surface_name(origin),
    };
    if subjects.is_empty() { "a surface".to_owned() } else { listing(subjects.iter().map(name)) }
}
