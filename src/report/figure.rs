//! A run as a figure.

use super::Report;
use super::selection::Chosen;
use super::signals::Track;
use super::timeline::{Activity, Machine};
use epicycle_director::Status;
use epicycle_draw::picture::Point;
use epicycle_draw::plot::{Axis, Curve, Figure, Lane, Mark, Panel};
use epicycle_kernel::SuperdenseTime;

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
    if lanes.iter().flat_map(|lane| &lane.spans).any(|span| span.3 == CROWDED) {
        notes.push("Grey stands for more changes of mode than can be shown.".to_owned());
    }
    let shared = record.selection.plots.iter().filter(|plot| plot.x.is_none() && !plot.style.log_x);
    let label = shared.map(|plot| plot.style.x_label.as_str()).rfind(|label| !label.is_empty()).unwrap_or("t");
    Figure { x: Axis { label: label.to_owned(), ..Axis::default() }, span: (record.start, end), panels, lanes, notes }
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
fn against(report: &Report<'_>, across: (usize, &Track), up: (usize, &Track)) -> (Mark, Vec<Point>) {
    let x = &across.1.series;
    let y = &up.1.series;
    let rows = &report.record.signals.rows;
    if up.1.is_event {
        return (Mark::Dots, y.points().iter().filter_map(|&(t, value)| Some((x.at(t)?.0, value))).collect());
    }
    if !(x.is_faithful() && y.is_faithful()) {
        let dot = |row: &[f64]| Some((row[rows.column(across.0)?], row[rows.column(up.0)?]));
        return (Mark::Dots, rows.iter().filter_map(dot).collect());
    }
    let mut times: Vec<f64> = x.points().iter().chain(y.points()).map(|point| point.0).collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    let sides = times.into_iter().filter_map(|t| x.at(t).zip(y.at(t)));
    let mut points: Vec<Point> = sides.flat_map(|(x, y)| [(x.0, y.0), (x.1, y.1)]).collect();
    points.dedup();
    (Mark::Line, points)
}

fn lane(path: &str, machine: &Machine, end: f64) -> Lane {
    let ends = machine.changes.iter().skip(1).map(|change| change.0.t).chain([end]);
    let span = |(&(start, activity), end): (&(SuperdenseTime, Activity), f64)| match activity {
        Activity::Mode(mode) => Some((start.t, end, machine.modes[mode].clone(), mode % CROWDED)),
        Activity::Many => Some((start.t, end, String::new(), CROWDED)),
        Activity::Inactive => None,
    };
    Lane { name: path.to_owned(), spans: machine.changes.iter().zip(ends).filter_map(span).collect() }
}
