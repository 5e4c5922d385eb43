//! Filters and controllers in discrete time.

use crate::arguments::{count, elements, initial_like_input, limited, scalars, total};
use crate::linear::Linear;
use crate::recurrence::{Recurrence, sampled_actor};
use epicycle_kernel::{Arguments, Body, Error, Expr, Timing, math};

/// Declares `length` states that are shaped like the input.
fn registers(body: &mut Body, length: usize) -> Vec<Expr> {
    (1..=length).map(|i| body.state(&format!("z{i}"), "like(u, 0)").into()).collect()
}

/// A filter in the transposed direct form. Both lists of coefficients are divided by `a0` already, and `a` omits it.
fn filter(body: &mut Body, arguments: &Arguments, numerator: &str, b: &[Expr], a: &[Expr]) -> Result<(), Error> {
    let u = Expr::from("u");
    let feedthrough = arguments.numbers(numerator).is_some_and(|b| b[0] != 0.0);
    let z = registers(body, (b.len() - 1).max(a.len()).max(1));
    let output = total([z[0].clone()].into_iter().chain(feedthrough.then(|| &b[0] * &u)));
    let next = (0..z.len()).map(|i| {
        let terms = [z.get(i + 1).cloned(), b.get(i + 1).map(|b| b * &u), a.get(i).map(|a| -a * &output)];
        (z[i].to_string(), total(terms.into_iter().flatten()))
    });
    Recurrence { next: next.collect(), output: output.clone(), feedthrough, idle: "like(u, 0)".into() }
        .declare(body, arguments)
}

sampled_actor! {
    /// Delays by one sample.
    ///
    /// `y[k] = u[k-1]`, and `y[0] = initial`
    ///
    /// It has no feedthrough, so in dataflow it is what lets a loop start.
    UnitDelay(
        /// The first output. The default is 0, false or empty text.
        initial: Number = None,
    ) {}
    ports {
        /// The samples.
        u: In<Samples> = "any",
        /// The samples before.
        y: Out<Samples> = "any",
    }
    define(body, arguments) {
        let idle = Expr::from(initial_like_input(arguments));
        let last = body.state("last", &idle);
        Recurrence { next: vec![("last".into(), u.into())], output: last.into(), feedthrough: false, idle }.declare(body, arguments)?;
    }
}

sampled_actor! {
    /// A finite impulse response filter, which starts at rest.
    ///
    /// `y[k] = taps[0]*u[k] + taps[1]*u[k-1] + ...`
    ///
    /// Each element of a vector is filtered by itself.
    Fir(
        /// The impulse response.
        taps: Number,
    ) {}
    ports {
        /// The samples.
        u: In<Samples> = "real[]",
        /// The filtered samples.
        y: Out<Samples> = "real[]",
    }
    define(body, arguments) {
        filter(body, arguments, "taps", &elements(arguments, "taps")?, &[])?;
    }
}

sampled_actor! {
    /// A recursive filter, which starts at rest.
    ///
    /// `den[0]*y[k] + den[1]*y[k-1] + ... = num[0]*u[k] + num[1]*u[k-1] + ...`
    ///
    /// Each element of a vector is filtered by itself. With `num[0] = 0` it has no feedthrough.
    Iir(
        /// The coefficients of the input, newest first.
        num: Number,
        /// The coefficients of the output, newest first.
        den: Number,
    ) {}
    ports {
        /// The samples.
        u: In<Samples> = "real[]",
        /// The filtered samples.
        y: Out<Samples> = "real[]",
    }
    define(body, arguments) {
        let b = elements(arguments, "num")?;
        let a = elements(arguments, "den")?;
        body.require(a[0].differs(0), "give a `den` that does not start with 0");
        let normalised = |list: &[Expr]| list.iter().map(|coefficient| coefficient / &a[0]).collect::<Vec<_>>();
        filter(body, arguments, "num", &normalised(&b), &normalised(&a[1..]))?;
    }
}

sampled_actor! {
    /// The mean of the last samples.
    ///
    /// `y[k] = (u[k] + ... + u[k-length+1])/length`
    ///
    /// Until it has had that many, it gives the mean of those that it has had.
    MovingAverage(
        /// The number of samples.
        length: Number,
    ) {}
    ports {
        /// The samples.
        u: In<Samples> = "real[]",
        /// Their mean.
        y: Out<Samples> = "real[]",
    }
    define(body, arguments) {
        // The window is summed afresh each time, since a running sum would keep the rounding of samples long gone.
        let past = registers(body, count(arguments, "length")? - 1);
        let window: Vec<Expr> = [u.into()].into_iter().chain(past.clone()).collect();
        let seen = math::min(body.state("seen", 0) + 1, length);
        let mut next: Vec<_> = past.iter().map(Expr::to_string).zip(window.clone()).collect();
        next.push(("seen".into(), seen.clone()));
        Recurrence { next, output: total(window) / seen, feedthrough: true, idle: "like(u, 0)".into() }.declare(body, arguments)?;
    }
}

sampled_actor! {
    /// A linear system in discrete time.
    ///
    /// `x[k+1] = A*x[k] + B*u[k]`, `y[k] = C*x[k] + D*u[k]`
    ///
    /// The matrices are written as for `StateSpace`. Without `D`, or with zeros, it has no feedthrough.
    DiscreteStateSpace(
        /// The n by n state matrix.
        A: Number,
        /// The n by m input matrix.
        B: Number,
        /// The p by n output matrix.
        C: Number,
    ) {
        /// The p by m feedthrough matrix.
        D: Number = None,
        /// The state at the first sample.
        x0: Number = "0",
    }
    ports {
        /// The input.
        u: In<Samples> = "real[]",
        /// The output.
        y: Out<Samples> = "real[]",
    }
    define(body, arguments) {
        let Linear { change, output, outputs, feedthrough } = Linear::declare(body, arguments)?;
        let idle = if outputs == 1 { 0.into() } else { vec![0; outputs].into() };
        Recurrence { next: vec![("x".into(), change)], output, feedthrough, idle }.declare(body, arguments)?;
    }
}

sampled_actor! {
    /// A PID controller in discrete time, with output limits and anti-windup.
    ///
    /// `y[k] = clamp(kp*u[k] + i[k] + d[k], min, max)`, `i[k] = i[k-1] + ki*T*u[k-1]`,
    /// `d[k] = (tau*d[k-1] + kd*(u[k] - u[k-1]))/(tau + T)`
    ///
    /// `T` is the time since the sample before, or `period` if that is given. At the first sample `i` is `initial` and
    /// `d` is 0. A sample is left out of the integral if the output was at a limit and it would push further.
    DiscretePid(
        /// The proportional gain.
        kp: Number = "1",
        /// The integral gain.
        ki: Number = "0",
        /// The derivative gain.
        kd: Number = "0",
    ) {
        /// The time constant of the derivative's filter.
        tau: Number = "0",
        /// The lower limit of the output.
        min: Number = None,
        /// The upper limit of the output.
        max: Number = None,
        /// The integral at the start.
        initial: Number = "0",
    }
    ports {
        /// The error: the set point less the measurement.
        u: In<Samples> = "real",
        /// The command.
        y: Out<Samples> = "real",
    }
    define(body, arguments) {
        scalars(arguments, &["kp", "ki", "kd", "tau", "min", "max", "initial", "period"])?;
        body.require("tau >= 0", "give a time constant of 0 or more");
        if arguments.has("period") && arguments.timing() != Timing::Signals {
            body.require("period > 0", "give a positive period");
        }
        let running = body.state("running", false);
        let sum = body.state("integral", initial);
        let [rate, slope, last_error, last_time] = ["rate", "derivative", "last_error", "last_time"].map(|name| body.state(name, 0));
        let gap = if arguments.has("period") { Expr::from("period") } else { math::elapsed() - last_time };
        let integral = sum + rate * &gap;
        let lag = tau + &gap;
        let derivative = math::select(running & lag.gt(0), (tau * slope + kd * (u - last_error)) / &lag, slope);
        let wanted = kp * u + &integral + &derivative;
        let output = limited(body, arguments, &wanted);
        let winding = ((&wanted - &output) * ki * u).gt(0);
        let next = [
            ("running", true.into()),
            ("integral", integral),
            ("rate", math::select(winding, 0, ki * u)),
            ("derivative", derivative),
            ("last_error", u.into()),
            ("last_time", math::elapsed()),
        ];
        let next = next.map(|(state, value)| (state.to_owned(), value)).into();
        Recurrence { next, output, feedthrough: true, idle: 0.into() }.declare(body, arguments)?;
    }
}
