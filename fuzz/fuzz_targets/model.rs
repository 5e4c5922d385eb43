//! Any bytes load as TOML or JSON or give an error, and what loads saves, builds and runs.
#![no_main]

use epicycle_fuzz::{accepted, file, reloaded, run_briefly};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // A path made of random bytes could name any file, so the keys that take one are kept out, however they are spelt.
    let letters: String = bytes.iter().filter(|byte| **byte != 0).map(|byte| char::from(*byte)).collect();
    if ["import", "file", "\\u00", "\\U00", "\\x"].iter().any(|word| letters.contains(word)) {
        return;
    }
    let Some(model) = accepted(epicycle::load(file("model", bytes))) else { return };
    if let Some(again) = reloaded(&model) {
        assert!(again == model);
    }
    run_briefly(&model);
});
