//! The workloads that have a peer.

use crate::measure::{self, Answer, duration};
use crate::models::{self, file, tolerance, with};
use crate::peers::{CVODE, ERKSTEP, HEYOKA, LOOPS, ODEINT, Peer};
use epicycle::prelude::*;
use std::f64::consts::TAU;

/// From this length on, the ratio includes the time to build and compile.
const LONG_RUN: f64 = 0.5;

/// How an answer's error is measured.
#[derive(Clone, Copy)]
enum Error {
    /// The largest error of the final values, against the peer at these tolerances. It is relative if the flag is set.
    Final((f64, f64), bool),
    /// The same for Lorenz's system at t = 10. By its stop time, chaos has made every answer unlike every other.
    Early,
    /// The largest error of a switching time, against the peer at these tolerances.
    Switches((f64, f64)),
    Thermostat,
    /// The largest error of the final values, against a closed form. It is relative if the flag is set.
    Exact(fn() -> Vec<f64>, bool),
}

struct Workload {
    title: String,
    model: Box<dyn Fn() -> Model>,
    peer: Peer,
    name: &'static str,
    size: Option<usize>,
    error: Error,
    /// Whether our timed runs keep the times of the transitions.
    is_observed: bool,
}

fn workloads() -> Vec<Workload> {
    let workload = |title: &str, model: Box<dyn Fn() -> Model>, peer, name, error| Workload {
        title: title.to_owned(),
        model,
        peer,
        name,
        size: None,
        error,
        is_observed: true,
    };
    let case =
        |path: &'static str, run: Run| -> Box<dyn Fn() -> Model> { Box::new(move || with(file(path), run.clone())) };
    let stiff = |atol: f64| Run::new().rtol(1e-8).atol(atol);
    let lorenz = "benches/models/lorenz.toml";
    let mut all = vec![
        workload("Lorenz from actors", case(lorenz, Run::new()), ODEINT, "lorenz", Error::Early),
        workload("Lorenz from actors", case(lorenz, Run::new()), HEYOKA, "lorenz", Error::Early),
        workload("Lorenz, `dopri5`", case(lorenz, Run::new().solver(Solver::Dopri5)), ODEINT, "lorenz", Error::Early),
        workload(
            "Thermostat",
            case("tests/conformance/core/thermostat.toml", tolerance(2000.0, 1e-8)),
            ERKSTEP,
            "thermostat",
            Error::Thermostat,
        ),
        workload(
            "Helicopter",
            case("tests/conformance/core/helicopter.toml", Run::new()),
            ERKSTEP,
            "helicopter",
            Error::Switches((1e-13, 1e-14)),
        ),
    ];
    for masses in [100, 1_000, 10_000] {
        let chain = workload(
            &format!("Chain, N = {masses}"),
            Box::new(move || models::chain(masses)),
            ODEINT,
            "chain",
            Error::Final((1e-13, 1e-13), false),
        );
        all.push(Workload { size: Some(masses), ..chain });
    }
    all.extend([
        workload("Rod", Box::new(|| models::rod(2000)), CVODE, "rod", Error::Switches((1e-10, 1e-12))),
        workload(
            "Robertson",
            case("tests/conformance/numerics/robertson.toml", stiff(1e-20)),
            CVODE,
            "robertson",
            Error::Final((1e-13, 1e-28), true),
        ),
        workload(
            "HIRES",
            case("benches/models/hires.toml", stiff(1e-12)),
            CVODE,
            "hires",
            Error::Final((1e-13, 1e-18), true),
        ),
        workload(
            "Van der Pol",
            Box::new(move || van_der_pol(stiff(1e-11))),
            CVODE,
            "van_der_pol",
            Error::Final((1e-13, 1e-15), true),
        ),
    ]);
    let plain = |path| case(path, Run::new());
    // With no closed form, the reference is the peer at far tighter tolerances.
    let tight = Error::Final((1e-13, 1e-13), false);
    let tone = Error::Exact(|| vec![filtered_tone()], false);
    // On average, load²/(1 - load) wait. Both errors are sampling noise, from different draws.
    let mean_length = Error::Exact(|| vec![3.2 * 5e5], true);
    // Every turn ends where the first began.
    let closed_orbit = Error::Exact(|| vec![0.5, 0.0, 0.0, 3f64.sqrt()], false);
    // These peers keep no event times.
    let unobserved = [
        workload("Sampled PID", plain("benches/models/sampled.toml"), ODEINT, "sampled", tight),
        workload("Buck converter", plain("benches/models/buck.toml"), ODEINT, "buck", tight),
        workload("Filter", plain("benches/models/filter.toml"), LOOPS, "filter", tone),
        workload("Queue", plain("benches/models/queue.toml"), LOOPS, "queue", mean_length),
        workload("Rooms, N = 300", Box::new(|| models::rooms(300)), ERKSTEP, "rooms", tight),
        workload("Kepler", plain("benches/models/kepler.toml"), HEYOKA, "kepler", closed_orbit),
    ];
    all.extend(unobserved.map(|workload| Workload { is_observed: false, ..workload }));
    all
}

/// The filters' steady response after whole cycles of the tone, from their impulse responses.
fn filtered_tone() -> f64 {
    let tone = |lag: i32| (-TAU * 440.0 * f64::from(lag) / 48e3).sin();
    let fir = |lag: i32| (0..64).map(|k| f64::from(k + 1) / 2080.0 * tone(lag + k)).sum::<f64>();
    (0..400).map(|k| 0.1 * 0.9f64.powi(k) * fir(4 * k)).sum()
}

/// Without the guard that only logs, which the peer does not have.
fn van_der_pol(run: Run) -> Model {
    let mut model = with(file("tests/conformance/numerics/van_der_pol.toml"), run);
    model.body.transitions.clear();
    model
}

fn largest_error(answer: &[f64], reference: &[f64], is_relative: bool) -> f64 {
    let errors = answer.iter().zip(reference).map(|(a, b)| (a - b).abs() / if is_relative { b.abs() } else { 1.0 });
    errors.fold(0.0, f64::max)
}

impl Workload {
    /// Our error and the peer's.
    fn errors(&self, model: &Model, tolerances: (f64, f64), theirs: Answer) -> Option<[f64; 2]> {
        let ours = |run: Run| measure::answer(model.build().unwrap().start(run).unwrap());
        let peer = |peer: Peer, tolerances, size| peer.run(self.name, tolerances, 1, size).map(|(_, answer)| answer);
        let switches = |reference: &[f64], answers: [Answer; 2]| {
            answers.map(|it| {
                if it.events.len() == reference.len() {
                    largest_error(&it.events, reference, false)
                } else {
                    f64::INFINITY
                }
            })
        };
        Some(match self.error {
            Error::Final(tight, is_relative) => {
                let reference = peer(self.peer, tight, self.size)?;
                let ours = ours(Run::new());
                [&ours, &theirs]
                    .map(|answer| largest_error(&answer.last[..ours.last.len()], &reference.last, is_relative))
            }
            Error::Exact(exact, is_relative) => {
                [ours(Run::new()), theirs].map(|it| largest_error(&it.last, &exact(), is_relative))
            }
            Error::Early => {
                let reference = peer(ODEINT, (1e-14, 1e-14), Some(10))?;
                [ours(Run::until(10.0)), peer(self.peer, tolerances, Some(10))?]
                    .map(|it| largest_error(&it.last, &reference.last, false))
            }
            Error::Switches(tight) => switches(&peer(self.peer, tight, self.size)?.events, [ours(Run::new()), theirs]),
            Error::Thermostat => {
                let exact = (0..).map(|k| (25f64 / 23.0).ln() + f64::from(k) * (27f64 / 23.0).ln());
                switches(&exact.take_while(|&t| t <= 2000.0).collect::<Vec<_>>(), [ours(Run::new()), theirs])
            }
        })
    }
}

pub fn run(wanted: &dyn Fn(&str) -> bool) {
    println!("| workload | build | build and first run | later run | peer | ratio | our error | peer's error |");
    println!("| --- | --- | --- | --- | --- | --- | --- | --- |");
    for workload in workloads().into_iter().filter(|workload| wanted(&workload.title)) {
        let model = (workload.model)();
        let tolerances = (model.run.rtol.unwrap_or(1e-6), model.run.atol.unwrap_or(1e-9));
        let timing = measure::time(&model, workload.is_observed);
        let repeats = (0.3 / timing.warm).clamp(3.0, 50.0) as usize;
        let comparison =
            workload.peer.run(workload.name, tolerances, repeats, workload.size).and_then(|(seconds, answer)| {
                let [ours, theirs] = workload.errors(&model, tolerances, answer)?;
                let ratio = if seconds.max(timing.warm) >= LONG_RUN { timing.cold } else { timing.warm } / seconds;
                Some(format!("{} {} | {ratio:.2} | {ours:.0e} | {theirs:.0e}", workload.peer.title, duration(seconds)))
            });
        let [build, cold, warm] = [timing.build, timing.cold, timing.warm].map(duration);
        let comparison = comparison.unwrap_or_else(|| format!("{} is missing | | |", workload.peer.title));
        println!("| {} | {build} | {cold} | {warm} | {comparison} |", workload.title);
    }
}
