//! Runs Epicycle and its peers side by side, and prints the times, their ratios and the errors as Markdown.
//!
//! `cargo bench --bench compare` runs everything, and `cargo bench --bench compare -- rod` whatever has `rod` in its name.

mod measure;
mod models;
mod peers;
mod scale;
mod versus;

fn main() {
    let filters: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if let [job, rest @ ..] = &filters[..]
        && job == scale::CHILD
    {
        return scale::child(rest);
    }
    let wanted = |name: &str| filters.is_empty() || filters.iter().any(|filter| name.to_lowercase().contains(filter));
    versus::run(&wanted);
    scale::run(&wanted);
}
