//! Exact sparse Jacobians: one pass finds each instruction's partial derivatives, then the chain rule runs backwards
//! from each rate through the instructions that feed it. Only calls are differenced.

use rustc_hash::FxHashMap;

use super::derivative::partial;
use super::op::{Op, Reg};
use super::{CallSite, Calls, Equations};
use epicycle_solver::Pattern;

/// An operand that depends on the states.
#[derive(Clone, Copy, Debug)]
struct Edge {
    /// Its position among the instruction's reads.
    slot: u32,
    node: u32,
}

/// The dependence of the rates on the states. Nodes are the states, then each value computed from them in order.
#[derive(Debug)]
pub(super) struct Jacobian {
    pub pattern: Pattern,
    edges: Vec<Edge>,
    /// The edges of node `i` are `edge_starts[i]..edge_starts[i + 1]`.
    edge_starts: Vec<u32>,
    /// The first node that each instruction writes, if it depends on the states.
    first_nodes: Vec<Option<u32>>,
    /// The node of each rate, if it depends on the states.
    roots: Vec<Option<u32>>,
    /// For each rate, the computed nodes that feed it.
    cones: Pattern,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Workspace {
    partials: Vec<f64>,
    /// All zero between rows.
    adjoints: Vec<f64>,
    unperturbed: Vec<f64>,
}

impl Jacobian {
    /// `None` if the chain rule would pass through more than `budget` nodes in all.
    pub fn within(equations: &Equations, budget: usize) -> Option<Self> {
        let states = equations.states.len() as u32;
        let mut nodes: FxHashMap<Reg, u32> = equations.states.iter().copied().zip(0..).collect();
        let mut edge_starts = vec![0; states as usize + 1];
        let mut edges = Vec::new();
        let mut first_nodes = Vec::new();
        let mut varying = Vec::new();
        for instr in &equations.instrs {
            let reads = equations.reads(instr).iter().zip(0..).skip(usize::from(instr.op == Op::Select));
            varying.clear();
            varying.extend(reads.filter_map(|(reg, slot)| Some(Edge { slot, node: *nodes.get(reg)? })));
            let depends = !varying.is_empty() && !equations.writes(instr).is_empty();
            first_nodes.push(depends.then_some(edge_starts.len() as u32 - 1));
            for &reg in equations.writes(instr).iter().filter(|_| depends) {
                nodes.insert(reg, edge_starts.len() as u32 - 1);
                edges.extend_from_slice(&varying);
                edge_starts.push(edges.len() as u32);
            }
        }
        let roots = equations.rates.iter().map(|rate| nodes.get(rate).copied()).collect();
        let (pattern, cones) = Default::default();
        let mut jacobian = Self { pattern, edges, edge_starts, first_nodes, roots, cones };
        jacobian.trace_cones(states, budget).then_some(jacobian)
    }

    fn trace_cones(&mut self, states: u32, budget: usize) -> bool {
        let mut last_row = vec![usize::MAX; self.edge_starts.len()];
        let mut reached = Vec::new();
        for row in 0..self.roots.len() {
            reached.clear();
            reached.extend(self.roots[row]);
            let mut next = 0;
            while let Some(&node) = reached.get(next) {
                next += 1;
                for edge in &self.edges[self.edges_of(node)] {
                    if std::mem::replace(&mut last_row[edge.node as usize], row) != row {
                        reached.push(edge.node);
                    }
                }
            }
            reached.sort_unstable();
            let (columns, cone) = reached.split_at(reached.partition_point(|&node| node < states));
            self.pattern.push_row(columns.iter().copied());
            self.cones.push_row(cone.iter().copied());
            if self.pattern.entries() + self.cones.entries() > budget {
                return false;
            }
        }
        true
    }

    #[inline]
    fn edges_of(&self, node: u32) -> std::ops::Range<usize> {
        self.edge_starts[node as usize] as usize..self.edge_starts[node as usize + 1] as usize
    }

    /// Writes the entries in the order of `pattern`, at the states and `tau` that `interpret::load` has set.
    pub fn evaluate(
        &self,
        equations: &Equations,
        registers: &mut [f64],
        calls: &mut dyn Calls,
        work: &mut Workspace,
        entries: &mut [f64],
    ) {
        work.partials.resize(self.edges.len(), 0.0);
        work.adjoints.resize(self.edge_starts.len(), 0.0);
        for (instr, &first) in equations.instrs.iter().zip(&self.first_nodes) {
            if instr.op == Op::Call {
                calls.call(instr.args[0], registers);
                if let Some(first) = first {
                    let site = &equations.calls[instr.args[0] as usize];
                    self.difference(site, first, registers, |registers| calls.call(instr.args[0], registers), work);
                }
                continue;
            }
            let value = instr.value(registers);
            registers[instr.out as usize] = value;
            for edge in first.map_or(0..0, |node| self.edges_of(node)) {
                let [a, b, _] = instr.args.map(|reg| registers[reg as usize]);
                // The tip of a cone has no slope. Newton's method only needs a guide, and 0 is the mean of all sides.
                let is_tip = instr.op == Op::Hypot && value == 0.0;
                let operand = self.edges[edge].slot as usize;
                work.partials[edge] = if is_tip { 0.0 } else { partial(instr.op, operand, a, b, value) };
            }
        }

        let Workspace { partials, adjoints, .. } = work;
        for (row, root) in self.roots.iter().enumerate() {
            let Some(root) = *root else { continue };
            adjoints[root as usize] = 1.0;
            for &node in self.cones.row(row).iter().rev() {
                // Zeros are skipped, not multiplied, so that a NaN in a branch not taken stays there.
                let adjoint = std::mem::take(&mut adjoints[node as usize]);
                for edge in self.edges_of(node).filter(|&edge| adjoint != 0.0 && partials[edge] != 0.0) {
                    adjoints[self.edges[edge].node as usize] += adjoint * partials[edge];
                }
            }
            for (entry, &column) in entries[self.pattern.range(row)].iter_mut().zip(self.pattern.row(row)) {
                *entry = std::mem::take(&mut adjoints[column as usize]);
            }
        }
    }

    /// Finds the partial derivatives of a call that has just been made, and leaves its results as they were.
    fn difference(
        &self,
        site: &CallSite,
        first: u32,
        registers: &mut [f64],
        mut call: impl FnMut(&mut [f64]),
        work: &mut Workspace,
    ) {
        let root_epsilon = f64::EPSILON.sqrt();
        let edges = self.edges_of(first);
        work.unperturbed.clear();
        work.unperturbed.extend(site.writes.iter().map(|&reg| registers[reg as usize]));
        for edge in edges.clone() {
            let read = site.reads[self.edges[edge].slot as usize] as usize;
            let at = |write: usize| edge + write * edges.len();
            let input = registers[read];
            let relative = root_epsilon * input.abs();
            let absolute = root_epsilon * input.abs().max(1.0);
            (0..site.writes.len()).for_each(|write| work.partials[at(write)] = f64::NAN);
            if site.reads[..self.edges[edge].slot as usize].contains(&(read as Reg)) {
                (0..site.writes.len()).for_each(|write| work.partials[at(write)] = 0.0);
            }
            // A step relative to a small input can be lost in the rounding of the result, and a step forwards can
            // leave the domain. Each result keeps the first quotient that is sound.
            for step in [relative, absolute, -absolute] {
                if step == 0.0 || (0..site.writes.len()).all(|write| work.partials[at(write)].is_finite()) {
                    continue;
                }
                registers[read] = input + step;
                call(registers);
                for (write, (&reg, &before)) in site.writes.iter().zip(&work.unperturbed).enumerate() {
                    let change = std::mem::replace(&mut registers[reg as usize], before) - before;
                    let resolved = step.abs() > 0.01 * absolute || change.abs() > 1e5 * f64::EPSILON * before.abs();
                    if resolved && !work.partials[at(write)].is_finite() {
                        work.partials[at(write)] = change / ((input + step) - input);
                    }
                }
            }
            registers[read] = input;
        }
    }
}
