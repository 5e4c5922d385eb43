//! Filippov motion.

use crate::support::*;
use epicycle::OccurrenceKind;
use epicycle::prelude::*;
use std::f64::consts::PI;

fn slides(run: &Execution) -> Vec<(String, f64)> {
    assert_eq!(run.outcome.status, Status::Finished, "{}", run.outcome.message);
    let slides = run.events.iter().filter(|event| event.kind == OccurrenceKind::Slide);
    slides.map(|event| (format!("{} {}", event.name, event.value), event.time.t)).collect()
}

#[track_caller]
fn assert_slides(run: &Execution, expected: &[(&str, f64)]) {
    let (names, times): (Vec<String>, Vec<f64>) = slides(run).into_iter().unzip();
    assert_eq!(names, expected.iter().map(|it| it.0).collect::<Vec<_>>());
    assert_times(&times, &expected.iter().map(|it| it.1).collect::<Vec<_>>(), 1e-8);
}

#[test]
fn a_moving_surface_is_entered_and_left_where_the_push_allows() {
    // x can move at 0.5 and follows sin t for as long as |cos t| is no more than that.
    let start = 1.2f64;
    let model =
        format!("state.x = {}\nlet.u = '-0.5*sign(x - sin(t))'\nder.x = 'u'\nrun.record = ['x', 'u']", start.sin());
    let run = plan(&model).simulate(tight(2.5).start(start)).unwrap();
    assert_slides(&run, &[("sign(x - sin(t)) start", start), ("sign(x - sin(t)) end", 2.0 * PI / 3.0)]);
    assert_near(run.last("x").unwrap(), (2.0 * PI / 3.0).sin() - 0.5 * (2.5 - 2.0 * PI / 3.0), 1e-9);
    // While it slides, the switch shows the equivalent control.
    for (time, &u) in run.trace.times().iter().zip(run.trace.column("u").unwrap()).filter(|row| row.0.t < 2.0) {
        assert_near(u, time.t.cos(), 1e-9);
    }
}

#[test]
fn the_state_does_not_drift_off_a_curved_surface() {
    let model =
        "state = { x = 2, y = 0 }\nlet.pull = 'x^2 + y^2 > 1 ? -1 : 3'\nder = { x = 'pull*x - y', y = 'pull*y + x' }";
    let run = plan(model).simulate(Run::until(2000.0).rtol(1e-4).atol(1e-6)).unwrap();
    assert_eq!(slides(&run).len(), 1);
    assert_near(run.last("x").unwrap().hypot(run.last("y").unwrap()), 1.0, 1e-14);
    let run = simulate(model, 10.0);
    assert_slides(&run, &[("x^2 + y^2 > 1 start", 2f64.ln())]);
    assert_near(run.last("y").unwrap(), 10f64.sin(), 1e-8);
}

#[test]
fn independent_surfaces_slide_at_once() {
    let model = "state = { a = 1, b = 2, total = 0 }\nder = { a = '-sign(a)', b = 't/4 - 2*sign(b)', total = 'a + b' }";
    let run = simulate(model, 10.0);
    assert_slides(&run, &[("sign(a) start", 1.0), ("sign(b) start", 8.0 - 48f64.sqrt()), ("sign(b) end", 8.0)]);
    assert_eq!(run.last("a"), Some(0.0));
    assert_near(run.last("b").unwrap(), 0.5, 1e-9);
}

#[test]
fn coupled_surfaces_get_the_weights_that_hold_both() {
    let model = "state = { a = 0, b = 0 }\nlet = { u = 'sign(a)', w = 'sign(b)' }\n\
                 der = { a = '0.5 - 2*u + w', b = '0.3 + u - 3*w' }\nrun.record = ['a', 'b', 'u', 'w']";
    let run = simulate(model, 1.0);
    assert_eq!(slides(&run).len(), 2);
    for (name, value) in [("a", 0.0), ("b", 0.0), ("u", 0.36), ("w", 0.22)] {
        assert_near(run.last(name).unwrap(), value, 1e-12);
    }
}

const RELAY: &str = "params = { low = 75, high = 75 }\nstate.x = 80\noutputs = ['power']\nder.x = '50 + power - x'\n\
                     mode.off.let.power = 0\nmode.on.let.power = 50\nmode.broken.let.power = 0\n\
                     [[transition]]\nfrom = 'off'\nto = 'on'\nguard = 'x < low'\n\
                     [[transition]]\nfrom = 'on'\nto = 'off'\nguard = 'x > high'\n";

#[test]
fn a_thermostat_without_hysteresis_slides_between_its_modes() {
    let run = simulate(RELAY, 5.0);
    assert_slides(&run, &[("off<->on start", 1.2f64.ln())]);
    assert_eq!((run.outcome.stats.transitions, run.outcome.modes[""].as_str(), run.visits.len()), (0, "off", 1));
    assert_eq!(run.last("x"), Some(75.0));
    assert_near(run.last("power").unwrap(), 25.0, 1e-12);
}

#[test]
fn the_other_modes_transitions_are_live_while_sliding() {
    let run = simulate(&format!("{RELAY}[[transition]]\nfrom = 'on'\nto = 'broken'\nguard = 't >= 2'"), 3.0);
    assert_slides(&run, &[("off<->on start", 1.2f64.ln()), ("off<->on end", 2.0)]);
    assert_times(&run.times_of("on->broken"), &[2.0], 0.0);
    assert_near(run.last("x").unwrap(), 50.0 + 25.0 / std::f64::consts::E, 1e-8);
}

#[test]
fn a_jump_off_the_surface_ends_the_slide() {
    let run = simulate(&format!("{RELAY}[[transition]]\nguard = 't == 1'\nset.x = 70"), 3.0);
    let back = 1.0 + 1.2f64.ln();
    assert_slides(&run, &[("off<->on start", 1.2f64.ln()), ("off<->on end", 1.0), ("on<->off start", back)]);
    assert_times(&run.times_of("off->on"), &[1.0], 0.0);
}

#[test]
fn where_both_branches_are_consistent_the_one_that_holds_is_taken() {
    for (rate, end) in [("x > 0 ? 1 : -1", -1.0), ("x >= 0 ? 1 : -1", 1.0), ("sign(x)", 0.0)] {
        assert_near(simulate(&format!("state.x = 0\nder.x = '{rate}'"), 1.0).last("x").unwrap(), end, 1e-14);
    }
}

#[test]
fn with_sliding_off_chatter_of_a_branch_ends_the_run() {
    let outcome = plan("state.x = 1\nder.x = '0.5 - sign(x)'").simulate(tight(5.0).sliding(false)).unwrap().outcome;
    assert_eq!(outcome.status, Status::Zeno);
    assert_near(outcome.time, 2.0, 1e-12);
    assert_mentions(&outcome.message, &["`sign(x)`", "`sliding` is off"]);
}
