//! What a run costs, in steps, evaluations and allocations.

use crate::support::*;
use epicycle::TraceWriter;
use epicycle::prelude::*;

fn case(path: &str) -> Plan {
    epicycle::load(in_repository(path)).unwrap().build().unwrap()
}

/// The allocations of the second half of a run, when all its code has been compiled.
fn allocations(plan: &Plan, run: Run, observer: &mut impl Observer) -> u64 {
    let half = run.stop.unwrap() / 2.0;
    plan.start(run.clone()).unwrap().run(&mut ());
    let mut simulation = plan.start(run).unwrap();
    simulation.advance_to(half, observer);
    let before = simulation.stats().steps;
    let count =
        allocation_counter::measure(|| assert!(simulation.advance_to(1.99 * half, observer).is_none())).count_total;
    assert!(simulation.stats().steps > before + 1000);
    count
}

#[test]
fn a_step_allocates_nothing_even_while_it_streams() {
    let lorenz = case("benches/models/lorenz.toml");
    for solver in [Solver::Euler, Solver::Rk4, Solver::Rk23, Solver::Dopri5, Solver::Dop853] {
        let run = Run::until(600.0).solver(solver).step(0.005).rtol(1e-7);
        let mut writer = TraceWriter::new(std::io::sink(), lorenz.start(Run::new()).unwrap().columns());
        assert_eq!(allocations(&lorenz, run, &mut writer), 0, "{solver}");
    }
}

#[test]
fn nor_does_a_switch_of_mode_or_a_bounce() {
    assert_eq!(allocations(&case("tests/conformance/core/thermostat.toml"), Run::until(4000.0), &mut ()), 0);
    assert_eq!(allocations(&case("tests/conformance/core/ball_guard_le.toml"), Run::until(2e5), &mut ()), 0);
}

#[test]
fn hierarchy_changes_nothing_of_a_run() {
    let lag = |body: &mut Body| {
        let u = body.input("u");
        let y = body.state("y", 1.0);
        body.der(y, sin(3.0 * u) - y + cos(time()));
        Siso { u: u.port(), y: body.output("y", y) }
    };
    fn wrapped(body: &mut Body, depth: u32, inner: &dyn Fn(&mut Body) -> Siso) -> Siso {
        if depth == 0 {
            return inner(body);
        }
        let u = body.input("u");
        let ports = body.add("inner", |body: &mut Body| wrapped(body, depth - 1, inner));
        body.connect(u, ports.u);
        Siso { u: u.port(), y: body.output("y", ports.y) }
    }
    let [flat, deep] = [0, 20].map(|depth| {
        let mut model = Body::new("loop");
        let part = model.add("part", |body: &mut Body| wrapped(body, depth, &lag));
        model.connect(part.y, part.u);
        model.build().unwrap().simulate(tight(50.0).record(part.y)).unwrap()
    });
    assert!(flat.outcome.stats.steps > 50);
    assert_eq!(flat, deep);
}

fn thermostats(count: usize, coupling: f64) -> Body {
    let mut body = Body::new("building");
    let outside = body.state("outside", 50.0);
    for i in 0..count {
        body.region(&format!("room{i}"), |room| {
            let x = room.state("x", 74.0 + i as f64 / count as f64);
            let level = if coupling == 0.0 { Expr::from(50.0) } else { coupling * outside };
            room.mode("off", |mode| mode.der(x, &level - x));
            room.mode("on", |mode| mode.der(x, &level + 50.0 - x));
            room.transition(Transition::between("off", "on").guard(x.le(73.0)));
            room.transition(Transition::between("on", "off").guard(x.ge(77.0)));
        });
    }
    body
}

#[test]
fn many_machines_switch_in_order_whether_or_not_anything_connects_them() {
    let count = 200;
    let period = (27f64 / 23.0).ln();
    let first = |i: usize| ((24.0 + i as f64 / count as f64) / 23.0).ln();
    let mut expected: Vec<f64> =
        (0..count).flat_map(|i| (0..7).map(move |k| first(i) + f64::from(k) * period)).collect();
    expected.retain(|&t| t <= 1.0);
    expected.sort_by(f64::total_cmp);
    for coupling in [0.0, 1.0] {
        let run = thermostats(count, coupling).build().unwrap().simulate(tight(1.0)).unwrap();
        assert_times(&run.events.iter().map(|event| event.time.t).collect::<Vec<_>>(), &expected, 1e-9);
    }
}

#[test]
fn unconnected_parts_do_not_stop_each_other() {
    let per_transition = |count: usize| {
        let stats = thermostats(count, 0.0).build().unwrap().simulate(tight(5.0)).unwrap().outcome.stats;
        stats.evaluations as f64 / stats.transitions as f64
    };
    assert!(per_transition(300) < 1.1 * per_transition(3));
}
