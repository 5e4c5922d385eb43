//! From TOML to the tree of a model file.

use epicycle_kernel::format::{MAX_NESTING, Node, Value, too_deep};
use epicycle_kernel::{Error, Ident, Place, SourceFile};
use std::ops::Range;
use std::sync::Arc;
use toml::de::{DeTable, DeValue};
use toml_parser::lexer::TokenKind;

/// Ample stack for one level of the parser's recursion, or of ours.
const STACK_PER_LEVEL: usize = 32 << 10;

pub(super) fn parse(file: &Arc<SourceFile>) -> Result<Node, Error> {
    // A header and the keys below it may each nest this deep.
    let stack = (2 * nesting(file)? + 16) * STACK_PER_LEVEL;
    stacker::maybe_grow(stack, stack, || {
        let root = DeTable::parse(file.text()).map_err(|error| syntax_error(&error, file))?;
        convert(&DeValue::Table(root.into_inner()), 0..0, file).map(|(node, _)| node)
    })
}

/// The deepest nesting by brackets and dotted keys, found without recursion.
fn nesting(file: &Arc<SourceFile>) -> Result<usize, Error> {
    let mut open = Vec::new();
    let mut depth = 0;
    let mut deepest = 0;
    for token in toml_parser::Source::new(file.text()).lex() {
        match token.kind() {
            TokenKind::Dot => depth += 1,
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                depth += 1;
                open.push((token.kind(), depth));
            }
            TokenKind::RightSquareBracket => drop(open.pop_if(|(kind, _)| *kind == TokenKind::LeftSquareBracket)),
            TokenKind::RightCurlyBracket => drop(open.pop_if(|(kind, _)| *kind == TokenKind::LeftCurlyBracket)),
            TokenKind::Comma | TokenKind::Newline => depth = open.last().map_or(0, |&(_, depth)| depth),
            _ => {}
        }
        if depth > MAX_NESTING {
            return Err(too_deep().at(&Place::in_file(file, token.span().start()..token.span().end())));
        }
        deepest = deepest.max(depth);
    }
    Ok(deepest)
}

fn syntax_error(error: &toml::de::Error, file: &Arc<SourceFile>) -> Error {
    let place = Place::in_file(file, error.span().unwrap_or_default());
    let span = place.file().map(|(_, span)| span).unwrap_or_default();
    let line = file.text()[..span.start].rsplit('\n').next().unwrap_or_default();
    let cause = error.message();
    let excerpt = &file.text()[span.clone()];
    let error = if cause == "duplicate key" {
        Error::new(format!("`{}` is given twice", excerpt.trim_matches(['"', '\''])))
            .with_help("remove or rename one of the two; a table written as `{ ... }` cannot be added to further down")
    } else if let Some((offset, stray)) = lookalike(line, &file.text()[span.start..]) {
        let at = span.start - line.len() + offset;
        let error = Error::new(format!("invalid TOML: `{stray}` (U+{:04X}) is not plain ASCII", u32::from(stray)));
        return error
            .at(&Place::in_file(file, at..at + 1))
            .with_help("type a plain space, quote or minus in its place");
    } else if line.contains('=') && !line.ends_with(['"', '\'']) && is_bare_value(cause) {
        Error::new(format!("invalid TOML: {cause}")).with_help(r#"names and expressions go in quotes: `x = "-k*x"`"#)
    } else {
        Error::new(format!("invalid TOML: {cause}"))
    };
    error.at(&place)
}

/// The first character of a line, outside quotes and comments, that a word processor puts in the place of a plain one.
fn lookalike(before: &str, after: &str) -> Option<(usize, char)> {
    let line = [before, after.lines().next().unwrap_or_default()].concat();
    let mut quote = None;
    for (at, character) in line.char_indices() {
        match (quote, character) {
            (None, '#') => break,
            (None, '"' | '\'') => quote = Some(character),
            (None, '\u{a0}' | '\u{2000}'..='\u{202f}' | '−' | '\u{3000}' | '\u{feff}') => {
                return Some((at, character));
            }
            _ => quote = quote.filter(|quote| *quote != character),
        }
    }
    None
}

fn is_bare_value(cause: &str) -> bool {
    ["must be quoted", "number", "float", "boolean", "unexpected key or value"].iter().any(|sign| cause.contains(sign))
}

/// The node for `value`, and the offset at which any part of it is first written.
fn convert(value: &DeValue<'_>, span: Range<usize>, file: &Arc<SourceFile>) -> Result<(Node, usize), Error> {
    let mut first = span.start;
    let place = Place::in_file(file, span);
    let too_large = || super::too_large().at(&place);
    let float = |text: &str| text.parse::<f64>().ok().filter(|value| !value.is_infinite() || text.ends_with("inf"));
    let value = match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Boolean(value) => Value::Bool(*value),
        DeValue::Integer(whole) => match i128::from_str_radix(whole.as_str(), whole.radix()) {
            Ok(value) => Value::Integer(value),
            Err(_) => Value::Float(float(whole.as_str()).filter(|_| whole.radix() == 10).ok_or_else(too_large)?),
        },
        DeValue::Float(number) => Value::Float(float(number.as_str()).ok_or_else(too_large)?),
        DeValue::Datetime(_) => {
            let error = Error::new("a model has no use for a date or a time of day");
            return Err(error.at(&place).with_help("write a time as a number, and text in quotes"));
        }
        DeValue::Array(items) => {
            let items = items.iter().map(|item| convert(item.get_ref(), item.span(), file).map(|(node, _)| node));
            Value::List(items.collect::<Result<_, Error>>()?)
        }
        DeValue::Table(table) => {
            let mut entries = Vec::with_capacity(table.len());
            for (key, value) in table {
                let (node, start) = convert(value.get_ref(), value.span(), file)?;
                let name = Ident::new(key.get_ref().as_ref(), Place::in_file(file, key.span()));
                entries.push((start.min(key.span().start), (name, node)));
            }
            // The first mode is the initial one, even if its own header comes after that of a table inside it.
            entries.sort_by_key(|&(start, _)| start);
            first = entries.first().map_or(first, |&(start, _)| start.min(first));
            Value::Table(entries.into_iter().map(|(_, entry)| entry).collect())
        }
    };
    Ok((Node { value, place }, first))
}
