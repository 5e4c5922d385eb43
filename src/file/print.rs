//! From the tree of a model file to text that a person would write.

use epicycle_kernel::format::{Node, Value};
use epicycle_kernel::{Ident, descend};

/// Longer lines are broken where the syntax allows it.
const WIDTH: usize = 100;

/// Deeper bodies are written inline, since headers and indents would make the size of a file quadratic in its depth.
const LAID_OUT_DEPTH: usize = 32;

type Entries = [(Ident, Node)];

/// How a syntax spells values on one line.
#[derive(Clone, Copy, PartialEq)]
enum Inline {
    Toml,
    Json,
}

impl Inline {
    fn of(self, node: &Node) -> String {
        let mut text = String::new();
        self.push(node, &mut text);
        text
    }

    fn push(self, node: &Node, out: &mut String) {
        match &node.value {
            Value::Null => out.push_str("null"),
            Value::Bool(value) => out.push_str(&value.to_string()),
            Value::Integer(value) => out.push_str(&value.to_string()),
            Value::Float(value) if value.is_infinite() && self == Inline::Json => *out += &quoted(&value.to_string()),
            Value::Float(value) => out.push_str(&format!("{value:?}")),
            Value::Text(text) => out.push_str(&quoted(text)),
            Value::List(items) => {
                out.push('[');
                for (k, item) in items.iter().enumerate() {
                    out.push_str(if k == 0 { "" } else { ", " });
                    descend(|| self.push(item, out));
                }
                out.push(']');
            }
            Value::Table(entries) => {
                out.push('{');
                for (k, (key, node)) in entries.iter().enumerate() {
                    out.push_str(if k == 0 { " " } else { ", " });
                    *out += &self.key(key);
                    out.push_str(if self == Inline::Toml { " = " } else { ": " });
                    descend(|| self.push(node, out));
                }
                out.push_str(if entries.is_empty() { "}" } else { " }" });
            }
        }
    }

    fn key(self, key: &Ident) -> String {
        let key = key.as_str();
        let bare = !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        if bare && self == Inline::Toml { key.to_owned() } else { quoted(key) }
    }
}

/// A string that TOML and JSON read alike.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace('\u{7f}', "\\u007f")
}

/// Appends `items`, separated by commas, in indented lines that are as full as they can be.
fn fill(items: impl Iterator<Item = String>, indent: &str, out: &mut String) {
    let mut column = WIDTH;
    for (k, item) in items.enumerate() {
        out.push_str(if k == 0 { "" } else { "," });
        if column + item.len() + 3 > WIDTH {
            *out += &format!("\n{indent}{item}");
            column = indent.len() + item.len();
        } else {
            *out += &format!(" {item}");
            column += item.len() + 2;
        }
    }
}

pub(super) fn toml(root: &Node) -> String {
    let mut out = String::new();
    section(entries(root), "", 0, &mut out);
    out
}

fn entries(node: &Node) -> &Entries {
    if let Value::Table(entries) = &node.value { entries } else { &[] }
}

/// Appends the keys of a body, a transition or the run, whose header is `path` less its final dot.
fn section(fields: &Entries, path: &str, depth: usize, out: &mut String) {
    let mut tables = String::new();
    let mut nested = Vec::new();
    for (key, node) in fields {
        let name = key.as_str();
        if depth < LAID_OUT_DEPTH && ["run", "mode", "region", "transition", "component", "plot"].contains(&name) {
            nested.push((name, node));
            continue;
        }
        let inline = Inline::Toml.of(node);
        match &node.value {
            Value::Table(table) if name == "actors" || name.len() + inline.len() + 3 > WIDTH => {
                let (prefix, out) =
                    if depth == 0 { (String::new(), &mut tables) } else { (format!("{name}."), &mut *out) };
                if depth == 0 {
                    *out += &format!("\n[{name}]\n");
                }
                table.iter().for_each(|(key, node)| line(&(prefix.clone() + &Inline::Toml.key(key)), node, out));
            }
            _ => line(name, node, out),
        }
    }
    out.push_str(&tables);
    nested.sort_by_key(|(name, _)| *name != "run");
    for (name, node) in nested {
        match &node.value {
            Value::List(items) => {
                items.iter().for_each(|item| headed(&format!("{path}{name}"), true, item, depth, out))
            }
            _ if name == "run" => headed(name, false, node, depth, out),
            _ => {
                for (key, body) in entries(node) {
                    headed(&format!("{path}{name}.{}", Inline::Toml.key(key)), false, body, depth, out);
                }
            }
        }
    }
}

fn headed(path: &str, repeats: bool, node: &Node, depth: usize, out: &mut String) {
    *out += &if repeats { format!("\n[[{path}]]\n") } else { format!("\n[{path}]\n") };
    section(entries(node), &format!("{path}."), depth + 1, out);
}

fn line(key: &str, node: &Node, out: &mut String) {
    let inline = Inline::Toml.of(node);
    *out += &format!("{key} = ");
    match &node.value {
        Value::List(items) if key.len() + inline.len() + 3 > WIDTH && !items.is_empty() => {
            out.push('[');
            fill(items.iter().map(|item| Inline::Toml.of(item)), "    ", out);
            out.push_str(",\n]");
        }
        Value::Text(text) if text.contains('\n') => *out += &toml::Value::from(text.as_str()).to_string(),
        _ => out.push_str(&inline),
    }
    out.push('\n');
}

pub(super) fn json(root: &Node) -> String {
    let mut out = String::new();
    json_value(root, 0, &mut out);
    out + "\n"
}

fn json_value(node: &Node, depth: usize, out: &mut String) {
    let inline = Inline::Json.of(node);
    let outer = "  ".repeat(depth);
    let inner = "  ".repeat(depth + 1);
    let fits = depth > 0 && inner.len() + inline.len() <= WIDTH;
    match &node.value {
        _ if fits || depth >= LAID_OUT_DEPTH => out.push_str(&inline),
        Value::List(items) => {
            out.push('[');
            if items.iter().any(|item| matches!(item.value, Value::Table(_))) {
                for (k, item) in items.iter().enumerate() {
                    *out += &format!("{}\n{inner}", if k == 0 { "" } else { "," });
                    json_value(item, depth + 1, out);
                }
            } else {
                fill(items.iter().map(|item| Inline::Json.of(item)), &inner, out);
            }
            *out += &format!("\n{outer}]");
        }
        Value::Table(entries) => {
            out.push('{');
            for (k, (key, node)) in entries.iter().enumerate() {
                *out += &format!("{}\n{inner}{}: ", if k == 0 { "" } else { "," }, Inline::Json.key(key));
                json_value(node, depth + 1, out);
            }
            *out += &format!("\n{outer}}}");
        }
        _ => out.push_str(&inline),
    }
}
