//! Names for the imported model, and the look-up of SpaceEx's dotted ones.

use super::formula::is_name_character;
use epicycle_kernel::{Error, Name};
use std::collections::{HashMap, HashSet};

/// Words that an expression or a transition reads in their own way.
const RESERVED: [&str; 7] = ["true", "false", "and", "or", "not", "elapsed", "inf"];

/// Hands out identifiers, each only once.
#[derive(Default)]
pub(super) struct Names {
    taken: HashSet<Name>,
    last_suffix: HashMap<Name, usize>,
}

impl Names {
    pub fn has(&self, name: Name) -> bool {
        self.taken.contains(&name)
    }

    pub fn reserve(&mut self, name: Name) {
        self.taken.insert(name);
    }

    /// A new identifier that is as near to `wanted` as can be.
    pub fn fresh(&mut self, wanted: &str) -> Name {
        self.fresh_beside(wanted, &Names::default())
    }

    /// The same, and none of `others` either.
    pub fn fresh_beside(&mut self, wanted: &str, others: &Names) -> Name {
        let mut stem: String = wanted.chars().map(|c| if is_name_character(c) { c } else { '_' }).collect();
        if !stem.starts_with(|c: char| c.is_alphabetic() || c == '_') || RESERVED.contains(&&*stem) {
            stem.insert(0, '_');
        }
        let mut name = Name::new(&stem);
        let suffix = self.last_suffix.entry(name).or_insert(1);
        while others.has(name) || !self.taken.insert(name) {
            *suffix += 1;
            name = Name::new(&format!("{stem}_{suffix}"));
        }
        name
    }
}

/// `c`, `b.c` and `a.b.c`, given the last.
fn suffixes(path: &str) -> impl Iterator<Item = &str> {
    path.rmatch_indices('.').map(|(dot, _)| &path[dot + 1..]).chain([path])
}

/// Things by dotted path. As in SpaceEx, the end of a path is enough: it means the outermost thing that has it.
#[derive(Default)]
pub(super) struct Directory {
    /// For each suffix, the outermost paths that end in it. Two are enough to show that it is ambiguous.
    by_suffix: HashMap<String, Vec<Entry>>,
}

struct Entry {
    path: String,
    thing: usize,
}

impl Directory {
    pub fn insert(&mut self, path: &str, thing: usize) {
        let depth = |path: &str| path.matches('.').count();
        for suffix in suffixes(path) {
            let best = self.by_suffix.entry(suffix.to_owned()).or_default();
            best.retain(|other| depth(&other.path) <= depth(path));
            if best.len() < 2 && best.iter().all(|other| depth(&other.path) == depth(path) && other.thing != thing) {
                best.push(Entry { path: path.to_owned(), thing });
            }
        }
    }

    pub fn find(&self, name: &str) -> Result<Option<usize>, Error> {
        match self.by_suffix.get(name).map(Vec::as_slice) {
            Some([first, second]) => {
                let error = Error::new(format!("`{name}` could be `{}` or `{}`", first.path, second.path));
                Err(error.with_help("write more of its path"))
            }
            found => Ok(found.and_then(<[_]>::first).map(|found| found.thing)),
        }
    }

    /// The least of `path` that finds it.
    pub fn shortest<'a>(&self, path: &'a str) -> &'a str {
        let finds =
            |suffix: &&str| matches!(self.by_suffix.get(*suffix).map(Vec::as_slice), Some([only]) if only.path == path);
        suffixes(path).find(finds).unwrap_or(path)
    }
}
