//! An output file that keeps its old contents until there is something worth replacing them with.

use epicycle::Error;
use epicycle_files::is_same_file;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// How much output is held back before the old contents are given up.
const HELD_BACK: usize = 1 << 16;

pub struct Destination {
    path: PathBuf,
    /// Absent for standard output.
    file: Option<File>,
    is_new: bool,
    /// What has been written while the file is still untouched.
    held: Option<Vec<u8>>,
    /// How many of the old bytes stay, and how many of the coming ones they stand for.
    kept: u64,
    to_skip: usize,
}

impl Destination {
    /// Opens `path`, or standard output for `-`. It must be none of the files in `others`.
    pub fn open(path: &Path, others: &[&Path]) -> Result<Destination, Error> {
        let mut opened =
            Destination { path: path.to_owned(), file: None, is_new: false, held: None, kept: 0, to_skip: 0 };
        if path == Path::new("-") {
            return Ok(opened);
        }
        let refuse = |error: io::Error| {
            Error::new(format!("cannot write to `{}`: {error}", path.display()))
                .with_help("give a file in a folder that exists and can be written")
        };
        let is_new = path.symlink_metadata().is_err();
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(path).map_err(refuse)?;
        opened.held = file.metadata().map_err(refuse)?.is_file().then(Vec::new);
        opened.file = Some(file);
        opened.is_new = is_new;
        if opened.held.is_some() && others.iter().any(|other| is_same_file(path, other)) {
            let message = format!("`{}` is an input, or is given for two outputs", path.display());
            return Err(Error::new(message).with_help("give each output a file of its own"));
        }
        Ok(opened)
    }

    pub fn is_standard_output(&self) -> bool {
        self.file.is_none() || self.path == Path::new("/dev/stdout")
    }

    /// Goes on after the first `length` bytes of the file, which have the `header` that is about to be written.
    pub fn keep(&mut self, length: u64, header: usize) {
        self.kept = length;
        self.to_skip = header;
    }

    fn release(&mut self) -> io::Result<()> {
        match (self.held.take(), &mut self.file) {
            (Some(held), Some(file)) => {
                file.set_len(self.kept)?;
                file.seek(SeekFrom::End(0))?;
                file.write_all(&held)
            }
            _ => Ok(()),
        }
    }

    /// Whether an older file is to be left as it was, since the run has nothing to put in its place.
    pub fn is_spared(&self, has_results: bool) -> bool {
        !has_results && !self.is_new && self.held.is_some()
    }

    /// Completes the file. Unless the run `has_results`, an older file is left as it was.
    pub fn close(mut self, has_results: bool) -> io::Result<()> {
        if !self.is_spared(has_results) {
            return self.release().and_then(|()| self.flush());
        }
        super::tell(&format!("note: the run computed nothing, so `{}` is left as it was\n", self.path.display()));
        Ok(())
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let skipped @ 1.. = self.to_skip.min(bytes.len()) {
            self.to_skip -= skipped;
            return Ok(skipped);
        }
        if let Some(held) = self.held.as_mut().filter(|held| held.len() + bytes.len() < HELD_BACK) {
            return held.write(bytes);
        }
        self.release()?;
        self.file.as_mut().map_or_else(|| io::stdout().write(bytes), |file| file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or_else(|| io::stdout().flush(), File::flush)
    }
}

impl Drop for Destination {
    /// A file that was made only to see that it could be is not left behind.
    fn drop(&mut self) {
        if self.is_new && self.held.is_some() {
            let _ = fs::remove_file(&self.path);
        }
    }
}
