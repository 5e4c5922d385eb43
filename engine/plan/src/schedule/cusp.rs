//! The places where a flow's slope is infinite, and the boundary layers that make it finite there.
//!
//! A state can come to stay at such a place, as the level of an empty tank does. No step size suits it there. In a layer
//! of width `w`, `abs(d)` under the root becomes `hypot(d, w)`, which is as if `d` were off by less than `w`.

use super::mode_graph::ModeGraph;
use super::template::Template;
use crate::graph::{Edge, Id, Node, ONE, ZERO};
use epicycle_codegen::op::Op;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// The edge of a domain in the flow.
#[derive(Clone, Copy, Debug)]
pub struct Cusp {
    /// The template's node for the function.
    pub origin: Id,
    /// Whether the argument is outside the domain.
    pub test: Id,
    /// What is zero at the cusp. Its slope is infinite there if `exponent` is below 1.
    pub size: Id,
    pub exponent: Id,
    /// Whether the flow jumps there, by the direction that it is approached from.
    pub is_apex: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Layer {
    pub origin: Id,
    /// The width is 2 to this power, so that few programs serve all widths.
    pub scale: i16,
}

impl Layer {
    pub fn width(self) -> f64 {
        f64::from(self.scale).exp2()
    }
}

impl ModeGraph {
    /// Lists the cusps of the flow, and smooths those that have a layer.
    pub(super) fn find_cusps(&mut self, template: &Template, layers: &[Layer]) {
        if !(0..self.graph.nodes().len() as Id).any(|id| self.graph.edge(id).is_some()) {
            return;
        }
        let mut smoothed: FxHashMap<Id, Id> = FxHashMap::default();
        let unknowns = self.roots.unknowns.iter().map(|unknown| unknown.definition);
        for id in self.graph.cone(self.roots.rates.iter().map(|rate| rate.value).chain(unknowns), |_| false) {
            let Some((test, edge)) = self.graph.edge(id) else { continue };
            let origin = self.origin(id);
            let (size, exponent) = match edge {
                Edge::Root { base, exponent } => (base, exponent.unwrap_or_else(|| self.graph.constant(0.5))),
                Edge::Apex { length } => (length, ZERO),
                Edge::Fold => (ONE, ONE),
            };
            let is_apex = matches!(edge, Edge::Apex { .. });
            let layer = layers.iter().find(|layer| layer.origin == origin);
            let test = if is_apex && layer.is_some() { ZERO } else { test };
            self.roots.cusps.push(Cusp { origin, test, size, exponent, is_apex });
            let (Some(layer), Node::Op(_, [.., inside])) = (layer, self.graph.node(id)) else { continue };
            let size = self.graph.substitute(&mut smoothed, size);
            let widened = self.graph.with_constant(Op::Hypot, size, layer.width());
            if is_apex {
                smoothed.insert(id, widened);
            } else {
                let lower = self.graph.binary(Op::Sub, ONE, exponent);
                let divisor = self.graph.binary(Op::Pow, widened, lower);
                let root = self.graph.binary(Op::Div, size, divisor);
                smoothed.insert(inside, root);
            }
        }
        if !smoothed.is_empty() {
            self.roots.visit(template, |id, _| *id = self.graph.substitute(&mut smoothed, *id));
            self.inherit_origins([&smoothed]);
        }
    }
}
