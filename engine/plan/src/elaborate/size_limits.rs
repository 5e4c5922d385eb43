//! Refuses a model that contains itself, or that would expand beyond the limits, before any of it is expanded.

use super::Subject;
use epicycle_kernel::{Body, Definition, Error, Ident, MAX_HIERARCHY_DEPTH, descend};
use rustc_hash::FxHashMap;

/// How many actors, modes and regions a model may expand to.
const MAX_BODIES: u64 = 5_000_000;

#[derive(Clone, Copy)]
struct Size {
    bodies: u64,
    depth: usize,
}

struct SizeSurvey<'a> {
    model: Subject<'a>,
    /// `None` while a body is being measured.
    sizes: FxHashMap<*const Body, Option<Size>>,
    trail: Vec<(&'a Ident, *const Body)>,
}

pub(super) fn check(model: Subject<'_>) -> Result<(), Error> {
    let mut size_limits = SizeSurvey { model, sizes: FxHashMap::default(), trail: Vec::new() };
    if size_limits.measure(model.body, 0)?.bodies > MAX_BODIES {
        return Err(Error::new(format!(
            "the model expands to more than the limit of {MAX_BODIES} actors, modes and regions"
        ))
        .with_help("look for components that each hold several of the next"));
    }
    model.components.iter().try_for_each(|(name, body)| size_limits.component(name, body, 0).map(drop))
}

impl<'a> SizeSurvey<'a> {
    fn component(&mut self, name: &'a Ident, body: &'a Body, level: usize) -> Result<Size, Error> {
        match self.sizes.get(&(body as *const Body)) {
            Some(Some(size)) => return Ok(*size),
            Some(None) => {
                let circle = self.trail.iter().skip_while(|&&(_, other)| !std::ptr::eq(other, body));
                let circle: Vec<&str> = circle.map(|(name, _)| name.as_str()).collect();
                return Err(Error::new(format!(
                    "the component `{name}` contains itself: {} -> {name}",
                    circle.join(" -> ")
                ))
                .at(&name.place)
                .with_help("remove one of these actors, or give the component a name of its own"));
            }
            None => self.sizes.insert(body, None),
        };
        self.trail.push((name, body));
        let size = self.measure(body, level)?;
        self.trail.pop();
        self.sizes.insert(body, Some(size));
        Ok(size)
    }

    fn measure(&mut self, body: &'a Body, level: usize) -> Result<Size, Error> {
        let mut total = Size { bodies: 1, depth: 0 };
        let nested = body.modes.iter().chain(&body.regions).map(|(name, inner)| (name, None, Some(inner)));
        let model = self.model;
        let actors = body.actors.iter().map(|(name, instance)| {
            let inner = match &instance.definition {
                Some(Definition::Body(inner)) => Some(&**inner),
                Some(_) => None,
                None => model.components.get(&instance.kind).map(|inner| &**inner),
            };
            (name, Some(&instance.kind), inner)
        });
        for (name, kind, inner) in nested.chain(actors) {
            let size = match (kind, inner.filter(|_| level < MAX_HIERARCHY_DEPTH)) {
                (Some(kind), Some(inner)) => descend(|| self.component(kind, inner, level + 1))?,
                (None, Some(inner)) => descend(|| self.measure(inner, level + 1))?,
                (_, None) => Size { bodies: 1, depth: 0 },
            };
            if level + size.depth >= MAX_HIERARCHY_DEPTH {
                return Err(Error::new(format!(
                    "the hierarchy is deeper than the limit of {MAX_HIERARCHY_DEPTH} levels"
                ))
                .at(&name.place)
                .with_help("merge some of the levels"));
            }
            total = Size { bodies: total.bodies.saturating_add(size.bodies), depth: total.depth.max(size.depth + 1) };
        }
        Ok(total)
    }
}
