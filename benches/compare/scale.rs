//! The workloads that compare Epicycle with itself.

use crate::measure::{self, best, duration, seconds};
use crate::models::{self, file};
use epicycle::TraceWriter;
use epicycle::prelude::*;
use std::process::{Command, Stdio};

/// The argument with which this program runs one job in a process of its own, to measure its memory.
pub const CHILD: &str = "child";

const HELICOPTER: &str = "tests/conformance/core/helicopter.toml";

pub fn run(wanted: &dyn Fn(&str) -> bool) {
    type Measurement = fn() -> String;
    let measurements: [(&str, Measurement); 12] = [
        ("The guarantee on events, helicopter", guarantee),
        ("Whole process, helicopter at default tolerances", process),
        ("Hierarchy: every actor of Lorenz in 20 composites", hierarchy),
        ("Balls: time per impact", balls),
        ("Coupled thermostats: time per switch", thermostats),
        ("Ring of neurons: time per spike or kick", || per_transition(&[100, 1_000], models::neurons)),
        ("Pipeline of delays: time per delayed event", pipeline),
        ("Ring of modes: time per switch", || per_transition(&[2_000, 20_000], models::modes)),
        ("Synchronised regions: time per region's switch", || per_transition(&[1_000, 10_000], models::synchronised)),
        ("Ring of rooms: time per switch", || per_transition(&[100, 1_000], models::rooms)),
        ("Many actors: load, check and compile", actors),
        ("Streaming: peak memory", streaming),
    ];
    println!("\n| measurement | result |\n| --- | --- |");
    for (title, measure) in measurements.into_iter().filter(|(title, _)| wanted(title)) {
        println!("| {title} | {} |", measure());
    }
}

fn excess(what: &str, [with, without]: [f64; 2]) -> String {
    format!("{} against {} {what}: {:+.1}%", duration(with), duration(without), 100.0 * (with / without - 1.0))
}

fn guarantee() -> String {
    let plan = file(HELICOPTER).build().unwrap();
    let mut signs_only = || {
        let mut simulation = plan.start(Run::new()).unwrap();
        simulation.check_only_the_ends_of_steps();
        assert_eq!(measure::answer(simulation).events.len(), 4);
    };
    excess("with sign checks at the ends of steps", best([&mut || drop(measure::run(&plan)), &mut signs_only]))
}

fn process() -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_epicycle"));
    command.args(["run", HELICOPTER, "--rtol", "1e-6", "--atol", "1e-9"]).stdout(Stdio::null());
    duration(best([&mut || assert!(command.status().unwrap().success())])[0])
}

fn hierarchy() -> String {
    let [deep, flat] = [20, 0].map(|depth| models::lorenz(depth).build().unwrap());
    excess("flat", best([&mut || drop(measure::run(&deep)), &mut || drop(measure::run(&flat))]))
}

/// Building is included. `events` gives their number from the size and the transitions.
fn per_event(counts: &[usize], model: fn(usize) -> Model, events: fn(usize, u64) -> u64) -> String {
    let result = |&count: &usize| {
        let model = model(count);
        let mut total = 0;
        let [time] = best([&mut || total = events(count, measure::unobserved(&model.build().unwrap()))]);
        format!("N = {count}: {} ({} in all)", duration(time / total as f64), duration(time))
    };
    counts.iter().map(result).collect::<Vec<_>>().join("; ")
}

fn per_transition(counts: &[usize], model: fn(usize) -> Model) -> String {
    per_event(counts, model, |_, transitions| transitions)
}

/// Delays count no transitions. Each passes on 20 ticks.
fn pipeline() -> String {
    per_event(&[100, 1_000], models::pipeline, |delays, _| 20 * delays as u64)
}

fn balls() -> String {
    per_transition(&[200, 2_000, 20_000], models::balls)
}

fn thermostats() -> String {
    per_transition(&[10, 100, 1_000], models::coupled_thermostats)
}

fn in_child(job: &str, size: usize) -> String {
    let output = Command::new(std::env::current_exe().unwrap()).args([CHILD, job, &size.to_string()]).output().unwrap();
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

fn actors() -> String {
    [10_000, 100_000].map(|count| format!("{count}: {}", in_child("actors", count))).join("; ")
}

fn streaming() -> String {
    [2_000, 20_000].map(|stop| format!("Lorenz for {stop} s: {}", in_child("streaming", stop))).join("; ")
}

pub fn child(arguments: &[String]) {
    let size: usize = arguments[1].parse().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    if arguments[0] == "actors" {
        std::fs::write(&path, models::ring_of_actors(size)).unwrap();
        // Large equations are compiled once they have run for a while, so the time takes in a short run.
        let (time, _) = seconds(|| measure::run(&epicycle::load(&path).unwrap().build().unwrap()));
        print!("{}, ", duration(time));
    } else {
        let mut simulation = models::lorenz(0).build().unwrap().start(Run::until(size as f64)).unwrap();
        let mut writer = TraceWriter::new(std::fs::File::create(&path).unwrap(), simulation.columns());
        simulation.run(&mut writer);
        writer.finish().unwrap();
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok());
    println!("{}", peak.map_or("unknown memory".to_owned(), |kilobytes| format!("{:.1} MB", kilobytes * 1024e-6)));
}
