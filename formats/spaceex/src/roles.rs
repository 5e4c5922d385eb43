//! Sorts the variables that no flow governs into outputs, inputs and values that are held.

use super::algebra::{Bound, Limits, as_name, as_number, excerpt, is_equation, limits, names, solve};
use super::formula::unprimed;
use super::system::{Role, System};
use epicycle_kernel::{Error, Expr, ExprKind, Name};
use indexmap::{IndexMap, IndexSet};

/// For each variable and automaton, something that each location may have.
type PerLocation<T> = IndexMap<Name, IndexMap<usize, IndexMap<usize, T>>>;

/// Settles every variable's role. Returns the bounds of the inputs, which it takes out of the invariants.
pub(super) fn assign(system: &mut System, initially: &[Expr]) -> Result<Vec<Expr>, Error> {
    let flowing = system.flowing();
    let assigned = system.assigned();
    for name in flowing.iter().chain(&assigned) {
        let variable = &mut system.variables[name];
        if let Role::Mapped(value) = &variable.role {
            let message = format!("`{}` is mapped to a value, but a flow or an assignment changes it", variable.path);
            return Err(Error::new(message).at(value.place()).with_help("map it to a variable"));
        }
        variable.role = Role::State;
    }
    let free = |system: &System, name: Name| system.role(name) == Some(&Role::State) && !flowing.contains(&name);
    let bounds = bounds(system, &|name| free(system, name) && !assigned.contains(&name));
    let is_bounded = |name: Name| {
        let mut lists = bounds.get(&name).into_iter().flat_map(IndexMap::values).flat_map(IndexMap::values);
        lists.any(|list| range(list, name).is_some())
    };
    // An equation with several free variables defines the one that has the least else to go by.
    let given = names(initially);
    let rank = |name| [assigned.contains(&name), is_bounded(name), given.contains(&name)];
    let ranks = system.variables.keys().filter(|name| free(system, **name)).map(|name| (*name, rank(*name))).collect();
    let moving = moving(system);
    let mut definitions = definitions(system, &ranks, &moving);
    let mut input_bounds = Vec::new();
    for (name, by_automaton) in &bounds {
        input_bounds.extend(input(system, *name, by_automaton, &mut definitions));
    }
    for (name, by_automaton) in definitions {
        by_automaton.into_iter().try_for_each(|(automaton, values)| output(system, name, automaton, &values))?;
    }
    for k in 0..system.variables.len() {
        if let Role::Mapped(value) = system.variables[k].role.clone()
            && !names([&value]).iter().all(|name| system.is_constant(*name))
        {
            system.variables[k].role = Role::Output(value);
        }
    }
    for (name, variable) in system.variables.iter().filter(|(name, _)| given.contains(*name)) {
        let remark = match variable.role {
            Role::State if !flowing.contains(name) && !assigned.contains(name) => {
                "has no flow, and keeps its initial value"
            }
            Role::ByLocation(..) => "is set by each location, whatever `initially` says of it",
            _ => continue,
        };
        system.additions.notes.insert(format!("`{}` {remark}.", variable.path));
    }
    refuse_stranded(system, &moving)?;
    Ok(input_bounds)
}

/// The variable of a conjunct of the form `x' == 0`.
fn at_rest(conjunct: &Expr) -> Option<Name> {
    let ExprKind::Binary(_, rate, value) = conjunct.kind() else { return None };
    as_name(rate).and_then(unprimed).filter(|_| is_equation(conjunct) && as_number(value) == Some(0.0))
}

fn moving_in<'a>(flow: impl IntoIterator<Item = &'a Expr>) -> IndexSet<Name> {
    names(flow.into_iter().filter(|conjunct| at_rest(conjunct).is_none())).into_iter().filter_map(unprimed).collect()
}

/// The variables that change as time passes, in some location.
fn moving(system: &System) -> IndexSet<Name> {
    moving_in(system.locations().flat_map(|location| &location.flow))
}

/// The inequalities of invariants that compare one variable with constants.
fn bounds(system: &System, is_candidate: &dyn Fn(Name) -> bool) -> PerLocation<Vec<Expr>> {
    let mut all = PerLocation::<Vec<Expr>>::new();
    for (a, automaton) in system.automata.iter().enumerate() {
        for (l, location) in automaton.locations.iter().enumerate() {
            for conjunct in location.invariant.iter().filter(|conjunct| !is_equation(conjunct)) {
                let mut varying = names([conjunct]).into_iter().filter(|name| !system.is_constant(*name));
                if let (Some(name), None) = (varying.next(), varying.next())
                    && is_candidate(name)
                    && solve(conjunct, name, &|_| Some(1.0)).is_some()
                {
                    all.entry(name).or_default().entry(a).or_default().entry(l).or_default().push(conjunct.clone());
                }
            }
        }
    }
    all
}

fn range(conjuncts: &[Expr], name: Name) -> Option<Limits> {
    limits(&conjuncts.iter().map(|conjunct| solve(conjunct, name, &|_| None)).collect::<Option<Vec<_>>>()?)
}

/// Takes from the invariants the equations that define free variables.
fn definitions(system: &mut System, ranks: &IndexMap<Name, [bool; 3]>, moving: &IndexSet<Name>) -> PerLocation<Expr> {
    let mut all = PerLocation::<Expr>::new();
    // Equations with one unknown go first, as they may settle the unknowns of others.
    let mut may_choose = false;
    loop {
        let mut progress = false;
        for (a, automaton) in system.automata.iter_mut().enumerate() {
            for (l, location) in automaton.locations.iter_mut().enumerate() {
                location.invariant.retain(|conjunct| {
                    let mentioned = if is_equation(conjunct) { names([conjunct]) } else { return true };
                    let is_defined =
                        |name: &Name| all.get(name).is_some_and(|by| by.get(&a).is_none_or(|at| at.contains_key(&l)));
                    // A variable that jumps assign is only tested by an equation, unless the other side moves.
                    let follows = may_choose && mentioned.iter().any(|name| moving.contains(name));
                    let is_open =
                        |name: &Name| ranks.get(name).is_some_and(|rank| follows || !rank[0]) && !is_defined(name);
                    let open: Vec<Name> = mentioned.iter().copied().filter(is_open).collect();
                    let chosen = open.iter().min_by_key(|name| ranks[*name]).filter(|_| may_choose || open.len() == 1);
                    let Some((name, Bound::Equal(value))) =
                        chosen.and_then(|name| Some((*name, solve(conjunct, *name, &|_| None)?)))
                    else {
                        return true;
                    };
                    all.entry(name).or_default().entry(a).or_default().insert(l, value);
                    progress = true;
                    false
                });
            }
        }
        if !progress && std::mem::replace(&mut may_choose, true) {
            return all;
        }
    }
}

/// Makes a bounded variable a parameter, or one for each location. Returns the bounds that hold for it throughout.
fn input(
    system: &mut System,
    name: Name,
    bounds: &IndexMap<usize, IndexMap<usize, Vec<Expr>>>,
    definitions: &mut PerLocation<Expr>,
) -> Vec<Expr> {
    let is_uniform = |lists: &IndexMap<usize, Vec<Expr>>| {
        lists
            .values()
            .all(|list| *list == lists[0] || range(list, name).is_some_and(|own| Some(own) == range(&lists[0], name)))
    };
    let owner = definitions.get(&name).and_then(|by_automaton| by_automaton.keys().next());
    let owner = owner.or_else(|| bounds.iter().find(|(_, lists)| !is_uniform(lists)).map(|(a, _)| a)).copied();
    let Some(a) = owner else {
        system.variables[&name].role = Role::Param;
        for (a, lists) in bounds {
            lists
                .iter()
                .for_each(|(l, list)| system.automata[*a].locations[*l].invariant.retain(|each| !list.contains(each)));
        }
        return bounds.values().flat_map(|lists| lists[0].clone()).collect();
    };
    for (l, list) in bounds.get(&a).into_iter().flatten() {
        let is_defined = definitions.get(&name).is_some_and(|by_automaton| by_automaton[0].contains_key(l));
        if let Some(limits) = range(list, name).filter(|_| !is_defined) {
            let location = &mut system.automata[a].locations[*l];
            location.invariant.retain(|conjunct| !list.contains(conjunct));
            let value = system.additions.range(&format!("{name}_{}", location.mode), limits);
            definitions.entry(name).or_default().entry(a).or_default().insert(*l, value);
        }
    }
    Vec::new()
}

fn output(system: &mut System, name: Name, a: usize, values: &IndexMap<usize, Expr>) -> Result<(), Error> {
    let automaton = &system.automata[a];
    let path = &system.variables[&name].path;
    let first = values[0].clone();
    let is_uniform = values.values().all(|value| *value == values[0]);
    for (l, location) in automaton.locations.iter().enumerate().filter(|(l, _)| !values.contains_key(l)) {
        let leaving = automaton.edges.iter().filter(|edge| edge.source == l);
        let own = location.invariant.iter().chain(&location.flow);
        let others =
            system.automata.iter().enumerate().filter(|&(b, _)| b != a).flat_map(|(_, other)| other.formulas());
        let readers = own.chain(leaving.flat_map(|edge| edge.guard.iter().chain(&edge.assignment))).chain(others);
        if names(readers).contains(&name) {
            let message = format!("nothing gives `{path}` a value in the location `{}`", location.title);
            let help = "define it or bound it in this location's invariant, as in the others";
            return Err(Error::new(message).at(&location.mode.place).with_help(help));
        }
        system
            .additions
            .notes
            .insert(format!("`{path}` is free in some locations, and is `{}` there.", excerpt(&first)));
    }
    let each = (0..automaton.locations.len()).map(|l| values.get(&l).unwrap_or(&first).clone());
    system.variables[&name].role = if is_uniform { Role::Output(first) } else { Role::ByLocation(a, each.collect()) };
    Ok(())
}

/// Refuses a state that has no flow in a location whose invariant makes it follow another. Held, it would block.
fn refuse_stranded(system: &System, anywhere: &IndexSet<Name>) -> Result<(), Error> {
    for automaton in &system.automata {
        let own = moving_in(automaton.locations.iter().flat_map(|location| &location.flow));
        for location in automaton.locations.iter().filter(|location| !location.urgent) {
            let governed: IndexSet<Name> = names(&location.flow).into_iter().filter_map(unprimed).collect();
            let here = moving_in(&location.flow);
            for equation in location.invariant.iter().filter(|conjunct| is_equation(conjunct)) {
                let mentioned = names([equation]);
                let moves = |name: &Name| here.contains(name) || anywhere.contains(name) && !own.contains(name);
                let stranded = mentioned.iter().find(|name| own.contains(*name) && !governed.contains(*name));
                if let Some(name) = stranded.filter(|_| mentioned.iter().any(moves)) {
                    let path = &system.variables[name].path;
                    let message =
                        format!("`{path}` is defined by this equation here, and by a flow in other locations");
                    return Err(Error::new(message).at(equation.place()).with_help("give it a flow here too"));
                }
            }
        }
    }
    Ok(())
}
