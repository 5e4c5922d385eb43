//! Expands the hierarchy into scopes, and declares their names.

use super::{Definition, Driver, Elaborator, by_name, hash_name, written};
use crate::ir::{Machine, Mode, Role, TOP};
use crate::names::{ROOT, Scope, ScopeId, ScopeKind, Symbol, SymbolId, SymbolKind};
use epicycle_kernel::{Body, Error, Expr, Ident, Instance, Pace, PortType, Token};

enum Child<'a> {
    Actor(&'a Instance),
    Mode(&'a Body),
    Region(&'a Body),
}

/// The model's own `set`s that lead into a scope: the index of each, and what is left of its path.
pub(super) type Overrides = Vec<(usize, &'static str)>;

impl<'a> Elaborator<'a> {
    pub(super) fn grow_tree(&mut self) -> Result<(), Error> {
        let model = self.model;
        let overrides = model.run.set.iter().enumerate().map(|(index, (path, _))| (index, path.as_str())).collect();
        self.open_scope(&Ident::from(""), ScopeKind::Component, ROOT, model.body)?;
        self.declare_variables(ROOT, &overrides)?;
        let mut pending = Vec::new();
        self.queue_children(ROOT, &overrides, &mut pending)?;
        while let Some((parent, name, child, overrides)) = pending.pop() {
            let scope = match child {
                Child::Actor(instance) => self.instantiate(parent, name, instance, &overrides)?,
                Child::Mode(body) | Child::Region(body) => {
                    let kind = if matches!(child, Child::Mode(_)) { ScopeKind::Mode } else { ScopeKind::Region };
                    let scope = self.open_scope(name, kind, parent, body)?;
                    self.declare_variables(scope, &overrides)?;
                    scope
                }
            };
            self.queue_children(scope, &overrides, &mut pending)?;
        }
        for mode in self.items.modes.indices().skip(1).rev() {
            let outer = self.items.modes[mode].machine.map_or(TOP, |id| self.items.machines[id].within);
            self.last_inside[outer] = self.last_inside[outer].max(self.last_inside[mode]);
        }
        Ok(())
    }

    fn queue_children(
        &mut self,
        scope: ScopeId,
        overrides: &Overrides,
        pending: &mut Vec<(ScopeId, &'a Ident, Child<'a>, Overrides)>,
    ) -> Result<(), Error> {
        self.open_machine(scope)?;
        let body = self.bodies[scope as usize];
        let actors = by_name(&body.actors).into_iter().map(|(name, instance)| (name, Child::Actor(instance)));
        let regions = by_name(&body.regions).into_iter().map(|(name, region)| (name, Child::Region(region)));
        let modes = body.modes.iter().map(|(name, mode)| (name, Child::Mode(mode)));
        for (name, child) in actors.chain(regions).chain(modes).rev() {
            let inward = |&(index, path): &(usize, &'static str)| {
                Some((index, path.strip_prefix(name.as_str())?.strip_prefix('.')?))
            };
            pending.push((scope, name, child, overrides.iter().filter_map(inward).collect()));
        }
        Ok(())
    }

    pub(super) fn open_scope(
        &mut self,
        name: &Ident,
        kind: ScopeKind,
        parent: ScopeId,
        body: &'a Body,
    ) -> Result<ScopeId, Error> {
        check_keys(name, kind, body)?;
        let id = self.names.scopes.len() as ScopeId;
        let mut component = id;
        let mut mode = TOP;
        let mut hash = 0;
        let mut from_library = false;
        if id != ROOT {
            if name.name.is_empty() || name.name.contains('.') {
                let error = Error::new(format!("`{name}` cannot name an actor, a mode or a region"));
                return Err(error.at(&name.place).with_help("give it a name with no `.` in it"));
            }
            if self.names.scope_index.insert((parent, name.as_str()), id).is_some() {
                let error = Error::new(format!("`{name}` names two of the actors, modes and regions of one body"));
                return Err(error.at(&name.place).with_help("rename one"));
            }
            let outer = &mut self.names.scopes[parent as usize];
            outer.children.push(id);
            mode = outer.mode;
            from_library = outer.from_library;
            component = if kind == ScopeKind::Component { id } else { outer.component };
            hash = hash_name(self.path_hashes[parent as usize], name.as_str());
        }
        if kind == ScopeKind::Mode {
            mode = self.items.modes.next_idx();
            let machine = self.names.scope(parent).machine;
            let active = self.slot(Role::Active(mode), 0.0);
            let clock = self.slot(Role::Clock(mode), 0.0);
            let origin = [0.0; 2].map(|value| self.slot(Role::Bookkeeping, value));
            self.items.modes.push(Mode { machine, active, clock, origin, is_final: body.is_final, ..Mode::default() });
            machine.iter().for_each(|&machine| self.items.machines[machine].modes.push(mode));
            self.names.modes.push(id);
            self.last_inside.push(mode);
        }
        let first = self.names.symbols.len() as SymbolId;
        let name = name.clone();
        let symbols = first..first;
        let children = Vec::new();
        self.names.scopes.push(Scope {
            name,
            kind,
            parent,
            component,
            mode,
            machine: None,
            symbols,
            children,
            from_library,
        });
        let around = self.paces.get(parent as usize).copied().unwrap_or(Pace::Continuous);
        self.paces.push(self.pace_of(body, around)?);
        self.bodies.push(body);
        self.path_hashes.push(hash);
        Ok(id)
    }

    pub(super) fn open_machine(&mut self, scope: ScopeId) -> Result<(), Error> {
        let body = self.bodies[scope as usize];
        let initial = body.initial.as_ref().map_or(Ok(0), |name| mode_index(body, name))? as u32;
        if body.modes.is_empty() && body.transitions.is_empty() {
            return Ok(());
        }
        let current = self.slot(Role::Bookkeeping, f64::from(initial));
        let zeno = self.slot(Role::Bookkeeping, 0.0);
        let draws = body.transitions.iter().any(|transition| transition.optional || transition.weight.is_some());
        let stream = draws.then(|| self.stream(scope, "choice"));
        let within = self.names.scope(scope).mode;
        self.names.scopes[scope as usize].machine = Some(self.items.machines.next_idx());
        self.items.machines.push(Machine {
            within,
            modes: Vec::new(),
            initial,
            current,
            zeno,
            stream,
            is_top: scope == ROOT,
        });
        self.names.machines.push(scope);
        Ok(())
    }

    pub(super) fn declare_variables(&mut self, scope: ScopeId, overrides: &Overrides) -> Result<(), Error> {
        let body = self.bodies[scope as usize];
        for (name, port) in &body.inputs {
            let id = self.declare(scope, name, SymbolKind::Input, (scope == ROOT).then_some(Driver::Host))?;
            self.names.symbols[id as usize].port = Some(self.carried(scope, name, *port, true)?);
        }
        for (table, kind) in [(&body.params, SymbolKind::Param), (&body.states, SymbolKind::State)] {
            for (name, value) in by_name(table) {
                let value = self.overridden(overrides, name.as_str()).unwrap_or_else(|| value.clone());
                self.declare(scope, name, kind, Some(Driver::Expr(written(&value, scope))))?;
            }
        }
        for (name, value) in by_name(&body.lets) {
            self.declare(scope, name, SymbolKind::Signal, Some(Driver::Expr(written(value, scope))))?;
        }
        for name in body.native.outputs.keys() {
            self.declare(scope, name, SymbolKind::Signal, Some(Driver::Native))?;
        }
        body.outputs.iter().try_for_each(|(name, port)| self.declare_output(scope, name, *port))
    }

    /// The value that the model's own `set` gives `name`, if it gives one.
    pub(super) fn overridden(&mut self, overrides: &Overrides, name: &str) -> Option<Expr> {
        let mut found = None;
        for &(index, _) in overrides.iter().filter(|(_, rest)| *rest == name) {
            let (path, token) = &self.model.run.set[index];
            found = literal(token).map(|value| Expr::new(value.kind().clone(), path.place.clone()));
            self.applied[index] = found.is_some();
        }
        found
    }

    fn declare_output(&mut self, scope: ScopeId, name: &Ident, port: PortType) -> Result<(), Error> {
        let port = self.carried(scope, name, port, false)?;
        let id = match self.names.symbol_index.get(&(scope, name.as_str())) {
            Some(&id) => id,
            None => self.declare(scope, name, SymbolKind::Signal, None)?,
        };
        let is_variable = matches!(self.definitions[id as usize].drivers[..], [Driver::Expr(_)]);
        let symbol = &mut self.names.symbols[id as usize];
        if matches!(symbol.kind, SymbolKind::Input | SymbolKind::Param) {
            let error = Error::new(format!("the output `{name}` has the name of an input or a parameter"));
            return Err(error.at(&name.place).with_help("rename it, and define it with `let` or a wire"));
        }
        if port.event && is_variable {
            return Err(event_as_variable(&symbol.name));
        }
        symbol.port = Some(port);
        Ok(())
    }

    fn declare(
        &mut self,
        scope: ScopeId,
        name: &Ident,
        kind: SymbolKind,
        driver: Option<Driver>,
    ) -> Result<SymbolId, Error> {
        if !name.name.is_identifier() || matches!(name.as_str(), "and" | "or" | "not" | "true" | "false") {
            let error = Error::new(format!("`{name}` cannot name a variable, a parameter or a port")).at(&name.place);
            return Err(
                error.with_help("use letters, digits and `_`, with no digit first, and no word of the language")
            );
        }
        let id = self.names.symbols.len() as SymbolId;
        if let Some(earlier) = self.names.find(scope, name.name) {
            self.reuse_name(earlier, id, scope, name, kind)?;
        }
        self.names.symbol_index.insert((scope, name.as_str()), id);
        self.names.scopes[scope as usize].symbols.end = id + 1;
        self.names.symbols.push(Symbol::new(name.clone(), kind, scope, None));
        self.definitions.push(Definition { drivers: driver.into_iter().collect(), ..Definition::default() });
        Ok(id)
    }

    /// A variable of a mode or region may have the name of an output, and then defines it. No other name comes twice.
    fn reuse_name(
        &mut self,
        earlier: SymbolId,
        new: SymbolId,
        scope: ScopeId,
        name: &Ident,
        kind: SymbolKind,
    ) -> Result<(), Error> {
        let other = self.names.symbol(earlier);
        match other
            .port
            .filter(|_| other.kind == SymbolKind::Signal && other.scope != scope && kind != SymbolKind::Param)
        {
            Some(port) if port.event => Err(event_as_variable(name)),
            Some(_) => {
                self.definitions[earlier as usize].drivers.push(Driver::Wire { source: new, scope, at: name.clone() });
                self.names.symbols[earlier as usize].is_read = true;
                Ok(())
            }
            None => {
                let place = if other.scope == scope { "this body" } else { "an enclosing body" };
                let help = match other.kind {
                    SymbolKind::State if other.scope != scope => {
                        "rename one, or change the outer state with `der` or `set`"
                    }
                    _ => "rename one",
                };
                Err(Error::new(format!("`{name}` is declared in {place} already")).at(&name.place).with_help(help))
            }
        }
    }
}

fn event_as_variable(name: &Ident) -> Error {
    Error::new(format!("`{name}` is an event output, so it cannot be a state or a `let`"))
        .at(&name.place)
        .with_help("send it with a transition's `emit`, or drive it with a wire")
}

pub(super) fn mode_index(body: &Body, name: &Ident) -> Result<usize, Error> {
    body.modes.get_index_of(name).ok_or_else(|| {
        let error = Error::new(format!("unknown mode `{name}`")).at(&name.place).with_help("this body has no modes");
        error.suggesting(name.as_str(), body.modes.keys().map(Ident::as_str))
    })
}

/// Refuses what a body of this kind cannot have. A model file's reader has done so already; Rust has not.
fn check_keys(name: &Ident, kind: ScopeKind, body: &Body) -> Result<(), Error> {
    if let Some(mistake) = body.mistake() {
        return Err(mistake.clone());
    }
    let (problem, remedy) = if kind != ScopeKind::Component && !(body.inputs.is_empty() && body.outputs.is_empty()) {
        ("has ports, which only the top level and components have", "declare them in the enclosing component")
    } else if kind != ScopeKind::Mode && (body.is_final || !body.on_entry.is_empty() || !body.on_exit.is_empty()) {
        ("is final or has entry or exit actions, as only a mode can", "move them into a mode")
    } else if body.native.actor.is_none() && !body.native.outputs.is_empty() {
        ("has computed signals but no native code", "call `native` on it")
    } else {
        return Ok(());
    };
    let subject = if name.name.is_empty() { "the top level".to_owned() } else { format!("`{name}`") };
    Err(Error::new(format!("{subject} {problem}")).at(&name.place).with_help(remedy))
}

fn literal(token: &Token) -> Option<Expr> {
    Some(match token {
        Token::Bool(value) => (*value).into(),
        Token::Text(text) => Expr::text(text),
        Token::Vector(vector) => Expr::array(vector.iter().copied()),
        Token::Matrix(matrix) => Expr::array(matrix.row_iter().map(|row| Expr::array(row.iter().copied()))),
        other => other.as_real()?.into(),
    })
}
