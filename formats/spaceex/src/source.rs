//! The text of SpaceEx files, and pieces of it that know where they were written.

use epicycle_files::{decode, normalise, unicode_encoding};
use epicycle_kernel::{Error, Place, SourceFile};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// Decodes a model or a config. Editors rewrite files without minding what they declare, so the bytes decide.
pub(super) fn open(bytes: &[u8], path: &Path) -> Result<Arc<SourceFile>, Error> {
    let text = if unicode_encoding(bytes).is_some() || str::from_utf8(bytes).is_ok() {
        decode(bytes, path)?
    } else {
        let (text, _) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes);
        normalise(&text)
    };
    Ok(SourceFile::new(path, text))
}

/// The content of an element, or the value of an attribute or an option.
#[derive(Clone)]
pub(super) struct Text {
    pub value: String,
    /// Where it is spelt, with any escapes.
    pub place: Place,
}

impl Text {
    /// A function from bytes of the value to their place.
    pub fn locator(&self) -> impl Fn(Range<usize>) -> Place {
        let offsets = self.place.file().and_then(|(file, range)| offsets(&file.text()[range], &self.value));
        move |part| match (self.place.file(), &offsets) {
            (Some((file, range)), Some(offsets)) => {
                Place::in_file(file, range.start + offsets[part.start]..range.start + offsets[part.end])
            }
            _ => self.place.clone(),
        }
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::new(message).at(&self.place)
    }
}

/// For each byte of `value` and for its end, the offset in `spelling`, if they differ only by XML's entities.
fn offsets(spelling: &str, value: &str) -> Option<Vec<usize>> {
    if spelling == value {
        return Some((0..=value.len()).collect());
    }
    let mut all = Vec::with_capacity(value.len() + 1);
    let mut at = 0;
    for character in value.chars() {
        all.extend(std::iter::repeat_n(at, character.len_utf8()));
        let rest = &spelling[at..];
        at += match rest.chars().next()? {
            '&' => rest.find(';')? + 1,
            written if written == character => character.len_utf8(),
            _ => return None,
        };
    }
    all.push(at);
    Some(all)
}
