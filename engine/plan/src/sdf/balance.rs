//! The balance equations: how often each node must fire for every edge to end a round with the tokens it began with.

use super::graph::{Edge, Graph, NodeId};
use epicycle_kernel::Error;

/// The most firings in one round, over all nodes.
const MAX_FIRINGS: usize = 2_000_000;

pub fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// A number of firings, for each firing of the first node of a connected piece.
#[derive(Clone, Copy, PartialEq)]
struct Ratio {
    above: usize,
    below: usize,
}

impl Ratio {
    const ONE: Ratio = Ratio { above: 1, below: 1 };

    fn times(self, above: usize, below: usize) -> Ratio {
        let above = self.above.saturating_mul(above);
        let below = self.below.saturating_mul(below);
        let common = gcd(above, below);
        Ratio { above: above / common, below: below / common }
    }
}

/// The smallest whole solution, for each connected piece by itself.
pub fn repetitions(graph: &Graph) -> Result<Vec<usize>, Error> {
    let mut touching = vec![Vec::new(); graph.nodes.len()];
    for edge in &graph.edges {
        touching[edge.from].push(edge);
        touching[edge.to].push(edge);
    }
    let mut ratios: Vec<Option<Ratio>> = vec![None; graph.nodes.len()];
    let mut counts = vec![0; graph.nodes.len()];
    let mut total = 0usize;
    for first in 0..graph.nodes.len() {
        if ratios[first].is_some() {
            continue;
        }
        ratios[first] = Some(Ratio::ONE);
        let mut piece = vec![(first, Ratio::ONE)];
        let mut visited = 0;
        let mut scale = 1usize;
        while let Some(&(node, ratio)) = piece.get(visited) {
            visited += 1;
            scale = (scale / gcd(scale, ratio.below)).saturating_mul(ratio.below);
            if scale.max(ratio.above) > MAX_FIRINGS {
                return Err(too_long(graph, node));
            }
            for edge in &touching[node] {
                let (other, wanted) = match edge.from == node {
                    true => (edge.to, ratio.times(edge.produced, edge.consumed)),
                    false => (edge.from, ratio.times(edge.consumed, edge.produced)),
                };
                match ratios[other].replace(wanted) {
                    None => piece.push((other, wanted)),
                    Some(known) if known == wanted => {}
                    Some(known) if edge.from == node => return Err(inconsistent(graph, edge, ratio, known)),
                    Some(known) => return Err(inconsistent(graph, edge, known, ratio)),
                }
            }
        }
        for (node, ratio) in piece {
            counts[node] = ratio.above * (scale / ratio.below);
            total += counts[node];
            if total > MAX_FIRINGS {
                return Err(too_long(graph, node));
            }
        }
    }
    Ok(counts)
}

fn inconsistent(graph: &Graph, edge: &Edge, from: Ratio, to: Ratio) -> Error {
    let Ratio { above: given, below: taken } = from.times(edge.produced, 1).times(to.below, to.above * edge.consumed);
    let source = &graph.nodes[edge.from];
    let reader = &graph.nodes[edge.to];
    Error::new(format!(
        "inconsistent rates: `{}` gives {given} for every {taken} tokens that `{}` takes, so the balance equations have no solution",
        source.label, reader.label
    ))
    .at(if reader.place.is_known() { &reader.place } else { &source.place })
    .with_help("where two paths meet, bring them to one rate with an `UpSample` or a `DownSample`")
}

fn too_long(graph: &Graph, node: NodeId) -> Error {
    Error::new(format!("one round of this dataflow has more than the limit of {MAX_FIRINGS} firings"))
        .at(&graph.nodes[node].place)
        .with_help("use smaller rates, or join two dataflow components of different periods in a continuous body")
}
