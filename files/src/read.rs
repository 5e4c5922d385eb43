//! From the bytes of a file to its text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use epicycle_kernel::{Error, Place, SourceFile};
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

/// The size limit of a model file, in mebibytes.
const MAX_MEBIBYTES: u64 = 256;

/// The bytes of the file at `path`, which may be a pipe.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    let refusal = |cause: &str| Error::new(format!("cannot read `{}`: {cause}", path.display()));
    let failure = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound => suggest_neighbour(refusal("there is no such file"), path),
        _ => refusal(&error.to_string()),
    };
    if path.is_dir() {
        return Err(refusal("it is a folder").with_help("name a file in it"));
    }
    let limit = MAX_MEBIBYTES << 20;
    let too_large = || {
        refusal(&format!("it is larger than the limit of {MAX_MEBIBYTES} MiB"))
            .with_help("keep long tables in CSV files, which `Table` and `Schedule` read")
    };
    let file = File::open(path).map_err(failure)?;
    if file.metadata().map_err(failure)?.len() > limit {
        return Err(too_large());
    }
    // A device may never end, so its first bytes are judged before the rest is read.
    let mut bytes = Vec::new();
    (&file).take(4096).read_to_end(&mut bytes).map_err(failure)?;
    if bytes.windows(3).any(|run| run == [0; 3]) && bytes.chunks(2).any(|unit| unit == [0; 2]) {
        return Err(refusal("it is not a text file").with_help("save the model as UTF-8 text"));
    }
    file.take(limit).read_to_end(&mut bytes).map_err(failure)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

fn suggest_neighbour(error: Error, path: &Path) -> Error {
    let wanted = path.file_name().unwrap_or_default().to_string_lossy();
    let names = crate::folder_of(path)
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .take(10_000)
        .filter_map(|entry| entry.file_name().into_string().ok());
    let distance = |name: &str| if name == format!("{wanted}.toml") { 0 } else { strsim::osa_distance(&wanted, name) };
    match names.filter(|name| *name != wanted).map(|name| (distance(&name), name)).min() {
        Some((0..=2, name)) => error.with_help(format!("did you mean `{name}`?")),
        _ => error,
    }
}

/// The encoding that a byte order mark or the zeros of UTF-16 give away, and the length of the mark.
pub fn unicode_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    // Whatever the language, a model starts with an ASCII character.
    Encoding::for_bom(bytes).or(match bytes {
        [1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// The text of a file in UTF-8 or UTF-16.
pub fn decode(bytes: &[u8], path: &Path) -> Result<String, Error> {
    let (encoding, mark) = unicode_encoding(bytes).unwrap_or((UTF_8, 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = normalise(&text);
    if malformed {
        let at = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
        let place = Place::in_file(&SourceFile::new(path, text), at..at + 1);
        let error = Error::new(format!("this character is not valid {}", encoding.name()));
        return Err(error.at(&place).with_help("save the file as UTF-8"));
    }
    Ok(text)
}

/// `text` without a byte order mark, and with each line ended by a line feed.
pub fn normalise(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}');
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() }
}
