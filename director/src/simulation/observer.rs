//! What a run shows of itself as it goes.

use super::record::Recorder;
use crate::manager::Manager;
use crate::time::Time;
use epicycle_kernel::{Name, SuperdenseTime, Token, ValueType};
use std::fmt;
use std::ops::ControlFlow;

/// One scalar of the trace.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// Its dotted path, with an index if it is an element: `plant.x[0]`.
    pub name: String,
    /// Its type.
    pub kind: ValueType,
}

/// A row of the trace.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sample<'a> {
    /// Its time. A jump has a row with microstep 0 before it, and one with a later microstep after it.
    pub time: SuperdenseTime,
    /// A number for each column: 1 or 0 for a boolean, and NaN where there is none.
    pub values: &'a [f64],
    /// The columns that hold text or tokens, and their values.
    pub tokens: &'a [(usize, Token)],
}

/// What kind of thing an [`Occurrence`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OccurrenceKind {
    /// A transition fired.
    Transition,
    /// An event was present on one of the top level's outputs.
    Emit,
    /// Sliding started or ended, as the value says.
    Slide,
}

impl OccurrenceKind {
    /// Its name in the event log.
    pub fn name(self) -> &'static str {
        match self {
            OccurrenceKind::Transition => "transition",
            OccurrenceKind::Emit => "emit",
            OccurrenceKind::Slide => "slide",
        }
    }
}

impl fmt::Display for OccurrenceKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A row of the event log.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Occurrence {
    /// When it happened.
    pub time: SuperdenseTime,
    /// What happened.
    pub kind: OccurrenceKind,
    /// The dotted path of the transition, the port or the surface.
    pub name: Name,
    /// The mode that the machine was in.
    pub from: Option<Name>,
    /// The mode entered, or the other mode of a slide.
    pub to: Option<Name>,
    /// An event's value, or `start` or `end` for a slide.
    pub value: Token,
}

/// A machine has entered a mode, or has become inactive.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ModeChange {
    /// When.
    pub time: SuperdenseTime,
    /// The machine's path. That of the top level is empty.
    pub machine: Name,
    /// The mode, or `None` if a mode around the machine has been left.
    pub mode: Option<Name>,
}

/// A stretch of time without an instant in it, over which every recorded signal is smooth.
pub struct Segment<'a> {
    pub(super) manager: &'a mut Manager,
    pub(super) recorder: &'a mut Recorder,
    pub(super) start: Time,
    pub(super) end: Time,
}

impl Segment<'_> {
    /// The time at which it starts.
    pub fn start(&self) -> f64 {
        self.start.high
    }

    /// The time at which it ends.
    pub fn end(&self) -> f64 {
        self.end.high
    }

    /// The recorded signals at a fraction of it, from the solver's dense output: 0 is its start and 1 its end.
    pub fn at(&mut self, fraction: f64) -> &[f64] {
        let time =
            if fraction >= 1.0 { self.end } else { self.start.plus(fraction.max(0.0) * self.end.since(self.start)) };
        self.recorder.read(self.manager, time);
        &self.recorder.row.values
    }
}

/// What an observer wants to be told. A run does no work for the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interest {
    /// Rows of the trace.
    pub samples: bool,
    /// Transitions, events, slides and changes of mode.
    pub events: bool,
    /// Dense access to every stretch of time.
    pub segments: bool,
}

impl Interest {
    /// Nothing but progress.
    pub const NONE: Interest = Interest { samples: false, events: false, segments: false };
    /// Rows of the trace.
    pub const SAMPLES: Interest = Interest { samples: true, ..Interest::NONE };
    /// Transitions, events, slides and changes of mode.
    pub const EVENTS: Interest = Interest { events: true, ..Interest::NONE };
    /// Dense access to every stretch of time.
    pub const SEGMENTS: Interest = Interest { segments: true, ..Interest::NONE };
}

impl std::ops::BitOr for Interest {
    type Output = Interest;

    fn bitor(self, other: Interest) -> Interest {
        Interest {
            samples: self.samples | other.samples,
            events: self.events | other.events,
            segments: self.segments | other.segments,
        }
    }
}

/// Receives a run as it happens, in order of time. `()` observes nothing, and pairs and options combine observers.
#[allow(unused_variables)]
pub trait Observer {
    /// What it wants to be told. An observer that is combined with others may be told more.
    fn interest(&self) -> Interest {
        Interest::SAMPLES | Interest::EVENTS
    }

    /// A row of the trace, with the columns of [`Simulation::columns`](crate::Simulation::columns).
    fn sample(&mut self, sample: Sample<'_>) {}

    /// A row of the event log.
    fn event(&mut self, event: &Occurrence) {}

    /// A change of mode, those into the initial modes included.
    fn mode(&mut self, change: ModeChange) {}

    /// A stretch of time that has passed.
    fn segment(&mut self, segment: &mut Segment<'_>) {}

    /// Called every so often with the time reached. Breaking pauses the run there.
    fn progress(&mut self, t: f64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl Observer for () {
    fn interest(&self) -> Interest {
        Interest::NONE
    }
}

/// Implements `Observer` by telling each observer that `$each` iterates over.
macro_rules! forward {
    ($([$($generics:tt)*] $holder:ty, |$this:ident, $one:ident| interest $interest:expr, each $each:tt;)*) => {$(
        impl<$($generics)*> Observer for $holder {
            fn interest(&self) -> Interest {
                let $this = self;
                $interest
            }

            fn sample(&mut self, sample: Sample<'_>) {
                forward!(@each self $this $one $each, $one.sample(sample));
            }

            fn event(&mut self, event: &Occurrence) {
                forward!(@each self $this $one $each, $one.event(event));
            }

            fn mode(&mut self, change: ModeChange) {
                forward!(@each self $this $one $each, $one.mode(change));
            }

            fn segment(&mut self, segment: &mut Segment<'_>) {
                forward!(@each self $this $one $each, $one.segment(segment));
            }

            fn progress(&mut self, t: f64) -> ControlFlow<()> {
                forward!(@each self $this $one $each, $one.progress(t)?);
                ControlFlow::Continue(())
            }
        }
    )*};
    (@each $holder:ident $this:ident $one:ident [$($observers:expr),*], $call:expr) => {
        let $this = $holder;
        $(if let Some($one) = $observers {
            $call;
        })*
    };
}

forward! {
    [O: Observer + ?Sized] &mut O, |this, one| interest (**this).interest(), each [Some(&mut **this)];
    [O: Observer] Option<O>, |this, one| interest this.as_ref().map_or(Interest::NONE, O::interest), each [this];
    [A: Observer, B: Observer] (A, B), |this, one| interest this.0.interest() | this.1.interest(), each [Some(&mut this.0), Some(&mut this.1)];
}
