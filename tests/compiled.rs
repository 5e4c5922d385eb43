//! Compiled instants change nothing of a run but its speed.

use crate::support::*;
use epicycle::prelude::*;
use epicycle::{Compiling, Interest, ModeChange, Occurrence, Sample};
use std::fmt::Write;

/// All that an observer is shown, as text, in which every bit counts and NaN equals itself.
struct Transcript {
    interest: Interest,
    text: String,
}

impl Observer for Transcript {
    fn interest(&self) -> Interest {
        self.interest
    }

    fn sample(&mut self, sample: Sample<'_>) {
        writeln!(self.text, "{:?} {:?}", sample.time, sample.values).unwrap();
    }

    fn event(&mut self, event: &Occurrence) {
        writeln!(self.text, "{event:?}").unwrap();
    }

    fn mode(&mut self, change: ModeChange) {
        writeln!(self.text, "{change:?}").unwrap();
    }
}

fn transcript(start: &Simulation, when: Compiling, interest: Interest) -> (String, u64) {
    let mut simulation = start.clone();
    simulation.compile_instants(when);
    let mut transcript = Transcript { interest, text: String::new() };
    let outcome = format!("{:?}", simulation.run(&mut transcript));
    (format!("{}{outcome}\n{:?}", transcript.text, simulation.time()), simulation.compiled_instants())
}

/// The first line in which a run differs with compiled instants, or else how many of them it has. A subsystem runs ahead
/// only where no samples are wanted.
pub fn difference(start: &Simulation) -> Result<u64, String> {
    let mut most = 0;
    for (when, interest) in
        [(Compiling::AtOnce, Interest::EVENTS), (Compiling::WhenHot, Interest::EVENTS | Interest::SAMPLES)]
    {
        let (expected, none) = transcript(start, Compiling::Never, interest);
        let (found, count) = transcript(start, when, interest);
        assert_eq!(none, 0);
        if let Some((found, expected)) = found.lines().zip(expected.lines()).find(|(a, b)| a != b) {
            return Err(format!("{when:?} gives {found} for {expected}"));
        }
        most = most.max(count);
    }
    Ok(most)
}

#[test]
fn every_case_gives_the_same_bits() {
    let mut faults = Vec::new();
    let mut compiled = 0;
    for_every_case(|model, name| {
        let start = model.build().unwrap().start(Run::new().max_steps(5000).max_transitions(1500)).unwrap();
        match difference(&start) {
            Ok(count) => compiled += u32::from(count > 0),
            Err(fault) => faults.push(format!("{name}: {fault}")),
        }
    });
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(compiled > 60, "{compiled}");
}

fn workload(name: &str) -> Plan {
    epicycle::load(in_repository(&format!("benches/models/{name}.toml"))).unwrap().build().unwrap()
}

#[test]
fn a_periodic_instant_is_compiled_and_allocates_nothing() {
    for (name, rate) in [("sampled", 1e3), ("buck", 2e5), ("filter", 48e3)] {
        let mut simulation = workload(name).start(Run::new()).unwrap();
        simulation.advance_to(20_000.5 / rate, &mut ());
        let before = simulation.compiled_instants();
        let allocations = allocation_counter::measure(|| _ = simulation.advance_to(30_000.5 / rate, &mut ()));
        assert_eq!((allocations.count_total, simulation.compiled_instants() - before), (0, 10_000), "{name}");
    }
}

#[test]
fn a_short_run_compiles_no_instant() {
    let mut simulation = workload("sampled").start(Run::until(0.02)).unwrap();
    simulation.run(&mut ());
    assert_eq!(simulation.compiled_instants(), 0);
}

#[test]
fn pauses_and_the_host_act_on_compiled_instants_as_on_others() {
    let outcomes = [Compiling::Never, Compiling::WhenHot].map(|when| {
        let mut simulation = workload("buck").start(Run::until(0.02)).unwrap();
        simulation.compile_instants(when);
        let mut times = Vec::new();
        for k in 1..20 {
            simulation.advance_to(f64::from(k) * 1e-3 + f64::from(k % 3) * 2e-6, &mut ());
            times.push((simulation.time(), simulation.get("i").unwrap()));
            simulation.set("duty", 0.2 + f64::from(k % 4) / 7.0).unwrap();
        }
        (times, simulation.run(&mut ()).clone())
    });
    assert_eq!(outcomes[0], outcomes[1]);
}

#[test]
fn a_quantizer_is_followed_only_if_it_is_recorded_and_reads_the_same_either_way() {
    let model = epicycle::load(in_repository("tests/conformance/library/quantizer_before_sampler.toml")).unwrap();
    let plan = model.build().unwrap();
    let [(sampled, few), (recorded, many)] = [Run::until(0.3), Run::until(0.3).record("adc.y")].map(|run| {
        let mut simulation = plan.start(run).unwrap();
        simulation.advance_to(0.2345, &mut ());
        let level = simulation.get("adc.y").unwrap();
        let rows = plan.simulate(simulation.settings().clone()).unwrap().trace.times().len();
        simulation.run(&mut ());
        ([level, simulation.get("error").unwrap(), simulation.get("stairs").unwrap()], rows)
    });
    assert_eq!(sampled, recorded);
    assert_eq!(sampled[0], Token::Real((0.2345f64.sin() * 32768.0).round() / 32768.0));
    assert!(few < 200 && many > 9000, "{few} {many}");
}

#[test]
fn a_sampled_staircase_has_its_left_limit_where_its_input_turns_on_a_level() {
    for (input, expected) in [
        ("2*sin(2*pi*t)", [1.0, 0.0, -2.0, -1.0]),
        ("(t - 0.5)^3", [-1.0, -1.0, 0.0, 0.0]),
        ("(t - 0.5)^4", [0.0, 0.0, 0.0, 0.0]),
    ] {
        let text = format!(
            "state.t0 = 0\noutputs = ['y: event real']\nlet.q = 'floor({input})'\nconnect = ['q -> s.u', 's.y -> y']\n\
             actors.s = {{ type = 'Sampler', period = 0.25 }}"
        );
        let run = epicycle::from_toml(&text).unwrap().build().unwrap().simulate(Run::until(1.1).record("t0")).unwrap();
        let samples = run.events.iter().filter(|it| &*it.name == "y" && it.time.t > 0.0);
        assert_eq!(samples.filter_map(|it| it.value.as_real()).collect::<Vec<_>>(), expected, "{input}");
    }
}
