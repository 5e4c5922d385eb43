//! What has no single trajectory, or is no SpaceEx model, is refused with its place.

use super::{Case, ball, bind, component, document, jump, location};

#[track_caller]
fn refuses(case: &Case, expected: &str) {
    let error = case.refusal();
    assert!(error.contains(expected), "{error}");
}

#[test]
fn flows_without_one_trajectory() {
    for (invariant, flow, expected) in [
        ("", "y' == 0 & x' >= 1", "m.xml:5:21: `x'` is bounded on one side only"),
        ("", "2 <= x' <= 1", "`x'` has bounds that no value meets"),
        ("", "x' + y' == 1", "m.xml:5:7: `x' + y' == 1` does not give one primed variable one value"),
        ("", "x'*x' == 1", "does not give one primed variable"),
        ("", "x' == 1 & x' == 2", "`x' == 2` does not give one primed variable"),
        ("", "x' == 1 | x' == 2", "does not give one primed variable"),
        ("", "x' == 1 & x' <= 0", "has both an equation and a bound"),
        ("", "x' == u", "nothing gives `u` a value or a range at the start | write `u == 0`"),
        ("u >= 0", "x' == u", "`u >= 0` gives `u` neither a value nor a range with two ends"),
        ("", "x' == 1 with offset support_function(u <= 1)", "m.xml:5:15: `with offset` adds a set"),
        ("", "x' == 1 & y' == xx", "m.xml:5:27: the component `system` has no variable `xx` | did you mean `x`?"),
        ("", "x' == 1 & y' == * 2", "m.xml:5:27: expected a value, found `*`"),
        ("x' <= 1", "", "`x'` can stand only in a flow or an assignment"),
        ("x + 1", "", "expected a condition, found a number"),
        ("", "x' == [0, 1]", "this is not part of SpaceEx's formulas"),
    ] {
        let system = component("system", "x y u", &[location("a", invariant, flow)]);
        refuses(&Case::new(&[system], "x == 0 & y == 0", ""), expected);
    }
}

#[test]
fn initial_sets_without_a_centre() {
    for (initially, expected) in [
        ("x == 1", "nothing gives `v` a value or a range at the start"),
        ("x^2 + v^2 <= 1", "m.cfg:2:14: `x^2 + v^2 <= 1` gives `x` neither a value nor a range"),
        ("v == 0 & (x == 1 | x == 2)", "`x == 1 || x == 2` gives `x` neither a value nor a range"),
        ("v == 0 & x == 1 & x == 2", "m.cfg:2:32: this condition fails"),
        ("v == 0 & 2 <= x <= 1", "this condition fails"),
        ("v == 0 & x == 1/0", "`x` would start at `1/0`, which is not a finite number"),
        ("v == 0 & xx == 1", "m.cfg:2:23: the system `system` has no variable `xx` | did you mean `x`?"),
        ("v == 0 & x == 1 & loc() == aire", "`system` has no location `aire` | did you mean `air`?"),
        ("v == 0 & x == 1 & loc(other) == air", "`loc(other)` does not name one automaton"),
        ("v == 0 & x == 1 & loc() != air", "`initially` leaves `system` no location to start in"),
    ] {
        refuses(&Case::new(&[ball()], initially, ""), expected);
    }
}

#[test]
fn locations_that_disagree_about_a_variable() {
    let two = |first: String, second: String| {
        Case::new(&[component("system", "x y", &[first, second])], "x == 0 & y == 0", "")
    };
    let case = two(location("a", "y == 1", "x' == y"), location("b", "", "x' == y"));
    refuses(&case, "nothing gives `y` a value in the location `b`");
    let case = two(location("a", "", "x' == 1 & y' == 2"), location("b", "y == x", "x' == 1"));
    refuses(&case, "`y` is defined by this equation here, and by a flow in other locations");
    let case = two(location("a", "", "x' == 1"), jump("a a", "", "x >= 0"));
    refuses(&case, "`x >= 0` in this assignment gives no new value");
}

#[test]
fn broken_networks() {
    let part = || component("part", "x !go", &[location("a", "", "x' == 1")]);
    for (binds, expected) in [
        (vec![bind("prat", "a", "")], "the model has no component `prat` | did you mean `part`?"),
        (vec![bind("system", "a", "")], "a component contains itself: system -> system"),
        (vec![bind("part", "a", "xx=1")], "the component `part` has no parameter `xx` | did you mean `x`?"),
        (vec![bind("part", "a", "x=1")], "`a.x` is mapped to a value, but a flow or an assignment changes it"),
        (vec![bind("part", "a", "go=1")], "the label `go` is mapped to a value"),
        (vec![bind("part", "a", ""), bind("part", "a", "")], "another `<bind>` has the as `a`"),
        (vec![bind("part", "a", ""), bind("part", "b", "")], "`x` could be `a.x` or `b.x` | write more of its path"),
        (vec![], "the component `system` has neither locations nor binds"),
    ] {
        refuses(&Case::new(&[part(), component("system", "", &binds)], "x == 0", ""), expected);
    }
}

#[test]
fn networks_past_the_limits() {
    let tower = |levels: usize, names: &[&str]| {
        let id = |level| if level == 0 { "system".to_owned() } else { format!("c{level}") };
        let level = |k| component(&id(k), "", &names.iter().map(|name| bind(&id(k + 1), name, "")).collect::<Vec<_>>());
        let leaf = component(&id(levels), "", &[location("a", "", "")]);
        Case::new(&(0..levels).map(level).chain([leaf]).collect::<Vec<_>>(), "", "")
    };
    refuses(&tower(200, &["a"]), "deeper than the limit of 100 levels");
    refuses(&tower(60, &["a", "b"]), "larger than the limit of 64 MiB");
}

#[test]
fn broken_files() {
    let case = Case::new(&[ball()], "x == 1 & v == 0", "");
    let xml = document(&[ball()]);
    for (text, expected) in [
        (xml.replace("&amp;", "&"), "m.xml:5:15: invalid XML: malformed entity reference | in formulas, write `&amp;`"),
        (xml.replace("guard>", "gaurd>"), "unknown element `<gaurd>` in a `<transition>` | did you mean `guard`?"),
        (xml.replace("target=\"air\"", "target=\"7\""), "no location of `system` has the id `7`"),
        (xml.replace("d1=\"1\"", "d1=\"3\""), "the parameter `x` is a vector or a matrix"),
        (xml.replace(">hop<", ">hpo<"), "the component `system` has no label `hpo` | declare it, or write `hop`"),
        ("<html/>".to_owned(), "this is not a SpaceEx model: its root is `<html>`"),
        ("<a>".repeat(100_000), "invalid XML"),
        (String::new(), "invalid XML"),
    ] {
        case.write("m.xml", text);
        refuses(&case, expected);
    }
    case.write("m.xml", xml);
    for (text, expected) in [
        ("system = sytem", "m.cfg:1:10: the model has no component `sytem` | did you mean `system`?"),
        ("initially = \"x == 1", "m.cfg:1:13: this quote is never closed"),
        ("initially = x == 1\n & v == 0", "m.cfg:2:2: this line of the config sets no option"),
        ("forbiden = x > 1", "m.cfg:1:1: unknown option `forbiden` | did you mean `forbidden`?"),
        ("Time_Horizon = long", "m.cfg:1:16: `time-horizon` must be a number"),
    ] {
        case.write("m.cfg", text);
        refuses(&case, expected);
    }
    std::fs::remove_file(case.0.path().join("m.cfg")).unwrap();
    refuses(&case, "a SpaceEx model needs a config, and there is no `m.cfg`");
    case.write("m.toml", "precious");
    assert_eq!(case.command("import m.xml --out m.toml").status.code(), Some(2));
    assert_eq!(case.read("m.toml"), "precious");
}
