//! Models with closed forms, in equivalent spellings, with other names, scales and start times.

use super::{Case, Check, Random, holds_for_all_seeds};
use std::f64::consts::PI;

/// A model in the names `X`, `Y`, `U` and `V`, whose states are `SCALE` times those of its closed form.
struct Draft {
    model: String,
    duration: f64,
    finals: Vec<(&'static str, f64)>,
    counts: Vec<(&'static str, usize)>,
}

fn draft(model: String, duration: f64, finals: &[(&'static str, f64)]) -> Draft {
    Draft { model, duration, finals: finals.to_vec(), counts: Vec::new() }
}

/// A block slows down under friction, sticks, and breaks away when the push has grown.
fn friction(random: &mut Random) -> Draft {
    let [speed, push] = [random.between(0.5, 2.0), random.between(-0.6, 0.6)];
    let force = match random.below(4) {
        0 => "actors.f = { type = 'CoulombFriction', force = 'SCALE' }\nconnect = ['Y -> f.u']\nlet.U = 'f.y'".to_owned(),
        1 => "outputs = ['U']\nmode.ahead.let.U = 'SCALE'\nmode.back.let.U = '-SCALE'\n\
              transition = [{ from = 'ahead', to = 'back', guard = 'Y < 0' }, { from = 'back', to = 'ahead', guard = 'Y > 0' }]"
            .to_owned(),
        _ => format!("let.U = 'SCALE*{}'", random.sign("Y")),
    };
    let ramp = random.positive_part("elapsed - 6");
    let model = format!(
        "state = {{ X = 0, Y = '{speed}*SCALE' }}\nder = {{ X = 'Y', Y = 'SCALE*({push} + {ramp}) - U' }}\n{force}"
    );
    let free = 2.0 + push;
    draft(model, 9.0, &[("X", speed * speed / (2.0 * (1.0 - push)) + free.powi(3) / 6.0), ("Y", free * free / 2.0)])
}

/// A PI controller that stops integrating in saturation. The demand slides on the limit from ln(5/3) to ln 6.
fn anti_windup(random: &mut Random) -> Draft {
    let limit = match random.below(4) {
        0 => "actors.s = { type = 'Saturation', min = '-SCALE', max = 'SCALE' }\nconnect = ['V -> s.u']\nlet.U = 's.y'"
            .to_owned(),
        _ => format!("let.U = '{}'", random.clamp("V", "SCALE")),
    };
    let size = random.abs("V");
    let excess = random.abs("U - V");
    let rate = random.pick(&[
        "U == V ? 5*e : 0".to_owned(),
        "U != V ? 0 : 5*e".to_owned(),
        "(V - U)*e > 0 ? 0 : 5*e".to_owned(),
        format!("{size} < SCALE ? 5*e : 0"),
        format!("{size}/SCALE >= 1 && e*V > 0 ? 0 : 5*e"),
        format!("{excess} > 0 ? 0 : 5*e"),
        format!("{excess} < 1e-9*SCALE ? 5*e : 0"),
        "abs(U) < SCALE ? 5*e : 0".to_owned(),
        "V^2 <= SCALE^2 ? 5*e : 0".to_owned(),
    ]);
    let model = format!(
        "state = {{ X = 0, Y = 0 }}\nlet.e = '0.9*SCALE - X'\nlet.V = '2*e + Y'\nder = {{ X = 'U - X', Y = '{rate}' }}\n{limit}"
    );
    // From ln 6 on, the error obeys e'' + 3 e' + 5 e = 0 from 1/15, with the slope -1/6.
    let time = 4.0 - 6f64.ln();
    let turn = 11f64.sqrt() / 2.0;
    let error = (-1.5 * time).exp() * ((turn * time).cos() / 15.0 - (turn * time).sin() / (15.0 * turn));
    draft(model, 4.0, &[("X", 0.9 - error)])
}

fn root(random: &mut Random, x: &str) -> String {
    let [positive, size, sign] = [random.positive_part(x), random.abs(x), random.sign(x)];
    random.pick(&[
        format!("sqrt({positive})"),
        format!("{positive}^0.5"),
        format!("({x} > 0 ? sqrt({x}) : 0)"),
        format!("{sign}*sqrt({size})"),
        format!("sqrt({x})"),
        format!("({x})/sqrt(abs({x}))"),
    ])
}

/// A tank is filled from empty, as `c*t^2`.
fn filling(random: &mut Random) -> Draft {
    let [inflow, drain] = [random.between(0.1, 3.0), random.between(0.2, 5.0)];
    let model = format!("state.X = 0\nder.X = 'SCALE*{inflow}*elapsed - {drain}*sqrt(SCALE)*{}'", root(random, "X"));
    let speed = ((drain * drain + 8.0 * inflow).sqrt() - drain) / 4.0;
    draft(model, 3.0, &[("X", 9.0 * speed * speed)])
}

/// A tank runs empty, once, and stays so. Another state integrates its level.
fn draining(random: &mut Random) -> Draft {
    let [level, drain] = [random.between(0.5, 2.0), random.between(0.5, 3.0)];
    let [outflow, is_empty] = [root(random, "X"), random.at_least("0", "X")];
    let is_watched = random.below(2) == 0;
    let watch = if is_watched {
        format!("transition = [{{ name = 'empty', guard = 'rises({is_empty})' }}]")
    } else {
        String::new()
    };
    let model = format!(
        "state = {{ X = '{level}*SCALE', Y = 0 }}\nder = {{ X = '-{drain}*sqrt(SCALE)*{outflow}', Y = 'X' }}\n{watch}"
    );
    let finals = [("X", 0.0), ("Y", 2.0 * level.powf(1.5) / (3.0 * drain))];
    Draft { counts: vec![("empty", usize::from(is_watched))], ..draft(model, 10.0, &finals) }
}

/// Two lags settle on their input from below.
fn settling(random: &mut Random) -> Draft {
    let [first, second, goal] = [random.between(0.2, 3.0), random.between(0.2, 3.0), random.pick(&[0.0, 1.0, 0.37])];
    let [is_there, is_inside] = [random.at_least("Y", "goal"), random.at_least("goal", "Y")];
    let model = format!(
        "params.goal = '{goal}*SCALE'\nstate = {{ X = '-SCALE', Y = '-SCALE' }}\nder = {{ X = '{first}*(goal - X)', Y = '{second}*(X - Y)' }}\n\
         invariant = '{is_inside}'\ntransition = [{{ name = 'there', guard = 'rises({is_there})' }}]"
    );
    Draft { counts: vec![("there", 0)], ..draft(model, random.pick(&[200.0, 5000.0]), &[("Y", goal)]) }
}

/// The integral of a rectified sine, and the count of its half waves.
fn rectifier(random: &mut Random) -> Draft {
    let waves = 1 + random.below(30);
    let [size, is_up] = [random.abs("U"), random.at_least("U", "0.5*SCALE")];
    let model = format!(
        "state.X = 0\nlet.U = 'SCALE*sin({waves}*elapsed)'\nder.X = '{size}'\ntransition = [{{ name = 'up', guard = 'rises({is_up})' }}]"
    );
    Draft { counts: vec![("up", waves)], ..draft(model, 2.0 * PI, &[("X", 4.0)]) }
}

/// A loop with the roots -1 and 2. The first has the smaller signals, wherever the loop is torn.
fn two_roots(random: &mut Random) -> Draft {
    let equations = random.pick(&["U = 'V^2/SCALE', V = 'U - 2*SCALE'", "V = 'U - 2*SCALE', U = 'V*V/SCALE'"]);
    draft(format!("state.X = 0\nlet = {{ {equations} }}\nder.X = 'V'"), 1.0, &[("X", -1.0)])
}

fn any(random: &mut Random) -> Case {
    let kinds = [friction, anti_windup, anti_windup, filling, draining, settling, rectifier, two_roots];
    let Draft { model, duration, finals, counts } = random.pick(&kinds)(random);
    let scale: f64 = random.pick(&[1.0, 1.0, 0.01, 3.0, 1e4]);
    let start = random.pick(&[0.0, 0.0, -7.3, 1000.0]);
    let mut names = vec!["a", "B", "level", "q", "Z", "w_1"];
    let names = [(); 4].map(|()| names.remove(random.below(names.len())));
    let rename = |text: &str| {
        let letters = text.replace("SCALE", &scale.to_string());
        letters
            .chars()
            .map(|letter| "XYUV".find(letter).map_or(letter.to_string(), |k| names[k].to_owned()))
            .collect::<String>()
    };
    let rtol = random.pick(&[1e-6, 1e-6, 1e-9]);
    let solver = random.solver();
    let run = format!(
        "run = {{ start = {start}, stop = {}, solver = '{solver}', rtol = {rtol:e}, atol = {:e} }}",
        start + duration,
        1e-3 * rtol
    );
    let check = |&(name, value): &(&str, f64)| {
        Check::of(&rename(name), scale * value, 300.0 * rtol * scale * value.abs().max(1.0))
    };
    Case { model: format!("{run}\n{}\n", rename(&model)), checks: finals.iter().map(check).collect(), counts }
}

#[test]
fn spelling_does_not_matter() {
    holds_for_all_seeds(any);
}
