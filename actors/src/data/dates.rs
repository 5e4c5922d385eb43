//! Dates and times of day in the column of times.

use super::sheet::Sheet;
use chrono::{Datelike, Month, NaiveDate};
use epicycle_kernel::Error;

/// Whether `01/02/2024` has its day or its month first.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

impl Order {
    pub const ALL: [Order; 2] = [Order::DayFirst, Order::MonthFirst];
}

/// A point in time. The fraction is kept apart so that two thousand years of seconds do not round it.
#[derive(Clone, Copy, PartialEq)]
struct Moment {
    seconds: i64,
    fraction: f64,
    dated: bool,
    zoned: bool,
}

fn whole(digits: &str) -> Option<u32> {
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().ok())?
}

/// The number of the day, in the common era.
fn day(text: &str, order: Order) -> Option<i64> {
    let mut parts = text.split(['-', '/', '.', ',', ' ']).filter(|part| !part.is_empty());
    let (Some(a), Some(b), Some(c), None) = (parts.next(), parts.next(), parts.next(), parts.next()) else {
        return None;
    };
    let named = |part: &str| part.parse::<Month>().ok().map(|month| month.number_from_month());
    let (year, month, day) = match (named(a), named(b)) {
        _ if a.len() == 4 && whole(a).is_some() => (a, named(b).or(whole(b))?, c),
        (Some(month), _) => (c, month, b),
        (_, Some(month)) => (c, month, a),
        _ if order == Order::DayFirst || text.contains('.') => (c, whole(b)?, a),
        _ => (c, whole(a)?, b),
    };
    let year = match (year.len(), whole(year)?) {
        (4, year) => year,
        // POSIX's rule for two digits.
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    Some(NaiveDate::from_ymd_opt(year as i32, month, whole(day)?)?.num_days_from_ce().into())
}

/// The seconds by which `Z`, `+01:00` or `-0500` is ahead of UTC.
fn zone(text: &str) -> Option<i64> {
    if matches!(text, "Z" | "UTC" | "GMT") {
        return Some(0);
    }
    let digits = text.strip_prefix(['+', '-'])?.replace(':', "");
    let (hours, minutes) = digits.split_at_checked(2)?;
    let seconds =
        i64::from(whole(hours)?) * 3600 + i64::from(if minutes.is_empty() { 0 } else { whole(minutes)? }) * 60;
    Some(if text.starts_with('-') { -seconds } else { seconds })
}

fn parse(cell: &str, order: Order) -> Option<Moment> {
    let Some(colon) = cell.find(':') else {
        return Some(Moment { seconds: day(cell, order)? * 86400, fraction: 0.0, dated: true, zoned: false });
    };
    let date = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let rest = &cell[date.len()..];
    let (clock, suffix) = rest.split_at(rest.find(|c| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(rest.len()));
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
    let fraction = if fraction.is_empty() { 0.0 } else { format!("0.{fraction}").parse().ok()? };
    let dated = !date.is_empty();
    let mut fields = clock.split(':').map(whole);
    // Alone, `12:30` may be hours and minutes or minutes and seconds.
    let hours = fields.next()??;
    let minutes = fields.next()??;
    let seconds = fields.next().unwrap_or(dated.then_some(0))?;
    let (hours, ahead) = match suffix.trim() {
        "" => (hours, None),
        "AM" | "am" if hours <= 12 => (hours % 12, None),
        "PM" | "pm" if hours <= 12 => (hours % 12 + 12, None),
        other => (hours, Some(zone(other)?)),
    };
    if fields.next().is_some() || minutes >= 60 || seconds > 60 || (dated && hours > 24) {
        return None;
    }
    let days = if dated { day(date.trim_end_matches(['T', ' ']), order)? } else { 0 };
    let seconds = days * 86400 + i64::from(hours) * 3600 + i64::from(minutes * 60 + seconds) - ahead.unwrap_or(0);
    Some(Moment { seconds, fraction, dated, zoned: ahead.is_some() })
}

pub fn is_moment(cell: &str) -> bool {
    Order::ALL.iter().any(|order| parse(cell, *order).is_some())
}

/// The order that the first date with a day above 12 shows.
fn find_order(sheet: &Sheet) -> Result<Order, Error> {
    let mut doubtful = None;
    for (row, cell) in sheet.times.cells().enumerate() {
        if cell.as_bytes().get(..4).is_some_and(|year| year.iter().all(u8::is_ascii_digit)) {
            continue;
        }
        match Order::ALL.map(|order| parse(cell, order)) {
            [Some(_), None] => return Ok(Order::DayFirst),
            [None, Some(_)] => return Ok(Order::MonthFirst),
            [a, b] => doubtful = doubtful.or((a != b).then_some(row)),
        }
    }
    let Some(row) = doubtful else { return Ok(Order::DayFirst) };
    let cause = format!("`{}` may have its day or its month first", sheet.times.cell(row));
    Err(sheet.error(&sheet.times, row, &cause).with_help("set `date_order = \"dmy\"` or `date_order = \"mdy\"`"))
}

/// The times in a unit: dates from the earliest of them, and times of day from midnight.
pub fn read(sheet: &Sheet, order: Option<Order>, seconds_per_unit: f64) -> Result<Vec<f64>, Error> {
    let order = order.map_or_else(|| find_order(sheet), Ok)?;
    let mut moments: Vec<Moment> = Vec::new();
    for (row, cell) in sheet.times.cells().enumerate() {
        let like_first =
            |new: &Moment| moments.first().is_none_or(|old| (old.dated, old.zoned) == (new.dated, new.zoned));
        moments.push(parse(cell, order).filter(like_first).ok_or_else(|| {
            let cause = format!("`{cell}` is not a date or a time like the others in its column");
            sheet.error(&sheet.times, row, &cause).with_help("write them all alike, as in `2024-01-31 12:00:00`")
        })?);
    }
    let key = |moment: &&Moment| (moment.seconds, moment.fraction.to_bits());
    let earliest = moments.iter().filter(|moment| moment.dated).min_by_key(key);
    let (seconds, fraction) = earliest.map_or((0, 0.0), |moment| (moment.seconds, moment.fraction));
    let since = |moment: &Moment| (moment.seconds - seconds) as f64 + (moment.fraction - fraction);
    Ok(moments.iter().map(|moment| since(moment) / seconds_per_unit).collect())
}
