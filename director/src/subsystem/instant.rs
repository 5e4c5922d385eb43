//! One instant: the loop over its microsteps.

use super::compiled::Shortcut;
use super::{Environment, Phase, Subsystem, Workspace};
use crate::context::Warning;
use crate::continuous::ContinuousDirector;
use crate::fsm::{Firing, FsmDirector, Instant, StretchRequest};
use crate::halt::{Fallible, Status};
use crate::handover::{Arrival, Crossing};
use crate::invariant_monitor::InvariantMonitor;
use crate::time::Time;
use crate::zeno_detector::{ZenoDetector, ZenoLimit};
use epicycle_plan::ir::DueTime;

/// An instant with more microsteps than this is endless. A chain of transitions may fire each of them a few times.
pub(crate) fn most_microsteps(transitions: usize) -> usize {
    10_000 + 10 * transitions
}

/// Runs a copy of a subsystem, with its workspace, and tells when the stretch that was asked for ends.
pub(crate) type LookAhead<'a> = dyn FnMut(Subsystem, Workspace, StretchRequest) -> Fallible<Time> + 'a;

pub(super) enum InstantEnd {
    /// Nothing is left to fire, and time can pass.
    Quiescent,
    /// The same, but for a transition that would go on firing.
    Repeating,
    /// It has been given up.
    Zeno(Box<ZenoLimit>),
}

/// What is known of an instant from its beginning.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Opening {
    arrival: Arrival,
    /// The time since the last instant.
    gap: f64,
    /// Whether a tree may run it.
    is_usual: bool,
    /// Whether the flow has undone a jump in less time than can be told.
    is_stalled: bool,
    is_in_tail: bool,
}

/// How a microstep has ended.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Activity {
    /// Something fired, rose or was present, so another follows.
    Busy,
    Quiet(Repeats),
}

impl Subsystem {
    /// Runs the instant that it has arrived at.
    #[inline]
    pub fn react(&mut self, env: &mut Environment<'_>, look_ahead: &mut LookAhead<'_>) -> Fallible {
        let result = match std::mem::replace(&mut self.phase, Phase::Reacted) {
            Phase::Halted(halt) => return Err(halt),
            Phase::Reacting => self.finish_instant(env, look_ahead),
            Phase::Zeno(limit) => self.run_instant(env, Some(&limit), look_ahead),
            _ => self.run_instant(env, None, look_ahead),
        };
        if env.log.decisions.is_some() {
            self.mark_reaction(env, &result);
        }
        result
    }

    #[inline]
    fn run_instant(
        &mut self,
        env: &mut Environment<'_>,
        passed: Option<&ZenoLimit>,
        look_ahead: &mut LookAhead<'_>,
    ) -> Fallible {
        let mut opening = self.open_instant(env);
        let end = match passed {
            Some(limit) => self
                .pass_limit(env, limit, &mut opening, look_ahead)
                .and_then(|()| self.microsteps(env, &opening, 1, look_ahead)),
            None if !opening.is_usual => self.microsteps(env, &opening, 0, look_ahead),
            None => match self.directors(env).try_compiled(&opening.arrival, opening.gap) {
                Shortcut::Taken => Ok(InstantEnd::Quiescent),
                Shortcut::Left(recorded) => {
                    let first = env.log.entries.len();
                    let end = self.microsteps(env, &opening, 0, look_ahead);
                    if let Some(recorded) = recorded {
                        self.directors(env).keep_path(*recorded, first, matches!(end, Ok(InstantEnd::Quiescent)));
                    }
                    end
                }
            },
        };
        self.close_instant(env, &opening, end)
    }

    /// Runs the rest of the instant in which this copy was made.
    #[cold]
    fn finish_instant(&mut self, env: &mut Environment<'_>, look_ahead: &mut LookAhead<'_>) -> Fallible {
        let is_in_tail = self.zeno.is_in_tail(self.store.now());
        let opening = Opening { arrival: Arrival::default(), gap: 0.0, is_usual: false, is_stalled: false, is_in_tail };
        let end = self.microsteps(env, &opening, 0, look_ahead);
        self.store.external_mut().microstep = 0;
        if let InstantEnd::Zeno(limit) = end? {
            self.phase = self.directors(env).give_up(limit);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn open_instant(&mut self, env: &mut Environment<'_>) -> Opening {
        let mut directors = self.directors(env);
        let arrival = directors.continuous.arrival();
        let now = directors.at.cx.now();
        let is_usual = directors.is_usual(now);
        let at = &mut directors.at;
        let gap = now.since(at.cx.last_instant());
        directors.fsm.begin_instant(at, arrival.crossing.is_some());
        at.evaluator.begin_instant(arrival);
        let had_jumped = at.cx.begin_instant();
        let is_stalled = had_jumped && arrival.crossing.is_some_and(Crossing::falls_back) && gap <= at.cx.resolution();
        Opening { arrival, gap, is_usual, is_stalled, is_in_tail: directors.zeno.is_in_tail(now) }
    }

    /// Runs the microsteps that follow those that are `done`.
    fn microsteps(
        &mut self,
        env: &mut Environment<'_>,
        opening: &Opening,
        done: usize,
        look_ahead: &mut LookAhead<'_>,
    ) -> Fallible<InstantEnd> {
        let most = most_microsteps(env.plan.template.items.transitions.len());
        self.store.external_mut().replay.rewind();
        for count in done..most {
            if env.log.decisions.is_some() {
                self.mark_microstep(env, count == 0);
            }
            let mut at = env.instant(&mut self.store);
            self.fsm.open_microstep(&mut at, count == 0)?;
            self.fsm.fire_late_timers(&mut at)?;
            if let Activity::Quiet(repeats) = self.fire(env, opening, count == 0, look_ahead)?
                && let Some(end) = self.conclude(env, repeats)?
            {
                return Ok(end);
            }
        }
        let cx = env.context(&mut self.store);
        Ok(InstantEnd::Zeno(ZenoDetector::endless_instant(&cx, self.fsm.fired(), self.fsm.microstep(), most)))
    }

    /// Runs the rest of a microstep whose events are all present.
    #[inline]
    pub(super) fn fire(
        &mut self,
        env: &mut Environment<'_>,
        opening: &Opening,
        is_first: bool,
        look_ahead: &mut LookAhead<'_>,
    ) -> Fallible<Activity> {
        let mut at = env.instant(&mut self.store);
        self.fsm.publish_signals(&mut at, !opening.is_in_tail)?;
        let rose = self.fsm.read_edges(&mut at);
        let has_natives = !at.cx.plan.template.items.natives.is_empty();
        let natives_go_on = has_natives && at.cx.postfire_in_instant()?;
        self.fsm.find_candidates(&mut at)?;
        let may_repeat = !is_first || opening.is_stalled;
        let repeats =
            if may_repeat { bar_repeats(&self.fsm, &self.zeno, &mut at, opening.is_stalled) } else { Repeats::NONE };
        let has_fired = self.fire_candidates(env, look_ahead)?;
        let mut at = env.instant(&mut self.store);
        let goes_on = self.fsm.close_microstep(&mut at, rose) || natives_go_on || has_fired;
        let is_busy = goes_on || FsmDirector::next_timer(&at.cx)? <= at.cx.end_of_instant();
        Ok(if is_busy { Activity::Busy } else { Activity::Quiet(repeats) })
    }

    /// Tells whether any has fired.
    #[inline]
    fn fire_candidates(&mut self, env: &mut Environment<'_>, look_ahead: &mut LookAhead<'_>) -> Fallible<bool> {
        let mut firing = self.fsm.fire_candidates(&mut env.instant(&mut self.store))?;
        while let Firing::Asks(request) = firing {
            let end = self.look_ahead(env, request, look_ahead)?;
            firing = self.fsm.answer(&mut env.instant(&mut self.store), request, end)?;
        }
        Ok(matches!(firing, Firing::Fired))
    }

    /// After a quiet microstep, ends the instant, unless an optional transition has to fire for time to pass.
    #[inline]
    pub(super) fn conclude(&mut self, env: &mut Environment<'_>, repeats: Repeats) -> Fallible<Option<InstantEnd>> {
        let mut directors = self.directors(env);
        if repeats.is_at_limit {
            directors.arm(Time::NEVER);
            return Ok(Some(InstantEnd::Repeating));
        }
        let Firing::Nothing = check_conditions(directors.fsm, &mut directors.at)? else { return Ok(None) };
        directors.arm(repeats.put_off_to);
        Ok(Some(InstantEnd::Quiescent))
    }

    #[inline]
    pub(super) fn close_instant(
        &mut self,
        env: &mut Environment<'_>,
        opening: &Opening,
        end: Fallible<InstantEnd>,
    ) -> Fallible {
        let mut directors = self.directors(env);
        directors.at.cx.set_has_signals(true);
        directors.at.cx.external().microstep = 0;
        directors.at.cx.external().replay.clear();
        let is_near_limit = || opening.is_stalled || directors.zeno.is_near_limit(&directors.at.cx);
        let is_at_limit = match end {
            Ok(InstantEnd::Quiescent) => false,
            Ok(InstantEnd::Repeating) => true,
            Ok(InstantEnd::Zeno(limit)) => {
                self.phase = directors.give_up(limit);
                return Ok(());
            }
            Err(halt) if halt.status == Status::Blocked && is_near_limit() => {
                directors.arm(Time::NEVER);
                true
            }
            Err(halt) => return Err(halt),
        };
        directors.fsm.end_instant(&directors.at.cx, directors.at.log);
        self.phase = if is_at_limit {
            let horizon = directors.continuous.next_breakpoint();
            directors.give_up(directors.zeno.limit(&directors.at.cx, directors.fsm.fired(), horizon))
        } else {
            directors.observe(&opening.arrival, opening.gap)
        };
        Ok(())
    }

    /// Ends the run at a Zeno limit, unless something takes it on. The first microstep is then for the transitions on
    /// `zeno` alone, so that they take no other event's turn.
    #[cold]
    pub(super) fn pass_limit(
        &mut self,
        env: &mut Environment<'_>,
        limit: &ZenoLimit,
        opening: &mut Opening,
        look_ahead: &mut LookAhead<'_>,
    ) -> Fallible {
        announce_limit(&mut self.fsm, &mut self.zeno, &mut env.instant(&mut self.store), limit)?;
        opening.is_in_tail = false;
        if env.log.decisions.is_some() && !env.plan.layout.is_linked {
            self.mark_microstep(env, true);
        }
        self.fsm.open_zeno_microstep(&mut env.instant(&mut self.store))?;
        self.fire_candidates(env, look_ahead)?;
        self.fsm.close_microstep(&mut env.instant(&mut self.store), false);
        Ok(())
    }

    #[cold]
    fn look_ahead(&self, env: &Environment<'_>, request: StretchRequest, serve: &mut LookAhead<'_>) -> Fallible<Time> {
        let mut copy = Subsystem { phase: Phase::Reacting, ..self.clone() };
        copy.store.preset(request.due, DueTime::PutOff.encode(), 0.0);
        serve(copy, Workspace { evaluator: env.work.evaluator.clone(), ..Workspace::default() }, request)
    }
}

/// With nothing left to fire, checks that time can pass. An optional transition may fire to let it.
#[inline]
fn check_conditions(fsm: &mut FsmDirector, at: &mut Instant<'_>) -> Fallible<Firing> {
    if let Some(&check) = at.cx.program().roots.checks.iter().find(|check| at.cx.value(check.holds) != 1.0) {
        return Err(at.cx.failed_check(check));
    }
    let breached = if fsm.is_done() { None } else { InvariantMonitor::check(&mut at.cx, at.evaluator)? };
    let Some(invariant) = breached else { return Ok(Firing::Nothing) };
    match fsm.fire_forced(at)? {
        Firing::Nothing => Err(InvariantMonitor::halt(&at.cx, invariant)),
        fired => Ok(fired),
    }
}

/// What has become of the transitions that would fire over and over.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Repeats {
    is_at_limit: bool,
    put_off_to: Time,
}

impl Repeats {
    const NONE: Repeats = Repeats { is_at_limit: false, put_off_to: Time::NEVER };
}

/// Holds back a transition whose next firing cannot be told from its last, so that the rest of the instant can run.
///
/// If its gaps have been shrinking, that is their limit. If they have not, its loop has converged until its guard is all
/// rounding error, and it goes on at the gap that it had.
#[inline]
fn bar_repeats(fsm: &FsmDirector, zeno: &ZenoDetector, at: &mut Instant<'_>, is_stalled: bool) -> Repeats {
    let mut repeats = Repeats::NONE;
    fsm.bar(at, |cx, evaluator, guard, again| {
        let now = cx.now();
        let is_stuck = is_stalled && !cx.transition(again.transition).triggered && zeno.has_just_fired(cx, again.rule);
        if is_stuck || (again.times > 0 && zeno.would_repeat_cycle(now, again)) {
            repeats.is_at_limit = true;
            return true;
        }
        let gap =
            zeno.steady_gap(cx, again).filter(|&gap| again.times > 0 && evaluator.is_lost_in_rounding(cx, guard, gap));
        gap.inspect(|&gap| repeats.put_off_to = repeats.put_off_to.earlier(now.plus(gap))).is_some()
    });
    repeats
}

#[cold]
fn announce_limit(fsm: &mut FsmDirector, zeno: &mut ZenoDetector, at: &mut Instant<'_>, limit: &ZenoLimit) -> Fallible {
    let enabled = fsm.announce_zeno(at, &limit.machines)?;
    match (enabled, zeno.pass_limit(&at.cx)) {
        // Its swings are within the tolerance, so it is as good as on the surface and at rest there.
        (None, true)
            if let Some(origin) = limit.chatter
                && at.evaluator.force_slide(&mut at.cx, origin) =>
        {
            ContinuousDirector::put_on_slides(&mut at.cx);
            at.cx.unsettle();
            at.cx.warn(Warning::Chatter(origin));
            Ok(())
        }
        (Some(_), true) => Ok(()),
        (Some(_), false) => Err(at.cx.halt(Status::Zeno, format!("{} that leaves the cycle", limit.cause))),
        (None, _) => Err(at.cx.halt(Status::Zeno, limit.cause.clone())),
    }
}
