//! From equations to something that runs.
//!
//! Every back end rounds each operation as `Op::apply` does, so which one is in use shows only in the time taken.

mod equations;
mod field;
mod interpret;
mod jacobian;
#[cfg(feature = "jit")]
mod jit;
mod lanes;
pub(crate) mod op;
#[cfg(test)]
pub(crate) mod sketch;
#[cfg(test)]
mod tests;
mod tier;

#[cfg(test)]
use equations::NoCalls;
pub(crate) use equations::{CallSite, Calls, Equations};
pub(crate) use field::{Field, Scratch};
pub(crate) use lanes::arrange;
