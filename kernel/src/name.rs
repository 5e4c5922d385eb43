//! Names, interned so that handles are `Copy` and compare fast.

use crate::Place;
use rustc_hash::FxHashSet;
use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::{LazyLock, Mutex, PoisonError};

/// A name or a dotted path. Each distinct one is stored once, for the life of the process.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(&'static str);

impl Name {
    /// Interns `text`.
    pub fn new(text: &str) -> Name {
        static KNOWN: LazyLock<Mutex<FxHashSet<&'static str>>> = LazyLock::new(Mutex::default);
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = known.get(text) {
            return Name(found);
        }
        let kept: &'static str = Box::leak(text.into());
        known.insert(kept);
        Name(kept)
    }

    /// The text of the name.
    pub fn as_str(self) -> &'static str {
        self.0
    }

    /// Whether an expression can spell this name: letters, digits and `_`, with no digit first.
    pub fn is_identifier(self) -> bool {
        self.0.starts_with(starts_identifier) && self.0.chars().all(continues_identifier)
    }

    pub(crate) fn join(self, last: &str) -> Name {
        if self.0.is_empty() { Name::new(last) } else { Name::new(&format!("{self}.{last}")) }
    }
}

pub(crate) fn starts_identifier(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub(crate) fn continues_identifier(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        self.0
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        self.0
    }
}

impl From<&str> for Name {
    fn from(text: &str) -> Name {
        Name::new(text)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.0, f)
    }
}

/// A name together with where it was written. Only the name counts in comparisons.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ident {
    /// The name.
    pub name: Name,
    /// Where it was written.
    pub place: Place,
}

impl Ident {
    /// `name`, written at `place`.
    pub fn new(name: impl Into<Name>, place: Place) -> Ident {
        Ident { name: name.into(), place }
    }

    #[track_caller]
    pub(crate) fn here(name: impl Into<Name>) -> Ident {
        Ident::new(name, Place::caller())
    }

    /// The text of the name.
    pub fn as_str(&self) -> &'static str {
        self.name.as_str()
    }
}

impl Hash for Ident {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl Borrow<str> for Ident {
    fn borrow(&self) -> &str {
        self.name.as_str()
    }
}

impl From<&str> for Ident {
    fn from(text: &str) -> Ident {
        Ident::new(text, Place::default())
    }
}

impl fmt::Display for Ident {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}
