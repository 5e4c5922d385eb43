//! Any text parses or gives an error, and what parses is saved as text that parses to the same.
#![no_main]

use epicycle::{Body, Expr, Place, SourceFile};
use epicycle_fuzz::{accepted, reloaded};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let spelling = format!("{text:?}");
    let place = Place::in_file(&SourceFile::new("fuzz", spelling.as_str()), 0..spelling.len());
    let Some(expr) = accepted(Expr::parse_at(text, &place)) else { return };
    let mut body = Body::default();
    body.invariant(&expr);
    if let Some(again) = reloaded(&body.into()) {
        assert_eq!(again.body.invariant, Some(expr));
    }
});
