//! What a sweep costs: its memory, its time over that of its runs, and its gain from a second thread.
//!
//! `python3 benches/sweep.py` runs this, and then the helicopter on SciPy.

use epicycle::prelude::*;
use epicycle::sweep::{Sweep, Values};
use std::hint::black_box;
use std::time::Instant;

const ROUNDS: usize = 5;

/// Three bounces, which is about as short as a run gets.
const BALL: &str = "params.e = 0.8
state = { h = 5, v = 0 }
der = { h = 'v', v = -10 }
transition = [{ name = 'bounce', guard = 'h <= 0', set = { v = '-e*v' } }]
run.stop = 4";

/// Seconds to build a sweep, write its file and sum it up.
fn swept(sweep: Sweep) -> Result<f64, Error> {
    let folder = tempfile::tempdir().map_err(|error| Error::new(error.to_string()))?;
    let began = Instant::now();
    black_box(sweep.build()?.save(folder.path().join("rows.csv"))?.to_string());
    Ok(began.elapsed().as_secs_f64())
}

/// Seconds to build the model and do the same runs in a bare loop, keeping nothing.
fn looped(model: &Model, settings: Vec<Run>) -> Result<f64, Error> {
    let began = Instant::now();
    let plan = model.build()?;
    for run in settings {
        black_box(plan.start(run)?.run(&mut ()));
    }
    Ok(began.elapsed().as_secs_f64())
}

/// The process's peak of resident memory, where Linux tells it.
fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")).map_or("unknown", str::trim).to_owned()
}

fn compare(title: &str, model: &Model, (name, values): (&str, Values), runs: u64, measure: &str) -> Result<(), Error> {
    let sweep = Sweep::new(model.clone()).vary(name, values).runs(runs);
    let plan = sweep.clone().build()?;
    let mut best = [f64::INFINITY; 4];
    // The cases take turns, so that a busy spell slows them alike.
    for _ in 0..ROUNDS {
        let times = [
            looped(model, (0..plan.runs()).map(|run| plan.settings(run)).collect())?,
            swept(sweep.clone().jobs(1))?,
            swept(sweep.clone().jobs(2))?,
            swept(sweep.clone().jobs(1).measure(measure))?,
        ];
        best.iter_mut().zip(times).for_each(|(best, time)| *best = best.min(time));
    }
    let [bare, one, two, measured] = best;
    let rate = |seconds| plan.runs() as f64 / seconds;
    println!("\n{title}: {} runs, best of {ROUNDS}", plan.runs());
    println!("  a bare loop        {:9.0} runs/s", rate(bare));
    println!("  sweep, 1 thread    {:9.0} runs/s  {:+.1}% time over the loop", rate(one), 100.0 * (one / bare - 1.0));
    println!("  sweep, 2 threads   {:9.0} runs/s  {:.2} times one thread", rate(two), one / two);
    println!("  1 thread, measured {:9.0} runs/s  with {measure}", rate(measured));
    Ok(())
}

fn main() -> Result<(), Error> {
    // `cargo test` runs benchmarks too, without this flag.
    if !std::env::args().any(|word| word == "--bench") {
        return Ok(());
    }
    let ball = epicycle::from_toml(BALL)?;
    let bounciness = Values::uniform(0.7, 0.8);
    for runs in [100_000, 1_000_000] {
        let seconds = swept(Sweep::new(ball.clone()).vary("e", bounciness.clone()).runs(runs).jobs(2))?;
        println!("{runs:>7} short runs on 2 threads: {seconds:5.2} s, peak memory {}", peak_memory());
    }
    compare("Ball", &ball, ("e", bounciness), 30_000, "max(v)")?;

    let mut helicopter = epicycle::from_toml(include_str!("../examples/helicopter.toml"))?;
    helicopter.run = Run::new().rtol(1e-8).atol(1e-10).or(&helicopter.run);
    compare("Helicopter", &helicopter, ("airframe.m", Values::range(4.4, 5.4, 500)), 1, "max(airframe.pz)")?;
    let nominal = helicopter.build()?.simulate(Run::new())?;
    println!("  final px at 4.9 kg: {:.7}", nominal.last("airframe.px").unwrap_or(f64::NAN));
    Ok(())
}
