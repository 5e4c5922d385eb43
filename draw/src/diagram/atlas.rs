//! The sheets of a diagram: one for each distinct body, found level by level.

use crate::words;
use epicycle_kernel::{Body, Definition, Instance, Model};
use std::collections::HashMap;

#[derive(Clone)]
pub(super) struct Sheet<'a> {
    pub body: &'a Body,
    pub title: String,
    depth: usize,
}

/// A queue of sheets. Drawing one adds those that it links to, so that no walk recurses.
pub(super) struct Atlas<'a> {
    pub model: &'a Model,
    sheets: Vec<Sheet<'a>>,
    numbers: HashMap<*const Body, usize>,
    drawn: usize,
    levels: usize,
}

impl<'a> Atlas<'a> {
    pub fn new(model: &'a Model, root: &'a Body, title: &str, levels: usize) -> Atlas<'a> {
        let sheets = vec![Sheet { body: root, title: title.to_owned(), depth: 1 }];
        Atlas { model, sheets, numbers: HashMap::from([(root as *const Body, 0)]), drawn: 0, levels }
    }

    /// The next sheet to draw, and its number.
    pub fn turn(&mut self) -> Option<(usize, Sheet<'a>)> {
        let sheet = self.sheets.get(self.drawn)?.clone();
        self.drawn += 1;
        Some((self.drawn - 1, sheet))
    }

    /// How many sheets are linked to and not drawn yet.
    pub fn waiting(&self) -> usize {
        self.sheets.len() - self.drawn
    }

    /// The sheet of a component, which all its instances share.
    pub fn link_component(&mut self, actor: &'a Instance) -> Option<usize> {
        self.link(component(self.model, actor)?, words::name(&actor.kind))
    }

    /// The sheet of a mode or region, at `path` within the sheet that is being drawn.
    pub fn link_part(&mut self, path: &str, body: &'a Body) -> Option<usize> {
        let title = format!("{}.{}", self.sheets[self.drawn - 1].title, words::name(path));
        let skipped = title.chars().count().saturating_sub(80);
        let tail = || std::iter::once('…').chain(title.chars().skip(skipped)).collect();
        self.link(body, if skipped > 0 { tail() } else { title })
    }

    fn link(&mut self, body: &'a Body, title: String) -> Option<usize> {
        let depth = self.sheets[self.drawn - 1].depth + 1;
        (depth <= self.levels).then(|| {
            *self.numbers.entry(body).or_insert_with(|| {
                self.sheets.push(Sheet { body, title, depth });
                self.sheets.len() - 1
            })
        })
    }
}

/// The body of an actor that is not from a library.
pub(super) fn component<'a>(model: &'a Model, actor: &'a Instance) -> Option<&'a Body> {
    match &actor.definition {
        Some(Definition::Body(body)) => Some(body),
        Some(_) => None,
        None => model.components.get(actor.kind.as_str()).map(|body| &**body),
    }
}
