//! One walk over all that a body reads, which serves first to survey it and then to rewrite it.

use super::graph::Reading;
use epicycle_kernel::BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne, Pow, Rem};
use epicycle_kernel::{Body, Expr, ExprKind, Function, Ident, Name, Place, Variable, VariableKind, descend, math};

/// What reads a name.
#[derive(Clone, Copy)]
pub enum Reader<'a> {
    Let(&'a Ident),
    /// A wire, to this destination.
    Wire(&'a Ident),
    Invariant,
    /// A transition with these sources, or an action.
    Machine(&'a [Ident]),
}

pub trait Visitor {
    /// The name to read in place of `name`. `wanted` is absent where the name's own form will do.
    fn read(&mut self, reader: Reader, name: &Ident, wanted: Option<Reading>) -> Option<Name>;

    /// The name to read in place of a comparison or a rounding, if it is to be sampled as a whole.
    fn decision(&mut self, reader: Reader, expr: &Expr) -> Option<Name>;

    /// What stands for `rises(condition)`.
    fn rises(&mut self, reader: Reader, condition: Expr, place: &Place) -> Expr;
}

/// Visits in an order that depends only on the body. The root's own entry and exit actions belong to the machine
/// around it, and are left alone.
pub fn walk(body: &mut Body, is_root: bool, visitor: &mut dyn Visitor) {
    for (name, value) in &mut body.lets {
        *value = visit(value, Reader::Let(name), visitor);
    }
    if let Some(condition) = &mut body.invariant {
        *condition = visit(condition, Reader::Invariant, visitor);
    }
    let actions = body.on_entry.values_mut().chain(body.on_exit.values_mut());
    for value in actions.filter(|_| !is_root) {
        *value = visit(value, Reader::Machine(&[]), visitor);
    }
    for transition in &mut body.transitions {
        let reader = Reader::Machine(&transition.from);
        if let Some(on) = &mut transition.on {
            on.name = visitor.read(reader, on, Some(Reading::Event)).unwrap_or(on.name);
        }
        let optional = [&mut transition.guard, &mut transition.weight].into_iter().chain(transition.emit.values_mut());
        for value in optional.flatten().chain(transition.set.values_mut()) {
            *value = visit(value, reader, visitor);
        }
    }
    // Each end may need a buffer of its own.
    for wire in std::mem::take(&mut body.wires) {
        for end in &wire.to {
            let mut single = wire.clone();
            single.from.name = visitor.read(Reader::Wire(end), &wire.from, None).unwrap_or(wire.from.name);
            single.to = vec![end.clone()];
            body.wires.push(single);
        }
    }
}

fn visit(expr: &Expr, reader: Reader, visitor: &mut dyn Visitor) -> Expr {
    expr.rewrite(&mut |part| {
        let named = |name| Expr::new(ExprKind::Name(name), part.place().clone());
        match part.kind() {
            ExprKind::Name(name) => visitor.read(reader, &Ident::new(*name, part.place().clone()), None).map(named),
            ExprKind::Call(Function::Present, arguments) => {
                let [argument] = &arguments[..] else { return None };
                let ExprKind::Name(name) = argument.kind() else { return None };
                // A machine reads in the microstep of its firing. What reads a signal may come later.
                let is_machine = matches!(reader, Reader::Machine(_));
                let wanted = if is_machine { Reading::Event } else { Reading::Presence };
                let renamed =
                    visitor.read(reader, &Ident::new(*name, argument.place().clone()), Some(wanted)).map(named);
                Some(renamed.map_or(part.clone(), |name| if is_machine { math::present(name) } else { name }))
            }
            ExprKind::Call(Function::Rises, arguments) if arguments.len() == 1 => {
                let condition = descend(|| visit(&arguments[0], reader, visitor));
                Some(visitor.rises(reader, condition, part.place()))
            }
            ExprKind::Binary(Lt | Le | Gt | Ge | Eq | Ne | Rem, ..)
            | ExprKind::Call(Function::Floor | Function::Ceil, _) => visitor.decision(reader, part).map(named),
            _ => None,
        }
    })
}

/// Whether `expr` is plain arithmetic on constants and on one of the clocks `t` and `elapsed`.
pub fn is_of_time_alone(expr: &Expr, find: impl Fn(Name) -> Option<Variable>) -> bool {
    const LARGEST: usize = 200;
    let mut pending = vec![expr];
    let mut clocks = [false; 2];
    for _ in 0..LARGEST {
        let Some(part) = pending.pop() else { return clocks[0] != clocks[1] };
        match part.kind() {
            ExprKind::Name(name) => match (find(*name), ["t", "elapsed"].iter().position(|clock| **clock == **name)) {
                (Some(variable), _) if variable.kind != VariableKind::Param => return false,
                (None, Some(clock)) => clocks[clock] = true,
                _ => {}
            },
            ExprKind::Binary(Pow, ..) => return false,
            ExprKind::Number(_) | ExprKind::Unary(..) | ExprKind::Binary(..) => pending.extend(part.operands()),
            ExprKind::Call(Function::Floor | Function::Ceil | Function::Abs, _) => pending.extend(part.operands()),
            _ => return false,
        }
    }
    false
}

/// A function of `elapsed` at the entry of its mode, or nothing for a function of `t`.
pub fn at_entry(function: &Expr) -> Option<Expr> {
    Some(function.substitute(&|name| (name.as_str() == "elapsed").then(|| 0.into()))).filter(|start| start != function)
}
