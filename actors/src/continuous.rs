//! Actors with continuous states.

use crate::arguments::elements;
use epicycle_kernel::{Expr, Transition, actor};

actor! {
    /// Integrates: `y' = u`.
    pub Integrator(
        /// The value at the start.
        x0: Number = "0",
    )
    ports {
        /// The rate.
        u: In = "real[]",
        /// Adds its value to the state.
        impulse: In<Event> = "optional event real[]",
        /// Sets the state to its value.
        reset: In<Event> = "optional event real[]",
        /// The state.
        y: Out = "real[]",
    }
    define(body, arguments) {
        body.state("y", x0);
        body.der(y, u);
        body.transition(Transition::new().on(reset).set(y, 0.0 * x0 + reset).quiet());
        body.transition(Transition::new().on(impulse).set(y, y + impulse).quiet());
    }
}

actor! {
    /// A linear system at rest: `Y(s) = num(s)/den(s) * U(s)`.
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
        let (b, a) = (elements(arguments, "num")?, elements(arguments, "den")?);
        if b.len() > a.len() {
            return Err(arguments.error("num", "`num` has a higher degree than `den`"));
        }
        body.require(a[0].differs(0), "leave out the leading zeros of `den`");
        let order = a.len() - 1;
        let forced = |i: usize| (i + b.len()).checked_sub(a.len()).map(|i| &b[i] / &a[0] * u);
        let total = |terms: [Option<Expr>; 3]| terms.into_iter().flatten().reduce(|a, b| a + b).unwrap_or(0.into());
        let x = (order > 0).then(|| body.state("x", vec![0.0; order]));
        let stored = |i: usize| x.filter(|_| i < order).map(|x| x.at(i as f64));
        body.signal("y", total([stored(0), forced(0), None]));
        if let Some(x) = x {
            body.der(x, Expr::array((1..=order).map(|i| total([stored(i), forced(i), Some(-(&a[i] / &a[0]) * y)]))));
        }
    }
}

actor! {
    /// A PID controller: `y = kp*u + ki*∫u + kd*u'`.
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
    }
    ports {
        /// The error.
        u: In = "real",
        /// The command.
        y: Out = "real",
    }
    define(body, arguments) {
        body.state("integral", 0);
        body.state("filtered", 0);
        body.der("integral", "ki*u");
        body.der("filtered", "kd == 0 ? 0 : (u - filtered)/tau");
        body.signal("y", "kp*u + integral + kd*(u - filtered)/tau");
    }
}
