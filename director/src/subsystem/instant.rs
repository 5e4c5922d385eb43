//! One instant: the loop over its microsteps.

use super::compiled::Shortcut;
use super::{Environment, Phase, Subsystem, Workspace};
use crate::context::{Commitment, Context, Split, Warning};
use crate::continuous::ContinuousDirector;
use crate::fsm::{Firing, FsmDirector, Instant, StretchRequest};
use crate::halt::{Fallible, Status};
use crate::handover::{Crossing, Reaction};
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

enum InstantEnd {
    /// Nothing is left to fire, and time can pass.
    Quiescent,
    /// The same, but for a transition that would go on firing.
    Repeating,
    /// It has been given up.
    Zeno(Box<ZenoLimit>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Opening {
    Usual,
    /// The flow has undone a jump in less time than can be told.
    Stalled,
    /// The first microstep is for the transitions on `zeno` alone, so that they take no other event's turn.
    AtLimit,
}

impl Subsystem {
    /// Runs the instant that it has arrived at.
    #[inline]
    pub fn react(&mut self, env: &mut Environment<'_>, look_ahead: &mut LookAhead<'_>) -> Fallible {
        let end = match std::mem::replace(&mut self.phase, Phase::Reacted) {
            Phase::Halted(halt) => return Err(halt),
            Phase::Reacting => self.microsteps(env, Opening::Usual, look_ahead),
            Phase::Zeno(limit) => self.run_instant(env, Some(&limit), look_ahead),
            _ => self.run_instant(env, None, look_ahead),
        };
        let mut cx = env.context(&mut self.store);
        cx.external().microstep = 0;
        let result = end.map(|end| {
            if let InstantEnd::Zeno(limit) = end {
                self.phase = give_up(&mut self.continuous, &mut cx, limit);
            }
        });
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
    ) -> Fallible<InstantEnd> {
        let arrival = self.continuous.arrival();
        let mut at = env.instant(&mut self.store);
        let gap = at.cx.now().since(at.cx.last_instant());
        self.fsm.begin_instant(&mut at, arrival.crossing.is_some());
        at.evaluator.begin_instant(arrival);
        let had_jumped = at.cx.begin_instant();
        let is_stalled = had_jumped && arrival.crossing.is_some_and(Crossing::falls_back) && gap <= at.cx.resolution();
        let opening = match passed {
            Some(_) => Opening::AtLimit,
            None if is_stalled => Opening::Stalled,
            None => Opening::Usual,
        };
        let end = passed.map_or(Ok(()), |limit| pass_limit(&mut self.fsm, &mut self.zeno, &mut at, limit));
        let end = end.and_then(|()| {
            let shortcut =
                if opening == Opening::Usual { self.try_compiled(env, &arrival, gap) } else { Shortcut::Left(None) };
            let Shortcut::Left(recorded) = shortcut else { return Ok(InstantEnd::Quiescent) };
            let first = env.log.entries.len();
            let end = self.microsteps(env, opening, look_ahead);
            if let Some(recorded) = recorded {
                self.keep_path(env, *recorded, first, matches!(end, Ok(InstantEnd::Quiescent)));
            }
            end
        });

        let mut cx = env.context(&mut self.store);
        cx.set_has_signals(true);
        let is_at_limit = match end {
            Ok(InstantEnd::Quiescent) => false,
            Ok(InstantEnd::Repeating) => true,
            Err(halt) if halt.status == Status::Blocked && (is_stalled || self.zeno.is_near_limit(&cx)) => {
                self.arm(env, Time::NEVER);
                true
            }
            end => return end,
        };
        let horizon = self.continuous.next_breakpoint();
        let Instant { cx, evaluator, log, .. } = env.instant(&mut self.store);
        self.fsm.end_instant(&cx, log);
        if is_at_limit {
            return Ok(InstantEnd::Zeno(self.zeno.limit(&cx, self.fsm.fired(), horizon)));
        }
        let limit = self.zeno.observe(&cx, evaluator, &arrival, gap, self.fsm.fired(), horizon);
        self.continuous
            .expect_small_bounces(self.zeno.is_closing_in() && cx.has_jumped() && arrival.crossing.is_some());
        Ok(limit.map_or(InstantEnd::Quiescent, InstantEnd::Zeno))
    }

    fn microsteps(
        &mut self,
        env: &mut Environment<'_>,
        opening: Opening,
        look_ahead: &mut LookAhead<'_>,
    ) -> Fallible<InstantEnd> {
        let most = most_microsteps(env.plan.template.items.transitions.len());
        let is_in_tail = self.zeno.is_in_tail(self.store.now());
        for count in 0..most {
            if env.log.decisions.is_some() {
                self.mark_microstep(env, count == 0);
            }
            let mut at = env.instant(&mut self.store);
            let is_for_zeno = count == 0 && opening == Opening::AtLimit;
            let mut repeats = Repeats::NONE;
            let mut rose = false;
            let mut natives_go_on = false;
            if is_for_zeno {
                self.fsm.open_zeno_microstep(&mut at)?;
            } else {
                self.fsm.open_microstep(&mut at, count == 0, !is_in_tail)?;
                rose = self.fsm.read_edges(&mut at);
                let has_natives = !at.cx.plan.template.items.natives.is_empty();
                natives_go_on = has_natives && at.cx.postfire_natives()? == Commitment::WantsMicrostep;
                self.fsm.find_candidates(&mut at)?;
                if count > 0 || opening == Opening::Stalled {
                    repeats = bar_repeats(&self.fsm, &self.zeno, &mut at, opening == Opening::Stalled);
                }
            }
            let mut firing = self.fsm.fire_candidates(&mut at)?;
            while let Firing::Asks(request) = firing {
                let end = self.look_ahead(env, request, look_ahead)?;
                at = env.instant(&mut self.store);
                firing = self.fsm.answer(&mut at, request, end)?;
            }
            let goes_on = self.fsm.close_microstep(&mut at, rose) || natives_go_on || matches!(firing, Firing::Fired);
            if goes_on || is_for_zeno || FsmDirector::next_timer(&at.cx)? <= at.cx.end_of_instant() {
                continue;
            }
            if repeats.is_at_limit {
                self.arm(env, Time::NEVER);
                return Ok(InstantEnd::Repeating);
            }
            if let Firing::Nothing = check_conditions(&mut self.fsm, &mut at)? {
                self.arm(env, repeats.put_off_to);
                return Ok(InstantEnd::Quiescent);
            }
        }
        let cx = env.context(&mut self.store);
        Ok(InstantEnd::Zeno(ZenoDetector::endless_instant(&cx, self.fsm.fired(), self.fsm.microstep(), most)))
    }

    /// Hands the reaction to the continuous director, while the evaluator still holds this subsystem's boundary.
    #[inline]
    fn arm(&mut self, env: &mut Environment<'_>, also_due: Time) {
        let Workspace { context, evaluator, search, .. } = env.work;
        let mut cx = Context::new(env.plan, env.settings, &mut self.store, context);
        let Split { mut caller, values, .. } = cx.split();
        caller.commit(values);
        let reaction = Reaction {
            boundary: evaluator.boundary(),
            next_due: FsmDirector::next_due(&cx).earlier(also_due),
            steps_off_singularity: evaluator.steps_off_singularity(),
        };
        self.continuous.arm(&mut cx, reaction, search);
    }

    #[cold]
    fn look_ahead(&self, env: &Environment<'_>, request: StretchRequest, serve: &mut LookAhead<'_>) -> Fallible<Time> {
        let mut copy = Subsystem { phase: Phase::Reacting, ..self.clone() };
        copy.store.preset(request.due, DueTime::PutOff.encode(), 0.0);
        serve(copy, Workspace { evaluator: env.work.evaluator.clone(), ..Workspace::default() }, request)
    }
}

/// Has the next instant be at a Zeno limit.
#[cold]
pub(super) fn give_up(continuous: &mut ContinuousDirector, cx: &mut Context<'_>, limit: Box<ZenoLimit>) -> Phase {
    limit.states.iter().for_each(|&(slot, value)| cx.overwrite(slot, value));
    continuous.abandon_step(cx);
    cx.set_holds(cx.holds().iter().copied().filter(|hold| hold.side != 0.0 && hold.band.is_some()).collect());
    Phase::Zeno(limit)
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
struct Repeats {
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

/// Ends the run at a Zeno limit, unless a transition on `zeno` takes it on.
#[cold]
fn pass_limit(fsm: &mut FsmDirector, zeno: &mut ZenoDetector, at: &mut Instant<'_>, limit: &ZenoLimit) -> Fallible {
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
