//! A run that falls short of a guarantee says so.

use crate::native::Firing;
use crate::support::{assert_mentions, assert_near, epicycle, in_repository, plan};
use epicycle::prelude::*;
use epicycle::{Cut, Explorer};
use std::fs;

fn outcome(toml: &str, run: Run) -> Outcome {
    plan(toml).simulate(run).unwrap().outcome
}

#[test]
fn a_smoothed_quotient_is_in_the_summary_the_json_and_the_report() {
    let model = in_repository("tests/conformance/natural/unit_puck_on_slope.toml");
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    let [model, report] = [&model, &report].map(|path| path.to_str().unwrap());
    let summary = String::from_utf8(epicycle(["run", model, "--report", report]).stdout).unwrap();
    let json: serde_json::Value = serde_json::from_slice(&epicycle(["run", model, "--json"]).stdout).unwrap();
    for text in [&summary, json["warnings"][0].as_str().unwrap(), &fs::read_to_string(report).unwrap()] {
        assert_mentions(text, &["/speed", "smoothed within the tolerance"]);
    }
}

#[test]
fn ordinary_switching_has_none() {
    let friction = outcome("state.v = 1\nder.v = '0.3*sin(t) - v/abs(v)'", Run::until(20.0));
    assert_eq!((friction.status, friction.warnings), (Status::Finished, vec![]));
}

#[test]
fn a_solver_that_crawls_is_replaced_with_a_word() {
    let steep = outcome("state.v = 1\nder.v = '0.3 - tanh(v/1e-10)'", Run::until(100.0).solver(Solver::Dopri5));
    assert_near(steep.values["v"].as_real().unwrap(), 0.0, 1e-9);
    assert!(steep.stats.steps < 10_000, "{:?}", steep.stats);
    assert_mentions(&steep.warnings.concat(), &["crawled", "`radau`"]);
}

#[test]
fn switching_that_sinks_below_the_tolerance_slides_with_a_word() {
    let toml = fs::read_to_string(in_repository("tests/conformance/natural/relay_damped.toml")).unwrap();
    let relay = outcome(&toml, Run::new());
    assert_eq!(relay.status, Status::Finished);
    assert_mentions(&relay.warnings.concat(), &["switched ever faster", "not counted"]);
}

#[test]
fn a_condition_on_noise_from_native_code_is_only_sampled() {
    let mut model = Body::new("noisy");
    let x = model.state("x", 0.0);
    model.der(x, 1.0);
    let y = model.computed("y", NativeOutput::new());
    model.native(Firing(move |inputs: &Inputs, outputs: &mut Outputs| {
        outputs.send(y, (inputs.real(x).to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as f64);
    }));
    model.transition(Transition::new().guard("y > 300"));
    let noisy = model.build().unwrap().simulate(Run::until(1.0)).unwrap().outcome;
    assert_eq!(noisy.status, Status::Finished);
    assert_mentions(&noisy.warnings.concat(), &["`y > 300`", "only sampled"]);
}

fn regions_with_two_ways(count: usize, rest: &str) -> Plan {
    let region = |k| {
        format!(
            "[region.r{k}]\nmode = {{ a = {{}}, b = {{}}, c = {{}} }}\ntransition = [\
             {{ from = 'a', to = 'b', sync = 'go', guard = 't >= 0'{rest} }}, {{ from = 'a', to = 'c', sync = 'go', guard = 't >= 0'{rest} }}]\n"
        )
    };
    plan(&(0..count).map(region).collect::<String>())
}

#[test]
fn every_way_of_a_label_is_explored_or_the_search_is_called_cut() {
    let explore = |count| {
        Explorer::new().max_states(20_000).explore(&regions_with_two_ways(count, "").start(Run::until(2.0)).unwrap())
    };
    let nine = explore(9);
    assert_eq!((nine.is_complete(), nine.endings.len()), (true, 512));
    let thirteen = regions_with_two_ways(13, "");
    let mut turns = 0..8;
    let cut = Explorer::new().explore_while(&thirteen.start(Run::until(2.0)).unwrap(), || turns.next().is_some());
    assert!(cut.cuts.contains(&Cut::Orders), "{:?}", cut.cuts);
    let warnings = |plan: Plan| plan.simulate(Run::until(2.0)).unwrap().outcome.warnings.concat();
    assert_eq!(warnings(thirteen), "");
    assert_mentions(&warnings(regions_with_two_ways(13, ", weight = 1")), &["4096 ways"]);
}

#[test]
fn leaving_a_surface_on_which_the_state_could_have_stayed_is_reported() {
    let stick_slip = |within: &str| {
        let model = format!(
            "state = {{ v = 0.1 }}\nlet.f = '0.2*t'\nder.v = 'abs(v) {within} 1e-4 ? f - clamp(f, -1.5, 1.5) : f - sign(v)'"
        );
        plan(&model).simulate(Run::until(7.0)).unwrap().outcome
    };
    let stays = stick_slip("<=");
    assert_eq!((stays.values["v"].as_real(), stays.warnings.len()), (Some(1e-4), 0));
    assert_mentions(&stick_slip("<").warnings.concat(), &["`abs(v) < 1e-4`", "would have kept it", "`<=`"]);
}
