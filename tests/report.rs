//! Reports and figures of runs. What needs a browser is in `tests/browser`.

use crate::draw::texts;
use crate::support::{assert_mentions, assert_near, assert_times, epicycle};
use base64::prelude::{BASE64_STANDARD, Engine};
use epicycle::prelude::*;
use epicycle::{Report, Reporter, from_toml};
use serde_json::Value;
use std::fmt::Write;
use std::fs;

/// Lands at t = 1, 2 and 2.5.
const BALL: &str = "state = { h = 5, v = 0 }\nder = { h = 'v', v = -10 }\noutputs = ['bump: event real']\nrun.stop = 2.6\n\
                    [[transition]]\nguard = 'h <= 0'\nset.v = '-v/2'\nemit.bump = 'v'\n";

fn report(model: &Model) -> Report<'_> {
    let mut simulation = model.build().unwrap().start(Run::new()).unwrap();
    let mut reporter = Reporter::new(model, &simulation).unwrap();
    simulation.run(&mut reporter);
    reporter.finish(&mut simulation)
}

fn page(toml: &str) -> String {
    report(&from_toml(toml).unwrap()).html()
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

fn data(page: &str) -> Value {
    serde_json::from_str(between(page, r#"type="application/json">"#, "</script>")).unwrap()
}

fn tuples<const N: usize>(packed: &Value) -> Vec<[f64; N]> {
    let bytes = BASE64_STANDARD.decode(packed.as_str().unwrap()).unwrap();
    let numbers: Vec<f64> = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect();
    numbers.as_chunks().0.to_vec()
}

fn points(data: &Value, name: &str) -> Vec<[f64; 2]> {
    tuples(&data["signals"].as_array().unwrap().iter().find(|signal| signal["name"] == name).unwrap()["points"])
}

/// Checks the points, and the middle of the line between each two.
fn assert_follows(points: &[[f64; 2]], exact: impl Fn(f64) -> f64, tolerance: f64) {
    assert!(points.len() > 1 && points.is_sorted_by_key(|point| point[0]));
    for pair in points.windows(2) {
        assert_near(pair[1][1], exact(pair[1][0]), tolerance);
        assert_near((pair[0][1] + pair[1][1]) / 2.0, exact((pair[0][0] + pair[1][0]) / 2.0), tolerance);
    }
}

#[test]
fn curves_are_smooth_jumps_are_upright_and_events_are_stems() {
    let data = data(&page(BALL));
    let height = |t: f64| match t {
        ..1.0 => 5.0 - 5.0 * t * t,
        ..2.0 => 5.0 * (t - 1.0) * (2.0 - t),
        ..2.5 => 5.0 * (t - 2.0) * (2.5 - t),
        _ => 5.0 * (t - 2.5) * (2.75 - t),
    };
    assert_follows(&points(&data, "h"), height, 1e-3);
    let speeds = points(&data, "v");
    let jumps: Vec<f64> =
        speeds.windows(2).filter(|pair| pair[1][1] > pair[0][1] + 1e-9).flatten().flatten().copied().collect();
    assert_times(&jumps, &[1.0, -10.0, 1.0, 5.0, 2.0, -5.0, 2.0, 2.5, 2.5, -2.5, 2.5, 1.25], 1e-9);
    assert!(jumps.chunks(4).all(|jump| jump[0] == jump[2]));
    assert_times(points(&data, "bump").as_flattened(), &[1.0, -10.0, 2.0, -5.0, 2.5, -2.5], 1e-9);
    assert_eq!(data["events"].as_array().unwrap().len(), 6);
}

#[test]
fn a_signal_that_the_solver_never_sees_is_followed_whatever_the_output_grid() {
    let data = data(&page("outputs = ['y']\nlet.y = 'sin(200*pi*t)'\nrun = { stop = 1, every = 0.5 }"));
    assert_follows(&points(&data, "y"), |t| (200.0 * std::f64::consts::PI * t).sin(), 1e-3);
}

#[test]
fn jumps_at_the_stop_time_and_by_the_host_are_shown() {
    let model =
        from_toml("state.x = 0\nder.x = 1\nrun.stop = 2\n[[transition]]\nguard = 't >= 2'\nset.x = -1").unwrap();
    let mut simulation = model.build().unwrap().start(Run::new()).unwrap();
    let mut reporter = Reporter::new(&model, &simulation).unwrap();
    simulation.advance_to(1.0, &mut reporter);
    simulation.set("x", 5.0).unwrap();
    simulation.run(&mut reporter);
    let points = points(&data(&reporter.finish(&mut simulation).html()), "x");
    let corners: Vec<f64> = points.into_iter().filter(|point| point[0] == point[0].round()).flatten().collect();
    assert_times(&corners, &[0.0, 0.0, 1.0, 1.0, 1.0, 5.0, 2.0, 6.0, 2.0, -1.0], 1e-12);
}

#[test]
fn a_nested_machine_has_a_timeline_while_it_is_active() {
    let data = data(&page(
        "run.stop = 4\nmode.outer = { mode = { a = {}, b = {} }, transition = [{ from = 'a', to = 'b', guard = 't >= 1' }] }\n\
         mode.other = {}\ntransition = [{ from = 'outer', to = 'other', guard = 't >= 3' }]",
    ));
    let timeline = |path: &str| {
        let machine = data["machines"].as_array().unwrap().iter().find(|machine| machine["path"] == path).unwrap();
        let name = |mode: f64| if mode < 0.0 { "-" } else { machine["modes"][mode as usize].as_str().unwrap() };
        tuples(&machine["changes"]).into_iter().map(|[t, _, mode]| (t, name(mode))).collect::<Vec<_>>()
    };
    assert_eq!(timeline(""), [(0.0, "outer"), (3.0, "other")]);
    assert_eq!(timeline("outer"), [(0.0, "a"), (1.0, "b"), (3.0, "-")]);
}

#[test]
fn the_outcome_gives_the_cause_and_the_place() {
    let outcome = |toml: &str| between(&page(toml), "<section class=\"outcome bad\">", "</section>").to_owned();
    let blocked = outcome("state.x = 0\nder.x = 1\nmode.low.invariant = 'x <= 2'\nrun.stop = 5");
    assert_mentions(&blocked, &["Blocked at t = 2:", "x &lt;= 2", "low"]);
    assert_mentions(&outcome(&(BALL.replace("2.6", "5") + "name = 'bounce'")), &["Zeno at t = 3:", "bounce"]);
    assert_mentions(&outcome("state.fuel = 1\nder.fuel = 'fuel^2'\nrun.stop = 2"), &["Failed at t = ", "fuel"]);
}

#[test]
fn the_settings_on_the_page_repeat_the_run() {
    let model = "params.k = 1\nstate.n = 0\ntransition = [{ rate = 'k', set.n = 'n + 1' }]\n";
    let first = page(&format!("{model}[run]\nstop = 9\nseed = 42\nset.k = 3"));
    let settings = between(&first, "<pre id=\"settings\">", "</pre>").replace("&quot;", "\"");
    assert_mentions(&settings, &["seed = 42", "k = 3", "rtol = "]);
    assert_eq!(page(&format!("{model}{settings}")), first);
}

#[test]
fn a_long_run_gives_a_small_page_with_its_one_spike_and_its_last_event() {
    let page = page(
        "state = { x = 1, v = 0 }\nder = { x = 'v', v = '-x' }\noutputs = ['y']\nlet.y = 'x + (abs(t - 31000) < 1e-4 ? 7 : 0)'\n\
         run = { stop = 50000, solver = 'rk4', step = 0.05 }\nmode = { a = {}, b = {} }\n\
         transition = [{ from = 'a', to = 'b', guard = 'elapsed >= 0.5' }, { from = 'b', to = 'a', guard = 'elapsed >= 0.5' }]",
    );
    assert!(page.len() < 6_000_000);
    assert_mentions(&page, &["thinned to their peaks and jumps", "the first 8000 and the last 2000 of 100000 events"]);
    let data = data(&page);
    let [t, peak] = points(&data, "y").into_iter().max_by(|a, b| a[1].total_cmp(&b[1])).unwrap();
    assert_near(t, 31_000.0, 1.1e-4);
    assert_near(peak, 7.0 + 31_000f64.cos(), 0.01);
    assert_eq!(data["events"][9_999][0], 50_000.0);
}

#[test]
fn of_very_many_signals_the_page_has_the_first_and_says_so() {
    let mut model = String::from("run.stop = 1\n");
    (0..20_000).for_each(|k| writeln!(model, "state.x{k} = {k}\nder.x{k} = '-x{k}'").unwrap());
    let page = page(&(model + "[[plot]]\ny = 'x19999'"));
    assert!(page.len() < 6_000_000 && page.contains("This page has 256 of the 20000 signals."));
    assert_follows(&points(&data(&page), "x19999"), |t| 19_999.0 * (-t).exp(), 5.0);
}

#[test]
fn a_figure_has_the_plots_that_the_model_asks_for() {
    let plots = "[[plot]]\ny = ['h', 'bump']\ny_label = 'm & <s>'\n[[plot]]\ntitle = 'Phase'\nx = 'h'\ny = 'v'";
    let svg = report(&from_toml(&format!("{BALL}{plots}")).unwrap()).svg();
    let words: Vec<String> =
        texts(&svg).into_iter().filter(|text| text.replace('−', "").parse::<f64>().is_err()).collect();
    assert_eq!(words, ["h", "bump", "m & <s>", "t", "Phase", "v", "h"]);
    assert_eq!(svg.matches(r#"<path class="line"#).count(), 2 + 1);
}

#[test]
fn a_plot_of_what_is_not_there_is_refused_at_its_place() {
    let refusal = |plot: &str| {
        let model = from_toml(&format!("state = {{ speed = 1, p = [1, 2] }}\n[[plot]]\n{plot}")).unwrap();
        Reporter::new(&model, &model.build().unwrap().start(Run::until(1.0)).unwrap()).unwrap_err().to_string()
    };
    assert_mentions(&refusal("y = 'sped'"), &["<toml>:3:5: in a plot", "did you mean `speed`?"]);
    assert_mentions(&refusal("x = 'p'\ny = 'speed'"), &["<toml>:3:5: a plot's `x` must be one number", "`p[0]`"]);
}

#[test]
fn pictures_change_nothing_else_and_a_run_with_no_results_leaves_old_ones() {
    let folder = tempfile::tempdir().unwrap();
    let [model, page, figure, diagram] =
        ["m.toml", "r.html", "p.svg", "d.svg"].map(|name| folder.path().join(name).display().to_string());
    let run = |toml: &str, flags: &[&str]| {
        fs::write(&model, toml).unwrap();
        epicycle(["run", &model, "--out", "-"].iter().chain(flags))
    };
    let ball = format!("run.record = 'h'\n{BALL}[[plot]]\ny = 'v'");
    let flags = ["--report", &page, "--plot", &figure];
    assert_eq!(run(&ball, &flags), run(&ball, &[]));
    assert!(epicycle(["draw", &model, "--out", &diagram]).status.success());
    let files = || [&page, &figure, &diagram].map(|file| fs::read_to_string(file).unwrap());
    let before = files();
    assert!(
        before[0].contains("<h1>m</h1>")
            && texts(&before[1]).contains(&"v".into())
            && texts(&before[2]).contains(&"h′ = v".into())
    );

    let failing = (0..300).fold(String::from("state.x = 0\nder.x = '1/x'\nrun.stop = 1\n"), |text, k| {
        text + &format!("actors.a{k} = {{ type = 'Const', value = 1 }}\n")
    });
    assert_eq!(run(&failing, &flags).status.code(), Some(5));
    assert_eq!(run("der.x = 1", &flags).status.code(), Some(2));
    assert_eq!(epicycle(["draw", &model, "--out", &diagram]).status.code(), Some(2));
    assert_eq!(files(), before);
    assert_mentions(&String::from_utf8_lossy(&run(BALL, &["--plot", "p.png"]).stderr), &["a figure is SVG"]);
}
