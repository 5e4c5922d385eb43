//! Going on from the state by name, as another build must, and from format 1.

use super::{GOLDEN, Transcript, busy, for_every_case};
use crate::support::{assert_mentions, assert_near, in_repository, plan, tight};
use epicycle::prelude::*;
use epicycle::{Checkpoint, Interest, Occurrence};
use epicycle_plan::digest::Digest;
use serde_json::{Value, json};

/// The checkpoint with its line of JSON changed, and with no snapshot.
fn edited(checkpoint: &Checkpoint, edit: impl FnOnce(&mut Value)) -> Checkpoint {
    let bytes = checkpoint.to_bytes();
    let mut lines = bytes.split(|&byte| byte == b'\n').map(String::from_utf8_lossy);
    let opening = lines.next().unwrap();
    let mut header: Value = serde_json::from_str(&lines.next().unwrap()).unwrap();
    edit(&mut header);
    let text = format!("{opening}\n{header}\n");
    Checkpoint::from_bytes(format!("{text}{}", Digest::default().bytes(text.as_bytes()).hex()).as_bytes()).unwrap()
}

/// It leaves no way of repeating the run either.
fn of_another_build(header: &mut Value) {
    header["layout"] = json!("another");
    header["build"] = json!("another");
    header["acts"] = Value::Null;
}

fn by_name(simulation: &Simulation) -> Simulation {
    let checkpoint = edited(&simulation.checkpoint().unwrap(), of_another_build);
    let resumed = simulation.plan().resume(&checkpoint).unwrap();
    assert_mentions(resumed.resume_note().unwrap(), &["another build"]);
    assert_eq!((resumed.time(), resumed.stats()), (simulation.time(), simulation.stats()));
    resumed
}

#[derive(Default)]
struct Events {
    seen: Vec<Occurrence>,
}

impl Observer for Events {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn event(&mut self, event: &Occurrence) {
        self.seen.push(event.clone());
    }
}

/// The first way in which two runs differ by more than `tolerance`.
fn difference([one, other]: [(&Events, &Outcome); 2], tolerance: f64) -> Option<String> {
    let is_near = |a: f64, b: f64| (a - b).abs() <= tolerance * b.abs().max(1.0) || a.to_bits() == b.to_bits();
    let is_like = |a: &Token, b: &Token| a == b || a.as_real().zip(b.as_real()).is_some_and(|(a, b)| is_near(a, b));
    let [(events, outcome), (expected_events, expected)] = [one, other];
    if (outcome.status, &outcome.modes) != (expected.status, &expected.modes) || !is_near(outcome.time, expected.time) {
        return Some(format!("{} instead of {}", outcome.message, expected.message));
    }
    // A state that grows without bound has no last value to compare.
    let mut values = expected.values.iter().filter(|_| expected.status != Status::Failed);
    if let Some((name, value)) = values.find(|(name, value)| !is_like(&outcome.values[*name], value)) {
        return Some(format!("{name} is {} instead of {value}", outcome.values[name]));
    }
    // How many bounces can be told apart before a Zeno limit is a matter of rounding.
    let piles_up =
        |all: &Events| all.seen.windows(2).any(|pair| (1e-300..1e-9).contains(&(pair[1].time.t - pair[0].time.t)));
    let is_same = |a: &Occurrence, b: &Occurrence| {
        (a.name, a.to) == (b.name, b.to) && is_near(a.time.t, b.time.t) && is_like(&a.value, &b.value)
    };
    let unlike = events.seen.iter().zip(&expected_events.seen).find(|(a, b)| !is_same(a, b));
    let differs = unlike.is_some() || events.seen.len() != expected_events.seen.len();
    (differs && !piles_up(expected_events))
        .then(|| format!("{} events instead of {}: {unlike:?}", events.seen.len(), expected_events.seen.len()))
}

/// Rounding errors decide the first events of these, so a run cannot be expected to go on from them in the same way.
const UNDETERMINED: [&str; 5] = [
    "delay_limiter_backlash.toml",
    "fuller.toml",
    "stiff_follower.toml",
    "tanks_level_out_three.toml",
    "guard_expanded5_x.toml",
];

/// Most events of these come after all motion has sunk below the tolerance.
const SUNKEN: [&str; 4] = ["settled_impact", "settled_event", "triggered_", "time_optimal_rests"];

/// The same motion can be logged in several ways in these, as when a limiter that rests on a resting input counts as
/// sliding, or a slide is found again only by switching. So only their values are compared.
const RESTING: [&str; 4] = ["backlash_limiter", "limiter_from_rest", "in_a_valve_loop", "lowest_cell"];

#[test]
fn every_case_goes_on_by_name_from_flows_and_instants() {
    let mut faults = Vec::new();
    for_every_case(|model, name| {
        let start = model.build().unwrap().start(Run::new().max_steps(20_000).max_transitions(3000)).unwrap();
        let mut whole = Events::default();
        let expected = start.clone().run(&mut whole).clone();
        if expected.message.contains("budget") || SUNKEN.iter().any(|case| name.contains(case)) {
            return;
        }
        let first = start.time().t;
        let in_flow = [0.0, 0.13, 0.37, 0.71].map(|share| first + share * (expected.time - first));
        let mut simulation = by_name(&start);
        let mut events = Events::default();
        // A new step at each pause moves the results within the solver's error, so instants are taken as they come.
        for t in in_flow {
            simulation.advance_to(t, &mut events);
            simulation = by_name(&simulation);
            let mut ahead = Events::default();
            simulation.clone().run(&mut ahead);
            if let Some(event) = ahead.seen.first().filter(|_| !UNDETERMINED.iter().any(|case| name.ends_with(case))) {
                simulation.advance_to(event.time.t, &mut events);
                simulation = by_name(&simulation);
            }
        }
        let outcome = simulation.run(&mut events);
        if RESTING.iter().any(|case| name.contains(case)) {
            events.seen.clone_from(&whole.seen);
        }
        let tolerance = (1e3 * start.settings().rtol.unwrap()).max(1e-6);
        faults
            .extend(difference([(&events, outcome), (&whole, &expected)], tolerance).map(|it| format!("{name}: {it}")));
    });
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn natives_draws_and_what_the_host_has_given_go_on_by_name() {
    let mut simulation = busy(true);
    simulation.set("x", 4.0).unwrap();
    let mut whole = Events::default();
    let expected = simulation.clone().run(&mut whole).clone();
    let mut events = Events::default();
    for k in 0..25 {
        simulation = by_name(&by_name(&simulation));
        simulation.advance_to(1.0 + 0.1 * f64::from(k), &mut events);
    }
    assert_eq!(difference([(&events, simulation.outcome().unwrap()), (&whole, &expected)], 1e-5), None);
    assert!(whole.seen.len() > 5 && whole.seen.iter().any(|event| event.value == "unheard of".into()));
}

#[test]
fn a_chaotic_run_goes_on_from_its_very_state() {
    let lorenz =
        plan("state = { x = 1, y = 1, z = 1 }\nder = { x = '10*(y - x)', y = 'x*(28 - z) - y', z = 'x*y - 8/3*z' }");
    let mut simulation = lorenz.start(tight(201.0)).unwrap();
    simulation.advance_to(200.0, &mut ());
    let mut resumed = by_name(&simulation);
    assert_eq!(resumed.get("x").unwrap(), simulation.get("x").unwrap());
    let [found, expected] = [resumed, simulation].map(|mut it| it.run(&mut ()).values["x"].as_real().unwrap());
    assert_near(found, expected, 1e-6);
}

#[test]
fn history_clocks_and_a_slide_between_modes_go_on_by_name() {
    // The clock of `down` starts with the slide, at t = 1.
    let relay = plan(
        "state = { x = -1, y = 0 }\nmode.up.der = { x = 1, y = 0 }\nmode.down.der = { x = -1, y = 'elapsed' }
         transition = [{ from = 'up', to = 'down', guard = 'x > 0' }, { from = 'down', to = 'up', guard = 'x < 0' }]",
    );
    // Only the time in `on.late` counts toward its two seconds: from 1 to 2, and from 5 to 6.
    let paused = plan(
        "state.y = 0\nmode.off = {}\ninitial = 'on'
         transition = [{ from = 'on', to = 'off', guard = 't >= 2 && t < 5' }, { from = 'off', to = 'on', guard = 't >= 5', history = true }]
         [mode.on]\nmode = { early = {}, late = {}, over = { on_entry.y = 't' } }
         transition = [{ from = 'early', to = 'late', guard = 'elapsed >= 1' }, { from = 'late', to = 'over', guard = 'elapsed >= 2' }]",
    );
    for (plan, y, events) in [(relay, 9.0, 1), (paused, 6.0, 4)] {
        let mut simulation = plan.start(tight(7.0)).unwrap();
        let mut seen = Events::default();
        for t in [1.0, 1.5, 3.0, 5.5] {
            simulation.advance_to(t, &mut seen);
            simulation = by_name(&simulation);
        }
        assert_near(simulation.run(&mut seen).values["y"].as_real().unwrap(), y, 1e-8);
        assert_eq!(seen.seen.len(), events);
    }
}

#[test]
fn a_state_that_the_model_does_not_have_is_refused() {
    let mut simulation = plan(GOLDEN).start(Run::new().set("u", 0.0)).unwrap();
    simulation.advance_to(1.0, &mut ());
    let checkpoint = edited(&simulation.checkpoint().unwrap(), |header| {
        of_another_build(header);
        header["state"]["states"]["w"] = json!({ "real": 1 });
    });
    assert_mentions(simulation.plan().resume(&checkpoint).unwrap_err().message(), &["do not both have `w`"]);
}

/// The file was written at t = 2.37 by the first build of format 2, and is never to be written again. The model has
/// every actor of the library that remembers anything, so their names and memories cannot change unnoticed.
#[test]
fn the_stored_checkpoint_of_the_whole_library_still_resumes() {
    let plan = epicycle::load(in_repository("tests/checkpoint/library.toml")).unwrap().build().unwrap();
    let checkpoint = Checkpoint::load(in_repository("tests/checkpoint/library.checkpoint")).unwrap();
    let mut resumed = plan.resume(&edited(&checkpoint, of_another_build)).unwrap();
    let mut unbroken = plan.start(Run::new()).unwrap();
    unbroken.advance_to(2.37, &mut ());
    let [mut found, mut expected] = [Events::default(), Events::default()];
    let outcomes = [resumed.run(&mut found), unbroken.run(&mut expected)];
    // A slide is named by its condition, and that of the `Backlash` is now spelt otherwise.
    found.seen.retain(|event| event.time.t > 2.37);
    assert_eq!(difference([(&found, outcomes[0]), (&expected, outcomes[1])], 1e-6), None);
    assert!(expected.seen.len() > 20);
}

fn golden(edit: impl FnOnce(&mut Value)) -> Simulation {
    let checkpoint = Checkpoint::load(in_repository("tests/checkpoint/golden.checkpoint")).unwrap();
    plan(GOLDEN).resume(&edited(&checkpoint, edit)).unwrap()
}

#[test]
fn format_1_goes_on_from_its_states_where_repeating_does_not_lead_back() {
    assert_mentions(golden(|_| ()).resume_note().unwrap(), &["its run was repeated"]);
    let mut simulation = golden(|header| header["landmarks"]["states"]["x"] = json!(1.25));
    assert_mentions(
        simulation.resume_note().unwrap(),
        &["does not lead back", "`x` comes to", "saved modes and states"],
    );
    assert_eq!((simulation.time().t, simulation.get("x").unwrap()), (1.0, Token::Real(1.25)));
    // x falls toward 1, where the host has set `u`, and the kick that it has sent still comes.
    let outcome = simulation.run(&mut ());
    assert_near(outcome.values["x"].as_real().unwrap(), 1.0 + 0.25 * (-2.0f64).exp(), 1e-8);
    assert_eq!(outcome.values["kicks"], Token::Real(1.0));
}

#[test]
fn format_1_says_so_if_what_the_host_did_is_lost() {
    let mut simulation = golden(|header| header["acts"] = Value::Null);
    assert_mentions(simulation.resume_note().unwrap(), &["more than 200000 values", "set it again"]);
    simulation.set("u", 1.0).unwrap();
    let [found, expected] =
        [simulation, golden(|_| ())].map(|mut it| it.run(&mut Transcript::default()).values["x"].as_real().unwrap());
    assert_near(found, expected, 1e-8);
}

#[test]
fn a_set_at_the_time_of_an_event_does_not_make_its_condition_rise_again() {
    let plan = plan("params.k = 1\nstate.x = 0\nder.x = 'k'\ntransition = [{ name = 'e', guard = 'rises(x == 1)' }]");
    let mut simulation = plan.start(Run::until(3.0)).unwrap();
    let mut events = Events::default();
    simulation.advance_to(1.0, &mut events);
    simulation.set("k", 2.0).unwrap();
    simulation.run(&mut events);
    assert_eq!(events.seen.iter().map(|event| event.time.t).collect::<Vec<_>>(), [1.0]);
}
