//! Typed, copyable handles to the names in a body.

use super::Building;
use super::scope::{Handles, Owner};
use crate::{Expr, Name};
use std::marker::PhantomData;

/// Marks a port that has a value at every time.
#[derive(Clone, Copy, Debug)]
pub enum Signal {}

/// Marks a port that is present only at some microsteps.
#[derive(Clone, Copy, Debug)]
pub enum Event {}

/// Marks a port of a discrete-time actor, which carries events or a signal: see [`Timing`](crate::Timing).
#[derive(Clone, Copy, Debug)]
pub enum Samples {}

/// Something with a dotted path: a handle, or the path as text.
pub trait Named {
    /// The path, from the component or the top level in which the handle is used.
    fn path(&self) -> Name;

    /// Whether its path is `name`. Text can tell without being interned, which takes a lock.
    #[doc(hidden)]
    #[inline]
    fn is_path(&self, name: Name) -> bool {
        self.path() == name
    }

    /// The path as an expression, which for a handle remembers its component.
    #[doc(hidden)]
    fn to_expr(&self) -> Expr {
        self.path().into()
    }
}

impl Named for &str {
    #[inline]
    fn is_path(&self, name: Name) -> bool {
        *self == name.as_str()
    }

    fn path(&self) -> Name {
        Name::new(self)
    }
}

impl Named for String {
    #[inline]
    fn is_path(&self, name: Name) -> bool {
        self == name.as_str()
    }

    fn path(&self) -> Name {
        Name::new(self)
    }
}

impl Named for Name {
    #[inline]
    fn path(&self) -> Name {
        *self
    }
}

/// What a wire of kind `K` may start at.
pub trait Source<K>: Named {}

/// What a wire of kind `K` may end at.
pub trait Sink<K>: Named {}

/// A parameter, a state or a signal.
#[derive(Clone, Copy, Debug)]
pub struct Var(pub(crate) Name, pub(crate) Handles);

impl Named for Var {
    fn path(&self) -> Name {
        let Self(path, _) = *self;
        path
    }

    fn to_expr(&self) -> Expr {
        let Self(path, handles) = *self;
        Expr::handle(path, handles)
    }
}

impl From<Var> for Expr {
    fn from(var: Var) -> Expr {
        var.to_expr()
    }
}

impl Source<Signal> for Var {}

macro_rules! port {
    ($(#[$inner_doc:meta])* $inner:ident, $(#[$outer_doc:meta])* $outer:ident) => {
        $(#[$inner_doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $inner<K = Signal> {
            name: Name,
            instance: Name,
            owner: Owner,
            kind: PhantomData<K>,
        }

        impl<K> $inner<K> {
            pub(crate) fn new(name: Name, body: &Building) -> Self {
                $inner { name, instance: body.outer, owner: body.owner, kind: PhantomData }
            }

            /// The same port, as the body that holds this component sees it.
            pub fn port(&self) -> $outer<K> {
                $outer(self.instance.join(&self.name), Handles::Of(self.owner.outer()), PhantomData)
            }
        }

        impl<K> Named for $inner<K> {
            fn path(&self) -> Name {
                self.name
            }

            fn to_expr(&self) -> Expr {
                Expr::handle(self.name, Handles::Of(self.owner))
            }
        }

        impl<K> From<$inner<K>> for Expr {
            fn from(port: $inner<K>) -> Expr {
                port.to_expr()
            }
        }

        impl<K> Source<K> for $inner<K> {}

        $(#[$outer_doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $outer<K = Signal>(Name, Handles, PhantomData<K>);

        impl<K> $outer<K> {
            /// The port at this dotted path. Its kind is checked when the model is built.
            pub fn named(path: &str) -> Self {
                $outer(Name::new(path), Handles::None, PhantomData)
            }
        }

        impl<K> Named for $outer<K> {
            fn path(&self) -> Name {
                let Self(path, ..) = *self;
                path
            }

            fn to_expr(&self) -> Expr {
                let Self(path, handles, _) = *self;
                Expr::handle(path, handles)
            }
        }
    };
}

port! {
    /// An input port, seen from inside its component.
    Input,
    /// An input port, seen from outside its component.
    In
}

port! {
    /// An output port, seen from inside its component.
    Output,
    /// An output port, seen from outside its component.
    Out
}

impl<K> Sink<K> for In<K> {}
impl<K> Sink<K> for Output<K> {}
impl<K> Source<K> for Out<K> {}
impl Sink<Signal> for In<Samples> {}
impl Sink<Event> for In<Samples> {}
impl Sink<Samples> for In<Signal> {}
impl Sink<Samples> for In<Event> {}
impl Sink<Samples> for Output<Signal> {}
impl Sink<Samples> for Output<Event> {}

impl<K> From<Out<K>> for Expr {
    fn from(port: Out<K>) -> Expr {
        port.to_expr()
    }
}

/// The ports of an actor with a single input and a single output.
#[derive(Clone, Copy, Debug)]
pub struct Siso<U = Signal, Y = Signal> {
    /// The input.
    pub u: In<U>,
    /// The output.
    pub y: Out<Y>,
}
