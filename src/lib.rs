//! Epicycle.
