//! Imports SpaceEx models. The stages are those of `import`, in order.

mod algebra;
mod config;
mod formula;
mod horizon;
mod initial;
mod names;
mod network;
mod policy;
mod relations;
mod roles;
mod source;
mod system;
mod translate;
mod xml;

use epicycle_files::read_bytes;
use epicycle_kernel::{Error, Model};
use formula::Kind;
use std::path::Path;

/// Loads a SpaceEx model with its config. `load` does this with the `.cfg` of the same name.
///
/// The model's description lists the choices that were made, and the parameters that stand for ranges. To turn
/// `time-horizon` and `iter-max` into a stop time, a model that has jumps is run once.
pub fn load_spaceex(model: impl AsRef<Path>, config: impl AsRef<Path>) -> Result<Model, Error> {
    let model = model.as_ref();
    let config = config.as_ref();
    let bytes = read_bytes(model)?;
    if !is_xml(&bytes, model) {
        let error = Error::new(format!("`{}` is not a SpaceEx model, so it takes no config", model.display()));
        return Err(error.with_help("name the `.xml` file, or leave the config out"));
    }
    import(&bytes, model, &read_bytes(config)?, config)
}

/// Whether a file is XML, going by its extension or else by its first character in any encoding.
pub fn is_xml(bytes: &[u8], path: &Path) -> bool {
    match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "xml" => true,
        Some(extension) if extension == "toml" || extension == "json" => false,
        _ => bytes.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'<'),
    }
}

/// Imports the model that was read from `path`, with the config of the same name.
pub fn with_default_config(bytes: &[u8], path: &Path) -> Result<Model, Error> {
    let config = path.with_extension("cfg");
    if !config.exists() {
        // A file that is no SpaceEx model has a worse fault than the lack of a config.
        xml::read(&source::open(bytes, path)?)?;
        let error = Error::new(format!("a SpaceEx model needs a config, and there is no `{}`", config.display()));
        return Err(error.with_help("name the file that has its `system` and `initially` with `--config`"));
    }
    import(bytes, path, &read_bytes(&config)?, &config)
}

fn import(model: &[u8], model_path: &Path, config: &[u8], config_path: &Path) -> Result<Model, Error> {
    let sources = vec![model_path.to_owned(), config_path.to_owned()];
    let components = xml::read(&source::open(model, model_path)?)?;
    let config = config::read(&source::open(config, config_path)?)?;
    let mut system = network::flatten(&components, &config)?;
    policy::remove_dead_edges(&mut system);

    let mut required = formula::parse_all(config.initially.as_slice(), Kind::Condition, &system)?;
    let forbidden = config.forbidden.iter().map(|text| formula::parse(text, Kind::Condition, &system));
    let forbidden = forbidden.collect::<Result<Vec<_>, _>>()?;
    let allowed = initial::allowed_locations(&system, &required)?;
    required.extend(roles::assign(&mut system, &required)?);

    let start = initial::values(&mut system, &required, &forbidden, &allowed)?;
    relations::solve_all(&mut system, &start)?;
    initial::choose_locations(&mut system, &start, &allowed)?;
    initial::verify(&system, &start, &required)?;

    let mut model = translate::model(&mut system, &start, forbidden.into_iter().reduce(|a, b| a | b).as_ref());
    horizon::settle(&mut model, &system, &start, &config)?;
    model.sources.0 = sources;
    Ok(model)
}
