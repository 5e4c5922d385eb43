//! How far may the helicopter's mass differ from what its controller believes, before the take-off leaves its altitude
//! corridor?
//!
//! A coarse sweep brackets each limit, and finer sweeps close in on it. Monte Carlo then says how often a fleet whose
//! masses scatter is safe.

use epicycle::prelude::*;
use epicycle::sweep::{Row, Summary, Sweep, SweepPlan, Values};

/// The mass in the controller, in kg.
const BELIEVED: f64 = 4.9;

/// The helicopter starts at 1.5 m and is sent to 2 m, then to 10 m. It must stay between 1 m and 11 m. z points down.
const CORRIDOR: &str = "safe = always(1 <= -airframe.pz <= 11)";

fn fly(model: &Model, masses: Values, runs: u64) -> Result<SweepPlan, Error> {
    Sweep::new(model.clone()).vary("airframe.m", masses).runs(runs).measure(CORRIDOR).build()
}

/// The last safe mass on the way from `safe` to `far`, to a gram.
pub(crate) fn limit(model: &Model, mut safe: f64, mut far: f64) -> Result<f64, Error> {
    while (far - safe).abs() > 1e-3 {
        // A row's cells are the mass, the final values and the measure.
        let rows = fly(model, Values::range(safe, far, 17), 1)?.rows();
        let mass = |run: usize| rows[run].cells[0].as_real().unwrap_or(f64::NAN);
        let is_safe = |row: &Row| row.status == Status::Finished && row.cells.last() == Some(&Token::Bool(true));
        match rows.iter().position(|row| !is_safe(row)) {
            Some(first) if first > 0 => {
                safe = mass(first - 1);
                far = mass(first);
            }
            _ => return Err(Error::new(format!("no limit lies between {safe} kg and {far} kg"))),
        }
    }
    Ok(safe)
}

pub(crate) fn main() -> Result<(), Error> {
    let mut model = epicycle::from_toml(include_str!("helicopter.toml"))?;
    // Far outside the corridor the controller may fight for ever, so each run gets a budget.
    model.run = Run::new().rtol(1e-8).atol(1e-10).max_steps(20_000).or(&model.run);

    for (side, far) in [("lightest", 0.2 * BELIEVED), ("heaviest", 2.0 * BELIEVED)] {
        let mass = limit(&model, BELIEVED, far)?;
        println!("The {side} safe airframe has {mass:.2} kg, {:+.1}% off.", 100.0 * (mass / BELIEVED - 1.0));
    }

    let fleet = fly(&model, Values::normal(BELIEVED, 0.5), 400)?;
    let mut summary = Summary::new(&fleet);
    fleet.rows().iter().for_each(|row| summary.add(row));
    println!("\nWith a standard deviation of 0.5 kg:\n{summary}");
    Ok(())
}
