//! Instantiates the root component, and everything that it binds, as one flat system.

use super::algebra::{as_name, as_number, excerpt, names};
use super::config::Config;
use super::formula::{Kind, Scope, is_name_character, parse, parse_all, primed, unprimed};
use super::names::{Directory, Names};
use super::source::Text;
use super::system::{Additions, Automaton, Edge, Location, Paths, Role, System, Variable};
use super::xml::{self, Component};
use epicycle_kernel::{BinaryOp, Error, Expr, ExprKind, Ident, Map, Name};
use indexmap::IndexMap;

/// How deep networks may nest.
const MAX_DEPTH: usize = 100;

/// How large the file would be, in mebibytes, with a copy of its component for every instance.
const MAX_FLAT_MEBIBYTES: usize = 64;

type Components = IndexMap<String, Component>;

#[derive(Clone, Copy)]
enum Symbol {
    Variable(usize),
    Label(usize),
}

struct Instance<'a> {
    component: &'a Component,
    /// Empty for the root, and otherwise ending in a dot.
    prefix: String,
    symbols: IndexMap<&'a str, Symbol>,
}

struct Network<'a> {
    components: &'a Components,
    /// The text of `initially`.
    initially: &'a str,
    instances: Vec<Instance<'a>>,
    variables: Vec<Variable>,
    /// The variables that a `map` gives a value, with the instance in whose scope that is written.
    mapped: Vec<(usize, &'a Text, usize)>,
    labels: Vec<String>,
    paths: Paths,
    additions: Additions,
    size: usize,
}

pub(super) fn flatten(components: &Components, config: &Config) -> Result<System, Error> {
    let root = root(components, config)?;
    let mut network = Network {
        components,
        initially: config.initially.as_ref().map_or("", |text| &text.value),
        instances: Vec::new(),
        variables: Vec::new(),
        mapped: Vec::new(),
        labels: Vec::new(),
        paths: Paths::default(),
        additions: Additions::default(),
        size: 0,
    };
    network.instantiate(root, String::new(), None, &mut Vec::new())?;
    network.finish(root)
}

fn find<'a>(components: &'a Components, id: &Text) -> Result<&'a Component, Error> {
    let missing = || id.error(format!("the model has no component `{}`", id.value));
    components.get(&id.value).ok_or_else(|| missing().suggesting(&id.value, components.keys()))
}

fn root<'a>(components: &'a Components, config: &Config) -> Result<&'a Component, Error> {
    if let Some(id) = &config.system {
        return find(components, id);
    }
    let binds = components.values().flat_map(|component| component.binds.values());
    let bound: std::collections::HashSet<&String> = binds.map(|bind| &bind.component.value).collect();
    let mut unbound = components.values().filter(|component| !bound.contains(&component.id.value));
    match (components.get("system"), unbound.next(), unbound.next()) {
        (Some(root), ..) | (None, Some(root), None) => Ok(root),
        _ => Err(Error::new("the config does not say which component is the system")
            .at(&config.place)
            .with_help("add `system = ID`")),
    }
}

impl<'a> Network<'a> {
    fn instantiate(
        &mut self,
        component: &'a Component,
        prefix: String,
        bound: Option<(usize, &'a xml::Bind)>,
        enclosing: &mut Vec<&'a str>,
    ) -> Result<(), Error> {
        let id = &component.id;
        let blame = |message: String| bound.map_or(id, |(_, bind)| &bind.component).error(message);
        // Each suffix of each path is stored.
        self.size += component.size + prefix.len() * enclosing.len() * (component.params.len() + 1);
        if enclosing.contains(&id.value.as_str()) {
            return Err(blame(format!("a component contains itself: {} -> {}", enclosing.join(" -> "), id.value)));
        } else if enclosing.len() > MAX_DEPTH {
            return Err(blame(format!("networks nest deeper than the limit of {MAX_DEPTH} levels")));
        } else if self.size > MAX_FLAT_MEBIBYTES << 20 {
            return Err(blame(format!("made flat, this network is larger than the limit of {MAX_FLAT_MEBIBYTES} MiB")));
        }
        let mut symbols = IndexMap::new();
        for (name, param) in &component.params {
            symbols.insert(name.as_str(), self.bind(name, param, &prefix, bound)?);
        }
        let own = self.instances.len();
        self.instances.push(Instance { component, prefix: prefix.clone(), symbols });
        enclosing.push(&id.value);
        for (name, bind) in &component.binds {
            let inner = find(self.components, &bind.component)?;
            for (key, text) in bind.maps.iter().filter(|(key, _)| !inner.params.contains_key(*key)) {
                // The editor leaves maps of deleted parameters behind. One that is near an unmapped parameter is a slip.
                let unmapped = || inner.params.keys().filter(|param| !bind.maps.contains_key(*param));
                let message = format!("the component `{}` has no parameter `{key}`", inner.id.value);
                if unmapped().any(|param| !inner.params[param].local) {
                    return Err(text.error(message).suggesting(key, unmapped()));
                }
                self.additions.notes.insert(format!("A map is left out: {message}."));
            }
            self.instantiate(inner, format!("{prefix}{name}."), Some((own, bind)), enclosing)?;
        }
        enclosing.pop();
        Ok(())
    }

    fn declare(&mut self, path: String, param: &xml::Param) -> Symbol {
        if param.is_label {
            self.labels.push(path);
            return Symbol::Label(self.labels.len() - 1);
        }
        self.paths.variables.insert(&path, self.variables.len());
        let role = if param.constant { Role::Param } else { Role::State };
        self.variables.push(Variable { path, place: param.place.clone(), role });
        Symbol::Variable(self.variables.len() - 1)
    }

    /// What a parameter of an instance stands for.
    fn bind(
        &mut self,
        name: &'a str,
        param: &xml::Param,
        prefix: &str,
        bound: Option<(usize, &'a xml::Bind)>,
    ) -> Result<Symbol, Error> {
        let path = format!("{prefix}{name}");
        let Some((parent, bind)) = bound.filter(|_| !(param.is_label && param.local)) else {
            return Ok(self.declare(path, param));
        };
        let Some(text) = bind.maps.get(name) else {
            return Ok(self.namesake(name, param, &path, parent, bind).unwrap_or_else(|| self.declare(path, param)));
        };
        let target = text.value.trim();
        let is_name = target.chars().all(is_name_character) && !target.starts_with(|c: char| c.is_ascii_digit());
        let symbol = match self.instances[parent].symbols.get(target).copied() {
            Some(symbol) => symbol,
            None if is_name && target != "pi" => {
                let symbol = self.declare(format!("{}{target}", self.instances[parent].prefix), param);
                *self.instances[parent].symbols.entry(target).or_insert(symbol)
            }
            None if param.is_label => return Err(text.error(format!("the label `{name}` is mapped to a value"))),
            None => {
                self.mapped.push((self.variables.len(), text, parent));
                return Ok(self.declare(path, param));
            }
        };
        match (symbol, param.is_label) {
            (Symbol::Variable(variable), false) => self.paths.aliases.insert(&path, variable),
            (Symbol::Label(_), true) => {}
            _ => return Err(text.error(format!("`{name}` is mapped to `{target}`, but only one of them is a label"))),
        }
        Ok(symbol)
    }

    /// An unmapped variable is the network's variable of the same name, unless anything tells the two apart.
    fn namesake(
        &mut self,
        name: &str,
        param: &xml::Param,
        path: &str,
        parent: usize,
        bind: &xml::Bind,
    ) -> Option<Symbol> {
        let Symbol::Variable(variable) = *self.instances[parent].symbols.get(name)? else { return None };
        let short = &path[self.instances[parent].prefix.len()..];
        let mut words = self.initially.split(|c| !is_name_character(c) && c != '.');
        if param.local || param.is_label || bind.maps.values().any(|text| text.value.trim() == name) {
            return None;
        }
        if words.any(|word| word.strip_suffix(short).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))) {
            return None;
        }
        self.additions
            .notes
            .insert(format!("`{path}` is not mapped, and is taken to be `{}`.", self.variables[variable].path));
        Some(Symbol::Variable(variable))
    }

    fn finish(mut self, root: &Component) -> Result<System, Error> {
        let own_names = &mut self.additions.names;
        let variables = &self.variables;
        let named: Vec<Name> =
            variables.iter().map(|each| own_names.fresh(self.paths.variables.shortest(&each.path))).collect();
        let mut system = System {
            id: root.id.value.clone(),
            variables: named.iter().copied().zip(self.variables).collect(),
            automata: Vec::new(),
            labels: label_names(&self.labels),
            paths: self.paths,
            additions: self.additions,
        };
        for (variable, text, parent) in self.mapped {
            let value = parse(text, Kind::Value, &Inside { instance: &self.instances[parent], names: &named })?;
            system.variables[variable].role = Role::Mapped(value);
        }
        for instance in &self.instances {
            let Component { id, locations, binds, .. } = instance.component;
            if locations.is_empty() == binds.is_empty() {
                let cause = if binds.is_empty() { "neither locations nor binds" } else { "both locations and binds" };
                return Err(id.error(format!("the component `{}` has {cause}", id.value)));
            }
            if binds.is_empty() {
                let automaton = Inside { instance, names: &named }.automaton(&system)?;
                system.paths.automata.insert(&automaton.path, system.automata.len());
                system.automata.push(automaton);
            }
        }
        Ok(system)
    }
}

fn label_names(paths: &[String]) -> Vec<Name> {
    let mut directory = Directory::default();
    let mut names = Names::default();
    paths.iter().enumerate().for_each(|(k, path)| directory.insert(path, k));
    paths.iter().map(|path| names.fresh(directory.shortest(path))).collect()
}

/// The scope of the formulas in one instance.
struct Inside<'a> {
    instance: &'a Instance<'a>,
    names: &'a [Name],
}

impl Scope for Inside<'_> {
    fn variable(&self, name: &str) -> Result<Name, Error> {
        let Instance { component, symbols, .. } = self.instance;
        match symbols.get(name) {
            Some(Symbol::Variable(variable)) => Ok(self.names[*variable]),
            _ => Err(Error::new(format!("the component `{}` has no variable `{name}`", component.id.value))
                .suggesting(name, symbols.keys())),
        }
    }
}

impl Inside<'_> {
    fn automaton(&self, system: &System) -> Result<Automaton, Error> {
        let Instance { component, prefix, symbols } = self.instance;
        let mut modes = Names::default();
        let locations = component.locations.values().map(|location| self.location(location, &mut modes, system));
        let label = |symbol: &Symbol| if let Symbol::Label(label) = symbol { Some(*label) } else { None };
        Ok(Automaton {
            path: prefix.strip_suffix('.').unwrap_or(&component.id.value).to_owned(),
            locations: locations.collect::<Result<_, _>>()?,
            edges: component.transitions.iter().map(|edge| self.edge(edge, system)).collect::<Result<_, _>>()?,
            alphabet: symbols.values().filter_map(label).collect(),
            initial: 0,
        })
    }

    fn location(&self, written: &xml::Location, modes: &mut Names, system: &System) -> Result<Location, Error> {
        let mode = modes.fresh_beside(&written.name.value, &system.additions.names);
        let mut location = Location {
            title: written.name.value.clone(),
            mode: Ident::new(mode, written.name.place.clone()),
            invariant: parse_all(&written.invariant, Kind::Condition, self)?,
            flow: Vec::new(),
            rates: Map::default(),
            urgent: false,
        };
        for conjunct in parse_all(&written.flow, Kind::Relation, self)? {
            let is_constant_at_rest = matches!(conjunct.kind(), ExprKind::Binary(BinaryOp::Eq, rate, zero)
                if as_number(zero) == Some(0.0) && as_name(rate).and_then(unprimed).is_some_and(|name| system.is_constant(name)));
            if *conjunct.kind() == ExprKind::Bool(false) {
                location.urgent = true;
            } else if !has_prime(&conjunct) {
                location.invariant.push(conjunct);
            } else if !is_constant_at_rest {
                location.flow.push(conjunct);
            }
        }
        Ok(location)
    }

    /// A label that is not declared cannot be mapped, so it is as good as local, unless it looks like a slip.
    fn label(&self, written: &Text) -> Result<Option<usize>, Error> {
        let Instance { component, symbols, .. } = self.instance;
        let name = written.value.trim();
        if let Some(Symbol::Label(label)) = symbols.get(name) {
            return Ok(Some(*label));
        }
        let taken = || component.transitions.iter().filter_map(|edge| Some(edge.label.as_ref()?.value.trim()));
        let mut shared = component.params.iter().filter(|(_, param)| param.is_label && !param.local);
        let Some((idle, _)) = shared.find(|(label, _)| !taken().any(|taken| taken == *label)) else {
            return Ok(None);
        };
        let error = written.error(format!("the component `{}` has no label `{name}`", component.id.value));
        Err(error.with_help(format!("declare it, or write `{idle}`, which no transition has")))
    }

    fn edge(&self, written: &xml::Transition, system: &System) -> Result<Edge, Error> {
        let component = self.instance.component;
        let end = |id: &Text| {
            let missing = || id.error(format!("no location of `{}` has the id `{}`", component.id.value, id.value));
            component.locations.get_index_of(&id.value).ok_or_else(missing)
        };
        let label = written.label.as_ref().map(|label| self.label(label)).transpose()?.flatten();
        let mut guard = parse_all(&written.guard, Kind::Condition, self)?;
        let mut assignment = Vec::new();
        for conjunct in parse_all(&written.assignment, Kind::Relation, self)? {
            match with_prime(&conjunct) {
                Some(relation) => assignment.extend(Some(relation).filter(|relation| !is_identity(relation))),
                None if names([&conjunct]).iter().all(|name| system.is_constant(*name)) => guard.push(conjunct),
                None => {
                    let error = Error::new(format!("`{}` in this assignment gives no new value", excerpt(&conjunct)));
                    return Err(error
                        .at(conjunct.place())
                        .with_help("mark the new value with a prime, or move it to the guard"));
                }
            }
        }
        let source = end(&written.source)?;
        let target = end(&written.target)?;
        let place = written.source.place.clone();
        Ok(Edge { source, target, label, guard, assignment, resets: Map::default(), asap: written.asap, place })
    }
}

fn has_prime(conjunct: &Expr) -> bool {
    names([conjunct]).into_iter().any(|name| unprimed(name).is_some())
}

/// A conjunct of an assignment, with `x := e` spelt as `x' == e`.
fn with_prime(conjunct: &Expr) -> Option<Expr> {
    match conjunct.kind() {
        _ if has_prime(conjunct) => Some(conjunct.clone()),
        ExprKind::Binary(BinaryOp::Eq, target, value) => {
            let relation = ExprKind::Binary(BinaryOp::Eq, primed(as_name(target)?).into(), value.clone());
            Some(Expr::new(relation, conjunct.place().clone()))
        }
        _ => None,
    }
}

fn is_identity(relation: &Expr) -> bool {
    matches!(relation.kind(), ExprKind::Binary(BinaryOp::Eq, new, old)
        if as_name(old).is_some_and(|old| as_name(new) == Some(primed(old))))
}
