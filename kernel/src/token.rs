//! The values that ports carry.

use indexmap::IndexMap;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;

/// A value on a port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Token {
    /// The value of a pure event.
    Unit,
    /// True or false.
    Bool(bool),
    /// A whole number. Equations see it as a real.
    Int(i64),
    /// A real number.
    Real(f64),
    /// Text.
    Text(Arc<str>),
    /// A vector of reals.
    Vector(DVector<f64>),
    /// A matrix of reals.
    Matrix(DMatrix<f64>),
    /// Named fields, for ports of type `token` between native actors.
    Record(Arc<IndexMap<String, Token>>),
}

impl Token {
    /// The value of a real or a whole number, and 1 or 0 for a boolean.
    pub fn as_real(&self) -> Option<f64> {
        match *self {
            Token::Real(value) => Some(value),
            Token::Int(value) => Some(value as f64),
            Token::Bool(value) => Some(f64::from(u8::from(value))),
            _ => None,
        }
    }

    /// The value of a boolean.
    pub fn as_bool(&self) -> Option<bool> {
        if let Token::Bool(value) = *self { Some(value) } else { None }
    }

    /// The value of a text.
    pub fn as_text(&self) -> Option<&str> {
        if let Token::Text(text) = self { Some(text) } else { None }
    }

    /// A field of a record.
    pub fn field(&self, name: &str) -> Option<&Token> {
        if let Token::Record(fields) = self { fields.get(name) } else { None }
    }

    /// A record of these fields.
    pub fn record<K: Into<String>>(fields: impl IntoIterator<Item = (K, Token)>) -> Token {
        Token::Record(Arc::new(fields.into_iter().map(|(name, value)| (name.into(), value)).collect()))
    }
}

macro_rules! token_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Token {
            fn from(value: $source) -> Token {
                Token::$variant(value.into())
            }
        }
    )*};
}

token_from!(bool => Bool, i64 => Int, i32 => Int, f64 => Real, &str => Text, String => Text);
token_from!(DVector<f64> => Vector, Vec<f64> => Vector, DMatrix<f64> => Matrix);

impl From<()> for Token {
    fn from((): ()) -> Token {
        Token::Unit
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Token::Unit => Ok(()),
            Token::Bool(value) => value.fmt(f),
            Token::Int(value) => value.fmt(f),
            Token::Real(value) => write!(f, "{value:?}"),
            Token::Text(text) => text.fmt(f),
            Token::Vector(vector) => f.debug_list().entries(vector).finish(),
            Token::Matrix(matrix) => {
                f.debug_list().entries(matrix.row_iter().map(|row| row.iter().copied().collect::<Vec<_>>())).finish()
            }
            Token::Record(fields) => {
                let fields: Vec<String> = fields.iter().map(|(name, value)| format!("{name} = {value}")).collect();
                write!(f, "{{{}}}", fields.join(", "))
            }
        }
    }
}
