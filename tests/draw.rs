//! Diagrams of models, and the `[[plot]]` key.

use crate::support::seeded;
use epicycle::{Body, Diagram, Expr, Model, Plot, Transition, from_toml, to_toml};
use proptest::prelude::*;
use std::fmt::Write;

const LOOP: &str = r#"
name = "loop"
connect = ["goal.y -> error.u1", "plant.y -> error.u2", "error.y -> relay.e", "relay.u -> plant.u", "tick.y -> relay.poll"]
[actors]
goal = { type = "Const", value = 2 }
error = { type = "Sum", signs = "+-" }
tick = { type = "Clock", period = 0.1 }
relay = { type = "Relay" }
plant = { type = "Integrator", x0 = 0 }
[component.Relay]
inputs = ["e", "poll: event"]
outputs = ["u"]
state.count = 0
mode.off.let.u = -1
mode.on = { actors.boost = { type = "Gain", k = 3 }, connect = ["e -> boost.u", "boost.y -> u"] }
transition = [
    { from = "off", to = "on", on = "poll", guard = "e > 0.5", set.count = "count + 1" },
    { from = "on", to = "off", guard = "e < 0" },
]
"#;

/// The lines of text in an SVG file, which must be well-formed.
pub fn texts(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let lines = document.descendants().filter(|node| node.has_tag_name("text"));
    lines.map(|node| node.text().unwrap_or_default().to_owned()).collect()
}

fn count(text: &str, part: &str) -> usize {
    text.matches(part).count()
}

#[test]
fn svg_shows_blocks_ports_wires_guards_and_actions_at_every_level() {
    let svg = Diagram::of(&from_toml(LOOP).unwrap()).svg();
    let texts = texts(&svg);
    let top = ["loop", "goal", "value = 2", "+ u1", "− u2", "poll"];
    let below = ["Relay", "off", "u = -1", "on poll", "[e > 0.5]", "/ count := count + 1", "Relay.on", "boost"];
    for wanted in top.iter().chain(&below) {
        assert!(texts.iter().any(|text| text == wanted), "no `{wanted}` in {texts:?}");
    }
    assert_eq!((count(&svg, r#"class="wire""#), count(&svg, r#"class="wire event""#)), (4 + 2, 1));
    assert_eq!(count(&svg, r#"class="arrow""#), 2 + 1);
}

#[test]
fn dot_and_mermaid_have_an_edge_for_each_wire_and_transition() {
    let model = from_toml(LOOP).unwrap();
    let dot = Diagram::of(&model).dot();
    let mermaid = Diagram::of(&model).mermaid();
    assert_eq!((count(&dot, "subgraph"), count(&dot, " -> ")), (3, 5 + 3 + 2));
    assert!(dot.contains("s0n4:o0:e -> s0n1:i1:w") && dot.contains(r"on poll\n[e > 0.5]\n/ count := count + 1"));
    assert_eq!((count(&mermaid, "subgraph"), count(&mermaid, "-->"), count(&mermaid, "-.->")), (3, 9, 1));
    assert!(mermaid.contains(r#"s0n4 -->|"y → u2"| s0n1"#));
}

#[test]
fn an_expression_that_reads_a_port_is_wired_to_it() {
    let model = "let.u = '-2*plant.y'\nconnect = ['u -> plant.u']\nactors.plant = { type = 'Integrator', x0 = 1 }";
    let dot = Diagram::of(&from_toml(model).unwrap()).dot();
    assert!(dot.contains("s0n1 -> s0n0:i0:w") && dot.contains("s0n0:o0:e -> s0n1 "), "{dot}");
}

#[test]
fn a_part_and_a_depth_narrow_the_diagram() {
    let model = from_toml(LOOP).unwrap();
    let texts = texts(&Diagram::of(&model).part("relay").unwrap().depth(1).svg());
    assert!(texts.contains(&"[e < 0]".into()) && !texts.contains(&"goal".into()) && !texts.contains(&"boost".into()));
    let refusal = |path| Diagram::of(&model).part(path).unwrap_err().to_string();
    assert_eq!(
        refusal("relay.onn"),
        "cannot draw `relay.onn`: there is no actor, mode or region `onn`\n  help: did you mean `on`?"
    );
    assert!(refusal("goal").starts_with("`goal` is a `Const` from the library, which has no diagram inside"));
}

#[test]
fn names_stay_text() {
    const NAME: &str = "</script>\"&{|}\\";
    let mut body = Body::new(NAME);
    body.mode(NAME, |_| ());
    body.transition(Transition::between(NAME, NAME).name("bell\u{7}"));
    let model = Model::new(body);
    let diagram = Diagram::of(&model);
    assert_eq!(texts(&diagram.svg()), [NAME, NAME, "bell\u{fffd}:"]);
    assert!(diagram.dot().contains(r#"label="</script>\"&amp;{|}\\""#));
    assert!(diagram.mermaid().contains(r##"("#60;/script#62;#34;#38;{#124;}#92;")"##));
}

#[test]
fn a_deep_hierarchy_and_a_component_within_itself_are_drawn() {
    let mut text = String::from("actors.c.type = 'C0'\n");
    (0..1_000)
        .for_each(|level| writeln!(text, "component.C{level}.actors.c.type = 'C{}'", (level + 1) % 1_000).unwrap());
    let model = from_toml(&text).unwrap();
    assert_eq!(count(&Diagram::of(&model).svg(), r#"id="sheet-"#), 1_001);
    assert_eq!(count(&Diagram::of(&model).dot(), "subgraph"), 1_001);

    fn nest(body: &mut Body, levels: usize) {
        body.mode("m", |inner| (levels > 0).then(|| nest(inner, levels - 1)));
    }
    let mut body = Body::new("modes");
    nest(&mut body, 1_000);
    assert_eq!(texts(&Diagram::of(&body.into()).svg()).iter().filter(|text| *text == "m").count(), 1_001);
}

#[test]
fn a_huge_model_is_cut_short_and_says_so() {
    let mut body = Body::new("chain");
    for k in 0..100_000 {
        body.add_instance(&format!("g{k}"), epicycle::Instance::of("Gain").with("k", 1.0));
        body.wire(&format!("g{}.y -> g{k}.u", k.max(1) - 1));
    }
    let doubling = (0..80).fold(Expr::from("g0.y"), |sum, _| sum.clone() + sum);
    body.signal("huge", doubling);
    let svg = Diagram::of(&body.into()).svg();
    assert!(svg.len() < 1_000_000 && svg.contains("this shows the first 1000 of 100000 actors"));
}

#[test]
fn the_extension_chooses_the_format() {
    let model = from_toml(LOOP).unwrap();
    let folder = tempfile::tempdir().unwrap();
    for (name, start) in [("a.SVG", "<svg "), ("a.gv", "digraph"), ("a.mmd", "flowchart"), ("a.md", "```mermaid\n")] {
        Diagram::of(&model).save(folder.path().join(name)).unwrap();
        assert!(std::fs::read_to_string(folder.path().join(name)).unwrap().starts_with(start));
    }
    let error = Diagram::of(&model).save("a.png").unwrap_err();
    assert_eq!(error.message(), "cannot tell a diagram's format from the name `a.png`");
}

#[test]
fn plots_load_and_save() {
    let text = "[[plot]]\ny = 'a'\n[[plot]]\ntitle = 'T'\nx = 'a'\ny = ['b', 'c']\nx_label = 'X'\ny_label = 'Y'\n\
                log_x = true\nlog_y = true\nflip_y = true";
    let model = from_toml(text).unwrap();
    let second = Plot::of("b").and("c").against("a").title("T").x_label("X").y_label("Y").log_x().log_y().flip_y();
    assert_eq!(model, Model::default().with_plot(Plot::of("a")).with_plot(second));
    assert_eq!(from_toml(&to_toml(&model).unwrap()).unwrap(), model);

    let refusal = |text| from_toml(text).unwrap_err().to_string();
    assert_eq!(
        refusal("[[plot]]\nlogy = true"),
        "<toml>:2:1: unknown key `logy` in a plot\n  help: did you mean `log_y`?"
    );
    assert!(refusal("[[plot]]\nx = 'a'").contains("this plot has no signal"));
    assert!(refusal("[plot]\ny = 'a'").ends_with("help: write `[[plot]]`"));
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn any_machine_is_drawn_whole_and_the_same_each_time(
        modes in 1usize..8,
        arrows in prop::collection::vec((0usize..9, 0usize..9, any::<bool>()), 0..14),
    ) {
        let mut body = Body::new("machine");
        (0..modes).for_each(|mode| body.mode(&format!("m{mode}"), |_| ()));
        let name = |mode: usize| (mode < 8).then(|| format!("m{}", mode % modes));
        for (k, &(from, to, guarded)) in arrows.iter().enumerate() {
            let mut transition = Transition::new();
            transition.from.extend(name(from).as_deref().map(Into::into));
            transition.to = name(to).as_deref().map(Into::into);
            body.transition(if guarded { transition.guard(format!("t > {k}").as_str()) } else { transition });
        }
        let model = Model::new(body);
        let svg = Diagram::of(&model).svg();
        prop_assert_eq!(count(&svg, "[t &gt; "), arrows.iter().filter(|arrow| arrow.2).count());
        prop_assert!(!svg.contains("NaN") && !svg.contains("inf"));
        prop_assert_eq!(svg, Diagram::of(&model).svg());
    }
}
