//! Gives a crate a signature that changes with any of its sources. The exact part of a checkpoint is read only by the
//! build that wrote it, and no one has to remember to raise a number.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

/// For a build script: sets `EPICYCLE_SIGNATURE` to a hash of the crate's `src` folder.
pub fn emit() -> std::io::Result<()> {
    let mut open = vec![PathBuf::from("src")];
    let mut hasher = DefaultHasher::new();
    while let Some(path) = open.pop() {
        if path.is_dir() {
            let mut entries = path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
            entries.sort();
            open.extend(entries);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            std::fs::read(path)?.hash(&mut hasher);
        }
    }
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rustc-env=EPICYCLE_SIGNATURE={:016x}", hasher.finish());
    Ok(())
}
