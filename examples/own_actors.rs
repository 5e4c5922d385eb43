//! A library of one's own: an equation actor and a native one, which model files name and Rust code adds.
//!
//! A crate that publishes actors is the module `plumbing` as its `lib.rs`, and depends on `epicycle` alone.

use epicycle::prelude::*;

mod plumbing {
    use epicycle::prelude::*;
    use epicycle::{Name, Named, Registry};

    actor! {
        /// A tank that drains through a hole in its floor.
        ///
        /// `area*level' = inflow - outlet*sqrt(level)`
        pub Tank(
            /// The area of the floor.
            area: Number,
        ) {
            /// The outflow at a level of 1.
            outlet: Number = "1",
        }
        ports {
            /// What flows in.
            inflow: In = "real",
            /// The height of the liquid.
            level: Out = "real",
        }
        define(body, arguments) {
            body.require(area.gt(0), "give the tank a positive area");
            body.state("level", 0);
            body.der(level, (inflow - outlet * sqrt(max(level, 0))) / area);
        }
    }

    actor! {
        /// The median of all the samples so far.
        pub Median()
        ports {
            /// The samples.
            u: In<Event> = "event real",
            /// Their median, from the microstep after each.
            y: Out = "real",
        }
        define(body, arguments) {
            body.native(Sorted { input: u.path(), output: y.path(), samples: Vec::new() });
            body.computed(y, NativeOutput::without_feedthrough().held());
        }
    }

    /// Memory without a bound is what equations cannot have.
    #[derive(Clone)]
    struct Sorted {
        input: Name,
        output: Name,
        samples: Vec<f64>,
    }

    impl Actor for Sorted {
        fn fire(&self, _: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
            outputs.send(self.output, self.samples.get(self.samples.len() / 2).copied().unwrap_or(0.0));
            Ok(())
        }

        fn postfire(&mut self, inputs: &Inputs, _: &mut Agenda) -> Result<(), ActorError> {
            if let Some(sample) = inputs.get(self.input).and_then(Token::as_real) {
                self.samples.insert(self.samples.partition_point(|other| *other < sample), sample);
            }
            Ok(())
        }

        fn save(&self) -> Option<Token> {
            Some(self.samples.clone().into())
        }

        fn restore(&mut self, saved: &Token) -> Result<(), ActorError> {
            let Token::Vector(samples) = saved else { return Err("the saved samples are damaged".into()) };
            self.samples = samples.as_slice().to_vec();
            Ok(())
        }
    }

    /// Lets model files name this library's actors.
    pub fn register(registry: &mut Registry) -> Result<(), Error> {
        registry.register(Tank::TYPE)?.register(Median::TYPE)?;
        Ok(())
    }
}

const MODEL: &str = r#"
connect = ["tap.y -> tank.inflow", "tank.level -> gauge.u", "gauge.y -> median.u"]

[actors]
tap = { type = "Const", value = 3 }
tank = { type = "Tank", area = 0.5, outlet = 2 }
gauge = { type = "Sampler", period = 1 }
median = { type = "Median" }
"#;

/// Runs the tank from a model file and from Rust.
pub fn main() -> Result<(), Error> {
    let mut registry = epicycle::registry();
    plumbing::register(&mut registry)?;
    let plan = epicycle::from_toml(MODEL)?.build_with(&registry)?;
    let median = plan.simulate(Run::until(60.0).record("median.y"))?.last("median.y");

    let mut body = Body::new("tank");
    let tap = body.add("tap", epicycle::actors::Const::new(3));
    let tank = body.add("tank", plumbing::Tank::new(0.5).outlet(2));
    body.connect(tap.y, tank.inflow);
    let level = body.build()?.simulate(Run::until(60.0).record(tank.level))?.last(tank.level);

    // The level settles where the outflow is the inflow: at (3/2)^2.
    for (name, value) in [("median", median), ("last level", level)] {
        let value = value.unwrap_or(f64::NAN);
        println!("{name}: {value:.4}");
        assert!((value - 2.25).abs() < 1e-4);
    }
    Ok(())
}
