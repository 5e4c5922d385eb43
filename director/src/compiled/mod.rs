//! Compiled instants. Once a program has had many instants, the paths that they take are recorded as a trace tree: all
//! their microsteps in one piece of straight code, with a test wherever the directors would have decided something.
//!
//! A path that is rare or hard is refused, and a tree that comes to one has changed nothing, so the directors run that
//! instant as usual. They also run each instant that is recorded, and a path is only kept if both agree in every bit.
//!
//! Where instants come so often that one short step leads from each to the next, a program gets a second tree for the whole
//! *cycle*, whose paths begin with that step.

mod departure;
mod effects;
mod firing;
mod flow;
mod natives;
mod numbers;
mod reaction;
mod registers;
mod signals;

pub(crate) use effects::Effects;

use crate::context::{Context, Present, Split};
use crate::handover::Crossing;
use crate::settings::Compiling;
use crate::time::Time;
use effects::{Flags, Note};
use epicycle_codegen::trace::{Array, Exit, Memory, Path, Place, Store, Tree};
use epicycle_kernel::ValueType;
use epicycle_plan::schedule::program::Program;
use indexmap::IndexSet;
use natives::{HostCall, Natives};
use numbers::Refusal;
use reaction::Reaction;
use registers::Registers;
use rustc_hash::{FxHashMap, FxHashSet};
use signals::Signals;
use std::sync::Arc;

/// Recording a path takes as long as some tens of instants, so one is recorded for each so many that the directors run.
const INSTANTS_PER_PATH: u32 = 32;

/// A recording visits every register, and the directors only those that change. So a large program waits one instant for
/// each so many of its registers, which keeps recordings that never pay to a small share of the run.
const REGISTERS_PER_INSTANT: usize = 4;

/// A program gets a tree once it has had this many instants, in any run. One of 20,000 modes that is met once gets none.
const HOT: u32 = 16;

/// The most operations in the trees of a run, which take some tens of megabytes to compile.
const MOST_OPERATIONS: usize = 100_000;

/// A path stores every register that moves, so a larger program would fill its tree with a few of them.
const MOST_REGISTERS: usize = 8000;

/// A step is written out stage by stage. With more states and operations than this, the loops of the solver are as fast.
const MOST_IN_CYCLE: usize = 400;

/// The places in a tree's exchange of what it is told of an instant.
#[derive(Clone, Copy)]
enum Given {
    NowHigh,
    NowLow,
    /// The end of the instant.
    LatestHigh,
    LatestLow,
    TimeUncertainty,
    /// The time since the last instant.
    Gap,
    Crossing,
    /// For a cycle: the time of the last instant, and the number of the step.
    LastHigh,
    LastLow,
    Steps,
}

impl Given {
    const COUNT: usize = Given::Steps as usize + 1;
}

/// The trees of a run, which like subsystems share. A clone starts without any.
#[derive(Debug, Default)]
pub(crate) struct CompiledInstants {
    trees: Vec<ProgramTree>,
    /// By the address of the program, which its tree keeps alive.
    positions: FxHashMap<usize, usize>,
    /// The last program that was found, and its tree.
    latest_address: usize,
    latest_position: usize,
    operations: usize,
    /// The instants that the directors have run since the last recording.
    credit: u32,
    /// How many recordings in a row have found that trees ran fewer instants since the last than the directors did, and the
    /// `count` at the last. Where paths hardly ever recur, each such recording makes the next dearer.
    misses: u32,
    count_at_recording: u64,
    exchange: Vec<f64>,
    /// The calls that the running tree has really made.
    made: Vec<HostCall>,
    /// How many instants have been run by trees.
    pub count: u64,
}

#[derive(Debug)]
struct ProgramTree {
    _program: Arc<Program>,
    tree: Tree,
    leaves: Vec<Effects>,
    calls: IndexSet<HostCall>,
    is_cycle: bool,
    /// The position of the tree for the program's cycles.
    cycles: Option<usize>,
    /// The most registers of any program that it leads to.
    registers: usize,
}

/// The end of a path.
#[derive(Clone, Copy)]
pub(crate) struct Leaf {
    tree: usize,
    number: u32,
}

/// A path, for what the directors make of the same instant to be compared with.
pub(crate) struct Recorded {
    position: usize,
    path: Path,
    pub is_cycle: bool,
    pub prediction: Option<Prediction>,
}

pub(crate) struct Prediction {
    pub effects: Effects,
    stores: Vec<Store>,
    /// The values and the errors of the registers, and the exchange.
    pub arrays: [Vec<f64>; 3],
}

impl Clone for CompiledInstants {
    fn clone(&self) -> Self {
        CompiledInstants::default()
    }
}

#[inline]
fn address(program: &Program) -> usize {
    std::ptr::from_ref(program).addr()
}

fn suits(program: &Program) -> bool {
    let modes = &program.modes;
    let is_plain = modes.mode_slides.is_empty() && modes.branch_slides.is_empty() && modes.layers.is_empty();
    is_plain && program.sites.is_empty() && program.roots.natives.is_empty() && program.size <= MOST_REGISTERS
}

impl CompiledInstants {
    /// The tree of the present program, if it has one.
    #[inline]
    pub fn find(&mut self, cx: &Context<'_>) -> Option<usize> {
        let address = address(cx.program());
        if address != self.latest_address {
            self.latest_position = *self.positions.get(&address)?;
            self.latest_address = address;
        }
        Some(self.latest_position)
    }

    /// The tree of the present program's cycles, if its instants have been compiled.
    #[inline]
    pub fn find_cycles(&mut self, cx: &Context<'_>) -> Option<usize> {
        let position = self.find(cx)?;
        self.trees[position].cycles.or_else(|| self.plant_cycles(position, cx))
    }

    #[cold]
    fn plant_cycles(&mut self, position: usize, cx: &Context<'_>) -> Option<usize> {
        let program = cx.program();
        let is_small = program.states().len() + program.field.equations().instrs.len() <= MOST_IN_CYCLE;
        if is_small && program.thresholds.is_empty() && !self.trees[position].leaves.is_empty() {
            self.trees[position].cycles = Some(self.add_tree(cx, true));
        }
        self.trees[position].cycles
    }

    /// Runs the instant that has been arrived at, `gap` after the last, from which nothing may be left over. If that
    /// succeeds, the registers are as after it.
    #[inline(always)]
    pub fn run_instant(
        &mut self,
        tree: usize,
        cx: &mut Context<'_>,
        crossing: Option<Crossing>,
        gap: f64,
    ) -> Result<Leaf, Exit> {
        let present = cx.present();
        let Present { now, end_of_instant: latest } = present;
        let crossed = Signals::code(crossing.and_then(|it| Some((it.surface, it.onward?))));
        let given = [now.high, now.low, latest.high, latest.low, cx.time_uncertainty(), gap, crossed];
        self.exchange[..given.len()].copy_from_slice(&given);
        self.run(tree, cx, present)
    }

    /// Takes the step with this number to the instant at `time`, which is uncertain by its `resolution`, and runs that.
    #[inline(always)]
    pub fn run_cycle(
        &mut self,
        tree: usize,
        cx: &mut Context<'_>,
        time: Time,
        resolution: f64,
        step: u64,
    ) -> Result<Leaf, Exit> {
        let [last, latest] = [cx.now(), time.plus(resolution)];
        let number = step as i64 as f64;
        let given = [
            time.high,
            time.low,
            latest.high,
            latest.low,
            resolution,
            time.since(last),
            0.0,
            last.high,
            last.low,
            number,
        ];
        self.exchange[..Given::COUNT].copy_from_slice(&given);
        self.run(tree, cx, Present { now: time, end_of_instant: latest }).inspect(|_| cx.leap_to(time, resolution))
    }

    #[inline(always)]
    fn run(&mut self, position: usize, cx: &mut Context<'_>, present: Present) -> Result<Leaf, Exit> {
        let ProgramTree { tree, registers, calls, .. } = &mut self.trees[position];
        cx.size_registers(*registers);
        let Split { mut caller, values, errors, .. } = cx.split();
        caller.external.replay.rewind();
        let made = &mut self.made;
        made.clear();
        let mut host =
            |call: u32, exchange: &mut [f64]| calls[call as usize].make(&mut caller, present, exchange, made);
        match tree.run(Memory { values, errors, exchange: &mut self.exchange }, &mut host) {
            Exit::Leaf(number) => {
                cx.external().replay.clear();
                self.count += 1;
                Ok(Leaf { tree: position, number })
            }
            exit => {
                self.made.iter().for_each(|call| call.keep(cx.external(), &self.exchange));
                cx.size_registers(cx.program().size);
                Err(exit)
            }
        }
    }

    /// What a path does besides its stores, and the exchange that this refers to.
    #[inline(always)]
    pub fn effects(&self, Leaf { tree, number }: Leaf) -> (&Effects, &[f64]) {
        (&self.trees[tree].leaves[number as usize], &self.exchange)
    }

    fn can_afford_path(&mut self, cx: &Context<'_>) -> bool {
        self.credit = self.credit.saturating_add(1);
        let price = INSTANTS_PER_PATH.max((cx.program().size / REGISTERS_PER_INSTANT) as u32);
        self.operations < MOST_OPERATIONS
            && (self.credit >= price * (1 + self.misses / 8) || cx.settings.compiling == Compiling::AtOnce)
    }

    /// Gives the present program a tree, if it has earned one.
    pub fn plant(&mut self, cx: &Context<'_>) -> Option<usize> {
        let is_hot = match cx.settings.compiling {
            Compiling::WhenHot => cx.program().count_instant(HOT),
            policy => policy == Compiling::AtOnce,
        };
        // Outputs of the type `token` are kept beside the registers.
        let mut outputs = cx.plan.template.items.natives.iter().flat_map(|native| &native.outputs);
        if !(is_hot
            && outputs.all(|output| output.kind != ValueType::Token)
            && !cx.plan.template.has_optional
            && suits(cx.program())
            && self.can_afford_path(cx))
        {
            return None;
        }
        let position = self.add_tree(cx, false);
        self.positions.insert(address(cx.program()), position);
        Some(position)
    }

    fn add_tree(&mut self, cx: &Context<'_>, is_cycle: bool) -> usize {
        self.trees.push(ProgramTree {
            _program: cx.shared_program(),
            tree: Tree::new(&cx.plan.model.constants.tables),
            is_cycle,
            cycles: None,
            leaves: Vec::new(),
            calls: IndexSet::default(),
            registers: cx.program().size,
        });
        self.exchange.resize(self.exchange.len().max(Given::COUNT), 0.0);
        self.trees.len() - 1
    }

    /// Records the path on which a tree has just come to an unknown branch, unless that is not affordable yet.
    pub fn record(&mut self, position: usize, cx: &mut Context<'_>) -> Option<Box<Recorded>> {
        if !self.can_afford_path(cx) {
            return None;
        }
        let hits = self.count - std::mem::replace(&mut self.count_at_recording, self.count);
        self.misses = if hits < u64::from(std::mem::take(&mut self.credit)) { self.misses + 1 } else { 0 };
        let ProgramTree { tree, calls, is_cycle, .. } = &mut self.trees[position];
        self.operations -= tree.size();
        let mut arrays = [cx.values(), cx.errors(), &self.exchange].map(<[f64]>::to_vec);
        let mut registers = Registers::new(tree.record(arrays.clone()), cx);
        let stepped = if *is_cycle { flow::flow(&mut registers, &cx.settings.control) } else { Ok(()) };
        let time =
            |high: Given, low: Given| Time { high: self.exchange[high as usize], low: self.exchange[low as usize] };
        let present = Present {
            now: time(Given::NowHigh, Given::NowLow),
            end_of_instant: time(Given::LatestHigh, Given::LatestLow),
        };
        let slots = cx.plan.template.roles.len();
        let Split { caller, .. } = cx.split();
        caller.external.replay.rewind();
        let natives = Natives { caller, present, calls, due: FxHashSet::default(), changed: FxHashSet::default() };
        let mut reaction = Reaction::new(registers, natives);
        let result = stepped
            .and_then(|()| reaction.run())
            .inspect_err(|&Refusal(why)| tracing::debug!(why, "an instant is not compiled"));
        let recording = reaction.registers.numbers.recording;
        let prediction = result.ok().map(|(effects, mut stores)| {
            for Store { place, value } in &stores {
                let array = &mut arrays[place.array as usize];
                array.resize(array.len().max(place.index as usize + 1), 0.0);
                array[place.index as usize] = recording.number(*value);
            }
            // Nothing looks at the signals after a cycle without working them out again, unless a surface is watched.
            let is_signal = |place: Place| {
                place.array != Array::Exchange
                    && place.index as usize >= slots
                    && effects.program.varies[place.index as usize]
            };
            stores.retain(|store| {
                !(*is_cycle
                    && effects.watches.is_empty()
                    && effects.program.staircases.is_none()
                    && is_signal(store.place))
            });
            Prediction { effects, stores, arrays }
        });
        let path = recording.finish();
        self.operations += tree.size();
        self.exchange.resize(calls.iter().map(|call| call.end()).fold(self.exchange.len(), usize::max), 0.0);
        Some(Box::new(Recorded { position, path, is_cycle: *is_cycle, prediction }))
    }

    /// Adds a path to its tree. It is refused there unless it has a prediction.
    #[cold]
    pub fn keep(&mut self, Recorded { position, path, prediction, .. }: Recorded, policy: Compiling) {
        let ProgramTree { tree, leaves, registers, .. } = &mut self.trees[position];
        self.operations -= tree.size();
        let (effects, stores) = prediction.map(|it| (it.effects, it.stores)).unzip();
        let is_new = tree.insert(path, stores.map(|stores| (leaves.len() as u32, stores)));
        debug_assert!(is_new, "a path does not begin as those before it");
        if let Some(effects) = effects {
            *registers = effects.program.size.max(*registers);
            leaves.push(effects);
        }
        self.operations += tree.size();
        self.exchange.resize(self.exchange.len().max(tree.exchange_size()), 0.0);
        if policy == Compiling::AtOnce && leaves.len().is_power_of_two() {
            tree.compile();
        }
    }
}
