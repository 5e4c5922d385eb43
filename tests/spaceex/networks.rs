//! Binds, maps and labels.

use super::{Case, bind, component, jump, location};

fn timer() -> String {
    let content = [location("run", "c <= period", "c' == 1"), jump("run run tick", "c >= period", "c := 0")];
    component("timer", "_c =period !tick", &content)
}

fn counter(params: &str) -> String {
    component("counter", params, &[location("idle", "", ""), jump("idle idle tick", "", "n := n + 1")])
}

#[test]
fn shared_labels_synchronise_through_nested_networks() {
    let inner = component("inner", "count !beat", &[bind("counter", "c", "n=count tick=beat")]);
    let system = component(
        "system",
        "k _!go",
        &[bind("timer", "a", "period=1.5 tick=go"), bind("inner", "b", "count=k beat=go")],
    );
    let case =
        Case::new(&[timer(), counter("n !tick"), inner, system], "k == 0 & a.c == 0", "time-horizon = 9\niter-max = 2");
    case.run("--stop 5").has("k", 3.0).has("c", 0.5).jumps_at(&[1.5, 1.5, 3.0, 3.0, 4.5, 4.5]);
    // Automata that jump together make one jump.
    case.run("").has("k", 2.0);
}

#[test]
fn local_and_unmapped_labels_do_not_synchronise() {
    for (params, maps) in [("n _!tick", "n"), ("n !tick", "n")] {
        let system = component("system", "n !tick", &[bind("timer", "a", "period=1 tick"), bind("counter", "b", maps)]);
        let case = Case::new(&[timer(), counter(params), system], "n == 0 & c == 0", "");
        case.run("--stop 2.5").has("n", 0.0).jumps_at(&[1.0, 2.0]);
    }
}

#[test]
fn automata_whose_invariants_end_together_each_jump() {
    let system = component("system", "", &[bind("timer", "a", "period=1"), bind("timer", "b", "period=2")]);
    let case = Case::new(&[timer(), system], "a.c == 0 & b.c == 0", "");
    case.run("--stop 4.5").ends("finished", 4.5).jumps_at(&[1.0, 2.0, 2.0, 3.0, 4.0, 4.0]);
}

#[test]
fn a_label_that_a_partner_never_takes_blocks() {
    let deaf = component("deaf", "!tick", &[location("idle", "", "")]);
    let system = component("system", "!tick", &[bind("timer", "a", "period=1 tick"), bind("deaf", "b", "tick")]);
    Case::new(&[timer(), deaf, system], "c == 0", "")
        .run("--stop 2")
        .ends("blocked", 1.0)
        .says("`b` has that label and never");
}

#[test]
fn partners_take_the_edges_that_their_invariants_allow() {
    let plant = [
        location("up", "s == 1", "x' == 1"),
        location("down", "s == -1", "x' == -1"),
        jump("up up hop", "", ""),
        jump("up down hop", "", ""),
        jump("down up hop", "", ""),
    ];
    let control = [
        location("on", "x <= 2", "s' == 0"),
        location("off", "x >= 1", "s' == 0"),
        jump("on on hop", "x < 2", ""),
        jump("on off hop", "x >= 2", "s = -1"),
        jump("off on hop", "x <= 1", "s = 1"),
    ];
    let system = component("system", "x s !hop", &[bind("plant", "p", "x s hop"), bind("control", "c", "x s hop")]);
    let all = [component("plant", "x s !hop", &plant), component("control", "x s !hop", &control), system];
    Case::new(&all, "x == 0 & s == 1", "").run("--stop 3.5").jumps_at(&[2.0, 2.0, 3.0, 3.0]).has("x", 1.5);
}

#[test]
fn a_shared_jump_that_nothing_forces_follows_the_one_guard() {
    let sender =
        component("sender", "_c !tick", &[location("run", "", "c' == 1"), jump("run run tick", "c >= 1", "c := 0")]);
    let system = component("system", "n !tick", &[bind("sender", "a", "tick"), bind("counter", "b", "n tick")]);
    Case::new(&[sender, counter("n !tick"), system], "n == 0 & c == 0", "").run("--stop 2.5").has("n", 2.0);
}

#[test]
fn names_are_as_short_as_they_can_be_and_configs_may_shorten_them() {
    let lag = component("lag", "_x =k =unused", &[location("only", "", "x' == -k*x")]);
    let pair = component("pair", "=rate", &[bind("lag", "p", "k=rate"), bind("lag", "q", "k=2*rate")]);
    let system = component(
        "system",
        "=r",
        &[bind("pair", "a", "rate=r"), bind("pair", "b", "rate=-0.5e0"), bind("lag", "c", "k=0")],
    );
    let case = Case::new(
        &[lag, pair, system],
        "r == 1 & a.p.x == 1 & system.a.q.x == 2 & b.p.x == 3 & b.q.x == 4 & x == 5",
        "",
    );
    let ran = case.run("--stop 1 --set r=2");
    ran.has("a_p_x", (-2f64).exp()).has("a_q_x", 2.0 * (-4f64).exp()).has("b_q_x", 4.0 * 1f64.exp()).has("x", 5.0);
}

#[test]
fn an_unmapped_variable_is_its_namesake_unless_the_config_tells_them_apart() {
    let all = [
        component("ramp", "x", &[location("only", "", "x' == 1")]),
        component("system", "x", &[bind("ramp", "a", "")]),
    ];
    Case::new(&all, "x == 1", "").run("--stop 1").has("x", 2.0).says("`a.x` is not mapped, and is taken to be `x`");
    Case::new(&all, "x == 1 & a.x == 5", "").run("--stop 1").has("x", 1.0).has("a_x", 6.0);
}

#[test]
fn awkward_names_are_made_into_identifiers() {
    let content =
        [location("1st one", "elapsed <= 1", "elapsed' == 1"), location("pi", "", "pi' == 1"), jump("X pi", "", "")];
    let system = component("system", "elapsed pi", &content).replace("source=\"X\"", "source=\"1st one\"");
    Case::new(&[system], "loc() == 1st one & elapsed == 0 & pi == 0", "")
        .run("--stop 3")
        .jumps_at(&[1.0])
        .has("pi", 2.0);
}
