//! The cells of the wanted columns, and where in the file each came from.

use super::decode::{is_padding, line_at};
use super::layout::Layout;
use epicycle_kernel::Error;

/// The rows of a text, one at a time.
pub struct Rows<'a> {
    text: &'a str,
    start: usize,
    reader: csv::Reader<&'a [u8]>,
    record: csv::StringRecord,
    /// Whether a run of delimiters counts as one.
    aligned: bool,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, start: usize, delimiter: u8) -> Rows<'a> {
        let mut builder = csv::ReaderBuilder::new();
        let reader =
            builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(&text.as_bytes()[start..]);
        Rows { text, start, reader, record: csv::StringRecord::new(), aligned: delimiter == b' ' }
    }

    /// Moves to the next row, and gives its offset in the text.
    pub fn advance(&mut self) -> Option<usize> {
        // Valid UTF-8 in memory, split at ASCII into rows of any length, leaves the reader no way to fail.
        self.reader.read_record(&mut self.record).ok().filter(|more| *more)?;
        let offset = self.start + self.record.position()?.byte() as usize;
        Some(offset + self.text.as_bytes()[offset..].iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count())
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.record.iter().map(bare).filter(|cell| !(self.aligned && cell.is_empty()))
    }
}

/// A cell without its padding, and without the quotes that padding hid from the reader.
fn bare(cell: &str) -> &str {
    if let [b'0'..=b'9' | b'-', .., b'0'..=b'9'] = cell.as_bytes() {
        return cell;
    }
    let cell = cell.trim_matches(is_padding);
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    quoted.map_or(cell, str::trim)
}

/// The cells of one column, stored end to end.
pub struct Column {
    index: usize,
    text: String,
    bounds: Vec<usize>,
}

impl Column {
    fn new(index: usize) -> Column {
        Column { index, text: String::new(), bounds: vec![0] }
    }

    fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.bounds.push(self.text.len());
    }

    pub fn cell(&self, row: usize) -> &str {
        &self.text[self.bounds[row]..self.bounds[row + 1]]
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.bounds.windows(2).map(|bounds| &self.text[bounds[0]..bounds[1]])
    }
}

/// At least one row of data, with no empty cell.
pub struct Sheet<'a> {
    text: &'a str,
    names: &'a [String],
    offsets: Vec<usize>,
    pub times: Column,
    pub values: Option<Column>,
}

impl<'a> Sheet<'a> {
    pub fn read(text: &'a str, layout: &'a Layout) -> Result<Sheet<'a>, Error> {
        let times = Column::new(layout.time);
        let values = layout.value.map(Column::new);
        let mut sheet = Sheet { text, names: &layout.names, offsets: Vec::new(), times, values };
        let mut rows = Rows::new(text, layout.start, layout.delimiter);
        while let Some(offset) = rows.advance() {
            let mut time = "";
            let mut value = "";
            let mut width = 0;
            for (index, cell) in rows.cells().enumerate().filter(|(_, cell)| !cell.is_empty()) {
                time = if index == layout.time { cell } else { time };
                value = if Some(index) == layout.value { cell } else { value };
                width = index + 1;
            }
            if width == 0 || (text[offset..].starts_with('#') && rows.cells().next().is_some_and(is_comment)) {
                continue;
            }
            sheet.offsets.push(offset);
            sheet.times.push(time);
            sheet.values.iter_mut().for_each(|values| values.push(value));
            sheet.check_last_row(width, layout, &rows)?;
        }
        if sheet.offsets.is_empty() {
            return Err(Error::new("the file has no rows of data").with_help("give a time and a value in each row"));
        }
        Ok(sheet)
    }

    fn check_last_row(&self, width: usize, layout: &Layout, rows: &Rows) -> Result<(), Error> {
        let row = self.offsets.len() - 1;
        let expected = self.names.len();
        if width > expected || (rows.aligned && width < expected) {
            let help = match layout.delimiter {
                b',' => "if its numbers have commas in them, quote them or divide the cells with semicolons",
                _ => "give each row one cell for each column",
            };
            let cause = format!("there are {width} cells, where the table has {expected}");
            return Err(self.error(&Column::new(width.min(expected)), row, &cause).with_help(help));
        }
        if rows.reader.position().byte() as usize + layout.start == self.text.len()
            && rows.record.iter().next_back().is_some_and(|cell| cell.trim_end().contains(['\n', '\r']))
            && !self.text.trim_end().ends_with('"')
        {
            let column = Column::new(rows.record.len() - 1);
            return Err(self.error(&column, row, "a quote is never closed").with_help("close it or remove it"));
        }
        match [&self.times].into_iter().chain(&self.values).find(|column| column.cell(row).is_empty()) {
            Some(column) => {
                Err(self.error(column, row, "the cell is empty").with_help("fill it in, or remove the row"))
            }
            None => Ok(()),
        }
    }

    /// An error that names the row and the column of a cell.
    pub fn error(&self, column: &Column, row: usize, cause: &str) -> Error {
        let name = self.names.get(column.index).filter(|name| !name.is_empty());
        let name = name.map_or(String::new(), |name| format!(" (`{name}`)"));
        let cause: String = cause.chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect();
        Error::new(format!("row {}, column {}{name}: {cause}", line_at(self.text, self.offsets[row]), column.index + 1))
    }
}

/// Whether a row that starts with this cell is a comment. `#N/A`, `#WERT!` and `####` are a spreadsheet's errors.
pub fn is_comment(cell: &str) -> bool {
    let is_word =
        |rest: &str| rest.starts_with(char::is_uppercase) && !rest.contains(|c: char| c.is_lowercase() || c == ' ');
    let is_overflow = |rest: &str| rest.len() > 2 && rest.bytes().all(|byte| byte == b'#') && rest.len() < 20;
    cell.strip_prefix('#').is_some_and(|rest| !is_word(rest) && !is_overflow(rest))
}
