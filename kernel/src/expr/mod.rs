//! The one expression language of model files and Rust.

pub(crate) mod function;
pub mod math;
mod operators;
mod parse;
mod print;
#[cfg(test)]
mod tests;

use crate::body::scope::Handles;
use crate::{Error, Function, Name, Place, descend};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// An expression. Build one with operators on handles, or from text: `"x <= low".into()`.
///
/// Clones share their nodes. An expression prints as text that parses back to the same one.
#[derive(Clone)]
pub struct Expr(Arc<Node>);

struct Node {
    kind: ExprKind,
    place: Place,
    handles: Handles,
}

/// The outermost operation of an [`Expr`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ExprKind {
    /// A number.
    Number(f64),
    /// `true` or `false`.
    Bool(bool),
    /// `'text'`.
    Text(Arc<str>),
    /// A name or a dotted path.
    Name(Name),
    /// `[a, b]`. A matrix is an array of rows.
    Array(Vec<Expr>),
    /// A constant vector of any length, which costs nothing per element to plan or to index.
    Data(Arc<[f64]>),
    /// `-a` or `!a`.
    Unary(UnaryOp, Expr),
    /// `a + b` and the like.
    Binary(BinaryOp, Expr, Expr),
    /// `condition ? a : b`.
    Conditional(Expr, Expr, Expr),
    /// `array[index]`.
    Index(Expr, Expr),
    /// A built-in function and its arguments.
    Call(Function, Vec<Expr>),
    /// A string that is read later: an actor's argument, which may be text or an expression, or text that did not
    /// parse, whose error is reported when the model is built.
    Unparsed(Arc<str>),
}

/// An operator with one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnaryOp {
    /// `-`
    Neg,
    /// `!`
    Not,
}

/// An operator with two operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BinaryOp {
    /// `+`
    Add,
    /// `-`
    Sub,
    /// `*`
    Mul,
    /// `/`
    Div,
    /// `%`, with the sign of the divisor.
    Rem,
    /// `^`
    Pow,
    /// `<`
    Lt,
    /// `<=`
    Le,
    /// `>`
    Gt,
    /// `>=`
    Ge,
    /// `==`
    Eq,
    /// `!=`
    Ne,
    /// `&&`
    And,
    /// `||`
    Or,
}

impl ExprKind {
    fn operands(&self) -> impl DoubleEndedIterator<Item = &Expr> {
        let (list, fixed): (&[Expr], [Option<&Expr>; 3]) = match self {
            ExprKind::Array(items) | ExprKind::Call(_, items) => (items, [None; 3]),
            ExprKind::Unary(_, a) => (&[], [Some(a), None, None]),
            ExprKind::Binary(_, a, b) | ExprKind::Index(a, b) => (&[], [Some(a), Some(b), None]),
            ExprKind::Conditional(a, b, c) => (&[], [Some(a), Some(b), Some(c)]),
            _ => (&[], [None; 3]),
        };
        list.iter().chain(fixed.into_iter().flatten())
    }

    fn operands_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            ExprKind::Array(items) | ExprKind::Call(_, items) => items.iter_mut().collect(),
            ExprKind::Unary(_, a) => vec![a],
            ExprKind::Binary(_, a, b) | ExprKind::Index(a, b) => vec![a, b],
            ExprKind::Conditional(a, b, c) => vec![a, b, c],
            _ => Vec::new(),
        }
    }
}

impl Expr {
    /// An expression of this kind, written at `place`.
    pub fn new(kind: ExprKind, place: Place) -> Expr {
        let handles = kind.operands().map(Expr::handles).fold(Handles::None, Handles::and);
        Expr(Arc::new(Node { kind, place, handles }))
    }

    pub(crate) fn handle(path: Name, handles: Handles) -> Expr {
        Expr(Arc::new(Node { kind: ExprKind::Name(path), place: Place::default(), handles }))
    }

    pub(crate) fn handles(&self) -> Handles {
        self.0.handles
    }

    /// Parses `text`.
    pub fn parse(text: &str) -> Result<Expr, Error> {
        Expr::parse_at(text, &Place::default())
    }

    /// Parses `text`, which stands as a quoted string at `place`, so that errors point into it.
    #[doc(hidden)]
    pub fn parse_at(text: &str, place: &Place) -> Result<Expr, Error> {
        parse::parse(text, place)
    }

    /// The text `'text'`.
    pub fn text(text: &str) -> Expr {
        ExprKind::Text(text.into()).into()
    }

    /// The array `[a, b, ...]`.
    pub fn array<E: Into<Expr>>(items: impl IntoIterator<Item = E>) -> Expr {
        ExprKind::Array(items.into_iter().map(Into::into).collect()).into()
    }

    /// A constant vector, for long tables.
    pub fn data(values: impl Into<Arc<[f64]>>) -> Expr {
        ExprKind::Data(values.into()).into()
    }

    /// The outermost operation.
    pub fn kind(&self) -> &ExprKind {
        &self.0.kind
    }

    /// Where the expression was written.
    pub fn place(&self) -> &Place {
        &self.0.place
    }

    /// The operands of the outermost operation.
    pub fn operands(&self) -> impl DoubleEndedIterator<Item = &Expr> {
        self.kind().operands()
    }

    /// A key for this node if it has several owners, so that a walk can visit it once.
    #[doc(hidden)]
    pub fn shared_key(&self) -> Option<usize> {
        (Arc::strong_count(&self.0) > 1).then_some(Arc::as_ptr(&self.0) as usize)
    }

    /// This expression with each name replaced as `replace` says.
    #[must_use]
    pub fn substitute(&self, replace: &dyn Fn(Name) -> Option<Expr>) -> Expr {
        self.rewrite(&mut |expr| if let ExprKind::Name(name) = expr.kind() { replace(*name) } else { None })
    }

    /// This expression with parts replaced as `replace` says. It is asked from the outside in, and not about what lies
    /// inside a part that it has replaced.
    #[must_use]
    pub fn rewrite(&self, replace: &mut dyn FnMut(&Expr) -> Option<Expr>) -> Expr {
        self.rewrite_once(replace, &mut FxHashMap::default())
    }

    fn rewrite_once(&self, replace: &mut dyn FnMut(&Expr) -> Option<Expr>, done: &mut FxHashMap<usize, Expr>) -> Expr {
        if self.operands().next().is_none() {
            return replace(self).unwrap_or_else(|| self.clone());
        }
        let key = Arc::as_ptr(&self.0) as usize;
        if let Some(known) = done.get(&key) {
            return known.clone();
        }
        let rewritten = replace(self).unwrap_or_else(|| {
            let mut kind = self.kind().clone();
            for operand in kind.operands_mut() {
                *operand = descend(|| operand.rewrite_once(replace, done));
            }
            Expr::new(kind, self.place().clone())
        });
        done.entry(key).or_insert(rewritten).clone()
    }

    /// Gives an expression built in Rust the place of the call that adds it to a body.
    #[track_caller]
    pub(crate) fn located(self) -> Expr {
        if self.place().is_known() {
            return self;
        }
        Expr(Arc::new(Node { kind: self.kind().clone(), place: Place::caller(), handles: self.handles() }))
    }
}

// A sum of a million terms is a tree that deep, so dropping and comparing must not run out of stack.
impl Drop for Node {
    fn drop(&mut self) {
        if !matches!(self.kind, ExprKind::Number(_) | ExprKind::Name(_)) {
            let kind = std::mem::replace(&mut self.kind, ExprKind::Bool(false));
            descend(|| drop(kind));
        }
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Expr) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || descend(|| self.kind() == other.kind())
    }
}

impl From<ExprKind> for Expr {
    fn from(kind: ExprKind) -> Expr {
        Expr::new(kind, Place::default())
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Expr {
        expr.clone()
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Expr {
        ExprKind::Number(value).into()
    }
}

impl From<i32> for Expr {
    fn from(value: i32) -> Expr {
        f64::from(value).into()
    }
}

impl From<bool> for Expr {
    fn from(value: bool) -> Expr {
        ExprKind::Bool(value).into()
    }
}

impl From<Name> for Expr {
    fn from(name: Name) -> Expr {
        ExprKind::Name(name).into()
    }
}

impl From<&str> for Expr {
    fn from(text: &str) -> Expr {
        Expr::parse(text).unwrap_or_else(|_| ExprKind::Unparsed(text.into()).into())
    }
}

impl From<String> for Expr {
    fn from(text: String) -> Expr {
        text.as_str().into()
    }
}

impl<E: Into<Expr>, const N: usize> From<[E; N]> for Expr {
    fn from(items: [E; N]) -> Expr {
        Expr::array(items)
    }
}

impl<E: Into<Expr>> From<Vec<E>> for Expr {
    fn from(items: Vec<E>) -> Expr {
        Expr::array(items)
    }
}
