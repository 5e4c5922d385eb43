//! The trait for models of computation.

use crate::{Body, Error, Expr, Ident, Map};
use std::fmt;
use std::sync::Arc;

/// A model of computation: it gives the actors and wires of a composite their meaning.
pub trait Director: Send + Sync {
    /// The name that a model file gives as the director's `type`.
    fn name(&self) -> &str;

    /// The body that the enclosing director runs in the place of `composite`.
    fn direct(&self, composite: &Body) -> Result<Body, Error>;
}

/// A body's choice of director.
#[derive(Clone)]
#[non_exhaustive]
pub struct DirectorSpec {
    /// The director's type.
    pub kind: Ident,
    /// Its parameters, as expressions in the body's scope.
    pub arguments: Map<Expr>,
    /// The director itself. Where absent, it is looked up by `kind`.
    pub implementation: Option<Arc<dyn Director>>,
}

impl PartialEq for DirectorSpec {
    fn eq(&self, other: &DirectorSpec) -> bool {
        self.kind == other.kind && self.arguments == other.arguments
    }
}

impl fmt::Debug for DirectorSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.kind, self.arguments)
    }
}
