//! Brings in the components of the files that a model imports.

use super::parse;
use epicycle_kernel::format::Document;
use epicycle_kernel::{Error, Ident, Model};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// A file whose imports are being followed.
struct Importer {
    path: PathBuf,
    identity: PathBuf,
    imports: std::vec::IntoIter<Ident>,
}

/// One name for a file, however it is reached.
fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// The model of the file at `path`, with the components of all that it imports, directly or not.
pub(super) fn resolve(Document { mut model, imports }: Document, path: &Path) -> Result<Model, Error> {
    let mut chain = vec![Importer { path: path.to_owned(), identity: identity(path), imports: imports.into_iter() }];
    let mut finished = HashMap::from([(identity(path), false)]);
    while let Some(importer) = chain.last_mut() {
        let Some(import) = importer.imports.next() else {
            finished.extend(chain.pop().map(|importer| (importer.identity, true)));
            continue;
        };
        let path = folder(importer).join(import.as_str());
        let identity = identity(&path);
        match finished.get(&identity) {
            Some(true) => continue,
            Some(false) => return Err(cycle(&chain, &identity, &path).at(&import.place)),
            None => finished.insert(identity.clone(), false),
        };
        let bytes = epicycle_files::read_bytes(&path).map_err(|error| error.at(&import.place))?;
        let Document { model: library, imports } = parse(&bytes, &path)?;
        for (name, component) in library.components {
            if let Some((first, _)) = model.components.get_key_value(&name) {
                let message = format!("the component `{name}` is defined twice: here and at {}", first.place);
                return Err(Error::new(message).at(&name.place).with_help("rename one of the two"));
            }
            model.components.insert(name, component);
        }
        chain.push(Importer { path, identity, imports: imports.into_iter() });
    }
    model.sources.0 = finished.into_keys().collect();
    model.sources.0.sort();
    Ok(model)
}

/// The folder that a file's imports are relative to. For a link, it is that of the file itself.
fn folder(importer: &Importer) -> &Path {
    let file = if importer.path.is_symlink() { &importer.identity } else { &importer.path };
    file.parent().unwrap_or(Path::new(""))
}

fn cycle(chain: &[Importer], identity: &Path, path: &Path) -> Error {
    let members = chain.iter().skip_while(|importer| importer.identity != identity).map(|importer| &*importer.path);
    let names: Vec<String> = members.chain([path]).map(|path| path.display().to_string()).collect();
    Error::new(format!("these imports form a cycle: {}", names.join(" -> ")))
        .with_help("move the shared components to a file that imports none of these")
}
