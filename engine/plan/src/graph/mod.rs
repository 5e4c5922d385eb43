//! The deduplicated graph of scalar operations that all of a model's expressions are traced into.

mod calculus;
mod compare;
mod continuity;
mod domain;
mod terms;

use crate::ids::Slot;
pub use compare::Moment;
pub use domain::Edge;
use epicycle_codegen::op::Op;
use rustc_hash::{FxHashMap, FxHashSet};

/// A node's index. Operands always come before the nodes that use them.
pub type Id = u32;

pub const ZERO: Id = 0;
pub const ONE: Id = 1;
pub const UNDEFINED: Id = 2;
pub const TAU: Id = 3;

/// The time since the start of the step. A clock is its own value at the start of the step, plus this.
pub const TAU_SLOT: Slot = Slot::from_raw_unchecked(0);
/// The model time at the start of the step.
pub const TIME_SLOT: Slot = Slot::from_raw_unchecked(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of a number.
    Const(u64),
    Var(Slot),
    Op(Op, [Id; 3]),
    /// A signal, and whether it is real, that an action must read from the settled program instead of computing it.
    Settled(Id, bool),
}

impl Node {
    pub fn operands(&self) -> &[Id] {
        match self {
            Node::Op(op, operands) => &operands[..op.arity()],
            Node::Settled(signal, _) => std::slice::from_ref(signal),
            _ => &[],
        }
    }
}

/// What a node depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits(u8);

impl Traits {
    pub const CONSTANT: Traits = Traits(0);
    /// On more than parameters.
    pub const CHANGING: Traits = Traits(1);
    /// On time or on a continuous state, perhaps only through a comparison.
    pub const MOVING: Traits = Traits(2 | 1);
    /// On time or on a continuous state, other than through a comparison.
    pub const FLOWING: Traits = Traits(4 | 2 | 1);
    /// On something that only a settled program knows: a side of a surface, a native actor or a loop.
    pub const LATCHED: Traits = Traits(8 | 1);

    pub fn has(self, other: Traits) -> bool {
        self.0 & other.0 == other.0
    }

    pub fn with(self, other: Traits) -> Traits {
        Traits(self.0 | other.0)
    }

    fn through(self, op: Op) -> Traits {
        let frozen = Traits(self.0 & !4);
        match op {
            Op::Side | Op::Finite => frozen.with(Traits::LATCHED),
            Op::SideAt | Op::Latch => frozen,
            _ => self,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Graph {
    nodes: Vec<Node>,
    traits: Vec<Traits>,
    known: FxHashMap<Node, Id>,
}

impl Default for Graph {
    fn default() -> Graph {
        Graph::new()
    }
}

impl Graph {
    pub fn new() -> Graph {
        let mut graph = Graph { nodes: Vec::new(), traits: Vec::new(), known: FxHashMap::default() };
        for value in [0.0, 1.0, f64::NAN] {
            graph.constant(value);
        }
        graph.var(TAU_SLOT, Traits::FLOWING);
        graph
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id as usize]
    }

    pub fn traits(&self, id: Id) -> Traits {
        self.traits[id as usize]
    }

    fn moves(&self, id: Id) -> bool {
        self.traits(id).has(Traits::MOVING)
    }

    pub fn flows(&self, id: Id) -> bool {
        self.traits(id).has(Traits::FLOWING)
    }

    pub fn find(&self, node: Node) -> Option<Id> {
        self.known.get(&node).copied()
    }

    /// Frees the index of nodes. Nothing may be added afterwards.
    pub fn seal(&mut self) {
        self.known = FxHashMap::default();
    }

    pub fn as_constant(&self, id: Id) -> Option<f64> {
        if let Node::Const(bits) = self.node(id) { Some(f64::from_bits(bits)) } else { None }
    }

    fn insert(&mut self, node: Node, traits: Traits) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.traits.push(traits);
            (self.nodes.len() - 1) as Id
        })
    }

    pub fn constant(&mut self, value: f64) -> Id {
        // Adding zero turns -0 into 0.
        let value = if value.is_nan() { f64::NAN } else { value + 0.0 };
        self.insert(Node::Const(value.to_bits()), Traits::CONSTANT)
    }

    pub fn var(&mut self, slot: Slot, traits: Traits) -> Id {
        self.insert(Node::Var(slot), traits)
    }

    pub fn settled(&mut self, signal: Id, real: bool) -> Id {
        self.insert(Node::Settled(signal, real), self.traits(signal))
    }

    /// Adds an operation, folding only what cannot hide a NaN.
    pub fn op(&mut self, op: Op, operands: [Id; 3]) -> Id {
        let [a, b, c] = operands;
        if let [Some(a), Some(b), Some(c)] = operands.map(|id| self.as_constant(id))
            && !matches!(op, Op::Lookup | Op::Nearest)
        {
            // `powf` need not round as `sqrt` does.
            return self.constant(if op == Op::Pow && b == 0.5 { a.sqrt() } else { op.apply(a, b, c) });
        }
        match (op, self.node(a), self.node(b)) {
            (Op::Select, Node::Const(_), _) if a == UNDEFINED => return UNDEFINED,
            (Op::Select, Node::Const(_), _) => return if a == ZERO { c } else { b },
            (Op::Add | Op::Sub, ..) if b == ZERO => return a,
            (Op::Add, ..) if a == ZERO => return b,
            (Op::Sub, ..) if a == ZERO => return self.unary(Op::Neg, b),
            (Op::Mul | Op::Div | Op::Pow, ..) if b == ONE => return a,
            (Op::Mul, ..) if a == ONE => return b,
            (Op::Mul, ..) if a == b => return self.unary(Op::Square, a),
            (Op::Add, _, Node::Op(Op::Neg, [b, ..])) => return self.binary(Op::Sub, a, b),
            (Op::Neg, Node::Op(Op::Neg, [a, ..]), _) => return a,
            (Op::Div, _, Node::Const(bits)) if bits << 12 == 0 && (1.0 / f64::from_bits(bits)).is_normal() => {
                let exact_inverse = self.constant(1.0 / f64::from_bits(bits));
                return self.binary(Op::Mul, a, exact_inverse);
            }
            (Op::Pow, _, Node::Const(bits)) => {
                if let Some(power) = self.simple_power(a, f64::from_bits(bits)) {
                    return power;
                }
            }
            _ => {}
        }
        let traits = operands.iter().fold(Traits::CONSTANT, |all, &id| all.with(self.traits(id)));
        self.insert(Node::Op(op, operands), traits.through(op))
    }

    /// Products are faster than `powf`, and show their roots.
    fn simple_power(&mut self, base: Id, exponent: f64) -> Option<Id> {
        if exponent == 0.5 {
            return Some(self.unary(Op::Sqrt, base));
        }
        if exponent.fract() != 0.0 || !(1.0..=32.0).contains(&exponent.abs()) {
            return None;
        }
        let count = exponent.abs() as u32;
        let mut power = base;
        for bit in (0..count.ilog2()).rev() {
            power = self.unary(Op::Square, power);
            if count >> bit & 1 == 1 {
                power = self.binary(Op::Mul, power, base);
            }
        }
        Some(if exponent < 0.0 { self.binary(Op::Div, ONE, power) } else { power })
    }

    pub fn unary(&mut self, op: Op, a: Id) -> Id {
        self.op(op, [a, ZERO, ZERO])
    }

    pub fn binary(&mut self, op: Op, a: Id, b: Id) -> Id {
        self.op(op, [a, b, ZERO])
    }

    pub fn with_constant(&mut self, op: Op, a: Id, b: f64) -> Id {
        let b = self.constant(b);
        self.binary(op, a, b)
    }

    pub fn select(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        self.op(Op::Select, [condition, then, otherwise])
    }

    /// `a && b`, where `b` does not count if `a` is false.
    pub fn and(&mut self, a: Id, b: Id) -> Id {
        if b == ONE { a } else { self.select(a, b, ZERO) }
    }

    pub fn or(&mut self, a: Id, b: Id) -> Id {
        if b == ZERO || a == b { a } else { self.select(a, ONE, b) }
    }

    /// Adds a node of another graph, or of this one, with new operands.
    pub fn rebuild(&mut self, node: Node, traits: Traits, new: impl Fn(Id) -> Id) -> Id {
        match node {
            Node::Const(_) | Node::Var(_) => self.insert(node, traits),
            Node::Settled(signal, real) => self.settled(new(signal), real),
            Node::Op(op, operands) => {
                self.op(op, std::array::from_fn(|k| if k < op.arity() { new(operands[k]) } else { ZERO }))
            }
        }
    }

    /// The nodes that `roots` depend on, operands first, leaving out those that `skip` and what only they reach.
    pub fn cone(&self, roots: impl IntoIterator<Item = Id>, skip: impl Fn(Id) -> bool) -> Vec<Id> {
        self.cone_through(roots, skip, |_| true)
    }

    /// Like `cone`, but looks at the operands only of the nodes that are `open`.
    pub fn cone_through(
        &self,
        roots: impl IntoIterator<Item = Id>,
        skip: impl Fn(Id) -> bool,
        open: impl Fn(Node) -> bool,
    ) -> Vec<Id> {
        let mut seen = FxHashSet::default();
        let mut order = Vec::new();
        let mut stack: Vec<(Id, bool)> = roots.into_iter().map(|root| (root, false)).collect();
        stack.reverse();
        while let Some((id, finished)) = stack.pop() {
            if finished {
                order.push(id);
            } else if !skip(id) && seen.insert(id) {
                stack.push((id, true));
                if open(self.node(id)) {
                    stack.extend(self.nodes[id as usize].operands().iter().rev().map(|&operand| (operand, false)));
                }
            }
        }
        order
    }

    /// `root` with nodes replaced as `replaced` says. The map grows with every node visited, so that it can be reused.
    pub fn substitute(&mut self, replaced: &mut FxHashMap<Id, Id>, root: Id) -> Id {
        for id in self.cone([root], |id| replaced.contains_key(&id)) {
            let new = self.rebuild(self.node(id), self.traits(id), |operand| replaced[&operand]);
            replaced.insert(id, new);
        }
        replaced[&root]
    }
}
