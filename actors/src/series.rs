//! Sources that play back points in time, written in the model or read from a file.

use crate::arguments::{exclusive, knots, one_each};
use crate::data::{self, Values, Wanted};
use epicycle_kernel::{Arguments, Error, Expr, PortType, Transition, actor, math};
use indexmap::IndexSet;
use std::sync::Arc;

/// The times and the values of a series.
struct Points {
    times: Arc<[f64]>,
    /// The values, and the type of an event that carries one.
    values: Option<(Entries, &'static str)>,
}

enum Entries {
    Plain(Expr),
    /// Each distinct text once, and for each point its position among them.
    Coded {
        texts: Expr,
        codes: Expr,
    },
}

impl Entries {
    fn texts<'a>(texts: impl Iterator<Item = &'a str>) -> (Entries, &'static str) {
        let mut distinct = IndexSet::new();
        let codes: Vec<f64> = texts.map(|text| distinct.insert_full(text)).map(|(code, _)| code as f64).collect();
        (
            Entries::Coded { texts: Expr::array(distinct.into_iter().map(Expr::text)), codes: Expr::data(codes) },
            "event text",
        )
    }

    fn at(&self, index: impl Into<Expr>) -> Expr {
        match self {
            Entries::Plain(values) => values.at(index),
            Entries::Coded { texts, codes } => texts.at(codes.at(index)),
        }
    }
}

fn points(arguments: &Arguments, wanted: Wanted) -> Result<Points, Error> {
    exclusive(arguments, "file", "times")?;
    exclusive(arguments, "file", "values")?;
    if arguments.has("file") {
        let series = data::read(arguments, wanted)?;
        let values = match series.values {
            Values::Absent => None,
            Values::Numbers(numbers) => Some((Entries::Plain(Expr::data(numbers)), "event real")),
            Values::Texts(texts) => Some(Entries::texts(texts.iter().map(String::as_str))),
        };
        return Ok(Points { times: series.times.into(), values });
    }
    let about_files = ["column", "time_column", "time_unit", "decimal", "date_order", "encoding"];
    if let Some(name) = about_files.into_iter().find(|name| arguments.has(name)) {
        return Err(arguments.error(name, format!("`{name}` is given without a `file`")).with_help("name the file"));
    }
    if !arguments.has("times") || (wanted == Wanted::Numbers && !arguments.has("values")) {
        return Err(Error::new("the points are missing").with_help("give `times` and `values`, or a `file`"));
    }
    let length = knots(arguments, "times", false)?;
    if arguments.has("values") {
        one_each(arguments, "values", "times", length)?;
    }
    let values = arguments.has("values").then(|| match arguments.texts("values") {
        Some(texts) => Entries::texts(texts.iter().map(|text| &**text)),
        None => (Entries::Plain("values".into()), "event real[]"),
    });
    Ok(Points { times: arguments.numbers("times").cloned().unwrap_or_default(), values })
}

/// A transition that fires at the time with the index `k`.
fn at_next(times: &Expr) -> Transition {
    Transition::new().at(math::select(math::len(times).gt("k"), times.at("k"), f64::INFINITY)).quiet()
}

/// Declares an actor that has the parameters of a data file, after its own.
macro_rules! series_actor {
    ($(#[doc = $doc:literal])* $name:ident($($first:tt)*) { $($more:tt)* } $($rest:tt)*) => {
        actor! {
            $(#[doc = $doc])*
            pub $name($($first)*) {
                $($more)*
                /// A CSV file to read in place of `times` and `values`, relative to the model file.
                file: Text = None,
                /// The name of the file's column of values, or its number from 1. A file of two columns needs none.
                column: Text = None,
                /// The file's column of times. The default is the first.
                time_column: Text = None,
                /// What dates and times of day are counted in: `s` (the default), `min`, `h` or `d`.
                time_unit: Text = None,
                /// The decimal mark, `.` or `,`, where the file leaves it in doubt.
                decimal: Text = None,
                /// `dmy` or `mdy`, where the file's dates leave it in doubt.
                date_order: Text = None,
                /// The file's code page, where its text leaves it in doubt.
                encoding: Text = None,
            }
            $($rest)*
        }

        impl $name {
            /// An instance that reads a CSV file, relative to the working directory.
            pub fn from_file(file: &str) -> $name {
                $name(Vec::new()).file(file)
            }
        }
    };
}

series_actor! {
    /// Events at given times.
    ///
    /// `y` is present at `elapsed = times[k]`, with the value `values[k]`.
    ///
    /// Events at equal times come in successive microsteps. Without values they are pure events.
    Schedule(
        /// The times, in order, from 0 on.
        times: Number = None,
        /// A number, a vector or a text for each time.
        values: NumbersOrTexts = None,
    ) {}
    ports {
        /// The events.
        y: Out<Event> = "event any",
    }
    define(body, arguments) {
        let points = points(arguments, Wanted::Anything)?;
        if let Some(first) = points.times.first().filter(|first| **first < 0.0) {
            let cause = format!("the first event is at {first}, before the start");
            let source = if arguments.has("file") { "file" } else { "times" };
            return Err(arguments.error(source, cause).with_help("times count from the start of the run or the mode"));
        }
        let k = body.state("k", 0);
        let next = at_next(&Expr::data(points.times.clone())).set(k, k + 1);
        match &points.values {
            _ if points.times.is_empty() => body.outputs["y"] = "event real".parse()?,
            Some((values, port_type)) => {
                body.outputs["y"] = port_type.parse()?;
                body.transition(next.emit_value(y, values.at(k)));
            }
            None => {
                body.outputs["y"] = PortType::EVENT;
                body.transition(next.emit(y));
            }
        }
    }
}

series_actor! {
    /// A signal through given points, held before the first and after the last.
    ///
    /// `y = values[k] + (values[k+1] - values[k])*(elapsed - times[k])/(times[k+1] - times[k])`
    ///
    /// Every point is a breakpoint, so none is stepped over. Two points at one time make a jump.
    Table(
        /// The times, in order.
        times: Number = None,
        /// A number or a vector for each time.
        values: Number = None,
    ) {
        /// `linear`, or `hold` to keep each value until the next.
        interpolation: Text = "linear",
    }
    ports {
        /// The signal.
        y: Out = "real[]",
    }
    define(body, arguments) {
        let linear = arguments.choice("interpolation", &["linear", "hold"])? == 0;
        let points = points(arguments, Wanted::Numbers)?;
        let (Some((values, _)), length @ 1..) = (&points.values, points.times.len()) else {
            return Err(arguments.error("times", "the table is empty").with_help("give at least one point"));
        };
        let times = Expr::data(points.times.clone());
        let passed = |time: &f64| points.times.partition_point(|other| other <= time) as f64;
        let k = body.state("k", passed(&0.0));
        let jumps = points.times.windows(2).any(|pair| pair[0] == pair[1]);
        let next = if jumps { Expr::data(points.times.iter().map(passed).collect::<Vec<_>>()).at(k) } else { k + 1 };
        body.transition(at_next(&times).set(k, next));
        let mut between = values.at(k - 1);
        if linear {
            let fraction = (math::elapsed() - times.at(k - 1)) / (times.at(k) - times.at(k - 1));
            let line = &between + (values.at(k) - &between) * fraction;
            between = math::select(k.equals(length as f64), &between, line);
        }
        body.signal("y", math::select(k.equals(0), values.at(0), between));
    }
}
