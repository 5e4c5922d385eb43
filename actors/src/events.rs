//! Actors between signals and events.

use epicycle_kernel::{Transition, actor};

actor! {
    /// Samples the input's left limit at `offset + k*period`.
    pub Sampler(
        /// The time between samples.
        period: Number,
    ) {
        /// The time of the first sample.
        offset: Number = "0",
    }
    ports {
        /// The signal.
        u: In = "real[]",
        /// The samples.
        y: Out<Event> = "event real[]",
    }
    define(body, arguments) {
        body.require("period > 0", "give a positive period");
        body.state("k", 0);
        body.transition(Transition::new().at("offset + k*period").set("k", "k + 1").emit_value(y, u).quiet());
    }
}

actor! {
    /// Holds the value of the last event.
    pub Hold(
        /// The value before the first event.
        initial: Number = "0",
    )
    ports {
        /// The events.
        u: In<Event> = "event real[]",
        /// The last value.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.state("y", initial);
        body.transition(Transition::new().on(u).set(y, u).quiet());
    }
}

actor! {
    /// Emits an event when the input reaches a level.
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
        let guards = ["rises(u >= level)", "rises(u <= level)", "rises(u >= level) || rises(u <= level)"];
        let guard = guards[arguments.choice("direction", &["rising", "falling", "both"])?];
        body.transition(Transition::new().guard(guard).emit(y).quiet());
    }
}
