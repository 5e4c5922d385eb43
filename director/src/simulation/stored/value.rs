//! Tokens in JSON, which has no infinity and no NaN.

use epicycle_kernel::Token;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(in crate::simulation) enum Number {
    Finite(f64),
    Other(String),
}

impl From<f64> for Number {
    fn from(value: f64) -> Number {
        if value.is_finite() { Number::Finite(value) } else { Number::Other(value.to_string()) }
    }
}

impl Number {
    pub fn get(&self) -> f64 {
        match self {
            Number::Finite(value) => *value,
            Number::Other(text) => text.parse().unwrap_or(f64::NAN),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::simulation) enum Value {
    Unit,
    Bool(bool),
    Int(i64),
    Real(Number),
    Text(String),
    Vector(Vec<Number>),
    Matrix(Vec<Vec<Number>>),
    Record(Vec<(String, Value)>),
}

impl From<&Token> for Value {
    fn from(token: &Token) -> Value {
        match token {
            Token::Bool(value) => Value::Bool(*value),
            Token::Int(value) => Value::Int(*value),
            Token::Real(value) => Value::Real((*value).into()),
            Token::Text(text) => Value::Text(text.to_string()),
            Token::Vector(vector) => Value::Vector(vector.iter().map(|&it| it.into()).collect()),
            Token::Matrix(matrix) => {
                Value::Matrix(matrix.row_iter().map(|row| row.iter().map(|&it| it.into()).collect()).collect())
            }
            Token::Record(fields) => Value::Record(fields.iter().map(|(name, it)| (name.clone(), it.into())).collect()),
            _ => Value::Unit,
        }
    }
}

impl Value {
    pub fn token(&self) -> Token {
        match self {
            Value::Unit => Token::Unit,
            Value::Bool(value) => Token::Bool(*value),
            Value::Int(value) => Token::Int(*value),
            Value::Real(value) => Token::Real(value.get()),
            Value::Text(text) => text.as_str().into(),
            Value::Vector(vector) => vector.iter().map(Number::get).collect::<Vec<_>>().into(),
            Value::Matrix(rows) => {
                let columns = rows.iter().map(Vec::len).min().unwrap_or(0);
                DMatrix::from_fn(rows.len(), columns, |row, column| rows[row][column].get()).into()
            }
            Value::Record(fields) => Token::record(fields.iter().map(|(name, it)| (name.clone(), it.token()))),
        }
    }
}
