//! The built-in functions and names of the expression language, for Rust.

use super::{Expr, ExprKind};
use crate::{Function, Name};

macro_rules! calls {
    ($($name:ident($($argument:ident),*) $function:ident,)*) => {$(
        #[doc = concat!("`", stringify!($name($($argument),*)), "`: see [`Function::", stringify!($function), "`].")]
        pub fn $name($($argument: impl Into<Expr>),*) -> Expr {
            ExprKind::Call(Function::$function, vec![$($argument.into()),*]).into()
        }
    )*};
}

calls! {
    sin(x) Sin, cos(x) Cos, tan(x) Tan, asin(x) Asin, acos(x) Acos, atan(x) Atan, atan2(y, x) Atan2,
    sinh(x) Sinh, cosh(x) Cosh, tanh(x) Tanh, exp(x) Exp, ln(x) Ln, log10(x) Log10, sqrt(x) Sqrt, hypot(x, y) Hypot,
    abs(x) Abs, sign(x) Sign, floor(x) Floor, ceil(x) Ceil, round(x) Round,
    min(a, b) Min, max(a, b) Max, clamp(x, low, high) Clamp,
    sum(array) Sum, dot(a, b) Dot, norm(array) Norm, len(array) Len, locate(sorted, x) Locate,
    like(pattern) Like, present(port) Present, rises(condition) Rises,
    uniform(low, high) Uniform, normal(mean, sd) Normal, exponential(rate) Exponential,
}

/// `condition ? then : otherwise`.
pub fn select(condition: impl Into<Expr>, then: impl Into<Expr>, otherwise: impl Into<Expr>) -> Expr {
    ExprKind::Conditional(condition.into(), then.into(), otherwise.into()).into()
}

/// `t`, the model's time.
pub fn time() -> Expr {
    Name::new("t").into()
}

/// `elapsed`, the time that the innermost enclosing mode has been active.
pub fn elapsed() -> Expr {
    Name::new("elapsed").into()
}
