//! Random waits and draws against their exact distributions, and what they must not depend on.

use crate::maths::{assert_distributed, assert_share, exponential_cdf, gaps, integral, normal_cdf, uniform_cdf};
use crate::support::{assert_mentions, assert_times, plan, refusal, simulate, tight};
use epicycle::prelude::*;

fn waits(toml: &str, stop: f64) -> Vec<f64> {
    let run = simulate(toml, stop);
    assert_eq!(run.outcome.status, Status::Finished, "{}", run.outcome.message);
    gaps(&run.times_of("go"))
}

/// A model whose transition `go` has these keys, and restarts the clock `age`.
fn renewal(keys: &str) -> String {
    format!("state.age = 0\nder.age = 1\ntransition = [{{ name = 'go', set.age = 0, {keys} }}]\n")
}

/// The values of a top-level event.
fn values(run: &Execution, port: &str) -> Vec<f64> {
    run.events.iter().filter(|event| event.name.as_str() == port).map(|event| event.value.as_real().unwrap()).collect()
}

/// Of two independent values from one distribution, either is as likely to be the less, and they lie on the same side
/// of the median half the time.
#[track_caller]
fn assert_independent(a: &[f64], b: &[f64], median: f64) {
    let pairs = || a.iter().zip(b);
    assert_share(pairs().filter(|(a, b)| a < b).count(), pairs().count(), 0.5);
    assert_share(pairs().filter(|(a, b)| (**a < median) == (**b < median)).count(), pairs().count(), 0.5);
}

#[test]
fn a_constant_rate_gives_independent_exponential_waits() {
    let waits = waits("transition = [{ name = 'go', rate = 2.5 }]", 2000.0);
    assert_distributed(&waits, exponential_cdf(2.5));
    assert_independent(&waits, &waits[1..], 2.0_f64.ln() / 2.5);
}

#[test]
fn a_rate_follows_the_state() {
    assert_distributed(&waits(&renewal("rate = '3*age^2'"), 4000.0), |t| 1.0 - (-t.powi(3)).exp());
    assert_distributed(&waits(&renewal("rate = 'age < 1 ? 0.2 : 3'"), 4000.0), |t| {
        1.0 - (-0.2 * t.min(1.0) - 3.0 * (t - 1.0).max(0.0)).exp()
    });
}

#[test]
fn a_rate_follows_the_time() {
    let times = simulate("transition = [{ name = 'go', rate = '1 + sin(t)' }]", 4000.0).times_of("go");
    let hazards: Vec<f64> = times.iter().map(|t| t + 1.0 - t.cos()).collect();
    assert_distributed(&gaps(&hazards), exponential_cdf(1.0));
}

#[test]
fn a_rate_counts_only_while_its_guard_holds() {
    assert_distributed(&waits(&renewal("rate = 2, guard = 'age > 1'"), 6000.0), |t| exponential_cdf(2.0)(t - 1.0));

    let times = simulate("transition = [{ name = 'go', rate = 4, guard = 't % 1 < 0.25' }]", 4000.0).times_of("go");
    assert!(times.iter().all(|t| t % 1.0 <= 0.25));
    let open_for: Vec<f64> = times.iter().map(|t| t.floor() / 4.0 + t % 1.0).collect();
    assert_distributed(&gaps(&open_for), exponential_cdf(4.0));
}

#[test]
fn a_rate_counts_only_in_its_modes() {
    for resume in ["false", "true"] {
        let toml = format!(
            "mode.awake = {{ mode.only = {{}}, transition = [{{ name = 'go', rate = 1.5 }}] }}
            mode.asleep = {{}}
            transition = [
                {{ from = 'awake', to = 'asleep', guard = 't % 3 >= 1' }},
                {{ from = 'asleep', to = 'awake', guard = 't % 3 < 1', history = {resume} }},
            ]"
        );
        let times = simulate(&toml, 8000.0).times_of("awake.go");
        assert!(times.iter().all(|t| t % 3.0 <= 1.0));
        let awake_for: Vec<f64> = times.iter().map(|t| (t / 3.0).floor() + t % 3.0).collect();
        assert_distributed(&gaps(&awake_for), exponential_cdf(1.5));
    }
}

#[test]
fn rates_compete() {
    let toml = "mode = { idle = {}, left = {}, right = {} }
        transition = [
            { from = 'idle', to = 'left', rate = 1 },
            { from = 'idle', to = 'right', rate = 3 },
            { from = ['left', 'right'], to = 'idle', rate = '2*elapsed' },
        ]";
    let run = simulate(toml, 6000.0);
    let stays = |mode: &str| -> Vec<f64> {
        run.visits.iter().filter(|visit| visit.mode.as_str() == mode).map(|visit| visit.end - visit.start).collect()
    };
    assert_distributed(&stays("idle"), exponential_cdf(4.0));
    assert_share(stays("left").len(), stays("idle").len(), 0.25);
    for mode in ["left", "right"] {
        assert_distributed(&stays(mode), |t| 1.0 - (-t * t).exp());
    }
}

#[test]
fn a_random_choice_is_uniform_in_time_over_its_stretch() {
    let optional = |guard: &str| renewal(&format!("optional = true, guard = '{guard}'")) + "run.choice = 'random'\n";
    assert_distributed(&waits(&(optional("age >= 1") + "invariant = 'age <= 4'"), 8000.0), uniform_cdf(1.0, 4.0));
    assert_distributed(&waits(&optional("2 <= age <= 2.5"), 8000.0), uniform_cdf(2.0, 2.5));
    // The state races through the stretch, which must not bend the distribution.
    let racing = optional("age >= 1").replace("der.age = 1", "der.age = '1 + age'") + "invariant = 'age <= 20'";
    assert_distributed(&waits(&racing, 6000.0), uniform_cdf(2.0_f64.ln(), 21.0_f64.ln()));
}

type Cdf = Box<dyn Fn(f64) -> f64>;

fn distributions() -> [(&'static str, Cdf, f64); 3] {
    [
        ("uniform(-1, 3)", Box::new(uniform_cdf(-1.0, 3.0)), 1.0),
        ("normal(5, 2)", Box::new(normal_cdf(5.0, 2.0)), 5.0),
        ("exponential(4)", Box::new(exponential_cdf(4.0)), 2.0_f64.ln() / 4.0),
    ]
}

#[test]
fn draws_in_assignments_have_their_distributions() {
    for (draw, cdf, median) in distributions() {
        let toml = format!(
            "outputs = ['x: event real', 'y: event real']
            state = {{ a = '{draw}', b = '{draw}' }}
            actors.clock = {{ type = 'Clock', period = 1 }}
            transition = [{{ on = 'clock.y', set = {{ a = '{draw}', b = '{draw}' }}, emit = {{ x = 'a', y = 'b' }} }}]"
        );
        let run = simulate(&toml, 4000.0);
        let a = values(&run, "x");
        let b = values(&run, "y");
        assert_distributed(&a, &cdf);
        assert_distributed(&b, &cdf);
        assert_independent(&a, &b, median);
        assert_independent(&a, &a[1..], median);
    }
}

#[test]
fn initial_values_have_their_distributions_over_seeds_and_over_instances() {
    for (draw, cdf, median) in distributions() {
        let one = plan(&format!("state.x = '{draw}'"));
        let seeded = |seed| one.simulate(Run::until(1.0).seed(seed)).unwrap().last("x").unwrap();
        let over_seeds: Vec<f64> = (0..2000).map(seeded).collect();
        assert_distributed(&over_seeds, &cdf);
        assert_independent(&over_seeds, &over_seeds[1..], median);

        let mut many = Body::new("many");
        let mut run = Run::until(1.0);
        for k in 0..2000 {
            let drawn = |body: &mut Body| {
                let x = body.state("x", draw);
                body.output("x", x)
            };
            run = run.record(many.add(&format!("copy{k}"), drawn));
        }
        let drawn = many.build().unwrap().simulate(run).unwrap().outcome.values;
        let over_instances: Vec<f64> = drawn.values().map(|value| value.as_real().unwrap()).collect();
        assert_distributed(&over_instances, &cdf);
        assert_independent(&over_instances, &over_instances[1..], median);
    }
}

#[test]
fn a_modes_initial_value_is_drawn_again_on_each_entry() {
    let toml = "mode.only.state.wait = 'uniform(1, 2)'
        transition = [{ name = 'go', from = 'only', to = 'only', guard = 'elapsed >= only.wait' }]";
    assert_distributed(&waits(toml, 4000.0), uniform_cdf(1.0, 2.0));
}

#[test]
fn each_call_in_one_expression_is_a_draw_of_its_own() {
    let toml = "state.due = 1
        transition = [{ name = 'go', guard = 't >= due', set.due = 't + uniform(0, 1) + uniform(0, 1)' }]";
    assert_distributed(&waits(toml, 3000.0), |x| integral(|u| uniform_cdf(0.0, 1.0)(x - u), 0.0, 1.0));
}

#[test]
fn weights_share_out_the_enabled_transitions() {
    let toml = "actors.clock = { type = 'Clock', period = 1 }
        transition = [
            { name = 'never', on = 'clock.y', weight = 0 },
            { name = 'one', on = 'clock.y', weight = 1 },
            { name = 'varying', on = 'clock.y', weight = 't < 5000 ? 3 : 1' },
            { name = 'guarded', on = 'clock.y', weight = 6, guard = 't >= 5000' },
        ]";
    let run = simulate(toml, 9999.5);
    assert_eq!(run.events.len(), 10_000);
    for (name, early, late) in
        [("never", 0.0, 0.0), ("one", 0.25, 0.125), ("varying", 0.75, 0.125), ("guarded", 0.0, 0.75)]
    {
        let times = run.times_of(name);
        let before = times.partition_point(|&t| t < 5000.0);
        assert_share(before, 5000, early);
        assert_share(times.len() - before, 5000, late);
    }
}

/// Every kind of chance, on a state that makes solvers reject steps. The input `u` is read and has no effect.
const GAMBLER: &str = "
    [component.Gambler]
    inputs = ['u']
    outputs = ['drawn: event real', 'x']
    state = { x = 'uniform(1, 2)', v = 0, age = 0, seen = 0, last = 0 }
    der = { x = 'v', v = '3*(1 - x^2)*v - x', age = 1, seen = 'u*x' }
    invariant = 'age <= 2'
    actors.clock = { type = 'Clock', period = 1.5 }
    transition = [
        { name = 'fail', rate = 'x^2/2', set.last = 'normal(0, 1) + exponential(2)', emit.drawn = 'last' },
        { name = 'heads', on = 'clock.y', weight = 1 },
        { name = 'tails', on = 'clock.y', weight = 2 },
        { name = 'lap', optional = true, guard = 'age >= 1', set.age = 0 },
    ]";

/// The run of a gambler, with other actors before it, and with the wires `source` for the inputs.
fn gamble(others: &str, source: &str, run: Run) -> Execution {
    let toml = format!(
        "outputs = ['drawn: event real']
        connect = ['g.drawn -> drawn', {source}]
        let.zero = 0
        {others}
        actors.g.type = 'Gambler'
        {GAMBLER}"
    );
    let execution = plan(&toml).simulate(run.choice(Choice::Random)).unwrap();
    assert_eq!(execution.outcome.status, Status::Finished, "{}", execution.outcome.message);
    execution
}

fn alone(run: Run) -> Execution {
    gamble("", "'zero -> g.u'", run)
}

#[track_caller]
fn assert_same_luck(actual: &Execution, expected: &Execution, tolerance: f64) {
    assert_eq!(values(actual, "drawn"), values(expected, "drawn"));
    for name in ["g.fail", "g.heads", "g.tails", "g.lap"] {
        assert!(expected.times_of(name).len() >= 3, "{name} hardly fires");
        assert_times(&actual.times_of(name), &expected.times_of(name), tolerance);
    }
}

#[test]
fn draws_do_not_depend_on_the_solver_or_its_steps() {
    let expected = alone(tight(30.0));
    for solver in [Solver::Rk23, Solver::Dopri5, Solver::Dop853, Solver::Radau, Solver::Bdf] {
        assert_same_luck(&alone(tight(30.0).solver(solver)), &expected, 1e-5);
    }
    assert_same_luck(&alone(tight(30.0).solver(Solver::Rk4).step(1e-3)), &expected, 1e-5);
    assert_same_luck(&alone(tight(30.0).every(0.1)), &expected, 0.0);

    let stumbling = alone(Run::until(30.0).solver(Solver::Dopri5));
    let careful = alone(tight(30.0).max_step(0.002));
    assert!(stumbling.outcome.stats.rejected > 10 + careful.outcome.stats.rejected);
    assert_same_luck(&stumbling, &expected, 1e-2);
    assert_same_luck(&careful, &expected, 1e-5);
}

#[test]
fn another_random_actor_changes_no_draw() {
    let expected = alone(tight(30.0));
    let other = "actors.a.type = 'Gambler'";
    let beside = gamble(other, "'zero -> g.u, a.u'", tight(30.0));
    assert_same_luck(&beside, &expected, 1e-6);
    assert_ne!(beside.times_of("a.heads"), beside.times_of("g.heads"));

    // Wired together, the two share a solver and each other's instants.
    let noise = "actors.a.type = 'Noise'
        component.Noise.outputs = ['x']
        component.Noise.state.x = 'normal(0, 1)'
        component.Noise.transition = [
            { rate = 3, set.x = 'uniform(0, 1)' },
            { guard = 'rises(sin(5*t) > 0)', weight = 1, set.x = 'exponential(1)' },
            { guard = 'rises(sin(5*t) > 0)', weight = 1 },
        ]";
    let wired = gamble(noise, "'a.x -> g.u'", tight(30.0));
    assert_same_luck(&wired, &expected, 1e-6);
}

#[test]
fn the_seed_alone_decides() {
    assert!(alone(tight(30.0).seed(7)) == alone(tight(30.0).seed(7)));
    let [first, second] = [7, 8].map(|seed| alone(tight(30.0).seed(seed)));
    for name in ["g.fail", "g.heads", "g.lap"] {
        assert_ne!(first.times_of(name), second.times_of(name));
    }
    assert_ne!(values(&first, "drawn")[1], values(&second, "drawn")[1]);
}

#[test]
fn a_draw_in_a_flow_or_a_guard_is_refused() {
    assert_mentions(
        &refusal("state.x = 0\nder.x = 'normal(0, 1)'"),
        &["`normal` draws only in an initial value or an action"],
    );
    assert_mentions(&refusal("transition = [{ guard = 'uniform(0, 1) < 0.5' }]"), &["`uniform`", "draw into a state"]);
}

#[test]
fn a_random_choice_is_not_cut_short_by_another_machines_invariant() {
    let lap = "state.x = 0\nder.x = 1\ninvariant = 'x <= 3'\ntransition = [{ name = 'lap', optional = true, guard = 'x >= 1', set.x = 0 }]";
    let model = format!("let.total = 'a.x + b.x'\n[region.a]\n{lap}\n[region.b]\n{lap}");
    let run = plan(&model).simulate(Run::until(4000.0).choice(Choice::Random)).unwrap();
    assert_distributed(&gaps(&run.times_of("a.lap")), uniform_cdf(1.0, 3.0));
}
