//! Any bytes are read as data or give an error. The first one picks the actor and its arguments.
#![no_main]

use epicycle_fuzz::{file, run_briefly};

const ARGUMENTS: [&str; 8] = [
    "type = 'Table'",
    "type = 'Table', column = 'x'",
    "type = 'Table', column = 'x', time_column = 't', decimal = ','",
    "type = 'Table', column = 'é', encoding = 'windows-1252'",
    "type = 'Table', date_order = 'dmy', time_unit = 'd'",
    "type = 'Schedule'",
    "type = 'Schedule', column = 'x'",
    "type = 'Schedule', time_column = 't', date_order = 'mdy'",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((choice, data)) = bytes.split_first() else { return };
    file("data.csv", data);
    let model = format!("actors.a = {{ file = 'data.csv', {} }}", ARGUMENTS[usize::from(*choice) % ARGUMENTS.len()]);
    run_briefly(&epicycle::load(file("model.toml", model.as_bytes())).unwrap());
});
