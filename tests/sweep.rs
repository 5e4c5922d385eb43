//! Sweeps: which runs there are, and what their rows and summary say.

mod command;
mod measures;
mod resuming;

use crate::support::{assert_mentions, assert_near, seeded};
use epicycle::prelude::*;
use epicycle::sweep::{Summary, Sweep, SweepPlan, Values};
use proptest::prelude::*;
use std::ops::ControlFlow;

/// The first impact is at `sqrt(2*h/g)`.
const BALL: &str = "name = 'ball'
params = { e = 0.5, g = 10 }
require = { 'g > 0' = 'let it fall' }
state = { h = 5, v = 0 }
der = { h = 'v', v = '-g' }
transition = [{ name = 'bounce', guard = 'h <= 0', set = { v = '-e*v' } }]
run = { stop = 4 }";

const STILL: &str = "params = { a = 0, b = 0 }\nstate.x = 'a'\nrun.stop = 0";

fn sweep(toml: &str, varied: &[(&str, &str)]) -> Sweep {
    let sweep = Sweep::new(epicycle::from_toml(toml).unwrap());
    varied.iter().fold(sweep, |sweep, &(name, spec)| sweep.vary(name, spec.parse().unwrap()))
}

/// A column's numbers, with NaN where there is none.
fn numbers(plan: &SweepPlan, column: &str) -> Vec<f64> {
    let index = plan.column(column).unwrap();
    plan.rows().iter().map(|row| row.cells[index].as_real().unwrap_or(f64::NAN)).collect()
}

fn summary(plan: &SweepPlan) -> Summary {
    let mut summary = Summary::new(plan);
    plan.rows().iter().for_each(|row| summary.add(row));
    summary
}

#[test]
fn lists_and_ranges_form_a_grid_whose_points_are_repeated() {
    let plan = sweep(STILL, &[("a", "1,2*pi"), ("b", "-0.1:0.3:5")]).runs(2).build().unwrap();
    assert_eq!(numbers(&plan, "x"), [[1.0; 10], [std::f64::consts::TAU; 10]].concat());
    assert_eq!(numbers(&plan, "b"), [-0.1, -0.1, 0.0, 0.0, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3].repeat(2));
    assert!(plan.rows().iter().map(|row| row.run).eq(0..20));
}

#[test]
fn draws_have_their_distributions_and_are_independent() {
    let plan = sweep(STILL, &[("a", "normal(3, 2)"), ("b", "uniform(-1, 1)")]).runs(20_000).build().unwrap();
    let a = numbers(&plan, "a");
    let b = numbers(&plan, "b");
    let total = summary(&plan);
    // Each limit is four standard errors.
    assert_near(total.statistics("a").unwrap().mean(), 3.0, 0.057);
    assert_near(total.statistics("a").unwrap().sd(), 2.0, 0.04);
    assert_near(total.statistics("a").unwrap().quantile(0.975), 3.0 + 2.0 * 1.959964, 0.15);
    assert_near(total.statistics("b").unwrap().quantile(0.25), -0.5, 0.025);
    assert_near(a.iter().zip(&b).map(|(a, b)| (a - 3.0) * b).sum::<f64>() / 2e4, 0.0, 0.033);
    assert!(b.iter().all(|b| b.abs() < 1.0));
    let seeds: std::collections::BTreeSet<u64> = plan.rows().iter().map(|row| row.seed).collect();
    assert_eq!(seeds.len(), 20_000);

    let alone = sweep(STILL, &[("b", "uniform(-1, 1)")]).runs(5).build().unwrap();
    assert_eq!(numbers(&alone, "b"), b[..5]);
    let reseeded = sweep(&format!("{STILL}\nrun.seed = 1"), &[("b", "uniform(-1, 1)")]).runs(5).build().unwrap();
    assert!(numbers(&reseeded, "b").iter().all(|draw| !b.contains(draw)));
}

#[test]
fn each_run_has_its_own_random_transitions() {
    let decay = "mode = { alive = {}, dead = { final = true } }\nrun.stop = 1
                 transition = [{ from = 'alive', to = 'dead', rate = 1 }]";
    let deaths = numbers(&sweep(decay, &[]).runs(4000).measure("n = count(alive->dead)").build().unwrap(), "n");
    assert_near(deaths.iter().sum::<f64>() / 4000.0, 1.0 - (-1.0_f64).exp(), 0.031);
}

#[test]
fn quantiles_are_exact_for_few_runs_and_close_for_many() {
    let few = summary(&sweep(STILL, &[("a", "7,1,3,10")]).build().unwrap());
    assert_eq!([0.0, 0.25, 0.5, 1.0].map(|share| few.statistics("x").unwrap().quantile(share)), [1.0, 2.5, 5.0, 10.0]);
    let many = summary(&sweep(STILL, &[("a", "1:0:60001")]).build().unwrap());
    for share in [0.0, 0.001, 0.05, 0.5, 0.95, 1.0] {
        assert_near(many.statistics("x").unwrap().quantile(share), share, 4.0 / 8192.0);
    }
    assert_mentions(&many.to_string(), &["60001 runs", "estimates"]);
}

#[test]
fn shares_have_wilsons_interval() {
    // Newcombe (1998), table II: 81 of 263, and 0 of 20.
    let total = summary(&sweep(STILL, &[("a", "1:263:263")]).measure("low = always(x <= 81)").build().unwrap());
    let (low, high) = total.share_of("low").unwrap().interval();
    assert_near(low, 0.2553, 5e-5);
    assert_near(high, 0.3662, 5e-5);
    let (low, high) = summary(&sweep(STILL, &[]).runs(20).build().unwrap()).share(Status::Failed).interval();
    assert_eq!(low, 0.0);
    assert_near(high, 0.1611, 5e-5);
}

#[test]
fn a_run_that_ends_badly_is_a_row() {
    let rows = sweep(BALL, &[("g", "-1,10"), ("e", "0.5,1")]).build().unwrap().rows();
    let statuses: Vec<Status> = rows.iter().map(|row| row.status).collect();
    assert_eq!(statuses, [Status::Failed, Status::Failed, Status::Zeno, Status::Finished]);
    assert_mentions(&rows[0].message, &["`g > 0`", "g = -1", "let it fall"]);
    assert_eq!(rows[0].cells[2..], [Token::Unit, Token::Unit]);
    assert_near(rows[2].time, 3.0, 1e-9);

    let spin =
        "params.w = 1\nstate = { x = 1, y = 0 }\nder = { x = 'w*y', y = '-w*x' }\nrun = { stop = 1, max_steps = 200 }";
    let rows = sweep(spin, &[("w", "1e6,1")]).build().unwrap().rows();
    assert_eq!([rows[0].status, rows[1].status], [Status::Failed, Status::Finished]);
    assert_mentions(&rows[0].message, &["budget of 200 steps"]);
}

#[test]
fn values_that_shape_the_model_are_built_in() {
    let model =
        "params = { start = [1], k = 1, word = \"'on'\" }\nstate.x = 'start'\nrun = { stop = 0, record = ['y'] }
                 let.y = \"k*sum(x) + (word == 'on' ? 100 : 0)\"";
    let plan = sweep(model, &[("start", "[1],[1,2,3]"), ("word", "on,other"), ("k", "1,2")]).build().unwrap();
    assert_eq!(numbers(&plan, "y"), [101.0, 102.0, 1.0, 2.0, 106.0, 112.0, 6.0, 12.0]);
    let arrays = |spec| sweep(&model.replace("['y']", "['x']"), &[("start", spec)]).build();
    assert_eq!(numbers(&arrays("[1,2],[3,4]").unwrap(), "x[1]"), [2.0, 4.0]);
    assert_mentions(&arrays("[1],[1,2,3]").unwrap_err().to_string(), &["different sizes"]);
}

#[test]
fn columns_never_share_a_name() {
    let model = "params.seed = 1\nstate = { time = 2, x = 3 }\nrun.stop = 0";
    let plan = sweep(model, &[("seed", "4"), ("x", "5")]).build().unwrap();
    assert_eq!(plan.columns().collect::<Vec<_>>(), ["set(seed)", "x", "final(time)", "final(x)"]);
}

#[test]
fn a_stream_can_be_left_in_the_middle_of_an_endless_run() {
    let spin = "state = { x = 1, y = 0 }\nder = { x = 'y', y = '-x' }\nrun.stop = 1e15";
    let plan = sweep(spin, &[]).runs(1_000_000).build().unwrap();
    assert_eq!(plan.stream(.., |rows| ControlFlow::Break(rows.len())), Some(0));
}

#[test]
fn bad_specs_say_what_to_write() {
    for (spec, words) in [
        ("", "a value is missing"),
        ("1,,2", "a value is missing"),
        ("0:1", "not a range of three numbers"),
        ("0:1:3,7", "not a range of three numbers"),
        ("0:1:0.1", "how many points, not the step"),
        ("0:1:1", "2 or more"),
        ("0:inf:3", "not finite"),
        ("a:1:3", "`a` is not a number"),
        ("uniform(2,1)", "swap them"),
        ("normal(0,-1)", "negative"),
        ("normal(0)", "takes two numbers"),
        ("gauss(0,1)", "normal(mean,sd)"),
        ("1,uniform(0,1)", "on its own"),
    ] {
        assert_mentions(&spec.parse::<Values>().unwrap_err().to_string(), &[words]);
    }
}

#[test]
fn bad_sweeps_are_refused_before_any_run() {
    let refusal = |sweep: Sweep| sweep.build().unwrap_err().to_string();
    assert_mentions(&refusal(sweep(BALL, &[("ee", "1")])), &["cannot vary `ee`", "did you mean `e`"]);
    assert_mentions(&refusal(sweep(BALL, &[("e", "1,fast")])), &["cannot vary `e`"]);
    assert_mentions(&refusal(sweep(BALL, &[("e", "1"), ("e", "2")])), &["varied twice"]);
    assert_mentions(&refusal(sweep(BALL, &[("e", "0:1:1e10"), ("g", "1:2:1e10")])), &["limit of 1e12"]);
    assert_mentions(&refusal(sweep(BALL, &[]).runs(0)), &["0 runs"]);
    assert_mentions(&refusal(sweep("inputs = ['u']\nrun.stop = 1", &[])), &["`u` has no value"]);
    assert_mentions(&refusal(sweep("state.x = 1", &[])), &["no stop time"]);
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn rows_do_not_depend_on_the_jobs_and_replay_exactly(runs in 1..60_u64, jobs in 2..9_usize, seed in 0..1000_u64) {
        let model = BALL.replace("stop = 4", &format!("stop = 4, seed = {seed}")).replace("-g'", "-g - 0.1*v*abs(v)'");
        let base = sweep(&model, &[("e", "uniform(0.3, 1)"), ("h", "1,5")]).runs(runs).measure("max(abs(v - 1))");
        let plan = base.clone().jobs(1).build().unwrap();
        let rows = plan.rows();
        prop_assert_eq!(&rows, &base.jobs(jobs).build().unwrap().rows());
        let row = &rows[seed as usize % rows.len()];
        let alone = plan.model(row.run).build().unwrap().simulate(Run::new()).unwrap().outcome;
        prop_assert_eq!((alone.status, alone.time), (row.status, row.time));
        prop_assert!(alone.values.values().eq(&row.cells[2..4]));
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_spec_is_swept_or_refused(spec in r"(uniform\(|normal\(|[-0-9.,:e'()\[\]é]){0,8}") {
        match spec.parse::<Values>().and_then(|values| sweep(STILL, &[]).vary("a", values).build()) {
            Ok(plan) => prop_assert_eq!(plan.settings(plan.runs() - 1).set.len(), 1),
            Err(error) => prop_assert!(!error.message().is_empty()),
        }
    }
}

#[path = "../examples/mass_margin.rs"]
mod mass_margin;

/// The sweep's measure is checked against an invariant, which the engine's own bounds watch.
#[test]
fn the_mass_margin_is_where_the_corridor_as_an_invariant_starts_to_block() {
    let mut model = epicycle::load(crate::support::in_repository("examples/helicopter.toml")).unwrap();
    let heaviest = mass_margin::limit(&model, 4.9, 6.0).unwrap();
    model.body.invariant("1 <= -airframe.pz <= 11");
    let status =
        |mass: f64| model.build().unwrap().simulate(Run::new().set("airframe.m", mass)).unwrap().outcome.status;
    assert_eq!([status(heaviest), status(heaviest + 0.002)], [Status::Finished, Status::Blocked]);
    mass_margin::main().unwrap();
}
