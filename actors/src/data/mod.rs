//! Reads a column against time from a CSV file, as people and spreadsheets really save them.

mod dates;
mod decode;
mod layout;
mod numbers;
mod sheet;

use epicycle_kernel::{Arguments, Error};
use layout::Layout;
use numbers::Mark;
use sheet::{Column, Sheet};
use std::path::Path;

/// The size of the largest data file, in bytes.
const MAX_FILE_SIZE: u64 = 1 << 31;

/// What the column of values may hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Numbers,
    /// Numbers or texts, or the file may have no such column.
    Anything,
}

/// The column of values.
pub enum Values {
    Absent,
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

/// Values against times that never decrease.
pub struct Series {
    pub times: Vec<f64>,
    pub values: Values,
}

/// What the actor's arguments say about the file.
struct Request<'a> {
    column: Option<&'a str>,
    time_column: Option<&'a str>,
    wanted: Wanted,
    decimal: Option<Mark>,
    date_order: Option<dates::Order>,
    seconds_per_unit: Option<f64>,
}

impl<'a> Request<'a> {
    fn new(arguments: &'a Arguments, wanted: Wanted) -> Result<Request<'a>, Error> {
        let choice = |name, choices| arguments.has(name).then(|| arguments.choice(name, choices)).transpose();
        Ok(Request {
            column: arguments.text("column"),
            time_column: arguments.text("time_column"),
            wanted,
            decimal: choice("decimal", &[".", ","])?.map(|i| [Mark::Point, Mark::Comma][i]),
            date_order: choice("date_order", &["dmy", "mdy"])?.map(|i| dates::Order::ALL[i]),
            seconds_per_unit: choice("time_unit", &["s", "min", "h", "d"])?.map(|i| [1.0, 60.0, 3600.0, 86400.0][i]),
        })
    }
}

/// Reads the file that the argument `file` names.
pub fn read(arguments: &Arguments, wanted: Wanted) -> Result<Series, Error> {
    let request = Request::new(arguments, wanted)?;
    let path = arguments.path("file").unwrap_or_default();
    let encoding = arguments.text("encoding").map(|label| {
        decode::encoding(label).ok_or_else(|| {
            arguments.error("encoding", format!("`{label}` is not a known encoding")).with_help(decode::ENCODING_HELP)
        })
    });
    let encoding = encoding.transpose()?;
    let series = load(&path).and_then(|bytes| {
        let names: Vec<&str> = request.column.into_iter().chain(request.time_column).collect();
        let decoded = decode::decode(&bytes, encoding, &names)?;
        parse(&decoded.text, decoded.guessed, &request)
    });
    series.map_err(|error| error.within(path.display()).at(&arguments.place("file")))
}

fn load(path: &Path) -> Result<Vec<u8>, Error> {
    let unreadable = |cause: std::io::Error| {
        Error::new(format!("cannot read the file: {cause}")).with_help("`file` is relative to the model file")
    };
    let metadata = std::fs::metadata(path).map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(Error::new("this is not a regular file").with_help("name a CSV file"));
    }
    if metadata.len() > MAX_FILE_SIZE {
        return Err(Error::new("the file is larger than 2 GiB").with_help("keep only the columns that the model reads"));
    }
    std::fs::read(path).map_err(unreadable)
}

fn parse(text: &str, encoding_is_guessed: bool, request: &Request) -> Result<Series, Error> {
    let layout = Layout::find(text, request)?;
    let sheet = Sheet::read(text, &layout)?;
    let dated = dates::is_moment(sheet.times.cell(0));
    let texts = request.wanted == Wanted::Anything
        && sheet.values.as_ref().is_some_and(|values| !values.cells().any(numbers::is_number));
    let numeric: Vec<&Column> =
        (!dated).then_some(&sheet.times).into_iter().chain(sheet.values.as_ref().filter(|_| !texts)).collect();
    let mark = request.decimal.map_or_else(|| numbers::decimal_mark(&sheet, &numeric, &layout), Ok)?;

    let mut times = match (dated, request.seconds_per_unit) {
        (true, unit) => dates::read(&sheet, request.date_order, unit.unwrap_or(1.0))?,
        (false, None) => numbers::read(&sheet, &sheet.times, mark)?,
        (false, Some(_)) => {
            return Err(sheet
                .error(&sheet.times, 0, "the times are plain numbers, so `time_unit` has no meaning")
                .with_help("remove `time_unit`"));
        }
    };
    let mut values = match &sheet.values {
        None => Values::Absent,
        Some(column) if texts => Values::Texts(read_texts(&sheet, column, encoding_is_guessed)?),
        Some(column) => Values::Numbers(numbers::read(&sheet, column, mark)?),
    };

    // Price histories often come newest first. Two rows cannot tell that from a slip.
    if times.len() > 2 && times.is_sorted_by(|a, b| a > b) {
        times.reverse();
        match &mut values {
            Values::Absent => {}
            Values::Numbers(numbers) => numbers.reverse(),
            Values::Texts(texts) => texts.reverse(),
        }
    }
    if let Some(row) = times.windows(2).position(|pair| pair[1] < pair[0]) {
        let earlier = sheet.times.cell(row);
        let later = sheet.times.cell(row + 1);
        let cause = format!("the time goes back, from `{earlier}` to `{later}`");
        return Err(sheet
            .error(&sheet.times, row + 1, &cause)
            .with_help("sort the rows by time, or set `time_column`"));
    }
    Ok(Series { times, values })
}

fn read_texts(sheet: &Sheet, column: &Column, encoding_is_guessed: bool) -> Result<Vec<String>, Error> {
    let read = |(row, cell): (usize, &str)| {
        if encoding_is_guessed && !decode::looks_western(cell) {
            let cause = format!("the file is not Unicode, and `{cell}` suggests another code page than Windows-1252");
            return Err(sheet.error(column, row, &cause).with_help(decode::ENCODING_HELP));
        }
        Ok(decode::composed(cell))
    };
    column.cells().enumerate().map(read).collect()
}
