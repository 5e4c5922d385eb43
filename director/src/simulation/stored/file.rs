//! Reading a stored file.

use epicycle_kernel::Error;
use std::fs;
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
