//! Gives each vertex its height on the page, so that as many wires as possible are straight.
//!
//! As in the method of Brandes and Köpf, vertices joined by straight wires form rigid chains, which are then stacked.

use super::{Graph, INPUT, OUTPUT};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::{Direction, visit::EdgeRef};

/// Sets the heights, and returns that of the whole.
pub(super) fn stack(graph: &mut Graph) -> f64 {
    let offsets = graph.pin_offsets();
    // The first vertex of each vertex's chain, and how far below that one it is.
    let mut chains: Vec<(usize, f64)> = (0..graph.vertices.len()).map(|vertex| (vertex, 0.0)).collect();
    let mut ranks = vec![0; graph.vertices.len()];
    graph.layers.iter().for_each(|layer| layer.iter().enumerate().for_each(|(rank, &vertex)| ranks[vertex] = rank));
    for channel in 1..graph.layers.len() {
        for (left, right) in straight_wires(graph, channel, &ranks) {
            let (chain, below) = chains[graph.pins[left].vertex];
            chains[graph.pins[right].vertex] = (chain, below + offsets[left] - offsets[right]);
        }
    }

    // An edge says how far at least one chain lies below another.
    let mut above = DiGraph::<(), f64>::new();
    graph.vertices.iter().for_each(|_| _ = above.add_node(()));
    for pair in graph.layers.iter().flat_map(|layer| layer.windows(2)) {
        let [upper, lower] = [pair[0], pair[1]].map(|vertex| graph.vertices[vertex].outline);
        let (from, upper_below) = chains[pair[0]];
        let (to, lower_below) = chains[pair[1]];
        let gap = upper_below + upper.size.height + upper.margin.max(lower.margin) - lower_below;
        above.add_edge(NodeIndex::new(from), NodeIndex::new(to), gap);
    }
    let order = petgraph::algo::toposort(&above, None).expect("straight wires do not cross");
    let highest = |tops: &[f64], chain| {
        let edges = above.edges_directed(chain, Direction::Incoming);
        edges.map(|edge| tops[edge.source().index()] + edge.weight()).fold(f64::NEG_INFINITY, f64::max)
    };
    let mut tops = vec![0.0; graph.vertices.len()];
    order.iter().for_each(|&chain| tops[chain.index()] = highest(&tops, chain).max(0.0));

    // Each chain then slides, as far as its neighbours allow, to where its other wires pull it.
    let mut pulls = vec![Vec::new(); graph.vertices.len()];
    let on_chain = |pin: usize| {
        let (chain, below) = chains[graph.pins[pin].vertex];
        (chain, below + offsets[pin])
    };
    for pin in 0..graph.pins.len() {
        let (chain, own) = on_chain(pin);
        let others = graph.mates(pin).iter().map(|&mate| on_chain(mate)).filter(|&(other, _)| other != chain);
        pulls[chain].extend(others.map(|(other, offset)| (other, offset - own)));
    }
    for &chain in (0..8).flat_map(|_| order.iter().rev().chain(&order)) {
        let mut wishes: Vec<f64> = pulls[chain.index()].iter().map(|&(other, offset)| tops[other] + offset).collect();
        if !wishes.is_empty() {
            wishes.sort_by(f64::total_cmp);
            let lowest = above
                .edges(chain)
                .map(|edge| tops[edge.target().index()] - edge.weight())
                .fold(f64::INFINITY, f64::min);
            let wish = tops[chain.index()].clamp(wishes[(wishes.len() - 1) / 2], wishes[wishes.len() / 2]);
            tops[chain.index()] = wish.min(lowest).max(highest(&tops, chain));
        }
    }

    let top = chains.iter().map(|&(chain, below)| tops[chain] + below).fold(f64::INFINITY, f64::min);
    graph
        .vertices
        .iter_mut()
        .zip(chains)
        .for_each(|(vertex, (chain, below))| vertex.origin.y = tops[chain] + below - top);
    graph.vertices.iter().map(|vertex| vertex.origin.y + vertex.outline.size.height).fold(0.0, f64::max)
}

/// The heaviest set of wires across a channel that share no vertex and do not cross, as pairs of pins.
fn straight_wires(graph: &Graph, channel: usize, ranks: &[usize]) -> Vec<(usize, usize)> {
    let mut wires = Vec::new();
    for pins in graph.channels[channel].iter().map(|&link| &graph.links[link].pins) {
        let on = |side: usize| pins.iter().copied().filter(move |&pin| graph.pins[pin].side == side);
        wires.extend(on(OUTPUT).flat_map(|left| on(INPUT).map(move |right| (left, right))));
    }
    let vertex = |pin: usize| &graph.vertices[graph.pins[pin].vertex];
    wires.retain(|&(left, right)| vertex(left).band == vertex(right).band);
    let rank = |pin: usize| ranks[graph.pins[pin].vertex];
    // Falling on the right, so that no wire can follow another of the same left vertex.
    wires.sort_by_key(|&(left, right)| (rank(left), std::cmp::Reverse(rank(right))));
    let weight = |left: usize, right: usize| {
        let off_centre = |pin: usize| {
            let side = &vertex(pin).pins[graph.pins[pin].side];
            let at = side.iter().position(|&other| other == pin).unwrap_or(0);
            (2 * at).abs_diff(side.len() - 1) as f64 / side.len() as f64
        };
        let base = match (vertex(left).block, vertex(right).block) {
            (None, None) => 20.0,
            (Some(_), Some(_)) => 5.0,
            _ => 3.0,
        };
        base - off_centre(left) - off_centre(right)
    };
    // The best total, and its last wire, among sets that use only the first k vertices on the right.
    let mut best: Vec<(f64, Option<usize>)> = vec![(0.0, None); graph.layers[channel].len() + 1];
    let mut previous = Vec::with_capacity(wires.len());
    for (index, &(left, right)) in wires.iter().enumerate() {
        let (total, last) = best[rank(right)];
        let total = total + weight(left, right);
        previous.push(last);
        best[rank(right) + 1..]
            .iter_mut()
            .take_while(|(known, _)| *known < total)
            .for_each(|entry| *entry = (total, Some(index)));
    }
    let (_, last) = best[best.len() - 1];
    std::iter::successors(last, |&index| previous[index]).map(|index| wires[index]).collect()
}
