//! Arranges the boxes and labelled arrows of a state chart, by dagre.

use super::column;
use crate::picture::{Picture, Point, Px, Size};
use dagre::graph::{Graph, GraphOptions};
use dagre::{EdgeLabel, LayoutOptions, NodeLabel, RankDir};
use std::fmt::Write;

/// How far a loop stands out from its box.
const LOOP: f64 = 26.0;
/// The room round a label.
const CLEAR: f64 = 7.0;

/// The length of an arrowhead.
const HEAD: f64 = 7.0;

type Solved = Graph<NodeLabel, EdgeLabel>;

pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub label: Picture,
    pub class: &'static str,
}

struct Route<'a> {
    edge: &'a Edge,
    /// 1 along the flow, and -1 against it.
    forward: f64,
    points: Vec<Point>,
    /// The centre of the label.
    label: Point,
}

/// The chart from left to right or from top to bottom, whichever suits a page better.
pub(super) fn arrange(boxes: &[Picture], edges: &[Edge]) -> Picture {
    if edges.len() > 60 {
        return Arrangement { boxes, edges, across: false }.paint();
    }
    let across = Arrangement { boxes, edges, across: true }.paint();
    if across.width <= 980.0 && across.height <= 600.0 {
        return across;
    }
    let down = Arrangement { boxes, edges, across: false }.paint();
    let shrinking = |picture: &Picture| (picture.width / 980.0).max(picture.height / 900.0);
    if shrinking(&across) <= shrinking(&down) { across } else { down }
}

struct Arrangement<'a> {
    boxes: &'a [Picture],
    edges: &'a [Edge],
    across: bool,
}

impl Arrangement<'_> {
    /// A point as (along the flow, athwart it), or back again.
    fn turned(&self, point: Point) -> Point {
        if self.across { point } else { Point::new(point.y, point.x) }
    }

    fn size(&self, picture: &Picture) -> Size {
        let Point { x, y } = self.turned(Point::new(picture.width, picture.height));
        Size { width: x, height: y }
    }

    fn loops(&self, state: usize) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(move |edge| edge.from == state && edge.to == state)
    }

    fn arrows(&self) -> impl Iterator<Item = (String, &Edge)> {
        self.edges
            .iter()
            .enumerate()
            .filter(|(_, edge)| edge.from != edge.to)
            .map(|(k, edge)| (format!("e{k:04}"), edge))
    }

    /// Runs dagre, always from left to right, on sizes that are turned to suit.
    /// The arrows named in `centred` get room for their label on both sides.
    fn solve(&self, loop_labels: &[Picture], centred: &[String]) -> Solved {
        let mut graph = Graph::with_options(GraphOptions { directed: true, multigraph: true, compound: true });
        // Cycles are broken from the first node on, which should be the start. The first edge leaves it.
        let start = self.edges.first().map_or(0, |edge| edge.from);
        for state in std::iter::once(start).chain((0..self.boxes.len()).filter(|&state| state != start)) {
            let Size { mut width, mut height } = self.size(&self.boxes[state]);
            if self.loops(state).next().is_some() {
                let label = self.size(&loop_labels[state]);
                width = width.max(label.width);
                height += 2.0 * (LOOP + CLEAR + label.height);
            }
            graph.set_node(node(state), Some(NodeLabel { width, height, ..NodeLabel::default() }));
        }
        for (name, edge) in self.arrows() {
            let Size { width: along, height: athwart } = self.size(&edge.label);
            let sides = if centred.contains(&name) { 2.0 } else { 1.0 };
            let labelpos = dagre::layout::types::LabelPos::Center;
            let label =
                EdgeLabel { width: along + 1.0, height: sides * (athwart + CLEAR), labelpos, ..EdgeLabel::default() };
            graph.set_edge(node(edge.from), node(edge.to), Some(label), Some(&name));
        }
        let ranksep = if self.across { 76.0 } else { 60.0 };
        let options =
            LayoutOptions { rankdir: RankDir::LR, nodesep: 26.0, edgesep: 16.0, ranksep, ..LayoutOptions::default() };
        // dagre recurses along paths, which the limits on a chart keep within this much stack.
        stacker::maybe_grow(8 << 20, 16 << 20, || dagre::layout(&mut graph, Some(options)));
        graph
    }

    /// The arrows that would wiggle if they stepped aside for their labels.
    fn straight_or_long(&self, graph: &Solved) -> Vec<String> {
        let wiggles = |(name, edge): &(String, &Edge)| {
            laid(graph, name, edge).is_some_and(|laid| {
                let is_level = |state| laid.y.is_some_and(|y| (y - centre(graph, state).y).abs() < 0.5);
                laid.points.len() > 3 || is_level(edge.from) || is_level(edge.to)
            })
        };
        self.arrows().filter(|(_, edge)| edge.label.height > 0.0).filter(wiggles).map(|(name, _)| name).collect()
    }

    fn paint(&self) -> Picture {
        let stacked = |state| column(&self.loops(state).map(|edge| edge.label.clone()).collect::<Vec<_>>(), 8.0);
        let loop_labels: Vec<Picture> = (0..self.boxes.len()).map(stacked).collect();
        let trial = self.solve(&loop_labels, &[]);
        let centred = self.straight_or_long(&trial);
        let graph = if centred.is_empty() { trial } else { self.solve(&loop_labels, &centred) };

        let mut canvas = Canvas {
            picture: Picture::default(),
            low: Point::new(f64::MAX, f64::MAX),
            high: Point::new(f64::MIN, f64::MIN),
        };
        for (state, label) in loop_labels.iter().enumerate() {
            canvas.centre(&self.boxes[state], self.turned(centre(&graph, state)));
            self.paint_loops(&mut canvas, state, centre(&graph, state), label);
        }
        for Route { edge, forward, points, label } in self.routes(&graph, &centred) {
            // Every piece leaves and arrives along the flow, so it stays between its two ends.
            let mut curve = vec![self.turned(points[0])];
            for pair in points.windows(2).filter(|pair| pair[0] != pair[1]) {
                let half = (pair[0].x + pair[1].x) / 2.0;
                let piece = [Point::new(half, pair[0].y), Point::new(half, pair[1].y), pair[1]];
                curve.extend(piece.map(|point| self.turned(point)));
            }
            let end = points[points.len() - 1];
            canvas.arrow(edge.class, &curve, self.turned(Point::new(end.x + forward * HEAD, end.y)));
            canvas.centre(&edge.label, self.turned(label));
        }
        canvas.cropped()
    }

    /// One loop stands for all those of a state, under all their labels.
    fn paint_loops(&self, canvas: &mut Canvas, state: usize, Point { x, y }: Point, label: &Picture) {
        let Some(edge) = self.loops(state).next() else { return };
        let outward = if self.across { -1.0 } else { 1.0 };
        let side = y + outward * self.size(&self.boxes[state]).height / 2.0;
        let at = |along: f64, out: f64| self.turned(Point::new(x + along, side + outward * out));
        let curve = [at(-8.0, 0.0), at(-26.0, 1.25 * LOOP), at(24.0, 1.35 * LOOP), at(11.0, 6.0)];
        canvas.arrow(edge.class, &curve, at(8.0, 0.0));
        canvas.centre(label, at(0.0, LOOP + CLEAR + self.size(label).height / 2.0));
    }

    /// Arrows run straight through each rank, and bend only in the gaps, where there is nothing to hit.
    fn routes(&self, graph: &Solved, centred: &[String]) -> Vec<Route<'_>> {
        let laid = |(name, edge): (String, _)| Some((edge, laid(graph, &name, edge)?, centred.contains(&name)));
        let arrows: Vec<(&Edge, &EdgeLabel, bool)> = self.arrows().filter_map(laid).collect();
        let boxes = (0..self.boxes.len()).filter_map(|state| graph.node(&node(state))).map(|node| (node.x, node.width));
        let labels = arrows.iter().map(|(edge, laid, _)| (laid.x, self.size(&edge.label).width));
        let widths: Vec<(f64, f64)> = boxes.chain(labels).filter_map(|(x, width)| Some((x?, width))).collect();
        let half_rank = |x: f64| {
            widths.iter().filter(|(at, _)| (at - x).abs() < 0.5).map(|(_, width)| width / 2.0).fold(0.0, f64::max)
        };

        let mut routes = Vec::new();
        for (edge, laid, is_centred) in arrows {
            let from = centre(graph, edge.from);
            let to = centre(graph, edge.to);
            let forward = (to.x - from.x).signum();
            let middle = (from.y + to.y) / 2.0;
            let (x, y) = laid.x.zip(laid.y).unwrap_or(from.into());
            let athwart = self.size(&edge.label).height;
            // An arrow passes its label on the side nearer to its ends.
            let inward = if y > middle + 0.5 || (y >= middle - 0.5 && !self.across) { -1.0 } else { 1.0 };
            let line = if is_centred || athwart == 0.0 { y } else { y + inward * (athwart + CLEAR) / 2.0 };
            let label = Point::new(x, line - inward * (athwart / 2.0 + if self.across { 3.0 } else { CLEAR }));
            let between = laid.points.get(1..laid.points.len().saturating_sub(1)).unwrap_or_default();
            let points = between.iter().flat_map(|point| {
                let height = if (point.x - x).abs() < 0.5 { line } else { point.y };
                [-forward, forward].map(|side| Point::new(point.x + side * half_rank(point.x), height))
            });
            routes.push(Route { edge, forward, points: points.collect(), label });
        }
        self.dock(&mut routes, &|state| centre(graph, state), &half_rank);
        routes
    }

    /// Adds the ends of each route, spread along the side of their box in the order in which they come.
    fn dock(&self, routes: &mut [Route<'_>], centre: &dyn Fn(usize) -> Point, half_rank: &dyn Fn(f64) -> f64) {
        let mut sides = std::collections::BTreeMap::<(usize, bool), Vec<(f64, usize, bool)>>::new();
        for (route, Route { edge, forward, points, .. }) in routes.iter().enumerate() {
            let first = points.first().copied().unwrap_or(centre(edge.to));
            let last = points.last().copied().unwrap_or(centre(edge.from));
            sides.entry((edge.from, *forward > 0.0)).or_default().push((first.y, route, false));
            sides.entry((edge.to, *forward < 0.0)).or_default().push((last.y, route, true));
        }
        for ((state, far), mut ends) in sides {
            ends.sort_by(|(a, ..), (b, ..)| a.total_cmp(b));
            let Point { x, y } = centre(state);
            let Size { width: along, height: athwart } = self.size(&self.boxes[state]);
            let outward = if far { 1.0 } else { -1.0 };
            let reach = (athwart / 2.0 - 6.0).max(0.0);
            let gap = (2.0 * reach / (ends.len() - 1).max(1) as f64).min(12.0);
            let mut lowest = y - reach;
            for (rank, &(wish, route, is_tip)) in ends.iter().enumerate() {
                let height = wish.min(y + reach - gap * (ends.len() - 1 - rank) as f64).max(lowest);
                lowest = height + gap;
                let points = &mut routes[route].points;
                for out in [half_rank(x) + HEAD, along / 2.0 + if is_tip { HEAD } else { 0.0 }] {
                    points.insert(if is_tip { points.len() } else { 0 }, Point::new(x + outward * out, height));
                }
            }
        }
    }
}

fn centre(graph: &Solved, state: usize) -> Point {
    graph.node(&node(state)).and_then(|at| Some(Point::new(at.x?, at.y?))).unwrap_or_default()
}

fn laid<'a>(graph: &'a Solved, name: &str, edge: &Edge) -> Option<&'a EdgeLabel> {
    graph.edge(&node(edge.from), &node(edge.to), Some(name))
}

fn node(state: usize) -> String {
    format!("n{state:04}")
}

/// A picture that grows to hold what is drawn on it.
struct Canvas {
    picture: Picture,
    low: Point,
    high: Point,
}

impl Canvas {
    fn cover(&mut self, Point { x, y }: Point) {
        self.low = Point::new(self.low.x.min(x), self.low.y.min(y));
        self.high = Point::new(self.high.x.max(x), self.high.y.max(y));
    }

    fn centre(&mut self, part: &Picture, Point { x, y }: Point) {
        let origin = Point::new(x - part.width / 2.0, y - part.height / 2.0);
        self.cover(origin);
        self.cover(Point::new(origin.x + part.width, origin.y + part.height));
        self.picture.place(part, origin.into());
    }

    /// Cubic curves through `points`, and a head from their end to `tip`.
    fn arrow(&mut self, class: &str, points: &[Point], tip: Point) {
        let mut data = String::new();
        for (k, &point) in points.iter().enumerate() {
            self.cover(point);
            let _ = write!(data, "{}{} {}", ["M", "C", " "][k.min(2)], Px(point.x), Px(point.y));
        }
        self.picture.path(class, &data);
        self.picture.arrowhead("head", points[points.len() - 1].into(), tip.into());
    }

    fn cropped(self) -> Picture {
        let mut whole = Picture::new((self.high.x - self.low.x).ceil(), (self.high.y - self.low.y).ceil());
        whole.place(&self.picture, (-self.low.x, -self.low.y));
        whole
    }
}
