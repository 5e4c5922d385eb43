//! Writes expressions and tokens as the values of a file's tree.

use super::{Node, Value};
use crate::{Error, Expr, ExprKind, Ident, Map, Token, descend};
use rustc_hash::FxHashMap;

/// How many terms the text of an expression may gain by spelling out its shared parts.
const MAX_REPEATED_TERMS: u64 = 1_000_000;

pub(super) fn text(text: impl ToString) -> Node {
    Value::Text(text.to_string()).into()
}

pub(super) fn flag(value: bool) -> Node {
    Value::Bool(value).into()
}

pub(super) fn list(items: impl IntoIterator<Item = Node>) -> Node {
    Value::List(items.into_iter().collect()).into()
}

pub(super) fn number(value: f64) -> Node {
    let whole = value.fract() == 0.0 && value.abs() < 1e9 && value.to_bits() != (-0.0f64).to_bits();
    if whole { Value::Integer(value as i128) } else { Value::Float(value) }.into()
}

pub(super) fn table<'a, T: 'a>(
    entries: impl IntoIterator<Item = (&'a Ident, &'a T)>,
    mut write: impl FnMut(&'a T) -> Result<Node, Error>,
) -> Result<Node, Error> {
    let entry = |(name, value): (&Ident, _)| Ok((name.clone(), write(value).map_err(|error| error.at(&name.place))?));
    Ok(Value::Table(entries.into_iter().map(entry).collect::<Result<_, Error>>()?).into())
}

pub(super) fn expressions(map: &Map<Expr>) -> Result<Node, Error> {
    table(map, expression)
}

/// Literals are written as the file's own, and the rest as text.
pub(super) fn expression(expr: &Expr) -> Result<Node, Error> {
    check(expr)?;
    literal_or(expr, &|part| {
        // Parsing proves that the text will load, and gives the form in which it would be saved the next time.
        let parsed = Expr::parse(&part.to_string()).map_err(|error| error.at(expr.place()))?;
        literal_or(&parsed, &|part| Ok(text(part)))
    })
}

/// An argument of an actor or a director. With `plain_text`, its type takes a string as text.
pub(super) fn argument(expr: &Expr, plain_text: bool) -> Result<Node, Error> {
    check(expr)?;
    literal_or(expr, &|part| match part.kind() {
        ExprKind::Unparsed(string) => Ok(text(string)),
        ExprKind::Text(string) if plain_text => Ok(text(string)),
        _ => expression(part),
    })
}

fn literal_or(expr: &Expr, other: &dyn Fn(&Expr) -> Result<Node, Error>) -> Result<Node, Error> {
    Ok(match expr.kind() {
        ExprKind::Number(value) => number(*value),
        ExprKind::Bool(value) => flag(*value),
        ExprKind::Data(values) => list(values.iter().copied().map(number)),
        ExprKind::Array(items) => {
            list(descend(|| items.iter().map(|item| literal_or(item, other)).collect::<Result<Vec<_>, _>>())?)
        }
        _ => other(expr)?,
    })
}

/// Refuses an expression that has no text of a sane length.
pub(super) fn check(expr: &Expr) -> Result<(), Error> {
    let mut distinct = 0;
    if terms(expr, &mut FxHashMap::default(), &mut distinct)? - distinct > MAX_REPEATED_TERMS {
        let message = format!("as text, this expression would repeat more than {MAX_REPEATED_TERMS} terms");
        return Err(Error::new(message).at(expr.place()).with_help("name its shared parts with `signal` or `let`"));
    }
    Ok(())
}

fn terms(expr: &Expr, known: &mut FxHashMap<usize, u64>, distinct: &mut u64) -> Result<u64, Error> {
    let key = expr.shared_key();
    if let Some(count) = key.and_then(|key| known.get(&key)) {
        return Ok(*count);
    }
    let mut count = match expr.kind() {
        ExprKind::Number(value) if value.is_nan() => return Err(Error::new("a value is NaN").at(expr.place())),
        ExprKind::Data(values) => values.len() as u64,
        _ => 1,
    };
    *distinct += count;
    for operand in expr.operands() {
        count = count.saturating_add(descend(|| terms(operand, known, distinct))?);
    }
    known.extend(key.map(|key| (key, count)));
    Ok(count)
}

pub(super) fn token(token: &Token) -> Result<Node, Error> {
    Ok(match token {
        Token::Bool(value) => flag(*value),
        Token::Int(value) => number(*value as f64),
        Token::Real(value) => number(*value),
        Token::Text(string) => text(string),
        Token::Vector(vector) => list(vector.iter().copied().map(number)),
        Token::Matrix(matrix) => list(matrix.row_iter().map(|row| list(row.iter().copied().map(number)))),
        Token::Unit | Token::Record(_) => return Err(Error::new("a file can set only numbers, booleans and text")),
    })
}
