//! Actors: finding their type, and binding their arguments.

use super::expression::{Context, View};
use super::tree::Overrides;
use super::{Driver, Elaborator, written};
use crate::names::{ScopeId, ScopeKind, SymbolKind};
use epicycle_kernel::{ActorType, Arguments, Body, Constant, Definition, Error, Expr, ExprKind, Ident, Instance};
use epicycle_kernel::{Name, ParamKind, ParamSpec, ValueType};
use std::fmt::Write;
use std::sync::Arc;

impl<'a> Elaborator<'a> {
    pub(super) fn instantiate(
        &mut self,
        parent: ScopeId,
        name: &Ident,
        instance: &'a Instance,
        overrides: &Overrides,
    ) -> Result<ScopeId, Error> {
        let model = self.model;
        let kind = &instance.kind;
        let body: &'a Body =
            match (&instance.definition, model.components.get(kind), self.registry.actor(kind.as_str())) {
                (Some(Definition::Body(body)), ..) | (None, Some(body), _) => body,
                (&Some(Definition::Library(actor)), ..) | (None, None, Some(actor)) => {
                    return self.instantiate_library(parent, name, instance, actor, overrides);
                }
                _ => {
                    let known =
                        model.components.keys().map(Ident::as_str).chain(self.registry.actors().map(ActorType::name));
                    let error = Error::new(format!("unknown actor type `{kind}`")).at(&kind.place);
                    let help = "`import` the file that defines it, or see `epicycle actors` for the library's types";
                    return Err(error.suggesting_or(kind.as_str(), known, help));
                }
            };
        let scope = self.open_scope(name, ScopeKind::Component, parent, body)?;
        self.declare_variables(scope, overrides)?;
        for (key, value) in &instance.arguments {
            if !body.params.contains_key(key) && !body.states.contains_key(key) {
                return Err(unknown_parameter(kind, key, body.params.keys().map(Ident::as_str)));
            }
            if self.overridden(overrides, key.as_str()).is_none() {
                self.bind(scope, key.name, &parsed(value)?, parent);
            }
        }
        Ok(scope)
    }

    /// Makes `value`, in the scope `reader`, the value of a parameter or the initial value of a state.
    fn bind(&mut self, scope: ScopeId, key: Name, value: &Expr, reader: ScopeId) {
        let id = self.names.symbol_index[&(scope, key.as_str())];
        self.definitions[id as usize].drivers = vec![Driver::Expr(written(value, reader))];
    }

    fn instantiate_library(
        &mut self,
        parent: ScopeId,
        name: &Ident,
        instance: &'a Instance,
        actor: &'static ActorType,
        overrides: &Overrides,
    ) -> Result<ScopeId, Error> {
        let is_known = |key: &Ident| actor.params().iter().any(|spec| spec.name == key.as_str());
        if let Some(key) = instance.arguments.keys().find(|key| !is_known(key)) {
            return Err(unknown_parameter(&instance.kind, key, actor.params().iter().map(|spec| spec.name)));
        }
        let timing = self.timing(parent, name.as_str(), instance, actor);
        let mut arguments = self.registry.arguments(timing);
        let mut numeric = Vec::new();
        let mut signature = format!("{actor:p} {timing:?}");
        for spec in actor.params() {
            let default = || Some(Expr::new(ExprKind::Unparsed(spec.default?.into()), name.place.clone()));
            let given = self.overridden(overrides, spec.name).or_else(|| instance.arguments.get(spec.name).cloned());
            let Some(value) = given.or_else(default) else {
                if spec.required {
                    let error = Error::new(format!("the {} `{name}` has no `{}`", actor.name(), spec.name));
                    return Err(error.at(&name.place).with_help(format!("give `{}`: {}", spec.name, spec.doc.trim())));
                }
                continue;
            };
            let place = if value.place().is_known() { value.place() } else { &name.place }.clone();
            let constant = match texts(spec, &value).map_err(|error| error.at(&place))? {
                Some(texts) => texts,
                None => {
                    let value = parsed(&value)?;
                    let constant = self.evaluate_argument(&value, parent).map_err(|error| error.at(&place))?;
                    if matches!(constant, Constant::Numbers(..)) {
                        numeric.push((Name::new(spec.name), value));
                    }
                    constant
                }
            };
            let _ = match &constant {
                Constant::Numbers(shape, _) => write!(signature, " {}{shape}", spec.name),
                texts => write!(signature, " {}{texts:?}", spec.name),
            };
            arguments.insert(Name::new(spec.name), constant, place);
        }
        let body = match self.library_bodies.get(&signature) {
            Some(&body) => body,
            None => {
                let context = || format!("in the {} `{}`", actor.name(), self.names.path(parent, name.as_str()));
                let body = actor.define(&arguments).map_err(|error| error.at(&name.place).within(context()))?;
                let body = &*self.generated.alloc(body);
                if arguments.structural().next().is_none() {
                    self.library_bodies.insert(signature, body);
                }
                body
            }
        };
        let scope = self.open_scope(name, ScopeKind::Component, parent, body)?;
        self.names.scopes[scope as usize].from_library = true;
        self.declare_variables(scope, overrides)?;
        for (key, value) in &numeric {
            self.bind(scope, *key, value, parent);
        }
        self.fix_structural(scope, &arguments)?;
        Ok(scope)
    }

    fn fix_structural(&mut self, scope: ScopeId, arguments: &Arguments) -> Result<(), Error> {
        for key in arguments.structural() {
            let Some(id) = self.names.find(scope, key).filter(|&id| self.names.symbol(id).kind == SymbolKind::Param)
            else {
                continue;
            };
            self.define(id)?;
            let symbol = self.names.symbol(id);
            if let (Some(first), Some(value)) = (symbol.setting, &symbol.value) {
                self.constants.structural.extend(first.onward().take(value.nodes.len()));
            }
        }
        Ok(())
    }

    fn evaluate_argument(&mut self, value: &Expr, scope: ScopeId) -> Result<Constant, Error> {
        for parameter in self.symbols_read(value, scope) {
            if self.names.symbol(parameter).kind == SymbolKind::Param {
                self.define(parameter)?;
            }
        }
        let lowered = self.lower(value, &mut Context::new(self, scope, View::Constant))?;
        self.update_constants();
        let numbers: Arc<[f64]> = match lowered.table {
            Some(table) => self.constants.tables[table as usize].clone(),
            None => lowered.nodes.iter().map(|&id| self.constants.nodes[id as usize]).collect(),
        };
        if numbers.iter().any(|number| number.is_nan()) {
            return Err(super::define::undefined_constant(value));
        }
        if lowered.kind == ValueType::Text {
            return Err(Error::new("expected a number here, but this is text").at(value.place()));
        }
        Ok(Constant::Numbers(lowered.shape, numbers))
    }
}

pub(super) fn unknown_parameter<'a>(kind: &Ident, key: &Ident, known: impl Iterator<Item = &'a str>) -> Error {
    let error = Error::new(format!("`{kind}` has no parameter `{key}`")).at(&key.place);
    error.with_help("it has no parameters").suggesting(key.as_str(), known)
}

/// An argument with its strings read as expressions.
pub(super) fn parsed(value: &Expr) -> Result<Expr, Error> {
    match value.kind() {
        ExprKind::Unparsed(text) => Expr::parse_at(text, value.place()),
        ExprKind::Array(items) => {
            let items = items.iter().map(|item| epicycle_kernel::descend(|| parsed(item))).collect::<Result<_, _>>()?;
            Ok(Expr::new(ExprKind::Array(items), value.place().clone()))
        }
        _ => Ok(value.clone()),
    }
}

/// The argument as text, if that is how the parameter reads it.
fn texts(spec: &ParamSpec, value: &Expr) -> Result<Option<Constant>, Error> {
    let text = |value: &Expr| match value.kind() {
        ExprKind::Unparsed(text) | ExprKind::Text(text) => Some(text.clone()),
        _ => None,
    };
    match (spec.kind, value.kind()) {
        // A string from Rust has been parsed if it could be, as `"rising"` can.
        (ParamKind::Text, ExprKind::Name(word)) => Ok(Some(Constant::Text(word.as_str().into()))),
        // A column may be given by its number.
        (ParamKind::Text, ExprKind::Number(number)) => Ok(Some(Constant::Text(number.to_string().into()))),
        (ParamKind::Text, _) => match text(value) {
            Some(text) => Ok(Some(Constant::Text(text))),
            None => Err(Error::new(format!("`{}` must be text", spec.name)).with_help("put it in quotes")),
        },
        (ParamKind::NumbersOrTexts, ExprKind::Array(items)) if items.iter().any(|item| text(item).is_some()) => {
            let texts: Option<_> = items.iter().map(text).collect();
            let mixed =
                || Error::new(format!("`{}` mixes text and numbers", spec.name)).with_help("use one or the other");
            texts.map(|texts| Some(Constant::Texts(texts))).ok_or_else(mixed)
        }
        _ => Ok(None),
    }
}
