//! Reads and writes the `[[plot]]` tables.

use super::read::unknown_key;
use super::write::{Fields, unwrapped};
use super::write_value::{flag, list, text};
use super::{Node, Value, keys};
use crate::{Error, Plot};

pub(super) fn read(node: &Node) -> Result<Vec<Plot>, Error> {
    match &node.value {
        Value::List(tables) => tables.iter().map(plot).collect(),
        _ => Err(node.mismatch("plot", "an array of tables").with_help("write `[[plot]]`")),
    }
}

fn plot(table: &Node) -> Result<Plot, Error> {
    let mut plot = Plot::default();
    for (name, node) in table.fields("plot", "[[plot]]")? {
        let key = name.as_str();
        match key {
            "y" => plot.y = node.idents(key)?,
            "x" => plot.x = Some(node.ident(key)?),
            "title" => plot.title = node.text(key)?.to_owned(),
            "x_label" => plot.x_label = node.text(key)?.to_owned(),
            "y_label" => plot.y_label = node.text(key)?.to_owned(),
            "log_x" => plot.log_x = node.flag(key)?,
            "log_y" => plot.log_y = node.flag(key)?,
            "flip_y" => plot.flip_y = node.flag(key)?,
            _ => return Err(unknown_key(name, "in a plot", &[keys::PLOT])),
        }
    }
    if plot.y.is_empty() {
        return Err(Error::new("this plot has no signal").at(&table.place).with_help(r#"write `y = ["a", "b"]`"#));
    }
    Ok(plot)
}

pub(super) fn write(plot: &Plot) -> Node {
    let mut fields = Fields::default();
    fields.filled("title", text(&plot.title));
    fields.optional("x", plot.x.as_ref().map(text));
    fields.filled("y", unwrapped(list(plot.y.iter().map(text))));
    fields.filled("x_label", text(&plot.x_label));
    fields.filled("y_label", text(&plot.y_label));
    fields.filled("log_x", flag(plot.log_x));
    fields.filled("log_y", flag(plot.log_y));
    fields.filled("flip_y", flag(plot.flip_y));
    fields.finish()
}
