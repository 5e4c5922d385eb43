//! `epicycle draw`.

use super::print;
use super::run::title;
use clap::Args;
use epicycle::{Diagram, Error};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(Args)]
pub struct Arguments {
    /// The model file.
    model: PathBuf,
    /// The file to write: .svg, .dot for Graphviz, or .mmd or .md for Mermaid; `-` is SVG on standard output.
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Draw only the actor, mode or region at this dotted path.
    #[arg(long, value_name = "PATH")]
    part: Option<String>,
    /// Draw only so many levels of the hierarchy [default: all].
    #[arg(long, value_name = "LEVELS")]
    depth: Option<NonZeroUsize>,
}

pub fn draw(arguments: &Arguments) -> Result<ExitCode, Error> {
    let mut model = epicycle::load(&arguments.model)?;
    // A picture of a wrong model would look right.
    super::inputs::build_sparing(&model, &[&Some(arguments.out.clone())])?;
    model.body.name = title(&model, &arguments.model);
    let mut diagram = Diagram::of(&model).depth(arguments.depth.map_or(usize::MAX, NonZeroUsize::get));
    if let Some(path) = &arguments.part {
        diagram = diagram.part(path)?;
    }
    if arguments.out == Path::new("-") {
        print(&diagram.svg())?;
    } else {
        diagram.save(&arguments.out)?;
    }
    Ok(ExitCode::SUCCESS)
}
