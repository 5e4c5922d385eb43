//! Paints a block diagram.

use super::{LINE, Painter, column, more_inside, note};
use crate::diagram::atlas::component;
use crate::diagram::layout::{Layout, Outline, PITCH, Placed, lay_out};
use crate::diagram::netlist::{Block, Netlist, Port, Role};
use crate::picture::{Escaped, Picture, Point, Size, code_width, polyline, prose_width};
use crate::words;
use epicycle_kernel::{Body, ExprKind, Instance};

/// The most actors and ports on one sheet.
const ACTORS: usize = 1_000;
const PORTS: usize = 10_000;

/// What is written on a block.
struct Face {
    name: String,
    lines: Vec<String>,
    /// The labels of the inputs and outputs, or none where they would tell nothing.
    ports: [Vec<String>; 2],
    outline: Outline,
}

impl<'a> Painter<'a> {
    pub(super) fn blocks(&mut self, body: &'a Body) -> Picture {
        let mut limit = ACTORS;
        let (list, faces, layout) = loop {
            let list = Netlist::of(self.atlas.model, body, limit);
            let faces: Vec<Face> = list.blocks.iter().map(|block| self.face(block)).collect();
            let outlines: Vec<Outline> = faces.iter().map(|face| face.outline).collect();
            let ports: usize = outlines.iter().flat_map(|outline| outline.ports).sum();
            match (ports <= PORTS).then(|| lay_out(&outlines, &list.nets)).flatten() {
                Some(layout) => break (list, faces, layout),
                None => limit /= 2,
            }
        };
        let mut picture = wires(&list, &layout);
        for ((block, face), placed) in list.blocks.iter().zip(&faces).zip(&layout.blocks) {
            picture.place(&self.block(block, face, placed), placed.origin.into());
        }
        if !list.partial {
            return picture;
        }
        let shown = limit.min(body.actors.len());
        let all = body.actors.len();
        column(
            &[
                note(&format!(
                    "Too large to draw whole: this shows the first {shown} of {all} actors and some of their wires."
                )),
                picture,
            ],
            12.0,
        )
    }

    fn face(&self, block: &Block<'a>) -> Face {
        let counts = [block.inputs.len(), block.outputs.len()];
        let rows = PITCH * counts[0].max(counts[1]) as f64;
        let widest = |lines: &[String]| lines.iter().map(|line| code_width(line)).fold(0.0, f64::max);
        let name = words::name(block.name);
        let mut ports = [Vec::new(), Vec::new()];
        let (lines, (width, height), margin, port_middle) = match block.role {
            Role::Terminal => (Vec::new(), (code_width(&name) + 18.0, PITCH - 2.0), 2.0, PITCH / 2.0 - 1.0),
            Role::Equation => {
                let lines =
                    if block.details.is_empty() { vec![name.clone()] } else { words::wrapped(&block.details, 30) };
                let height = rows.max(LINE * lines.len() as f64) + 10.0;
                let width = widest(&lines) + 18.0;
                (lines, (width, height), 14.0, height / 2.0)
            }
            Role::Actor(actor) => {
                let details = block.details.iter().filter(|_| signs(actor).is_none()).cloned();
                let lines: Vec<String> = std::iter::once(words::name(&actor.kind)).chain(details).collect();
                let is_composite = component(self.atlas.model, actor).is_some();
                let is_usual = |side: &[Port], usual: &str| side.iter().all(|port| port.name == usual);
                let header = 24.0 + LINE * lines.len() as f64;
                let width =
                    (prose_width(&name, 13.0) + if is_composite { 24.0 } else { 0.0 }).max(widest(&lines)) + 20.0;
                if is_usual(&block.inputs, "u") && is_usual(&block.outputs, "y") {
                    (lines, (width, header + 5.0), 20.0, (header + 5.0) / 2.0)
                } else {
                    ports = [&block.inputs, &block.outputs]
                        .map(|side| side.iter().map(|port| words::name(port.name)).collect());
                    sign_inputs(block, &mut ports[0]);
                    let width = width.max(widest(&ports[0]) + widest(&ports[1]) + 30.0);
                    (lines, (width, header + rows + 6.0), 20.0, header + 2.0 + rows / 2.0)
                }
            }
        };
        Face {
            name,
            lines,
            ports,
            outline: Outline { size: Size { width: width.ceil(), height }, margin, port_middle, ports: counts },
        }
    }

    fn block(&mut self, block: &Block<'a>, face: &Face, placed: &Placed) -> Picture {
        let Size { width, height } = face.outline.size;
        let mut picture = Picture::new(width, height);
        match block.role {
            Role::Terminal => {
                let tag = [(0.0, 0.0), (width - 7.0, 0.0), (width, height / 2.0), (width - 7.0, height), (0.0, height)];
                picture.path("terminal", &(polyline(&tag.map(|(x, y)| Point { x, y })) + "Z"));
                picture.text("code", (6.0, height / 2.0), &face.name);
            }
            Role::Equation => {
                picture.rect("equation", (0.0, 0.0), (width, height), 8.0);
                let lines = super::paragraph("code", &face.lines);
                picture.place(&lines, (9.0, (height - lines.height) / 2.0));
            }
            Role::Actor(actor) => {
                let is_composite = component(self.atlas.model, actor).is_some();
                picture.rect(if is_composite { "box composite" } else { "box" }, (0.0, 0.0), (width, height), 4.0);
                picture.text("name middle", (width / 2.0, 14.0), &face.name);
                for (row, line) in face.lines.iter().enumerate() {
                    picture.text("code faint middle", (width / 2.0, 30.0 + LINE * row as f64), line);
                }
                for (side, (class, x)) in [("code", 6.0), ("code end", width - 6.0)].into_iter().enumerate() {
                    face.ports[side]
                        .iter()
                        .zip(&placed.ports[side])
                        .for_each(|(label, &y)| picture.text(class, (x, y), label));
                }
                placed.ports[1].iter().for_each(|&y| picture.circle("port", (width, y), 2.5));
                if is_composite {
                    more_inside(&mut picture);
                }
                let sheet = self.atlas.link_component(actor);
                self.link(&mut picture, sheet, block.name);
            }
        }
        for &y in &placed.ports[0] {
            picture.arrowhead("head", (-1.0, y), (0.0, y));
        }
        picture
    }
}

fn signs(actor: &Instance) -> Option<&str> {
    match actor.arguments.get("signs")?.kind() {
        ExprKind::Text(signs) | ExprKind::Unparsed(signs) if actor.kind.as_str() == "Sum" => Some(signs),
        _ => None,
    }
}

/// Writes a `Sum`'s signs at its inputs, which layout may have put in any order.
fn sign_inputs(block: &Block<'_>, labels: &mut [String]) {
    if let Role::Actor(actor) = block.role
        && let Some(signs) = signs(actor)
    {
        for label in labels {
            let number = label.strip_prefix('u').and_then(|number| number.parse::<usize>().ok()?.checked_sub(1));
            match number.and_then(|number| signs.as_bytes().get(number)) {
                Some(b'+') => label.insert_str(0, "+ "),
                Some(b'-') => label.insert_str(0, "− "),
                _ => {}
            }
        }
    }
}

fn wires(list: &Netlist<'_>, layout: &Layout) -> Picture {
    let mut picture = Picture::new(layout.size.width, layout.size.height);
    for (net, route) in list.nets.iter().zip(&layout.routes) {
        let source = &list.blocks[net.from.block];
        let name = format!("{}.{}", words::name(source.name), words::name(source.outputs[net.from.port].name));
        picture.markup(format_args!(r#"<g class="net"><title>{}</title>"#, Escaped(name.trim_end_matches('.'))));
        let data: String = route.lines.iter().map(|line| polyline(line)).collect();
        picture.path(if list.carries_events(net) { "wire event" } else { "wire" }, &data);
        route.junctions.iter().for_each(|&point| picture.circle("head", point.into(), 2.5));
        picture.svg.push_str("</g>\n");
    }
    picture
}
