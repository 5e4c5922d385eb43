//! Paints the sheets of a diagram as SVG.

mod arrange;
mod blocks;
mod chart;

use super::atlas::Atlas;
use crate::picture::{Escaped, Picture, code_width, prose_width};
use crate::words;
use epicycle_kernel::Body;

/// The distance between lines of equations.
const LINE: f64 = 15.0;
/// The most lines of equations on one sheet.
const EQUATIONS: usize = 200;
/// The most regions of one body that are drawn open, and that are drawn at all.
const OPEN_REGIONS: usize = 24;
const REGIONS: usize = 1_000;

pub(super) struct Painter<'a> {
    pub atlas: Atlas<'a>,
    /// Whether a page will make links of the parts, so that each with any structure needs a sheet of its own.
    pub interactive: bool,
}

impl<'a> Painter<'a> {
    /// Everything that `body` holds.
    pub fn sheet(&mut self, body: &'a Body) -> Picture {
        let mut parts = self.structure(body, "");
        if !body.actors.is_empty() {
            parts.insert(0, self.blocks(body));
        }
        // A body that is its chart's only state has its behaviour written there.
        let in_chart =
            body.modes.is_empty() && !body.transitions.is_empty() && words::behaviour(body).nth(chart::LINES).is_none();
        let ports = [("input", &body.inputs), ("output", &body.outputs)]
            .into_iter()
            .filter(|(_, ports)| !ports.is_empty())
            .map(|(side, ports)| {
                let names: Vec<&str> = ports.keys().take(100).map(|name| name.as_str()).collect();
                words::clipped(format_args!("{side} {}", names.join(", ")), 200)
            });
        let behaviour = words::behaviour(body).take(if in_chart { 0 } else { usize::MAX });
        let (behaviour, _) = words::first(behaviour, EQUATIONS);
        let (declarations, _) = words::first(ports.chain(words::declarations(body)), EQUATIONS);
        let columns = [behaviour, declarations];
        let lists = columns.iter().zip([("code", 64), ("code faint", 44)]).filter(|(lines, _)| !lines.is_empty());
        let lists: Vec<Picture> =
            lists.map(|(lines, (class, width))| paragraph(class, &words::wrapped(lines, width))).collect();
        if !lists.is_empty() {
            parts.push(Picture::shelved(&lists, 900.0, 28.0));
        }
        if parts.is_empty() {
            parts.push(note("Nothing is defined here."));
        }
        column(&parts, 24.0)
    }

    /// The state chart and the regions of `body`, which is at `path` within the sheet.
    fn structure(&mut self, body: &'a Body, path: &str) -> Vec<Picture> {
        let mut parts: Vec<Picture> = self.chart(body, path).into_iter().collect();
        let open = body.regions.len() <= OPEN_REGIONS;
        let mut regions = Vec::new();
        for (name, region) in body.regions.iter().take(REGIONS) {
            regions.push(self.part(chart::Part::Region { open }, path, name.as_str(), region));
        }
        if !regions.is_empty() {
            parts.push(Picture::shelved(&regions, 1_150.0, 14.0));
        }
        if body.regions.len() > REGIONS {
            parts.push(note(&format!("Only the first {REGIONS} of {} regions are drawn.", body.regions.len())));
        }
        parts
    }

    /// Makes `picture`, which shows the part at `path`, lead to a sheet.
    fn link(&self, picture: &mut Picture, sheet: Option<usize>, path: &str) {
        let Some(sheet) = sheet else { return };
        let path = Escaped(path);
        let inner = &picture.svg;
        picture.svg = if self.interactive {
            format!(r#"<g class="link" data-sheet="{sheet}" data-path="{path}" tabindex="0" role="link">{inner}</g>"#)
        } else {
            format!(r##"<a href="#sheet-{sheet}">{inner}</a>"##)
        };
    }
}

/// Lines of equations, set flush left.
fn paragraph(class: &str, lines: &[String]) -> Picture {
    let width = lines.iter().map(|line| code_width(line)).fold(0.0, f64::max);
    let mut picture = Picture::new(width.ceil(), LINE * lines.len() as f64);
    lines.iter().enumerate().for_each(|(row, line)| picture.text(class, (0.0, LINE * (row as f64 + 0.5)), line));
    picture
}

pub(super) fn note(text: &str) -> Picture {
    let mut picture = Picture::new(prose_width(text, 12.0), LINE);
    picture.text("note", (0.0, LINE / 2.0), text);
    picture
}

/// `parts` one below another, flush left.
pub(super) fn column(parts: &[Picture], gap: f64) -> Picture {
    let mut whole = Picture::new(0.0, -gap);
    for part in parts {
        whole.place(part, (0.0, whole.height + gap));
        whole.width = whole.width.max(part.width);
        whole.height = whole.height + gap + part.height;
    }
    whole.height = whole.height.max(0.0);
    whole
}

/// The sign, in the top right corner of a box, that there is more inside.
fn more_inside(picture: &mut Picture) {
    picture.rect("more", (picture.width - 16.0, 7.0), (7.0, 6.0), 1.0);
    picture.rect("more", (picture.width - 13.0, 10.0), (7.0, 6.0), 1.0);
}
