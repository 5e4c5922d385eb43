//! A piece of SVG that knows its size. Diagrams and plots are both made of these.

use std::fmt::{self, Display, Write};
use unicode_width::UnicodeWidthChar;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub const fn new(x: f64, y: f64) -> Point {
        Point { x, y }
    }
}

impl From<Point> for (f64, f64) {
    fn from(Point { x, y }: Point) -> (f64, f64) {
        (x, y)
    }
}

#[derive(Clone, Copy)]
pub struct Size {
    pub width: f64,
    pub height: f64,
}

impl Size {
    pub const ZERO: Size = Size { width: 0.0, height: 0.0 };
}

/// Text that stays text in XML and HTML, in content and in quoted attributes.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '&' => f.write_str("&amp;"),
            '"' => f.write_str("&quot;"),
            '\n' | '\t' => f.write_char(c),
            // XML has no way to write these.
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(c),
        })
    }
}

/// A coordinate, rounded to what the eye can tell.
pub struct Px(pub f64);

impl Display for Px {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ((self.0 * 100.0).round() / 100.0 + 0.0).fmt(f)
    }
}

/// The width of `text` in the 11-pixel monospace font of equations.
pub fn code_width(text: &str) -> f64 {
    6.65 * text.chars().map(|c| c.width().unwrap_or(1)).sum::<usize>() as f64
}

/// A generous estimate of the width of `text` in a sans-serif font of this size.
pub fn prose_width(text: &str, size: f64) -> f64 {
    let em = |c: char| match c {
        'i' | 'j' | 'l' | 'I' | '.' | ',' | ' ' | ':' | '\'' => 0.3,
        'f' | 'r' | 't' | '(' | ')' | '[' | ']' | '-' => 0.4,
        'm' | 'w' | 'M' | 'W' | '@' | '%' => 0.95,
        'A'..='Z' | '&' => 0.76,
        _ if c.is_ascii() => 0.6,
        _ => [0.0, 0.72, 1.05][c.width().unwrap_or(1).min(2)],
    };
    size * text.chars().map(em).sum::<f64>()
}

/// Path data for straight lines through `points`.
pub fn polyline(points: &[Point]) -> String {
    let mut data = String::new();
    for (k, &Point { x, y }) in points.iter().enumerate() {
        let _ = write!(data, "{}{} {}", if k == 0 { 'M' } else { 'L' }, Px(x), Px(y));
    }
    data
}

#[derive(Clone, Default)]
pub struct Picture {
    pub width: f64,
    pub height: f64,
    pub svg: String,
}

impl Picture {
    pub fn new(width: f64, height: f64) -> Picture {
        Picture { width, height, svg: String::new() }
    }

    pub fn markup(&mut self, markup: fmt::Arguments<'_>) {
        let _ = self.svg.write_fmt(markup);
    }

    pub fn rect(&mut self, class: &str, (x, y): (f64, f64), (width, height): (f64, f64), radius: f64) {
        let [x, y, width, height] = [x, y, width, height].map(Px);
        self.markup(format_args!(
            r#"<rect class="{class}" x="{x}" y="{y}" width="{width}" height="{height}" rx="{radius}"/>"#
        ));
    }

    pub fn circle(&mut self, class: &str, (x, y): (f64, f64), radius: f64) {
        self.markup(format_args!(r#"<circle class="{class}" cx="{}" cy="{}" r="{radius}"/>"#, Px(x), Px(y)));
    }

    pub fn path(&mut self, class: &str, data: &str) {
        self.markup(format_args!(r#"<path class="{class}" d="{data}"/>"#));
    }

    /// One line of text, whose middle is at the height `y`.
    pub fn text(&mut self, class: &str, (x, y): (f64, f64), text: &str) {
        self.markup(format_args!(
            r#"<text class="{class}" x="{}" y="{}">{}</text>"#,
            Px(x),
            Px(y + 4.0),
            Escaped(text)
        ));
    }

    /// An arrowhead at `(x, y)` that points away from `(from_x, from_y)`.
    pub fn arrowhead(&mut self, class: &str, (from_x, from_y): (f64, f64), (x, y): (f64, f64)) {
        let dx = x - from_x;
        let dy = y - from_y;
        let length = (dx * dx + dy * dy).sqrt().max(1e-9);
        let dx = dx / length;
        let dy = dy / length;
        let barb = |side: f64| Point::new(x - 7.0 * dx + side * dy, y - 7.0 * dy - side * dx);
        self.path(class, &(polyline(&[Point { x, y }, barb(3.2), barb(-3.2)]) + "Z"));
    }

    pub fn place(&mut self, part: &Picture, (x, y): (f64, f64)) {
        self.markup(format_args!("<g transform=\"translate({} {})\">{}</g>\n", Px(x), Px(y), part.svg));
    }

    /// `parts` from left to right, in rows no wider than `width` or than the widest of them.
    pub fn shelved(parts: &[Picture], width: f64, gap: f64) -> Picture {
        let sizes: Vec<Size> = parts.iter().map(|part| Size { width: part.width, height: part.height }).collect();
        let (origins, Size { width, height }) = shelve(&sizes, width, gap);
        let mut whole = Picture::new(width, height);
        parts.iter().zip(origins).for_each(|(part, origin)| whole.place(part, origin.into()));
        whole
    }

    /// A whole SVG file, on white, whose root has this class.
    pub fn document(&self, class: &str, title: &str, style: &str) -> String {
        let width = self.width.ceil();
        let height = self.height.ceil();
        let title = Escaped(title);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"{class}\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" role=\"img\">\n<title>{title}</title>\n<style>\n{style}</style>\n\
             <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n{}</svg>\n",
            self.svg
        )
    }

    /// The same with a margin all round.
    pub fn padded(&self, margin: f64) -> Picture {
        let mut whole = Picture::new(self.width + 2.0 * margin, self.height + 2.0 * margin);
        whole.place(self, (margin, margin));
        whole
    }
}

/// Where boxes of these sizes go when they are set in rows, and the size of the whole.
pub fn shelve(sizes: &[Size], width: f64, gap: f64) -> (Vec<Point>, Size) {
    let limit = sizes.iter().fold(width, |limit, size| limit.max(size.width));
    let mut x = 0.0;
    let mut y = 0.0;
    let mut whole = Size::ZERO;
    let mut origins = Vec::with_capacity(sizes.len());
    for &Size { width, height } in sizes {
        if x > 0.0 && x + width > limit {
            x = 0.0;
            y = whole.height + gap;
        }
        origins.push(Point { x, y });
        whole.width = whole.width.max(x + width);
        whole.height = whole.height.max(y + height);
        x += width + gap;
    }
    (origins, whole)
}
