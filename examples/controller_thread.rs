//! A plant is simulated on one thread, and a PI controller runs on another. They talk only through channels.
//!
//! `cargo run --example controller_thread` runs as fast as it can; add `-- paced` for five times real time.

use epicycle::crossbeam_channel::{Receiver, SendError, Sender, bounded};
use epicycle::prelude::*;
use epicycle::{Command, Live, Message};

const PERIOD: f64 = 0.1;
const TARGET: f64 = 20.0;

/// Reads the speed at every period, and answers with a force.
fn control(messages: Receiver<Message>, commands: Sender<Command>) -> Result<(), SendError<Command>> {
    // The road starts to climb half-way.
    commands.send(Command::set("slope", 0.05).at(15.0))?;
    let mut speed = 0.0;
    let mut integral = 0.0;
    let mut ticks = 0;
    for message in messages {
        match message {
            Message::Sample { values, .. } => speed = values[0],
            Message::Reached(t) => {
                integral += PERIOD * (TARGET - speed);
                let force = 1200.0 * integral - 2000.0 * speed;
                if ticks % 30 == 0 {
                    println!("t = {t:4.1} s   speed = {speed:6.3} m/s   force = {force:6.0} N");
                }
                ticks += 1;
                commands.send(Command::set("force", force))?;
                commands.send(Command::advance_to(f64::from(ticks) / PERIOD.recip()))?;
            }
            Message::Refused(error) => eprintln!("{error}"),
            _ => {}
        }
    }
    Ok(())
}

pub(crate) fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut car = Body::new("car");
    let force = car.input("force");
    let slope = car.param("slope", 0.0);
    let speed = car.state("speed", 0.0);
    car.der(speed, (force - 0.4 * speed * speed) / 1000.0 - 9.81 * slope);
    let mut simulation = car.build()?.start(Run::until(30.0).record(speed).every(PERIOD))?;

    let (commands, orders) = bounded(16);
    let (reports, messages) = bounded(16);
    let controller = std::thread::spawn(move || control(messages, commands));
    let live = if std::env::args().any(|it| it == "paced") { Live::new().paced(5.0) } else { Live::new() };
    let outcome = live.lockstep().run(&mut simulation, orders, reports)?.ok_or("the controller left early")?;
    controller.join().map_err(|_| "the controller panicked")??;

    let last = outcome.values["speed"].as_real().unwrap_or_default();
    println!("{}, at {last:.3} m/s", outcome.message);
    assert!((last - TARGET).abs() < 1e-3, "integral action leaves no error on a steady slope");
    Ok(())
}
