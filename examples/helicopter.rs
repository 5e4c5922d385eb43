//! A model helicopter takes off, hovers, gathers speed, climbs and levels out: `helicopter.toml`, built in Rust.
//!
//! ```text
//! cargo run --release --example helicopter              # fly
//! cargo run --release --example helicopter saved.toml   # fly, and save the model as a file
//! ```
//!
//! It has three levels. This file closes the loop, `flight_modes.rs` holds the machine of flight modes, and each mode
//! is a diagram of the regulators in `regulator.rs`. Units are SI. x points forward and z points down.

mod helicopter {
    pub mod airframe;
    pub mod flight_modes;
    pub mod linearizer;
    pub mod regulator;
}

use epicycle::Plot;
use epicycle::actors::Schedule;
use epicycle::prelude::*;
use helicopter::airframe::Airframe;
use helicopter::flight_modes::FlightModes;
use helicopter::linearizer::Linearizer;

/// The closed loop, with the settings of its run.
pub fn take_off() -> Model {
    let mut body = Body::new("helicopter");
    let pilot = body.add("pilot", Schedule::new([20], [1]));
    let control = body.add("control", FlightModes { cruise_speed: 5.0, low: -2.0, high: -10.0 });
    // The linearizer has a copy of its own, so `airframe.m` can differ from the `linearizer.m` that it believes in.
    let linearizer = body.add("linearizer", Linearizer { believed: Airframe::MODEL });
    let airframe = body.add("airframe", Airframe::MODEL);

    // Commands go down the chain. Ports are typed: `pilot.y` is an event, so wiring it to `tilt` would not compile.
    body.connect(pilot.y, control.go);
    body.connect(linearizer.thrust, airframe.thrust);
    body.connect(linearizer.tilt, airframe.tilt);

    // The linearizer needs the attitude.
    body.connect(airframe.pitch, linearizer.pitch);
    body.connect(airframe.pitch_rate, linearizer.w);
    body.connect(airframe.pitch_accel, linearizer.dw);

    // The controller needs each position and its first four derivatives. Two are measured, and two are estimated.
    for (control, linearizer, motion) in [(control.x, linearizer.x, airframe.x), (control.z, linearizer.z, airframe.z)]
    {
        let chain = [motion.position, motion.velocity, motion.acceleration, linearizer.third, linearizer.fourth];
        for (source, input) in chain.into_iter().zip(control.chain) {
            body.connect(source, input);
        }
        body.connect(control.command, linearizer.command);
    }

    let x = airframe.x;
    let z = airframe.z;
    let recorded = [x.position, x.velocity, z.position, z.velocity, airframe.pitch];
    Model::new(body)
        .with_run(recorded.into_iter().fold(Run::until(70.0).rtol(1e-10).atol(1e-12), Run::record))
        .with_plot(Plot::of(z.position).against(x.position).title("Flight path").flip_y())
        .with_plot(Plot::of(x.velocity).and(z.velocity).title("Velocity"))
        .with_plot(Plot::of(airframe.pitch).title("Pitch"))
}

fn main() -> Result<(), Error> {
    let model = take_off();
    let flight = model.build()?.simulate(Run::new())?;

    for visit in &flight.visits {
        println!("{:>9.5} s to {:>8.5} s  {}", visit.start, visit.end, visit.mode);
    }
    println!("\n{}", flight.outcome.message);
    for signal in ["airframe.px", "airframe.vx", "airframe.pz"] {
        println!("{signal} = {:.6}", flight.last(signal).expect("it is recorded"));
    }

    if let Some(path) = std::env::args_os().nth(1) {
        epicycle::save(&model, path)?;
    }
    Ok(())
}
