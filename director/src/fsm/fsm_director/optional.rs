//! Optional transitions: whether the invariants allow them, and when the run's policy fires them.

use super::{Firing, FsmDirector, is_enabled};
use crate::context::Context;
use crate::fsm::Instant;
use crate::fsm::selection::{Candidate, Move, Selection, next_draw};
use crate::halt::Fallible;
use crate::invariant_monitor::{Breach, InvariantMonitor};
use crate::time::Time;
use epicycle_kernel::Choice;
use epicycle_plan::ids::{MachineId, Slot, TransitionId};
use epicycle_plan::ir::DueTime;
use smallvec::SmallVec;

/// Asks until when an optional transition would stay enabled, if it did not fire.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StretchRequest {
    pub machine: MachineId,
    /// Holds its [`DueTime`], which is undecided again once the stretch is over.
    pub due: Slot,
    pub transition: TransitionId,
}

/// What the invariants make of a move.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Prospect {
    /// Those that it brings in let time pass.
    Lasting,
    /// Another transition must follow at once.
    Fleeting,
    Barred,
}

enum Timing {
    Now,
    NotNow,
    /// It depends on how long the move stays enabled.
    Unknown,
}

impl Timing {
    fn now_if(fires: bool) -> Timing {
        if fires { Timing::Now } else { Timing::NotNow }
    }
}

/// The first optional one of a move's transitions, which keeps the due time of the whole move.
fn leader(cx: &Context<'_>, members: &[Candidate]) -> Option<StretchRequest> {
    members.iter().filter(|it| it.undefined.is_none()).find_map(|&Candidate { machine, transition, .. }| {
        Some(StretchRequest { machine, transition, due: cx.transition(transition).due? })
    })
}

#[inline]
fn due_slots(cx: &Context<'_>) -> impl Iterator<Item = Slot> {
    let guards = if cx.plan.template.has_optional { &cx.program().roots.guards[..] } else { &[] };
    guards.iter().filter_map(|guard| cx.transition(guard.transition).due)
}

#[inline]
pub(super) fn next_due(cx: &Context<'_>) -> Time {
    due_slots(cx).fold(Time::NEVER, |first, due| match DueTime::decode(cx.value(due)) {
        DueTime::After(span) => first.earlier(cx.settings.start.plus(span)),
        DueTime::Undecided | DueTime::PutOff => first,
    })
}

fn is_due(cx: &Context<'_>, due: Slot) -> bool {
    let latest = cx.now().since(cx.settings.start) + cx.time_uncertainty();
    matches!(DueTime::decode(cx.value(due)), DueTime::After(span) if span <= latest)
}

fn breaches(cx: &Context<'_>) -> SmallVec<[Breach; 4]> {
    InvariantMonitor::new(cx).breaches().collect()
}

impl FsmDirector {
    /// Drops the optional moves that are not to fire now, from the first that has not been looked at, and fires the rest.
    pub(super) fn admit_and_fire(&mut self, at: &mut Instant<'_>, selection: &mut Selection) -> Fallible<Firing> {
        let is_latest = at.cx.settings.choice == Choice::Latest && at.log.decisions.is_none();
        while let Some(each) = selection.moves.get_mut(selection.admitted) {
            selection.admitted += 1;
            let Some(leader) = leader(&at.cx, &each.members) else { continue };
            let lasts = each.members.iter().all(|it| it.has_post_invariant);
            each.is_dropped = is_latest || self.invariants_after(at, &each.members, lasts)? == Prospect::Barred;
            if !each.is_dropped {
                selection.waiting.extend(lasts.then_some(leader.due));
                match timing(at, leader, lasts) {
                    Timing::Now => {}
                    Timing::NotNow => each.is_dropped = true,
                    Timing::Unknown => return Ok(Firing::Asks(leader)),
                }
            } else if !is_latest && lasts && !breaches(&at.cx).is_empty() {
                // It only waits for another machine to mend its invariant.
                selection.waiting.push(leader.due);
            }
        }
        let over: SmallVec<[Slot; 8]> = due_slots(&at.cx).filter(|due| !selection.waiting.contains(due)).collect();
        over.into_iter().for_each(|due| at.cx.overwrite(due, DueTime::Undecided.encode()));
        self.fire_moves(at, selection)
    }

    /// Goes on with the microstep in which it asked, now that the `end` of the stretch is known.
    pub fn answer(&mut self, at: &mut Instant<'_>, request: StretchRequest, end: Time) -> Fallible<Firing> {
        let cx = &mut at.cx;
        let [now, end] = [cx.now(), end].map(|time| time.since(cx.settings.start));
        let fires = if end - now <= cx.time_uncertainty() {
            self.once.position(cx, request.transition).is_none()
        } else {
            let stream = cx.plan.template.items.machines[request.machine].stream;
            let share = stream.map_or(0.0, |stream| next_draw(cx, stream));
            cx.overwrite(request.due, DueTime::After(now + share * (end - now)).encode());
            is_due(cx, request.due)
        };
        self.with_selection(at, |director, at, selection| {
            selection.moves[selection.admitted - 1].is_dropped = !fires;
            director.admit_and_fire(at, selection)
        })
    }

    /// Tries a move and takes it back. An invariant that it leaves on its boundary and about to fail is allowed only
    /// if some transition is enabled there, and one that was failing already only if the move mends another.
    fn invariants_after(
        &mut self,
        at: &mut Instant<'_>,
        members: &[Candidate],
        has_post_invariant: bool,
    ) -> Fallible<Prospect> {
        let template = at.cx.plan.template;
        if template.items.invariants.is_empty() {
            return Ok(Prospect::Lasting);
        }
        self.ensure_settled(at)?;
        let before = breaches(&at.cx);
        let is_foreseen = matches!(members, [only] if !at.cx.transition(only.transition).history);
        if has_post_invariant && is_foreseen && before.is_empty() && !template.has_mode_actions {
            return Ok(Prospect::Lasting);
        }
        let savepoint = at.cx.savepoint();
        let logged = at.log.entries.len();
        let primed = members.iter().map(|it| self.prime(at, it.transition)).collect::<Fallible<SmallVec<[_; 2]>>>()?;
        primed.iter().try_for_each(|&primed| self.run_phases(at, primed))?;
        at.scratch.results.truncate(primed[0].first);
        self.settle(at)?;
        let prospect = prospect(&at.cx, members, &before);
        at.cx.roll_back(savepoint);
        at.log.entries.truncate(logged);
        self.ensure_settled(at).map(|()| prospect)
    }

    /// The run would block: fires an optional move that lets it go on, if there is one.
    #[cold]
    pub fn fire_forced(&mut self, at: &mut Instant<'_>) -> Fallible<Firing> {
        let template = at.cx.plan.template;
        if !template.has_optional {
            return Ok(Firing::Nothing);
        }
        self.find_candidates(at)?;
        self.with_selection(at, |director, at, selection| {
            selection.form_moves(&mut at.cx, at.log);
            let mut weighed = Vec::new();
            for each in selection.moves.drain(..) {
                let is_held = each.members.iter().any(|it| Some(it.machine) == at.log.looks_ahead);
                if leader(&at.cx, &each.members).is_some() && !is_held {
                    weighed.push((director.invariants_after(at, &each.members, false)?, each));
                }
            }
            let is_scripted = at.log.decisions.is_some();
            // Moves that let no time pass could hand the run back and forth for ever, so they come last.
            let best = weighed.iter().map(|&(prospect, _)| prospect).min().filter(|_| !is_scripted);
            let worst = best.map_or(Prospect::Fleeting, |best| best.min(Prospect::Fleeting));
            let mut allowed: Vec<Move> =
                weighed.into_iter().filter_map(|(prospect, each)| (prospect <= worst).then_some(each)).collect();
            allowed.sort_by_key(|each| each.members[0].transition);
            // Another machine's move may be needed too, but that shows at the next microstep.
            let machine = allowed.first().map(|first| first.members[0].machine);
            allowed.retain(|each| is_scripted || Some(each.members[0].machine) == machine);
            if allowed.len() > 1 && (is_scripted || at.cx.transition(allowed[0].members[0].transition).weight.is_none())
            {
                let chosen = at.log.decisions.as_mut().map_or(0, |decisions| decisions.decide(allowed.len()));
                director.note_choice(at, allowed.iter().map(|each| each.members[0].transition));
                allowed = vec![allowed.swap_remove(chosen)];
            }
            selection.moves.append(&mut allowed);
            director.fire_moves(at, selection)
        })
    }
}

/// `lasts` tells whether the move stays enabled beyond the instant.
fn timing(at: &mut Instant<'_>, leader: StretchRequest, lasts: bool) -> Timing {
    let is_new = DueTime::decode(at.cx.value(leader.due)) == DueTime::Undecided;
    if at.log.looks_ahead.is_some() {
        at.cx.overwrite(leader.due, DueTime::PutOff.encode());
        return Timing::NotNow;
    }
    if let Some(decisions) = &mut at.log.decisions {
        // One that holds only at this instant is decided at its first microstep, and not again at each later one.
        let declined = &mut at.scratch.declined;
        let is_asked = if lasts { is_new } else { !declined.contains(&leader.transition) };
        let fires = is_asked && decisions.decide(2) == 0;
        declined.extend((is_asked && !fires).then_some(leader.transition));
        at.cx.overwrite(leader.due, DueTime::PutOff.encode());
        return Timing::now_if(fires);
    }
    match at.cx.settings.choice {
        Choice::Random if lasts && is_new => Timing::Unknown,
        Choice::Random if lasts => Timing::now_if(is_due(&at.cx, leader.due)),
        _ => Timing::Now,
    }
}

/// Judges a move that has just been made, given the invariants that failed `before` it.
fn prospect(cx: &Context<'_>, members: &[Candidate], before: &[Breach]) -> Prospect {
    let after = breaches(cx);
    let is_among = |all: &[Breach], one: &Breach| all.iter().any(|it| it.invariant.index == one.invariant.index);
    let mut others =
        cx.program().roots.guards.iter().filter(|guard| members.iter().all(|it| it.transition != guard.transition));
    let has_exit = cx.is_at_stop() || others.any(|guard| is_enabled(cx, guard));
    let mends = cx.is_at_stop() || before.iter().any(|breach| !is_among(&after, breach));
    if !after.iter().all(|breach| if is_among(before, breach) { mends } else { breach.holds_now && has_exit }) {
        Prospect::Barred
    } else if after.iter().all(|breach| is_among(before, breach)) {
        Prospect::Lasting
    } else {
        Prospect::Fleeting
    }
}
