//! Exploring choices, and replaying what was found.

use crate::support::{assert_mentions, assert_near, epicycle, in_repository, plan, seeded};
use epicycle::prelude::*;
use epicycle::{Cut, Exploration, Explorer, Witness};
use proptest::prelude::*;
use std::collections::BTreeSet;
use std::fs;

/// Explores a model, and checks that every ending's witness leads back to it.
fn explore(toml: &str, stop: f64) -> Exploration {
    let plan = plan(toml);
    let found = Explorer::new().explore(&plan.start(Run::until(stop)).unwrap());
    for ending in &found.endings {
        let witness = Witness::from_json(&found.witness(ending).to_json()).unwrap();
        assert_eq!(plan.replay(&witness).unwrap().run(&mut ()), &ending.outcome);
    }
    found
}

fn automaton(name: &str) -> String {
    in_repository(&format!("tests/conformance/automata/{name}.toml")).display().to_string()
}

fn end_states(found: &Exploration) -> usize {
    found.endings.iter().map(|ending| ending.count).sum()
}

/// An automaton with the modes `q0` to `q{size - 1}`, which may always give up into `dead`.
fn reader(size: usize, edges: &[(usize, char, usize)], word: &str) -> String {
    let times: Vec<usize> = (1..=word.len()).chain([100_000]).collect();
    let symbols: Vec<String> = word.chars().chain(['a']).map(String::from).collect();
    let mut toml = format!("actors.read = {{ type = 'Schedule', times = {times:?}, values = {symbols:?} }}\n");
    toml.extend((0..size).map(|mode| format!("[mode.q{mode}]\n")));
    toml.extend(edges.iter().map(|(from, symbol, to)| {
        format!("[[transition]]\nfrom = 'q{from}'\nto = 'q{to}'\non = 'read.y'\nguard = \"read.y == '{symbol}'\"\n")
    }));
    toml + "[mode.dead]\n[[transition]]\nto = 'dead'\non = 'read.y'\n"
}

const AB_OR_ABA: [(usize, char, usize); 4] = [(0, 'a', 1), (1, 'b', 0), (1, 'b', 2), (2, 'a', 0)];

#[test]
fn acceptance_agrees_with_the_regular_expression() {
    /// ((ab)*(aba)*)*
    fn matches(word: &str) -> bool {
        word.is_empty() || ["ab", "aba"].iter().any(|piece| word.strip_prefix(piece).is_some_and(matches))
    }
    let mut accepted = 0;
    for (length, bits) in (0..=8).flat_map(|length| (0..1 << length).map(move |bits| (length, bits))) {
        let word: String = (0..length).map(|k| if bits >> k & 1 == 0 { 'a' } else { 'b' }).collect();
        let found = explore(&reader(3, &AB_OR_ABA, &word), 9.0);
        assert!(found.is_complete());
        assert_eq!(found.accepting("q0").unwrap().is_some(), matches(&word), "{word}");
        accepted += usize::from(matches(&word));
    }
    // The ways to write each length as a sum of twos and threes.
    assert_eq!(accepted, [1, 0, 1, 1, 1, 2, 2, 3, 4].iter().sum::<usize>());
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn final_modes_are_those_of_the_subset_construction(
        edges in prop::collection::vec((0..5usize, prop::char::range('a', 'b'), 0..5usize), 8..24),
        word in "[ab]{1,40}",
    ) {
        let step = |modes: BTreeSet<usize>, symbol| {
            edges.iter().filter(|edge| modes.contains(&edge.0) && edge.1 == symbol).map(|edge| edge.2).collect()
        };
        let expected = word.chars().fold(BTreeSet::from([0]), step);
        let found = explore(&reader(5, &edges, &word), 41.0);
        let modes = (0..5).filter(|mode| found.accepting(&format!("q{mode}")).unwrap().is_some());
        prop_assert_eq!(modes.collect::<BTreeSet<_>>(), expected);
        prop_assert!(found.is_complete() && found.states <= 5 * word.len());
    }
}

#[test]
fn the_unsafe_reactor_blocks_and_the_safe_one_does_not() {
    let safe = explore(&fs::read_to_string(automaton("reactor_safe")).unwrap(), 130.0);
    assert!(safe.is_complete() && safe.faults().count() == 0 && safe.unreached.is_empty() && safe.states > 0);
    let found = explore(&fs::read_to_string(automaton("reactor_unsafe")).unwrap(), 130.0);
    let blocked = &found.faults().next().unwrap().outcome;
    assert_eq!(blocked.status, Status::Blocked);
    // Three heatings and one cooling by each rod.
    assert_near(blocked.time, 40.0 * 5f64.ln() + 10.0 * 1.8f64.ln(), 1e-6);
}

/// Only a run that waits for as long as it can is too late for `second`.
const LATE: &str = "state = { x = 0 }\nder = { x = 1 }\n[run]\nstop = 9
[mode.first]\ninvariant = 'x <= 3'\n[mode.second]\ninvariant = 'x <= 4'\n[mode.safe]\n[mode.spare]
[[transition]]\nfrom = 'first'\nto = 'second'\nguard = 'x >= 1'\noptional = true
[[transition]]\nfrom = 'second'\nto = 'safe'\nguard = 'elapsed >= 2'";

#[test]
fn optional_transitions_go_first_and_last() {
    let found = explore(LATE, 9.0);
    let ends: Vec<_> = found.endings.iter().map(|it| (it.outcome.status, it.outcome.time.round())).collect();
    assert_eq!(ends, [(Status::Blocked, 4.0), (Status::Finished, 9.0)]);
    assert_eq!(format!("{:?} {:?}", found.reached, found.unreached), r#"["first", "second", "safe"] ["spare"]"#);
    assert!(found.has_optional && !found.has_draws);
}

#[test]
fn weights_give_every_branch_that_has_one() {
    let step = |by: i32, weight: i32| format!("[[transition]]\non = 'tick.y'\nweight = {weight}\nset.x = 'x + {by}'\n");
    let walk = "state = { x = 0 }\nactors.tick = { type = 'Clock', period = 1, offset = 1 }\n".to_owned();
    let found = explore(&(walk + &step(1, 1) + &step(-1, 5) + &step(100, 0)), 30.5);
    assert_eq!((end_states(&found), found.states, found.depth), (31, 30 * 31 / 2, 30));
}

#[test]
fn every_order_of_interfering_transitions_is_tried() {
    let each = [1, 2, 3].map(|k| format!("[[transition]]\non = 'tick.y'\nset.x = '10*x + {k}'\n")).concat();
    let top = "state = { x = 0 }\nactors.tick = { type = 'Clock', period = 5 }\n";
    assert_eq!(end_states(&explore(&format!("{top}{each}"), 1.0)), 6);
    // One that stays may or may not come before each of two that leave.
    let leave = |to: &str| format!("[mode.{to}]\n[[transition]]\nfrom = 'a'\nto = '{to}'\non = 'tick.y'\n");
    let toml = format!("{top}[mode.a]\n[[transition]]\non = 'tick.y'\nset.x = 1\n{}{}", leave("b"), leave("c"));
    assert_eq!(end_states(&explore(&toml, 1.0)), 4);
}

#[test]
fn commuting_regions_stay_polynomial() {
    let region = |k: usize| {
        let add = |by: i32| format!("[[region.r{k}.transition]]\non = 'tick.y'\nset.n = 'n + {by}'\n");
        format!("[region.r{k}]\nstate = {{ n = 0 }}\n{}{}", add(1), add(2))
    };
    let toml = "actors.tick = { type = 'Clock', period = 1 }\n".to_owned() + &(0..40).map(region).collect::<String>();
    let found = explore(&toml, 4.5);
    assert_eq!((found.is_complete(), end_states(&found)), (true, 1));
    assert!(found.states <= 5 * 40 * 40, "{}", found.states);
}

/// A chain of diamonds, in which each of `count` forks is joined again.
fn diamonds(prefix: &str, count: usize, guard: &str) -> String {
    let mut toml = format!("[{prefix}mode.n0]\n");
    for k in 0..count {
        toml += &format!(
            "[{prefix}mode.l{k}]\nstate.x = 1\nder.x = '-x'\n[{prefix}mode.r{k}]\n[{prefix}mode.n{}]\n",
            k + 1
        );
        for side in ["l", "r"] {
            toml += &format!("[[{prefix}transition]]\nfrom = 'n{k}'\nto = '{side}{k}'\nguard = '{guard}'\n");
            toml += &format!("[[{prefix}transition]]\nfrom = '{side}{k}'\nto = 'n{}'\nguard = '{guard}'\n", k + 1);
        }
    }
    toml
}

#[test]
fn runs_merge_within_an_instant_and_across_forgotten_modes() {
    let parts: String = (0..30).map(|k| diamonds(&format!("region.p{k}."), 1, "true")).collect();
    for toml in [diamonds("", 30, "true"), diamonds("", 30, "elapsed >= 1"), parts] {
        let found = explore(&toml, 70.0);
        assert_eq!((found.is_complete(), end_states(&found), found.states), (true, 1, 30));
        assert!(found.unreached.is_empty());
    }
}

#[test]
fn what_a_left_mode_remembers_keeps_runs_apart() {
    let fork = "[mode.a]\nstate.x = 0\n[mode.b]\n[mode.c]\n[mode.bad]\ninvariant = false
[[transition]]\nfrom = 'a'\nto = 'b'\nguard = 't < 1'\n[[transition]]\nfrom = 'a'\nto = 'b'\nguard = 't < 1'\nset.\"a.x\" = 1\n";
    let read = "[[transition]]\nfrom = 'b'\nto = 'bad'\nguard = 't >= 2 && a.x == 1'";
    let resumed = "[[transition]]\nfrom = 'b'\nto = 'a'\nguard = 't >= 2'\nhistory = true
[[transition]]\nfrom = 'a'\nto = 'bad'\nguard = 'a.x == 1'";
    for rest in [read, resumed] {
        assert_eq!(
            explore(&format!("{fork}{rest}"), 3.0).faults().map(|it| it.outcome.time).collect::<Vec<_>>(),
            [2.0]
        );
    }
}

#[test]
fn a_loop_that_only_a_later_choice_takes_is_zeno() {
    let go = |from: &str, to: &str| format!("[[transition]]\nfrom = '{from}'\nto = '{to}'\n");
    for order in [["out", "b"], ["b", "out"]] {
        let toml =
            format!("[mode.a]\n[mode.b]\n[mode.out]\n{}{}{}", go("a", order[0]), go("a", order[1]), go("b", "a"));
        let found = explore(&toml, 1.0);
        assert!(found.is_complete() && found.states < 5, "{found:?}");
        assert_eq!(found.faults().next().unwrap().outcome.status, Status::Zeno);
        assert!(found.accepting("out").unwrap().is_some());
    }
}

#[test]
fn bounds_are_reported() {
    let simulation = plan(&reader(3, &AB_OR_ABA, &"ab".repeat(20))).start(Run::until(50.0)).unwrap();
    assert_eq!(Explorer::new().max_depth(10).explore(&simulation).cuts, [Cut::Depth]);
    assert_eq!(Explorer::new().max_depth(40).explore(&simulation).cuts, []);
    let few = Explorer::new().max_states(7).explore(&simulation);
    assert_eq!((&few.cuts[..], few.states), (&[Cut::States][..], 7));
    assert_eq!(Explorer::new().explore_while(&simulation, || false).cuts, [Cut::Interrupted]);
}

#[test]
fn a_witness_holds_what_the_host_sent() {
    let plan = plan(
        "inputs = ['go: event']\n[mode.a]\n[mode.b]\n[mode.c]\ninvariant = 'elapsed <= 1'
[[transition]]\nto = 'b'\non = 'go'\n[[transition]]\nto = 'c'\non = 'go'",
    );
    let mut simulation = plan.start(Run::until(9.0)).unwrap();
    simulation.advance_to(1.0, &mut ());
    simulation.send("go", 2.5, ()).unwrap();
    let found = Explorer::new().explore(&simulation);
    let outcome = plan.replay(&found.witness(&found.endings[0])).unwrap().run(&mut ()).clone();
    assert_eq!((outcome.status, outcome.time), (Status::Blocked, 3.5));
}

#[test]
fn the_command_answers_by_its_exit_code() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let model = path("late.toml");
    let witness = path("witness.json");
    fs::write(&model, LATE).unwrap();
    let call = |arguments: &[&str], code: i32| {
        let output = epicycle(arguments);
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(code), "{text}");
        text
    };
    assert_mentions(&call(&["explore", &automaton("reactor_safe")], 0), &["no blocked", "not a proof"]);
    assert_mentions(&call(&["explore", &automaton("state_dependent_rate"), "--stop", "1"], 0), &["one seed"]);
    assert_mentions(
        &call(&["explore", &automaton("markov_chain"), "--max-depth", "3"], 6),
        &["undecided", "--max-depth"],
    );
    assert_mentions(&call(&["explore", &model, "--accept", "safe"], 0), &["accepted"]);
    assert_mentions(&call(&["explore", &model, "--accept", "spare,second"], 7), &["rejected"]);
    assert_mentions(&call(&["explore", &model, "--accept", "saef"], 2), &["did you mean `safe`"]);
    assert_mentions(&call(&["explore", &model, "--witness", &model], 2), &["is the model"]);
    let json: serde_json::Value = serde_json::from_str(&call(&["explore", &model, "--json"], 3)).unwrap();
    assert_eq!((&json["outcomes"][0]["modes"][""], &json["complete"]), (&"second".into(), &true.into()));

    assert_mentions(&call(&["explore", &model, "--set", "x=0.5", "--witness", &witness], 3), &["x <= 4", "--replay"]);
    assert_mentions(&call(&["run", &model, "--replay", &witness, "--every", "1"], 3), &["t = 3.5", "x <= 4"]);
    assert_mentions(&call(&["run", &model, "--replay", &witness, "--set", "x=1"], 2), &["--set x differs"]);
    assert_mentions(&call(&["run", &automaton("reactor_safe"), "--replay", &witness], 2), &["different model"]);
    let text = fs::read_to_string(&witness).unwrap();
    for (damaged, words) in [
        (&text[..100], "damaged"),
        (&text.replace("\"format\": 1", "\"format\": 2"), "format 2"),
        ("[]", "not a witness"),
    ] {
        fs::write(&witness, damaged).unwrap();
        assert_mentions(&call(&["run", &model, "--replay", &witness], 2), &["witness.json", words]);
    }
}
