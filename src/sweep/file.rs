//! The CSV file of a sweep, which a later sweep can take up where it ends.

use super::SweepPlan;
use super::row::{self, Row};
use crate::Error;
use serde::{Deserialize, Serialize};
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;
/// No line of a results file is longer, and no label.
const LONGEST_LINE: u64 = 1 << 28;
const LONGEST_LABEL: u64 = 1 << 16;
const START_AFRESH: &str = "give another file, or overwrite this one (--overwrite)";

/// What stands beside a results file, and tells whose rows it holds.
#[derive(PartialEq, Serialize, Deserialize)]
struct Label {
    format: u32,
    epicycle: String,
    model: String,
    data: String,
    sweep: String,
}

/// A CSV file with a row for each run, in order. It is locked against other sweeps while it is open.
///
/// Beside `results.csv` stands `results.csv.sweep`, with fingerprints of the model, its data files and the sweep. The
/// code of native actors is no part of them.
#[derive(Debug)]
pub struct ResultsFile {
    path: PathBuf,
    file: File,
    rows: u64,
    varied: usize,
    text: Vec<u8>,
}

impl ResultsFile {
    /// Opens a new or empty file, or one that this same sweep has left, whose rows it shows to `kept`.
    ///
    /// A last line that was cut short is dropped. Any other file is an error, and stays as it was.
    pub fn open(plan: &SweepPlan, path: impl AsRef<Path>, kept: impl FnMut(&Row)) -> Result<ResultsFile, Error> {
        ResultsFile::prepare(plan, path.as_ref(), Some(kept))
    }

    /// Starts a file afresh, whatever it held.
    pub fn overwrite(plan: &SweepPlan, path: impl AsRef<Path>) -> Result<ResultsFile, Error> {
        ResultsFile::prepare(plan, path.as_ref(), None::<fn(&Row)>)
    }

    /// The number of rows in it, which is the number of the next run.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Writes the next rows, at once.
    pub fn append(&mut self, rows: &[Row]) -> Result<(), Error> {
        if let Some((due, row)) = (self.rows..).zip(rows).find(|(due, row)| row.run != *due) {
            return Err(Error::new(format!("`{}` needs run {due} next, not run {}", self.path.display(), row.run))
                .with_help("stream the runs from `rows()` on"));
        }
        self.text.clear();
        rows.iter().for_each(|row| row.write(&mut self.text, self.varied));
        self.file.write_all(&self.text).map_err(|error| unwritable(&self.path, &error))?;
        self.rows += rows.len() as u64;
        Ok(())
    }

    fn prepare(plan: &SweepPlan, path: &Path, kept: Option<impl FnMut(&Row)>) -> Result<ResultsFile, Error> {
        let failure = |error: io::Error| unwritable(path, &error);
        let opened =
            |file, rows| ResultsFile { path: path.into(), file, rows, varied: plan.varied(), text: Vec::new() };
        if path.metadata().is_ok_and(|it| !it.is_file()) {
            // A pipe or a device is only written to.
            let mut file = OpenOptions::new().write(true).open(path).map_err(failure)?;
            return file.write_all(&plan.header()).map(|()| opened(file, 0)).map_err(failure);
        }
        if plan.data_files().iter().any(|data| epicycle_files::is_same_file(data, path)) {
            return Err(Error::new(format!("`{}` is one of the model's data files", path.display()))
                .with_help("give the results a file of their own"));
        }
        let mut label_path = path.as_os_str().to_owned();
        label_path.push(".sweep");
        let label_path = PathBuf::from(label_path);
        let label = Label::of(plan)?;
        let earlier = Label::read(&label_path)?;
        let mut file =
            OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path).map_err(failure)?;
        // Some file systems have no locks, and then there is nothing more to be done.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::new(format!("another sweep is writing to `{}`", path.display()))
                .with_help("wait for it, or give another file"));
        }
        let mut rows = 0;
        let mut length = 0;
        if let Some(kept) = kept.filter(|_| !file.metadata().is_ok_and(|it| it.len() == 0)) {
            let refusal = |cause: String| {
                Error::new(format!("cannot resume `{}`: {cause}", path.display())).with_help(START_AFRESH)
            };
            let unlabelled = || format!("it is not empty, and has no `{}` beside it", label_path.display());
            label.difference(&earlier.ok_or_else(unlabelled).map_err(refusal)?).map_or(Ok(()), Err).map_err(refusal)?;
            (rows, length) = plan.read_file(BufReader::new(&file), kept).map_err(refusal)?;
        }
        // In this order, a kill at any point leaves no rows under another sweep's label.
        file.set_len(length).and_then(|()| file.seek(SeekFrom::End(0))).map_err(failure)?;
        if length == 0 {
            epicycle_files::write_atomically(&label_path, format!("{:#}\n", serde_json::json!(label)))?;
            file.write_all(&plan.header()).map_err(failure)?;
        }
        Ok(opened(file, rows))
    }
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    Error::new(format!("cannot write to `{}`: {error}", path.display()))
        .with_help("give a file in a folder that exists, can be written and has room")
}

/// Reads a line of CSV, which may have line breaks in quotes. Tells whether it is whole.
fn read_line(source: &mut impl BufRead, line: &mut Vec<u8>) -> Result<bool, String> {
    line.clear();
    let mut is_quoted = false;
    loop {
        let before = line.len();
        source.take(LONGEST_LINE - before as u64).read_until(b'\n', line).map_err(|error| error.to_string())?;
        if line.len() as u64 == LONGEST_LINE {
            return Err("it has a line of more than 256 MiB".to_owned());
        } else if !line[before..].ends_with(b"\n") {
            return Ok(false);
        }
        is_quoted ^= line[before..].iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
        if !is_quoted {
            return Ok(true);
        }
    }
}

/// Whether `line` could be the beginning of a line that starts with `start`. A power cut may leave zeros after it.
fn is_torn(line: &[u8], start: &[u8]) -> bool {
    let written = &line[..line.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
    written.starts_with(start) || start.starts_with(written)
}

impl SweepPlan {
    /// The number of whole rows in a file, and the length of the file up to their end.
    fn read_file(&self, mut source: impl BufRead, kept: impl FnMut(&Row)) -> Result<(u64, u64), String> {
        let header = self.header();
        let mut line = Vec::new();
        match read_line(&mut source, &mut line)? {
            true if line == header => {
                self.read(source, 0, kept).map(|(rows, length)| (rows, length + header.len() as u64))
            }
            false if is_torn(&line, &header) => Ok((0, 0)),
            _ => Err("its first line is not this sweep's header".to_owned()),
        }
    }

    /// Reads the rows from run `first` on. Gives the number of the next run, and how many bytes the whole rows take.
    #[doc(hidden)]
    pub fn read(&self, mut source: impl BufRead, first: u64, mut kept: impl FnMut(&Row)) -> Result<(u64, u64), String> {
        let mut line = Vec::new();
        let mut start = Vec::new();
        let mut run = first;
        let mut length = 0;
        let has_texts = self
            .kinds()
            .skip(self.varied())
            .any(|kind| !matches!(kind, crate::ValueType::Real | crate::ValueType::Bool));
        loop {
            let is_whole = read_line(&mut source, &mut line)?;
            if run >= self.runs() {
                return if line.is_empty() { Ok((run, length)) } else { Err("it goes on after the last run".into()) };
            }
            let mut row = self.blank(run);
            start.clear();
            row::write_start(&mut start, run, row.seed, &row.cells);
            // A stray quote makes one line of all that follows, which must not pass for a torn one.
            let hides_rows = || {
                let next = format!("\n{},{},", run + 1, self.design.seed(run + 1));
                line.windows(next.len()).any(|it| it == next.as_bytes())
                    || (!has_texts && line.get(start.len()..).is_some_and(|rest| rest.contains(&b'\n')))
            };
            if !is_whole && is_torn(&line, &start) && !hides_rows() {
                return Ok((run, length));
            }
            let rest = line.strip_prefix(&start[..]).and_then(|rest| str::from_utf8(rest).ok()).filter(|_| is_whole);
            rest.and_then(|rest| row.read_rest(rest, self.kinds().skip(self.varied())))
                .ok_or_else(|| format!("the row of run {run} is not as this sweep writes it"))?;
            kept(&row);
            run += 1;
            length += line.len() as u64;
        }
    }
}

impl Label {
    fn of(plan: &SweepPlan) -> Result<Label, Error> {
        let variants = &plan.variants;
        let [mut model, mut data, mut sweep] = [Fingerprint::EMPTY; 3];
        // A model with native code has no file, but can be printed.
        model.add(crate::to_json(&variants.model).unwrap_or_else(|_| format!("{:?}", variants.model)).as_bytes());
        for path in &variants.files {
            let copied =
                File::open(variants.registry.redirected(path.clone())).and_then(|mut it| io::copy(&mut it, &mut data));
            let length = copied.map_err(|error| Error::new(format!("cannot read `{}`: {error}", path.display())))?;
            data.add(&length.to_le_bytes());
        }
        let axes: Vec<_> = plan.design.axes.iter().map(|axis| (axis.name.as_str(), &axis.values)).collect();
        sweep.add(format!("{axes:?} {} {:?}", plan.runs(), plan.measures.definitions()).as_bytes());
        let [model, data, sweep] = [model, data, sweep].map(|Fingerprint(hash)| format!("{hash:032x}"));
        Ok(Label { format: FORMAT, epicycle: env!("CARGO_PKG_VERSION").to_owned(), model, data, sweep })
    }

    fn read(path: &Path) -> Result<Option<Label>, Error> {
        let Ok(metadata) = path.metadata() else { return Ok(None) };
        let text = (metadata.is_file() && metadata.len() < LONGEST_LABEL).then(|| fs::read(path).ok()).flatten();
        match text.map(|text| (serde_json::from_slice::<Label>(&text), text.is_empty())) {
            Some((_, true)) => Ok(None),
            Some((Ok(label), _)) if label.format == FORMAT => Ok(Some(label)),
            _ => Err(Error::new(format!(
                "`{}` is in the way, and is not a label that this version wrote",
                path.display()
            ))
            .with_help("move it, or give the results another name")),
        }
    }

    fn difference(&self, earlier: &Label) -> Option<String> {
        Some(match () {
            () if self.epicycle != earlier.epicycle => format!("version {} of Epicycle wrote it", earlier.epicycle),
            () if self.model != earlier.model => "the model or its run settings have changed".to_owned(),
            () if self.sweep != earlier.sweep => "it has other values, measures or number of runs".to_owned(),
            () if self.data != earlier.data => "a data file of the model has changed".to_owned(),
            () => return None,
        })
    }
}

/// The 128-bit FNV-1a hash, which guards against accidents only.
#[derive(Clone, Copy)]
struct Fingerprint(u128);

impl Fingerprint {
    const EMPTY: Fingerprint = Fingerprint(0x6c62_272e_07bb_0142_62b8_2175_6295_c58d);

    fn add(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| (hash ^ u128::from(byte)).wrapping_mul((1 << 88) + 0x13b));
    }
}

impl Write for Fingerprint {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.add(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
