//! Picks one point of the initial set, and the locations that the run starts in.

use super::algebra::{
    Bound, Limits, as_name, as_number, centre, evaluate, excerpt, is_empty, is_equation, limits, names, solve,
};
use super::formula::unprimed;
use super::system::{Automaton, Location, LocationTest, Role, System, as_location_test};
use epicycle_kernel::{BinaryOp, Error, Expr, ExprKind, Name};
use indexmap::{IndexMap, IndexSet};
use std::collections::HashMap;

/// The state at the start.
#[derive(Default)]
pub(super) struct Start {
    /// The initial value of each state and the value of each parameter, as expressions over parameters.
    pub definitions: IndexMap<Name, Expr>,
    /// What those come to, and what outputs do.
    values: HashMap<Name, f64>,
}

impl Start {
    pub fn value(&self, name: Name) -> Option<f64> {
        self.values.get(&name).copied()
    }

    /// A function that gives the values of parameters only.
    pub fn constants<'a>(&'a self, system: &'a System) -> impl Fn(Name) -> Option<f64> + 'a {
        |name| self.value(name).filter(|_| system.is_constant(name))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// It must hold.
    Required,
    /// It is the `map` of this constant.
    Map(Name),
    /// It is part of an invariant, and narrows a range where it can.
    Invariant,
}

struct Constraint {
    condition: Expr,
    origin: Origin,
    /// The variables in it that have no value yet.
    open: IndexSet<Name>,
}

struct Search<'a> {
    system: &'a mut System,
    start: Start,
    constraints: Vec<Constraint>,
    by_variable: HashMap<Name, Vec<usize>>,
    /// The constraints that are down to one open variable, and have not been tried since.
    ready: Vec<usize>,
}

/// For each automaton, the locations that `initially` allows, judging by the conjuncts that are about it alone.
pub(super) fn allowed_locations(system: &System, initially: &[Expr]) -> Result<Vec<Vec<usize>>, Error> {
    let mut allowed: Vec<Vec<usize>> = system.automata.iter().map(|each| (0..each.locations.len()).collect()).collect();
    for conjunct in initially {
        let automata: IndexSet<Option<usize>> =
            names([conjunct]).iter().map(|name| Some(as_location_test(*name)?.automaton)).collect();
        if let (1, Some(&Some(a))) = (automata.len(), automata.first()) {
            allowed[a].retain(|&l| {
                evaluate(conjunct, &|name| Some(f64::from(as_location_test(name)?.location == l))) == Some(1.0)
            });
            if allowed[a].is_empty() {
                let message = format!("`initially` leaves `{}` no location to start in", system.automata[a].path);
                return Err(Error::new(message).at(conjunct.place()));
            }
        }
    }
    Ok(allowed)
}

/// Gives each variable that is in `required`, in `forbidden` or in the model a value.
pub(super) fn values(
    system: &mut System,
    required: &[Expr],
    forbidden: &[Expr],
    allowed: &[Vec<usize>],
) -> Result<Start, Error> {
    let mut conditions: Vec<(Expr, Origin)> = required.iter().map(|each| (each.clone(), Origin::Required)).collect();
    let mut used = names(system.automata.iter().flat_map(Automaton::formulas).chain(forbidden));
    for (name, variable) in &system.variables {
        let equation = |value: &Expr| {
            Expr::new(ExprKind::Binary(BinaryOp::Eq, (*name).into(), value.clone()), value.place().clone())
        };
        match &variable.role {
            Role::Mapped(value) => conditions.push((equation(value), Origin::Map(*name))),
            Role::Output(value) => conditions.push((equation(value), Origin::Required)),
            _ => {}
        }
        match &variable.role {
            Role::Mapped(value) | Role::Output(value) => used.extend(names([value])),
            Role::ByLocation(_, values) => used.extend(names(values)),
            _ => {}
        }
    }
    used.extend(names(system.additions.params.values()));
    let used: IndexSet<Name> = used.into_iter().map(|name| unprimed(name).unwrap_or(name)).collect();
    for (automaton, allowed) in system.automata.iter().zip(allowed).filter(|(_, allowed)| allowed.len() == 1) {
        conditions
            .extend(automaton.locations[allowed[0]].invariant.iter().map(|each| (each.clone(), Origin::Invariant)));
    }
    let mut search = Search {
        system,
        start: Start::default(),
        constraints: Vec::new(),
        by_variable: HashMap::new(),
        ready: Vec::new(),
    };
    conditions.into_iter().for_each(|(condition, origin)| search.add(condition, origin));
    search.run()?;
    search.refuse_open(&used)?;
    Ok(search.start)
}

impl Search<'_> {
    fn add(&mut self, condition: Expr, origin: Origin) {
        let k = self.constraints.len();
        let open = names([&condition]);
        open.iter().for_each(|name| self.by_variable.entry(*name).or_default().push(k));
        self.ready.extend((open.len() == 1).then_some(k));
        self.constraints.push(Constraint { condition, origin, open });
    }

    fn run(&mut self) -> Result<(), Error> {
        // Constants go first, since the ranges of states may be written in terms of them.
        let with_role =
            |role: Role| self.system.variables.iter().filter(move |(_, each)| each.role == role).map(|(name, _)| *name);
        let mut open: Vec<Name> = with_role(Role::Param).chain(with_role(Role::State)).collect();
        self.propagate()?;
        loop {
            let before = open.len();
            for name in std::mem::take(&mut open) {
                if self.start.value(name).is_none() && !self.take_centre(name)? {
                    open.push(name);
                }
                self.propagate()?;
            }
            if open.len() == before {
                return Ok(());
            }
        }
    }

    /// Solves the equations that have one open variable, and those that are left with one by that.
    fn propagate(&mut self) -> Result<(), Error> {
        while !self.ready.is_empty() {
            for k in std::mem::take(&mut self.ready) {
                let Constraint { condition, origin, open } = &self.constraints[k];
                let Some(&name) = open.first().filter(|_| is_equation(condition)) else { continue };
                let decides = match self.system.role(name) {
                    Some(Role::Mapped(_)) => *origin == Origin::Map(name),
                    None | Some(Role::ByLocation(..)) => false,
                    _ => *origin == Origin::Required,
                };
                if decides && let Some(Bound::Equal(value)) = solve(condition, name, &|name| self.start.value(name)) {
                    self.settle(name, self.over_params(&value))?;
                }
            }
        }
        Ok(())
    }

    /// Gives a variable the centre of its range, if it has one by now.
    fn take_centre(&mut self, name: Name) -> Result<bool, Error> {
        let value_of = |name| self.start.value(name);
        let range = |with_invariants: bool| {
            let own = self.by_variable.get(&name).into_iter().flatten().map(|k| &self.constraints[*k]);
            let usable =
                own.filter(|each| each.open.len() == 1 && (with_invariants || each.origin != Origin::Invariant));
            let bounds: Vec<Bound> = usable.filter_map(|each| solve(&each.condition, name, &value_of)).collect();
            let Limits { lower, upper } = limits(&bounds)?;
            Some(Limits { lower: self.over_params(&lower), upper: self.over_params(&upper) })
        };
        let given = range(false);
        let narrowed = range(true).filter(|range| !is_empty(range, &value_of));
        let numbers = |Limits { lower, upper }: &Limits| (evaluate(lower, &value_of), evaluate(upper, &value_of));
        let is_narrower =
            narrowed.as_ref().is_some_and(|narrowed| given.as_ref().map(numbers) != Some(numbers(narrowed)));
        let Some(limits) = (if is_narrower { narrowed } else { given }) else { return Ok(false) };
        let value = if limits.lower == limits.upper {
            limits.lower
        } else if self.system.is_constant(name) {
            self.system.additions.ranges.push((name, limits.clone()));
            centre(&limits)
        } else {
            let value = evaluate(&centre(&limits), &value_of);
            let param = self.system.additions.range(&format!("{name}_start"), limits);
            self.start.values.extend(as_name(&param).zip(value));
            param
        };
        self.settle(name, value).map(|()| true)
    }

    /// `expr` with the initial values of variables in their place.
    fn over_params(&self, expr: &Expr) -> Expr {
        let initial =
            |name| self.start.definitions.get(&name).cloned().or_else(|| self.start.value(name).map(Expr::from));
        expr.substitute(&|name| initial(name).filter(|_| !self.system.is_constant(name)))
    }

    fn settle(&mut self, name: Name, mut definition: Expr) -> Result<(), Error> {
        let variable = &self.system.variables[&name];
        let Some(value) = evaluate(&definition, &|name| self.start.value(name)).filter(|value| value.is_finite())
        else {
            let message =
                format!("`{}` would start at `{}`, which is not a finite number", variable.path, excerpt(&definition));
            return Err(Error::new(message).at(definition.place()).at(&variable.place));
        };
        self.start.values.insert(name, value);
        // The definition of a state is copied wherever the state is read, so it must stay short.
        if variable.role == Role::State && as_name(&definition).is_none() && as_number(&definition).is_none() {
            let param = self.system.additions.param(&format!("{name}_start"), definition);
            self.start.values.insert(param, value);
            definition = param.into();
        }
        if !self.system.is_output(name) {
            self.start.definitions.insert(name, definition);
        }
        for &k in self.by_variable.get(&name).into_iter().flatten() {
            self.constraints[k].open.swap_remove(&name);
            self.ready.extend((self.constraints[k].open.len() == 1).then_some(k));
        }
        Ok(())
    }

    fn refuse_open(&self, used: &IndexSet<Name>) -> Result<(), Error> {
        let needs_value = |name: &Name| matches!(self.system.role(*name), Some(Role::State | Role::Param));
        let Some(name) = used.iter().find(|name| needs_value(name) && self.start.value(**name).is_none()) else {
            return Ok(());
        };
        let variable = &self.system.variables[name];
        let path = self.system.paths.variables.shortest(&variable.path);
        let mut own = self.by_variable.get(name).into_iter().flatten().map(|k| &self.constraints[*k]);
        let error = match own.find(|constraint| constraint.origin == Origin::Required) {
            Some(Constraint { condition, .. }) => {
                let message =
                    format!("`{}` gives `{path}` neither a value nor a range with two ends", excerpt(condition));
                Error::new(message).at(condition.place())
            }
            None => Error::new(format!("nothing gives `{path}` a value or a range at the start")),
        };
        Err(error
            .at(&variable.place)
            .with_help(format!("write `{path} == 0` or `0 <= {path} <= 1` in the config's `initially`")))
    }
}

/// Picks each automaton's first location: one whose invariant holds, and if possible goes on holding.
pub(super) fn choose_locations(system: &mut System, start: &Start, allowed: &[Vec<usize>]) -> Result<(), Error> {
    const NUDGE: f64 = 1e-9;
    let holds = |location: &Location, time: f64| {
        let rate = |name: Name| location.rates.get(&*name).and_then(|rate| evaluate(rate, &|name| start.value(name)));
        let later = |name| Some(start.value(name)? + if time > 0.0 { time * rate(name).unwrap_or(0.0) } else { 0.0 });
        location.invariant.iter().all(|conjunct| evaluate(conjunct, &later) != Some(0.0))
    };
    for (automaton, allowed) in system.automata.iter_mut().zip(allowed) {
        let Automaton { path, locations, .. } = &*automaton;
        let possible: Vec<usize> =
            allowed.iter().copied().filter(|l| allowed.len() == 1 || holds(&locations[*l], 0.0)).collect();
        let lasting = possible.iter().find(|l| holds(&locations[**l], NUDGE));
        let Some(&chosen) = lasting.or(possible.first()) else {
            let error = Error::new(format!("no invariant of `{path}` holds at the centre of the initial set"));
            return Err(error
                .at(&locations[0].mode.place)
                .with_help("name a location in `initially`, as in `loc(a) == b`"));
        };
        if possible.len() > 1 {
            let title = &locations[chosen].title;
            system
                .additions
                .notes
                .insert(format!("`{path}` could start in {} locations, and starts in `{title}`.", possible.len()));
        }
        automaton.initial = chosen;
    }
    Ok(())
}

/// Makes sure that the chosen start is one that the config allows.
pub(super) fn verify(system: &System, start: &Start, required: &[Expr]) -> Result<(), Error> {
    let value_of = |name| match as_location_test(name) {
        Some(LocationTest { automaton, location }) => Some(f64::from(system.automata[automaton].initial == location)),
        None => start.value(name),
    };
    let outputs = system.variables.iter().filter_map(|(name, variable)| match &variable.role {
        Role::Output(value) => Some((*name, value)),
        _ => None,
    });
    for (name, definition) in outputs {
        // Terms that cancel leave a rounding error as large as that of the largest value.
        let scale = names([definition])
            .iter()
            .filter_map(|name| start.value(*name))
            .fold(0.0, |most, value| value.abs().max(most));
        if let (Some(given), Some(defined)) = (start.value(name), evaluate(definition, &value_of))
            && (given - defined).abs() > 1e-9 * scale.max(given.abs())
        {
            let message =
                format!("`initially` makes `{}` {given}, but this makes it {defined}", system.variables[&name].path);
            return Err(Error::new(message).at(definition.place()).with_help("leave it out of `initially`"));
        }
    }
    match required.iter().find(|condition| evaluate(condition, &value_of) == Some(0.0)) {
        Some(condition) => Err(Error::new("this condition fails at the point that the rest of the initial set gives")
            .at(condition.place())
            .with_help("give each variable one value or one range, and make them agree")),
        None => Ok(()),
    }
}
