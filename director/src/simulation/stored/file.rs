//! Reading and writing whole files.

use epicycle_kernel::Error;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Reads and decodes a file, and names it in any error.
pub(super) fn read<T>(path: &Path, decode: impl FnOnce(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let refuse = |cause: String| Error::new(format!("cannot read `{}`: {cause}", path.display()));
    if !path.metadata().map_err(|error| refuse(error.to_string()))?.is_file() {
        return Err(refuse("it is not a file".to_owned()));
    }
    let bytes = fs::read(path).map_err(|error| refuse(error.to_string()))?;
    decode(&bytes).map_err(|error| error.within(path.display()))
}

/// Replaces the file in one step, or not at all.
pub(super) fn write(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    replace(path, bytes).map_err(|error| {
        Error::new(format!("cannot write `{}`: {}", path.display(), error.kind()))
            .with_help("give a file in a folder that exists and can be written")
    })
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|it| !it.is_file() || it.permissions().readonly()) {
        // A device is written to, and a folder or a protected file gives its own error.
        return fs::write(path, bytes);
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    existing.map_or(Ok(()), |it| file.as_file().set_permissions(it.permissions()))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
