//! Which of the surfaces that are on their boundary must be decided together.

use super::arrangement::{Gradient, Span};
use crate::context::Context;
use epicycle_codegen::op::{Op, Reg};
use epicycle_plan::ids::SurfaceId;
use epicycle_plan::schedule::sliding::HIGHEST_ORDER;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

/// The positions of some surfaces in a list, in order.
pub(super) type Set = SmallVec<[u32; 2]>;

/// Of `switches`, those that are bound up with the one at `position`, in groups whose pushes add up.
///
/// A group's surfaces depend on each other, or their switches multiply each other. Groups are bound up if each moves the
/// surfaces of the other.
pub(super) fn groups(
    cx: &Context<'_>,
    switches: &[SurfaceId],
    gradients: &[Gradient],
    position: usize,
) -> Vec<Vec<usize>> {
    let mut joined = UnionFind::<usize>::new(switches.len());
    let mut span = Span::default();
    for (number, gradient) in gradients.iter().enumerate() {
        span.add(number, gradient).into_iter().flatten().for_each(|part| _ = joined.union(number, part));
    }
    let reads = switches_read(cx, switches);
    for (number, &surface) in switches.iter().enumerate() {
        reads[cx.program().surfaces[surface].difference as usize]
            .iter()
            .for_each(|&inner| _ = joined.union(number, inner as usize));
    }
    let pushers: Vec<Vec<Reg>> = switches.iter().map(|&surface| pushers(cx, &reads, surface)).collect();
    join_products(cx, &reads, pushers.concat(), &mut joined);

    let mut moves = DiGraph::<(), ()>::new();
    switches.iter().for_each(|_| _ = moves.add_node(()));
    let node = |position: usize| NodeIndex::new(joined.find(position));
    for (moved, pushers) in pushers.iter().enumerate() {
        moves.extend_with_edges(
            pushers.iter().flat_map(|&reg| &reads[reg as usize]).map(|&by| (node(by as usize), node(moved))),
        );
    }
    let mut bound =
        petgraph::algo::kosaraju_scc(&moves).into_iter().find(|it| it.contains(&node(position))).unwrap_or_default();
    bound.sort_unstable();
    bound.into_iter().map(|group| (0..switches.len()).filter(|&it| node(it) == group).collect()).collect()
}

/// For each of `surfaces`, the positions of those of them whose sides its difference depends on.
pub(super) fn nested(cx: &Context<'_>, surfaces: &[SurfaceId]) -> Vec<Set> {
    let reads = switches_read(cx, surfaces);
    surfaces.iter().map(|&it| reads[cx.program().surfaces[it].difference as usize].clone()).collect()
}

/// For each register, the switches that it depends on.
fn switches_read(cx: &Context<'_>, switches: &[SurfaceId]) -> Vec<Set> {
    let program = cx.program();
    let mut reads = vec![Set::new(); program.size];
    (0..).zip(switches).for_each(|(position, &it)| reads[program.surfaces[it].latch as usize].push(position));
    for instr in program.main.iter().filter(|instr| instr.op != Op::Call) {
        if reads[instr.out as usize].is_empty() {
            let mut set: Set =
                live_operands(cx, &reads, instr.out).iter().flat_map(|&it| reads[it as usize].clone()).collect();
            set.sort_unstable();
            set.dedup();
            reads[instr.out as usize] = set;
        }
    }
    reads
}

/// Leaves out a branch that is not taken, whatever the switches do.
fn live_operands(cx: &Context<'_>, reads: &[Set], reg: Reg) -> SmallVec<[Reg; 3]> {
    match cx.program().writer(reg) {
        Some(instr) if instr.op == Op::Select && reads[instr.args[0] as usize].is_empty() => {
            [instr.args[if cx.value(instr.args[0]) == 0.0 { 2 } else { 1 }]].into_iter().collect()
        }
        instr => instr.map_or(&[][..], |instr| instr.operands()).into(),
    }
}

/// The rates through which the switches first act on a surface.
fn pushers(cx: &Context<'_>, reads: &[Set], surface: SurfaceId) -> Vec<Reg> {
    let program = cx.program();
    let mut level = vec![program.surfaces[surface].difference];
    for _ in 0..HIGHEST_ORDER {
        let mut seen = FxHashSet::default();
        let mut open = std::mem::take(&mut level);
        while let Some(reg) = open.pop() {
            match program.writer(reg) {
                _ if !program.varies[reg as usize] || !seen.insert(reg) => {}
                Some(instr) if instr.op == Op::Call => open.extend(&program.signatures[instr.args[0] as usize].reads),
                Some(_) => open.extend(live_operands(cx, reads, reg)),
                None => level.extend(program.rates().get(program.state_indices[reg as usize] as usize)),
            }
        }
        if level.iter().any(|&rate| !reads[rate as usize].is_empty()) {
            break;
        }
    }
    level
}

fn join_products(cx: &Context<'_>, reads: &[Set], mut open: Vec<Reg>, joined: &mut UnionFind<usize>) {
    let mut seen = FxHashSet::default();
    while let Some(reg) = open.pop() {
        let set = &reads[reg as usize];
        let Some(instr) = cx.program().writer(reg).filter(|_| set.len() > 1 && seen.insert(reg)) else { continue };
        let is_free = |k: usize| reads[instr.args[k] as usize].is_empty();
        let is_linear = match instr.op {
            Op::Add | Op::Sub | Op::Neg | Op::Copy => true,
            Op::Mul => is_free(0) || is_free(1),
            Op::Div => is_free(1),
            Op::Select => is_free(0),
            _ => false,
        };
        if is_linear {
            open.extend(live_operands(cx, reads, reg));
        } else {
            set.iter().for_each(|&other| _ = joined.union(set[0] as usize, other as usize));
        }
    }
}
