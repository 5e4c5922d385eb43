//! The frame and style that every page shares.

use epicycle_draw::picture::Escaped;
use std::fmt::Write;

/// The browser itself refuses any request, so a page shows the same with no network.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

/// A whole page. `style` and `body` are markup. Figures and diagrams in the body follow the page's colours.
pub(crate) fn document(title: &str, style: &str, body: &str) -> String {
    let title = Escaped(title);
    let shared = [epicycle_draw::plot::STYLE, epicycle_draw::diagram::STYLE, include_str!("assets/page.css")].concat();
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n<link rel=\"icon\" href=\"data:,\">\n\
         <title>{title} · Epicycle</title>\n<style>\n{shared}{style}</style>\n</head>\n\
         <body>\n<main>\n<h1>{title}</h1>\n{body}</main>\n</body>\n</html>\n"
    )
}

/// A message, with what it has in backquotes set as code.
pub(crate) fn prose(message: &str) -> String {
    let mut html = String::new();
    for (k, part) in message.split('`').map(Escaped).enumerate() {
        let _ = if k % 2 == 0 { write!(html, "{part}") } else { write!(html, "<code>{part}</code>") };
    }
    html
}

/// A table of names and values under a heading.
pub(crate) fn facts<'a>(heading: &str, rows: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let mut table = format!("<div><h3>{}</h3><table class=\"facts\">\n", Escaped(heading));
    for (name, value) in rows {
        let _ = writeln!(table, "<tr><th>{}</th><td>{}</td></tr>", Escaped(name), Escaped(&value));
    }
    table + "</table></div>\n"
}

/// Data for the page's script. No `<` is left in it, so no text can end the element.
pub(crate) fn data(id: &str, value: &serde_json::Value) -> String {
    format!("<script id=\"{id}\" type=\"application/json\">{}</script>\n", value.to_string().replace('<', "\\u003c"))
}
