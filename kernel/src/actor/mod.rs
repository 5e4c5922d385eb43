//! Actors beyond plain components: native code, and library types that model files name.

pub mod declare;
pub(crate) mod library;
pub(crate) mod native;
