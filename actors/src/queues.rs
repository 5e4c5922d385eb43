//! Actors that keep events waiting, as many as there are.

use crate::arguments::{count, scalars};
use epicycle_kernel::{Actor, ActorError, Agenda, Inputs, Name, Named, NativeOutput, Outputs, Token, actor};
use std::collections::VecDeque;

/// Any number of tokens as one, for a checkpoint.
pub fn list(tokens: impl Iterator<Item = Token>) -> Token {
    Token::record(tokens.enumerate().map(|(index, token)| (index.to_string(), token)))
}

pub fn unlist(list: &Token) -> Option<impl Iterator<Item = &Token>> {
    if let Token::Record(fields) = list { Some(fields.values()) } else { None }
}

fn damaged() -> ActorError {
    "the saved events are damaged".into()
}

actor! {
    /// Delays each event.
    ///
    /// `y` is present `delay` after each event on `u`, with its value.
    ///
    /// Any number may be under way. Events of one time come out in order, in successive microsteps.
    pub EventDelay(
        /// The delay. With 0, an event comes out in the next microstep.
        delay: Number,
    )
    ports {
        /// The events.
        u: In<Event> = "event any",
        /// The delayed events.
        y: Out<Event> = "event any",
    }
    define(body, arguments) {
        scalars(arguments, &["delay"])?;
        body.require("0 <= delay < inf", "give a delay of 0 or more");
        body.native(Line { inputs: vec![u.path()], waiting: VecDeque::new() });
        body.computed(y, NativeOutput::without_feedthrough());
    }
}

actor! {
    /// Joins several streams of events into one, and loses none.
    ///
    /// `y` is present one microstep after each event on `u1`, `u2`, ..., with its value.
    ///
    /// Simultaneous events come out in successive microsteps, `u1` first. All must have the type of `u1`.
    pub Merge(
        /// The number of inputs.
        n: Number = "2",
    )
    ports {
        /// The streams.
        u: Numbered<In<Event>> = "event any",
        /// All their events.
        y: Out<Event> = "event any",
    }
    define(body, arguments) {
        let inputs = u.declare(body, count(arguments, "n")?).iter().map(Named::path).collect();
        body.param("delay", 0);
        body.native(Line { inputs, waiting: VecDeque::new() });
        body.computed(y, NativeOutput::without_feedthrough());
    }
}

/// Events on their way, each with the time at which it is due. Only the first has a breakpoint.
#[derive(Clone)]
struct Line {
    inputs: Vec<Name>,
    waiting: VecDeque<(f64, Token)>,
}

impl Actor for Line {
    fn is_event_driven(&self) -> bool {
        true
    }

    fn fire(&self, inputs: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        if let Some((_, token)) = self.waiting.front().filter(|_| inputs.is_due) {
            outputs.send("y", token.clone());
        }
        Ok(())
    }

    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        let was_idle = self.waiting.is_empty();
        if inputs.is_due {
            self.waiting.pop_front();
        }
        for token in self.inputs.iter().filter_map(|input| inputs.get(*input)) {
            self.waiting.push_back((inputs.elapsed + inputs.real("delay"), token.clone()));
        }
        if let Some((due, _)) = self.waiting.front().filter(|_| was_idle || inputs.is_due) {
            agenda.fire_at_elapsed(due.max(inputs.elapsed));
        }
        Ok(())
    }

    fn save(&self) -> Option<Token> {
        let entry = |(due, token): &(f64, Token)| Token::record([("due", Token::Real(*due)), ("value", token.clone())]);
        Some(list(self.waiting.iter().map(entry)))
    }

    fn restore(&mut self, saved: &Token) -> Result<(), ActorError> {
        let entry = |entry: &Token| Some((entry.field("due")?.as_real()?, entry.field("value")?.clone()));
        self.waiting = unlist(saved).and_then(|entries| entries.map(entry).collect()).ok_or_else(damaged)?;
        Ok(())
    }
}

actor! {
    /// Keeps events until they are asked for, first in, first out.
    ///
    /// `y` is present one microstep after an event on `pop`, with the oldest value that came on `u`.
    ///
    /// A `pop` of an empty queue does nothing. When `u` and `pop` are present together, the arrival can leave at once,
    /// and it finds the room that the `pop` makes.
    pub Queue() {
        /// The most events that it keeps.
        capacity: Number = "inf",
    }
    ports {
        /// The arrivals.
        u: In<Event> = "event any",
        /// Asks for the oldest.
        pop: In<Event> = "event",
        /// The departures.
        y: Out<Event> = "event any",
        /// The arrivals that found it full.
        dropped: Out<Event> = "event any",
        /// How many it holds.
        length: Out = "real",
    }
    define(body, arguments) {
        scalars(arguments, &["capacity"])?;
        body.require("capacity >= 0", "give a capacity of 0 or more");
        body.native(Store::default());
        for output in [y.path(), dropped.path(), length.path()] {
            body.computed(output, NativeOutput::without_feedthrough().held());
        }
    }
}

#[derive(Clone, Default)]
struct Store {
    waiting: VecDeque<Token>,
    /// What to send in the next microstep.
    leaving: Option<Token>,
    dropped: Option<Token>,
}

impl Actor for Store {
    fn is_event_driven(&self) -> bool {
        true
    }

    fn fire(&self, _: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        outputs.send("length", self.waiting.len() as f64);
        if let Some(token) = &self.leaving {
            outputs.send("y", token.clone());
        }
        if let Some(token) = &self.dropped {
            outputs.send("dropped", token.clone());
        }
        Ok(())
    }

    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        let arrival = inputs.get("u");
        let pop = inputs.is_present("pop");
        if let Some(token) = arrival {
            self.waiting.push_back(token.clone());
        }
        self.leaving = if pop { self.waiting.pop_front() } else { None };
        let is_full = arrival.is_some() && self.waiting.len() as f64 > inputs.real("capacity");
        self.dropped = if is_full { self.waiting.pop_back() } else { None };
        if arrival.is_some() || pop {
            agenda.fire_at_elapsed(inputs.elapsed);
        }
        Ok(())
    }

    // Checkpoints are taken between instants, when nothing is leaving.
    fn save(&self) -> Option<Token> {
        Some(list(self.waiting.iter().cloned()))
    }

    fn restore(&mut self, saved: &Token) -> Result<(), ActorError> {
        self.waiting = unlist(saved).ok_or_else(damaged)?.cloned().collect();
        Ok(())
    }
}
