//! The borders that docs/architecture.md describes. Cargo keeps those between crates.

use crate::support::in_repository;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const CRATES: [&str; 10] = [
    "kernel",
    "files",
    "engine/solver",
    "engine/codegen",
    "engine/plan",
    "director",
    "actors",
    "formats/spaceex",
    "draw",
    ".",
];

/// Each source file of a crate, with its code: no comments, and no unit tests.
fn sources(name: &str) -> Vec<(PathBuf, String)> {
    let root = in_repository(name).join("src");
    let mut open = vec![root.clone()];
    let mut files = Vec::new();
    while let Some(path) = open.pop() {
        if path.is_dir() {
            open.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") && !path.ends_with("tests.rs") {
            let text = fs::read_to_string(&path).unwrap();
            let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            let code: Vec<&str> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
            files.push((path.strip_prefix(&root).unwrap().to_owned(), code.join("\n")));
        }
    }
    assert!(!files.is_empty());
    files
}

fn top_module(path: &Path) -> String {
    path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs").to_owned()
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// For each module at the top of a crate, the others that it names.
fn imports(name: &str) -> BTreeMap<String, BTreeSet<String>> {
    let mut imports: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (path, code) in sources(name) {
        let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
        let code = code.replace(&"super::".repeat(depth), "crate::");
        let named = code.split("crate::").skip(1).map(first_word).filter(|&word| word != top_module(&path));
        imports.entry(top_module(&path)).or_default().extend(named.map(str::to_owned));
    }
    imports
}

fn reached_from(imports: &BTreeMap<String, BTreeSet<String>>, module: &str) -> BTreeSet<String> {
    let mut reached = BTreeSet::new();
    let mut open: Vec<&String> = imports[module].iter().collect();
    while let Some(next) = open.pop() {
        if reached.insert(next.clone()) {
            open.extend(imports.get(next).into_iter().flatten());
        }
    }
    reached
}

#[test]
fn no_folder_is_in_a_circle_of_imports() {
    for name in CRATES {
        let imports = imports(name);
        for folder in imports.keys().filter(|module| in_repository(name).join("src").join(module).is_dir()) {
            assert!(!reached_from(&imports, folder).contains(folder), "{name}: {folder} is in a circle: {imports:#?}");
        }
    }
}

#[test]
fn neither_director_knows_the_other() {
    let imports = imports("director");
    assert!(reached_from(&imports, "subsystem").is_superset(&["fsm".to_owned(), "continuous".to_owned()].into()));
    assert!(!reached_from(&imports, "fsm").contains("continuous"));
    assert!(!reached_from(&imports, "continuous").contains("fsm"));
}

#[test]
fn no_type_of_the_run_time_has_methods_in_more_than_six_files() {
    let mut files: BTreeMap<String, BTreeSet<PathBuf>> = BTreeMap::new();
    for (path, code) in sources("director") {
        for line in code.lines().filter(|line| line.starts_with("impl")) {
            let subject = line.rsplit_once(" for ").map(|(_, subject)| subject);
            let subject = subject
                .unwrap_or_else(|| line.split_once(if line.starts_with("impl<") { "> " } else { " " }).unwrap().1);
            files.entry(first_word(subject).to_owned()).or_default().insert(path.clone());
        }
    }
    assert!(files["FsmDirector"].len() > 1);
    files.iter().for_each(|(name, paths)| assert!(paths.len() <= 6, "{name}: {paths:?}"));
}
