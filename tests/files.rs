//! Model files: loading, importing and saving.

mod importing;
mod loading;
mod saving;

use epicycle::Error;

/// The error's place, cause and remedy on one line.
fn refusal<T>(result: Result<T, Error>) -> String {
    result.map(drop).expect_err("this should be refused").to_string().replace("\n  help: ", " | ")
}

/// A folder with these files.
fn folder(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    folder
}

/// A model in the form in which it is saved, with every key in it.
const EVERY_KEY: &str = r#"format = 1
name = "every key"
description = "Température"
inputs = ["u", "coin: event real"]
outputs = ["y: real[2]", "tick: event", "bump: event real"]
params = { k = 2, m = [[1, "k"], [0.5, -1e-9]], on = true }
require = { "k > 0" = "make k positive" }
state = { x = "2*k" }
let = { y = ["x", "-x"] }
invariant = "x >= 0 && x < 10"
connect = ["u -> p.u, s.u1"]
initial = "b"

[actors]
p = { type = "Part", g = "k + 1" }
s = { type = "Sum", signs = "+" }

[run]
start = 1
stop = 10.5
solver = "rk4"
rtol = 1e-8
atol = 1e-10
step = 0.01
max_step = 2
seed = 18446744073709551615
choice = "latest"
sliding = false
max_transitions = 100
max_steps = 1000
every = 0.1
record = ["x", "p.y"]
set = { k = 3, "p.g" = [1, 2], m = [[1, 2], [3, 4]], on = false }

[mode.a]
der = { x = "-x" }
on_entry = { x = 1 }
on_exit = { x = 2 }

[mode.a.region.r]
state = { z = 0 }

[mode.b]
final = true

[[transition]]
name = "go"
from = ["a", "b"]
to = "a"
on = "coin"
sync = "label"
guard = "x < 1"
weight = 2
rate = "x"
set = { "a.r.z" = "x" }
emit = ["tick", { bump = "x" }]
history = true
preemptive = false
optional = true

[[transition]]
at = 1
emit = "tick"
quiet = true

[component.Part]
inputs = ["u"]
outputs = ["y"]
params = { g = 1 }
let = { y = "g*u" }
director = { type = "sdf", period = 0.1 }
"#;
