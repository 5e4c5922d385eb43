//! From equations to something that runs.

pub(crate) mod op;
