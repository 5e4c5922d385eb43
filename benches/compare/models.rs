//! The workloads, as models.

use epicycle::prelude::*;
use epicycle::{Instance, from_toml, load};
use std::fmt::Write;

pub fn file(path: &str) -> Model {
    load(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn with(mut model: Model, run: Run) -> Model {
    model.run = run.or(&model.run);
    model
}

pub fn tolerance(stop: f64, tolerance: f64) -> Run {
    Run::until(stop).rtol(tolerance).atol(tolerance)
}

/// Lorenz's system, wired from actors that are each wrapped in `depth` composites.
pub fn lorenz(depth: usize) -> Model {
    let mut model = file("benches/models/lorenz.toml");
    for (name, instance) in std::mem::take(&mut model.body.actors) {
        let inputs: &[&str] = if matches!(instance.kind.as_str(), "Sum" | "Product") { &["u1", "u2"] } else { &["u"] };
        let wrapped = (0..depth).fold(instance, |inner, level| {
            let mut wrapper = Body::default();
            let kind = format!("{name}_{level}");
            wrapper.add_instance("inner", inner);
            wrapper.signal_output("y");
            wrapper.wire("inner.y -> y");
            for input in inputs {
                wrapper.input(input);
                wrapper.wire(&format!("{input} -> inner.{input}"));
            }
            model.components.insert(kind.as_str().into(), wrapper.into());
            Instance::of(kind.as_str())
        });
        model.body.actors.insert(name, wrapped);
    }
    model
}

/// Unit masses between walls, joined by springs with the force d + d³/2.
pub fn chain(masses: usize) -> Model {
    let mut body = Body::new("chain");
    let positions: Vec<Var> = (1..=masses).map(|i| body.state(&format!("x{i}"), (i as f64).sin() / 2.0)).collect();
    let position = |i: usize| positions.get(i.wrapping_sub(1)).map_or(Expr::from(0.0), |&x| x.into());
    let stretches = (0..=masses).map(|i| position(i + 1) - position(i));
    let forces: Vec<Expr> = stretches.map(|d| &d + d.pow(3.0) / 2.0).collect();
    for (i, &x) in positions.iter().enumerate() {
        let v = body.state(&format!("v{}", i + 1), 0.0);
        body.der(x, v);
        body.der(v, &forces[i + 1] - &forces[i]);
    }
    Model::new(body).with_run(positions.iter().take(100).fold(tolerance(100.0, 1e-8), |run, &x| run.record(x)))
}

/// A rod whose left end is heated until its middle is warm, and then left to cool.
pub fn rod(cells: usize) -> Model {
    let mut body = Body::new("rod");
    let end = body.signal_output("end");
    let x: Vec<Var> = (0..cells).map(|i| body.state(&format!("x{i}"), 0.0)).collect();
    for i in 0..cells {
        let left = if i == 0 { Expr::from(end) } else { x[i - 1].into() };
        body.der(x[i], 4e6 * (left - 2.0 * x[i] + x[(i + 1).min(cells - 1)]) - x[i]);
    }
    body.mode("heating", |mode| mode.signal("end", 1.0));
    body.mode("cooling", |mode| mode.signal("end", 0.0));
    body.transition(Transition::between("heating", "cooling").guard(x[cells / 2].ge(0.5)));
    body.transition(Transition::between("cooling", "heating").guard(x[cells / 2].le(0.3)));
    Model::new(body).with_run(Run::until(5.0).record(x[0]))
}

/// Elastic balls, dropped from heights between 1 and 10.
pub fn balls(count: usize) -> Model {
    let mut text = "run.stop = 100\n[component.Ball]\nparams.height = 1\nstate = { h = 'height', v = 0 }\n\
                    der = { h = 'v', v = -9.81 }\ntransition = [{ guard = 'h <= 0', set.v = '-v' }]\n[actors]\n"
        .to_owned();
    for i in 0..count {
        writeln!(
            text,
            "ball{i} = {{ type = 'Ball', height = {} }}",
            1.0 + 9.0 * (i as f64 * 0.618_033_988_749_895).fract()
        )
        .unwrap();
    }
    from_toml(&text).unwrap()
}

/// The text of a ring of first-order lags, each made of a sum, a gain and an integrator.
pub fn ring_of_actors(actors: usize) -> String {
    let lags = actors / 3;
    let mut wires = String::new();
    let mut table = String::new();
    for i in 0..lags {
        let next = (i + 1) % lags;
        writeln!(wires, "'sum{i}.y -> gain{i}.u', 'gain{i}.y -> lag{i}.u', 'lag{i}.y -> sum{i}.u2, sum{next}.u1',")
            .unwrap();
        writeln!(table, "sum{i} = {{ type = 'Sum', signs = '+-' }}\ngain{i} = {{ type = 'Gain', k = {} }}", 1 + i % 3)
            .unwrap();
        writeln!(table, "lag{i} = {{ type = 'Integrator', x0 = {} }}", i % 7).unwrap();
    }
    format!("connect = [\n{wires}]\nrun.stop = 10\n[actors]\n{table}")
}

/// Thermostats that all heat one building, so that their modes combine in 2^count ways.
pub fn coupled_thermostats(count: usize) -> Model {
    let mut body = Body::new("building");
    let hall = body.state("hall", 50.0);
    let mut total = Expr::from(0.0);
    for i in 0..count {
        total = total
            + body.region(&format!("room{i}"), |room| {
                let x = room.state("x", 73.5 + 3.0 * i as f64 / count as f64);
                room.mode("off", |mode| mode.der(x, hall - x));
                room.mode("on", |mode| mode.der(x, hall + 50.0 - x));
                room.transition(Transition::between("off", "on").guard(x.le(73.0)));
                room.transition(Transition::between("on", "off").guard(x.ge(77.0)));
                x
            });
    }
    body.der(hall, total / count as f64 - 25.0 - hall);
    Model::new(body).with_run(Run::until(1.0))
}

/// The lines for each index below `count`.
fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|i| line(i) + "\n").collect()
}

/// Numbers that cover [0, 1) evenly, in no order.
fn spread(i: usize) -> f64 {
    (i as f64 * 0.618_033_988_7).fract()
}

/// A ring of rooms with thermostats, each of which shares heat with its two neighbours.
pub fn rooms(count: usize) -> Model {
    let wires = lines(count, |i| format!("'r{i}.T -> r{}.left, r{}.right',", (i + 1) % count, (i + count - 1) % count));
    let actors = lines(count, |i| format!("r{i} = {{ type = 'Room', T = {} }}", 19.1 + 1.8 * spread(i)));
    let room = "inputs = ['left', 'right']
        outputs = ['T']
        state.T = 20
        let.loss = '0.05*(T - 5) + 0.02*(2*T - left - right)'
        mode = { off.der.T = '-loss', on.der.T = '1.5 - loss' }
        transition = [{ from = 'off', to = 'on', guard = 'T <= 19' }, { from = 'on', to = 'off', guard = 'T >= 21' }]";
    let run = "run = { stop = 100, record = ['r0.T'] }";
    from_toml(&format!("connect = [{wires}]\n{run}\n[actors]\n{actors}[component.Room]\n{room}")).unwrap()
}

/// A ring of leaky integrate-and-fire neurons, each of which excites the next.
pub fn neurons(count: usize) -> Model {
    let wires = lines(count, |i| format!("'n{i}.spike -> n{}.kick',", (i + 1) % count));
    let actors = lines(count, |i| {
        format!("n{i} = {{ type = 'Neuron', drive = {}, v = {} }}", 1.5 + 0.5 * spread(i), 0.9 * spread(7 * i))
    });
    let neuron = "inputs = ['kick: event']
        outputs = ['spike: event']
        params.drive = 1.5
        state = { v = 0, synapse = 0 }
        der = { v = 'drive + synapse - v', synapse = '-5*synapse' }
        transition = [{ on = 'kick', set.synapse = 'synapse + 0.5' }, { guard = 'v >= 1', set.v = 0, emit = 'spike' }]";
    from_toml(&format!("connect = [{wires}]\nrun.stop = 20\n[actors]\n{actors}[component.Neuron]\n{neuron}")).unwrap()
}

/// Twenty ticks, each of which passes through all the delays before the next.
pub fn pipeline(delays: usize) -> Model {
    let wires = lines(delays - 1, |i| format!("'d{i}.y -> d{}.u',", i + 1));
    let actors = lines(delays, |i| format!("d{i} = {{ type = 'EventDelay', delay = {} }}", 0.5 / delays as f64));
    let clock = "clock = { type = 'Clock', period = 1 }";
    from_toml(&format!("connect = ['clock.y -> d0.u', {wires}]\nrun.stop = 19.9\n[actors]\n{actors}{clock}")).unwrap()
}

/// One turn of a ring of modes, each with a flow of its own.
pub fn modes(count: usize) -> Model {
    let modes = lines(count, |i| format!("mode.m{i}.der.x = '{} - x'", 1 + i % 5));
    let switches =
        lines(count, |i| format!("{{ from = 'm{i}', to = 'm{}', guard = 'elapsed >= 1' }},", (i + 1) % count));
    from_toml(&format!("run.stop = {count}\nstate.x = 0\n{modes}transition = [{switches}]")).unwrap()
}

/// Regions that all switch together, on one label.
pub fn synchronised(regions: usize) -> Model {
    let region = "mode = { a = {}, b = {} }
        transition = [
            { from = 'a', to = 'b', guard = 'elapsed >= 1', sync = 's' },
            { from = 'b', to = 'a', guard = 'elapsed >= 1', sync = 's' },
        ]";
    from_toml(&format!("run.stop = 10\n{}", lines(regions, |i| format!("[region.r{i}]\n{region}")))).unwrap()
}
