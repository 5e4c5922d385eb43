//! The little algebra that reading relations takes: evaluating them, and solving them for one name.

use epicycle_kernel::{BinaryOp, Expr, ExprKind, Function, Name, UnaryOp, descend};
use indexmap::IndexSet;

/// The values of some names.
pub(super) type Values<'a> = &'a dyn Fn(Name) -> Option<f64>;

/// Numbers this close, relative to their size, count as equal.
const ROUNDING: f64 = 1e-12;

pub(super) fn conjuncts(formula: &Expr) -> Vec<Expr> {
    let mut all = Vec::new();
    let mut pending = vec![formula];
    while let Some(expr) = pending.pop() {
        match expr.kind() {
            ExprKind::Binary(BinaryOp::And, a, b) => pending.extend([b, a]),
            ExprKind::Bool(true) => {}
            _ => all.push(expr.clone()),
        }
    }
    all
}

pub(super) fn conjoin(conditions: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    conditions.into_iter().reduce(|a, b| Expr::new(ExprKind::Binary(BinaryOp::And, a.clone(), b), a.place().clone()))
}

/// `expr` and all that it is made of, from left to right.
pub(super) fn parts(expr: &Expr) -> impl Iterator<Item = &Expr> {
    let mut pending = vec![expr];
    std::iter::from_fn(move || pending.pop().inspect(|part| pending.extend(part.operands().rev())))
}

pub(super) fn names<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> IndexSet<Name> {
    exprs.into_iter().flat_map(parts).filter_map(as_name).collect()
}

pub(super) fn as_name(expr: &Expr) -> Option<Name> {
    if let ExprKind::Name(name) = expr.kind() { Some(*name) } else { None }
}

pub(super) fn as_number(expr: &Expr) -> Option<f64> {
    if let ExprKind::Number(value) = expr.kind() { Some(*value) } else { None }
}

pub(super) fn is_comparison(expr: &Expr) -> bool {
    use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne};
    matches!(expr.kind(), ExprKind::Binary(Lt | Le | Gt | Ge | Eq | Ne, ..))
}

pub(super) fn is_equation(expr: &Expr) -> bool {
    matches!(expr.kind(), ExprKind::Binary(BinaryOp::Eq, ..))
}

/// The start of an expression's text, for a message.
pub(super) fn excerpt(expr: &Expr) -> String {
    let text = expr.to_string().replace('ʹ', "'");
    if text.len() <= 80 { text } else { format!("{} ...", &text[..text.floor_char_boundary(76)]) }
}

/// The value of `expr`, with 1 and 0 for true and false. Inequalities hold on their boundary, as they do for SpaceEx.
pub(super) fn evaluate(expr: &Expr, values: Values<'_>) -> Option<f64> {
    let of = |operand| descend(|| evaluate(operand, values));
    Some(match expr.kind() {
        ExprKind::Number(value) => *value,
        ExprKind::Bool(value) => f64::from(*value),
        ExprKind::Name(name) => values(*name)?,
        ExprKind::Unary(UnaryOp::Neg, a) => -of(a)?,
        ExprKind::Unary(_, a) => 1.0 - of(a)?,
        ExprKind::Binary(op, a, b) => operate(*op, of(a)?, of(b)?),
        ExprKind::Call(function, arguments) => {
            apply(*function, &arguments.iter().map(of).collect::<Option<Vec<_>>>()?)?
        }
        _ => return None,
    })
}

fn operate(op: BinaryOp, a: f64, b: f64) -> f64 {
    let equal = (a - b).abs() <= ROUNDING * a.abs().min(b.abs());
    match op {
        BinaryOp::Add => a + b,
        BinaryOp::Sub => a - b,
        BinaryOp::Mul | BinaryOp::And => a * b,
        BinaryOp::Div => a / b,
        BinaryOp::Pow => a.powf(b),
        BinaryOp::Or => a.max(b),
        BinaryOp::Lt | BinaryOp::Le => f64::from(a < b || equal),
        BinaryOp::Gt | BinaryOp::Ge => f64::from(a > b || equal),
        BinaryOp::Eq => f64::from(equal),
        BinaryOp::Ne => f64::from(!equal),
        _ => f64::NAN,
    }
}

/// The value of a function, if it is one that a SpaceEx file may use.
pub(super) fn apply(function: Function, arguments: &[f64]) -> Option<f64> {
    Some(match (function, arguments) {
        (Function::Sin, [a]) => a.sin(),
        (Function::Cos, [a]) => a.cos(),
        (Function::Tan, [a]) => a.tan(),
        (Function::Asin, [a]) => a.asin(),
        (Function::Acos, [a]) => a.acos(),
        (Function::Atan, [a]) => a.atan(),
        (Function::Atan2, [a, b]) => a.atan2(*b),
        (Function::Sinh, [a]) => a.sinh(),
        (Function::Cosh, [a]) => a.cosh(),
        (Function::Tanh, [a]) => a.tanh(),
        (Function::Exp, [a]) => a.exp(),
        (Function::Ln, [a]) => a.ln(),
        (Function::Log10, [a]) => a.log10(),
        (Function::Sqrt, [a]) => a.sqrt(),
        (Function::Abs, [a]) => a.abs(),
        (Function::Min, _) => arguments.iter().copied().reduce(f64::min)?,
        (Function::Max, _) => arguments.iter().copied().reduce(f64::max)?,
        _ => return None,
    })
}

/// `a op b` for `+ - * /`, without the zeros and ones that solving brings in.
fn combine(op: BinaryOp, a: Expr, b: Expr) -> Expr {
    use BinaryOp::{Add, Div, Mul, Sub};
    match (op, as_number(&a), as_number(&b)) {
        (_, Some(a), Some(b)) if operate(op, a, b).is_finite() => (operate(op, a, b) + 0.0).into(),
        (Add, Some(0.0), _) | (Mul, Some(1.0), _) | (Mul, _, Some(0.0)) => b,
        (Add | Sub, _, Some(0.0)) | (Mul | Div, _, Some(1.0)) | (Mul | Div, Some(0.0), None) => a,
        (Sub, Some(0.0), _) => negate(b),
        (Div, _, Some(-1.0)) => negate(a),
        _ => ExprKind::Binary(op, a, b).into(),
    }
}

fn negate(expr: Expr) -> Expr {
    match expr.kind() {
        ExprKind::Number(value) => (0.0 - value).into(),
        ExprKind::Unary(UnaryOp::Neg, inner) => inner.clone(),
        _ => -expr,
    }
}

/// `expr` as `slope*name + offset`, with no slope if `name` is not in it. It fails if `expr` is not of that form.
fn affine(expr: &Expr, name: Name) -> Option<(Option<Expr>, Expr)> {
    use BinaryOp::{Add, Div, Mul, Sub};
    if as_name(expr) == Some(name) {
        return Some((Some(1.into()), 0.into()));
    }
    let operands = expr.operands().map(|operand| descend(|| affine(operand, name))).collect::<Option<Vec<_>>>()?;
    if operands.iter().all(|(slope, _)| slope.is_none()) {
        return Some((None, expr.clone()));
    }
    let or_zero = |slope: &Option<Expr>| slope.clone().unwrap_or_else(|| 0.into());
    let (slope, offset) = match (expr.kind(), &operands[..]) {
        (ExprKind::Unary(UnaryOp::Neg, _), [(slope, a)]) => (negate(or_zero(slope)), negate(a.clone())),
        (&ExprKind::Binary(op @ (Add | Sub), ..), [(left, a), (right, b)]) => {
            (combine(op, or_zero(left), or_zero(right)), combine(op, a.clone(), b.clone()))
        }
        (&ExprKind::Binary(op @ (Mul | Div), ..), [(Some(slope), a), (None, b)])
        | (&ExprKind::Binary(op @ Mul, ..), [(None, b), (Some(slope), a)]) => {
            (combine(op, slope.clone(), b.clone()), combine(op, a.clone(), b.clone()))
        }
        _ => return None,
    };
    Some((Some(slope), offset))
}

/// What a comparison says about one name.
#[derive(Clone)]
pub(super) enum Bound {
    Equal(Expr),
    Lower(Expr),
    Upper(Expr),
}

/// Solves a comparison for `name`. An inequality needs the sign of the name's factor, which `values` must settle.
pub(super) fn solve(comparison: &Expr, name: Name, values: Values<'_>) -> Option<Bound> {
    let ExprKind::Binary(op, a, b) = comparison.kind() else { return None };
    let (slope, offset, on_left) = match (affine(a, name)?, affine(b, name)?) {
        ((Some(slope), own), (None, other)) => (slope, combine(BinaryOp::Sub, other, own), true),
        ((None, other), (Some(slope), own)) => (slope, combine(BinaryOp::Sub, other, own), false),
        ((left, own), (right, other)) => {
            (combine(BinaryOp::Sub, left?, right?), combine(BinaryOp::Sub, other, own), true)
        }
    };
    let factor = evaluate(&slope, values);
    if factor.is_some_and(|factor| factor == 0.0 || !factor.is_finite()) {
        return None;
    }
    let limit = Expr::new(combine(BinaryOp::Div, offset, slope).kind().clone(), comparison.place().clone());
    let less = match op {
        BinaryOp::Eq => return Some(Bound::Equal(limit)),
        BinaryOp::Lt | BinaryOp::Le => true,
        BinaryOp::Gt | BinaryOp::Ge => false,
        _ => return None,
    };
    Some(if (less == on_left) == (factor? > 0.0) { Bound::Upper(limit) } else { Bound::Lower(limit) })
}

#[derive(Clone, PartialEq)]
pub(super) struct Limits {
    pub lower: Expr,
    pub upper: Expr,
}

/// The greatest of the lower bounds and the least of the upper ones, if there are both.
pub(super) fn limits(bounds: &[Bound]) -> Option<Limits> {
    let mut lower = Vec::new();
    let mut upper = Vec::new();
    for bound in bounds {
        match bound {
            Bound::Lower(limit) => lower.push(limit.clone()),
            Bound::Upper(limit) => upper.push(limit.clone()),
            Bound::Equal(limit) => return Some(Limits { lower: limit.clone(), upper: limit.clone() }),
        }
    }
    let extreme = |function, mut all: Vec<Expr>| {
        all.dedup();
        let expr = if all.len() <= 1 { all.pop()? } else { ExprKind::Call(function, all).into() };
        Some(evaluate(&expr, &|_| None).filter(|value| value.is_finite()).map_or(expr, Expr::from))
    };
    Some(Limits { lower: extreme(Function::Max, lower)?, upper: extreme(Function::Min, upper)? })
}

/// Whether the range from `lower` to `upper` is known to hold nothing.
pub(super) fn is_empty(Limits { lower, upper }: &Limits, values: Values<'_>) -> bool {
    evaluate(&ExprKind::Binary(BinaryOp::Le, lower.clone(), upper.clone()).into(), values) == Some(0.0)
}

pub(super) fn centre(Limits { lower, upper }: &Limits) -> Expr {
    let (Some(low), Some(high)) = (as_number(lower), as_number(upper)) else {
        return (lower.clone() + upper) / 2;
    };
    // The middle of 0.1 and 0.2 should read 0.15.
    let middle = low.midpoint(high);
    format!("{middle:.14e}").parse().ok().filter(|tidy| (low..=high).contains(tidy)).unwrap_or(middle).into()
}
