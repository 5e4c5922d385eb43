//! Transitions.

use crate::{Assignments, Expr, Ident, Map, Named, Place};

/// A transition of a body's machine. The fields and the methods that set them match the keys of a model file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transition {
    /// The modes that it leaves from. If none, it applies whatever the mode.
    pub from: Vec<Ident>,
    /// The mode to enter. If none, the machine stays, with nothing re-entered.
    pub to: Option<Ident>,
    /// Its name in logs, if not `from->to`.
    pub name: Option<String>,
    /// An event port that must be present, or `done` or `zeno`.
    pub on: Option<Ident>,
    /// A condition that must hold.
    pub guard: Option<Expr>,
    /// The value of `elapsed` at which it fires, just ahead of a microstep: it reads the left limit, and its events
    /// and assignments are there in that microstep. It takes only `set`, `emit`, `name` and `quiet` besides.
    pub at: Option<Expr>,
    /// Simultaneous assignments.
    pub set: Assignments,
    /// Events for output ports, with their values.
    pub emit: Map<Option<Expr>>,
    /// Whether the destination resumes where it was left.
    pub history: bool,
    /// Whether it keeps the machines inside its source from firing in the same microstep.
    pub preemptive: bool,
    /// Whether the guard only allows it.
    pub optional: bool,
    /// The label on which it fires together with sibling regions.
    pub sync: Option<Ident>,
    /// Its weight in a draw among enabled transitions.
    pub weight: Option<Expr>,
    /// The hazard rate at which it fires.
    pub rate: Option<Expr>,
    /// Whether it is left out of logs and counts, as an actor's own bookkeeping is.
    pub quiet: bool,
    /// Where it was written.
    pub place: Place,
    /// The handles that its names came from, and a name given twice. Adding it to a body checks and clears them.
    pub(crate) targets: Vec<Expr>,
    pub(crate) repeated: Option<Ident>,
}

impl Default for Transition {
    fn default() -> Transition {
        Transition {
            from: Vec::new(),
            to: None,
            name: None,
            on: None,
            guard: None,
            at: None,
            set: Map::default(),
            emit: Map::default(),
            history: false,
            preemptive: true,
            optional: false,
            sync: None,
            weight: None,
            rate: None,
            quiet: false,
            place: Place::default(),
            targets: Vec::new(),
            repeated: None,
        }
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])* $method:ident($($argument:ident: $type:ty),*) |$this:ident| $effect:expr;)*) => {$(
        $(#[$doc])*
        #[must_use]
        #[track_caller]
        pub fn $method(self, $($argument: $type),*) -> Transition {
            let mut $this = self;
            $effect;
            $this
        }
    )*};
}

impl Transition {
    /// A transition that is always enabled and does nothing.
    #[track_caller]
    pub fn new() -> Transition {
        Transition { place: Place::caller(), ..Transition::default() }
    }

    /// A transition from one mode to another.
    #[track_caller]
    pub fn between(from: &str, to: &str) -> Transition {
        Transition::new().from(from).to(to)
    }

    setters! {
        /// Adds a mode that it leaves from.
        from(mode: &str) |this| this.from.push(Ident::here(mode));
        /// Sets the mode to enter.
        to(mode: &str) |this| this.to = Some(Ident::here(mode));
        /// Sets its name in logs.
        name(name: &str) |this| this.name = Some(name.to_owned());
        /// Makes it wait for an event port, or for `"done"` or `"zeno"`.
        on(event: impl Named) |this| this.on = Some(this.mention(&event));
        /// Sets its guard.
        guard(condition: impl Into<Expr>) |this| this.guard = Some(condition.into().located());
        /// Schedules it for when `elapsed` reaches this value.
        at(elapsed: impl Into<Expr>) |this| this.at = Some(elapsed.into().located());
        /// Adds an assignment.
        set(state: impl Named, value: impl Into<Expr>) |this| this.add(|it| &mut it.set, &state, value.into());
        /// Adds a pure event.
        emit(port: impl Named) |this| this.add(|it| &mut it.emit, &port, None);
        /// Adds an event with a value.
        emit_value(port: impl Named, value: impl Into<Expr>) |this|
            this.add(|it| &mut it.emit, &port, Some(value.into()));
        /// Lets the destination resume where it was left.
        history() |this| this.history = true;
        /// Sets whether it keeps the machines inside its source from firing in the same microstep.
        preemptive(preemptive: bool) |this| this.preemptive = preemptive;
        /// Makes its guard allow it without forcing it.
        optional() |this| this.optional = true;
        /// Sets its synchronisation label.
        sync(label: &str) |this| this.sync = Some(Ident::here(label));
        /// Sets its weight in a draw.
        weight(weight: impl Into<Expr>) |this| this.weight = Some(weight.into().located());
        /// Makes it fire at random, at this hazard rate.
        rate(rate: impl Into<Expr>) |this| this.rate = Some(rate.into().located());
        /// Leaves it out of logs and counts.
        quiet() |this| this.quiet = true;
    }

    #[track_caller]
    fn mention(&mut self, target: &impl Named) -> Ident {
        self.targets.push(target.to_expr());
        Ident::here(target.path())
    }

    #[track_caller]
    fn add<T>(&mut self, table: fn(&mut Transition) -> &mut Map<T>, target: &impl Named, value: T) {
        let name = self.mention(target);
        if table(self).insert(name.clone(), value).is_some() {
            self.repeated.get_or_insert(name);
        }
    }

    /// Its name in logs when it leaves from `source`.
    pub fn label(&self, source: Option<&str>) -> String {
        let default = || format!("{}->{}", source.unwrap_or("*"), self.to.as_ref().map_or("*", Ident::as_str));
        self.name.clone().unwrap_or_else(default)
    }
}
