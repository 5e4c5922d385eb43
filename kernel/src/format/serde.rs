//! A model in any self-describing serde format, with the structure of its file.

use super::{MAX_NESTING, Node, Value, read, too_deep, write};
use crate::{Error, Ident, Model, descend};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use std::fmt;

/// A model serialises with the structure of a model file. One that holds native code gives an error.
impl Serialize for Model {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        write(self, &|_, _| None).map_err(ser::Error::custom)?.serialize(serializer)
    }
}

/// A model deserialises from any self-describing format. This reads no files, so `import` gives an error.
impl<'de> Deserialize<'de> for Model {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Model, D::Error> {
        let document = read(&AtDepth(0).deserialize(deserializer)?).map_err(de::Error::custom)?;
        if !document.imports.is_empty() {
            let error = Error::new("serde cannot follow `import`").with_help("read the file with `epicycle::load`");
            return Err(de::Error::custom(error));
        }
        Ok(document.model)
    }
}

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.value {
            Value::Null => serializer.serialize_unit(),
            Value::Bool(value) => serializer.serialize_bool(*value),
            Value::Integer(value) => match u64::try_from(*value) {
                Ok(value) => serializer.serialize_u64(value),
                Err(_) => serializer.serialize_i64(i64::try_from(*value).map_err(ser::Error::custom)?),
            },
            // JSON would turn infinity into `null`.
            Value::Float(value) if value.is_infinite() => serializer.collect_str(value),
            Value::Float(value) => serializer.serialize_f64(*value),
            Value::Text(text) => serializer.serialize_str(text),
            Value::List(items) => descend(|| serializer.collect_seq(items)),
            Value::Table(entries) => {
                descend(|| serializer.collect_map(entries.iter().map(|(key, node)| (key.as_str(), node))))
            }
        }
    }
}

/// Deserialises a node that lies within so many others.
#[derive(Clone, Copy)]
struct AtDepth(usize);

impl<'de> DeserializeSeed<'de> for AtDepth {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        if self.0 > MAX_NESTING {
            return Err(de::Error::custom(too_deep()));
        }
        descend(|| deserializer.deserialize_any(self)).map(Node::from)
    }
}

macro_rules! scalars {
    ($($method:ident($($value:ident: $type:ty)?) => $result:expr;)*) => {$(
        fn $method<E: de::Error>(self, $($value: $type)?) -> Result<Value, E> {
            Ok($result)
        }
    )*};
}

impl<'de> Visitor<'de> for AtDepth {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table, an array, a string, a number or a boolean")
    }

    scalars! {
        visit_unit() => Value::Null;
        visit_none() => Value::Null;
        visit_bool(value: bool) => Value::Bool(value);
        visit_i64(value: i64) => Value::Integer(value.into());
        visit_u64(value: u64) => Value::Integer(value.into());
        visit_i128(value: i128) => Value::Integer(value);
        visit_f64(value: f64) => Value::Float(value);
        visit_str(value: &str) => Value::Text(value.to_owned());
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(AtDepth(self.0 + 1))? {
            items.push(item);
        }
        Ok(Value::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = access.next_key::<String>()? {
            entries.push((Ident::from(key.as_str()), access.next_value_seed(AtDepth(self.0 + 1))?));
        }
        Ok(Value::Table(entries))
    }
}
