//! Reads the `run` table.

use super::read::unknown_key;
use super::read_value::by_path;
use super::{Node, Value, keys};
use crate::{Error, Run, Token};
use nalgebra::DMatrix;

pub(super) fn run(node: &Node) -> Result<Run, Error> {
    let mut run = Run::new();
    for (name, node) in node.fields("run", "[run]")? {
        let key = name.as_str();
        let here = |error: Error| error.at(&node.place);
        match key {
            "start" => run.start = Some(node.number(key)?),
            "stop" => run.stop = Some(node.number(key)?),
            "rtol" => run.rtol = Some(node.number(key)?),
            "atol" => run.atol = Some(node.number(key)?),
            "solver" => run.solver = Some(node.text(key)?.parse().map_err(here)?),
            "step" => run.step = Some(node.number(key)?),
            "max_step" => run.max_step = Some(node.number(key)?),
            "seed" => run.seed = Some(count(node, key)?),
            "choice" => run.choice = Some(node.text(key)?.parse().map_err(here)?),
            "sliding" => run.sliding = Some(node.flag(key)?),
            "every" => run.every = Some(node.number(key)?),
            "max_transitions" => run.max_transitions = Some(count(node, key)?),
            "max_steps" => run.max_steps = Some(count(node, key)?),
            "record" => run.record = Some(node.idents(key)?),
            "set" => run.set = by_path(node, key, token)?.into_iter().collect(),
            _ => return Err(unknown_key(name, "in `run`", &[keys::RUN])),
        }
        run.places.insert(key, node.place.clone());
    }
    Ok(run)
}

/// A whole number, which may be written like `1e6`.
fn count(node: &Node, key: &str) -> Result<u64, Error> {
    let whole = match node.value {
        Value::Integer(value) => Some(value),
        _ => Some(node.number(key)?).filter(|value| value.fract() == 0.0).map(|value| value as i128),
    };
    whole
        .and_then(|value| u64::try_from(value).ok())
        .ok_or_else(|| Error::new(format!("`{key}` must be a whole number from 0 to {}", u64::MAX)).at(&node.place))
}

fn token(node: &Node, key: &str) -> Result<Token, Error> {
    let numbers = |items: &[Node]| items.iter().map(|item| item.number(key)).collect::<Result<Vec<f64>, Error>>();
    Ok(match &node.value {
        Value::Bool(value) => Token::Bool(*value),
        Value::Text(text) => node.number(key).map_or_else(|_| text.as_str().into(), Token::Real),
        Value::List(rows) if rows.first().is_some_and(|row| matches!(row.value, Value::List(_))) => {
            let columns = rows[0].items().len();
            let mut elements = Vec::new();
            for row in rows {
                if row.items().len() != columns {
                    return Err(Error::new(format!("the rows of `{key}` differ in length")).at(&row.place));
                }
                elements.extend(numbers(row.items())?);
            }
            DMatrix::from_row_slice(rows.len(), columns, &elements).into()
        }
        Value::List(items) => numbers(items)?.into(),
        _ => Token::Real(node.number(key)?),
    })
}
