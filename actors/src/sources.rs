//! Actors that make signals and events from time alone.

use crate::arguments::{exclusive, scalars};
use epicycle_kernel::{Arguments, Body, Error, Transition, actor};

/// A transition that fires at `offset + k*period`, where these are parameters of the actor.
pub fn periodic(body: &mut Body, arguments: &Arguments) -> Result<Transition, Error> {
    scalars(arguments, &["period", "offset"])?;
    body.require("period > 0", "give a positive period");
    body.require("offset >= 0", "give an offset of 0 or more");
    body.state("ticks", 0);
    // An infinite period gives one tick.
    Ok(Transition::new().at("ticks == 0 ? offset : offset + ticks*period").set("ticks", "ticks + 1").quiet())
}

/// Declares whichever of `frequency` and `period` was left out.
fn frequency_and_period(body: &mut Body, arguments: &Arguments) -> Result<(), Error> {
    exclusive(arguments, "frequency", "period")?;
    if arguments.has("period") {
        body.require("period > 0", "give a positive period");
        body.param("frequency", "1/period");
    } else {
        if !arguments.has("frequency") {
            body.param("frequency", 1);
        }
        body.param("period", "1/frequency");
    }
    Ok(())
}

actor! {
    /// A constant.
    ///
    /// `y = value`
    pub Const(
        /// A number or an array.
        value: Number,
    )
    ports {
        /// The value.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.signal("y", value);
    }
}

actor! {
    /// A step.
    ///
    /// `y = elapsed < at ? before : after`
    ///
    /// The new value holds from microstep 1, so a `Sampler` at the same time reads the old one.
    pub Step(
        /// The time of the step.
        at: Number,
    ) {
        /// The value before it.
        before: Number = "0",
        /// The value after it.
        after: Number = "1",
    }
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["at"])?;
        body.state("stepped", "at < 0");
        body.transition(Transition::new().at("stepped ? inf : at").set("stepped", true).quiet());
        body.signal("y", "stepped ? after : before");
    }
}

actor! {
    /// A ramp.
    ///
    /// `y = initial + slope*max(elapsed - start, 0)`
    pub Ramp(
        /// The rate of change.
        slope: Number = "1",
    ) {
        /// The time at which it starts to rise.
        start: Number = "0",
        /// The value until then.
        initial: Number = "0",
    }
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["start"])?;
        body.signal("y", "initial + slope*(elapsed >= start ? elapsed - start : 0)");
    }
}

actor! {
    /// A sine wave.
    ///
    /// `y = offset + amplitude*sin(2*pi*frequency*elapsed + phase)`
    pub Sine(
        /// The peak value.
        amplitude: Number = "1",
        /// Cycles per unit of time: 1 unless this or `period` is given.
        frequency: Number = None,
    ) {
        /// The phase at the start, in radians.
        phase: Number = "0",
        /// The mean value.
        offset: Number = "0",
        /// The time of one cycle, for model files that give no `frequency`.
        period: Number = None,
    }
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        exclusive(arguments, "frequency", "period")?;
        if !arguments.has("frequency") {
            frequency_and_period(body, arguments)?;
        }
        body.signal("y", "offset + amplitude*sin(2*pi*frequency*elapsed + phase)");
    }
}

actor! {
    /// A square wave, which starts high.
    ///
    /// `y = offset + (elapsed % period < duty*period ? amplitude : -amplitude)`
    pub Square(
        /// The distance of each level from `offset`.
        amplitude: Number = "1",
        /// Cycles per unit of time: 1 unless this or `period` is given.
        frequency: Number = None,
    ) {
        /// The fraction of each cycle for which it is high.
        duty: Number = "0.5",
        /// The value midway between the levels.
        offset: Number = "0",
        /// The time of one cycle, for model files that give no `frequency`.
        period: Number = None,
    }
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["frequency", "period", "duty"])?;
        frequency_and_period(body, arguments)?;
        body.require("0 < frequency < inf", "give a positive frequency");
        body.require("0 <= duty <= 1", "give a duty from 0 to 1");
        body.state("cycles", 0);
        body.state("high", true);
        let edge = Transition::new().at("(high ? cycles + duty : cycles)*period");
        body.transition(edge.set("high", "!high").set("cycles", "high ? cycles + 1 : cycles").quiet());
        body.signal("y", "offset + (duty == 1 || high && duty > 0 ? amplitude : -amplitude)");
    }
}

actor! {
    /// A rectangular pulse, or a train of them.
    ///
    /// `y = start + k*period <= elapsed < start + k*period + width ? amplitude : 0`, for k = 0, 1, ...
    pub Pulse(
        /// How long each pulse lasts.
        width: Number,
    ) {
        /// The time of the first rising edge.
        start: Number = "0",
        /// The height.
        amplitude: Number = "1",
        /// The time between rising edges. By default there is one pulse.
        period: Number = "inf",
    }
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["width", "start", "period"])?;
        body.require("0 < width < period", "give a positive width that is less than the period");
        body.require("start >= 0", "give a start of 0 or more");
        body.state("pulses", 0);
        body.state("high", false);
        let edge = Transition::new().at("(pulses == 0 ? start : start + pulses*period) + (high ? width : 0)");
        body.transition(edge.set("high", "!high").set("pulses", "high ? pulses + 1 : pulses").quiet());
        body.signal("y", "high ? amplitude : 0");
    }
}

actor! {
    /// Pulse-width modulation, by comparison with a sawtooth.
    ///
    /// `y = elapsed % period < u*period ? high : low`
    ///
    /// A duty that changes within a period takes effect at once. To fix it for each period, sample and hold it.
    pub Pwm(
        /// The period of the carrier.
        period: Number,
    ) {
        /// The value while on.
        high: Number = "1",
        /// The value while off.
        low: Number = "0",
    }
    ports {
        /// The duty, from 0 to 1.
        u: In = "real",
        /// The modulated signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["period"])?;
        body.require("0 < period < inf", "give a positive period");
        body.state("cycles", 0);
        body.transition(Transition::new().at("(cycles + 1)*period").set("cycles", "cycles + 1").quiet());
        body.signal("y", "u >= 1 || u > 0 && elapsed < (cycles + u)*period ? high : low");
    }
}

actor! {
    /// A clock.
    ///
    /// `y` is present at `elapsed = offset + k*period`, for k = 0, 1, ...
    pub Clock(
        /// The time between ticks.
        period: Number,
    ) {
        /// The time of the first tick.
        offset: Number = "0",
    }
    ports {
        /// The ticks.
        y: Out<Event> = "event",
    }
    define(body, arguments) {
        let tick = periodic(body, arguments)?;
        body.transition(tick.emit(y));
    }
}

actor! {
    /// Events at random, as a Poisson process.
    ///
    /// The gaps are independent and exponential, with mean `1/rate`. They depend only on the seed and the actor's path.
    pub PoissonClock(
        /// The mean number of events per unit of time.
        rate: Number,
    )
    ports {
        /// The events.
        y: Out<Event> = "event",
    }
    define(body, arguments) {
        scalars(arguments, &["rate"])?;
        body.require("0 <= rate < inf", "give a rate of 0 or more");
        body.state("next", "rate > 0 ? exponential(rate) : 0");
        let arrival = Transition::new().at("rate > 0 ? next : inf");
        body.transition(arrival.set("next", "elapsed + exponential(rate)").emit(y).quiet());
    }
}

actor! {
    /// Band-limited white noise: Gaussian values, each held for one period.
    ///
    /// `y = normal(mean, sd)`, drawn anew at `elapsed = k*period`
    ///
    /// The values depend only on the seed and the actor's path. With an array for `mean` or `sd`, each element is
    /// drawn by itself.
    pub Noise(
        /// The time between draws. The spectrum is flat well below `1/period`.
        period: Number,
    ) {
        /// The standard deviation: 1 unless this or `power` is given.
        sd: Number = None,
        /// The two-sided spectral density, which sets `sd = sqrt(power/period)`.
        power: Number = None,
        /// The mean.
        mean: Number = "0",
    }
    ports {
        /// The noise.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["period"])?;
        exclusive(arguments, "sd", "power")?;
        body.require("0 < period < inf", "give a positive period");
        if arguments.has("power") {
            body.require("power >= 0", "give a power of 0 or more");
            body.param("sd", "sqrt(power/period)");
        } else if arguments.has("sd") {
            body.require("sd >= 0", "give a standard deviation of 0 or more");
        } else {
            body.param("sd", 1);
        }
        body.state("y", "normal(mean, sd)");
        body.state("draws", 1);
        let draw = Transition::new().at("draws*period").set("draws", "draws + 1");
        body.transition(draw.set(y, "normal(mean, sd)").quiet());
    }
}
