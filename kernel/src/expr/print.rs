//! From an expression to text, with only the brackets that it needs.

use super::parse::{Level, Levels};
use super::{BinaryOp, Expr, ExprKind, UnaryOp};
use crate::descend;
use std::fmt::{self, Formatter};

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        descend(|| match self.kind() {
            ExprKind::Number(value) => number(*value, f),
            ExprKind::Bool(value) => write!(f, "{value}"),
            ExprKind::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
            ExprKind::Name(name) => f.write_str(name),
            ExprKind::Unparsed(text) => f.write_str(text),
            ExprKind::Array(items) => list("[", items.iter().cloned(), "]", f),
            ExprKind::Data(values) => list("[", values.iter().map(|&value| value.into()), "]", f),
            ExprKind::Call(function, arguments) => {
                f.write_str(function.name())?;
                list("(", arguments.iter().cloned(), ")", f)
            }
            ExprKind::Unary(op, a) => {
                f.write_str(if *op == UnaryOp::Neg { "-" } else { "!" })?;
                operand(a, Level::Power, f)
            }
            ExprKind::Binary(op, a, b) => {
                let Levels { own, right } = op.levels();
                let left = match own {
                    Level::Power => Level::Atom,
                    Level::Comparison => Level::Sum,
                    _ => own,
                };
                let space = if own >= Level::Product && *op != BinaryOp::Rem { "" } else { " " };
                operand(a, left, f)?;
                write!(f, "{space}{}{space}", op.symbol())?;
                operand(b, right, f)
            }
            ExprKind::Conditional(condition, then, otherwise) => {
                operand(condition, Level::Or, f)?;
                f.write_str(" ? ")?;
                operand(then, Level::Or, f)?;
                write!(f, " : {otherwise}")
            }
            ExprKind::Index(array, index) => {
                operand(array, Level::Atom, f)?;
                write!(f, "[{index}]")
            }
        })
    }
}

impl fmt::Debug for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "`{self}`")
    }
}

fn number(value: f64, f: &mut Formatter<'_>) -> fmt::Result {
    if value.is_nan() {
        f.write_str("(0/0)")
    } else if value == 0.0 || (1e-5..1e15).contains(&value.abs()) {
        write!(f, "{value}")
    } else {
        write!(f, "{value:e}")
    }
}

fn operand(expr: &Expr, least: Level, f: &mut Formatter<'_>) -> fmt::Result {
    let level = match expr.kind() {
        ExprKind::Number(value) if value.is_sign_negative() => Level::Prefix,
        ExprKind::Unary(..) => Level::Prefix,
        ExprKind::Binary(op, ..) => op.levels().own,
        ExprKind::Conditional(..) | ExprKind::Unparsed(_) => Level::Conditional,
        _ => Level::Atom,
    };
    if level < least { write!(f, "({expr})") } else { write!(f, "{expr}") }
}

fn list(open: &str, items: impl Iterator<Item = Expr>, close: &str, f: &mut Formatter<'_>) -> fmt::Result {
    f.write_str(open)?;
    for (k, item) in items.enumerate() {
        write!(f, "{}{item}", if k == 0 { "" } else { ", " })?;
    }
    f.write_str(close)
}
