//! Solves flows for derivatives, and assignments for new values.

use super::algebra::{Bound, Limits, Values, excerpt, is_empty, is_equation, limits, names, solve};
use super::formula::unprimed;
use super::initial::Start;
use super::system::{Additions, Role, System};
use epicycle_kernel::{Error, Expr, Ident, Map, Name};
use indexmap::{IndexMap, IndexSet};

pub(super) fn solve_all(system: &mut System, start: &Start) -> Result<(), Error> {
    let constants: IndexSet<Name> = system.variables.keys().copied().filter(|name| system.is_constant(*name)).collect();
    let value_of = |name| start.value(name).filter(|_| constants.contains(&name));
    let System { automata, additions, variables, .. } = system;
    for automaton in automata {
        let has_choice = automaton.locations.len() > 1;
        for location in automaton.locations.iter_mut().filter(|location| !location.urgent) {
            let purpose = if has_choice { format!("rate_{}", location.mode) } else { "rate".to_owned() };
            location.rates = explicit(&location.flow, &purpose, &value_of, additions)?;
        }
        for edge in &mut automaton.edges {
            edge.resets = explicit(&edge.assignment, "reset", &value_of, additions)?;
            // SpaceEx wants an output to be assigned along with what it follows.
            edge.resets.retain(|name, _| variables[&name.name].role == Role::State);
        }
    }
    Ok(())
}

/// An expression for each name that has a prime in `relation`. A range becomes a parameter, named for its `purpose`.
fn explicit(
    relation: &[Expr],
    purpose: &str,
    constants: Values<'_>,
    additions: &mut Additions,
) -> Result<Map<Expr>, Error> {
    let mut solved = IndexMap::<Name, Expr>::new();
    let mut pending = relation.to_vec();
    // An equation may use a derivative that another one gives. One round of that is enough for real models.
    for _ in 0..2 {
        let mut bounds = IndexMap::<Name, (Vec<Bound>, Expr)>::new();
        let earlier = solved.clone();
        for written in std::mem::take(&mut pending) {
            let conjunct = written.substitute(&|name| earlier.get(&name).cloned());
            let mut primes = names([&conjunct]).into_iter().filter(|name| unprimed(*name).is_some());
            let only = primes.next().filter(|_| primes.next().is_none());
            match only.and_then(|name| Some((name, solve(&conjunct, name, constants)?))) {
                Some((name, Bound::Equal(value))) if *solved.entry(name).or_insert(value.clone()) == value => {}
                Some((name, bound @ (Bound::Lower(_) | Bound::Upper(_)))) => {
                    let (known, _) = bounds.entry(name).or_insert((Vec::new(), written));
                    known.push(bound);
                }
                _ => pending.push(written),
            }
        }
        for (name, (bounds, written)) in bounds {
            let plain = unprimed(name).unwrap_or(name);
            let refusal = |cause: &str| Error::new(format!("`{plain}'` {cause}")).at(written.place());
            if solved.contains_key(&name) {
                return Err(refusal("has both an equation and a bound")
                    .with_help("move the bound to the invariant or the guard"));
            }
            let open = || {
                refusal("is bounded on one side only, so there is no single trajectory")
                    .with_help("add the other bound")
            };
            let range = limits(&bounds).ok_or_else(open)?;
            if is_empty(&range, constants) {
                return Err(refusal("has bounds that no value meets"));
            }
            solved.insert(name, within(range, &format!("{plain}_{purpose}"), constants, additions));
        }
    }
    if let Some(conjunct) = pending.first() {
        let cause = if is_equation(conjunct) { "one value" } else { "a value or a range" };
        let error = Error::new(format!("`{}` does not give one primed variable {cause} of its own", excerpt(conjunct)));
        return Err(error.at(conjunct.place()).with_help("write `x' == e` or `a <= x' <= b`, once for each variable"));
    }
    let entry =
        |(name, value): (Name, Expr)| (Ident::new(unprimed(name).unwrap_or(name), value.place().clone()), value);
    Ok(solved.into_iter().map(entry).collect())
}

/// A value in `range` that a new parameter picks. Where the limits vary, it is the share of the way between them.
fn within(range: Limits, name: &str, constants: Values<'_>, additions: &mut Additions) -> Expr {
    if range.lower == range.upper || names([&range.lower, &range.upper]).iter().all(|name| constants(*name).is_some()) {
        return additions.range(name, range);
    }
    let share = additions.range(&format!("{name}_share"), Limits { lower: 0.into(), upper: 1.into() });
    (1.0 - share.clone()) * range.lower + share * range.upper
}
