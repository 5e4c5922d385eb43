//! The error for a model, a setting or a file that cannot be used.

use crate::{Place, SourceFile};
use miette::{Diagnostic, LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};
use std::fmt;

/// What is wrong, where, and how to mend it.
///
/// It prints as `file:line:column: cause` and a line of help. As a [`miette::Diagnostic`] it also shows the text.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    message: String,
    help: Option<String>,
    place: Place,
}

impl Error {
    /// An error with this cause.
    pub fn new(message: impl Into<String>) -> Error {
        Error(Box::new(Details { message: message.into(), help: None, place: Place::default() }))
    }

    /// Points the error at `place`, unless it points somewhere already.
    #[must_use]
    pub fn at(mut self, place: &Place) -> Error {
        if !self.0.place.is_known() {
            self.0.place = place.clone();
        }
        self
    }

    /// Adds the remedy.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Error {
        self.0.help = Some(help.into());
        self
    }

    /// Puts `context` before the cause.
    #[must_use]
    pub fn within(mut self, context: impl fmt::Display) -> Error {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Adds as the remedy the one of `known` that is nearest to `wrong`, or a list of them if none is near.
    #[must_use]
    pub fn suggesting<S: AsRef<str>>(self, wrong: &str, known: impl IntoIterator<Item = S>) -> Error {
        const LISTED: usize = 16;
        let known: Vec<S> = known.into_iter().collect();
        match Nearest::to(wrong, &known) {
            Some(Nearest { name, is_close: true }) => self.meaning(name),
            Some(Nearest { name, .. }) if known.len() > LISTED => {
                self.with_help(format!("the nearest name is `{name}`"))
            }
            Some(_) => {
                let names: Vec<String> = known.iter().map(|name| format!("`{}`", name.as_ref())).collect();
                self.with_help(format!("known here: {}", names.join(", ")))
            }
            None => self,
        }
    }

    /// Adds as the remedy the one of `known` that `wrong` is a slip for, or else `fallback`.
    #[doc(hidden)]
    #[must_use]
    pub fn suggesting_or<S: AsRef<str>>(
        self,
        wrong: &str,
        known: impl IntoIterator<Item = S>,
        fallback: &str,
    ) -> Error {
        match Nearest::to(wrong, &known.into_iter().collect::<Vec<S>>()) {
            Some(Nearest { name, is_close: true }) => self.meaning(name),
            _ => self.with_help(fallback),
        }
    }

    fn meaning(self, name: &str) -> Error {
        self.with_help(format!("did you mean `{name}`?"))
    }

    /// The cause.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The remedy.
    pub fn remedy(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The place.
    pub fn place(&self) -> &Place {
        &self.0.place
    }
}

/// The known name that is spelt most like a wrong one.
struct Nearest<'a> {
    name: &'a str,
    /// Whether at most about a third of the letters differ.
    is_close: bool,
}

impl<'a> Nearest<'a> {
    fn to(wrong: &str, known: &'a [impl AsRef<str>]) -> Option<Nearest<'a>> {
        let lower: String = wrong.to_lowercase().chars().take(200).collect();
        let distance = |name: &str| strsim::osa_distance(&lower, &name.to_lowercase());
        let name = known.iter().map(AsRef::as_ref).filter(|name| *name != wrong).min_by_key(|name| distance(name))?;
        Some(Nearest { name, is_close: distance(name) <= (lower.chars().count() + 1) / 3 })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.place.is_known() {
            write!(f, "{}: ", self.0.place)?;
        }
        f.write_str(&self.0.message)?;
        self.remedy().map_or(Ok(()), |help| write!(f, "\n  help: {help}"))
    }
}

// `main` and `unwrap` print errors with `Debug`.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

impl Diagnostic for Error {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.0.place.file().map(|(file, _)| &**file as &dyn SourceCode)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let (_, range) = self.0.place.file()?;
        Some(Box::new(std::iter::once(LabeledSpan::underline(range))))
    }
}

impl SourceCode for SourceFile {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        before: usize,
        after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let part = self.text().read_span(span, before, after)?;
        let name = self.path().display().to_string();
        let line = part.line();
        let column = part.column();
        let lines = part.line_count();
        Ok(Box::new(MietteSpanContents::new_named(name, part.data(), *part.span(), line, column, lines)))
    }
}
