//! Saving a model.

use super::{Syntax, print};
use epicycle_kernel::{Error, Model, format};
use std::io::{self, Write};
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

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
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

pub(crate) fn write_atomically(path: &Path, text: &str) -> Result<(), Error> {
    replace(path, text).map_err(|error| {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => format!("there is no folder `{}`", folder_of(path).display()),
            io::ErrorKind::IsADirectory => "it is a folder".to_owned(),
            kind => kind.to_string(),
        };
        Error::new(format!("cannot write `{}`: {cause}", path.display()))
    })
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A pipe or a device is written to, not replaced.
        return std::fs::write(path, text);
    }
    // A link stays a link.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut file = tempfile::Builder::new().make_in(folder_of(&path), |path| std::fs::File::create_new(path))?;
    file.write_all(text.as_bytes())?;
    if let Some(existing) = existing {
        if existing.permissions().readonly() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
