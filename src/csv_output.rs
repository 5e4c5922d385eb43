//! Observers that stream a run as CSV.

use crate::{Column, Interest, Observer, Occurrence, Sample, SuperdenseTime, Token, ValueType};
use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::ControlFlow;

/// A CSV writer that keeps its first error, and writes nothing after it.
struct Rows<W: Write> {
    writer: csv::Writer<W>,
    error: Option<io::Error>,
}

impl<W: Write> Rows<W> {
    fn new<'a>(sink: W, header: impl IntoIterator<Item = &'a str>) -> Rows<W> {
        let mut rows =
            Rows { writer: csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(sink), error: None };
        ["t", "n"].into_iter().chain(header).for_each(|name| rows.text(name));
        rows.end_row();
        rows
    }

    fn keep(&mut self, result: csv::Result<()>) {
        self.error = result.err().map(|error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        });
    }

    fn field(&mut self, field: &str) {
        if self.error.is_none() {
            let result = self.writer.write_field(field);
            self.keep(result);
        }
    }

    fn end_row(&mut self) {
        if self.error.is_none() {
            let result = self.writer.write_record(None::<&[u8]>);
            self.keep(result);
        }
    }

    fn text(&mut self, text: &str) {
        self.field(&inert(text));
    }

    fn number(&mut self, value: f64) {
        let mut digits = zmij::Buffer::new();
        self.field(if value.is_nan() { "" } else { digits.format(value) });
    }

    fn time(&mut self, time: SuperdenseTime) {
        self.number(time.t);
        let mut digits = zmij::Buffer::new();
        self.field(digits.format(f64::from(time.n)).trim_end_matches(".0"));
    }

    fn token(&mut self, token: &Token) {
        match token {
            Token::Unit => self.field(""),
            Token::Real(value) => self.number(*value),
            Token::Int(_) => self.field(&token.to_string()),
            Token::Bool(value) => self.field(if *value { "1" } else { "0" }),
            other => self.text(&other.to_string()),
        }
    }

    fn progress(&self) -> ControlFlow<()> {
        if self.error.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn finish(self) -> io::Result<W> {
        self.error.map_or_else(|| self.writer.into_inner().map_err(csv::IntoInnerError::into_error), Err)
    }
}

/// Puts an apostrophe before text that a spreadsheet would take for a formula.
pub(crate) fn inert(text: &str) -> Cow<'_, str> {
    let is_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{text}").into() } else { text.into() }
}

/// Writes the trace as CSV, with the columns `t`, `n` and the recorded signals. A failed write stops the run.
pub struct TraceWriter<W: Write> {
    rows: Rows<W>,
    kinds: Vec<ValueType>,
}

impl<W: Write> TraceWriter<W> {
    /// A writer for a simulation with these [`columns`](crate::Simulation::columns).
    pub fn new(sink: W, columns: &[Column]) -> TraceWriter<W> {
        let rows = Rows::new(sink, columns.iter().map(|column| column.name.as_str()));
        TraceWriter { rows, kinds: columns.iter().map(|column| column.kind).collect() }
    }

    /// Writes what is left and gives back the sink, or the first error that writing met.
    pub fn finish(self) -> io::Result<W> {
        self.rows.finish()
    }
}

impl<W: Write> Observer for TraceWriter<W> {
    fn interest(&self) -> Interest {
        Interest::SAMPLES
    }

    fn sample(&mut self, sample: Sample<'_>) {
        self.rows.time(sample.time);
        let mut tokens = sample.tokens.iter();
        for (&value, &kind) in sample.values.iter().zip(&self.kinds) {
            match kind {
                ValueType::Bool if !value.is_nan() => self.rows.token(&Token::Bool(value != 0.0)),
                ValueType::Real | ValueType::Bool => self.rows.number(value),
                _ => self.rows.token(tokens.next().map_or(&Token::Unit, |(_, token)| token)),
            }
        }
        self.rows.end_row();
    }

    fn progress(&mut self, _: f64) -> ControlFlow<()> {
        self.rows.progress()
    }
}

/// Writes the event log as CSV, with the columns `t,n,kind,name,from,to,value`. A failed write stops the run.
pub struct EventWriter<W: Write> {
    rows: Rows<W>,
}

impl<W: Write> EventWriter<W> {
    /// A writer to `sink`.
    pub fn new(sink: W) -> EventWriter<W> {
        EventWriter { rows: Rows::new(sink, ["kind", "name", "from", "to", "value"]) }
    }

    /// Writes what is left and gives back the sink, or the first error that writing met.
    pub fn finish(self) -> io::Result<W> {
        self.rows.finish()
    }
}

impl<W: Write> Observer for EventWriter<W> {
    fn interest(&self) -> Interest {
        Interest::EVENTS
    }

    fn event(&mut self, event: &Occurrence) {
        self.rows.time(event.time);
        self.rows.field(event.kind.name());
        for name in [Some(event.name), event.from, event.to] {
            self.rows.text(&name.unwrap_or_default());
        }
        self.rows.token(&event.value);
        self.rows.end_row();
    }

    fn progress(&mut self, _: f64) -> ControlFlow<()> {
        self.rows.progress()
    }
}
