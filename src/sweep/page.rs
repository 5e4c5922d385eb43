//! The report of a sweep.

use super::Summary;
use super::summary::{Sampled, Tally};
use crate::{Error, Status, ValueType};
use epicycle_draw::picture::{Escaped, Point};
use epicycle_draw::plot::{Axis, Curve, Figure, Mark, Panel};
use std::fmt::Write;
use std::path::Path;

const BINS: usize = 30;

impl Summary {
    /// One self-contained page: the shares, the quantiles, and each result against each varied name.
    pub fn html(&self) -> String {
        let [shares, numbers] = self.tables();
        let is_good = self.share(Status::Finished).count == self.planned;
        let mut body =
            format!("<section class=\"outcome{}\"><h2>{}</h2>\n", if is_good { "" } else { " bad" }, self.headline());
        let bars = self.shares().into_iter().map(|(_, share)| {
            let (low, high) = share.interval();
            let [fraction, low, width] = [share.fraction(), low, high - low].map(|it| 100.0 * it);
            format!(
                "<td class=\"share\"><div><b style=\"width:{fraction:.2}%\"></b>\
                 <i style=\"left:{low:.2}%;width:{width:.2}%\"></i></div></td>"
            )
        });
        body += &table(&shares, bars);
        body += "</section>\n<section><h2>Quantiles</h2>\n";
        body += &table(&numbers, std::iter::empty());
        let sampled = (self.sample.len() as u64) < self.runs();
        let sampled = sampled.then(|| format!("The dots are a random sample of {} runs.", self.sample.len()));
        for note in self.notes().into_iter().chain(sampled) {
            let _ = writeln!(body, "<p class=\"hint\">{note}</p>");
        }
        body += "</section>\n";
        for (heading, figures) in self.galleries().into_iter().filter(|(_, figures)| !figures.is_empty()) {
            let _ = writeln!(
                body,
                "<section><h2>{}</h2><div class=\"gallery\">\n{}</div></section>",
                Escaped(heading),
                figures.concat()
            );
        }
        let title = if self.name.is_empty() { "Sweep".to_owned() } else { format!("Sweep of {}", self.name) };
        crate::report::page::document(&title, include_str!("page.css"), &body)
    }

    /// Writes [`Summary::html`]. An existing file is replaced in one step, or not at all.
    pub fn save_html(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        epicycle_files::write_atomically(path.as_ref(), self.html())
    }

    fn plotted_tally(&self, position: usize) -> &Tally {
        &self.tallies[self.plotted[position]]
    }

    /// Headings and their figures. Columns go by their position among the plotted ones.
    fn galleries(&self) -> Vec<(&str, Vec<String>)> {
        let changes = |position: &usize| {
            let statistics = &self.plotted_tally(*position).statistics;
            statistics.quantile(0.0) < statistics.quantile(1.0)
        };
        let (varied, results): (Vec<usize>, Vec<usize>) =
            (0..self.plotted.len()).filter(changes).partition(|&position| self.plotted[position] < self.varied);
        let pairs = || varied.iter().enumerate().flat_map(|(k, &x)| varied[k + 1..].iter().map(move |&y| (x, y)));
        let statuses: Vec<String> = self.examples().map(|row| row.status.to_string()).collect();
        let by_status =
            |x, y| self.scatter(x, y, &statuses, |status, _| self.examples().position(|row| row.status == status));
        let mut galleries =
            vec![("Outcomes", pairs().filter(|_| statuses.len() > 1).map(|(x, y)| by_status(x, y)).collect())];
        for result in results {
            let tally = self.plotted_tally(result);
            let mut figures = Vec::new();
            if tally.kind == ValueType::Bool && varied.len() > 1 {
                let class =
                    |_, values: &[f64]| (!values[result].is_nan()).then_some(usize::from(values[result] == 0.0));
                figures.extend(pairs().map(|(x, y)| self.scatter(x, y, &["true".into(), "false".into()], class)));
            } else {
                figures.extend(varied.iter().map(|&x| by_status(x, result)));
                figures.extend(histogram(tally));
            }
            galleries.push((&tally.name, figures));
        }
        galleries
    }

    /// The sampled runs as dots, coloured by their class.
    fn scatter(
        &self,
        x: usize,
        y: usize,
        classes: &[String],
        class: impl Fn(Status, &[f64]) -> Option<usize>,
    ) -> String {
        let curve = |name: &String| Curve { name: name.clone(), mark: Mark::Dots, points: Vec::new() };
        let mut curves: Vec<Curve> = classes.iter().map(curve).collect();
        for Sampled { status, values, .. } in &self.sample {
            if let Some(class) = class(*status, values) {
                curves[class].points.push(Point::new(values[x], values[y]));
            }
        }
        figure(&self.plotted_tally(x).name, &self.plotted_tally(y).name, curves)
    }
}

fn histogram(tally: &Tally) -> Option<String> {
    let finite = || tally.statistics.weighted().filter(|(value, _)| value.is_finite());
    let (low, high) = finite().fold((f64::MAX, f64::MIN), |(low, high), (value, _)| (low.min(value), high.max(value)));
    // Counts get a bin for each whole number.
    let is_count = high - low < BINS as f64 && finite().all(|(value, _)| value.fract() == 0.0);
    let (low, high, bins) =
        if is_count { (low - 0.5, high + 0.5, (high - low) as usize + 1) } else { (low, high, BINS) };
    let width = Some((high - low) / bins as f64).filter(|width| width.is_normal() && *width > 0.0)?;
    let mut counts = vec![0; bins];
    finite().for_each(|(value, weight)| counts[(((value - low) / width) as usize).min(bins - 1)] += weight);
    let bar = |(bin, &count): (usize, &u64)| {
        let left = low + bin as f64 * width;
        let top = count as f64;
        [Point::new(left, 0.0), Point::new(left, top), Point::new(left + width, top), Point::new(left + width, 0.0)]
    };
    let points = counts.iter().enumerate().flat_map(bar).chain([Point::new(low, 0.0)]).collect();
    Some(figure(&tally.name, "runs", vec![Curve { name: String::new(), mark: Mark::Line, points }]))
}

fn figure(x: &str, y: &str, curves: Vec<Curve>) -> String {
    let axis = |label: &str| Axis { label: label.to_owned(), ..Axis::default() };
    let panel = Panel { x: Some(axis(x)), y: axis(y), curves, ..Panel::default() };
    Figure { panels: vec![panel], ..Figure::default() }.paint().document("figure", &format!("{y} against {x}"), "")
}

/// A table whose first row is its heading. The other rows end with `extras`, which are markup.
fn table(rows: &[Vec<String>], mut extras: impl Iterator<Item = String>) -> String {
    let mut html = "<div class=\"wide\"><table>\n".to_owned();
    for (number, row) in rows.iter().enumerate() {
        let (tag, extra) = if number == 0 { ("th", None) } else { ("td", extras.next()) };
        let cells: String = row.iter().map(|text| format!("<{tag}>{}</{tag}>", Escaped(text))).collect();
        let _ = writeln!(html, "<tr>{cells}{}</tr>", extra.unwrap_or_default());
    }
    html + "</table></div>\n"
}
