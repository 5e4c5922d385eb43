//! Expressions as a sliding state sees them: the mean over the regions that it chatters between.

use crate::graph::{Graph, Id, Node, ONE, ZERO};
use epicycle_codegen::op::Op;
use epicycle_kernel::descend;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

pub(super) type Substitution = FxHashMap<Id, Id>;

/// The numbers of some mixtures, in order.
pub(super) type MixtureSet = SmallVec<[u32; 2]>;

/// Regions whose weights add up to 1. The weights of different mixtures are independent of each other.
#[derive(Default)]
pub(super) struct Mixture {
    /// What the sides of surfaces are in each region.
    pub regions: Vec<Substitution>,
    /// For each region but the first.
    pub weights: Vec<Id>,
}

#[derive(Default)]
pub(super) struct Blender {
    pub mixtures: Vec<Mixture>,
    /// The nodes that the flow reads.
    pub in_flow: FxHashSet<Id>,
    pinned: FxHashMap<Id, u32>,
    /// For each node, the mixtures that it depends on.
    reads: Vec<MixtureSet>,
    blended: Substitution,
    judged: Substitution,
}

impl Blender {
    /// Gives the side of a surface a value in each region of a mixture.
    pub fn pin_side(&mut self, graph: &mut Graph, mixture: usize, side: Id, values: &[f64]) {
        let Node::Op(Op::Side, operands) = graph.node(side) else { return };
        let values: Vec<Id> = values.iter().map(|&value| graph.constant(value)).collect();
        for id in [Some(side), graph.find(Node::Op(Op::SideAt, operands))].into_iter().flatten() {
            self.pin(mixture, id, &values);
        }
    }

    fn pin(&mut self, mixture: usize, id: Id, values: &[Id]) {
        self.mixtures.resize_with(self.mixtures.len().max(mixture + 1), Mixture::default);
        let regions = &mut self.mixtures[mixture].regions;
        regions.resize_with(values.len(), Substitution::default);
        regions.iter_mut().zip(values).for_each(|(region, &value)| _ = region.insert(id, value));
        self.pinned.insert(id, mixture as u32);
        self.judged.insert(id, ZERO);
    }

    /// The mixtures that a node depends on. Everything must have been pinned.
    pub fn reads(&mut self, graph: &Graph, id: Id) -> MixtureSet {
        for next in self.reads.len() as Id..=id {
            let mut set: MixtureSet = self.pinned.get(&next).copied().into_iter().collect();
            if set.is_empty() {
                graph.node(next).operands().iter().for_each(|&it| set.extend_from_slice(&self.reads[it as usize]));
                set.sort_unstable();
                set.dedup();
            }
            self.reads.push(set);
        }
        self.reads[id as usize].clone()
    }

    /// `root` in one region of a mixture.
    pub fn within(&mut self, graph: &mut Graph, mixture: u32, region: usize, root: Id) -> Id {
        self.reads(graph, root);
        let known = &mut self.mixtures[mixture as usize].regions[region];
        let is_affected = |id: Id| self.reads[id as usize].contains(&mixture);
        for id in graph.cone([root], |id| !is_affected(id) || known.contains_key(&id)) {
            let new = graph.rebuild(graph.node(id), graph.traits(id), |it| known.get(&it).copied().unwrap_or(it));
            known.insert(id, new);
        }
        known.get(&root).copied().unwrap_or(root)
    }

    /// `root` in the first region of every mixture.
    pub fn within_first(&mut self, graph: &mut Graph, root: Id) -> Id {
        self.reads(graph, root).into_iter().fold(root, |root, mixture| self.within(graph, mixture, 0, root))
    }

    /// Whether a condition holds in all the regions.
    pub fn in_each_region(&mut self, graph: &mut Graph, condition: Id) -> Id {
        let Some(&mixture) = self.reads(graph, condition).first() else { return condition };
        (0..self.mixtures[mixture as usize].regions.len()).fold(ONE, |all, region| {
            let there = self.within(graph, mixture, region, condition);
            let there = self.in_each_region(graph, there);
            graph.and(all, there)
        })
    }

    /// The mean of a real signal.
    pub fn blend(&mut self, graph: &mut Graph, id: Id) -> Id {
        let Some(&mixture) = self.reads(graph, id).first() else { return id };
        if let Some(&known) = self.blended.get(&id) {
            return known;
        }
        let mean = descend(|| match graph.node(id) {
            Node::Op(op, [a, b, c]) if self.commutes_with_mean(graph, op, a, b) => {
                let operands = [a, b, c].map(|operand| self.blend(graph, operand));
                graph.op(op, operands)
            }
            // A limit that only shows a signal acts on what its input shows, such as the force of stuck friction.
            Node::Op(Op::Select, [condition, then, otherwise])
                if !self.in_flow.contains(&id) && self.limits_mean(graph, id) =>
            {
                let condition = self.judge(graph, condition);
                let [then, otherwise] = [then, otherwise].map(|branch| self.blend(graph, branch));
                graph.select(condition, then, otherwise)
            }
            _ => self.weigh(graph, mixture, id),
        });
        self.blended.insert(id, mean);
        mean
    }

    fn commutes_with_mean(&mut self, graph: &Graph, op: Op, a: Id, b: Id) -> bool {
        let [first, second] = [a, b].map(|operand| self.reads(graph, operand));
        match op {
            Op::Add | Op::Sub | Op::Neg => true,
            Op::Mul => !first.iter().any(|mixture| second.contains(mixture)),
            Op::Div => second.is_empty(),
            Op::Select => first.is_empty(),
            _ => false,
        }
    }

    /// Whether this is a corner on some other surface than those that slide.
    fn limits_mean(&self, graph: &Graph, select: Id) -> bool {
        let condition = graph.node(select).operands()[0];
        graph.branches_meet_on_a_surface(select)
            && !graph
                .cone_through([condition], |_| false, |node| !is_latch(node))
                .iter()
                .any(|id| self.pinned.contains_key(id))
    }

    /// The others enter as their differences from the first, which is the heaviest. So a vast flow with a tiny weight
    /// loses no digits.
    fn weigh(&mut self, graph: &mut Graph, mixture: u32, id: Id) -> Id {
        let first = self.within(graph, mixture, 0, id);
        let mut mean = self.blend(graph, first);
        for (region, weight) in (1..).zip(self.mixtures[mixture as usize].weights.clone()) {
            let other = self.within(graph, mixture, region, id);
            if other != first {
                let change = graph.change(other, first);
                let change = self.blend(graph, change);
                let share = graph.binary(Op::Mul, weight, change);
                mean = graph.binary(Op::Add, mean, share);
            }
        }
        mean
    }

    /// A condition: the surfaces that slide are at zero in it, and the others see the mean of each signal.
    pub fn judge(&mut self, graph: &mut Graph, root: Id) -> Id {
        for id in graph.cone_through([root], |id| self.judged.contains_key(&id), |node| !is_latch(node)) {
            let judged = match graph.node(id) {
                Node::Op(op, [operand, ..]) if op.is_latch() => {
                    let mean = self.blend(graph, operand);
                    graph.unary(op, mean)
                }
                node => graph.rebuild(node, graph.traits(id), |operand| self.judged[&operand]),
            };
            self.judged.insert(id, judged);
        }
        self.judged[&root]
    }

    /// Every node that has been rewritten, with what it has become.
    pub fn rewritten(&self) -> impl Iterator<Item = &Substitution> {
        self.mixtures.iter().flat_map(|mixture| &mixture.regions).chain([&self.blended, &self.judged])
    }
}

fn is_latch(node: Node) -> bool {
    matches!(node, Node::Op(op, _) if op.is_latch())
}
