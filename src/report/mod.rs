//! Pictures of a run: the one-file report, and the figure for a paper.

mod figure;
mod html;
pub(crate) mod page;
mod selection;
mod signals;
mod smooth;
mod timeline;

use epicycle_director::{
    Interest, ModeChange, Observer, Occurrence, OccurrenceKind, Outcome, Probe, Segment, Simulation,
};
use epicycle_draw::plot::Series;
use epicycle_kernel::{Error, Model, Run};
use selection::Selection;
use signals::{Signals, Track};
use smooth::Smoother;
use std::collections::VecDeque;
use std::fmt;
use std::path::Path;
use timeline::Timeline;

/// How many events are kept from the start of a run, and from its end.
const FIRST_EVENTS: usize = 8_000;
const LAST_EVENTS: usize = 2_000;

/// An [`Observer`] that gathers a [`Report`], in memory that does not grow with the length of the run.
///
/// ```
/// use epicycle::{Build, Reporter, Run};
///
/// let model = epicycle::from_toml("state.x = 1\nder.x = '-x'")?;
/// let mut simulation = model.build()?.start(Run::until(5.0))?;
/// let mut reporter = Reporter::new(&model, &simulation)?;
/// simulation.run(&mut reporter);
/// let report = reporter.finish(&mut simulation);
/// assert!(report.html().contains("Finished at t = 5"));
/// # Ok::<(), epicycle::Error>(())
/// ```
pub struct Reporter<'a> {
    probe: Probe,
    smoother: Smoother,
    record: Record<'a>,
}

/// What is kept of a run.
struct Record<'a> {
    model: &'a Model,
    start: f64,
    selection: Selection,
    signals: Signals,
    steps: Series,
    timeline: Timeline,
    first_events: Vec<Occurrence>,
    last_events: VecDeque<Occurrence>,
    events: u64,
}

impl<'a> Reporter<'a> {
    /// A reporter for a simulation of `model`, from its present time on.
    ///
    /// It follows the recorded signals and those in the model's plots. A plot of an unknown signal is an error.
    pub fn new(model: &'a Model, simulation: &Simulation) -> Result<Reporter<'a>, Error> {
        let selection = Selection::of(model, simulation)?;
        let settings = simulation.settings();
        let now = simulation.time();
        let probe = Probe::new(simulation, selection.columns.iter().map(|name| name.as_str().into()).collect())?;
        let smoother =
            Smoother { span: settings.stop.unwrap_or(now.t) - now.t, noise: 1e-3 * settings.atol.unwrap_or(0.0) };
        let mut timeline = Timeline::default();
        if now.t > settings.start.unwrap_or(0.0) || now.n > 0 {
            simulation.modes().iter().for_each(|(machine, mode)| timeline.change(machine, now, Some(mode)));
        }
        let signals = Signals::new(&selection);
        let steps = Series::new(4_000);
        let first_events = Vec::new();
        let last_events = VecDeque::new();
        let record =
            Record { model, start: now.t, selection, signals, steps, timeline, first_events, last_events, events: 0 };
        Ok(Reporter { probe, smoother, record })
    }

    /// The report of the simulation that it has observed. One that has not ended is reported as interrupted, and can
    /// still go on.
    pub fn finish(mut self, simulation: &mut Simulation) -> Report<'a> {
        self.probe.catch_up(simulation, |segment| self.record.signals.follow(segment, &self.smoother));
        let outcome = simulation.outcome().cloned().unwrap_or_else(|| simulation.clone().interrupt(&mut ()).clone());
        self.record.signals.tracks.iter_mut().for_each(|track| track.series = track.series.finished());
        Report { record: self.record, settings: simulation.settings().clone(), outcome }
    }
}

impl Observer for Reporter<'_> {
    fn interest(&self) -> Interest {
        Interest::EVENTS | Interest::SEGMENTS
    }

    fn event(&mut self, event: &Occurrence) {
        let Record { selection, signals, first_events, last_events, events, .. } = &mut self.record;
        if event.kind == OccurrenceKind::Emit
            && let Some(output) = selection.events.get_index_of(event.name.as_str())
        {
            signals.tracks[selection.columns.len() + output].mark(event.time.t, &event.value);
        }
        *events += 1;
        if first_events.len() < FIRST_EVENTS {
            first_events.push(event.clone());
        } else {
            last_events.push_back(event.clone());
            last_events.drain(..last_events.len().saturating_sub(LAST_EVENTS));
        }
    }

    fn mode(&mut self, change: ModeChange) {
        self.record.timeline.change(&change.machine, change.time, change.mode.as_deref());
    }

    fn segment(&mut self, segment: &mut Segment<'_>) {
        if let Some(size) = segment.step_size() {
            self.record.steps.mark(segment.end(), size);
        }
        self.probe.follow(segment, |segment| self.record.signals.follow(segment, &self.smoother));
    }
}

/// A run that can be written as an interactive page or as a figure. A [`Reporter`] makes one.
pub struct Report<'a> {
    record: Record<'a>,
    settings: Run,
    outcome: Outcome,
}

impl Report<'_> {
    /// One self-contained page: the outcome, plots, modes, diagrams, events, statistics and settings.
    pub fn html(&self) -> String {
        html::page(self)
    }

    /// An SVG file of the model's plots, or else of the recorded signals, above the modes of the first machines.
    pub fn svg(&self) -> String {
        figure::of(self).paint().document("figure", self.name(), epicycle_draw::plot::STYLE)
    }

    /// Writes [`Report::html`]. An existing file is replaced in one step, or not at all.
    pub fn save_html(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        epicycle_files::write_atomically(path.as_ref(), self.html())
    }

    /// Writes [`Report::svg`]. An existing file is replaced in one step, or not at all.
    pub fn save_svg(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        epicycle_files::write_atomically(path.as_ref(), self.svg())
    }

    fn name(&self) -> &str {
        Some(self.record.model.body.name.as_str()).filter(|name| !name.is_empty()).unwrap_or("model")
    }

    /// A track and its number.
    fn track(&self, name: &str) -> Option<(usize, &Track)> {
        self.record.signals.tracks.iter().enumerate().find(|(_, track)| track.name == name)
    }
}

impl fmt::Debug for Reporter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reporter").field("signals", &self.record.selection.columns).finish_non_exhaustive()
    }
}

impl fmt::Debug for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report").field("outcome", &self.outcome.message).finish_non_exhaustive()
    }
}
