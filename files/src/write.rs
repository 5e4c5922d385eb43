//! Replacing a file.

use crate::folder_of;
use epicycle_kernel::Error;
use std::io::{self, Write};
use std::path::Path;

/// Replaces the file at `path` in one step, or not at all.
pub fn write_atomically(path: &Path, contents: impl AsRef<[u8]>) -> Result<(), Error> {
    replace(path, contents.as_ref()).map_err(|error| {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => format!("there is no folder `{}`", folder_of(path).display()),
            io::ErrorKind::IsADirectory => "it is a folder".to_owned(),
            kind => kind.to_string(),
        };
        Error::new(format!("cannot write `{}`: {cause}", path.display()))
            .with_help("give a file in a folder that exists and can be written")
    })
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A pipe or a device is written to, not replaced.
        return std::fs::write(path, bytes);
    }
    // A link stays a link.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut file = tempfile::Builder::new().make_in(folder_of(&path), |path| std::fs::File::create_new(path))?;
    file.write_all(bytes)?;
    if let Some(existing) = existing {
        if existing.permissions().readonly() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
