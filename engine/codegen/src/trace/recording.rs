//! Builds the expressions of one path, and follows their values to tell which way each test goes.

use super::expression::{Array, Expressions, Node, Place, Relation, Routine, Test, Value};
use crate::op::Op;
use rustc_hash::FxHashMap;

/// An operation on a choice among this many constants is done on each of them. A sign is one of three.
const MOST_CONSTANTS: usize = 4;

/// The computation must depend on numbers only through [`holds`](Recording::holds), so that after the same answers it
/// always makes the same test.
pub struct Recording<'a> {
    expressions: &'a mut Expressions,
    arrays: [Vec<f64>; 3],
    numbers: FxHashMap<Value, f64>,
    answers: FxHashMap<Test, bool>,
    turns: Vec<Turn>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Store {
    pub place: Place,
    pub value: Value,
}

#[derive(Debug)]
pub(super) enum Turn {
    Test(Test, bool),
    Call(u32, Vec<Store>),
}

#[derive(Debug)]
pub struct Path {
    pub(super) turns: Vec<Turn>,
}

impl<'a> Recording<'a> {
    pub(super) fn new(expressions: &'a mut Expressions, arrays: [Vec<f64>; 3]) -> Recording<'a> {
        Recording {
            expressions,
            arrays,
            numbers: FxHashMap::default(),
            answers: FxHashMap::default(),
            turns: Vec::new(),
        }
    }

    pub fn finish(self) -> Path {
        Path { turns: self.turns }
    }

    /// What a value is this time. It is for checking a path, and must not steer one.
    pub fn number(&self, value: Value) -> f64 {
        self.numbers[&value]
    }

    pub fn as_constant(&self, value: Value) -> Option<f64> {
        if let Node::Constant(bits) = self.expressions.node(value) { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn constant(&mut self, number: f64) -> Value {
        self.add(Node::Constant(number.to_bits()))
    }

    /// What a place held at the start or, in the exchange, what the host has put there.
    pub fn load(&mut self, array: Array, index: u32) -> Value {
        self.add(Node::Load(Place { array, index }))
    }

    pub fn abs(&mut self, value: Value) -> Value {
        self.add(Node::Abs(value))
    }

    pub fn routine(&mut self, routine: Routine, operands: [Value; 4]) -> Value {
        self.add(Node::Call(routine, operands))
    }

    pub fn choose(&mut self, test: Test, yes: Value, no: Value) -> Value {
        let [a, b] = test.operands;
        match self.answer(test) {
            Some(holds) => return if holds { yes } else { no },
            None if yes == no => return yes,
            None => {}
        }
        let mapped = match (self.as_constant(a), self.as_constant(b)) {
            (Some(_), _) => self.map_constants(b, &mut |it, b| it.choose(test.relation.of(a, b), yes, no)),
            (_, Some(_)) => self.map_constants(a, &mut |it, a| it.choose(test.relation.of(a, b), yes, no)),
            _ => None,
        };
        mapped.unwrap_or_else(|| self.add(Node::Choose(test, [yes, no])))
    }

    /// Tells which way a test goes, and keeps the path to that way.
    pub fn holds(&mut self, test: Test) -> bool {
        let [one, zero] = [1.0, 0.0].map(|number| self.constant(number));
        let truth = self.choose(test, one, zero);
        let (test, sense) = match self.expressions.node(truth) {
            Node::Choose(test, arms) if arms == [one, zero] => (test, true),
            Node::Choose(test, arms) if arms == [zero, one] => (test, false),
            Node::Constant(_) => return truth == one,
            _ => (Relation::Equal.of(truth, one), true),
        };
        let answer = self.answer(test).unwrap_or_else(|| {
            let answer = test.holds(|value| self.number(value));
            self.answers.insert(test, answer);
            self.turns.push(Turn::Test(test, answer));
            answer
        });
        answer == sense
    }

    /// Whether either is NaN. That seldom changes, so the path keeps to it, and comparisons need not allow for it.
    pub fn is_undefined(&mut self, a: Value, b: Value) -> bool {
        let is_open = |value: Value| self.constants_in(value).is_none();
        match (is_open(a), is_open(b)) {
            (true, true) => self.holds(Relation::Unordered.of(a, b)),
            _ => self.holds(Relation::Unordered.of(a, a)) || self.holds(Relation::Unordered.of(b, b)),
        }
    }

    /// A whole number below `count`, to which the path then keeps.
    pub fn whole_number(&mut self, value: Value, count: u32) -> u32 {
        let mut range = 0..count;
        while range.len() > 1 {
            let middle = range.start.midpoint(range.end);
            let bound = self.constant(f64::from(middle));
            range = if self.holds(Relation::Less.of(value, bound)) { range.start..middle } else { middle..range.end };
        }
        range.start
    }

    pub fn table_length(&self, table: Value) -> Option<usize> {
        Some(self.expressions.tables.get(self.as_constant(table)? as usize)?.len())
    }

    /// Has the host act here, after `stores` to the exchange. `results` are what it leaves there this time.
    pub fn call(&mut self, call: u32, stores: Vec<Store>, results: impl IntoIterator<Item = (u32, f64)>) {
        self.turns.push(Turn::Call(call, stores));
        let exchange = &mut self.arrays[Array::Exchange as usize];
        for (index, number) in results {
            exchange.resize(exchange.len().max(index as usize + 1), 0.0);
            exchange[index as usize] = number;
        }
    }

    /// As `Op::apply`. It gives nothing for a call, or for a table that is not always the same one.
    pub fn apply(&mut self, op: Op, [a, b, c]: [Value; 3]) -> Option<Value> {
        let [one, zero, undefined] = [1.0, 0.0, f64::NAN].map(|number| self.constant(number));
        let b = if op.arity() < 2 { a } else { b };
        Some(match op {
            Op::Call | Op::Slope => return None,
            Op::Copy | Op::Latch => a,
            Op::Lookup | Op::Nearest => self.routine(Routine::Table(op, self.as_constant(a)? as u32), [b; 4]),
            Op::Select | Op::Sign | Op::Side | Op::SideAt if self.is_undefined(a, a) => undefined,
            Op::Less | Op::LessEqual | Op::Equal if self.is_undefined(a, b) => undefined,
            Op::Select => self.choose(Relation::Equal.of(a, zero), c, b),
            Op::Less => self.choose(Relation::Less.of(a, b), one, zero),
            Op::LessEqual => self.choose(Relation::LessEqual.of(a, b), one, zero),
            Op::Equal => self.choose(Relation::Equal.of(a, b), one, zero),
            Op::Not => self.smooth(Op::Sub, one, a),
            Op::Sign | Op::Side | Op::SideAt => {
                let minus_one = self.constant(-1.0);
                let unless_positive = self.choose(Relation::Less.of(a, zero), minus_one, zero);
                self.choose(Relation::Less.of(zero, a), one, unless_positive)
            }
            Op::Given => self.choose(Relation::Unordered.of(a, a), zero, one),
            Op::Finite if self.is_finite(a) => one,
            Op::Finite => undefined,
            Op::Floor | Op::Round | Op::Random => self.routine(Routine::Discrete(op), [a, b, a, a]),
            _ => self.smooth(op, a, b),
        })
    }

    /// A unary operation takes its operand twice.
    pub fn smooth(&mut self, op: Op, a: Value, b: Value) -> Value {
        let mapped = match (self.as_constant(a), self.as_constant(b)) {
            (Some(_), Some(_)) => None,
            (Some(_), _) => self.map_constants(b, &mut |it, b| it.smooth(op, a, b)),
            (_, Some(_)) => self.map_constants(a, &mut |it, a| it.smooth(op, a, b)),
            _ => None,
        };
        mapped.unwrap_or_else(|| self.add(Node::Smooth(op, [a, b])))
    }

    pub fn is_finite(&mut self, value: Value) -> bool {
        let size = self.abs(value);
        let infinity = self.constant(f64::INFINITY);
        self.holds(Relation::Less.of(size, infinity))
    }

    fn answer(&self, test: Test) -> Option<bool> {
        match test.operands.map(|value| self.as_constant(value)) {
            [Some(a), Some(b)] => Some(test.relation.holds(a, b)),
            _ if test.relation == Relation::Identical && test.operands[0] == test.operands[1] => Some(true),
            _ if test.relation == Relation::Unordered && test.operands.iter().all(|&it| self.is_never_nan(it)) => {
                Some(false)
            }
            _ => self.answers.get(&test).copied(),
        }
    }

    fn is_never_nan(&self, value: Value) -> bool {
        match self.expressions.node(value) {
            Node::Constant(bits) => !f64::from_bits(bits).is_nan(),
            Node::Choose(_, arms) => self.constants_in(value).is_some() && arms.iter().all(|&it| self.is_never_nan(it)),
            _ => false,
        }
    }

    /// How many constants a value chooses among, if it is nothing but a small such choice.
    fn constants_in(&self, value: Value) -> Option<usize> {
        let mut open = vec![value];
        let mut count = 0;
        while let Some(value) = open.pop() {
            match self.expressions.node(value) {
                _ if count + open.len() >= MOST_CONSTANTS => return None,
                Node::Constant(_) => count += 1,
                Node::Choose(_, arms) => open.extend(arms),
                _ => return None,
            }
        }
        Some(count)
    }

    fn map_constants(&mut self, value: Value, each: &mut dyn FnMut(&mut Self, Value) -> Value) -> Option<Value> {
        self.constants_in(value)?;
        let Node::Choose(test, [yes, no]) = self.expressions.node(value) else { return Some(each(self, value)) };
        let [yes, no] = [self.map_constants(yes, each)?, self.map_constants(no, each)?];
        Some(self.choose(test, yes, no))
    }

    fn add(&mut self, node: Node) -> Value {
        let load = |place: Place| self.arrays[place.array as usize][place.index as usize];
        let number = node.evaluate(|value| self.number(value), load, &self.expressions.tables);
        let is_constant =
            !matches!(node, Node::Load(_)) && node.operands().iter().all(|&it| self.as_constant(it).is_some());
        let value = self.expressions.intern(if is_constant { Node::Constant(number.to_bits()) } else { node });
        self.numbers.insert(value, number);
        value
    }
}
