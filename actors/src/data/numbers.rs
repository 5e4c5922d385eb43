//! Numbers with a decimal point or a decimal comma, and with their thousands grouped or not.

use super::layout::Layout;
use super::sheet::{Column, Sheet};
use epicycle_kernel::Error;

/// The decimal mark.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];

fn parse(cell: &str, mark: Mark) -> Option<f64> {
    let (decimal, grouping) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    if (mark == Mark::Point || !cell.contains('.'))
        && let Ok(number) = cell.parse::<f64>()
    {
        return number.is_finite().then_some(number);
    }
    let cell = cell.trim_matches(CURRENCIES).trim();
    let unsigned = cell.strip_prefix(['-', '−', '–']);
    let sign = if unsigned.is_some() { -1.0 } else { 1.0 };
    let digits = unsigned.or(cell.strip_prefix('+')).unwrap_or(cell).trim_start_matches(CURRENCIES);
    let (whole, fraction) = digits.split_once(decimal).unwrap_or((digits, ""));

    let is_gap = |c: char| c == grouping || c.is_whitespace() || matches!(c, '\'' | '’');
    if whole.contains(is_gap) {
        let lengths: Vec<usize> = whole.split(is_gap).map(str::len).collect();
        // Indian numbers have groups of two ahead of the last three digits.
        let [1..=3, middle @ .., 3] = &lengths[..] else { return None };
        if whole.starts_with('0') || !middle.iter().all(|length| matches!(length, 2 | 3)) {
            return None;
        }
    }
    let mut plain = String::with_capacity(digits.len());
    plain.extend(whole.chars().filter(|c| !is_gap(*c)));
    if digits.len() > whole.len() {
        plain.push('.');
        plain.push_str(fraction);
    }
    let number = plain.parse::<f64>().ok().filter(|number| number.is_finite() && !plain.starts_with(['-', '+']))?;
    Some(sign * number)
}

pub fn is_number(cell: &str) -> bool {
    parse(cell, Mark::Point).or_else(|| parse(cell, Mark::Comma)).is_some()
}

/// The only mark with which `cell` is a number.
fn evidence(cell: &str) -> Option<Mark> {
    if !cell.contains(['.', ',']) {
        return None;
    }
    match (parse(cell, Mark::Point), parse(cell, Mark::Comma)) {
        (Some(_), None) => Some(Mark::Point),
        (None, Some(_)) => Some(Mark::Comma),
        _ => None,
    }
}

/// The decimal mark of the file: that of the first number that can be read in one way only.
pub fn decimal_mark(sheet: &Sheet, columns: &[&Column], layout: &Layout) -> Result<Mark, Error> {
    let cells = columns.iter().flat_map(|column| column.cells());
    if let Some(mark) = cells.chain(layout.sample.iter().map(String::as_str)).find_map(evidence) {
        return Ok(mark);
    }
    // What is left looks like `1.234` or `1,234`. Semicolons go with decimal commas, and the rest with points.
    let (usual, unusual) = if layout.delimiter == b';' { (Mark::Comma, '.') } else { (Mark::Point, ',') };
    for column in columns {
        if let Some(row) = column.cells().position(|cell| cell.contains(unusual) && is_number(cell)) {
            let cause = format!("the `{unusual}` in `{}` may be a decimal mark or group thousands", column.cell(row));
            return Err(sheet.error(column, row, &cause).with_help("set `decimal = \".\"` or `decimal = \",\"`"));
        }
    }
    Ok(usual)
}

pub fn read(sheet: &Sheet, column: &Column, mark: Mark) -> Result<Vec<f64>, Error> {
    let read = |(row, cell): (usize, &str)| {
        parse(cell, mark).ok_or_else(|| {
            if is_number(cell) {
                let mark = if mark == Mark::Point { "point" } else { "comma" };
                let cause = format!("`{cell}` does not fit the file's decimal {mark}");
                return sheet.error(column, row, &cause).with_help("use one decimal mark throughout");
            }
            sheet.error(column, row, &format!("`{cell}` is not a number")).with_help("correct it, or remove the row")
        })
    };
    column.cells().enumerate().map(read).collect()
}
