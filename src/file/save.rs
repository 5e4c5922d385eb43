//! Saving a model.

use super::{Syntax, print};
use epicycle_files::{folder_of, write_atomically};
use epicycle_kernel::{Error, Model, format};
use std::path::{Component, Path, PathBuf};

/// The text of a TOML file that holds all of `model`, imported components included.
///
/// What Rust components defined becomes named components. A model with native code has no file, and gives an error.
///
/// ```
/// let mut body = epicycle::Body::new("decay");
/// let x = body.state("x", 1.0);
/// body.der(x, -x);
/// let text = epicycle::to_toml(&body.into())?;
/// assert_eq!(text, "format = 1\nname = \"decay\"\nstate = { x = 1 }\nder = { x = \"-x\" }\n");
/// # Ok::<(), epicycle::Error>(())
/// ```
pub fn to_toml(model: &Model) -> Result<String, Error> {
    Ok(print::toml(&format::write(model, &|_, _| None)?))
}

/// The same as [`to_toml`], in JSON. Infinity is written as `"inf"`.
pub fn to_json(model: &Model) -> Result<String, Error> {
    Ok(print::json(&format::write(model, &|_, _| None)?))
}

/// Saves a model as [`to_toml`] writes it, or as JSON if that is the extension of `path`.
///
/// An existing file is replaced in one step, or not at all. The paths of a loaded model's data files are adjusted so
/// that they lead to the same files from the new folder.
pub fn save(model: &Model, path: impl AsRef<Path>) -> Result<(), Error> {
    let path = path.as_ref();
    let root = format::write(model, &|origin, file| relocate(file, origin, folder_of(path)))?;
    let text = match Syntax::of_extension(path) {
        Some(Syntax::Json) => print::json(&root),
        _ => print::toml(&root),
    };
    write_atomically(path, &text)
}

/// The path from `destination` to `file`, which is relative to `origin`.
fn relocate(file: &str, origin: &Path, destination: &Path) -> Option<String> {
    let origin = Path::new(".").join(origin).canonicalize().ok()?;
    let destination = destination.canonicalize().ok()?;
    let shared = origin.components().zip(destination.components()).take_while(|(a, b)| a == b).count();
    let up = destination.components().skip(shared).map(|_| Component::ParentDir);
    let way: PathBuf = up.chain(origin.components().skip(shared)).collect();
    way.join(file).into_os_string().into_string().ok()
}
