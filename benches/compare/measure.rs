//! Timing a model.

use epicycle::prelude::*;
use epicycle::{Interest, Occurrence};
use std::time::Instant;

/// Repeats stop once they have taken this many seconds in all.
const PATIENCE: f64 = 2.0;
const MOST_REPEATS: usize = 200;

pub fn seconds<R>(work: impl FnOnce() -> R) -> (f64, R) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// The shortest time of each piece of work, run in turn so that all see the same machine.
pub fn best<const N: usize>(mut works: [&mut dyn FnMut(); N]) -> [f64; N] {
    let mut best = [f64::INFINITY; N];
    let mut spent = 0.0;
    for repeat in 0..MOST_REPEATS {
        for (best, work) in best.iter_mut().zip(&mut works) {
            let (taken, ()) = seconds(work);
            *best = best.min(taken);
            spent += taken;
        }
        if spent > PATIENCE && repeat >= 2 {
            break;
        }
    }
    best
}

/// Keeps the times of the transitions, as the peers do.
#[derive(Default)]
struct Switches {
    times: Vec<f64>,
}

impl Observer for Switches {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn event(&mut self, event: &Occurrence) {
        self.times.push(event.time.t);
    }
}

/// The recorded signals at the end, and the time of every switch.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    pub last: Vec<f64>,
    pub events: Vec<f64>,
}

pub fn answer(mut simulation: Simulation) -> Answer {
    let mut switches = Switches::default();
    let outcome = simulation.run(&mut switches);
    assert_eq!(outcome.status, Status::Finished, "{}", outcome.message);
    Answer { last: outcome.values.values().filter_map(Token::as_real).collect(), events: switches.times }
}

pub fn run(plan: &Plan) -> Answer {
    answer(plan.start(Run::new()).unwrap())
}

pub struct Timing {
    /// Checking and planning the model.
    pub build: f64,
    /// That and a first run, in which the code is compiled.
    pub cold: f64,
    /// A later run.
    pub warm: f64,
}

/// Runs with no observer, and gives the number of transitions.
pub fn unobserved(plan: &Plan) -> u64 {
    let mut simulation = plan.start(Run::new()).unwrap();
    let outcome = simulation.run(&mut ());
    assert_eq!(outcome.status, Status::Finished, "{}", outcome.message);
    outcome.stats.transitions
}

pub fn time(model: &Model, is_observed: bool) -> Timing {
    let once = |plan: &Plan| if is_observed { drop(run(plan)) } else { _ = unobserved(plan) };
    let plan = model.build().unwrap();
    let [build, cold] = best([&mut || drop(model.build()), &mut || once(&model.build().unwrap())]);
    let [warm] = best([&mut || once(&plan)]);
    Timing { build, cold, warm }
}

pub fn duration(seconds: f64) -> String {
    let (value, unit) = match seconds {
        1.0.. => (seconds, "s"),
        1e-4.. => (seconds * 1e3, "ms"),
        _ => (seconds * 1e6, "µs"),
    };
    format!("{value:.*} {unit}", if value < 10.0 { 2 } else { usize::from(value < 100.0) })
}
