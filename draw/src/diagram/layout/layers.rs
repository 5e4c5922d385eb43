//! Puts each block in a layer, so that wires run forward and are short.

use super::{Bundle, End, Graph, INPUT, Link, Net, OUTPUT, Outline, Pin, Strand, Vertex};
use crate::picture::{Point, Size};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

/// Diagrams of more layers than this may be wrapped into rows.
const UNWRAPPED: usize = 9;

const PASSING: Outline = Outline { size: Size::ZERO, margin: 9.0, port_middle: 0.0, ports: [1, 1] };

struct Place {
    row: usize,
    layer: usize,
}

/// Where a net meets a block.
struct Contact {
    channel: usize,
    pin: usize,
    band: usize,
}

/// The graph of the blocks `members`, in rising order, and the nets `wires`, unless they exhaust `passes`.
pub(super) fn build(
    outlines: &[Outline],
    nets: &[Net],
    members: &[usize],
    wires: &[usize],
    passes: &mut usize,
) -> Option<(Graph, Vec<Strand>)> {
    let local = |block: usize| members.partition_point(|&member| member < block);
    let mut successors = vec![Vec::new(); members.len()];
    for net in wires.iter().map(|&net| &nets[net]) {
        successors[local(net.from.block)].extend(net.to.iter().map(|to| local(to.block)));
    }
    let (order, visits) = flow_order(&successors);
    let ranks = ranks(&order, &successors);
    let places = wrap(members.iter().map(|&block| outlines[block]), &ranks, &successors);
    let columns = places.iter().map(|place| place.layer + 1).max().unwrap_or(1);

    let mut graph =
        Graph { layers: vec![Vec::new(); columns], channels: vec![Vec::new(); columns + 1], ..Graph::default() };
    let mut strands = Vec::new();
    for (&block, &rank) in members.iter().zip(&ranks) {
        let band = 2 * places[rank].row;
        let layer = places[rank].layer;
        let first_vertex = graph.add(Some(block), outlines[block], band);
        let bundle = Bundle { from: block, to: usize::MAX };
        strands.push(Strand { first_vertex, layers: layer..layer + 1, band, bundle });
    }
    for &net in wires {
        let contact = |side: usize, End { block, port }| {
            let vertex = local(block);
            let Vertex { pins, band, .. } = &graph.vertices[vertex];
            Contact { channel: places[ranks[vertex]].layer + side, pin: pins[side][port], band: *band }
        };
        let Contact { channel: home, pin: source, band } = contact(OUTPUT, nets[net].from);
        let sinks: Vec<_> = nets[net].to.iter().map(|&to| contact(INPUT, to)).collect();
        let (first, last) =
            sinks.iter().fold((home, home), |(first, last), sink| (first.min(sink.channel), last.max(sink.channel)));
        let band = band + usize::from(sinks.iter().any(|sink| sink.band != band));
        *passes = passes.checked_sub(last - first)?;

        let mut links = vec![Vec::new(); last - first + 1];
        links[home - first].push(source);
        for (layers, sides) in [(home..last, [OUTPUT, INPUT]), (first..home, [INPUT, OUTPUT])] {
            let bundle = Bundle { from: nets[net].from.block, to: nets[net].to[0].block };
            let strand = Strand { first_vertex: graph.vertices.len(), layers, band, bundle };
            strand.layers.clone().for_each(|_| _ = graph.add(None, PASSING, band));
            for side in sides {
                let pin = |layer: usize| graph.vertices[strand.vertex(layer)].pins[side][0];
                strand.layers.clone().for_each(|layer| links[layer + side - first].push(pin(layer)));
            }
            strands.extend((!strand.layers.is_empty()).then_some(strand));
        }
        sinks.iter().for_each(|sink| links[sink.channel - first].push(sink.pin));
        for (channel, pins) in (first..).zip(links) {
            pins.iter().for_each(|&pin| graph.pins[pin].link = Some(graph.links.len()));
            graph.channels[channel].push(graph.links.len());
            graph.links.push(Link { net, pins });
        }
    }
    strands.sort_by_key(|strand| visits[local(strand.bundle.from)]);
    Some((graph, strands))
}

impl Graph {
    fn add(&mut self, block: Option<usize>, outline: Outline, band: usize) -> usize {
        let vertex = self.vertices.len();
        let pins = [INPUT, OUTPUT].map(|side| {
            let first = self.pins.len();
            self.pins.extend((0..outline.ports[side]).map(|port| Pin { vertex, side, port, link: None }));
            (first..self.pins.len()).collect()
        });
        self.vertices.push(Vertex { block, outline, band, pins, origin: Point::default() });
        vertex
    }
}

/// Searches depth first from the sources. Gives an order in which only feedback runs backward, and when each vertex was
/// first seen.
fn flow_order(successors: &[Vec<usize>]) -> (Vec<usize>, Vec<usize>) {
    let mut fed = vec![false; successors.len()];
    successors.iter().flatten().for_each(|&vertex| fed[vertex] = true);
    let mut roots: Vec<usize> = (0..successors.len()).collect();
    roots.sort_by_key(|&vertex| fed[vertex]);
    let mut seen = vec![0; successors.len()];
    let mut finished = Vec::new();
    let mut clock = 1..;
    for root in roots {
        let mut path = Vec::new();
        if seen[root] == 0 {
            seen[root] = clock.next().unwrap_or(0);
            path.push((root, successors[root].iter()));
        }
        while let Some((vertex, rest)) = path.last_mut() {
            match rest.find(|&&next| seen[next] == 0) {
                Some(&next) => {
                    seen[next] = clock.next().unwrap_or(0);
                    path.push((next, successors[next].iter()));
                }
                None => {
                    finished.push(*vertex);
                    path.pop();
                }
            }
        }
    }
    finished.reverse();
    (finished, seen)
}

/// Longest paths, with what a loop feeds placed after the whole loop. Blocks with fewer wires in than out then move
/// up to what they feed.
fn ranks(order: &[usize], successors: &[Vec<usize>]) -> Vec<usize> {
    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(at, &vertex)| position[vertex] = at);
    let position = &position;
    let forward =
        |vertex: usize| successors[vertex].iter().copied().filter(move |&next| position[next] > position[vertex]);
    let mut ranks = vec![0; order.len()];
    let mut wires_in = vec![0; order.len()];
    let mut wires = DiGraph::<(), ()>::new();
    order.iter().for_each(|_| _ = wires.add_node(()));
    wires.extend_with_edges(
        (0..).zip(successors).flat_map(|(from, next)| next.iter().map(move |&to| (from, to as u32))),
    );
    for group in kosaraju_scc(&wires).iter().rev() {
        let mut group: Vec<usize> = group.iter().map(|vertex| vertex.index()).collect();
        group.sort_by_key(|&vertex| position[vertex]);
        let is_member =
            |vertex: usize| group.binary_search_by_key(&position[vertex], |&member| position[member]).is_ok();
        let mut last = 0;
        for &vertex in &group {
            last = last.max(ranks[vertex]);
            for next in forward(vertex).filter(|&next| is_member(next)) {
                ranks[next] = ranks[next].max(ranks[vertex] + 1);
            }
        }
        for next in group.iter().flat_map(|&vertex| forward(vertex)) {
            wires_in[next] += 1;
            if !is_member(next) {
                ranks[next] = ranks[next].max(last + 1);
            }
        }
    }
    for &vertex in order.iter().rev() {
        if let Some(nearest) = forward(vertex).map(|next| ranks[next]).min()
            && wires_in[vertex] < forward(vertex).count()
        {
            ranks[vertex] = nearest - 1;
        }
    }
    ranks
}

/// The row and the layer of each rank. Rows make the picture roughly square, and end where few wires pass.
fn wrap(outlines: impl Iterator<Item = Outline>, ranks: &[usize], successors: &[Vec<usize>]) -> Vec<Place> {
    let count = ranks.iter().max().map_or(1, |last| last + 1);
    let mut sizes = vec![Size { width: 0.0, height: 60.0 }; count];
    for (outline, &rank) in outlines.zip(ranks) {
        sizes[rank].width = sizes[rank].width.max(outline.size.width + 40.0);
        sizes[rank].height = sizes[rank].height + outline.size.height + outline.margin;
    }
    let width = sizes.iter().fold(0.0, |sum, size| sum + size.width);
    let heights = sizes.iter().fold(0.0, |sum, size| sum + size.height);
    let rows = (width / (1.4 * heights / count as f64)).sqrt().floor().max(1.0) as usize;
    let length = count.div_ceil(rows.min(count.div_ceil(UNWRAPPED)));

    let mut wires_before = vec![0; count];
    for (&rank, next) in ranks.iter().zip(successors) {
        let (low, high) =
            next.iter().fold((rank, rank), |(low, high), &next| (low.min(ranks[next]), high.max(ranks[next])));
        wires_before[low + 1..=high].iter_mut().for_each(|wires| *wires += 1);
    }
    let mut places = Vec::with_capacity(count);
    for row in 0.. {
        let ideal = places.len() + length;
        let ends = ideal - length / 5..=ideal + length / 5;
        let end = ends.min_by_key(|&end| (wires_before.get(end).map_or(0, |wires| wires + 1), end.abs_diff(ideal)));
        places.extend((0..end.unwrap_or(ideal).min(count) - places.len()).map(|layer| Place { row, layer }));
        if places.len() == count {
            break;
        }
    }
    places
}
