//! Actors between signals and events.

use crate::arguments::{initial_like_input, scalars};
use crate::maths::formula;
use crate::sources::periodic;
use epicycle_kernel::{Transition, actor, math};

actor! {
    /// Samples a signal.
    ///
    /// `y` is present at `elapsed = offset + k*period`, with the left limit of `u`.
    ///
    /// A jump of the input at the same time is seen by the next sample, so a sampler breaks a feedback loop.
    pub Sampler(
        /// The time between samples.
        period: Number,
    ) {
        /// The time of the first sample.
        offset: Number = "0",
    }
    ports {
        /// The signal.
        u: In = "any",
        /// The samples.
        y: Out<Event> = "event any",
    }
    define(body, arguments) {
        let tick = periodic(body, arguments)?;
        body.transition(tick.emit_value(y, u));
    }
}

actor! {
    /// A zero-order hold.
    ///
    /// `y` is the value of the last event on `u`.
    ///
    /// It changes one microstep after the event, and stays while `u` is absent.
    pub Hold(
        /// The value before the first event. The default is 0, false or empty text.
        initial: Number = None,
    )
    ports {
        /// The events.
        u: In<Event> = "event any",
        /// The last value.
        y: Out = "any",
    }
    define(body, arguments) {
        body.state("y", initial_like_input(arguments));
        body.transition(Transition::new().on(u).set(y, u).quiet());
    }
}

actor! {
    /// Detects when a signal reaches a level.
    ///
    /// `y` is present one microstep after `rises(u >= level)`, or for a falling signal `rises(u <= level)`.
    ///
    /// A jump across the level counts. Starting on the level does not.
    pub LevelCrossing(
        /// The level.
        level: Number = "0",
    ) {
        /// `rising`, `falling` or `both`.
        direction: Text = "both",
    }
    ports {
        /// The signal.
        u: In = "real",
        /// The crossings.
        y: Out<Event> = "event",
    }
    define(body, arguments) {
        scalars(arguments, &["level"])?;
        let guards = ["rises(u >= level)", "rises(u <= level)", "rises(u >= level) || rises(u <= level)"];
        let guard = guards[arguments.choice("direction", &["rising", "falling", "both"])?];
        body.transition(Transition::new().guard(guard).emit(y).quiet());
    }
}

actor! {
    /// Reports each time that a condition stops holding, and lets the run go on.
    ///
    /// `y` is present one microstep after `rises(!condition)`, and at the start if the condition fails there.
    ///
    /// Each name in the condition is an input, as in an `Expression`. Inputs that change together are judged together.
    pub InvariantMonitor(
        /// What should hold, such as `abs(u) <= 1`. The default takes a boolean input.
        condition: Text = "u",
    )
    ports {
        /// The inputs, or whatever else the condition calls them.
        u: Numbered<In> = "any",
        /// The violations.
        y: Out<Event> = "event",
        /// Whether the condition holds.
        holds: Out = "bool",
    }
    define(body, arguments) {
        let condition = formula(body, arguments, "condition")?;
        body.signal("holds", condition);
        let fresh = body.state("just_started", true);
        body.transition(Transition::new().guard(math::rises(!holds) | (fresh & !holds)).emit(y).quiet());
        body.transition(Transition::new().guard(fresh).set(fresh, false).quiet());
    }
}

actor! {
    /// Tells when a signal is within a band, however narrow.
    ///
    /// `y = abs(u - center) <= width/2`
    ///
    /// The events come one microstep after `y` changes. A jump over the whole band is not seen.
    pub ThresholdMonitor(
        /// The middle of the band.
        center: Number = "0",
        /// The whole width of the band.
        width: Number,
    )
    ports {
        /// The signal.
        u: In = "real",
        /// Whether it is within the band.
        y: Out = "bool",
        /// It has come into the band.
        entered: Out<Event> = "event",
        /// It has left the band.
        exited: Out<Event> = "event",
    }
    define(body, arguments) {
        scalars(arguments, &["center", "width"])?;
        body.require("width > 0", "give a positive width, or use a `LevelCrossing`");
        body.signal("y", "center - width/2 <= u <= center + width/2");
        body.transition(Transition::new().guard("rises(y)").emit(entered).quiet());
        body.transition(Transition::new().guard("rises(!y)").emit(exited).quiet());
    }
}

actor! {
    /// Counts events.
    ///
    /// `y = initial + step*(events on u - events on down)`, since the last `reset`
    ///
    /// Absent inputs do nothing. Of simultaneous ones, `reset` acts first and the others count after it. `y` changes
    /// one microstep later.
    pub Counter() {
        /// The count at the start and after a reset.
        initial: Number = "0",
        /// What each event counts for.
        step: Number = "1",
    }
    ports {
        /// Counts up.
        u: In<Event> = "event",
        /// Counts down.
        down: In<Event> = "optional event",
        /// Starts again.
        reset: In<Event> = "optional event",
        /// The count.
        y: Out = "real",
    }
    define(body, arguments) {
        scalars(arguments, &["initial", "step"])?;
        body.state("y", initial);
        for (event, count) in [(reset, initial.into()), (u, y + step), (down, y - step)] {
            body.transition(Transition::new().on(event).set(y, count).quiet());
        }
    }
}

actor! {
    /// Emits an event some time after it was last started, as a watchdog does.
    ///
    /// `y` is present at `duration` after the last event on `u`.
    ///
    /// A start while it runs begins the wait again. A start together with `cancel` wins. Neither stops an event that
    /// is due at that same time.
    pub Timer(
        /// The time to wait.
        duration: Number,
    )
    ports {
        /// Starts it.
        u: In<Event> = "event",
        /// Stops it.
        cancel: In<Event> = "optional event",
        /// The time is up.
        y: Out<Event> = "event",
        /// The time left, or 0 while it is stopped.
        remaining: Out = "real",
    }
    define(body, arguments) {
        scalars(arguments, &["duration"])?;
        body.require("0 <= duration < inf", "give a duration of 0 or more");
        let running = body.state("running", false);
        let deadline = body.state("deadline", 0);
        body.transition(Transition::new().at("running ? deadline : inf").set(running, false).emit(y).quiet());
        body.transition(Transition::new().on(cancel).set(running, false).quiet());
        body.transition(Transition::new().on(u).set(running, true).set(deadline, "elapsed + duration").quiet());
        body.signal("remaining", "running ? deadline - elapsed : 0");
    }
}
