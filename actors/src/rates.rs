//! Changes of the sample rate.

use crate::arguments::count;
use crate::recurrence::{own_clock, sampled_actor};
use epicycle_kernel::{Error, Expr, Timing, Transition, math};

sampled_actor! {
    /// Raises the sample rate.
    ///
    /// `y[factor*k] = u[k]`, and the samples between are filled in.
    ///
    /// The new samples are evenly spaced in time. Outside dataflow that takes the input's `period`, also for events.
    UpSample(
        /// How many samples it makes of each.
        factor: Number,
    ) {
        /// What goes between: `zero`, or `hold` to repeat the sample.
        fill: Text = "zero",
    }
    ports {
        /// The samples.
        u: In<Samples> = "any",
        /// The faster samples. In dataflow, this port holds the whole block of one firing.
        y: Out<Samples> = "any",
    }
    define(body, arguments) {
        let length = count(arguments, "factor")?;
        let repeats = arguments.choice("fill", &["zero", "hold"])? == 1;
        let filler = |sample: Expr| if repeats { sample } else { math::like(sample) };
        if arguments.timing() == Timing::Fired {
            body.outputs["y"].rate = length as u32;
            let block = Expr::array((0..length).map(|i| if i == 0 { u.into() } else { filler(u.into()) }));
            body.signal("y", if length == 1 { u.into() } else { block });
            return Ok(());
        }
        if !arguments.has("period") {
            return Err(Error::new("it cannot tell how to space the new samples")
                .with_help("give it the `period` of its input, or use an `sdf` director"));
        }
        let sample = body.state("sample", "like(u)");
        let start = body.state("start", 0);
        let sent = body.state("sent", factor);
        let take = Transition::new().set(sample, u).set(start, "elapsed").set(sent, 1).quiet();
        let between = Transition::new().at("sent < factor ? start + sent*period/factor : inf").set(sent, sent + 1).quiet();
        if arguments.timing() == Timing::Events {
            body.require("period > 0", "give a positive period");
            body.transition(take.on(u).emit_value(y, u));
            body.transition(between.emit_value(y, filler(sample.into())));
        } else {
            let due = own_clock(body, arguments)?;
            body.transition(take.guard(&due).set("due", false));
            body.transition(between);
            body.signal("y", math::select(due, u, math::select(sent.equals(1), sample, filler(sample.into()))));
        }
    }
}

sampled_actor! {
    /// Lowers the sample rate, with no filtering.
    ///
    /// `y[k] = u[factor*k + phase]`
    ///
    /// Each sample that it keeps comes out at the time at which it came in.
    DownSample(
        /// It keeps one sample of so many.
        factor: Number,
    ) {
        /// Which one it keeps, from 0 to `factor - 1`.
        phase: Number = "0",
    }
    ports {
        /// The samples.
        u: In<Samples> = "any",
        /// The slower samples.
        y: Out<Samples> = "any",
    }
    define(body, arguments) {
        let length = count(arguments, "factor")?;
        let skipped = match arguments.numbers("phase").map(|numbers| &numbers[..]) {
            Some(&[phase]) if phase.fract() == 0.0 && (0.0..length as f64).contains(&phase) => phase as usize,
            _ => {
                let help = format!("give a whole number from 0 to {}", length - 1);
                return Err(arguments.error("phase", "`phase` is out of range").with_help(help));
            }
        };
        if arguments.timing() == Timing::Fired {
            // With tokens waiting from the start, the sample to keep is the one that completes a block.
            body.inputs["u"].rate = length as u32;
            body.inputs["u"].delay = (length - 1 - skipped) as u32;
            body.signal("y", if length == 1 { u.into() } else { u.at(length as f64 - 1.0) });
            return Ok(());
        }
        let wait = body.state("wait", phase);
        let step = Transition::new().set(wait, "wait == 0 ? factor - 1 : wait - 1").quiet();
        if arguments.timing() == Timing::Events {
            body.transition(Transition::new().on(u).guard(wait.equals(0)).emit_value(y, u).quiet());
            body.transition(step.on(u));
        } else {
            let due = own_clock(body, arguments)?;
            let held = body.state("held", "like(u)");
            body.transition(step.guard(&due).set("due", false).set(held, y));
            body.signal("y", math::select(due & wait.equals(0), u, held));
        }
    }
}
