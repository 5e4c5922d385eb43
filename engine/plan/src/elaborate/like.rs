//! `like(pattern, values...)`, by which a state takes the type of a signal.

use super::expression::{Context, View};
use super::{Driver, Elaborator, Progress};
use crate::graph::ZERO;
use crate::names::{ScopeId, SymbolId, SymbolKind, Value, spelling};
use epicycle_kernel::{Error, Expr, ExprKind, Function, Shape, ValueType};

impl Elaborator<'_> {
    /// The arguments of each `like` in a state's initial value.
    fn likes(&self, state: SymbolId) -> Vec<(&[Expr], ScopeId)> {
        let [Driver::Expr(initial)] = &self.definitions[state as usize].drivers[..] else { return Vec::new() };
        let items =
            if let ExprKind::Array(items) = initial.expr.kind() { items } else { std::slice::from_ref(&initial.expr) };
        let calls = items.iter().filter_map(|item| match item.kind() {
            ExprKind::Call(Function::Like, arguments) if !arguments.is_empty() => Some((&arguments[..], initial.scope)),
            _ => None,
        });
        calls.collect()
    }

    /// The type of a pattern that is a port, where its declaration leaves nothing open.
    fn declared(&self, pattern: &Expr, scope: ScopeId) -> Option<(ValueType, Shape)> {
        let ExprKind::Name(name) = pattern.kind() else { return None };
        let port = self.names.symbol(self.names.find(scope, *name)?).port?;
        Some((port.value, port.shape?))
    }

    /// The symbols whose types a state needs.
    pub(super) fn patterns(&self, state: SymbolId) -> Vec<SymbolId> {
        let open =
            self.likes(state).into_iter().filter(|(arguments, scope)| self.declared(&arguments[0], *scope).is_none());
        open.flat_map(|(arguments, scope)| self.symbols_read(&arguments[0], scope)).collect()
    }

    /// Where a loop of definitions back to `start` passes through a state, it is only a loop of types. Makes one such
    /// state do without its pattern: preferably one with a value of its own.
    pub(super) fn break_loop_of_types(&mut self, start: SymbolId, trail: &mut Vec<(SymbolId, Vec<SymbolId>)>) -> bool {
        let first = trail.iter().rposition(|&(id, _)| id == start).unwrap_or(0);
        let steps = trail.iter().map(|&(id, _)| id).enumerate().skip(first);
        let states = steps.filter(|&(_, id)| self.names.symbol(id).kind == SymbolKind::State);
        let has_value = |state| self.likes(state).iter().any(|(arguments, _)| arguments.len() > 1);
        let Some((chosen, _)) = states.min_by_key(|&(_, id)| (!has_value(id), id)) else { return false };
        for (id, _) in trail.drain(chosen + 1..) {
            self.definitions[id as usize].progress = Progress::Untouched;
        }
        let (_, needs) = &mut trail[chosen];
        needs.retain(|&id| self.names.symbol(id).kind == SymbolKind::Param);
        true
    }

    pub(super) fn lower_like(
        &mut self,
        pattern: &Expr,
        values: &[Expr],
        context: &mut Context,
    ) -> Result<Value, Error> {
        let values = values.iter().map(|value| self.lower_elements(value, context)).collect::<Result<Vec<_>, _>>()?;
        let is_known =
            self.symbols_read(pattern, context.scope).iter().all(|&id| self.names.symbol(id).value.is_some());
        let (kind, shape) = match self.declared(pattern, context.scope) {
            Some(declared) => declared,
            None if is_known => {
                let value = self.lower(pattern, &mut Context::new(self, context.scope, View::Flow))?;
                (value.kind, value.shape)
            }
            None => (values.first().map_or(ValueType::Real, |value| value.kind), Shape::Scalar),
        };
        let size = self.sized(shape, pattern.place())?.size();
        match (values.iter().find(|value| value.kind == kind), values.first()) {
            (Some(value), _) if value.shape == Shape::Scalar => Ok(Value::new(kind, shape, vec![value.nodes[0]; size])),
            (Some(value), _) => Ok(value.clone()),
            (None, Some(value)) => Err(Error::new(format!(
                "`{}` is `{kind}`, but the value for it is {}",
                spelling(pattern),
                value.describe()
            ))
            .with_help("give a value of its type")),
            (None, None) => {
                let blank = if kind == ValueType::Text { self.lower(&Expr::text(""), context)?.nodes[0] } else { ZERO };
                Ok(Value::new(kind, shape, vec![blank; size]))
            }
        }
    }
}
