//! Gives each trunk a track in its channel, spaces the layers to fit, and draws the wires.

use super::{Graph, INPUT, OUTPUT, Route};
use crate::picture::Point;

const TRACK: f64 = 9.0;
/// The room between a layer and the nearest track.
const SHOULDER: f64 = 17.0;
/// Level wires that are nearer than this look like one.
const NEAR: f64 = 3.0;

struct Trunk {
    link: usize,
    /// The heights of the branches to inputs, which go right, and to outputs, which go left.
    branches: [Vec<f64>; 2],
    top: f64,
    bottom: f64,
    track: usize,
}

impl Trunk {
    fn is_straight(&self) -> bool {
        self.bottom - self.top < 0.01
    }

    fn meets(&self, other: &Trunk) -> bool {
        self.top < other.bottom + TRACK && other.top < self.bottom + TRACK
    }

    fn has_branch_near(&self, side: usize, y: f64) -> bool {
        let heights = &self.branches[side];
        heights.get(heights.partition_point(|&other| other <= y - NEAR)).is_some_and(|&other| other < y + NEAR)
    }

    /// The price of running to the left of `right`: the crossings, and much more for branches that would overlap.
    fn price(&self, right: &Trunk) -> i64 {
        if !self.meets(right) {
            return 0;
        }
        let within =
            |heights: &[f64], trunk: &Trunk| heights.iter().filter(|y| (trunk.top..=trunk.bottom).contains(y)).count();
        let overlaps = self.branches[INPUT].iter().filter(|&&y| right.has_branch_near(OUTPUT, y)).count();
        (within(&self.branches[INPUT], right) + within(&right.branches[OUTPUT], self) + 20 * overlaps) as i64
    }
}

/// Sets the vertices' places from left to right, adds to `routes`, and returns the width of the whole.
pub(super) fn route(graph: &mut Graph, routes: &mut [Route]) -> f64 {
    let mut heights = graph.pin_offsets();
    heights.iter_mut().zip(&graph.pins).for_each(|(y, pin)| *y += graph.vertices[pin.vertex].origin.y);
    let mut left = 0.0;
    for channel in 0..graph.channels.len() {
        let trunks = trunks(graph, channel, &heights);
        let tracks = trunks.iter().filter(|trunk| !trunk.is_straight()).map(|trunk| trunk.track + 1).max().unwrap_or(0);
        let shoulder = |layer_is_there: bool| if layer_is_there && !trunks.is_empty() { SHOULDER } else { 0.0 };
        let first_track = left + shoulder(channel > 0);
        let right = first_track + TRACK * tracks.saturating_sub(1) as f64 + shoulder(channel < graph.layers.len());
        let layer = graph.layers.get(channel).map_or(&[][..], Vec::as_slice);
        let width = layer.iter().map(|&vertex| graph.vertices[vertex].outline.size.width).fold(0.0, f64::max);
        for &vertex in layer {
            let vertex = &mut graph.vertices[vertex];
            // Sources stand by what they feed, and sinks by what feeds them.
            let share = if vertex.pins[INPUT].is_empty() {
                1.0
            } else if vertex.pins[OUTPUT].is_empty() {
                0.0
            } else {
                0.5
            };
            vertex.origin.x = right + (share * (width - vertex.outline.size.width)).round();
        }
        for trunk in &trunks {
            let x = if trunk.is_straight() { first_track } else { first_track + TRACK * trunk.track as f64 };
            let blocked = |y: f64| {
                let beyond = |other: &&Trunk| other.track > trunk.track && !other.is_straight();
                trunks.iter().filter(beyond).any(|other| other.has_branch_near(OUTPUT, y))
            };
            let link = &graph.links[trunk.link];
            let route = &mut routes[link.net];
            let mut joints = Vec::new();
            for &pin in &link.pins {
                let vertex = &graph.vertices[graph.pins[pin].vertex];
                let side = graph.pins[pin].side;
                let y = heights[pin];
                let end = Point::new(vertex.origin.x + side as f64 * vertex.outline.size.width, y);
                // Where two wires swap heights, one steps aside until it has passed the other's trunk.
                let lane =
                    [y, y + 4.5, y - 4.5].into_iter().find(|&lane| side == OUTPUT || !blocked(lane)).unwrap_or(y);
                let aside = right - SHOULDER + 5.0;
                route.lines.push(if lane == y {
                    vec![Point { x, y }, end]
                } else {
                    vec![Point::new(x, lane), Point::new(aside, lane), Point::new(aside, y), end]
                });
                joints.push(lane);
            }
            joints.sort_by(f64::total_cmp);
            if !trunk.is_straight() {
                route.lines.push(vec![Point::new(x, joints[0]), Point::new(x, joints[joints.len() - 1])]);
                route.junctions.extend(joints[1..joints.len() - 1].iter().map(|&y| Point { x, y }));
            }
        }
        left = right + width;
    }
    left
}

/// The trunks of a channel. Each is put where it costs least among those before it.
fn trunks(graph: &Graph, channel: usize, heights: &[f64]) -> Vec<Trunk> {
    let mut trunks: Vec<Trunk> = Vec::new();
    let mut straight = Vec::new();
    let mut all: Vec<Trunk> = graph.channels[channel]
        .iter()
        .map(|&link| {
            let mut pins = graph.links[link].pins.clone();
            pins.sort_by(|&a, &b| heights[a].total_cmp(&heights[b]));
            let on = |side| pins.iter().filter(|&&pin| graph.pins[pin].side == side).map(|&pin| heights[pin]).collect();
            Trunk {
                link,
                branches: [on(INPUT), on(OUTPUT)],
                top: heights[pins[0]],
                bottom: heights[pins[pins.len() - 1]],
                track: 0,
            }
        })
        .collect();
    all.sort_by(|a, b| a.top.total_cmp(&b.top));
    for trunk in all {
        if trunk.is_straight() {
            straight.push(trunk);
            continue;
        }
        let mut price = 0;
        let mut best = (0, 0);
        for (at, other) in trunks.iter().enumerate() {
            price += other.price(&trunk) - trunk.price(other);
            best = best.min((price, at + 1));
        }
        let (_, at) = best;
        trunks.insert(at, trunk);
    }
    for at in 0..trunks.len() {
        let earlier = trunks[..at].iter().filter(|other| other.meets(&trunks[at]));
        trunks[at].track = earlier.map(|other| other.track + 1).max().unwrap_or(0);
    }
    trunks.extend(straight);
    trunks
}
