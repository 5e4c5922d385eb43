//! The files that a command reads, which none of its outputs may replace.

use epicycle::{Build, Error, Model, Plan};
use std::path::{Path, PathBuf};

/// Builds `model`, and refuses if one of `outputs` is its file, an import, a config or a data file.
pub fn build_sparing(model: &Model, outputs: &[&Option<PathBuf>]) -> Result<Plan, Error> {
    let mut registry = epicycle::registry();
    let files_read = registry.record_files();
    let plan = model.build_with(&registry)?;
    spare(&model.sources.0, outputs)?;
    spare(&files_read(), outputs)?;
    Ok(plan)
}

/// Refuses if one of `outputs` is one of `inputs`, under any name.
pub fn spare(inputs: &[PathBuf], outputs: &[&Option<PathBuf>]) -> Result<(), Error> {
    let is_input = |output: &&Path| output.is_file() && inputs.iter().any(|input| is_same_file(input, output));
    match outputs.iter().filter_map(|output| output.as_deref()).find(is_input) {
        None => Ok(()),
        Some(path) => Err(Error::new(format!("`{}` is the model, or a file that it reads", path.display()))
            .with_help("give each output a file of its own")),
    }
}

/// Whether two paths lead to one file, which need not exist yet.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    if let (Ok(a), Ok(b)) = (a.metadata(), b.metadata()) {
        // Hard links have no path in common.
        use std::os::unix::fs::MetadataExt;
        return (a.dev(), a.ino()) == (b.dev(), b.ino());
    }
    let identity = |path: &Path| {
        let folder = std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?;
        path.canonicalize().ok().or_else(|| Some(folder.join(path.file_name()?)))
    };
    identity(a).is_some_and(|a| Some(a) == identity(b))
}
