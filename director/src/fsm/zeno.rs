//! Zeno behaviour: telling it from fast switching, and finding its limit.
//!
//! Nothing is called Zeno while its events can still be told apart, so gaps that level off never are. Meanwhile each
//! transition's gaps are extrapolated, and the last sound estimate gives the limit when the resolution is reached.

use crate::ir::MachineId;
use crate::part::{Outcome, Runner, Stop, StopKind, listing};
use crate::simulation::Status;
use crate::time::Time;
use serde::{Deserialize, Serialize};

/// How often one transition may fire in a cycle, for the cycle's period to be found.
const LONGEST_PERIOD: usize = 8;
const KEPT_GAPS: usize = 3 * LONGEST_PERIOD;
/// Bounces are followed with more care once their gaps are this much shorter than the longest.
const CLOSING_IN: f64 = 0.2;
/// Gaps are extrapolated once they are this much shorter than the longest.
const SHRUNK: f64 = 1e-2;
/// They are in the tail, where trouble is put down to Zeno behaviour, once they are this much shorter.
const TAIL: f64 = 1e-3;
/// Within gaps of this many resolutions of time, a guard's surfaces may no longer be told apart.
const MERGING: f64 = 1024.0;
/// A bounce is swamped by rounding if its gap is within this many times what it needs to clear the rounding error.
const SWAMPED: f64 = 4096.0;
/// This many instants in a row, each within the resolution of time of the last, are Zeno.
const MOST_STALLS: u32 = 64;
/// This many switches in a row, far closer than they once were and all within the absolute tolerance, are Zeno if the
/// rest of the run would need a thousand times as many.
const MOST_SUNKEN: u32 = 1000;
/// This many Zeno limits at one time show that `on = "zeno"` does not help.
const MOST_LIMITS: u32 = 8;

/// What recurs: a transition's rule, or the origin of a surface that switches the flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Subject {
    Rule(u32),
    Switch(u32),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Track {
    subject: Subject,
    last: Time,
    /// How often it fired in its last instant.
    times: u32,
    count: usize,
    gaps: [f64; KEPT_GAPS],
    longest: f64,
    estimate: Option<Box<Estimate>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Estimate {
    limit: Time,
    /// When the estimate lapses if the transition is still firing.
    expiry: Time,
    period: usize,
    /// The length of a cycle when it was made.
    cycle: f64,
    /// The slots at the same point of three cycles, the latest last, with the firing's count and time.
    snapshots: Vec<(usize, Time, Vec<f64>)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct History {
    tracks: Vec<Track>,
    /// The tracks that are in their tail.
    tails: Vec<Subject>,
    /// Whether something in the last instant came after an unusually short gap.
    is_closing_in: bool,
    stalls: u32,
    sunken: u32,
    /// The last limit that was passed, and how many have been at that time.
    passed: (Time, u32),
}

impl Track {
    fn gap(&self, age: usize) -> f64 {
        self.gaps[(self.count - 1 - age) % KEPT_GAPS]
    }

    #[inline]
    fn record(&mut self, now: Time, slots: &[f64], swamped: f64) {
        let gap = now.since(std::mem::replace(&mut self.last, now));
        self.gaps[self.count % KEPT_GAPS] = gap;
        self.count = self.count + 1;
        self.longest = self.longest.max(gap);
        if self.estimate.as_ref().is_some_and(|estimate| now > estimate.expiry || gap > 2.0 * estimate.cycle) {
            self.estimate = None;
        }
        if gap <= SHRUNK * self.longest {
            self.extrapolate(now, slots, gap <= swamped);
        }
    }

    /// Gaps that are swamped by rounding do not replace an estimate from better ones.
    fn extrapolate(&mut self, now: Time, slots: &[f64], is_swamped: bool) {
        let geometric = (1..=LONGEST_PERIOD.min(self.count / 3)).find_map(|period| {
            let [last, middle, first] =
                [0, 1, 2].map(|cycle| (0..period).map(|k| self.gap(cycle * period + k)).sum::<f64>());
            let ratio = last / middle;
            let earlier = middle / first;
            (ratio < 1.0 - 1e-9 && (ratio - earlier).abs() <= 0.02 * (1.0 - ratio)).then_some((
                period,
                last,
                last * ratio / (1.0 - ratio),
            ))
        });
        if let Some((period, cycle, remaining)) = geometric.filter(|_| !is_swamped || self.estimate.is_none()) {
            let snapshots =
                self.estimate.take().filter(|old| old.period == period).map(|old| old.snapshots).unwrap_or_default();
            let limit = now.plus(remaining);
            let expiry = now.plus(2.0 * remaining + cycle);
            self.estimate = Some(Box::new(Estimate { limit, expiry, period, cycle, snapshots }));
        }
        let Some(Estimate { limit, period, snapshots, .. }) = self.estimate.as_deref_mut() else { return };
        if snapshots.last().is_some_and(|last| !(self.count - last.0).is_multiple_of(*period)) {
            return;
        }
        // The oldest is kept at least twice as far from the limit as the newest, so that noise is not magnified.
        let dropped = match &snapshots[..] {
            [_, middle, _] => usize::from(limit.since(now) > 0.5 * limit.since(middle.1)) * 2,
            _ => usize::MAX,
        };
        let mut values = if dropped < snapshots.len() { snapshots.remove(dropped).2 } else { Vec::new() };
        values.clear();
        values.extend_from_slice(slots);
        snapshots.push((self.count, now, values));
    }

    fn tail(&self, now: Time) -> Option<&Estimate> {
        self.estimate.as_deref().filter(|estimate| now <= estimate.expiry && self.gap(0) <= TAIL * self.longest)
    }
}

impl History {
    #[inline]
    fn record(&mut self, subject: Subject, times: u32, now: Time, slots: &[f64], swamped: f64) {
        match self.tracks.binary_search_by_key(&subject, |track| track.subject) {
            Ok(known) if self.tracks[known].last == now => {}
            Ok(known) => {
                let track = &mut self.tracks[known];
                track.record(now, slots, swamped);
                track.times = times;
                self.is_closing_in |= track.gap(0) <= CLOSING_IN * track.longest;
                if track.tail(now).is_some() && !self.tails.contains(&subject) {
                    self.tails.push(subject);
                }
            }
            Err(place) => {
                let track =
                    Track { subject, last: now, times, count: 0, gaps: [0.0; KEPT_GAPS], longest: 0.0, estimate: None };
                self.tracks.insert(place, track);
            }
        }
    }

    /// A number from each stretch of memory that an instant will read.
    pub(super) fn samples(&self) -> impl Iterator<Item = f64> {
        self.tracks
            .iter()
            .take(2)
            .flat_map(|track| [track.last.high, track.gaps[track.count % KEPT_GAPS], track.longest])
    }

    fn in_tail(&self, now: Time) -> impl Iterator<Item = (&Track, &Estimate)> {
        let tracks =
            self.tails.iter().filter_map(|subject| self.tracks.binary_search_by_key(subject, |it| it.subject).ok());
        tracks.filter_map(move |index| Some((&self.tracks[index], self.tracks[index].tail(now)?)))
    }
}

impl Runner<'_> {
    pub(super) fn is_in_zeno_tail(&self) -> bool {
        self.part.state.reacting.history.in_tail(self.part.state.now).next().is_some()
    }

    /// Whether gaps have shrunk so far that the events within a cycle, such as a ball's apex and its impact, can merge.
    #[cold]
    pub(super) fn is_near_zeno_limit(&self) -> bool {
        let now = self.part.state.now;
        let history = &self.part.state.reacting.history;
        history.in_tail(now).any(|(track, estimate)| {
            track.gap(0).min(estimate.limit.since(now).abs()) <= MERGING * self.settings.resolution(now)
        })
    }

    /// After an instant, notes what has happened in it, and looks whether the gaps have reached the resolution of time.
    #[inline]
    pub(super) fn watch_for_zeno(&mut self, gap: f64, switch: Option<u32>) {
        let now = self.part.state.now;
        let state = &mut self.part.state;
        let history = &mut state.reacting.history;
        let slots = &state.values[..self.template.roles.len()];
        let swamped = if state.reacting.jumped { SWAMPED * self.work.settling.slowest_departure() } else { 0.0 };
        history.is_closing_in = false;
        for fired in state.reacting.fired.iter().filter(|fired| fired.times > 0) {
            history.record(Subject::Rule(fired.rule), fired.times, now, slots, swamped);
        }
        if let Some(origin) = switch.filter(|_| state.reacting.fired.is_empty()) {
            history.record(Subject::Switch(origin), 1, now, slots, swamped);
        }
        state.flowing.bounces_fast = history.is_closing_in && state.reacting.jumped && state.flowing.is_located();
        if self.has_sunk_below_tolerance(switch) {
            return;
        }
        let resolution = self.settings.resolution(now);
        let state = &mut self.part.state;
        let history = &mut state.reacting.history;
        history.stalls = if gap <= resolution && state.flowing.has_moved() { history.stalls + 1 } else { 0 };
        if history.tails.is_empty() && history.stalls < MOST_STALLS {
            return;
        }
        history.tails = history.in_tail(now).map(|(track, _)| track.subject).collect();
        // Rounding can keep a bounce going beyond its limit.
        let is_spent = |(track, estimate): (&Track, &Estimate)| {
            track.last == now
                && (track.gap(0) <= 16.0 * resolution || (track.gap(0) <= swamped && now >= estimate.limit))
        };
        if history.stalls >= MOST_STALLS || history.in_tail(now).any(is_spent) {
            self.declare_unresolved(true);
        }
    }

    /// Switching that has shrunk below the tolerance is kept up by the solver's error alone, and would never end.
    #[inline]
    fn has_sunk_below_tolerance(&mut self, switch: Option<u32>) -> bool {
        let now = self.part.state.now;
        let history = &self.part.state.reacting.history;
        let Some(origin) = switch else { return false };
        let known = history.tracks.binary_search_by_key(&Subject::Switch(origin), |it| it.subject);
        let track = known.ok().map(|it| &history.tracks[it]).filter(|it| it.count > 0);
        let endless = self.settings.stop.since(now) / f64::from(MOST_SUNKEN).powi(2);
        let gap = track.map(|it| (it.gap(0), it.longest)).filter(|&(gap, longest)| gap <= endless.min(TAIL * longest));
        let is_sunken = gap.is_some_and(|(gap, _)| gap * self.speed_of(origin) <= self.settings.control.atol);
        let sunken = &mut self.part.state.reacting.history.sunken;
        *sunken = if is_sunken { *sunken + 1 } else { 0 };
        if *sunken < MOST_SUNKEN {
            return false;
        }
        let cause = format!(
            "{} switches ever faster, and by less than the tolerance; to go on, add a transition with on = \"zeno\"",
            self.surface_name(origin)
        );
        self.go_to_limit(now, &[Subject::Switch(origin)], cause);
        true
    }

    /// Whether a transition in its tail is about to fire more often in this instant than it did in the last.
    #[inline]
    pub(super) fn is_repeating_zeno_cycle(&mut self) -> bool {
        let reacting = &self.part.state.reacting;
        let repeats = |(track, _): (&Track, &Estimate)| {
            let entries = self.work.selection.candidates.iter().filter_map(|it| self.fired_entry(it.transition));
            entries
                .map(|entry| reacting.fired[entry])
                .any(|it| track.subject == Subject::Rule(it.rule) && it.times >= track.times)
        };
        !reacting.history.tails.is_empty()
            && reacting.history.in_tail(self.part.state.now).any(repeats)
            && self.declare_unresolved(false)
    }

    /// Makes the Zeno limit the next stop, if gaps have been shrinking toward one or the caller `is_sure` anyway.
    #[cold]
    pub(super) fn declare_unresolved(&mut self, is_sure: bool) -> bool {
        let now = self.part.state.now;
        let reacting = &self.part.state.reacting;
        let lead = reacting.history.in_tail(now).max_by(|a, b| a.0.last.since(b.0.last).total_cmp(&0.0));
        let Some(estimate) = lead.map(|lead| lead.1.clone()).or_else(|| is_sure.then(|| self.no_estimate())) else {
            return false;
        };
        let cycle_start = now.plus(-2.0 * estimate.cycle - self.settings.resolution(now));
        let recent = reacting.history.tracks.iter().filter(|track| track.last >= cycle_start && track.count > 0);
        let mut subjects: Vec<Subject> = recent
            .map(|it| it.subject)
            .chain(reacting.fired.iter().filter(|it| it.times > 0).map(|it| Subject::Rule(it.rule)))
            .collect();
        subjects.sort_unstable();
        subjects.dedup();
        let limit = if estimate.limit > now { self.settings.stop.earlier(estimate.limit) } else { now };
        if let [first, .., last] = &estimate.snapshots[..] {
            // Whatever flows, and has not started to turn, is taken on in a straight line from the same point of two cycles.
            let reach = limit.since(last.1) / last.1.since(first.1);
            for slot in self
                .template
                .items
                .flows
                .iter()
                .map(|flow| flow.state as usize)
                .filter(|_| reach.is_finite() && reach > 0.0)
            {
                self.part.state.values[slot] = last.2[slot] + reach * (last.2[slot] - first.2[slot]);
            }
        }
        let shrinks = if estimate.period > 0 {
            "shrink geometrically toward this limit"
        } else {
            "have fallen below the resolution of time"
        };
        let cause = format!(
            "the gaps between the events of {} {shrinks}; to go on, add a transition with on = \"zeno\"",
            self.cycle_names(&subjects)
        );
        self.go_to_limit(limit, &subjects, cause);
        true
    }

    fn no_estimate(&self) -> Estimate {
        let now = self.part.state.now;
        Estimate {
            limit: now,
            expiry: now,
            period: 0,
            cycle: 8.0 * self.settings.resolution(now),
            snapshots: Vec::new(),
        }
    }

    #[cold]
    pub(super) fn declare_endless(&mut self, microsteps: usize) {
        let reacting = &self.part.state.reacting;
        let lately =
            reacting.fired.iter().filter(|it| (reacting.microstep - it.last_microstep) as usize <= microsteps / 2);
        let subjects: Vec<Subject> = lately.map(|it| Subject::Rule(it.rule)).collect();
        let cause = match subjects.is_empty() {
            true => format!("a native actor keeps this instant going for more than {microsteps} microsteps"),
            false => format!(
                "this instant passed {microsteps} microsteps, with {} firing again and again; a guard is a level, so make \
                 it false with `set` or a change of mode, or write rises(...) around it",
                self.cycle_names(&subjects)
            ),
        };
        self.go_to_limit(self.part.state.now, &subjects, cause);
    }

    fn cycle_names(&self, subjects: &[Subject]) -> String {
        let name = |subject: &Subject| match *subject {
            Subject::Rule(rule) => {
                let fired = self.part.state.reacting.fired.iter().find(|fired| fired.rule == rule);
                self.transition_name(fired.map_or(rule, |fired| fired.transition))
            }
            Subject::Switch(origin) => self.surface_name(origin),
        };
        if subjects.is_empty() { "a surface".to_owned() } else { listing(subjects.iter().map(name)) }
    }

    fn go_to_limit(&mut self, time: Time, subjects: &[Subject], cause: String) {
        let machine = |subject: &Subject| match *subject {
            Subject::Rule(rule) => Some(self.template.items.transitions[rule as usize].machine),
            Subject::Switch(_) => None,
        };
        let machines = subjects.iter().map(machine).collect::<Option<Vec<_>>>().filter(|machines| !machines.is_empty());
        let machines = machines.unwrap_or_else(|| (0..self.template.items.machines.len() as u32).collect());
        self.part.state.flowing.abandon_step();
        self.part.state.next = Stop { time, theta: 1.0, kind: StopKind::Zeno(Box::new((machines, cause))) };
    }

    /// At a Zeno limit, sends `zeno` to each machine of the cycle, or else to the nearest one around it that listens.
    pub(super) fn pass_zeno_limit(&mut self, (machines, cause): (Vec<MachineId>, String)) -> Outcome {
        let now = self.part.state.now;
        let items = &self.template.items;
        let listens = |&machine: &MachineId| {
            items.transitions.iter().any(|it| it.on_zeno && it.machine == machine && self.is_active(it.within))
        };
        let outer = |&machine: &MachineId| items.modes[items.machines[machine as usize].within as usize].machine;
        let listeners =
            machines.into_iter().filter_map(|machine| std::iter::successors(Some(machine), outer).find(listens));
        let mut flags: Vec<u32> = listeners.map(|machine| items.machines[machine as usize].zeno).collect();
        if flags.is_empty() {
            flags.extend(
                (0..items.machines.len() as u32)
                    .filter(|it| items.machines[*it as usize].is_top)
                    .filter(listens)
                    .map(|it| items.machines[it as usize].zeno),
            );
        }
        flags.iter().for_each(|&flag| self.write(flag, 1.0));
        self.part.state.reacting.present.extend(flags);
        self.settle()?;
        let is_enabled = |guard: &crate::schedule::draft::Guard| {
            items.transitions[guard.transition as usize].on_zeno
                && (self.value(guard.now) == 1.0 || self.value(guard.after) == 1.0)
        };
        let goes_on = self.part.program.roots.guards.iter().any(is_enabled);
        let reacting = &mut self.part.state.reacting;
        let (last, count) = reacting.history.passed;
        let count =
            if now.since(last) <= f64::from(4 * MOST_STALLS) * self.settings.resolution(now) { count + 1 } else { 1 };
        reacting.history = History { passed: (now, count), ..History::default() };
        reacting.fired.clear();
        match goes_on {
            true if count <= MOST_LIMITS => Ok(()),
            true => Err(self.halt(Status::Zeno, format!("{cause} that leaves the cycle"))),
            false => Err(self.halt(Status::Zeno, cause)),
        }
    }
}
