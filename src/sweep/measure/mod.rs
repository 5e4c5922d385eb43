//! Numbers that sum a run up: extremes, integrals, and the times and counts of transitions.

mod chebyshev;
mod formula;
mod gauge;

use super::row::cell;
use crate::{Error, Expr, Ident, Interest, Name, Observer, Occurrence, OccurrenceKind, Run};
use crate::{Sample, Segment, Simulation, Token, ValueType};
use formula::Formula;
use gauge::{Accuracy, Gauge, Goal, Sampler};

const FUNCTIONS: [&str; 9] = ["max", "min", "integral", "mean", "always", "ever", "count", "time", "last"];

struct Measure {
    name: String,
    definition: String,
    kind: Kind,
}

enum Kind {
    Signal(Reading, Formula),
    Count(Name),
    First(Name),
    Last(Name),
}

#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Max,
    Min,
    Integral,
    Mean,
    Always,
    Ever,
}

pub(super) struct Measures {
    list: Vec<Measure>,
    accuracy: Accuracy,
    start: f64,
}

impl Measures {
    /// Checks the measures against a `trial` run, and adds the signals that they read to those `recorded`.
    pub fn new(texts: &[String], trial: &Simulation, recorded: &mut Vec<Ident>) -> Result<Measures, Error> {
        let mut resolve = |path: &str| {
            let mut alone = Run::new();
            alone.record = Some(vec![path.into()]);
            let probe = trial.plan().start(alone)?;
            match probe.columns() {
                [column] if matches!(column.kind, ValueType::Real | ValueType::Bool) => {
                    let known = recorded.iter().position(|other| other.as_str() == column.name);
                    recorded.extend(known.is_none().then(|| column.name.as_str().into()));
                    Ok((known.unwrap_or(recorded.len() - 1), column.kind == ValueType::Bool))
                }
                [first, _, ..] => Err(Error::new(format!("`{path}` is an array"))
                    .with_help(format!("name one element, such as `{}`", first.name))),
                _ => Err(Error::new(format!("`{path}` is not a number"))
                    .with_help("define a number or a condition with `let` in the model, and measure that")),
            }
        };
        let parse = |text: &String| {
            parse(text, trial, &mut resolve).map_err(|error| error.within(format!("in the measure `{text}`")))
        };
        let list = texts.iter().map(parse).collect::<Result<_, _>>()?;
        Ok(Measures { list, accuracy: Accuracy::of(trial.settings()), start: trial.time().t })
    }

    pub fn columns(&self) -> impl Iterator<Item = (&str, ValueType)> {
        self.list.iter().map(|measure| match measure.kind {
            Kind::Signal(Reading::Always | Reading::Ever, _) => (&*measure.name, ValueType::Bool),
            _ => (&*measure.name, ValueType::Real),
        })
    }

    pub fn definitions(&self) -> Vec<(&str, &str)> {
        self.list.iter().map(|measure| (&*measure.name, &*measure.definition)).collect()
    }

    /// The observer for one run, if there is anything to measure.
    pub fn meter(&self) -> Option<Meter<'_>> {
        let mut gauges = Vec::new();
        let mut counters = Vec::new();
        for measure in &self.list {
            match &measure.kind {
                Kind::Signal(Reading::Max | Reading::Ever, formula) => gauges.push(Gauge::new(formula, Goal::Max)),
                Kind::Signal(Reading::Min | Reading::Always, formula) => gauges.push(Gauge::new(formula, Goal::Min)),
                Kind::Signal(_, formula) => gauges.push(Gauge::new(formula, Goal::Integral)),
                &(Kind::Count(name) | Kind::First(name) | Kind::Last(name)) => {
                    counters.push(Counter { name, count: 0, first: f64::NAN, last: f64::NAN })
                }
            }
        }
        (!self.list.is_empty()).then(|| Meter {
            measures: self,
            gauges,
            counters,
            sampler: Sampler::new(self.accuracy),
        })
    }
}

fn parse(text: &str, trial: &Simulation, resolve: formula::Resolve<'_>) -> Result<Measure, Error> {
    let malformed =
        || Error::new("this is not a measure").with_help("write `max(x)`, `peak = max(abs(x))` or `count(off->on)`");
    let (name, definition) = match text.split_once('=') {
        Some((name, definition)) if !name.contains('(') => (name.trim(), definition.trim()),
        _ => (text.trim(), text.trim()),
    };
    let call = definition.strip_suffix(')').and_then(|call| call.split_once('(')).filter(|_| !name.is_empty());
    let (function, argument) =
        call.map(|(function, argument)| (function.trim(), argument.trim())).ok_or_else(malformed)?;
    let logged = || {
        let known = trial.plan().logged_names();
        let plain = argument.trim_matches(['\'', '"']);
        let tight: String = plain.split("->").map(str::trim).collect::<Vec<_>>().join("->");
        let found = [argument, plain, &tight].into_iter().find_map(|it| known.iter().find(|name| name.as_str() == it));
        found.copied().ok_or_else(|| {
            Error::new(format!("no transition or top-level event is named `{plain}`"))
                .with_help("the model has none")
                .suggesting(plain, known.iter().map(|name| name.as_str()))
        })
    };
    let mut signal = |reading| {
        let expr = Expr::parse(argument)?;
        let formula = Formula::new(&expr, resolve)?;
        match reading {
            Reading::Always | Reading::Ever if !formula.is_condition => Err(formula::not_a_condition(&expr)),
            _ => Ok(Kind::Signal(reading, formula)),
        }
    };
    let kind = match function {
        "max" => signal(Reading::Max)?,
        "min" => signal(Reading::Min)?,
        "integral" => signal(Reading::Integral)?,
        "mean" => signal(Reading::Mean)?,
        "always" => signal(Reading::Always)?,
        "ever" => signal(Reading::Ever)?,
        "count" => Kind::Count(logged()?),
        "time" => Kind::First(logged()?),
        "last" => Kind::Last(logged()?),
        _ => return Err(Error::new(format!("unknown measure `{function}`")).suggesting(function, FUNCTIONS)),
    };
    Ok(Measure { name: name.to_owned(), definition: definition.to_owned(), kind })
}

struct Counter {
    name: Name,
    count: i64,
    first: f64,
    last: f64,
}

/// Takes the measures of one run.
pub(super) struct Meter<'a> {
    measures: &'a Measures,
    gauges: Vec<Gauge<'a>>,
    counters: Vec<Counter>,
    sampler: Sampler,
}

impl Meter<'_> {
    /// The cells of a run that ended at `end`.
    pub fn readings(&self, end: f64) -> impl Iterator<Item = Token> {
        let mut gauges = self.gauges.iter();
        let mut counters = self.counters.iter();
        self.measures.list.iter().filter_map(move |measure| {
            Some(match measure.kind {
                Kind::Count(_) => Token::Int(counters.next()?.count),
                Kind::First(_) => cell(counters.next()?.first),
                Kind::Last(_) => cell(counters.next()?.last),
                Kind::Signal(reading, _) => match (reading, gauges.next()?.reading()) {
                    (Reading::Always | Reading::Ever, value) if !value.is_nan() => Token::Bool(value != 0.0),
                    (Reading::Mean, integral) => cell(integral / (end - self.measures.start)),
                    (_, value) => cell(value),
                },
            })
        })
    }
}

impl Observer for Meter<'_> {
    fn interest(&self) -> Interest {
        let signals = if self.gauges.is_empty() { Interest::NONE } else { Interest::SAMPLES | Interest::SEGMENTS };
        if self.counters.is_empty() { signals } else { signals | Interest::EVENTS }
    }

    fn sample(&mut self, sample: Sample<'_>) {
        for gauge in &mut self.gauges {
            gauge.take(sample.time.t, sample.values);
        }
    }

    fn event(&mut self, event: &Occurrence) {
        let is_logged = event.kind != OccurrenceKind::Slide;
        for counter in self.counters.iter_mut().filter(|counter| is_logged && counter.name == event.name) {
            counter.count += 1;
            counter.first = counter.first.min(event.time.t);
            counter.last = event.time.t;
        }
    }

    fn segment(&mut self, segment: &mut Segment<'_>) {
        self.sampler.follow(segment, &mut self.gauges);
    }
}
