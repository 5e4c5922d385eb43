//! A run as a figure.

use super::Report;
use super::selection::Chosen;
use super::signals::Track;
use super::timeline::{Activity, Change, Machine};
use epicycle_director::Status;
use epicycle_draw::picture::Point;
use epicycle_draw::plot::{Axis, Curve, Figure, Lane, Mark, Panel, Span};

/// The most machines whose modes are shown, and the changes of each.
const LANES: usize = 4;
const SPANS: usize = 600;
/// The last colour, grey, is kept for changes that are too close to show.
const CROWDED: usize = 7;
/// The most points of a curve against time, which is several for each dot of a printer.
const POINTS: usize = 12_000;

pub(super) fn of(report: &Report<'_>) -> Figure {
    let record = &report.record;
    let end = report.outcome.time;
    let mut notes = record.selection.unplotted.clone();
    if report.outcome.status != Status::Finished {
        notes.push(format!("{}.", super::html::headline(&report.outcome)));
    }
    let machines = record.timeline.machines(SPANS);
    if machines.len() > LANES {
        notes.push(format!("The modes of the first {LANES} machines are shown."));
    }
    let panels: Vec<Panel> = record.selection.plots.iter().map(|plot| panel(report, plot, &mut notes)).collect();
    if panels.is_empty() && machines.len() == 0 {
        notes.push("No signal was recorded.".to_owned());
    }
    let lanes: Vec<Lane> = machines.take(LANES).map(|(path, machine)| lane(path, &machine, end)).collect();
    if lanes.iter().flat_map(|lane| &lane.spans).any(|span| span.colour == CROWDED) {
        notes.push("Grey stands for more changes of mode than can be shown.".to_owned());
    }
    let shared = record.selection.plots.iter().filter(|plot| plot.x.is_none() && !plot.style.log_x);
    let label = shared.map(|plot| plot.style.x_label.as_str()).rfind(|label| !label.is_empty()).unwrap_or("t");
    Figure { x: Axis { label: label.to_owned(), ..Axis::default() }, start: record.start, end, panels, lanes, notes }
}

fn panel(report: &Report<'_>, Chosen { style, x, y }: &Chosen, notes: &mut Vec<String>) -> Panel {
    let across = x.as_ref().and_then(|name| report.track(name));
    let mut curves = Vec::new();
    for up @ (_, track) in y.iter().filter_map(|name| report.track(name)) {
        let (mark, points) = match across {
            Some(across) => against(report, across, up),
            None if track.is_event => (Mark::Stems, track.series.within(POINTS / 4).points().to_vec()),
            None if style.log_x => (Mark::Line, track.series.points().to_vec()),
            None => (Mark::Line, track.series.within(POINTS).points().to_vec()),
        };
        if !track.texts.is_empty() {
            let levels: Vec<String> =
                track.texts.iter().enumerate().map(|(level, text)| format!("{level} = {text}")).collect();
            notes.push(format!("{}: {}", track.name, levels.join(", ")));
        }
        curves.push(Curve { name: track.name.clone(), mark, points });
    }
    let or = |label: &str, name: &str| if label.is_empty() { name } else { label }.to_owned();
    let x_label = or(&style.x_label, x.as_deref().unwrap_or("t"));
    Panel {
        title: style.title.clone(),
        x: (x.is_some() || style.log_x).then_some(Axis { label: x_label, log: style.log_x, flipped: false }),
        y: Axis {
            label: or(&style.y_label, if let [only] = &y[..] { only } else { "" }),
            log: style.log_y,
            flipped: style.flip_y,
        },
        curves,
    }
}

/// One track against another: a line if both are whole, and otherwise dots from the rows that were kept.
fn against(
    report: &Report<'_>,
    (x_track, across): (usize, &Track),
    (y_track, up): (usize, &Track),
) -> (Mark, Vec<Point>) {
    let x = &across.series;
    let y = &up.series;
    let rows = &report.record.signals.rows;
    if up.is_event {
        let dot = |event: &Point| x.at(event.x).map(|(before, _)| Point::new(before, event.y));
        return (Mark::Dots, y.points().iter().filter_map(dot).collect());
    }
    if !(x.is_faithful() && y.is_faithful()) {
        let dot = |row: &[f64]| Some(Point::new(row[rows.column(x_track)?], row[rows.column(y_track)?]));
        return (Mark::Dots, rows.iter().filter_map(dot).collect());
    }
    let mut times: Vec<f64> = x.points().iter().chain(y.points()).map(|point| point.x).collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    let sides = times.into_iter().filter_map(|t| x.at(t).zip(y.at(t)));
    let both =
        |((x_before, x_after), (y_before, y_after))| [Point::new(x_before, y_before), Point::new(x_after, y_after)];
    let mut points: Vec<Point> = sides.flat_map(both).collect();
    points.dedup();
    (Mark::Line, points)
}

fn lane(path: &str, machine: &Machine, end: f64) -> Lane {
    let ends = machine.changes.iter().skip(1).map(|change| change.time.t).chain([end]);
    let span = |(&Change { time, activity }, end)| match activity {
        Activity::Mode(mode) => {
            Some(Span { start: time.t, end, label: machine.modes[mode].clone(), colour: mode % CROWDED })
        }
        Activity::Many => Some(Span { start: time.t, end, label: String::new(), colour: CROWDED }),
        Activity::Inactive => None,
    };
    Lane { name: path.to_owned(), spans: machine.changes.iter().zip(ends).filter_map(span).collect() }
}
