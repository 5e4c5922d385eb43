//! Panels of curves, one above another.

use super::axis::{Axis, Scale};
use crate::picture::{Escaped, Picture, Point, Px, polyline, prose_width};
use crate::words::{clipped, wrapped};
use indexmap::IndexMap;
use std::collections::HashSet;

const WIDTH: f64 = 720.0;
const RIGHT: f64 = WIDTH - 24.0;
const COLOURS: usize = 8;

/// How a curve's points are drawn.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// Joined, with a gap at each point that is not finite.
    Line,
    Dots,
    /// Each on a stalk from zero.
    Stems,
}

pub struct Curve {
    pub name: String,
    pub mark: Mark,
    pub points: Vec<Point>,
}

#[derive(Default)]
pub struct Panel {
    pub title: String,
    /// Its own horizontal axis. Without one it shares the figure's.
    pub x: Option<Axis>,
    pub y: Axis,
    pub curves: Vec<Curve>,
}

/// A strip of labelled spans along the shared axis.
pub struct Lane {
    pub name: String,
    /// The start, the end, a label and the number of a colour.
    pub spans: Vec<(f64, f64, String, usize)>,
}

#[derive(Default)]
pub struct Figure {
    /// The shared horizontal axis and its ends.
    pub x: Axis,
    pub span: Point,
    pub panels: Vec<Panel>,
    pub lanes: Vec<Lane>,
    pub notes: Vec<String>,
}

impl Figure {
    /// The panels on the shared axis, the lanes, and then the other panels, for a root of the class `figure`.
    pub fn paint(&self) -> Picture {
        let (own, shared): (Vec<&Panel>, Vec<&Panel>) = self.panels.iter().partition(|panel| panel.x.is_some());
        let height = (400.0 / shared.len().max(1) as f64).clamp(110.0, 260.0).round();
        let height_of = |panel: &Panel| if panel.x.is_some() { 280.0 } else { height };
        let widest = |panel: &Panel| {
            panel
                .scale()
                .ticks(height_of(panel) / 36.0)
                .iter()
                .map(|tick| prose_width(&tick.1, 12.0))
                .fold(0.0, f64::max)
        };
        let left = (self.panels.iter().map(widest).fold(18.0, f64::max) + 40.0).ceil();
        let mut sheet = Sheet { picture: Picture::new(WIDTH, 12.0), left };

        if !shared.is_empty() || (own.is_empty() && !self.lanes.is_empty()) {
            let x = self.x.fit([self.span.0, self.span.1].into_iter(), 0.0);
            shared.iter().for_each(|panel| sheet.panel(panel, &x, height));
            self.lanes.iter().for_each(|lane| sheet.lane(lane, &x));
            sheet.horizontal_axis(&self.x, &x);
        }
        for (panel, axis) in own.iter().filter_map(|panel| Some((panel, panel.x.as_ref()?))) {
            let x = axis.fit(panel.curves.iter().flat_map(|curve| &curve.points).map(|point| point.0), 0.03);
            sheet.panel(panel, &x, height_of(panel));
            sheet.horizontal_axis(axis, &x);
        }
        for line in wrapped(&self.notes, 110) {
            let y = sheet.take(16.0);
            sheet.picture.text("note", (left, y + 2.0), &line);
        }
        sheet.picture
    }
}

impl Panel {
    fn scale(&self) -> Scale {
        let values = self.curves.iter().flat_map(|curve| &curve.points).map(|point| point.1);
        self.y.fit(values.chain(self.curves.iter().any(|curve| curve.mark == Mark::Stems).then_some(0.0)), 0.06)
    }
}

/// A figure that is being filled from the top.
struct Sheet {
    picture: Picture,
    left: f64,
}

impl Sheet {
    /// Takes the next `height` of the sheet, and returns its top.
    fn take(&mut self, height: f64) -> f64 {
        self.picture.height += height;
        self.picture.height - height
    }

    fn across(&self, position: f64) -> f64 {
        self.left + position * (RIGHT - self.left)
    }

    fn horizontal_ticks(&self, x: &Scale) -> Vec<(f64, String)> {
        let longest = x.ticks(8.0).iter().map(|tick| prose_width(&tick.1, 12.0)).fold(0.0, f64::max);
        x.ticks((380.0 / longest).clamp(2.0, 8.0))
            .into_iter()
            .map(|(position, label)| (self.across(position), label))
            .collect()
    }

    fn panel(&mut self, panel: &Panel, x: &Scale, height: f64) {
        if !panel.title.is_empty() {
            let top = self.take(20.0);
            self.picture.text("heading", (self.left, top + 8.0), &clipped(&panel.title, 80));
        }
        if panel.curves.len() > 1 {
            self.legend(&panel.curves);
        }
        let top = self.take(height + 12.0);
        let left = self.left;
        let y = panel.scale();
        let down = |position: f64| top + (1.0 - position) * height;
        let mut grid = String::new();
        for (position, label) in y.ticks(height / 36.0) {
            grid += &polyline(&[(left, down(position)), (RIGHT, down(position))]);
            self.picture.text("end", (left - 6.0, down(position)), &label);
        }
        self.horizontal_ticks(x).iter().for_each(|&(at, _)| grid += &polyline(&[(at, top), (at, top + height)]));
        self.picture.path("grid", &grid);
        let label = clipped(&panel.y.label, 40);
        let size = (12.0 * (height + 8.0) / prose_width(&label, 11.0).max(1.0)).clamp(7.0, 12.0);
        self.picture.markup(format_args!(
            r#"<text class="middle" style="font-size:{}px" transform="translate(20 {}) rotate(-90)">{}</text>"#,
            Px(size),
            Px(top + height / 2.0),
            Escaped(&label)
        ));
        let ground = down(y.position(0.0).unwrap_or(0.0));
        for (number, curve) in panel.curves.iter().enumerate() {
            let spot = |point: &Point| Some((self.across(x.position(point.0)?), down(y.position(point.1)?)));
            let spots: Vec<Option<Point>> = curve.points.iter().map(spot).collect();
            self.curve(number, curve.mark, &spots, ground);
        }
        self.picture.rect("border", (left, top), (RIGHT - left, height), 0.0);
        self.picture.svg.push('\n');
    }

    fn curve(&mut self, number: usize, mark: Mark, spots: &[Option<Point>], ground: f64) {
        let class = |kind: &str| format!("{kind} c{}", number % COLOURS);
        let each =
            |shape: &dyn Fn(Point) -> String| spots.iter().flatten().map(|&spot| shape(spot)).collect::<String>();
        let dot = |spot: Point| polyline(&[spot]) + "h0";
        let is_sparse = spots.len() <= 200;
        match mark {
            Mark::Line => {
                let pieces = spots
                    .split(Option::is_none)
                    .map(|piece| simplified(&piece.iter().flatten().copied().collect::<Vec<_>>()));
                let data: String =
                    pieces.map(|piece| if let [only] = piece[..] { dot(only) } else { polyline(&piece) }).collect();
                self.picture.path(&class("line"), &data);
            }
            Mark::Dots => self.picture.path(&class(if is_sparse { "dots" } else { "specks" }), &each(&dot)),
            Mark::Stems => {
                self.picture.path(&class("stems"), &each(&|spot| polyline(&[(spot.0, ground), spot])));
                self.picture.path(&class(if is_sparse { "dots" } else { "specks" }), &each(&dot));
            }
        }
    }

    fn legend(&mut self, curves: &[Curve]) {
        let mut x = RIGHT;
        let mut y = 0.0;
        for (number, curve) in curves.iter().enumerate() {
            let name = clipped(&curve.name, 60);
            let width = prose_width(&name, 12.0) + 36.0;
            if x + width > RIGHT {
                x = self.left;
                y = self.take(18.0) + 7.0;
            }
            let sample = if curve.mark == Mark::Line {
                vec![Some((x, y)), Some((x + 18.0, y))]
            } else {
                vec![Some((x + 9.0, y))]
            };
            self.curve(number, curve.mark, &sample, y + 7.0);
            self.picture.text("", (x + 23.0, y), &name);
            x += width;
        }
    }

    fn lane(&mut self, lane: &Lane, x: &Scale) {
        let across = |t: f64| self.across(x.position(t).unwrap_or(0.0).clamp(0.0, 1.0));
        let place = |(start, end, label, colour): &(f64, f64, String, usize)| {
            let start = across(*start);
            let width = across(*end) - start;
            let label = clipped(label, 40);
            (start, width, prose_width(&label, 11.0) < width, label, format!("span m{}", colour % COLOURS))
        };
        let spans: Vec<_> = lane.spans.iter().map(place).collect();

        // A label that fits nowhere goes in a key above the lane.
        let written: HashSet<&str> = spans.iter().filter(|span| span.2).map(|span| &*span.3).chain([""]).collect();
        let unwritten = spans.iter().filter(|span| span.1 >= 1.0 && !written.contains(&*span.3));
        let key: IndexMap<&str, &str> = unwritten.map(|span| (&*span.3, &*span.4)).collect();
        if !(lane.name.is_empty() && key.is_empty()) {
            let y = self.take(14.0) + 4.0;
            let name = clipped(&lane.name, 80);
            self.picture.text("note", (self.left, y), &name);
            let mut at = RIGHT;
            for (label, class) in key.into_iter().rev() {
                at -= prose_width(label, 11.0) + 20.0;
                if at > self.left + prose_width(&name, 11.0) {
                    self.picture.rect(class, (at + 7.0, y - 5.0), (10.0, 10.0), 0.0);
                    self.picture.text("note", (at + 20.0, y), label);
                }
            }
        }
        let top = self.take(32.0);
        for (start, width, fits, label, class) in &spans {
            self.picture.rect(class, (*start, top), (width.max(0.5), 20.0), 0.0);
            if *fits {
                self.picture.text("middle small", (start + width / 2.0, top + 10.0), label);
            }
        }
        self.picture.rect("border", (self.left, top), (RIGHT - self.left, 20.0), 0.0);
    }

    fn horizontal_axis(&mut self, axis: &Axis, x: &Scale) {
        let top = self.take(38.0) - 12.0;
        for (at, label) in self.horizontal_ticks(x) {
            self.picture.path("border", &polyline(&[(at, top), (at, top + 4.0)]));
            self.picture.text("middle", (at, top + 13.0), &label);
        }
        self.picture.text("middle", (self.across(0.5), top + 31.0), &clipped(&axis.label, 80));
    }
}

/// `points` without those that move the line by less than can be seen, by the method of Douglas and Peucker.
fn simplified(points: &[Point]) -> Vec<Point> {
    const INVISIBLE: f64 = 0.06;
    // Short runs keep the worst case linear.
    const RUN: usize = 256;
    let Some(last) = points.len().checked_sub(1) else { return Vec::new() };
    let mut kept = vec![points[0]];
    let mut pending: Vec<(usize, usize)> =
        (0..last).step_by(RUN).map(|from| (from, last.min(from + RUN))).rev().collect();
    while let Some((from, to)) = pending.pop() {
        let a = points[from];
        let along = (points[to].0 - points[from].0, points[to].1 - points[from].1);
        let squared_distance = |at: usize| {
            let dx = points[at].0 - a.0;
            let dy = points[at].1 - a.1;
            let share =
                ((dx * along.0 + dy * along.1) / (along.0 * along.0 + along.1 * along.1).max(1e-12)).clamp(0.0, 1.0);
            (dx - share * along.0).powi(2) + (dy - share * along.1).powi(2)
        };
        match (from + 1..to).map(|at| (squared_distance(at), at)).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((distance, at)) if distance > INVISIBLE * INVISIBLE => pending.extend([(at, to), (from, at)]),
            _ => kept.push(points[to]),
        }
    }
    kept
}
