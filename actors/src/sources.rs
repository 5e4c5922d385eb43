//! Actors that make signals and events from time alone.

use epicycle_kernel::{Expr, Shape, Transition, actor};

actor! {
    /// A constant: `y = value`.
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
    /// A step: `y = elapsed < at ? before : after`.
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
        body.state("stepped", false);
        body.transition(Transition::new().at("stepped ? inf : at").set("stepped", true).quiet());
        body.signal("y", "stepped ? after : before");
    }
}

actor! {
    /// Ticks at `offset + k*period`.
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
        body.require("period > 0", "give a positive period");
        body.state("k", 0);
        body.transition(Transition::new().at("offset + k*period").set("k", "k + 1").emit(y).quiet());
    }
}

actor! {
    /// Events at given times.
    pub Schedule(
        /// The times, in order.
        times: Number,
        /// A value for each time.
        values: NumbersOrTexts,
    )
    ports {
        /// The events.
        y: Out<Event> = "event real",
    }
    define(body, arguments) {
        let mut values = Expr::from(values);
        if let Some(texts) = arguments.texts("values") {
            values = Expr::array(texts.iter().map(|text| Expr::text(text)));
            body.outputs["y"] = "event text".parse()?;
        }
        let k = body.state("k", 0);
        let next = Transition::new().at("k < len(times) ? times[k] : inf");
        body.transition(next.set(k, k + 1).emit_value(y, values.at(k)).quiet());
    }
}

actor! {
    /// A signal through given points, linear between them and held outside.
    pub Table(
        /// The times, in order.
        times: Number,
        /// A value for each time.
        values: Number,
    )
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        if arguments.shape("times") == Some(Shape::Scalar) {
            return Err(arguments.error("times", "`times` must be a list"));
        }
        body.state("k", "locate(times, 0)");
        let next = Transition::new().at("k < len(times) ? times[k] : inf");
        body.transition(next.set("k", "locate(times, times[k])").quiet());
        body.signal("y", "k == 0 ? values[0] : k == len(times) ? values[k - 1] : \
            values[k - 1] + (values[k] - values[k - 1])*((elapsed - times[k - 1])/(times[k] - times[k - 1]))");
    }
}
