//! Which signals a report follows, and which plots it opens with.

use epicycle_director::{Probe, Simulation};
use epicycle_draw::diagram::signal_outputs;
use epicycle_kernel::{Error, Ident, Model, Plot, ValueType};
use indexmap::{IndexMap, IndexSet};

/// The most signals and event outputs that are followed.
const SIGNALS: usize = 256;
const EVENT_OUTPUTS: usize = 32;
/// The most curves in one plot, and the most plots that a model may ask for.
const CURVES: usize = 16;
const PLOTS: usize = 64;
/// The most plots of signals, and of events, when the model asks for none.
const USUAL_PLOTS: usize = 8;
const USUAL_EVENT_PLOTS: usize = 3;

/// A plot, with its signals by the names of their tracks.
#[derive(Clone, Debug)]
pub(super) struct Chosen {
    pub style: Plot,
    pub x: Option<String>,
    pub y: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Selection {
    pub plots: Vec<Chosen>,
    /// The signals in plots, which are the first `plotted`, and then the others.
    pub columns: IndexSet<String>,
    pub plotted: usize,
    pub events: IndexSet<String>,
    /// What the plots leave out, and what the whole report does.
    pub unplotted: Vec<String>,
    pub unfollowed: Option<String>,
}

impl Selection {
    pub fn of(model: &Model, simulation: &Simulation) -> Result<Selection, Error> {
        let mut selection = Selection::default();
        let mut offered: Vec<(String, ValueType)> =
            simulation.columns().iter().map(|it| (it.name.clone(), it.kind)).collect();
        if offered.is_empty() {
            let columns = signal_outputs(model)
                .take(SIGNALS)
                .filter_map(|path| Probe::new(simulation, vec![path.as_str().into()]).ok());
            offered.extend(columns.flat_map(|probe| probe.columns().to_vec()).map(|it| (it.name, it.kind)));
        }
        let events = model.body.outputs.iter().filter(|(_, port)| port.event).map(|(name, _)| name.to_string());
        if model.plots.is_empty() {
            selection.choose_plots(&offered, events.clone());
        }
        if let Some(extra) = model.plots.get(PLOTS).and_then(|plot| plot.y.first()) {
            return Err(Error::new(format!("a model may ask for at most {PLOTS} plots"))
                .at(&extra.place)
                .with_help("remove some"));
        }
        for plot in &model.plots {
            selection.add_plot(model, simulation, plot)?;
        }

        selection.plotted = selection.columns.len();
        let room = SIGNALS.max(selection.plotted);
        selection.columns.extend(offered.into_iter().map(|(name, _)| name));
        if selection.columns.len() > room {
            let all = selection.columns.len();
            selection.unfollowed =
                Some(format!("This page has {room} of the {all} signals. Name others in `record` or in a `[[plot]]`."));
            selection.columns.truncate(room);
        }
        selection.events.extend(events.take(EVENT_OUTPUTS));
        Ok(selection)
    }

    /// A plot for each of the first signals, with the elements of an array together.
    fn choose_plots(&mut self, offered: &[(String, ValueType)], events: impl Iterator<Item = String>) {
        let mut groups = IndexMap::<&str, Vec<String>>::new();
        for (name, _) in offered.iter().filter(|(_, kind)| matches!(kind, ValueType::Real | ValueType::Bool)) {
            groups.entry(name.split('[').next().unwrap_or(name)).or_default().push(name.clone());
        }
        let all: usize = groups.values().map(Vec::len).sum();
        for (name, mut y) in groups.into_iter().take(USUAL_PLOTS) {
            y.truncate(CURVES / 2);
            self.columns.extend(y.iter().cloned());
            let style = if y.len() > 1 { Plot::default().y_label(name) } else { Plot::default() };
            self.plots.push(Chosen { style, x: None, y });
        }
        if self.columns.len() < all {
            self.unplotted.push(format!("These are {} of {all} recorded signals.", self.columns.len()));
        }
        self.plots.extend(events.take(USUAL_EVENT_PLOTS).map(|name| Chosen {
            style: Plot::default(),
            x: None,
            y: vec![name],
        }));
    }

    fn add_plot(&mut self, model: &Model, simulation: &Simulation, plot: &Plot) -> Result<(), Error> {
        let elements = |path: &Ident| -> Result<Vec<String>, Error> {
            let probe = Probe::new(simulation, vec![path.clone()]).map_err(|error| error.within("in a plot"))?;
            Ok(probe.columns().iter().map(|column| column.name.clone()).collect())
        };
        let mut x = None;
        if let Some(path) = &plot.x {
            match elements(path) {
                Err(_) if path.as_str() == "t" => {}
                Ok(names) if names.len() != 1 => {
                    let error =
                        Error::new(format!("a plot's `x` must be one number, but `{path}` has {}", names.len()));
                    return Err(error.at(&path.place).with_help(format!("name an element, such as `{path}[0]`")));
                }
                names => x = names?.pop(),
            }
        }
        let mut y = Vec::new();
        for path in &plot.y {
            if model.body.outputs.get(path.as_str()).is_some_and(|port| port.event) {
                self.events.insert(path.to_string());
                y.push(path.to_string());
            } else {
                y.extend(elements(path)?);
            }
        }
        if y.len() > CURVES {
            self.unplotted.push(format!("The plot of {} has the first {CURVES} of its {} curves.", plot.y[0], y.len()));
            y.truncate(CURVES);
        }
        self.columns.extend(x.iter().chain(&y).filter(|name| !self.events.contains(*name)).cloned());
        self.plots.push(Chosen { style: plot.clone(), x, y });
        Ok(())
    }
}
