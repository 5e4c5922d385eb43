use super::{event_times, example, finish, run_with, stays};
use crate::maths::{assert_distributed, assert_share, exponential_cdf, integral, uniform_cdf};
use crate::support::assert_near;
use epicycle::prelude::*;

/// Gives an automaton another word, one symbol a second.
fn reading(mut model: Model, actor: &str, word: Vec<Expr>) -> Model {
    let arguments = &mut model.body.actors[actor].arguments;
    arguments["times"] = Expr::array((1..).take(word.len()));
    arguments["values"] = Expr::array(word);
    model
}

#[test]
fn the_automaton_divides_by_three() {
    let run = finish(example("finite_automaton.toml"));
    assert_eq!((event_times(&run), run.last("remainder")), (vec![1.0, 2.0, 3.0, 4.0], Some(0.0)));
    for number in 0..64 {
        let digits = (0..6).rev().map(|place| Expr::from(number >> place & 1)).collect();
        let run = finish(reading(example("finite_automaton.toml"), "digit", digits));
        assert_eq!(run.last("remainder"), Some(f64::from(number % 3)), "{number}");
    }
}

/// Whether a word matches `((ab)*(aba)*)*`.
fn is_in_language(word: &str) -> bool {
    word.is_empty() || ["ab", "aba"].iter().any(|block| word.strip_prefix(block).is_some_and(is_in_language))
}

#[test]
fn some_guess_accepts_exactly_the_words_of_the_language() {
    let first_guess = finish(example("nondeterministic_automaton.toml")).outcome;
    assert_eq!((first_guess.modes[0].as_str(), first_guess.time, first_guess.choices.len()), ("rejected", 4.0, 1));

    // With weights, the seed makes the guesses. There are at most three in a word.
    let mut guessing = example("nondeterministic_automaton.toml");
    guessing.body.transitions.iter_mut().for_each(|transition| transition.weight = Some(1.into()));
    for bits in 1_u32..128 {
        let word: String = (0..bits.ilog2()).map(|place| if bits >> place & 1 == 0 { 'a' } else { 'b' }).collect();
        let letters = word.chars().chain(['.']).map(|letter| Expr::text(&letter.to_string())).collect();
        let plan = reading(guessing.clone(), "letter", letters).build().unwrap();
        let accepts = |seed| plan.simulate(Run::new().seed(seed)).unwrap().outcome.modes[0].as_str() == "accepted";
        assert_eq!((0..64).any(accepts), is_in_language(&word), "{word}");
    }
}

#[test]
fn the_chain_follows_its_matrix_under_each_control() {
    let modes = ["good", "worn", "broken"];
    // The costs are those of the stationary distributions (75, 20, 2)/97 and (5, 4, 2)/11.
    for (service, worn, cost) in [(true, [0.7, 0.25, 0.05], 80.0 / 97.0), (false, [0.0, 0.75, 0.25], 24.0 / 11.0)] {
        let run = run_with(example("markov_chain.toml"), Run::until(50_000.0).set("service", service));
        assert_eq!(run.events.len(), 50_000);
        for (from, row) in modes.into_iter().zip([[0.8, 0.2, 0.0], worn, [0.5, 0.0, 0.5]]) {
            let counts = modes.map(|to| run.times_of(format!("{from}->{to}")).len());
            counts.iter().zip(row).for_each(|(&count, chance)| assert_share(count, counts.iter().sum(), chance));
        }
        assert_near(run.last("cost").unwrap() / 50_000.0, cost, 0.05 * cost);
    }
}

#[test]
fn the_hazard_that_a_hot_machine_meets_in_each_life_is_exponential() {
    let run = run_with(example("hot_machine.toml"), Run::until(30_000.0));
    let mut temperature = 20.0;
    let mut hazards = Vec::new();
    for (life, repair) in stays(&run, "running").into_iter().zip(stays(&run, "broken")) {
        let warmed = |t: f64| 80.0 + (temperature - 80.0) * (-t / 4.0).exp();
        hazards.push(integral(|t| 0.005 * ((warmed(t) - 20.0) / 10.0).exp2(), 0.0, life));
        temperature = 20.0 + (warmed(life) - 20.0) * (-repair / 4.0).exp();
    }
    assert_distributed(&hazards, exponential_cdf(1.0));
    assert_distributed(&stays(&run, "broken"), uniform_cdf(2.0, 6.0));
}
