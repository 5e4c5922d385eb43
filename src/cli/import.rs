//! `epicycle import`.

use super::{print, tell};
use clap::Args;
use epicycle::{Build, Error};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(Args)]
pub struct Arguments {
    /// The SpaceEx model.
    model: PathBuf,
    /// Its config [default: the .cfg of the same name].
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The model file to write, as TOML or JSON [default: TOML on standard output].
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn import(Arguments { model: source, config, out }: &Arguments) -> Result<ExitCode, Error> {
    let model =
        config.as_ref().map_or_else(|| epicycle::load(source), |config| epicycle::load_spaceex(source, config))?;
    model.build()?;
    let Some(out) = out.as_ref().filter(|out| out.as_os_str() != "-") else {
        return print(&epicycle::to_toml(&model)?).map(|()| ExitCode::SUCCESS);
    };
    if model.sources.0.iter().any(|input| epicycle_files::is_same_file(input, out)) {
        let error = Error::new(format!("`{}` is one of the files to import", out.display()));
        return Err(error.with_help("give --out a name that ends in .toml"));
    }
    epicycle::save(&model, out)?;
    tell(&format!("{}\nWrote {}.\n", model.body.description.trim_end(), out.display()));
    Ok(ExitCode::SUCCESS)
}
