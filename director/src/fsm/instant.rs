//! The loop over the microsteps of one instant.

use crate::event::direction::Manner;
use crate::ir::{Role, TOP};
use crate::part::log::{Entry, Happening};
use crate::part::{Change, Outcome, Runner, Stop, StopKind};
use crate::schedule::template::Occasion;
use crate::simulation::Status;

/// An instant with more microsteps than this, and ten more for each transition of its part, is endless.
pub(crate) const MOST_MICROSTEPS: usize = 10_000;

impl Runner<'_> {
    /// Gives every state its initial value, enters the initial modes, and computes microstep 0.
    pub fn start(&mut self) -> Outcome {
        let top = &self.template.items.modes[TOP as usize];
        self.write(top.active, 1.0);
        self.write(top.origin[0], self.settings.start.high);
        self.work.journal.settled_at = None;
        self.enter_top()?;
        self.work.journal.close();
        self.settle_in_public()?;
        self.part.state.reacting.is_settled = true;
        Ok(())
    }

    pub fn note(&mut self, happening: Happening) {
        self.log.entries.push(Entry { n: self.part.state.reacting.microstep, happening });
    }

    /// Settles on the values that every machine sees.
    #[inline]
    pub(super) fn settle_in_public(&mut self) -> Outcome {
        if !self.template.items.natives.is_empty() {
            if std::mem::take(&mut self.part.state.modes_changed) {
                self.make_key();
                self.switch_program()?;
            }
            self.initialize_natives()?;
            self.part.external.microstep = self.part.state.reacting.microstep;
            // No event is present at microstep 0, so a request for the start time waits for the next.
            if self.part.state.reacting.microstep > 0 {
                self.mark_due_natives(self.part.state.now.plus(self.part.state.reacting.blur));
            }
            self.work.journal.settled_at = None;
        }
        self.part.external.microstep = self.part.state.reacting.microstep;
        self.ensure_settled()?;
        self.work.journal.close();
        Ok(())
    }

    /// Runs the instant that the part has arrived at.
    pub fn react(&mut self) -> Outcome {
        let now = self.part.state.now;
        let state = &mut self.part.state;
        let kind = std::mem::replace(&mut state.next.kind, StopKind::Instant);
        let gap = now.since(state.reacting.last_instant);
        let located = self.located_origin();
        let switch = self.crossed_switch();
        let reacting = &mut self.part.state.reacting;
        if gap > self.settings.resolution(now) || located.is_some() {
            reacting.fired.clear();
        }
        if now.high != reacting.last_instant.high {
            reacting.microstep = 0;
        }
        reacting.last_instant = now;
        let falls_back = std::mem::take(&mut reacting.jumped) && self.part.state.flowing.has_not_got_clear();
        if falls_back && gap <= self.settings.resolution(now) && self.declare_unresolved(true) {
            return Ok(());
        }
        self.work.journal.replaced.clear();
        self.work.journal.settled_at = None;
        self.work.firing.begin_instant();
        let result = match kind {
            StopKind::Zeno(limit) => self.pass_zeno_limit(*limit),
            _ => Ok(()),
        };
        let result = match result.and_then(|()| self.microsteps(located)) {
            Err(halt) if halt.status == Status::Blocked && self.is_near_zeno_limit() => {
                Ok(!self.declare_unresolved(true))
            }
            result => result,
        };
        self.part.external.microstep = 0;
        self.part.state.reacting.is_settled = true;
        if result? {
            self.report_slides();
            self.watch_for_zeno(gap, switch);
        }
        Ok(())
    }

    /// False if the instant has been given up as a Zeno point, which is then the next stop.
    pub(super) fn microsteps(&mut self, located: Option<u32>) -> Outcome<bool> {
        let limit = MOST_MICROSTEPS + 10 * self.template.items.transitions.len();
        for count in 0..limit {
            if self.log.decisions.is_some() {
                self.mark_microstep(count == 0);
            }
            self.part.state.reacting.microstep = self.part.state.reacting.microstep.saturating_add(1);
            self.open_microstep(count == 0)?;
            if self.is_beyond_resolution(located) {
                return Ok(false);
            }
            let rose = self.read_edges();
            let natives_go_on = !self.template.items.natives.is_empty() && self.postfire_natives()?;
            let Some(fired) = self.fire_machines()? else { return Ok(false) };
            self.write_edges();
            self.work.journal.settled_at.take_if(|_| rose);
            let is_quiet = !(self.withdraw_events() | fired | rose | natives_go_on);
            if is_quiet
                && self.next_scheduled_timer()? > self.part.state.now.plus(self.part.state.reacting.blur)
                && self.may_end()?
            {
                let (mut caller, state, ..) = self.split();
                caller.commit(&state.values);
                self.choose_watches();
                return Ok(true);
            }
        }
        self.declare_endless(limit);
        Ok(false)
    }

    /// Makes the microstep's events present, and settles.
    #[inline]
    fn open_microstep(&mut self, is_first: bool) -> Outcome {
        self.work.firing.timers_fired.clear();
        if is_first && !self.part.program.roots.timers.is_empty() {
            self.fire_timers_on_left_limit()?;
        }
        while let Some((slot, value)) = self.part.state.reacting.inbox.pop() {
            let is_continuous = self.template.roles[slot as usize] == Role::Continuous;
            self.assign(Change {
                slot,
                value,
                error: if is_continuous { Runner::fresh_error(value) } else { 0.0 },
                by: None,
            });
        }
        self.deliver_events();
        self.settle_in_public()?;
        if !self.part.program.roots.timers.is_empty() && self.fire_timers()? {
            self.deliver_events();
            self.ensure_settled()?;
            self.work.journal.close();
        }
        self.try_sliding_between_modes()?;
        self.report_emitted();
        Ok(())
    }

    fn fire_timers_on_left_limit(&mut self) -> Outcome {
        let needs_signals = |&(id, _): &(u32, u32)| self.template.probe(Occasion::Firing(id)).needs_program;
        if !self.part.state.reacting.is_settled && self.part.program.roots.timers.iter().any(needs_signals) {
            self.run_varying();
        }
        self.work.journal.settled_at = Some(0);
        let fired = self.fire_timers();
        self.work.journal.settled_at = None;
        fired.map(drop)
    }

    /// Whether a jump has left the state so close to the surface just crossed, or so slow, that the next crossing
    /// cannot be told from this one.
    #[inline]
    fn is_beyond_resolution(&mut self, located: Option<u32>) -> bool {
        if !self.part.state.reacting.jumped || located.is_none() {
            return false;
        }
        let program = &self.part.program;
        let settling = &self.work.settling;
        let is_located = |&&surface: &&u32| Some(program.origin(program.surfaces[surface as usize].latch)) == located;
        match settling.boundary.iter().find(is_located).map(|&surface| settling.ways[surface as usize]) {
            Some(way) if way.side != 0.0 && way.manner != Manner::Transversal => {
                self.declare_unresolved(way.manner == Manner::TurnedBack)
            }
            _ => false,
        }
    }

    /// Notes the conditions of `rises` for the next microstep. Tells whether any rose.
    #[inline]
    fn read_edges(&mut self) -> bool {
        let values = &mut self.part.state.values;
        let seen = &mut self.work.firing.edges;
        seen.clear();
        self.part.program.roots.edges.iter().fold(false, |rose, edge| {
            let before = self.template.items.edges[edge.index as usize].before;
            let was = values[before as usize];
            let is = values[edge.now as usize];
            values[before as usize] = if was == JUST_ENTERED { 1.0 } else { was };
            seen.push((before, is));
            rose || (was == 0.0 && is == 1.0)
        })
    }

    #[inline]
    fn write_edges(&mut self) {
        for &(before, is) in &self.work.firing.edges {
            let remembered = &mut self.part.state.values[before as usize];
            *remembered = if *remembered == JUST_ENTERED { JUST_ENTERED } else { is };
        }
    }

    /// With nothing left to fire, checks that time can pass. False if an optional transition has fired to let it.
    #[inline]
    fn may_end(&mut self) -> Outcome<bool> {
        if let Some(&(index, holds)) = self.part.program.roots.checks.iter().find(|check| self.value(check.1) != 1.0) {
            return Err(self.failed_check(index, holds));
        }
        for position in 0..self.part.program.roots.invariants.len() {
            let invariant = self.part.program.roots.invariants[position];
            if self.value(invariant.after) == 1.0 || self.part.state.reacting.is_done {
                continue;
            }
            if self.is_at_stop() && (self.value(invariant.now) == 1.0 || self.held_just_before(invariant.after)?) {
                continue;
            }
            return if self.fire_forced()? {
                Ok(false)
            } else {
                Err(self.blocked(invariant.index, invariant.after, invariant.now))
            };
        }
        Ok(true)
    }

    pub(super) fn is_at_stop(&self) -> bool {
        self.part.state.now >= self.settings.stop
    }

    #[cold]
    fn blocked(&self, index: u32, after: u32, now: u32) -> Box<crate::part::Halt> {
        let names = &self.blueprint.names;
        let invariant = names.quote(&names.invariants[self.layout.items.invariants[index as usize] as usize]);
        if self.value(after).is_nan() {
            return self.failure(format!("the invariant {invariant} has no value: {}", self.blame_register(after)));
        }
        let fault = if self.value(now) == 1.0 { "is about to fail" } else { "does not hold" };
        self.halt(Status::Blocked, format!("the invariant {invariant} {fault}, and no transition is enabled"))
    }

    /// Whether the part goes on from the instant that it has just run, and has no Zeno limit to go to first.
    pub fn has_reacted(&self) -> bool {
        matches!(self.part.state.next, Stop { kind: StopKind::Instant, .. })
    }
}

/// What entering a mode puts into the memory of its `rises`. It counts as true, and outlasts the microstep's own update.
pub(crate) const JUST_ENTERED: f64 = 2.0;
