//! Builds and runs the programs in `benches/peers`.

use crate::measure::Answer;
use serde_json::Value;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Clone, Copy)]
pub struct Peer {
    pub title: &'static str,
    program: &'static str,
}

pub const ODEINT: Peer = Peer { title: "Boost.odeint", program: "odeint" };
pub const ERKSTEP: Peer = Peer { title: "ERKStep", program: "erkstep" };
pub const CVODE: Peer = Peer { title: "CVODE", program: "cvode" };
pub const LOOPS: Peer = Peer { title: "C++ loop", program: "loops" };
pub const HEYOKA: Peer = Peer { title: "heyoka", program: "heyoka_taylor.py" };

static BUILT: LazyLock<bool> = LazyLock::new(|| {
    let made = Command::new("make").args(["-s", "-C", "benches/peers"]).current_dir(ROOT).status();
    let is_built = made.is_ok_and(|status| status.success());
    if !is_built {
        eprintln!("The C++ peers need make, a C++ compiler, Boost and SUNDIALS 6. They are left out.");
    }
    is_built
});

impl Peer {
    /// The shortest time of `repeats` runs and the answer, or nothing if the peer is not installed.
    pub fn run(
        self,
        workload: &str,
        (rtol, atol): (f64, f64),
        repeats: usize,
        size: Option<usize>,
    ) -> Option<(f64, Answer)> {
        let mut command = match self.program.ends_with(".py") {
            true => Command::new("python3"),
            false => Command::new(Path::new(ROOT).join("target/peers").join(BUILT.then_some(self.program)?)),
        };
        command.args(self.program.ends_with(".py").then(|| Path::new(ROOT).join("benches/peers").join(self.program)));
        command.args([workload.to_owned(), rtol.to_string(), atol.to_string(), repeats.to_string()]);
        let report: Value =
            serde_json::from_slice(&command.args(size.map(|size| size.to_string())).output().ok()?.stdout).ok()?;
        let numbers = |key: &str| report[key].as_array().into_iter().flatten().filter_map(Value::as_f64).collect();
        Some((report["seconds"].as_f64()?, Answer { last: numbers("final"), events: numbers("events") }))
    }
}
