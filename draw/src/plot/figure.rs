//! Panels of curves, one above another.

use super::axis::{Axis, Scale, Tick};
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
    pub spans: Vec<Span>,
}

pub struct Span {
    pub start: f64,
    pub end: f64,
    pub label: String,
    pub colour: usize,
}

/// A span, as it lies on the sheet.
struct Bar {
    left: f64,
    width: f64,
    label_fits: bool,
    label: String,
    class: String,
}

#[derive(Default)]
pub struct Figure {
    /// The shared horizontal axis and its ends.
    pub x: Axis,
    pub start: f64,
    pub end: f64,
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
                .map(|tick| prose_width(&tick.label, 12.0))
                .fold(0.0, f64::max)
        };
        let left = (self.panels.iter().map(widest).fold(18.0, f64::max) + 40.0).ceil();
        let mut sheet = Sheet { picture: Picture::new(WIDTH, 12.0), left };

        if !shared.is_empty() || (own.is_empty() && !self.lanes.is_empty()) {
            let x = self.x.fit([self.start, self.end].into_iter(), 0.0);
            shared.iter().for_each(|panel| sheet.panel(panel, &x, height));
            self.lanes.iter().for_each(|lane| sheet.lane(lane, &x));
            sheet.horizontal_axis(&self.x, &x);
        }
        for (panel, axis) in own.iter().filter_map(|panel| Some((panel, panel.x.as_ref()?))) {
            let x = axis.fit(panel.curves.iter().flat_map(|curve| &curve.points).map(|point| point.x), 0.03);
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
        let values = self.curves.iter().flat_map(|curve| &curve.points).map(|point| point.y);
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

    fn horizontal_ticks(&self, x: &Scale) -> Vec<Tick> {
        let longest = x.ticks(8.0).iter().map(|tick| prose_width(&tick.label, 12.0)).fold(0.0, f64::max);
        x.ticks((380.0 / longest).clamp(2.0, 8.0))
            .into_iter()
            .map(|tick| Tick { position: self.across(tick.position), ..tick })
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
        for Tick { position, label } in y.ticks(height / 36.0) {
            grid += &polyline(&[Point::new(left, down(position)), Point::new(RIGHT, down(position))]);
            self.picture.text("end", (left - 6.0, down(position)), &label);
        }
        for Tick { position, .. } in self.horizontal_ticks(x) {
            grid += &polyline(&[Point::new(position, top), Point::new(position, top + height)]);
        }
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
            let spot = |point: &Point| Some(Point::new(self.across(x.position(point.x)?), down(y.position(point.y)?)));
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
                self.picture.path(&class("stems"), &each(&|spot| polyline(&[Point::new(spot.x, ground), spot])));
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
                vec![Some(Point { x, y }), Some(Point::new(x + 18.0, y))]
            } else {
                vec![Some(Point::new(x + 9.0, y))]
            };
            self.curve(number, curve.mark, &sample, y + 7.0);
            self.picture.text("", (x + 23.0, y), &name);
            x += width;
        }
    }

    fn lane(&mut self, lane: &Lane, x: &Scale) {
        let across = |t: f64| self.across(x.position(t).unwrap_or(0.0).clamp(0.0, 1.0));
        let place = |Span { start, end, label, colour }: &Span| {
            let left = across(*start);
            let width = across(*end) - left;
            let label = clipped(label, 40);
            let class = format!("span m{}", colour % COLOURS);
            Bar { left, width, label_fits: prose_width(&label, 11.0) < width, label, class }
        };
        let bars: Vec<_> = lane.spans.iter().map(place).collect();

        // A label that fits nowhere goes in a key above the lane.
        let written: HashSet<&str> =
            bars.iter().filter(|bar| bar.label_fits).map(|bar| &*bar.label).chain([""]).collect();
        let unwritten = bars.iter().filter(|bar| bar.width >= 1.0 && !written.contains(&*bar.label));
        let key: IndexMap<&str, &str> = unwritten.map(|bar| (&*bar.label, &*bar.class)).collect();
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
        for Bar { left, width, label_fits, label, class } in &bars {
            self.picture.rect(class, (*left, top), (width.max(0.5), 20.0), 0.0);
            if *label_fits {
                self.picture.text("middle small", (left + width / 2.0, top + 10.0), label);
            }
        }
        self.picture.rect("border", (self.left, top), (RIGHT - self.left, 20.0), 0.0);
    }

    fn horizontal_axis(&mut self, axis: &Axis, x: &Scale) {
        let top = self.take(38.0) - 12.0;
        for Tick { position, label } in self.horizontal_ticks(x) {
            self.picture.path("border", &polyline(&[Point::new(position, top), Point::new(position, top + 4.0)]));
            self.picture.text("middle", (position, top + 13.0), &label);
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
        let along = Point::new(points[to].x - points[from].x, points[to].y - points[from].y);
        let squared_distance = |at: usize| {
            let dx = points[at].x - a.x;
            let dy = points[at].y - a.y;
            let share =
                ((dx * along.x + dy * along.y) / (along.x * along.x + along.y * along.y).max(1e-12)).clamp(0.0, 1.0);
            (dx - share * along.x).powi(2) + (dy - share * along.y).powi(2)
        };
        match (from + 1..to).map(|at| (squared_distance(at), at)).max_by(|(a, _), (b, _)| a.total_cmp(b)) {
            Some((distance, at)) if distance > INVISIBLE * INVISIBLE => pending.extend([(at, to), (from, at)]),
            _ => kept.push(points[to]),
        }
    }
    kept
}
