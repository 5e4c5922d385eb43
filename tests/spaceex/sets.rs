//! Relations, outputs, and the ranges that become parameters.

use super::{Case, bind, component, jump, location};
use proptest::prelude::*;

fn flowing(params: &str, invariant: &str, flow: &str, initially: &str) -> Case {
    Case::new(&[component("system", params, &[location("only", invariant, flow)])], initially, "time-horizon = 1")
}

#[test]
fn assignments_are_simultaneous_in_every_spelling() {
    for swap in [
        "x := y & y := x",
        "x = y && y = x",
        "x' == y & y' == x & c' == c",
        "y == x' & 2*y' - x = x",
        "x ' := y & y:=x &",
    ] {
        let content =
            [location("a", "c <= 1", "c' == 1"), location("b", "true", ""), jump("a b", "c = 1 | false", swap)];
        let case = Case::new(&[component("system", "x y c", &content)], "x == 1 & y == 2 & c == 0 & loc() == a", "");
        case.run("--stop 2").has("x", 2.0).has("y", 1.0).has("c", 1.0);
    }
}

#[test]
fn a_derivative_may_stand_inside_a_linear_expression() {
    for flow in [
        "2*x' + 4*x == 0",
        "-x == x'/k",
        "x' + k*x = 0",
        "x' == -k*x // & y' == x\n /* rate */ & true",
        "-(x' - x) == 3*x",
        "k*x' == x' - 2^1*x",
        "y' == x & x' == -2*y'",
    ] {
        flowing("x y =k", "", flow, "x == 1 & y == 0 & k == 2").run("").has("x", (-2f64).exp());
    }
}

#[test]
fn equalities_in_invariants_define_outputs() {
    let case = flowing("x y z u", "z == y + 1 & 2*x - y == -u & 0 <= u <= 1", "x' == 1", "x == 0 & y == 0.5");
    case.run("").ends("finished", 1.0).has("y", 2.5).has("z", 3.5);
    let content = [
        location("a", "x <= 1 & y == x", "x' == 1"),
        location("b", "y == -x", "x' == 1"),
        jump("a b", "y >= 1", "y := -x"),
    ];
    let sum = component("sum", "y s", &[location("only", "", "s' == y")]);
    let system = component("system", "x y s", &[bind("source", "a", "x y"), bind("sum", "b", "y s")]);
    let case = Case::new(&[component("source", "x y", &content), sum, system], "x == 0 & s == 0 & loc(a) == a", "");
    case.run("--stop 2").jumps_at(&[1.0]).has("y", -2.0).has("s", -1.0);
}

#[test]
fn initial_ranges_become_parameters_at_their_centres() {
    let initially = "1 <= x <= 2 & y >= 3 & y <= 3 & -2*w >= -8 & w > 0 & z == 2*x & -k <= j <= 3*k & k == 1";
    let case = flowing("x y z w =j =k", "w <= 2", "x' == j & y' == 0 & z' == 0 & w' == 0", initially);
    case.run("")
        .has("x", 2.5)
        .has("y", 3.0)
        .has("z", 3.0)
        .has("w", 1.0)
        .says("x_start from 1 to 2")
        .says("j from -k to 3*k");
    case.run("--set x_start=2 --set k=2").has("x", 4.0).has("z", 4.0);
}

#[test]
fn bounded_inputs_become_parameters() {
    let case = flowing("x u", "u >= 1 & 2 >= u", "x' == u", "x == 0");
    case.run("").has("x", 1.5).says("u from 1 to 2");
    case.run("--set u=2").has("x", 2.0);
    flowing("x u", "", "x' == u & 1 <= u <= 2", "x == 0 & u == 1.25").run("").has("x", 1.25);
    let content = [
        location("a", "x <= 1 & 0 <= u <= 1", "x' == u"),
        location("b", "2 <= u <= 4", "x' == u"),
        jump("a b", "x >= 1", ""),
    ];
    let case = Case::new(&[component("system", "x u", &content)], "x == 0", "");
    case.run("--stop 3").jumps_at(&[2.0]).has("x", 4.0);
    case.run("--stop 3 --set u_a=1 --set u_b=2").jumps_at(&[1.0]).has("x", 5.0);
}

#[test]
fn ranges_in_flows_and_assignments_become_parameters() {
    let case = flowing("x", "", "1 <= x' <= 2", "x == 0");
    case.run("").has("x", 1.5);
    case.run("--set x_rate=2").has("x", 2.0);
    let case = flowing("x", "", "x' >= -3*x & x' <= -x", "x == 1");
    case.run("").has("x", (-2f64).exp());
    case.run("--set x_rate_share=1").has("x", (-1f64).exp());
    let content = [location("a", "x <= 1", "x' == 1"), jump("a a", "x >= 1", "-1 <= x' <= 0")];
    Case::new(&[component("system", "x", &content)], "x == 0", "")
        .run("--stop 3")
        .jumps_at(&[1.0, 2.5])
        .says("x_reset = -0.5");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_range_is_found_behind_any_linear_spelling(
        (a, b, c) in (-9..9i32, -9..9i32, -9..9i32).prop_filter("the name must not cancel", |(a, _, c)| a != c),
        (low, width) in (-9..9, 1..9),
    ) {
        let side = |limit: i32, below: bool| {
            let operator = if below == (a > c) { "<=" } else { ">=" };
            format!("{a}*x' + {b} {operator} x'*{c} - {}", -((a - c) * limit + b))
        };
        let case = flowing("x", "", &format!("{} & {}", side(low, false), side(low + width, true)), "x == 0");
        let model = epicycle::load(case.0.path().join("m.xml")).unwrap();
        prop_assert_eq!(&model.body.params["x_rate"], &(f64::from(low) + f64::from(width) / 2.0).into());
    }
}
