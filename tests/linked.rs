//! A network that is cut into subsystems has the same events as the whole, and an event costs only what it reaches.

use crate::support::*;
use epicycle::prelude::*;
use epicycle::{Cutting, Execution, Occurrence};
use std::collections::BTreeMap;

fn plan(model: &Model, cutting: Cutting) -> Plan {
    Plan::with_cutting(model, &epicycle::registry(), cutting).unwrap()
}

/// How a run differs if the model is cut wherever it can be. Numbers may by `tolerance`, since the steps are others.
pub fn difference(model: &Model, run: &Run, tolerance: f64) -> Option<String> {
    let [whole, cut] = [Cutting::Nowhere, Cutting::Everywhere].map(|it| plan(model, it).simulate(run.clone()).unwrap());
    if [&whole, &cut].iter().any(|it| it.outcome.message.contains("budget")) {
        return None;
    }
    let is_near =
        |a: f64, b: f64| a == b || (a - b).abs() <= tolerance * a.abs().max(1.0) || (a.is_nan() && b.is_nan());
    let agree = |a: &Token, b: &Token| a == b || a.as_real().zip(b.as_real()).is_some_and(|(a, b)| is_near(a, b));
    let [a, b] = [&whole.outcome, &cut.outcome];
    if a.status != b.status || !is_near(a.time, b.time) || a.modes != b.modes {
        return Some(format!("it ends with {} {:?} for {} {:?}", b.message, b.modes, a.message, a.modes));
    }
    let by_name = |run: &Execution| {
        let mut events: BTreeMap<String, Vec<Occurrence>> = BTreeMap::new();
        run.events.iter().for_each(|it| events.entry(it.name.to_string()).or_default().push(it.clone()));
        events
    };
    let [expected, found] = [&whole, &cut].map(by_name);
    let counts =
        [&expected, &found].map(|it| it.iter().map(|(name, all)| (name.clone(), all.len())).collect::<Vec<_>>());
    if counts[0] != counts[1] && a.status != Status::Zeno {
        return Some(format!("it has {:?} for {:?}", counts[1], counts[0]));
    }
    let mut pairs = expected.values().flatten().zip(found.values().flatten()).filter(|_| a.status != Status::Zeno);
    let event =
        pairs.find(|(a, b)| !(a.time.n == b.time.n && is_near(a.time.t, b.time.t) && agree(&a.value, &b.value)));
    let value = a.values.iter().find(|&(name, value)| !agree(value, &b.values[name]));
    event
        .map(|(a, b)| format!("{b:?} for {a:?}"))
        .or(value.map(|(name, value)| format!("{name} is {} for {value}", b.values[name])))
}

#[test]
fn every_case_has_the_same_events_however_it_is_cut() {
    let mut faults = Vec::new();
    for_every_case(|model, name| {
        let run = Run::new().max_steps(5000).max_transitions(1500);
        faults.extend(difference(model, &run, 1e-4).map(|fault| format!("{name}: {fault}")));
    });
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

/// A clock's ticks pass down `length` delays of 0.25 each, and are counted at the end.
fn pipeline(length: usize) -> Model {
    let mut text =
        format!("state.count = 0\ntransition = [{{ name = 'out', on = 'd{length}.y', set.count = 'count + 1' }}]\n");
    let wires: Vec<String> = (1..=length).map(|k| format!("d{}.y -> d{k}.u", k - 1)).collect();
    text += &format!("connect = {wires:?}\nactors.d0 = {{ type = 'Clock', period = 100 }}\n");
    (1..=length).for_each(|k| text += &format!("actors.d{k} = {{ type = 'EventDelay', delay = 0.25 }}\n"));
    epicycle::from_toml(&text).unwrap()
}

/// A ring of cells that charge at their own rates, and at 1 fire and kick the next.
fn ring(size: usize) -> Model {
    let wires: Vec<String> = (0..size).map(|k| format!("c{k}.spike -> c{}.kick", (k + 1) % size)).collect();
    let mut text = format!("connect = {wires:?}\n");
    (0..size).for_each(|k| {
        text += &format!("actors.c{k} = {{ type = 'Cell', drive = {} }}\n", 1.5 + (k as f64 * 0.618).fract())
    });
    text += "[component.Cell]\ninputs = ['kick: event']\noutputs = ['spike: event']\nparams.drive = 2\nstate.v = 0\nder.v = 'drive - v'\n\
             transition = [{ on = 'kick', set.v = '0.9*v' }, { guard = 'v >= 1', set.v = 0, emit = 'spike' }]";
    epicycle::from_toml(&text).unwrap()
}

#[test]
fn a_long_pipeline_delivers_each_event_on_time() {
    let run = pipeline(200).build().unwrap().simulate(Run::until(260.0)).unwrap();
    assert_eq!(run.times_of("out"), [50.0, 150.0, 250.0]);
    let rows = run.trace.times().iter().zip(run.trace.column("count").unwrap()).filter(|(time, _)| time.t == 50.0);
    assert_eq!(rows.map(|(time, &count)| (time.n, count)).collect::<Vec<_>>(), [(0, 0.0), (2, 1.0)]);
}

#[test]
fn the_work_of_an_event_does_not_grow_with_the_actors_that_it_does_not_reach() {
    let [small, large] = [50, 500].map(|size| {
        let mut simulation = ring(size).build().unwrap().start(Run::until(10.0)).unwrap();
        let stats = simulation.run(&mut ()).stats.clone();
        // Steps are counted for each subsystem, so one for all would show as fewer for each cell.
        assert!(stats.steps > 10 * size as u64);
        [stats.evaluations as f64, simulation.operations_at_instants() as f64]
            .map(|work| work / stats.transitions as f64)
    });
    assert!(large[0] < 1.1 * small[0] && large[1] < 1.1 * small[1], "{large:?} for {small:?}");
}

#[test]
fn an_event_between_subsystems_allocates_nothing() {
    let mut simulation = pipeline(100).build().unwrap().start(Run::until(1000.0)).unwrap();
    simulation.advance_to(450.0, &mut ());
    assert_eq!(allocation_counter::measure(|| _ = simulation.advance_to(950.0, &mut ())).count_total, 0);
}

#[test]
fn a_cut_network_goes_on_from_a_pause_and_takes_the_hosts_values() {
    let outcomes = [Cutting::Nowhere, Cutting::WhereItPays].map(|cutting| {
        let mut simulation =
            plan(&ring(40), cutting).start(Run::until(3.0).rtol(1e-10).record("c0.v").record("c39.v")).unwrap();
        simulation.advance_to(1.0, &mut ());
        simulation.set("c39.v", 1.0).unwrap();
        simulation.run(&mut ()).clone()
    });
    assert_eq!(outcomes[0].stats.transitions, outcomes[1].stats.transitions);
    for (name, value) in &outcomes[0].values {
        assert!((value.as_real().unwrap() - outcomes[1].values[name].as_real().unwrap()).abs() < 1e-7);
    }
}

#[test]
fn an_endless_exchange_between_subsystems_is_zeno() {
    let text = "outputs = ['ping: event', 'pong: event']\nrun.stop = 2\n\
                region.a.transition = [{ guard = 'rises(t >= 1)', emit = 'ping' }, { name = 'again', on = 'pong', emit = 'ping' }]\n\
                region.b.transition = [{ name = 'again', on = 'ping', emit = 'pong' }]";
    let outcome = plan(&epicycle::from_toml(text).unwrap(), Cutting::Everywhere).simulate(Run::new()).unwrap().outcome;
    assert_eq!((outcome.status, outcome.time), (Status::Zeno, 1.0));
    assert!(outcome.message.contains(".again` firing again and again"), "{}", outcome.message);
}

#[test]
fn identical_ramps_fire_together_wherever_their_steps_end() {
    let region = |k: usize| {
        format!(
            "state.count{k} = 0\nstate.sum{k} = 0\nregion.r{k} = {{ state.x = 0, der.x = 1, transition = [{{ guard = 'x >= 0.6', \
             set = {{ x = 0, count{k} = 'count{k} + 1', sum{k} = 'sum{k} + count{}' }} }}] }}\n",
            (k + 1) % 33
        )
    };
    let plan = epicycle::from_toml(&(0..33).map(region).collect::<String>()).unwrap().build().unwrap();
    let stop = || Run::until(3.0);
    for run in [stop(), stop().max_step(0.05), stop().solver(Solver::Dop853), stop().solver(Solver::Rk4).step(0.1)] {
        let run = plan.simulate(run).unwrap();
        assert!(run.events.len() == 5 * 33 && run.events.iter().all(|it| it.time.n == 1));
        // Each sees its neighbour's count from before the instant: 0 + 1 + 2 + 3 + 4.
        assert!((0..33).all(|k| run.outcome.values[&format!("sum{k}")].as_real() == Some(10.0)));
    }
}
