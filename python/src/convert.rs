//! Values and settings between Python and Rust.

use crate::raise;
use epicycle::nalgebra::DMatrix;
use epicycle::{Error, Run, Token};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

pub fn token(value: &Bound<'_, PyAny>) -> PyResult<Token> {
    let plain = if value.hasattr("tolist")? { value.call_method0("tolist")? } else { value.clone() };
    let matrix = |rows: Vec<Vec<f64>>| {
        let columns = rows.first()?.len();
        rows.iter().all(|row| row.len() == columns).then(|| DMatrix::from_fn(rows.len(), columns, |i, j| rows[i][j]))
    };
    let found = (plain.extract::<bool>().ok().map(Token::from))
        .or_else(|| plain.extract::<f64>().ok().map(Token::from))
        .or_else(|| plain.extract::<String>().ok().map(Token::from))
        .or_else(|| plain.extract::<Vec<f64>>().ok().map(Token::from))
        .or_else(|| plain.extract().ok().and_then(matrix).map(Token::from));
    found.ok_or_else(|| {
        raise(
            Error::new(format!("{value:?} is not a value"))
                .with_help("give a number, a boolean, text, a vector or a matrix"),
        )
    })
}

pub fn object(py: Python<'_>, token: &Token) -> PyResult<Py<PyAny>> {
    match token {
        Token::Bool(value) => value.into_py_any(py),
        Token::Int(value) => value.into_py_any(py),
        Token::Real(value) => value.into_py_any(py),
        Token::Text(text) => (&**text).into_py_any(py),
        Token::Vector(vector) => vector.as_slice().into_py_any(py),
        Token::Matrix(matrix) => {
            matrix.row_iter().map(|row| row.iter().copied().collect()).collect::<Vec<Vec<f64>>>().into_py_any(py)
        }
        Token::Record(fields) => {
            let record = PyDict::new(py);
            fields.iter().try_for_each(|(name, value)| record.set_item(name, object(py, value)?))?;
            record.into_py_any(py)
        }
        _ => Ok(py.None()),
    }
}

/// A column that is being filled: the bytes of its numbers for NumPy, or else any values.
pub enum Cells {
    Numbers(Vec<u8>),
    Tokens(Vec<Token>),
}

impl Cells {
    pub fn new(is_numeric: bool) -> Cells {
        if is_numeric { Cells::Numbers(Vec::new()) } else { Cells::Tokens(Vec::new()) }
    }

    pub fn push(&mut self, token: &Token) {
        match self {
            Cells::Numbers(bytes) => bytes.extend(token.as_real().unwrap_or(f64::NAN).to_ne_bytes()),
            Cells::Tokens(tokens) => tokens.push(token.clone()),
        }
    }

    pub fn into_object(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match self {
            Cells::Numbers(bytes) => PyByteArray::new(py, &bytes).into_py_any(py),
            Cells::Tokens(tokens) => {
                tokens.iter().map(|it| object(py, it)).collect::<PyResult<Vec<_>>>()?.into_py_any(py)
            }
        }
    }
}

pub fn settings(given: &Bound<'_, PyDict>) -> PyResult<Run> {
    let mut run = Run::new();
    for (key, value) in given.iter().filter(|(_, value)| !value.is_none()) {
        let key: String = key.extract()?;
        let unfit = |cause: PyErr| match cause.is_instance_of::<crate::Error>(given.py()) {
            true => cause,
            false => raise(Error::new(format!("`{key}` cannot be {value:?}: {}", cause.value(given.py())))),
        };
        apply(&mut run, &key, &value).map_err(unfit)?;
    }
    Ok(run)
}

fn apply(run: &mut Run, key: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
    match key {
        "start" => run.start = value.extract()?,
        "stop" => run.stop = value.extract()?,
        "rtol" => run.rtol = value.extract()?,
        "atol" => run.atol = value.extract()?,
        "step" => run.step = value.extract()?,
        "max_step" => run.max_step = value.extract()?,
        "every" => run.every = value.extract()?,
        "seed" => run.seed = value.extract()?,
        "sliding" => run.sliding = value.extract()?,
        "max_steps" => run.max_steps = value.extract()?,
        "max_transitions" => run.max_transitions = value.extract()?,
        "solver" => run.solver = Some(value.extract::<String>()?.parse().map_err(raise)?),
        "choice" => run.choice = Some(value.extract::<String>()?.parse().map_err(raise)?),
        "record" => run.record = Some(value.extract::<Vec<String>>()?.iter().map(|it| it.as_str().into()).collect()),
        "set" => {
            for (name, value) in value.extract::<Vec<(String, Bound<'_, PyAny>)>>()? {
                run.set.push((name.as_str().into(), token(&value)?));
            }
        }
        _ => {
            return Err(raise(
                Error::new(format!("unknown setting `{key}`")).suggesting(key, epicycle::format::keys::RUN),
            ));
        }
    }
    Ok(())
}
