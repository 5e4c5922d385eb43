//! Limits, hysteresis and friction.

use crate::arguments::{limited, scalars};
use epicycle_kernel::{Error, Timing, Transition, actor};

actor! {
    /// Keeps a signal within limits.
    ///
    /// `y = clamp(u, min, max)`
    pub Saturation(
        /// The lower limit.
        min: Number = None,
        /// The upper limit.
        max: Number = None,
    )
    ports {
        /// The input.
        u: In = "real[]",
        /// The limited input.
        y: Out = "real[]",
    }
    define(body, arguments) {
        if !arguments.has("min") && !arguments.has("max") {
            return Err(Error::new("there are no limits").with_help("give `min`, `max` or both"));
        }
        let value = limited(body, arguments, u);
        body.signal("y", value);
    }
}

actor! {
    /// Gives 0 within a zone, and the distance from the zone outside it.
    ///
    /// `y = u - clamp(u, min, max)`
    pub DeadZone(
        /// The lower edge of the zone.
        min: Number,
        /// The upper edge of the zone.
        max: Number,
    )
    ports {
        /// The input.
        u: In = "real[]",
        /// What lies beyond the zone.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let inside = limited(body, arguments, u);
        body.signal("y", u - inside);
    }
}

actor! {
    /// A relay with hysteresis.
    ///
    /// `y` becomes `high` when `u >= on`, and `low` when `u <= off`.
    ///
    /// It switches one microstep after the input arrives, and has no feedthrough.
    pub Relay(
        /// The level at which it switches on.
        on: Number,
        /// The level at which it switches off, below `on`.
        off: Number,
    ) {
        /// The output while on.
        high: Number = "1",
        /// The output while off.
        low: Number = "0",
        /// Whether it starts on: `true` or `false`.
        initial: Number = "false",
    }
    ports {
        /// The input.
        u: In = "real",
        /// `high` or `low`.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["on", "off", "initial"])?;
        body.require("off < on", "give an `off` below `on`, and swap `high` and `low` to invert the relay");
        let closed = body.state("closed", initial);
        body.transition(Transition::new().guard("closed ? u <= off : u >= on").set(closed, !closed).quiet());
        body.signal("y", "closed ? high : low");
    }
}

actor! {
    /// Follows the input, no faster than a given rate.
    ///
    /// `y' = u > y ? rate : -falling`, and `y = u` for as long as `y` can keep up
    ///
    /// It follows by sliding, so it needs `sliding = true`. With `tau` it is smooth instead:
    /// `y' = clamp((u - y)/tau, -falling, rate)`.
    pub RateLimiter(
        /// The fastest rise.
        rate: Number,
    ) {
        /// The fastest fall, as a positive number. The default is `rate`.
        falling: Number = None,
        /// The output at the start.
        initial: Number = "0",
        /// The time constant with which it closes the last of the gap.
        tau: Number = None,
    }
    ports {
        /// The input.
        u: In = "real[]",
        /// The limited input.
        y: Out = "real[]",
    }
    define(body, arguments) {
        for name in ["rate", "falling", "tau"].into_iter().filter(|name| arguments.has(name)) {
            body.require(format!("{name} > 0"), &format!("give a positive `{name}`"));
        }
        if !arguments.has("falling") {
            body.param("falling", rate);
        }
        body.state("y", initial);
        if arguments.timing() == Timing::Fired {
            let last = body.state("last", 0);
            let aim = if arguments.has("tau") { "u + (y - u)*exp((last - elapsed)/tau)" } else { "u" };
            let reached = format!("clamp({aim}, y - falling*(elapsed - last), y + rate*(elapsed - last))");
            body.transition(Transition::new().set(y, reached).set(last, "elapsed").quiet());
        } else if arguments.has("tau") {
            body.der(y, "clamp((u - y)/tau, -falling, rate)");
        } else {
            body.der(y, "u > y ? rate : u < y ? -falling : 0");
        }
    }
}

actor! {
    /// Play between two parts: the output stands still until the input has taken up the gap, and then moves with it.
    ///
    /// `y' = u'` while `abs(u - y) = width/2` and `u` pushes, and otherwise `y' = 0`
    ///
    /// It follows by sliding, so it needs `sliding = true`. A jump of the input drags the output along at once.
    pub Backlash(
        /// The whole width of the gap.
        width: Number,
    ) {
        /// The output at the start, if that is within the gap.
        initial: Number = "0",
    }
    ports {
        /// The position of the driving part.
        u: In = "real[]",
        /// The position of the driven part.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.require("width > 0", "give a positive width");
        let position = body.state("position", initial);
        if arguments.timing() == Timing::Fired {
            body.signal("y", "clamp(position, u - width/2, u + width/2)");
            body.transition(Transition::new().set(position, y).quiet());
        } else {
            // Any speed above the input's gives the same sliding motion.
            body.der(position, "position < u - width/2 ? 1e12*width : position > u + width/2 ? -1e12*width : 0");
            // A corner right on the surface that it slides along would be tangled up with whatever follows the output.
            body.signal("y", "position < u - 0.501*width ? u - width/2 : position > u + 0.501*width ? u + width/2 : position");
            let jumped = "max(abs(position - u)/width) > 0.501";
            body.transition(Transition::new().guard(jumped).set(position, y).quiet());
        }
    }
}

actor! {
    /// Rounds to the nearest multiple of a step.
    ///
    /// `y = step*round(u/step)`
    ///
    /// Each jump is located exactly.
    pub Quantizer(
        /// The distance between levels.
        step: Number,
    )
    ports {
        /// The input.
        u: In = "real[]",
        /// The nearest level.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.require("step > 0", "give a positive step");
        body.signal("y", "step*round(u/step)");
    }
}

actor! {
    /// Dry and viscous friction, to be subtracted from the driving force.
    ///
    /// `y = force*sign(u) + viscous*u`
    ///
    /// A body that the other forces cannot move sticks, by sliding on `u = 0`, and `y` then balances them.
    pub CoulombFriction(
        /// The size of the dry friction.
        force: Number,
    ) {
        /// The viscous coefficient.
        viscous: Number = "0",
    }
    ports {
        /// The velocity.
        u: In = "real[]",
        /// The friction, with the sign of the velocity.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.require("force >= 0", "give a force of 0 or more");
        body.signal("y", "force*sign(u) + viscous*u");
    }
}
