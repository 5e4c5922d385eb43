//! Compiles a trace tree into one function, with a block for each branch.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, Block, InstBuilder, MemFlagsData};
use rustc_hash::FxHashMap;

use super::expression::{Expressions, Node, Place, Relation, Routine, Test, Value};
use super::recording::Store;
use super::tree::{Branch, Exit, Memory, Step};
use crate::equations::Host;
use crate::jit::{Array, Builder, Kernel};
use crate::op::Op;
use epicycle_solver::explicit::interpolant::Arithmetic;

/// It gets the number of a leaf, or one of the two below.
const EXIT: Array = Array::Output(3);
const UNKNOWN: f64 = -1.0;
const REFUSED: f64 = -2.0;

#[derive(Debug)]
pub(super) struct TreeCode(Kernel);

impl TreeCode {
    pub fn new(expressions: &Expressions, branches: &[Branch]) -> Option<TreeCode> {
        Kernel::build(|builder| Emitter { builder, expressions, held: FxHashMap::default() }.tree(branches))
            .map(TreeCode)
    }

    #[inline(always)]
    pub fn run(&self, Memory { values, errors, exchange }: Memory<'_>, host: &mut Host<'_>) -> Exit {
        let mut exit = [UNKNOWN];
        self.0.run_with_host([values, errors, exchange, &mut exit], host);
        match exit[0] {
            leaf @ 0.0.. => Exit::Leaf(leaf as u32),
            UNKNOWN => Exit::Unknown,
            _ => Exit::Refused,
        }
    }
}

struct Emitter<'a, 'b> {
    builder: &'a mut Builder<'b>,
    expressions: &'a Expressions,
    /// Each branch computes what those before it have not, so what it finds here is from its own path.
    held: FxHashMap<Value, ir::Value>,
}

impl Emitter<'_, '_> {
    fn tree(&mut self, branches: &[Branch]) {
        let [root, unknown, end] = [(); 3].map(|()| self.builder.function.create_block());
        self.builder.function.ins().jump(root, &[]);
        let mut open = vec![(0, root)];
        while let Some((index, block)) = open.pop() {
            self.builder.function.switch_to_block(block);
            let Branch { code, step } = &branches[index];
            let mut block_for = |emitter: &mut Self, next: usize| -> Block {
                if matches!(branches[next].step, Step::Unknown) {
                    return unknown;
                }
                let block = emitter.builder.function.create_block();
                open.push((next, block));
                block
            };
            match step {
                Step::Test(test, next) => {
                    self.run(code, &[]);
                    let holds = self.test(*test);
                    let [no, yes] = next.map(|next| block_for(self, next));
                    self.builder.function.ins().brif(holds, yes, &[], no, &[]);
                }
                Step::Call(call, stores, next) => {
                    self.run(code, stores);
                    self.builder.call_host(*call);
                    let next = block_for(self, *next);
                    self.builder.function.ins().jump(next, &[]);
                }
                Step::Leaf(leaf, stores) => {
                    self.run(code, stores);
                    self.exit(f64::from(*leaf), end);
                }
                Step::Refused => self.exit(REFUSED, end),
                Step::Unknown => self.exit(UNKNOWN, end),
            }
        }
        self.builder.function.switch_to_block(unknown);
        self.builder.function.set_cold_block(unknown);
        self.exit(UNKNOWN, end);
        self.builder.function.switch_to_block(end);
    }

    fn exit(&mut self, code: f64, end: Block) {
        let code = self.builder.constant(code);
        self.builder.store(EXIT, 0, code);
        self.builder.function.ins().jump(end, &[]);
    }

    /// Makes each store as soon as its value is there, so that few values are held at once.
    fn run(&mut self, code: &[(Value, Node)], stores: &[Store]) {
        let code = code.iter().filter(|(_, node)| !matches!(node, Node::Load(_)));
        let positions: FxHashMap<Value, usize> = code.clone().map(|&(value, _)| value).zip(1..).collect();
        // A place that is still to be read when it is stored to must be loaded first.
        let mut reads: FxHashMap<Place, (Value, usize)> = FxHashMap::default();
        for value in code.clone().flat_map(|(_, node)| node.operands()).chain(stores.iter().map(|it| it.value)) {
            if let Node::Load(place) = self.expressions.node(value) {
                reads.entry(place).or_insert((value, 0)).1 += 1;
            }
        }
        let mut waiting = stores.iter().peekable();
        let mut code = code.fuse();
        let mut saved = Vec::new();
        for position in 0.. {
            let is_ready = |store: &&Store| positions.get(&store.value).is_none_or(|&it| it <= position);
            while let Some(&Store { place, value }) = waiting.next_if(is_ready) {
                let number = self.fetch(value);
                self.count_read(value, &mut reads);
                if let Some(&(old, 1..)) = reads.get(&place) {
                    let before = self.fetch(old);
                    self.held.insert(old, before);
                    saved.push(old);
                }
                self.builder.store(Array::Output(place.array as usize), place.index as usize, number);
            }
            let Some(&(value, node)) = code.next() else { break };
            let result = self.compute(node);
            node.operands().into_iter().for_each(|operand| self.count_read(operand, &mut reads));
            self.held.insert(value, result);
        }
        saved.iter().for_each(|old| _ = self.held.remove(old));
    }

    fn count_read(&self, value: Value, reads: &mut FxHashMap<Place, (Value, usize)>) {
        if let Node::Load(place) = self.expressions.node(value) {
            reads.entry(place).and_modify(|(_, count)| *count -= 1);
        }
    }

    /// Constants and places are loaded wherever they are used, which spares the register allocator.
    fn fetch(&mut self, value: Value) -> ir::Value {
        match self.expressions.node(value) {
            node @ (Node::Constant(_) | Node::Load(_)) if !self.held.contains_key(&value) => self.compute(node),
            _ => self.held[&value],
        }
    }

    fn compute(&mut self, node: Node) -> ir::Value {
        match node {
            Node::Constant(bits) => self.builder.constant(f64::from_bits(bits)),
            Node::Load(Place { array, index }) => self.builder.load(Array::Output(array as usize), index as usize),
            Node::Smooth(op, operands) => {
                let operands = operands.map(|it| self.fetch(it));
                self.builder.apply(op, &operands[..op.arity()])
            }
            Node::Abs(operand) => {
                let operand = self.fetch(operand);
                self.builder.abs(operand)
            }
            Node::Choose(test, arms) => {
                let [yes, no] = arms.map(|it| self.fetch(it));
                let holds = self.test(test);
                self.builder.function.ins().select(holds, yes, no)
            }
            Node::Call(Routine::Discrete(Op::Floor), [operand, ..]) => {
                let operand = self.fetch(operand);
                self.builder.function.ins().floor(operand)
            }
            Node::Call(routine, operands) => {
                let operands = operands.map(|it| self.fetch(it));
                let tables = self.expressions.tables.clone();
                self.builder.call_closure(Box::new(move |numbers| routine.evaluate(numbers, &tables)), operands)
            }
        }
    }

    fn test(&mut self, Test { relation, operands }: Test) -> ir::Value {
        let [a, b] = operands.map(|it| self.fetch(it));
        let function = &mut self.builder.function;
        let condition = match relation {
            Relation::Less => FloatCC::LessThan,
            Relation::LessEqual => FloatCC::LessThanOrEqual,
            Relation::Equal => FloatCC::Equal,
            Relation::Unordered => FloatCC::Unordered,
            Relation::Identical => {
                let [a, b] = [a, b].map(|it| function.ins().bitcast(I64, MemFlagsData::new(), it));
                return function.ins().icmp(IntCC::Equal, a, b);
            }
        };
        function.ins().fcmp(condition, a, b)
    }
}
