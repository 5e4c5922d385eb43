//! From bytes to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use epicycle_kernel::Error;
use std::borrow::Cow;
use unicode_normalization::UnicodeNormalization;

pub const ENCODING_HELP: &str = "save the file as UTF-8, or name its code page, as in `encoding = \"windows-1251\"`";

/// The code pages in which a column's name is looked for, the likeliest first.
const CODE_PAGES: &str =
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp1258 windows-874 sjis gbk big5 euc-kr mac";

/// How much of the start of a file is searched for its header.
const HEAD: usize = 1 << 16;

pub struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// Whether nothing in the file or the arguments settled the code page.
    pub guessed: bool,
}

pub fn encoding(label: &str) -> Option<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// Decodes a file whose header is expected to hold `names`.
pub fn decode<'a>(bytes: &'a [u8], given: Option<&'static Encoding>, names: &[&str]) -> Result<Decoded<'a>, Error> {
    let marked = Encoding::for_bom(bytes);
    let bytes = &bytes[marked.map_or(0, |(_, length)| length)..];
    let known = marked.map(|(encoding, _)| encoding).or(given).or_else(|| unmarked_utf16(bytes));
    let known = known.or_else(|| str::from_utf8(bytes).is_ok().then_some(UTF_8)).or_else(|| spelling(bytes, names));
    let encoding = known.unwrap_or(WINDOWS_1252);
    let (text, malformed) = encoding.decode_without_bom_handling(bytes);
    if text.trim_end_matches('\0').contains('\0') {
        return Err(Error::new("this is not text in UTF-8, UTF-16 or a code page")
            .with_help("if it is a workbook, save the sheet as CSV"));
    }
    if malformed {
        let row = line_at(&text, text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0));
        return Err(Error::new(format!("row {row} is not valid {}", encoding.name())).with_help(ENCODING_HELP));
    }
    Ok(Decoded { text, guessed: known.is_none() })
}

/// Digits and delimiters are ASCII, so in UTF-16 many of the bytes on one side of each pair are zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(HEAD)];
    let zeros = |side: usize| head.iter().skip(side).step_by(2).filter(|byte| **byte == 0).count();
    let first = zeros(0);
    let second = zeros(1);
    (first.max(second) > head.len() / 8).then_some(if first > second { UTF_16BE } else { UTF_16LE })
}

/// The code page in which the file spells those of `names` that are not ASCII.
fn spelling(bytes: &[u8], names: &[&str]) -> Option<&'static Encoding> {
    let names: Vec<String> = names.iter().filter(|name| !name.is_ascii()).map(|name| folded(name)).collect();
    if names.is_empty() {
        return None;
    }
    CODE_PAGES.split(' ').filter_map(encoding).find(|page| {
        let (head, _) = page.decode_without_bom_handling(&bytes[..bytes.len().min(HEAD)]);
        let head = folded(&head);
        names.iter().all(|name| head.contains(name))
    })
}

/// Western words have an accent here and there. Other scripts, misread as Western, have little else.
pub fn looks_western(text: &str) -> bool {
    text.split(|c: char| c.is_ascii()).all(|run| run.chars().count() < 3)
}

/// `text` with its accents joined to their letters, as model files have them.
pub fn composed(text: &str) -> String {
    if text.is_ascii() { text.to_owned() } else { text.nfc().collect() }
}

/// A header without what people vary freely: case, spaces and the form of accents.
pub fn folded(name: &str) -> String {
    name.nfkc().filter(|c| !is_padding(*c) && !matches!(c, '_' | '-')).flat_map(char::to_lowercase).collect()
}

/// Whether `c` is invisible around a cell.
pub fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{200b}'..='\u{200f}' | '\u{feff}')
}

/// The number of the line that holds the byte at `offset`, whichever way lines end.
pub fn line_at(text: &str, offset: usize) -> usize {
    let bytes = text.as_bytes();
    let ends_line = |i: &usize| bytes[*i] == b'\n' || (bytes[*i] == b'\r' && bytes.get(i + 1) != Some(&b'\n'));
    1 + (0..offset.min(bytes.len())).filter(ends_line).count()
}
