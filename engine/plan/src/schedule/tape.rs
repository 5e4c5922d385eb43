//! Orders a mode graph's nodes so that each follows what it reads, and gives them registers.

use super::mode_graph::{ModeGraph, NONE, Unknown};
use super::sparse::SparseVec;
use super::template::Template;
use crate::graph::{Id, Node, TAU_SLOT};
use crate::ids::{NativeId, Slot};
use crate::ir::Role;
use epicycle_codegen::CallSite;
use epicycle_codegen::op::{Instr, Op, Reg};
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

/// Code that a tape calls.
#[derive(Debug)]
pub enum Site {
    Native {
        native: NativeId,
        call: u32,
    },
    Loop(Loop),
    /// The slope of the register `of` by the register `by`, from running `tape` with that moved a little.
    Slope {
        of: Reg,
        by: Reg,
        tape: Vec<Instr>,
    },
}

#[derive(Debug)]
pub struct Loop {
    /// Where it is torn, each with the register that it must equal after `tape` has run.
    pub unknowns: Vec<Unknown>,
    pub tape: Vec<Instr>,
    /// The same with its latches, so that it chooses its own branches.
    pub unlatched: Vec<Instr>,
}

/// The register file holds the slots, then the literals, then the results of `instrs`.
pub(super) struct Tape {
    pub instrs: Vec<Instr>,
    pub literals: Vec<f64>,
    /// The register of each of the mode graph's nodes.
    pub registers: Vec<Reg>,
    /// The node of each register that an instruction writes.
    pub nodes: SparseVec<Id>,
    /// Whether each register changes during a step.
    pub varies: SparseVec<bool>,
    pub sites: Vec<Site>,
    pub signatures: Vec<CallSite>,
}

struct Scheduler<'a> {
    template: &'a Template,
    mode_graph: &'a ModeGraph,
    unknowns: FxHashMap<Slot, Id>,
    called: FxHashSet<(NativeId, u32)>,
    tape: Tape,
}

pub(super) fn schedule(template: &Template, mode_graph: &ModeGraph, roots: &[Id]) -> Tape {
    let slots = template.roles.len();
    let tape = Tape {
        instrs: Vec::new(),
        literals: Vec::new(),
        registers: vec![NONE; mode_graph.graph.nodes().len()],
        nodes: template.list(NONE, slots),
        varies: template.list(false, slots),
        sites: Vec::new(),
        signatures: Vec::new(),
    };
    let unknowns = mode_graph.roots.unknowns.iter().map(|unknown| (unknown.slot, unknown.definition)).collect();
    let mut scheduler = Scheduler { template, mode_graph, unknowns, called: FxHashSet::default(), tape };
    let dependencies = scheduler.dependencies(roots);
    scheduler.place_leaves(dependencies.node_weights().copied());
    // Components come out with what they depend on first. One with a cycle is an algebraic loop.
    for component in petgraph::algo::kosaraju_scc(&dependencies) {
        match component[..] {
            [only] if !scheduler.is_unknown(dependencies[only]) => scheduler.emit(dependencies[only]),
            _ => scheduler.emit_loop(component.into_iter().map(|index| dependencies[index]).collect()),
        }
    }
    scheduler.tape
}

impl Scheduler<'_> {
    fn is_unknown(&self, id: Id) -> bool {
        matches!(self.mode_graph.graph.node(id), Node::Var(slot) if self.unknowns.contains_key(&slot))
    }

    fn dependencies(&self, roots: &[Id]) -> DiGraph<Id, ()> {
        let graph = &self.mode_graph.graph;
        let mut dependencies = DiGraph::new();
        let mut indices = vec![NodeIndex::end(); graph.nodes().len()];
        let mut needed = vec![false; graph.nodes().len()];
        let mut reads = Vec::<Id>::new();
        roots.iter().for_each(|&root| needed[root as usize] = true);
        for id in (0..needed.len()).rev() {
            if needed[id] {
                graph.nodes()[id].operands().iter().for_each(|&operand| needed[operand as usize] = true);
                indices[id] = dependencies.add_node(id as Id);
            }
        }
        for index in dependencies.node_indices() {
            let node = graph.node(dependencies[index]);
            reads.extend(node.operands());
            if let Node::Var(slot) = node {
                reads.extend(self.unknowns.get(&slot));
                if let Role::Computed { native, call } = self.template.roles[slot] {
                    reads.extend(self.mode_graph.roots.call_inputs(self.template, native, call));
                }
            }
            for read in reads.drain(..) {
                dependencies.add_edge(index, indices[read as usize], ());
            }
        }
        dependencies
    }

    fn place_leaves(&mut self, ids: impl Iterator<Item = Id>) {
        let tape = &mut self.tape;
        for id in ids {
            match self.mode_graph.graph.node(id) {
                Node::Var(slot) => tape.registers[id as usize] = slot.into(),
                Node::Const(bits) => {
                    tape.registers[id as usize] = tape.varies.end() as Reg;
                    tape.literals.push(f64::from_bits(bits));
                    tape.varies.push(false);
                    tape.nodes.push(NONE);
                }
                _ => {}
            }
        }
        self.mode_graph
            .roots
            .rates
            .iter()
            .map(|rate| rate.state)
            .chain([TAU_SLOT])
            .for_each(|it| tape.varies[it.index()] = true);
    }

    fn emit(&mut self, id: Id) {
        match self.mode_graph.graph.node(id) {
            Node::Op(Op::Slope, [of, by, _]) => self.emit_slope(id, of, by),
            Node::Op(op, operands) => {
                let tape = &mut self.tape;
                let args =
                    std::array::from_fn(|k| if k < op.arity() { tape.registers[operands[k] as usize] } else { 0 });
                let instr = Instr { op, out: tape.varies.end() as Reg, args };
                tape.registers[id as usize] = instr.out;
                tape.nodes.push(id);
                tape.varies.push(varies(&instr, &tape.varies));
                tape.instrs.push(instr);
            }
            Node::Var(slot) => {
                if let Role::Computed { native, call } = self.template.roles[slot]
                    && self.mode_graph.roots.native_ports(native).is_some()
                    && self.called.insert((native, call))
                {
                    self.emit_native(native, call);
                }
            }
            _ => {}
        }
    }

    fn emit_slope(&mut self, id: Id, of: Id, by: Id) {
        let Tape { instrs, registers, nodes, varies, signatures, .. } = &mut self.tape;
        let [of, by] = [of, by].map(|id| registers[id as usize]);
        let mut reads: FxHashSet<Reg> = [of, by].into_iter().collect();
        let mut tape = Vec::new();
        for instr in instrs.iter().rev().filter(|instr| varies[instr.out as usize] || instr.op == Op::Call) {
            let site = (instr.op == Op::Call).then(|| &signatures[instr.args[0] as usize]);
            let writes = site.map_or(std::slice::from_ref(&instr.out), |site| &site.writes);
            if writes.iter().fold(false, |is_read, reg| (varies[*reg as usize] && reads.remove(reg)) | is_read) {
                reads.extend(site.map_or(instr.operands(), |site| &site.reads));
                tape.push(*instr);
            }
        }
        tape.reverse();
        let mut reads: Vec<Reg> = reads.into_iter().collect();
        reads.sort_unstable();
        let out = varies.end() as Reg;
        registers[id as usize] = out;
        nodes.push(id);
        varies.push(true);
        let instr = self.call(Site::Slope { of, by, tape }, CallSite { reads, writes: vec![out] });
        self.tape.instrs.push(instr);
    }

    fn emit_native(&mut self, native: NativeId, call: u32) {
        let actor = &self.template.items.natives[native];
        let inputs = self.mode_graph.roots.call_inputs(self.template, native, call);
        let reads = inputs.map(|id| self.tape.registers[id as usize]).collect();
        let outputs = actor.outputs.iter().filter(|output| output.call == call);
        let writes: Vec<Reg> =
            outputs.flat_map(|output| output.present.iter().chain(&output.elements).map(|slot| slot.raw())).collect();
        writes.iter().for_each(|&slot| self.tape.varies[slot as usize] = !actor.calls[call as usize].held);
        let instr = self.call(Site::Native { native, call }, CallSite { reads, writes });
        self.tape.instrs.push(instr);
    }

    fn call(&mut self, site: Site, signature: CallSite) -> Instr {
        let instr = Instr {
            op: Op::Call,
            out: signature.writes.first().copied().unwrap_or(TAU_SLOT.into()),
            args: [self.tape.sites.len() as u32, 0, 0],
        };
        self.tape.sites.push(site);
        self.tape.signatures.push(signature);
        instr
    }

    /// The loop is solved by a call, and its nodes are then computed once more like any others.
    fn emit_loop(&mut self, mut ids: Vec<Id>) {
        ids.sort_unstable();
        let first = self.tape.instrs.len();
        ids.iter().for_each(|&id| self.emit(id));
        let unknown = |&id: &Id| match self.mode_graph.graph.node(id) {
            Node::Var(slot) => self
                .unknowns
                .get(&slot)
                .map(|&definition| Unknown { slot, definition: self.tape.registers[definition as usize] }),
            _ => None,
        };
        let unknowns: Vec<Unknown> = ids.iter().filter_map(unknown).collect();
        let Tape { instrs, varies: flags, signatures, .. } = &mut self.tape;
        if unknowns.iter().any(|unknown| flags[unknown.definition as usize]) {
            unknowns.iter().for_each(|unknown| flags[unknown.slot.index()] = true);
            for instr in instrs[first..].iter().filter(|instr| instr.op != Op::Call) {
                flags[instr.out as usize] = varies(instr, flags);
            }
        }
        let writes: Vec<Reg> = unknowns.iter().map(|unknown| unknown.slot.into()).collect();
        let tape: Vec<Instr> = instrs[first..].iter().copied().filter(|instr| !instr.op.is_latch()).collect();
        let mut own: FxHashSet<Reg> = writes.iter().copied().collect();
        let mut reads: Vec<Reg> = Vec::new();
        for instr in &tape {
            let site = (instr.op == Op::Call).then(|| &signatures[instr.args[0] as usize]);
            reads.extend(site.map_or(instr.operands(), |site| &site.reads).iter().filter(|&&reg| own.insert(reg)));
            own.extend(site.map_or(std::slice::from_ref(&instr.out), |site| &site.writes));
        }
        reads.extend(unknowns.iter().map(|unknown| unknown.definition).filter(|&reg| own.insert(reg)));
        let unlatched = self.tape.instrs[first..].to_vec();
        let instr = self.call(Site::Loop(Loop { unknowns, tape, unlatched }), CallSite { reads, writes });
        self.tape.instrs.insert(first, instr);
    }
}

fn varies(instr: &Instr, flags: &SparseVec<bool>) -> bool {
    instr.op.is_smooth() && instr.operands().iter().any(|&reg| flags[reg as usize])
}
