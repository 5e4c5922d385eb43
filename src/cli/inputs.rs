//! The files that a command reads, which none of its outputs may replace.

use epicycle::{Build, Error, Model, Plan};
use epicycle_files::is_same_file;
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
