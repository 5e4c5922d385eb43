//! The one declaration from which a library actor's type, reference page and Rust builder all come.

use crate::body::scope::Handles;
use crate::{ActorType, Timing};
use crate::{Arguments, Body, Event, Expr, In, Input, Name, Named, Out, Output, Samples, Signal, Token, Var};
use std::marker::PhantomData;

/// Declares an actor for model files and for Rust at once.
///
/// ```
/// # use epicycle_kernel::{Body, Registry, actor};
/// actor! {
///     /// A first-order lag: `tau * y' = u - y`.
///     pub Lag(
///         /// The time constant.
///         tau: Number,
///     ) {
///         /// The output at the start.
///         initial: Number = "0",
///     }
///     ports {
///         /// The input.
///         u: In = "real",
///         /// The output.
///         y: Out = "real",
///     }
///     define(body, arguments) {
///         body.require(tau.gt(0), "give a positive time constant");
///         body.state("y", initial);
///         body.der(y, (u - y) / tau);
///     }
/// }
///
/// Registry::default().register(Lag::TYPE)?;
/// let lag = Body::new("model").add("lag", Lag::new(5.0).initial(1.0));
/// # Ok::<(), epicycle_kernel::Error>(())
/// ```
///
/// - The parameters in round brackets are the arguments of `new`, and each one in braces gets a method. Each is of a
///   [`ParamKind`](crate::ParamKind). A model file may leave out one that has a default, or `= None`.
/// - A port is `In`, `Out`, `In<Event>`, `Out<Event>` or a [`Numbered`] family of one of them, with its
///   [`PortType`](crate::PortType) as a model file writes it. `In<Samples>` and `Out<Samples>` carry events or
///   signals, as [`Arguments::timing`] says.
/// - `define` fills in the [`Body`], and may return an [`Error`](crate::Error) with `?`. Each port is a variable in
///   it. So is each parameter: a `&str` for `Text`, and otherwise a [`Var`](crate::Var).
#[macro_export]
macro_rules! actor {
    (
        $(#[doc = $doc:literal])*
        $visibility:vis $name:ident(
            $($(#[doc = $first_doc:literal])* $first:ident: $first_kind:ident $(= $first_default:tt)?),* $(,)?
        ) $({
            $($(#[doc = $more_doc:literal])* $more:ident: $more_kind:ident = $more_default:tt),* $(,)?
        })?
        ports {
            $($(#[doc = $port_doc:literal])* $port:ident: $handle:ty = $port_type:literal),* $(,)?
        }
        define($body:ident, $arguments:ident) $define:block
    ) => {
        $(#[doc = $doc])*
        #[doc = "\n# Ports\n"]
        $(#[doc = concat!("- `", stringify!($port), "` (`", $port_type, "`):", $($port_doc),*)])*
        #[derive(Clone, Debug)]
        #[must_use]
        $visibility struct $name(::std::vec::Vec<(&'static str, $crate::Expr)>);

        const _: () = {
            #[allow(unused_imports)]
            use $crate::{Event, In, Numbered, Out, Samples, Signal};

            #[allow(dead_code, non_snake_case, clippy::new_without_default)]
            impl $name {
                /// The type that model files name, to add to a registry.
                pub const TYPE: &'static $crate::ActorType = &$crate::ActorType::new(
                    stringify!($name),
                    concat!($($doc, "\n"),*),
                    &[
                        $($crate::actor!(@spec $first $first_kind [$($first_doc)*] $($first_default)?),)*
                        $($($crate::actor!(@spec $more $more_kind [$($more_doc)*] $more_default),)*)?
                    ],
                    $name::define_instance,
                )
                .with_ports(&[
                    $($crate::PortSpec::of::<$handle>(stringify!($port), $port_type, concat!($($port_doc),*))),*
                ]);

                /// An instance to add to a body.
                #[doc = ""]
                $(#[doc = concat!("- `", stringify!($first), "`:", $($first_doc),*)])*
                pub fn new($($first: $crate::actor!(@type $first_kind)),*) -> $name {
                    $name(::std::vec![$((stringify!($first), $crate::actor!(@value $first_kind $first))),*])
                }

                $($(
                    $(#[doc = $more_doc])*
                    pub fn $more(mut self, $more: $crate::actor!(@type $more_kind)) -> $name {
                        self.0.push((stringify!($more), $crate::actor!(@value $more_kind $more)));
                        self
                    }
                )*)?

                #[allow(unused_variables)]
                fn define_instance(
                    $arguments: &$crate::Arguments,
                    $body: &mut $crate::Body,
                ) -> ::std::result::Result<(), $crate::Error> {
                    $(let $first = $crate::actor!(@read $first_kind $arguments $first);)*
                    $($(let $more = $crate::actor!(@read $more_kind $arguments $more);)*)?
                    $(let $port = <$handle as $crate::declare::Port>::declare($body, stringify!($port), $port_type);)*
                    $define
                    $crate::declare::finish($body, $arguments, $name::TYPE);
                    Ok(())
                }
            }

            /// The handles for wiring.
            #[derive(Clone, Copy, Debug)]
            #[allow(dead_code)]
            #[non_exhaustive]
            pub struct Ports {
                $($(#[doc = $port_doc])* pub $port: $handle,)*
            }

            impl $crate::Component for $name {
                type Ports = Ports;

                fn define(&self, body: &mut $crate::Body) -> Ports {
                    body.instance_of($name::TYPE, self.0.iter().cloned());
                    Ports { $($port: $crate::declare::Port::handle(body, stringify!($port))),* }
                }
            }
        };
    };
    (@spec $name:ident $kind:ident [$($doc:literal)*]) => {
        $crate::ParamSpec::required(stringify!($name), $crate::ParamKind::$kind, concat!($($doc),*))
    };
    (@spec $name:ident $kind:ident [$($doc:literal)*] None) => {
        $crate::ParamSpec::optional(stringify!($name), $crate::ParamKind::$kind, None, concat!($($doc),*))
    };
    (@spec $name:ident $kind:ident [$($doc:literal)*] $default:literal) => {
        $crate::ParamSpec::optional(stringify!($name), $crate::ParamKind::$kind, Some($default), concat!($($doc),*))
    };
    (@type Number) => { impl ::std::convert::Into<$crate::Expr> };
    (@type Text) => { &str };
    (@type NumbersOrTexts) => { impl ::std::iter::IntoIterator<Item = impl ::std::convert::Into<$crate::Token>> };
    (@value Number $value:ident) => { $value.into() };
    (@value Text $value:ident) => { $crate::Expr::text($value) };
    (@value NumbersOrTexts $value:ident) => { $crate::declare::list($value) };
    (@read Text $arguments:ident $name:ident) => { $crate::declare::text($arguments, stringify!($name)) };
    (@read $kind:ident $arguments:ident $name:ident) => { $arguments.param(stringify!($name)) };
}

/// A family of ports `u1`, `u2`, ..., whose number depends on the actor's parameters.
#[derive(Clone, Copy, Debug)]
pub struct Numbered<P> {
    stem: Name,
    port: PhantomData<P>,
}

impl<K> Numbered<In<K>> {
    /// The input with this number, counting from 1.
    pub fn at(&self, number: usize) -> In<K> {
        In::named(&format!("{}{number}", self.stem))
    }
}

impl<K> Numbered<Out<K>> {
    /// The output with this number, counting from 1.
    pub fn at(&self, number: usize) -> Out<K> {
        Out::named(&format!("{}{number}", self.stem))
    }
}

/// A [`Numbered`] family, seen from inside its actor.
#[derive(Clone, Copy, Debug)]
pub struct Family<P> {
    stem: &'static str,
    port_type: &'static str,
    port: PhantomData<P>,
}

impl<P: Port> Family<P> {
    /// Declares the ports numbered 1 to `count`.
    pub fn declare(&self, body: &mut Body, count: usize) -> Vec<P::Inside> {
        let name = |number| Name::new(&format!("{}{number}", self.stem)).as_str();
        (1..=count).map(|number| P::declare(body, name(number), self.port_type)).collect()
    }
}

/// A handle that [`actor!`](crate::actor) can make.
pub trait Port {
    /// The same port, seen from inside.
    type Inside;
    /// Whether it is an input.
    const INPUT: bool;
    /// Whether it stands for a family.
    const NUMBERED: bool = false;
    /// Whether it carries events or a signal, as the actor is used.
    const SAMPLES: bool = false;

    /// The handle for the body that holds the instance.
    fn handle(body: &Body, name: &str) -> Self;

    /// Declares the port in the instance's own body.
    fn declare(body: &mut Body, name: &'static str, port_type: &'static str) -> Self::Inside;
}

macro_rules! ports {
    ($($outside:ty, $inside:ty, $input:literal, $handle:ident, $declare:ident;)*) => {$(
        impl Port for $outside {
            type Inside = $inside;
            const INPUT: bool = $input;

            fn handle(body: &Body, name: &str) -> Self {
                body.$handle(name)
            }

            fn declare(body: &mut Body, name: &'static str, port_type: &'static str) -> $inside {
                body.$declare(&format!("{name}: {port_type}"))
            }
        }
    )*};
}

ports! {
    In<Signal>, Input<Signal>, true, input_handle, input;
    In<Event>, Input<Event>, true, input_handle, event_input;
    Out<Signal>, Output<Signal>, false, output_handle, signal_output;
    Out<Event>, Output<Event>, false, output_handle, event_output;
}

macro_rules! sample_ports {
    ($($outside:ty, $input:literal, $handle:ident, $declare:ident;)*) => {$(
        impl Port for $outside {
            type Inside = Var;
            const INPUT: bool = $input;
            const SAMPLES: bool = true;

            fn handle(body: &Body, name: &str) -> Self {
                body.$handle(name)
            }

            fn declare(body: &mut Body, name: &'static str, port_type: &'static str) -> Var {
                Var(body.$declare(&format!("{name}: {port_type}")).path(), Handles::None)
            }
        }
    )*};
}

sample_ports! {
    In<Samples>, true, input_handle, input;
    Out<Samples>, false, output_handle, signal_output;
}

impl<P: Port + Named> Port for Numbered<P> {
    type Inside = Family<P>;
    const INPUT: bool = P::INPUT;
    const NUMBERED: bool = true;

    fn handle(body: &Body, name: &str) -> Self {
        Numbered { stem: P::handle(body, name).path(), port: PhantomData }
    }

    fn declare(_: &mut Body, stem: &'static str, port_type: &'static str) -> Family<P> {
        Family { stem, port_type, port: PhantomData }
    }
}

/// Makes the ports that carry samples event ports, if that is how the actor is used.
pub fn finish(body: &mut Body, arguments: &Arguments, actor: &ActorType) {
    for spec in actor.ports().iter().filter(|spec| spec.samples && arguments.timing() == Timing::Events) {
        let ports = if spec.input { &mut body.inputs } else { &mut body.outputs };
        ports.get_mut(spec.name).into_iter().for_each(|port| port.event = true);
    }
}

/// A text argument, which is empty if it was left out.
pub fn text<'a>(arguments: &'a Arguments, name: &str) -> &'a str {
    arguments.text(name).unwrap_or_default()
}

/// An array of numbers or texts.
pub fn list(items: impl IntoIterator<Item = impl Into<Token>>) -> Expr {
    Expr::array(items.into_iter().map(|item| match item.into() {
        Token::Text(text) => Expr::text(&text),
        Token::Bool(value) => value.into(),
        Token::Vector(vector) => Expr::array(vector.iter().copied()),
        other => other.as_real().unwrap_or(f64::NAN).into(),
    }))
}
