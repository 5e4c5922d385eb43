//! Reads expressions, and the tables and lists that hold them.

use super::tree::{Node, Value, repeated};
use crate::{BinaryOp, Error, Expr, ExprKind, Ident, MAX_EXPRESSION_DEPTH, Map, Place, PortType, Requirement, descend};

/// Longer arrays of plain numbers are read as data, which costs nothing per element later on.
const LONGEST_ARRAY: usize = 256;

type ReadString = fn(&str, &Place) -> Result<Expr, Error>;

pub(super) fn expression(node: &Node, key: &str) -> Result<Expr, Error> {
    unpacked(node, key).map(packed)
}

fn unpacked(node: &Node, key: &str) -> Result<Expr, Error> {
    nested(node, key, Expr::parse_at, 0)
}

/// An argument of an actor or a director. Only its type knows whether a string is text or an expression.
pub(super) fn argument(node: &Node, key: &str) -> Result<Expr, Error> {
    nested(node, key, |text, place| Ok(Expr::new(ExprKind::Unparsed(text.into()), place.clone())), 0).map(packed)
}

fn nested(node: &Node, key: &str, string: ReadString, depth: usize) -> Result<Expr, Error> {
    let kind = match &node.value {
        Value::Text(text) => return string(text, &node.place),
        Value::Bool(value) => ExprKind::Bool(*value),
        Value::Integer(_) | Value::Float(_) => ExprKind::Number(node.number(key)?),
        Value::List(_) if depth >= MAX_EXPRESSION_DEPTH => {
            let message = format!("this array nests deeper than the limit of {MAX_EXPRESSION_DEPTH} levels");
            return Err(Error::new(message).at(&node.place).with_help("a matrix is an array of rows"));
        }
        Value::List(items) => ExprKind::Array(descend(|| {
            items.iter().map(|item| nested(item, key, string, depth + 1)).collect::<Result<_, _>>()
        })?),
        Value::Table(_) | Value::Null => {
            return Err(node.mismatch(key, "a number, a boolean, an array or an expression in quotes"));
        }
    };
    Ok(Expr::new(kind, node.place.clone()))
}

fn packed(expr: Expr) -> Expr {
    let number = |item: &Expr| if let ExprKind::Number(value) = item.kind() { Some(*value) } else { None };
    let data = match expr.kind() {
        ExprKind::Array(items) if items.len() > LONGEST_ARRAY => items.iter().map(number).collect(),
        _ => None,
    };
    data.map_or_else(|| expr.clone(), |data| Expr::new(ExprKind::Data(data), expr.place().clone()))
}

pub(super) fn insert<T>(map: &mut Map<T>, name: Ident, value: T) -> Result<(), Error> {
    match map.insert(name.clone(), value) {
        Some(_) => Err(repeated(&name)),
        None => Ok(()),
    }
}

/// A table of named things, each of which `read` makes from its value and its name.
pub(super) fn named<T>(
    entries: &[(Ident, Node)],
    read: impl Fn(&Node, &str) -> Result<T, Error>,
) -> Result<Map<T>, Error> {
    let mut map = Map::with_capacity_and_hasher(entries.len(), Default::default());
    for (name, node) in entries {
        insert(&mut map, name.clone(), read(node, name.as_str())?)?;
    }
    Ok(map)
}

pub(super) fn definitions(node: &Node, key: &str) -> Result<Map<Expr>, Error> {
    named(node.entries(key, &format!("{key} = {{ x = 1 }}"))?, expression)
}

/// A table whose keys are dotted paths. Without quotes, TOML reads `a.b = 1` as a table within a table.
pub(super) fn by_path<T>(node: &Node, key: &str, read: fn(&Node, &str) -> Result<T, Error>) -> Result<Map<T>, Error> {
    let mut map = Map::default();
    let mut path = String::new();
    let mut open = vec![(0, node.entries(key, &format!("{key} = {{ x = 1 }}"))?.iter())];
    while let Some((prefix, entries)) = open.last_mut() {
        let Some((name, node)) = entries.next() else {
            open.pop();
            continue;
        };
        path.truncate(*prefix);
        path.push_str(name.as_str());
        match &node.value {
            Value::Table(inner) if !inner.is_empty() => {
                path.push('.');
                open.push((path.len(), inner.iter()));
            }
            _ => insert(&mut map, Ident::new(path.as_str(), name.place.clone()), read(node, &path)?)?,
        }
    }
    Ok(map)
}

pub(super) fn ports(node: &Node, key: &str) -> Result<Map<PortType>, Error> {
    let mut map = Map::default();
    for item in node.items() {
        let text = item.text(key).map_err(|error| error.with_help(format!(r#"write `{key} = ["u", "go: event"]`"#)))?;
        let (name, kind) = PortType::parse_declaration(text, &item.place)?;
        insert(&mut map, name, kind)?;
    }
    Ok(map)
}

/// One condition, or an array of conditions that must all hold.
pub(super) fn conjunction(node: &Node, key: &str) -> Result<Option<Expr>, Error> {
    let conditions = node.items().iter().map(|item| unpacked(item, key)).collect::<Result<Vec<_>, _>>()?;
    let both = |a, b| Expr::new(ExprKind::Binary(BinaryOp::And, a, b), node.place.clone());
    Ok(conditions.into_iter().reduce(both))
}

/// Conditions, and tables from a condition to its remedy.
pub(super) fn requirements(node: &Node, key: &str) -> Result<Vec<Requirement>, Error> {
    let mut all = Vec::new();
    for item in node.items() {
        let Value::Table(entries) = &item.value else {
            all.push(Requirement { condition: unpacked(item, key)?, remedy: String::new() });
            continue;
        };
        for (text, remedy) in entries {
            let condition = Expr::parse_at(text.as_str(), &text.place)?;
            all.push(Requirement { condition, remedy: remedy.text(text.as_str())?.to_owned() });
        }
    }
    Ok(all)
}

/// Names of pure events, and tables from a port to its value.
pub(super) fn emissions(node: &Node, key: &str) -> Result<Map<Option<Expr>>, Error> {
    let mut map = Map::default();
    for item in node.items() {
        match &item.value {
            Value::Text(_) => insert(&mut map, item.ident(key)?, None)?,
            Value::Table(entries) => {
                for (port, value) in entries {
                    let given = !matches!(value.value, Value::Null);
                    insert(&mut map, port.clone(), given.then(|| expression(value, port.as_str())).transpose()?)?;
                }
            }
            _ => {
                let help = r#"write `emit = "tick"` or `emit = { bump = "v" }`"#;
                return Err(item.mismatch(key, "the name of a port or a table").with_help(help));
            }
        }
    }
    Ok(map)
}
