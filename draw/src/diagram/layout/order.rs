//! Orders the vertices of each layer and the ports of each block, so that few wires cross.
//!
//! The method is global sifting: all strands stand in one list, and each in turn moves to its best place in it.
//!
//! The pins of a channel lie on a ring: down its left wall and up its right. Two wires cross when their ends alternate
//! round the ring, which holds for wires that turn back as well.

use super::{Graph, INPUT, OUTPUT, Strand};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// About how many exchanges of neighbours one round may try.
const EFFORT: usize = 3_000_000;

/// More than the pins of any channel.
const ROUND: i64 = 1 << 24;

pub(super) fn untangle(graph: &mut Graph, strands: &[Strand]) {
    let reach = EFFORT / (4 * graph.vertices.len());
    let attempts = (1_500 / graph.pins.len().max(1)).clamp(1, 16);
    let mut ring = Ring { at: vec![0; graph.pins.len()], graph };
    let mut best = None;
    let mut fewest = usize::MAX;
    for attempt in 0..attempts {
        let mut list: Vec<&Strand> = strands.iter().collect();
        let shuffled = |strand: &Strand| FxBuildHasher.hash_one(FxBuildHasher.hash_one((attempt, strand.bundle)));
        list.sort_by_cached_key(|strand| (strand.band, if attempt == 0 { 0 } else { shuffled(strand) }));
        ring.fill_layers(&list);
        for _ in 0..6 {
            let gain: i64 = list.chunk_by_mut(|a, b| a.band == b.band).map(|band| ring.sift(band, reach)).sum();
            if gain == 0 {
                break;
            }
        }
        ring.fill_layers(&list);
        for side in [INPUT, OUTPUT, INPUT] {
            (0..ring.graph.layers.len()).for_each(|layer| ring.sort_ports(layer, side));
        }
        let crossings = ring.crossings();
        if crossings < fewest {
            best = Some((ring.graph.layers.clone(), ring.graph.vertices.clone()));
            fewest = crossings;
        }
        if fewest == 0 {
            break;
        }
    }
    if let Some(best) = best {
        (graph.layers, graph.vertices) = best;
    }
}

/// A place in the list, and how many crossings a move to it saves.
#[derive(Clone, Copy)]
struct Move {
    gain: i64,
    to: usize,
}

struct Ring<'a> {
    graph: &'a mut Graph,
    /// The rank of each pin on its wall, from the top.
    at: Vec<i64>,
}

impl Ring<'_> {
    fn fill_layers(&mut self, list: &[&Strand]) {
        self.graph.layers.iter_mut().for_each(Vec::clear);
        for strand in list {
            strand.layers.clone().for_each(|layer| self.graph.layers[layer].push(strand.vertex(layer)));
        }
        (0..self.graph.layers.len()).for_each(|layer| self.number(layer));
    }

    /// Moves each strand to its best place within `reach`, and returns how many crossings that saved.
    fn sift(&mut self, list: &mut [&Strand], reach: usize) -> i64 {
        let mut saved = 0;
        let length = list.len();
        let turns = list.to_vec();
        for strand in turns {
            let home = list.iter().position(|&other| std::ptr::eq(other, strand)).unwrap_or(0);
            let mut at = home;
            let mut gain = 0;
            let mut best = Move { gain: 0, to: home };
            let mut walk = |to: usize, best: &mut Move| {
                while at != to {
                    let upper = if to < at { at - 1 } else { at };
                    gain += self.exchange(list[upper], list[upper + 1]);
                    list.swap(upper, upper + 1);
                    at = if to < at { at - 1 } else { at + 1 };
                    if gain > best.gain {
                        *best = Move { gain, to: at };
                    }
                }
            };
            walk((home + reach).min(length - 1), &mut best);
            walk(home.saturating_sub(reach), &mut best);
            walk(best.to, &mut best.clone());
            saved += best.gain;
        }
        saved
    }

    /// Lets two neighbours in the list change places, and returns how many crossings that saved.
    fn exchange(&mut self, upper: &Strand, lower: &Strand) -> i64 {
        let mut gain = 0;
        for layer in upper.layers.start.max(lower.layers.start)..upper.layers.end.min(lower.layers.end) {
            let pair = [upper.vertex(layer), lower.vertex(layer)];
            for side in [INPUT, OUTPUT] {
                gain += self.gain(pair, side);
                let [upper, lower] = pair.map(|vertex| &self.graph.vertices[vertex].pins[side]);
                upper.iter().for_each(|&pin| self.at[pin] += lower.len() as i64);
                lower.iter().for_each(|&pin| self.at[pin] -= upper.len() as i64);
            }
        }
        gain
    }

    /// Two wires to one block do not count, since its ports can be sorted to suit.
    fn gain(&self, pair: [usize; 2], side: usize) -> i64 {
        let graph = &*self.graph;
        let ends = |vertex: usize| {
            let pins = graph.vertices[vertex].pins[side].iter();
            let wires = pins.flat_map(|&pin| graph.mates(pin).iter().map(move |&mate| (pin, mate)));
            wires
                .map(|(pin, mate)| (graph.pins[mate].vertex, self.distance(pin, mate)))
                .filter(|(vertex, _)| !pair.contains(vertex))
        };
        let saved = |(vertex, distance): (usize, i64)| {
            let others = ends(pair[1]).filter(|&(other, _)| other != vertex);
            others.map(|(_, other_distance)| (distance - other_distance).signum()).sum::<i64>()
        };
        ends(pair[0]).map(saved).sum()
    }

    fn number(&mut self, layer: usize) {
        for side in [INPUT, OUTPUT] {
            let pins = self.graph.layers[layer].iter().flat_map(|&vertex| &self.graph.vertices[vertex].pins[side]);
            pins.zip(0..).for_each(|(&pin, rank)| self.at[pin] = rank);
        }
    }

    /// How far `mate` is from `pin`, going up the wall of `pin` and on round the ring.
    fn distance(&self, pin: usize, mate: usize) -> i64 {
        let same_wall = self.graph.pins[pin].side == self.graph.pins[mate].side;
        match (same_wall, self.at[mate] < self.at[pin]) {
            (true, true) => -self.at[mate],
            (false, _) => ROUND + self.at[mate],
            (true, false) => 3 * ROUND - self.at[mate],
        }
    }

    fn sort_ports(&mut self, layer: usize, side: usize) {
        for at in 0..self.graph.layers[layer].len() {
            let vertex = self.graph.layers[layer][at];
            if self.graph.vertices[vertex].pins[side].len() > 1 {
                let mut pins = std::mem::take(&mut self.graph.vertices[vertex].pins[side]);
                let top = self.at[pins[0]];
                pins.sort_by_cached_key(|&pin| {
                    let mates = self.graph.mates(pin);
                    let sum: i64 = mates.iter().map(|&mate| self.distance(pin, mate)).sum();
                    (16 * sum).checked_div(mates.len() as i64).unwrap_or(32 * ROUND)
                });
                pins.iter().zip(top..).for_each(|(&pin, rank)| self.at[pin] = rank);
                self.graph.vertices[vertex].pins[side] = pins;
            }
        }
    }

    fn crossings(&self) -> usize {
        let graph = &*self.graph;
        let round = |pin: usize| if graph.pins[pin].side == OUTPUT { self.at[pin] } else { ROUND - self.at[pin] };
        let in_channel = |links: &Vec<usize>| {
            let stars = links.iter().map(|&link| &graph.links[link].pins);
            let ends = stars.flat_map(|pins| pins[1..].iter().map(|&pin| (round(pins[0]), round(pin))));
            let mut chords: Vec<(i64, i64)> = ends.map(|(a, b)| (a.min(b), -a.max(b))).collect();
            chords.sort_unstable();
            let mut open = Vec::new();
            let mut count = 0;
            for (start, end) in chords.into_iter().map(|(start, end)| (start, -end)) {
                let before_end = open.partition_point(|&other| other < end);
                count += before_end - open.partition_point(|&other| other <= start);
                open.insert(before_end, end);
            }
            count
        };
        graph.channels.iter().map(in_channel).sum()
    }
}
