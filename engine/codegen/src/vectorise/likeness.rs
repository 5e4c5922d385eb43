//! Finds which operations of a tape play the same part in like instances, and lines those up.

use rustc_hash::FxHashMap;

use crate::Equations;
use crate::op::{Op, Reg, mix};
use epicycle_solver::ordering::{Graph, positions};

/// How far downstream two values must be used alike to have the same role.
const ROLE_DEPTH: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operand {
    Node(u32),
    Frozen(Reg),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub op: Op,
    operands: [Operand; 3],
    /// Equal for equal trees of operations, and greater than that of any operand.
    pub shape: u32,
    /// A hash of how the value is used.
    pub role: u64,
    /// Rises from one instance to the next as the order of the states does.
    pub place: f64,
}

impl Node {
    pub fn operands(&self) -> &[Operand] {
        &self.operands[..self.op.arity()]
    }

    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        self.operands().iter().filter_map(|operand| match *operand {
            Operand::Node(node) => Some(node as usize),
            Operand::Frozen(_) => None,
        })
    }
}

/// A tape without calls, as nodes: the states, then `tau`, then the instructions.
pub(super) struct Likeness {
    pub nodes: Vec<Node>,
    pub rates: Vec<Operand>,
    pub states: usize,
}

impl Likeness {
    /// The roles and places are left for `line_up` to find.
    pub fn new(equations: &Equations) -> Self {
        let states = equations.states.len();
        let leaf = Node { op: Op::Call, operands: [Operand::Frozen(0); 3], shape: 1, role: 0, place: f64::NAN };
        let mut nodes = vec![leaf; states];
        nodes.push(Node { shape: 2, ..leaf });
        let mut known: FxHashMap<Reg, u32> =
            equations.states.iter().chain([&equations.tau]).copied().zip(0..).collect();
        let find =
            |known: &FxHashMap<Reg, u32>, reg| known.get(&reg).map_or(Operand::Frozen(reg), |&n| Operand::Node(n));
        let mut shapes = FxHashMap::default();
        for instr in &equations.instrs {
            let mut node = Node { op: instr.op, ..leaf };
            let mut key = [0; 3];
            for (slot, &reg) in instr.operands().iter().enumerate() {
                node.operands[slot] = find(&known, reg);
                key[slot] = shape_of(&nodes, node.operands[slot]);
            }
            if commutes(node.op) && key[0] > key[1] {
                key.swap(0, 1);
                node.operands.swap(0, 1);
            }
            let next = shapes.len() as u32 + 3;
            node.shape = *shapes.entry((node.op, key)).or_insert(next);
            known.insert(instr.out, nodes.len() as u32);
            nodes.push(node);
        }
        Self { nodes, rates: equations.rates.iter().map(|&reg| find(&known, reg)).collect(), states }
    }

    pub fn line_up(&mut self, state_places: impl Iterator<Item = f64>) {
        let nodes = &mut self.nodes;
        nodes.iter_mut().zip(state_places).for_each(|(node, place)| node.place = place);
        for index in self.states + 1..nodes.len() {
            let mut node = nodes[index];
            let places = node.inputs().map(|input| nodes[input].place).filter(|place| !place.is_nan());
            let (sum, count) = places.fold((0.0, 0.0), |(sum, count), place| (sum + place, count + 1.0));
            node.place = sum / count;
            if let [Operand::Node(a), Operand::Node(b)] = *node.operands() {
                let a = &nodes[a as usize];
                let b = &nodes[b as usize];
                if commutes(node.op) && a.shape == b.shape && a.place > b.place {
                    node.operands.swap(0, 1);
                }
            }
            nodes[index] = node;
        }
        // What depends on no state takes its place from what it feeds.
        for (state, &rate) in self.rates.iter().enumerate().take(self.states) {
            if let Operand::Node(rate) = rate
                && nodes[rate as usize].place.is_nan()
            {
                nodes[rate as usize].place = nodes[state].place;
            }
        }
        for index in (0..nodes.len()).rev() {
            let node = nodes[index];
            for input in node.inputs() {
                if nodes[input].place.is_nan() {
                    nodes[input].place = node.place;
                }
            }
        }

        for _ in 0..ROLE_DEPTH {
            let mut roles = vec![0u64; nodes.len()];
            for node in nodes.iter() {
                for (slot, operand) in node.operands().iter().enumerate() {
                    if let Operand::Node(input) = *operand {
                        let usage = mix(node.role.wrapping_add(1 + 4 * node.op as u64 + slot as u64));
                        roles[input as usize] = roles[input as usize].wrapping_add(usage);
                    }
                }
            }
            nodes.iter_mut().zip(roles).for_each(|(node, role)| node.role = role);
        }
    }
}

fn commutes(op: Op) -> bool {
    matches!(op, Op::Add | Op::Mul)
}

fn shape_of(nodes: &[Node], operand: Operand) -> u32 {
    match operand {
        Operand::Node(node) => nodes[node as usize].shape,
        Operand::Frozen(_) => 0,
    }
}

/// Reorders the states and rates so that like states are together, with coupled instances side by side. Loops over
/// them then read memory in order. Small fields, and those with calls, are left alone.
pub fn arrange(equations: &mut Equations) {
    let states = equations.states.len();
    if !super::Lanes::might_suit(equations) || equations.rates.len() != states {
        return;
    }
    let mut likeness = Likeness::new(equations);
    let mut edges = Vec::new();
    for (node, index) in likeness.nodes.iter().zip(0..) {
        edges.extend(node.inputs().filter(|&input| input != states).map(|input| (index, input as u32)));
    }
    for (&rate, state) in likeness.rates.iter().zip(0..) {
        if let Operand::Node(node) = rate {
            edges.push((state, node));
        }
    }
    let places = positions(&Graph::new(likeness.nodes.len(), &edges).sweep(16));
    likeness.line_up(places[..states].iter().map(|&place| f64::from(place)));

    // Kinds go by their mean place, which leaves the odd states at the ends of a row at its ends.
    let kind = |state: usize| (shape_of(&likeness.nodes, likeness.rates[state]), likeness.nodes[state].role);
    let mut totals: FxHashMap<_, (u64, u64)> = FxHashMap::default();
    for (state, &place) in places[..states].iter().enumerate() {
        let (sum, count) = totals.entry(kind(state)).or_default();
        *sum += u64::from(place);
        *count += 1;
    }
    let mut order: Vec<_> = (0..states).collect();
    order.sort_by_cached_key(|&state| {
        let (sum, count) = totals[&kind(state)];
        (sum / count, kind(state), places[state])
    });
    equations.states = order.iter().map(|&state| equations.states[state]).collect();
    equations.rates = order.iter().map(|&state| equations.rates[state]).collect();
}
