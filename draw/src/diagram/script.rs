//! Diagrams as text for other tools: Graphviz DOT and Mermaid. They have every actor and mode.

use super::atlas::Atlas;
use super::chart::{Chart, State};
use super::netlist::{End, Netlist, Port, Role};
use crate::words;
use epicycle_kernel::Body;
use std::fmt::Write;

/// One sheet, as both languages need it.
struct Cluster {
    title: String,
    nodes: Vec<Node>,
    edges: Vec<Edge>,
}

struct Node {
    shape: Shape,
    lines: Vec<String>,
}

enum Shape {
    /// With the names of its inputs and outputs.
    Actor([Vec<&'static str>; 2]),
    Terminal,
    Mode,
    Final,
    Start,
    Note,
}

struct Edge {
    /// The nodes that it joins, and their ports if they are actors.
    ends: [(usize, Option<usize>); 2],
    lines: Vec<String>,
    dashed: bool,
}

fn clusters(mut atlas: Atlas<'_>) -> Vec<Cluster> {
    let mut clusters = Vec::new();
    while let Some((_, sheet)) = atlas.turn() {
        let mut cluster = Cluster { title: sheet.title, nodes: Vec::new(), edges: Vec::new() };
        if !sheet.body.actors.is_empty() {
            cluster.add_blocks(&mut atlas, sheet.body);
        }
        cluster.add_chart(&mut atlas, sheet.body);
        for (name, region) in &sheet.body.regions {
            atlas.link_part(name.as_str(), region);
        }
        let regions = sheet.body.regions.keys().map(|name| format!("region {name}"));
        let lines: Vec<String> =
            words::declarations(sheet.body).chain(words::behaviour(sheet.body)).chain(regions).collect();
        if !lines.is_empty() || cluster.nodes.is_empty() {
            cluster.nodes.push(Node { shape: Shape::Note, lines });
        }
        clusters.push(cluster);
    }
    clusters
}

impl Cluster {
    fn add_blocks<'a>(&mut self, atlas: &mut Atlas<'a>, body: &'a Body) {
        let list = Netlist::of(atlas.model, body, usize::MAX);
        for block in &list.blocks {
            let names = |ports: &[Port]| ports.iter().map(|port| port.name).collect();
            self.nodes.push(match block.role {
                Role::Actor(actor) => {
                    atlas.link_component(actor);
                    let lines = std::iter::once(format!("{}: {}", block.name, actor.kind))
                        .chain(words::values(&actor.arguments));
                    Node { shape: Shape::Actor([names(&block.inputs), names(&block.outputs)]), lines: lines.collect() }
                }
                Role::Equation if !block.details.is_empty() => {
                    Node { shape: Shape::Mode, lines: block.details.clone() }
                }
                _ => Node { shape: Shape::Terminal, lines: vec![block.name.to_owned()] },
            });
        }
        let end = |End { block, port }| (block, matches!(list.blocks[block].role, Role::Actor(_)).then_some(port));
        for net in &list.nets {
            let dashed = list.carries_events(net);
            self.edges.extend(net.to.iter().map(|&to| Edge {
                ends: [end(net.from), end(to)],
                lines: Vec::new(),
                dashed,
            }));
        }
    }

    fn add_chart<'a>(&mut self, atlas: &mut Atlas<'a>, body: &'a Body) {
        let Some(chart) = Chart::of(body, usize::MAX, usize::MAX) else { return };
        let first = self.nodes.len();
        self.nodes.extend(chart.states.iter().map(|state| match *state {
            State::Mode(name, mode) => {
                let mut lines = vec![name.to_owned()];
                let is_leaf = mode.actors.is_empty()
                    && mode.modes.is_empty()
                    && mode.regions.is_empty()
                    && mode.transitions.is_empty();
                if is_leaf || atlas.link_part(name, mode).is_none() {
                    lines.extend(
                        words::declarations(mode)
                            .chain(words::behaviour(mode))
                            .chain(mode.wires.iter().map(|wire| wire.to_string())),
                    );
                }
                Node { shape: if mode.is_final { Shape::Final } else { Shape::Mode }, lines }
            }
            State::Whole => Node { shape: Shape::Mode, lines: vec!["always".to_owned()] },
            State::Any => Node { shape: Shape::Mode, lines: vec!["any mode".to_owned()] },
            State::Start => Node { shape: Shape::Start, lines: Vec::new() },
        }));
        for arrow in chart.arrows {
            self.edges.push(Edge {
                ends: [(first + arrow.from, None), (first + arrow.to, None)],
                lines: arrow.label,
                dashed: arrow.stays,
            });
        }
    }
}

/// `lines` joined by `newline`, each character written by `escape`.
fn quoted<S: AsRef<str>>(lines: &[S], newline: &str, escape: impl Fn(char, &mut String)) -> String {
    let mut text = String::new();
    for (k, line) in lines.iter().enumerate() {
        text.push_str(if k == 0 { "" } else { newline });
        line.as_ref().chars().for_each(|c| escape(if c.is_control() { ' ' } else { c }, &mut text));
    }
    text
}

pub(super) fn dot(atlas: Atlas<'_>) -> String {
    let escaping = |special: &'static str| {
        move |c: char, text: &mut String| match c {
            '&' => text.push_str("&amp;"),
            _ if special.contains(c) => text.extend(['\\', c]),
            _ => text.push(c),
        }
    };
    let label = |lines: &[String]| quoted(lines, "\\n", escaping("\"\\"));
    let field = |lines: &[String]| quoted(lines, "\\n", escaping("\"\\{}|<>"));
    let mut out = String::from("digraph {\n  rankdir=LR;\n  nodesep=0.4;\n  ranksep=0.7;\n");
    for kind in ["graph", "node", "edge"] {
        let _ = writeln!(out, "  {kind} [fontname=Helvetica, fontsize=11];");
    }
    for (sheet, cluster) in clusters(atlas).iter().enumerate() {
        let _ = writeln!(
            out,
            "  subgraph cluster_{sheet} {{\n    label=\"{}\";",
            label(std::slice::from_ref(&cluster.title))
        );
        for (number, Node { shape, lines }) in cluster.nodes.iter().enumerate() {
            let (attributes, text) = match shape {
                Shape::Actor([inputs, outputs]) => {
                    let side = |prefix: char, ports: &[&str]| {
                        let cells = ports
                            .iter()
                            .enumerate()
                            .map(|(k, port)| format!("<{prefix}{k}> {}", field(&[(*port).to_owned()])));
                        (!ports.is_empty()).then(|| format!("{{{}}}", cells.collect::<Vec<_>>().join("|")))
                    };
                    let cells: Vec<String> =
                        [side('i', inputs), Some(field(lines)), side('o', outputs)].into_iter().flatten().collect();
                    ("shape=record", format!("{{{}}}", cells.join("|")))
                }
                Shape::Terminal => ("shape=cds", label(lines)),
                Shape::Mode => ("shape=box, style=rounded", label(lines)),
                Shape::Final => ("shape=box, style=rounded, peripheries=2", label(lines)),
                Shape::Start => ("shape=point, width=0.12", String::new()),
                Shape::Note => ("shape=note", label(lines)),
            };
            let _ = writeln!(out, "    s{sheet}n{number} [{attributes}, label=\"{text}\"];");
        }
        for Edge { ends: [(from, output), (to, input)], lines, dashed } in &cluster.edges {
            let tail = output.map_or(String::new(), |port| format!(":o{port}:e"));
            let head = input.map_or(String::new(), |port| format!(":i{port}:w"));
            let style = if *dashed { ", style=dashed" } else { "" };
            let _ =
                writeln!(out, "    s{sheet}n{from}{tail} -> s{sheet}n{to}{head} [label=\"{}\"{style}];", label(lines));
        }
        out.push_str("  }\n");
    }
    out + "}\n"
}

pub(super) fn mermaid(atlas: Atlas<'_>) -> String {
    let label = |lines: &[String]| {
        let text = quoted(lines, "<br>", |c, text| match c {
            '"' | '#' | '&' | '<' | '>' | '`' | '*' | '\\' | '%' | '$' | '|' => _ = write!(text, "#{};", u32::from(c)),
            _ => text.push(c),
        });
        if text.is_empty() { "\" \"".to_owned() } else { format!("\"{text}\"") }
    };
    let mut out = String::from("flowchart TB\n");
    for (sheet, cluster) in clusters(atlas).iter().enumerate() {
        let _ =
            writeln!(out, "  subgraph s{sheet} [{}]\n    direction LR", label(std::slice::from_ref(&cluster.title)));
        for (number, Node { shape, lines }) in cluster.nodes.iter().enumerate() {
            let (open, close) = match shape {
                Shape::Actor(_) | Shape::Note => ("[", "]"),
                Shape::Terminal => (">", "]"),
                Shape::Mode => ("(", ")"),
                Shape::Final => ("(((", ")))"),
                Shape::Start => ("((", "))"),
            };
            let _ = writeln!(out, "    s{sheet}n{number}{open}{}{close}", label(lines));
        }
        for Edge { ends: [(from, output), (to, input)], lines, dashed } in &cluster.edges {
            // Mermaid has no ports, so a wire is labelled with them.
            let port = |node: usize, port: Option<usize>, side: usize| match &cluster.nodes[node].shape {
                Shape::Actor(ports) => port.map(|port| ports[side][port]),
                _ => None,
            };
            let ports: Vec<&str> = [port(*from, *output, 1), port(*to, *input, 0)].into_iter().flatten().collect();
            let lines = if ports.is_empty() { lines.clone() } else { vec![ports.join(" → ")] };
            let text = if lines.is_empty() { String::new() } else { format!("|{}|", label(&lines)) };
            let arrow = if *dashed { "-.->" } else { "-->" };
            let _ = writeln!(out, "    s{sheet}n{from} {arrow}{text} s{sheet}n{to}");
        }
        out.push_str("  end\n");
        if sheet > 0 {
            let _ = writeln!(out, "  s{} ~~~ s{sheet}", sheet - 1);
        }
    }
    out
}
