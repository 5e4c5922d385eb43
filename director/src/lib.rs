//! How a model runs.
#![allow(dead_code)]

mod compile;
mod solver;
