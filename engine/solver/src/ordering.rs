//! Numbers the nodes of a graph so that neighbours are close together.

/// An undirected graph.
pub struct Graph {
    starts: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Graph {
    pub fn new(nodes: usize, edges: &[(u32, u32)]) -> Self {
        let arcs = || edges.iter().filter(|(a, b)| a != b).flat_map(|&(a, b)| [(a as usize, b), (b as usize, a)]);
        let mut starts = vec![0; nodes + 1];
        arcs().for_each(|(from, _)| starts[from] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        let mut neighbours = vec![0; starts[nodes] as usize];
        for (from, to) in arcs().rev() {
            starts[from] -= 1;
            neighbours[starts[from] as usize] = to;
        }
        Self { starts, neighbours }
    }

    fn neighbours(&self, node: u32) -> &[u32] {
        &self.neighbours[self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize]
    }

    /// The nodes, breadth first from a far end of each connected part (Cuthill and McKee, 1969). The search does not
    /// go through nodes of more than `hub` neighbours, which would bring everything close to everything.
    pub fn sweep(&self, hub: usize) -> Vec<u32> {
        let nodes = self.starts.len() - 1;
        let mut order = Vec::with_capacity(nodes);
        let mut seen = vec![false; nodes];
        let is_hub = |node: u32| self.neighbours(node).len() > hub;
        for first in 0..nodes as u32 {
            if seen[first as usize] {
                continue;
            }
            let begin = order.len();
            let mut root = first;
            for _ in 0..2 {
                order.drain(begin..).for_each(|node| seen[node as usize] = false);
                seen[root as usize] = true;
                order.push(root);
                let mut next = begin;
                while let Some(&node) = order.get(next).filter(|_| !is_hub(root)) {
                    next += 1;
                    for &neighbour in self.neighbours(node) {
                        if !is_hub(neighbour) && !std::mem::replace(&mut seen[neighbour as usize], true) {
                            order.push(neighbour);
                        }
                    }
                }
                root = order[order.len() - 1];
            }
        }
        order
    }
}

/// The position of each node in `order`.
pub fn positions(order: &[u32]) -> Vec<u32> {
    let mut positions = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&node, position)| positions[node as usize] = position);
    positions
}
