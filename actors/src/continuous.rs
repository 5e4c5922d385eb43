//! Actors with continuous states.

use crate::arguments::{elements, limited, scalars, total};
use crate::linear::Linear;
use epicycle_kernel::{Expr, Transition, actor, math};

actor! {
    /// Integrates, within limits if it has any.
    ///
    /// `y' = u`
    ///
    /// At a limit it stops, and leaves as soon as `u` turns. Absent events do nothing. When both are present, `reset`
    /// acts first and `impulse` is added to the result. `y` shows them one microstep later.
    pub Integrator(
        /// The value at the start. Give a vector to integrate a vector.
        x0: Number = "0",
    ) {
        /// The lower limit.
        min: Number = None,
        /// The upper limit.
        max: Number = None,
    }
    ports {
        /// The rate.
        u: In = "real[]",
        /// Adds its value to the state.
        impulse: In<Event> = "optional event real[]",
        /// Sets the state to its value, or to `x0` if it is a pure event.
        reset: In<Event> = "optional event any",
        /// The state.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let mut rate = Expr::from(u);
        if arguments.has("min") {
            body.require("x0 >= min", "give an `x0` within the limits");
            rate = math::select(y.le(min), math::max(u, 0), rate);
        }
        if arguments.has("max") {
            body.require("x0 <= max", "give an `x0` within the limits");
            rate = math::select(y.ge(max), math::min(u, 0), rate);
        }
        body.state("y", x0);
        body.der(y, rate);
        for (event, value) in [(reset, "like(x0, reset, x0)".into()), (impulse, y + impulse)] {
            let value = limited(body, arguments, value);
            body.transition(Transition::new().on(event).set(y, value).quiet());
        }
    }
}

actor! {
    /// A derivative through a first-order filter, `s/(tau*s + 1)`.
    ///
    /// `y = (u - x)/tau`, `x' = y`
    pub Derivative(
        /// The filter's time constant.
        tau: Number = "0.01",
    ) {
        /// The input before the start. Where `u` starts elsewhere, `y` starts with a spike.
        initial: Number = "0",
    }
    ports {
        /// The input.
        u: In = "real[]",
        /// Its filtered rate of change.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.require("tau > 0", "give a positive time constant");
        let x = body.state("x", initial);
        body.signal("y", (u - x) / tau);
        body.der(x, y);
    }
}

actor! {
    /// A linear system in state-space form.
    ///
    /// `x' = A*x + B*u`, `y = C*x + D*u`
    ///
    /// A single input or output is a number, and then `B` or `C` may be a plain list. Without `D`, or with zeros, it
    /// has no feedthrough.
    pub StateSpace(
        /// The n by n state matrix.
        A: Number,
        /// The n by m input matrix.
        B: Number,
        /// The p by n output matrix.
        C: Number,
    ) {
        /// The p by m feedthrough matrix.
        D: Number = None,
        /// The state at the start.
        x0: Number = "0",
    }
    ports {
        /// The input.
        u: In = "real[]",
        /// The output.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let system = Linear::declare(body, arguments)?;
        body.der("x", system.change);
        body.signal("y", system.output);
    }
}

actor! {
    /// A linear system that starts at rest.
    ///
    /// `Y(s) = num(s)/den(s)*U(s)`
    ///
    /// It has feedthrough only if the two have the same degree.
    pub TransferFunction(
        /// The numerator's coefficients, highest power first.
        num: Number,
        /// The denominator's coefficients, highest power first.
        den: Number,
    )
    ports {
        /// The input.
        u: In = "real",
        /// The output.
        y: Out = "real",
    }
    define(body, arguments) {
        let mut b = elements(arguments, "num")?;
        let a = elements(arguments, "den")?;
        if b.len() >= a.len() && b.len() > 1 {
            let padding = arguments.numbers("num").map_or(0, |num| num.iter().take_while(|b| **b == 0.0).count());
            b.drain(..padding);
        }
        if b.len() > a.len() {
            return Err(arguments
                .error("num", "`num` has a higher degree than `den`, so the system would differentiate its input")
                .with_help("add a fast pole to `den`"));
        }
        body.require(a[0].differs(0), "leave out the leading zeros of `den`");
        // The observable form, in which the first state has the size of the output and so suits the tolerances.
        let order = a.len() - 1;
        let x = (order > 0).then(|| body.state("x", vec![0.0; order]));
        let terms = |i: usize| {
            let forced = (i + b.len()).checked_sub(a.len()).map(|i| &b[i] / &a[0] * u);
            total(x.filter(|_| i < order).map(|x| x.at(i as f64)).into_iter().chain(forced))
        };
        body.signal("y", terms(0));
        if let Some(x) = x {
            body.der(x, Expr::array((1..=order).map(|i| terms(i) - &a[i] / &a[0] * y)));
        }
    }
}

actor! {
    /// A PID controller with a filtered derivative, output limits and anti-windup.
    ///
    /// `v = kp*u + integral + kd*s/(tau*s + 1)*u`, `y = clamp(v, min, max)`, `integral' = ki*u + kaw*(y - v)`
    ///
    /// With no `kaw` and `kp = 0`, the integral stops at the limits instead.
    pub Pid(
        /// The proportional gain.
        kp: Number = "1",
        /// The integral gain.
        ki: Number = "0",
        /// The derivative gain.
        kd: Number = "0",
    ) {
        /// The time constant of the derivative's filter.
        tau: Number = "0.01",
        /// The lower limit of the output.
        min: Number = None,
        /// The upper limit of the output.
        max: Number = None,
        /// How fast the integral is drawn back while the output is limited. The default is `abs(ki/kp)`.
        kaw: Number = None,
        /// The integral at the start.
        initial: Number = "0",
    }
    ports {
        /// The error: the set point less the measurement.
        u: In = "real",
        /// The command.
        y: Out = "real",
    }
    define(body, arguments) {
        scalars(arguments, &["kp", "ki", "kd", "tau", "min", "max", "kaw", "initial"])?;
        body.require("tau > 0", "give a positive time constant");
        let integral = body.state("integral", initial);
        let filtered = body.state("filtered", 0);
        // Without a derivative the filter stands still, so that it does not make the model stiff.
        let slope = body.signal("slope", "kd == 0 ? 0 : (u - filtered)/tau");
        body.der(filtered, slope);
        let v = body.signal("v", kp * u + integral + kd * slope);
        let command = limited(body, arguments, v);
        body.signal("y", command);

        let mut rate = ki * u;
        if arguments.has("kaw") {
            body.require("kaw >= 0", "give a `kaw` of 0 or more");
            rate = rate + kaw * (y - v);
        } else if arguments.has("min") || arguments.has("max") {
            let beyond = [("min", "v <= min && ki*u < 0"), ("max", "v >= max && ki*u > 0")];
            let beyond = beyond.iter().filter(|(limit, _)| arguments.has(limit)).map(|&(_, test)| Expr::from(test));
            let stopped = math::select(beyond.fold(false.into(), |a: Expr, b| a | b), 0, &rate);
            rate = math::select(kp.equals(0), stopped, rate + math::abs(ki / kp) * (y - v));
        }
        body.der(integral, rate);
    }
}
