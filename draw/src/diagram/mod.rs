//! Pictures of a model: block diagrams and state charts.

mod atlas;
mod chart;
mod layout;
mod netlist;
mod paint;
mod ports;
mod script;

pub use ports::signal_outputs;

use crate::picture::{Picture, prose_width};
use crate::words;
use atlas::Atlas;
use epicycle_kernel::{Body, Error, Model};
use paint::Painter;
use std::path::Path;

/// The style of diagrams, in light colours.
pub const STYLE: &str = include_str!("diagram.css");

/// No further sheet is begun once there is this much SVG.
const BYTES: usize = 1_500_000;

/// A model's block diagrams and state charts, as SVG, DOT or Mermaid.
///
/// It has a sheet for the top level, one for each component, and one for each mode or region that holds more than its
/// box can show.
///
/// ```
/// # use {epicycle_draw::diagram::Diagram, epicycle_kernel::{Body, Model, Transition}};
///
/// let mut lamp = Body::new("lamp");
/// lamp.mode("off", |_| ());
/// lamp.mode("on", |_| ());
/// lamp.transition(Transition::between("off", "on").guard("t >= 1"));
/// let svg = Diagram::of(&Model::new(lamp)).svg();
/// assert!(svg.contains("[t &gt;= 1]"));
/// ```
#[derive(Clone, Debug)]
pub struct Diagram<'a> {
    model: &'a Model,
    root: &'a Body,
    title: String,
    levels: usize,
}

impl<'a> Diagram<'a> {
    /// The diagram of the whole of `model`.
    pub fn of(model: &'a Model) -> Diagram<'a> {
        let title = if model.body.name.is_empty() { "model".to_owned() } else { words::name(&model.body.name) };
        Diagram { model, root: &model.body, title, levels: usize::MAX }
    }

    /// Narrows it to the actor, mode or region at a dotted path.
    pub fn part(mut self, path: &str) -> Result<Diagram<'a>, Error> {
        for name in path.split('.') {
            let body = self.root;
            self.root = match (body.actors.get(name), body.modes.get(name).or(body.regions.get(name))) {
                (_, Some(part)) => part,
                (Some(actor), None) => atlas::component(self.model, actor).ok_or_else(|| {
                    Error::new(format!("`{name}` is a `{}` from the library, which has no diagram inside", actor.kind))
                        .with_help("name a component's instance, a mode or a region")
                })?,
                (None, None) => {
                    let known = body.actors.keys().chain(body.modes.keys()).chain(body.regions.keys());
                    let error = Error::new(format!("cannot draw `{path}`: there is no actor, mode or region `{name}`"));
                    return Err(error.suggesting(name, known.map(|known| known.as_str())));
                }
            };
        }
        self.title = words::clipped(path, 80);
        Ok(self)
    }

    /// Draws only so many levels of sheets. With 1, there is one sheet.
    #[must_use]
    pub fn depth(mut self, levels: usize) -> Diagram<'a> {
        self.levels = levels;
        self
    }

    /// An SVG file with the sheets side by side. Where a model is too large to draw whole, the picture says so.
    pub fn svg(&self) -> String {
        let (sheets, left_out) = self.paint(false);
        let framed = |(number, (title, sheet)): (usize, &(String, Picture))| {
            let mut frame = Picture::new(sheet.width.max(prose_width(title, 15.0)) + 36.0, sheet.height + 64.0);
            frame.markup(format_args!(r#"<g id="sheet-{number}">"#));
            if sheets.len() > 1 {
                frame.rect("frame", (0.0, 0.0), (frame.width, frame.height), 6.0);
            }
            frame.text("title", (18.0, 22.0), title);
            frame.place(sheet, (18.0, 46.0));
            frame.svg.push_str("</g>");
            frame
        };
        let mut frames: Vec<Picture> = sheets.iter().enumerate().map(framed).collect();
        if left_out > 0 {
            frames.push(paint::note(&format!(
                "Too large to draw whole: {left_out} more sheets and those below them are left out."
            )));
        }
        let area: f64 = frames.iter().map(|frame| frame.width * frame.height).sum();
        Picture::shelved(&frames, area.sqrt().max(1_100.0), 16.0).padded(4.0).document("diagram", &self.title, STYLE)
    }

    /// A Graphviz file with a cluster for each sheet.
    pub fn dot(&self) -> String {
        script::dot(self.atlas())
    }

    /// A Mermaid flowchart with a subgraph for each sheet.
    pub fn mermaid(&self) -> String {
        script::mermaid(self.atlas())
    }

    /// Writes the format that the extension names: `.svg`, `.dot` or `.gv`, `.mmd` or `.mermaid`, or `.md` for Mermaid
    /// in a fenced block. An existing file is replaced in one step, or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        let text = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("svg") => self.svg(),
            Some("dot" | "gv") => self.dot(),
            Some("mmd" | "mermaid") => self.mermaid(),
            Some("md") => format!("```mermaid\n{}```\n", self.mermaid()),
            _ => {
                return Err(Error::new(format!("cannot tell a diagram's format from the name `{}`", path.display()))
                    .with_help("end it in `.svg`, `.dot` for Graphviz, or `.mmd` or `.md` for Mermaid"));
            }
        };
        epicycle_files::write_atomically(path, &text)
    }

    fn atlas(&self) -> Atlas<'a> {
        Atlas::new(self.model, self.root, &self.title, self.levels)
    }

    /// The titled sheets, in the order of their numbers, and how many more were linked to.
    pub fn paint(&self, interactive: bool) -> (Vec<(String, Picture)>, usize) {
        let mut painter = Painter { atlas: self.atlas(), interactive };
        let mut sheets = Vec::new();
        let mut bytes = 0;
        while bytes < BYTES
            && let Some((_, sheet)) = painter.atlas.turn()
        {
            let picture = painter.sheet(sheet.body);
            bytes += picture.svg.len() + sheet.title.len();
            sheets.push((sheet.title, picture));
        }
        (sheets, painter.atlas.waiting())
    }
}
