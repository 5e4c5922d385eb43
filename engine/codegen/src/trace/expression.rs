//! The expressions of a trace. Each is stored once, so paths and repeated evaluations share them.

use crate::op::{Op, consult};
use crate::{derivative, rounding};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use smallvec::{SmallVec, smallvec};
use std::sync::Arc;

/// The index of an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Array {
    Values,
    Errors,
    /// What a trace is given, and what it hands to its host and gets back.
    Exchange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub array: Array,
    pub index: u32,
}

/// Only `Unordered` and `Identical` can hold of a NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Less,
    LessEqual,
    Equal,
    Unordered,
    /// Equal in every bit.
    Identical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Test {
    pub relation: Relation,
    pub operands: [Value; 2],
}

/// What is too long to be written out in machine code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Routine {
    /// A discrete operation on two operands.
    Discrete(Op),
    /// `Lookup` or `Nearest`, in the table with this number.
    Table(Op, u32),
    /// The error of a smooth operation, from two operands and then their errors.
    Error(Op),
    /// Its derivative by one of two operands.
    Partial(Op, u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// The bits of a number.
    Constant(u64),
    Load(Place),
    /// A smooth operation other than `Select`. A unary one has its operand twice.
    Smooth(Op, [Value; 2]),
    Abs(Value),
    /// The first value if the test holds, and else the second.
    Choose(Test, [Value; 2]),
    Call(Routine, [Value; 4]),
}

#[derive(Debug)]
pub(super) struct Expressions {
    nodes: IndexSet<Node, FxBuildHasher>,
    pub tables: Arc<[Arc<[f64]>]>,
}

impl Value {
    #[inline(always)]
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Relation {
    #[inline(always)]
    pub(super) fn holds(self, a: f64, b: f64) -> bool {
        match self {
            Relation::Less => a < b,
            Relation::LessEqual => a <= b,
            Relation::Equal => a == b,
            Relation::Unordered => a.is_nan() || b.is_nan(),
            Relation::Identical => a.to_bits() == b.to_bits(),
        }
    }

    pub fn of(self, a: Value, b: Value) -> Test {
        Test { relation: self, operands: [a, b] }
    }
}

impl Test {
    #[inline(always)]
    pub(super) fn holds(self, number: impl Fn(Value) -> f64) -> bool {
        self.relation.holds(number(self.operands[0]), number(self.operands[1]))
    }
}

impl Routine {
    #[inline]
    pub(super) fn evaluate(self, [a, b, c, d]: [f64; 4], tables: &[Arc<[f64]>]) -> f64 {
        match self {
            Routine::Discrete(op) => op.apply(a, b, 0.0),
            Routine::Table(op, table) => consult(op, &tables[table as usize], a),
            Routine::Error(op) => rounding::error_of(op, op.apply(a, b, 0.0), [a, b], [c, d]),
            Routine::Partial(op, by) => derivative::partial(op, by.into(), a, b, op.apply(a, b, 0.0)),
        }
    }
}

impl Node {
    pub fn operands(self) -> SmallVec<[Value; 4]> {
        match self {
            Node::Constant(_) | Node::Load(_) => smallvec![],
            Node::Smooth(_, operands) => operands[..].into(),
            Node::Abs(operand) => smallvec![operand],
            Node::Choose(test, arms) => test.operands.into_iter().chain(arms).collect(),
            Node::Call(_, operands) => operands.into(),
        }
    }

    #[inline(always)]
    pub(super) fn evaluate(
        self,
        number: impl Fn(Value) -> f64,
        load: impl FnOnce(Place) -> f64,
        tables: &[Arc<[f64]>],
    ) -> f64 {
        match self {
            Node::Constant(bits) => f64::from_bits(bits),
            Node::Load(place) => load(place),
            Node::Smooth(op, [a, b]) => op.apply(number(a), number(b), 0.0),
            Node::Abs(operand) => number(operand).abs(),
            Node::Choose(test, [yes, no]) => number(if test.holds(&number) { yes } else { no }),
            Node::Call(routine, operands) => routine.evaluate(operands.map(number), tables),
        }
    }
}

impl Expressions {
    pub(super) fn new(tables: &[Arc<[f64]>]) -> Expressions {
        Expressions { nodes: IndexSet::default(), tables: tables.into() }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, value: Value) -> Node {
        self.nodes[value.index()]
    }

    pub(super) fn intern(&mut self, node: Node) -> Value {
        Value(self.nodes.insert_full(node).0 as u32)
    }
}
