//! The keys that each table of a model file takes.

/// In every body.
pub const BODY: &[&str] = &[
    "description",
    "params",
    "require",
    "state",
    "let",
    "guess",
    "der",
    "invariant",
    "actors",
    "connect",
    "mode",
    "initial",
    "region",
    "transition",
    "director",
];

/// At the top level and in components.
pub const PORTS: &[&str] = &["inputs", "outputs"];

/// Only in modes.
pub const MODE: &[&str] = &["final", "on_entry", "on_exit"];

/// Only at the top level. `$schema` is for editors, and is ignored.
pub const TOP: &[&str] = &["format", "name", "run", "plot", "component", "import", "$schema"];

/// In a transition.
pub const TRANSITION: &[&str] = &[
    "from",
    "to",
    "name",
    "on",
    "guard",
    "at",
    "set",
    "emit",
    "history",
    "preemptive",
    "optional",
    "sync",
    "weight",
    "rate",
    "quiet",
];

/// In a plot.
pub const PLOT: &[&str] = &["y", "x", "title", "x_label", "y_label", "log_x", "log_y", "flip_y"];

/// In `run`.
pub const RUN: &[&str] = &[
    "start",
    "stop",
    "rtol",
    "atol",
    "solver",
    "step",
    "max_step",
    "seed",
    "choice",
    "sliding",
    "every",
    "max_transitions",
    "max_steps",
    "record",
    "set",
];
