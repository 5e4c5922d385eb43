//! Any bytes are imported or give an error, and what is imported saves and runs. The config ends at the first `~`.
#![no_main]

use epicycle_fuzz::{accepted, file, reloaded, run_briefly};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(2, |byte| *byte == b'~');
    let config = file("model.cfg", parts.next().unwrap_or_default());
    let xml = file("model.xml", parts.next().unwrap_or_default());
    if let Some(model) = accepted(epicycle::load_spaceex(xml, config)) {
        run_briefly(&reloaded(&model).expect("an imported model can be saved"));
    }
});
