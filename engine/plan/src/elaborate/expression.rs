//! Checks the types of an expression and traces it into the graph.

use super::{Elaborator, written};
use crate::graph::{Id, Moment, ONE, Traits, UNDEFINED, ZERO};
use crate::ids::ModeId;
use crate::ir::Write;
use crate::names::{ScopeId, SymbolKind, Value, spelling};
use epicycle_codegen::op::Op;
use epicycle_kernel::{BinaryOp, Error, Expr, ExprKind, Ident, Name, Place, Shape, UnaryOp, ValueType, descend};
use rustc_hash::FxHashMap;

/// How many elements one array may have, other than a constant table.
const MAX_ELEMENTS: usize = 4_000_000;
/// How many scalar operations a model may come to.
const MAX_NODES: usize = 40_000_000;

/// What an expression is for, which decides what it may read and how it sees a boundary.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum View {
    /// It reads parameters only.
    Constant,
    /// Everything is judged just after the instant.
    Flow,
    /// Comparisons are judged at the instant, also those that come through boolean signals.
    Guard,
    /// Its own comparisons are judged at the instant, and signals just after it.
    Action,
}

pub(super) struct Context {
    pub scope: ScopeId,
    /// The mode that is active whenever the expression counts.
    pub mode: ModeId,
    pub view: View,
    /// Where random functions are allowed, the scope and the name that their streams come from.
    pub drawer: Option<(ScopeId, String)>,
    /// The writes that move those streams on.
    pub advance: Vec<Write>,
    shared: FxHashMap<usize, (Expr, Value)>,
}

impl Context {
    pub fn new(elaborator: &Elaborator<'_>, scope: ScopeId, view: View) -> Context {
        let mode = elaborator.names.scope(scope).mode;
        Context { scope, mode, view, drawer: None, advance: Vec::new(), shared: FxHashMap::default() }
    }

    pub fn in_mode(self, mode: ModeId) -> Context {
        Context { mode, ..self }
    }

    pub fn drawing(self, scope: ScopeId, name: &str) -> Context {
        Context { drawer: Some((scope, name.to_owned())), ..self }
    }

    pub fn moment(&self) -> Moment {
        if self.view == View::Flow { Moment::After } else { Moment::At }
    }
}

impl Elaborator<'_> {
    pub(super) fn lower(&mut self, expr: &Expr, context: &mut Context) -> Result<Value, Error> {
        let key = expr.shared_key().filter(|_| expr.operands().next().is_some());
        if let Some((_, value)) = key.and_then(|key| context.shared.get(&key)) {
            return Ok(value.clone());
        }
        let draws = context.advance.len();
        let value = descend(|| self.lower_kind(expr, context)).map_err(|error| error.at(expr.place()))?;
        if self.graph.nodes().len() > MAX_NODES {
            return Err(too_many_operations().at(expr.place()));
        }
        self.names.sources.resize(self.graph.nodes().len(), Some(written(expr, context.scope)));
        if let Some(key) = key.filter(|_| context.advance.len() == draws) {
            context.shared.insert(key, (expr.clone(), value.clone()));
        }
        Ok(value)
    }

    pub(super) fn lower_elements(&mut self, expr: &Expr, context: &mut Context) -> Result<Value, Error> {
        let value = self.lower(expr, context)?;
        Ok(self.elements(value))
    }

    /// The value with a node for each element, even if it is a table.
    pub(super) fn elements(&mut self, value: Value) -> Value {
        let Some(table) = value.table else { return value };
        let numbers = self.constants.tables[table as usize].clone();
        Value::new(value.kind, value.shape, numbers.iter().map(|&number| self.graph.constant(number)))
    }

    pub(super) fn lower_as(&mut self, kind: ValueType, expr: &Expr, context: &mut Context) -> Result<Value, Error> {
        let value = self.lower_elements(expr, context)?;
        if value.kind == kind {
            return Ok(value);
        }
        let (wanted, help) = match (kind, value.kind) {
            (ValueType::Bool, ValueType::Real) => ("a condition", "compare it with something, as in `x > 0`"),
            (ValueType::Bool, _) => ("a condition", "compare it with `==`, or test an event with `present`"),
            (_, ValueType::Bool) => ("a number", "convert it with `condition ? 1 : 0`"),
            (_, ValueType::Unit) => ("a number", "a pure event has no value: test it with `present`"),
            _ => ("a number", "use a real value here"),
        };
        let message = format!("expected {wanted}, but `{}` is {}", spelling(expr), value.describe());
        Err(Error::new(message).at(expr.place()).with_help(help))
    }

    pub(super) fn lower_scalar(&mut self, kind: ValueType, expr: &Expr, context: &mut Context) -> Result<Id, Error> {
        let value = self.lower_as(kind, expr, context)?;
        if value.shape == Shape::Scalar {
            return Ok(value.nodes[0]);
        }
        let message = format!("expected one value, but `{}` is {}", spelling(expr), value.describe());
        Err(Error::new(message)
            .at(expr.place())
            .with_help("pick an element, as in `x[0]`, or use `min`, `max` or `norm`"))
    }

    pub(super) fn sized(&self, shape: Shape, place: &Place) -> Result<Shape, Error> {
        if shape.size() <= MAX_ELEMENTS {
            return Ok(shape);
        }
        let error = Error::new(format!("an array of shape {shape} is beyond the limit of {MAX_ELEMENTS} elements"));
        Err(error.at(place).with_help("make it smaller"))
    }

    fn lower_kind(&mut self, expr: &Expr, context: &mut Context) -> Result<Value, Error> {
        Ok(match expr.kind() {
            ExprKind::Number(value) => Value::scalar(ValueType::Real, self.graph.constant(*value)),
            ExprKind::Bool(value) => Value::scalar(ValueType::Bool, if *value { ONE } else { ZERO }),
            ExprKind::Text(text) => {
                let (index, _) = self.constants.texts.insert_full(text.clone());
                Value::scalar(ValueType::Text, self.graph.constant(index as f64))
            }
            ExprKind::Name(name) => self.lower_name(*name, expr.place(), context)?,
            ExprKind::Data(numbers) => Value {
                table: Some(self.table(numbers)),
                ..Value::new(ValueType::Real, Shape::Vector(numbers.len()), [])
            },
            ExprKind::Array(items) => self.lower_array(items, context)?,
            ExprKind::Unary(op, operand) => {
                let (kind, op) =
                    if *op == UnaryOp::Not { (ValueType::Bool, Op::Not) } else { (ValueType::Real, Op::Neg) };
                let operand = self.lower_as(kind, operand, context)?;
                self.zip(kind, [&operand], |graph, [a]| graph.unary(op, a))?
            }
            ExprKind::Binary(op, a, b) => self.lower_binary(*op, a, b, context)?,
            ExprKind::Conditional(condition, then, otherwise) => {
                let condition = self.lower_as(ValueType::Bool, condition, context)?;
                let then = self.lower_elements(then, context)?;
                let otherwise = self.lower_elements(otherwise, context)?;
                same_kind(&then, &otherwise, "the branches of `?:`")?;
                self.zip(then.kind, [&condition, &then, &otherwise], |graph, [a, b, c]| graph.select(a, b, c))?
            }
            ExprKind::Index(array, index) => self.lower_index(array, index, context)?,
            ExprKind::Call(function, arguments) => self.lower_call(*function, arguments, context)?,
            ExprKind::Unparsed(text) => self.lower(&Expr::parse_at(text, expr.place())?, context)?,
            _ => return Err(Error::new("this kind of expression is not supported")),
        })
    }

    fn lower_name(&mut self, name: Name, place: &Place, context: &Context) -> Result<Value, Error> {
        let not_constant = || {
            Error::new(format!("`{name}` is not a parameter, so it has no value before the run starts"))
                .with_help("parameters and initial values read only parameters; a signal belongs in `let`")
        };
        if let Some(id) = self.names.find(context.scope, name) {
            if context.view == View::Constant && self.names.symbol(id).kind != SymbolKind::Param {
                return Err(not_constant());
            }
            return Ok(self.read_symbol(id, context.mode, context.view));
        }
        let node = match name.as_str() {
            "pi" => self.graph.constant(std::f64::consts::PI),
            "inf" => self.graph.constant(f64::INFINITY),
            "t" | "elapsed" if context.view == View::Constant => return Err(not_constant()),
            "t" => self.time(),
            "elapsed" => self.elapsed(context.mode),
            _ => {
                return Err(self.names.unknown(
                    context.scope,
                    &Ident::new(name, place.clone()),
                    &["t", "elapsed", "pi", "inf"],
                ));
            }
        };
        Ok(Value::scalar(ValueType::Real, node))
    }

    fn lower_array(&mut self, items: &[Expr], context: &mut Context) -> Result<Value, Error> {
        let items = items.iter().map(|item| self.lower_elements(item, context)).collect::<Result<Vec<_>, _>>()?;
        let Some(first) = items.first() else { return Ok(Value::new(ValueType::Real, Shape::Vector(0), [])) };
        if let Some(other) = items.iter().find(|item| (item.kind, item.shape) != (first.kind, first.shape)) {
            return Err(Error::new(format!("this array holds both {} and {}", first.describe(), other.describe()))
                .with_help("give every element the same type, and every row the same length"));
        }
        let shape = match first.shape {
            Shape::Scalar => Shape::Vector(items.len()),
            Shape::Vector(columns) => Shape::Matrix(items.len(), columns),
            _ => return Err(Error::new("an array has at most two dimensions").with_help("use a vector or a matrix")),
        };
        let shape = self.sized(shape, &Place::default())?;
        Ok(Value::new(first.kind, shape, items.iter().flat_map(|item| item.nodes.iter().copied())))
    }

    /// Applies `each` element by element. A scalar goes with every element of the others.
    pub(super) fn zip<const N: usize>(
        &mut self,
        kind: ValueType,
        operands: [&Value; N],
        mut each: impl FnMut(&mut crate::graph::Graph, [Id; N]) -> Id,
    ) -> Result<Value, Error> {
        let mut arrays = operands.iter().filter(|operand| operand.shape != Shape::Scalar);
        let shape = arrays.next().map_or(Shape::Scalar, |first| first.shape);
        if let Some(other) = arrays.find(|other| other.shape != shape) {
            return Err(Error::new(format!("the shapes {shape} and {} do not match", other.shape))
                .with_help("combine arrays of one shape, or an array and a scalar"));
        }
        let element = |k: usize| operands.map(|value| value.nodes[if value.shape == Shape::Scalar { 0 } else { k }]);
        Ok(Value::new(kind, shape, (0..shape.size()).map(|k| each(&mut self.graph, element(k)))))
    }

    fn lower_binary(&mut self, op: BinaryOp, a: &Expr, b: &Expr, context: &mut Context) -> Result<Value, Error> {
        use ValueType::{Bool, Real};
        let moment = context.moment();
        if matches!(op, BinaryOp::Eq | BinaryOp::Ne) {
            let a = self.lower_elements(a, context)?;
            let b = self.lower_elements(b, context)?;
            same_kind(&a, &b, "the sides of a comparison")?;
            if matches!(a.kind, ValueType::Unit | ValueType::Token) {
                return Err(Error::new(format!("{} cannot be compared", a.describe()))
                    .with_help("test an event with `present`"));
            }
            return self.zip(Bool, [&a, &b], |graph, [x, y]| match (a.kind, op) {
                (Real, _) => graph.compare(op, x, y, moment),
                (_, BinaryOp::Eq) => graph.binary(Op::Equal, x, y),
                _ => {
                    let equal = graph.binary(Op::Equal, x, y);
                    graph.unary(Op::Not, equal)
                }
            });
        }
        let kind = if matches!(op, BinaryOp::And | BinaryOp::Or) { Bool } else { Real };
        let a = self.lower_as(kind, a, context)?;
        let b = self.lower_as(kind, b, context)?;
        let arithmetic = match op {
            BinaryOp::And => return self.zip(Bool, [&a, &b], |graph, [a, b]| graph.and(a, b)),
            BinaryOp::Or => return self.zip(Bool, [&a, &b], |graph, [a, b]| graph.or(a, b)),
            BinaryOp::Add => Op::Add,
            BinaryOp::Sub => Op::Sub,
            BinaryOp::Div => Op::Div,
            BinaryOp::Pow => return self.zip(Real, [&a, &b], |graph, [a, b]| graph.power(a, b, moment)),
            BinaryOp::Mul => match (a.shape, b.shape) {
                (Shape::Scalar, _) | (_, Shape::Scalar) | (Shape::Vector(_), Shape::Vector(_)) => Op::Mul,
                _ => return self.matrix_product(&a, &b),
            },
            BinaryOp::Rem => {
                return self.zip(Real, [&a, &b], |graph, [a, b]| {
                    let quotient = graph.binary(Op::Div, a, b);
                    let count = graph.floor(quotient, moment);
                    let whole = graph.binary(Op::Mul, count, b);
                    graph.binary(Op::Sub, a, whole)
                });
            }
            relation => return self.zip(Bool, [&a, &b], |graph, [a, b]| graph.compare(relation, a, b, moment)),
        };
        self.zip(Real, [&a, &b], |graph, [a, b]| match arithmetic {
            Op::Mul | Op::Div => graph.product(arithmetic, a, b, moment),
            _ => graph.binary(arithmetic, a, b),
        })
    }

    fn matrix_product(&mut self, a: &Value, b: &Value) -> Result<Value, Error> {
        let (rows, inner, columns, shape) = match (a.shape, b.shape) {
            (Shape::Matrix(r, k), Shape::Matrix(l, c)) if k == l => (r, k, c, Shape::Matrix(r, c)),
            (Shape::Matrix(r, k), Shape::Vector(l)) if k == l => (r, k, 1, Shape::Vector(r)),
            (Shape::Vector(k), Shape::Matrix(l, c)) if k == l => (1, k, c, Shape::Vector(c)),
            (one, other) => {
                return Err(Error::new(format!("the shapes {one} and {other} cannot be multiplied"))
                    .with_help("the left side needs as many columns as the right side has rows"));
            }
        };
        if self.sized(shape, &Place::default())?.size().saturating_mul(inner) > MAX_NODES / 2 {
            return Err(too_many_operations());
        }
        let entry =
            |k: usize| (0..inner).map(move |j| (a.nodes[k / columns * inner + j], b.nodes[j * columns + k % columns]));
        Ok(Value::new(ValueType::Real, shape, (0..rows * columns).map(|k| self.sum_of_products(entry(k)))))
    }

    pub(super) fn sum_of_products(&mut self, pairs: impl Iterator<Item = (Id, Id)>) -> Id {
        pairs.fold(ZERO, |sum, (a, b)| {
            let product = self.graph.binary(Op::Mul, a, b);
            self.graph.binary(Op::Add, sum, product)
        })
    }

    fn lower_index(&mut self, array: &Expr, index: &Expr, context: &mut Context) -> Result<Value, Error> {
        let whole = self.lower(array, context)?;
        let position = self.lower_scalar(ValueType::Real, index, context)?;
        let (count, shape) = match whole.shape {
            Shape::Vector(length) => (length, Shape::Scalar),
            Shape::Matrix(rows, columns) => (rows, Shape::Vector(columns)),
            _ => return Err(Error::new(format!("`{}` is not an array", spelling(array))).with_help("remove the index")),
        };
        if self.graph.traits(position).has(Traits::FLOWING) {
            let error = Error::new(format!("the index `{}` changes continuously", spelling(index))).at(index.place());
            return Err(error.with_help("make it a whole number with `floor` or `locate`"));
        }
        let fixed = self.graph.as_constant(position);
        if let Some(k) = fixed.filter(|k| k.fract() != 0.0 || !(0.0..count as f64).contains(k)) {
            let error = Error::new(format!("`{}` has no element {k}", spelling(array))).at(index.place());
            return Err(error.with_help(format!("it has {count}, and the first is number 0")));
        }
        let width = shape.size();
        if let (Some(k), None) = (fixed, whole.table) {
            return Ok(Value::new(whole.kind, shape, whole.nodes[k as usize * width..][..width].iter().copied()));
        }
        let literal =
            || whole.nodes.iter().map(|&id| self.graph.as_constant(id)).collect::<Option<std::sync::Arc<_>>>();
        let numbers = literal().filter(|_| whole.table.is_none() && shape == Shape::Scalar);
        if let Some(table) = whole.table.or_else(|| numbers.map(|numbers| self.table(&numbers))) {
            let table = self.graph.constant(f64::from(table));
            return Ok(Value::scalar(whole.kind, self.graph.binary(Op::Lookup, table, position)));
        }
        let mut picked = Value::new(whole.kind, shape, vec![UNDEFINED; width]);
        for k in (0..count).rev() {
            let chosen = self.graph.with_constant(Op::Equal, position, k as f64);
            for (node, &element) in picked.nodes.iter_mut().zip(&whole.nodes[k * width..]) {
                *node = self.graph.select(chosen, element, *node);
            }
        }
        Ok(picked)
    }
}

fn too_many_operations() -> Error {
    Error::new(format!("the model comes to more than the limit of {MAX_NODES} operations"))
        .with_help("use smaller arrays")
}

fn same_kind(a: &Value, b: &Value, what: &str) -> Result<(), Error> {
    if a.kind == b.kind {
        return Ok(());
    }
    Err(Error::new(format!("{what} are {} and {}", a.describe(), b.describe())).with_help("give both the same type"))
}
