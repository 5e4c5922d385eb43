//! Finds a file's delimiter, its header and the wanted columns.

use super::decode::{folded, line_at};
use super::sheet::{Rows, is_comment};
use super::{Request, Wanted, dates, numbers};
use epicycle_kernel::Error;

/// The header must lie within so many rows that are not blank.
const SAMPLED_ROWS: usize = 1_000;

/// In order of trust: commas also occur inside numbers, and spaces inside anything.
const DELIMITERS: [u8; 5] = *b"\t;|, ";

/// Stands for the delimiter of a file with one column.
const NO_DELIMITER: u8 = 0x1f;

#[derive(Clone)]
struct Row {
    offset: usize,
    cells: Vec<String>,
}

impl Row {
    fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    fn is_comment(&self) -> bool {
        is_comment(self.cell(0))
    }

    fn has_time(&self, column: usize) -> bool {
        !self.is_comment() && (numbers::is_number(self.cell(column)) || dates::is_moment(self.cell(column)))
    }

    /// Whether it holds words alone, as headers and rows of units do.
    fn is_wordy(&self) -> bool {
        !(0..self.cells.len()).any(|column| self.has_time(column))
    }

    /// The cells as names of columns. Some programs write the header as a comment.
    fn names(&self, delimiter: u8) -> Vec<String> {
        let mut names = self.cells.clone();
        if let Some(first) = self.cell(0).strip_prefix('#').map(str::trim) {
            if first.is_empty() && delimiter == b' ' {
                names.remove(0);
            } else if !first.is_empty() {
                names[0] = first.to_owned();
            }
        }
        names
    }
}

pub struct Layout {
    pub delimiter: u8,
    /// The names of the columns. Without a header they are empty.
    pub names: Vec<String>,
    /// The offset of the first row of data.
    pub start: usize,
    pub time: usize,
    pub value: Option<usize>,
    /// The cells of the first rows, in every column.
    pub sample: Vec<String>,
}

impl Layout {
    pub fn find(text: &str, request: &Request) -> Result<Layout, Error> {
        let hint = text.lines().next().and_then(|line| line.trim_matches('"').strip_prefix("sep="));
        let hint = hint.and_then(|rest| rest.bytes().next()).filter(u8::is_ascii);
        let undivided = sample(text, NO_DELIMITER);
        let is_one_column = undivided.last().is_some_and(|row| row.has_time(0));
        let delimiters = hint.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
        let delimiters = delimiters.into_iter().filter(|delimiter| !(*delimiter == b' ' && is_one_column));
        let tables: Vec<_> = delimiters.map(|it| (it, sample(text, it))).filter(|(_, rows)| is_table(rows)).collect();
        let has_times = |rows: &[Row]| rows.iter().any(|row| row.cells.len() > 1 && row.has_time(0));
        match tables.iter().find(|(_, rows)| has_times(rows)).or(tables.first()) {
            Some((delimiter, rows)) => Layout::with(text, *delimiter, rows, request),
            None => Layout::with(text, NO_DELIMITER, &undivided, request),
        }
    }

    fn with(text: &str, delimiter: u8, rows: &[Row], request: &Request) -> Result<Layout, Error> {
        let (header, first) = header_and_data(rows, delimiter, request)?;
        let names = match header {
            Some(header) => rows[header].names(delimiter),
            None => vec![String::new(); rows[first..].iter().take(2).map(|row| row.cells.len()).max().unwrap_or(0)],
        };
        let in_header =
            |error: Error| error.within(format!("row {}", line_at(text, rows[header.unwrap_or(first)].offset)));
        let time = request.time_column.map_or(Ok(0), |name| position(&names, name)).map_err(in_header)?;
        let value = value_column(&names, time, request).map_err(in_header)?;
        let sample = rows[first..].iter().flat_map(|row| row.cells.clone()).collect();
        Ok(Layout { delimiter, names, start: rows[first].offset, time, value, sample })
    }
}

/// Where the table proper has begun, every row is divided. A title or a note may be divided by chance.
fn is_table(rows: &[Row]) -> bool {
    let divided: Vec<bool> = rows.iter().filter(|row| !row.is_comment()).map(|row| row.cells.len() > 1).collect();
    2 * divided.iter().filter(|divided| **divided).count() >= divided.len().max(1) || divided.ends_with(&[true; 2])
}

fn sample(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader = Rows::new(text, 0, delimiter);
    let mut rows = Vec::new();
    while rows.len() < SAMPLED_ROWS
        && let Some(offset) = reader.advance()
    {
        let mut cells: Vec<String> = reader.cells().map(str::to_owned).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        if cells.first().is_some_and(|first| !first.starts_with("sep=")) {
            rows.push(Row { offset, cells });
        }
    }
    rows
}

/// The positions among `rows` of the header, if there is one, and of the first row of data.
fn header_and_data(rows: &[Row], delimiter: u8, request: &Request) -> Result<(Option<usize>, usize), Error> {
    let least = if delimiter == NO_DELIMITER { 1 } else { 2 };
    let no_data = || {
        Error::new("the file has no rows of data")
            .with_help("give a header, and below it a time and a value in each row")
    };
    let is_data = |row: &Row| !row.is_comment() && !row.is_wordy();
    let next_row = |after: usize| (after + 1..rows.len()).find(|row| !rows[*row].is_comment());

    let wanted: Vec<String> = request.column.iter().chain(&request.time_column).map(|name| folded(name)).collect();
    let wanted: Vec<&String> = wanted.iter().filter(|name| name.parse::<usize>().is_err()).collect();
    let is_named = |row: &Row| {
        let names: Vec<String> = row.names(delimiter).iter().map(|name| folded(name)).collect();
        names.len() >= least && !wanted.is_empty() && wanted.iter().all(|name| names.contains(name))
    };
    // Notes above the table may name a column too, as in `speed,measured by radar`.
    let mut named = (0..rows.len()).filter(|row| is_named(&rows[*row]) && !rows[*row].has_time(0)).peekable();
    while let Some(header) = named.next() {
        let Some(mut first) = next_row(header) else { return Err(no_data()) };
        if let Some(next) = next_row(first).filter(|next| rows[first].is_wordy() && is_data(&rows[*next])) {
            first = next; // It is a row of units.
        }
        let is_note = named.peek().is_some_and(|next| !rows[header..*next].iter().any(|row| row.has_time(0)));
        if !is_note {
            return Ok((Some(header), first));
        }
    }

    let wide = |row: &Row| row.cells.len() >= least;
    let first = rows.iter().position(|row| wide(row) && row.has_time(0));
    let mut first = first.or_else(|| rows.iter().position(|row| wide(row) && is_data(row))).ok_or_else(no_data)?;
    let width = rows[first].cells.len();
    let above = (0..first).rev().filter(|row| wide(&rows[*row]) || !rows[*row].is_comment());
    let mut above = above.peekable();
    // Rows with a spoilt time or missing cells are data all the same, and are reported when they are read.
    let is_spoilt = |row: &Row| row.has_time(0) || is_data(row) && row.cells.len() == width;
    while let Some(spoilt) = above.next_if(|row| is_spoilt(&rows[*row])) {
        first = spoilt;
    }
    // One name over two columns of digits may be one column with decimal commas, so it is not passed over as a title.
    let mut above = above.take_while(|row| wide(&rows[*row]) || delimiter == b',' && width == 2);
    let fits = |row: &usize| rows[*row].names(delimiter).len() == width;
    let header = above.next().filter(|row| !rows[*row].is_comment() || fits(row));
    let is_units = |row: usize| rows[row].cells.iter().all(|cell| cell.starts_with(['(', '[']) || cell.len() < 2);
    let header = header.map(|row| above.next().filter(|names| is_units(row) && fits(names)).unwrap_or(row));
    Ok((header, first))
}

/// The position of the column with this name, or with this number, counting from 1.
fn position(names: &[String], wanted: &str) -> Result<usize, Error> {
    let matching = |same: &dyn Fn(&str) -> bool| (0..names.len()).filter(|i| same(&names[*i])).collect::<Vec<_>>();
    let mut found = matching(&|name| name == wanted.trim());
    if found.is_empty() {
        found = matching(&|name| folded(name) == folded(wanted));
    }
    match (&found[..], wanted.trim().parse::<usize>()) {
        ([only], _) => Ok(*only),
        ([first, second, ..], _) => {
            Err(Error::new(format!("columns {} and {} are both named `{wanted}`", first + 1, second + 1))
                .with_help("rename one, or give the column's number in place of its name"))
        }
        ([], Ok(number)) if (1..=names.len()).contains(&number) => Ok(number - 1),
        ([], _) => Err(Error::new(format!("there is no column `{wanted}`"))
            .with_help(format!("the file has no header, so give a number from 1 to {}", names.len()))
            .suggesting(wanted, names.iter().filter(|name| !name.is_empty()))),
    }
}

fn value_column(names: &[String], time: usize, request: &Request) -> Result<Option<usize>, Error> {
    if let Some(name) = request.column {
        let value = position(names, name)?;
        if value == time && request.time_column.is_none() {
            return Err(Error::new(format!("`{name}` is the first column, which is taken for the times"))
                .with_help("name the column of times with `time_column`"));
        }
        return Ok(Some(value));
    }
    match names.len() {
        1 if request.wanted == Wanted::Anything => Ok(None),
        1 => Err(Error::new("there is only one column").with_help("give a column of times and a column of values")),
        2 => Ok(Some(1 - time)),
        count => {
            let name = |i: usize| if names[i].is_empty() { (i + 1).to_string() } else { format!("`{}`", names[i]) };
            let choices: Vec<String> = (0..count).filter(|i| *i != time).take(16).map(name).collect();
            Err(Error::new(format!("there are {count} columns, and `column` does not say which to read"))
                .with_help(format!("set `column` to one of {}", choices.join(", "))))
        }
    }
}
