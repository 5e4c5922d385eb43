//! The types of ports.

use crate::{Error, Ident, Place};
use serde::{Deserialize, Serialize};
use std::fmt;

/// How many numbers a value has, and how they are laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Shape {
    /// One.
    Scalar,
    /// A vector of this length.
    Vector(usize),
    /// A matrix of so many rows and columns, stored row by row.
    Matrix(usize, usize),
}

impl Shape {
    /// The number of elements.
    pub fn size(self) -> usize {
        match self {
            Shape::Scalar => 1,
            Shape::Vector(length) => length,
            Shape::Matrix(rows, columns) => rows.saturating_mul(columns),
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Shape::Scalar => Ok(()),
            Shape::Vector(length) => write!(f, "[{length}]"),
            Shape::Matrix(rows, columns) => write!(f, "[{rows}, {columns}]"),
        }
    }
}

/// What the elements of a value are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ValueType {
    /// Nothing: the value of a pure event.
    Unit,
    /// Real numbers.
    Real,
    /// Booleans.
    Bool,
    /// Text.
    Text,
    /// Any [`Token`](crate::Token), which only native actors can look into.
    Token,
    /// Whatever the port is given.
    Any,
}

const VALUE_TYPES: [(&str, ValueType); 5] = [
    ("real", ValueType::Real),
    ("bool", ValueType::Bool),
    ("text", ValueType::Text),
    ("token", ValueType::Token),
    ("any", ValueType::Any),
];

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(VALUE_TYPES.iter().find(|(_, value)| value == self).map_or("nothing", |&(word, _)| word))
    }
}

/// The type of a port, written as in a model file: `real`, `bool`, `real[3]`, `real[]`, `optional event real`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortType {
    /// Whether it carries events. If not, it carries a signal.
    pub event: bool,
    /// The type of its elements.
    pub value: ValueType,
    /// Its shape, or `None` if it takes the shape of whatever drives it.
    pub shape: Option<Shape>,
    /// Whether this input may be left unconnected. Then an event is never present, and a signal is 0.
    pub optional: bool,
    /// In dataflow, the tokens that pass at each firing: `real rate 4`. Several are an array, oldest first.
    pub rate: u32,
    /// In dataflow, the tokens that wait at this input from the start: `real delay 1`. They are zeros, or absent.
    pub delay: u32,
}

impl PortType {
    /// A real scalar signal.
    pub const REAL: PortType = PortType {
        event: false,
        value: ValueType::Real,
        shape: Some(Shape::Scalar),
        optional: false,
        rate: 1,
        delay: 0,
    };

    /// A pure event.
    pub const EVENT: PortType = PortType { event: true, value: ValueType::Unit, ..PortType::REAL };

    /// Parses a declaration such as `"u"` or `"coin: event real"`, which stands as a quoted string at `place`.
    #[doc(hidden)]
    pub fn parse_declaration(text: &str, place: &Place) -> Result<(Ident, PortType), Error> {
        let (name, kind) = text.split_once(':').unwrap_or((text, "real"));
        let kind = kind.parse().map_err(|error: Error| error.at(&place.inside(text)(name.len() + 1..text.len())))?;
        Ok((Ident::new(name.trim(), place.clone()), kind))
    }
}

impl std::str::FromStr for PortType {
    type Err = Error;

    fn from_str(text: &str) -> Result<PortType, Error> {
        let malformed = || {
            Error::new(format!("`{}` is not a port type", text.trim()))
                .with_help("write `real`, `bool`, `text`, `real[3]`, `real[2, 2]`, `event` or `event real`")
        };
        let mut text = text;
        let mut rate = 1;
        let mut delay = 0;
        while let Some((rest, count)) = text.trim_end().rsplit_once(' ') {
            let (rest, word) = rest.trim_end().rsplit_once(' ').unwrap_or(("", rest.trim()));
            match (word, count.parse()) {
                ("rate", Ok(count @ 1..)) => rate = count,
                ("delay", Ok(count)) => delay = count,
                ("rate" | "delay", _) => {
                    return Err(malformed().with_help("write a count, as in `real rate 4 delay 1`"));
                }
                _ => break,
            }
            text = if rest.trim().is_empty() { "real" } else { rest };
        }
        let (words, sizes) = text.split_once('[').map_or((text, None), |(words, sizes)| (words, Some(sizes)));
        let mut words = words.split_whitespace().peekable();
        let optional = words.next_if_eq(&"optional").is_some();
        let event = words.next_if_eq(&"event").is_some();
        let value = match (words.next(), words.next()) {
            (None, _) if event && sizes.is_none() => ValueType::Unit,
            (Some(word), None) => {
                VALUE_TYPES.iter().find_map(|&(name, value)| (name == word).then_some(value)).ok_or_else(malformed)?
            }
            _ => return Err(malformed()),
        };
        let size = |text: &str| text.trim().parse::<u32>().map(|size| size as usize).map_err(|_| malformed());
        let shape = match sizes.map(|sizes| sizes.trim().strip_suffix(']').ok_or_else(malformed)).transpose()? {
            None => (value != ValueType::Any).then_some(Shape::Scalar),
            Some("") => None,
            Some(sizes) => Some(match sizes.split_once(',').or(sizes.split_once("][")) {
                Some((rows, columns)) => Shape::Matrix(size(rows)?, size(columns)?),
                None => Shape::Vector(size(sizes)?),
            }),
        };
        Ok(PortType { event, value, shape, optional, rate, delay })
    }
}

impl fmt::Display for PortType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.optional { "optional " } else { "" })?;
        if self.value == ValueType::Unit {
            f.write_str("event")?;
        } else {
            write!(f, "{}{}", if self.event { "event " } else { "" }, self.value)?;
            match self.shape {
                Some(shape) => shape.fmt(f)?,
                None => f.write_str(if self.value == ValueType::Any { "" } else { "[]" })?,
            }
        }
        if self.rate != 1 {
            write!(f, " rate {}", self.rate)?;
        }
        if self.delay != 0 { write!(f, " delay {}", self.delay) } else { Ok(()) }
    }
}
