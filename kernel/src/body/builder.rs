//! Building a body in Rust.

use super::scope::Handles;
use super::{Body, Building, Definition, Instance, Map, Requirement, Wire};
use crate::{Actor, ActorType, Error, Event, Expr, Ident, In, Input, Name, Named, NativeOutput, Out, Output};
use crate::{Place, PortType, Signal, Sink, Source, Transition, Var, descend};
use std::sync::Arc;

/// A reusable actor, defined by filling in a [`Body`].
pub trait Component {
    /// The handles that the enclosing body gets for wiring.
    type Ports;

    /// Declares the actor's ports, variables and behaviour.
    fn define(&self, body: &mut Body) -> Self::Ports;

    /// The name of the component in a saved model. The default is the name of the Rust type.
    fn type_name(&self) -> &str {
        let full = std::any::type_name::<Self>();
        let plain = full.split('<').next().unwrap_or(full);
        plain.rsplit("::").next().filter(|name| Name::new(name).is_identifier()).unwrap_or("Composite")
    }

    /// Sets a parameter to an expression of the *enclosing* body, as `{ type = "Lag", tau = "2*k" }` does in a model
    /// file. A component sees no name from outside, so this is how it follows a parameter there.
    ///
    /// ```
    /// # use epicycle_kernel::{Body, Component};
    /// let decay = |body: &mut Body| {
    ///     let (tau, x) = (body.param("tau", 1), body.state("x", 1));
    ///     body.der(x, -x / tau);
    /// };
    /// let mut model = Body::new("pair");
    /// let k = model.param("k", 3);
    /// model.add("slow", decay.with("tau", 2.0 * k));
    /// ```
    #[track_caller]
    fn with(self, parameter: &str, value: impl Into<Expr>) -> impl Component<Ports = Self::Ports>
    where
        Self: Sized,
    {
        WithArgument { component: self, parameter: Ident::here(parameter), value: value.into().located() }
    }
}

struct WithArgument<C> {
    component: C,
    parameter: Ident,
    value: Expr,
}

impl<C: Component> Component for WithArgument<C> {
    type Ports = C::Ports;

    fn define(&self, body: &mut Body) -> C::Ports {
        let ports = self.component.define(body);
        body.building.arguments.insert(self.parameter.clone(), self.value.clone());
        ports
    }

    fn type_name(&self) -> &str {
        self.component.type_name()
    }
}

/// A closure is a component that is defined where it is used.
impl<P, F: Fn(&mut Body) -> P> Component for F {
    type Ports = P;

    fn define(&self, body: &mut Body) -> P {
        self(body)
    }
}

fn given_twice(name: &str, place: &Place) -> Error {
    Error::new(format!("`{name}` is given twice")).at(place).with_help("remove one")
}

impl Body {
    /// An empty body.
    pub fn new(name: &str) -> Body {
        let mut body = Body::default();
        body.name = name.to_owned();
        body
    }

    /// Declares a constant.
    #[track_caller]
    pub fn param(&mut self, name: &str, value: impl Into<Expr>) -> Var {
        self.variable(|body| &mut body.params, name, value.into())
    }

    /// Demands a condition of the parameters. `remedy` tells the user what to do when it fails.
    #[track_caller]
    pub fn require(&mut self, condition: impl Into<Expr>, remedy: &str) {
        let condition = self.adopt(condition.into());
        self.requirements.push(Requirement { condition, remedy: remedy.to_owned() });
    }

    /// Declares a variable with its initial value.
    #[track_caller]
    pub fn state(&mut self, name: &str, initial: impl Into<Expr>) -> Var {
        self.variable(|body| &mut body.states, name, initial.into())
    }

    /// Defines a signal, as `let` does in a model file. With the name of an output port, it defines that port.
    #[track_caller]
    pub fn signal(&mut self, name: &str, value: impl Into<Expr>) -> Var {
        self.variable(|body| &mut body.lets, name, value.into())
    }

    /// Gives a signal in an algebraic loop the value from which its first solution is looked for.
    #[track_caller]
    pub fn guess(&mut self, signal: impl Named, value: impl Into<Expr>) {
        let signal = self.target(&signal);
        self.variable(|body| &mut body.guesses, &signal, value.into());
    }

    /// Gives the time derivative of a state of this body or an enclosing one.
    #[track_caller]
    pub fn der(&mut self, state: impl Named, rate: impl Into<Expr>) {
        let state = self.target(&state);
        self.variable(|body| &mut body.ders, &state, rate.into());
    }

    /// Adds a condition that must hold while the body is active.
    #[track_caller]
    pub fn invariant(&mut self, condition: impl Into<Expr>) {
        let condition = self.adopt(condition.into());
        self.invariant = Some(self.invariant.take().map_or(condition.clone(), |earlier| earlier & condition));
    }

    /// Declares a signal input: `"u"`, or with a type, `"u: real[3]"`.
    #[track_caller]
    pub fn input(&mut self, declaration: &str) -> Input<Signal> {
        Input::new(self.port(|body| &mut body.inputs, declaration, false), &self.building)
    }

    /// Declares an event input: `"tick"`, or with the type of its value, `"coin: real"`.
    #[track_caller]
    pub fn event_input(&mut self, declaration: &str) -> Input<Event> {
        Input::new(self.port(|body| &mut body.inputs, declaration, true), &self.building)
    }

    /// Declares a signal output and defines it.
    #[track_caller]
    pub fn output(&mut self, declaration: &str, value: impl Into<Expr>) -> Out<Signal> {
        let port = self.signal_output(declaration);
        let value = value.into();
        if value != Expr::from(port) {
            self.signal(&port.path(), value);
        }
        port.port()
    }

    /// Declares a signal output that a wire, the modes or native code will define.
    #[track_caller]
    pub fn signal_output(&mut self, declaration: &str) -> Output<Signal> {
        Output::new(self.port(|body| &mut body.outputs, declaration, false), &self.building)
    }

    /// Declares an event output: `"tick"`, or with the type of its value, `"bump: real"`.
    #[track_caller]
    pub fn event_output(&mut self, declaration: &str) -> Output<Event> {
        Output::new(self.port(|body| &mut body.outputs, declaration, true), &self.building)
    }

    /// Adds an actor, and returns its ports.
    #[track_caller]
    pub fn add<C: Component>(&mut self, name: &str, component: C) -> C::Ports {
        let mut inner = Body::default();
        inner.building.outer = self.building.inner.join(name);
        inner.building.owner = self.building.owner.inner();
        let ports = descend(|| component.define(&mut inner));
        let given = std::mem::take(&mut inner.building.arguments);
        let (kind, mut arguments, definition) = match inner.building.library.take() {
            Some((actor, arguments)) => (actor.name(), arguments, Definition::Library(actor)),
            None => (component.type_name(), Map::default(), Definition::Body(Arc::new(inner))),
        };
        arguments.extend(given);
        self.add_instance(name, Instance { kind: Ident::here(kind), arguments, definition: Some(definition) });
        ports
    }

    /// Adds an actor by the name of its type. Wire it with [`Body::wire`].
    #[track_caller]
    pub fn add_instance(&mut self, name: &str, mut instance: Instance) {
        for value in instance.arguments.values_mut() {
            *value = self.adopt(value.clone());
        }
        self.declare(|body| &mut body.actors, name, instance);
    }

    /// Wires a source to a destination of the same kind.
    ///
    /// ```
    /// # let mut body = epicycle_kernel::Body::new("relay");
    /// let (tick, tock) = (body.event_input("tick"), body.event_output("tock"));
    /// body.connect(tick, tock);
    /// ```
    ///
    /// An event wired to a signal does not compile:
    ///
    /// ```compile_fail,E0277
    /// # let mut body = epicycle_kernel::Body::new("relay");
    /// let (tick, level) = (body.event_input("tick"), body.signal_output("level"));
    /// body.connect(tick, level);
    /// ```
    ///
    /// Nor does a wire that ends at one of the body's own inputs:
    ///
    /// ```compile_fail,E0277
    /// # let mut body = epicycle_kernel::Body::new("relay");
    /// let (tick, tock) = (body.event_input("tick"), body.event_output("tock"));
    /// body.connect(tock, tick);
    /// ```
    #[track_caller]
    pub fn connect<K>(&mut self, from: impl Source<K>, to: impl Sink<K>) {
        let from = self.target(&from);
        let to = self.target(&to);
        self.wires.push(Wire { from: Ident::here(from), to: vec![Ident::here(to)] });
    }

    /// Adds a wire written as in a model file: `"plant.y -> scope.u, y"`.
    #[track_caller]
    pub fn wire(&mut self, text: &str) {
        match Wire::parse(text, &Place::caller()) {
            Ok(wire) => self.wires.push(wire),
            Err(error) => self.blame(error),
        }
    }

    /// Adds a mode, which `fill` defines. The first one is the initial mode.
    #[track_caller]
    pub fn mode<R>(&mut self, name: &str, fill: impl FnOnce(&mut Body) -> R) -> R {
        self.nest(|body| &mut body.modes, name, fill)
    }

    /// Adds a region, which `fill` defines.
    #[track_caller]
    pub fn region<R>(&mut self, name: &str, fill: impl FnOnce(&mut Body) -> R) -> R {
        self.nest(|body| &mut body.regions, name, fill)
    }

    /// Names the initial mode.
    #[track_caller]
    pub fn initial(&mut self, mode: &str) {
        self.initial = Some(Ident::here(mode));
    }

    /// Makes this mode final.
    pub fn make_final(&mut self) {
        self.is_final = true;
    }

    /// Adds an assignment to the entry of this mode.
    #[track_caller]
    pub fn on_entry(&mut self, state: impl Named, value: impl Into<Expr>) {
        let state = self.target(&state);
        self.variable(|body| &mut body.on_entry, &state, value.into());
    }

    /// Adds an assignment to the exit from this mode.
    #[track_caller]
    pub fn on_exit(&mut self, state: impl Named, value: impl Into<Expr>) {
        let state = self.target(&state);
        self.variable(|body| &mut body.on_exit, &state, value.into());
    }

    /// Adds a transition, with a lower priority than those before it.
    #[track_caller]
    pub fn transition(&mut self, mut transition: Transition) {
        for target in std::mem::take(&mut transition.targets) {
            self.adopt(target);
        }
        if let Some(name) = transition.repeated.take() {
            self.blame(given_twice(name.as_str(), &name.place));
        }
        let Transition { on, guard, at, weight, rate, set, emit, .. } = &mut transition;
        let relative = |ident: Ident| Ident::new(self.relative(ident.name), ident.place);
        *on = on.take().map(relative);
        *set = std::mem::take(set).into_iter().map(|(state, value)| (relative(state), value)).collect();
        let optional = [guard, at, weight, rate].into_iter().chain(emit.values_mut()).flatten();
        for value in optional.chain(set.values_mut()) {
            *value = self.adopt(value.clone());
        }
        self.transitions.push(transition);
    }

    /// Gives the body native code, which computes the signals declared with [`Body::computed`].
    pub fn native(&mut self, actor: impl Actor + 'static) {
        self.native.actor = Some(Box::new(actor));
    }

    /// Declares that the body's native code computes `name`: an output port, or else a new real signal, such as the
    /// derivative of a state.
    #[track_caller]
    pub fn computed(&mut self, name: impl Named, how: NativeOutput) -> Var {
        let name = self.relative(name.path());
        self.declare(|body| &mut body.native.outputs, &name, how);
        Var(self.building.inner.join(&name), Handles::Of(self.building.owner))
    }

    /// Makes the component that is being defined an instance of a library actor. Nothing else in this body counts.
    #[track_caller]
    pub fn instance_of<'a>(&mut self, actor: &'static ActorType, arguments: impl IntoIterator<Item = (&'a str, Expr)>) {
        self.building.library =
            Some((actor, arguments.into_iter().map(|(name, value)| (name.into(), value)).collect()));
    }

    /// The handle of an input of the component that is being defined, without declaring it.
    pub fn input_handle<K>(&self, name: &str) -> In<K> {
        Input::new(Name::new(name), &self.building).port()
    }

    /// The handle of an output of the component that is being defined, without declaring it.
    pub fn output_handle<K>(&self, name: &str) -> Out<K> {
        Output::new(Name::new(name), &self.building).port()
    }

    pub(super) fn blame(&mut self, error: Error) {
        self.building.mistake.get_or_insert(error);
    }

    #[track_caller]
    fn declare<T>(&mut self, table: fn(&mut Body) -> &mut Map<T>, name: &str, value: T) {
        if table(self).insert(Ident::here(name), value).is_some() {
            self.blame(given_twice(name, &Place::caller()));
        }
    }

    #[track_caller]
    fn variable(&mut self, table: fn(&mut Body) -> &mut Map<Expr>, name: &str, value: Expr) -> Var {
        let value = self.adopt(value);
        self.declare(table, name, value);
        Var(self.building.inner.join(name), Handles::Of(self.building.owner))
    }

    #[track_caller]
    fn port(&mut self, table: fn(&mut Body) -> &mut Map<PortType>, declaration: &str, event: bool) -> Name {
        let place = Place::caller();
        match PortType::parse_declaration(declaration, &place) {
            Ok((name, kind)) => {
                let pure = event && !declaration.contains(':');
                let kind = if pure { PortType::EVENT } else { PortType { event: event || kind.event, ..kind } };
                self.declare(table, &name.name, kind);
                name.name
            }
            Err(error) => {
                self.blame(error.at(&place));
                Name::new(declaration)
            }
        }
    }

    #[track_caller]
    fn nest<R>(&mut self, table: fn(&mut Body) -> &mut Map<Body>, name: &str, fill: impl FnOnce(&mut Body) -> R) -> R {
        let mut inner = Body::default();
        let Building { outer, owner, .. } = self.building;
        inner.building = Building { inner: self.building.inner.join(name), outer, owner, ..Building::default() };
        let result = descend(|| fill(&mut inner));
        self.declare(table, name, inner);
        result
    }
}
