//! One instant: the loop over its microsteps.

use super::{Environment, Phase, Subsystem, Workspace};
use crate::context::{Commitment, Context, Split};
use crate::event::direction::Manner;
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
    /// It has been given up.
    Zeno(Box<ZenoLimit>),
}

impl Subsystem {
    /// Runs the instant that it has arrived at.
    #[inline]
    pub fn react(&mut self, env: &mut Environment<'_>, look_ahead: &mut LookAhead<'_>) -> Fallible {
        let end = match std::mem::replace(&mut self.phase, Phase::Reacted) {
            Phase::Halted(halt) => return Err(halt),
            Phase::Reacting => self.microsteps(env, None, look_ahead),
            Phase::Zeno(limit) => self.run_instant(env, Some(&limit), look_ahead),
            _ => self.run_instant(env, None, look_ahead),
        };
        let mut cx = env.context(&mut self.store);
        cx.external().microstep = 0;
        let result = end.map(|end| {
            if let InstantEnd::Zeno(limit) = end {
                limit.states.iter().for_each(|&(slot, value)| cx.overwrite(slot, value));
                self.continuous.abandon_step(&mut cx);
                self.phase = Phase::Zeno(limit);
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
        if had_jumped && arrival.crossing.is_some_and(Crossing::falls_back) && gap <= at.cx.resolution() {
            return Ok(InstantEnd::Zeno(self.zeno.limit(&at.cx, self.fsm.fired())));
        }
        let end = passed.map_or(Ok(()), |limit| pass_limit(&mut self.fsm, &mut self.zeno, &mut at, limit));
        let end = end.and_then(|()| self.microsteps(env, arrival.crossing, look_ahead));

        let Instant { mut cx, evaluator, log, .. } = env.instant(&mut self.store);
        cx.set_has_signals(true);
        match end {
            Ok(InstantEnd::Quiescent) => {}
            Err(halt) if halt.status == Status::Blocked && self.zeno.is_near_limit(&cx) => {
                return Ok(InstantEnd::Zeno(self.zeno.limit(&cx, self.fsm.fired())));
            }
            end => return end,
        }
        self.fsm.end_instant(&cx, log);
        let limit = self.zeno.observe(&cx, evaluator, &arrival, gap, self.fsm.fired());
        self.continuous
            .expect_small_bounces(self.zeno.is_closing_in() && cx.has_jumped() && arrival.crossing.is_some());
        Ok(limit.map_or(InstantEnd::Quiescent, InstantEnd::Zeno))
    }

    fn microsteps(
        &mut self,
        env: &mut Environment<'_>,
        crossing: Option<Crossing>,
        look_ahead: &mut LookAhead<'_>,
    ) -> Fallible<InstantEnd> {
        let most = most_microsteps(env.plan.template.items.transitions.len());
        let is_in_tail = self.zeno.is_in_tail(self.store.now());
        for count in 0..most {
            if env.log.decisions.is_some() {
                self.mark_microstep(env, count == 0);
            }
            let mut at = env.instant(&mut self.store);
            self.fsm.open_microstep(&mut at, count == 0, !is_in_tail)?;
            if crossing.is_some_and(|crossing| is_beyond_resolution(&at, crossing, is_in_tail)) {
                return Ok(InstantEnd::Zeno(self.zeno.limit(&at.cx, self.fsm.fired())));
            }
            let rose = self.fsm.read_edges(&mut at);
            let has_natives = !at.cx.plan.template.items.natives.is_empty();
            let natives_go_on = has_natives && at.cx.postfire_natives()? == Commitment::WantsMicrostep;
            self.fsm.find_candidates(&mut at)?;
            if is_in_tail && self.fsm.candidates_that_fired(&at).any(|it| self.zeno.would_repeat_cycle(at.cx.now(), it))
            {
                return Ok(InstantEnd::Zeno(self.zeno.limit(&at.cx, self.fsm.fired())));
            }
            let mut firing = self.fsm.fire_candidates(&mut at)?;
            while let Firing::Asks(request) = firing {
                let end = self.look_ahead(env, request, look_ahead)?;
                at = env.instant(&mut self.store);
                firing = self.fsm.answer(&mut at, request, end)?;
            }
            let goes_on = self.fsm.close_microstep(&mut at, rose) || natives_go_on || matches!(firing, Firing::Fired);
            if goes_on || FsmDirector::next_timer(&at.cx)? <= at.cx.end_of_instant() {
                continue;
            }
            if let Firing::Nothing = check_conditions(&mut self.fsm, &mut at)? {
                self.arm(env);
                return Ok(InstantEnd::Quiescent);
            }
        }
        let cx = env.context(&mut self.store);
        Ok(InstantEnd::Zeno(ZenoDetector::endless_instant(&cx, self.fsm.fired(), self.fsm.microstep(), most)))
    }

    /// Hands the reaction to the continuous director, while the evaluator still holds this subsystem's boundary.
    #[inline]
    fn arm(&mut self, env: &mut Environment<'_>) {
        let Workspace { context, evaluator, search, .. } = env.work;
        let mut cx = Context::new(env.plan, env.settings, &mut self.store, context);
        let Split { mut caller, values, .. } = cx.split();
        caller.commit(values);
        let reaction = Reaction {
            boundary: evaluator.boundary(),
            next_due: FsmDirector::next_due(&cx),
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

/// Whether a jump has left the state so close to the surface just crossed, or so slow, that the next crossing cannot be
/// told from this one.
#[inline]
fn is_beyond_resolution(at: &Instant<'_>, crossing: Crossing, is_in_tail: bool) -> bool {
    at.cx.has_jumped()
        && at.evaluator.way_of(&at.cx, crossing.origin).is_some_and(|way| match way.manner {
            _ if way.side == 0.0 => false,
            Manner::Transversal => false,
            Manner::Tangential => is_in_tail,
            Manner::TurnedBack => true,
        })
}

/// Ends the run at a Zeno limit, unless a transition on `zeno` takes it on.
#[cold]
fn pass_limit(fsm: &mut FsmDirector, zeno: &mut ZenoDetector, at: &mut Instant<'_>, limit: &ZenoLimit) -> Fallible {
    let enabled = fsm.announce_zeno(at, &limit.machines)?;
    match (enabled, zeno.pass_limit(&at.cx)) {
        (Some(_), true) => Ok(()),
        (Some(_), false) => Err(at.cx.halt(Status::Zeno, format!("{} that leaves the cycle", limit.cause))),
        (None, _) => Err(at.cx.halt(Status::Zeno, limit.cause.clone())),
    }
}
