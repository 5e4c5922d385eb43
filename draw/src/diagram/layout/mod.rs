//! Layered layout of block diagrams, with ports and right-angled wires.
//!
//! Blocks stand in columns, called layers. Between two layers runs a channel, in which each net is one vertical trunk
//! with branches to its pins. A net passes a layer as a vertex of no height, so feedback needs no special case.

mod layers;
mod order;
mod place;
mod route;
#[cfg(test)]
mod tests;

use super::netlist::{End, Net};
use crate::picture::{Point, Size, shelve};
use petgraph::unionfind::UnionFind;

/// The distance between neighbouring ports.
pub(super) const PITCH: f64 = 18.0;

/// The most times that nets may pass a layer, which bounds the work and the size of the picture.
const PASSES: usize = 40_000;

const INPUT: usize = 0;
const OUTPUT: usize = 1;

/// A block, as layout sees it.
#[derive(Clone, Copy)]
pub(super) struct Outline {
    pub size: Size,
    /// The room to keep above and below it.
    pub margin: f64,
    /// The height on which its ports are centred.
    pub port_middle: f64,
    /// How many inputs and outputs it has.
    pub ports: [usize; 2],
}

/// Where a block went.
#[derive(Clone, Default)]
pub(super) struct Placed {
    pub origin: Point,
    /// The height of each input and output within the block.
    pub ports: [Vec<f64>; 2],
}

#[derive(Clone, Default)]
pub(super) struct Route {
    pub lines: Vec<Vec<Point>>,
    pub junctions: Vec<Point>,
}

pub(super) struct Layout {
    pub size: Size,
    pub blocks: Vec<Placed>,
    pub routes: Vec<Route>,
}

#[derive(Clone)]
struct Vertex {
    /// The block, or `None` where a net passes.
    block: Option<usize>,
    outline: Outline,
    /// A long diagram is wrapped like text. Row k is band 2k, and the nets that leave it run in band 2k + 1.
    band: usize,
    /// The pins on each side, from the top.
    pins: [Vec<usize>; 2],
    origin: Point,
}

#[derive(Clone)]
struct Pin {
    vertex: usize,
    side: usize,
    port: usize,
    link: Option<usize>,
}

/// The part of a net that lies in one channel.
#[derive(Clone)]
struct Link {
    net: usize,
    /// The first is the one nearest to the source.
    pins: Vec<usize>,
}

/// Vertices that move as one when they are ordered: a block, or a net's passage through neighbouring layers.
struct Strand {
    first_vertex: usize,
    layers: std::ops::Range<usize>,
    band: usize,
    bundle: Bundle,
}

/// The blocks that a strand joins. Strands that join the same ones belong side by side.
#[derive(Clone, Copy, Hash)]
struct Bundle {
    from: usize,
    to: usize,
}

impl Strand {
    fn vertex(&self, layer: usize) -> usize {
        self.first_vertex + layer - self.layers.start
    }
}

/// One connected part of a diagram. Channel k lies before layer k.
#[derive(Clone, Default)]
struct Graph {
    vertices: Vec<Vertex>,
    pins: Vec<Pin>,
    links: Vec<Link>,
    layers: Vec<Vec<usize>>,
    channels: Vec<Vec<usize>>,
}

impl Graph {
    /// The height of each pin within its vertex.
    fn pin_offsets(&self) -> Vec<f64> {
        let mut offsets = vec![0.0; self.pins.len()];
        for vertex in &self.vertices {
            for side in &vertex.pins {
                for (rank, &pin) in side.iter().enumerate() {
                    offsets[pin] = vertex.outline.port_middle + PITCH * (rank as f64 - (side.len() - 1) as f64 / 2.0);
                }
            }
        }
        offsets
    }

    /// The pins that `pin` is joined to, when its link is taken as a star around the first pin.
    fn mates(&self, pin: usize) -> &[usize] {
        let Some(link) = self.pins[pin].link else { return &[] };
        let (hub, others) = self.links[link].pins.split_at(1);
        if hub[0] == pin { others } else { hub }
    }
}

/// The blocks and nets of one connected part.
#[derive(Default)]
struct Part {
    members: Vec<usize>,
    wires: Vec<usize>,
}

/// Lays out each connected part and packs them. Gives `None` if the diagram is too tangled to be worth drawing.
pub(super) fn lay_out(outlines: &[Outline], nets: &[Net]) -> Option<Layout> {
    let mut joined = UnionFind::new(outlines.len());
    for net in nets {
        net.to.iter().for_each(|to| _ = joined.union(net.from.block, to.block));
    }
    let mut parts: indexmap::IndexMap<usize, Part> = indexmap::IndexMap::new();
    (0..outlines.len()).for_each(|block| parts.entry(joined.find_mut(block)).or_default().members.push(block));
    (0..nets.len()).for_each(|net| parts.entry(joined.find_mut(nets[net].from.block)).or_default().wires.push(net));

    let mut blocks = vec![Placed::default(); outlines.len()];
    let mut routes = vec![Route::default(); nets.len()];
    let mut sizes = Vec::new();
    let mut passes = PASSES;
    for Part { members, wires } in parts.values() {
        let (mut graph, strands) = layers::build(outlines, nets, members, wires, &mut passes)?;
        order::untangle(&mut graph, &strands);
        let height = place::stack(&mut graph);
        sizes.push(Size { width: route::route(&mut graph, &mut routes), height });
        let offsets = graph.pin_offsets();
        for (block, vertex) in graph.vertices.iter().filter_map(|vertex| Some((vertex.block?, vertex))) {
            let ports = vertex.pins.clone().map(|mut side| {
                side.sort_by_key(|&pin| graph.pins[pin].port);
                side.iter().map(|&pin| offsets[pin]).collect()
            });
            blocks[block] = Placed { origin: vertex.origin, ports };
        }
    }

    const GAP: f64 = 32.0;
    let area: f64 = sizes.iter().map(|size| (size.width + GAP) * (size.height + GAP)).sum();
    let (origins, size) = shelve(&sizes, (1.8 * area).sqrt().max(800.0), GAP);
    for (Part { members, wires }, origin) in parts.values().zip(origins) {
        let shift = |point: &mut Point| *point = Point::new(point.x + origin.x, point.y + origin.y);
        members.iter().for_each(|&block| shift(&mut blocks[block].origin));
        for &net in wires {
            let Route { lines, junctions } = &mut routes[net];
            lines.iter_mut().flatten().chain(junctions).for_each(shift);
        }
    }
    Some(Layout { size, blocks, routes })
}
