//! The tables, arrays and scalars of a file, each with its place.

use crate::{Error, Ident, Place, descend};

/// A value and where it was written.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// The value.
    pub value: Value,
    /// Where it was written.
    pub place: Place,
}

/// What TOML and JSON can hold.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// JSON's `null`.
    Null,
    /// A boolean.
    Bool(bool),
    /// A number written without a fraction.
    Integer(i128),
    /// Any other number.
    Float(f64),
    /// A string.
    Text(String),
    /// An array.
    List(Vec<Node>),
    /// A table, in the order of writing. A key may repeat.
    Table(Vec<(Ident, Node)>),
}

impl From<Value> for Node {
    fn from(value: Value) -> Node {
        Node { value, place: Place::default() }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if matches!(self.value, Value::List(_) | Value::Table(_)) {
            descend(|| self.value = Value::Null);
        }
    }
}

impl Node {
    /// The error for a value of `key` that is not what is `wanted`.
    pub fn mismatch(&self, key: &str, wanted: &str) -> Error {
        let found = match self.value {
            Value::Null => "null",
            Value::Bool(_) => "a boolean",
            Value::Integer(_) | Value::Float(_) => "a number",
            Value::Text(_) => "a string",
            Value::List(_) => "an array",
            Value::Table(_) => "a table",
        };
        Error::new(format!("`{key}` must be {wanted}, but this is {found}")).at(&self.place)
    }

    /// The string that `key` has as its value.
    pub fn text(&self, key: &str) -> Result<&str, Error> {
        match &self.value {
            Value::Text(text) => Ok(text),
            Value::List(_) | Value::Table(_) | Value::Null => Err(self.mismatch(key, "a string")),
            _ => Err(self.mismatch(key, "a string").with_help("put it in quotes")),
        }
    }

    /// The name that `key` has as its value.
    pub fn ident(&self, key: &str) -> Result<Ident, Error> {
        Ok(Ident::new(self.text(key)?, self.place.clone()))
    }

    /// The names that `key` has as its value: one, or an array.
    pub fn idents(&self, key: &str) -> Result<Vec<Ident>, Error> {
        self.items().iter().map(|item| item.ident(key)).collect()
    }

    /// The boolean that `key` has as its value.
    pub fn flag(&self, key: &str) -> Result<bool, Error> {
        match self.value {
            Value::Bool(value) => Ok(value),
            _ => Err(self.mismatch(key, "a boolean").with_help("write `true` or `false`, without quotes")),
        }
    }

    /// The number that `key` has as its value. JSON has no infinity, so `"inf"` counts as one.
    pub fn number(&self, key: &str) -> Result<f64, Error> {
        match &self.value {
            Value::Integer(value) => Ok(*value as f64),
            Value::Float(value) if value.is_nan() => {
                Err(Error::new(format!("`{key}` is `nan`, which is not a number")).at(&self.place))
            }
            Value::Float(value) => Ok(*value),
            Value::Text(text) if text == "inf" => Ok(f64::INFINITY),
            Value::Text(text) if text == "-inf" => Ok(f64::NEG_INFINITY),
            Value::Text(_) => Err(self.mismatch(key, "a number").with_help("write a plain number, without quotes")),
            _ => Err(self.mismatch(key, "a number")),
        }
    }

    /// The elements of an array. Any other value stands for an array of one.
    pub fn items(&self) -> &[Node] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// The entries of the table that `key` has as its value. `example` shows how to write one.
    pub fn entries(&self, key: &str, example: &str) -> Result<&[(Ident, Node)], Error> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.mismatch(key, "a table").with_help(format!("write `{example}`"))),
        }
    }

    /// The entries of a table of fixed keys, where none may repeat and `null` stands for an absent one.
    pub fn fields(&self, key: &str, example: &str) -> Result<impl Iterator<Item = &(Ident, Node)> + use<'_>, Error> {
        // A table with more keys than this has an unknown one among them, which its reader reports.
        const MOST_KEYS: usize = 64;
        let entries = self.entries(key, example)?;
        for (k, (name, _)) in entries.iter().enumerate().take(MOST_KEYS) {
            if entries[..k].iter().any(|(earlier, _)| earlier == name) {
                return Err(repeated(name));
            }
        }
        Ok(entries.iter().filter(|(_, node)| !matches!(node.value, Value::Null)))
    }
}

pub(super) fn repeated(name: &Ident) -> Error {
    Error::new(format!("`{name}` is given twice")).at(&name.place).with_help("remove or rename one of the two")
}
