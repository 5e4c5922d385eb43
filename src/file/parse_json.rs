//! From JSON to the tree of a model file. serde_json judges the syntax, but keeps no places, so a second walk does.

use epicycle_kernel::format::{MAX_NESTING, Node, Value, too_deep};
use epicycle_kernel::{Error, Ident, Place, SourceFile, descend};
use serde::de::IgnoredAny;
use std::sync::Arc;

pub(super) fn parse(file: &Arc<SourceFile>) -> Result<Node, Error> {
    serde_json::from_str::<IgnoredAny>(file.text()).map_err(|error| {
        let line: usize = file.text().split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let at = line + error.column().saturating_sub(1);
        invalid(&error).at(&Place::in_file(file, at..at + 1))
    })?;
    Walk { file, at: 0 }.node(0)
}

fn invalid(error: &serde_json::Error) -> Error {
    let message = error.to_string();
    Error::new(format!("invalid JSON: {}", message.split(" at line ").next().unwrap_or_default()))
}

/// A walk over text that is known to be JSON.
struct Walk<'a> {
    file: &'a Arc<SourceFile>,
    at: usize,
}

impl<'a> Walk<'a> {
    /// The text from the next value or closing bracket on.
    fn rest(&mut self) -> &'a str {
        let rest = self.file.text()[self.at..].trim_start_matches([' ', '\t', '\n', '\r', ',', ':']);
        self.at = self.file.text().len() - rest.len();
        rest
    }

    fn closes(&mut self) -> bool {
        let found = self.rest().starts_with([']', '}']);
        self.at += usize::from(found);
        found
    }

    fn since(&self, start: usize) -> Place {
        Place::in_file(self.file, start..self.at)
    }

    fn node(&mut self, depth: usize) -> Result<Node, Error> {
        let rest = self.rest();
        let start = self.at;
        let value = if rest.starts_with(['[', '{']) {
            self.at += 1;
            if depth >= MAX_NESTING {
                return Err(too_deep().at(&self.since(start)));
            }
            descend(|| if rest.starts_with('[') { self.list(depth + 1) } else { self.table(depth + 1) })?
        } else if rest.starts_with('"') {
            let (text, _) = self.string()?;
            Value::Text(text)
        } else {
            let word = rest.split([',', ']', '}', ' ', '\t', '\n', '\r']).next().unwrap_or(rest);
            self.at += word.len();
            scalar(word).ok_or_else(|| super::too_large().at(&self.since(start)))?
        };
        Ok(Node { value, place: self.since(start) })
    }

    fn list(&mut self, depth: usize) -> Result<Value, Error> {
        let mut items = Vec::new();
        while !self.closes() {
            items.push(self.node(depth)?);
        }
        Ok(Value::List(items))
    }

    fn table(&mut self, depth: usize) -> Result<Value, Error> {
        let mut entries = Vec::new();
        while !self.closes() {
            let (key, place) = self.string()?;
            entries.push((Ident::new(key.as_str(), place), self.node(depth)?));
        }
        Ok(Value::Table(entries))
    }

    fn string(&mut self) -> Result<(String, Place), Error> {
        let rest = self.rest();
        let start = self.at;
        let mut end = 1;
        while let Some(byte) = rest.as_bytes().get(end).filter(|byte| **byte != b'"') {
            end += if *byte == b'\\' { 2 } else { 1 };
        }
        self.at += end + 1;
        let place = self.since(start);
        Ok((serde_json::from_str(&rest[..=end]).map_err(|error| invalid(&error).at(&place))?, place))
    }
}

fn scalar(word: &str) -> Option<Value> {
    match word {
        "null" => Some(Value::Null),
        "true" | "false" => Some(Value::Bool(word == "true")),
        _ => (word.parse().map(Value::Integer).ok())
            .or_else(|| word.parse().ok().filter(|value: &f64| value.is_finite()).map(Value::Float)),
    }
}
