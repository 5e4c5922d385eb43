//! The models in the manual run, and its links lead somewhere. Its Rust is run as doctests.

use crate::support::in_repository;
use epicycle::prelude::*;
use std::fs;
use std::path::PathBuf;

fn pages() -> Vec<(PathBuf, String)> {
    let pages = fs::read_dir(in_repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|it| it == "md")).chain([in_repository("README.md")]);
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn every_model_in_the_manual_runs_to_its_end() {
    let mut count = 0;
    for (path, text) in pages() {
        for block in text.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()) {
            toml::from_str::<toml::Table>(block).unwrap_or_else(|error| panic!("{path:?}: {error}"));
            if block.contains("[run]") {
                let run = epicycle::from_toml(block).and_then(|model| model.build()?.simulate(Run::new()));
                let outcome = run.unwrap_or_else(|error| panic!("{path:?}: {error}")).outcome;
                assert_eq!(outcome.status, Status::Finished, "{path:?}: {}", outcome.message);
                count += 1;
            }
        }
    }
    assert!(count >= 6);
}

#[test]
fn every_link_leads_to_a_file_and_every_page_is_listed_and_doctested() {
    let (readme, lib) = ["README.md", "src/lib.rs"].map(|path| fs::read_to_string(in_repository(path)).unwrap()).into();
    for (path, text) in pages() {
        for target in text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(
                target.contains("://") || path.parent().unwrap().join(target).exists(),
                "{path:?} links to {target}"
            );
        }
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(name == "README.md" || readme.contains(&format!("(docs/{name})")), "the README does not list {name}");
        assert!(!text.contains("```rust") || lib.contains(name), "the Rust in {name} is not a doctest");
    }
}

#[test]
fn the_instant_in_the_semantics_goes_as_its_table_says() {
    let page = fs::read_to_string(in_repository("docs/semantics.md")).unwrap();
    let model = page.split("step by step").nth(1).unwrap().split("```").nth(1).unwrap().strip_prefix("toml").unwrap();
    let run = crate::support::plan(model).simulate(Run::new()).unwrap();
    let events: Vec<_> = run.events.iter().map(|event| (event.time.n, event.name.as_str())).collect();
    assert_eq!(events, [(1, "sensor.trip"), (2, "full"), (2, "valve.open->shut")]);
    let rows = run.trace.times().iter().zip(run.trace.column("inflow").unwrap());
    let rows: Vec<_> =
        rows.filter(|(time, _)| (time.t - 2.0).abs() < 1e-12).map(|(time, &inflow)| (time.n, inflow)).collect();
    assert_eq!(rows, [(0, 2.0), (3, 0.0)]);
}
