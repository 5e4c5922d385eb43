//! Merges paths into a tree, and runs that: in the interpreter at first, and as machine code once that has been earned.

use super::expression::{Array, Expressions, Node, Place, Test, Value};
#[cfg(feature = "jit")]
use super::machine_code::TreeCode;
use super::recording::{Path, Recording, Store, Turn};
use crate::equations::Host;
use std::sync::Arc;

/// Compiling takes about as long as interpreting this many operations, and this many more for each that is compiled.
/// Half of that is waited for, as with a field.
#[cfg(feature = "jit")]
const COMPILING: [usize; 2] = [20_000, 300];

#[derive(Debug)]
pub struct Tree {
    expressions: Expressions,
    /// The root is the first.
    branches: Vec<Branch>,
    /// The operations in all of them.
    size: usize,
    exchange_size: usize,
    /// The interpreter's value for each expression.
    numbers: Vec<f64>,
    /// The operations that have been interpreted since it last grew, or nothing once compiling has been tried.
    #[cfg(feature = "jit")]
    interpreted: Option<usize>,
    #[cfg(feature = "jit")]
    code: Option<TreeCode>,
}

#[derive(Debug, Default)]
pub(super) struct Branch {
    /// What its step needs, and nothing before it has computed.
    pub code: Vec<(Value, Node)>,
    pub step: Step,
}

#[derive(Debug, Default)]
pub(super) enum Step {
    #[default]
    Unknown,
    Refused,
    /// The branches for where it fails and where it holds.
    Test(Test, [usize; 2]),
    Call(u32, Vec<Store>, usize),
    Leaf(u32, Vec<Store>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// It has come to the end of the path with this number, and made its stores.
    Leaf(u32),
    /// No path that goes this way has been recorded.
    Unknown,
    /// One has been tried, and was given up.
    Refused,
}

pub struct Memory<'a> {
    pub values: &'a mut [f64],
    pub errors: &'a mut [f64],
    pub exchange: &'a mut [f64],
}

impl Memory<'_> {
    #[inline(always)]
    fn at(&mut self, Place { array, index }: Place) -> &mut f64 {
        match array {
            Array::Values => &mut self.values[index as usize],
            Array::Errors => &mut self.errors[index as usize],
            Array::Exchange => &mut self.exchange[index as usize],
        }
    }
}

impl Tree {
    pub fn new(tables: &[Arc<[f64]>]) -> Tree {
        Tree {
            expressions: Expressions::new(tables),
            branches: vec![Branch::default()],
            size: 0,
            exchange_size: 0,
            numbers: Vec::new(),
            #[cfg(feature = "jit")]
            interpreted: Some(0),
            #[cfg(feature = "jit")]
            code: None,
        }
    }

    /// Its operations and expressions, which its memory and the time to compile it grow with.
    pub fn size(&self) -> usize {
        self.size.max(self.expressions.len())
    }

    /// How long an exchange it needs.
    #[inline]
    pub fn exchange_size(&self) -> usize {
        self.exchange_size
    }

    /// Starts a path from these values, errors and exchange.
    pub fn record(&mut self, arrays: [Vec<f64>; 3]) -> Recording<'_> {
        Recording::new(&mut self.expressions, arrays)
    }

    /// Adds a path, which ends in a `leaf` with its number and its stores, or else is refused. Tells whether it was new.
    pub fn insert(&mut self, path: Path, leaf: Option<(u32, Vec<Store>)>) -> bool {
        let mut is_computed = vec![false; self.expressions.len()];
        let mut at = 0;
        for turn in path.turns {
            if matches!(self.branches[at].step, Step::Unknown) {
                let next = self.branches.len();
                let (step, branches) = match &turn {
                    Turn::Test(test, _) => (Step::Test(*test, [next, next + 1]), 2),
                    Turn::Call(call, stores) => (Step::Call(*call, stores.clone(), next), 1),
                };
                self.branches.resize_with(next + branches, Branch::default);
                self.fill(at, step, &mut is_computed);
            }
            self.branches[at].code.iter().for_each(|(value, _)| is_computed[value.index()] = true);
            at = match (&self.branches[at].step, turn) {
                (Step::Test(known, next), Turn::Test(test, answer)) if *known == test => next[usize::from(answer)],
                (Step::Call(known, _, next), Turn::Call(call, _)) if *known == call => *next,
                _ => return false,
            };
        }
        let is_new = matches!(self.branches[at].step, Step::Unknown);
        if is_new {
            self.fill(at, leaf.map_or(Step::Refused, |(leaf, stores)| Step::Leaf(leaf, stores)), &mut is_computed);
        }
        is_new
    }

    fn fill(&mut self, at: usize, step: Step, is_computed: &mut [bool]) {
        let stores = match &step {
            Step::Call(_, stores, _) | Step::Leaf(_, stores) => &stores[..],
            _ => &[],
        };
        let tested = if let Step::Test(test, _) = &step { &test.operands[..] } else { &[] };
        let mut open: Vec<Value> = stores.iter().rev().map(|store| store.value).chain(tested.iter().copied()).collect();
        let mut code = Vec::new();
        self.numbers.resize(self.expressions.len(), 0.0);
        while let Some(&value) = open.last() {
            let node = self.expressions.node(value);
            if let Some(operand) = node.operands().into_iter().find(|it| !is_computed[it.index()]) {
                open.push(operand);
                continue;
            }
            open.pop();
            match node {
                _ if std::mem::replace(&mut is_computed[value.index()], true) => {}
                Node::Constant(bits) => self.numbers[value.index()] = f64::from_bits(bits),
                _ => code.push((value, node)),
            }
        }
        let loads = code.iter().filter_map(|(_, node)| if let Node::Load(place) = node { Some(*place) } else { None });
        for place in loads.chain(stores.iter().map(|store| store.place)).filter(|it| it.array == Array::Exchange) {
            self.exchange_size = self.exchange_size.max(place.index as usize + 1);
        }
        self.size += code.len() + stores.len() + 1;
        self.branches[at] = Branch { code, step };
        #[cfg(feature = "jit")]
        {
            self.interpreted = Some(0);
            self.code = None;
        }
    }

    #[inline]
    pub fn run(&mut self, memory: Memory<'_>, host: &mut Host<'_>) -> Exit {
        #[cfg(feature = "jit")]
        if let Some(code) = &self.code {
            return code.run(memory, host);
        }
        self.interpret(memory, host)
    }

    /// Makes machine code at once, where that is possible.
    pub fn compile(&mut self) {
        #[cfg(feature = "jit")]
        if self.interpreted.take().is_some() {
            self.code = TreeCode::new(&self.expressions, &self.branches);
        }
    }

    fn interpret(&mut self, mut memory: Memory<'_>, host: &mut Host<'_>) -> Exit {
        let Tree { expressions, branches, numbers, .. } = self;
        let mut branch = &branches[0];
        let mut _work = 0;
        let exit = loop {
            for &(value, node) in &branch.code {
                numbers[value.index()] =
                    node.evaluate(|it| numbers[it.index()], |it| *memory.at(it), &expressions.tables);
            }
            _work += branch.code.len() + 1;
            if let Step::Call(_, stores, _) | Step::Leaf(_, stores) = &branch.step {
                stores.iter().for_each(|store| *memory.at(store.place) = numbers[store.value.index()]);
                _work += stores.len();
            }
            branch = match branch.step {
                Step::Unknown => break Exit::Unknown,
                Step::Refused => break Exit::Refused,
                Step::Leaf(leaf, _) => break Exit::Leaf(leaf),
                Step::Test(test, next) => &branches[next[usize::from(test.holds(|it| numbers[it.index()]))]],
                Step::Call(call, _, next) => {
                    host(call, memory.exchange);
                    &branches[next]
                }
            };
        };
        #[cfg(feature = "jit")]
        if let Some(interpreted) = &mut self.interpreted {
            *interpreted += _work;
            if *interpreted > COMPILING[0] + COMPILING[1] * self.size {
                self.compile();
            }
        }
        exit
    }
}
