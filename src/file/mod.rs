//! Model files: loading and saving, as TOML or JSON.

mod import;
mod parse_json;
mod parse_toml;
mod print;
mod save;

pub use save::{save, to_json, to_toml};

use epicycle_files::{decode, normalise, read_bytes};
use epicycle_kernel::format::{self, Document};
use epicycle_kernel::{Error, Model, SourceFile};
use epicycle_spaceex as spaceex;
use std::path::Path;

#[derive(Clone, Copy)]
enum Syntax {
    Toml,
    Json,
}

impl Syntax {
    fn of_extension(path: &Path) -> Option<Syntax> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "toml" => Some(Syntax::Toml),
            "json" => Some(Syntax::Json),
            _ => None,
        }
    }

    fn of_content(text: &str) -> Syntax {
        if text.trim_start().starts_with('{') { Syntax::Json } else { Syntax::Toml }
    }

    fn read(self, text: String, path: &Path) -> Result<Document, Error> {
        let file = SourceFile::new(path, text);
        format::read(&match self {
            Syntax::Toml => parse_toml::parse(&file)?,
            Syntax::Json => parse_json::parse(&file)?,
        })
    }

    fn read_str(self, text: &str, name: &str) -> Result<Model, Error> {
        let path = Path::new(name);
        import::resolve(self.read(normalise(text), path)?, path)
    }
}

fn parse(bytes: &[u8], path: &Path) -> Result<Document, Error> {
    let text = decode(bytes, path)?;
    Syntax::of_extension(path).unwrap_or_else(|| Syntax::of_content(&text)).read(text, path)
}

fn too_large() -> Error {
    Error::new("this number is too large").with_help("the largest is 1.8e308; infinity is `inf`")
}

/// Loads a model file, with the components that it imports.
///
/// The extension tells TOML from JSON, and failing that the content does. The text may be UTF-8 or UTF-16, with any
/// line endings. A file may have up to 256 MiB, and its tables and arrays may nest 10,000 deep.
///
/// An XML file is a SpaceEx model, and goes to [`load_spaceex`](crate::load_spaceex) with the `.cfg` of the same name.
///
/// Only the file's structure is checked here. Names, types and settings are checked when the model is built.
pub fn load(path: impl AsRef<Path>) -> Result<Model, Error> {
    let path = path.as_ref();
    let bytes = read_bytes(path)?;
    if spaceex::is_xml(&bytes, path) {
        return spaceex::with_default_config(&bytes, path);
    }
    import::resolve(parse(&bytes, path)?, path)
}

/// Reads a model from TOML. The files that it names are relative to the current folder.
///
/// ```
/// let model = epicycle::from_toml("state.x = 1\nder.x = '-x'")?;
/// assert_eq!(model.body.ders["x"].to_string(), "-x");
/// # Ok::<(), epicycle::Error>(())
/// ```
pub fn from_toml(text: &str) -> Result<Model, Error> {
    Syntax::Toml.read_str(text, "<toml>")
}

/// Reads a model from JSON. The files that it names are relative to the current folder.
pub fn from_json(text: &str) -> Result<Model, Error> {
    Syntax::Json.read_str(text, "<json>")
}
