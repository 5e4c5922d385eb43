//! Rust's operators on expressions and handles. `&`, `|` and `!` stand for `&&`, `||` and `!`.

use super::{BinaryOp, Expr, ExprKind, UnaryOp};
use crate::{Event, Input, Out, Output, Signal, Var};
use std::ops;

fn binary(op: BinaryOp, a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    ExprKind::Binary(op, a.into(), b.into()).into()
}

macro_rules! infix {
    ($operand:ty: $($operator:ident $method:ident $op:ident),*) => {$(
        impl<R: Into<Expr>> ops::$operator<R> for $operand {
            type Output = Expr;

            fn $method(self, right: R) -> Expr {
                binary(BinaryOp::$op, self, right)
            }
        }

        impl ops::$operator<$operand> for f64 {
            type Output = Expr;

            fn $method(self, right: $operand) -> Expr {
                binary(BinaryOp::$op, self, right)
            }
        }
    )*};
}

macro_rules! prefix {
    ($operand:ty: $($operator:ident $method:ident),*) => {$(
        impl ops::$operator for $operand {
            type Output = Expr;

            fn $method(self) -> Expr {
                ExprKind::Unary(UnaryOp::$operator, self.into()).into()
            }
        }
    )*};
}

macro_rules! operators {
    ($($operand:ty),*) => {$(
        infix!($operand: Add add Add, Sub sub Sub, Mul mul Mul, Div div Div, Rem rem Rem, BitAnd bitand And, BitOr bitor Or);
        prefix!($operand: Neg neg, Not not);
    )*};
}

macro_rules! methods {
    ($($operand:ty),*) => {$(
        impl $operand {
            methods!(@each pow Pow "^", lt Lt "<", le Le "<=", gt Gt ">", ge Ge ">=", equals Eq "==", differs Ne "!=");

            /// `self[index]`.
            pub fn at(&self, index: impl Into<Expr>) -> Expr {
                ExprKind::Index(self.to_owned().into(), index.into()).into()
            }
        }
    )*};
    (@each $($method:ident $op:ident $symbol:literal),*) => {$(
        #[doc = concat!("`self ", $symbol, " other`.")]
        pub fn $method(&self, other: impl Into<Expr>) -> Expr {
            binary(BinaryOp::$op, self.to_owned(), other)
        }
    )*};
}

operators!(Expr, &Expr, Var, Input<Signal>, Input<Event>, Output<Signal>, Output<Event>, Out<Signal>, Out<Event>);
methods!(Expr, Var, Input<Signal>, Input<Event>, Output<Signal>, Output<Event>, Out<Signal>, Out<Event>);
