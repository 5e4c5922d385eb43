//! Warnings, and the list of algebraic loops.

use crate::support::{assert_mentions, epicycle, in_repository};
use epicycle::prelude::*;
use epicycle::{Review, WarningKind};

fn review(toml: &str) -> Review {
    let model = epicycle::from_toml(toml).unwrap();
    model.build().unwrap().review(&model)
}

/// Each warning of one kind, as its line and its message.
fn warnings(toml: &str, kind: WarningKind) -> Vec<String> {
    let line = |it: &Error| format!("{}: {}", it.place().line_and_column().unwrap().0, it.message());
    review(toml).warnings.iter().filter(|it| it.kind == kind).map(|it| line(&it.details)).collect()
}

fn loops(toml: &str) -> Vec<String> {
    review(toml).loops.iter().map(ToString::to_string).collect()
}

#[test]
fn modes_that_nothing_reaches() {
    let toml = "[mode.a]\n[mode.b]\n[mode.c.mode.inner]\n[mode.c.mode.lost]\n[mode.d]\n[mode.e]\n[mode.f]
[[transition]]\nfrom = 'a'\nto = 'b'\nguard = 't > 1'\n[[transition]]\nfrom = 'c'\nto = 'd'
[[transition]]\nto = 'e'\nguard = 't > 2'\n[[transition]]\nto = 'f'\nguard = false";
    let expected =
        [(3, 'c'), (5, 'd'), (7, 'f')].map(|(line, mode)| format!("{line}: nothing reaches the mode `{mode}`"));
    assert_eq!(warnings(toml, WarningKind::UnreachableMode), expected);
}

#[test]
fn transitions_that_an_earlier_one_hides() {
    let is_hidden = |first: &str, second: &str| {
        let toml = format!(
            "inputs = ['e: event']\nparams = {{ p = 1, q = 2 }}\nstate = {{ x = 0, n = 0 }}\nder.x = 1\n[mode.a]\n[mode.b]\n[mode.c]
[[transition]]\nfrom = 'a'\n{first}\n[[transition]]\nfrom = 'a'\nto = 'c'\n{second}"
        );
        warnings(&toml, WarningKind::HiddenTransition).len() == 1
    };
    for (first, second, expected) in [
        ("", "guard = 'x > 1'", true),
        ("guard = 'x >= p'", "guard = 'p <= x && n == 2'", true),
        ("guard = 'x >= 3'", "guard = 'x > 5'", true),
        ("guard = 'x < 3'", "guard = 'x <= -1'", true),
        ("guard = 'n >= 3'", "guard = 'n == 3'", true),
        ("guard = 'n > 3 || x > 2'", "guard = 'x > 2'", true),
        ("on = 'e'", "on = 'e'\nguard = 'n > 0'", true),
        ("guard = 'x > 5'", "guard = 'x >= 3'", false),
        ("guard = 'x > 3'", "guard = 'x < 5'", false),
        ("guard = '3 > x'", "guard = 'x > 5'", false),
        ("guard = 'n > 3'", "guard = 'n >= 3'", false),
        ("guard = 'n > p'", "guard = 'p > n'", false),
        ("guard = 'x >= p'", "guard = 'x >= q'", false),
        ("on = 'e'", "", false),
        ("optional = true", "", false),
        ("weight = 1", "weight = 1", false),
        ("rate = 1", "rate = 1", false),
    ] {
        assert_eq!(is_hidden(&format!("to = 'b'\n{first}"), second), expected, "{first} before {second}");
    }
    assert!(!is_hidden("set.n = 1", "") && !is_hidden("to = 'a'\nguard = 'x == 1'", "guard = 'x == 1'"));
}

#[test]
fn unused_names_are_reported_once_for_a_component() {
    let toml = "params = { used = 1, idle = 2, _spare = 3 }\nlet = { shown = 't', drawn = 't', lost = 't' }
actors = { a = { type = 'Part', k = 'used' }, b = { type = 'Part', k = 1 }, tick = { type = 'Clock', period = 1 } }
connect = ['tick.y -> a.e, b.e, a.deaf, b.deaf']\n[run]\nrecord = ['shown', 'a.z[0]']\n[[plot]]\ny = ['drawn']
[component.Part]\ninputs = ['e: event', 'deaf: event']\nparams = { k = 'base', base = 1 }
state = { z = [1, 2], n = 0 }\ntransition = [{ on = 'e', set = { n = 'k' } }]\n[component.Other]
[[region.r.transition]]\nsync = 'lonely'\nguard = 't == 1'";
    let expected = [
        "1: the parameter `idle` is never used",
        "2: the signal `lost` is never used",
        "10: the input `deaf` is never used",
        "12: the state `n` is never used",
        "14: the component `Other` is never used",
        "16: no other region uses the label `lonely`, so it waits for nothing",
    ];
    assert_eq!(warnings(toml, WarningKind::UnusedName), expected);
}

#[test]
fn derivatives_that_are_bound_to_clash() {
    let found = |rest: &str| warnings(&format!("state.x = 0\n{rest}"), WarningKind::ConflictingDerivatives);
    assert_mentions(&found("region.a.der.x = 1\nregion.b.der.x = '-x'")[0], &["3: `x`", "always", "`1` and `-x`"]);
    assert_mentions(&found("der.x = 1\n[mode.a]\n[mode.b]\nder.x = 2")[0], &["in the mode `b`"]);
    assert!(found("region.a.der.x = '-x'\nregion.b.der.x = '-x'").is_empty());
    assert!(found("region.a.mode = { on.der.x = 1, off = {} }\nregion.b.mode = { off = {}, on.der.x = 2 }").is_empty());
}

#[test]
fn loops_are_listed_with_the_modes_that_close_them() {
    assert_eq!(loops("let = { a = 'cos(b)', b = 'a/2' }"), ["a -> b -> a"]);
    let switch = |modes: [&str; 2]| {
        format!(
            "inputs = ['u']\noutputs = ['y']\nmode.first.let.y = '{}'\nmode.second.let.y = '{}'\n",
            modes[0], modes[1]
        )
    };
    let gain =
        "actors = { s = { type = 'S' }, g = { type = 'Gain', k = 0.5 } }\nconnect = ['s.y -> g.u', 'g.y -> s.u']\n";
    let found = loops(&format!("{gain}[component.S]\n{}", switch(["1", "u + 1"])));
    assert_eq!(found.len(), 1);
    assert_mentions(&found[0], &["g.y -> s.u", ", in `s.second`"]);

    // Each signal feeds the other, but never in the same mode.
    let crossed = "outputs = ['a', 'b']\n[mode.one]\nlet = { a = 't', p = 1 }\nconnect = ['g.y -> b', 'c -> g.u']\nactors.g = { type = 'Gain', k = 2 }
[mode.two]\nlet = { b = 't' }\nconnect = ['g.y -> a', 'd -> g.u']\nactors.g = { type = 'Gain', k = 2 }\n[let]\nc = 'a'\nd = 'b'";
    assert_eq!(loops(crossed), [""; 0]);
    assert_eq!(loops("[mode.a]\n[mode.b]\nlet.z = 'cos(z)'"), ["b.z -> b.z, in `b`"]);
}

#[test]
fn the_conformance_cases_and_examples_raise_no_false_alarm() {
    let mut open = vec![in_repository("tests/conformance"), in_repository("examples")];
    let mut count = 0;
    let mut alarms = Vec::new();
    while let Some(path) = open.pop() {
        // The corner cases are odd on purpose.
        if path.is_dir() && !path.ends_with("corners") {
            open.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "toml")
            && let Ok((plan, model)) = epicycle::load(&path).and_then(|model| Ok((model.build()?, model)))
        {
            alarms.extend(plan.review(&model).warnings.iter().map(ToString::to_string));
            count += 1;
        }
    }
    // These two are true: a parameter that is left over, and the guess that `run` never makes.
    alarms.retain(|it| !it.contains("flat_root.toml:2:21") && !it.contains("`after_a->after_ab` is hidden"));
    assert!(count > 70 && alarms.is_empty(), "{}", alarms.join("\n"));
}

#[test]
fn the_command_shows_places_and_loops() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.toml");
    std::fs::write(&path, "outputs = ['y']\nparams = { idle = 1 }\nlet.y = 'cos(y)'\n").unwrap();
    let output = epicycle(["check", path.to_str().unwrap()]);
    assert!(output.status.success());
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["warning: ", "m.toml:2:12: the parameter `idle`"]);
    assert_mentions(
        &String::from_utf8_lossy(&output.stdout),
        &["no errors, 1 warning, 1 algebraic loop", "y -> y (1 unknown)"],
    );
    assert_eq!(epicycle(["check", "--strict", path.to_str().unwrap()]).status.code(), Some(2));
}
