//! Reads a `.cfg` file. Options that only steer the reachability algorithms are passed over.

use super::source::Text;
use epicycle_kernel::{Error, Place, SourceFile};
use std::sync::Arc;

const OPTIONS: [&str; 5] = ["system", "initially", "forbidden", "time-horizon", "iter-max"];

pub(super) struct Config {
    pub system: Option<Text>,
    pub initially: Option<Text>,
    /// Sets of states, each of which is forbidden.
    pub forbidden: Vec<Text>,
    /// The longest visit to a location.
    pub time_horizon: Option<f64>,
    /// The most jumps.
    pub iter_max: Option<u64>,
    /// The start of the file.
    pub place: Place,
}

pub(super) fn read(file: &Arc<SourceFile>) -> Result<Config, Error> {
    let place = Place::in_file(file, 0..0);
    let mut config =
        Config { system: None, initially: None, forbidden: Vec::new(), time_horizon: None, iter_max: None, place };
    for (name, text) in options(file)? {
        let key = &*name.value.to_lowercase().replace('_', "-");
        let given = Some(text).filter(|text| !text.value.is_empty());
        match key {
            "system" => config.system = given,
            "initially" => config.initially = given,
            "forbidden" => config.forbidden.extend(given),
            "time-horizon" => config.time_horizon = limit(key, given)?,
            "iter-max" => config.iter_max = limit(key, given)?.map(|count| count as u64),
            _ if OPTIONS.iter().any(|known| strsim::osa_distance(key, known) <= 2) => {
                return Err(name.error(format!("unknown option `{key}`")).suggesting(key, OPTIONS));
            }
            _ => {}
        }
    }
    Ok(config)
}

/// A negative limit is none.
fn limit(key: &str, text: Option<Text>) -> Result<Option<f64>, Error> {
    let Some(text) = text else { return Ok(None) };
    match text.value.parse::<f64>() {
        Ok(value) if !value.is_nan() => Ok(Some(value).filter(|value| (0.0..f64::INFINITY).contains(value))),
        _ => Err(text.error(format!("`{key}` must be a number")).with_help("write -1 for no limit")),
    }
}

/// Lines of `key = value`. A value in quotes may go on for several lines, and `#` starts a comment outside of them.
fn options(file: &Arc<SourceFile>) -> Result<Vec<(Text, Text)>, Error> {
    let text_of = |part: &str| {
        let start = part.trim().as_ptr() as usize - file.text().as_ptr() as usize;
        Text { value: part.trim().to_owned(), place: Place::in_file(file, start..start + part.trim().len()) }
    };
    let mut all = Vec::new();
    let mut rest = file.text();
    while !rest.is_empty() {
        let (line, after) = split_line(rest);
        let Some((key, value)) = line.split_once('=') else {
            if !line.trim().is_empty() {
                let help = "write `option = value`, with quotes around a value that takes several lines";
                return Err(text_of(line).error("this line of the config has no `=`").with_help(help));
            }
            rest = after;
            continue;
        };
        // Such a line goes on with the condition above it, which would be cut short if it were passed over.
        if value.starts_with('=') || !key.trim().chars().all(|c| c.is_alphanumeric() || "-_.".contains(c)) {
            let help = "put quotes around a value that takes several lines";
            return Err(text_of(line).error("this line of the config sets no option").with_help(help));
        }
        if !value.trim_start().starts_with('"') {
            all.push((text_of(key), text_of(value)));
            rest = after;
            continue;
        }
        let opened = &rest[key.len() + 1..].trim_start()[1..];
        let (quoted, closed) =
            opened.split_once('"').ok_or_else(|| text_of(value).error("this quote is never closed"))?;
        let (trailing, after) = split_line(closed);
        if !trailing.trim().trim_end_matches(';').is_empty() {
            let error = text_of(value).error(format!("the value of `{}` goes on after its closing quote", key.trim()));
            return Err(error.with_help("look for a missing quote"));
        }
        all.push((text_of(key), text_of(quoted)));
        rest = after;
    }
    Ok(all)
}

/// The first line without its comment, and what follows it.
fn split_line(text: &str) -> (&str, &str) {
    let (line, rest) = text.split_at(text.find('\n').map_or(text.len(), |end| end + 1));
    (line.split('#').next().unwrap_or(line), rest)
}
