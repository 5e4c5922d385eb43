//! Which solution of an algebraic loop is found.

use crate::support::{assert_mentions, assert_near, plan, refusal, simulate};
use epicycle::prelude::*;

/// y = (y^2 + 2)/3 has the roots 1 and 2.
const TWO_ROOTS: &str = "outputs = ['y']\nlet = { square = 'y^2', y = '(square + 2)/3' }";

#[test]
fn a_guess_for_any_signal_of_the_loop_picks_the_root() {
    for (guess, root) in [("", 1.0), ("guess.y = 3", 2.0), ("guess.square = 5", 2.0), ("guess.square = 0.5", 1.0)] {
        assert_near(simulate(&format!("{TWO_ROOTS}\n{guess}"), 1.0).last("y").unwrap(), root, 1e-12);
    }
}

#[test]
fn a_guess_can_be_a_parameter_and_reach_into_a_component() {
    let toml = format!("params.near = 0\nactors.a.type = 'A'\nguess.'a.y' = 'near'\n[component.A]\n{TWO_ROOTS}");
    for (near, root) in [(0.0, 1.0), (3.0, 2.0)] {
        let run = plan(&toml).simulate(Run::until(1.0).set("near", near).record("a.y")).unwrap();
        assert_near(run.last("a.y").unwrap(), root, 1e-12);
    }
}

#[test]
fn a_guess_from_rust_is_saved_with_the_model() {
    let mut model = epicycle::from_toml(TWO_ROOTS).unwrap();
    model.body.guess("y", 3.0);
    assert_near(simulate(&epicycle::to_toml(&model).unwrap(), 1.0).last("y").unwrap(), 2.0, 1e-12);
}

#[test]
fn bad_guesses_are_refused() {
    assert_mentions(&refusal("state.x = 0\nguess.x = 1"), &["`x` is given a guess, but is not a signal"]);
    assert_mentions(&refusal(&format!("{TWO_ROOTS}\nguess.z = 1")), &["`z`"]);
    assert_mentions(&refusal(&format!("{TWO_ROOTS}\nguess.y = [1, 2]")), &["`y` has 1 elements, but its guess has 2"]);
}

#[test]
fn a_loop_with_no_solution_fails_and_names_its_signals() {
    let outcome = simulate("outputs = ['y']\nlet = { square = 'y^2', y = 'square + 1' }", 1.0).outcome;
    assert_eq!(outcome.status, Status::Failed);
    assert_mentions(&outcome.message, &["no solution", "square", "`guess`"]);
}
