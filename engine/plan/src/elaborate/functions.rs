//! The built-in functions.

use super::Elaborator;
use super::expression::{Context, View};
use crate::graph::{Graph, Id, Moment, ONE, Traits, UNDEFINED, ZERO};
use crate::ids::{Global, ModeId, Slot};
use crate::ir::{Edge, EdgeMemory, RandomStream, Role, Write};
use crate::names::MemoryKind;
use crate::names::{ScopeId, Value, spelling};
use epicycle_codegen::op::Op;
use epicycle_kernel::ValueType::{Bool, Real};
use epicycle_kernel::{BinaryOp, Error, Expr, ExprKind, Function, Ident, Shape};

impl Elaborator<'_> {
    pub(super) fn lower_call(
        &mut self,
        function: Function,
        arguments: &[Expr],
        context: &mut Context,
    ) -> Result<Value, Error> {
        let name = function.name();
        let arity = function.arity();
        if !arity.contains(&arguments.len()) {
            let wanted = format!("{}{}", if arity.start() == arity.end() { "" } else { "at least " }, arity.start());
            let plural = if *arity.start() == 1 { "" } else { "s" };
            return Err(Error::new(format!("`{name}` takes {wanted} argument{plural}, but has {}", arguments.len())));
        }
        match function {
            Function::Present | Function::Rises if context.view == View::Constant => {
                Err(Error::new(format!("`{name}` has no value before the run starts")).with_help("use it in a guard"))
            }
            Function::Present => {
                let ExprKind::Name(port) = arguments[0].kind() else {
                    return Err(not_an_event(&spelling(&arguments[0])));
                };
                let present = self.event_presence(context.scope, &Ident::new(*port, arguments[0].place().clone()))?;
                let read = if context.view == View::Action { self.for_action(present, present, Bool) } else { present };
                Ok(Value::scalar(Bool, read))
            }
            Function::Rises => self.lower_rises(&arguments[0], context),
            Function::Like => self.lower_like(&arguments[0], &arguments[1..], context),
            Function::Len => {
                let length = match self.lower(&arguments[0], context)?.shape {
                    Shape::Vector(length) | Shape::Matrix(length, _) => length,
                    _ => 1,
                };
                Ok(Value::scalar(Real, self.graph.constant(length as f64)))
            }
            Function::Locate => self.lower_locate(&arguments[0], &arguments[1], context),
            _ => {
                let values: Vec<Value> =
                    arguments.iter().map(|it| self.lower_as(Real, it, context)).collect::<Result<_, _>>()?;
                self.lower_numeric(function, &values, context)
            }
        }
    }

    fn lower_numeric(&mut self, function: Function, values: &[Value], context: &mut Context) -> Result<Value, Error> {
        let moment = context.moment();
        let first = &values[0];
        let pair = move |graph: &mut Graph, a: Id, b: Id| match function {
            Function::Min => graph.extreme(BinaryOp::Lt, a, b, moment),
            Function::Max => graph.extreme(BinaryOp::Gt, a, b, moment),
            Function::Atan2 => graph.binary(Op::Atan2, a, b),
            _ => graph.hypot(a, b, moment),
        };
        match (function, values) {
            (Function::Min | Function::Max, [array]) => {
                let extreme = array.nodes.iter().copied().reduce(|a, b| pair(&mut self.graph, a, b));
                Ok(Value::scalar(Real, extreme.ok_or_else(|| Error::new("an empty array has no extreme"))?))
            }
            (Function::Min | Function::Max | Function::Atan2 | Function::Hypot, [_, rest @ ..]) => {
                rest.iter().try_fold(first.clone(), |so_far, next| {
                    self.zip(Real, [&so_far, next], |graph, [a, b]| pair(graph, a, b))
                })
            }
            (Function::Clamp, [_, low, high]) => self.zip(Real, [first, low, high], |graph, [x, low, high]| {
                let below = graph.extreme(BinaryOp::Lt, x, high, moment);
                let is_low = graph.compare(BinaryOp::Lt, x, low, moment);
                let clamped = graph.select(is_low, low, below);
                let crossed = graph.compare(BinaryOp::Gt, low, high, moment);
                graph.select(crossed, UNDEFINED, clamped)
            }),
            (Function::Sum, _) => Ok(Value::scalar(Real, self.sum_of_products(first.nodes.iter().map(|&a| (a, ONE))))),
            (Function::Dot, [_, second]) => {
                let products = self.zip(Real, [first, second], |graph, [a, b]| graph.binary(Op::Mul, a, b))?;
                self.lower_numeric(Function::Sum, &[products], context)
            }
            (Function::Norm, _) if first.nodes.len() == 1 => {
                Ok(Value::scalar(Real, self.graph.abs(first.nodes[0], moment)))
            }
            (Function::Norm, _) => {
                let squares = self.sum_of_products(first.nodes.iter().map(|&a| (a, a)));
                Ok(Value::scalar(Real, elementary(&mut self.graph, Function::Sqrt, squares, moment)))
            }
            (Function::Uniform | Function::Normal | Function::Exponential, _) => {
                self.lower_draw(function, values, context)
            }
            _ => self.zip(Real, [first], |graph, [a]| elementary(graph, function, a, moment)),
        }
    }

    pub(super) fn event_presence(&mut self, scope: ScopeId, port: &Ident) -> Result<Id, Error> {
        let id = self.names.resolve(scope, port)?;
        self.names.symbols[id as usize].is_read = true;
        self.presence(id).ok_or_else(|| not_an_event(port.as_str()).at(&port.place))
    }

    fn lower_rises(&mut self, condition: &Expr, context: &Context) -> Result<Value, Error> {
        let (at, after) = self.lower_condition(condition, context.scope, context.mode)?;
        let within = context.mode;
        let now = self.graph.or(at, after);
        let before = match self.edges.get(&(within, now, after)) {
            Some(&before) => before,
            None => {
                let before = self.slot(Role::Bookkeeping, EdgeMemory::True.encode());
                self.edges.insert((within, now, after), before);
                let [now, after] = [now, after].map(|holds| self.while_active(within, holds, ONE));
                self.items.edges.push(Edge { within, before, now, after });
                before
            }
        };
        self.remember(before, context.scope, MemoryKind::Edge(condition.clone(), Global(within)));
        let held = self.read(before);
        let rises = self.graph.select(held, ZERO, now);
        let read = if context.view == View::Action { self.graph.settled(rises, false) } else { rises };
        Ok(Value::scalar(Bool, read))
    }

    /// Whether a condition holds at the instant, and just after it.
    pub(super) fn lower_condition(
        &mut self,
        condition: &Expr,
        scope: ScopeId,
        mode: ModeId,
    ) -> Result<(Id, Id), Error> {
        let after = self.lower_scalar(Bool, condition, &mut Context::new(self, scope, View::Flow).in_mode(mode))?;
        let at = self.lower_scalar(Bool, condition, &mut Context::new(self, scope, View::Guard).in_mode(mode))?;
        Ok((at, after))
    }

    fn lower_locate(&mut self, knots: &Expr, position: &Expr, context: &mut Context) -> Result<Value, Error> {
        let sorted = self.lower(knots, context)?;
        let moment = context.moment();
        let position = self.lower_as(Real, position, context)?;
        let table = sorted.table.map(|table| (table, self.constants.tables[table as usize].clone()));
        let increases = table.as_ref().is_none_or(|(_, knots)| knots.is_sorted_by(|a, b| a < b));
        if sorted.kind != Real || !matches!(sorted.shape, Shape::Vector(1..)) || !increases {
            return Err(Error::new("`locate` needs a vector of increasing numbers").at(knots.place()));
        }
        self.zip(Real, [&position], |graph, [x]| match &table {
            Some((table, knots)) => {
                let table = graph.constant(f64::from(*table));
                graph.locate(table, knots.len(), x, moment)
            }
            None => sorted.nodes.iter().fold(ZERO, |count, &knot| {
                let passed = graph.compare(BinaryOp::Ge, x, knot, moment);
                graph.binary(Op::Add, count, passed)
            }),
        })
    }

    fn lower_draw(&mut self, function: Function, values: &[Value], context: &mut Context) -> Result<Value, Error> {
        let Some((scope, name)) = &context.drawer else {
            return Err(Error::new(format!("`{}` draws only in an initial value or an action", function.name()))
                .with_help("draw into a state, and read that here"));
        };
        let stream = self.stream(*scope, &format!("{name}#{}", context.advance.len()));
        let key = self.read(stream.key);
        let mut count = self.read(stream.count);
        let mut draw = |graph: &mut Graph| {
            count = graph.binary(Op::Add, count, ONE);
            graph.binary(Op::Random, key, count)
        };
        let drawn = self.zip(Real, [&values[0], &values[values.len() - 1]], |graph, [a, b]| {
            let unit = draw(graph);
            let (spread, offset, valid) = match function {
                Function::Uniform => {
                    let width = graph.binary(Op::Sub, b, a);
                    (graph.binary(Op::Mul, width, unit), a, width)
                }
                Function::Normal => {
                    let second = draw(graph);
                    let standard = box_muller(graph, unit, second);
                    (graph.binary(Op::Mul, b, standard), a, b)
                }
                _ => {
                    let wait = unit_exponential(graph, unit);
                    (graph.binary(Op::Div, wait, a), ZERO, a)
                }
            };
            let value = graph.binary(Op::Add, offset, spread);
            let valid = graph.binary(Op::LessEqual, ZERO, valid);
            graph.select(valid, value, UNDEFINED)
        })?;
        context.advance.push(Write { slot: stream.count, value: count });
        Ok(drawn)
    }

    /// The writes that put a fresh draw with mean 1 from the exponential distribution into `slot`.
    pub(super) fn redraw_wait(&mut self, stream: RandomStream, slot: Slot) -> [Write; 2] {
        let key = self.read(stream.key);
        let count = self.graph.var(stream.count, Traits::CHANGING);
        let unit = self.graph.binary(Op::Random, key, count);
        let wait = unit_exponential(&mut self.graph, unit);
        [Write { slot, value: wait }, Write { slot: stream.count, value: self.graph.binary(Op::Add, count, ONE) }]
    }
}

fn not_an_event(text: &str) -> Error {
    Error::new(format!("`{text}` is not an event port")).with_help("a condition on a signal belongs in `guard`")
}

fn unit_exponential(graph: &mut Graph, unit: Id) -> Id {
    let logarithm = graph.unary(Op::Ln, unit);
    graph.unary(Op::Neg, logarithm)
}

fn box_muller(graph: &mut Graph, first: Id, second: Id) -> Id {
    let wait = unit_exponential(graph, first);
    let square = graph.binary(Op::Add, wait, wait);
    let angle = graph.with_constant(Op::Mul, second, std::f64::consts::TAU);
    let radius = graph.unary(Op::Sqrt, square);
    let cosine = graph.unary(Op::Cos, angle);
    graph.binary(Op::Mul, radius, cosine)
}

fn elementary(graph: &mut Graph, function: Function, a: Id, moment: Moment) -> Id {
    let op = match function {
        Function::Abs => return graph.abs(a, moment),
        Function::Sign => return graph.side(a, ZERO, moment),
        Function::Floor => return graph.floor(a, moment),
        Function::Ceil => return graph.ceil(a, moment),
        Function::Round => return graph.round(a, moment),
        Function::Asin => return graph.arcsine(Op::Asin, a, moment),
        Function::Acos => return graph.arcsine(Op::Acos, a, moment),
        Function::Sqrt => {
            let half = graph.constant(0.5);
            return graph.power(a, half, moment);
        }
        Function::Sin => Op::Sin,
        Function::Cos => Op::Cos,
        Function::Tan => Op::Tan,
        Function::Atan => Op::Atan,
        Function::Sinh => Op::Sinh,
        Function::Cosh => Op::Cosh,
        Function::Tanh => Op::Tanh,
        Function::Exp => Op::Exp,
        Function::Ln => Op::Ln,
        Function::Log10 => Op::Log10,
        other => unreachable!("`{}` is not a function of one real", other.name()),
    };
    graph.unary(op, a)
}
