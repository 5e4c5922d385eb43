//! Lets each director rewrite its composite, once the hierarchy has been expanded and before anything is lowered.

use super::instance::{parsed, unknown_parameter};
use super::{Definition, Driver, Elaborator, written};
use crate::names::{ABSOLUTE, ROOT, ScopeId, ScopeKind, Symbol, SymbolId, SymbolKind};
use epicycle_kernel::{Body, Composite, Director, DirectorSpec, Error, Expr, Ident, Name, Pace, Part, PartKind};
use epicycle_kernel::{PortType, Variable, VariableKind};
use indexmap::IndexMap;
use std::sync::Arc;

impl<'a> Elaborator<'a> {
    fn find_director(&self, spec: &DirectorSpec) -> Result<Arc<dyn Director>, Error> {
        let known: Vec<_> = self.registry.directors().cloned().chain(crate::built_in::directors()).collect();
        let named = known.iter().find(|director| director.name() == spec.kind.as_str());
        spec.implementation.as_ref().or(named).cloned().ok_or_else(|| {
            let error = Error::new(format!("unknown director `{}`", spec.kind)).at(&spec.kind.place);
            error.suggesting(spec.kind.as_str(), known.iter().map(|director| director.name()))
        })
    }

    /// How time passes in a body whose surroundings have the pace `around`.
    pub(super) fn pace_of(&self, body: &Body, around: Pace) -> Result<Pace, Error> {
        let Some(spec) = &body.director else { return Ok(around) };
        let director = self.find_director(spec)?;
        let names = || director.params().iter().map(|param| param.name);
        for (key, value) in &spec.arguments {
            if !names().any(|name| name == key.as_str()) {
                return Err(unknown_parameter(&spec.kind, key, names()));
            }
            argument(&*director, key.as_str(), value)?;
        }
        if let Some(param) = director.params().iter().find(|it| it.required && !spec.arguments.contains_key(it.name)) {
            let error = Error::new(format!("the `{}` director has no `{}`", spec.kind, param.name));
            return Err(error.at(&spec.kind.place).with_help(format!("give `{}`: {}", param.name, param.doc)));
        }
        Ok(if director.pace() == Pace::Inherited { around } else { director.pace() })
    }

    /// The type of what a port carries, after checking its rate and its delay.
    pub(super) fn carried(
        &self,
        scope: ScopeId,
        name: &Ident,
        mut port: PortType,
        is_input: bool,
    ) -> Result<PortType, Error> {
        let (problem, remedy) = if port.rate == 1 && port.delay == 0 {
            return Ok(port);
        } else if self.paces[scope as usize] != Pace::Fired {
            (
                "a port has a rate or a delay only in dataflow",
                "use `director = { type = \"sdf\", period = 1 }` here or around it",
            )
        } else if port.event && port.rate != 1 {
            ("an event port cannot have a rate", "make it a signal")
        } else if !is_input && port.delay != 0 {
            ("an output cannot have a delay", "give the delay to the input that it drives")
        } else {
            port.shape = port.shape.filter(|_| is_input);
            return Ok(port);
        };
        Err(Error::new(format!("`{name}`: {problem}")).at(&name.place).with_help(remedy))
    }

    pub(super) fn run_directors(&mut self) -> Result<(), Error> {
        for root in (0..self.bodies.len() as ScopeId).rev() {
            let Some(spec) = &self.bodies[root as usize].director else { continue };
            let director = self.find_director(spec)?;
            let mut editor = Editor { model: self, root, spec, edited: IndexMap::new() };
            director.direct(&mut editor).map_err(|error| error.at(&spec.kind.place))?;
            for (scope, body) in editor.edited {
                self.replace_body(scope, body).map_err(|error| error.at(&spec.kind.place))?;
            }
        }
        Ok(())
    }

    fn replace_body(&mut self, scope: ScopeId, body: Body) -> Result<(), Error> {
        let old = self.bodies[scope as usize];
        if !(body.lets.keys().eq(old.lets.keys()) && body.states == old.states && body.actors.len() == old.actors.len())
        {
            return Err(Error::new("the director changed what a body declares").with_help("use `Composite::add`"));
        }
        for (name, value) in &body.lets {
            let id = self.redirected(self.names.symbol_index[&(scope, name.as_str())], scope);
            for driver in self.definitions[id as usize].drivers.iter_mut().filter(|it| matches!(it, Driver::Expr(_))) {
                *driver = Driver::Expr(written(value, scope));
            }
        }
        self.bodies[scope as usize] = self.generated.alloc(body);
        if self.names.scope(scope).machine.is_none() {
            self.open_machine(scope)?;
        }
        Ok(())
    }

    fn around(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&id| (id != ROOT).then(|| self.names.scope(id).parent))
    }

    /// What a driver of `port` that stands in `scope` drives, now that directors may have intercepted it.
    pub(super) fn redirected(&self, port: SymbolId, scope: ScopeId) -> SymbolId {
        let interceptors = &self.definitions[port as usize].interceptors;
        let within = |id: &&SymbolId| self.around(scope).any(|outer| outer == self.names.symbol(**id).scope);
        interceptors.iter().find(within).copied().unwrap_or(port)
    }
}

fn argument(director: &dyn Director, name: &str, value: &Expr) -> Result<Expr, Error> {
    let is_text = director.params().iter().any(|it| it.name == name && it.kind == epicycle_kernel::ParamKind::Text);
    match value.kind() {
        epicycle_kernel::ExprKind::Unparsed(text) if is_text => Ok(Expr::text(text)),
        _ => parsed(value),
    }
}

struct Editor<'e, 'a> {
    model: &'e mut Elaborator<'a>,
    root: ScopeId,
    spec: &'a DirectorSpec,
    edited: IndexMap<ScopeId, Body>,
}

impl Editor<'_, '_> {
    fn symbol(&self, variable: Variable) -> SymbolId {
        self.model.names.find(ROOT, variable.handle).expect("only `find` and `intercept` make variables")
    }

    fn variable(&self, id: SymbolId, handle: Name) -> Variable {
        let symbol = self.model.names.symbol(id);
        let kind = match symbol.kind {
            SymbolKind::Param => VariableKind::Param,
            SymbolKind::State => VariableKind::State,
            SymbolKind::Input => VariableKind::Input,
            SymbolKind::Signal => VariableKind::Signal,
        };
        Variable::new(handle, Part(symbol.scope), kind, symbol.port)
    }

    fn handle(&self, scope: ScopeId, name: &str) -> Name {
        Name::new(&format!("{ABSOLUTE}{}", self.model.names.path(scope, name)))
    }
}

impl Composite for Editor<'_, '_> {
    fn root(&self) -> Part {
        Part(self.root)
    }

    fn parent(&self, part: Part) -> Option<Part> {
        self.model.around(part.0).nth(1).map(Part)
    }

    fn children(&self, part: Part) -> Vec<Part> {
        self.model.names.scope(part.0).children.iter().copied().map(Part).collect()
    }

    fn kind(&self, part: Part) -> PartKind {
        let scope = self.model.names.scope(part.0);
        match scope.kind {
            ScopeKind::Mode => PartKind::Mode,
            ScopeKind::Region => PartKind::Region,
            ScopeKind::Component if scope.from_library => PartKind::Library,
            ScopeKind::Component => PartKind::Component,
        }
    }

    fn name(&self, part: Part) -> &Ident {
        &self.model.names.scope(part.0).name
    }

    fn path(&self, part: Part) -> String {
        self.model.names.path(part.0, "")
    }

    fn director(&self, part: Part) -> Option<Arc<dyn Director>> {
        self.model.find_director(self.body(part).director.as_ref()?).ok()
    }

    fn argument(&self, part: Part, name: &str) -> Option<Expr> {
        let spec = self.body(part).director.as_ref()?;
        let director = self.director(part)?;
        let default = director.params().iter().find(|param| param.name == name)?.default;
        let default = default.map(|text| epicycle_kernel::ExprKind::Unparsed(text.into()).into());
        let value = argument(&*director, name, &spec.arguments.get(name).cloned().or(default)?).ok()?;
        Some(value.substitute(&|name| Some(self.find(part, name)?.handle.into())))
    }

    fn find(&self, part: Part, name: Name) -> Option<Variable> {
        let id = self.model.names.find(part.0, name)?;
        let symbol = self.model.names.symbol(id);
        Some(
            self.variable(
                id,
                if name.starts_with(ABSOLUTE) { name } else { self.handle(symbol.scope, &symbol.name.name) },
            ),
        )
    }

    fn body(&self, part: Part) -> &Body {
        self.edited.get(&part.0).unwrap_or(self.model.bodies[part.0 as usize])
    }

    fn edit(&mut self, part: Part) -> &mut Body {
        self.edited.entry(part.0).or_insert_with(|| self.model.bodies[part.0 as usize].outline())
    }

    fn add(&mut self, holder: Part, name: &str, actor: Body) -> Result<Part, Error> {
        if !(actor.modes.is_empty() && actor.regions.is_empty() && actor.actors.is_empty()) {
            return Err(Error::new(format!("the director's actor `{name}` has modes, regions or actors"))
                .with_help("flatten it"));
        }
        // The brackets keep it apart from the user's names, and the number from its namesakes.
        let mut unique = Name::new(&format!("({name})"));
        if self.model.names.scope_index.contains_key(&(holder.0, unique.as_str())) {
            unique = Name::new(&format!("({name} {})", self.model.bodies.len()));
        }
        let name = Ident::new(unique, self.spec.kind.place.clone());
        let body = &*self.model.generated.alloc(actor);
        let scope = self.model.open_scope(&name, ScopeKind::Component, holder.0, body)?;
        self.model.names.scopes[scope as usize].from_library = true;
        self.model.declare_variables(scope, &Vec::new())?;
        self.model.open_machine(scope)?;
        Ok(Part(scope))
    }

    fn intercept(&mut self, port: Variable) -> Variable {
        let old = self.symbol(port);
        let root = self.root;
        let model = &mut *self.model;
        let is_inside = |driver: &Driver| match driver {
            Driver::Expr(written) => model.around(written.scope).any(|scope| scope == root),
            Driver::Wire { scope, .. } => model.around(*scope).any(|scope| scope == root),
            _ => false,
        };
        let (drivers, others) = model.definitions[old as usize].drivers.iter().cloned().partition(is_inside);
        let new = model.names.symbols.len() as SymbolId;
        let name = model.names.symbol(old).name.clone();
        let key = Name::new(&format!("{name}#{new}"));
        model.definitions[old as usize].drivers = others;
        model.definitions[old as usize].interceptors.push(new);
        model.definitions.push(Definition { drivers, ..Definition::default() });
        model.names.symbol_index.insert((root, key.as_str()), new);
        model.names.symbols.push(Symbol::new(name, SymbolKind::Signal, root, port.port));
        self.variable(new, self.handle(root, &key))
    }

    fn drive(&mut self, port: Variable, source: Variable) {
        let port = self.symbol(port);
        let source = self.symbol(source);
        let at = self.model.names.symbol(port).name.clone();
        self.model.definitions[port as usize].drivers.push(Driver::Wire { source, scope: self.root, at });
    }
}
