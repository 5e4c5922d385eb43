//! A row of results, and its line of CSV.

use crate::csv_output::inert;
use crate::{Status, Token, ValueType};
use std::io::Write;

/// The columns that have a field of their own in a [`Row`], other than those between them.
pub(super) const BEFORE_VALUES: [&str; 2] = ["run", "seed"];
pub(super) const AFTER_VALUES: [&str; 2] = ["status", "time"];

const STATUSES: [(&str, Status); 4] =
    [("finished", Status::Finished), ("blocked", Status::Blocked), ("zeno", Status::Zeno), ("failed", Status::Failed)];

/// The result of one run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// Its number, from 0.
    pub run: u64,
    /// The seed that it ran with.
    pub seed: u64,
    /// How it ended. A run whose values the model refuses has `Failed` at the start time.
    pub status: Status,
    /// When it ended.
    pub time: f64,
    /// The varied values, the final values and the measures, as [`SweepPlan::columns`](super::SweepPlan::columns)
    /// names them. [`Token::Unit`] stands where there is no value.
    pub cells: Vec<Token>,
    /// Why it did not finish. Files do not keep this, so it is empty in a row that was read from one.
    pub message: String,
}

/// A number as a cell.
pub(super) fn cell(value: f64) -> Token {
    if value.is_nan() { Token::Unit } else { Token::Real(value) }
}

pub(super) fn write_text(line: &mut Vec<u8>, text: &str) {
    let text = inert(text);
    if text.is_empty() || text.contains([',', '"', '\n', '\r']) {
        let _ = write!(line, "\"{}\"", text.replace('"', "\"\""));
    } else {
        line.extend(text.bytes());
    }
}

fn write_cell(line: &mut Vec<u8>, cell: &Token) {
    line.push(b',');
    match cell {
        Token::Unit => {}
        Token::Real(value) => line.extend(zmij::Buffer::new().format(*value).bytes()),
        Token::Bool(value) => line.push(b'0' + u8::from(*value)),
        Token::Int(value) => line.extend(value.to_string().bytes()),
        other => write_text(line, &other.to_string()),
    }
}

/// The fields that are known before the run: its number, its seed and the varied values.
pub(super) fn write_start(line: &mut Vec<u8>, run: u64, seed: u64, values: &[Token]) {
    let _ = write!(line, "{run},{seed}");
    values.iter().for_each(|value| write_cell(line, value));
    line.push(b',');
}

impl Row {
    pub(super) fn write(&self, line: &mut Vec<u8>, varied: usize) {
        write_start(line, self.run, self.seed, &self.cells[..varied]);
        let word = STATUSES.iter().find(|(_, status)| *status == self.status).map_or("interrupted", |&(word, _)| word);
        line.extend(word.bytes());
        write_cell(line, &Token::Real(self.time));
        self.cells[varied..].iter().for_each(|cell| write_cell(line, cell));
        line.push(b'\n');
    }

    /// Completes a row from the fields after its start, which must be just as they would be written.
    pub(super) fn read_rest(&mut self, text: &str, kinds: impl Iterator<Item = ValueType>) -> Option<()> {
        let mut is_quoted = false;
        let mut fields = text.strip_suffix('\n')?.split(|c| {
            is_quoted ^= c == '"';
            c == ',' && !is_quoted
        });
        let written = fields.next()?;
        self.status = STATUSES.iter().find_map(|&(word, status)| (word == written).then_some(status))?;
        self.time = fields.next()?.parse().ok()?;
        for kind in kinds {
            self.cells.push(read_cell(fields.next()?, kind)?);
        }
        fields.next().is_none().then_some(())
    }
}

fn read_cell(field: &str, kind: ValueType) -> Option<Token> {
    Some(match (kind, field) {
        (_, "") => Token::Unit,
        (ValueType::Bool, "0" | "1") => Token::Bool(field == "1"),
        (ValueType::Bool, _) => return None,
        (ValueType::Real, _) if !field.contains(['.', 'e', 'i']) => Token::Int(field.parse().ok()?),
        (ValueType::Real, _) => cell(field.parse().ok()?),
        _ => {
            let quoted = field.strip_prefix('"').and_then(|field| field.strip_suffix('"'));
            let text = quoted.map_or_else(|| field.to_owned(), |text| text.replace("\"\"", "\""));
            text.strip_prefix('\'').filter(|plain| inert(plain) == text).unwrap_or(&text).into()
        }
    })
}
