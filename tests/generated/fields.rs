//! Piecewise-constant and piecewise-linear fields with dependent surfaces. Each is monotone, so its motion is unique, and
//! Euler's method with a tiny step follows it.

use super::{Case, Check, Random, holds_for_all_seeds};

const STOP: f64 = 4.0;
const EULER_STEPS: u32 = 200_000;

/// Euler's method chatters by its step times the flow, which is below 30 here, and is off by a few times that.
const TOLERANCE: f64 = 3e-3;

/// `sign`, as two modes.
const RELAY: &str = "component.Relay = { inputs = ['u'], outputs = ['y'], mode = { ahead.let.y = 1, back.let.y = -1 }, transition = [\
    { from = 'ahead', to = 'back', guard = 'u < 0' }, { from = 'back', to = 'ahead', guard = 'u > 0' }] }\n";

fn case(
    random: &mut Random,
    start: Vec<f64>,
    lets: &str,
    rates: &[String],
    field: impl Fn(f64, &[f64], &mut [f64]),
) -> Case {
    let mut model = format!("run = {{ stop = {STOP}, solver = '{}' }}\n{lets}", random.solver());
    for (k, rate) in rates.iter().enumerate() {
        model += &format!("state.x{k} = {}\nder.x{k} = '{rate}'\n", start[k]);
    }
    let mut x = start;
    let h = STOP / f64::from(EULER_STEPS);
    let mut rates = x.clone();
    for step in 0..EULER_STEPS {
        field(h * f64::from(step), &x, &mut rates);
        x.iter_mut().zip(&rates).for_each(|(x, rate)| *x += h * rate);
    }
    let checks = x.iter().enumerate().map(|(k, &x)| Check::of(&format!("x{k}"), x, TOLERANCE)).collect();
    Case { model, checks, counts: Vec::new() }
}

/// Bodies under loads, with dry friction along directions that all meet where the bodies stand.
fn friction(random: &mut Random) -> Case {
    let n = 2 + random.below(3);
    let is_closed = random.below(3) == 0;
    let mut directions: Vec<Vec<f64>> = Vec::new();
    for _ in 0..n + random.below(4) {
        let first = random.below(n);
        let mut direction = vec![0.0; n];
        direction[(first + 1 + random.below(n - 1)) % n] =
            if is_closed { -1.0 } else { random.pick(&[0.0, 0.0, -1.0, -1.0, 1.0, -2.0]) };
        direction[first] = 1.0;
        directions.push(direction);
    }
    // Round numbers make the ties that real models have.
    let is_round = random.below(2) == 0;
    let number = |random: &mut Random, low: f64, high: f64| {
        let number = random.between(low, high);
        if is_round { (2.0 * number).round() / 2.0 } else { number }
    };
    let forces: Vec<f64> = directions.iter().map(|_| number(random, 0.3, 2.0)).collect();
    let [start, loads] = [(); 2].map(|()| (0..n).map(|_| number(random, -1.5, 1.5)).collect::<Vec<_>>());
    let ramps: Vec<f64> = (0..n).map(|_| if random.below(2) == 0 { number(random, -1.0, 1.0) } else { 0.0 }).collect();
    let waves: Vec<f64> =
        (0..n).map(|_| if !is_closed && random.below(3) == 0 { number(random, -3.0, 3.0) } else { 0.0 }).collect();
    let drag = if is_closed { 0.0 } else { random.pick(&[0.0, 0.5]) };

    let has_modes = random.below(3) == 0;
    let mut lets = String::new();
    for (j, direction) in directions.iter().enumerate() {
        let terms: Vec<String> =
            (0..n).filter(|&k| direction[k] != 0.0).map(|k| format!("{}*x{k}", direction[k])).collect();
        let slip = terms.join(" + ");
        lets += &match has_modes && random.below(3) > 0 {
            true => format!("let.f{j} = '{}*s{j}.y'\nlet.slip{j} = '{slip}'\nactors.s{j}.type = 'Relay'\n", forces[j]),
            false => format!("let.f{j} = '{}*{}'\n", forces[j], random.sign(&slip)),
        };
    }
    let relays = (0..directions.len()).filter(|j| lets.contains(&format!("slip{j}")));
    let wires: Vec<String> = relays.map(|j| format!("slip{j} -> s{j}.u")).collect();
    lets += &format!("connect = {wires:?}\n{RELAY}");
    let rate = |k: usize| {
        let acting = directions.iter().enumerate().filter(|(_, direction)| direction[k] != 0.0);
        let own = [(ramps[k], "t".to_owned()), (waves[k], "sin(3*t)".to_owned()), (-drag, format!("x{k}"))];
        let terms = own.into_iter().chain(acting.map(|(j, direction)| (-direction[k], format!("f{j}"))));
        terms
            .filter(|(weight, _)| *weight != 0.0)
            .fold(loads[k].to_string(), |sum, (weight, term)| format!("{sum} + {weight}*{term}"))
    };
    let field = |t: f64, x: &[f64], rates: &mut [f64]| {
        let wave = (3.0 * t).sin();
        (0..n).for_each(|k| rates[k] = loads[k] + ramps[k] * t + waves[k] * wave - drag * x[k]);
        for (direction, force) in directions.iter().zip(&forces) {
            let side = direction.iter().zip(x).map(|(a, b)| a * b).sum::<f64>().signum();
            (0..n).for_each(|k| rates[k] -= force * side * direction[k]);
        }
    };
    let momentum = (0..n).map(|k| start[k] + loads[k] * STOP + ramps[k] * STOP * STOP / 2.0).sum();
    let mut case = case(random, start, &lets, &(0..n).map(rate).collect::<Vec<_>>(), field);
    let sum = (0..n).map(|k| (format!("x{k}"), 1.0)).collect();
    case.checks.extend(is_closed.then_some(Check { sum, expected: momentum, tolerance: 1e-4 }));
    case
}

/// A mode for each queue, which gives way to any longer one.
fn serving_by_modes(n: usize) -> String {
    let pairs = || (0..n).flat_map(|own| (0..n).map(move |other| (own, other)));
    let outputs: Vec<String> = (0..n).map(|k| format!("s{k}: bool")).collect();
    let signals = pairs().map(|(own, other)| format!("mode.m{own}.let.s{other} = {}\n", own == other));
    let way = |(own, other)| format!("{{ from = 'm{own}', to = 'm{other}', guard = 'x{other} > x{own}' }}");
    let ways: Vec<String> = pairs().filter(|(own, other)| own != other).map(way).collect();
    format!("outputs = {outputs:?}\n{}transition = [{}]\n", signals.collect::<String>(), ways.join(", "))
}

/// One server, which works on the longest queue at a rate of that queue's own.
fn queues(random: &mut Random) -> Case {
    let n = 3 + random.below(3);
    let start: Vec<f64> = (0..n)
        .map(|_| random.pick(&[1.0, 1.0, 1.5, 2.0]) + random.pick(&[0.0, 1.0]) * random.between(0.0, 1.0))
        .collect();
    let [arrivals, ramps, services] = [[0.0, 0.6], [-0.2, 0.2], [1.0, 3.0]]
        .map(|[low, high]| (0..n).map(|_| random.between(low, high)).collect::<Vec<_>>());
    let ramps: Vec<f64> = ramps.into_iter().map(|ramp| ramp * random.pick(&[0.0, 1.0])).collect();
    let list = |queues: &mut dyn Iterator<Item = usize>| queues.map(|k| format!("x{k}")).collect::<Vec<_>>().join(", ");
    let style = random.below(5);
    let mut lets = format!("let.top = 'max({})'\n", list(&mut (0..n)));
    if style == 4 {
        lets += &serving_by_modes(n);
    }
    for k in (0..n).filter(|_| style != 4) {
        let own = format!("x{k}");
        let mut beats = |other: usize| match other < k {
            true => format!("!{}", random.at_least(&format!("x{other}"), &own)),
            false => random.at_least(&own, &format!("x{other}")),
        };
        let mut tests: Vec<String> = match style {
            0 => (0..n).filter(|&other| other != k).map(&mut beats).collect(),
            1 => vec![format!("{own} == top")],
            2 => vec![format!("{own} >= max({})", list(&mut (0..n).filter(|&other| other != k)))],
            _ => (0..n).filter(|&other| other != k).map(|other| format!("{own} > x{other}")).collect(),
        };
        tests.extend((0..k).filter(|_| style == 1 || style == 2).map(|earlier| format!("!s{earlier}")));
        lets += &format!("let.s{k} = '{}'\n", tests.join(" && "));
    }
    let rates: Vec<String> =
        (0..n).map(|k| format!("{} + {}*t - (s{k} ? {} : 0)", arrivals[k], ramps[k], services[k])).collect();
    let field = |t: f64, x: &[f64], rates: &mut [f64]| {
        let longest = (0..n).max_by(|&a, &b| x[a].total_cmp(&x[b]));
        (0..n).for_each(|k| rates[k] = arrivals[k] + ramps[k] * t - if longest == Some(k) { services[k] } else { 0.0 });
    };
    // The work in the system falls at the rate 1.
    let work =
        (0..n).map(|k| (start[k] + arrivals[k] * STOP + ramps[k] * STOP * STOP / 2.0) / services[k]).sum::<f64>()
            - STOP;
    let mut case = case(random, start, &lets, &rates, field);
    case.checks.push(Check {
        sum: (0..n).map(|k| (format!("x{k}"), 1.0 / services[k])).collect(),
        expected: work,
        tolerance: 1e-4,
    });
    case
}

#[test]
fn dependent_friction_agrees_with_tiny_steps_and_keeps_momentum() {
    holds_for_all_seeds(friction);
}

#[test]
fn serving_the_longest_queue_agrees_with_tiny_steps_and_keeps_work() {
    holds_for_all_seeds(queues);
}
