//! Turns handles into the names that a body would use for them, and refuses those of another component.

use super::Body;
use crate::{Error, Expr, ExprKind, Name, Named, Place};
use std::sync::atomic::{AtomicU32, Ordering};

/// The component in which a handle has its meaning. A handle is only a path, and in another component the same path
/// may well name something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Owner {
    /// Tells top-level bodies apart. Tools move finished expressions between those, which is no mistake.
    tree: u32,
    depth: u32,
}

impl Default for Owner {
    fn default() -> Owner {
        static TREES: AtomicU32 = AtomicU32::new(0);
        Owner { tree: TREES.fetch_add(1, Ordering::Relaxed), depth: 0 }
    }
}

impl Owner {
    pub fn inner(self) -> Owner {
        Owner { depth: self.depth.wrapping_add(1), ..self }
    }

    pub fn outer(self) -> Owner {
        Owner { depth: self.depth.wrapping_sub(1), ..self }
    }
}

/// Whose handles an expression holds. It is kept in each node, so that the usual case needs no walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Handles {
    None,
    Of(Owner),
    Mixed,
}

impl Handles {
    pub fn and(self, other: Handles) -> Handles {
        match (self, other) {
            (Handles::None, only) | (only, Handles::None) => only,
            _ if self == other => self,
            _ => Handles::Mixed,
        }
    }
}

impl Body {
    /// A handle's path starts at its component. This is the path as a person would write it in this body.
    pub(super) fn relative(&self, path: Name) -> Name {
        let mut rest = path.as_str();
        for own in self.building.inner.split('.') {
            match rest.split_once('.') {
                Some((first, after)) if first == own => rest = after,
                _ => break,
            }
        }
        if rest.len() == path.len() { path } else { Name::new(rest) }
    }

    /// The name in this body of what is assigned or wired.
    #[track_caller]
    pub(super) fn target(&mut self, target: &impl Named) -> Name {
        self.adopt(target.to_expr());
        self.relative(target.path())
    }

    /// An expression with its handles named as in this body. What was written as text stays as it is.
    #[track_caller]
    pub(super) fn adopt(&mut self, value: Expr) -> Expr {
        let own = self.building.owner;
        if value.handles() == Handles::None || value.handles() == Handles::Of(own) && self.building.inner.is_empty() {
            return value.located();
        }
        let mut stranger = None;
        let adopted = value.rewrite(&mut |part| match (part.kind(), part.handles()) {
            (_, Handles::None) => Some(part.clone()),
            (&ExprKind::Name(path), Handles::Of(owner)) if owner.tree == own.tree => {
                stranger = stranger.or((owner != own).then_some((path, owner)));
                Some(Expr::new(ExprKind::Name(self.relative(path)), part.place().clone()))
            }
            _ => None,
        });
        if let Some((path, owner)) = stranger {
            let (side, help) = if owner.depth < own.depth {
                ("outside this component", "wire it to an input, or give it to a parameter with `Component::with`")
            } else {
                (
                    "inside another component",
                    "make it an output there, and use the handle that `output` or `port` gives",
                )
            };
            self.blame(Error::new(format!("`{path}` is a handle from {side}")).at(&Place::caller()).with_help(help));
        }
        adopted.located()
    }
}
