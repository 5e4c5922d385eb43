//! Writes a flat system as an ordinary model.

use super::algebra::{Limits, conjoin, names, parts};
use super::initial::Start;
use super::names::Names;
use super::policy::{self, EdgeId};
use super::system::{Location, Role, System, as_location_test};
use epicycle_kernel::{BinaryOp, Body, Expr, ExprKind, Ident, Model, Name, Transition, UnaryOp, descend};
use indexmap::{IndexMap, IndexSet};

struct Translation<'a> {
    system: &'a System,
    /// Names that are new to the whole model.
    names: Names,
    /// The automaton whose locations are the top level's modes, where only one has any to speak of.
    main: Option<usize>,
    /// States that tell whether an automaton is in a location.
    flags: IndexMap<(usize, usize), Name>,
    participants: Vec<Vec<usize>>,
    eager: IndexMap<EdgeId, Option<Expr>>,
    /// The parameter that turns the eager edges on.
    switch: Name,
}

pub(super) fn model(system: &mut System, start: &Start, forbidden: Option<&Expr>) -> Model {
    let mut names = std::mem::take(&mut system.additions.names);
    let modes: IndexSet<Name> = system.locations().map(|location| location.mode.name).collect();
    modes.iter().for_each(|mode| names.reserve(*mode));
    let system = &*system;
    let machines: Vec<usize> = (0..system.automata.len()).filter(|a| is_machine(system, *a)).collect();
    let mut translation = Translation {
        system,
        switch: names.fresh("eager"),
        names,
        main: Some(&machines).filter(|all| all.len() == 1).map(|all| all[0]),
        flags: IndexMap::new(),
        participants: policy::participants(system),
        eager: policy::eager_edges(system, start),
    };
    let mut model = Model::new(Body::new(&system.id));
    let top = &mut model.body;
    translation.variables(top, start);
    let recorded: Vec<Ident> = top.states.keys().chain(top.lets.keys()).cloned().collect();
    let alarms = forbidden.map_or(Vec::new(), |forbidden| translation.alarms(forbidden));
    for a in 0..system.automata.len() {
        if translation.main == Some(a) {
            translation.machine(a, top);
        } else {
            translation.beside(a, top);
        }
    }
    translation.watch(alarms, top);
    for (&(a, l), flag) in &translation.flags {
        top.states.insert(flag.as_str().into(), (system.automata[a].initial == l).into());
    }
    top.description = translation.description();
    model.run.record = (!top.lets.is_empty() || !translation.flags.is_empty()).then_some(recorded);
    model
}

fn is_machine(system: &System, a: usize) -> bool {
    let automaton = &system.automata[a];
    automaton.locations.len() > 1 || !automaton.edges.is_empty()
}

fn dynamics(location: &Location, body: &mut Body) {
    body.ders.extend(location.rates.clone());
    let no_time = location.urgent.then(|| Expr::from("elapsed <= 0"));
    body.invariant =
        conjoin(body.invariant.take().into_iter().chain(location.invariant.iter().cloned()).chain(no_time));
}

impl Translation<'_> {
    fn variables(&mut self, top: &mut Body, start: &Start) {
        for (name, variable) in &self.system.variables {
            let (table, value) = match (&variable.role, start.definitions.get(name)) {
                (Role::Output(value), _) => (&mut top.lets, value.clone()),
                (Role::ByLocation(a, values), _) => (&mut top.lets, self.by_location(*a, values, 0)),
                (Role::State, Some(value)) => (&mut top.states, value.clone()),
                (Role::Param | Role::Mapped(_), Some(value)) => (&mut top.params, value.clone()),
                (_, None) => continue,
            };
            table.insert(Ident::new(*name, variable.place.clone()), value);
        }
        top.params.extend(self.system.additions.params.clone());
        if !self.eager.is_empty() {
            top.params.insert(self.switch.as_str().into(), true.into());
        }
    }

    /// The one of `values`, which start at location `first`, that belongs to the active location.
    fn by_location(&mut self, a: usize, values: &[Expr], first: usize) -> Expr {
        // Halving keeps the nesting shallow however many locations there are.
        let (head, tail) = values.split_at(values.len() / 2);
        match (first..first + head.len()).map(|l| self.is_in(a, l)).reduce(|a, b| a | b) {
            Some(test) => ExprKind::Conditional(
                test,
                self.by_location(a, head, first),
                self.by_location(a, tail, first + head.len()),
            )
            .into(),
            None => tail[0].clone(),
        }
    }

    fn short_path(&self, a: usize) -> &str {
        self.system.paths.automata.shortest(&self.system.automata[a].path)
    }

    fn is_in(&mut self, a: usize, l: usize) -> Expr {
        let locations = &self.system.automata[a].locations;
        if locations.len() == 1 {
            return true.into();
        }
        let wanted = format!("{}_in_{}", self.short_path(a), locations[l].mode);
        (*self.flags.entry((a, l)).or_insert_with(|| self.names.fresh(&wanted))).into()
    }

    /// Adds an automaton that is not the main one: as a region, or as plain equations if it is no more than that.
    fn beside(&mut self, a: usize, top: &mut Body) {
        let first = &self.system.automata[a].locations[0];
        let mut region = Body::default();
        if is_machine(self.system, a) {
            self.machine(a, &mut region);
        } else if first.rates.iter().any(|(name, rate)| top.ders.get(name).is_some_and(|other| other != rate)) {
            // Building the model reports the two flows, each with its place.
            dynamics(first, &mut region);
        } else {
            return dynamics(first, top);
        }
        let wanted = self.short_path(a).to_owned();
        top.regions.insert(self.names.fresh(&wanted).as_str().into(), region);
    }

    fn machine(&self, a: usize, body: &mut Body) {
        let automaton = &self.system.automata[a];
        for (l, location) in automaton.locations.iter().enumerate() {
            let mut mode = Body::default();
            dynamics(location, &mut mode);
            if let Some(flag) = self.flags.get(&(a, l)) {
                mode.on_entry.insert(flag.as_str().into(), true.into());
                mode.on_exit.insert(flag.as_str().into(), false.into());
            }
            body.modes.insert(location.mode.clone(), mode);
        }
        let mode = |l: usize| automaton.locations[l].mode.clone();
        body.initial = (automaton.initial > 0).then(|| mode(automaton.initial));
        for (e, edge) in automaton.edges.iter().enumerate() {
            let label = edge.label.map(|label| self.system.labels[label]);
            let shared = edge.label.is_some_and(|label| self.participants[label].len() > 1);
            let mut jump = Transition::default();
            jump.from = vec![mode(edge.source)];
            jump.to = Some(mode(edge.target));
            jump.place = edge.place.clone();
            jump.name = label.filter(|_| edge.source == edge.target).map(|label| label.to_string());
            jump.sync = label.filter(|_| shared).map(|label| label.as_str().into());
            jump.set = edge.resets.clone();
            if let Some(condition) = self.eager.get(&EdgeId { automaton: a, edge: e }) {
                let mut twin = jump.clone();
                twin.guard = conjoin([self.switch.into()].into_iter().chain(condition.clone()));
                twin.sync = twin.sync.map(|label| self.eager_label(label.name));
                body.transitions.push(twin);
            }
            jump.optional = !edge.asap;
            jump.guard = conjoin(if edge.asap {
                policy::precondition(self.system, automaton, edge)
            } else {
                edge.guard.clone()
            });
            body.transitions.push(jump);
        }
    }

    fn eager_label(&self, label: Name) -> Ident {
        let mut name = format!("{label}_eager");
        while self.system.labels.iter().any(|other| **other == name) {
            name.push('_');
        }
        name.as_str().into()
    }

    /// The conditions on which the forbidden set is reached, each with the locations of the main automaton that have it.
    fn alarms(&mut self, forbidden: &Expr) -> Vec<(Expr, Vec<usize>)> {
        let system = self.system;
        // A guard also fires if it would hold an instant later. That instant must be one that the invariants allow,
        // or a ball that bounces at 0 would be said to reach `x < 0`.
        let is_open = |part: &Expr| {
            matches!(
                part.kind(),
                ExprKind::Binary(BinaryOp::Lt | BinaryOp::Gt | BinaryOp::Ne, ..) | ExprKind::Unary(UnaryOp::Not, _)
            )
        };
        let watched = names([forbidden]);
        let watches_output = watched.iter().any(|name| system.is_output(*name));
        let bears = |name: &Name| {
            system.is_output(*name) || !system.is_constant(*name) && (watches_output || watched.contains(name))
        };
        let mut guard = forbidden.clone();
        for (a, automaton) in system.automata.iter().enumerate().filter(|_| parts(forbidden).any(is_open)) {
            for (l, location) in automaton.locations.iter().enumerate() {
                let relevant = location.invariant.iter().filter(|conjunct| names([*conjunct]).iter().any(bears));
                if let Some(invariant) = conjoin(relevant.cloned()) {
                    guard = guard & (!Expr::from(super::system::location_test(a, l)) | invariant);
                }
            }
        }
        let mut tests = IndexMap::new();
        for (name, test) in names([&guard]).into_iter().filter_map(|name| Some((name, as_location_test(name)?))) {
            tests
                .extend((self.main != Some(test.automaton)).then(|| (name, self.is_in(test.automaton, test.location))));
        }
        let mut alarms = IndexMap::<String, (Expr, Vec<usize>)>::new();
        for l in 0..self.main.map_or(1, |a| system.automata[a].locations.len()) {
            let test =
                |name| tests.get(&name).cloned().or_else(|| Some((as_location_test(name)?.location == l).into()));
            let own = simplify(&guard.substitute(&test));
            if *own.kind() != ExprKind::Bool(false) {
                let (_, sources) = alarms.entry(own.to_string()).or_insert((own, Vec::new()));
                sources.push(l);
            }
        }
        alarms.into_values().collect()
    }

    /// Adds a final mode for the forbidden set, with transitions into it that go before all others.
    fn watch(&mut self, alarms: Vec<(Expr, Vec<usize>)>, top: &mut Body) {
        if alarms.is_empty() {
            return;
        }
        if self.main.is_none() {
            top.modes.insert(self.names.fresh("running").as_str().into(), Body::default());
        }
        let end = Ident::from(self.names.fresh("forbidden").as_str());
        let mut mode = Body::default();
        mode.make_final();
        top.modes.insert(end.clone(), mode);
        for (guard, sources) in alarms {
            let mut alarm = Transition::default();
            alarm.from = sources.iter().filter_map(|l| top.modes.get_index(*l)).map(|(name, _)| name.clone()).collect();
            alarm.to = Some(end.clone());
            alarm.guard = Some(guard);
            top.transitions.insert(0, alarm);
        }
    }

    fn description(&self) -> String {
        let additions = &self.system.additions;
        let mut lines = vec![format!("Imported from the SpaceEx component `{}`.", self.system.id)];
        if !self.eager.is_empty() {
            lines.push(format!(
                "While `{}` is true, a jump that no invariant can force is taken when its guard allows it.",
                self.switch
            ));
        }
        lines.extend(additions.notes.iter().cloned());
        if !additions.ranges.is_empty() {
            lines.push("These parameters stand for ranges, and are at their centres:".to_owned());
            lines.extend(
                additions
                    .ranges
                    .iter()
                    .map(|(name, Limits { lower, upper })| format!("  {name} from {lower} to {upper}")),
            );
        }
        lines.join("\n") + "\n"
    }
}

/// `condition` without the parts that are plainly true or false.
fn simplify(condition: &Expr) -> Expr {
    let known = |expr: &Expr| if let ExprKind::Bool(value) = expr.kind() { Some(*value) } else { None };
    match condition.kind() {
        ExprKind::Unary(UnaryOp::Not, a) => {
            let a = descend(|| simplify(a));
            known(&a).map_or_else(|| !a.clone(), |value| (!value).into())
        }
        ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), a, b) => {
            let a = descend(|| simplify(a));
            let b = descend(|| simplify(b));
            let decisive = *op == BinaryOp::Or;
            match (known(&a), known(&b)) {
                (Some(value), _) | (_, Some(value)) if value == decisive => decisive.into(),
                (Some(_), _) => b,
                (_, Some(_)) => a,
                _ => Expr::new(ExprKind::Binary(*op, a, b), condition.place().clone()),
            }
        }
        _ => condition.clone(),
    }
}
