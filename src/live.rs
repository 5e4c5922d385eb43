//! A simulation that talks to other threads through channels.

use crate::{Error, ModeChange, Name, Named, Observer, Occurrence, Outcome, Sample, Simulation, SuperdenseTime, Token};
use crossbeam_channel::{Receiver, Sender, never, select};
use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// How long a paced run sleeps between looks at the wall clock.
const TICK: Duration = Duration::from_millis(1);

/// What a run tells another thread, in order of time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Message {
    /// A row of the trace.
    #[non_exhaustive]
    Sample {
        /// Its time.
        time: SuperdenseTime,
        /// A number for each of [`Simulation::columns`].
        values: Vec<f64>,
        /// The columns that hold text or tokens, and their values.
        tokens: Vec<(usize, Token)>,
    },
    /// A row of the event log.
    Event(Occurrence),
    /// A change of mode.
    Mode(ModeChange),
    /// In lockstep, the run has got to this time and waits for commands. All that came before has been sent.
    Reached(f64),
    /// A command was wrong or came too late. The run goes on without it.
    Refused(Error),
    /// The run has ended. This is the last message.
    Ended(Box<Outcome>),
}

impl From<Sample<'_>> for Message {
    fn from(sample: Sample<'_>) -> Message {
        Message::Sample { time: sample.time, values: sample.values.to_vec(), tokens: sample.tokens.to_vec() }
    }
}

/// What another thread tells a [`Live`] run.
#[derive(Clone, Debug)]
pub struct Command {
    time: Option<f64>,
    action: Action,
}

#[derive(Clone, Debug)]
enum Action {
    Set(Name, Token),
    Send(Name, Token),
    AdvanceTo(f64),
    Pause,
}

impl Command {
    /// Gives a parameter, a state or a top-level input a value, as [`Simulation::set`] does.
    pub fn set(name: impl Named, value: impl Into<Token>) -> Command {
        Command { time: None, action: Action::Set(name.path(), value.into()) }
    }

    /// Sends an event to a top-level input, as [`Simulation::send`] does.
    pub fn send(port: impl Named, value: impl Into<Token>) -> Command {
        Command { time: None, action: Action::Send(port.path(), value.into()) }
    }

    /// In lockstep, lets the run go on to time `t`.
    pub fn advance_to(t: f64) -> Command {
        Command { time: None, action: Action::AdvanceTo(t) }
    }

    /// Makes [`Live::run`] return, with the simulation ready to go on or to be saved.
    pub fn pause() -> Command {
        Command { time: None, action: Action::Pause }
    }

    /// Makes it take effect at model time `t`, and not as soon as it arrives.
    #[must_use]
    pub fn at(self, t: f64) -> Command {
        Command { time: Some(t), ..self }
    }
}

/// An observer that sends samples, events and changes of mode through a channel.
///
/// The run waits while the channel is full, and is stopped once the receiver has gone.
#[derive(Clone, Debug)]
pub struct Forwarder {
    messages: Sender<Message>,
    is_deserted: bool,
}

impl Forwarder {
    /// One that sends to `messages`.
    pub fn new(messages: Sender<Message>) -> Forwarder {
        Forwarder { messages, is_deserted: false }
    }

    fn tell(&mut self, message: Message) {
        self.is_deserted |= self.messages.send(message).is_err();
    }

    fn is_wanted(&mut self) -> bool {
        !self.is_deserted
    }
}

macro_rules! observe_by_telling {
    ($($observer:ty),*) => {$(
        impl Observer for $observer {
            fn sample(&mut self, sample: Sample<'_>) {
                self.tell(sample.into());
            }

            fn event(&mut self, event: &Occurrence) {
                self.tell(Message::Event(event.clone()));
            }

            fn mode(&mut self, change: ModeChange) {
                self.tell(Message::Mode(change));
            }

            fn progress(&mut self, _: f64) -> ControlFlow<()> {
                if self.is_wanted() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            }
        }
    )*};
}

observe_by_telling!(Forwarder, Link);

/// Runs a simulation under the [`Command`]s of other threads, and sends them [`Message`]s.
///
/// By default the run goes as fast as it can. While the channel of messages is full it waits, but still takes
/// commands in, so two bounded channels cannot lock each other up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Live {
    speed: Option<f64>,
    is_lockstep: bool,
    drops_samples: bool,
}

impl Live {
    /// A run that goes as fast as it can.
    pub fn new() -> Live {
        Live::default()
    }

    /// Keeps the run from getting ahead of the wall clock, at `speed` units of model time a second.
    #[must_use]
    pub fn paced(self, speed: f64) -> Live {
        Live { speed: Some(speed), ..self }
    }

    /// Lets time pass only by [`Command::advance_to`], each answered by [`Message::Reached`], as is the start. The
    /// result then does not depend on how fast any thread is. Once every sender has gone, the run goes on to its end.
    #[must_use]
    pub fn lockstep(self) -> Live {
        Live { is_lockstep: true, ..self }
    }

    /// Drops a sample instead of waiting when the channel is full. No other message is ever dropped.
    #[must_use]
    pub fn dropping_samples(self) -> Live {
        Live { drops_samples: true, ..self }
    }

    /// Runs on this thread until the run ends, and gives its outcome. After [`Command::pause`], or when the receiver
    /// of messages has gone, it gives `None` and leaves the simulation paused. Commands that were still waiting for
    /// their time are then dropped, other than events. Only a speed that is not positive is an error.
    pub fn run(
        &self,
        simulation: &mut Simulation,
        commands: Receiver<Command>,
        messages: Sender<Message>,
    ) -> Result<Option<Outcome>, Error> {
        if let Some(speed) = self.speed.filter(|speed| speed.is_nan() || *speed <= 0.0) {
            return Err(Error::new(format!("the speed is {speed}")).with_help("give a positive one; 1 is real time"));
        }
        let start = simulation.time().t;
        let link = Link::new(*self, commands, messages);
        let mut session = Session {
            simulation,
            link,
            began: Instant::now(),
            start,
            timed: VecDeque::new(),
            horizon: Some(if self.is_lockstep { start } else { f64::INFINITY }),
        };
        session.run();
        let outcome = session.simulation.outcome().cloned();
        outcome.iter().for_each(|outcome| session.link.tell(Message::Ended(Box::new(outcome.clone()))));
        Ok(outcome)
    }
}

/// The two channels.
struct Link {
    manner: Live,
    /// Absent once every sender has gone.
    commands: Option<Receiver<Command>>,
    /// Commands that have been taken in, and not looked at yet.
    inbox: VecDeque<Command>,
    messages: Sender<Message>,
    is_deserted: bool,
}

impl Link {
    fn new(manner: Live, commands: Receiver<Command>, messages: Sender<Message>) -> Link {
        Link { manner, commands: Some(commands), inbox: VecDeque::new(), messages, is_deserted: false }
    }

    fn tell(&mut self, message: Message) {
        let may_drop = self.manner.drops_samples && matches!(message, Message::Sample { .. });
        let message = match self.messages.try_send(message) {
            Err(refused) if refused.is_full() && !may_drop => refused.into_inner(),
            result => return self.is_deserted |= result.is_err_and(|refused| refused.is_disconnected()),
        };
        loop {
            let commands = self.commands.clone().unwrap_or_else(never);
            select! {
                send(self.messages, message) -> result => return self.is_deserted |= result.is_err(),
                recv(commands) -> command => self.take(command.ok()),
            }
        }
    }

    fn take(&mut self, command: Option<Command>) {
        self.commands.take_if(|_| command.is_none());
        self.inbox.extend(command);
    }

    /// Takes in the commands that are there, after waiting so long for the first.
    fn listen(&mut self, patience: Duration) {
        let Some(commands) = self.commands.clone() else { return std::thread::sleep(patience.min(TICK)) };
        match commands.recv_timeout(patience) {
            Err(error) if error.is_timeout() => {}
            command => self.take(command.ok()),
        }
        // A sender that never rests must not keep the run from going on.
        self.inbox.extend(commands.try_iter().take(commands.len()));
    }

    /// Whether the present advance should go on.
    fn is_wanted(&mut self) -> bool {
        self.listen(Duration::ZERO);
        !self.is_deserted && (self.manner.is_lockstep || self.inbox.is_empty())
    }
}

struct Session<'a> {
    simulation: &'a mut Simulation,
    link: Link,
    /// When the session began, by the wall clock and in the model's time.
    began: Instant,
    start: f64,
    /// What waits for its time, in order.
    timed: VecDeque<(f64, Action)>,
    /// How far the run may go. Absent while it waits for leave.
    horizon: Option<f64>,
}

impl Session<'_> {
    fn run(&mut self) {
        if self.link.manner.is_lockstep {
            // Inputs may need values before the first instant, so that waits too.
            self.horizon = None;
            self.link.tell(Message::Reached(self.now()));
        }
        let mut patience = Duration::ZERO;
        while !self.link.is_deserted && self.simulation.outcome().is_none() {
            let must_wait = self.horizon.is_none() && self.link.inbox.is_empty();
            self.link.listen(if must_wait { Duration::MAX } else { patience });
            // In lockstep, what follows a leave to advance is read only when that has been done.
            while (!self.link.manner.is_lockstep || self.horizon.is_none())
                && let Some(command) = self.link.inbox.pop_front()
            {
                self.schedule(command);
                if self.act().is_break() {
                    return;
                }
            }
            if self.link.commands.is_none() && self.link.inbox.is_empty() {
                self.horizon.get_or_insert(f64::INFINITY);
            }
            patience = Duration::ZERO;
            let Some(horizon) = self.horizon else { continue };

            let wanted = self.timed.front().map_or(horizon, |(due, _)| due.min(horizon));
            let target = wanted.min(self.wall_time().unwrap_or(f64::INFINITY));
            self.simulation.advance_to(target, &mut self.link);
            if self.now() < target || self.simulation.outcome().is_some() {
                continue;
            }
            if self.act().is_break() {
                return;
            }
            if target < wanted {
                patience = TICK;
            } else if target == horizon {
                self.simulation.advance_to(target, &mut self.link);
                if self.simulation.outcome().is_none() {
                    self.horizon = None;
                    self.link.tell(Message::Reached(self.now()));
                }
            }
        }
    }

    fn now(&self) -> f64 {
        self.simulation.time().t
    }

    fn wall_time(&self) -> Option<f64> {
        let speed = self.link.manner.speed.filter(|speed| speed.is_finite())?;
        Some(self.start + speed * self.began.elapsed().as_secs_f64())
    }

    fn refuse(&mut self, result: Result<(), Error>) {
        result.err().into_iter().for_each(|error| self.link.tell(Message::Refused(error)));
    }

    fn schedule(&mut self, Command { time, action }: Command) {
        let now = self.now();
        let is_lockstep = self.link.manner.is_lockstep;
        let t = time.unwrap_or(now);
        let result = match action {
            Action::Send(port, value) => self.simulation.send(port, t, value),
            Action::AdvanceTo(_) if !is_lockstep => {
                Err(Error::new("`advance_to` is for a run in lockstep").with_help("call `Live::lockstep`"))
            }
            Action::AdvanceTo(t) => {
                // It is answered in any case, so that no one waits for ever.
                self.horizon = Some(t.max(now));
                Ok(())
            }
            _ if t.is_nan() || now - t > 1e-13 * now.abs() => {
                Err(Error::new(format!("a command for t = {t:?} comes too late: the run is at t = {now:?}"))
                    .with_help("send it sooner, leave out its time, or run in lockstep"))
            }
            action => {
                self.timed.insert(self.timed.partition_point(|&(due, _)| due <= t), (t, action));
                Ok(())
            }
        };
        self.refuse(result);
    }

    /// Does what is due. Breaks for a pause.
    fn act(&mut self) -> ControlFlow<()> {
        let now = self.now();
        while let Some((_, action)) = self.timed.pop_front_if(|(due, _)| *due <= now) {
            let Action::Set(name, value) = action else { return ControlFlow::Break(()) };
            let result = self.simulation.set(name, value);
            self.refuse(result);
        }
        ControlFlow::Continue(())
    }
}
