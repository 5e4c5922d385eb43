//! `epicycle actors`: the library's reference, made from the actors' declarations.

use epicycle::actors::GROUPS;
use epicycle::{ActorType, Error, ParamKind, ParamSpec, PortSpec, Registry};
use std::process::ExitCode;

/// The part of the reference page that is true of every actor.
const INTRODUCTION: &str = "\
# Actors

The component library. `epicycle actors NAME` prints one entry, and `epicycle actors --markdown` prints this page.

- In a model file, an actor is `name = { type = \"Gain\", k = 2 }`. In Rust it is `body.add(\"name\", Gain::new(2.0))`.
- A numeric parameter may be an expression over the parameters around it. One with no default that is not required
  may be left out.
- `real[]` is a number or an array of any shape, and `any` is any type. An `optional` input may stay unconnected.
- Every signal input has a value at all times. Inputs that change together are seen together.
- Time is `elapsed`, so inside a mode an actor starts with it and pauses with it.
- A discrete-time actor has ports of *samples*. [Dataflow and discrete time](dataflow.md) says when it takes a step.
  While its input is absent it does nothing.
- [Data files](data.md) describes the files that `Table` and `Schedule` read.
";

#[derive(clap::Args)]
pub struct Arguments {
    /// The actor to describe.
    name: Option<String>,
    /// Print the reference page, in Markdown.
    #[arg(long)]
    markdown: bool,
}

pub fn actors(arguments: &Arguments) -> Result<ExitCode, Error> {
    super::print(&arguments.text(&epicycle::registry())?).map(|()| ExitCode::SUCCESS)
}

impl Arguments {
    fn text(&self, registry: &Registry) -> Result<String, Error> {
        let Some(name) = &self.name else {
            return Ok(if self.markdown { page(registry) } else { list(registry) });
        };
        let loosely = || registry.actors().find(|actor| actor.name().eq_ignore_ascii_case(name));
        let actor = registry.actor(name).or_else(loosely).ok_or_else(|| {
            Error::new(format!("unknown actor type `{name}`")).suggesting(name, registry.actors().map(ActorType::name))
        })?;
        Ok(if self.markdown { section(actor) } else { entry(actor) })
    }
}

/// The registry's actors under their headings.
fn groups(registry: &Registry) -> Vec<(&'static str, Vec<&'static ActorType>)> {
    let heading = |actor: &ActorType| {
        GROUPS.iter().find(|(_, actors)| actors.contains(&actor)).map_or("Others", |&(heading, _)| heading)
    };
    let mut groups: indexmap::IndexMap<_, Vec<_>> = indexmap::IndexMap::new();
    registry.actors().for_each(|actor| groups.entry(heading(actor)).or_default().push(actor));
    groups.into_iter().collect()
}

/// A doc comment without the space that starts each of its lines.
pub(super) fn description(actor: &ActorType) -> String {
    actor.doc().lines().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect::<Vec<_>>().join("\n")
}

fn summary(actor: &ActorType) -> String {
    actor.doc().lines().map(str::trim).take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
}

fn param_row(spec: &ParamSpec) -> [String; 3] {
    let default = match (spec.default, spec.kind) {
        _ if spec.required => "required".to_owned(),
        (Some(text), ParamKind::Text) => format!("`\"{text}\"`"),
        (Some(value), _) => format!("`{value}`"),
        (None, _) => String::new(),
    };
    [format!("`{}`", spec.name), default, spec.doc.trim().to_owned()]
}

fn port_row(spec: &PortSpec) -> [String; 3] {
    let name = if spec.numbered { format!("`{0}1`, `{0}2`, ...", spec.name) } else { format!("`{}`", spec.name) };
    let direction = if spec.input { "in" } else { "out" };
    let samples = if spec.samples { "samples of " } else { "" };
    [name, format!("{direction}, {samples}`{}`", spec.port_type), spec.doc.trim().to_owned()]
}

/// The tables of parameters and of ports that have rows, each with its header.
fn tables(actor: &ActorType) -> impl Iterator<Item = Vec<[String; 3]>> {
    let params = [["parameter", "default", "meaning"].map(String::from)].into_iter();
    let ports = [["port", "type", "meaning"].map(String::from)].into_iter();
    let params: Vec<_> = params.chain(actor.params().iter().map(param_row)).collect();
    [params, ports.chain(actor.ports().iter().map(port_row)).collect()].into_iter().filter(|rows| rows.len() > 1)
}

fn list(registry: &Registry) -> String {
    let width = registry.actors().map(|actor| actor.name().len()).max().unwrap_or(0);
    let mut text = String::new();
    for (heading, actors) in groups(registry) {
        text += &format!("{heading}\n");
        text.extend(actors.iter().map(|actor| format!("  {:width$}  {}\n", actor.name(), summary(actor))));
        text += "\n";
    }
    text + "`epicycle actors NAME` gives an actor's equation, parameters and ports.\n"
}

fn entry(actor: &ActorType) -> String {
    let mut text = format!("{}\n\n{}\n", actor.name(), description(actor));
    for mut rows in tables(actor) {
        rows.iter_mut().flat_map(|row| &mut row[..2]).for_each(|cell| cell.retain(|c| c != '`'));
        let [first, second] = [0, 1].map(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
        text += "\n";
        text.extend(rows.iter().map(|[name, kind, meaning]| format!("  {name:first$}  {kind:second$}  {meaning}\n")));
    }
    text
}

fn section(actor: &ActorType) -> String {
    let mut text = format!("### {}\n\n{}\n", actor.name(), description(actor));
    for mut rows in tables(actor) {
        rows.insert(1, ["---"; 3].map(String::from));
        text += "\n";
        text.extend(
            rows.into_iter().map(|row| format!("| {} |\n", row.map(|cell| cell.replace('|', "\\|")).join(" | "))),
        );
    }
    text
}

fn page(registry: &Registry) -> String {
    let groups = groups(registry);
    let mut text = format!("{INTRODUCTION}\n| kind | actors |\n| --- | --- |\n");
    for (heading, actors) in &groups {
        let link = |actor: &&ActorType| format!("[{}](#{})", actor.name(), actor.name().to_lowercase());
        text += &format!("| {heading} | {} |\n", actors.iter().map(link).collect::<Vec<_>>().join(", "));
    }
    for (heading, actors) in &groups {
        text += &format!("\n## {heading}\n");
        text.extend(actors.iter().map(|actor| format!("\n{}", section(actor))));
    }
    text
}
