//! Where a piece of a model was written.

use std::fmt;
use std::ops::Range;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The decoded text of a model file.
#[derive(Debug)]
pub struct SourceFile {
    path: PathBuf,
    text: String,
}

impl SourceFile {
    /// A file at `path` that holds `text`.
    pub fn new(path: impl Into<PathBuf>, text: impl Into<String>) -> Arc<SourceFile> {
        Arc::new(SourceFile { path: path.into(), text: text.into() })
    }

    /// The path that the file was read from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file's text.
    pub fn text(&self) -> &str {
        &self.text
    }
}

/// A stretch of a model file, a line of Rust, or nowhere. All places compare equal, so that two models are equal when
/// they say the same thing.
#[derive(Clone, Default)]
pub struct Place(Origin);

#[derive(Clone, Default)]
enum Origin {
    #[default]
    Unknown,
    File(Arc<SourceFile>, u32, u32),
    Rust(&'static Location<'static>),
}

impl Place {
    /// The bytes `range` of `file`.
    pub fn in_file(file: &Arc<SourceFile>, range: Range<usize>) -> Place {
        let start = file.text.floor_char_boundary(range.start);
        let end = file.text.ceil_char_boundary(range.end.max(start));
        Place(Origin::File(file.clone(), start as u32, end as u32))
    }

    #[track_caller]
    pub(crate) fn caller() -> Place {
        Place(Origin::Rust(Location::caller()))
    }

    /// The file and the bytes in it, for a place in a model file.
    pub fn file(&self) -> Option<(&Arc<SourceFile>, Range<usize>)> {
        match &self.0 {
            Origin::File(file, start, end) => Some((file, *start as usize..*end as usize)),
            _ => None,
        }
    }

    /// Whether this is any place at all.
    pub fn is_known(&self) -> bool {
        !matches!(self.0, Origin::Unknown)
    }

    /// The line and column, both from 1.
    pub fn line_and_column(&self) -> Option<(usize, usize)> {
        match &self.0 {
            Origin::Unknown => None,
            Origin::Rust(location) => Some((location.line() as usize, location.column() as usize)),
            Origin::File(file, start, _) => {
                let before = &file.text[..*start as usize];
                let line = before.rsplit('\n').next().unwrap_or_default();
                Some((before.matches('\n').count() + 1, line.chars().count() + 1))
            }
        }
    }

    /// Given that this place holds `text` as a quoted string, a function from bytes of `text` to their place.
    pub(crate) fn inside(&self, text: &str) -> impl Fn(Range<usize>) -> Place + use<> {
        let whole = self.clone();
        let offsets = self.file().map(|(file, range)| align(&file.text[range.clone()], text, range.start));
        move |part: Range<usize>| match (whole.file(), &offsets) {
            (Some((file, _)), Some(offsets)) => Place::in_file(file, offsets.of(part.start)..offsets.end_of(part)),
            _ => whole.clone(),
        }
    }
}

enum Offsets {
    Shifted(usize),
    Listed(Vec<usize>),
}

impl Offsets {
    fn of(&self, byte: usize) -> usize {
        match self {
            Offsets::Shifted(by) => by + byte,
            Offsets::Listed(all) => all[byte.min(all.len() - 1)],
        }
    }

    fn end_of(&self, part: Range<usize>) -> usize {
        if part.is_empty() { self.of(part.end) } else { self.of(part.end - 1) + 1 }
    }
}

/// Matches the bytes of a string's value with those of its spelling, which may hold escapes and folded lines.
fn align(spelling: &str, value: &str, start: usize) -> Offsets {
    if let Some(found) = spelling.find(value) {
        return Offsets::Shifted(start + found);
    }
    let spelling = spelling.as_bytes();
    let mut at = 0;
    let mut offsets = Vec::with_capacity(value.len() + 1);
    for byte in value.bytes() {
        let skipped = spelling[at..].iter().take(200).position(|&other| other == byte);
        at += skipped.filter(|_| byte.is_ascii_graphic()).unwrap_or(0);
        offsets.push(start + at);
        at += usize::from(spelling.get(at) == Some(&byte));
    }
    offsets.push(start + at);
    Offsets::Listed(offsets)
}

impl PartialEq for Place {
    fn eq(&self, _: &Place) -> bool {
        true
    }
}

impl Eq for Place {}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.0, self.line_and_column()) {
            (Origin::File(file, ..), Some((line, column))) => write!(f, "{}:{line}:{column}", file.path.display()),
            (Origin::Rust(location), _) => location.fmt(f),
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "@{self}")
    }
}
