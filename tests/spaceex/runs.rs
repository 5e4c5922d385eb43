//! When a run jumps, and when it ends.

use super::{Case, ball, bind, component, document, jump, location};
use std::f64::consts::PI;

#[test]
fn an_imported_file_reads_like_one_written_by_hand() {
    let expected = r#"format = 1
name = "system"
description = """
Imported from the SpaceEx component `system`.
These parameters stand for ranges, and are at their centres:
  x_start from 1.9 to 2.1
A jump is optional, and is taken when an invariant forces it (`choice = "latest"`).
The run stops just before jump 3, by `iter-max`.
"""
params = { x_start = 2 }
state = { x = "x_start", v = 0 }

[run]
stop = 4.999
choice = "latest"

[mode.air]
der = { x = "v", v = -1 }
invariant = "x >= 0"

[[transition]]
name = "hop"
from = "air"
to = "air"
guard = "x <= 0.1 && v < 0"
set = { v = "-0.5*v" }
optional = true
"#;
    assert_eq!(Case::new(&[ball()], "1.9 <= x <= 2.1 & v == 0", "time-horizon = 3\niter-max = 2").import(), expected);
}

#[test]
fn the_invariant_decides_when_and_flags_win() {
    let case = Case::new(&[ball()], "x == 2 & v == 0", "time-horizon = 3\niter-max = 2");
    case.run("").ends("finished", 4.999).jumps_at(&[2.0, 4.0]);
    case.run("--stop 5.625").ends("finished", 5.625).jumps_at(&[2.0, 4.0, 5.0, 5.5]).has("x", 0.125 * 0.125 / 2.0);
    case.run("--stop 2 --choice earliest").jumps_at(&[3.8f64.sqrt()]);
}

#[test]
fn the_horizon_bounds_each_visit() {
    let content = [location("a", "x <= 2", "x' == 1"), location("b", "", "x' == -1"), jump("a b", "", "")];
    let system = [component("system", "x", &content)];
    Case::new(&system, "x == 0 & loc() == a", "time-horizon = 3").run("").ends("finished", 5.0).has("x", -1.0);
    Case::new(&system, "x == 0 & loc() == a", "time-horizon = 1.5").run("").ends("finished", 1.5).jumps_at(&[]);
    Case::new(&system, "x == 0 & loc() == a", "time-horizon = -1\niter-max = -1").run("").ends("finished", 12.0);
}

#[test]
fn runs_with_no_bound_on_jumps_end_all_the_same() {
    let sawtooth = component("system", "x", &[location("a", "x <= 1", "x' == 1"), jump("a a", "x >= 1", "x := 0")]);
    let ran = Case::new(&[sawtooth], "x == 0", "time-horizon = 2\niter-max = -1").run("");
    ran.ends("finished", 1000.999).check(ran.summary["stats"]["transitions"] == 1000, "jumps");
    let ran = Case::new(&[ball()], "x == 2 & v == 0", "time-horizon = 10").run("");
    ran.check(ran.summary["status"] == "zeno" && (ran.summary["time"].as_f64().unwrap() - 6.0).abs() < 1e-6, "limit");
}

#[test]
fn a_bound_on_a_global_clock_is_the_stop_time() {
    let content = [location("a", "x <= 1 & t < end", "x' == 1 & t' == 1"), jump("a a", "x >= 1", "x := 0")];
    let case =
        Case::new(&[component("system", "x t =end", &content)], "x == 0 & t == 1 & end == 3.3", "time-horizon = 9");
    case.run("").ends("finished", 2.3).jumps_at(&[1.0, 2.0]);
    let plain = component("system", "t", &[location("a", "t <= 0.7", "t' == 1")]);
    Case::new(&[plain], "t == 0", "time-horizon = 9").run("").ends("finished", 0.7);
}

#[test]
fn a_run_that_cannot_go_on_is_blocked() {
    let system = component("system", "x y", &[location("a", "y >= 0", "x' == -y & y' == x")]);
    Case::new(&[system], "x == 1 & y == 0", "time-horizon = 9").run("").ends("blocked", PI);
}

#[test]
fn a_level_that_rises_like_a_clock_still_blocks() {
    let system = component("system", "x", &[location("a", "x <= 2", "x' == 1"), jump("a a", "x >= 3", "x := 0")]);
    Case::new(&[system], "x == 0", "time-horizon = 9").run("").ends("blocked", 2.0);
}

#[test]
fn a_guard_that_closes_before_the_invariant_ends_is_not_missed() {
    let system = component("system", "c", &[location("a", "c <= 5", "c' == 1"), jump("a a", "2 <= c <= 3", "c := 0")]);
    Case::new(&[system], "c == 0", "time-horizon = 9").run("--stop 7").jumps_at(&[2.0, 4.0, 6.0]);
}

#[test]
fn a_jump_that_lets_time_pass_goes_before_one_that_does_not() {
    let content = [
        location("a", "x <= 1", "x' == 1"),
        location("b", "x <= 1", "x' == 2"),
        location("c", "x >= 1", "x' == 3"),
        jump("a b", "", ""),
        jump("b a", "", ""),
        jump("a c", "", ""),
        jump("b c", "", ""),
    ];
    let case = Case::new(&[component("system", "x", &content)], "x == 0 & loc() == a", "");
    case.run("--stop 2").ends("finished", 2.0).has("x", 4.0).jumps_at(&[1.0]);
}

#[test]
fn an_endless_instant_is_reported() {
    let content =
        [location("a", "x <= 1", "x' == 1"), location("b", "", "false"), jump("a b", "", ""), jump("b a", "", "")];
    Case::new(&[component("system", "x", &content)], "x == 0 & loc() == a", "").run("").ends("zeno", 1.0);
}

#[test]
fn a_location_that_only_sets_things_up_is_left_at_once() {
    let content = [location("init", "", ""), location("a", "", "x' == 1"), jump("init a", "", "x := 5")];
    Case::new(&[component("system", "x", &content)], "x == 0", "time-horizon = 2")
        .run("")
        .jumps_at(&[0.0])
        .has("x", 7.0);
}

#[test]
fn guards_that_are_always_true_do_not_trap_the_run() {
    let content = [
        location("lower", "y <= 0", "x' == -y & y' == x"),
        location("upper", "y >= 0", "x' == -y & y' == x"),
        jump("upper upper", "true", ""),
        jump("lower lower", "", ""),
        jump("upper lower", "", ""),
        jump("lower upper", "", ""),
    ];
    let case = Case::new(&[component("system", "x y", &content)], "x == 1 & y == 0", "");
    case.run("--stop 7").says("initial = \"upper\"").jumps_at(&[PI, 2.0 * PI]).has("y", 7f64.sin());
}

#[test]
fn a_jump_that_nothing_forces_is_taken_when_it_is_allowed() {
    let machine = |up: &str, down: &str| {
        let locations = [location("a", "", "x' == 1"), location("b", "", "x' == -1")];
        [component("system", "x", &[&locations[..], &[jump("a b", up, ""), jump("b a", down, "")]].concat())]
    };
    let case = Case::new(&machine("x >= 2", "x <= 1"), "x == 3 & loc() == a", "");
    case.run("--stop 4.5").jumps_at(&[0.0, 2.0, 3.0, 4.0]);
    case.run("--stop 4.5 --set eager=false").jumps_at(&[]);
    // These guards overlap, so taking each whenever it holds would never let time pass.
    let case = Case::new(&machine("x >= 2", "x >= 1"), "x == 0 & loc() == a", "");
    case.run("--stop 4.5").ends("finished", 4.5).jumps_at(&[2.0]);
}

#[test]
fn no_time_passes_where_the_flow_is_false_or_the_invariant_is_at_its_end() {
    for (invariant, flow) in [("", "false"), ("x <= 5", "x' == 1")] {
        let content = [
            location("a", "x <= 1", "x' == 1"),
            location("brief", invariant, flow),
            location("c", "", "x' == 2"),
            jump("a brief", "x >= 1", "x := 5"),
            jump("brief c", "", "x := 2*x"),
        ];
        let system = [component("system", "x", &content)];
        Case::new(&system, "x == 0 & loc() == a", "").run("--stop 2").jumps_at(&[1.0, 1.0]).has("x", 12.0);
        Case::new(&system, "x == 5 & loc() == brief", "").run("--stop 2").jumps_at(&[0.0]).has("x", 14.0);
    }
    let stuck = [location("a", "x <= 1", "x' == 1"), location("b", "", "false"), jump("a b", "", "")];
    Case::new(&[component("system", "x", &stuck)], "x == 0 & loc() == a", "").run("--stop 2").ends("blocked", 1.0);
}

#[test]
fn reaching_a_forbidden_state_ends_the_run_there() {
    let run = |forbidden: &str| Case::new(&[ball()], "x == 2 & v == 0", forbidden).run("--stop 4.5");
    let ran = run("forbidden = \"v > 5\"\nforbidden = \"\"\nforbidden = \"loc()==air & x <= 1.5 | x > 9\"");
    ran.ends("finished", 1.0).check(ran.summary["modes"][""] == "forbidden", "mode");
    // The ball touches the floor, and is never below it.
    run("forbidden = \"x < 0\"").ends("finished", 4.5).jumps_at(&[2.0, 4.0]);
    run("forbidden = \"x <= 0\"").ends("finished", 2.0);
    run("forbidden = \"\"").ends("finished", 4.5);
}

#[test]
fn forbidden_states_may_name_the_locations_of_several_automata() {
    let content = [
        location("low", "c <= period", "c' == 1"),
        location("high", "c <= period", "c' == 1"),
        jump("low high", "c >= period", "c := 0"),
        jump("high low", "c >= period", "c := 0"),
    ];
    let binds = [bind("blinker", "a", "period=2"), bind("blinker", "b", "period=3.5")];
    let system = [component("blinker", "_c =period", &content), component("system", "", &binds)];
    let run = |forbidden: &str| {
        let initially = "a.c == 0 & b.c == 0 & loc(a) == low & loc(b) != high";
        Case::new(&system, initially, &format!("forbidden = \"{forbidden}\"")).run("--stop 5")
    };
    run("loc(a) == high & loc(b) == high").ends("finished", 3.5);
    run("loc(a) == low & loc(b) == high & a.c > 0.5").ends("finished", 4.5);
    run("a.c > 2").ends("finished", 5.0).jumps_at(&[2.0, 3.5, 4.0]);
}

#[test]
fn files_are_read_however_they_were_saved() {
    let case = Case::new(&[ball()], "x == 2 & v == 0", "iter-max = 1");
    let expected = case.import();
    let xml = document(&[ball().replace("<location", "<note>café, x &lt; 0</note><!-- x --><location")])
        .replace('\n', "\r\n");
    let latin: Vec<u8> = xml.chars().map(|character| character as u8).collect();
    let utf16 = format!("\u{feff}{xml}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let cdata = xml.replace("x &gt;= 0", "<![CDATA[x >= 0]]>").into_bytes();
    case.write(
        "other.cfg",
        b"# caf\xe9\r\nsystem=\"system\" # root\r\ninitially = \" x = 2 &&\r\n v==0 \"\r\niter-max = 1 \r\n",
    );
    for bytes in [latin, utf16, cdata, format!("\n{xml}").into_bytes()] {
        case.write("m.xml", bytes);
        assert_eq!(String::from_utf8(case.command("import m.xml --config other.cfg").stdout).unwrap(), expected);
    }
    assert!(case.command("run m.xml --config other.cfg").status.success());
}
