//! Paints a state chart, with small machines open inside their modes.

use super::arrange::{Edge, arrange};
use super::{Painter, column, more_inside, note, paragraph};
use crate::diagram::chart::{Arrow, Chart, State};
use crate::picture::{Escaped, Picture, Point, polyline, prose_width};
use crate::words;
use epicycle_kernel::Body;

/// The most modes and arrows in one chart.
const MODES: usize = 100;
const ARROWS: usize = 250;
/// The most equations in a mode's box.
pub(super) const LINES: usize = 10;
/// Where equations are broken.
const COLUMNS: usize = 52;
/// How many levels of modes and regions one sheet shows.
const LEVELS: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Mode { open: bool },
    Region { open: bool },
}

impl<'a> Painter<'a> {
    /// The chart of the machine of `body`, which is at `path` within the sheet.
    pub(super) fn chart(&mut self, body: &'a Body, path: &str) -> Option<Picture> {
        let chart = Chart::of(body, MODES, ARROWS)?;
        let open = body.modes.len() <= 12;
        let mut boxes = Vec::new();
        for state in &chart.states {
            boxes.push(match *state {
                State::Mode(name, mode) => self.part(Part::Mode { open }, path, name, mode),
                State::Whole => {
                    // Within a box, the equations stand above the chart already.
                    let (lines, _) =
                        words::first(words::behaviour(body).take(if path.is_empty() { usize::MAX } else { 0 }), LINES);
                    boxed("box", "always", &[paragraph("code", &words::wrapped(&lines, COLUMNS))], false)
                }
                State::Any => boxed("box any", "any mode", &[], false),
                State::Start => {
                    let mut dot = Picture::new(10.0, 10.0);
                    dot.circle("head", (5.0, 5.0), 5.0);
                    dot
                }
            });
        }
        let edge = |arrow: &Arrow| Edge {
            from: arrow.from,
            to: arrow.to,
            label: paragraph("code label", &words::wrapped(&arrow.label, label_columns(&arrow.label))),
            class: if arrow.stays { "arrow stays" } else { "arrow" },
        };
        let picture = arrange(&boxes, &chart.arrows.iter().map(edge).collect::<Vec<_>>());
        if !chart.partial {
            return Some(picture);
        }
        let shown = body.modes.len().min(MODES);
        let modes = body.modes.len();
        let transitions = body.transitions.len();
        let text = format!(
            "Too large to draw whole: this shows the first {shown} of {modes} modes and some of {transitions} transitions."
        );
        Some(column(&[note(&text), picture], 12.0))
    }

    /// The box of a mode or region of the body at `within`.
    pub(super) fn part(&mut self, part: Part, within: &str, name: &str, body: &'a Body) -> Picture {
        let path = if within.is_empty() { name.to_owned() } else { format!("{within}.{name}") };
        let actors = body.actors.iter().map(|(name, actor)| {
            let arguments: Vec<String> = words::values(&actor.arguments).take(8).collect();
            let arguments = if arguments.is_empty() { String::new() } else { format!("({})", arguments.join(", ")) };
            words::clipped(format_args!("{name}: {}{arguments}", actor.kind), 80)
        });
        let wires = body.wires.iter().filter(|_| body.actors.is_empty()).map(|wire| words::clipped(wire, 80));
        let (lines, cut) =
            words::first(words::behaviour(body).chain(actors).chain(wires).chain(words::declarations(body)), LINES);
        let mut content = vec![paragraph("code", &words::wrapped(&lines, COLUMNS))];

        let has_structure = !(body.modes.is_empty() && body.regions.is_empty() && body.transitions.is_empty());
        let size = body.modes.len() + body.regions.len() + body.transitions.len();
        let fits = match part {
            Part::Mode { open } => open && size <= 12,
            Part::Region { open } => open && size <= if within.is_empty() { 60 } else { 12 },
        };
        let opened = has_structure && fits && path.split('.').count() < LEVELS;
        if opened {
            content.extend(self.structure(body, &path));
        }
        let hides = cut || !body.actors.is_empty() || (has_structure && !opened);
        let links = hides || (has_structure && self.interactive);

        let is_mode = matches!(part, Part::Mode { .. });
        let mut picture = boxed(if is_mode { "box" } else { "box region" }, &words::name(name), &content, links);
        if body.is_final {
            picture.rect("final", (3.0, 3.0), (picture.width - 6.0, picture.height - 6.0), 7.0);
        }
        if is_mode && self.interactive {
            let machine = Escaped(within);
            let mode = Escaped(name);
            picture.svg = format!(r#"<g class="mode" data-machine="{machine}" data-mode="{mode}">{}</g>"#, picture.svg);
        }
        if links {
            let sheet = self.atlas.link_part(&path, body);
            // Links must not nest in a file, where the inner ones matter more.
            self.link(&mut picture, sheet.filter(|_| self.interactive || !opened), &path);
        }
        picture
    }
}

/// Narrow labels keep a chart compact, but long ones must not become towers.
fn label_columns(lines: &[String]) -> usize {
    if lines.iter().any(|line| line.len() > 70) { COLUMNS } else { 34 }
}

/// A rounded box with a heading over `content`.
fn boxed(class: &str, heading: &str, content: &[Picture], has_more: bool) -> Picture {
    const HEADING: f64 = 28.0;
    let content: Vec<Picture> = content.iter().filter(|part| part.height > 0.0).cloned().collect();
    let inside = column(&content, 10.0);
    let width =
        (prose_width(heading, 13.0) + if has_more { 26.0 } else { 4.0 }).max(inside.width).max(32.0).ceil() + 24.0;
    let mut picture = Picture::new(width, HEADING + if content.is_empty() { 4.0 } else { inside.height + 18.0 });
    picture.rect(class, (0.0, 0.0), (width, picture.height), 10.0);
    picture.text("name middle", (width / 2.0, if content.is_empty() { 16.0 } else { 15.0 }), heading);
    if !content.is_empty() {
        picture.path("rule", &polyline(&[Point::new(0.0, HEADING), Point::new(width, HEADING)]));
        picture.place(&inside, (12.0, HEADING + 8.0));
    }
    if has_more {
        more_inside(&mut picture);
    }
    picture
}
